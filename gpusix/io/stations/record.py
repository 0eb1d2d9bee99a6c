"""A lazy continuous record (receiver, component, time) from the segments of its channels."""

import fnmatch
import math
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, warn
from gpusix.core.labels import some
from gpusix.core.model import COMPONENTS, RECORDING, first_second, sample_interval
from gpusix.core.paths import stamp
from gpusix.execution import lazy_array, lazy_range
from gpusix.io import axes
from gpusix.io.contract import Request
from gpusix.io.positions import position_coordinates
from gpusix.io.stations.receivers import (
    NODE_LETTERS,
    Kind,
    Receiver,
    find_receivers,
    grouped,
    is_motion_sensor,
    kind_of,
    node_prefixes,
)
from gpusix.io.stations.segments import ChannelName, Run, Segment, Sensor, join, sample
from gpusix.io.stations.stationxml import with_station_metadata

_CHUNK_BYTES = 32 * 2**20
_CHUNK_SAMPLES = (2**15, 2**20)
# A longer time axis would fill the memory that lazy samples save.
_INDEXED_SAMPLES = 2**24
_SPARSE_SAMPLES = 2**27
_OVERLAPS_COMPARED = 20
_RATES = (1e-6, 1e9)
_MOST_DECIMATION = 10_000


def assemble(
    segments: Sequence[Segment],
    request: Request,
    paths: Sequence[Path],
    *,
    dated: bool = True,
    assumed: Sequence[str] = (),
    unsampled: Sequence[ChannelName] = (),
) -> xr.DataArray:
    """The record that `segments` make up, at the lowest of their rates, with NaN in the gaps.

    They come from `paths`, or from memory. Unless `dated`, their times are seconds from a shot.
    `assumed` is what the format has to say, and `unsampled` its channels without a time series.
    """
    origin = some(segment.origin for segment in segments)
    assumed = list(assumed)
    if unsampled:
        assumed.append(f"Left out for want of samples or a sampling rate: {some(unsampled)}.")
    _check_rates(segments)
    nodes = node_prefixes(segment.sensor.name.code for segment in segments)
    segments, kinds = _identify(_chosen(segments, request, origin), request, nodes, origin, assumed)
    channels = {group[0].sensor: group for group in grouped(segments, lambda s: s.sensor)}
    if not request.components:
        described = with_station_metadata(channels, request.geometry)
        channels = {described[sensor]: group for sensor, group in channels.items()}
        kinds = {described[sensor]: kind for sensor, kind in kinds.items()}
    receivers = find_receivers(kinds, origin, assumed)
    zero, rate = _time_axis(channels, kinds)
    runs = {sensor: join(group, zero) for sensor, group in channels.items()}
    first, count = _extent(runs, rate, origin)
    assumed += _timing_notes(runs, rate) + _overlap_notes(channels)

    labels = [label for label in COMPONENTS if any(label in r.components for r in receivers)]
    sums = [
        [[(weight, runs[sensor]) for weight, sensor in r.components.get(c, ())] for c in labels]
        for r in receivers
    ]
    shape = (len(receivers), len(labels), count)
    # Samples in memory are new each time.
    content = [stamp(path) for path in paths] or uuid.uuid4().hex
    samples = lazy_array(
        _Loader(sums, rate, first),
        shape,
        np.float32,
        _chunks(shape),
        (content, [repr(receiver.components) for receiver in receivers], zero, first, rate),
        paths=paths,
    )
    start = zero + round(first / rate * 1e9)
    data = xr.DataArray(samples, dims=("receiver", "component", "time"), name="amplitude")
    data = data.assign_coords(_time(count, request.dt or 1 / rate, 0.0 if dated else start * 1e-9))
    data = _with_receivers(
        data.assign_coords(receiver=np.arange(shape[0]), component=labels), receivers, origin
    )
    data = _with_spans(data, receivers, runs, rate, first, assumed)
    flat = [sensor for sensor, kind in kinds.items() if kind.letter not in ("Z", "3", "down")]
    if flat and all(kinds[s].letter in "RT" and s.orientation is None for s in flat):
        data.attrs[axes.STATED] = axes.RADIAL
    if dated:
        data.attrs["start_time"] = f"{np.datetime64(round(start, -3) // 1000, 'us')}Z"
    return data.assign_attrs(assumed=assumed)


