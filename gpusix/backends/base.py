"""What a back end offers, and how a hot kernel finds its tuned twin."""

import functools
from collections.abc import Callable
from importlib import import_module
from typing import Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np
import scipy.fft

Array: TypeAlias = Any
"""An array of `Backend.xp`: NumPy on the host, CuPy on a device."""

P = ParamSpec("P")
R = TypeVar("R")

# Work arrays of about this size stay in the last-level cache, yet amortise Python's overhead.
_HOST_BATCH_BYTES = 12 * 2**20


class Backend:
    """The host back ends, `numpy` and `cpu`, and the interface that `cuda` overrides.

    Attributes
    ----------
    xp
        The array namespace. Use only what both NumPy and CuPy have.
    fft
        `rfft`, `irfft`, `fft` and `ifft` with SciPy's signatures; single precision stays single.
    """

    xp: Any = np
    fft: Any = scipy.fft

    def __init__(self, name: str) -> None:
        self.name = name

    def to_device(self, array: np.ndarray) -> Array:
        """Samples from the host."""
        return array

    def to_host(self, array: Array) -> np.ndarray:
        """A result back on the host. On a device this waits for all queued work."""
        return array

    def surely_all(self, mask: Array) -> bool:
        """Whether `mask` is known to be true throughout, so that masking can be skipped."""
        return bool(mask.all())

    def constant(self, table: np.ndarray) -> Array:
        """A table that never changes, such as filter taps: a device keeps it while it lives."""
        return table

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        """`xp.linalg.eigh` of any number of finite Hermitian matrices (..., n, n)."""
        return np.linalg.eigh(matrices)

    def in_batches(self, work: Callable[[slice], None], count: int, record_bytes: float) -> None:
        """Call `work` on slices of `count` records that each need `record_bytes` of memory."""
        size = max(1, int(_HOST_BATCH_BYTES / max(record_bytes, 1)))
        for start in range(0, count, size):
            work(slice(start, min(start + size, count)))

    def run_twin(
        self, twin: Callable[..., R], reference: Callable[..., R], *args: Any, **kwargs: Any
    ) -> R:
        """Run a tuned kernel. A device overrides this to check it against `reference` first."""
        return twin(self, *args, **kwargs)


def accelerated(
    module: str, *, on: tuple[str, ...] = ("cpu", "cuda")
) -> Callable[[Callable[Concatenate[Backend, P], R]], Callable[Concatenate[Backend, P], R]]:
    """Mark a function `f(backend, ...)`, written against `backend.xp`, as having tuned twins.

    For each back end in `on`, the twin is the function of the same name and signature in
    `gpusix.backends.<back end>.<module>`. The others run the function as written, which stays
    reachable as `f.__wrapped__`.
    """

    def decorate(
        reference: Callable[Concatenate[Backend, P], R],
    ) -> Callable[Concatenate[Backend, P], R]:
        @functools.wraps(reference)
        def dispatch(backend: Backend, /, *args: P.args, **kwargs: P.kwargs) -> R:
            if backend.name not in on:
                return reference(backend, *args, **kwargs)
            twins = import_module(f"gpusix.backends.{backend.name}.{module}")
            return backend.run_twin(getattr(twins, reference.__name__), reference, *args, **kwargs)

        return dispatch

    return decorate
