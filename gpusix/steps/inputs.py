"""Components, directions and windows, as every three-component method takes them."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError
from gpusix.core.model import (
    TRANSLATION,
    components_of,
    has_offsets,
    select,
    sensor_turn,
    source_offsets,
    to_sensor_axes,
)
from gpusix.core.options import Range
from gpusix.transforms.analytic import AnalyticFilter

_LEAST_HALF = 3


def translation_of(data: xr.DataArray, purpose: str, *, vertical: bool = True) -> xr.DataArray:
    """The two or three translational components, in order, one of them z if `vertical`."""
    present = components_of(data)
    labels = [label for label in present if label in TRANSLATION]
    if len(labels) < 2 or (vertical and "z" not in labels):
        needed = "z and at least one of x and y" if vertical else "at least two of x, y and z"
        raise InputError(
            f"{purpose} needs {needed}, but the data have only {', '.join(present)}. If the file "
            "holds them under other codes, name them with --components (components= in Python)."
        )
    return select(data, labels, purpose)


def in_space(backend: Backend, values: Array, labels: Sequence[str]) -> Array:
    """`values` (batch, C, ...) with zeros for whichever of x, y and z is missing, if one is."""
    if len(labels) >= 3:
        return values
    zeros = backend.xp.zeros_like(values[:, 0])
    parts = [values[:, labels.index(axis)] if axis in labels else zeros for axis in TRANSLATION]
    return backend.xp.stack(parts, axis=1)


def heading_of(data: xr.DataArray, back_azimuth: float | xr.DataArray | None) -> xr.DataArray:
    """The unit vector of travel along the sensors' x and y, as `heading`. Zero where unknown.

    It comes from `back_azimuth`, a number or an array over the records, or else from the geometry.
    """
    east: Any
    north: Any
    if back_azimuth is not None:
        angle = np.radians(_check_back_azimuth(back_azimuth, data))
        east, north = -np.sin(angle), -np.cos(angle)
    elif has_offsets(data):
        east, north = (part.variable for part in source_offsets(data, "The radial direction"))
    else:
        east = north = xr.Variable((), 0.0)
    travel = (east + 1j * north) * to_sensor_axes(data)
    distance = abs(travel)
    parts = [(part / distance.where(distance > 0)).fillna(0) for part in (travel.real, travel.imag)]
    return xr.DataArray(xr.Variable.concat(parts, "heading").astype(np.float32).compute())


def turn_of(data: xr.DataArray) -> dict[str, xr.DataArray]:
    """The extra `turn` that `from_north` needs, unless the sensors' x is east."""
    turn = sensor_turn(data)
    return {"turn": xr.DataArray(turn.astype(np.float32))} if turn.values.any() else {}


def from_north(found: dict[str, Array], turn: Array | None) -> dict[str, Array]:
    """`found`, with its azimuths (batch, ...) counted from north instead of the sensors' y."""
    for name, circle in (("azimuth", 180), ("back_azimuth", 360)):
        if turn is not None and name in found:
            found[name] = (found[name] + turn.reshape(-1, *[1] * (found[name].ndim - 1))) % circle
    return found


def _check_back_azimuth(value: float | xr.DataArray, data: xr.DataArray) -> xr.Variable:
    if isinstance(value, xr.DataArray):
        records = {dim: n for dim, n in data.sizes.items() if dim not in ("component", "time")}
        if value.dtype.kind in "fiu" and value.sizes.items() <= records.items():
            shared = {dim: data.indexes[dim] for dim in value.indexes if dim in data.indexes}
            return value.reindex(shared).variable.astype(np.float64)
    elif isinstance(value, Real) and math.isfinite(value):
        return xr.Variable((), float(value))
    raise InputError(
        "back_azimuth must be a number of degrees, or a DataArray of them over the dimensions that "
        f"tell the records apart, not {getattr(value, 'sizes', value)!r}."
    )


def half_window(window: float, dt: float, samples: int) -> int:
    """The samples on either side of the centre of a window of `window` seconds."""
    half = math.floor(window / dt / 2 + 1e-6)
    if half < 1:
        raise InputError(
            f"A window of {window:g} s holds fewer than three samples, which are {dt:g} s apart. "
            f"Give it in seconds, at least {2 * dt:g}."
        )
    if 2 * half >= samples:
        raise InputError(
            f"The window of {window:g} s is longer than the record of {(samples - 1) * dt:g} s. "
            "Give a shorter one, in seconds."
        )
    return half


def band_filter(band: Range, dt: float, samples: int) -> AnalyticFilter:
    """The filter for `band`, which need not resolve what a record of `samples` cannot hold."""
    duration = samples * dt
    if (band[1] - band[0]) * duration < 1:
        raise InputError(
            f"The band of {band[0]:g} to {band[1]:g} Hz is narrower than a record of "
            f"{duration:g} s can resolve. Make it at least {1 / duration:.3g} Hz wide."
        )
    return AnalyticFilter.for_band((max(band[0], 0.5 / duration), band[1]), dt)


def default_window(period: float, periods: float, dt: float) -> float:
    """`periods` periods in seconds, rounded down to an odd number of samples, at least seven."""
    return (2 * max(math.floor((periods * period / dt - 1) / 2), _LEAST_HALF) + 1) * dt
