"""Plan a SEG-Y or SU export: check that the format can hold the data, and place every trace."""

import dataclasses
import errno
import shutil
from pathlib import Path

import numpy as np
import xarray as xr

from gpusix.core.attributes import TextList
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.history import history
from gpusix.core.model import (
    X_AZIMUTH,
    components_of,
    first_second,
    labels_of,
    record_dims,
    sample_interval,
)
from gpusix.execution import Destination
from gpusix.io import axes, frames
from gpusix.io.gathers.survey import DIMS
from gpusix.io.gathers.table import CODES, SEISMIC
from gpusix.io.segy import cards, dates, fields, headers, positions
from gpusix.io.segy.labels import ShotField, is_relabelled, shot_labels
from gpusix.io.segy.origin import Origin
from gpusix.io.segy.reel import auxiliary_dtype
from gpusix.io.segy.samples import IEEE, WRITABLE
from gpusix.io.segy.sinks import AuxiliarySink, GatherSink, Target
from gpusix.steps.tally import Tally

_POSITIONS = ("source_x", "source_y", "receiver_x", "receiver_y")


def write_traces(
    data: xr.DataArray, path: Path, frame: str | None, *, su: bool
) -> list[Destination]:
    """Create the file with its file headers, and return the destinations of its traces."""
    data = _as_gathers(data)
    origin = Origin.from_attrs(data.attrs) if "trace_header" in data.coords else None
    length = data.sizes["time"]
    dt = origin.dt if origin and origin.dt and length == 1 else sample_interval(data)
    time = headers.TimeAxis.checked(length, dt, origin, su)
    live = _spread(data, "live", DIMS, True).astype(bool)
    metres = np.stack([_spread(data, name, DIMS[:2], np.nan) for name in _POSITIONS], axis=-1)
    delays = first_second(data) + _spread(data, "time_shift", DIMS[:2], 0.0)
    auxiliary = _auxiliary_index(data, origin, time)
    pair = origin is not None and origin.unpaired and data.sizes["component"] > 1
    places, auxiliary_places, added = _places(data, live, metres, auxiliary, pair)
    numbers, shot_field = shot_labels(data, origin, places >= 0)
    frame = frame or _standard_frame(data, added)
    file_header, trailer = _file_headers(data, origin, time, frame, su)
    kept = file_header is not None and origin is not None and not origin.su
    target = Target(
        path.absolute(),
        origin.order if origin else ">",
        IEEE if su else WRITABLE.get(data.attrs.get("sample_format", "ieee"), IEEE),
        len(file_header.content) if file_header else 0,
        data["trace_header"].dtype.itemsize if kept else fields.TRACE_HEADER_BYTES,
        time,
    )
    basis = origin.basis if origin else positions.Basis()
    basis = basis if kept else dataclasses.replace(basis, unit=1.0)
    sink = _sink(data, target, frame, added, pair, shot_field, basis, metres, delays)
    total = int(max(places.max(), auxiliary_places.max(initial=-1))) + 1
    if file_header is not None:
        _state_counts(file_header, total, places, added or pair or not kept)
    _create(target, bytes(file_header.content) if file_header else b"", total, trailer)
    arrays = [
        data.variable,
        xr.Variable(DIMS, places),
        xr.Variable(DIMS, live),
        xr.Variable(("shot", "field"), np.c_[numbers, dates.date_fields(data)]),
        xr.Variable((*DIMS[:2], "position"), metres),
        xr.Variable(DIMS[:2], delays),
    ]
    if "trace_header" in data.coords:
        arrays.append(data["trace_header"].variable.set_dims(_sizes(data, DIMS)))
    whole = ("component", "time", "position", "field")
    destinations = [Destination(sink, arrays, whole, watcher=Tally.of_copy(data.variable))]
    if auxiliary.size:
        arrays = [
            data["auxiliary_traces"].variable.set_dims(_sizes(data, ("shot",))),
            xr.Variable(("shot", "auxiliary"), auxiliary_places),
            xr.Variable("shot", numbers),
            arrays[-1],
        ]
        sink_of_rest = AuxiliarySink(target, data["trace_header"].dtype.itemsize, shot_field)
        destinations.append(Destination(sink_of_rest, arrays, whole=("auxiliary",)))
    return destinations


