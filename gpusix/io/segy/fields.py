"""Header fields. Headers are rows of bytes; in memory, trace headers are always big-endian."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from segyio import BinField, TraceField, tracefield

from gpusix.core.errors import InputError
from gpusix.io.contract import Field

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240

_STARTS = sorted(tracefield.keys.values())
STANDARD = dict(zip(_STARTS, np.diff([*_STARTS, TRACE_HEADER_BYTES + 1]).tolist(), strict=True))


def _trace(byte: int) -> Field:
    return byte, STANDARD[byte]


LINE_SEQUENCE = _trace(TraceField.TRACE_SEQUENCE_LINE)
FILE_SEQUENCE = _trace(TraceField.TRACE_SEQUENCE_FILE)
RECORD = _trace(TraceField.FieldRecord)
NUMBER = _trace(TraceField.TraceNumber)
SOURCE_POINT = _trace(TraceField.EnergySourcePoint)
CODE = _trace(TraceField.TraceIdentificationCode)
OFFSET = _trace(TraceField.offset)
SCALAR = _trace(TraceField.SourceGroupScalar)
SOURCE_XY = _trace(TraceField.SourceX), _trace(TraceField.SourceY)
RECEIVER_XY = _trace(TraceField.GroupX), _trace(TraceField.GroupY)
COORDINATE_UNITS = _trace(TraceField.CoordinateUnits)
DELAY = _trace(TraceField.DelayRecordingTime)
LENGTH = _trace(TraceField.TRACE_SAMPLE_COUNT)
INTERVAL = _trace(TraceField.TRACE_SAMPLE_INTERVAL)
DATE = tuple(map(_trace, range(TraceField.YearDataRecorded, TraceField.TimeBaseCode + 1, 2)))
UNIT = _trace(TraceField.TraceValueMeasurementUnit)
TIME_SCALAR = _trace(TraceField.ScalarTraceHeader)

# Revision 2's first trace header extension restates the four coordinates as doubles.
EXTENDED_XY = slice(TRACE_HEADER_BYTES + 96, TRACE_HEADER_BYTES + 128)
_EXTENSION_NAME = slice(2 * TRACE_HEADER_BYTES - 8, 2 * TRACE_HEADER_BYTES)

UNITS = {1: "Pa", 2: "V", 3: "mV", 4: "A", 5: "m", 6: "m/s", 7: "m/s^2", 8: "N", 9: "W"}

# The binary file header: first byte, counted from the start of the file, and type.
BINARY = {
    "traces": (BinField.Traces, "u2"),
    "interval": (BinField.Interval, "u2"),
    "length": (BinField.Samples, "u2"),
    "format": (BinField.Format, "i2"),
    "sorting": (BinField.SortingCode, "i2"),
    "measurement": (BinField.MeasurementSystem, "i2"),
    "extended_length": (BinField.ExtSamples, "i4"),
    "extended_interval": (3273, "f8"),
    "byte_order": (3297, "i4"),
    "major": (BinField.SEGYRevision, "u1"),
    "minor": (BinField.SEGYRevisionMinor, "u1"),
    "fixed_length": (BinField.TraceFlag, "i2"),
    "text_headers": (BinField.ExtendedHeaders, "i2"),
    "extensions": (3507, "i4"),
    "short_extensions": (3507, "i2"),
    "count": (3513, "u8"),
    "first_trace": (3521, "u8"),
    "trailers": (3529, "i4"),
}


@dataclass(frozen=True)
class FileHeader:
    """All that stands before a SEG-Y file's first trace, with the binary fields by name."""

    content: bytearray
    order: str

    def __getitem__(self, name: str) -> int:
        byte, kind = BINARY[name]
        return np.frombuffer(self.content, self.order + kind, 1, byte - 1).item()

    def __setitem__(self, name: str, value: float) -> None:
        byte, kind = BINARY[name]
        np.frombuffer(self.content, self.order + kind, 1, byte - 1)[0] = value

    @property
    def revision(self) -> int:
        """0, 1 or 2. Writers disagree on which of the two bytes comes first."""
        return max((part for part in (self["major"], self["minor"]) if part <= 2), default=0)


