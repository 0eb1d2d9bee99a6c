"""What the headers say of each trace, and the grouping arithmetic that sorts traces by it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from gpusix.core.labels import some

# SEG-Y's trace identification codes. Pitch (39) turns about y, roll (40) about x, yaw (41) about z.
CODES = {"x": 14, "y": 13, "z": 12, "rx": 40, "ry": 39, "rz": 41}
SEISMIC, DEAD, DUMMY, OTHER = 1, 2, 3, -1


@dataclass
class TraceTable:
    """One entry a trace, in the order of the files. What a header leaves out is zero.

    Attributes
    ----------
    file
        The index into `paths`.
    record, number, code
        The field record number, the trace's number within it, and its identification code.
    receiver, source
        Positions in metres, as x + iy.
    delay
        The time of the first sample in seconds.
    component_value, receiver_value
        The values of the header fields that the user named for them.
    assumed
        Sentences on what the headers left open. Each step of the sorting adds its own.
    header_mark
        A checksum of the whole header, in formats whose headers an export keeps.
    samples
        Reads the traces with the given indices, for what the headers leave open.
    """

    paths: Sequence[Path]
    file: np.ndarray
    record: np.ndarray
    number: np.ndarray
    code: np.ndarray
    receiver: np.ndarray
    source: np.ndarray
    delay: np.ndarray
    component_value: np.ndarray | None = None
    receiver_value: np.ndarray | None = None
    assumed: list[str] = field(default_factory=list)
    header_mark: np.ndarray | None = None
    samples: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def name(self) -> str:
        """The files, for a message."""
        return some(self.paths, 1)

    @property
    def dead(self) -> np.ndarray:
        return (self.code == DEAD) | (self.code == DUMMY)

    def place(self, trace: int) -> str:
        """Where a trace is, for a message."""
        file = self.file[trace]
        within = trace - np.searchsorted(self.file, file) + 1
        return f"{self.paths[file]}, trace {within} (record {self.record[trace]})"


def groups(*keys: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of `keys` from 0, in order of first appearance."""
    ids = _factorize(keys[0])
    for key in keys[1:]:
        more = _factorize(key)
        ids = _factorize(ids.astype(np.int64) * count(more) + more)
    return ids


def _factorize(key: np.ndarray) -> np.ndarray:
    if key.dtype.kind == "c":
        return groups(key.real, key.imag)
    ids = pd.factorize(key, use_na_sentinel=False)[0]
    return ids.astype(np.int32 if key.size < 2**31 else np.int64)


def count(ids: np.ndarray) -> int:
    """The number of groups in the result of `groups`."""
    return int(ids.max()) + 1 if ids.size else 0


def distinct(*keys: np.ndarray) -> bool:
    """Whether no combination of `keys` occurs twice."""
    return count(groups(*keys)) == keys[0].size


def determines(ids: np.ndarray, values: np.ndarray) -> bool:
    """Whether `values` is constant within each group."""
    return bool(np.all(values == values[firsts(ids)][ids]))


def firsts(ids: np.ndarray) -> np.ndarray:
    """The index of each group's first member, for the result of `groups`."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1))


def rank(ids: np.ndarray, *by: np.ndarray) -> np.ndarray:
    """Each item's place within its group: by the keys `by`, and then in the given order."""
    order = np.lexsort((*reversed(by), ids))
    sizes = np.bincount(ids)
    places = np.empty(ids.size, ids.dtype)
    places[order] = np.arange(ids.size) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return places


def commonest(values: np.ndarray) -> np.generic:
    ids = groups(values)
    return values[firsts(ids)[np.bincount(ids).argmax()]]


def listing(values: np.ndarray) -> str:
    """The distinct `values` in rising order, for a message."""
    return some(f"{value:.10g}" for value in np.unique(values))