def _as_gathers(data: xr.DataArray) -> xr.DataArray:
    """`data` with the dimensions (shot, receiver, component, time), and only usable headers."""
    components_of(data)
    others = [dim for dim in record_dims(data) if dim not in DIMS]
    data = data.squeeze([dim for dim in others if data.sizes[dim] == 1], drop=True)
    others = [dim for dim in others if dim in data.dims]
    free = [dim for dim in DIMS[:2] if dim not in data.dims]
    if len(others) > len(free):
        raise InputError(
            f"SEG-Y and SU hold shots of receivers, but the data have the dimensions {data.dims}. "
            f"Select one {others[0]}, or write .zarr."
        )
    names = dict(zip(reversed(others), reversed(free), strict=False))
    data = data.drop_vars(names.values(), errors="ignore").rename(names)
    data = data.expand_dims([dim for dim in DIMS[:2] if dim not in data.dims])
    carried = [data.coords.get(name) for name in ("trace_header", "trace_index")]
    usable = [
        c is not None and c.dtype.kind in k for c, k in zip(carried, ("S", "if"), strict=True)
    ]
    if not all(usable):
        if any(coord is not None for coord in carried):
            warn(
                "The coordinate trace_header or trace_index is lost or altered, so new headers are "
                "written. To keep those of a store, open it with gpusix.read."
            )
        data = data.drop_vars(["trace_header", "trace_index"], errors="ignore")
    elif data["trace_header"].dtype.itemsize % fields.TRACE_HEADER_BYTES:
        data = data.assign_coords(
            trace_header=_padded(data["trace_header"].variable, fields.TRACE_HEADER_BYTES)
        )
    return data.transpose(*DIMS, "time")


def _padded(records: xr.Variable, size: int) -> xr.Variable:
    """`records` at a multiple of `size` bytes: NumPy drops the trailing zeros of a lone one."""
    return records.astype(f"S{max(1, -(-records.dtype.itemsize // size)) * size}")


def _sizes(data: xr.DataArray, dims: tuple[str, ...]) -> dict[str, int]:
    return {dim: data.sizes[dim] for dim in dims}


def _spread(data: xr.DataArray, name: str, dims: tuple[str, ...], default: float) -> np.ndarray:
    """A coordinate's values over `dims`, or `default` everywhere."""
    if name not in data.coords:
        return np.full(tuple(_sizes(data, dims).values()), default)
    values = data[name].variable
    values = values.isel({dim: 0 for dim in values.dims if dim not in dims})
    return values.compute().set_dims(_sizes(data, dims)).values


def _standard_frame(data: xr.DataArray, added: bool) -> str | None:
    """The frame to write with standard codes, or None if the input's codes and signs still hold."""
    relabelled = is_relabelled(data)
    if added or relabelled or "source_reversed" not in data.attrs:
        single = components_of(data) == ("z",) and data.attrs.get("source_frame") != "seg"
        if relabelled and not added:
            notice(
                "The components have new labels, so the output gets standard codes and polarity. "
                "Read it without --components, --frame, --flip and --swap."
            )
        return "enu" if single else "seg"
    mends = [f"--{name}" for name in ("flip", "swap") if any(s.get(name) for s in history(data))]
    if mends:
        notice(
            f"The output has the input's signs and codes, so read it with {' and '.join(mends)} "
            "too. To mend the file itself, use gpusix export --output-frame seg (frame= in write)."
        )
    return None


