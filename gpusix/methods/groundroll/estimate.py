"""The ground roll's band and velocity range, from a fixed sample of the data."""

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.backends import get_backend
from gpusix.core.errors import notice, warn
from gpusix.core.model import TRANSLATION, labels_of
from gpusix.core.options import Range
from gpusix.methods.groundroll.channels import Channels
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.methods.groundroll.windows import hann_window
from gpusix.polarization.covariance import plan_smoothing, smooth
from gpusix.steps.sampling import Sample
from gpusix.transforms.decimated import analyse
from gpusix.transforms.voices import plan_voices

# A wave counts as ground roll if its rotation follows its vertical motion, and it is either
# elliptical or slower than any reflection can appear.
_COHERENT, _ELLIPTICAL, _SLOW = 0.5, 0.45, 1200.0
# The share of the vertical's energy that must be slow, or else ground roll of either kind: P and S
# waves that overlap by chance are elliptical too.
_LEAST_SLOW, _LEAST_SHARE = 0.03, 0.35
# Without rotation, the filter must take most of the vertical's energy from a share of the records.
# That tenth loses up to 0.6 at the training sites without ground roll, and 0.9 with 5 dB of it.
_MOSTLY, _LEAST_RECORDS = 0.7, 0.1
_PERIODS = 6.0  # over which the sample is averaged
# The second sample is for wide spreads, of which ground roll reaches only a few receivers.
_SAMPLED_RECORDS = (24, 192)

SLOWEST = 20.0
"""No ground roll is slower than this, in m/s: even peat is faster."""


def has_live_tilt(data: xr.DataArray) -> bool:
    """Whether a sample of the records holds a signal on rx or ry."""
    return any(_six_components(data, count)[:, 3:5].any() for count in _SAMPLED_RECORDS)


def _six_components(data: xr.DataArray, count: int) -> np.ndarray:
    motion = Sample.of(data, count).motion(data)
    return Channels(labels_of(data)).as_six(get_backend("numpy"), motion)


def settle_with_rotation(
    data: xr.DataArray, dt: float, velocity: Range | None, band: Range | None
) -> tuple[Range | None, Range | None]:
    """Estimate and report what the user left open. Either is None if there is no ground roll."""
    if velocity and band:
        return velocity, band
    for count in _SAMPLED_RECORDS:
        sample = _six_components(data, count)
        hertz = band or estimate_band(sample, dt)
        speeds = velocity or (hertz and estimate_velocity(sample, dt, hertz))
        if hertz and speeds:
            _report(len(sample), None if band else hertz, None if velocity else speeds)
            if speeds[1] < SLOWEST:
                warn(
                    f"No ground roll is as slow as {speeds[1]:g} m/s, so the components or their "
                    "units are probably wrong, and the result with them. Run `gpusix check`."
                )
            return speeds, hertz
        if len(sample) < count:
            break
    cause = "no slow or elliptical wave" if sample[:, 2].any() else "no signal on z"
    _warn_of_none(len(sample), cause, "--velocity and --band (velocity=, band=)")
    return velocity, hertz


def settle_without_rotation(data: xr.DataArray, dt: float) -> Range | None:
    """Estimate and report the band of the ground roll, with margins; None if there is none."""
    for count in _SAMPLED_RECORDS:
        sample = _six_components(data, count)
        band = estimate_elliptical_band(sample, dt)
        if band and (share_found(sample, dt, band) > _MOSTLY).mean() >= _LEAST_RECORDS:
            _report(len(sample), band, None)
            return band
        if len(sample) < count:
            break
    if band:
        _warn_of_none(len(sample), "no ground roll in its motion", "--band (band= in Python)")
    else:
        warn(
            f"Nothing is removed: a sample of {_records(len(sample))} shows no receiver with a "
            "signal on both z and another component, and one alone does not tell ground roll."
        )
    return None


def share_found(records: np.ndarray, dt: float, band: Range) -> np.ndarray:
    """For each record with a signal, the share of z's energy that goes without using rotation."""
    host, find = get_backend("numpy"), Prediction(dt, band, None, 0.5, Channels(TRANSLATION))
    shares = []
    for record in records[records[:, 2].any(axis=-1) & records[:, :2].any(axis=(1, 2)), :3]:
        left = record[2] - find(host, record[None].astype(np.float32))[0, 2]
        shares.append(1 - (left**2).sum() / (record[2] ** 2).sum())
    return np.array(shares)


def _records(count: int) -> str:
    return f"{count} record{'' if count == 1 else 's'}"


def _report(records: int, band: Range | None, velocity: Range | None) -> None:
    found = [f"band {band[0]:g} to {band[1]:g} Hz"] if band else []
    found += [f"velocity {velocity[0]:g} to {velocity[1]:g} m/s"] if velocity else []
    notice(f"Ground roll estimated from {_records(records)}: {', '.join(found)}.")


def _warn_of_none(records: int, cause: str, options: str) -> None:
    warn(
        f"Nothing is removed: a sample of {_records(records)} shows {cause}. If there is "
        f"ground roll, run `gpusix check`, or give {options}."
    )


def _spread(
    frequencies: np.ndarray, power: np.ndarray, floor: np.ndarray | float, tail: float
) -> np.ndarray:
    """The frequencies below which lie `tail`, half and all but `tail` of the power over `floor`."""
    excess = np.maximum(power - floor, 0)
    share = np.cumsum(excess if excess.any() else power)
    return frequencies[np.searchsorted(share, share[-1] * np.array([tail, 0.5, 1 - tail]))]


