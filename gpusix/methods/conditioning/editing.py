"""Trace editing: kill or reverse the traces that a table lists."""

import zlib
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import InputError, notice
from gpusix.core.history import record
from gpusix.core.labels import component_labels
from gpusix.core.model import as_array, labels_of, record_dims
from gpusix.core.tables import Column, Table, read_table, table_name

_PLACES = ("shot", "receiver", "station")
_COLUMNS = [
    Column(name, synonyms, text=True, required=False, blanks=True)
    for name, synonyms in {
        "shot": ("ffid", "field record", "record"),
        "receiver": (),
        "station": (),
        "components": ("component",),
        "kind": (),
    }.items()
]


def edit_traces(
    data: xr.DataArray, *, kill: Table | None = None, reverse: Table | None = None
) -> xr.DataArray:
    """Leave out, or reverse the sign of, the traces in a table such as `check` makes.

    A row names traces by `shot`, `receiver` or `station`, and `components`. A blank cell or a
    missing column means all, but a row that names no shot, receiver or station is passed over.

    Parameters
    ----------
    data
        Samples (..., component, time).
    kill
        A CSV or JSON file, or a DataFrame. Its traces become zeros that are marked dead. Rows
        whose `kind` is "gap" are passed over, since the methods skip a gap and use the rest.
    reverse
        Likewise, for the traces to reverse. If it has a column `kind`, only the rows that say
        "reversed" count. Those traces are not killed for a row of that kind in `kill`.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=12, samples=400)
    >>> data[0, 5, 2, 200] = 1.0
    >>> edited = gpusix.edit_traces(data, kill=gpusix.check(data, traces=True))
    >>> int((~edited["live"]).sum()), float(edited[0, 5, 2, 200])
    (1, 0.0)
    """
    data = as_array(data)
    samples, options = data.variable.astype(np.float32, copy=False), {}
    turned = dead = _listed(data, pd.DataFrame(), "")
    if reverse is not None:
        rows = _read(reverse)
        rows = rows[rows["kind"] == "reversed"] if "kind" in rows else rows
        turned = _listed(data, rows, table_name(reverse))
        samples = samples.where(~turned, -samples)
        options["reversed"] = _describe(turned, "reversed")
    result = data
    if kill is not None:
        rows, name = _read(kill), table_name(kill)
        rows = rows[rows["kind"] != "gap"] if "kind" in rows else rows
        mendable = rows["kind"] == "reversed" if "kind" in rows else np.zeros(len(rows), bool)
        dead = _listed(data, rows[~mendable], name) | (
            _listed(data, rows[mendable], name) & ~turned
        )
        samples = samples.where(~dead, np.float32(0))
        live = ~dead & data["live"].variable.astype(bool) if "live" in data.coords else ~dead
        result = data.assign_coords(live=live)
        options["killed"] = _describe(dead, "left out")
    result = result.copy(deep=False, data=samples.transpose(*data.dims).data)
    return record(result, data, "edit_traces", **options)


def _describe(traces: xr.Variable, what: str) -> dict[str, int]:
    """Say how many they are, and return what tells one list from another when a job resumes."""
    count = int(traces.sum())
    notice(f"{count:,} of {traces.size:,} traces are {what}.")
    return {"traces": count, "checksum": zlib.crc32(np.packbits(traces.values).tobytes())}


def _read(source: Table) -> pd.DataFrame:
    rows = read_table(source, _COLUMNS, empty=True)
    if not set(_PLACES) & set(rows):
        raise InputError(
            f"{table_name(source)} names no traces: it needs a column shot, receiver or station. "
            "gpusix check -o FILE writes such a list, as does check(data, traces=True)."
        )
    return rows


def _listed(data: xr.DataArray, rows: pd.DataFrame, name: str) -> xr.Variable:
    """True for the traces (..., component) that `rows` name."""
    dims = [*record_dims(data), "component"]
    sizes = {dim: data.sizes[dim] for dim in dims}
    listed, labels = np.zeros(tuple(sizes.values()), bool), labels_of(data)
    places = {
        dim: {str(label): index for index, label in enumerate(data[dim].values)}
        for dim in _PLACES[:2]
        if dim in data.dims
    }
    stations = None
    if "station" in data.coords:
        stations = data["station"].variable.astype(str).set_dims(sizes).values[..., 0]
    for line, row in zip(rows.index, rows.to_dict("records"), strict=True):
        if not any(row.get(place) for place in _PLACES):
            continue
        where = f"{name}, line {line}"
        index = dict.fromkeys(dims[:-1], slice(None))
        for dim in (dim for dim in _PLACES[:2] if row.get(dim)):
            known = places.get(dim, {})
            if (at := known.get(row[dim], known.get(row[dim].removesuffix(".0")))) is None:
                raise InputError(f"{where}: the data have no {dim} {row[dim]}.")
            index[dim] = slice(at, at + 1)
        region: Any = (*index.values(), ...)
        chosen = np.isin(labels, component_labels(where, row.get("components"), labels) or labels)
        if station := row.get("station"):
            if stations is None or not (named := stations[region] == station).any():
                there = f" at receiver {row['receiver']}" if row.get("receiver") else ""
                raise InputError(f"{where}: the data have no station {station}{there}.")
            chosen = chosen & named[..., None]
        listed[region] |= chosen
    return xr.Variable(dims, listed)
