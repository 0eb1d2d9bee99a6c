"""A simulated site as a shot gather that a crew might have recorded."""

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.core.model import COMPONENTS
from tools.fullwave.site import DT, Site

_DECAY = 0.7  # of the ground roll's amplitude, in 1/s
_STATIC = 0.004  # s; the standard deviation
_ROLL, _NOISE = 10.0, 0.005  # over the reflections, and of the ground roll; both in amplitude


def as_shot(site: Site, seed: int = 0) -> tuple[xr.DataArray, xr.DataArray]:
    """A shot and its reflections, on four lines 80 m apart with a receiver every 20 m."""
    rng, samples = np.random.default_rng(seed), site.roll.shape[-1]
    time = DT * np.arange(samples)
    roll, signal = (part[::4, ::4].reshape(-1, 6, samples) for part in site[:2])
    roll = roll * np.exp(-_DECAY * time)
    both = np.stack([roll * _ROLL / roll[:, 2].std(), signal / signal[:, 2].std()])
    delays = rng.normal(0, _STATIC, (len(roll), 1, 1)) * scipy.fft.rfftfreq(2 * samples, DT)
    both = scipy.fft.irfft(scipy.fft.rfft(both, 2 * samples) * np.exp(-2j * np.pi * delays))
    roll, signal = both[..., :samples]
    levels = np.repeat([roll[:, :3].std(), roll[:, 3:].std()], 3)[:, None]
    roll += _NOISE * levels * rng.standard_normal(roll.shape)
    x, y = np.meshgrid(site.x[::4], site.y[::4])
    coords = {
        "component": list(COMPONENTS),
        "time": time,
        "receiver_x": ("receiver", x.ravel()),
        "receiver_y": ("receiver", y.ravel()),
        "source_x": 0.0,
        "source_y": 0.0,
    }
    data = xr.DataArray(np.float32(roll + signal), coords, ("receiver", "component", "time"))
    return data, data.copy(data=np.float32(signal))
