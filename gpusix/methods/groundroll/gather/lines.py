"""Lines of receivers, laid out side by side in evenly spaced slots.

A missing receiver leaves an empty slot. Smaller errors of spacing are left to the network, to which
they look like statics. Each line starts a new block of slots, and an empty block lies before it.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter

LEAST_TRACES = 8
"""A shorter line holds too little for neighbours to help."""

Line = tuple[np.ndarray, np.ndarray]
"""The numbers of a line's traces, and their slots."""

_WIDEST_GAP = 7.5  # spacings; a longer step begins a new line


def steps_along(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """How many slots each receiver lies beyond the one before, or zero if it begins a line."""
    east, north = np.diff(x), np.diff(y)
    length = np.hypot(east, north)
    moved = np.isfinite(length) & (length > 0)
    if not moved.any():
        return np.r_[0, np.isfinite(length)].astype(np.int32)
    usual = median_filter(np.where(moved, length, np.median(length[moved])), 9, mode="mirror")
    ratio = np.where(np.isfinite(length), length / usual, np.inf)
    onward = east * np.roll(east, 1) + north * np.roll(north, 1)
    turned = onward < 0.7 * length * np.roll(length, 1)
    turned[0] = False
    ends = (ratio > _WIDEST_GAP) | (turned & (ratio > 1.5))
    # Scatter in the positions must not be taken for a missing receiver.
    steps = np.maximum(np.where(ends, 0, ratio) + 0.3, 1).astype(np.int32)
    return np.r_[0, steps * ~ends].astype(np.int32)


def slots_of(steps: np.ndarray, block: int) -> np.ndarray:
    """The slot of each receiver, from its `steps_along`, with lines in blocks of `block` slots."""
    firsts = np.flatnonzero(steps == 0)
    line = np.cumsum(steps == 0) - 1
    within = np.cumsum(np.minimum(steps, block))
    within -= within[firsts][line]
    sizes = (np.maximum.reduceat(within, firsts) // block + 2) * block
    return ((np.cumsum(sizes) - sizes + block)[line] + within).astype(np.int32)


def needed_lines(slots: np.ndarray, wanted: np.ndarray, block: int, reach: int) -> list[Line]:
    """The stretches of line within `reach` blocks of a `wanted` trace. Arrays are (shot, receiver).

    Each stretch begins with a whole block, so its traces keep their places in the windows.
    """
    blocks = slots // block
    blocks -= blocks.min(axis=1, keepdims=True)
    blocks = (blocks + (blocks.max() + 2) * np.arange(len(blocks))[:, None]).ravel()
    filled, asked = np.zeros((2, blocks.max() + 1), bool)
    filled[blocks], asked[blocks[wanted.ravel()]] = True, True
    needed = filled & maximum_filter1d(asked, 2 * reach + 1)
    rows = np.flatnonzero(needed[blocks])
    rows = rows[np.argsort(blocks[rows], kind="stable")]
    return [
        (line, (blocks[line] - blocks[line[0]]) * block + slots.ravel()[line] % block)
        for line in np.split(rows, np.flatnonzero(np.diff(blocks[rows]) > 1) + 1)
        if asked[blocks[line]].any()
    ]


def side_by_side(lines: list[Line], block: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The traces of `lines`, their slots in one row, and ones at the slots that are on a line.

    The row has an even number of blocks.
    """
    rows, slots = [], []
    on_line: list[int] = []
    for traces, places in lines:
        rows.append(traces)
        slots.append(places + (len(on_line) + 1) * block)
        on_line += [0] + [1] * (places.max() // block + 1)
    flags = np.repeat(np.array(on_line + [0] * (len(on_line) % 2), np.float32), block)
    return np.concatenate(rows), np.concatenate(slots), flags


def spacing_along(x: np.ndarray, y: np.ndarray) -> float:
    """The usual distance from one receiver to the next, or NaN if they do not move."""
    length = np.hypot(np.diff(x), np.diff(y))
    return float(np.median(length[length > 0])) if (length > 0).any() else np.nan


def in_lines(x: np.ndarray, y: np.ndarray) -> bool:
    """Whether most receivers follow one of their nearest, in lines of a useful length."""
    from scipy.spatial import KDTree

    placed = np.isfinite(x + y)
    points = np.unique(np.stack([x, y], axis=1)[placed], axis=0)
    if len(points) < LEAST_TRACES:
        return False
    nearest = KDTree(points).query(points[:: len(points) // 500 + 1], 3)[0][:, 2]
    lengths = np.diff(np.r_[np.flatnonzero(steps_along(x[placed], y[placed]) == 0), placed.sum()])
    useful = lengths[lengths >= LEAST_TRACES].sum() > 0.5 * placed.sum()
    return bool(useful and spacing_along(x, y) < 1.6 * np.median(nearest))


def order_in_lines(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """An order of the receivers that starts at one end, and goes on to the nearest each time."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(x + y))
    points = np.stack([x, y], axis=1)[placed]
    points -= points.mean(axis=0)
    close = KDTree(points).query(points, min(9, len(points)))[1].reshape(len(points), -1).tolist()
    left = np.ones(len(points), bool)
    order = [int(np.argmax((points**2).sum(axis=1)))]
    for _ in range(len(points) - 1):
        left[here := order[-1]] = False
        following = next((other for other in close[here] if left[other]), None)
        if following is None:
            others = np.flatnonzero(left)
            following = int(others[np.argmin(((points[others] - points[here]) ** 2).sum(axis=1))])
        order.append(following)
    return np.r_[placed[order], np.flatnonzero(~np.isfinite(x + y))]
