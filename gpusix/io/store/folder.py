"""The files of a store, on a disk or behind an fsspec URL.

fsspec's `isfile` and `exists` answer "no" to every error, so nothing here uses them.
"""

import json
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from gpusix.core.errors import InputError
from gpusix.core.paths import PathLike, absolute, is_url

METADATA = "zarr.json"
"""Written last, so that no Zarr reader takes an unfinished store for a store."""

JOB = "unfinished.json"
"""Written first and removed at the end. It says which job the chunks belong to."""

ABSENT = (FileNotFoundError, NotADirectoryError)

_BATCH = 256


class ClaimLostError(OSError):
    """The job may no longer write to its store."""


def is_store(path: PathLike) -> bool:
    """Whether `path` is a Zarr store, finished or not."""
    folder = Folder.at(path)
    return folder.finished or folder.has(JOB)


@dataclass(frozen=True)
class Folder:
    """A folder at an absolute path or URL."""

    url: str

    @classmethod
    def at(cls, path: PathLike) -> "Folder":
        """The folder that `path` names now, whatever the working folder is later."""
        return cls(absolute(path))

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url}/{name}")

    def hidden(self, suffix: str) -> "Folder":
        """The place beside this one where a job keeps something of its own about it."""
        parent, name = os.path.split(self.url)
        return Folder(f"{parent.removesuffix('/')}/.{name[:200]}.{suffix}")

    @property
    def finished(self) -> bool:
        """Whether this is a whole Zarr store, of version 3 or 2."""
        return self.has(METADATA) or self.has(".zgroup")

    def details(self, name: str) -> dict[str, Any] | None:
        """What fsspec knows of the file `name`, or None if there is no such file."""
        with self._reach() as (system, root), suppress(*ABSENT):
            found = system.info(f"{root}/{name}")
            return None if found["type"] == "directory" else found
        return None

    def has(self, name: str) -> bool:
        """Whether the file `name` is in the folder."""
        return self.details(name) is not None

    def names(self) -> list[str]:
        """The names of what lies directly in the folder. A file counts as lying in itself."""
        with self._reach() as (system, root), suppress(*ABSENT):
            found = system.ls(root, detail=True)
            return [
                entry["name"].rstrip("/").rpartition("/")[2]
                for entry in found
                if entry["name"] != f"{root}/"
            ]
        return []

    def is_vacant(self) -> bool:
        """Whether there is nothing here, or an empty folder."""
        return not self.names()

    def files(self) -> dict[str, tuple[int, str]]:
        """For each file below the folder, its size and a mark that changes with its content."""
        if not is_url(self.url):
            return dict(_scan(self.url, ""))
        with self._reach() as (system, root):
            found = system.find(root, detail=True)
        return {
            name.removeprefix(root).lstrip("/"): _stamp(details)
            for name, details in found.items()
            if details["type"] != "directory"
        }

    def stamp(self, name: str) -> tuple[int, str] | None:
        """What `files` gives for the file `name`, or None if there is no such file."""
        if is_url(self.url):
            return None if (details := self.details(name)) is None else _stamp(details)
        with suppress(*ABSENT):
            return _disk_stamp(Path(self.url, name).stat())
        return None

    def read(self, name: str) -> bytes | None:
        """The content of the file `name`, or None if there is no such file."""
        with self._reach() as (system, root), suppress(*ABSENT):
            return system.cat_file(f"{root}/{name}")
        return None

    def read_json(self, name: str) -> Any:
        """The content of the JSON file `name`, or None if there is no such file."""
        return None if (content := self.read(name)) is None else json.loads(content)

    def create(self) -> None:
        """Make the folder. An object store has none to make."""
        if not is_url(self.url):
            Path(self.url).mkdir(parents=True, exist_ok=True)

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Write the file `name` in place, into a folder that exists."""
        if not is_url(self.url):
            Path(self.url, name).write_bytes(content)
            return
        with self._reach() as (system, root):
            system.pipe_file(f"{root}/{name}", bytes(content))

    def move(self, name: str, folder: "Folder", new_name: str) -> None:
        """Move the file `name` to `folder`, where it appears whole, if it is still here."""
        if not is_url(self.url):
            source, target = Path(self.url, name), Path(folder.url, new_name)
            if source.exists():
                target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)
            return
        with self._reach() as (system, root), folder._reach() as (_, other):
            system.cp_file(f"{root}/{name}", f"{other}/{new_name}")
            system.rm_file(f"{root}/{name}")

    def copy(self, names: list[str], folder: "Folder", check: Callable[[], None]) -> None:
        """Copy files within an object store, calling `check` before each batch."""
        with self._reach() as (system, root), folder._reach() as (_, other):
            for start in range(0, len(names), _BATCH):
                check()
                batch = names[start : start + _BATCH]
                system.copy([f"{root}/{n}" for n in batch], [f"{other}/{n}" for n in batch])

    def remove(self, name: str) -> None:
        """Delete the file `name`, if it is there."""
        with self._reach() as (system, root), suppress(*ABSENT):
            system.rm_file(f"{root}/{name}")

    def delete(self, check: Callable[[], None] = lambda: None) -> None:
        """Delete the folder. Cut short, this leaves nothing that passes for a finished store.

        In an object store, `check` is called before each batch of files.
        """
        if not is_url(self.url):
            self.remove(METADATA)
            with suppress(*ABSENT):
                shutil.rmtree(self.url)
            return
        if not (files := self.files()):
            return
        rest = [name for name in files if name not in (METADATA, JOB)]
        batches = [rest[start : start + _BATCH] for start in range(0, len(rest), _BATCH)]
        with self._reach() as (system, root):
            for batch in ([METADATA], *batches, [JOB]):
                if batch[0] in files:
                    check()
                    with suppress(*ABSENT):
                        system.rm([f"{root}/{name}" for name in batch])
        # S3 answers a request for many deletions with success, even if it has refused some.
        if left := self.files().keys() & files.keys():
            raise OSError(f"Cannot delete {self.url}/{min(left)}.")

    @contextmanager
    def _reach(self) -> Iterator[tuple[Any, str]]:
        """The file system and the path in it. Each driver fails in its own way; here all in one."""
        try:
            system, root = fsspec.url_to_fs(self.url, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"Cannot open {self.url}: {error}") from error
        try:
            yield system, root
        except (*ABSENT, InputError, ClaimLostError):
            raise
        except Exception as error:
            if not is_url(self.url):
                raise
            kind = PermissionError if isinstance(error, PermissionError) else ConnectionError
            raise kind(f"Cannot reach {self.url}: {error}") from error


def to_json(content: Any) -> bytes:
    """`content` as a store's JSON files spell it."""
    return json.dumps(content, indent=1).encode()


def _stamp(details: dict[str, Any]) -> tuple[int, str]:
    """Drivers differ in what they call the version of a file."""
    names = ("ETag", "etag", "LastModified", "mtime", "updated", "created")
    return details["size"], next((str(details[name]) for name in names if details.get(name)), "")


def _disk_stamp(status: os.stat_result) -> tuple[int, str]:
    return status.st_size, str(status.st_mtime_ns)


def _scan(folder: str, prefix: str) -> Iterator[tuple[str, tuple[int, str]]]:
    """`Folder.files` for a disk, several times faster than through fsspec."""
    try:
        entries = list(os.scandir(folder))
    except ABSENT:
        return
    for entry in entries:
        if entry.is_dir():
            yield from _scan(entry.path, f"{prefix}{entry.name}/")
        else:
            with suppress(FileNotFoundError):
                yield prefix + entry.name, _disk_stamp(entry.stat())
