"""MUSIC: the plane waves that lie closest to a covariance's signal subspace (Schmidt 1986).

Along a given line, a family's vectors are the real combinations of two or three orthonormal ones.
So the best velocity and ellipse come from a small eigenproblem, and only the line is searched.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.polarization.features import TINY, Motion, power
from gpusix.polarization.wave_types import RAYLEIGH, SH, SV, P

FAMILIES = ("p_sv", "sh", "rayleigh")
ESTIMATORS = ("music", "capon", "bartlett", "dot")
LINES = 360

_PAIRS = np.array(list(itertools.combinations(range(len(FAMILIES)), 2)))
_CODES = np.array([P, SH, RAYLEIGH], np.int8)


def _bases(free_surface: bool) -> np.ndarray:
    """(families, lines, 6, 3), for lines of travel from 0 to 180 degrees clockwise from y."""
    angle = np.arange(LINES) * math.pi / LINES
    east, north, zero, one = np.sin(angle), np.cos(angle), np.zeros(LINES), np.ones(LINES)
    radial = np.array([east, north, zero, zero, zero, zero])
    transverse = np.array([-north, east, zero, zero, zero, zero])
    vertical = np.array([zero, zero, one, zero, zero, zero])
    tilt = np.array([zero, zero, zero, -north, east, zero])
    twist = np.array([zero, zero, zero, zero, zero, one])
    # The free surface cancels an SH wave's rotation about its line of travel.
    roll = np.array([zero, zero, zero, east, north, zero]) * (not free_surface)
    families = [
        [radial, vertical, tilt],
        [transverse, twist, roll],
        [-1j * radial, vertical, tilt],
    ]
    return np.ascontiguousarray(np.transpose(families, (0, 3, 2, 1)), np.complex64)


_BASES = {free_surface: _bases(free_surface) for free_surface in (True, False)}
# Marks the SH family's third vector where it is zero and only fills the table.
_UNUSED = {
    key: (np.eye(3) * ~bases.any(axis=-2, keepdims=True)).astype(np.float32)
    for key, bases in _BASES.items()
}
# At depth, a unit vector of the P-SV family with less power than this in its rotation is P.
_IRROTATIONAL = 0.01
# This share of the power is added to every eigenvalue, so that Capon's inverse exists.
_LOADING = 1e-4


class Pair(NamedTuple):
    """Two waves in each of n windows, the larger translation first.

    `vectors` (n, 2, 6) have unit length, and `codes`, `powers` and `misfits` are (n, 2).
    `spectrum` (n, families, lines) is the misfit on every line.
    """

    vectors: Array
    codes: Array
    powers: Array
    misfits: Array
    spectrum: Array


def two_waves(backend: Backend, matrices: Array, free_surface: bool) -> Pair:
    """The two waves of different families that best explain covariance `matrices` (n, 6, 6).

    A misfit is the share of a wave's vector that lies in the noise subspace.
    """
    xp, rows = backend.xp, backend.xp.arange(len(matrices))
    signal = backend.eigh(matrices)[1][..., -2:]
    bases = backend.constant(_BASES[free_surface])
    seen = signal.conj().swapaxes(1, 2)[:, None, None] @ bases
    closeness, mixtures = backend.eigh((seen.conj().swapaxes(-1, -2) @ seen).real)
    spectrum = xp.clip(1 - closeness[..., -1], 0, 1)
    line, family = spectrum.argmin(axis=-1), xp.arange(len(FAMILIES))
    mixture = mixtures[..., -1][rows[:, None], family, line]
    best = (bases[family, line] * mixture[:, :, None]).sum(axis=-1)

    # Two families may both fit one wave, so the pair is chosen by the energy that it spans.
    pairs = backend.constant(_PAIRS)
    candidates = best[:, pairs]
    duals = _duals(backend, candidates)
    spanned = ((candidates.conj() @ matrices[:, None]) * duals).real.sum(axis=(-1, -2))
    winner = spanned.argmax(axis=1)
    dual = duals[rows, winner]
    powers = ((dual.conj() @ matrices) * dual).real.sum(axis=-1)
    moving = power(candidates[rows, winner][..., :3]).sum(axis=-1)
    order = xp.argsort(-powers * moving, axis=1)
    families = pairs[winner][rows[:, None], order]
    vectors = best[rows[:, None], families]
    return Pair(
        vectors,
        _name(backend, vectors, families, free_surface),
        powers[rows[:, None], order],
        spectrum.min(axis=-1)[rows[:, None], families],
        spectrum,
    )


def steered_power(backend: Backend, matrices: Array, estimator: str, free_surface: bool) -> Array:
    """The largest share of the power (n, families, lines) that one wave on each line can claim.

    For a unit vector h, "bartlett" gives h^H C h, and "capon" one over h^H C^-1 h. "dot" is
    Bartlett's for the leading eigenvector alone: the squared cosine of its angle with h.
    """
    xp = backend.xp
    values, vectors = backend.eigh(matrices)
    shares = xp.maximum(values, 0) / (values.sum(axis=-1, keepdims=True) + TINY)
    if estimator == "dot":
        shares = ((xp.arange(6) == 5) & (shares > 0)).astype(xp.float32)
    weights = 1 / (shares + _LOADING) if estimator == "capon" else shares
    weighted = (vectors * xp.sqrt(weights)[:, None]).conj().swapaxes(1, 2)
    seen = weighted[:, None, None] @ backend.constant(_BASES[free_surface])
    forms = (seen.conj().swapaxes(-1, -2) @ seen).real
    if estimator != "capon":
        return backend.eigh(forms)[0][..., -1]
    return 1 / backend.eigh(forms + backend.constant(_UNUSED[free_surface]) / _LOADING)[0][..., 0]


def _duals(backend: Backend, pairs: Array) -> Array:
    """For unit vectors (..., 2, 6), those that measure each one's amplitude and not the other's."""
    overlap = (pairs[..., ::-1, :].conj() * pairs).sum(axis=-1, keepdims=True)
    # The floor stops two nearly equal vectors from fitting noise with huge opposite amplitudes.
    return (pairs - overlap * pairs[..., ::-1, :]) / backend.xp.maximum(1 - power(overlap), 0.05)


def _name(backend: Backend, vectors: Array, families: Array, free_surface: bool) -> Array:
    """Wave types: P moves up and forward, and SV up and backward. At depth, P does not rotate."""
    xp = backend.xp
    if free_surface:
        motion = Motion.of(backend, vectors.swapaxes(1, 2))
        coupling = (motion.horizontal * motion.vertical.conj()).real
        shear = (coupling * motion.tilt_flux()).sum(axis=0) < 0
    else:
        shear = power(vectors[..., 3:]).sum(axis=-1) > _IRROTATIONAL
    codes = backend.constant(_CODES)[families]
    return xp.where((codes == P) & shear, xp.int8(SV), codes)
