"""Opening a miniSEED file scans its record headers; ObsPy decodes samples when they are needed.

A stretch of time thus costs the same to read from a large file as from a small one.
"""

import functools
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, warn
from gpusix.core.files import Opened
from gpusix.core.labels import some
from gpusix.core.text import header_text
from gpusix.io.contract import Request
from gpusix.io.mseed.records import (
    HEADER_BYTES,
    SMALLEST_RECORD,
    TEXT,
    Records,
    by_channel,
    even_stretches,
    find_records,
    is_filler,
)
from gpusix.io.mseed.writer import LIBMSEED
from gpusix.io.stations.record import assemble
from gpusix.io.stations.segments import ChannelName, Segment, Sensor

_BLOCK_BYTES = 2**20
# The bytes that a sample takes, by encoding; Steim 2, the densest of the rest, packs 7 into 4.
_SAMPLE_BYTES = {1: 2, 2: 3, 3: 4, 4: 4, 5: 8, 12: 3, 13: 2, 14: 2, 16: 2, 30: 2, 32: 2}
_DENSEST = 4 / 7
_VERSION_3 = b"MS\x03"
_VOLUME = re.compile(rb"\d{6}V[ *]0(?:05|08|10|11|12)")
_BLANK_RECORD = re.compile(rb"[\d ]{6} {122}")
# A call of ObsPy costs as much as decoding this many records, so short segments share one.
_PAGE_RECORDS = 64


@dataclass(frozen=True, eq=False)
class _Shelf:
    """Records of one channel, each of `length` bytes, at `places` after the byte `offset`.

    It is `crowded` if they make many short segments.
    """

    file: Opened
    offset: int
    places: range | np.ndarray
    length: int
    order: str
    crowded: bool

    def fetch(self) -> tuple[np.ndarray, np.ndarray]:
        """The records (record, byte), and the number of samples before each and after the last."""
        records = np.empty((len(self.places), self.length), np.uint8)
        with self.file.unchanged() as path, path.open("rb") as file:
            whole = isinstance(self.places, range)
            for place, rows in zip(self.places, [records] if whole else records, strict=False):
                file.seek(self.offset + int(place))
                file.readinto(rows.data)
        # The codes are known already, and ObsPy cannot report a fault under codes that hold junk.
        records[:, 8:20] = ord("X")
        counts = records.view(f"{self.order}u2")[:, 15]
        return records, np.append(0, np.cumsum(counts, dtype=np.int64))

    def decode(self, records: np.ndarray, edges: np.ndarray, low: int, high: int) -> np.ndarray:
        """The samples of the records `low` to `high` of what `fetch` has given."""
        place = f"{self.file.path}, records from byte {self.offset + int(self.places[low]):,}"
        traces = _interpret(records[low:high].ravel(), place, self.order)
        if sum(trace.data.size for trace in traces) != edges[high] - edges[low]:
            raise InputError(f"{place}: they hold fewer samples than they claim, and are damaged.")
        return np.concatenate([trace.data for trace in traces])


_fetch_crowded = functools.lru_cache(maxsize=8)(_Shelf.fetch)


@functools.lru_cache(maxsize=16)
def _decode_crowded(shelf: _Shelf, low: int, high: int) -> np.ndarray:
    return shelf.decode(*_fetch_crowded(shelf), low, high)


@dataclass(frozen=True)
class _Samples:
    """Reads a segment that begins `skip` samples into the records of `shelf`."""

    shelf: _Shelf
    skip: int

    def __call__(self, first: int, stop: int) -> np.ndarray:
        shelf, first, stop = self.shelf, first + self.skip, stop + self.skip
        records, edges = _fetch_crowded(shelf) if shelf.crowded else shelf.fetch()
        low, high = int(edges.searchsorted(first, "right")) - 1, int(edges.searchsorted(stop))
        if shelf.crowded:
            shelf.file.check()
            low, high = low - low % _PAGE_RECORDS, min(high + -high % _PAGE_RECORDS, len(records))
            samples = _decode_crowded(shelf, low, high)
        else:
            samples = shelf.decode(records, edges, low, high)
        return samples[first - edges[low] : stop - edges[low]]


@functools.cache
def _obspy_reader() -> Any:
    """The plug-in that `obspy.read` would look up anew each time, which takes longer than it."""
    return metadata.entry_points(group="obspy.plugin.waveform.MSEED")["readFormat"].load()


def _interpret(content: np.ndarray, place: str, order: str) -> Any:
    """ObsPy's traces for some records."""
    read = _obspy_reader()
    try:
        with LIBMSEED, warnings.catch_warnings(record=True) as complaints:
            warnings.simplefilter("always")
            traces = read(content.view(np.int8), header_byteorder=order)
    except Exception as error:  # ObsPy raises plain Exception, among others.
        cause = " ".join(str(error).split())
        raise InputError(f"{place}: the miniSEED is damaged ({cause}).") from None
    if any(trace.data.dtype.kind not in "iuf" for trace in traces):
        raise InputError(f"{place}: the miniSEED is damaged (they disagree on their encoding).")
    if any("integrity" in str(complaint.message) for complaint in complaints):
        warn(f"{place}: the samples fail their integrity check, so some are wrong.")
    return traces


