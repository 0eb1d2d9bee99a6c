"""Automatic gain control, for display and for velocity scans."""

import numpy as np
from scipy.ndimage import uniform_filter1d


def agc_factors(traces: np.ndarray, samples: int) -> np.ndarray:
    """One over the RMS of `traces` (..., time) in a window of `samples`; zero in silence."""
    squares = np.nan_to_num(traces.astype(np.float64), posinf=0, neginf=0) ** 2
    power = uniform_filter1d(squares, int(np.clip(samples, 1, 2 * traces.shape[-1])))
    # A running sum leaves rounding errors of this size behind a large sample.
    floor = 1e-12 * squares.max(axis=-1, keepdims=True)
    return 1 / np.sqrt(np.where(power > floor, power, np.inf))
