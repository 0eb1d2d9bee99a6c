"""How every Numba kernel is compiled, and where the compiled code is kept."""

import functools
import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from gpusix.core.errors import notice

# Reordering lets loops vectorise; NaN and infinity keep their meaning.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
_njit: Any = functools.partial(numba.njit, fastmath=_FAST_MATH, error_model="numpy")
_config: Any = numba.config

# Numba notices a change to a kernel's own file only. The kernel's name is part of its cache file's
# name, so a digest of the shared files in it makes a change to those count too.
_SHARED_DIGEST = zlib.crc32(
    b"".join(Path(__file__).with_name(name).read_bytes() for name in ("jit.py", "lanes.py"))
)

subroutine = _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
"""For a step that only kernels call.

Left as a call, it would run as first compiled in that process, but as optimised once more in those
that load the kernel from the cache. The two round differently.
"""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call, without the GIL, and keep the code on disk.

    Numba tries NUMBA_CACHE_DIR, the package's folder and the user's cache folder. Containers and
    clusters often have none of them writable, so the temporary folder comes next.
    """
    function.__qualname__ += f"_{_SHARED_DIGEST:08x}"
    compiled = _njit(nogil=True, no_cfunc_wrapper=True)(function)
    if _config.DISABLE_JIT:
        return compiled
    try:
        compiled.enable_caching()
    except RuntimeError:
        if folder := _temporary_cache():
            configured, _config.CACHE_DIR = _config.CACHE_DIR, folder
            try:
                compiled.enable_caching()
            finally:
                _config.CACHE_DIR = configured
    return compiled


@functools.cache
def _temporary_cache() -> str | None:
    """A folder that only this user can write to, because Numba runs what it finds there."""
    with suppress(OSError, AttributeError):
        folder = Path(tempfile.gettempdir()) / f"gpusix-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and status.st_mode & ~stat.S_ISGID == stat.S_IFDIR | 0o700:
            tempfile.TemporaryFile(dir=folder).close()
            return str(folder)
    notice(
        "No folder can keep the compiled kernels, so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to a writable folder."
    )
    return None
