"""Dispersion and ellipticity curves picked from shot gathers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.fft
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.model import as_array, seconds
from gpusix.core.options import Range, check_band, check_count, check_range
from gpusix.execution import local_backend, resolve_backend
from gpusix.methods.modes.ridges import FREQUENCY_STEP, Arm, Ridge, RidgeFinder
from gpusix.methods.modes.spread import MIN_TRACES, MOST_MODES, Gathers, Recording, Spread

VELOCITY = (30.0, 5000.0)
# Outside this range of vertical over horizontal amplitude, motion counts as linear.
ELLIPTICITY_RANGE = (0.25, 4.0)
POOLED_SHOTS = 12
# The cost of the search grows with the square of the traces, so an arm gives only its nearest.
_MOST_TRACES = 128
# Motion in phase over motion in quadrature is 0 for a mode, and 1 for waves of random phases.
_IN_PHASE = 0.75
_TINY = 1e-30


def pick_curves(
    data: xr.DataArray,
    *,
    modes: int = 1,
    band: Sequence[float] | None = None,
    velocity: Sequence[float] | None = None,
    backend: str = "auto",
) -> pd.DataFrame:
    """Pick the phase velocity, group velocity and ellipticity of Rayleigh modes.

    Each mode is followed as a ridge of the frequency-phase-slowness image, through spatial
    aliasing, and the slowest is taken as the fundamental. The images of up to twelve shots, and of
    both arms of a split spread, are summed: select one shot for a curve of its own.

    Parameters
    ----------
    data
        Gathers (..., receiver, component, time) with source and receiver positions. The component
        `z` is enough for the velocities.
    modes
        How many modes, counted from the fundamental.
    band
        (min, max) in Hz. By default, wherever the mode stands above the noise.
    velocity
        (min, max) of the phase velocity in m/s; by default 30 to 5,000. Narrow it to shut out an
        air wave or a refraction.
    backend
        Where the spectra are computed. The ridges are followed on the host.

    Returns
    -------
    pandas.DataFrame
        `mode`, `frequency` (Hz), `phase_velocity` and `group_velocity` (m/s), `ellipticity`
        (vertical over horizontal) and `ellipticity_angle` (degrees, negative for retrograde
        motion), which are NaN without a horizontal component; `coherence`, the mode's share of the
        energy, which is zero where the curve bridges a gap; and the flags `aliased` and `linear`.
        `extract_mode` takes it as `curves`.

    Examples
    --------
    >>> import gpusix
    >>> data, parts = gpusix.synthetic.rayleigh_gather()
    >>> curves = gpusix.pick_curves(data, band=(5, 20))
    >>> round(float(curves.set_index("frequency").phase_velocity.asof(8)))
    109
    """
    spread = Spread.of(as_array(data), "Picking curves")
    picker = Picker.of(spread, check_count("modes", modes, most=MOST_MODES), band, velocity)
    if spread.shots > POOLED_SHOTS:
        notice(f"Picking on {POOLED_SHOTS} shots from across the {spread.shots}.")
    engine = local_backend(backend)
    tables = picker.pick(engine, spread.sample(engine, POOLED_SHOTS))
    if not tables:
        raise picker.failure(0)
    if len(tables) < modes:
        warn(f"Found only {len(tables)} of the {modes} modes asked for.")
    curves = pd.concat(tables, ignore_index=True)
    curves.attrs["backend"] = resolve_backend(backend)
    return curves


@dataclass(frozen=True)
class Picker:
    """The options of a search. `first` is the index of the first sample after the shot."""

    recording: Recording
    modes: int
    band: Range | None
    velocity: Range
    first: int

    @classmethod
    def of(
        cls,
        spread: Spread,
        modes: int,
        band: Sequence[float] | None,
        velocity: Sequence[float] | None,
    ) -> "Picker":
        time = seconds(spread.data)
        # A little of the time before the shot is kept, for early triggers and zero-phase wavelets.
        first = int(np.searchsorted(time, -0.05 * time[-1])) if time[-1] > 0 else 0
        return cls(
            spread.recording,
            modes,
            None if band is None else check_band(band, spread.recording.dt),
            VELOCITY if velocity is None else check_range("velocity", velocity, "m/s"),
            first,
        )

    def pick(self, backend: Backend, shots: Iterable[Gathers]) -> list[pd.DataFrame]:
        """The table of each mode that is found in `shots`, which are batches of one."""
        arms: list[Arm] = []
        energies = []
        for gathers in shots:
            frequency, spectra = self._spectra(backend, gathers)
            offset, side, usable = (
                backend.to_host(part)[0] for part in (gathers.offset, gathers.side, gathers.usable)
            )
            for number in range(self.recording.sides):
                chosen = np.flatnonzero(usable & (side == number))
                chosen = chosen[np.argsort(offset[chosen], kind="stable")][:_MOST_TRACES]
                if np.unique(offset[chosen]).size >= MIN_TRACES and frequency.size > 1:
                    balanced, energy = _balanced(spectra[..., chosen])
                    arms.append(Arm(balanced, offset[chosen]))
                    energies.append(energy)
        if not arms:
            return []
        finder = RidgeFinder(
            [Arm(_searched(arm.spectra), arm.offset) for arm in arms],
            frequency,
            np.sum(energies, axis=0),
            (gathers.traces.shape[-1] - self.first) * self.recording.dt,
            self.velocity,
        )
        tables = []
        for number, ridge in enumerate(finder.modes(self.modes)):
            table = self._in_band(_table(number, ridge, frequency, arms, finder.aperture))
            if len(table) < 2:
                break
            if _moves_in_phase(ridge, arms):
                warn(
                    f"What was picked as mode {number} does not move on an upright ellipse, so it "
                    "may be a body wave or a leaking one. Check the picks, and limit the velocity."
                )
            tables.append(table)
        return tables

    def failure(self, mode: int) -> InputError:
        """The error for a `mode` that was not found."""
        band = "" if self.band is None else " at {:g} to {:g} Hz".format(*self.band)
        return InputError(
            f"Found no Rayleigh mode {mode} that travels away from the source at "
            f"{self.velocity[0]:g} to {self.velocity[1]:g} m/s{band}. Check the positions, look at "
            "gpusix.phase_slowness_spectrum, and give the curves or a layered model instead."
        )

    def _spectra(self, backend: Backend, gathers: Gathers) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies in even ratios, and the spectra (frequency, ray component, receiver)."""
        traces = gathers.traces[..., self.first :]
        count = traces.shape[-1]
        length = scipy.fft.next_fast_len(4 * count, real=True)
        # The whole range is searched whatever the band: its low end tells a ridge from its aliases.
        wanted = np.arange(np.log(1.5 * length / count), np.log(length / 2), FREQUENCY_STEP)
        bins = np.rint(np.exp(wanted)).astype(np.intp)
        spectra = backend.fft.rfft(traces, length)[..., backend.to_device(bins)]
        spectra = backend.to_host(self.recording.to_ray_frame(backend, spectra, gathers))
        return bins / (length * self.recording.dt), spectra[0].transpose(2, 1, 0)

    def _in_band(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows in the band, with one more at each end so that they cover it."""
        if self.band is None:
            return table
        start, stop = np.searchsorted(table["frequency"], self.band)
        return table.iloc[max(start - 1, 0) : stop + 1]


def _balanced(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Spectra in which all traces are equally strong, and the typical trace's former energy.

    The gain is smooth in frequency. Dividing each value by its own magnitude would mix two modes
    into ridges that are not there.
    """
    energy = (np.abs(spectra[:, ::2]) ** 2).sum(axis=1, dtype=float)
    typical = np.median(energy, axis=1) + _TINY
    rows = np.arange(len(energy)) * FREQUENCY_STEP
    window = np.exp(-0.5 * ((rows[:, None] - rows) / 0.15) ** 2)
    mean = energy.mean(axis=1, keepdims=True) + _TINY
    level = window @ (energy / mean) / window.sum(axis=1, keepdims=True) * mean
    return (spectra / np.sqrt(level + _TINY)[:, None]).astype(np.complex64), typical


def _searched(spectra: np.ndarray) -> np.ndarray:
    """The components in which ridges are sought.

    Love waves are slower than the fundamental, so the transverse has no part. Higher modes and
    guided P waves move mostly along the line, so the radial may not outweigh the vertical.
    """
    radial, vertical = (np.abs(spectra[:, ::2]) ** 2).sum(axis=-1).T
    if not radial.any():
        return spectra[:, 2:]
    gain = np.sqrt(np.clip(vertical / (radial + _TINY), 0.01, 1))
    return np.stack([gain[:, None] * spectra[:, 0], spectra[:, 2]], axis=1)


def _table(
    number: int, ridge: Ridge, frequency: np.ndarray, arms: Sequence[Arm], aperture: float
) -> pd.DataFrame:
    """The smooth curves of one ridge."""
    frequency, distinct = np.unique(frequency[ridge.rows], return_index=True)
    ridge = ridge.where(distinct)
    # The fewer wavelengths a spread holds, the less each pick is worth and the more are averaged.
    width = np.clip(0.25 / np.sqrt(ridge.wavenumber * aperture), 0.035, 0.25)
    apart = np.log(frequency / frequency[:, None]) / width[:, None]
    window = np.exp(-0.5 * apart**2)
    weights = window * (ridge.share + 0.003)
    wavenumber = np.exp(_local_parabola(apart, weights, np.log(ridge.wavenumber)))
    group_slowness = np.gradient(wavenumber, frequency, edge_order=2)
    covariance = _covariance(arms, ridge.rows, wavenumber)
    angle, ratio = polarization(np, np.einsum("gf,fij->gij", window**4, covariance))
    return pd.DataFrame(
        {
            "mode": number,
            "frequency": frequency,
            "phase_velocity": frequency / wavenumber,
            "group_velocity": 1 / np.maximum(group_slowness, 0.5 * wavenumber / frequency),
            "ellipticity": ratio,
            "ellipticity_angle": angle,
            "coherence": ridge.share,
            "aliased": 2 * wavenumber * max(trace_spacing(arm.offset) for arm in arms) > 1,
            "linear": (ratio < ELLIPTICITY_RANGE[0]) | (ratio > ELLIPTICITY_RANGE[1]),
        }
    )


def _covariance(arms: Sequence[Arm], rows: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
    """That of the ray components (row, 3, 3), once each arm is stacked along a wave."""
    stacks = np.stack(
        [(arm.spectra[rows] @ arm.steering(wavenumber)[..., None])[..., 0] for arm in arms]
    )
    return np.einsum("afi,afj->fij", stacks, stacks.conj())


def _moves_in_phase(ridge: Ridge, arms: Sequence[Arm]) -> bool:
    """Whether radial and vertical are far from a quarter period apart, as in no mode."""
    cross = _covariance(arms, ridge.rows, ridge.wavenumber)[:, 0, 2]
    return bool(np.abs(cross.real).sum() > _IN_PHASE * np.abs(cross.imag).sum())


def _local_parabola(apart: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each point's value on the parabola fitted with its row of `weights`."""
    powers = apart[..., None] ** np.arange(3)
    weighted = (weights[..., None] * powers).transpose(0, 2, 1)
    normal = weighted @ powers + 1e-6 * np.diag([0, 1, 1])
    return np.linalg.solve(normal, weighted @ values[:, None])[:, 0, 0]


def polarization(xp: Any, covariance: Array) -> tuple[Array, Array]:
    """The ellipticity's angle and ratio from the covariance of radial, transverse and vertical.

    Transverse motion counts as far as it is in quadrature with the vertical, as it is under
    sensors that are turned. Both are NaN where there is no horizontal motion at all.
    """
    vertical = covariance[..., 2, 2].real
    turned = covariance[..., 1, 2].imag ** 2 / (vertical + _TINY)
    horizontal = covariance[..., 0, 0].real + turned
    ratio = xp.sqrt(vertical / xp.where(horizontal > 0, horizontal, np.nan))
    return xp.copysign(90 - xp.degrees(xp.arctan(ratio)), -covariance[..., 0, 2].imag), ratio


def trace_spacing(offset: np.ndarray) -> float:
    """The usual step in metres between neighbouring offsets."""
    steps = np.diff(np.unique(offset))
    return float(np.median(steps)) if steps.size else 0.0
