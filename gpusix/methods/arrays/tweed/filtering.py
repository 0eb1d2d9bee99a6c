"""Band-pass, balance, whiten and resample the traces of one panel."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from gpusix.backends import Array, Backend
from gpusix.methods.arrays.tweed.plan import Plan
from gpusix.transforms.differences import band_gain, in_fft_batches, trace_spectra

_SMOOTHING_BINS = 9
# Whitening lowers what stands above this share of the mean power, and so never lifts empty bands.
_WATER_LEVEL = 0.03
# One loud line can make that mean, so the water level stays under this quantile of the spectrum.
_WATER_QUANTILE = 0.8
# A notch begins, and is complete, where the spill is these shares of the power. A flat spectrum
# has about 0.05.
_NOTCH_SPILL = (0.15, 0.4)


@dataclass(frozen=True)
class Panel:
    """Filtered `traces` on the device, laid out for `transforms.slant`.

    `power` is each row's mean square, on the host, and zero for a dead trace. `freedom` is the
    number of independent values per sample. `notched` tells that a line was cut out of the band.
    """

    traces: Array
    power: np.ndarray
    freedom: float
    notched: bool


def filter_panel(backend: Backend, samples: Array, plan: Plan) -> Panel:
    """Prepare `samples` (receiver, time). A trace with a gap is dead for the whole panel."""
    xp, rows = backend.xp, samples.shape[0]
    spectra, scales = trace_spectra(
        backend, samples, plan.taper, plan.fft_size, plan.frequencies.size
    )
    power = xp.abs(spectra)
    power *= power

    def energies(gain: np.ndarray) -> np.ndarray:
        return backend.to_host(power @ backend.to_device(gain * gain))

    def mean_power(weights: np.ndarray) -> np.ndarray:
        return backend.to_host(backend.to_device(weights) @ power).astype(np.float64)

    gain, notched = band_gain(plan.frequencies, plan.band), False
    if plan.options.whiten:
        whitening, notched = _whitening(mean_power(_reciprocal(energies(gain))), gain >= 0.5, plan)
        gain = gain * whitening
    energy = energies(gain)
    if plan.options.balance:
        weights = _reciprocal(energy)
    else:
        scales = backend.to_host(scales)
        weights = (scales * _reciprocal(scales.max())) ** 2
        weights *= _reciprocal((weights * energy).max())
    spectrum = mean_power(weights) * gain**2
    freedom = 2 * spectrum.sum() ** 2 / max((spectrum**2).sum(), 1e-300) / plan.samples

    traces = xp.empty((rows + 1, plan.samples + 2 * plan.margin), xp.float32)
    traces[-1] = traces[:, : plan.margin] = traces[:, -plan.margin :] = 0
    row_gain = backend.to_device(np.sqrt(weights / 2) * np.float32(plan.samples))
    # Real and imaginary parts are scaled side by side, which is quicker than a complex product.
    parts, part_gain = spectra.view(xp.float32), backend.to_device(np.repeat(gain, 2))

    def work(batch: slice) -> None:
        filtered = xp.zeros((batch.stop - batch.start, plan.samples // 2 + 1), xp.complex64)
        xp.multiply(parts[batch], part_gain, out=filtered.view(xp.float32)[:, : 2 * gain.size])
        inside = traces[batch, plan.margin : -plan.margin]
        xp.multiply(backend.fft.irfft(filtered, plan.samples), row_gain[batch, None], out=inside)

    in_fft_batches(backend, work, rows, plan.samples)
    return Panel(traces, np.append(weights * energy, np.float32(0)), float(freedom), notched)


def _whitening(power: np.ndarray, inside: np.ndarray, plan: Plan) -> tuple[np.ndarray, bool]:
    """One gain for all traces that levels the array's mean spectrum, and whether it has a notch."""
    smooth = np.maximum(uniform_filter1d(power, _SMOOTHING_BINS, mode="nearest"), power / 2)
    ranked = np.sort(smooth[inside])
    water = min(_WATER_LEVEL * ranked.mean(), ranked[int(_WATER_QUANTILE * ranked.size)])
    level = max(np.median(ranked), water, 1e-300)
    notches = _notches(power, smooth, plan)
    gain = np.sqrt(level / np.maximum(smooth, level)) * notches
    return gain.astype(np.float32), bool(notches[inside].min() < 1)


def _notches(power: np.ndarray, smooth: np.ndarray, plan: Plan) -> np.ndarray:
    """A gain of zero where the spectrum may be what the taper spills from a line, and else one.

    That spill is the onset and the end of a steady tone, such as mains hum. Merely levelled, it
    would stand out as two pulses that reach all traces at once.
    """
    # The taper acts on the differences between samples, so it is their power that spills.
    slope = np.sin(np.pi * plan.frequencies * plan.panels.dt) ** 2
    spill = np.convolve(power * slope, plan.spill)[plan.spill.size // 2 :][: power.size]
    return np.interp(spill / np.maximum(smooth * slope, 1e-30), _NOTCH_SPILL, (1, 0))


def _reciprocal(values: np.ndarray) -> np.ndarray:
    """1 / `values`, and zero where they vanish."""
    usable = values > 1e-36
    return (usable / np.where(usable, values, 1)).astype(np.float32)
