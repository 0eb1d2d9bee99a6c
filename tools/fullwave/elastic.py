"""Elastic waves on a staggered grid under a free surface (Virieux 1986; Levander 1988).

Arrays are (z, y, x) with z down. Differences are of fourth order, and of second order along z next
to the surface. The grid's size is fixed, because Numba vectorises the loops only if it knows the
distance between the fields.
"""

from typing import NamedTuple

import numba
import numpy as np

SPACING, TIME_STEP = 5.0, 0.0008  # m and s; stable up to 3,000 m/s
NZ, NY, NX = SHAPE = 54, 96, 240
SURFACE = 2  # the levels above it hold the mirror images of the stresses
SPONGE = 18  # cells that absorb waves at the sides and at the bottom

_Y, _Z = NX, NX * NY
_FIELD = NZ * _Z + 208  # the padding keeps the fields apart in the cache
_U, _V, _W, _XX, _YY, _ZZ, _XY, _XZ, _YZ, _LAME, _SHEAR, _LIGHT, _KEEP = (
    2 * _Z + number * _FIELD for number in range(13)
)
_NEAR, _FAR = np.float32(9 / 8), np.float32(-1 / 24)


class Medium(NamedTuple):
    """Velocities in m/s and density in kg/m^3, each of the grid's `SHAPE`."""

    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray


class Wavefield:
    """Particle motion and stress in a medium. Add to `motion` to push it."""

    def __init__(self, medium: Medium) -> None:
        self._state = np.zeros(13 * _FIELD, np.float32)
        fields = [part[: NZ * _Z].reshape(SHAPE) for part in self._state.reshape(13, -1)]
        self.motion, self._stress = fields[:3], fields[3:9]
        shear = medium.density * medium.vs**2
        lame = medium.density * medium.vp**2 - 2 * shear
        self._poisson = (lame / (lame + 2 * shear))[SURFACE]
        # At the surface no stress acts along z, which leaves the moduli of a thin plate.
        lame[SURFACE] = 2 * shear[SURFACE] * self._poisson
        for field, values in zip(fields[9:], (lame, shear, 1 / medium.density), strict=False):
            field[:] = values * TIME_STEP / SPACING
        fields[12][:] = np.exp(-_absorption() * TIME_STEP)
        # Numbers near the least that a float holds are slow, and faint noise keeps them away.
        for field in self.motion:
            field[SURFACE:-2, 2:-2, 2:-2] = 1e-14 * np.random.default_rng(0).standard_normal(
                (NZ - 2 - SURFACE, NY - 4, NX - 4)
            )

    def advance(self) -> None:
        """One `TIME_STEP`."""
        _update_stress(self._state)
        _, _, zz, _, xz, yz = self._stress
        zz[SURFACE], zz[SURFACE - 1] = 0, -zz[SURFACE + 1]
        for shear in (xz, yz):
            shear[:SURFACE] = -shear[2 * SURFACE - 1 : SURFACE - 1 : -1]
        _update_motion(self._state)

    def at_surface(self, rows: np.ndarray) -> np.ndarray:
        """Motion east, north and up, and half its curl, as (row, x, 6). The edges are not valid."""
        u, v, w = (field[SURFACE] for field in self.motion)
        spreading = _stencil(u, 1, _TO_CENTRE_SLOPE) + _stencil(v, 0, _TO_CENTRE_SLOPE)
        east, north = _stencil(u, 1, _TO_CENTRE), _stencil(v, 0, _TO_CENTRE)
        up = -w - 0.5 * self._poisson * spreading  # w lies half a cell below the surface
        dx, dy = (lambda a, axis=axis: _stencil(a, axis, _SLOPE) / SPACING for axis in (1, 0))
        six = east, north, up, dy(up), -dx(up), (dx(north) - dy(east)) / 2
        return np.stack([part[rows] for part in six], axis=-1)