def is_mseed(path: Path, head: bytes) -> bool:
    if _VOLUME.match(head) or head.startswith(_VERSION_3):
        return True
    # Blank records may come first, and text may look like one.
    starts = find_records(np.frombuffer(head, np.uint8)).start
    if not starts.size and _BLANK_RECORD.match(head):
        starts = find_records(np.fromfile(path, np.uint8, _BLOCK_BYTES)).start
    return bool(starts.size and (starts[0] == 0 or _BLANK_RECORD.match(head)))


def read_mseed(paths: Sequence[Path], request: Request) -> xr.DataArray:
    segments: list[Segment] = []
    unsampled: list[ChannelName] = []
    volumes = []
    for path in paths:
        with path.open("rb") as file:
            head = file.read(16)
        if head.startswith(_VERSION_3):
            raise InputError(f"{path} is miniSEED 3, which ObsPy cannot read. Convert it to 2.")
        volumes += [path] if _VOLUME.match(head) else []
        for offset, records in _blocks(path):
            segments += _scan(path, offset, records, unsampled)
    if not segments and volumes:
        raise InputError(f"{volumes[0]} is a SEED volume without samples (dataless SEED).")
    if not segments:
        raise InputError(f"{some(paths, 1)}: no miniSEED record has samples and a sampling rate.")
    assumed = []
    if volumes:
        assumed.append(
            f"Of the SEED volume {some(volumes, 1)} only the samples are read. Positions and "
            "orientations come from --geometry."
        )
    return assemble(segments, request, paths, assumed=assumed, unsampled=unsampled)


def _blocks(path: Path) -> Iterator[tuple[int, Records]]:
    """The file in blocks of whole records, each with its offset."""
    size, offset, junk = path.stat().st_size, 0, []
    with path.open("rb") as file:
        while offset < size:
            file.seek(offset)
            block = np.frombuffer(file.read(min(_BLOCK_BYTES, size - offset)), np.uint8)
            records = find_records(block)
            if offset + block.size < size and records.start.size and records.start[-1]:
                block, records = block[: records.start[-1]], records.take(slice(-1))
            ends, nexts = np.r_[0, records.start + records.length], np.r_[records.start, block.size]
            if (cut := (ends > nexts) | (nexts % SMALLEST_RECORD > 0)).any():
                raise InputError(
                    f"{path}: the record before byte {offset + nexts[cut][0]:,} is incomplete. The "
                    "file is truncated or damaged."
                )
            between = zip(ends[ends < nexts], nexts[ends < nexts], strict=True)
            junk += [offset + low for low, high in between if not is_filler(block[low:high])]
            yield offset, records
            offset += max(block.size, 1)
    if junk:
        warn(
            f"{path} is damaged in {len(junk):,} place(s), the first at byte {junk[0]:,}. What is "
            "no miniSEED record is skipped."
        )


@functools.lru_cache(maxsize=4096)
def _sensor(identity: bytes) -> Sensor:
    """The many segments of a long record share one of these."""
    codes = (identity[11:13], identity[1:6], identity[6:8], identity[8:11])
    return Sensor(ChannelName(*(header_text(code).replace(" ", "") for code in codes)))


def _scan(
    path: Path, offset: int, records: Records, unsampled: list[ChannelName]
) -> Iterator[Segment]:
    """The segments in one block. Channels that have none, such as logs, go to `unsampled`."""
    sampled = (records.rate > 0) & (records.rate < np.inf) & (records.encoding != TEXT)
    unsampled += [_sensor(one).name for one in np.unique(records.identity[~sampled]).tolist()]
    if not (records := records.take(sampled & (records.samples > 0))).start.size:
        return
    records, shelves = by_channel(records)
    stretches = even_stretches(records, shelves)
    before = np.r_[0, np.cumsum(records.samples)].tolist()
    time, rate, file = records.time.tolist(), records.rate.tolist(), Opened.at(path)
    for first, last in pairwise(stretches.searchsorted(shelves).tolist()):
        edges = stretches[first : last + 1].tolist()
        own = records.take(slice(edges[0], edges[-1]))
        shelf, sensor = _shelf(file, offset, own, len(edges) - 1), _sensor(bytes(own.identity[0]))
        for low, high in pairwise(edges):
            load = _Samples(shelf, before[low] - before[edges[0]])
            yield Segment(sensor, time[low], rate[low], before[high] - before[low], load, str(path))


def _shelf(file: Opened, offset: int, records: Records, segments: int) -> _Shelf:
    """Where `records` are, if they can hold what they claim."""
    length, most = int(records.length[0]), int(records.samples.max())
    if most * _SAMPLE_BYTES.get(int(records.encoding[0]), _DENSEST) > length - HEADER_BYTES:
        raise InputError(
            f"{file.path}, byte {offset + records.start[records.samples.argmax()]:,}: a record of "
            f"{length} bytes claims {most:,} samples, more than it can hold. The file is damaged."
        )
    row = range(int(records.start[0]), int(records.start[-1]) + 1, length)
    places = row if (np.diff(records.start) == length).all() else records.start.astype(np.uint32)
    crowded = segments > 1 and len(places) < _PAGE_RECORDS * segments
    return _Shelf(file, offset, places, length, ">" if records.big_endian[0] else "<", crowded)
