"""A fixed sample of the data, from which methods estimate their defaults.

Only the shape decides where it is taken, so chunking and the order of dimensions change nothing.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.backends import get_backend
from gpusix.core.model import live_flags, record_dims
from gpusix.execution import take
from gpusix.steps.preparation import Preparation

_FEW = 3  # places along each outer dimension, and along time
_BAND_OCTAVES = 0.2  # standard deviation of the bands in which the spectrum is averaged
_LEAST_CYCLES = 6  # anything slower is drift
_SILENT_PERIOD = 20  # samples; it decides nothing, since the output is zero
_EXCERPTS, _EXCERPT_SAMPLES = 8, 2**15
EXCERPTED = _EXCERPTS * _EXCERPT_SAMPLES
"""What holds for a whole record of more samples than this is found from `excerpts` of it."""


def excerpts(data: xr.DataArray, least: int = 0) -> tuple[xr.DataArray, int]:
    """Every record, or if they are long a few stretches of each end to end, and how many.

    A stretch has at least `least` samples. This spares a long record from being read twice.
    """
    count, length = data.sizes["time"], max(_EXCERPT_SAMPLES, least)
    coords = {name: data[name].variable for name in ("component", "live") if name in data.coords}
    if count <= _EXCERPTS * length:
        return xr.DataArray(data.variable, coords), 1
    starts = np.linspace(0, count - length, _EXCERPTS).astype(int).tolist()
    parts = [take(data.variable, {"time": slice(start, start + length)}) for start in starts]
    return xr.DataArray(xr.Variable.concat(parts, "time"), coords), _EXCERPTS


@dataclass(frozen=True)
class Sample:
    """Stretches of `length` samples at `starts`, of the records that `places` cross."""

    places: dict[Hashable, np.ndarray]
    starts: np.ndarray
    length: int

    @classmethod
    def of(cls, data: xr.DataArray, records: int = 32, length: int = 2**14) -> "Sample":
        """About `records` records, each whole or in a few stretches of `length` samples."""
        # Few shots and many receivers of each, because a chunk holds neighbouring receivers.
        dims = sorted(record_dims(data), key=lambda dim: (dim == "receiver", str(dim)))
        places = {}
        for number, dim in enumerate(dims):
            inner = math.prod(data.sizes[other] for other in dims[number + 1 :])
            count = min(data.sizes[dim], max(min(_FEW, records), math.ceil(records / inner)))
            places[dim] = ((np.arange(count) + 0.5) * data.sizes[dim] / count).astype(int)
            records = math.ceil(records / count)
        total = data.sizes["time"]
        length = min(length, total)
        stretches = min(math.ceil(total / length), max(records, _FEW))
        return cls(places, np.linspace(0, total - length, stretches).astype(int), length)

    def records(self) -> list[dict[Hashable, int]]:
        """The index of each sampled record, in the order of `read`."""
        indices = itertools.product(*(place.tolist() for place in self.places.values()))
        return [dict(zip(self.places, index, strict=True)) for index in indices]

    def read(self, array: xr.DataArray) -> np.ndarray:
        """`array` there, as (record, stretch, *other dimensions), with `time` last if it has it.

        Values for each record, which lack some of the data's dimensions, are repeated along them.
        """
        places = {dim: place for dim, place in self.places.items() if dim in array.dims}
        if timed := "time" in array.dims:
            places["time"] = (self.starts[:, None] + np.arange(self.length)).ravel()
        taken = take(array.variable, places).compute()
        sizes = {dim: place.size for dim, place in self.places.items()}
        own = sorted(taken.sizes.keys() - sizes, key=lambda d: (d == "time", taken.dims.index(d)))
        values = taken.set_dims(sizes | {dim: taken.sizes[dim] for dim in own}).values
        values = values.reshape(-1, *values.shape[len(sizes) :])
        if timed:
            return np.moveaxis(values.reshape(*values.shape[:-1], -1, self.length), -2, 1)
        return np.repeat(values[:, None], self.starts.size, axis=1)

    def motion(self, data: xr.DataArray) -> np.ndarray:
        """`stretches` of seismic data as a prepared task sees them, in double precision."""
        flags = live_flags(data)
        live = None if flags is None else self.stretches(flags)
        raw = self.stretches(data).astype(np.float32)
        return Preparation().prepare(get_backend("numpy"), raw, live)[0].astype(np.float64)

    def levelled(self, data: xr.DataArray) -> np.ndarray:
        """`motion` in single precision, with a peak of one in each stretch."""
        values = self.motion(data)
        peaks = np.abs(values).max(axis=(1, 2), keepdims=True)
        return (values / np.where(peaks > 0, peaks, 1)).astype(np.float32)

    def stretches(self, array: xr.DataArray) -> np.ndarray:
        """`read`, with records and stretches along one axis."""
        values = self.read(array)
        return values.reshape(-1, *values.shape[2:])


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
