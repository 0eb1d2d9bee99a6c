"""The offsets and the scaling slowness of six-component records, and their removal."""

import functools
import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len

from gpusix.backends import Array, Backend
from gpusix.core.options import Range, check_positive
from gpusix.execution import Output, map_records
from gpusix.polarization.fingerprint import TINY, power
from gpusix.polarization.scaling import peak, summed_length
from gpusix.steps.voicing import Voicing

# A long record's levels come from this many excerpts, so that it need not be read twice.
_EXCERPTS, _EXCERPT_SAMPLES, _EXCERPT_PERIODS = 8, 2**15, 20
# The scaling slowness in s/m of a record without rotation, on which it has no effect.
_IDLE_SLOWNESS = 1e-3
# A group of this many FFT bins holds waves if rotation and translation are this coherent in it.
_GROUP, _COHERENT = 32, 0.25
# If such groups have this share of either sensor's energy, their slowness bounds the scale.
_LEAST_SHARE, _LEEWAY = 0.2, 3.0


class Balanced(NamedTuple):
    """`samples` (batch, C, time) at order one, with translation times `slowness` (batch, 1).

    Times `scale` (batch, C, 1) they are in the data's units. They are zero in `gaps` (batch, time).
    """

    samples: Array
    scale: Array
    slowness: Array
    gaps: Array


def balance(backend: Backend, samples: Array, levels: Array) -> Balanced:
    """Ready `samples`, translation first, for polarization analysis, given their levels."""
    xp, count = backend.xp, samples.shape[1]
    means, slowness = levels[:, :count, None], levels[:, count:]
    finite = xp.isfinite(samples)
    # A channel that is NaN throughout is a dead one, not a gap in the others.
    expected = xp.isfinite(means) | ~xp.isfinite(means).any(axis=1, keepdims=True)
    gaps = (expected & ~finite).any(axis=1)
    centred = xp.where(finite & ~gaps[:, None], samples - xp.nan_to_num(means), 0)
    centred[:, :3] *= slowness[:, None]
    scale = peak(backend, centred) * xp.ones((1, count, 1), xp.float32)
    centred /= scale
    scale[:, :3] /= slowness[:, None]
    return Balanced(centred, scale, slowness, gaps)


def measure_levels(
    records: xr.DataArray, voicing: Voicing, slowness: float | None, backend: str
) -> xr.DataArray:
    """Each record's mean on every component, then its scaling slowness, along `level`.

    The slowness is that of eq. 8 of Sollberger et al., but within the band, so that drift and
    noise at other frequencies do not decide it. Nor may noise in the band take it far from the
    slowness of the waves that both sensors record.
    """
    if slowness is not None:
        slowness = check_positive("scaling_slowness", slowness)
    count, parts = records.sizes["time"], 1
    length = max(_EXCERPT_SAMPLES, math.ceil(_EXCERPT_PERIODS / (voicing.band[0] * voicing.dt)))
    bare = records.drop_vars(list(records.coords))
    if count > _EXCERPTS * length:
        parts = _EXCERPTS
        starts = np.linspace(0, count - length, parts).astype(int).tolist()
        bare = xr.concat([bare.isel(time=slice(s, s + length)) for s in starts], "time")
    task = functools.partial(
        _levels, parts=parts, dt=voicing.dt, band=voicing.band, slowness=slowness
    )
    output = Output(("level",), sizes={"level": records.sizes["component"] + 1})
    return map_records(task, bare, {"levels": output}, backend=backend)["levels"]


def slowness_of(levels: xr.DataArray) -> xr.DataArray:
    """The scaling slowness in `levels`, as a variable of a result."""
    return levels.isel(level=-1).assign_attrs(long_name="scaling slowness", units="s/m")


