"""Opening a miniSEED file scans its record headers; samples are decoded when they are needed.

ObsPy interprets the records. This module only finds where they begin and whose they are, so that
a stretch of time costs the same to read from a large file as from a small one.
"""

import functools
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, warn
from gpusix.core.files import Opened
from gpusix.io.contract import Request
from gpusix.io.mseed.writer import LIBMSEED
from gpusix.io.stations.record import assemble
from gpusix.io.stations.segments import ChannelName, Segment, Sensor

_BLOCK_BYTES = 2**20
_SMALLEST_RECORD = 128
_HEADER_BYTES = 48
# The fixed header's bytes that hold the quality letter and the station, channel and network.
_IDENTITY = [6, *range(8, 20)]
# The fewest bytes that a sample can take; Steim 2, the densest of the rest, packs 7 into 4.
_SAMPLE_BYTES = {"INT16": 2.0, "INT32": 4.0, "FLOAT32": 4.0, "FLOAT64": 8.0}
_DENSEST = 4 / 7
_VERSION_3 = b"MS\x03"


def _among(allowed: bytes) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(allowed)] = True
    return table


_QUALITY, _SEQUENCE = _among(b"DRQM"), _among(b"0123456789 \x00")


class _Records(NamedTuple):
    """The data records in a block of bytes. Each extends to the start of the next."""

    block: np.ndarray
    starts: np.ndarray
    stops: np.ndarray
    identities: np.ndarray
    counts: np.ndarray

    @classmethod
    def find(cls, content: bytes) -> "_Records":
        """Records may differ in length, but all begin at a multiple of the smallest."""
        block = np.frombuffer(content, np.uint8)
        starts = np.arange(0, block.size - _HEADER_BYTES + 1, _SMALLEST_RECORD)
        starts = starts[_QUALITY[block[starts + 6]]]
        headers = block[starts[:, None] + np.arange(32)]
        big, little = headers.view(">u2"), headers.view("<u2")
        is_big, is_little = (
            (words[:, 10] >= 1900) & (words[:, 10] <= 2200) & (words[:, 11] - 1 < 366)
            for words in (big, little)
        )
        valid = (is_big | is_little) & _SEQUENCE[headers[:, :8]][:, [0, 1, 2, 3, 4, 5, 7]].all(1)
        valid &= (headers[:, 24:27] <= (23, 59, 60)).all(axis=1)
        starts = starts[valid]
        identities = np.ascontiguousarray(headers[valid][:, _IDENTITY]).view("S13")[:, 0]
        counts = np.where(is_big, big[:, 15], little[:, 15])[valid].astype(np.int64)
        return cls(block, starts, np.append(starts[1:], block.size), identities, counts)

    def bytes_of(self, chosen: np.ndarray) -> np.ndarray:
        """The records whose rising numbers are `chosen`, end to end."""
        if chosen[-1] - chosen[0] + 1 == chosen.size:
            return self.block[self.starts[chosen[0]] : self.stops[chosen[-1]]]
        return np.concatenate([self.block[self.starts[n] : self.stops[n]] for n in chosen])


@dataclass(frozen=True)
class _Samples:
    """Reads a segment that begins `skip` samples into one channel's records in a block."""

    file: Opened
    offset: int
    size: int
    identity: bytes
    skip: int

    def __call__(self, first: int, stop: int) -> np.ndarray:
        with self.file.unchanged() as path, path.open("rb") as file:
            file.seek(self.offset)
            records = _Records.find(file.read(self.size))
        own = np.flatnonzero(records.identities == self.identity)
        edges = np.append(0, np.cumsum(records.counts[own])) - self.skip
        low, high = np.searchsorted(edges, first, "right") - 1, np.searchsorted(edges, stop)
        place = f"{path}, records from byte {self.offset + records.starts[own[low]]:,}"
        traces = _interpret(records.bytes_of(own[low:high]), place, headonly=False)
        if sum(trace.data.size for trace in traces) != edges[high] - edges[low]:
            raise InputError(f"{place}: they hold fewer samples than they claim, and are damaged.")
        samples = np.concatenate([trace.data for trace in traces])
        return samples[first - edges[low] : stop - edges[low]]


@functools.cache
def _obspy_reader() -> Any:
    """The plug-in that `obspy.read` would look up anew each time, which takes longer than it."""
    return metadata.entry_points(group="obspy.plugin.waveform.MSEED")["readFormat"].load()


