"""Whether traces have had automatic gain control (AGC).

AGC divides a trace by its own running level, so the amplitude still varies from one wavelet to the
next, but hardly over long stretches. A shot's amplitude varies most over long stretches, also after
a gain that depends on time alone, and that of steady noise varies alike over all of them.
"""

import math

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.core.model import components_of, labels_of, sample_interval
from gpusix.methods.check.findings import Finding
from gpusix.steps.sampling import Sample

_MOST_TRACES, _FEWEST_SAMPLES, _LONGEST_SECONDS = 96, 64, 30.0
# Slow and fast variations of the amplitude, by their half cycles in a trace.
_SLOW, _FAST = slice(1, 4), slice(12, 32)
# AGC leaves slow variations below this share of the level. Gained shots have 0.32 and more.
_LEVEL = 0.28
# The energy of natural motion varies about twice as much as its size. Levelled energy does not.
_ENERGY_OVER_SIZE = 1.5
# For steady noise: the median of slow over fast power, and the spread of its logarithm.
_STEADY, _STEADY_SPREAD = 0.8, 1.1
# AGC lifts the quiet between events, and a steady tone (kurtosis 1.5) is level without it.
_LEAST_QUARTILE, _LEAST_KURTOSIS = 0.05, 1.6
# Fewer traces than this, with about the kurtosis of noise, are too often level by chance.
_FEW_TRACES, _NOISE_KURTOSIS = 8, (2.5, 3.5)


def has_agc(samples: np.ndarray, dt: float) -> bool:
    """Whether the traces (trace, time) of one component of one shot have had AGC.

    It finds AGC by RMS or by mean size, in windows of up to about an eighth of the record. Mutes at
    either end, and dead or non-finite traces, are passed over. The first 30 s are looked at.
    """
    samples = np.atleast_2d(samples)[:, : max(round(_LONGEST_SECONDS / dt), _FEWEST_SAMPLES)]
    traces = samples[:: max(1, math.ceil(len(samples) / _MOST_TRACES))]
    rows = [row for alike in _unmuted(traces) for row in _variations(alike)]
    if not rows:
        return False
    quartile, kurtosis, size, size_ratio, energy, energy_ratio = np.median(rows, axis=0)
    if quartile < _LEAST_QUARTILE or kurtosis < _LEAST_KURTOSIS:
        return False
    if len(rows) < _FEW_TRACES and _NOISE_KURTOSIS[0] < kurtosis < _NOISE_KURTOSIS[1]:
        return False
    by_chance = min(0.5, _STEADY * math.exp(-3 * _STEADY_SPREAD / math.sqrt(len(rows))))
    return bool(
        (size < _LEVEL and size_ratio < by_chance)
        or (energy < _LEVEL and energy_ratio < by_chance)
        or energy < min(_LEVEL, _ENERGY_OVER_SIZE * size * (1 - 0.5 / len(rows)))
    )


def agc_findings(data: xr.DataArray) -> list[Finding]:
    """The components that have had AGC in most of a few shots."""
    if "shot" not in data.dims:
        return []
    sample, dt = Sample.of(data, 3 * _MOST_TRACES // 2), sample_interval(data)
    traces = sample.read(data)[:, 0]
    shots = np.array([place["shot"] for place in sample.records()])
    gained = [
        label
        for row, label in enumerate(labels_of(data))
        if np.mean([has_agc(traces[shots == shot, row], dt) for shot in np.unique(shots)]) > 0.5
    ]
    if not gained:
        return []
    labels = ",".join(label for label in components_of(data) if label in gained)
    message = (
        f"The amplitude of {labels} is level along each trace, as after automatic gain control "
        "(AGC). That changes the ratios between components, on which polarization rests."
    )
    return [Finding("agc", labels, message, "No option undoes it. Use the data from before AGC.")]


def _unmuted(traces: np.ndarray) -> list[np.ndarray]:
    """The traces that can be judged, without the mutes at their ends, in groups of one length."""
    heard = traces != 0
    good = np.isfinite(traces).all(axis=1) & (heard.sum(axis=1) >= _FEWEST_SAMPLES)
    starts, stops = heard.argmax(axis=1), heard.shape[1] - heard[:, ::-1].argmax(axis=1)
    spans = set(zip(starts[good].tolist(), stops[good].tolist(), strict=True))
    groups = [
        traces[good & (starts == start) & (stops == stop), start:stop] for start, stop in spans
    ]
    return [group[(group != group[:, :1]).any(axis=1)].astype(np.float64) for group in groups]


def _variations(traces: np.ndarray) -> np.ndarray:
    """Each trace's lower quartile of size and its kurtosis, then two numbers for size and energy.

    These are the RMS of the slow variations as a share of the mean, and slow over fast power.
    """
    size = np.abs(traces - traces.mean(axis=1, keepdims=True))
    size /= size.mean(axis=1, keepdims=True)
    energy = size**2 / np.mean(size**2, axis=1, keepdims=True)
    columns = [np.quantile(size, 0.25, axis=1), np.mean(energy**2, axis=1)]
    for series in (size, energy):
        power = (scipy.fft.dct(series)[:, : _FAST.stop] / series.shape[1]) ** 2 / 2
        slow, fast = power[:, _SLOW], power[:, _FAST]
        columns += [np.sqrt(slow.sum(axis=1)), slow.mean(axis=1) / (fast.mean(axis=1) + 1e-30)]
    return np.stack(columns, axis=1)
