"""The network that finds the reflections along lines of receivers.

It takes turns between two views. At each receiver it weighs the record, what rotation leaves of it,
and what the neighbours suggest. Along the line it keeps the wavenumbers at which that result is
coherent, which gives the next suggestion. In between it measures how each receiver departs from its
neighbours, which undoes statics. It sees only ratios and puts out only weights, so it has no
waveform of its own, and units and polarity do not matter to it.

Arrays are (2, band, frame, slot): real and imaginary parts, at the slots of `lines`. Training runs
this very code, with PyTorch as `backend.xp`.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpusix.backends import Array, Backend, accelerated
from gpusix.methods.groundroll.gather.regression import power, residuals, times

BANDS = 10
ROUNDS = 3
REACH = 2 * ROUNDS + 2
"""How many half windows away a trace can change the result."""

Weights = Mapping[str, Array]

_FLOOR = 1e-6  # of the local power; the network sees nothing weaker
_TINY = 1e-30
_REFIT = 1  # after this round, rotation is fitted again to the record less its reflections


class Scene(NamedTuple):
    """What the network knows beside the records.

    Attributes
    ----------
    half
        Half of a window along the line, in slots.
    live, on_line
        (slot,): one where there is a trace, and one except in the gaps between lines.
    inside
        (frame, slot): from zero ahead of the cone to one within it.
    facts
        (`FACTS`, slot): see `facts`.
    """

    half: int
    live: Array
    on_line: Array
    inside: Array
    facts: Array


FACTS = 5


def caution(strength: float) -> float:
    """How much lost reflections count in training, from 0 for the least error to 1."""
    return float(np.interp(strength, (0, 0.5, 1), (1, 0.2, 0)))


def facts(
    cycles: np.ndarray, half: int, strength: float, *, horizontal: bool, rotation: bool
) -> np.ndarray:
    """The network's settings at slots over each of which the cone's edge delays by `cycles`.

    The cycles are those of the bands' spacing.
    """
    aliasing = np.log(np.clip(cycles / 0.05, 0.03, 10))
    others = (np.log2(half / 16), 2 - 4 * caution(strength), horizontal, rotation)
    return np.stack(np.broadcast_arrays(aliasing, *others)).astype(np.float32)


def reflections(
    backend: Backend, weights: Weights, data: Array, rotation: Array | None, scene: Scene
) -> Array:
    """The reflections in `data`, given two channels of `rotation` (2, 2, band, frame, slot)."""
    xp, half = backend.xp, scene.half
    levels = functools.partial(log_powers, backend, floor=_FLOOR)
    matrices = backend.constant(_window_matrices(half))
    cover = _along_line(backend, scene.live, half)
    total = power(data).sum(0)
    total = xp.log(total + 1e-7 * total.mean(0) + _TINY) * scene.live
    level = _along_line(backend, _over_time(backend, total), half) / (cover + 1e-6)
    unit = xp.exp(-level)
    ones = xp.ones_like(level)[None]
    known = xp.concatenate([scene.facts, xp.stack([scene.live, cover], 0)], 0)
    known = xp.concatenate([known[:, None] * ones, scene.inside[None], ones], 0)
    middles = _in_windows(backend, xp.concatenate([unit[None], known], 0), half)[..., half, None]
    wavenumbers = backend.constant(_wavenumbers(half))[:, None, None] * xp.ones_like(middles[0])
    middles = middles * xp.ones_like(wavenumbers[0])
    unit_in_windows, known_in_windows = middles[0], xp.concatenate([wavenumbers, middles[1:]], 0)

    views = [data, *residuals(backend, data, data, rotation)]
    suggested, response, state, context = 0 * data, None, None, None
    wide = _along_line(backend, levels(views[1:2], None, unit) * scene.live, half)
    first = wide / (cover + 1e-6)
    for turn in range(ROUNDS + 1):
        inputs = [first, levels(views, suggested, unit), known]
        layers = _layers(weights, f"receiver{turn}")
        scores, state = block(backend, layers, inputs, state, context, scene.on_line)
        signal = mix(backend, views, suggested, scores, scene.live, scene.on_line)
        if turn == ROUNDS:
            break
        if turn == _REFIT:  # in training, `asarray` cuts the gradient
            views = [data, *residuals(backend, data, data - xp.asarray(signal), rotation)]
        if response is not None:
            inverse = xp.stack([response[0], -response[1]], 0) / (0.9 * power(response) + 0.1)
            signal = by_slot(backend, signal, inverse)
        spectra = to_wavenumbers(backend, signal, matrices)
        inputs = [levels([spectra], None, unit_in_windows), known_in_windows]
        scores, _ = block(backend, _layers(weights, f"line{turn}"), inputs, None, None, None)
        coherent = to_slots(backend, spectra, 1 + xp.tanh(scores), matrices)
        response, context = _response(backend, weights, turn, views[1], coherent, unit, state)
        suggested = by_slot(backend, coherent, response)
        first = levels([suggested], None, unit)
    return signal


@accelerated("gather", on=("cpu",))
def log_powers(
    backend: Backend, views: Sequence[Array], less: Array | None, unit: Array, floor: float
) -> Array:
    """The level of each of `views`, or of it minus `less`, with their bands end to end."""
    parts = [power(view if less is None else view - less) for view in views]
    return backend.xp.log(backend.xp.concatenate(parts, 0) * unit + floor)


@accelerated("gather", on=("cpu",))
def mix(
    backend: Backend,
    views: Sequence[Array],
    suggested: Array,
    scores: Array,
    live: Array,
    on_line: Array,
) -> Array:
    """The mean of the neighbours' suggestion and three `views`, weighted by exp(`scores`)."""
    boost, *others = scores.reshape(4, *suggested.shape[1:])
    odds = [backend.xp.exp(score.clip(-30, 30)) * live for score in others]
    signal = suggested * (1 + boost)
    for view, odd in zip(views, odds, strict=True):
        signal = signal + view * odd
    return signal * (on_line / (1 + odds[0] + odds[1] + odds[2]))


