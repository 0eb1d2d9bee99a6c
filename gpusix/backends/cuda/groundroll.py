"""CUDA twins of `polarization.prediction.predict` and `methods.groundroll.blend.blend`."""

from typing import TYPE_CHECKING

import numpy as np

from gpusix.backends.base import Array
from gpusix.backends.cuda.backend import CudaBackend

if TYPE_CHECKING:
    from gpusix.methods.groundroll.blend import Network
    from gpusix.polarization.prediction import Comb


def predict(
    backend: CudaBackend,
    coefficients: Array,
    short: Array,
    comb: "Comb",
    ridge: float,
    silence: float,
) -> tuple[Array, Array]:
    xp, (batch, _, pixels) = backend.xp, coefficients.shape
    residuals = xp.empty((batch, 5, pixels), xp.complex64)
    powers = xp.empty((batch, 8, pixels), xp.float32)
    tables = map(backend.constant, (comb.offsets, comb.spacings, comb.weights))
    sizes = (batch, pixels, len(comb.spacings))
    arguments = (coefficients, short, *tables, residuals, powers, *sizes, ridge, silence)
    backend.launch("predict.cu", "predict", batch * pixels, *arguments)
    return residuals, powers


def blend(
    backend: CudaBackend,
    coefficients: Array,
    residuals: Array,
    own: Array,
    near: Array,
    far: Array,
    places: np.ndarray,
    network: "Network",
) -> Array:
    batch, _, pixels = coefficients.shape
    removed = backend.xp.empty_like(coefficients)
    tables = map(backend.constant, (places, *network.layers))
    arguments = (coefficients, residuals, own, near, far, *tables, removed, batch, pixels)
    live = places.shape[1]
    inputs, first, second = (len(layer) - 1 for layer in network.layers)
    macros = {"INPUTS": inputs, "FIRST": first, "SECOND": second}
    backend.launch("blend.cu", "blend", batch * pixels, *arguments, live, network.limit, **macros)
    return removed
