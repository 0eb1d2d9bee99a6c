"""Back ends by name."""

import functools

from gpusix.backends.base import Backend
from gpusix.backends.cuda import devices
from gpusix.core.errors import InputError, warn
from gpusix.core.options import check_choice

BACKENDS = ("auto", "cpu", "cuda", "numpy")


@functools.cache
def get_backend(name: str) -> Backend:
    """The back end called `name` in this process."""
    if check_choice("backend", name, BACKENDS) == "auto":
        chosen, reason = automatic_choice()
        if chosen == "cpu" and gpu_count():
            warn(f"Running on the CPU, although there is a GPU. {reason}")
        return get_backend(chosen)
    if name == "cuda":
        from gpusix.backends.cuda.backend import CudaBackend

        return CudaBackend()
    return Backend(name)


def automatic_choice() -> tuple[str, str]:
    """The back end that "auto" means in this process, and a sentence that says why."""
    found = devices.ask_driver()
    if not found.gpus:
        return "cpu", f"No GPU can be used: {found.problem}."
    try:
        get_backend("cuda")
    except InputError as error:
        return "cpu", str(error)
    return "cuda", "There is a GPU, and CuPy works."


def gpu_count() -> int:
    """The GPUs that this process can see. Asking neither imports CuPy nor makes a CUDA context."""
    return len(devices.ask_driver().gpus)
