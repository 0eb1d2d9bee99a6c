"""Normal moveout: velocities as users give them or as a scan finds them, and stacks."""

import itertools
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from gpusix.core.errors import InputError
from gpusix.core.tables import METRES_PER_SECOND, Column, read_table

_COLUMNS = [
    Column("time", ("t", "t0", "twt"), {"s": 1.0, "ms": 1e-3}),
    Column("velocity", ("v", "vnmo", "vrms"), METRES_PER_SECOND),
]
_SLOWEST, _LARGEST_STRETCH = 50.0, 1.5
_TRIALS, _SCAN_TIMES = np.geomspace(300, 7000, 48), 100


class Velocities(NamedTuple):
    """Stacking velocities in m/s at rising zero-offset times in seconds, linear between them."""

    times: np.ndarray
    speeds: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.times, self.speeds)

    def __str__(self) -> str:
        return ",".join(f"{t:.3g}:{v:.0f}" for t, v in zip(self.times, self.speeds, strict=True))


class Scan(NamedTuple):
    """The best velocities, and the semblance (velocity, time) from which they come."""

    best: Velocities
    trials: np.ndarray
    times: np.ndarray
    semblance: np.ndarray


def read_velocities(nmo: Any) -> Velocities:
    """From a number, pairs (time, velocity), text such as "0.5:1800,2:2600", or a table."""
    if isinstance(nmo, Velocities):
        return nmo
    given = nmo
    if isinstance(nmo, pd.DataFrame | PathLike) or (isinstance(nmo, str) and Path(nmo).is_file()):
        nmo = read_table(nmo, _COLUMNS, headerless=("time", "velocity")).to_numpy()
    elif isinstance(nmo, str):
        nmo = [pair.split(":") for pair in nmo.split(",")]
    elif isinstance(nmo, Mapping):
        nmo = list(nmo.items())
    try:
        pairs = np.array(nmo, float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    pairs = np.array([[0, pairs.item()]]) if pairs.size == 1 else pairs
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size or not np.isfinite(pairs).all():
        raise InputError(
            "nmo takes a velocity in m/s, pairs of seconds and m/s such as 0.5:1800,2:2600, or a "
            f"file with the columns time and velocity, not {given!r}."
        )
    if (np.diff(pairs[:, 0]) <= 0).any():
        raise InputError(f"The times of nmo must rise, but are {pairs[:, 0].tolist()}.")
    if (slowest := pairs[:, 1].min()) < _SLOWEST:
        raise InputError(f"nmo has a velocity of {slowest:g}. Give m/s, at least {_SLOWEST:g}.")
    return Velocities(*pairs.T)


def _corrected(
    traces: np.ndarray, offsets: np.ndarray, time: np.ndarray, speeds: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """`traces` (trace, time) at zero offset, and where they have samples that stretch little."""
    arrival = np.hypot(time, offsets[:, None] / speeds)
    place = (arrival - time[0]) / (time[1] - time[0])
    kept = (arrival <= _LARGEST_STRETCH * time) & (place < time.size - 1)
    kept &= traces.any(axis=-1, keepdims=True)
    index, rows = np.where(kept, place, 0).astype(np.intp), np.arange(len(traces))[:, None]
    first = traces[rows, index]
    return np.where(kept, first + (place - index) * (traces[rows, index + 1] - first), 0), kept


def stack(
    versions: np.ndarray, offsets: np.ndarray, time: np.ndarray, velocities: Velocities
) -> np.ndarray:
    """The mean after moveout of each of `versions` (version, trace, time) of the same traces.

    The traces are balanced by the RMS of the first version, so that differences stay differences.
    """
    levels = versions[0].std(axis=-1, keepdims=True)
    balanced = versions / np.where(levels > 0, levels, np.inf)
    parts = [_corrected(traces, offsets, time, velocities.at(time)) for traces in balanced]
    return np.array([part.sum(axis=0) for part, _ in parts]) / np.maximum(
        parts[0][1].sum(axis=0), 1
    )


def scan(gathers: list[tuple[np.ndarray, np.ndarray]], time: np.ndarray) -> Scan:
    """The rising velocities, at three times, along which `gathers` (traces, offsets) agree most."""
    step = max(1, time.size // _SCAN_TIMES)
    excess = np.zeros((_TRIALS.size, time.size))
    for (traces, offsets), (row, speed) in itertools.product(gathers, enumerate(_TRIALS)):
        moved, kept = _corrected(traces, offsets, time, speed)
        fold, energy = kept.sum(axis=0), (moved**2).sum(axis=0)
        # Without each trace's product with itself, a low fold is no advantage.
        parts = [moved.sum(axis=0) ** 2 - energy, max(len(traces) - 1, 1) * energy * (fold > 0)]
        shared, total = uniform_filter1d(parts, 2 * step + 1)
        excess[row] += np.maximum(shared, 0) / (np.abs(total) + 1e-3 * total.max() + 1e-30)
    semblance, times = excess[:, ::step] / len(gathers), time[::step]
    knots = max(time[0], 0) + np.array([0.1, 0.4, 0.9]) * (time[-1] - max(time[0], 0))
    paths = np.array(list(itertools.combinations_with_replacement(range(_TRIALS.size), 3)))
    shares = np.array([np.interp(times, knots, unit) for unit in np.eye(3)])
    rows = np.rint(paths @ shares).astype(np.intp)
    best = paths[(semblance[rows, np.arange(times.size)] ** 2).sum(axis=1).argmax()]
    return Scan(Velocities(knots, _TRIALS[best]), _TRIALS, times, semblance)
