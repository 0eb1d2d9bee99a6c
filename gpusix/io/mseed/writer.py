"""Writing miniSEED 2, as 32-bit floats, a block of the data at a time."""

import io
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, notice, warn
from gpusix.core.model import (
    ROTATION,
    components_of,
    first_second,
    record_dims,
    sample_interval,
    select,
    sensor_turn,
    start_time,
)
from gpusix.core.runs import runs
from gpusix.execution.graphs import Grid
from gpusix.execution.progress import Progress
from gpusix.io import axes
from gpusix.io.stations.segments import ChannelName
from gpusix.steps.tally import Tally

LIBMSEED = threading.Lock()
"""Held around every call into ObsPy's libmseed, whose log handlers are global."""

_BLOCK_BYTES = 64 * 2**20
_RECORD_BYTES, _COUNT_WORD = 4096, 15
_MAX_NUMBERED = 99_999
# SEED's band codes, each with the lowest rate in Hz that it stands for.
_BANDS = (
    ("F", 1000),
    ("C", 250),
    ("H", 80),
    ("B", 10),
    ("M", 1.5),
    ("L", 0.3),
    ("V", 0.03),
    ("U", 0),
)
_LETTERS = {"x": "E", "y": "N", "z": "Z"}
_TURNED_LETTERS = {"x": "2", "y": "1", "z": "Z"}


def write_mseed(data: xr.DataArray, path: Path, frame: str | None) -> None:
    """Write one continuous record or one shot. Gaps and traces that are not `live` are left out."""
    from obspy import Trace, UTCDateTime

    if frame not in (None, "enu"):
        raise InputError("miniSEED's channel codes mean east, north and up. Leave out --frame.")
    data = _one_record(select(data, components_of(data), "miniSEED"))
    dt = sample_interval(data)
    names = _channel_names(data, 1 / dt)
    start = _start(data)
    live = xr.ones_like(data.isel(time=0, drop=True), bool).variable
    live = (live & data.coords.get("live", live)).transpose("receiver", "component").values
    if "receiver_x" in data.coords:
        notice("miniSEED has no place for positions. Give them with --geometry when reading it.")
    with path.open("wb") as file, ThreadPoolExecutor(1) as encoder:
        for rows, first, block in _blocks(data):
            traces = [
                Trace(
                    np.ascontiguousarray(block[row, column, begin:end], np.float32),
                    {
                        **dict(
                            zip(("network", "station", "location", "channel"), name, strict=True)
                        ),
                        "sampling_rate": float(f"{1 / dt:.11g}"),
                        "starttime": UTCDateTime(ns=start + round((first + begin) * dt * 1e9)),
                    },
                )
                for row, column in np.argwhere(live[rows])
                for name in [names[rows.start + row][column]]
                for begin, end in runs(~np.isnan(block[row, column]))
            ]
            if traces:
                file.write(encoder.submit(_encode, traces).result())
        if not file.tell():
            raise InputError("The data hold only gaps and dead traces, which miniSEED leaves out.")


