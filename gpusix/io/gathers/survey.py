"""A table of traces as a lazy DataArray (shot, receiver, component, time)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, warn
from gpusix.core.model import COMPONENTS
from gpusix.core.paths import stamp
from gpusix.execution import lazy_array
from gpusix.io.contract import Request
from gpusix.io.gathers.components import label_components, label_shots
from gpusix.io.gathers.receivers import arrange
from gpusix.io.gathers.table import TraceTable, commonest, listing, rank
from gpusix.steps.chunks import plan_chunks

DIMS = ("shot", "receiver", "component")

# Takes trace indices of any shape, -1 for none, and gives what those traces hold.
Fetch = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Placement:
    """Where each trace goes.

    `cells` (shot, receiver, component) holds trace indices, and `auxiliary` (shot, n) those of the
    traces that fit no cell. Both are padded with -1.
    """

    cells: np.ndarray
    auxiliary: np.ndarray
    shots: np.ndarray
    components: tuple[str, ...]
    multicomponent: bool
    by_file: bool


def place_traces(table: TraceTable, request: Request) -> Placement:
    """Sort the traces of `table` into shots, receivers and components."""
    labelling = label_components(table, request)
    shot, shots = label_shots(table, labelling)
    labels = tuple(label for label in COMPONENTS if label in labelling.labels)
    cells = arrange(table, labelling, shot)[..., [labelling.labels.index(c) for c in labels]]
    present = cells >= 0
    left = np.ones(shot.size, bool)
    left[cells[present]] = False
    rest = np.flatnonzero(left)
    place = rank(shot[rest])
    auxiliary = np.full((shots.size, place.max(initial=-1) + 1), -1, np.int64)
    auxiliary[shot[rest], place] = rest
    if rest.size:
        table.assumed.append(
            f"{rest.size} auxiliary traces (codes {listing(table.code[rest])}) are not processed."
        )
    if (missing := np.argwhere(~present & present.any(axis=-1, keepdims=True))).size:
        where, slot, component = missing[0]
        warn(
            f"{table.name}: {len(missing)} traces are missing, the first being {labels[component]} "
            f"at receiver {slot} of shot {shots[where]}. They read as zeros, with `live` false."
        )
    return Placement(cells, auxiliary, shots, labels, labelling.multicomponent, labelling.by_file)


@dataclass(frozen=True)
class Survey:
    """Makes the lazy arrays of one reading of some files, all in the same chunks."""

    table: TraceTable
    placement: Placement
    length: int
    dt: float
    token: Any

    def assemble(self, samples: Fetch) -> xr.DataArray:
        """The gathers with their geometry. `samples` adds a time axis to the indices it gets."""
        table, cells = self.table, self.placement.cells
        start, shifts = _time_origin(table, cells, self.dt)
        coords = {
            "shot": self.placement.shots.astype(np.int64),
            "receiver": np.arange(cells.shape[1]),
            "component": list(self.placement.components),
            "time": ("time", start + self.dt * np.arange(self.length), {"units": "s"}),
            "live": (DIMS, (cells >= 0) & ~table.dead[cells]),
            **_geometry(table, cells),
            **shifts,
        }
        amplitude = self.per_trace("amplitude", samples, np.float32, self.length)
        frame = "seg" if self.placement.multicomponent else "enu"
        attrs = {"source_frame": frame, "assumed": table.assumed}
        return xr.DataArray(amplitude, coords, (*DIMS, "time"), "amplitude", attrs)

    def per_trace(self, name: str, fetch: Fetch, dtype: Any, *more: int) -> Any:
        """A lazy array (shot, receiver, component, *more) of what `fetch` gives."""
        cells = self.placement.cells
        load = _Load(_Lattice.fit(cells) or cells, fetch, cells.ndim)
        return self._lazy(name, load, (*cells.shape, *more), dtype, (*self._chunks, *more))

    def per_shot(self, name: str, fetch: Fetch, dtype: Any) -> Any:
        """A lazy array (shot,) of what `fetch` makes of each shot's auxiliary traces."""
        load = _Load(self.placement.auxiliary, fetch, 1)
        return self._lazy(name, load, self.placement.shots.shape, dtype, self._chunks[:1])

    @property
    def _chunks(self) -> tuple[int, ...]:
        shape = (*self.placement.cells.shape, self.length)
        return plan_chunks(dict(zip((*DIMS, "time"), shape, strict=True)))[: len(DIMS)]

    def _lazy(
        self, name: str, load: "_Load", shape: tuple[int, ...], dtype: Any, chunks: tuple[int, ...]
    ) -> Any:
        return lazy_array(load, shape, dtype, chunks, (name, self.token), paths=self.table.paths)


