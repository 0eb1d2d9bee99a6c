"""The `cuda` back end: transfers, batches that fit the device, and kernel launches."""

import functools
import math
import operator
import threading
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from gpusix.backends.base import Array, Backend
from gpusix.backends.cuda import devices, sources
from gpusix.backends.cuda.checking import TwinChecker

R = TypeVar("R")

_BLOCK = 128  # threads; at 255 registers each, a block still fits a multiprocessor
_FEEDERS = 2  # threads that use the device, so that one's host work hides behind the other's
_BATCH_SHARE = 0.3  # of free memory for each feeder; the rest is for FFT plans and fragmentation
_PLANS = 64  # an S-transform cycles through more FFT shapes than CuPy's default of 16
_PLAN_SHARE = 0.1  # of all memory, for the work areas of each feeder's FFT plans
_EIGH_MATRICES = 2**15  # cuSOLVER takes kilobytes a matrix, and overflows near two million
_OUT_OF_MEMORY = ("ALLOC_FAILED", "cudaErrorMemoryAllocation", "OUT_OF_MEMORY")


class CudaBackend(Backend):
    """CuPy on the process's first visible GPU. dask-cuda gives each worker another first one."""

    def __init__(self) -> None:
        super().__init__("cuda")
        self.xp, self._cupyx = devices.libraries()
        self.fft = self._cupyx.scipy.fft
        self.checker = TwinChecker(self)
        self._tables: dict[int, Array] = {}
        self._limits: dict[float, int] = {}
        self._functions = functools.cache(self._compile)
        # CuPy keeps FFT plans for each thread, so Dask's dozens would each build and hold a set.
        self._thread = threading.local()
        self._feeders = ThreadPoolExecutor(_FEEDERS, "gpusix-cuda")

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def surely_all(self, mask: Array) -> bool:
        return False  # Waiting for the answer would cost more than masking does.

    def constant(self, table: np.ndarray) -> Array:
        key = id(table)
        if key not in self._tables:
            weakref.finalize(table, self._tables.pop, key, None).atexit = False
            self._tables[key] = self.xp.asarray(table, order="C")
        return self._tables[key]

    def eigh(self, matrices: Array) -> tuple[Array, Array]:
        xp, size = self.xp, matrices.shape[-1]
        stack = matrices.reshape(-1, size, size)
        values = xp.empty(stack.shape[:-1], stack.real.dtype)
        vectors = xp.empty(stack.shape, stack.dtype)
        # Otherwise CuPy passes over a failure to converge in silence.
        with self._cupyx.errstate(linalg="raise"):
            for start in range(0, len(stack), _EIGH_MATRICES):
                part = slice(start, start + _EIGH_MATRICES)
                values[part], vectors[part] = xp.linalg.eigh(stack[part])
        return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape)

    def run_twin(
        self, twin: Callable[..., R], reference: Callable[..., R], *args: Any, **kwargs: Any
    ) -> R:
        chosen = twin if self.checker.trusts(twin, reference, args, kwargs) else reference
        return chosen(self, *args, **kwargs)

    def launch(self, file: str, name: str, threads: int, *arguments: Any, **macros: int) -> None:
        """Queue the kernel `name` of a .cu file, compiled with `macros`, on `threads` threads.

        CUDA checks no argument, and a wrong one corrupts memory in silence. So each is matched to
        the kernel's declaration here: numbers and inputs are converted, and outputs are checked.
        """
        declared = sources.kernels(file)[name]
        values = tuple(self._argument(*pair) for pair in zip(declared, arguments, strict=True))
        if threads:
            function = self._functions(file, name, tuple(sorted(macros.items())))
            function((math.ceil(threads / _BLOCK),), (_BLOCK,), values)

    def _compile(self, file: str, name: str, macros: tuple[tuple[str, int], ...]) -> Any:
        options = tuple(f"-D{macro}={int(value)}" for macro, value in macros)
        return self.xp.RawKernel(sources.source(file), name, options=options)

    def _argument(self, parameter: sources.Parameter, value: Any) -> Any:
        dtype = parameter.dtype
        if not parameter.is_array:
            return dtype.type(operator.index(value) if dtype.kind == "i" else value)
        if not isinstance(value, self.xp.ndarray):
            raise TypeError(f"{parameter.name} must be on the device, not a {type(value)}.")
        if value.dtype == dtype and value.flags.c_contiguous:
            return value
        if parameter.is_written or not np.can_cast(value.dtype, dtype, "same_kind"):
            raise TypeError(f"{parameter.name} must be a C-ordered array of {dtype}.")
        return value.astype(dtype, order="C")

    def in_batches(self, work: Callable[[slice], None], count: int, record_bytes: float) -> None:
        """As many records at a time as free memory holds, and half as many if that fails.

        `work` may therefore be called again for records that it did not finish.
        """
        if getattr(self._thread, "is_feeder", False):
            self._feed(work, count, record_bytes)
        else:
            self._feeders.submit(self._feed, work, count, record_bytes).result()

    def _feed(self, work: Callable[[slice], None], count: int, record_bytes: float) -> None:
        self._thread.is_feeder = True
        plans = self.xp.fft.config.get_plan_cache()
        plans.set_size(_PLANS)
        free, total = self._memory()
        # A power of two, so that FFT shapes stay few while free memory varies.
        size = 2 ** int(math.log2(max(1, _BATCH_SHARE * free / max(record_bytes, 1))))
        size, start, is_last_try = min(size, self._limits.get(record_bytes, size)), 0, False
        while start < count:
            stop = min(start + size, count)
            if _fits(work, slice(start, stop)):
                start, is_last_try = stop, False
                # CuPy's own cap is no use: it raises an error for a single plan that exceeds it.
                if plans.get_curr_memsize() > _PLAN_SHARE * total:
                    plans.clear()
                continue
            if is_last_try:
                raise MemoryError(
                    f"One record needs about {record_bytes / 1e6:.3g} MB, and does not fit the "
                    f"GPU, which has {free / 1e6:.3g} MB free. Narrow the band, shorten the "
                    "records, or use the cpu back end."
                )
            is_last_try = stop - start == 1
            size = self._limits[record_bytes] = max(1, (stop - start) // 2)
            plans.clear()
            self.xp.get_default_memory_pool().free_all_blocks()

    def _memory(self) -> tuple[int, int]:
        """The bytes that can still be allocated, and those that the device has."""
        free, total = self.xp.cuda.runtime.memGetInfo()
        pool = self.xp.get_default_memory_pool()
        if getattr(self.xp.cuda.get_allocator(), "__self__", None) == pool:
            return free + pool.free_bytes(), total
        # The driver counts an RMM pool as used, though it is there for these very arrays.
        return max(free, total // 2), total


def _fits(work: Callable[[slice], None], batch: slice) -> bool:
    """Run `work`. Returning drops the traceback, whose frames hold the failed batch's arrays."""
    try:
        work(batch)
    except MemoryError:
        return False
    except RuntimeError as error:
        # cuFFT, cuBLAS, cuSOLVER and the runtime each have their own way to say it.
        if not any(sign in str(error) for sign in _OUT_OF_MEMORY):
            raise
        return False
    return True
