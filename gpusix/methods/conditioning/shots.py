"""Cut a continuous record into shot gathers."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import InputError, notice
from gpusix.core.history import record
from gpusix.core.model import as_array, first_second, sample_interval, start_time
from gpusix.core.options import check_positive
from gpusix.core.tables import METRES, Column, Table, read_table, table_name
from gpusix.core.text import is_number

_TIME_NAMES = (
    "shot_time",
    "t",
    "start",
    "start_time",
    "origin_time",
    "utc",
    "time_utc",
    "timestamp",
)
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3}
_SOURCE = [
    Column("source_x", ("shot_x", "sx", "x", "easting", "east"), METRES, required=False),
    Column("source_y", ("shot_y", "sy", "y", "northing", "north"), METRES, required=False),
]
# These describe the traces of a file, which the shots no longer are.
_TRACE_COORDS = ("trace_header", "trace_index")


def cut_shots(
    data: xr.DataArray,
    *,
    length: float | None = None,
    times: Sequence[Any] | np.ndarray | Table | None = None,
) -> xr.DataArray:
    """Cut a continuous record into shots. Give `length`, `times` or both.

    Parameters
    ----------
    data
        A continuous record (..., component, time).
    length
        Of each shot, in seconds. Alone, it cuts the record into shots end to end. By default it
        is the shortest time from one shot to the next, or to the end of the record.
    times
        When the shots were fired: seconds on the record's time axis, or dates in ISO 8601 (UTC
        unless they say otherwise). Or a table with the column `time` and, optionally, `source_x`
        and `source_y` in metres. Each shot starts at the nearest sample.

    Returns
    -------
    xarray.DataArray
        (shot, ..., component, time), with `time` from zero. `shot` counts from one, and
        `shot_time` is the place of each in the record, in seconds.

    Examples
    --------
    >>> import gpusix, numpy as np, xarray as xr
    >>> coords = {"component": ["z"], "time": np.arange(300) * 0.01}
    >>> gpusix.cut_shots(xr.DataArray(np.ones((1, 300)), coords), length=1.0).shape
    (3, 1, 100)
    """
    data = _continuous(as_array(data))
    dt, total = sample_interval(data), data.sizes["time"]
    if length is None and times is None:
        raise InputError("Say where the shots are, with --shot-length, --shot-times or both.")
    count = None if length is None else round(check_positive("The shot length", length) / dt)
    zero = first_second(data)
    sources: dict[str, Any] = {}
    if times is None:
        starts = np.arange(0, max(total - (count or 0), 0) + 1, max(count or 0, 2))
    else:
        moments, sources = _shot_times(times, data)
        starts = np.rint((moments - zero) / dt).astype(np.int64)
    if count is None:
        count = int(np.diff(np.sort(starts), append=max(total, starts.max() + 2)).min())
    _check_fit(starts, count, total, dt, zero)
    if times is None and total % count:
        notice(f"The last {total % count} samples make no whole shot, and are left out.")

    before = (slice(None),) * data.dims.index("time")
    samples = np.stack([data.data[(*before, slice(start, start + count))] for start in starts])
    timed = [name for name, coord in data.coords.items() if "time" in coord.dims]
    attrs = {key: value for key, value in data.attrs.items() if key != "start_time"}
    shots = xr.DataArray(
        samples, data.drop_vars(timed).coords, ("shot", *data.dims), data.name, attrs
    )
    shots = shots.assign_coords(
        shot=np.arange(1, starts.size + 1),
        time=("time", np.arange(count) * dt, {"units": "s"}),
        shot_time=("shot", zero + starts * dt, {"units": "s"}),
        **sources,
    )
    if shots.chunks is not None:
        shots = shots.copy(deep=False, data=shots.variable.chunk({"time": -1}).data)
    source = data.copy(deep=False)
    options = {"length": count * dt, "times": None if times is None else zero + starts * dt}
    options["record_start_time"] = source.attrs.pop("start_time", None)
    return record(shots, source, "cut_shots", **options)


def _continuous(data: xr.DataArray) -> xr.DataArray:
    if data.sizes.get("shot", 1) > 1:
        raise InputError(f"The data are {data.sizes['shot']} shots already, not one long record.")
    data = data.isel(shot=0, missing_dims="ignore")
    return data.drop_vars(["shot", *_TRACE_COORDS], errors="ignore")


def _check_fit(starts: np.ndarray, count: int, total: int, dt: float, zero: float) -> None:
    if count < 2:
        raise InputError(
            f"A shot needs two samples or more, {dt:g} s apart. Raise the shot length, or remove "
            "shot times that repeat."
        )
    for number, start in enumerate(starts, 1):
        if not 0 <= start <= total - count:
            raise InputError(
                f"Shot {number} runs from {zero + start * dt:g} to {zero + (start + count) * dt:g} "
                f"s, but the record from {zero:g} to {zero + total * dt:g} s. Mend its time, or "
                "shorten the shots."
            )


def _shot_times(times: Any, data: xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    """The times in seconds on the axis of `data`, and the source coordinates that go with them."""
    sources: dict[str, Any] = {}
    places: list[str] = []
    if isinstance(times, str | PathLike | pd.DataFrame):
        table, name = _read_times(times), table_name(times)
        axes = [column.name for column in _SOURCE if column.name in table]
        if len(axes) == 1:
            raise InputError(f"{name} has {axes[0]}, but not the other coordinate.")
        sources = {axis: ("shot", table[axis].to_numpy(), {"units": "m"}) for axis in axes}
        places = [f"{name}, line {line}" for line in table.index]
        times = table["time"].to_numpy()
    values = np.atleast_1d(times)
    if values.ndim != 1 or not values.size:
        raise InputError("The shot times must be a list of one time or more.")
    if values.dtype.kind not in "fiu":
        places = places or [f"Shot {number + 1}" for number in range(values.size)]
        values = np.array([_since_start(data, *pair) for pair in zip(values, places, strict=True)])
    if not (np.abs(values) < 1e12).all():
        raise InputError("The shot times must be finite numbers of seconds.")
    return values, sources


def _read_times(source: Table) -> pd.DataFrame:
    """A table whose times are numbers or, if none is, dates."""
    order = ("time", "source_x", "source_y")
    text = Column("time", _TIME_NAMES, {**_SECONDS, "utc": 1.0}, text=True)
    table = read_table(source, [text, *_SOURCE], headerless=order)
    if not any(map(is_number, table["time"])):
        return table
    return read_table(source, [Column("time", _TIME_NAMES, _SECONDS), *_SOURCE], headerless=order)


def _since_start(data: xr.DataArray, date: Any, place: str) -> float:
    moment = pd.to_datetime(
        str(date).replace(",", "."), format="ISO8601", utc=True, errors="coerce"
    )
    if pd.isna(moment):
        raise InputError(
            f"{place}: {str(date)!r} is not a date such as 2024-05-17T09:30:00.250. Give all shot "
            "times so, or all as numbers of seconds."
        )
    if (start := start_time(data)) is None:
        raise InputError(f"{place}: the record has no date, so give the shot times in seconds.")
    return (moment - start).total_seconds()
