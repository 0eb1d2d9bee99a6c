"""Least squares at each receiver: of rotation to a trace, and of its reflections to it.

Complex arrays have their real and imaginary parts along a first axis, then (band, frame, slot).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from gpusix.backends import Array, Backend, accelerated

_HALF_TRUST = 30  # the signal-to-noise ratio, summed over a trace, at which a fit counts by half

Window = tuple[float, float]
"""The deviations of a Gaussian, in frames and in bands."""


class Fit(NamedTuple):
    """The settings of the least squares, with which the network was trained.

    A long window cannot mistake a reflection for ground roll, and a short one follows scattered
    waves that come from changing directions.
    """

    windows: tuple[Window, Window] = ((4.0, 0.45), (1.3, 0.45))
    loudness: Window = (0.7, 0.4)
    ridge: float = 1e-3
    tiny: float = 1e-30

    @property
    def taps(self) -> tuple[np.ndarray, ...]:
        """Those of `loudness` and of each window, along frames and then along bands."""
        return tuple(_taps(each) for window in (self.loudness, *self.windows) for each in window)


def power(planes: Array) -> Array:
    """The squared magnitude."""
    real, imaginary = planes
    return real * real + imaginary * imaginary


def times(backend: Backend, first: Array, second: Array, *, conjugate: bool = False) -> Array:
    """The product of `first` with `second`, or with its conjugate."""
    (a, b), (c, d) = first, second
    parts = [a * c + b * d, b * c - a * d] if conjugate else [a * c - b * d, b * c + a * d]
    return backend.xp.stack(parts, 0)


def residuals(backend: Backend, data: Array, target: Array, rotation: Array | None) -> list[Array]:
    """`data` less what `rotation` predicts of `target`, over the long and the short window."""
    if rotation is None:
        return [data, data]
    return list(fitted(backend, data, target, rotation, Fit()))


@accelerated("gather", on=("cpu",))
def fitted(backend: Backend, data: Array, target: Array, rotation: Array, fit: Fit) -> Array:
    """`residuals` by weighted least squares, along a first axis."""
    xp, (first, second) = backend.xp, rotation
    # Loud pixels count for less than their power, so that the fit also serves the coda.
    loudness = power(target)
    floor = 1e-9 * loudness.mean(1)[:, None] + fit.tiny
    weight = 1 / xp.sqrt(_means(backend, loudness, *fit.loudness) + floor)
    pairs = ((second, first), (target, first), (target, second))
    products = [times(backend, *pair, conjugate=True) for pair in pairs]
    products = xp.concatenate([xp.stack([power(first), power(second)], 0), *products], 0) * weight
    left = []
    for window in fit.windows:
        means = _means(backend, products, *window).reshape(4, *data.shape)
        own, mixed, with_first, with_second = means
        ridge = fit.ridge * (own[0] + own[1]) + fit.tiny
        shared = mixed / (own[0] + ridge)  # of the first channel, in the second
        rest = own[1] + ridge - (shared * mixed).sum(0)
        by_second = (with_second - times(backend, with_first, shared, conjugate=True)) / rest
        by_first = with_first / (own[0] + ridge) - times(backend, by_second, shared)
        left.append(data - times(backend, first, by_first) - times(backend, second, by_second))
    return xp.stack(left, 0)


def rescaled(backend: Backend, signal: Array, data: Array, inside: Array) -> Array:
    """`signal` at the amplitude with which `data` hold it, in each band and `inside` the cone.

    The network shrinks reflections that are unlike those it was trained on, and what is removed
    then holds some of them. Where the noise hides that, the amplitude stays.
    """
    xp, rest, own = backend.xp, data - signal, power(signal)
    noise = _means(backend, power(rest) + 0.1 * own, 1.5, 0.5) / (
        _taps(1.5).sum() * _taps(0.5).sum()
    )
    weight = inside / (noise + 1e-30)
    sums = xp.stack([((rest * signal).sum(0) * weight).sum(1), (own * weight).sum(1)], 0)
    missed, evidence = backend.constant(_gaussian(len(own), 1.0)) @ sums
    factor = 1 + missed / (evidence + _HALF_TRUST)
    # A weak trace must not be filled with what its neighbours recorded.
    most = xp.sqrt((power(data).sum(1) + 1e-30) / (own.sum(1) + 1e-30))
    return signal * xp.minimum(factor.clip(0, 2), most)[:, None]


def _taps(deviation: float) -> np.ndarray:
    """A Gaussian with a peak of one, to a little over three deviations on each side."""
    reach = math.ceil(3.2 * deviation) - 1
    return np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2).astype(np.float32)


def _means(backend: Backend, values: Array, frames: float, bands: float) -> Array:
    """`values` (..., band, frame, slot), summed under a Gaussian of these deviations."""
    over_time = backend.constant(_gaussian(values.shape[-2], frames)) @ values
    flat = over_time.reshape(*values.shape[:-2], -1)
    return (backend.constant(_gaussian(values.shape[-3], bands)) @ flat).reshape(values.shape)


@functools.lru_cache(maxsize=32)
def _gaussian(size: int, deviation: float) -> np.ndarray:
    return convolve1d(np.eye(size, dtype=np.float32), _taps(deviation), mode="constant")
