"""One continuous record from consecutive ones, as a folder of SEG-Y files holds them."""

import math
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError, notice
from gpusix.execution import lazy_array, lazy_range

_BLOCK_VALUES = 2**23


def join_records(data: xr.DataArray) -> xr.DataArray:
    """(shot, receiver, component, time) without `shot`. Pauses that `shot_time` shows are NaN."""
    for name in ("receiver_x", "receiver_y", "line"):
        if name in data.coords and "shot" in data[name].dims:
            data = data.assign_coords({name: _fixed(data[name])})
    if "shot_time" in data.coords and "since" in data["shot_time"].attrs:
        data = data.assign_attrs(start_time=data["shot_time"].attrs["since"])
    dt = model.sample_interval(data)
    order, starts, length, origin = _timing(data, dt)
    samples = data.variable
    if "live" in data.coords and "shot" in data["live"].dims:
        live = data["live"].variable
        samples = samples if live.all() else samples.where(live)
        data = data.assign_coords(live=live.any("shot"))
    if (np.diff(order) < 0).any():
        samples = samples.isel(shot=order)
    samples = samples.isel(time=slice(length)).transpose("receiver", "component", "shot", "time")

    lazy, parts = samples.chunks is not None, []
    for run in np.split(np.arange(starts.size), np.flatnonzero(np.diff(starts) > length) + 1):
        if run[0]:
            pause = int(starts[run[0]] - starts[run[0] - 1] - length)
            parts.append(_missing((*samples.shape[:2], pause), lazy))
        parts.append(samples.data[:, :, run[0] : run[-1] + 1].reshape(*samples.shape[:2], -1))
    total = int(starts[-1] + length)
    times = lazy_range(total, dt, origin, _BLOCK_VALUES) if lazy else origin + dt * np.arange(total)
    joined = xr.DataArray(
        np.concatenate(parts, axis=2),
        data.drop_vars([n for n in data.coords if {"shot", "time"} & set(data[n].dims)]).coords,
        model.ARRAY_DIMS,
        attrs=data.attrs,
    )
    return joined.assign_coords(xr.Coordinates({"time": ("time", times)}, indexes={}))


def _fixed(coordinate: xr.DataArray) -> xr.Variable:
    """A coordinate without `shot`, if it does not change where it is known."""
    values = coordinate.variable.compute()
    first = values.isel(shot=values.notnull().argmax("shot"))
    if not ((values == first) | values.isnull()).all():
        raise InputError(
            f"{coordinate.name} changes from one record to the next, but ambient noise needs a "
            "fixed spread. Read the records of each spread separately."
        )
    return first


def _timing(data: xr.DataArray, dt: float) -> tuple[np.ndarray, np.ndarray, int, float]:
    """The records in order of time, their first samples, the samples used of each, and time 0."""
    count, length = data.sizes["shot"], data.sizes["time"]
    origin = model.first_second(data)
    if "shot_time" not in data.coords:
        notice(f"The {count} records carry no times, and are taken to follow one another.")
        return np.arange(count), np.arange(count) * length, length, origin
    order = np.argsort(data["shot_time"].values, kind="stable")
    times = data["shot_time"].values[order]
    starts = np.rint((times - times[0]) / dt).astype(np.int64)
    steps = np.diff(starts)
    # Recorders often repeat a sample, or a few seconds, at the start of the next record.
    length = min(length, max(int(np.sort(steps)[steps.size // 2]), 1))
    if steps.min() < length:
        first, second = data["shot"].values[order[steps.argmin() :][:2]]
        raise InputError(
            f"Records {first} and {second} start {steps.min() * dt:g} s apart, and overlap. "
            "Leave one of them out."
        )
    return order, starts, length, origin + float(times[0])


def _missing(shape: tuple[int, ...], lazy: bool) -> Any:
    if not lazy:
        return np.full(shape, np.nan, np.float32)
    chunks = (*shape[:2], max(1, _BLOCK_VALUES // math.prod(shape[:2])))
    return lazy_array(_gap, shape, np.float32, chunks, "gap")


def _gap(region: tuple[slice, ...]) -> np.ndarray:
    return np.full([part.stop - part.start for part in region], np.nan, np.float32)
