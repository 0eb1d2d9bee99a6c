"""One mode out of one arm of a batch of shots, all bands at once.

Sajeva and Menanno call a band after its two corrections a quaternion brick: a matrix of time by
receiver in which the mode has rank one. Here its rows are the cosine and sine coefficients of the
band's few FFT bins. That real, orthogonal change of the time axis leaves the SVD as it is.

Arrays are (shot, band, ...), with receivers last.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError
from gpusix.methods.modes.bands import Bands
from gpusix.methods.modes.spread import MIN_TRACES
from gpusix.transforms import quaternion
from gpusix.transforms.slowness import phasor, wavenumber_stack

_SAMPLES_PER_BEAM = 8
_ITERATIONS = 3
# The search for a wavenumber may try so many, and so many more for each receiver.
_MOST_TRIALS, _MOST_TRIALS_EACH = 2**16, 64
# A departure from the trend is put down to other waves unless it has this many times their energy.
_MARGIN = 3.0
# No trace enters the fit with more than this many times the usual amplitude at its offset.
_LOUDEST = 2.0
_TINY = 1e-30


@dataclass(frozen=True)
class Receivers:
    """The `offset` (shot, receiver) of each receiver, and whether it is `fitted` or predicted.

    `aperture` is the length in metres of the longest arm of any shot.
    """

    offset: Array
    fitted: Array
    aperture: float


@dataclass(frozen=True)
class _Balance:
    """Each trace of a band is divided by its `scale`, which leaves it with some `energy`.

    `gain` is the inverse of the scale, and zero for a trace that is not fitted.
    """

    offset: Array
    scale: Array
    gain: Array
    energy: Array


def extract_bands(
    backend: Backend, spectra: Array, receivers: Receivers, bands: Bands, extend: str
) -> Array:
    """The mode in `spectra` (shot, receiver, ray component, bin), in the bins `bands.used`."""
    xp = backend.xp
    ratio = backend.to_device(bands.ratio)[..., None]
    circularise = xp.stack([ratio, ratio, xp.ones_like(ratio)], axis=1)
    brick = xp.transpose(spectra[..., backend.to_device(bands.bins)], (0, 3, 2, 4, 1))
    brick = brick * (circularise * backend.to_device(bands.weights)[:, None, :, None])
    fitted = receivers.fitted[:, None]
    if extend != "none":
        # A trace that ends before the mode has passed would pull the trend down.
        whole = fitted & (receivers.offset[:, None] <= backend.to_device(bands.reach)[:, None])
        fitted = xp.where(xp.sum(whole, axis=-1, keepdims=True) >= MIN_TRACES, whole, fitted)
    balance = _balance(backend, brick, receivers.offset, fitted)

    offset = receivers.offset[:, None, None]
    align = phasor(backend, backend.to_device(bands.wavenumber)[..., None] * offset)
    brick *= (align * balance.gain[:, :, None])[:, :, None]
    shift = _wavenumber_error(backend, brick, receivers, bands)
    retune = phasor(backend, shift[..., None, None] * offset)
    brick *= retune[:, :, None]

    parts = xp.concatenate([brick.real, brick.imag], axis=3)
    matrix = quaternion.adjoint(backend, parts[:, :, 0], parts[:, :, 1], parts[:, :, 2])
    left, right = _singular_vectors(backend, matrix, balance, extend)
    parts = xp.stack(quaternion.eigenimage(backend, left, right)[1:], axis=2)
    count = bands.bins.shape[1]
    mode = (parts[..., :count, :] + 1j * parts[..., count:, :]) / circularise
    # Beyond the horizon the delay would carry the mode round the padded record, back to its start.
    nearest = xp.min(xp.where(fitted, offset[:, 0], math.inf), axis=-1, keepdims=True)
    seen = offset[:, 0] - nearest < backend.to_device(bands.horizon)[:, None]
    mode *= (xp.conj(align * retune) * seen[:, :, None])[:, :, None]

    mode = xp.transpose(mode, (0, 4, 2, 1, 3)).reshape(*spectra.shape[:3], -1)
    places = backend.to_device(bands.places)
    return mode[..., places[0]] + mode[..., places[1]]


def _balance(backend: Backend, brick: Array, offset: Array, fitted: Array) -> _Balance:
    """Gains that keep the nearest traces, and noisy ones, from deciding the fit.

    They follow a smooth decay and not each trace, because the beat of two modes along the line
    would enter the gains and carry one mode into the other.
    """
    xp = backend.xp
    level = xp.sqrt(xp.sum(brick.real**2 + brick.imag**2, axis=(2, 3))) * fitted
    weight = (level > 1e-15).astype(xp.float32)
    logarithm = xp.log(level + 1e-15)
    first = _decay(backend, logarithm, weight, offset)
    smooth = _decay(backend, logarithm, weight / (1 + (logarithm - first) ** 4), offset)
    scale = xp.maximum(xp.exp(smooth), level / _LOUDEST) + 1e-15
    return _Balance(offset, scale, weight / scale, (level * weight / scale) ** 2)


def _wavenumber_error(backend: Backend, brick: Array, receivers: Receivers, bands: Bands) -> Array:
    """What each band's wavenumber lacks. With group velocities alone, this finds equation 27."""
    xp = backend.xp
    beam = 1 / receivers.aperture
    step = beam / _SAMPLES_PER_BEAM
    doubt = np.hypot(bands.doubt, 0.5 * beam)
    reach = 2 * doubt.max()
    steps = range(
        math.floor((bands.leeway[0] - reach) / step), math.ceil((bands.leeway[1] + reach) / step)
    )
    if steps.stop - steps.start > _MOST_TRIALS + _MOST_TRIALS_EACH * brick.shape[-1]:
        raise InputError(
            f"The offsets span {receivers.aperture:.3g} m, which is "
            f"{receivers.aperture * np.abs(bands.wavenumber).max():.3g} wavelengths of the mode: "
            f"too many for {brick.shape[-1]} receivers. Check the positions and the curves."
        )
    grid = step * np.array(steps)
    trials = backend.to_device(grid)
    shots, count = brick.shape[:2]
    # The radial and the vertical count by the mode's expected share in them, not by their energy:
    # circularisation magnifies other waves just where the mode is weak. Love waves do not count.
    in_plane = brick[:, :, ::2]
    energy = xp.sum(in_plane.real**2 + in_plane.imag**2, axis=(3, 4))
    radial = 1 / (1 + np.median(bands.ratio, axis=1) ** 2)
    weight = backend.to_device(np.stack([radial, 1 - radial], axis=1))
    weight = weight / (energy + 1e-3 * xp.sum(energy, axis=-1, keepdims=True) + 1e-12)
    rows = in_plane.reshape(shots, -1, brick.shape[-1])
    stack = wavenumber_stack(backend, rows, receivers.offset, step, steps)
    power = xp.sum((stack.real**2 + stack.imag**2).reshape(shots, count, 2, -1, grid.size), axis=3)
    power = xp.sum(power * weight[..., None], axis=2)
    # The bands agree on the constant of integration, which keeps each of them off other modes.
    possible = (grid > bands.leeway[0] - step / 2) & (grid < bands.leeway[1] + step / 2)
    common = trials[xp.argmax(xp.sum(power, axis=1) * backend.to_device(possible), axis=-1)]
    away = (trials - common[:, None, None]) / backend.to_device(doubt)[:, None]
    best = xp.argmax(power * xp.exp(-0.5 * away**2), axis=-1)[..., None]
    # The prior chooses among peaks but must not move one, so the choice climbs to its top.
    half = _SAMPLES_PER_BEAM // 2
    around = xp.clip(best + xp.arange(-half, half + 1), 1, grid.size - 2)
    top = xp.argmax(xp.take_along_axis(power, around, axis=-1), axis=-1)[..., None]
    best = xp.take_along_axis(around, top, axis=-1)
    below, peak, above = (xp.take_along_axis(power, best + n, axis=-1) for n in (-1, 0, 1))
    fraction = 0.5 * (above - below) / xp.maximum(2 * peak - below - above, 1e-6)
    return (trials[best] + step * xp.clip(fraction, -0.5, 0.5))[..., 0]


