"""Where the sensors' x points, in formats whose x is inline or radial instead of east."""

from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.model import X_AZIMUTH, has_offsets, source_offsets
from gpusix.core.options import check_angle

INLINE, RADIAL = "inline", "radial"
STATED = "gpusix_axes"
"""The attribute in which a reader passes on what its files say: a rule, or degrees."""

_HORIZONTALS = {"x", "y", "rx", "ry"}
_SAME_DEGREES = 1.0
# Steps this much longer than usual lead from one line to the next.
_JUMP = 3.0
# The share of the way from receiver to receiver that must lead along the line.
_STRAIGHT = 0.7


def check_axes(value: Any) -> str | float:
    """The `x_azimuth` of `read`: degrees, or the name of a rule."""
    if isinstance(value, str) and value in (INLINE, RADIAL):
        return value
    if not isinstance(value, Real):
        raise InputError(f"x_azimuth must be degrees, {INLINE} or {RADIAL}, not {value!r}.")
    return check_angle("x_azimuth", float(value)) % 360


def has_horizontals(data: xr.DataArray) -> bool:
    """Whether the direction of x matters."""
    return bool(_HORIZONTALS & set(np.ravel(data["component"].values).tolist()))


def azimuth_by(data: xr.DataArray, rule: str | float) -> xr.Variable | None:
    """The coordinate `x_azimuth` that `rule` gives, or None if the positions do not tell."""
    if not isinstance(rule, str):
        return xr.Variable((), float(rule), {"units": "degree"})
    if (along := _line(data) if rule == INLINE else _away(data)) is None:
        return None
    degrees = ((90 - np.angle(along.values, deg=True)) % 360).round(6)
    return xr.Variable(along.dims, degrees, {"units": "degree", "axes": rule})


def rule_of(data: xr.DataArray) -> str | None:
    """The rule by which the direction of x follows from the positions, if it does."""
    return data[X_AZIMUTH].attrs.get("axes") if X_AZIMUTH in data.coords else None


def agree(one: xr.Variable, other: xr.Variable | float) -> bool:
    """Whether two sets of azimuths are the same, as far as a sensor can be planted."""
    return bool((abs((one - other + 180) % 360 - 180) <= _SAME_DEGREES).all())


def describe(azimuth: xr.Variable) -> str:
    """What an `azimuth` by a rule means, in a sentence."""
    if azimuth.attrs["axes"] == RADIAL:
        return "x points away from the source. If not, pass --x-azimuth."
    angle = "in each shot" if azimuth.ndim else f"{float(azimuth):.0f} degrees from north"
    return f"x is inline, toward later receivers, {angle}. If it is east, pass --x-azimuth 90."


def _away(data: xr.DataArray) -> xr.Variable | None:
    if not has_offsets(data):
        return None
    east, north = (part.variable.compute() for part in source_offsets(data, "The radial"))
    away = east + 1j * north
    return away.where(abs(away) > 0, 1)


def _line(data: xr.DataArray) -> xr.Variable | None:
    """The direction x + iy in which the receivers follow one another, once or for each shot."""
    if "receiver_x" not in data.coords or "receiver" not in data["receiver_x"].dims:
        return None
    north = data["receiver_y"].variable if "receiver_y" in data.coords else 0.0
    places = (data["receiver_x"].variable + 1j * north).transpose(..., "receiver").compute()
    rows = places.values.reshape(-1, places.shape[-1])
    lines = np.array([_direction(row[np.isfinite(row)]) for row in rows])
    if not (known := lines != 0).any():
        return None
    total = lines.sum() or lines[known][0]
    if np.abs(np.angle(lines[known] / total, deg=True)).max() <= _SAME_DEGREES:
        return xr.Variable((), total)
    return xr.Variable(places.dims[:-1], np.where(known, lines, total).reshape(places.shape[:-1]))


def _direction(places: np.ndarray) -> complex:
    """The sum of the steps along a line or along parallel lines, or zero if there are none."""
    steps = np.diff(places)
    if not (steps := steps[steps != 0]).size:
        return 0j
    steps = steps[np.abs(steps) <= _JUMP * np.median(np.abs(steps))]
    # Doubled angles let a step back vote for the same axis. The way back to the start of the next
    # line does not count, however short.
    axis = np.exp(0.5j * np.angle((steps**2 / np.abs(steps)).sum()))
    forward = (steps / axis).real
    forward *= np.sign(np.sign(forward).sum())
    ahead = steps[forward > 0]
    straight = ahead.size > 0.6 * steps.size and abs(ahead.sum()) > _STRAIGHT * np.abs(ahead).sum()
    return complex(ahead.sum()) if straight else 0j
