"""What a user must be told about a mode's curves and the spread that recorded it."""

import numpy as np
import pandas as pd

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range
from gpusix.core.runs import flagged_bands
from gpusix.core.tables import Table
from gpusix.methods.modes.curves import Curve, were_picked
from gpusix.methods.modes.picking import trace_spacing
from gpusix.methods.modes.spread import MIN_TRACES, Gathers, Spread

# Curves may fall short of a band's edge by this factor, as a rounded table does.
_SLACK = 1.01
# Frequencies that hold less than this share of the energy are not worth a warning.
_NEGLIGIBLE = 1e-3
# Any curve gathers about 1 / traces of a shot's energy. Less than this many times that is no mode,
# unless it is at least the second share, as it is with few traces.
_CHANCE, _ENOUGH = 2.5, 0.15


def aperture(spread: Spread, near_offset: float) -> float:
    """The longest range of offsets, in metres, over which any arm is fitted."""
    offset, _, _, side = np.moveaxis(spread.geometry.values, -2, 0)
    fitted = spread.live.values.any(axis=-1) & (offset >= near_offset)
    longest = 0.0
    for number in range(spread.recording.sides):
        arm = np.ma.masked_array(offset, ~(fitted & (side == number)))
        span = np.ma.filled(arm.max(axis=-1) - arm.min(axis=-1), 0)
        longest = max(longest, float(np.max(span * (arm.count(axis=-1) >= MIN_TRACES))))
    if not longest:
        raise InputError(
            f"Fewer than three traces lie beyond near_offset, {near_offset:g} m: the largest "
            f"offset is {spread.farthest:g} m. Lower it."
        )
    return longest


def working_band(curve: Curve, band: Range | None, dt: float) -> Range:
    """The part of `band` that the curve covers. It is empty if its edges do not rise."""
    low, high = band or (0.0, 0.5 / dt)
    return max(low, curve.band[0]), min(high, curve.band[1])


def occupied_band(backend: Backend, shot: Gathers, dt: float, tail: float) -> Range:
    """The band that leaves out the share `tail` of the shot's energy at each end."""
    frequency, share = _energy_spectrum(backend, shot, dt)
    low, high = np.interp([tail, 1 - tail], np.cumsum(share), frequency)
    return float(min(low, 0.9 * high)), float(high)


def check_cover(
    backend: Backend,
    shot: Gathers,
    dt: float,
    curve: Curve,
    band: Range | None,
    mode: int,
    table: Table,
) -> None:
    """Refuse given curves that miss a stated band, and say if they miss much of the energy.

    That is only a notice for a `table` of picks, as the mode stands out nowhere else.
    """
    first, last = curve.band
    covered = f"The curves of mode {mode} cover {first:.4g} to {last:.4g} Hz"
    low, high = working_band(curve, band, dt)
    # A higher mode has a cut-off, below which there is nothing to cover.
    start = first if mode == 0 else 0.0
    if band and (low >= high or start > band[0] * _SLACK or last * _SLACK < band[1]):
        raise InputError(
            f"{covered}, not the band of {band[0]:g} to {band[1]:g} Hz. Extend the curves or "
            "narrow the band."
        )
    frequency, share = _energy_spectrum(backend, shot, dt)
    missed = share[(frequency < start) | (frequency > last)].sum()
    if band is None and (low >= high or missed > 0.05):
        message = "{}, but the data's band is {:.3g} to {:.3g} Hz".format(
            covered, *occupied_band(backend, shot, dt, 0.01)
        )
        if low >= high or missed > 1 - 1e-4:
            raise InputError(f"{message}. Give curves for that band, with frequencies in Hz.")
        message += f": {missed:.0%} of the energy lies outside them and stays in the residual."
        if were_picked(table):
            notice(message)
        else:
            warn(f"{message} Extend the curves, or state the band.")


