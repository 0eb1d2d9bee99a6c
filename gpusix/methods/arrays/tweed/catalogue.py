"""The events of a scan as a table, and the way back from any selection to the panels it means."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.model import start_time
from gpusix.core.tables import Column, read_table, table_name
from gpusix.execution import compute
from gpusix.methods.arrays.tweed.record import Panels

_SECONDS = {"s": 1.0}
_COLUMNS = [
    Column("start", units=_SECONDS),
    Column("end", units=_SECONDS, required=False),
    Column("body_wave", text=True, required=False),
]
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def catalogue(result: xr.Dataset) -> pd.DataFrame:
    """One row for each event of a `tweed` result, with its panel's `end` and its time in UTC."""
    table = compute(result).to_dataframe().reset_index()
    table = table[table["body_wave"]].drop(columns=["merged", "passed_step_one"])
    table.insert(2, "end", table["start"] + result.attrs["panel_length"])
    if (origin := start_time(result)) is not None:
        times = origin + pd.to_timedelta(table["event_time"].round(3), unit="s")
        table.insert(3, "utc", times.dt.strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-3] + "Z")
    return table.round(dict.fromkeys(("start", "end", "event_time"), 6))


def chosen_panels(choice: Any, data: xr.DataArray, grid: Panels) -> tuple[np.ndarray, int]:
    """The first samples in `data` of the panels that `choice` names, and their length in samples.

    A result or a table says when its panels start. A mask or numbers count the panels of `grid`.
    """
    if isinstance(choice, xr.Dataset):
        starts, seconds = _from_result(choice, data)
    elif isinstance(choice, pd.DataFrame | str | PathLike):
        starts, seconds = _from_table(choice)
    else:
        starts, seconds = grid.starts[_numbers(choice, grid.count)], None
    if not starts.size:
        raise InputError(
            "No panel is accepted, so there is nothing to stack. Scan with another band or a lower "
            "min_velocity, or stack every panel with panels='all' (--panels all)."
        )
    length = grid.length if seconds is None else round(seconds / grid.dt)
    firsts = np.unique(np.rint((starts - grid.origin) / grid.dt).astype(np.int64))
    if length < 2 or firsts[0] < 0 or firsts[-1] + length > data.sizes["time"]:
        raise InputError(
            f"The panels run from {starts.min():g} to {starts.max() + length * grid.dt:g} s, but "
            f"the record from {grid.origin:g} to {grid.origin + data.sizes['time'] * grid.dt:g} s. "
            "Give the record that was scanned."
        )
    return firsts, length


def _from_result(result: xr.Dataset, data: xr.DataArray) -> tuple[np.ndarray, float | None]:
    if not {"start", "body_wave"} <= set(result.variables):
        raise InputError("panels must be a result of tweed, but lacks `start` or `body_wave`.")
    loaded = compute(result[["start", "body_wave"]].reset_coords())
    starts = np.atleast_1d(loaded["start"])[np.atleast_1d(loaded["body_wave"] == 1)]
    scanned, recorded = start_time(result), start_time(data)
    if scanned is not None and recorded is not None:
        starts = starts + (scanned - recorded).total_seconds()
    return starts, result.attrs.get("panel_length")


def _from_table(source: Any) -> tuple[np.ndarray, float | None]:
    table = read_table(source, _COLUMNS)
    if "body_wave" in table:
        accepted = table["body_wave"].str.lower().map(_TRUTH)
        if accepted.isna().any():
            row = accepted.isna().idxmax()
            raise InputError(
                f"{table_name(source)}, row {row}: body_wave must be True or False, not "
                f"{table['body_wave'][row]!r}."
            )
        table = table[accepted.astype(bool)]
    if "end" not in table or table.empty:
        return table["start"].to_numpy(), None
    lengths = table["end"] - table["start"]
    if (odd := ((lengths - lengths.median()).abs() > 1e-3) | (lengths <= 0)).any():
        raise InputError(
            f"{table_name(source)}, row {odd.idxmax()}: this panel lasts {lengths[odd.idxmax()]:g} "
            "s from start to end, but all must be equally long. Correct it, or drop `end`."
        )
    return table["start"].to_numpy(), float(lengths.median())


def _numbers(choice: Any, count: int) -> np.ndarray:
    """The panel numbers in a mask or a list."""
    values = np.atleast_1d(compute(choice) if isinstance(choice, xr.DataArray) else choice)
    if values.ndim == 1 and values.dtype == bool:
        if values.size != count:
            raise InputError(
                f"panels has {values.size} flags, but the record has {count} panels. Pass the "
                "whole result of tweed, or the panel_length and overlap that it was given."
            )
        return np.flatnonzero(values)
    if values.ndim != 1 or (values.size and values.dtype.kind not in "iu"):
        raise InputError(
            "panels must be a result of tweed, a table with `start`, a flag for each panel, "
            f"panel numbers or 'all', not {values.dtype} values of shape {values.shape}."
        )
    if values.size and not 0 <= values.min() <= values.max() < count:
        raise InputError(f"Panel numbers must be from 0 to {count - 1}, but are {values}.")
    return values.astype(int)
