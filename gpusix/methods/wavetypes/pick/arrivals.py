"""The host side of `pick`: from one record's series to its arrivals."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpusix.polarization.wave_types import WAVE_TYPES

# The noise level is this percentile of the amplitude, in stretches of this many windows.
_NOISE_PERCENTILE, _NOISE_WINDOWS = 2, 1000
# In data without noise, what lies this far below a stretch's peak is the filters' own ripple.
_DYNAMIC_RANGE = 3e-3
# A peak is an arrival of its own if the amplitude first falls by this factor.
_PROMINENCE = 2.0
# The onset is where the separated wave first reaches this share of its peak and half the
# threshold.
_ONSET = 0.1
_LEAST_SHARE = 0.4


def find_arrivals(
    series: Mapping[str, np.ndarray], time: np.ndarray, width: float, snr: float
) -> Iterator[dict[str, Any]]:
    """The arrivals in `series`, which was averaged over `width` of its times."""
    leading, noise = series["leading"].astype(float), _noise_level(series["total"], width)
    loud = (leading > snr / 2 * noise) & (leading > _LEAST_SHARE**0.5 * series["total"])
    state = np.where(loud & (series["total"] > 0), series["code"], -1)
    edges = np.flatnonzero(np.diff(state, prepend=-1, append=-1)).tolist()
    for start, stop in itertools.pairwise(edges):
        if state[start] < 0 or stop - start < width / 2:
            continue
        for first, last in itertools.pairwise(start + _troughs(leading[start:stop])):
            part = {name: values[first:last].astype(float) for name, values in series.items()}
            if part["leading"].max() > snr * noise[first]:
                yield _measure(part, time[first:last], noise[first], snr)


def _noise_level(total: np.ndarray, width: float) -> np.ndarray:
    """The quiet amplitude around each time. Silence and gaps do not count as quiet."""
    stretches = np.array_split(total, max(1, round(total.size / (_NOISE_WINDOWS * max(width, 1)))))
    levels = [
        max(np.percentile(part[part > 0], _NOISE_PERCENTILE), _DYNAMIC_RANGE * part.max())
        if part.any()
        else np.inf
        for part in stretches
    ]
    return np.repeat(levels, [part.size for part in stretches])


def _troughs(amplitude: np.ndarray) -> np.ndarray:
    """The edges of the separate peaks in a run of one wave type, both ends included."""
    from scipy.signal import find_peaks

    troughs, _ = find_peaks(-np.log(amplitude), prominence=math.log(_PROMINENCE))
    return np.concatenate([[0], troughs, [amplitude.size]])


def _measure(
    part: Mapping[str, np.ndarray], time: np.ndarray, noise: float, snr: float
) -> dict[str, Any]:
    """One arrival from its stretch of the series."""
    sharp, weights = part["sharp"], part["leading"] ** 2

    def mean(name: str) -> float:
        known = np.isfinite(part[name])
        return np.average(part[name][known], weights=weights[known]) if known.any() else np.nan

    level = min(max(_ONSET * sharp.max(), snr / 2 * noise), sharp.max())
    share = min(weights.sum() / (part["total"] ** 2).sum(), 1)
    return {
        "wave_type": WAVE_TYPES[int(part["code"][0])],
        "time": time[np.argmax(sharp >= level)],
        "peak_time": time[sharp.argmax()],
        "back_azimuth": math.degrees(math.atan2(mean("east"), mean("north"))) % 360,
        "velocity": 1 / mean("slowness"),
        "frequency": mean("frequency"),
        "amplitude": sharp.max(),
        "snr": part["leading"].max() / noise,
        "confidence": share * np.nan_to_num(mean("purity")),
    }
