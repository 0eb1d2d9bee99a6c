"""Find the GPUs and CuPy, or say what is missing."""

import ctypes
import functools
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from gpusix.core.errors import InputError

_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_NO_DEVICE = 100  # CUDA_ERROR_NO_DEVICE


@dataclass(frozen=True)
class Gpu:
    """One device, with its memory in bytes."""

    name: str
    memory: int


@dataclass(frozen=True)
class Driver:
    """What the NVIDIA driver reports. `problem` says why there are no `gpus`."""

    gpus: tuple[Gpu, ...] = ()
    cuda_version: tuple[int, int] | None = None
    problem: str = ""

    @property
    def install_hint(self) -> str:
        if self.cuda_version is None:
            return "pip install 'gpusix[cuda13]' (or 'gpusix[cuda12]' with a CUDA 12 driver)"
        return f"pip install 'gpusix[cuda{13 if self.cuda_version[0] >= 13 else 12}]'"


@functools.cache
def ask_driver() -> Driver:
    """Ask the driver itself, which is instant where there is none, and makes no CUDA context."""
    try:
        driver = ctypes.CDLL(_DRIVER)
    except OSError:
        return Driver(problem="there is no NVIDIA driver")
    version, count = ctypes.c_int(), ctypes.c_int()
    driver.cuDriverGetVersion(ctypes.byref(version))
    cuda_version = (version.value // 1000, version.value % 1000 // 10) if version.value else None
    status = driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))
    if status not in (0, _NO_DEVICE):
        return Driver((), cuda_version, f"the NVIDIA driver did not start (CUDA error {status})")
    if not count.value:
        return Driver((), cuda_version, "the NVIDIA driver shows no GPU to this process")
    return Driver(tuple(_describe(driver, index) for index in range(count.value)), cuda_version)


def _describe(driver: Any, index: int) -> Gpu:
    device, memory, name = ctypes.c_int(), ctypes.c_size_t(), ctypes.create_string_buffer(256)
    driver.cuDeviceGet(ctypes.byref(device), index)
    driver.cuDeviceGetName(name, len(name), device)
    driver.cuDeviceTotalMem_v2(ctypes.byref(memory), device)
    return Gpu(name.value.decode(errors="replace"), memory.value)


def import_cupy() -> tuple[Any, Any]:
    """The modules `cupy` and `cupyx`, once the libraries that they load late are known to work."""
    import cupy
    import cupyx.scipy.fft

    cupy.cuda.runtime.getDeviceCount()
    cupy.cuda.nvrtc.getVersion()
    import_module("cupy.cuda.cufft")
    return cupy, cupyx


def libraries() -> tuple[Any, Any]:
    """`cupy` and `cupyx` with a GPU behind them, or an error that says what to install."""
    found = ask_driver()
    if not found.gpus:
        raise InputError(
            f"The cuda back end needs an NVIDIA GPU, but {found.problem}. Use the cpu back end, "
            f"or run on a machine with a GPU after: {found.install_hint}"
        )
    try:
        return import_cupy()
    except (ImportError, OSError, RuntimeError) as error:
        cause = next(filter(str.strip, str(error).splitlines()), type(error).__name__)
        raise InputError(
            f"The cuda back end needs CuPy and the CUDA libraries, which did not load ({cause}). "
            f"Install them with: {found.install_hint}"
        ) from error
