"""Read SEG-Y and SU: scan the trace headers once, and fetch samples only when they are needed."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, warn
from gpusix.core.labels import some
from gpusix.core.model import COMPONENTS
from gpusix.core.tables import METRES
from gpusix.io import axes
from gpusix.io.contract import Field, Request, no_interval
from gpusix.io.gathers.survey import DIMS, Placement, Survey, input_stamp, place_traces
from gpusix.io.gathers.table import SEISMIC, TraceTable, commonest, count, groups, listing
from gpusix.io.segy import cards, dates, fields, positions
from gpusix.io.segy.files import TraceFile
from gpusix.io.segy.origin import Origin
from gpusix.io.segy.reel import Reel, auxiliary_dtype
from gpusix.io.segy.samples import IBM, IEEE, READABLE, SAMPLE_FORMATS, are_ieee

Columns = dict[str, np.ndarray]

_SCAN_BYTES = 16 * 2**20
_SCAN_THREADS = 8
_PROBED_TRACES, _PROBED_SAMPLES = 32, 2048
_MOST_AUXILIARY_BYTES = 64 * 2**20


def read_traces(
    open_file: Callable[[Path], TraceFile], paths: Sequence[Path], request: Request
) -> xr.DataArray:
    """The gathers in `paths`, with the headers that an export needs."""
    files = tuple(open_file(path.absolute()) for path in paths)
    assumed: list[str] = []
    files = _with_true_format(files, request.sample_format, assumed)
    _check_alike(files)
    columns = _scan(files, request)
    reel = Reel(files, np.cumsum([0, *(one.count for one in files)]))
    file = np.repeat(np.arange(len(files), dtype=np.int32), [one.count for one in files])
    basis, metres = _positions(files, file, columns, assumed)
    source, receiver = metres.view(np.complex128).T
    records, shot_field = _records(columns, source, receiver, request, assumed)
    table = TraceTable(
        paths,
        file,
        records,
        columns["number"],
        columns["code"],
        receiver,
        source,
        columns["delay"],
        columns.get("component_value"),
        columns.get("receiver_value"),
        assumed,
        columns["mark"],
        reel.samples,
    )
    placement = place_traces(table, request)
    live = placement.cells[placement.cells >= 0]
    live = live if table.dead[live].all() else live[~table.dead[live]]
    _check_lengths(table, files, columns["length"], live)
    stated = _stated_interval(table, files, columns["interval"], live, request.dt)
    first = files[0]
    survey = Survey(
        table, placement, first.length, request.dt or stated, input_stamp(paths, request)
    )
    data = survey.assemble(reel.samples).assign_coords(_header_coords(survey, placement, reel))
    data = data.assign_coords(dates.shot_times(columns["date"], placement.cells))
    header = b"" if first.su else bytes(first.file_header().content)
    unpaired = placement.by_file and request.receiver_byte is None and not receiver.any()
    form = first.order, first.format, first.length, stated, basis
    origin = Origin(header, first.trailer(), *form, shot_field, unpaired)
    if (azimuth := cards.stated_azimuth(header)) is not None:
        data = data.assign_attrs({axes.STATED: azimuth})
    units = "unknown" if first.su else _units(columns["unit"], placement)
    return data.assign_attrs(
        origin.to_attrs(),
        **basis.attrs,
        units=units,
        sample_format=SAMPLE_FORMATS[first.format].name,
    )


def _with_true_format(
    files: tuple[TraceFile, ...], stated: str | None, assumed: list[str]
) -> tuple[TraceFile, ...]:
    """`files` with the sample format that the user has `stated`, or that their samples show."""
    if stated is not None:
        code = READABLE[stated]
        for file in files:
            if (marked := SAMPLE_FORMATS[file.format]).size != SAMPLE_FORMATS[code].size:
                raise InputError(
                    f"{file.path} holds samples of {marked.size} bytes ({marked.name}), so they "
                    f"cannot be {stated}."
                )
        if any(file.format != code for file in files):
            assumed.append(f"The samples are {stated}, as stated, overruling the header.")
        return tuple(dataclasses.replace(file, format=code) for file in files)
    if not (wrong := {f.path for f in files if f.format == IBM and are_ieee(_some_words(f))}):
        return files
    assumed.append("The samples are IEEE floats, though the header marks them as IBM.")
    warn(
        f"{some(sorted(wrong), 1)}: the header says IBM floats, but the samples have the bits of "
        "IEEE floats, and are read as such. --sample-format (sample_format= in Python) decides."
    )
    return tuple(dataclasses.replace(f, format=IEEE) if f.path in wrong else f for f in files)


def _some_words(file: TraceFile) -> np.ndarray:
    """Samples from all over a file, as 32-bit words."""
    with file.rows(0, file.count) as rows:
        words = rows[:: -(-file.count // _PROBED_TRACES), file.header_bytes :].view(
            f"{file.order}u4"
        )
        return words[:, :: -(-file.length // _PROBED_SAMPLES)].astype(np.uint32).ravel()


def _check_alike(files: Sequence[TraceFile]) -> None:
    first = files[0]
    for file in files[1:]:
        if (file.length, file.header_bytes) != (first.length, first.header_bytes):
            raise InputError(
                f"{file.path} has traces of {file.length} samples with headers of "
                f"{file.header_bytes} bytes, but {first.path} has {first.length} and "
                f"{first.header_bytes}. Read them separately."
            )


def _scan(files: Sequence[TraceFile], request: Request) -> Columns:
    """The header fields that decide the placement, a window of each file at a time."""
    total = sum(file.count for file in files)
    columns = {
        name: np.empty((total, *part.shape[1:]), part.dtype)
        for name, part in _parse(files[0], 0, 1, request).items()
    }

    def windows() -> Iterator[tuple[TraceFile, int, int, int]]:
        base = 0
        for file in files:
            step = max(1, _SCAN_BYTES // file.stride)
            for start in range(0, file.count, step):
                yield file, start, min(start + step, file.count), base
            base += file.count

    def fill(window: tuple[TraceFile, int, int, int]) -> None:
        file, start, stop, base = window
        for name, part in _parse(file, start, stop, request).items():
            columns[name][base + start : base + stop] = part

    with ThreadPoolExecutor(min(os.cpu_count() or 1, _SCAN_THREADS)) as pool:
        list(pool.map(fill, windows()))
    return columns


def _parse(file: TraceFile, start: int, stop: int, request: Request) -> Columns:
    with file.rows(start, stop) as rows:
        raw = rows[:, : file.header_bytes].copy()
    headers = fields.reorder(raw, file.order)
    signed = {
        "record": fields.RECORD,
        "number": fields.NUMBER,
        "source_point": fields.SOURCE_POINT,
        "code": fields.CODE,
        "offset": fields.OFFSET,
        "unit": fields.UNIT,
    }
    chosen = {
        "record": request.shot_byte,
        "component_value": request.component_byte,
        "receiver_value": request.receiver_byte,
    }
    return {
        **{name: fields.get(headers, field) for name, field in signed.items()},
        **{name: fields.get(raw, field, file.order) for name, field in chosen.items() if field},
        "length": fields.get(headers, fields.LENGTH, kind="u"),
        "interval": fields.get(headers, fields.INTERVAL, kind="u"),
        "delay": fields.delays(headers, file.su),
        "mark": fields.checksum(headers),
        "date": dates.recorded(headers),
        "positions": positions.stated(headers),
        "geographic": positions.is_geographic(headers),
    }


def _positions(
    files: Sequence[TraceFile], file: np.ndarray, columns: Columns, assumed: list[str]
) -> tuple[positions.Basis, np.ndarray]:
    """How to understand the headers' positions, and those positions (trace, 4) in metres."""
    values, offsets = columns.pop("positions"), columns.pop("offset")
    feet = [not one.su and one.file_header()["measurement"] == 2 for one in files]
    if any(feet) != all(feet):
        raise InputError(
            f"{files[feet.index(True)].path} is in feet, but {files[feet.index(False)].path} is "
            "not. Read them separately."
        )
    if any(feet):
        assumed.append("Lengths are in feet, as the binary header says, and are turned to metres.")
    unit, origin = METRES["feet"] if any(feet) else 1.0, None
    located = values.any(axis=1)
    if (geographic := columns["geographic"] & located).any():
        pairs = values[geographic].reshape(-1, 2)
        if np.abs(pairs[:, 1]).max() > 90 or not np.array_equal(geographic, located):
            warn(
                f"{files[file[geographic.argmax()]].path}: bytes 89-90 call the positions "
                "longitudes and latitudes, which not all can be. Give positions with --geometry."
            )
            return positions.Basis(unit, unusable=True), np.zeros_like(values)
        origin = tuple(pairs[pairs.any(axis=1)][0].tolist())
        assumed.append(
            f"Positions are metres east and north of longitude {origin[0]:.7f}, latitude "
            f"{origin[1]:.7f}."
        )
    by_offset = origin is None and not values[:, 2:].any() and bool(np.ptp(offsets))
    if by_offset:
        assumed.append("The headers hold only offsets, so receivers lie along x from the source.")
    basis = positions.Basis(unit, origin, by_offset)
    return basis, positions.in_metres(values, offsets, basis)


