"""The default power, found by filtering simulated noise with the spectrum of the data's own.

The narrower the band of noise, the longer it keeps its polarization. A power that removes white
noise leaves band-limited noise almost untouched, so no fixed default can serve both.
"""

import functools
import math
from bisect import bisect_left
from dataclasses import replace

import numpy as np
import scipy.fft

from gpusix.backends import get_backend
from gpusix.methods.filters.dop.weights import Settings, Weighting
from gpusix.polarization.instantaneous import semi_axes
from gpusix.steps.inputs import in_space

INNER_POWER = 2.0
HOPELESS_DB = 10.0
_TARGET_DB = 24.0
# Averaging removes the chance runs of polarized noise, against which single traces need a margin.
_AVERAGED_DB = 20.0

# Beyond the greatest, a pulse of eight times the noise is lost along with it.
_OUTER_POWERS = tuple(float(f"{power:.2g}") for power in np.geomspace(2, 20, 32))
_LEAST_ALONE = 2.5  # below it, single traces let through runs of noise too rare to be simulated
_GENTLE_POWER = 4.0
_WINDOWS = 96  # the length of the simulated records
_RECORDS = 11
_SAMPLES_PER_WINDOW = 32  # more are thinned out, which leaves the statistics as they are


def outer_power(
    settings: Settings, labels: tuple[str, ...], stretches: np.ndarray, dt: float
) -> tuple[float, float]:
    """The least power that lowers the noise by its target, and the dB by which it does.

    If none does, it is the greatest, unless that would cost signal and still leave the noise.
    """
    # Always the reference, so that every back end and every worker gets the same default.
    backend = get_backend("numpy")
    stride = math.ceil(settings.window / dt / _SAMPLES_PER_WINDOW)
    noise = _noise_like(stretches, settings, len(labels), dt)[..., ::stride]
    fewer = replace(settings, traces=min(settings.traces, _RECORDS))
    weighting = Weighting(fewer, labels, dt * stride)
    axes = semi_axes(backend, in_space(backend, noise, labels))
    projection = weighting.projection(backend, *axes)[None]
    energy = (noise.real**2).sum(axis=1)

    @functools.cache
    def lowered(power: float) -> float:
        degree = projection**power
        if settings.traces > 1:
            degree = weighting.averaged(backend, degree, np.zeros((1, _RECORDS), np.int32))
        left = float((weighting.weight(backend, degree) ** 2 * energy).sum() / energy.sum())
        return -10 * math.log10(max(left, 1e-12))

    target, least = (_AVERAGED_DB, 0) if settings.traces > 1 else (_TARGET_DB, _LEAST_ALONE)
    powers = [power for power in _OUTER_POWERS if power >= least]
    power = powers[bisect_left(powers[:-1], target, key=lowered)]
    if lowered(power) < HOPELESS_DB:
        power = _GENTLE_POWER
    return power, lowered(power)


def _noise_like(stretches: np.ndarray, settings: Settings, size: int, dt: float) -> np.ndarray:
    """Unpolarized analytic noise (record, size, time) with the background's spectrum."""
    window = math.ceil(settings.window / dt)
    length = min(4 * window, max(stretches.shape[-1] // 4, 2))
    samples = scipy.fft.next_fast_len(_WINDOWS * window)
    frequencies = scipy.fft.rfftfreq(samples, dt)
    spectrum = _background_power(stretches, length)
    power = np.interp(frequencies, scipy.fft.rfftfreq(length, dt), spectrum) + 1e-12
    step = frequencies[1]
    power *= (frequencies > settings.band[0] - step) & (frequencies < settings.band[1] + step)
    real, imaginary = np.random.default_rng(0).standard_normal((2, _RECORDS, size, power.size))
    noise = scipy.fft.ifft((real + 1j * imaginary) * np.sqrt(power), samples)
    return (noise / noise.std()).astype(np.complex64)


def _background_power(stretches: np.ndarray, length: int) -> np.ndarray:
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