_TO_CENTRE = np.array([-1, 9, 9, -1]) / 16
_TO_CENTRE_SLOPE = np.array([1, -27, 27, -1]) / 24
_SLOPE = np.array([-1, 9, -45, 0, 45, -9, 1]) / 60


def _stencil(plane: np.ndarray, axis: int, weights: np.ndarray) -> np.ndarray:
    from scipy.ndimage import correlate1d

    return correlate1d(plane, weights, axis)


def _absorption() -> np.ndarray:
    """The rate in 1/s at which waves decay: none, except in the sponge."""
    z, y, x = np.ogrid[:NZ, :NY, :NX]
    inside = (NZ - 1 - z, np.minimum(y, NY - 1 - y), np.minimum(x, NX - 1 - x))
    depths = [np.maximum(1 - cells / SPONGE, 0) ** 2 for cells in inside]
    return 170 * depths[0] + 80 * (depths[1] + depths[2])


@numba.njit(inline="always")
def _ahead(s: np.ndarray, at: int, step: int, near: float = _NEAR, far: float = _FAR) -> float:
    """The difference half a cell beyond `at`."""
    return near * (s[at + step] - s[at]) + far * (s[at + 2 * step] - s[at - step])


@numba.njit(fastmath=True, cache=True)
def _update_stress(state: np.ndarray) -> None:
    one, two, zero = np.float32(1), np.float32(2), np.float32(0)
    for level in range(SURFACE, NZ - 2):
        near, far = (one, zero) if level < SURFACE + 2 else (_NEAR, _FAR)
        below = zero if level == SURFACE else one
        for row in range(2, NY - 2):
            s = state[(level - 2) * _Z + row * _Y + 2 :]
            for i in range(NX - 4):
                along_x, along_y = _ahead(s, _U + i - 1, 1), _ahead(s, _V + i - _Y, _Y)
                along_z = below * _ahead(s, _W + i - _Z, _Z, near, far)
                swelling = s[_LAME + i] * (along_x + along_y + along_z)
                stiffness, keep = two * s[_SHEAR + i], s[_KEEP + i]
                s[_XX + i] = keep * (s[_XX + i] + swelling + stiffness * along_x)
                s[_YY + i] = keep * (s[_YY + i] + swelling + stiffness * along_y)
                s[_ZZ + i] = keep * (s[_ZZ + i] + swelling + stiffness * along_z)
            for i in range(NX - 4):
                shear, keep = s[_SHEAR + i], s[_KEEP + i]
                xy = _ahead(s, _U + i, _Y) + _ahead(s, _V + i, 1)
                xz = _ahead(s, _U + i, _Z, near, far) + _ahead(s, _W + i, 1)
                yz = _ahead(s, _V + i, _Z, near, far) + _ahead(s, _W + i, _Y)
                s[_XY + i] = keep * (s[_XY + i] + shear * xy)
                s[_XZ + i] = keep * (s[_XZ + i] + shear * xz)
                s[_YZ + i] = keep * (s[_YZ + i] + shear * yz)


@numba.njit(fastmath=True, cache=True)
def _update_motion(state: np.ndarray) -> None:
    for level in range(SURFACE, NZ - 2):
        for row in range(2, NY - 2):
            s = state[(level - 2) * _Z + row * _Y + 2 :]
            for i in range(NX - 4):
                light, keep = s[_LIGHT + i], s[_KEEP + i]
                x = _ahead(s, _XX + i, 1) + _ahead(s, _XY + i - _Y, _Y)
                y = _ahead(s, _XY + i - 1, 1) + _ahead(s, _YY + i, _Y)
                z = _ahead(s, _XZ + i - 1, 1) + _ahead(s, _YZ + i - _Y, _Y)
                s[_U + i] = keep * (s[_U + i] + light * (x + _ahead(s, _XZ + i - _Z, _Z)))
                s[_V + i] = keep * (s[_V + i] + light * (y + _ahead(s, _YZ + i - _Z, _Z)))
                s[_W + i] = keep * (s[_W + i] + light * (z + _ahead(s, _ZZ + i, _Z)))
