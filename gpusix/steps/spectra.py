"""Defaults drawn from a fixed sample of the data, which does not depend on chunking."""

import math

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.core.errors import warn
from gpusix.steps.sampling import Sample

_RECORDS = 32
_BAND_OCTAVES = 0.2  # standard deviation of the bands in which the spectrum is averaged
_LEAST_CYCLES = 6  # anything slower is drift
_SILENT_PERIOD = 20  # samples; it decides nothing, since the output is zero


def sample(motion: xr.DataArray) -> np.ndarray:
    """Stretches (n, C, time) that are spread over the records of `motion` and over time."""
    return Sample.of(motion, _RECORDS).stretches(motion)


def levelled(stretches: np.ndarray) -> np.ndarray:
    """Stretches (n, C, time) without their means, each with a peak of one and zeros in its gaps."""
    finite = np.isfinite(stretches).all(axis=1, keepdims=True)
    values = np.where(finite, stretches, 0).astype(np.float64)
    values -= values.sum(axis=2, keepdims=True) / np.maximum(finite.sum(axis=2, keepdims=True), 1)
    values *= finite
    peaks = np.abs(values).max(axis=(1, 2), keepdims=True)
    return (values / np.where(peaks > 0, peaks, 1)).astype(np.float32)


def warn_of_offset(stretches: np.ndarray, purpose: str) -> None:
    """Warn if most stretches (n, C, time) lie further from zero than they vary."""
    whole = stretches[np.isfinite(stretches).all(axis=(1, 2))].astype(np.float64)
    offset, variance = (whole.mean(axis=2) ** 2).sum(axis=1), whole.var(axis=2).sum(axis=1)
    if 2 * np.count_nonzero((offset > variance) & (variance > 0)) > np.count_nonzero(variance):
        warn(
            f"The records lie further from zero than they vary, and {purpose} weights that offset "
            'along with the signal. Remove it first: data - data.mean("time").'
        )


def dominant_period(stretches: np.ndarray, dt: float) -> float:
    """The period in seconds at which `levelled` stretches stand out most from white noise."""
    samples = stretches.shape[-1]
    power = (np.abs(scipy.fft.rfft(stretches)) ** 2).sum(axis=1, dtype=np.float64)[:, 1:]
    totals = power.sum(axis=1, keepdims=True)
    if not totals.any():
        return dt * min(_SILENT_PERIOD, samples / _LEAST_CYCLES)
    power = (power / np.where(totals > 0, totals, 1)).sum(axis=0)
    octaves = np.log2(np.arange(1, power.size + 1))
    centres = np.arange(octaves[-1], min(math.log2(_LEAST_CYCLES), octaves[-1] - 0.01), -1 / 16)
    bands = np.exp(-0.5 * ((octaves - centres[:, None]) / _BAND_OCTAVES) ** 2)
    # Over the root of the number of bins, white noise scatters alike in every band.
    significance = bands @ (power - np.median(power)) / np.sqrt(bands.sum(axis=1))
    return float(samples * dt / 2 ** centres[np.argmax(significance)])


def background_power(stretches: np.ndarray, length: int) -> np.ndarray:
    """The power spectrum of the quieter windows of `length` samples, at the bins of their FFT."""
    views = np.lib.stride_tricks.sliding_window_view(stretches, length, axis=-1)
    windows = views[:, :, :: max(length // 2, 1)]
    windows = (windows - windows.mean(axis=-1, keepdims=True)) * np.hanning(length + 2)[1:-1]
    spectra = []
    for power in (np.abs(scipy.fft.rfft(windows)) ** 2).sum(axis=1):
        heard = power[power.sum(axis=1) > 1e-12 * power.max()]
        if len(heard):
            quiet = np.quantile(heard, 0.2, axis=0)
            spectra.append(quiet / max(quiet.sum(), 1e-300))
    return np.mean(spectra, axis=0) if spectra else np.ones(length // 2 + 1)
