"""Run TWEED along a record, a piece at a time, and merge what two panels both see."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.model import ARRAY_DIMS
from gpusix.execution import Output, Piece, Split, map_records, take
from gpusix.methods.arrays.tweed.plan import Plan
from gpusix.methods.arrays.tweed.verdict import Row, examine, summarise

Judge = Callable[[Backend, Array, Plan], Row]


class Column(NamedTuple):
    """One variable of the result."""

    dtype: type
    long_name: str
    units: str | None = None


COLUMNS = {
    "body_wave": Column(np.bool_, "body-wave event"),
    "event_time": Column(np.float64, "middle of the dominant event", "s"),
    "event_duration": Column(np.float32, "length of the window around the event", "s"),
    "inline_slowness": Column(np.float32, "slowness along the lines", "s/m"),
    "crossline_slowness": Column(np.float32, "slowness across the lines", "s/m"),
    "slowness": Column(np.float32, "horizontal slowness", "s/m"),
    "back_azimuth": Column(np.float32, "back-azimuth", "degree"),
    "coherence": Column(np.float32, "mean correlation of the aligned traces", "1"),
    "passed_step_one": Column(np.bool_, "coherent and fast along the lines"),
    "on_edge": Column(np.bool_, "maximum on the edge of the slowness scan"),
    "merged": Column(np.bool_, "event that is listed under a neighbouring panel"),
    "coherent_groups": Column(np.int32, "groups that see a coherent wave"),
    "accepted_groups": Column(np.int32, "groups that see a body wave"),
    "live_traces": Column(np.int32, "traces that are neither dead nor broken by a gap"),
}


def both_steps(backend: Backend, samples: Array, plan: Plan) -> Row:
    """The numbers of one panel by the full method."""
    return summarise(*examine(backend, samples, plan), plan)


def scan(
    data: xr.DataArray,
    plan: Plan,
    judge: Judge,
    backend: str,
    columns: Mapping[str, Column] = COLUMNS,
) -> xr.Dataset:
    """What `judge` says of each panel of `data`. Lazy in, lazy out."""
    panels = plan.panels
    bare = data.drop_vars([name for name in data.coords if name != "component"])
    found = map_records(
        _Scan(plan, judge, columns),
        bare,
        {name: Output(("time",), column.dtype) for name, column in columns.items()},
        backend=backend,
        core=ARRAY_DIMS,
        # The margins hold one more panel on either side, for merging.
        split=Split(before=panels.hop, after=panels.length, stride=panels.hop),
        workspace=1.5,
        contiguous=False,
    )
    result = xr.Dataset({"start": ("panel", panels.starts)})
    result["start"].attrs = {"long_name": "start of the panel", "units": "s"}
    for name, column in columns.items():
        units = {"units": column.units} if column.units else {}
        # The last hop holds no whole panel. Dask's own slice would make a task for every piece.
        whole = take(found[name].variable, {"time": slice(panels.count)})
        result[name] = ("panel", whole.data, {"long_name": column.long_name, **units})
    return result.assign_coords(panel=np.arange(panels.count))


@dataclass(frozen=True)
class _Scan:
    plan: Plan
    judge: Judge
    columns: Mapping[str, Column]

    def __call__(self, backend: Backend, samples: Array, piece: Piece) -> dict[str, Array]:
        panels = self.plan.panels

        @functools.cache
        def row_at(first: int) -> Row:
            if not 0 <= first <= samples.shape[-1] - panels.length:
                return {}
            row = self.judge(backend, samples[0, :, 0, first : first + panels.length], self.plan)
            start = panels.origin + (piece.start + first) * panels.dt
            return row | {"event_time": start + row.get("event_time", math.nan)}

        rows = []
        for first in range(piece.keep.start, piece.keep.stop, panels.hop):
            row = row_at(first)
            if row.get("body_wave") and any(
                self._gives_way(row, row_at(first + side * panels.hop), side)
                for side in (-1, 1)
                if self._reaches(row, piece.start + first + side * panels.hop)
            ):
                row = row | {"body_wave": False, "merged": True}
            rows.append(row)
        return {
            name: backend.to_device(_values(rows, name, column.dtype)[None])
            for name, column in self.columns.items()
        }

    def _reaches(self, row: Row, first: int) -> bool:
        """Whether the event of `row` can be on the array in the panel at sample `first`."""
        plan, panels = self.plan, self.plan.panels
        half = plan.samples * plan.dt / 2
        travel = np.abs(plan.centres - row["place"]).max() * plan.limit
        apart = abs(row["event_time"] - (panels.origin + first * panels.dt + half))
        return bool(apart <= half + row["event_duration"] / 2 + travel)

    def _gives_way(self, row: Row, other: Row, side: int) -> bool:
        """Whether the panel before (`side` -1) or after has a better view of the same event."""
        if not other.get("body_wave"):
            return False
        durations = row["event_duration"], other["event_duration"]
        if max(durations) > self.plan.panels.length * self.plan.panels.dt / 2:
            return False
        travel = abs(row["place"] - other["place"]) * self.plan.limit
        if abs(row["event_time"] - other["event_time"]) > sum(durations) / 2 + travel:
            return False
        ours, theirs = ((one["accepted_groups"], one["coherence"]) for one in (row, other))
        return bool(theirs > ours or (theirs == ours and side < 0))


def _values(rows: list[Row], name: str, dtype: type) -> np.ndarray:
    undefined = np.nan if np.dtype(dtype).kind == "f" else 0
    return np.array([row.get(name, undefined) for row in rows], dtype)
