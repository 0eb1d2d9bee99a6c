"""What a report takes from every shot, while the shot is in memory for its filter."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError
from gpusix.core.spread import nearest_line, offset_vectors, station_numbers
from gpusix.execution import Destination, take
from gpusix.methods.signal_loss import spread_evenly

DIMS = ("shot", "receiver", "component", "time")
SHOWN, _SHOWN_EVENLY = 6, 3
# The values that are held of one shot on show, and of all the near traces together.
_SHOT_VALUES, _NEAR_VALUES = 2**22, 2**23
_LONGEST, _MOST_STACKS, _NEAR_TRACES = 2**16, 240, (12, 32)


class Pair:
    """A filter's input and, if there is one, its output, as variables over `DIMS`."""

    def __init__(self, before: xr.DataArray, after: xr.DataArray | None) -> None:
        self.before, self.after = before, after
        for name, part in (("input", before), ("output", after)):
            if part is not None and (extra := [d for d in part.dims if d not in DIMS]):
                raise InputError(
                    f"A report shows one set of traces, but the {name} has a dimension "
                    f"{extra[0]!r}. Choose one of its values."
                )
        if after is not None:
            _check_alike(before, after)
        parts = [before] if after is None else [before, after]
        self.labels = [c for c in model.components_of(parts[-1]) if c in model.labels_of(before)]
        if not self.labels:
            raise InputError("The input and the output have no component in common.")
        self.variables = [_in_order(part, self.labels) for part in parts]
        self.shots, self.receivers, _, self.samples = self.variables[0].shape
        self.dt, self.start = model.sample_interval(before), model.first_second(before)
        sizes = {"shot": self.shots, "receiver": self.receivers}
        self.vectors = offset_vectors(before).set_dims(sizes).values
        self.placed = bool(np.isfinite(self.vectors).any())
        translation = [label for label in self.labels if label in model.TRANSLATION] or self.labels
        self.main = "z" if "z" in translation else translation[0]

    def line_of(self, shot: int) -> tuple[np.ndarray, int]:
        """The receivers that stand for `shot`, and how many of their samples."""
        line, samples = nearest_line(self.vectors[shot]), min(self.samples, _LONGEST)
        most = max(1, _SHOT_VALUES // (samples * len(self.labels)))
        centre = int(np.nan_to_num(np.abs(self.vectors[shot, line]), nan=np.inf).argmin())
        first = int(np.clip(centre - most // 2, 0, max(line.size - most, 0)))
        return line[first : first + most], samples


def _check_alike(before: xr.DataArray, after: xr.DataArray) -> None:
    for dim, what in (("shot", "shots"), ("receiver", "receivers"), ("time", "samples")):
        if (ours := before.sizes.get(dim, 1)) != (theirs := after.sizes.get(dim, 1)):
            raise InputError(
                f"The input has {ours:,} {what} and the output {theirs:,}, so they cannot be "
                "compared. A report needs the same traces before and after."
            )
    dt, other = map(model.sample_interval, (before, after))
    if abs(dt / other - 1) > 1e-4:
        raise InputError(f"The input is sampled at {dt:g} s and the output at {other:g} s.")
    if "shot" in before.indexes and "shot" in after.indexes:
        given, made = before["shot"].values, after["shot"].values
        if (differ := np.flatnonzero(given != made)).size:
            raise InputError(
                f"The input has shot {given[differ[0]]} where the output has shot "
                f"{made[differ[0]]}. A report needs the same traces before and after."
            )


def _in_order(data: xr.DataArray, labels: Sequence[str]) -> xr.Variable:
    variable, present = data.variable, model.labels_of(data)
    if tuple(labels) != present:
        variable = take(variable, {"component": [present.index(label) for label in labels]})
    return variable.set_dims(DIMS) if variable.dims != DIMS else variable


@dataclass(frozen=True)
class Excerpt:
    """The first `samples` of some receivers and components of one shot."""

    shot: int
    receivers: np.ndarray
    rows: slice
    samples: int

    def read(self, pair: Pair) -> np.ndarray:
        """The values (version, receiver, component, time), outside any pass."""
        places: Any = {"shot": [self.shot], "receiver": self.receivers, "time": slice(self.samples)}
        parts = [take(variable, places).values[0, :, self.rows] for variable in pair.variables]
        return finite(np.array(parts, np.float32))


def finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=0, neginf=0)


class Gathering:
    """Collects energies and excerpts as its `destination` is written.

    Attributes
    ----------
    by_shot, by_station
        (3, place, component): the input's energy, the energy removed, and the live samples.
    shown, near
        The excerpts for the pictures of shots, and for the stacks. `values` has their samples.
    """

    def __init__(self, pair: Pair) -> None:
        self.pair, self.stations = pair, station_numbers(pair.before)
        self.by_shot = np.zeros((3, pair.shots, len(pair.labels)))
        self.by_station = np.zeros((3, self.stations.max() + 1, len(pair.labels)))
        evenly = spread_evenly(pair.before, SHOWN if pair.shots <= SHOWN else _SHOWN_EVENLY)
        self.shown = [self.excerpt_of(shot) for shot in evenly]
        self.near = self._near() if pair.placed and "shot" in pair.before.dims else []
        excerpts = [*self.shown, *self.near]
        self.values = [
            np.zeros(
                (len(pair.variables), e.receivers.size, len(pair.labels[e.rows]), e.samples), "f4"
            )
            for e in excerpts
        ]
        arrays = pair.variables[::-1]  # The output's blocks are those that its writer gets.
        self.destination = Destination(_Sink(excerpts), arrays, ("component",), self._collect)

    def excerpt_of(self, shot: int) -> Excerpt:
        receivers, samples = self.pair.line_of(shot)
        return Excerpt(shot, receivers, slice(None), samples)

    def _near(self) -> list[Excerpt]:
        pair = self.pair
        count, samples = (
            int(np.clip(pair.receivers // 3, *_NEAR_TRACES)),
            min(pair.samples, _LONGEST),
        )
        row, excerpts = pair.labels.index(pair.main), []
        most = int(np.clip(_NEAR_VALUES // (count * samples), 1, _MOST_STACKS))
        for shot in spread_evenly(pair.before, most):
            offsets = np.abs(pair.vectors[shot])
            nearest = np.sort(np.argsort(offsets)[: min(count, np.isfinite(offsets).sum())])
            excerpts.append(Excerpt(shot, nearest, slice(row, row + 1), samples))
        return excerpts

    def _collect(self, place: Mapping[Hashable, slice], found: Any) -> None:
        sums, pieces = found
        self.by_shot[:, place["shot"]] += sums.sum(axis=2)
        stations = self.stations[place["shot"], place["receiver"]]
        for total, part in zip(self.by_station, sums, strict=True):
            np.add.at(total, stations, part)
        for number, within, piece in pieces:
            start = place["time"].start
            self.values[number][:, within, :, start : start + piece.shape[-1]] = piece


@dataclass(frozen=True)
class _Sink:
    """Runs on the worker that holds a block, and sends back only what the report needs."""

    excerpts: Sequence[Excerpt]

    def __call__(self, place: Mapping[Hashable, slice], *blocks: np.ndarray) -> Any:
        blocks, (shots, receivers, _, time) = blocks[::-1], (place[dim] for dim in DIMS)
        sums = np.zeros((3, *blocks[0].shape[:-1]))
        for shot, (before, *after) in enumerate(zip(*blocks, strict=True)):
            sums[0, shot] = _energy(before)
            if after:
                with np.errstate(invalid="ignore", over="ignore"):
                    sums[1, shot] = _energy(before - after[0])
        sums[2] = (sums[0] > 0) * blocks[0].shape[-1]
        pieces = []
        for number, excerpt in enumerate(self.excerpts):
            if shots.start <= excerpt.shot < shots.stop and time.start < excerpt.samples:
                within = (receivers.start <= excerpt.receivers) & (
                    excerpt.receivers < receivers.stop
                )
                index = excerpt.receivers[within] - receivers.start
                region = (excerpt.shot - shots.start, index, excerpt.rows)
                parts = [block[(*region, slice(excerpt.samples - time.start))] for block in blocks]
                pieces.append((number, within, finite(np.array(parts, np.float32))))
        return sums, pieces


def _energy(traces: np.ndarray) -> np.ndarray:
    """About each trace's mean, and without samples that are not finite."""
    with np.errstate(invalid="ignore", over="ignore"):
        count = traces.shape[-1]
        power = np.einsum("...t,...t", traces, traces).astype(np.float64)
        energy = power - np.einsum("...t->...", traces).astype(np.float64) ** 2 / count
        # Under a large offset, that difference has too few digits.
        if (offset := energy < 0.1 * power).any():
            energy[offset] = traces[offset].var(axis=-1) * count
    if (bad := ~np.isfinite(energy)).any():
        others = np.ma.masked_invalid(traces[bad].astype(np.float64))
        energy[bad] = np.ma.filled(others.var(axis=-1) * others.count(axis=-1), 0)
    return energy
