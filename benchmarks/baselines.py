"""The usual filters against ground roll, for shots (receiver, component, time)."""

import numpy as np
import scipy.signal
import xarray as xr
from scipy.ndimage import gaussian_filter

from gpusix.methods.groundroll.gather.lines import spacing_along, steps_along


def low_cut(data: xr.DataArray, corner: float) -> xr.DataArray:
    """A zero-phase Butterworth filter of eighth order, at `corner` Hz."""
    sections = scipy.signal.butter(4, corner, "high", fs=1 / _interval(data), output="sos")
    return data.copy(data=scipy.signal.sosfiltfilt(sections, data.values))


def fan(data: xr.DataArray, speed: float) -> xr.DataArray:
    """An f-k filter on each line, which stops what crosses it slower than `speed` m/s."""
    x, y, samples = data.receiver_x.values, data.receiver_y.values, data.sizes["time"]
    hertz, lines = np.fft.rfftfreq(2 * samples, _interval(data)) + 1e-9, []
    for line in np.split(data.values, np.flatnonzero(steps_along(x, y) == 0)[1:]):
        size, axes = (4 * len(line), 2 * samples), (0, 2)
        wavenumbers = np.fft.fftfreq(size[0], spacing_along(x, y))[:, None, None]
        spectra = np.fft.rfftn(line, size, axes) / (1 + (wavenumbers * speed / hertz) ** 8)
        lines.append(np.fft.irfftn(spectra, size, axes)[: len(line), :, :samples])
    return data.copy(data=np.concatenate(lines))


def adaptive_subtraction(data: xr.DataArray, period: float) -> xr.DataArray:
    """The vertical less the two tilts, matched to it by least squares over about 12 `period`s."""
    hop = max(round(period / _interval(data)), 2)
    frames = scipy.signal.ShortTimeFFT(scipy.signal.windows.hann(4 * hop, sym=False), hop, 1)
    planes = np.moveaxis(frames.stft(data.sel(component=["rx", "ry", "z"]).values), 1, -1)
    means = gaussian_filter(
        planes[..., :2, None].conj() * planes[..., None, :], (0.5, 4), axes=(1, 2)
    )
    ridge = 1e-3 * np.trace(means, axis1=-2, axis2=-1).real[..., None, None] + 1e-60
    factors = np.linalg.solve(means[..., :2] + ridge * np.eye(2), means[..., 2:])[..., 0]
    left = planes[..., 2] - (planes[..., :2] * factors).sum(axis=-1)
    return data.sel(component=["z"]).copy(data=frames.istft(left, k1=data.sizes["time"])[:, None])


def _interval(data: xr.DataArray) -> float:
    return float(data.time[1] - data.time[0])