@dataclass(frozen=True)
class _Loader:
    """Reads a block. `sums` holds weighted channels for each receiver and component."""

    sums: list[list[list[tuple[float, list[Run]]]]]
    rate: float
    first: int

    def __call__(self, region: tuple[slice, ...]) -> np.ndarray:
        receivers, components, time = region
        span = (self.first + time.start, self.first + time.stop)
        block = np.zeros([max(0, part.stop - part.start) for part in region], np.float32)
        for traces, sums in zip(block, self.sums[receivers], strict=True):
            channels: dict[int, np.ndarray] = {}
            for trace, terms in zip(traces, sums[components], strict=True):
                for weight, runs in terms:
                    if id(runs) not in channels:
                        channels[id(runs)] = sample(runs, self.rate, *span)
                    with np.errstate(over="ignore", invalid="ignore"):
                        trace += weight * channels[id(runs)]
        return block


def _check_rates(segments: Sequence[Segment]) -> None:
    slowest, fastest = (pick(segments, key=lambda segment: segment.rate) for pick in (min, max))
    for segment in (slowest, fastest):
        if not _RATES[0] <= segment.rate <= _RATES[1]:
            raise InputError(
                f"{segment.origin}: {segment.sensor.name} claims a rate of {segment.rate:g} Hz. "
                f"The limits are {_RATES[0]:g} and {_RATES[1]:g} Hz."
            )


def _chosen(segments: Sequence[Segment], request: Request, origin: str) -> list[Segment]:
    """The segments that hold samples, of the channels that the user asked for."""
    segments = [segment for segment in segments if segment.length]
    if not segments:
        raise InputError(f"{origin} holds no samples.")
    if not request.channels:
        return segments
    names = dict.fromkeys(segment.sensor.name for segment in segments)
    wanted = {
        name
        for name in names
        for pattern in request.channels
        if fnmatch.fnmatchcase(
            (str(name) if "." in pattern else name.code).upper(), pattern.upper()
        )
    }
    if not wanted:
        raise InputError(
            f"{origin}: no channel matches {','.join(request.channels)}. There are: {some(names)}."
        )
    return [segment for segment in segments if segment.sensor.name in wanted]


def _identify(
    segments: list[Segment], request: Request, nodes: set[str], origin: str, assumed: list[str]
) -> tuple[list[Segment], dict[Sensor, Kind]]:
    """The segments of ground motion, and what each of their channels measures.

    Codes that begin with one of `nodes` are numbered as Fairfield's are.
    """
    if request.components:
        return _relabel(segments, request.components, origin, assumed)
    sensors = dict.fromkeys(segment.sensor for segment in segments)
    kinds = {sensor: kind for sensor in sensors if (kind := kind_of(sensor.name.code))}
    for sensor in sensors:
        if (code := sensor.name.code)[:2] in nodes and code[2:] in NODE_LETTERS:
            kinds[sensor] = Kind(False, NODE_LETTERS[code[2:]])
    if nodes:
        assumed.append("Channels 2, 3 and 4 are down, north and east, as on Fairfield's nodes.")
    kinds = {sensor: kinds[sensor] for sensor in sensors if sensor in kinds}
    left_out = [sensor.name.code for sensor in sensors if sensor not in kinds]
    others = some(left_out, 30)
    if not kinds:
        raise InputError(
            f"{origin}: the channel codes {others} do not stand for translation or rotation. "
            "Name them, in this order, with --components (components= in Python)."
        )
    if others:
        assumed.append(f"The channels {others} are no known ground motion, and are left out.")
    if doubtful := some([code for code in left_out if is_motion_sensor(code)]):
        warn(
            f"{origin}: the channels {doubtful} name no known direction, and are left out. To "
            "read them, name all channels in order with --components."
        )
    if any(not sensor.name.code for sensor in kinds):
        assumed.append("Traces with no channel code are vertical.")
    return [segment for segment in segments if segment.sensor in kinds], kinds