def _records(
    columns: Columns, source: np.ndarray, receiver: np.ndarray, request: Request, assumed: list[str]
) -> tuple[np.ndarray, Field | None]:
    """What tells the shots apart, and its field: the record number, unless nobody filled it in."""
    record, point = columns["record"], columns.pop("source_point")
    if request.shot_byte or record.any():
        return record, request.shot_byte or fields.RECORD
    if 1 < count(groups(point)) <= point.size / 2:
        assumed.append("There are no field record numbers, so source points (byte 17) are shots.")
        return point, fields.SOURCE_POINT
    sources = groups(source)
    if 1 < count(sources) <= source.size / 2 and receiver.any():
        assumed.append("There are no field record numbers, so each source position is a shot.")
        return sources + 1, None
    return record, fields.RECORD


def _check_lengths(
    table: TraceTable, files: Sequence[TraceFile], lengths: np.ndarray, live: np.ndarray
) -> None:
    stated, length = lengths[live], files[0].length
    odd = (stated != 0) & (stated != length)
    if length >= 2**16:
        odd &= stated != length % 2**16
        table.assumed.append(f"Traces have {length:,} samples, more than their headers can state.")
    if not odd.any() or (length >= 2**16 and not np.ptp(stated)):
        return
    if np.ptp(stated[stated != 0]):
        raise InputError(
            f"{table.place(live[odd].min())} states {lengths[live[odd].min()]} samples where "
            f"others have {length}. Traces of unequal length cannot be read; pad them to one."
        )
    table.assumed.append(
        f"Traces have {length} samples, as the binary header and the file's size say, though "
        f"their own headers state {stated[odd][0]}."
    )