def get(headers: np.ndarray, field: Field, order: str = ">", kind: str = "i") -> np.ndarray:
    """The values of `field` in `headers` (trace, byte)."""
    byte, size = field
    dtype = np.dtype(f"{order}{kind}{size}")
    return headers[:, byte - 1 : byte - 1 + size].view(dtype)[:, 0].astype(dtype.newbyteorder("="))


def put(
    headers: np.ndarray,
    field: Field,
    values: ArrayLike,
    where: np.ndarray | bool = True,
    order: str = ">",
) -> None:
    """Set `field` in `headers` (trace, byte). Values from 32,768 to 65,535 go in unsigned."""
    byte, size = field
    column = headers[:, byte - 1 : byte - 1 + size].view(f"{order}i{size}")[:, 0]
    np.copyto(column, np.asarray(values).astype(np.int64), casting="unsafe", where=where)


def reorder(headers: np.ndarray, order: str) -> np.ndarray:
    """Turn `headers` from byte `order` to big-endian, or back: twice gives the same bytes."""
    return headers if order == ">" else np.take(headers, _swap(headers.shape[1]), axis=1)


@cache
def _swap(width: int) -> np.ndarray:
    fields = [(byte - 1, size) for byte, size in STANDARD.items()]
    if width > TRACE_HEADER_BYTES:
        fields += [(start, 8) for start in range(EXTENDED_XY.start, EXTENDED_XY.stop, 8)]
    places = np.arange(width)
    for start, size in fields:
        places[start : start + size] = places[start : start + size][::-1].copy()
    return places


def checksum(headers: np.ndarray) -> np.ndarray:
    """A number for each header that tells it from others, whatever its record number."""
    words = headers[:, RECORD[0] + 3 : TRACE_HEADER_BYTES].view("<u4")
    return words @ (np.arange(1, 2 * words.shape[1], 2, dtype=np.uint32) ** 5)


def scaled(values: np.ndarray, scalar: np.ndarray) -> np.ndarray:
    """Apply a SEG-Y scalar: a positive one multiplies, a negative one divides, and zero is one."""
    scalar = scalar.astype(np.float64)
    return values * np.maximum(scalar, 1) / np.maximum(-scalar, 1)


def time_scalars(headers: np.ndarray) -> np.ndarray:
    """Revision 0 leaves this field free, so values that the standard does not allow count as 0."""
    scalar = get(headers, TIME_SCALAR)
    return scalar * np.isin(np.abs(scalar), (10, 100, 1000, 10000))


def delays(headers: np.ndarray, su: bool) -> np.ndarray:
    """The time of each trace's first sample in seconds. SU has no time scalar."""
    return scaled(get(headers, DELAY), time_scalars(headers) * (not su)) / 1000


def has_extension(headers: np.ndarray) -> np.ndarray:
    """Which traces have revision 2's standard header extension."""
    if headers.shape[1] == TRACE_HEADER_BYTES:
        return np.zeros(len(headers), bool)
    name = headers[:, _EXTENSION_NAME].view("S8")[:, 0]
    return (name == b"SEG00001") | (name == "SEG00001".encode("cp037"))


def parse_field(name: str, value: int | str) -> Field:
    """A header field from its first byte, or from "byte:size" where the standard has none."""
    start, _, stated = str(value).partition(":")
    try:
        byte = int(start)
        size = int(stated) if stated else STANDARD.get(byte, 2)
    except ValueError:
        byte = size = 0
    if size not in (1, 2, 4, 8) or not 1 <= byte <= TRACE_HEADER_BYTES + 1 - size:
        raise InputError(
            f"{name} must be the first byte of a trace header field, 1 to 240, with a size of 1, "
            f"2, 4 or 8 after a colon if it is not the standard's (233:2). It is {value!r}."
        )
    return byte, size