def announce_picks(table: pd.DataFrame, band: Range | None, shots: int = 1) -> None:
    """Say what was picked, and warn if that falls short of a stated band."""
    first, last = table.iloc[0], table.iloc[-1]
    where = " in one shot (each gets its own curves)" if shots > 1 else ""
    message = (
        f"Picked mode {first['mode']}{where} from {first.phase_velocity:.0f} m/s at "
        f"{first.frequency:.3g} Hz to {last.phase_velocity:.0f} m/s at {last.frequency:.3g} Hz"
    )
    if band and (first.frequency > 1.1 * band[0] or 1.1 * last.frequency < band[1]):
        warn(f"{message}. The rest of the band, which the curves do not cover, is not extracted.")
    else:
        notice(f"{message}.")


def warn_of_limits(
    backend: Backend,
    shot: Gathers,
    spread: Spread,
    curve: Curve,
    band: Range | None,
    ellipticity_range: Range,
) -> None:
    """Warn where the mode is linearly polarized, is spatially aliased or outlasts the record."""
    low, high = working_band(curve, band, spread.recording.dt)
    occupied = occupied_band(backend, shot, spread.recording.dt, _NEGLIGIBLE)
    frequency = np.geomspace(low, high, 400)
    matters = (frequency >= occupied[0]) & (frequency <= occupied[1]) | (band is not None)
    ratio = curve.ratio(frequency)
    linear = (ratio < ellipticity_range[0]) | (ratio > ellipticity_range[1])
    if len(spread.recording.components) > 1 and (matters & linear).any():
        warn(
            f"The mode is almost linearly polarized at {flagged_bands(frequency, linear)}. It "
            "cannot be made circular there, so only its velocity tells it from body waves."
        )
    offset, side, usable = (backend.to_host(p)[0] for p in (shot.offset, shot.side, shot.usable))
    spacing = max(
        trace_spacing(offset[usable & (side == n)]) for n in range(spread.recording.sides)
    )
    aliased = 2 * spacing * curve.wavenumber(frequency) > 1
    if (matters & aliased).any():
        warn(
            f"The mode is spatially aliased above about {frequency[aliased][0]:.3g} Hz, with "
            f"traces {spacing:.3g} m apart. It is extracted there too, but a wave that shares its "
            "aliased wavenumber is harder to tell from it."
        )
    arrival = offset[usable].max() * np.interp(frequency, curve.frequency, curve.group_slowness)
    end = spread.recording.end
    if (late := matters & (arrival > end)).any() and end > 0:
        warn(
            f"At {flagged_bands(frequency, late)} the mode reaches the far traces after the "
            f"record ends, at {end:.3g} s. There it is fitted less well."
        )


def warn_of_chance(backend: Backend, spectra: Array, mode: Array, gathers: Gathers) -> None:
    """Warn if `mode` explains hardly any of some shot's `spectra` (shot, receiver, 3, bin)."""
    xp = backend.xp
    whole, left = (xp.sum(xp.abs(part) ** 2, axis=(2, 3)) for part in (spectra, spectra - mode))
    count = xp.sum(gathers.usable, axis=1)
    explained = xp.sum(xp.maximum(1 - left / (whole + 1e-30), 0) * gathers.usable, axis=1)
    poor = (count >= MIN_TRACES) & (explained < xp.minimum(_CHANCE, _ENOUGH * count))
    if backend.to_host(poor).any():
        warn(
            "In at least one shot a mode holds hardly more of the energy than any curve would. "
            "Check the positions, and compare the curves with gpusix.phase_slowness_spectrum "
            "(--plot-spectra)."
        )


def _energy_spectrum(backend: Backend, shot: Gathers, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies above zero and their shares of the energy, with all receivers counting alike."""
    xp = backend.xp
    energy = xp.sum(xp.abs(backend.fft.rfft(shot.traces[0])[..., 1:]) ** 2, axis=1)
    energy /= xp.sum(energy, axis=-1, keepdims=True) + 1e-30
    share = backend.to_host(xp.sum(energy, axis=0)).astype(float)
    return np.fft.rfftfreq(shot.traces.shape[-1], dt)[1:], share / share.sum()
