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
GROUPS = ((X, Y), (Z,), (RX, RY), (RZ,))
"""The components that turn into each other with the sensor's heading, and so share a gain."""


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
        for group in GROUPS:
            damping = ridge * self.variance(*group) + silence
            for i in group:
                matrix[i][i] = matrix[i][i] + damping

    def variance(self, *components: int) -> Array:
        """The mean power that is left in `components` together."""
        return sum(self.matrix[i][i].real for i in components)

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
) -> tuple[Array, Array, Array]:
    """Residuals of six predictions, and the powers by which to judge them.

    No residual depends on the gain of another of the `GROUPS`, or on a shift of phase between
    translation and rotation, such as a geophone makes.

    Parameters
    ----------
    coefficients
        (batch, 6, pixels), of order one. A component that is missing is zero.
    short, comb
        Their packed covariance over a short window, and what makes the long window of it.
    ridge
        Added to a covariance's diagonal, as a share of the power in that component's group.
    silence
        Added to every power, so that none is zero, and a dead channel predicts nothing.

    Returns
    -------
    residuals
        (batch, 8, pixels): z given rx and ry, and z given all five others, over the long window;
        the same two over the short window, with only the real slopes that plane waves allow; x and
        y given the rotations; and x and y given the rotations and z, all over the long window.
    own
        (batch, 10, pixels), powers at the pixel: of rx and ry, z, the four residuals of z, x and y,
        their two residuals, and rz.
    far
        (batch, 8, pixels), their means over the long window, but for the short window's residuals.
    """
    xp = backend.xp
    data = [coefficients[:, i] for i in range(6)]
    long = _entries(_widened(backend, short, comb))
    # Tilt is in phase with z, or opposite, so the square of their product shows the sensors' lag.
    twice = long[Z][RX] * long[Z][RX] + long[Z][RY] * long[Z][RY]
    lag = xp.exp(0.5j * xp.arctan2(twice.imag, twice.real))

    steady = _Regression(long, list(data), ridge, silence)
    tilt, vertical, horizontal, twist = (steady.variance(*GROUPS[i]) for i in (2, 1, 0, 3))
    steady.remove(RX, (RY, RZ, X, Y, Z))
    steady.remove(RY, (RZ, X, Y, Z))
    of_z, far_z = [steady.values[Z]], [steady.variance(Z)]
    steady.remove(RZ, (X, Y, Z))
    slopes = [steady.matrix[i][Z] / steady.variance(Z) for i in (X, Y)]
    of_xy = steady.values[:2] + [steady.values[i] - slopes[i] * steady.values[Z] for i in (X, Y)]
    far_xy = [steady.variance(X, Y)]
    far_xy.append(far_xy[0] - (power(slopes[X]) + power(slopes[Y])) * steady.variance(Z))
    steady.remove(X, (Y, Z))
    steady.remove(Y, (Z,))
    of_z.append(steady.values[Z])
    far_z.append(steady.variance(Z))

    # A Rayleigh wave's rx and ry are in phase with z, and its x and y in quadrature. A Love
    # wave's rz is in phase with its x and y, and so takes it out of them.
    turns = (1j, 1j, 1, lag, lag, 1j * lag)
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
    for step, source in enumerate(order[:-1]):
        local.remove(source, order[step + 1 :])
        if source in (RY, Y):
            of_z.append(local.values[Z])

    summed = [data[RX:RZ], [data[Z]], *([z] for z in of_z), data[:Z], of_xy[:2], of_xy[2:]]
    own = [sum(map(power, parts)) for parts in (*summed, [data[RZ]])]
    far = [tilt, vertical, *far_z, horizontal, *far_xy, twist]
    return xp.stack(of_z + of_xy, axis=1), xp.stack(own, axis=1) + silence, xp.stack(far, axis=1)