@accelerated("gather", on=("cpu",))
def by_slot(backend: Backend, planes: Array, factors: Array) -> Array:
    """`planes` times complex `factors` (2, band, 1, slot)."""
    return times(backend, planes, factors)


def _layers(weights: Weights, name: str) -> list[Array]:
    return [weights[f"{name}.{layer}"] for layer in ("entry", "near", "far", "exit", "direct")]


def _dense(matrix: Array, values: Array) -> Array:
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


@accelerated("gather", on=("cpu",))
def block(
    backend: Backend,
    layers: Sequence[Array],
    inputs: Sequence[Array],
    state: Array | None,
    context: Array | None,
    on_line: Array | None,
) -> tuple[Array, Array]:
    """Scores and a new state, both (channel, frame, ..., place), from the `inputs` around each."""
    xp, (entry, *middle, leaving, direct) = backend.xp, layers
    features = xp.concatenate(inputs, 0)
    fresh = _dense(entry, features)
    state = fresh if state is None else fresh + state + context
    for layer in middle:
        active = xp.maximum(state, 0)
        if on_line is not None:
            active = active * on_line
        state = state + _dense(layer, _shifted(backend, active))
    return _dense(leaving, xp.maximum(state, 0)) + _dense(direct, features), state


def _shifted(backend: Backend, values: Array) -> Array:
    """Four eighths of the channels each take their values from one of the four adjacent places."""
    xp, size = backend.xp, len(values) // 8
    *moved, rest = xp.split(values, [size, 2 * size, 3 * size, 4 * size])
    moves = zip(moved, (1, -1, 1, -1), (1, 1, -1, -1), strict=True)
    return xp.concatenate([*(xp.roll(*move) for move in moves), rest], 0)


def _response(
    backend: Backend,
    weights: Weights,
    turn: int,
    own: Array,
    coherent: Array,
    unit: Array,
    state: Array,
) -> tuple[Array, Array]:
    """The factor (2, band, 1, slot) from the neighbours' signal to each receiver's, and a context.

    A static is its phase, and coupling or a reversed channel shows in it too.
    """
    xp = backend.xp
    *sums, total = agreement(backend, own, coherent, unit)
    evidence = xp.log(total + 1e-3) / 4
    inputs = xp.concatenate([*(part / total for part in sums), evidence, state.mean(1) / 4], 0)
    inputs = xp.concatenate([inputs, xp.ones_like(inputs[:1])], 0)
    hidden = xp.maximum(weights[f"response{turn}.entry"] @ inputs, 0)
    outputs = weights[f"response{turn}.exit"] @ xp.concatenate([inputs, hidden], 0)
    response, context = xp.split(outputs[:, None], [2 * BANDS])
    return response.reshape(2, BANDS, 1, -1), context


