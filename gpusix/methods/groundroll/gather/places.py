"""Where each trace of every shot lies: its slot along a line, and its distance from the source."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.ndimage import median_filter

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.execution import Output
from gpusix.methods.groundroll.gather.lines import order_in_lines, slots_of, steps_along
from gpusix.methods.groundroll.gather.source import Arrivals, loudest_times
from gpusix.methods.groundroll.masking import start_times
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, run


def from_positions(data: xr.DataArray, half: int, *, ordered: bool) -> xr.DataArray:
    """`places` for `GatherFilter`, in metres. Unless `ordered`, each shot is sorted into lines."""

    def place(east: np.ndarray, north: np.ndarray, start: np.ndarray) -> np.ndarray:
        order = np.arange(len(east)) if ordered else order_in_lines(east, north)
        steps, found = steps_along(east[order], north[order]), np.empty((len(east), 4))
        lengths = np.hypot(np.diff(east[order]), np.diff(north[order])) / np.maximum(steps[1:], 1)
        found[order, 0] = slots_of(steps, half)
        found[order, 2] = median_filter(np.nan_to_num(np.r_[lengths[0], lengths]), 9, mode="mirror")
        # A trace with no position is taken to lie outside the cone.
        found[:, 1], found[:, 3] = np.nan_to_num(np.hypot(east, north), nan=1e12), start
        return found

    return _by_shot(place, data, *model.source_offsets(data, "Ground-roll removal"))


def from_arrivals(
    data: xr.DataArray, label: str, half: int, arrivals: Arrivals, backend: str
) -> xr.DataArray:
    """`places` in traces, from when the component `label` of each is at its loudest."""

    def place(times: np.ndarray, start: np.ndarray) -> np.ndarray:
        distance, begins = arrivals.distances(times + start)
        slots = slots_of((~begins).astype(np.int32), half)
        return np.stack([slots, np.minimum(distance, 1e12), np.ones(len(times)), start], axis=1)

    task = _Loudest(model.sample_interval(data), arrivals.frequency)
    step = Step(task, outputs={"times": Output(())}, components=[label], preparation=Preparation())
    return _by_shot(place, data, run(step, data, backend=backend)["times"])


@dataclass(frozen=True)
class _Loudest:
    dt: float
    frequency: float

    def __call__(self, backend: Backend, samples: Array, *, masks: Masks) -> dict[str, Array]:
        return {"times": loudest_times(backend, samples[:, 0], self.dt, self.frequency)}


def _by_shot(
    place: Callable[..., np.ndarray], data: xr.DataArray, *values: xr.DataArray
) -> xr.DataArray:
    """`place(*values, start)` for the receivers of each shot, lazily if the data are lazy."""
    given = [*(value.variable for value in values), start_times(data)]
    dims = [dim for dim in data.dims if dim == "receiver" or any(dim in v.dims for v in given)]
    given = [value.set_dims({dim: data.sizes[dim] for dim in dims}) for value in given]
    if data.chunks:
        chunks = {dim: -1 if dim == "receiver" else data.chunksizes[dim] for dim in dims}
        given = [value.to_base_variable().chunk(chunks) for value in given]
    found = xr.apply_ufunc(
        place,
        *given,
        input_core_dims=[["receiver"]] * len(given),
        output_core_dims=[["receiver", "place"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {"place": 4}},
    )
    return xr.DataArray(found)