def _encode(traces: list[Any]) -> memoryview:
    """The records of `traces`.

    ObsPy writes each record in a callback from C, where an exception is ignored and the record is
    lost. So they go to memory and are counted, and this runs in a thread that gets no signals.
    """
    from obspy import Stream

    buffer = io.BytesIO()
    with LIBMSEED:
        Stream(traces).write(
            buffer, format="MSEED", encoding="FLOAT32", reclen=_RECORD_BYTES, byteorder=">"
        )
    counts = np.frombuffer(buffer.getbuffer(), ">u2")[_COUNT_WORD :: _RECORD_BYTES // 2]
    if counts.sum() != sum(len(trace) for trace in traces):
        raise OSError("ObsPy has lost records while encoding the miniSEED, so it is not written.")
    return buffer.getbuffer()


def _one_record(data: xr.DataArray) -> xr.DataArray:
    others = [dim for dim in record_dims(data) if dim != "receiver"]
    if several := [f"{data.sizes[dim]} along `{dim}`" for dim in others if data.sizes[dim] > 1]:
        raise InputError(
            f"miniSEED holds one record of each receiver, but the data have {', '.join(several)}. "
            "Write SEG-Y or a store, or select one in Python with data.isel."
        )
    data = data.squeeze(others, drop=True)
    return data if "receiver" in data.dims else data.expand_dims("receiver")


def _start(data: xr.DataArray) -> int:
    """The first sample's time in nanoseconds since 1970, which also stands for an unknown date."""
    start = start_time(data)
    return (0 if start is None else start.value) + round(first_second(data) * 1e9)


def _by_receiver(data: xr.DataArray, name: str) -> list[str]:
    values: Any = data[name].values if name in data.coords else ""
    return [str(value) for value in np.broadcast_to(values, data.sizes["receiver"])]


def _channel_names(data: xr.DataArray, rate: float) -> list[list[ChannelName]]:
    """Codes for each receiver and component: those that were read, as far as they still hold."""
    band = next(letter for letter, lowest in _BANDS if rate >= lowest)
    firsts = []
    for station, codes in zip(
        *(_by_receiver(data, n) for n in ("station", "seed_id")), strict=True
    ):
        read = re.fullmatch(r"(\w{0,2})\.(.*)\.([\w-]{0,2})\.(?:(\w\w).+|.*)", codes, re.ASCII)
        network, code, location, sensor = read.groups() if read else ("", "", "", None)
        station = code if code in station.split(".") else station
        firsts.append(ChannelName(network or "XX", station, location, sensor or f"{band}H"))
    fitting = all(re.fullmatch(r"[!-~]{1,5}", name.station) for name in firsts)
    if not fitting or len({name[:3] for name in firsts}) < len(firsts):
        if len(firsts) > _MAX_NUMBERED:
            raise InputError(f"miniSEED can name {_MAX_NUMBERED:,} receivers, not {len(firsts):,}.")
        if "station" in data.coords:
            warn("miniSEED needs distinct station codes of 1 to 5 characters; numbers are used.")
        firsts = [name._replace(station=f"{n:05d}") for n, name in enumerate(firsts, 1)]
    letters = _LETTERS
    if not axes.agree(sensor_turn(data), 0) and axes.has_horizontals(data):
        letters = _TURNED_LETTERS
        notice(
            "The sensors' x is not east, so x and y become the channels 2 and 1. miniSEED has no "
            "place for their direction; give it with --x-azimuth when reading the file."
        )
    return [
        [
            name._replace(code=_code(name.code, str(label), letters))
            for label in data["component"].values
        ]
        for name in firsts
    ]


def _code(sensor: str, label: str, letters: dict[str, str]) -> str:
    instrument = "J" if label in ROTATION else sensor[1].replace("J", "H")
    return sensor[0] + instrument + letters[label[-1]]


def _blocks(data: xr.DataArray) -> Iterator[tuple[slice, int, np.ndarray]]:
    """Receivers, first sample and values of blocks made of whole chunks, each computed once."""
    receivers, _, times = data.chunks or ((1,) * len(data), (), (data.sizes["time"],))
    trace_bytes = 4 * data.sizes["component"]
    times = _merged(times, _BLOCK_BYTES // (trace_bytes * len(data)))
    receivers = _merged(receivers, _BLOCK_BYTES // (trace_bytes * max(times)))
    grid = Grid.of((receivers, (data.sizes["component"],), times))
    tally = Tally.of(data, data.dims, skips=False, warns=False)
    with Progress(tally) as progress:
        for time, row in np.ndindex(len(times), len(receivers)):
            region = grid.region((row, 0, time))
            block = data.variable[region].values
            yield region[0], region[2].start, block
            tally.add(region, tally.inspector(region)(block))
            progress.advance(block.size / data.size)


def _merged(chunks: tuple[int, ...], limit: int) -> tuple[int, ...]:
    """The sizes of runs of as many whole `chunks` as fit within `limit`, and at least one."""
    edges, end = [0], 0
    for size in chunks:
        if end > edges[-1] and end + size - edges[-1] > limit:
            edges.append(end)
        end += size
    return tuple(stop - start for start, stop in pairwise([*edges, end]))