def estimate_band(records: np.ndarray, dt: float) -> Range | None:
    """The band in which rotation stands above its noise, with margins; None if there is none."""
    rotation = records[:, 3:]
    length = records.shape[-1]
    # Tapered at the very ends only: near the source the ground roll starts at once.
    edge = np.minimum(np.arange(1, length + 1), np.arange(length, 0, -1)) / max(0.02 * length, 1)
    taper = np.sin(0.5 * np.pi * np.minimum(edge, 1)) ** 2
    power = (np.abs(scipy.fft.rfft(rotation * taper)) ** 2).sum(axis=1)[:, 1:]
    totals = power.sum(axis=1, keepdims=True)
    if not totals.any():
        return None
    # Far receivers count nearly as much as near ones, and no noisy one decides alone.
    power = (power / np.maximum(totals, np.median(totals[totals > 0]))).mean(axis=0)
    frequencies = scipy.fft.rfftfreq(length, dt)[1:]
    low, middle, high = _spread(frequencies, power, 2 * np.percentile(power, 25), 5e-3)
    top = min(_rounded(1.4 * high), 0.5 / dt)
    return min(_rounded(max(0.6 * low, middle / 10, frequencies[0])), top / 2), top


def estimate_elliptical_band(records: np.ndarray, dt: float) -> Range | None:
    """The band in which x and y are in quadrature with z, with margins; None if they never are."""
    vertical, horizontal = (
        np.sqrt((part**2).sum(axis=(1, 2), keepdims=True))
        for part in (records[:, 2:3], records[:, :2])
    )
    alive = ((vertical > 0) & (horizontal > 0))[:, 0, 0]
    if not alive.any():
        return None
    units = np.concatenate([horizontal, horizontal, vertical], axis=1)[alive]
    host, voices = get_backend("numpy"), plan_voices(records.shape[-1], dt)
    coefficients = analyse(host, (records[alive, :3] / units).astype(np.float32), voices)
    window = plan_smoothing(voices.offsets, _PERIODS * voices.pixels_per_period)
    means = smooth(host, (coefficients[:, :2] * coefficients[:, 2:].conj()).imag, window)
    quadrature = np.hypot(means[:, 0], means[:, 1]).sum(axis=0)
    turning = np.add.reduceat(quadrature, voices.offsets[:-1]) / voices.lengths
    # White noise puts power in each voice in proportion to its frequency.
    floor = 2 * np.percentile(turning / voices.frequencies, 10) * voices.frequencies
    low, middle, high = _spread(voices.frequencies, turning, floor, 2e-3)
    # In the field, scattered body waves are elliptical too, far above the ground roll's band.
    high = min(_rounded(min(1.5 * high, 3 * middle)), 0.5 / dt)
    return _rounded(min(max(0.6 * low, middle / 10), high / 2)), high


def estimate_velocity(records: np.ndarray, dt: float, band: Range) -> Range | None:
    """The range of local phase velocities of the ground roll; None if the records hold none."""
    peaks = np.abs(records).max(axis=-1, keepdims=True)
    horizontal, translation, rotation = peaks[:, :2].max(1), peaks[:, 2], peaks[:, 3:5].max(1)
    alive = ((translation > 0) & (rotation > 0))[:, 0]
    if not alive.any():
        return None
    horizontal = np.where(horizontal > 0, horizontal, 1)
    units = np.stack([horizontal, horizontal, translation, rotation, rotation], axis=1)[alive]
    host, voices = get_backend("numpy"), plan_voices(records.shape[-1], dt, band, 1.0, 2, 1.0)
    coefficients = analyse(host, (records[alive, :5] / units).astype(np.float32), voices)
    with_z, own = coefficients * coefficients[:, 2:3].conj(), np.abs(coefficients) ** 2
    planes = [own[:, 2], own[:, 0] + own[:, 1], own[:, 3] + own[:, 4]]
    planes += [with_z[:, 0].imag, with_z[:, 1].imag]
    planes += [part for i in (3, 4) for part in (with_z[:, i].real, with_z[:, i].imag)]
    window = hann_window(voices, _PERIODS)
    means = smooth(host, np.stack(planes, axis=1), window).astype(np.float64)
    vertical, horizontal, tilt = np.moveaxis(means[:, :3], 1, 0) + 1e-30
    coherence = (means[:, 5:] ** 2).sum(axis=1) / (vertical * tilt)
    roundness = np.hypot(means[:, 3], means[:, 4]) / np.sqrt(vertical * horizontal)
    velocity = (
        np.sqrt(vertical / tilt) * (translation / np.where(alive[:, None], rotation, 1))[alive]
    )
    energy = vertical / voices.lengths[voices.voice_of_pixel]
    energy /= energy.sum(axis=1, keepdims=True)
    chosen = (coherence > _COHERENT) & ((roundness > _ELLIPTICAL) | (velocity < _SLOW))
    slow = chosen & (velocity < _SLOW)
    if energy[chosen].sum() < _LEAST_SHARE * len(energy):
        chosen = slow
    if energy[chosen].sum() < _LEAST_SLOW * len(energy):
        return None
    low, high = np.quantile(
        velocity[chosen], [0.05, 0.95], weights=energy[chosen], method="inverted_cdf"
    )
    return _rounded(0.9 * low), _rounded(1.1 * high)


def _rounded(value: float) -> float:
    """Three digits, so that the reported value given as an option repeats the run exactly."""
    return float(f"{value:.3g}")