def _relabel(
    segments: list[Segment], labels: Sequence[str], origin: str, assumed: list[str]
) -> tuple[list[Segment], dict[Sensor, Kind]]:
    """Give `labels` to the channel codes in order or, failing that, to the files in turn."""
    codes = list(dict.fromkeys(segment.sensor.name.code for segment in segments))
    origins = {name: n for n, name in enumerate(dict.fromkeys(s.origin for s in segments))}
    if len(codes) == len(labels):
        numbers = [(codes.index(segment.sensor.name.code), 0) for segment in segments]
        assumed.append(f"The channels {', '.join(codes)} are {', '.join(labels)}, as stated.")
    elif len(codes) == 1 and len(origins) % len(labels) == 0:
        numbers = [divmod(origins[segment.origin], len(labels))[::-1] for segment in segments]
    else:
        raise InputError(
            f"{origin}: {len(labels)} components are named, but the channels are {some(codes)}. "
            "Name one component for each, in that order, or choose some with --channels."
        )
    relabelled, kinds = [], {}
    for segment, (number, turn) in zip(segments, numbers, strict=True):
        name, kind = segment.sensor.name, Kind.of_label(labels[number])
        code = (name.code[:2] if len(name.code) == 3 else "") + labels[number]
        name = name._replace(code=code, station=name.station or str(turn + 1))
        sensor = segment.sensor._replace(name=name, orientation=None)
        relabelled.append(segment._replace(sensor=sensor))
        kinds[sensor] = kind
    return relabelled, kinds


def _time_axis(
    channels: Mapping[Sensor, list[Segment]], kinds: Mapping[Sensor, Kind]
) -> tuple[int, float]:
    """A time in nanoseconds on the common axis, and its rate: those that most channels share."""
    rates = Counter(segment.rate for group in channels.values() for segment in group)
    if max(rates) > _MOST_DECIMATION * (lowest := min(rates)):
        raise InputError(
            f"{some(group[0].origin for group in channels.values())}: the rates run from "
            f"{lowest:g} to {max(rates):g} Hz, and may differ by a factor of {_MOST_DECIMATION:,}. "
            "Choose channels with --channels."
        )
    rate = next(rate for rate, _ in rates.most_common() if rate < 1.001 * lowest)
    starts = [
        min(on_rate)
        for sensor in sorted(channels, key=lambda sensor: kinds[sensor].rotation)
        if (on_rate := [segment.start for segment in channels[sensor] if segment.rate == rate])
    ]
    phases = [round((start - starts[0]) * 1e-9 * rate * 500) % 500 for start in starts]
    return starts[phases.index(Counter(phases).most_common(1)[0][0])], rate


def _extent(runs: Mapping[Sensor, list[Run]], rate: float, origin: str) -> tuple[int, int]:
    """The first sample of the axis and their number.

    It spans all channels, less the odd sample at either end that some would have to extrapolate.
    """
    starts = np.array([channel[0].start * rate for channel in runs.values()])
    ends = np.array([channel[-1].end * rate for channel in runs.values()])
    first = math.ceil(starts[starts < starts.min() + 1.5].max() - 0.05)
    count = math.floor(ends[ends > ends.max() - 1.5].min() + 0.05) - first + 1
    if count < 2:
        raise InputError(f"{origin}: the channels have fewer than two samples in common.")
    held = max(sum(run.length * rate / run.rate for run in channel) for channel in runs.values())
    if count > max(_SPARSE_SAMPLES, 100 * held):
        raise InputError(
            f"{origin}: the traces are spread over {count / rate / 86400:,.1f} days, of which no "
            "channel fills 1 %. Read each event on its own, or mend the wrong start time."
        )
    return first, count


def _timing_notes(runs: Mapping[Sensor, list[Run]], rate: float) -> list[str]:
    notes = []
    off = [
        (s.name, r.rate) for s, channel in runs.items() for r in channel if not r.is_on_axis(rate)
    ]
    if resampled := [f"{name} ({own:.9g} Hz)" for name, own in off if own != rate]:
        notes.append(f"Resampled to the lowest rate, {rate:.9g} Hz: {some(resampled)}.")
        warn(f"{notes[-1]} To keep their higher frequencies, read them alone with --channels.")
    if shifted := [name for name, own in off if own == rate]:
        notes.append(
            f"Aligned by interpolation, being a fraction of a sample off: {some(shifted)}."
        )
    return notes


