"""What is left of translation after the ground roll in it is predicted from other components.

At a free surface a plane wave's rotation is its horizontal slowness times its vertical motion.
Slow ground roll therefore dominates rotation, which steep reflections hardly reach, so whatever
least squares can predict from rotation is ground roll.
"""

from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend, accelerated
from gpusix.polarization.features import power

X, Y, Z, RX, RY, RZ = range(6)


@dataclass(frozen=True, eq=False)
class Comb:
    """Widens a smoothed covariance by summing a few shifted copies, which costs few reads.

    Voice j owns the pixels `offsets[j]:offsets[j + 1]` and wraps around. Its copies lie
    `spacings[j]` pixels apart, and the one m places away has the weight `weights[abs(m)]`.
    """

    offsets: np.ndarray
    spacings: np.ndarray
    weights: np.ndarray


def plan_comb(offsets: np.ndarray, widths: np.ndarray) -> Comb:
    """From Hann windows of `widths` pixels at half height to ones about four times as wide."""
    weights = np.cos(np.pi * np.arange(4) / 8) ** 2
    spacings = np.minimum(np.rint(widths), np.diff(offsets) // 7).astype(np.int32)
    return Comb(offsets, spacings, (weights / (2 * weights.sum() - 1)).astype(np.float32))


def _widened(backend: Backend, packed: Array, comb: Comb) -> Array:
    xp, parts = backend.xp, []
    for voice, spacing in enumerate(comb.spacings.tolist()):
        part = packed[..., slice(*comb.offsets[voice : voice + 2].tolist())]
        copies = (
            float(comb.weights[abs(m)]) * xp.roll(part, m * spacing, -1) for m in range(-3, 4)
        )
        parts.append(sum(copies))
    return xp.concatenate(parts, axis=-1)


class _Regression:
    """Gaussian elimination on a covariance and, in step, on the coefficients that it describes."""

    def __init__(
        self, matrix: list[list[Array]], values: list[Array], ridge: float, silence: float
    ) -> None:
        self.matrix, self.values = matrix, values
        damping = ridge * sum(matrix[i][i].real for i in range(6)) + silence
        for i in range(6):
            matrix[i][i] = matrix[i][i] + damping

    def remove(self, source: int, targets: tuple[int, ...]) -> None:
        """Take out of each of `targets` all that `source` predicts."""
        for i in targets:
            slope = self.matrix[i][source] / self.matrix[source][source].real
            self.values[i] = self.values[i] - slope * self.values[source]
            for j in targets:
                self.matrix[i][j] = self.matrix[i][j] - slope * self.matrix[source][j]


def _entries(packed: Array) -> list[list[Array]]:
    """Packed 6 x 6 matrices as rows of planes."""

    def entry(i: int, j: int) -> Array:
        if i > j:
            return entry(j, i).conj()
        return packed[:, 7 * i] if i == j else packed[:, 6 * i + j] + 1j * packed[:, 6 * j + i]

    return [[entry(i, j) for j in range(6)] for i in range(6)]


@accelerated("groundroll")
def predict(
    backend: Backend, coefficients: Array, short: Array, comb: Comb, ridge: float, silence: float
) -> tuple[Array, Array]:
    """Residuals of four predictions, and the powers by which to judge them.

    Parameters
    ----------
    coefficients
        (batch, 6, pixels), with rotation scaled by the ground roll's velocity.
    short, comb
        Their packed covariance over a short window, and what makes the long window of it.
    ridge
        Added to a covariance's diagonal, as a share of its trace: a dead channel predicts nothing.
    silence
        Added to every power, so that none is zero.

    Returns
    -------
    residuals
        (batch, 5, pixels): z given rx and ry, over the long window; z given those and the radial;
        z given all five others over the short window, with only the real slopes that plane waves
        allow; and x and y given the three rotations, over the long window.
    powers
        (batch, 8, pixels): of rx and ry, z, x and y, rz, the three residuals of z, and the
        residuals of x and y.
    """
    xp = backend.xp
    long = _widened(backend, short, comb)
    data = [coefficients[:, i] for i in range(6)]
    steady = _Regression(_entries(long), list(data), ridge, silence)
    # The wave tilts the ground about the transverse axis, which gives the radial direction.
    twice = xp.arctan2(-2 * long[:, 6 * RX + RY], long[:, 7 * RY] - long[:, 7 * RX])
    east, north = xp.cos(0.5 * twice), xp.sin(0.5 * twice)
    steady.remove(RX, (RY, RZ, X, Y, Z))
    steady.remove(RY, (RZ, X, Y, Z))
    matrix, values = steady.matrix, steady.values
    shared = east * matrix[Z][X] + north * matrix[Z][Y]
    radial = east**2 * matrix[X][X] + north**2 * matrix[Y][Y] + 2 * east * north * matrix[X][Y]
    with_radial = values[Z] - shared / radial.real * (east * values[X] + north * values[Y])
    steady.remove(RZ, (X, Y))

    # A Rayleigh wave's rx and ry are in phase with z, and its x and y in quadrature. A Love
    # wave's rz is in phase with its x and y, and so takes it out of them.
    turns = (1j, 1j, 1, 1, 1, 1j)
    entries = _entries(short)
    local = _Regression(
        [
            [(turns[i] * turns[j].conjugate() * entries[i][j]).real for j in range(6)]
            for i in range(6)
        ],
        [turn * part for turn, part in zip(turns, data, strict=True)],
        ridge,
        silence,
    )
    order = (RX, RY, RZ, X, Y, Z)
    for step in range(5):
        local.remove(order[step], order[step + 1 :])

    residuals = [values[Z], with_radial, local.values[Z], values[X], values[Y]]
    own, left = [power(part) for part in data], [power(part) for part in residuals]
    powers = [own[RX] + own[RY], own[Z], own[X] + own[Y], own[RZ], *left[:3], left[3] + left[4]]
    return xp.stack(residuals, axis=1), xp.stack(powers, axis=1) + silence