def _auxiliary_index(
    data: xr.DataArray, origin: Origin | None, time: headers.TimeAxis
) -> np.ndarray:
    """Where the input had each shot's auxiliary traces (shot, n); -1 is padding."""
    none = np.empty((data.sizes["shot"], 0), np.int64)
    if "auxiliary_traces" not in data.coords:
        return none
    packed = data["auxiliary_traces"].variable.set_dims(_sizes(data, ("shot",)))
    if origin is None or origin.length != time.length or packed.dtype.kind != "S":
        warn("The auxiliary traces no longer fit the data, and are left out.")
        return none
    dtype = auxiliary_dtype(data["trace_header"].dtype.itemsize, time.length)
    packed = _padded(packed, dtype.itemsize)
    whole = packed.dtype
    return xr.apply_ufunc(
        lambda part: np.array(part, whole)[:, None].view(dtype)["place"] - 1,
        packed,
        output_core_dims=[["auxiliary"]],
        dask="parallelized",
        output_dtypes=[np.int64],
        dask_gufunc_kwargs={"output_sizes": {"auxiliary": packed.dtype.itemsize // dtype.itemsize}},
    ).values


def _places(
    data: xr.DataArray, live: np.ndarray, metres: np.ndarray, auxiliary: np.ndarray, pair: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The output number of each cell and auxiliary trace, or -1, and whether any trace is new.

    With `pair`, each receiver's traces come together, because nothing else would pair them.
    """
    if "trace_index" not in data.coords:
        padding = ~live.any(axis=-1) & np.isnan(metres[..., 2]) & ~np.isnan(metres[..., 2]).all()
        written = np.broadcast_to(~padding[..., None], live.shape)
        return np.where(written, np.cumsum(written).reshape(live.shape) - 1, -1), auxiliary, True
    index = np.nan_to_num(_spread(data, "trace_index", DIMS, -1), nan=-1).astype(np.int64)
    if not (index >= 0).any():
        raise InputError("The data are all padding: none of their cells was a trace in the input.")
    new = (index < 0) & live & (index >= 0).any(axis=-1, keepdims=True)
    if new.any():
        # A receiver with new components goes where its first trace was, all components together.
        first = np.where(index < 0, index.max(), index).min(axis=-1, keepdims=True)
        index = np.where(new | (index >= 0), first, -1)
    elif pair:
        first = np.where(index < 0, index.max(), index).min(axis=-1, keepdims=True)
        turn, size = index.argsort(axis=-1).argsort(axis=-1), index.shape[-1]
        index, auxiliary = np.where(index >= 0, first * size + turn, -1), auxiliary * size
    keys = np.concatenate([index.reshape(len(index), -1), auxiliary], axis=1)
    cells = np.flatnonzero(keys >= 0)
    order = np.argsort(keys.ravel()[cells], kind="stable")
    shot = cells[order] // keys.shape[1]
    if np.any((np.diff(keys.ravel()[cells[order]]) == 0) & (np.diff(shot) != 0)):
        # Shots from separate readings were joined, and each reading counted from zero.
        order = order[np.argsort(shot, kind="stable")]
    places = np.full(keys.shape, -1, np.int64)
    places.ravel()[cells[order]] = np.arange(cells.size)
    return places[:, : index[0].size].reshape(index.shape), places[:, index[0].size :], new.any()


def _file_headers(
    data: xr.DataArray, origin: Origin | None, time: headers.TimeAxis, frame: str | None, su: bool
) -> tuple[fields.FileHeader | None, bytes]:
    steps = cards.processing(data)
    copy = origin is not None and origin.su == su and frame is None and not steps
    facts = [] if copy else _azimuth_facts(data, frame, su)
    if su:
        return None, b""
    if origin is None or origin.su:
        header, trailer = headers.new_file_header(data, origin.order if origin else ">", frame), b""
    else:
        header = fields.FileHeader(bytearray(origin.file_header), origin.order)
        trailer = origin.trailer
    if time.differs or origin is None or origin.su:
        headers.state_sampling(header, time)
    stated = data.attrs.get("sample_format", "ieee")
    if stated not in WRITABLE:
        notice(f"The input's {stated} samples are written as IEEE floats.")
    marked, header["format"] = header["format"], WRITABLE.get(stated, IEEE)
    if not copy:
        cards.forget_azimuth(header.content)
        if facts or steps:
            cards.annotate(header.content, facts, steps)
    elif origin and marked != origin.format == header["format"] and not time.differs:
        notice(
            f"The copy keeps the input's header, which does not mark its samples as {stated}. To "
            f"mend that, export with --sample-format {stated}."
        )
        header["format"] = marked
    return header, trailer


def _azimuth_facts(data: xr.DataArray, frame: str | None, su: bool) -> list[str]:
    """A card with the direction of x, if whoever reads the file would take another."""
    inline = (frame or data.attrs.get("source_frame")) == "seg"
    if X_AZIMUTH in data.coords:
        azimuth = data[X_AZIMUTH].variable.compute()
    elif data.attrs.get("source_frame") == "seg":
        return []
    else:
        azimuth = xr.Variable((), 90.0)
    rule = axes.RADIAL if frame is None and axes.rule_of(data) == axes.RADIAL else axes.INLINE
    as_written = data
    if rule == axes.INLINE and "trace_index" in data.coords and "receiver" in data.indexes:
        as_written = data.sortby("receiver")
    taken = axes.azimuth_by(as_written, rule if inline else 90.0)
    if not axes.has_horizontals(data) or (taken is not None and axes.agree(azimuth, taken)):
        return []
    first = float(azimuth.values.flat[0])
    if (steady := axes.agree(azimuth, first)) and not su:
        return [cards.azimuth_card(first % 360)]
    remedy = f"{first:g}" if steady else axes.rule_of(data)
    (notice if taken is None else warn)(
        "The output cannot say where the sensors' x points, and it will be taken as inline."
        + (f" Read it with --x-azimuth {remedy}." if remedy else "")
    )
    return []


def with_sample_format(data: xr.DataArray, name: str) -> xr.DataArray:
    """`data`, to be written as the samples `name` and marked so, whatever the input said."""
    if (origin := Origin.from_attrs(data.attrs)) and not origin.su:
        header = fields.FileHeader(bytearray(origin.file_header), origin.order)
        header["format"] = origin.format
        mended = dataclasses.replace(origin, file_header=bytes(header.content))
        data = data.assign_attrs(mended.to_attrs())
    return data.assign_attrs(sample_format=name)


def _sink(
    data: xr.DataArray,
    target: Target,
    frame: str | None,
    added: bool,
    pair: bool,
    shot_field: ShotField | None,
    basis: positions.Basis,
    metres: np.ndarray,
    delays: np.ndarray,
) -> GatherSink:
    labels = labels_of(data)
    codes = None
    if frame is not None:
        plain = labels == ("z",) and frame == "enu"
        codes = np.array([SEISMIC if plain else CODES[label] for label in labels])
    elif {"live", "trace_code"} <= set(data.coords):
        codes = np.nan_to_num(_spread(data, "trace_code", ("component",), SEISMIC), nan=SEISMIC)
    scalar = positions.choose_scalar(metres / basis.unit)
    if scalar is None:
        _check_largest_position(data, metres, basis)
    unit = {name: code for code, name in fields.UNITS.items()}.get(str(data.attrs.get("units")), 0)
    return GatherSink(
        target,
        np.isin(
            labels,
            list(frames.REVERSED[frame] if frame else TextList.of(data.attrs["source_reversed"])),
        ),
        codes,
        frame is not None,
        added,
        pair,
        shot_field,
        np.array([unit if len(label) == 1 else 0 for label in labels]),
        basis,
        scalar,
        headers.delay_scalar(delays, su=target.start == 0),
    )


def _check_largest_position(data: xr.DataArray, metres: np.ndarray, basis: positions.Basis) -> None:
    """Refuse positions that fit no scalar, unless the input's headers hold them with their own."""
    if "trace_header" not in data.coords:
        raise positions.too_large(metres)
    shot, receiver, _ = np.unravel_index(np.nanargmax(np.abs(metres)), metres.shape)
    kept = data["trace_header"].variable.set_dims(_sizes(data, DIMS))
    rows = np.array(kept[shot, receiver].values, kept.dtype).view(np.uint8)
    positions.update(rows.reshape(-1, kept.dtype.itemsize), metres[shot, [receiver]], basis, None)


def _state_counts(header: fields.FileHeader, total: int, places: np.ndarray, new: bool) -> None:
    if header.revision == 2 and header["count"]:
        header["count"] = total
    if new:
        per_shot = int((places >= 0).sum(axis=(1, 2)).max())
        header["traces"] = per_shot if per_shot < 2**15 else 0


def _create(target: Target, file_header: bytes, total: int, trailer: bytes) -> None:
    end = target.start + total * target.stride
    free = shutil.disk_usage(target.path.parent).free
    if end > free:
        raise OSError(
            errno.ENOSPC,
            f"The output needs {end / 1e6:.0f} MB, but its disk has {free / 1e6:.0f} MB free",
            str(target.path.parent),
        )
    with target.path.open("wb") as file:
        file.write(file_header)
        file.truncate(end)
        file.seek(end)
        file.write(trailer)
