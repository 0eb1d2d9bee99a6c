"""The headers of miniSEED 2 records, as columns.

ObsPy reports whole traces, into which it joins each record that lies within half a sample of the
one before. A drifting clock shows only in the records' own times, so they are read here.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpusix.io.stations.segments import timing_tolerance

SMALLEST_RECORD, HEADER_BYTES = 128, 48
TEXT = 0
"""The encoding of a log."""

# The fixed header's bytes that hold the quality letter and the station, channel and network.
_IDENTITY = [6, *range(8, 20)]
_MOST_BLOCKETTES = 16
# libmseed takes rates that are this close for one.
_RATE_TOLERANCE = 1e-4


def _among(allowed: bytes) -> np.ndarray:
    table = np.zeros(256, bool)
    table[list(allowed)] = True
    return table


_QUALITY, _SEQUENCE = _among(b"DRQM"), _among(b"0123456789 \x00")
_FILLER = _among(bytes([0, 10, 13, *range(32, 127)]))


class Records(NamedTuple):
    """Data records. `start` and `length` are in bytes, `time` in nanoseconds and `rate` in Hz."""

    start: np.ndarray
    length: np.ndarray
    big_endian: np.ndarray
    encoding: np.ndarray
    identity: np.ndarray
    samples: np.ndarray
    time: np.ndarray
    rate: np.ndarray

    def take(self, which: np.ndarray | slice) -> "Records":
        """Some of the records."""
        return Records(*(column[which] for column in self))


def is_filler(content: np.ndarray) -> bool:
    """Whether bytes between records are blanks, or the text of a SEED volume's headers."""
    return bool(_FILLER[content].mean() > 0.95)


def find_records(block: np.ndarray) -> Records:
    """The records in a block of bytes. They may differ in length, by multiples of the smallest."""
    start = np.arange(0, block.size - HEADER_BYTES + 1, SMALLEST_RECORD)
    start = start[_QUALITY[block[start + 6]]]
    headers = block[start[:, None] + np.arange(HEADER_BYTES)]
    big, little = (
        (words[:, 10] >= 1900) & (words[:, 10] <= 2200) & (words[:, 11] - 1 < 366)
        for words in (headers.view(">u2"), headers.view("<u2"))
    )
    valid = (big | little) & _SEQUENCE[headers[:, [0, 1, 2, 3, 4, 5, 7]]].all(axis=1)
    valid &= (headers[:, 24:27] <= (23, 59, 60)).all(axis=1)
    start, headers, big = start[valid], headers[valid], big[valid]

    def field(byte: np.ndarray | int, kind: str) -> np.ndarray:
        raw = block.take((start + byte)[:, None] + np.arange(int(kind[1])), mode="clip")
        values = np.where(big[:, None], raw, raw[:, ::-1]).copy().view(f">{kind}")[:, 0]
        with np.errstate(invalid="ignore"):
            return values.astype(np.float64 if kind[0] == "f" else np.int64)

    day = (field(20, "u2") - 1970).astype("M8[Y]").astype("M8[D]").view(np.int64) + field(22, "u2")
    second = (day - 1) * 86400 + headers[:, 24:27] @ np.array([3600, 60, 1])
    correction = field(40, "i4") * (headers[:, 36] & 2 == 0)
    time = second * 10**9 + (field(28, "u2") + correction) * 10**5
    factor, multiplier = field(32, "i2"), field(34, "i2")
    rate = np.where(factor < 0, 1 / np.maximum(-factor, 1), factor)
    rate = rate * np.maximum(multiplier, 1) / np.maximum(-multiplier, 1)
    length, encoding, at = np.zeros_like(start), np.full_like(start, -1), field(46, "u2")
    for _ in range(_MOST_BLOCKETTES):
        if not (present := at >= HEADER_BYTES).any():
            break
        kind = field(at, "u2") * present
        rate = np.where(kind == 100, field(at + 4, "f4"), rate)
        encoding = np.where(kind == 1000, field(at + 4, "u1"), encoding)
        length = np.where(kind == 1000, 2 ** field(at + 6, "u1").clip(max=40), length)
        time += (kind == 1001) * field(at + 5, "i1") * 1000
        following = field(at + 2, "u2")
        at = following * (present & (following > at))
    identity = np.ascontiguousarray(headers[:, _IDENTITY]).view("S13")[:, 0]
    records = Records(start, length, big, encoding, identity, field(30, "u2"), time, rate)
    # Samples can look like a header, but not like one that states its length.
    records = records.take((length > 0) | (np.maximum.accumulate(start + length) <= start))
    room = np.diff(records.start, append=block.size)
    return records._replace(length=np.where(records.length > 0, records.length, room))


def by_channel(records: Records) -> tuple[Records, np.ndarray]:
    """`records` with each channel's together, and the edges of the runs that are packed alike."""
    _, firsts, channel = np.unique(records.identity, return_index=True, return_inverse=True)
    records = records.take(np.argsort(firsts[channel], kind="stable"))
    packing = (records.identity, records.length, records.big_endian, records.encoding)
    changes = np.any([column[1:] != column[:-1] for column in packing], axis=0)
    return records, np.r_[0, np.flatnonzero(changes) + 1, records.start.size]


def even_stretches(records: Records, edges: np.ndarray) -> np.ndarray:
    """`edges`, and more between them, such that each stretch of records is evenly sampled.

    Records that jitter by less than half a sample stay together, as they do in ObsPy. Where their
    errors add up to more, the stretches follow the records' own times.
    """
    rate, samples = records.rate, records.samples
    late = np.diff(records.time) * 1e-9 * rate[:-1] - samples[:-1]
    begins = np.r_[True, (abs(late) > 0.5) | (abs(rate[1:] / rate[:-1] - 1) > _RATE_TOLERANCE)]
    begins[edges[:-1]] = True
    first = np.flatnonzero(begins)[np.cumsum(begins) - 1]
    before = np.cumsum(samples) - samples
    drift = (records.time - records.time[first]) * 1e-9 * rate[first] - (before - before[first])
    drifting = set(first[abs(drift) > 0.5].tolist())
    for low, high in pairwise([*np.flatnonzero(begins).tolist(), begins.size]):
        if low in drifting:
            begins[[low + n for n in _tears(records.take(slice(low, high)))]] = True
    return np.r_[np.flatnonzero(begins), begins.size]


def _tears(records: Records) -> Iterator[int]:
    """The records that lie off the time axis of those since the last such one."""
    columns = (records.time.tolist(), records.rate.tolist(), records.samples.tolist())
    start, rate, count = columns[0][0], columns[1][0], 0
    for number, (time, own_rate, samples) in enumerate(zip(*columns, strict=True)):
        if abs((time - start) * 1e-9 * rate - count) > timing_tolerance(rate):
            yield number
            start, rate, count = time, own_rate, 0
        count += samples