def input_stamp(paths: Sequence[Path], request: Request) -> Any:
    """What decides the content of a reading."""
    options = {key: value for key, value in vars(request).items() if key != "geometry"}
    return [stamp(path) for path in paths], options


@dataclass(frozen=True)
class _Lattice:
    """Trace indices that rise evenly by shot and receiver: a sorted survey, in a few numbers."""

    first: np.ndarray
    steps: tuple[int, int]

    @classmethod
    def fit(cls, cells: np.ndarray) -> "_Lattice | None":
        origin = cells[0, 0, 0]
        steps = (cells[:2, 0, 0][-1] - origin, cells[0, :2, 0][-1] - origin)
        lattice = cls(cells[0, 0].copy(), steps)
        whole = lattice[tuple(slice(0, size) for size in cells.shape)]
        return lattice if np.array_equal(whole, cells) else None

    def __getitem__(self, region: tuple[slice, ...]) -> np.ndarray:
        shot, receiver = np.ogrid[region[:2]]
        return (shot * self.steps[0] + receiver * self.steps[1])[..., None] + self.first[region[2]]


@dataclass(frozen=True)
class _Load:
    cells: np.ndarray | _Lattice
    fetch: Fetch
    ndim: int

    def __call__(self, region: tuple[slice, ...]) -> np.ndarray:
        within = (slice(None),) * self.ndim + region[self.ndim :]
        return self.fetch(self.cells[region[: self.ndim]])[within]


def _spokesmen(table: TraceTable, cells: np.ndarray) -> np.ndarray:
    """A trace that speaks for each receiver, live if one is: a dead one's header may be blank."""
    merit = (cells >= 0).astype(np.int8) + ((cells >= 0) & ~table.dead[cells])
    return np.take_along_axis(cells, merit.argmax(axis=-1)[..., None], axis=-1)[..., 0]


def _geometry(table: TraceTable, cells: np.ndarray) -> dict[str, Any]:
    trace = _spokesmen(table, cells)
    present = trace >= 0
    receiver = np.where(present, table.receiver[trace], np.nan * (1 + 1j))
    source = np.where(present, table.source[trace], np.nan * (1 + 1j))
    # A source at the origin is common, but receivers that are all there were never surveyed.
    has_receivers = receiver[present].any() or (source[present].any() and cells.shape[1] == 1)
    positions = {}
    if has_receivers:
        positions["receiver"] = _collapse(receiver, present, axis=0)
    else:
        table.assumed.append("The headers hold no receiver positions. Pass --geometry for them.")
    if has_receivers or source[present].any():
        positions["source"] = _collapse(source, present, axis=1)
    return {
        f"{name}_{axis}": (dims, np.ascontiguousarray(part), {"units": "m"})
        for name, (dims, values) in positions.items()
        for axis, part in (("x", values.real), ("y", values.imag))
    }


def _collapse(values: np.ndarray, present: np.ndarray, axis: int) -> tuple[Any, np.ndarray]:
    """`values` (shot, receiver) without `axis` if they do not change along it."""
    first = np.take_along_axis(values, present.argmax(axis, keepdims=True), axis)
    if np.all((values == first) | ~present):
        return DIMS[1 - axis], first.squeeze(axis)
    return DIMS[:2], values


def _time_origin(table: TraceTable, cells: np.ndarray, dt: float) -> tuple[float, dict[str, Any]]:
    """The usual time of the first sample, and a coordinate for the receivers that differ."""
    if not np.ptp(table.delay):
        return float(table.delay[0]), {}
    trace = _spokesmen(table, cells)
    start = float(commonest(table.delay[trace[trace >= 0]]))
    delay = np.where((trace >= 0) & ~table.dead[trace], table.delay[trace], start)
    live = (cells >= 0) & ~table.dead[cells]
    if (apart := live & (np.abs(table.delay[cells] - delay[..., None]) > 0.01 * dt)).any():
        raise InputError(
            f"{table.place(cells[apart][0])} starts at {table.delay[cells[apart][0]]:g} s, unlike "
            "the other components of its receiver. Shift them to a common recording delay."
        )
    if np.all(delay == start):
        return start, {}
    warn(
        f"{table.name}: the recording delay varies ({listing(delay)} s). The time axis starts at "
        f"the usual {start:g} s, so the times of the other receivers are off by their coordinate "
        "`time_shift`. An export keeps each one's own delay."
    )
    return start, {"time_shift": (DIMS[:2], delay - start, {"units": "s"})}
