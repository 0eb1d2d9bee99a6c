"""Intervals of ellipticity: as given, or from the minima of the correlation curve (section 3.2)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpusix.core.errors import InputError

Interval = tuple[float, float]

_LEAST_DIP = 0.01  # of the correlation, below the higher ground on both sides
_LEAST_SHARE = 0.002  # of the energy, for a step of the bank or a whole interval to hold a wave
_STRADDLING = 0.02  # of a peak's energy, for the step below to belong to the same wave


def check_intervals(intervals: Sequence[Sequence[float]] | Sequence[float]) -> list[Interval]:
    """Pairs (low, high), from such pairs or from a list of rising edges."""
    try:
        values = np.asarray(intervals, np.float64)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim == 1:
        values = np.stack([values[:-1], values[1:]], axis=1)
    paired = values.ndim == 2 and values.shape[1] == 2 and values.size > 0
    if not (paired and np.all(np.abs(values) <= 1) and np.all(values[:, 0] < values[:, 1])):
        raise InputError(
            "intervals must be rising pairs such as [(0, 0.2), (0.2, 1)], or their edges such as "
            f"[0, 0.2, 1], from 0 to 1 (or from -1, for signed ellipticity), not {intervals!r}."
        )
    return [(low, high) for low, high in values.tolist()]


def correlation_curve(products: np.ndarray) -> np.ndarray:
    """The correlation of the signal below each inner edge with that below the next.

    `products` holds the scalar products between the signals of all steps of the filter bank. The
    correlation is one while there is no signal.
    """
    nested = products.cumsum(axis=0).cumsum(axis=1)
    energy = nested.diagonal()
    heard = energy[:-1] > 1e-9 * energy[-1]
    norms = np.sqrt(np.where(heard, energy[:-1] * energy[1:], 1))
    return np.where(heard, np.clip(nested.diagonal(1) / norms, -1, 1), 1.0)


def find_intervals(products: np.ndarray, edges: np.ndarray) -> list[Interval]:
    """The intervals between the curve's minima, each of which is where a new wave enters."""
    from scipy.signal import find_peaks

    energy = products.cumsum(axis=0).cumsum(axis=1).diagonal()
    added = np.diff(energy, prepend=0)
    least = _LEAST_SHARE * energy[-1]
    # Nothing lies below the first edge, so the first wave's own minimum is there or just after.
    curve = np.concatenate([[0], correlation_curve(products), [1]])
    cuts = [0]
    for step in find_peaks(-curve, prominence=_LEAST_DIP)[0].tolist():
        if added[step] < least or (len(cuts) == 1 and not _has_valley(added[: step + 1])):
            continue
        at_peak = added[step] == added[step : step + 2].max()
        if (
            step > 1
            and at_peak
            and added[step - 1] > max(_STRADDLING * added[step], added[step - 2])
        ):
            step -= 1
        if step > cuts[-1] and added[cuts[-1] : step].sum() > least:
            cuts.append(step)
    return list(pairwise(edges[[*cuts, -1]].tolist()))


def _has_valley(added: np.ndarray) -> bool:
    """Whether a wave comes and goes before the last step, and is not that step's own noisy flank.

    The paper drops the first minimum of noisy data by eye, for this reason.
    """
    return bool(np.any(2 * added < np.minimum(np.maximum.accumulate(added), added[-1])))
