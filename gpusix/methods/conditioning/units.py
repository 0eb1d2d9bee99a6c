"""Mend the units of some components: scale, differentiate or integrate them."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError
from gpusix.core.history import record
from gpusix.core.labels import Labels, component_labels
from gpusix.core.model import TRANSLATION, as_array, components_of, sample_interval
from gpusix.core.options import check_positive
from gpusix.execution import Piece, Split
from gpusix.steps.chain import SAMPLES
from gpusix.steps.step import Step, public_method
from gpusix.transforms.calculus import DERIVATIVE_REACH, derivative, integral, integral_reach

_LONGEST_DEFAULT_REACH = 2**17
_DERIVATIVES = {"m": "m/s", "m/s": "m/s^2"}
_INTEGRALS = {rate: unit for unit, rate in _DERIVATIVES.items()}


def scale(
    data: xr.DataArray,
    *,
    factor: float = 1.0,
    components: Labels | None = None,
    receivers: Sequence[int] | None = None,
) -> xr.DataArray:
    """Multiply components by a number, to bring them to SI units or reverse their sign.

    Parameters
    ----------
    data
        Samples (..., component, time).
    factor
        For example 1e-9 for nrad/s, or 0.0174533 for degrees.
    components
        Labels, as a list or as in "rx,ry,rz". All by default.
    receivers
        Places along `receiver`, counted from zero. All by default.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=4, samples=200)
    >>> mended = gpusix.scale(data, factor=1e-9, components="rx,ry,rz")
    >>> bool((mended.sel(component="z") == data.sel(component="z")).all())
    True
    """
    data = as_array(data)
    labels = _labels(data, components)
    if not isinstance(factor, numbers.Real) or not 1e-37 < abs(factor) < 1e37:
        raise InputError(
            f"The factor must be a number of either sign, from 1e-37 to 1e37, not {factor!r}."
        )
    chosen = data["component"].isin(labels).variable.to_base_variable()
    if receivers is not None:
        count = data.sizes.get("receiver", 0)
        receivers = np.ravel(receivers).tolist()
        if not all(place in range(count) for place in receivers):
            raise InputError(f"receivers must be indices from 0 to {count - 1}, not {receivers}.")
        chosen = chosen & xr.Variable("receiver", np.isin(np.arange(count), receivers))
    factors = chosen.copy(data=np.where(chosen.values, factor, 1).astype(np.float32))
    result = data.copy(deep=False, data=(data.variable * factors).astype(np.float32).data)
    if abs(factor) != 1:
        result = result.assign_attrs(_units_after(data, labels, {}))
    return record(result, data, "scale", factor=factor, components=labels, receivers=receivers)


@public_method(xr.DataArray)
def differentiate(
    data: xr.DataArray, *, components: Labels | None = None, backend: str = "auto"
) -> Step:
    """Take the time derivative of components, for example to pair velocity with rotation rate.

    The phase is exact, and the amplitude is within 0.1 % up to 0.8 of the Nyquist frequency.
    A gap grows by 16 samples on either side.

    Parameters
    ----------
    data
        Samples (..., component, time).
    components
        Labels, as a list or as in "x,y,z". All by default.

    Examples
    --------
    >>> import gpusix, numpy as np, xarray as xr
    >>> time = np.arange(100) * 0.01
    >>> ramp = xr.DataArray([3 * time], {"component": ["z"], "time": time})
    >>> round(float(gpusix.differentiate(ramp)[0, 50]), 3)
    3.0
    """
    labels = _labels(data, components)
    return Step(
        _OnRows(partial(derivative, dt=sample_interval(data)), _rows(data, labels)),
        "differentiate",
        {"components": labels},
        reach=[Split(before=DERIVATIVE_REACH, after=DERIVATIVE_REACH)],
        attrs=_units_after(data, labels, _DERIVATIVES),
        report_flaws=False,
    )


@public_method(xr.DataArray)
def integrate(
    data: xr.DataArray,
    *,
    components: Labels | None = None,
    low_cut: float | None = None,
    backend: str = "auto",
) -> Step:
    """Integrate components over time, for example to turn rotation rate into rotation angle.

    The phase is exact, and the amplitude is within 0.2 % from `low_cut` up. Lower frequencies
    fade out, so an offset causes no drift. Gaps stay as they are.

    Parameters
    ----------
    data
        Samples (..., component, time).
    components
        Labels, as a list or as in "rx,ry,rz". All by default.
    low_cut
        In Hz. By default 1.5 cycles in the record, or in 131,072 samples if it is longer.

    Examples
    --------
    >>> import gpusix, numpy as np, xarray as xr
    >>> time = np.arange(1000) * 0.01
    >>> wave = xr.DataArray([np.cos(20 * time)], {"component": ["rz"], "time": time})
    >>> round(float(gpusix.integrate(wave, low_cut=1.0)[0, 300:700].max()), 3)
    0.05
    """
    labels, dt = _labels(data, components), sample_interval(data)
    if low_cut is None:
        reach = min(data.sizes["time"], _LONGEST_DEFAULT_REACH)
    elif check_positive("low_cut", low_cut) >= 0.5 / dt:
        raise InputError(f"low_cut must be below the Nyquist frequency of {0.5 / dt:g} Hz.")
    else:
        reach = integral_reach(low_cut, dt)
    return Step(
        _OnRows(partial(integral, dt=dt, reach=reach), _rows(data, labels)),
        "integrate",
        {"components": labels, "low_cut": low_cut},
        reach=[Split(before=reach, after=reach)],
        attrs=_units_after(data, labels, _INTEGRALS),
        report_flaws=False,
    )


def check_common_start(data: xr.DataArray, purpose: str) -> None:
    """Refuse gathers whose receivers start at different times, for a method that compares them."""
    if "time_shift" not in data.coords or "receiver" not in data["time_shift"].dims:
        return
    shift = data["time_shift"].variable
    if "live" in data.coords:
        live = data["live"].variable
        shift = shift.where(live.any("component") if "component" in live.dims else live)
    latest, earliest = shift.fillna(-np.inf).max("receiver"), shift.fillna(np.inf).min("receiver")
    if (apart := float((latest - earliest).max())) > 0.01 * sample_interval(data):
        raise InputError(
            f"{purpose} compares receivers, but the recording delays within a shot differ by up to "
            f"{apart:g} s. Shift the traces to a common delay first. If only the headers are "
            'wrong, use data.drop_vars("time_shift") in Python.'
        )


def differentiated_units(data: xr.DataArray) -> dict[str, str]:
    """The `units` attribute once all translation is differentiated."""
    return _units_after(data, TRANSLATION, _DERIVATIVES)


def _units_after(
    data: xr.DataArray, labels: Sequence[str], steps: Mapping[str, str]
) -> dict[str, str]:
    """The `units` attribute, which is that of translation, after `labels` take one of `steps`."""
    changed = {label in labels for label in components_of(data) if label in TRANSLATION}
    if "units" not in data.attrs or True not in changed:
        return {}
    return {"units": "unknown" if False in changed else steps.get(data.attrs["units"], "unknown")}


def _labels(data: xr.DataArray, components: Labels | None) -> list[str]:
    present = components_of(data)
    labels = present if components is None else component_labels("components", components, present)
    if not labels:
        raise InputError("components is empty. Name some, or leave it out to mean all.")
    return [label for label in present if label in labels]


@dataclass(frozen=True)
class _OnRows:
    """Applies an operation to some components, and passes the others."""

    operation: Callable[[Backend, Array], Array]
    rows: tuple[int, ...]

    def __call__(self, backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
        xp, result = backend.xp, samples.copy()
        for row in self.rows:
            trace = samples[:, row]
            result[:, row] = self.operation(backend, xp.where(xp.isinf(trace), np.nan, trace))
        return {SAMPLES: result[..., piece.keep]}


def _rows(data: xr.DataArray, labels: Sequence[str]) -> tuple[int, ...]:
    return tuple(np.flatnonzero(data["component"].isin(labels)).tolist())
