"""The known formats, and which of them some files are."""

import fnmatch
import glob
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from gpusix.core.errors import InputError, notice, warn
from gpusix.io import mseed, sac, seg2, segy, text
from gpusix.io.contract import HEAD_BYTES, Format

# Those with the surest signs come first. SU has no signature, and text is what remains.
FORMATS = (seg2.FORMAT, mseed.FORMAT, segy.SEGY, sac.FORMAT, segy.SU, text.FORMAT)

WITH_SEED_CODES = (mseed.FORMAT, sac.FORMAT)
WITH_SHOTS = (seg2.FORMAT, segy.SEGY, segy.SU)

_PACKED = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz"}


def detect(path: Path) -> Format:
    """A file's format, from its content alone."""
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be opened: {error.strerror}.") from error
    if not head:
        raise InputError(f"{path} is empty. Copy it again.")
    for candidate in FORMATS:
        if candidate.detect(path, head):
            return candidate
    for signature, name in _PACKED.items():
        if head.startswith(signature):
            raise InputError(f"{path} is compressed with {name}. Unpack it first.")
    if b"<FDSNStationXML" in head:
        raise InputError(f"{path} is StationXML, which holds no samples. Give it with --geometry.")
    raise InputError(
        f"{path} is in none of the formats that gpusix reads "
        f"({', '.join(known.name for known in FORMATS)}, a Zarr store), or is truncated or damaged "
        "past recognition. Convert it, or copy it again."
    )


def find(names: Sequence[str]) -> tuple[Format, list[Path]]:
    """The files that `names` stand for, which may be folders or patterns, and their one format."""
    found: dict[Path, tuple[Path, Format]] = {}
    for name in names:
        for path in _matches(name):
            files = _in_folder(path) if path.is_dir() else {path: detect(path)}
            for file, kind in files.items():
                if found.setdefault(file.resolve(), (file, kind))[0] is not file:
                    notice(f"{file} is named twice, and read once.")
    (first, kind), *others = found.values()
    for path, other in others:
        if other is not kind:
            raise InputError(
                f"{first} is {kind.name}, but {path} is {other.name}. Read one format at a time, "
                "and give positions with --geometry."
            )
    return kind, [path for path, _ in found.values()]


def searches(names: Sequence[str]) -> list[str]:
    """Those of `names` that are folders or patterns, in a form that holds in any working folder."""
    paths = (Path(name).expanduser().absolute() for name in names)
    return [str(path) for path in paths if not path.is_file()]


def would_find(searched: str, file: Path) -> bool:
    """Whether reading the folder or pattern `searched` would find `file`, once that exists."""
    file, pattern = file.expanduser().absolute(), Path(searched)
    if file.name.startswith("."):
        return False
    if pattern.is_dir():
        return pattern.samefile(file.parent)

    def matches(path: Path) -> bool:
        folders = map(Path, glob.glob(os.fspath(pattern.parent)))  # noqa: PTH207
        return fnmatch.fnmatch(path.name, pattern.name) and any(map(path.parent.samefile, folders))

    return matches(file) or matches(file.parent.resolve())


def _matches(name: str) -> list[Path]:
    if "://" in name:
        raise InputError(f"{name}: only Zarr stores are read from a URL. Copy other files first.")
    path = Path(name).expanduser()
    matches = [path] if path.exists() else [*map(Path, glob.glob(os.fspath(path)))]  # noqa: PTH207
    if not name or not matches:
        raise InputError(f"{name or repr(name)} does not exist. Check the path.")
    for match in matches:
        if not match.is_file() and not match.is_dir():
            raise InputError(f"{match} is not a regular file. Save a pipe's output to one first.")
    return sorted(matches, key=_natural)


def _natural(path: Path) -> list[int | str]:
    """A key by which shot9 comes before shot10."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _in_folder(folder: Path) -> dict[Path, Format]:
    """A folder's seismic files. Tables and notes lie beside them, so text counts only if alone."""
    kinds, faults = {}, {}
    for path in sorted(folder.iterdir(), key=_natural):
        if path.is_file() and not path.name.startswith("."):
            try:
                kinds[path] = detect(path)
            except InputError as error:
                faults[path] = error
    if not kinds:
        raise InputError(f"{folder} is not a store, and holds no file that gpusix can read.")
    counts = Counter(kind.name for kind in kinds.values() if kind is not text.FORMAT)
    name = counts.most_common(1)[0][0] if counts else text.FORMAT.name
    chosen = {path: kind for path, kind in kinds.items() if kind.name == name}
    if len(counts) > 1:
        warn(f"{folder} holds {', '.join(counts)} files. Only those of {name} are read.")
    suffixes = {path.suffix.lower() for path in chosen}
    for path, fault in faults.items():
        if path.suffix.lower() in suffixes:
            warn(f"A file is skipped: {fault}")
    return chosen
