"""Paths that may be URLs."""

import os
from pathlib import Path

from gpusix.core.errors import InputError

PathLike = str | os.PathLike[str]


def is_url(path: PathLike) -> bool:
    """Whether `path` needs fsspec to be reached."""
    return "://" in os.fspath(path) and not os.fspath(path).startswith("file://")


def absolute(path: PathLike) -> str:
    """One spelling of `path` that holds in any working folder, with links followed."""
    text = os.fspath(path)
    if is_url(text):
        return text.rstrip("/")
    return str(Path(text.removeprefix("file://")).expanduser().resolve())


def stamp(path: Path) -> tuple[str, int, int]:
    """What changes when a file does: its name, size and time."""
    status = path.stat()
    return absolute(path), status.st_size, status.st_mtime_ns


def overlap(first: PathLike, second: PathLike) -> bool:
    """Whether two paths are one file, or one lies inside the other."""
    one, other = absolute(first), absolute(second)
    if is_url(one) or is_url(other):
        return f"{one}/".startswith(f"{other}/") or f"{other}/".startswith(f"{one}/")
    if Path(one).is_relative_to(other) or Path(other).is_relative_to(one):
        return True
    return Path(one).exists() and Path(other).exists() and Path(one).samefile(other)


def check_folder_of(path: PathLike) -> None:
    """Refuse an output on a disk whose folder is missing or closed to writing."""
    if is_url(path):
        return
    if not (folder := Path(absolute(path)).parent).is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {path}: the folder {folder} is read-only.")


def check_file_output(path: PathLike, *, overwrite: bool) -> None:
    """Refuse a `path` at which no file can or may be written."""
    if "://" in os.fspath(path):
        raise InputError(f"{path}: only Zarr stores are written to a URL. Write a local file.")
    check_folder_of(path)
    if (target := Path(absolute(path))).exists() and not target.is_file():
        raise InputError(f"{path} is a folder or a device. Choose another output.")
    if target.exists() and not overwrite:
        raise InputError(f"{path} exists. Pass --overwrite (overwrite=True) to replace it.")