def _interpret(content: np.ndarray, place: str, *, headonly: bool) -> Any:
    """ObsPy's traces for some records."""
    read = _obspy_reader()
    try:
        with LIBMSEED, warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            traces = read(content.view(np.int8), headonly=headonly)
    except Exception as error:  # ObsPy raises plain Exception, among others.
        cause = " ".join(str(error).split())
        raise InputError(f"{place}: the miniSEED is damaged ({cause}).") from None
    if any("integrity" in str(complaint.message) for complaint in complaints):
        warn(f"{place}: the samples fail their integrity check, so some are wrong.")
    return traces


def is_mseed(path: Path, head: bytes) -> bool:
    is_volume = head[:6].isdigit() and head[6:11] in (b"V 010", b"V 008", b"V 005")
    return is_volume or head.startswith(_VERSION_3) or _Records.find(head[:64]).starts.size > 0


def read_mseed(paths: Sequence[Path], request: Request) -> xr.DataArray:
    sensors: dict[Sensor, Sensor] = {}
    segments = []
    for path in paths:
        found = [segment for block in _blocks(path) for segment in _scan(path, *block, sensors)]
        if not found and len(paths) == 1:
            raise InputError(f"{path} has no miniSEED record with samples and a sampling rate.")
        segments += found
    if not segments:
        raise InputError(f"{paths[0]} and the other files have no samples with a sampling rate.")
    return assemble(segments, request, paths)


def _blocks(path: Path) -> Iterator[tuple[int, _Records]]:
    """The file in blocks of whole records, each with its offset."""
    size, offset = path.stat().st_size, 0
    with path.open("rb") as file:
        if file.read(3) == _VERSION_3:
            raise InputError(f"{path} is miniSEED 3, which ObsPy cannot read. Convert it to 2.")
        while offset < size:
            file.seek(offset)
            content = file.read(_BLOCK_BYTES)
            records = _Records.find(content)
            if offset + len(content) < size and records.starts.size and records.starts[-1]:
                records = _Records(
                    records.block[: records.starts[-1]], *(a[:-1] for a in records[1:])
                )
            if records.starts.size:
                yield offset, records
            offset += max(records.block.size, 1)


def _scan(
    path: Path, offset: int, records: _Records, sensors: dict[Sensor, Sensor]
) -> Iterator[Segment]:
    """The segments in one block. `sensors` lets the many of a long record share one header."""
    identities, firsts = np.unique(records.identities, return_index=True)
    absolute, origin = Opened.at(path), str(path)
    for identity in identities[np.argsort(firsts)].tolist():
        own = np.flatnonzero(records.identities == identity)
        place = f"{path}, records from byte {offset + records.starts[own[0]]:,}"
        traces = _check(records, own, place)
        skip = 0
        for stats in (trace.stats for trace in traces):
            if stats.sampling_rate > 0 and stats.mseed.encoding != "ASCII":
                name = ChannelName(stats.network, stats.station, stats.location, stats.channel)
                sensor = sensors.setdefault(Sensor(name), Sensor(name))
                load = _Samples(absolute, offset, records.block.size, identity, skip)
                start, rate = stats.starttime.ns, stats.sampling_rate
                yield Segment(sensor, start, rate, stats.npts, load, origin)
            skip += stats.npts


def _check(records: _Records, own: np.ndarray, place: str) -> Any:
    """The headers of one channel's records, if these are whole and can hold what they claim."""
    lengths, counts = (records.stops - records.starts)[own], records.counts[own]
    cut = InputError(f"{place}: the last record is incomplete. The file is truncated or damaged.")
    if lengths[-1] % _SMALLEST_RECORD:
        raise cut
    traces = _interpret(records.bytes_of(own), place, headonly=True)
    if sum(trace.stats.npts for trace in traces) != counts.sum():
        raise cut
    encodings = [trace.stats.mseed.encoding for trace in traces]
    width = min((_SAMPLE_BYTES.get(encoding, _DENSEST) for encoding in encodings), default=0)
    if (excess := counts * width > lengths - _HEADER_BYTES).any():
        raise InputError(
            f"{place}: a record of {lengths[excess][0]} bytes claims {counts[excess][0]:,} "
            "samples, more than it can hold. The file is damaged."
        )
    return traces
