"""SEG-2, the format of engineering seismographs: one shot a file. ObsPy parses it."""

import math
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, printable, warn
from gpusix.core.files import Opened
from gpusix.core.tables import METRES
from gpusix.io import axes
from gpusix.io.contract import Format, Request, no_interval
from gpusix.io.gathers.survey import Survey, input_stamp, place_traces
from gpusix.io.gathers.table import CODES, DEAD, OTHER, SEISMIC, TraceTable, listing

_ORDERS = {b"\x55\x3a": "<", b"\x3a\x55": ">"}
_BLOCK_BYTES, _TRACE_MARK = 32, 0x4422
_SAMPLE_BYTES = {1: 2, 2: 4, 3: 2.5, 4: 4, 5: 8}
_DIRECTIONS = {
    **dict.fromkeys(("X", "E", "EAST", "L", "R", "INLINE", "SV_HORIZONTAL_GEOPHONE"), "x"),
    **dict.fromkeys(("Y", "N", "NORTH", "T", "CROSSLINE", "SH_HORIZONTAL_GEOPHONE"), "y"),
    **dict.fromkeys(("Z", "V", "VERTICAL", "VERTICAL_GEOPHONE"), "z"),
}
_MICRO = re.compile(rb"(SCALE_UNIT +)(\xc2?\xb5|\xce\xbc|\xe6)")
_TRACE_TYPES = {"DEAD": DEAD, "TEST_DATA": OTHER, "UPHOLE": 5}


class _Header(NamedTuple):
    file: int
    record: int
    number: int
    code: int
    receiver: complex
    source: complex
    delay: float
    dt: float
    length: int
    stack: float
    polarity: float
    unit: str
    direction: str


def _detect(path: Path, head: bytes) -> bool:
    # The revision number follows the mark, and keeps out text that begins with "U:".
    return head[:2] in _ORDERS and 0 in head[2:4]


def _read(paths: Sequence[Path], request: Request) -> xr.DataArray:
    rows = [
        _header(trace, file, path)
        for file, path in enumerate(paths)
        for trace in _traces(path, request.dt)
    ]
    column = dict(zip(_Header._fields, map(np.array, zip(*rows, strict=True)), strict=True))
    names = ("file", "record", "number", "code", "receiver", "source", "delay")
    table = TraceTable(paths, **{name: column[name] for name in names})  # type: ignore[arg-type]
    for name, what in (("length", "samples"), ("dt", "s a sample")):
        if (odd := column[name] != column[name][0]).any():
            raise InputError(
                f"{table.place(int(odd.argmax()))} has {column[name][odd][0]:g} {what}, but the "
                f"first trace has {column[name][0]:g}. Read such files separately."
            )
    if set(table.code.tolist()) & set(CODES.values()) == {CODES["z"]}:
        # Vertical geophones alone are no multicomponent record.
        table.code[table.code == CODES["z"]] = SEISMIC
    length, dt = rows[0].length, rows[0].dt
    starts = np.searchsorted(table.file, np.arange(len(paths)))
    table.samples = samples = _Samples(tuple(map(Opened.at, paths)), starts, length, dt)
    placement = place_traces(table, request)
    units = set(column["unit"].tolist())
    if units != {"counts"}:
        table.assumed.append(f"Samples are descaled to {', '.join(sorted(units))}.")
    if (column["stack"] > 1).any():
        table.assumed.append(
            f"Samples stay sums of their {listing(column['stack'])} stacked shots."
        )
    if (reversed_traces := np.flatnonzero(column["polarity"] < 0)).size:
        warn(
            f"{table.place(reversed_traces[0])} and {reversed_traces.size - 1} more state POLARITY "
            "-1. Their signs are left as recorded; see --flip."
        )
    data = Survey(table, placement, length, dt, input_stamp(paths, request)).assemble(samples)
    directions = set(column["direction"].tolist())
    if directions & {"E", "N", "EAST", "NORTH"}:
        data = data.assign_attrs(source_frame="enu")
    elif "R" in directions:
        data = data.assign_attrs({axes.STATED: axes.RADIAL})
    return data.assign_attrs(units=units.pop() if len(units) == 1 else "unknown")


@dataclass(frozen=True)
class _Samples:
    files: tuple[Opened, ...]
    starts: np.ndarray
    length: int
    dt: float

    def __call__(self, index: np.ndarray) -> np.ndarray:
        result = np.zeros((*index.shape, self.length), np.float32)
        owner = np.searchsorted(self.starts, index, side="right") - 1
        for file in np.unique(owner[owner >= 0]):
            with self.files[file].unchanged() as path:
                traces = _traces(path, self.dt)
            wanted = [traces[i] for i in index[owner == file] - self.starts[file]]
            # What float32 cannot hold becomes infinite, which every method reports.
            with np.errstate(over="ignore", invalid="ignore"):
                result[owner == file] = [t.data * np.float64(t.stats.calib) for t in wanted]
        return result


