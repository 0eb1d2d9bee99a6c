"""What a few shots tell of a survey: how its receivers lie, and where its ground roll is."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr
from scipy.ndimage import median_filter, uniform_filter1d

from gpusix.backends import get_backend
from gpusix.core import model
from gpusix.execution import take
from gpusix.methods.groundroll.cone import GroundRoll, Traces, find_ground_roll, loud_frequencies
from gpusix.methods.groundroll.gather import lines
from gpusix.methods.groundroll.gather.source import Arrivals, loudest_times
from gpusix.methods.groundroll.masking import start_times
from gpusix.steps.preparation import Preparation
from gpusix.steps.sampling import Sample

_TRACES = 96  # of a shot, in which the cone is sought
_STRETCH = 240  # traces, among which a source with no position is sought
_PAIRS = 48
_ALIKE = 0.72  # neighbours must differ by less than this share of what any two traces do


class Shot(NamedTuple):
    """A sampled shot.

    Attributes
    ----------
    traces
        Some of its traces. Without positions they are a stretch in order, and have no distances.
    spacing
        The usual distance between neighbours, in metres if there are positions and else one.
    ordered, lined
        Whether its receivers lie in lines as they come, and whether they do once they are sorted.
    related
        Whether its traces resemble their neighbours.
    """

    traces: Traces
    spacing: float
    ordered: bool
    lined: bool
    related: bool

    @property
    def heard(self) -> bool:
        """Whether any of its traces is live."""
        return bool(self.traces.samples.any())


def sampled_shots(data: xr.DataArray, count: int) -> list[dict[Hashable, int]]:
    """The indices of about `count` shots, at places that only the shape of `data` decides."""
    return Sample.of(data.isel(receiver=0), count).records()


def has_positions(data: xr.DataArray, index: dict[Hashable, int]) -> bool:
    """Whether the receivers of the shot at `index` have known offsets that differ."""
    if not model.has_offsets(data):
        return False
    east, north = _offsets(data, index)
    return len(np.unique((east + 1j * north)[np.isfinite(east + north)])) > len(east) / 2


def read_shot(data: xr.DataArray, index: dict[Hashable, int], label: str, placed: bool) -> Shot:
    """The component `label` of the shot at `index`. With `placed`, its positions are used."""
    count, row = data.sizes["receiver"], model.labels_of(data).index(label)
    at = {**index, "component": row}
    samples, flags = _at(data.variable, at, count), model.live_flags(data)
    live = np.ones(count, bool) if flags is None else _at(flags.variable, at, count)
    start, size = _at(start_times(data), index, count), np.ptp(samples, axis=1)
    live = live & (size > 0) & np.isfinite(size)

    def prepared(rows: np.ndarray) -> np.ndarray:
        raw = (samples[rows] / np.where(live[rows], size[rows], 1)[:, None]).astype(np.float32)
        return Preparation().prepare(get_backend("numpy"), raw[:, None], live[rows, None])[0][:, 0]

    order, spacing, ordered, lined = np.arange(count), 1.0, True, True
    if placed:
        east, north = _offsets(data, index)
        if not (ordered := lines.in_lines(east, north)):
            order = lines.order_in_lines(east, north)
            lined = lines.in_lines(east[order], north[order])
        spacing, distance = lines.spacing_along(east[order], north[order]), np.hypot(east, north)
        rows = np.argsort(distance)
        rows = rows[(live & np.isfinite(distance))[rows]]
        if len(rows) > _TRACES:  # on a wide spread, ground roll reaches only the nearest
            share = np.linspace(0, 1, _TRACES)
            rows = rows[(share * _TRACES + share**3 * (len(rows) - _TRACES - 1)).astype(int)]
        distance = distance[rows]
    else:
        loudest = int(np.argmax(median_filter(np.where(live, size, 0), 5)))
        rows = order[max(min(loudest - _STRETCH // 2, count - _STRETCH), 0) :][:_STRETCH]
        distance = np.zeros(0)
    traces = Traces(prepared(rows), model.sample_interval(data), distance, start[rows])
    order = order[live[order]]
    firsts = np.flatnonzero(np.isin(order[:-1], rows[: 2 * _TRACES // 3] if placed else rows))
    firsts = firsts[:: len(firsts) // _PAIRS + 1]
    related = len(firsts) > 3 and _related(prepared(order[firsts]), prepared(order[firsts + 1]))
    return Shot(traces, spacing, ordered, lined, related)


def ground_roll_of(shot: Shot) -> tuple[GroundRoll | None, Arrivals | None]:
    """The shot's ground roll, and without positions the arrivals that give away its source."""
    if len(shot.traces.distance):
        return find_ground_roll(shot.traces), None
    samples, dt, _, start = shot.traces
    live, best = samples.any(axis=1), None
    # The lowest band is the flank of the spectrum, so it is tried last.
    for frequency in np.roll(loud_frequencies(samples, dt)[:4], -1).tolist():
        times = loudest_times(get_backend("numpy"), samples, dt, frequency) + np.float32(start)
        arrivals = Arrivals.fitted(times, frequency, start.max() + samples.shape[1] * dt)
        distance = arrivals.distances(times)[0]
        rows = np.flatnonzero(live & np.isfinite(distance))
        rows = rows[:: len(rows) // _TRACES + 1]
        found = find_ground_roll(
            Traces(samples[rows], dt, distance[rows], start[rows]), metres=False
        )
        best = best or arrivals
        if found:
            return found, arrivals
    return None, best


def _related(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether traces are more like their neighbours in `second` than like the others there.

    Aliased waves agree only in their envelopes, and those of a short line differ only in phase.
    """
    pair = np.stack([first, second])
    spectra = scipy.fft.rfft(pair)
    strongest = np.argmax(uniform_filter1d((np.abs(spectra) ** 2).sum(axis=(0, 1)), 5)[1:]) + 1
    envelopes = np.sqrt(np.abs(uniform_filter1d(pair**2, max(pair.shape[2] // strongest, 1))))
    for values, close in ((pair, 0.5), (envelopes - envelopes.mean(axis=2, keepdims=True), 0.01)):
        values = values / (np.linalg.norm(values, axis=2, keepdims=True) + 1e-30)
        apart = 1 - values[0] @ values[1].T
        lag = np.abs(np.arange(len(apart))[:, None] - np.arange(len(apart)))
        if np.median(np.diag(apart)) < max(_ALIKE * np.median(apart[lag > 1]), close):
            return True
    return False


def _offsets(data: xr.DataArray, index: dict[Hashable, int]) -> tuple[np.ndarray, np.ndarray]:
    count = data.sizes["receiver"]
    known = {name: data[name].variable for name in model.POSITIONS if name in data.coords}
    at = {name: _at(value, index, count).astype(float) for name, value in known.items()}
    north = at["receiver_y"] - at["source_y"] if "source_y" in at else np.zeros(count)
    return at["receiver_x"] - at["source_x"], north


def _at(variable: xr.Variable, index: dict[Hashable, int], receivers: int) -> np.ndarray:
    """`variable` at `index`, as (receiver, ...)."""
    index = {dim: place for dim, place in index.items() if dim in variable.dims}
    taken = take(variable, {dim: slice(place, place + 1) for dim, place in index.items()})
    taken = taken.compute().isel(dict.fromkeys(index, 0))
    return taken.set_dims({"receiver": receivers, **taken.sizes}).values