def _stated_interval(
    table: TraceTable,
    files: Sequence[TraceFile],
    intervals: np.ndarray,
    live: np.ndarray,
    given: float | None,
) -> float:
    """The sample interval in seconds that the files state, or 0 if `given` must stand in."""
    in_traces = intervals[live]
    in_file = np.array([_binary_interval(file) for file in files])[table.file[live]]
    stated = np.where(in_file > 0, in_file, in_traces)
    usual = float(commonest(stated[stated > 0])) if stated.any() else 0.0
    if given is not None:
        if usual and abs(usual / 1e6 - given) > 1e-9 * given:
            table.assumed.append(f"dt is {given:g} s, overruling the headers' {usual / 1e6:g} s.")
        return usual / 1e6
    if not usual:
        raise no_interval(table.name)
    for values in (stated, in_traces):
        if np.unique(values[values > 0]).size > 1:
            odd = live[(values > 0) & (values != commonest(values[values > 0]))].min()
            raise InputError(
                f"{table.place(odd)} has another sample interval than the rest: they state "
                f"{listing(values[values > 0])} microseconds. Read them separately, or overrule "
                "the headers with --dt."
            )
    if in_traces.any() and abs(float(in_traces.max()) - usual) >= 1 and usual < 2**16:
        warn(
            f"{table.name}: the binary header's sample interval, {usual:g} microseconds, is used, "
            f"but the traces state {in_traces.max()}. If they are right, pass --dt."
        )
    return usual / 1e6


def _binary_interval(file: TraceFile) -> float:
    if file.su:
        return 0.0
    header = file.file_header()
    extended = header["extended_interval"] if header.revision == 2 else 0.0
    return float(extended if 1e-6 < extended < 1e12 else header["interval"])


def _units(codes: np.ndarray, placement: Placement) -> str:
    """The unit of translation, if the headers agree on one."""
    cells = placement.cells[..., [len(label) == 1 for label in placement.components]]
    found = np.unique(codes[cells[cells >= 0]])
    return fields.UNITS.get(int(found[0]), "unknown") if found.size == 1 else "unknown"


def _usual_codes(table: TraceTable, placement: Placement) -> list[int]:
    """The identification code that most live traces of each component have."""
    dead = table.dead
    live = (cells[(cells >= 0) & ~dead[cells]] for cells in np.moveaxis(placement.cells, -1, 0))
    return [int(commonest(table.code[traces])) if traces.size else SEISMIC for traces in live]


def _header_coords(survey: Survey, placement: Placement, reel: Reel) -> dict[str, tuple]:
    first = reel.files[0]
    coords: dict[str, tuple] = {
        "trace_header": (DIMS, survey.per_trace("headers", reel.headers, f"S{first.header_bytes}")),
        "trace_index": (DIMS, survey.per_trace("index", np.array, np.int64)),
        # These two follow the samples, and so show an export that the labels have changed.
        "trace_component": ("component", [COMPONENTS.index(c) for c in placement.components]),
        "trace_code": ("component", _usual_codes(survey.table, placement)),
    }
    size = placement.auxiliary.shape[1] * auxiliary_dtype(first.header_bytes, first.length).itemsize
    if size > _MOST_AUXILIARY_BYTES:
        warn(f"{survey.table.name} has too many auxiliary traces to carry into an export.")
    elif size:
        coords["auxiliary_traces"] = "shot", survey.per_shot("rest", reel.auxiliary, f"S{size}")
    return coords
