"""Find parallel receiver lines. Positions are complex: east + i north, in metres."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

MIN_RECEIVERS = 4

# Lines must hold this share of the receivers, and wander by less than this share of their spacing.
_MIN_SHARE = 0.8
_MAX_WANDER = 0.2


@dataclass(frozen=True, eq=False)
class Lines:
    """The receivers of each line, in crossline order, and the unit vector along the lines."""

    receivers: list[np.ndarray]
    direction: complex


def find_lines(places: np.ndarray, labels: np.ndarray | None = None) -> Lines | None:
    """Two or more parallel lines, from `labels` or else from `places`; None if there are none."""
    if labels is None:
        labels = _cluster(places)
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    groups = [group for group in groups if group.size >= MIN_RECEIVERS]
    if len(groups) < 2 or sum(map(len, groups)) < _MIN_SHARE * places.size:
        return None
    spread = np.concatenate([places[group] - places[group].mean() for group in groups])
    direction = main_direction(spread)
    across = (places / direction).imag
    groups.sort(key=lambda group: across[group].mean())
    gaps = np.diff([across[group].mean() for group in groups])
    wander = (spread / direction).imag.std()
    if wander >= _MAX_WANDER * np.median(gaps) or gaps.min() <= max(wander, 1e-3 * gaps.max()):
        return None
    return Lines(groups, direction)


def main_direction(spread: np.ndarray) -> complex:
    """The unit vector along which `spread` varies most: eastward, or else due north."""
    angle = np.angle((spread**2).sum()) / 2
    return complex(np.exp(1j * (angle + np.pi if angle < 1e-6 - np.pi / 2 else angle)))


def is_one_line(places: np.ndarray) -> bool:
    """Whether the receivers are too nearly in a row to tell slowness across it."""
    spread = places - places.mean()
    local = spread / main_direction(spread)
    return bool(local.imag.std() <= 0.05 * local.real.std())


def _cluster(places: np.ndarray) -> np.ndarray:
    """Label the rows that the receivers form when seen along the best direction."""
    distinct = np.unique(places)
    points = np.column_stack([distinct.real, distinct.imag])
    spacing = np.median(KDTree(points).query(points, k=2)[0][:, 1])
    spread = places - places.mean()
    turns = int(np.clip(4 * np.pi * np.abs(spread).max() / spacing, 180, 3600))
    directions = np.exp(1j * np.pi * np.arange(turns) / turns)
    best = max(directions, key=lambda unit: _pairs_in_line((spread / unit).imag, spacing / 2))
    across = (spread / best).imag
    order = np.argsort(across)
    labels = np.empty(places.size, int)
    labels[order] = np.cumsum(np.diff(across[order], prepend=-np.inf) > spacing / 2)
    return labels


def _pairs_in_line(across: np.ndarray, width: float) -> int:
    across = np.sort(across)
    return int(np.searchsorted(across, across + width).sum())
