"""Numba twins of `predict`, `blend` and `spare_quiet`, which filter single receivers."""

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
    log,
    power,
    scratch,
    splat,
    sqrt,
    store,
    where,
)

if TYPE_CHECKING:
    from gpusix.methods.groundroll.blend import Context, Networks
    from gpusix.polarization.prediction import Comb

# Components in the order of their elimination, and their places in that order.
_ORDER = (3, 4, 5, 0, 1, 2)
_RX, _RY, _RZ, _X, _Y, _Z = range(6)
_TILE = 256  # pixels whose covariances are fetched together, to stay in the nearest cache


def predict(
    backend: Backend,
    coefficients: np.ndarray,
    short: np.ndarray,
    comb: "Comb",
    ridge: float,
    silence: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    batch, _, pixels = coefficients.shape
    residuals = np.empty((batch, 8, pixels), np.complex64)
    own, far = (np.empty((batch, planes, pixels), np.float32) for planes in (10, 8))
    lines = np.zeros((36, _TILE + 6 * comb.spacings.max() + WIDTH), np.float32)
    tables = (comb.offsets, comb.spacings, comb.weights)
    _predict(coefficients, short, *tables, lines, ridge, silence, residuals, own, far)
    return residuals, own, far


def blend(
    backend: Backend,
    coefficients: np.ndarray,
    residuals: np.ndarray,
    own: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    choices: np.ndarray,
    context: "Context",
    networks: "Networks",
) -> np.ndarray:
    removed = np.empty_like(coefficients)
    removed[..., context.pixels :] = 0
    fetched = np.zeros((len(context.near) + len(context.far), _TILE), np.float32)
    tables = (context.near, context.far, context.references, context.limit)
    powers = (own, near, far)
    _blend(coefficients, residuals, powers, choices, *tables, *networks.layers, fetched, removed)
    return removed


def spare_quiet(
    backend: Backend, samples: np.ndarray, removed: np.ndarray, edges: tuple[int, ...]
) -> np.ndarray:
    _spare_quiet(
        np.ascontiguousarray(samples), removed := np.ascontiguousarray(removed), np.array(edges)
    )
    return removed


@kernel
def _predict(
    coefficients: np.ndarray,
    short: np.ndarray,
    offsets: np.ndarray,
    spacings: np.ndarray,
    weights: np.ndarray,
    lines: np.ndarray,
    ridge: float,
    silence: float,
    residuals: np.ndarray,
    own: np.ndarray,
    far: np.ndarray,
) -> None:
    data, brief, long = scratch(6, 0j), scratch(36, 0.0), scratch(36, 0.0)
    left_over, powers, means = scratch(8, 0j), scratch(10, 0.0), scratch(8, 0.0)
    for record in range(len(coefficients)):
        for voice in range(len(spacings)):
            start, stop, spacing = offsets[voice], offsets[voice + 1], spacings[voice]
            for pixel in range(start, stop, WIDTH):
                left, at = stop - pixel, (pixel - start) % _TILE + 3 * spacing
                if at == 3 * spacing:
                    count = min(left, _TILE) + 6 * spacing
                    _fetch(short[record], start, stop, pixel - at, count, lines)
                for plane in range(36):
                    brief[plane] = load(lines, (plane, at), WIDTH)
                    total = weights[0] * brief[plane]
                    for m in range(1, 4):
                        earlier = load(lines, (plane, at - m * spacing), WIDTH)
                        total += weights[m] * (
                            earlier + load(lines, (plane, at + m * spacing), WIDTH)
                        )
                    long[plane] = total
                for row in range(6):
                    data[row] = load(coefficients, (record, _ORDER[row], pixel), left)
                _regress(data, brief, long, ridge, silence, left_over, powers, means)
                for plane in range(8):
                    store(residuals, (record, plane, pixel), left, left_over[plane])
                    store(far, (record, plane, pixel), left, means[plane])
                for plane in range(10):
                    store(own, (record, plane, pixel), left, powers[plane] + silence)


@subroutine
def _fetch(
    planes: np.ndarray, start: int, stop: int, first: int, count: int, lines: np.ndarray
) -> None:
    """Copy `count` pixels from `first` on into `lines`, wrapping around `start:stop`."""
    done = 0
    while done < count:
        source = start + (first + done - start) % (stop - start)
        run = min(count - done, stop - source)
        for plane in range(36):
            for k in range(0, run, WIDTH):
                store(lines, (plane, done + k), WIDTH, load(planes, (plane, source + k), run - k))
        done += run


@subroutine
def _regress(
    data: Any,
    short: Any,
    long: Any,
    ridge: float,
    silence: float,
    residuals: Any,
    own: Any,
    far: Any,
) -> None:
    matrix, values, turns = scratch(36, 0j), scratch(6, 0j), scratch(6, 0j)
    _unpack(long, ridge, silence, matrix)
    lag = _half_angle(
        matrix[6 * _Z + _RX] * matrix[6 * _Z + _RX] + matrix[6 * _Z + _RY] * matrix[6 * _Z + _RY]
    )
    for row in range(6):
        values[row] = data[row]
    far[0], far[1] = matrix[7 * _RX].real + matrix[7 * _RY].real, matrix[7 * _Z].real
    far[4], far[7] = matrix[7 * _X].real + matrix[7 * _Y].real, matrix[7 * _RZ].real
    _remove(matrix, values, _RX, _RZ)
    residuals[0], far[2] = values[_Z], matrix[7 * _Z].real
    _remove(matrix, values, _RZ, _X)
    far[5] = far[6] = matrix[7 * _X].real + matrix[7 * _Y].real
    for k in range(2):
        slope = conj(matrix[6 * _Z + _X + k]) / matrix[7 * _Z].real
        residuals[4 + k], residuals[6 + k] = values[_X + k], values[_X + k] - slope * values[_Z]
        far[6] -= power(slope) * matrix[7 * _Z].real
    _remove(matrix, values, _X, _Z)
    residuals[1], far[3] = values[_Z], matrix[7 * _Z].real

    turns[_RX], turns[_RY], turns[_RZ] = lag, lag, combine(-lag.imag, lag.real)
    turns[_X], turns[_Y], turns[_Z] = splat(1j), splat(1j), splat(1 + 0j)
    _unpack(short, ridge, silence, matrix)
    _with_real_slopes(data, turns, matrix, residuals)

    own[0], own[1] = power(data[_RX]) + power(data[_RY]), power(data[_Z])
    for k in range(4):
        own[2 + k] = power(residuals[k])
    own[6], own[9] = power(data[_X]) + power(data[_Y]), power(data[_RZ])
    for k in range(2):
        own[7 + k] = power(residuals[4 + 2 * k]) + power(residuals[5 + 2 * k])


@subroutine
def _half_angle(twice: Any) -> Any:
    """A number of modulus one whose square has the phase of `twice`."""
    size = abs(twice.real) + abs(twice.imag)
    cosine = where(size > 1e-36, twice.real / size, 1.0)
    sine = where(size > 1e-36, twice.imag / size, 0.0)
    larger = sqrt(cosine * cosine + sine * sine) + abs(cosine)
    root = where(cosine >= 0.0, combine(larger, sine), combine(sine, larger))
    return root / sqrt(power(root))


@subroutine
def _unpack(packed: Any, ridge: float, silence: float, matrix: Any) -> None:
    """The lower triangle in `_ORDER`, with a damped diagonal."""
    for row in range(6):
        i = _ORDER[row]
        group = packed[7 * i]
        if row != _RZ and row != _Z:
            group += packed[7 * _ORDER[row + 1 - 2 * (row % 3)]]
        matrix[7 * row] = combine(packed[7 * i] + (ridge * group + silence), splat(0.0))
        for column in range(row):
            low, high = min(i, _ORDER[column]), max(i, _ORDER[column])
            imag = packed[6 * high + low]
            matrix[6 * row + column] = combine(packed[6 * low + high], imag if i == low else -imag)


@subroutine
def _remove(matrix: Any, values: Any, first: int, stop: int) -> None:
    """Take what the variables `first` to `stop` predict out of all that follow them."""
    for source in range(first, stop):
        inverse = 1.0 / matrix[7 * source].real
        for i in range(source + 1, 6):
            slope = matrix[6 * i + source] * inverse
            values[i] -= slope * values[source]
            for j in range(source + 1, i + 1):
                matrix[6 * i + j] -= slope * conj(matrix[6 * j + source])


@subroutine
def _with_real_slopes(data: Any, turns: Any, matrix: Any, residuals: Any) -> None:
    """The same elimination on the real parts, after `turns` have brought all into phase with z."""
    real, values = scratch(36, 0.0), scratch(6, 0j)
    for i in range(6):
        values[i], real[7 * i] = turns[i] * data[i], matrix[7 * i].real
        for j in range(i):
            real[6 * i + j] = (turns[i] * conj(turns[j]) * matrix[6 * i + j]).real
    for source in range(_Z):
        inverse = 1.0 / real[7 * source]
        for i in range(source + 1, 6):
            slope = real[6 * i + source] * inverse
            values[i] -= slope * values[source]
            for j in range(source + 1, i + 1):
                real[6 * i + j] -= slope * real[6 * j + source]
        residuals[2 if source <= _RY else 3] = values[_Z]


@kernel
def _blend(
    coefficients: np.ndarray,
    residuals: np.ndarray,
    powers: tuple[np.ndarray, ...],
    choices: np.ndarray,
    near_places: np.ndarray,
    far_places: np.ndarray,
    references: np.ndarray,
    limit: float,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    fetched: np.ndarray,
    removed: np.ndarray,
) -> None:
    (_, near, far), pixels = powers, near_places.shape[1]
    room = max(first.shape[1], second.shape[1], third.shape[1])
    one, two, inverses = scratch(room, 0.0), scratch(room, 0.0), scratch(3, 0.0)
    for record in range(len(coefficients)):
        layers = first[choices[record]], second[choices[record]], third[choices[record]]
        for pixel in range(0, pixels, WIDTH):
            left, at = pixels - pixel, pixel % _TILE
            if at == 0:
                _gather(near[record].reshape(-1), near_places, pixel, fetched[: len(near_places)])
                _gather(far[record].reshape(-1), far_places, pixel, fetched[len(near_places) :])
            tilt = load(near, (record, 0, pixel), left)
            vertical = load(near, (record, 1, pixel), left)
            inverses[0] = 1.0 / where(tilt > vertical, tilt, vertical)
            inverses[1] = 1.0 / load(near, (record, 6, pixel), left)
            inverses[2] = 1.0 / load(far, (record, 7, pixel), left)
            count = 0
            for planes in powers:
                for plane in range(planes.shape[1]):
                    one[count + plane] = load(planes, (record, plane, pixel), left)
                count += planes.shape[1]
            for row in range(len(fetched)):
                one[count + row] = load(fetched, (row, at), WIDTH)
            for feature in range(len(references)):
                level = log(one[feature] * inverses[references[feature]])
                one[feature] = where(level > limit, limit, where(level < -limit, -limit, level))
            _layer(layers[0], one, two, 0.0)
            _layer(layers[1], two, one, 0.0)
            _layer(layers[2], one, two, -np.inf)
            _softmax(two, 0, 5)
            _softmax(two, 5, 8)
            for i in range(6):
                untouched = two[0] if 2 <= i <= 4 else two[5]
                part = (1.0 - untouched) * load(coefficients, (record, i, pixel), left)
                if i < 2:
                    for k in range(2):
                        part -= two[6 + k] * load(residuals, (record, 4 + 2 * k + i, pixel), left)
                elif i == 2:
                    for k in range(4):
                        part -= two[1 + k] * load(residuals, (record, k, pixel), left)
                store(removed, (record, i, pixel), left, part)


@subroutine
def _gather(flat: np.ndarray, places: np.ndarray, first: int, fetched: np.ndarray) -> None:
    """`flat` at a tile of each row of `places`, from the pixel `first` on."""
    for row in range(len(places)):
        wanted, into = places[row, first : first + _TILE], fetched[row]
        for k in range(len(wanted)):
            into[k] = flat[np.uint32(wanted[k])]


@subroutine
def _layer(weights: np.ndarray, inputs: Any, outputs: Any, floor: float) -> None:
    """Eight outputs at a time, which share each input and stay in registers."""
    count = len(weights) - 1
    for o in range(0, weights.shape[1], 8):
        a = b = c = d = e = f = g = h = splat(0.0)
        for i in range(count):
            x, w = inputs[i], weights[i, o:]
            a, b, c, d = a + w[0] * x, b + w[1] * x, c + w[2] * x, d + w[3] * x
            e, f, g, h = e + w[4] * x, f + w[5] * x, g + w[6] * x, h + w[7] * x
        for k, total in enumerate((a, b, c, d, e, f, g, h)):
            total += weights[count, o + k]
            outputs[o + k] = where(total > floor, total, floor)


@subroutine
def _softmax(values: Any, start: int, stop: int) -> None:
    """The shares beside one more, whose score is zero."""
    largest = splat(0.0)
    for k in range(start, stop):
        largest = where(values[k] > largest, values[k], largest)
    total = exp(where(largest < 30.0, -largest, -30.0))
    for k in range(start, stop):
        # Shares below 1e-13 change nothing, and would make slow subnormal numbers.
        exponent = values[k] - largest
        values[k] = exp(where(exponent > -30.0, exponent, -30.0))
        total += values[k]
    inverse = 1.0 / total
    for k in range(start, stop):
        values[k] *= inverse


@kernel
def _spare_quiet(samples: np.ndarray, removed: np.ndarray, edges: np.ndarray) -> None:
    added = np.empty(samples.shape[2])
    for record in range(len(samples)):
        for group in range(len(edges) - 1):
            added[:] = 0.0
            for i in range(edges[group], edges[group + 1]):
                given, taken = samples[record, i], removed[record, i]
                for t in range(len(added)):
                    part = np.float64(taken[t]) if given[t] != 0 else 0.0
                    added[t] += part * (part - 2.0 * given[t])
            total, most, end = 0.0, 0.0, 0
            for t in range(len(added)):
                total += added[t]
                if total > most:
                    most, end = total, t + 1
            removed[record, edges[group] : edges[group + 1], :end] = 0
