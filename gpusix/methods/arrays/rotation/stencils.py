"""Weights that turn the motion of neighbouring sensors into a value and its horizontal gradient."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

_CANDIDATES = 25
# Sensors up to this many usual spacings apart are close enough to difference.
_REACH = 4.2
# Sensors span a plane if their spread across is at least this share of their spread along.
_PLANAR = 0.3
_THIN = 0.15
# The wavefield that the weights are best for: smooth over this many spacings, and recorded by
# sensors whose mismatch has this share of its power.
_SMOOTHNESS, _MISMATCH = 2.0, 1e-3
_TOLERANCE = 0.1
_BATCH = 512


class Stencils(NamedTuple):
    """How each output receiver is made from the sensors.

    Attributes
    ----------
    sensors
        (output, K) indices. Places that are not needed have zero weight.
    weights
        (output, 3, K): for the value, and for its derivatives along x and y, in 1/m.
    offsets
        (output, K, 2) from the output's position to its sensors, in metres.
    rank
        2 where the sensors span a plane, 1 on a line, and 0 where there is no gradient.
    """

    sensors: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    rank: np.ndarray


def at_receivers(positions: np.ndarray, usable: np.ndarray, radius: float | None) -> Stencils:
    """The gradient at each of `positions` (receiver, 2), from its `usable` neighbours.

    Of all weights that are exact for a uniform gradient, these have the least expected error in a
    smooth wavefield (universal kriging). They amount to high-order central differences inside a
    regular layout, and stay sound at its edges and in an irregular one.
    """
    count, known = len(positions), np.flatnonzero(usable)
    size = max(1, min(_CANDIDATES, known.size))
    sensors = np.repeat(np.arange(count)[:, None], size, axis=1)
    weights, offsets = np.zeros((count, 3, size)), np.zeros((count, size, 2))
    rank = np.zeros(count, int)
    if known.size > 1:
        distances, nearest = KDTree(positions[known]).query(positions[known], size)
        usual = _spacings(distances)
        reach = np.full(known.size, radius) if radius else _REACH * usual
        for start in range(0, known.size, _BATCH):
            batch = slice(start, start + _BATCH)
            rows, around = known[batch], known[nearest[batch]]
            offsets[rows] = positions[around] - positions[rows, None]
            used, rank[rows], spacing = _neighbours(offsets[rows], usual[batch], reach[batch])
            weights[rows, 1:] = _kriging(offsets[rows] / spacing[:, None, None], used, rank[rows])
            weights[rows] /= spacing[:, None, None]
            sensors[rows] = np.where(used, around, rows[:, None])
    weights[np.arange(count), 0, np.argmax(sensors == np.arange(count)[:, None], axis=1)] = 1
    needed = int(np.flatnonzero(weights.any(axis=(0, 1))).max()) + 1
    return Stencils(sensors[:, :needed], weights[..., :needed], offsets[:, :needed], rank)


def _spacings(distances: np.ndarray) -> np.ndarray:
    """The distance to each sensor's nearest neighbour, or the usual one if that is larger."""
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    nearest[np.isinf(nearest)] = 1.0
    return np.maximum(nearest, np.median(nearest))


