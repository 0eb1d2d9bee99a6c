"""Binary SAC files, of either byte order."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.files import Opened
from gpusix.core.text import header_text
from gpusix.io.contract import Format, Request, no_interval
from gpusix.io.stations.record import assemble
from gpusix.io.stations.segments import ChannelName, Position, Segment, Sensor

_HEADER_BYTES = 632
_VERSION_AT = 304
_EVEN_AT = 420
_TEXT_AT = 440
_CODES_AT = (608, 440, 464, 600)  # knetwk, kstnm, khole and kcmpnm
_UNSET = -12345
_TIME_SERIES = 1


def _byte_order(head: bytes) -> str | None:
    """The byte order in which `head` has a SAC version and a true-or-false `leven`."""
    for order in "<>":
        if len(head) >= _EVEN_AT + 4:
            version, even = (
                np.frombuffer(head, f"{order}i4", 1, at)[0] for at in (_VERSION_AT, _EVEN_AT)
            )
            # Real headers leave most fields unset, which tells them from samples that match.
            floats = np.frombuffer(head, f"{order}f4", 70)
            if version in (6, 7) and even in (0, 1, _UNSET) and np.any(floats == _UNSET):
                return order
    return None


def _detect(path: Path, head: bytes) -> bool:
    return _byte_order(head) is not None


@dataclass(frozen=True)
class _Samples:
    """Reads part of a file's samples."""

    file: Opened
    dtype: str

    def __call__(self, first: int, stop: int) -> np.ndarray:
        with self.file.unchanged() as path:
            return np.fromfile(path, self.dtype, stop - first, offset=_HEADER_BYTES + 4 * first)


def _read(paths: Sequence[Path], request: Request) -> xr.DataArray:
    segments, dated = zip(*(_segment(path, request.dt) for path in paths), strict=True)
    return assemble(segments, request, paths, dated=any(dated))


def _segment(path: Path, dt: float | None) -> tuple[Segment, bool]:
    """A file's samples, and whether its header has a date."""
    from obspy.io.sac import arrayio, util

    size = path.stat().st_size
    if size < _HEADER_BYTES:
        raise InputError(f"{path} is truncated: it ends within its SAC header.")
    with path.open("rb") as file:
        order = _byte_order(head := file.read(_HEADER_BYTES))
    # ObsPy gets only the numbers, as it takes the text for ASCII.
    numbers = io.BytesIO(head[:_TEXT_AT].ljust(_HEADER_BYTES))
    arrays = arrayio.read_sac(numbers, headonly=True, byteorder="big" if order == ">" else "little")
    header = arrayio.header_arrays_to_dict(*arrays[:3])
    count = int(header.get("npts", 0))
    if not 0 < count <= (size - _HEADER_BYTES) // 4:
        raise InputError(
            f"{path} is truncated or damaged: its header claims {count:,} samples, and it holds "
            f"{(size - _HEADER_BYTES) // 4:,}."
        )
    if header.get("iftype", _TIME_SERIES) != _TIME_SERIES or not header.get("leven", True):
        raise InputError(
            f"{path} is a spectrum or unevenly sampled. Save it as an even time series."
        )
    try:
        # In 32 bits, a damaged count of milliseconds would wrap around to a plausible one.
        date = {key: int(value) for key, value in header.items() if key.startswith("nz")}
        reference, dated = util.get_sac_reftime(date).ns, True
    except (util.SacError, ValueError, TypeError, OverflowError):
        reference, dated = 0, False
    begin = _decimal(header.get("b", 0.0))
    if not abs(begin) < 4e9:
        raise InputError(f"{path} is damaged: its begin time `b` is {begin:g} s.")
    codes = (header_text(head[at : at + 8]) for at in _CODES_AT)
    name = ChannelName(*(code.replace(str(_UNSET), "").strip() for code in codes))
    rate = 1 / dt if dt else _rate(path, header.get("delta", 0.0))
    samples = _Samples(Opened.at(path), f"{order}f4")
    start = reference + round(begin * 1e9)
    return Segment(sac_sensor(name, header), start, rate, count, samples, str(path)), dated


def _decimal(value: Any) -> float:
    """The number that somebody meant by a single-precision `value`: 0.1, not 0.100000001."""
    return float(str(np.float32(value)))


def _rate(path: Path, delta: float) -> float:
    if not 0 < delta < math.inf:
        raise no_interval(path)
    # Single precision is a bit or two off the whole rate or short interval that was meant.
    exact = 1 / float(delta)
    for rate in (round(exact), 1 / float(f"{delta:.5g}")):
        if abs(rate - exact) < 2e-7 * exact:
            return float(rate)
    return exact


def sac_sensor(name: ChannelName, header: Mapping[str, Any]) -> Sensor:
    """The position, orientation and source in a SAC header.

    `stla` and `stlo` are degrees unless they cannot be, or `user8` and `user7` repeat them.
    Those two hold metres by a custom of array software, and are used if nothing else is set.
    """
    stated = {
        key: _decimal(header[key])
        for key in ("stlo", "stla", "stel", "evlo", "evla", "user7", "user8", "cmpaz", "cmpinc")
        if key in header and header[key] != _UNSET and math.isfinite(header[key])
    }

    def pair(first: str, second: str) -> tuple[float, float] | None:
        return (stated[first], stated[second]) if first in stated and second in stated else None

    station, user, event = pair("stlo", "stla"), pair("user7", "user8"), pair("evlo", "evla")
    degrees = station is not None and station != user and _are_degrees(*station)
    place = station or user
    orientation = pair("cmpaz", "cmpinc")
    return Sensor(
        name,
        place and Position(*place, stated.get("stel", 0.0), degrees),
        orientation and (orientation[0], orientation[1] - 90),
        Position(*event, 0.0, degrees) if event and (_are_degrees(*event) or not degrees) else None,
    )


def _are_degrees(longitude: float, latitude: float) -> bool:
    return abs(longitude) <= 360 and abs(latitude) <= 90


FORMAT = Format("SAC", _detect, _read)
