"""Which back end is chosen, and what is said when CUDA cannot be had."""

import ctypes
import shutil
import subprocess
import sys

import pytest

from gpusix import DataWarning, InputError
from gpusix.backends import get_backend, gpu_count
from gpusix.backends.cuda import devices
from tests.stand_in import signatures

_DRIVER = """
#include <string.h>
extern "C" {
int cuDriverGetVersion(int* version) { *version = 12080; return 0; }
int cuInit(unsigned) { return STATUS; }
int cuDeviceGetCount(int* count) { *count = 2; return 0; }
int cuDeviceGet(int* device, int index) { *device = index; return 0; }
int cuDeviceGetName(char* name, int, int device) { strcpy(name, device ? "B" : "A"); return 0; }
int cuDeviceTotalMem_v2(size_t* bytes, int) { *bytes = 80ul << 30; return 0; }
}
"""


@pytest.fixture
def driver(monkeypatch, tmp_path, require):
    """Put a library in the NVIDIA driver's place, whose `cuInit` returns a status, or none."""

    def install(status):
        path = tmp_path / "driver.so"
        if status is not None:
            require(shutil.which("g++"), "g++")
            command = ["g++", "-xc++", "-shared", "-fPIC", f"-DSTATUS={status}", "-", "-o", path]
            subprocess.run(command, input=_DRIVER, text=True, check=True)
            ctypes.CDLL(str(path))
        monkeypatch.setattr(devices, "_DRIVER", str(path))
        devices.ask_driver.cache_clear()
        get_backend.cache_clear()

    yield install
    devices.ask_driver.cache_clear()
    get_backend.cache_clear()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("status", "cause"), [(None, "no NVIDIA driver"), (100, "shows no GPU"), (803, "error 803")]
)
def test_without_a_gpu_auto_is_cpu_and_cuda_is_an_error(driver, status, cause):
    driver(status)
    assert get_backend("auto").name == "cpu"
    with pytest.raises(InputError, match=rf"{cause}.*pip install 'gpusix\[cuda1"):
        get_backend("cuda")


def test_a_gpu_without_cupy_is_not_passed_over_in_silence(driver, monkeypatch):
    driver(0)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert devices.ask_driver().gpus == (devices.Gpu("A", 80 * 2**30), devices.Gpu("B", 80 * 2**30))
    with pytest.warns(DataWarning, match=r"although there is a GPU.*gpusix\[cuda12\]"):
        assert get_backend("auto").name == "cpu"


def test_real_cupy_that_cannot_reach_a_gpu_is_a_clear_error(driver, require):
    require(signatures.HAS_CUPY, "CuPy")
    if gpu_count():
        pytest.skip("CuPy works here")
    driver(0)
    with pytest.raises(InputError, match=r"did not load .*cudaError"):
        get_backend("cuda")


def test_with_a_gpu_auto_is_cuda(stand_in):
    assert get_backend("auto") is get_backend("cuda")


def test_choosing_the_cpu_imports_neither_cupy_nor_numba():
    code = (
        "import sys; from gpusix.backends import get_backend; from gpusix.backends.cuda import "
        "devices; devices._DRIVER = 'absent'; print(get_backend('auto').name, *sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    name, *modules = done.stdout.split()
    assert (name, done.stderr) == ("cpu", "")
    assert not {"cupy", "numba"} & set(modules)
