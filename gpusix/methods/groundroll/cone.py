"""The cone: the part of a shot gather that ground roll can have reached.

Ground roll is the loudest thing on most traces in some band, and its arrival lies on a slow,
straight line through the shot. Reflections lie on no such line, and first breaks on a fast one with
nothing ahead of it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter1d

from gpusix.backends import Array, Backend, get_backend
from gpusix.core.options import Range

_LEAST_SHARE = 0.03  # of the energy, for a band to be looked at
_LEAST_TRACES = 5
_LEAST_LOUDNESS = 0.3  # along the line, above the rest of each trace and relative to its peak
_SURELY_SLOW, _FASTEST = 1300.0, 3300.0  # m/s; between them, first breaks must show ahead
_SHORT = 8.0  # periods; if ground roll crosses the spread sooner, nothing runs clear ahead of it
_EDGE = (1.5, 4.0)  # the cone's edge lies within these multiples of the loudest wave's speed
_ROOM = 1.15  # the filter sets in gradually, so the edge is moved out by this factor


class Traces(NamedTuple):
    """Verticals (trace, time), `distance` from their source, and `start` seconds after the shot."""

    samples: np.ndarray
    dt: float
    distance: np.ndarray
    start: np.ndarray


class GroundRoll(NamedTuple):
    """The speed and the frequency of its loudest wave, the speed of its front, and its band."""

    speed: float
    frequency: float
    edge: float
    band: Range

    @property
    def speeds(self) -> Range:
        """The range of speeds at which it crosses the spread."""
        return rounded(0.7 * self.speed), rounded(min(self.edge / 1.15, 2.2 * self.speed))

    @classmethod
    def over(cls, shots: Sequence["GroundRoll"]) -> "GroundRoll":
        """What serves a survey: the middle of its `shots`, with a cone that holds most of them."""
        speed, frequency, low, high = np.median([(*one[:2], *one.band) for one in shots], axis=0)
        edges = [one.edge for one in shots]
        edge = rounded(min(max(edges), 1.3 * float(np.median(edges))))
        return cls(float(speed), float(frequency), edge, (rounded(low), min(rounded(high), high)))


def envelopes(backend: Backend, samples: Array, dt: float, frequency: float) -> tuple[Array, float]:
    """The power of `samples` (..., time) in the octave about `frequency`, and its time step."""
    xp, length = backend.xp, scipy.fft.next_fast_len(round(1.2 * samples.shape[-1]), real=True)
    count = min(math.ceil(2.2 * frequency * length * dt), length // 2)
    octaves = np.log2((np.arange(count) + 1e-3) / (length * dt * frequency))
    window = backend.to_device(np.exp(-2.8 * octaves**2).astype(np.float32))
    size = scipy.fft.next_fast_len(2 * count)
    passed = backend.fft.ifft(backend.fft.rfft(samples, length)[..., :count] * window, size)
    passed = passed[..., : math.ceil(size * samples.shape[-1] / length)]
    passed = xp.abs(passed)
    passed /= passed.max(axis=-1, keepdims=True) + xp.float32(1e-36)
    return passed * passed, length * dt / size


def loud_frequencies(samples: np.ndarray, dt: float) -> list[float]:
    """The centres of the octaves that hold much of the energy, half an octave apart, rising."""
    power = _spectra(samples)
    power = (power / (power.sum(axis=1, keepdims=True) + 1e-300)).mean(axis=0)
    hertz = scipy.fft.rfftfreq(samples.shape[-1], dt)
    centres = 0.3 / dt / np.sqrt(2) ** np.arange(24, -1, -1)
    inside = np.abs(np.log2((hertz + 1e-9) / centres[:, None])) < 0.5
    shares = inside @ power * (centres * samples.shape[-1] * dt > 6)
    # Ground roll lies at the low end, and far above its band the first breaks are the loudest.
    return centres[shares > max(_LEAST_SHARE, 0.15 * shares.max())][:5].tolist()


def find_ground_roll(traces: Traces, *, metres: bool = True) -> GroundRoll | None:
    """The ground roll in `traces`, or None. Without `metres`, distances count traces."""
    if len(traces.samples) < _LEAST_TRACES or np.ptp(traces.distance) == 0:
        return None
    found = [
        ridge
        for frequency in loud_frequencies(traces.samples, traces.dt)
        for ridge in _ridges(traces, frequency)
        if _is_ground_roll(traces, ridge.speed, frequency, metres)
    ]
    if not found:
        return None
    best = max(found, key=lambda ridge: ridge.evidence)
    band, middle = _band(traces, best.speed, best.frequency)
    return GroundRoll(best.speed, middle, rounded(_edge(traces, best.speed, middle)), band)


def band_of(traces: Traces, speed: float) -> Range | None:
    """The band of whatever arrives at about `speed`, or None if the traces are silent."""
    if not (frequencies := loud_frequencies(traces.samples, traces.dt)):
        return None
    distance = traces.distance if len(traces.distance) else np.zeros(len(traces.samples))
    return _band(traces._replace(distance=distance), speed, frequencies[len(frequencies) // 3])[0]


def rounded(value: float) -> float:
    """Three digits, so that the reported value given as an option repeats the run exactly."""
    return float(f"{value:.3g}")


class _Ridge(NamedTuple):
    speed: float
    frequency: float
    evidence: float


def _ridges(traces: Traces, frequency: float) -> Iterator[_Ridge]:
    """The straight lines from the shot along which most traces are at their loudest."""
    power, step = envelopes(get_backend("numpy"), traces.samples, traces.dt, frequency)
    power = gaussian_filter1d(power, 0.5 / frequency / step)
    power /= power.max(axis=1, keepdims=True) + 1e-30
    power -= np.median(power, axis=1, keepdims=True)
    distance, duration = traces.distance, power.shape[1] * step
    nearest = max(np.sort(distance)[_LEAST_TRACES - 1], 1e-3 * distance.max())
    least, most = 0.1 / frequency / distance.max(), (duration + traces.start.max()) / nearest
    slowness = least * 1.04 ** np.arange(max(math.log(max(most / least, 1), 1.04), 1))
    delays = np.arange(-1, 3.1, 0.5) / frequency  # the source's wavelet takes time
    times = slowness[:, None, None] * distance + delays[:, None] - traces.start
    places = np.rint(times / step).astype(np.intp)
    seen = (places >= 0) & (places < power.shape[1])
    values = power[np.arange(len(power)), places * seen] * seen
    counts = seen.sum(axis=2)
    loudness = values.sum(axis=2) / np.maximum(counts, 1) * (counts >= _LEAST_TRACES)
    evidence = (loudness * np.sqrt(counts)).max(axis=1)
    for place in range(8, len(slowness)):
        delay = np.argmax(loudness[place] * np.sqrt(counts[place]))
        loud, reached = values[place, delay].sum(), seen[place, delay]
        if (
            evidence[place] == evidence[place - 8 : place + 9].max()
            and loudness[place, delay] > _LEAST_LOUDNESS
            and counts[place, delay] >= min(len(power) / 4, 12)
            and loud > 2.5
            and loud > 1.02 * _flattest(power[reached], slowness[place] * distance[reached] / step)
        ):
            yield _Ridge(float(1 / slowness[place]), frequency, float(evidence[place]))


def _flattest(power: np.ndarray, moveout: np.ndarray) -> float:
    """The greatest sum of `power` along a line, at any time, with at most 0.4 of this `moveout`."""
    shifts = np.rint(np.linspace(0, 0.4, 9)[:, None] * (moveout - moveout.min())).astype(np.intp)
    padded = np.pad(power, ((0, 0), (0, shifts.max())))
    windows = np.lib.stride_tricks.sliding_window_view(padded, power.shape[1], axis=1)
    return float(windows[np.arange(len(power)), shifts].sum(axis=1).max())


def _is_ground_roll(traces: Traces, speed: float, frequency: float, metres: bool) -> bool:
    """Whether the wave at `speed` is too slow for a first break, or has others ahead of it."""
    if metres and not _SURELY_SLOW < speed < _FASTEST:
        return speed < _FASTEST
    duration = traces.samples.shape[1] * traces.dt
    arrival = traces.distance / speed
    if not metres and np.quantile(arrival, 0.9) > 0.45 * duration:
        return True  # a record is made long enough for reflections, and so outlasts first breaks
    share = _times(traces) / np.maximum(arrival, 1e-9)[:, None]
    late, power = (arrival > 4 / frequency) & (arrival < duration), traces.samples**2
    quiet, ahead = ((share > low) & (share < high) for low, high in ((0, 0.2), (0.35, 0.7)))
    late &= quiet.any(axis=1) & ahead.any(axis=1)
    if not late.any():
        return False
    noise, waves = (np.mean(power[late], axis=1, where=part[late]) for part in (quiet, ahead))
    return bool(np.mean(waves > 8 * noise + 1e-4 * power[late].mean(axis=1)) > 0.5)


def _band(traces: Traces, speed: float, frequency: float) -> tuple[Range, float]:
    """The band of the waves near `speed`, with margins, and the frequency in their middle."""
    times, arrival = _times(traces), traces.distance[:, None] / speed + 1 / frequency
    late = np.where(times < arrival, 0.4, 1.2)  # high frequencies trail behind
    window = np.exp(-(((times - arrival) / (late * arrival + 3 / frequency)) ** 4))
    order = np.argsort(traces.distance, kind="stable")
    order = order[: max(np.count_nonzero(arrival[:, 0] < times[:, -1]), 1)]
    hertz = scipy.fft.rfftfreq(traces.samples.shape[1], traces.dt)
    power = _spectra(traces.samples * window)[order]
    power *= (hertz > frequency / 5) & (hertz < 6 * frequency)
    power /= power.sum(axis=1, keepdims=True) + 1e-300

    def spread(rows: np.ndarray) -> np.ndarray:
        share = np.cumsum(rows.sum(axis=0))
        return hertz[np.searchsorted(share, share[-1] * np.array([5e-3, 0.5, 0.995]))]

    # The ground takes the high frequencies first, so only the near traces show the band's top.
    (low, middle, _), (_, near, high) = spread(power), spread(power[: max(len(power) // 4, 3)])
    near = min(max(near, middle), 2 * middle)
    top = min(rounded(np.clip(1.4 * high, 2.2 * near, 3.3 * near)), 0.5 / traces.dt)
    return (rounded(max(0.5 * low, middle / 10)), top), float(middle)


def _edge(traces: Traces, speed: float, frequency: float) -> float:
    """The speed beyond which the ground roll has faded, or other waves begin to rise."""
    times = _times(traces)
    reached = traces.distance / speed < times[:, -1]
    if traces.distance.max() / speed < _SHORT / frequency:
        return 30 * speed
    far = reached & (traces.distance >= np.quantile(traces.distance[reached], 0.3))
    factors = np.geomspace(1, _EDGE[1], 29)
    levels = []
    for share in (0.6, 1.0):  # low frequencies run ahead
        power, step = envelopes(
            get_backend("numpy"), traces.samples[far], traces.dt, share * frequency
        )
        wanted = traces.distance[far, None] / (speed * factors) - traces.start[far, None]
        places = np.clip(np.rint(wanted / step).astype(np.intp), 0, power.shape[1] - 1)
        levels.append(np.quantile(np.take_along_axis(power, places, axis=1), 0.6, axis=0))
    level = gaussian_filter1d(np.log(0.3 * levels[0] + levels[1] + 1e-9), 1.5, mode="nearest")
    # The edge is where the level comes within 2 dB of its lowest, or to 30 dB under the peak.
    allowed = factors >= _EDGE[0]
    quiet = level <= max(level[allowed].min() + 0.45, math.log(1e-3))
    return _ROOM * speed * float(factors[np.argmax(allowed & quiet)])


def _times(traces: Traces) -> np.ndarray:
    return traces.start[:, None] + traces.dt * np.arange(traces.samples.shape[1])


def _spectra(samples: np.ndarray) -> np.ndarray:
    return np.abs(scipy.fft.rfft(samples)).astype(np.float64) ** 2
