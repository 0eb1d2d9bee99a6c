"""The data model: components by label, an even time axis, and geometry in metres."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import InputError

TRANSLATION = ("x", "y", "z")
ROTATION = ("rx", "ry", "rz")
COMPONENTS = TRANSLATION + ROTATION
ARRAY_DIMS = ("receiver", "component", "time")
POSITIONS = ("receiver_x", "receiver_y", "source_x", "source_y")
X_AZIMUTH = "x_azimuth"
RECORDING = ("recording_start", "recording_end")
_STRETCH = 2**16


def as_array(
    data: xr.DataArray | xr.Dataset, dims: Sequence[str] = ("component", "time")
) -> xr.DataArray:
    """The samples of `data`, which has `dims` and may be a store opened with plain xarray."""
    if isinstance(data, xr.Dataset) and "amplitude" in data:
        data = data["amplitude"].assign_attrs({**data.attrs, **data["amplitude"].attrs})
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Expected an xarray.DataArray with dimensions (..., {', '.join(dims)}), not "
            f"{type(data).__name__}. gpusix.read makes one from files or an ObsPy Stream."
        )
    for dim in dims:
        if dim not in data.dims or dim not in data.coords:
            remedy = ""
            if "frequency" in data.dims:
                remedy = " They are a method's result: give the record that it was made from."
            elif dim in data.coords and not data[dim].ndim:
                remedy = f" Select with a list to keep it: data.sel({dim}=[...])."
            raise InputError(
                f"The data need a dimension {dim!r} with a coordinate, but have dimensions "
                f"{data.dims} and coordinates {tuple(data.coords)}.{remedy}"
            )
    if data.dtype.kind not in "fiu":
        raise InputError(f"The samples must be real numbers, not {data.dtype}.")
    if data.size == 0:
        raise InputError(f"The data are empty: their sizes are {dict(data.sizes)}.")
    return data


def labels_of(data: xr.DataArray) -> tuple[str, ...]:
    """The component labels of `data`, in its own order."""
    return tuple(str(label) for label in data["component"].values)


def components_of(data: xr.DataArray) -> tuple[str, ...]:
    """The component labels of `data`, in the order x, y, z, rx, ry, rz."""
    labels = labels_of(data)
    if not set(labels) <= set(COMPONENTS) or len(set(labels)) < len(labels):
        raise InputError(
            f"Components must be distinct labels out of {', '.join(COMPONENTS)}, but are "
            f"{', '.join(labels)}. Relabel them with data.assign_coords(component=[...])."
        )
    return tuple(label for label in COMPONENTS if label in labels)


def has_rotation(data: xr.DataArray) -> bool:
    """Whether `data` has any of rx, ry and rz."""
    return any(label in ROTATION for label in components_of(data))


def select(data: xr.DataArray, components: Sequence[str], purpose: str) -> xr.DataArray:
    """`components` of `data` in that order, with dimensions (..., component, time)."""
    present = components_of(data)
    if missing := [label for label in components if label not in present]:
        raise InputError(
            f"{purpose} needs the components {', '.join(components)}, but the data lack "
            f"{', '.join(missing)} (they have {', '.join(present)}). If the file holds them under "
            "other codes, name them with --components (components= in Python)."
        )
    if list(data["component"].values) != list(components):
        data = data.sel(component=list(components))
    return data.transpose(..., "component", "time")


def arrange_like(result: xr.DataArray, data: xr.DataArray) -> xr.DataArray:
    """`result` with the dimension order, component order, name and attributes of `data`."""
    if "component" in result.indexes and "component" in data.indexes:
        present = labels_of(result)
        order = [label for label in labels_of(data) if label in present]
        if len(order) == len(present) and tuple(order) != present:
            result = result.sel(component=order)
    result = result.transpose(..., *(dim for dim in data.dims if dim in result.dims))
    return result.rename(data.name).assign_attrs(data.attrs)


def record_dims(data: xr.DataArray) -> tuple[Hashable, ...]:
    """The dimensions that tell one receiver's record from another."""
    return tuple(dim for dim in data.dims if dim not in ("component", "time"))


def live_flags(data: xr.DataArray) -> xr.DataArray | None:
    """Which traces are live, over (..., component); None if all are known to be."""
    if "live" not in data.coords:
        return None
    flags = data["live"].variable.astype(bool)
    if flags.chunks is None and flags.values.all():
        return None
    sizes = {dim: size for dim, size in flags.sizes.items() if dim != "component"}
    return xr.DataArray(flags.set_dims({**sizes, "component": data.sizes["component"]}))


def recorded_span(data: xr.DataArray) -> xr.Variable | None:
    """The first and the last sample that each station recorded, along `edge`, if they are known.

    NaN outside them is no gap.
    """
    if not set(RECORDING) <= set(data.coords) or "shot" in data.dims or "time" not in data.coords:
        return None
    if data.sizes.get("time", 0) < 2 or data["time"].dtype.kind != "f":
        return None
    first, second = data["time"].variable[:2].values
    edges = xr.Variable.concat([data[name].variable.compute() for name in RECORDING], "edge")
    return ((edges - first) / (second - first)).round().transpose(..., "edge")


