"""Where the source lies among traces that have no positions. Distances here count traces.

Along a line, the ground roll's arrivals form a V, or a hyperbola if the source is off the line.
"""

from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.methods.groundroll.cone import envelopes

_ASIDE = np.array([0.0, 2, 4, 8, 16, 32])  # how far the source may be off a line
_UNREACHED = 0.2  # how well "no ground roll here" explains any arrival; the best is one
_FARTHEST = 600


def loudest_times(backend: Backend, samples: Array, dt: float, frequency: float) -> Array:
    """Seconds from the first sample to where `samples` (..., time) are loudest about `frequency`.

    It is NaN for a silent trace.
    """
    xp = backend.xp
    power, step = envelopes(backend, samples, dt, frequency)
    times = (power.argmax(axis=-1) * step).astype(xp.float32)
    return xp.where(power.max(axis=-1) > 0, times, xp.float32(np.nan))


@dataclass(frozen=True)
class Arrivals:
    """Ground roll of this `frequency` that takes `delay` seconds from one trace to the next."""

    frequency: float
    delay: float
    duration: float

    @classmethod
    def fitted(cls, times: np.ndarray, frequency: float, duration: float) -> "Arrivals":
        """The delay with which one V explains most of the `loudest_times` of a short stretch."""
        count = len(times)
        delays = np.geomspace(0.5 / frequency / count, duration / 6, 60)
        sources = np.arange(-count // 2, 1.5 * count, max(count // 96, 1))
        some = slice(None, None, count // 64 + 1)
        distance = np.abs(np.arange(count)[some] - sources[:, None]).astype(np.float32)
        fits = (cls(frequency, delay, duration)._fit(times[some], distance) for delay in delays)
        # Traces of other lines lie on other Vs, and must not count against this one.
        scores = [np.maximum(fit, _UNREACHED).sum(axis=1).max() for fit in fits]
        return cls(frequency, float(delays[np.argmax(scores)]), duration)

    def distances(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trace's distance from the source, and whether it begins a line.

        It is the best division of the traces into stretches, each with one hyperbola or with none.
        """
        limit = int(min(self.duration / self.delay + 2, 2 * len(times), _FARTHEST))
        states = np.hypot(np.arange(-limit, limit + 1), _ASIDE[:, None]).astype(np.float32)
        # A new stretch must explain more than a run of equal times, such as first breaks, could.
        cost = max(8.0, 3 / (self.frequency * self.delay))
        values, kinds = np.unique(times.astype(np.float32), return_inverse=True)
        fits = self._fit(values[:, None, None], states)
        # The best sum for each place of the source, and the trace at which its stretch began.
        scores = np.full((_ASIDE.size, len(times) + 2 * limit), -np.inf)
        scores[:, : 2 * limit + 1] = -0.1 * np.arange(_ASIDE.size)[:, None]
        beginnings, idle, idle_began = np.zeros(scores.shape, int), 0.0, 0
        best: list[tuple[float, int, int]] = []
        for trace, kind in enumerate(kinds.tolist()):
            near = slice(trace, trace + 2 * limit + 1)
            score, began = scores[:, near], beginnings[:, near]
            if trace:
                fresh = best[-1][0] - cost
                np.copyto(began, trace, where=score < fresh)
                np.maximum(score, fresh, out=score)
                if idle < fresh + cost / 2:
                    idle, idle_began = fresh + cost / 2, trace
            score += fits[kind]
            idle += _UNREACHED
            state = int(score.argmax())
            best.append(max((score.item(state), state, began.item(state)), (idle, -1, idle_began)))
        distance, begins = np.full(len(times), np.inf), np.zeros(len(times), bool)
        stop, follows = len(times), False
        while stop:
            _, state, start = best[stop - 1]
            if state >= 0:
                row, column = divmod(state, states.shape[1])
                distance[start:stop] = states[row, column : column + stop - start][::-1]
                begins[stop % len(times)] |= follows
            stop, follows = start, state >= 0
        begins[0] = True
        return _continued(distance), begins

    def _fit(self, times: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """From zero to one: how well ground roll at `distance` explains that a trace peaks then."""
        expected = np.float32(self.delay) * distance + np.float32(1 / self.frequency)
        error = (times - expected) / (0.8 / self.frequency + 0.12 * expected)
        unknown = np.isnan(error) | (expected > self.duration)
        return np.where(unknown, np.float32(_UNREACHED), 1 / (1 + error * error))


def _continued(distance: np.ndarray) -> np.ndarray:
    """Where `distance` is infinite, it grows by one a trace from the nearest end that is known."""
    place = np.arange(len(distance))
    onward = np.minimum.accumulate(distance - place) + place
    back = np.minimum.accumulate((distance + place)[::-1])[::-1] - place
    return np.where(np.isfinite(distance), distance, np.minimum(onward, back))