@accelerated("gather", on=("cpu",))
def agreement(backend: Backend, own: Array, coherent: Array, unit: Array) -> Array:
    """Robust sums over time (4, band, slot): of `own` times the conjugate of `coherent` in two
    parts, of the power of `coherent`, and of the weights."""
    xp = backend.xp
    theirs, ours = power(coherent) * unit + 1e-12, power(own) * unit
    trust = xp.sqrt(theirs)
    share = trust / (theirs + ours)
    product = times(backend, own, coherent, conjugate=True) * (2 * share * unit)
    return xp.stack([*product, share * theirs, trust], 0).sum(2)


def _over_time(backend: Backend, values: Array) -> Array:
    """`values` (frame, slot), averaged over five frames."""
    xp = backend.xp
    padded = xp.concatenate([values[:1], values[:1], values, values[-1:], values[-1:]], 0)
    return sum(padded[lag : lag + len(values)] for lag in range(5)) / 5


def _in_windows(backend: Backend, values: Array, half: int) -> Array:
    """`values` (..., slot) in windows (..., window, 2 * half) that overlap by half."""
    both = backend.xp.concatenate([values, backend.xp.roll(values, -half, -1)], -1)
    return both.reshape(*values.shape[:-1], -1, 2 * half)


def _overlap_add(backend: Backend, windows: Array, half: int) -> Array:
    xp, both = backend.xp, windows.reshape(*windows.shape[:-2], -1)
    even, odd = xp.split(both, [both.shape[-1] // 2], -1)
    return even + xp.roll(odd, half, -1)


def _by_window(windows: Array, matrix: Array) -> Array:
    return (windows.reshape(-1, len(matrix)) @ matrix).reshape(windows.shape)


def _along_line(backend: Backend, values: Array, half: int) -> Array:
    """`values` (..., slot), averaged over about a window."""
    windows = _in_windows(backend, values, half)
    return _overlap_add(
        backend, _by_window(windows, backend.constant(_window_matrices(half))[2]), half
    )


@accelerated("gather", on=("cpu",))
def to_wavenumbers(backend: Backend, planes: Array, matrices: Array) -> Array:
    """The spectra (2, band, frame, window, wavenumber) of tapered windows along the line."""
    cosine, sine, _ = matrices
    windows = _in_windows(backend, planes, len(cosine) // 2)
    return _turned(backend, _by_window(windows, cosine), _by_window(windows, sine))


@accelerated("gather", on=("cpu",))
def to_slots(backend: Backend, spectra: Array, gains: Array, matrices: Array) -> Array:
    """The planes that `spectra` times `gains` stand for."""
    (cosine, sine, _), spectra = matrices, spectra * gains
    windows = _turned(backend, _by_window(spectra, cosine.T), _by_window(spectra, -sine.T))
    return _overlap_add(backend, windows, len(cosine) // 2)


def _turned(backend: Backend, first: Array, second: Array) -> Array:
    """`first` + i `second`."""
    (a, b), (c, d) = first, second
    return backend.xp.stack([a - d, b + c], 0)


@functools.lru_cache(maxsize=8)
def _window_matrices(half: int) -> np.ndarray:
    """The real and imaginary parts of a tapered Fourier transform, and an average, of a window."""
    place = np.arange(2 * half) + 0.5 - half
    taper = np.cos(0.5 * np.pi * place / half)
    turns = np.outer(place, np.arange(-half, half)) / (2 * half)
    fourier = taper[:, None] * np.exp(-2j * np.pi * turns) / np.sqrt(2 * half)
    average = np.outer(taper**2, taper**2) / half
    return np.stack([fourier.real, fourier.imag, average]).astype(np.float32)


@functools.lru_cache(maxsize=8)
def _wavenumbers(half: int) -> np.ndarray:
    """How far each wavenumber of a window is from zero, on two scales."""
    cycles = np.abs(np.arange(-half, half)) / (2 * half)
    return np.stack([np.log(cycles + 0.01) + 2, 8 * cycles - 2]).astype(np.float32)