def seconds(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    """The time axis in float seconds; a `datetime64` axis counts from its first sample."""
    return _in_seconds(data["time"].values)


def first_second(data: xr.DataArray | xr.Dataset) -> float:
    """`seconds(data)[0]`, without reading the rest of a lazy axis."""
    return float(_in_seconds(data["time"].variable[:1].values)[0])


def start_time(data: xr.DataArray | xr.Dataset) -> pd.Timestamp | None:
    """The time in UTC from which `seconds` counts, if the data are dated."""
    if "time" in data.dims and data["time"].dtype.kind == "M":
        return pd.to_datetime(data["time"].variable[:1].values[0], utc=True)
    if (stated := data.attrs.get("start_time")) is None:
        return None
    if pd.isna(start := pd.to_datetime(str(stated), utc=True, errors="coerce")):
        raise InputError(f"attrs['start_time'] must be ISO 8601, not {stated!r}.")
    return start


def _in_seconds(time: np.ndarray) -> np.ndarray:
    if time.dtype.kind == "M":
        time = time - time[0]
    if time.dtype.kind == "m":
        return time / np.timedelta64(1, "s")
    if time.dtype.kind not in "fiu":
        raise InputError(f"The time axis must be seconds or datetime64, not {time.dtype}.")
    return time.astype(np.float64, copy=False)


def sample_interval(data: xr.DataArray | xr.Dataset) -> float:
    """The step of the time axis in seconds, after checking that it is even."""
    count = data.sizes["time"]
    if count < 2:
        raise InputError(f"The record has {count} sample(s); at least two are needed.")
    axis, places = data["time"].variable, None
    if count > 3 * _STRETCH and not isinstance(axis, xr.IndexVariable):
        # A lazy axis may have a billion samples, so three stretches stand for it.
        starts = np.array([0, (count - _STRETCH) // 2, count - _STRETCH])
        places = (starts[:, None] + np.arange(_STRETCH)).ravel()
        time = _in_seconds(np.concatenate([axis[s : s + _STRETCH].values for s in starts]))
    else:
        time = _in_seconds(axis.values)
    dt = float(time[-1] - time[0]) / (count - 1)
    steps = np.diff(time) if places is None else np.diff(time) / np.diff(places)
    rounding = 2e-7 * np.abs(time).max() if axis.dtype == np.float32 else 0.0
    # Samples that are not looked at show a gap among them by how far they shift the rest.
    spans = 1 if places is None else np.diff(places)
    if not dt > 0 or not np.all(np.abs(steps - dt) * spans <= 0.01 * dt + rounding):
        usual = np.median(steps)
        worst = int(np.argmax(np.abs(steps - usual) * spans))
        raise InputError(
            f"The time axis must rise evenly, but steps by {steps[worst]:g} s after {time[worst]:g}"
            f" s where its usual step is {usual:g} s. Resample it, or fill gaps with NaN."
        )
    return float(f"{dt:.12g}")


def has_offsets(data: xr.DataArray) -> bool:
    """Whether source and receivers have positions, in x alone or in x and y."""
    return set(POSITIONS) & set(data.coords) in ({"receiver_x", "source_x"}, set(POSITIONS))


def source_offsets(data: xr.DataArray, purpose: str) -> tuple[xr.DataArray, xr.DataArray]:
    """The x and y distances in metres from the source to each receiver. A line needs no y."""
    if "receiver_y" not in data.coords and "source_y" not in data.coords:
        data = data.assign_coords(receiver_y=0.0, source_y=0.0)
    if missing := [name for name in POSITIONS if name not in data.coords]:
        raise InputError(
            f"{purpose} needs source and receiver positions, but the data lack "
            f"{', '.join(missing)}. Give a table with --geometry (geometry= in gpusix.read)."
        )
    receiver_x, receiver_y, source_x, source_y = (
        data[name].reset_coords(drop=True) for name in POSITIONS
    )
    east, north = xr.broadcast(receiver_x - source_x, receiver_y - source_y)
    return east, north


def sensor_turn(data: xr.DataArray) -> xr.Variable:
    """The degrees by which the sensors' axes are turned clockwise from east and north."""
    if X_AZIMUTH not in data.coords:
        return xr.Variable((), 0.0)
    return data[X_AZIMUTH].variable.compute().astype(np.float64) - 90


def to_sensor_axes(data: xr.DataArray) -> xr.Variable:
    """The factor that takes a direction east + i north to x + iy along the sensors' axes."""
    turn = sensor_turn(data)
    return xr.Variable(turn.dims, np.exp(1j * np.radians(turn.values)))
