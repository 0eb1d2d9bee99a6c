"""Slant stacks of a gather, frequency by frequency: of its phases, and of its envelopes."""

import math

import numpy as np
import scipy.fft

from gpusix.backends import Array, Backend

_TINY = 1e-30
_TABLE_SIZE = 2**20
# With more receivers than this, a few FFTs take less time than the product with a table of phases.
_MOST_DIRECT = 2048
# This many terms of its series give exp(i x) to four millionths, up to x = π / 4.
_TERMS = 8
# A Gaussian band is cut this many standard deviations from its centre.
_REACH = 3.0


def phasor(backend: Backend, cycles: Array) -> Array:
    """exp(2πi `cycles`) in single precision, accurate over thousands of cycles."""
    xp = backend.xp
    angle = (2 * math.pi * (cycles - xp.rint(cycles))).astype(xp.float32)
    result = xp.empty(angle.shape, xp.complex64)
    result.real = xp.cos(angle)
    result.imag = xp.sin(angle)
    return result


def phase_stack(
    backend: Backend, spectra: Array, frequency: np.ndarray, offsets: Array, slowness: np.ndarray
) -> Array:
    """The magnitude of the slant stack (McMechan & Yedlin 1981).

    `spectra` is (batch, frequency, component, receiver) and `offsets` (batch, receiver). The result
    is (batch, frequency, component, slowness).
    """
    xp = backend.xp
    delays = offsets[:, None, :, None] * backend.to_device(slowness)
    hertz = backend.to_device(frequency)[:, None, None]
    step = max(1, _TABLE_SIZE // delays.size)
    parts = [
        xp.abs(spectra[:, at : at + step] @ phasor(backend, hertz[at : at + step] * delays))
        for at in range(0, frequency.size, step)
    ]
    return xp.concatenate(parts, axis=1)


def wavenumber_stack(
    backend: Backend, values: Array, offsets: Array, step: float, trials: range
) -> Array:
    """The sum over receivers of `values` exp(2πi k `offsets`), for each k of `step` * `trials`.

    `values` is (batch, row, receiver) and `offsets` (batch, receiver). The result is
    (batch, row, trial).
    """
    xp = backend.xp
    stack = xp.empty((*values.shape[:2], len(trials)), xp.complex64)
    if values.shape[-1] > _MOST_DIRECT:
        for shot, cycles in enumerate(backend.to_host(offsets) * step):
            _stack_by_fft(backend, values[shot], cycles, trials, stack[shot])
        return stack
    wavenumbers = backend.to_device(step * np.array(trials))
    size = max(1, _TABLE_SIZE // offsets.size)
    for at in range(0, len(trials), size):
        phases = phasor(backend, offsets[..., None] * wavenumbers[at : at + size])
        stack[..., at : at + size] = values @ phases
    return stack


def _stack_by_fft(
    backend: Backend, values: Array, cycles: np.ndarray, trials: range, stack: Array
) -> None:
    """Fill one shot's `stack` by a non-uniform FFT.

    Each receiver goes to the nearest cell of an even grid. A Taylor series in its distance from
    that cell, with one FFT for each term, makes up for the move.
    """
    xp, length = backend.xp, scipy.fft.next_fast_len(2 * len(trials))
    middle = len(trials) // 2
    cells = np.rint(cycles * length).astype(np.int64)
    order = np.argsort(cells % length, kind="stable")
    edges = backend.to_device(np.searchsorted(cells[order] % length, np.arange(length + 1)))
    moved = backend.to_device((cycles * length - cells)[order].astype(np.float32))
    centring = phasor(backend, backend.to_device(cycles[order] * trials[middle]))
    shifts = np.arange(len(trials)) - middle
    bins, order = backend.to_device(shifts % length), backend.to_device(order)
    turns = backend.to_device((2j * math.pi * shifts / length).astype(np.complex64))
    size = max(1, _TABLE_SIZE // (4 * max(length, cycles.size)))
    for at in range(0, len(values), size):
        term = xp.take(values[at : at + size], order, axis=-1) * centring
        running = xp.zeros((len(term), cycles.size + 1), xp.complex128)
        factor, total = xp.full(len(trials), length, xp.complex64), 0
        for power in range(1, _TERMS + 1):
            running[:, 1:] = xp.cumsum(term, axis=-1, dtype=xp.complex128)
            ends = xp.take(running, edges, axis=-1)
            gridded = (ends[:, 1:] - ends[:, :-1]).astype(xp.complex64)
            total = total + factor * xp.take(backend.fft.ifft(gridded), bins, axis=-1)
            term, factor = term * moved, factor * turns / power
        stack[at : at + size] = total


def envelope_stack(
    backend: Backend,
    spectra: Array,
    spacing: float,
    frequency: np.ndarray,
    offsets: Array,
    slowness: np.ndarray,
    width: float,
    farthest: float,
) -> Array:
    """The slant stack of narrow-band envelopes with peaks of one, at its best intercept time.

    `spectra` is (batch, component, receiver, bin), with bins `spacing` Hz apart and enough padding
    for the largest delay, that at the offset `farthest`. Each band is a Gaussian whose standard
    deviation is `width` times its `frequency`. The result is (batch, frequency, component,
    slowness).
    """
    xp = backend.xp
    halves = np.ceil(_REACH * width * frequency / spacing).astype(int)
    # An envelope varies only as fast as its band is wide. Nor can the image show what is shorter
    # than the delay between two of its slownesses.
    count = 1 + min(halves.max(), math.ceil(0.5 / (farthest * np.diff(slowness).max() * spacing)))
    delays = offsets[:, :, None] * backend.to_device(slowness)
    advance = xp.empty((len(delays), count, *delays.shape[1:]), xp.complex64)
    for rate in range(count):
        advance[:, rate] = phasor(backend, rate * spacing * delays)
    # A sloping source spectrum would move each band's energy off its centre frequency.
    level = xp.sqrt(xp.mean(xp.abs(spectra) ** 2, axis=-2, keepdims=True))
    spectra = spectra / (level + 1e-4 * xp.max(level, axis=-1, keepdims=True) + _TINY)
    stacks = []
    for centre, half in zip(frequency, halves.tolist(), strict=True):
        first = max(round(centre / spacing) - half, 0)
        bins = np.arange(first, min(first + 2 * half + 1, spectra.shape[-1]))
        window = np.exp(-0.5 * ((bins * spacing / centre - 1) / width) ** 2).astype(np.float32)
        band = spectra[..., first : first + bins.size] * backend.to_device(window)
        envelope = xp.abs(backend.fft.ifft(band, scipy.fft.next_fast_len(2 * half + 1)))
        spectrum = backend.fft.rfft(envelope)[..., :count]
        spectrum = spectrum / (_peak(backend, spectrum)[..., None] + _TINY)
        stack = (
            xp.ascontiguousarray(xp.moveaxis(spectrum, -1, 1)) @ advance[:, : spectrum.shape[-1]]
        )
        stacks.append(_peak(backend, xp.moveaxis(stack, 1, -1)))
    return xp.stack(stacks, axis=1)


def _peak(backend: Backend, spectrum: Array) -> Array:
    """The largest value, between samples too, of the real signal that has `spectrum`.

    An intercept time that is held to the samples would be made up for by a wrong slowness.
    """
    xp = backend.xp
    length = scipy.fft.next_fast_len(4 * spectrum.shape[-1], real=True)
    fine = backend.fft.irfft(spectrum, length)
    top = xp.argmax(fine, axis=-1)[..., None]
    below, peak, above = (
        xp.take_along_axis(fine, (top + step) % length, axis=-1)[..., 0] for step in (-1, 0, 1)
    )
    return peak + (above - below) ** 2 / (8 * (2 * peak - below - above) + _TINY)
