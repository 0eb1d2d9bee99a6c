"""An ObsPy Stream or Trace in memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, printable
from gpusix.io.contract import Request
from gpusix.io.sac import sac_sensor
from gpusix.io.stations.record import assemble
from gpusix.io.stations.segments import ChannelName, Position, Segment


@dataclass(frozen=True)
class _Samples:
    """Reads part of an array."""

    samples: np.ndarray

    def __call__(self, first: int, stop: int) -> np.ndarray:
        return self.samples[first:stop]


def read_stream(stream: Any, request: Request) -> xr.DataArray:
    """The record in `stream`, which is copied, so that later changes to it do no harm."""
    traces = [stream] if hasattr(stream, "stats") else list(stream)
    unsampled = [_name(trace.stats) for trace in traces if not _is_sampled(trace)]
    segments = [
        _segment(piece, f"trace {number + 1} of the Stream")
        for number, trace in enumerate(traces)
        if _is_sampled(trace)
        for piece in (trace.copy().split() if np.ma.isMaskedArray(trace.data) else [trace])
    ]
    if not segments:
        raise InputError("The Stream has no trace with samples and a sampling rate.")
    return assemble(segments, request, [], unsampled=unsampled)


def _is_sampled(trace: Any) -> bool:
    return trace.data.dtype.kind in "iuf" and trace.stats.npts and trace.stats.sampling_rate > 0


def _name(stats: Any) -> ChannelName:
    codes = (stats.network, stats.station, stats.location, stats.channel)
    return ChannelName(*(printable(str(code)) for code in codes))


def _segment(trace: Any, origin: str) -> Segment:
    stats = trace.stats
    sensor = sac_sensor(_name(stats), stats.get("sac", {}))
    # ObsPy's array functions keep positions here: in degrees, or x and y in kilometres.
    place = stats.get("coordinates", {})
    if "longitude" in place and "latitude" in place:
        position = Position(place["longitude"], place["latitude"], 0.0, True)
        sensor = sensor._replace(position=position)
    elif "x" in place and "y" in place:
        sensor = sensor._replace(position=Position(1e3 * place["x"], 1e3 * place["y"]))
    samples = _Samples(np.array(trace.data))
    return Segment(sensor, stats.starttime.ns, stats.sampling_rate, stats.npts, samples, origin)
