"""From a memory budget to the size of chunks and the number of threads."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_bytes

from gpusix.core.errors import InputError
from gpusix.execution.clusters import active_client
from gpusix.execution.dask_internals import CPU_COUNT

_MIB = 2**20
# Larger chunks and pieces are no faster, so a generous budget plans as no budget does. That lets
# a job resume on another machine.
_CHUNK_BYTES = 8 * _MIB
_WORK_BYTES = 256 * _MIB
# A thread holds its work arrays and a few chunks on their way in and out.
_THREAD_BYTES = _WORK_BYTES + 16 * _CHUNK_BYTES
# The interpreter, the libraries and the compiled kernels.
_PROCESS_BYTES = 400 * _MIB
_SHRINKAGES = (1, 2, 4, 8)
_LEAST_MEMORY = 500_000_000


@dataclass(frozen=True)
class Limits:
    """The bytes of one chunk, the bytes that one task may work in, and this process's threads."""

    chunk_bytes: int
    work_bytes: int
    threads: int
    memory: int | None


def limits() -> Limits:
    """What the Dask settings `gpusix.memory` and `num_workers` allow."""
    threads = dask.config.get("num_workers", None) or CPU_COUNT
    setting = dask.config.get("gpusix.memory", None)
    memory = None if setting is None else _parse_memory(setting)
    shrinkage = 1
    if memory is not None:
        usable = memory - _PROCESS_BYTES
        threads = max(1, min(threads, usable // (_THREAD_BYTES // 2)))
        client = active_client()
        sharing = threads if client is None else max(client.nthreads().values(), default=1)
        fitting = (n for n in _SHRINKAGES if _THREAD_BYTES / n <= usable / sharing)
        shrinkage = next(fitting, _SHRINKAGES[-1])
    return Limits(
        _setting("gpusix.chunk-bytes", _CHUNK_BYTES // shrinkage),
        _setting("gpusix.work-bytes", _WORK_BYTES // shrinkage),
        threads,
        memory,
    )


def _setting(name: str, default: int) -> int:
    size = dask.config.get(name, None)
    return default if size is None else _parse_size(name, size)


def limited(
    *,
    memory: str | int | None = None,
    threads: int | None = None,
    chunk_bytes: int | None = None,
    work_bytes: int | None = None,
) -> AbstractContextManager[Any]:
    """Set limits within a `with` block. A small `work_bytes` makes even short records split."""
    settings = {
        "gpusix.memory": None if memory is None else _parse_memory(memory),
        "num_workers": threads,
        "gpusix.chunk-bytes": chunk_bytes,
        "gpusix.work-bytes": work_bytes,
    }
    return dask.config.set({key: value for key, value in settings.items() if value is not None})


def _parse_memory(size: str | int) -> int:
    """A size such as "4GB" in bytes, if a process can work in it."""
    count = _parse_size("memory", size)
    if count < _LEAST_MEMORY:
        raise InputError(
            f"A memory budget of {size} is too small: a process needs at least "
            f"{_LEAST_MEMORY // 10**6}MB. Give the size with its unit, such as 4GB."
        )
    return count


def _parse_size(name: str, size: Any) -> int:
    try:
        count = parse_bytes(size)
    except (ValueError, OverflowError, AttributeError):
        count = 0
    if count < 1:
        raise InputError(f"{name} must be a size such as 4GB or 800MB, not {size!r}.")
    return count
