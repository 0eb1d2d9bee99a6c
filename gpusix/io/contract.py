"""What a file format offers. Each format's module has one `FORMAT`, listed in `io/formats.py`.

A format only translates between its files and the data model. What is the same for all of them
happens once, in `read` and `write`: finding files, the frame, flips, positions from a table,
history, the refusal to overwrite, and writing under a temporary name.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from gpusix.core.errors import InputError, warn
from gpusix.core.labels import some
from gpusix.execution import Destination

# A trace header field: its first byte, counted from 1, and its size in bytes.
Field = tuple[int, int]

HEAD_BYTES = 8192


@dataclass(frozen=True)
class Request:
    """What the user says about the files, already checked.

    Attributes
    ----------
    components
        Labels for the traces, columns or files, in their order. They overrule the file's codes.
    dt
        The sample interval in seconds. It overrules the file's.
    geometry
        The `geometry` argument of `read`, for a format that needs the sensors' orientations.
    channels
        Shell patterns that pick channels by their SEED codes, where the format has them.
    component_byte, shot_byte, receiver_byte
        Trace header fields, for formats with `trace_headers`.
    component_codes
        The value at `component_byte` of each of `components`.
    sample_format
        The name of a SEG-Y sample format. It overrules the file's.
    trace_order
        "interleaved" or "blocks": how the traces of a shot go through `components`.
    """

    components: tuple[str, ...] | None = None
    dt: float | None = None
    geometry: Any = None
    channels: tuple[str, ...] | None = None
    component_byte: Field | None = None
    component_codes: tuple[int, ...] | None = None
    shot_byte: Field | None = None
    receiver_byte: Field | None = None
    sample_format: str | None = None
    trace_order: str | None = None


@dataclass(frozen=True)
class Format:
    """One file format.

    Attributes
    ----------
    name
        As people write it, for messages and `info`.
    detect
        `detect(path, head)` tells from the content alone whether a file is of this format; `head`
        is its first `HEAD_BYTES` bytes, at least one. It never raises. It accepts a damaged file
        that is recognisably of the format, so that `read` can name the damage.
    read
        `read(paths, request)` gives float32 samples (..., component, time), lazy where the format
        allows, with the signs that the files have. It may set `attrs["units"]`,
        `attrs["start_time"]`, `attrs["source_frame"]` ("enu" unless set; "seg" has z down) and
        `attrs["assumed"]`, a list of sentences on what the files left open, which `info` shows.
        In `attrs[axes.STATED]` it may pass on where the files say that x points.
        Any fault is an `InputError` that names the file.
    write
        `write(data, path, frame)` writes seismic data, given in the package's frame, to a new
        file. `frame` is the one the user asked for, or None for the format's own choice. It raises
        `InputError` for what the format cannot hold before it computes anything. A format that
        can be written in parallel only prepares the file, and returns its destinations.
    suffixes
        The lower-case suffixes that pick this format for writing.
    trace_headers
        Whether the format has SEG-Y's trace header.
    """

    name: str
    detect: Callable[[Path, bytes], bool]
    read: Callable[[Sequence[Path], Request], xr.DataArray]
    write: Callable[[xr.DataArray, Path, str | None], list[Destination] | None] | None = None
    suffixes: tuple[str, ...] = ()
    trace_headers: bool = False


def no_interval(name: object, reason: str = "") -> InputError:
    """The error for files that leave the sample interval to the user."""
    return InputError(
        f"{name} states no sample interval{reason}. Give it in seconds with --dt (dt= in Python)."
    )


def name_endings(paths: Sequence[Path]) -> list[str]:
    """The last word of each file's name, which may be its component."""
    return [re.split(r"[_.\- ]", path.stem)[-1] for path in paths]


def files_as_components(paths: Sequence[Path], labels: Sequence[str]) -> str:
    """The sentence that says which file is which component. Warns if their names say otherwise."""
    first = paths[: len(labels)]
    pairs = some(f"{path.name} is {label}" for path, label in zip(first, labels, strict=True))
    endings = [ending.lower() for ending in name_endings(first)]
    endings = [{"e": "x", "n": "y"}.get(ending, ending) for ending in endings]
    if sorted(endings) == sorted(labels) and endings != list(labels):
        warn(
            f"By --components, {pairs}, but their names say otherwise. If the names are right, "
            f"pass --components {','.join(endings)}."
        )
    return f"One file a component: {pairs}{', and so on' if len(paths) > len(labels) else ''}."
