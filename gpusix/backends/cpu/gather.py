"""Numba twins of the layers in `methods.groundroll.gather`. Rows of slots fill whole lanes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusix.backends.base import Backend
from gpusix.backends.cpu.jit import kernel, subroutine
from gpusix.backends.cpu.lanes import (
    WIDTH,
    combine,
    conj,
    exp,
    load,
    power,
    scratch,
    splat,
    sqrt,
    store,
    where,
)

if TYPE_CHECKING:
    from gpusix.methods.groundroll.gather.regression import Fit

_dense_array = np.ascontiguousarray


def block(
    backend: Backend,
    layers: Sequence[np.ndarray],
    inputs: Sequence[np.ndarray],
    state: np.ndarray | None,
    context: np.ndarray | None,
    on_line: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    entry, near, far, leaving, direct = layers
    (frames, *_, places), width = inputs[0].shape[1:], len(entry)
    parts = [_dense_array(part).reshape(len(part), frames, -1, places) for part in inputs]
    shape, empty = parts[0].shape[1:], np.empty((0, 0, 0, 0), np.float32)
    last = np.pad(np.hstack([leaving, direct]), ((0, -len(leaving) % 4), (0, 0)))
    scores, fresh = (np.empty((rows, *shape), np.float32) for rows in (len(leaving), width))
    _block(
        (*parts, empty)[:3],
        (entry, near, far, last),
        empty if state is None else state.reshape(fresh.shape),
        empty if context is None else _dense_array(context).reshape(width, 1, 1, -1),
        np.ones(places, np.float32) if on_line is None else on_line,
        fresh,
        scores,
    )
    return scores.reshape(-1, *inputs[0].shape[1:]), fresh.reshape(-1, *inputs[0].shape[1:])


def log_powers(
    backend: Backend,
    views: Sequence[np.ndarray],
    less: np.ndarray | None,
    unit: np.ndarray,
    floor: float,
) -> np.ndarray:
    bands = views[0].shape[1]
    levels = np.empty((len(views), bands, unit.size), np.float32)
    taken = np.empty((0, 0, 0), np.float32) if less is None else _flat(less)
    for view, level in zip(views, levels, strict=True):
        _powers(_flat(view), taken, _dense_array(unit).ravel(), np.float32(floor), level)
    return np.log(levels, out=levels).reshape(-1, *unit.shape)


def mix(
    backend: Backend,
    views: Sequence[np.ndarray],
    suggested: np.ndarray,
    scores: np.ndarray,
    live: np.ndarray,
    on_line: np.ndarray,
) -> np.ndarray:
    signal, scores = np.empty(suggested.shape, np.float32), scores.reshape(4, *suggested.shape[1:])
    _mix(tuple(map(_dense_array, views)), _dense_array(suggested), scores, live, on_line, signal)
    return signal


def by_slot(backend: Backend, planes: np.ndarray, factors: np.ndarray) -> np.ndarray:
    product = np.empty(planes.shape, np.float32)
    _by_slot(_dense_array(planes), _dense_array(factors), product)
    return product


def agreement(
    backend: Backend, own: np.ndarray, coherent: np.ndarray, unit: np.ndarray
) -> np.ndarray:
    sums = np.empty((4, own.shape[1], own.shape[3]), np.float32)
    _agreement(_dense_array(own), coherent, _dense_array(unit), sums)
    return sums


def to_wavenumbers(backend: Backend, planes: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    half = matrices.shape[1] // 2
    spectra = np.empty((*planes.shape[:3], planes.shape[3] // half, 2 * half), np.float32)
    rows = _dense_array(planes).reshape(2, -1, planes.shape[3])
    _to_wavenumbers(rows, matrices, spectra.reshape(2, -1, *spectra.shape[3:]))
    return spectra


def to_slots(
    backend: Backend, spectra: np.ndarray, gains: np.ndarray, matrices: np.ndarray
) -> np.ndarray:
    *outer, windows, size = spectra.shape
    planes = np.zeros((*outer, windows * size // 2), np.float32)
    matrices = _dense_array(matrices.swapaxes(1, 2))
    rows, gains = spectra.reshape(2, -1, windows, size), gains.reshape(-1, windows, size)
    _to_slots(rows, gains, matrices, planes.reshape(2, -1, planes.shape[-1]))
    return planes


def fitted(
    backend: Backend, data: np.ndarray, target: np.ndarray, rotation: np.ndarray, fit: "Fit"
) -> np.ndarray:
    left = np.empty((2, *data.shape), np.float32)
    planes = map(_dense_array, (data, target, *rotation))
    _fitted(*planes, fit.taps, np.float32(fit.ridge), np.float32(fit.tiny), left)
    return left


def _flat(planes: np.ndarray) -> np.ndarray:
    return _dense_array(planes).reshape(2, planes.shape[1], -1)


@subroutine
def _complex(planes: np.ndarray, band: int, frame: int, slot: int) -> Any:
    real = load(planes, (0, band, frame, slot), WIDTH)
    return combine(real, load(planes, (1, band, frame, slot), WIDTH))


@subroutine
def _put(planes: np.ndarray, band: int, frame: int, slot: int, value: Any) -> None:
    store(planes, (0, band, frame, slot), WIDTH, value.real)
    store(planes, (1, band, frame, slot), WIDTH, value.imag)


@subroutine
def _dense(weights: np.ndarray, inputs: Any, outputs: Any) -> None:
    """Four outputs at a time, which share each input and stay in registers."""
    for o in range(0, len(weights), 4):
        a = b = c = d = splat(0.0)
        one, two, three, four = weights[o], weights[o + 1], weights[o + 2], weights[o + 3]
        for i in range(weights.shape[1]):
            x = inputs[i]
            a, b, c, d = a + one[i] * x, b + two[i] * x, c + three[i] * x, d + four[i] * x
        outputs[o], outputs[o + 1], outputs[o + 2], outputs[o + 3] = a, b, c, d


@subroutine
def _gathered(parts: Any, frame: int, group: int, place: int, into: Any, row: int) -> None:
    for part in parts:
        for channel in range(len(part)):
            into[row] = load(part, (channel, frame, group, place), WIDTH)
            row += 1


@kernel
def _block(
    parts: Any,
    layers: Any,
    before: np.ndarray,
    context: np.ndarray,
    on_line: np.ndarray,
    state: np.ndarray,
    scores: np.ndarray,
) -> None:
    width, frames, groups, places = state.shape
    size, room = width // 8, layers[3].shape[1]
    x, y = scratch(room, 0.0), scratch(room, 0.0)
    # The channels that the next layer takes from adjacent places, with a wrapped place at each end.
    active = np.empty((2, frames, 4 * size, places + 2), np.float32)
    for group in range(groups):
        for layer in range(3):
            taken, given = active[(layer + 1) % 2], active[layer % 2]
            for frame in range(frames):
                for place in range(0, places, WIDTH):
                    mask = load(on_line, (place,), WIDTH)
                    if layer == 0:
                        _gathered(parts, frame, group, place, x, 0)
                    else:
                        earlier, later = (frame - 1) % frames, (frame + 1) % frames
                        for c in range(size):
                            x[c] = load(taken, (earlier, c, place + 1), WIDTH)
                            x[size + c] = load(taken, (later, size + c, place + 1), WIDTH)
                            x[2 * size + c] = load(taken, (frame, 2 * size + c, place), WIDTH)
                            x[3 * size + c] = load(taken, (frame, 3 * size + c, place + 2), WIDTH)
                        for c in range(4 * size, width):
                            value = load(state, (c, frame, group, place), WIDTH)
                            x[c] = where(value > 0, value, 0.0) * mask
                    _dense(layers[layer], x, y)
                    for c in range(width):
                        value = y[c]
                        if layer:
                            value += load(state, (c, frame, group, place), WIDTH)
                        elif len(before):
                            value += load(before, (c, frame, group, place), WIDTH)
                            value += load(context, (c, 0, 0, place), WIDTH)
                        store(state, (c, frame, group, place), WIDTH, value)
                        x[c] = where(value > 0, value, 0.0)
                    if layer < 2:
                        for c in range(4 * size):
                            store(given, (frame, c, place + 1), WIDTH, x[c] * mask)
                    else:
                        _gathered(parts, frame, group, place, x, width)
                        _dense(layers[3], x, y)
                        for c in range(len(scores)):
                            store(scores, (c, frame, group, place), WIDTH, y[c])
                for c in range(2 * size, 4 * size if layer < 2 else 0):
                    given[frame, c, 0] = given[frame, c, places]
                    given[frame, c, places + 1] = given[frame, c, 1]


@kernel
def _powers(
    view: np.ndarray, less: np.ndarray, unit: np.ndarray, floor: float, levels: np.ndarray
) -> None:
    for band in range(len(levels)):
        for at in range(0, len(unit), WIDTH):
            real, imag = load(view, (0, band, at), WIDTH), load(view, (1, band, at), WIDTH)
            if len(less):
                real -= load(less, (0, band, at), WIDTH)
                imag -= load(less, (1, band, at), WIDTH)
            level = (real * real + imag * imag) * load(unit, (at,), WIDTH) + floor
            store(levels, (band, at), WIDTH, level)


@kernel
def _mix(
    views: Any,
    suggested: np.ndarray,
    scores: np.ndarray,
    live: np.ndarray,
    on_line: np.ndarray,
    signal: np.ndarray,
) -> None:
    _, bands, frames, slots = signal.shape
    for band, frame in np.ndindex(bands, frames):
        for slot in range(0, slots, WIDTH):
            boost, total = load(scores, (0, band, frame, slot), WIDTH), splat(1.0)
            value = _complex(suggested, band, frame, slot) * (1 + boost)
            for n in range(3):
                score = load(scores, (n + 1, band, frame, slot), WIDTH)
                score = where(score > 30, 30.0, where(score < -30, -30.0, score))
                odd = exp(score) * load(live, (slot,), WIDTH)
                value += _complex(views[n], band, frame, slot) * odd
                total += odd
            _put(signal, band, frame, slot, value * (load(on_line, (slot,), WIDTH) / total))


@kernel
def _by_slot(planes: np.ndarray, factors: np.ndarray, product: np.ndarray) -> None:
    _, bands, frames, slots = planes.shape
    for band, frame in np.ndindex(bands, frames):
        for slot in range(0, slots, WIDTH):
            value = _complex(planes, band, frame, slot) * _complex(factors, band, 0, slot)
            _put(product, band, frame, slot, value)


@kernel
def _agreement(own: np.ndarray, coherent: np.ndarray, unit: np.ndarray, sums: np.ndarray) -> None:
    _, bands, frames, slots = own.shape
    for band in range(bands):
        for slot in range(0, slots, WIDTH):
            product, balance, total = splat(0j), splat(0.0), splat(0.0)
            for frame in range(frames):
                ours, theirs = (
                    _complex(own, band, frame, slot),
                    _complex(coherent, band, frame, slot),
                )
                scale = load(unit, (frame, slot), WIDTH)
                level = power(theirs) * scale + 1e-12
                trust = sqrt(level)
                share = trust / (level + power(ours) * scale)
                product += ours * conj(theirs) * (2 * share * scale)
                balance += share * level
                total += trust
            for n, value in enumerate((product.real, product.imag, balance, total)):
                store(sums, (n, band, slot), WIDTH, value)


@subroutine
def _transformed(values: np.ndarray, start: int, matrices: np.ndarray, column: int) -> Any:
    """Lanes of a window of complex `values` (2, place) times the real and the imaginary matrix."""
    a = b = c = d = splat(0.0)
    real, imag = values[0, start:], values[1, start:]
    for row in range(matrices.shape[1]):
        cosine, sine = (
            load(matrices, (0, row, column), WIDTH),
            load(matrices, (1, row, column), WIDTH),
        )
        a, b = a + real[row] * cosine, b + imag[row] * cosine
        c, d = c + real[row] * sine, d + imag[row] * sine
    return a, b, c, d


@kernel
def _to_wavenumbers(planes: np.ndarray, matrices: np.ndarray, spectra: np.ndarray) -> None:
    _, rows, windows, size = spectra.shape
    slots = planes.shape[2]
    wrapped = np.empty((2, slots + size), np.float32)
    for row in range(rows):
        for part in range(2):
            for slot in range(0, slots + size, WIDTH):
                value = load(planes, (part, row, slot - slots * (slot >= slots)), WIDTH)
                store(wrapped, (part, slot), WIDTH, value)
        for window in range(windows):
            start = window * size if 2 * window < windows else window * size - slots + size // 2
            for column in range(0, size, WIDTH):
                a, b, c, d = _transformed(wrapped, start, matrices, column)
                _put(spectra, row, window, column, combine(a - d, b + c))


@kernel
def _to_slots(
    spectra: np.ndarray, gains: np.ndarray, matrices: np.ndarray, planes: np.ndarray
) -> None:
    _, rows, windows, size = spectra.shape
    slots = planes.shape[2]
    passed, wrapped = np.empty((2, size), np.float32), np.zeros((2, slots + size), np.float32)
    for row in range(rows):
        for window in range(windows):
            start = window * size if 2 * window < windows else window * size - slots + size // 2
            for column in range(0, size, WIDTH):
                value = _complex(spectra, row, window, column) * load(
                    gains, (row, window, column), WIDTH
                )
                store(passed, (0, column), WIDTH, value.real)
                store(passed, (1, column), WIDTH, value.imag)
            for column in range(0, size, WIDTH):
                a, b, c, d = _transformed(passed, 0, matrices, column)
                for part, value in enumerate((a + d, b - c)):
                    at = (part, start + column)
                    store(wrapped, at, WIDTH, load(wrapped, at, WIDTH) + value)
        for part in range(2):
            for slot in range(0, slots + size, WIDTH):
                to = (part, row, slot - slots * (slot >= slots))
                store(
                    planes, to, WIDTH, load(planes, to, WIDTH) + load(wrapped, (part, slot), WIDTH)
                )
                store(wrapped, (part, slot), WIDTH, splat(0.0))


@subroutine
def _smooth(
    values: np.ndarray,
    in_time: np.ndarray,
    in_band: np.ndarray,
    work: np.ndarray,
    means: np.ndarray,
) -> None:
    """`values` (plane, band, frame, lane) under both sets of taps, four planes at a time."""
    planes, bands, frames, _ = values.shape
    for source, sink, taps, down, along in (
        (values, work, in_time, 0, 1),
        (work, means, in_band, 1, 0),
    ):
        reach = len(taps) // 2
        for p in range(0, planes, 4):
            for band, frame in np.ndindex(bands, frames):
                here, count = (band, bands) if down else (frame, frames)
                a = b = c = d = splat(0.0)
                for lag in range(max(-reach, -here), min(reach + 1, count - here)):
                    tap, i, j = taps[reach + lag], band + down * lag, frame + along * lag
                    a += tap * load(source, (p, i, j, 0), WIDTH)
                    b += tap * load(source, (p + 1, i, j, 0), WIDTH)
                    c += tap * load(source, (p + 2, i, j, 0), WIDTH)
                    d += tap * load(source, (p + 3, i, j, 0), WIDTH)
                for n, value in enumerate((a, b, c, d)):
                    store(sink, (p + n, band, frame, 0), WIDTH, value)


@kernel
def _fitted(
    data: np.ndarray,
    target: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    taps: Any,
    share: float,
    tiny: float,
    left: np.ndarray,
) -> None:
    _, bands, frames, slots = data.shape
    room = np.zeros((3, 8, bands, frames, WIDTH), np.float32)
    products, work, means = room[0], room[1], room[2]
    for slot in range(0, slots, WIDTH):
        for band, frame in np.ndindex(bands, frames):
            store(products, (0, band, frame, 0), WIDTH, power(_complex(target, band, frame, slot)))
        _smooth(products[:4], taps[0], taps[1], work, means)
        for band in range(bands):
            total = splat(0.0)
            for frame in range(frames):
                total += load(products, (0, band, frame, 0), WIDTH)
            floor = total * (1e-9 / frames) + tiny
            for frame in range(frames):
                weight = 1 / sqrt(load(means, (0, band, frame, 0), WIDTH) + floor)
                u, v = _complex(first, band, frame, slot), _complex(second, band, frame, slot)
                t = _complex(target, band, frame, slot)
                own = combine(power(u), power(v))
                for n, value in enumerate((own, v * conj(u), t * conj(u), t * conj(v))):
                    store(products, (2 * n, band, frame, 0), WIDTH, value.real * weight)
                    store(products, (2 * n + 1, band, frame, 0), WIDTH, value.imag * weight)
        for window in range(2):
            _smooth(products, taps[2 + 2 * window], taps[3 + 2 * window], work, means)
            owns, mixes, firsts, seconds = means[:2], means[2:4], means[4:6], means[6:]
            rest = left[window]
            for band, frame in np.ndindex(bands, frames):
                own, mixed = _complex(owns, band, frame, 0), _complex(mixes, band, frame, 0)
                with_first = _complex(firsts, band, frame, 0)
                ridge = share * (own.real + own.imag) + tiny
                shared = mixed / (own.real + ridge)
                free = own.imag + ridge - (shared * conj(mixed)).real
                by_second = (_complex(seconds, band, frame, 0) - with_first * conj(shared)) / free
                by_first = with_first / (own.real + ridge) - by_second * shared
                value = (
                    _complex(data, band, frame, slot)
                    - _complex(first, band, frame, slot) * by_first
                )
                _put(
                    rest, band, frame, slot, value - _complex(second, band, frame, slot) * by_second
                )
