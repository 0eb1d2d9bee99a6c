"""Tells from its samples whether a shot holds one block of traces for each component."""

import numpy as np

from gpusix.io.gathers.table import TraceTable

_WINDOWS, _MOST_PAIRS, _LEAST_PAIRS = 48, 96, 8
# The excess in correlation that counts, by itself and in standard errors.
_LEAST_EXCESS, _LEAST_ERRORS = 0.1, 4.0


def looks_blocked(table: TraceTable, traces: np.ndarray, size: int) -> bool:
    """Whether `traces`, one shot in its order, are `size` blocks that cover the same receivers.

    Traces that are a whole block apart then share a receiver, so their energy arrives together. In
    any other order, traces that are half a block closer are at least as much alike.
    """
    block = traces.size // size
    closer = size * max(1, round(block / 2 / size))
    if table.samples is None or traces.size % size or closer >= block:
        return False
    lags = block * np.arange(1, size)
    pairs = np.concatenate([np.c_[: traces.size - lag, lag : traces.size] for lag in lags])
    if len(pairs) < _LEAST_PAIRS:
        return False
    first, second = pairs[:: -(-len(pairs) // _MOST_PAIRS)].T
    own, same, other = (
        _envelopes(table.samples(traces[which])) for which in (first, second, second - closer)
    )
    excess = (own * (same - other)).sum(axis=1)
    error = excess.std() / np.sqrt(excess.size)
    return bool(excess.mean() > max(_LEAST_EXCESS, _LEAST_ERRORS * error))


def _envelopes(samples: np.ndarray) -> np.ndarray:
    """The amplitude of each trace in a few windows, with no mean and of unit length."""
    samples = np.nan_to_num(samples, posinf=0, neginf=0).astype(np.float64)
    power = (samples - samples.mean(axis=1, keepdims=True)) ** 2
    width = max(1, power.shape[1] // _WINDOWS)
    power = power[:, : power.shape[1] // width * width].reshape(len(power), -1, width)
    level = np.sqrt(power.mean(axis=2))
    level -= level.mean(axis=1, keepdims=True)
    return level / (np.linalg.norm(level, axis=1, keepdims=True) + 1e-300)