def _singular_vectors(
    backend: Backend, matrix: Array, balance: _Balance, extend: str
) -> tuple[Array, Array]:
    """The left vector, and the right one in true amplitudes at every receiver.

    With `extend="none"` they are those of the first eigenimage. Otherwise they come from power
    iterations that start at the mode and draw the right vector toward its trend, which end at the
    same eigenimage when nothing else is in the band.
    """
    xp = backend.xp
    fitted = (balance.gain > 0).astype(xp.float32)
    flat, paired = (*fitted.shape[:2], -1), (*fitted.shape[:2], 2, -1)
    if extend == "none":
        left, right = quaternion.first_singular_vectors(backend, matrix)
        right = right.reshape(paired)
        trend, trust = _trend(backend, right, balance), fitted
    else:
        guess = xp.stack([fitted, xp.zeros_like(fitted)], axis=2).astype(xp.complex64)
        for _ in range(_ITERATIONS):
            left = quaternion.unit(backend, quaternion.times(matrix, guess.reshape(flat)))
            right = quaternion.conjugate_times(matrix, left).reshape(paired)
            trend = _trend(backend, right, balance)
            expected = trend * balance.gain[:, :, None]
            trust = fitted * (_trust(backend, right, expected, balance) if extend == "auto" else 0)
            guess = expected + trust[:, :, None] * (right - expected)
    right = trend + trust[:, :, None] * (right * balance.scale[:, :, None] - trend)
    return left, right.reshape(flat)


