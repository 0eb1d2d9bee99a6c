"""Files that are written whole or not at all, and files that must not change while being read."""

import glob
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from gpusix.core.errors import InputError
from gpusix.core.paths import PathLike, absolute, check_file_output

before_finishing: ContextVar[Callable[[str, str], None]] = ContextVar(
    "before_finishing", default=lambda path, identity: None
)
"""Is told an output's absolute path and its identity, just before it gets that name."""


def file_identity(path: Path) -> str:
    """What tells a file from another that takes its name later. Renaming does not change it."""
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


@contextmanager
def replacing(target: PathLike, *, overwrite: bool = True, shared: bool = False) -> Iterator[Path]:
    """A hidden draft beside `target`, which takes its name once it is complete and on the disk.

    The drafts of earlier jobs are deleted, as a killed job cannot tidy up. With `shared`, several
    jobs may be writing the same content at once, and theirs are left alone.
    """
    check_file_output(target, overwrite=overwrite)
    real = Path(absolute(target))
    stem = f".{os.fsdecode(os.fsencode(real.name)[:200])}."
    if not shared:
        for stale in real.parent.glob(f"{glob.escape(stem)}{'[0-9a-f]' * 8}.partial"):
            stale.unlink(missing_ok=True)
    draft = real.with_name(f"{stem}{secrets.token_hex(4)}.partial")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        check_file_output(target, overwrite=overwrite)
        before_finishing.get()(str(real), file_identity(draft))
        draft.replace(real)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(draft)):
            raise
        if isinstance(error, FileNotFoundError) and error.filename:
            raise OSError(
                f"Cannot write {target}: its draft {draft.name} is not there. Another job has "
                "begun the same output, or a worker does not see this folder."
            ) from error
        raise OSError(error.errno, error.strerror, str(target)) from error
    finally:
        draft.unlink(missing_ok=True)


def write_whole(target: PathLike, content: bytes, *, shared: bool = False) -> None:
    """Put `content` in the file `target`, whole or not at all."""
    with replacing(target, shared=shared) as draft:
        draft.write_bytes(content)


@dataclass(frozen=True)
class Opened:
    """An input file as it was when it was opened. It travels to the workers."""

    path: Path
    size: int
    times: tuple[int, int]

    @classmethod
    def at(cls, path: Path) -> "Opened":
        """The file as it is now."""
        status = path.stat()
        # A copy can be given its original's time of modification, but not its time of change.
        return cls(path.absolute(), status.st_size, (status.st_mtime_ns, status.st_ctime_ns))

    def check(self) -> None:
        """Refuse a file that is no longer the one that was opened."""
        try:
            same = Opened.at(self.path) == self
        except (FileNotFoundError, NotADirectoryError):
            same = False
        if not same:
            raise changed(self.path)

    @contextmanager
    def unchanged(self) -> Iterator[Path]:
        """Vouch for what is read within a `with` block. A change explains any failure there."""
        self.check()
        try:
            yield self.path
        except Exception:
            self.check()
            raise
        self.check()


def changed(name: object) -> InputError:
    """The error for an input that is no longer what was opened."""
    return InputError(f"{name} has changed or gone since it was opened. Read it again.")
