"""What gpusix does inside a worker process. Importing this loads `distributed`."""

import ctypes
import os
import platform
import signal
import socket
import threading
import warnings
from functools import partial
from typing import Any

import distributed

from gpusix import __version__
from gpusix.backends import get_backend
from gpusix.core.errors import DataWarning

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def describe(backend: str) -> tuple[str, str]:
    """This process's version of gpusix, and what `backend` means in it."""
    return __version__, get_backend(backend).name


class Prepare(distributed.WorkerPlugin):
    """Readies every worker process for gpusix, also those that join or restart later."""

    name = "gpusix"

    def __init__(self) -> None:
        self.client_process = _this_process()

    def setup(self, worker: distributed.Worker) -> None:
        if _this_process() != self.client_process:
            _reuse_freed_memory()
            _forward_warnings()


class IgnoreInterrupts(distributed.WorkerPlugin):
    """Ctrl-C reaches every process of the terminal. Only the client is to act on it."""

    name = "gpusix-interrupts"

    def setup(self, worker: distributed.Worker) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, signal.SIG_IGN)


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _reuse_freed_memory() -> None:
    """Keep freed work arrays for reuse. Dask has glibc unmap them, which costs page faults."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


def _forward_warnings() -> None:
    """Send the warnings that tasks raise to the client, as nobody reads a worker's log."""
    if getattr(warnings.showwarning, "func", None) is not _show_warning:
        # A worker may outlive a job, and the next job's user has not seen the warning yet.
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = partial(_show_warning, warnings.showwarning)


def _show_warning(
    show: Any, message: Any, category: type[Warning], file: str, *more: Any, **named: Any
) -> None:
    try:
        distributed.get_worker()
    except ValueError:
        show(message, category, file, *more, **named)
    else:
        # Sending a warning also issues it again, from this file.
        if file != __file__:
            distributed.warn(str(message), category)