def _neighbours(
    offsets: np.ndarray, usual: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Which of the sensors, nearest first, to use; the rank that they give; and their spacing."""
    distances = np.linalg.norm(offsets, axis=-1)
    within = (distances <= reach[:, None] * 1.001) & (distances > 0)
    counts = np.arange(1, offsets.shape[1] + 1)[:, None, None]
    sums = np.cumsum(offsets, axis=1)
    scatter = np.cumsum(_outer(offsets), axis=1) - _outer(sums) / counts
    across, along = np.moveaxis(np.linalg.eigvalsh(scatter), -1, 0)
    planar = within & (across >= _PLANAR**2 * along)
    rank = within.any(axis=1).astype(int) + planar.any(axis=1)
    rows = np.arange(len(offsets))
    needed = np.maximum(usual, np.where(rank == 2, distances[rows, planar.argmax(axis=1)], 0))
    used = distances <= np.minimum(2.1 * needed, 1.001 * reach)[:, None]
    return used, rank, np.sqrt(usual * needed)


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :]


def _principal_axes(offsets: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spreads and the axes (output, 2, axis) of the used sensors, along and then across."""
    share = used / np.maximum(used.sum(axis=1, keepdims=True), 1)
    centred = offsets - np.einsum("nk,nki->ni", share, offsets)[:, None]
    spreads, axes = np.linalg.eigh(np.einsum("nk,nkij->nij", share, _outer(centred)))
    return spreads[:, ::-1], axes[..., ::-1]


def _kriging(offsets: np.ndarray, used: np.ndarray, rank: np.ndarray) -> np.ndarray:
    """Gradient weights (output, 2, K) for `offsets` in spacings. Across a line they are zero."""
    count, size = used.shape
    resolved = np.arange(2) < rank[:, None]
    axes = _principal_axes(offsets, used)[1] * resolved[:, None]
    local = offsets @ axes
    apart = ((local[:, :, None] - local[:, None]) ** 2).sum(axis=-1)
    system = np.zeros((count, size + 3, size + 3))
    system[:, :size, :size] = np.exp(-0.5 * apart / _SMOOTHNESS**2) * _outer(used)
    system[:, :size, size:] = np.dstack([used, local * used[..., None]])
    system[:, size:, :size] = system[:, :size, size:].swapaxes(1, 2)
    # Ones on the diagonal hold the unknowns of unused sensors and unresolved axes at zero.
    diagonal = np.c_[np.where(used, _MISMATCH, 1), np.zeros(count), ~resolved]
    system[:, np.arange(size + 3), np.arange(size + 3)] += diagonal
    nearness = np.exp(-0.5 * (local**2).sum(axis=-1) / _SMOOTHNESS**2) * used
    wanted = np.zeros((count, size + 3, 2))
    wanted[:, :size] = local * nearness[..., None] / _SMOOTHNESS**2
    wanted[:, size + 1 :] = np.eye(2) * resolved[:, None]
    return axes @ np.linalg.solve(system, wanted)[:, :size].swapaxes(1, 2) * used[:, None]


def find_groups(positions: np.ndarray, radius: float | None) -> np.ndarray:
    """The members (group, K) of each chain of sensors within `radius`, padded with -1."""
    known = np.flatnonzero(np.isfinite(positions).all(axis=1))
    tree = KDTree(positions[known])
    if radius is None:
        radius = _REACH * float(_spacings(tree.query(positions[known], 2)[0]).min())
    first, second = tree.query_pairs(radius * 1.001, output_type="ndarray").T
    links = coo_array((np.ones(first.size), (first, second)), shape=(known.size,) * 2)
    count, labels = connected_components(links, directed=False)
    members = np.full((count, np.bincount(labels).max()), -1)
    for label, row in enumerate(members):
        own = known[labels == label]
        row[: own.size] = own
    return members


def at_groups(positions: np.ndarray, usable: np.ndarray, members: np.ndarray) -> Stencils:
    """The least-squares plane through each group's `usable` sensors, at the group's centre."""
    listed = (members >= 0) & np.isfinite(positions[members]).all(axis=-1)
    used = listed & usable[members]
    places = np.where(listed[..., None], positions[members], 0)
    centres = places.sum(axis=1) / np.maximum(listed.sum(axis=1, keepdims=True), 1)
    offsets = (places - centres[:, None]) * used[..., None]
    spreads, axes = _principal_axes(offsets, used)
    resolved = spreads > np.maximum(_THIN**2 * spreads[:, :1], 1e-12)
    axes = axes * resolved[:, None]
    fit = np.linalg.pinv(np.dstack([used, offsets @ axes]), rcond=1e-10) * used[:, None]
    weights = np.concatenate([fit[:, :1], axes @ fit[:, 1:]], axis=1)
    stand_in = members[np.arange(len(members)), used.argmax(axis=1)]
    return Stencils(np.where(used, members, stand_in[:, None]), weights, offsets, resolved.sum(1))


def shortest_wavelength(stencils: Stencils) -> np.ndarray:
    """For each output, the wavelength in metres down to which its gradient errs by under 10 %.

    That holds for a plane wave from any direction or, on a line, along it.
    """
    wavelengths = np.full(len(stencils.rank), np.nan)
    rows = np.flatnonzero(stencils.rank)
    offsets, weights = stencils.offsets[rows], stencils.weights[rows, 1:]
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    along = _principal_axes(offsets, np.abs(weights).sum(axis=1) > 0)[1][..., :1]
    on_line = stencils.rank[rows, None, None] == 1
    directions = np.where(on_line, along, [np.cos(angles), np.sin(angles)])
    paths = offsets @ directions

    def error(wavenumber: np.ndarray) -> np.ndarray:
        k = wavenumber[:, None, None]
        measured = weights @ np.exp(1j * k * paths) / (1j * k)
        return np.linalg.norm(measured - directions, axis=1).max(axis=1)

    # Bisect between a wave that is surely long enough and one that is surely aliased.
    scale = np.abs(weights).sum(axis=(1, 2))
    low, high = 1e-4 * scale, 10 * scale
    for _ in range(12):
        middle = np.sqrt(low * high)
        fine = error(middle) <= _TOLERANCE
        low, high = np.where(fine, middle, low), np.where(fine, high, middle)
    wavelengths[rows] = 2 * np.pi / low
    return wavelengths
