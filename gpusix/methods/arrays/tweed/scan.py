"""Run TWEED along a record, a piece at a time, and merge what two panels both see."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from gpusix.backends import Array, Backend
from gpusix.core.model import ARRAY_DIMS
from gpusix.execution import Output, Piece, Split, take
from gpusix.methods.arrays.tweed.plan import Plan
from gpusix.methods.arrays.tweed.record import Panels
from gpusix.methods.arrays.tweed.verdict import Row, examine, summarise
from gpusix.steps.step import Step

Judge = Callable[[Backend, Array, Plan], Row]


def column(dtype: type, long_name: str, units: str | None = None) -> Output:
    """One variable of the result, with a value for each panel."""
    named = {"units": units} if units else {}
    return Output(("time",), dtype, attrs={"long_name": long_name, **named})


COLUMNS = {
    "body_wave": column(np.bool_, "body-wave event"),
    "event_time": column(np.float64, "middle of the dominant event", "s"),
    "event_duration": column(np.float32, "length of the window around the event", "s"),
    "inline_slowness": column(np.float32, "slowness along the lines", "s/m"),
    "crossline_slowness": column(np.float32, "slowness across the lines", "s/m"),
    "slowness": column(np.float32, "horizontal slowness", "s/m"),
    "back_azimuth": column(np.float32, "back-azimuth", "degree"),
    "coherence": column(np.float32, "mean correlation of the aligned traces", "1"),
    "passed_step_one": column(np.bool_, "coherent and fast along the lines"),
    "on_edge": column(np.bool_, "maximum on the edge of the slowness scan"),
    "merged": column(np.bool_, "event that is listed under a neighbouring panel"),
    "coherent_groups": column(np.int32, "groups that see a coherent wave"),
    "accepted_groups": column(np.int32, "groups that see a body wave"),
    "live_traces": column(np.int32, "traces that are neither dead nor broken by a gap"),
}


def both_steps(backend: Backend, samples: Array, plan: Plan) -> Row:
    """The numbers of one panel by the full method."""
    return summarise(*examine(backend, samples, plan), plan)


def scan(plan: Plan, judge: Judge, columns: Mapping[str, Output] = COLUMNS) -> Step:
    """The Step that gives what `judge` says of each panel of a record."""
    panels = plan.panels
    return Step(
        _Scan(plan, judge, columns),
        outputs=columns,
        core=ARRAY_DIMS,
        # The margins hold one more panel on either side, for merging.
        reach=[Split(before=panels.hop, after=panels.length, stride=panels.hop)],
        workspace=1.5,
        finish=functools.partial(_by_panel, panels),
        contiguous=False,
        report_flaws=False,
    )


def bare(data: xr.DataArray) -> xr.DataArray:
    """`data` without the coordinates that a scan has no use for, such as a long lazy time axis."""
    return data.drop_vars([name for name in data.coords if name != "component"])


def _by_panel(panels: Panels, found: xr.Dataset) -> xr.Dataset:
    start = ("panel", panels.starts, {"long_name": "start of the panel", "units": "s"})
    result = xr.Dataset({"start": start}, attrs=found.attrs)
    for name, values in found.items():
        # The last hop holds no whole panel. Dask's own slice would make a task for every piece.
        whole = take(values.variable, {"time": slice(panels.count)})
        result[name] = ("panel", whole.data, values.attrs)
    return result.assign_coords(panel=np.arange(panels.count))


@dataclass(frozen=True)
class _Scan:
    plan: Plan
    judge: Judge
    columns: Mapping[str, Output]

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
            name: backend.to_device(_values(rows, name, output.dtype)[None])
            for name, output in self.columns.items()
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


def _values(rows: list[Row], name: str, dtype: DTypeLike) -> np.ndarray:
    undefined = np.nan if np.dtype(dtype).kind == "f" else 0
    return np.array([row.get(name, undefined) for row in rows], dtype)
