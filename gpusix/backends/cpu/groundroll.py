"""Numba twins of `polarization.prediction.predict` and `methods.groundroll.blend.blend`."""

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
    from gpusix.methods.groundroll.blend import Network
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
) -> tuple[np.ndarray, np.ndarray]:
    batch, _, pixels = coefficients.shape
    residuals = np.empty((batch, 5, pixels), np.complex64)
    powers = np.empty((batch, 8, pixels), np.float32)
    lines = np.zeros((36, _TILE + 6 * comb.spacings.max() + WIDTH), np.float32)
    tables = (comb.offsets, comb.spacings, comb.weights)
    _predict(coefficients, short, *tables, lines, ridge, silence, residuals, powers)
    return residuals, powers


def blend(
    backend: Backend,
    coefficients: np.ndarray,
    residuals: np.ndarray,
    own: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    places: np.ndarray,
    network: "Network",
) -> np.ndarray:
    removed = np.empty_like(coefficients)
    removed[..., places.shape[1] :] = 0
    context = np.take(near.reshape(len(near), -1), places, axis=1, mode="clip")
    _blend(
        coefficients, residuals, (own, near, far, context), network.limit, *network.layers, removed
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
    powers: np.ndarray,
) -> None:
    data, brief, long = scratch(6, 0j), scratch(36, 0.0), scratch(36, 0.0)
    left_over, levels = scratch(5, 0j), scratch(8, 0.0)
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
                _regress(data, brief, long, ridge, silence, left_over, levels)
                for plane in range(5):
                    store(residuals, (record, plane, pixel), left, left_over[plane])
                for plane in range(8):
                    store(powers, (record, plane, pixel), left, levels[plane] + silence)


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
    data: Any, short: Any, long: Any, ridge: float, silence: float, residuals: Any, powers: Any
) -> None:
    matrix, values = scratch(36, 0j), scratch(6, 0j)
    # The radial, from twice its angle and up to a factor, which the slope takes out again.
    cosine, sine = long[28] - long[21], -2.0 * long[22]
    size = abs(cosine) + abs(sine)
    cosine, sine = where(size > 1e-36, cosine / size, 1.0), where(size > 1e-36, sine / size, 0.0)
    larger = sqrt(cosine * cosine + sine * sine) + abs(cosine)
    east, north = where(cosine >= 0.0, larger, sine), where(cosine >= 0.0, sine, larger)

    _prepare(data, long, False, ridge, silence, matrix, values)
    _remove(matrix, values, _RX, _RZ)
    shared = east * matrix[6 * _Z + _X] + north * matrix[6 * _Z + _Y]
    radial = east * east * matrix[7 * _X].real + north * north * matrix[7 * _Y].real
    radial += 2.0 * east * north * matrix[6 * _Y + _X].real
    residuals[0] = values[_Z]
    residuals[1] = values[_Z] - shared / radial * (east * values[_X] + north * values[_Y])
    _remove(matrix, values, _RZ, _X)
    residuals[3], residuals[4] = values[_X], values[_Y]
    _prepare(data, short, True, ridge, silence, matrix, values)
    _remove(matrix, values, _RX, _Z)
    residuals[2] = values[_Z]

    powers[0], powers[1] = power(data[_RX]) + power(data[_RY]), power(data[_Z])
    powers[2], powers[3] = power(data[_X]) + power(data[_Y]), power(data[_RZ])
    for k in range(3):
        powers[4 + k] = power(residuals[k])
    powers[7] = power(residuals[3]) + power(residuals[4])


@subroutine
def _prepare(
    data: Any,
    packed: Any,
    real_slopes: bool,
    ridge: float,
    silence: float,
    matrix: Any,
    values: Any,
) -> None:
    """The lower triangle in `_ORDER`; for real slopes, with rz, x and y turned by a quarter."""
    trace = splat(0.0)
    for i in range(6):
        trace += packed[7 * i]
    for row in range(6):
        i, value, turned = _ORDER[row], data[row], real_slopes and _RZ <= row <= _Y
        values[row] = combine(-value.imag, value.real) if turned else value
        matrix[7 * row] = combine(packed[7 * i] + (ridge * trace + silence), splat(0.0))
        for column in range(row):
            low, high = min(i, _ORDER[column]), max(i, _ORDER[column])
            real, imag = packed[6 * low + high], packed[6 * high + low]
            imag = imag if i == low else -imag
            if real_slopes:
                turn = int(turned) - int(_RZ <= column <= _Y)
                real, imag = (real if turn == 0 else -turn * imag), splat(0.0)
            matrix[6 * row + column] = combine(real, imag)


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


@kernel
def _blend(
    coefficients: np.ndarray,
    residuals: np.ndarray,
    levels: tuple[np.ndarray, ...],
    limit: float,
    first: np.ndarray,
    second: np.ndarray,
    third: np.ndarray,
    removed: np.ndarray,
) -> None:
    batch, _, pixels = levels[3].shape
    room = max(len(first), len(second), len(third))
    one, two = scratch(room, 0.0), scratch(room, 0.0)
    for record in range(batch):
        for pixel in range(0, pixels, WIDTH):
            left = pixels - pixel
            tilt = load(levels[1], (record, 0, pixel), left)
            vertical = load(levels[1], (record, 1, pixel), left)
            reference, feature = where(tilt > vertical, tilt, vertical), 0
            for planes in levels:
                for plane in range(planes.shape[1]):
                    level = load(planes, (record, plane, pixel), left) - reference
                    one[feature] = where(level > limit, limit, where(level < -limit, -limit, level))
                    feature += 1
            _layer(first, one, two, 0.0)
            _layer(second, two, one, 0.0)
            _layer(third, one, two, -np.inf)
            _softmax(two, 0, 5)
            _softmax(two, 5, 8)
            for i in range(6):
                untouched = two[1] if 2 <= i <= 4 else two[6]
                part = (1.0 - untouched) * load(coefficients, (record, i, pixel), left)
                if i < 2:
                    part -= two[7] * load(residuals, (record, 3 + i, pixel), left)
                elif i == 2:
                    for k in range(3):
                        part -= two[2 + k] * load(residuals, (record, k, pixel), left)
                store(removed, (record, i, pixel), left, part)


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
    largest, total = values[start], splat(0.0)
    for k in range(start + 1, stop):
        largest = where(values[k] > largest, values[k], largest)
    for k in range(start, stop):
        # Shares below 1e-13 change nothing, and would make slow subnormal numbers.
        exponent = values[k] - largest
        values[k] = exp(where(exponent > -30.0, exponent, -30.0))
        total += values[k]
    for k in range(start, stop):
        values[k] /= total
