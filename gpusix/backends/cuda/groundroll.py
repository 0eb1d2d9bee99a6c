"""CUDA twins of `polarization.prediction.predict` and `methods.groundroll.blend.blend`."""

from typing import TYPE_CHECKING

from gpusix.backends.base import Array
from gpusix.backends.cuda.backend import CudaBackend

if TYPE_CHECKING:
    from gpusix.methods.groundroll.blend import Context, Networks
    from gpusix.polarization.prediction import Comb


def predict(
    backend: CudaBackend,
    coefficients: Array,
    short: Array,
    comb: "Comb",
    ridge: float,
    silence: float,
) -> tuple[Array, Array, Array]:
    xp, (batch, _, pixels) = backend.xp, coefficients.shape
    residuals = xp.empty((batch, 8, pixels), xp.complex64)
    own, far = (xp.empty((batch, planes, pixels), xp.float32) for planes in (10, 8))
    tables = map(backend.constant, (comb.offsets, comb.spacings, comb.weights))
    sizes = (batch, pixels, len(comb.spacings))
    arguments = (coefficients, short, *tables, residuals, own, far, *sizes, ridge, silence)
    backend.launch("predict.cu", "predict", batch * pixels, *arguments)
    return residuals, own, far


def blend(
    backend: CudaBackend,
    coefficients: Array,
    residuals: Array,
    own: Array,
    near: Array,
    far: Array,
    choices: Array,
    context: "Context",
    networks: "Networks",
) -> Array:
    batch, _, pixels = coefficients.shape
    removed = backend.xp.empty_like(coefficients)
    tables = map(
        backend.constant, (context.near, context.far, context.references, *networks.layers)
    )
    arguments = (coefficients, residuals, own, near, far, choices, *tables, removed)
    sizes = (batch, pixels, context.pixels, len(context.near))
    inputs, first, second = (layer.shape[1] - 1 for layer in networks.layers)
    macros = {"INPUTS": inputs, "FIRST": first, "SECOND": second}
    backend.launch("blend.cu", "blend", batch * pixels, *arguments, *sizes, context.limit, **macros)
    return removed