def _levels(
    backend: Backend, samples: Array, *, parts: int, dt: float, band: Range, slowness: float | None
) -> dict[str, Array]:
    xp = backend.xp
    finite = xp.isfinite(samples)
    counts = finite.sum(axis=-1)
    totals = xp.where(finite, samples, 0).sum(axis=-1, dtype=xp.float64)
    means = xp.where(counts > 0, totals / xp.maximum(counts, 1), xp.nan).astype(xp.float32)
    if slowness is None:
        centred = xp.where(finite, samples - means[..., None], 0)
        excerpts = centred.reshape(*means.shape, parts, -1)
        passed, spectrum = _band_passed(backend, excerpts, dt, band)
        passed = passed.reshape(*means.shape, -1)
        moving, turning = (
            summed_length(backend, passed[:, :3]),
            summed_length(backend, passed[:, 3:]),
        )
        known = (moving > 0) & (turning > 0)
        ratio = xp.where(known, turning / xp.where(known, moving, 1), _IDLE_SLOWNESS)
        ratio = _near_the_waves(backend, ratio, spectrum)
    else:
        ratio = xp.full(len(samples), slowness)
    return {"levels": xp.concatenate([means, ratio[:, None].astype(xp.float32)], axis=1)}


def _band_passed(backend: Backend, samples: Array, dt: float, band: Range) -> tuple[Array, Array]:
    """`samples` within `band`, and the bins of their spectrum there."""
    xp, count = backend.xp, samples.shape[-1]
    # Tapering stops the steps at the ends from spreading into the band.
    distance = xp.minimum(xp.arange(count) + 1, count - xp.arange(count))
    taper = xp.minimum(distance / (0.02 * count), 1).astype(xp.float32)
    length = next_fast_len(count, real=True)
    spectrum = backend.fft.rfft(samples * taper, n=length, axis=-1)
    first, stop = math.floor(band[0] * length * dt), math.ceil(band[1] * length * dt) + 1
    spectrum[..., :first] = 0
    spectrum[..., stop:] = 0
    return backend.fft.irfft(spectrum, n=length, axis=-1), spectrum[..., first:stop]


def _near_the_waves(backend: Backend, ratio: Array, spectrum: Array) -> Array:
    """`ratio` (batch), within `_LEEWAY` of that of the coherent part of `spectrum`, if it has one.

    `spectrum` is (batch, C, excerpts, bins). Coherence comes from the phases alone and amplitudes
    are geometric means, so that a spectral line counts as one bin however loud it is.
    """
    xp, (batch, count) = backend.xp, spectrum.shape[:2]
    if not (bins := spectrum.shape[-1] // _GROUP * _GROUP):
        return ratio
    groups = spectrum[..., :bins].reshape(batch, count, -1, _GROUP)
    phases, sizes, energies, units = [], [], [], []
    for sensor in (groups[:, :3], groups[:, 3:]):
        unit = peak(backend, sensor.reshape(batch, -1, bins))
        scaled = sensor / unit[..., None]
        energy = power(scaled).sum(axis=1) + TINY
        phases.append((scaled / xp.sqrt(energy)[:, None]).swapaxes(1, 2))
        sizes.append(0.5 * xp.log(energy).mean(axis=-1))
        energies.append(energy.sum(axis=-1))
        units.append(xp.log(unit[:, 0]))
    products = phases[0] @ phases[1].conj().swapaxes(-1, -2)
    coherent = power(products).sum(axis=(-1, -2)) > _COHERENT * _GROUP**2
    shares = [(energy * coherent).sum(axis=1) / energy.sum(axis=1) for energy in energies]
    weights = xp.exp(sizes[0] + sizes[1]) * coherent
    logarithms = sizes[1] + units[1] - sizes[0] - units[0]
    waves = xp.exp((weights * logarithms).sum(axis=1) / (weights.sum(axis=1) + TINY**2))
    bounded = xp.minimum(xp.maximum(ratio, waves / _LEEWAY), waves * _LEEWAY)
    return xp.where(xp.maximum(*shares) > _LEAST_SHARE, bounded, ratio)
