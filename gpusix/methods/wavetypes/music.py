"""Two overlapping waves, told apart by the noise subspace of their covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError
from gpusix.core.model import COMPONENTS, sample_interval, select
from gpusix.core.options import check_choice, check_positive
from gpusix.execution import Output, Piece, Split
from gpusix.methods.check import warn_of_units
from gpusix.methods.wavetypes.sensors import check_vp_vs
from gpusix.methods.wavetypes.slowness import balance, measure_slowness
from gpusix.methods.wavetypes.variables import WITH_ROTATION, wave_outputs
from gpusix.polarization.features import TINY, power
from gpusix.polarization.parameters import PARAMETERS, wave_parameters
from gpusix.polarization.subspace import ESTIMATORS, FAMILIES, LINES, Pair, steered_power, two_waves
from gpusix.polarization.wave_types import NOISE, SH
from gpusix.steps.inputs import from_north, turn_of
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, public_method
from gpusix.steps.voicing import Voicing, choose_voicing, kept_samples
from gpusix.transforms.decimated import analyse
from gpusix.transforms.passband import plan_passband

_DEFAULT_PERIODS, _LEAST_PERIODS = 40.0, 2.0
# A wave is reported if it fits this well and its eigenvalue is this far above the next two's mean.
_LARGEST_MISFIT, _LEAST_CONTRAST = 0.05, 4.0
_RESOLVED, _LEAST_TRANSLATION = 1e-4, 0.01
_WINDOWS_AT_ONCE = 64


@public_method(returns=xr.Dataset)
def music(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None = None,
    window: float | None = None,
    estimator: str = "music",
    free_surface: bool = True,
    vp_vs: float = 1.73,
    scaling_slowness: float | None = None,
    backend: str = "auto",
) -> Step:
    """Identify two waves that overlap in time and frequency.

    Eigenvectors are orthogonal and waves seldom are, so `classify` sees blends of two waves of like
    strength. This finds the wave models that lie in the plane of the first two eigenvectors.
    The waves must differ in family (P or SV, SH or Love, Rayleigh) and in waveform.

    Parameters
    ----------
    data
        (..., component, time) with all six components.
    band
        (min, max) in Hz. Keep it narrow for dispersive waves, since each gets one velocity.
    window
        Seconds in each of the consecutive windows. By default 40 periods at the band's centre, or
        the whole record if that is shorter.
    estimator
        What `pseudospectrum` holds. "music" is one over the misfit. "capon" (minimum variance) and
        "bartlett" are shares of the window's power. "dot" is the squared cosine of the angle to the
        leading eigenvector. The two waves always come from MUSIC.
    free_surface
        False is for a buried sensor, which body waves reach without their reflections.
    vp_vs, scaling_slowness, backend
        As in `classify`.

    Returns
    -------
    xarray.Dataset
        Over (..., time, wave), where `time` is each window's start and the stronger wave is first:
        `wave_type`, `amplitude`, `velocity`, `back_azimuth`, `ellipticity_angle` and `incidence` as
        in `classify`, and `misfit`, the share of the wave's vector in the noise subspace. A wave
        that is absent or fits badly is noise. `pseudospectrum` is that of each `family`'s best
        wave along each `azimuth`, a line of travel from 0 to 180 degrees.

    Examples
    --------
    >>> import gpusix
    >>> first, _ = gpusix.synthetic.earthquake(back_azimuth=60)
    >>> second, _ = gpusix.synthetic.earthquake(back_azimuth=200, frequency=1.2)
    >>> rayleigh, love = first[:, 1800:2200], second[:, 1250:1650]
    >>> waves = gpusix.music(rayleigh + love.values, band=(0.5, 2)).isel(time=0)
    >>> sorted(waves.back_azimuth.round(-1).values.tolist())
    [60.0, 200.0]

    References
    ----------
    Schmidt (1986), Multiple emitter location and signal parameter estimation, IEEE Trans. Antennas
    Propag. 34. Sollberger et al. (2022), section 2.3.
    """
    records = select(data, COMPONENTS, "music")
    count, dt = data.sizes["time"], sample_interval(data)
    voicing = choose_voicing(count, dt, band=band, periods=_LEAST_PERIODS, k=1.0, domain="time")
    length, vp_vs = _window_samples(window, voicing, count), check_vp_vs(vp_vs)
    check_choice("estimator", estimator, ESTIMATORS)
    warn_of_units(records)
    dims, sizes = ("time", "wave"), {"wave": 2}
    meanings = {name: WITH_ROTATION[name] for name in ("amplitude", *PARAMETERS)}
    outputs = wave_outputs(data, meanings, dims, sizes) | {"misfit": Output(dims, sizes=sizes)}
    sizes = {"family": len(FAMILIES), "azimuth": LINES}
    outputs["pseudospectrum"] = Output(
        ("time", *sizes), sizes=sizes, attrs={"estimator": estimator}
    )
    options = {"estimator": estimator, "free_surface": bool(free_surface), "vp_vs": vp_vs}
    azimuth = ("azimuth", np.arange(LINES) * 180 / LINES, {"units": "degree"})
    return Step(
        _Music(voicing, length, estimator, vp_vs, bool(free_surface)),
        "music",
        {
            "band": voicing.band,
            "window": length * dt,
            **options,
            "scaling_slowness": scaling_slowness,
        },
        outputs,
        components=COMPONENTS,
        reach=[Split("time", voicing.reach, voicing.reach, stride=length)],
        workspace=16 + len(FAMILIES) * LINES / length,
        extras={
            "slowness": measure_slowness(records, voicing, scaling_slowness, backend),
            **turn_of(data),
        },
        preparation=Preparation(),
        coords={"wave": [1, 2], "family": list(FAMILIES), "azimuth": azimuth},
        attrs={"window": length * dt},
    )


def _window_samples(window: float | None, voicing: Voicing, count: int) -> int:
    period = math.prod(voicing.band) ** -0.5 / voicing.dt
    if window is None:
        return min(round(_DEFAULT_PERIODS * period), count)
    length = round(check_positive("window", window) / voicing.dt)
    if length > count:
        raise InputError(
            f"The record of {count * voicing.dt:g} s is shorter than the window of {window:g} s. "
            "Shorten the window."
        )
    if length < _LEAST_PERIODS * period:
        raise InputError(
            f"A window of {window:g} s cannot hold two different waveforms in this band. Make it "
            f"at least {_LEAST_PERIODS * period * voicing.dt:.3g} s."
        )
    return length


@dataclass(frozen=True)
class _Music:
    voicing: Voicing
    length: int
    estimator: str
    vp_vs: float
    free_surface: bool

    def __call__(
        self,
        backend: Backend,
        samples: Array,
        *,
        masks: Masks,
        slowness: Array,
        piece: Piece,
        turn: Array = None,
    ) -> dict[str, Array]:
        xp, batch = backend.xp, len(samples)
        balanced, scale = balance(backend, samples, slowness)
        starts = kept_samples(piece, samples.shape[-1], self.length)
        voices = plan_passband(
            samples.shape[-1] + self.voicing.reach,
            self.voicing.dt,
            self.voicing.band,
            decimate=False,
        )
        signal = self._in_windows(backend, analyse(backend, balanced, voices), starts)
        gaps = self._in_windows(backend, masks.gaps[:, None], starts).any(axis=(-1, -2))
        matrices = (signal @ signal.conj().swapaxes(-1, -2)).reshape(-1, 6, 6)
        counts = xp.minimum(
            starts.stop - xp.arange(starts.start, starts.stop, starts.step), self.length
        )
        groups = [
            matrices[first : first + _WINDOWS_AT_ONCE]
            for first in range(0, len(matrices), _WINDOWS_AT_ONCE)
        ]
        parts = [two_waves(backend, group, self.free_surface) for group in groups]
        pair = Pair(*(xp.concatenate(field) for field in zip(*parts, strict=True)))

        values = backend.eigh(matrices)[0][:, ::-1]
        floor = _LEAST_CONTRAST * values[:, 2:4].mean(axis=1) + _RESOLVED * values[:, 0] + TINY
        real = (pair.misfits < _LARGEST_MISFIT) & (values[:, :2] > floor[:, None])
        real &= (pair.powers > floor[:, None]) & ~gaps.reshape(-1, 1)
        # Noise on one rotation channel would pass for an absurdly slow wave.
        real &= power(pair.vectors[..., :3]).sum(axis=-1) > _LEAST_TRANSLATION
        # Two Love waves span a plane that also holds horizontal motion without rotation. That fits
        # the other families, and leaves the SH wave beside it arbitrary too.
        upright = pair.powers * power(pair.vectors[..., 2:5]).sum(axis=-1)
        flat = real & (pair.codes != SH) & (upright < floor[:, None] / _LEAST_CONTRAST)
        real &= ~(flat.any(axis=1) & real.all(axis=1))[:, None]
        codes = xp.where(real, pair.codes, xp.int8(NOISE)).reshape(batch, -1)
        vectors = pair.vectors.reshape(batch, -1, 6).swapaxes(1, 2)
        present = masks.usable.any(axis=-1)
        found = wave_parameters(
            backend, vectors, codes, present, self.vp_vs, free_surface=self.free_surface
        )
        found = from_north(found, turn)
        found["velocity"] /= slowness[:, None]
        energy = xp.maximum(pair.powers, 0).reshape(batch, -1) * power(vectors[:, :3]).sum(axis=1)
        amplitude = xp.sqrt(energy / xp.repeat(counts, 2).astype(xp.float32)) * scale[:, 0]
        found["amplitude"] = xp.where(codes == NOISE, xp.float32(xp.nan), amplitude)
        found |= {"wave_type": codes, "misfit": pair.misfits}
        results = {name: part.reshape(batch, -1, 2) for name, part in found.items()}
        if self.estimator == "music":
            spectrum = 1 / xp.maximum(pair.spectrum, 1e-6)
        else:
            spectrum = xp.concatenate(
                [steered_power(backend, g, self.estimator, self.free_surface) for g in groups]
            )
        return {**results, "pseudospectrum": spectrum.reshape(batch, -1, len(FAMILIES), LINES)}

    def _in_windows(self, backend: Backend, signal: Array, starts: range) -> Array:
        """(batch, C, time) as (batch, windows, C, length); zeros fill the record's last window."""
        filled = backend.xp.zeros((*signal.shape[:2], len(starts) * self.length), signal.dtype)
        filled[..., : starts.stop - starts.start] = signal[..., starts.start : starts.stop]
        return filled.reshape(*signal.shape[:2], len(starts), self.length).swapaxes(1, 2)
