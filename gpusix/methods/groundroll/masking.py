"""Confining a filter to the cone, so that all outside it passes untouched."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.options import Range
from gpusix.execution import Piece, RecordTask
from gpusix.steps.step import Step

_RISE = 0.15  # of the time at which the cone begins, over which the filter sets in


def start_times(data: xr.DataArray) -> xr.Variable:
    """The seconds from the shot to the first sample of each trace."""
    shift = data["time_shift"].variable.fillna(0) if "time_shift" in data.coords else 0.0
    return xr.Variable((), model.first_second(data)) + shift


def cone_edges(
    xp: Any, cone: Range, band: Range, distance: Array, start: Array, dt: float
) -> Array:
    """(4, trace) in samples: where the cone begins and ends, and how long it takes to do each.

    A wave that arrives at the slow edge takes time to pass, so that edge comes eight periods of
    the band's highest frequency later.
    """
    period, front = 1 / band[1] + 0 * distance, distance / cone[1]
    back = distance / cone[0] + 8 * period if cone[0] else period + 1e12
    rise = xp.minimum(_RISE * front, 2 * period) + 1e-3 * dt
    return xp.stack([front - start, back - start, rise, 4 * period]) / dt


def taper(backend: Backend, edges: Array, samples: slice) -> Array:
    """Weights (trace, time) at `samples`, which are zero outside the `cone_edges`."""
    xp, (first, last, rise, fall) = backend.xp, edges[..., None]
    time = xp.arange(samples.start, samples.stop, dtype=xp.float32)
    return xp.minimum((time - first) / rise, (last - time) / fall).clip(0, 1)


def unchanged(backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
    """The task of a filter that finds nothing to remove."""
    return {"amplitude": samples[..., piece.keep]}


def within_cone(step: Step, data: xr.DataArray, cone: Range) -> Step:
    """The single-receiver filter `step`, confined to `cone` in m/s."""
    east, north = model.source_offsets(data, "A cone, where each receiver is filtered on its own,")
    if step.preparation is None:
        return step
    distance = ((east.variable**2 + north.variable**2) ** 0.5).fillna(1e12)
    given = {"distance": distance, "start": start_times(data)}
    return replace(
        step,
        task=_Within(step.task, cone, step.options["band"], model.sample_interval(data)),
        options={**step.options, "cone": cone},
        extras={**step.extras, **{k: xr.DataArray(v.astype(np.float32)) for k, v in given.items()}},
        attrs={**step.attrs, "ground_roll_cone": list(cone), "ground_roll_cone_units": "m/s"},
    )


@dataclass(frozen=True)
class _Within:
    task: RecordTask
    cone: Range
    band: Range
    dt: float

    def __call__(
        self, backend: Backend, samples: Array, *, distance: Array, start: Array, **given: Any
    ) -> dict[str, Array]:
        removed, piece = self.task(backend, samples, **given)["amplitude"], given.get("piece")
        first = piece.start + piece.keep.start if piece else 0
        edges = cone_edges(backend.xp, self.cone, self.band, distance, start, self.dt)
        weights = taper(backend, edges, slice(first, first + removed.shape[-1]))
        return {"amplitude": removed * weights[:, None]}
