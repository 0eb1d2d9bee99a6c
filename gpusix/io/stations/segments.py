"""Stretches of a channel's samples, and how they are put on a common time axis."""

import bisect
import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The interpolator is a Kaiser-windowed sinc with this many output samples on either side.
_HALF_WIDTH = 24
_KAISER_BETA = 9.0
_DECIMATION_CUTOFF = 0.89
_PHASES = 4096
_BATCH_VALUES = 2**20
# Samples that are less than this many intervals apart have a tear between them, and no gap.
_WIDEST_TEAR = 1.75


class ChannelName(NamedTuple):
    """A channel's SEED codes."""

    network: str
    station: str
    location: str
    code: str

    def __str__(self) -> str:
        return ".".join(self)


class Position(NamedTuple):
    """A place in metres, or by longitude (`x`) and latitude (`y`) if `geographic`."""

    x: float
    y: float
    z: float = 0.0
    geographic: bool = False


class Sensor(NamedTuple):
    """What a header says of a channel. `orientation` is azimuth and dip, as in StationXML."""

    name: ChannelName
    position: Position | None = None
    orientation: tuple[float, float] | None = None
    source: Position | None = None


class Segment(NamedTuple):
    """Evenly spaced samples with no gap, which `load(first, stop)` reads from `origin`.

    `start` is in nanoseconds since 1970, which a float could not hold, and `rate` in Hz.
    """

    sensor: Sensor
    start: int
    rate: float
    length: int
    load: Callable[[int, int], np.ndarray]
    origin: str


@dataclass
class Run:
    """Segments that follow one another without a break. `start` is in seconds on the time axis."""

    start: float
    rate: float
    length: int = 0
    # For each segment: where it takes over in the run, its samples to skip, and its loader.
    parts: list[tuple[int, int, Callable[[int, int], np.ndarray]]] = field(default_factory=list)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return self.start + (self.length - 1) / self.rate

    def span(self, rate: float) -> tuple[int, int]:
        """The samples that it covers on an axis at `rate`, with half an interval at either end."""
        half = 0.5 / self.rate
        return math.ceil((self.start - half) * rate), math.ceil((self.end + half) * rate)

    def read(self, first: int, stop: int) -> np.ndarray:
        """Samples `first` to `stop`; beyond its ends the run continues by point reflection."""
        if first >= self.length:
            return self.read(self.length - 1, stop)[first - self.length + 1 :]
        low, high = max(first, 0), min(stop, self.length)
        pieces = []
        number = bisect.bisect_right(self.parts, low, key=lambda part: part[0]) - 1
        while low < high:
            begin, skip, load = self.parts[number]
            number += 1
            end = min(high, self.parts[number][0] if number < len(self.parts) else high)
            pieces.append(load(low - begin + skip, end - begin + skip))
            low = end
        margins = (max(-first, 0), max(stop - self.length, 0))
        with np.errstate(invalid="ignore"):
            samples = np.concatenate(pieces, dtype=np.float64)
            return (
                np.pad(samples, margins, "reflect", reflect_type="odd") if any(margins) else samples
            )

    def is_on_axis(self, rate: float) -> bool:
        """Whether the samples fall on those of an axis at `rate`, as far as headers can tell."""
        tolerance = min(max(1e-3, 1.01e-6 * rate), 0.05)
        first = round(self.start * rate)
        errors = (self.start * rate - first, self.end * rate - (first + self.length - 1))
        return max(map(abs, errors)) <= tolerance


def timing_tolerance(rate: float) -> float:
    """The error in samples that is no break. SEED rounds a record's time to 100 microseconds."""
    return min(max(0.05, 1.5e-4 * rate), 0.5)


def join(segments: Iterable[Segment], zero: int) -> list[Run]:
    """One channel's segments as runs that do not overlap, timed from `zero` in nanoseconds.

    Where segments overlap, the one that starts first is kept.
    """
    runs: list[Run] = []
    for segment in sorted(segments, key=lambda segment: segment.start):
        start, skip, continues = (segment.start - zero) * 1e-9, 0, False
        if runs:
            lag = (start - runs[-1].end) * segment.rate - 1
            skip = max(0, round(-lag))
            tolerance = timing_tolerance(segment.rate)
            continues = abs(lag + skip) <= tolerance and segment.rate == runs[-1].rate
        if skip >= segment.length:
            continue
        if not continues:
            runs.append(Run(start + skip / segment.rate, segment.rate))
        runs[-1].parts.append((runs[-1].length, skip, segment.load))
        runs[-1].length += segment.length - skip
    return runs


def sample(runs: list[Run], rate: float, first: int, stop: int) -> np.ndarray:
    """A channel at the times `first` / `rate` up to `stop` / `rate`, with NaN in its gaps."""
    samples = np.full(stop - first, np.nan)
    begin = bisect.bisect_left(runs, (first - 2) / rate, key=lambda run: run.end)
    end = bisect.bisect_right(runs, stop / rate, key=lambda run: run.start)
    for number, run in enumerate(runs[begin:end], begin + 1):
        low, high = run.span(rate)
        if number < len(runs) and (runs[number].start - run.end) * run.rate < _WIDEST_TEAR:
            high = max(high, runs[number].span(rate)[0])
        low, high = max(first, low), min(stop, high)
        if low >= high:
            continue
        if run.is_on_axis(rate):
            shift = round(run.start * rate)
            samples[low - first : high - first] = run.read(low - shift, high - shift)
        else:
            samples[low - first : high - first] = _interpolate(run, rate, low, high)
    return samples


def _interpolate(run: Run, rate: float, first: int, stop: int) -> np.ndarray:
    ratio = run.rate / rate
    places = np.arange(first, stop) * ratio - run.start * run.rate
    before, phase = np.divmod(np.rint(places * _PHASES).astype(np.int64), _PHASES)
    reach = math.ceil(_HALF_WIDTH * ratio)
    samples = run.read(int(before[0]) - reach + 1, int(before[-1]) + reach + 1)
    windows = sliding_window_view(samples, 2 * reach)
    before -= before[0]
    if np.all(np.diff(before) == 1) and np.all(phase == phase[0]):
        return np.correlate(samples, _taps(ratio, (int(phase[0]),))[0])
    phases, which = np.unique(phase, return_inverse=True)
    taps = _taps(ratio, tuple(phases.tolist()))
    result = np.empty(places.size)
    step = max(1, _BATCH_VALUES // (2 * reach))
    for start in range(0, places.size, step):
        batch = slice(start, start + step)
        result[batch] = np.einsum("ij,ij->i", windows[before[batch]], taps[which[batch]])
    return result


@functools.lru_cache(maxsize=8)
def _taps(ratio: float, phases: tuple[int, ...]) -> np.ndarray:
    """Weights (phase, tap) for points between samples, band-limited for `ratio` times fewer."""
    reach = math.ceil(_HALF_WIDTH * ratio)
    lags = np.arange(1 - reach, reach + 1) - np.array(phases)[:, None] / _PHASES
    cutoff = _DECIMATION_CUTOFF / ratio if ratio > 1.01 else 1.0
    taps = np.sinc(cutoff * lags) * np.i0(_KAISER_BETA * np.sqrt(1 - (lags / reach) ** 2))
    return taps / taps.sum(axis=1, keepdims=True)