def _trust(backend: Backend, right: Array, expected: Array, balance: _Balance) -> Array:
    """How much of each receiver's departure from the trend is its own, from 0 to 1.

    What lies outside the eigenimage shows how strong the other waves are, and they cannot have put
    much more than that inside it. A larger departure is coupling, tilt or the ground itself.
    """
    xp = backend.xp
    outside = xp.maximum(balance.energy - xp.sum(xp.abs(right) ** 2, axis=2), 0)
    usual = _mean(backend, xp.minimum(outside, 1), (balance.gain > 0).astype(xp.float32))
    departure = xp.sum(xp.abs(right - expected) ** 2, axis=2)
    return xp.maximum(1 - _MARGIN * xp.maximum(outside, usual) / (departure + 1e-12), 0)


def _trend(backend: Backend, right: Array, balance: _Balance) -> Array:
    """The right vector of a mode in flat layers (section 3.7), in true amplitudes.

    The rotation from trace to trace has been taken out already, so what remains is one quaternion
    times an amplitude that decays with offset.
    """
    xp = backend.xp
    inside = xp.sum(xp.abs(right) ** 2, axis=2)
    logarithm = xp.log(xp.sqrt(inside) * balance.scale + _TINY)
    amplitude = xp.exp(_decay(backend, logarithm, inside / (1 + balance.energy), balance.offset))
    shape = (amplitude * balance.gain)[:, :, None]
    factor = xp.sum(shape * right, axis=-1, keepdims=True)
    return factor / (xp.sum(shape**2, axis=-1, keepdims=True) + _TINY) * amplitude[:, :, None]


def _decay(backend: Backend, logarithm: Array, weight: Array, offset: Array) -> Array:
    """Fit a - b r - n log r at the offsets r: a and b for each band, n (0 or ½) for each shot."""
    xp = backend.xp
    distance = (offset / (xp.max(offset, axis=-1, keepdims=True) + _TINY))[:, None]
    distance = distance.astype(xp.float32)
    # Spreading has no finite value at the source; half the usual trace spacing stands in.
    spreading = -0.5 * xp.log(xp.maximum(distance, 0.5 / offset.shape[-1]))
    centred = distance - _mean(backend, distance, weight)
    variance = _mean(backend, centred**2, weight) + 1e-9
    fits, misfits = [], []
    for geometric in (0 * spreading, spreading):
        rest = logarithm - geometric
        # A mode does not grow with distance, and a steep slope would blow up when it is extended.
        slope = xp.clip(_mean(backend, centred * rest, weight) / variance, -12, 0.5)
        fits.append(geometric + _mean(backend, rest, weight) + slope * centred)
        misfit = _mean(backend, (logarithm - fits[-1]) ** 2, weight)
        misfits.append(xp.sum(xp.log(misfit + 1e-6), axis=1, keepdims=True))
    return xp.where(misfits[0] < misfits[1], *fits)


def _mean(backend: Backend, values: Array, weight: Array) -> Array:
    xp = backend.xp
    total = xp.sum(weight, axis=-1, keepdims=True) + _TINY
    return xp.sum(values * weight, axis=-1, keepdims=True) / total
