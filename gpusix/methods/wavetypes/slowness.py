"""The scaling slowness, which gives the translation of a record the size of its rotation."""

import functools
import math

import xarray as xr
from scipy.fft import next_fast_len

from gpusix.backends import Array, Backend
from gpusix.core.options import Range, check_positive
from gpusix.execution import Output
from gpusix.polarization.features import TINY, power
from gpusix.polarization.scaling import peak, summed_length
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.sampling import excerpts
from gpusix.steps.step import Step, run
from gpusix.steps.voicing import Voicing

_EXCERPT_PERIODS = 20  # of the band's lower edge, at least, in each excerpt of a long record
# The scaling slowness in s/m of a record without rotation, on which it has no effect.
_IDLE_SLOWNESS = 1e-3
# A group of this many FFT bins holds waves if rotation and translation are this coherent in it.
_GROUP, _COHERENT = 32, 0.25
# If such groups have this share of either sensor's energy, their slowness bounds the scale.
_LEAST_SHARE, _LEEWAY = 0.2, 3.0


def measure_slowness(
    records: xr.DataArray, voicing: Voicing, given: float | None, backend: str
) -> xr.DataArray:
    """The scaling slowness of each record, whose translation comes first, unless it is `given`.

    It is that of eq. 8 of Sollberger et al., but within the band, so that drift and noise at other
    frequencies do not decide it. Nor may noise in the band take it far from the slowness of the
    waves that both sensors record.
    """
    given = None if given is None else check_positive("scaling_slowness", given)
    joined, parts = excerpts(records, math.ceil(_EXCERPT_PERIODS / (voicing.band[0] * voicing.dt)))
    task = functools.partial(_slowness, parts=parts, dt=voicing.dt, band=voicing.band, given=given)
    output = Output((), attrs={"long_name": "scaling slowness", "units": "s/m"})
    step = Step(task, outputs={"slowness": output}, preparation=Preparation())
    return run(step, joined, backend=backend)["slowness"].reset_coords(drop=True)


def balance(backend: Backend, samples: Array, slowness: Array | None) -> tuple[Array, Array]:
    """`samples` (batch, C, time) at order one, with translation times any `slowness` (batch).

    The factors (batch, C, 1) that come second restore the data's units.
    """
    factors = backend.xp.ones((*samples.shape[:2], 1), backend.xp.float32)
    if slowness is not None:
        factors[:, :3] = slowness[:, None, None]
        samples = samples * factors
    unit = peak(backend, samples)
    return samples / unit, unit / factors


def _slowness(
    backend: Backend,
    samples: Array,
    *,
    masks: Masks,
    parts: int,
    dt: float,
    band: Range,
    given: float | None,
) -> dict[str, Array]:
    xp, traces = backend.xp, samples.shape[:2]
    if given is not None:
        return {"slowness": xp.full(len(samples), given, xp.float32)}
    passed, spectrum = _band_passed(backend, samples.reshape(*traces, parts, -1), dt, band)
    passed = passed.reshape(*traces, -1)
    moving, turning = (summed_length(backend, part) for part in (passed[:, :3], passed[:, 3:]))
    known = (moving > 0) & (turning > 0)
    ratio = xp.where(known, turning / xp.where(known, moving, 1), _IDLE_SLOWNESS)
    return {"slowness": _near_the_waves(backend, ratio, spectrum)}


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
