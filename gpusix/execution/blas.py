"""Holds BLAS to one thread while any job runs, because Dask's threads already fill the cores."""

import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _ProcessLimit:
    """The first job in sets the limit, and the last one out lifts it.

    Both happen on a thread kept for the purpose, as threadpoolctl obeys only the thread that set
    a limit, for as long as that thread exists.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = self._modules = 0
        self._libraries: Any = None
        self._keeper: Any = None
        self._limits = ExitStack()

    def acquire(self) -> Any:
        """Count one more job, and return the BLAS libraries that are loaded."""
        with self._lock:
            # Finding the libraries takes milliseconds, and only an import can add one.
            imported = len(sys.modules) != self._modules
            if imported:
                self._modules = len(sys.modules)
                self._libraries = ThreadpoolController().select(user_api="blas")
            if not self._jobs:
                self._keeper = ThreadPoolExecutor(1, "gpusix-blas")
            if imported or not self._jobs:
                self._keeper.submit(self._limit).result()
            self._jobs += 1
            return self._libraries

    def release(self) -> None:
        """Count one job fewer."""
        with self._lock:
            self._jobs -= 1
            if not self._jobs:
                with self._keeper:
                    self._keeper.submit(self._limits.close).result()

    def _limit(self) -> None:
        self._limits.enter_context(self._libraries.limit(limits=1))


_LIMIT = _ProcessLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Run a `with` block with single-threaded BLAS, whatever other threads are doing."""
    libraries = _LIMIT.acquire()
    try:
        # Libraries that are built on OpenMP keep a limit for each thread instead.
        with libraries.limit(limits=1):
            yield
    finally:
        _LIMIT.release()