def _traces(path: Path, dt: float | None) -> list[Any]:
    """A file's traces as ObsPy reads them, at `dt` if that is given."""
    from obspy.io.seg2.seg2 import SEG2

    class Parser(SEG2):
        def parse_free_form(self, text: bytes, keywords: Any) -> None:
            # ObsPy drops what is not ASCII, which would turn micrometres into metres.
            super().parse_free_form(
                _MICRO.sub(lambda m: m[1] + b"u".rjust(len(m[2])), text), keywords
            )
            # Nothing here needs the date, of which ObsPy knows few spellings. It would also warn
            # of any delay, and cannot do without an interval.
            keywords.pop("ACQUISITION_DATE", None)
            if "DELAY" in keywords:
                keywords["RECORDING_DELAY"] = keywords.pop("DELAY")
            if keywords is not self.stream.stats.seg2:
                shared = self.stream.stats.seg2.get("SAMPLE_INTERVAL", 0)
                keywords["SAMPLE_INTERVAL"] = dt or keywords.get("SAMPLE_INTERVAL", shared)

    _check_sizes(path)
    try:
        with path.open("rb") as file:
            return list(Parser().read_file(file))
    except Exception as error:
        raise InputError(f"{path} is a damaged SEG-2 file ({error}). Copy it again.") from error


def _check_sizes(path: Path) -> None:
    """Refuse pointers and sample counts that reach beyond the file, before ObsPy follows them."""
    size = path.stat().st_size

    def need(end: float, what: str) -> None:
        if end > size:
            raise InputError(
                f"{path} is truncated, or its header claims more than it holds: {what} would end "
                f"at byte {end:.0f} of {size}. Copy it again."
            )

    need(_BLOCK_BYTES, "its file header")
    with path.open("rb") as file:
        head = file.read(_BLOCK_BYTES)
        order = _ORDERS.get(head[:2], "<")
        (count,) = struct.unpack_from(f"{order}H", head, 6)
        if count == 0:
            raise InputError(f"{path} has a file header but no traces.")
        need(_BLOCK_BYTES + 4 * count, f"its list of {count} traces")
        total = 0.0
        for number, start in enumerate(struct.unpack(f"{order}{count}I", file.read(4 * count)), 1):
            need(start + _BLOCK_BYTES, f"the header of trace {number}")
            file.seek(start)
            mark, header, _, length, code = struct.unpack(f"{order}HHIIB", file.read(13))
            if (
                mark != _TRACE_MARK
                or code not in _SAMPLE_BYTES
                or header < _BLOCK_BYTES
                or not length
            ):
                raise InputError(f"{path}: the header of trace {number} is damaged. Copy it again.")
            need(start + header + length * _SAMPLE_BYTES[code], f"trace {number}")
            total += header + length * _SAMPLE_BYTES[code]
        need(total, f"its {count} traces")


def _header(trace: Any, file: int, path: Path) -> _Header:
    keywords = trace.stats.seg2

    def word(key: str) -> str:
        return "".join(str(keywords.get(key, "")).upper().split()[:1])

    def numbers(key: str, default: float = 0.0) -> list[float]:
        try:
            values = [float(part) for part in str(keywords.get(key, "")).replace(",", ".").split()]
        except ValueError:
            values = [math.nan]
        if not np.isfinite(values).all():
            raise InputError(f"{path}: {key} should be a number, but is {keywords[key]!r}.")
        return [*values, default, default]

    if not 0 < trace.stats.delta < math.inf:
        raise no_interval(path)
    metres = METRES.get(word("UNITS").lower(), 1.0)
    named = next(filter(_DIRECTIONS.get, map(word, ("REGISTRATION_DIRECTION", "RECEIVER"))), "")
    direction = _DIRECTIONS.get(named)
    return _Header(
        file,
        int(numbers("SHOT_SEQUENCE_NUMBER", 1)[0]),
        int(numbers("CHANNEL_NUMBER")[0]),
        _TRACE_TYPES.get(word("TRACE_TYPE"), CODES[direction] if direction else SEISMIC),
        complex(*numbers("RECEIVER_LOCATION")[:2]) * metres,
        complex(*numbers("SOURCE_LOCATION")[:2]) * metres,
        numbers("RECORDING_DELAY")[0],
        float(keywords["SAMPLE_INTERVAL"]),
        trace.stats.npts,
        numbers("STACK", 1)[0],
        numbers("POLARITY", 1)[0],
        printable(str(keywords.get("SCALE_UNIT", "mV")))
        if "DESCALING_FACTOR" in keywords
        else "counts",
        named,
    )


FORMAT = Format("SEG-2", _detect, _read)