def _overlap_notes(channels: Mapping[Sensor, list[Segment]]) -> list[str]:
    """Say that overlaps were merged, and warn if the first few hold different samples."""
    overlaps = [
        (early, late, skip)
        for group in channels.values()
        for early, late in pairwise(sorted(group, key=lambda segment: segment.start))
        if (skip := round((late.start - early.start) * 1e-9 * early.rate)) < early.length
    ]
    for early, late, skip in islice(overlaps, _OVERLAPS_COMPARED):
        count = min(early.length - skip, late.length, 1000)
        if not np.array_equal(early.load(skip, skip + count), late.load(0, count), equal_nan=True):
            warn(
                f"{some([early.origin, late.origin])}: two traces of {early.sensor.name} overlap "
                "with different samples, and the first is kept. If they are different sensors or "
                "shots, give them different codes or read them separately."
            )
            break
    names = some(early.sensor.name for early, _, _ in overlaps)
    return [f"Overlaps are merged, keeping the earlier trace: {names}."] if names else []


def _chunks(shape: tuple[int, int, int]) -> tuple[int, int, int]:
    """Stretches of time across many receivers, as array methods want them."""
    receivers, components, count = shape
    fits = 2 ** int(math.log2(max(1, _CHUNK_BYTES / (4 * receivers * components))))
    samples = min(count, max(_CHUNK_SAMPLES[0], min(fits, _CHUNK_SAMPLES[1])))
    return min(receivers, _CHUNK_BYTES // (4 * components * samples)), components, samples


def _time(count: int, dt: float, start: float) -> xr.Coordinates:
    if count <= _INDEXED_SAMPLES:
        return xr.Coordinates({"time": ("time", start + dt * np.arange(count), {"units": "s"})})
    lazy = lazy_range(count, dt, start, _CHUNK_SAMPLES[1])
    return xr.Coordinates({"time": ("time", lazy, {"units": "s"})}, indexes={})


def _with_receivers(data: xr.DataArray, receivers: list[Receiver], origin: str) -> xr.DataArray:
    """`data` with the receivers' names and positions, and which of their components exist."""
    labels = data["component"].values
    live = np.array([[label in r.components for label in labels] for r in receivers])
    if not live.all():
        lacking = some(f"{receivers[row].station} {labels[c]}" for row, c in np.argwhere(~live))
        warn(f"{origin}: some stations lack channels, which are zero and not `live`: {lacking}.")
    firsts = [receiver.sensors[0] for receiver in receivers]
    coords, attrs = position_coordinates(
        [sensor.position for sensor in firsts], {sensor.source for sensor in firsts} - {None}
    )
    return data.assign_coords(
        station=("receiver", [receiver.station for receiver in receivers]),
        seed_id=("receiver", [str(sensor.name) for sensor in firsts]),
        live=(("receiver", "component"), live),
        **coords,
    ).assign_attrs(attrs)


def _with_spans(
    data: xr.DataArray,
    receivers: list[Receiver],
    runs: Mapping[Sensor, list[Run]],
    rate: float,
    first: int,
    assumed: list[str],
) -> xr.DataArray:
    """`data` with the times of each station's first and last sample, if those differ."""
    spans = []
    for receiver in receivers:
        lows = [runs[sensor][0].span(rate)[0] - first for sensor in receiver.sensors]
        highs = [runs[sensor][-1].span(rate)[1] - first for sensor in receiver.sensors]
        # Channels begin and end with whole records, so a little apart. More than that is a gap.
        together = min(highs) - max(lows) >= 0.9 * (max(highs) - min(lows))
        spans.append((max(lows), min(highs)) if together else (min(lows), max(highs)))
    count = data.sizes["time"]
    low, high = np.clip(spans, 0, count).T
    if not (short := high - low < count).any():
        return data
    assumed.append(
        "These stations start later or end earlier than the record, and are NaN there: "
        f"{some(data['station'].values[short])}."
    )
    times = first_second(data) + sample_interval(data) * np.array([low, high - 1])
    pairs = zip(RECORDING, times, strict=True)
    return data.assign_coords({name: ("receiver", time, {"units": "s"}) for name, time in pairs})
