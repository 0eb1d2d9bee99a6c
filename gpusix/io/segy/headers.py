"""Headers for an export: the input's own wherever they still tell the truth, else new ones."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from segyio import TraceField

from gpusix import __version__
from gpusix.core.errors import InputError, printable, warn
from gpusix.io.segy import fields
from gpusix.io.segy.fields import FILE_HEADER_BYTES, FileHeader
from gpusix.io.segy.origin import Origin

LARGEST = 2**16 - 1

_TIME_SCALARS = (1, -10, -100, -1000, -10000, 10, 100, 1000, 10000)
# Uphole times, statics, lags and mutes share the delay's scalar.
_SCALED_TIMES = range(TraceField.SourceUpholeTime, TraceField.MuteTimeEND + 1, 2)


@dataclass(frozen=True)
class TimeAxis:
    """The sampling to state, and whether the input's headers `differ` from it."""

    length: int
    microseconds: float
    differs: bool

    @classmethod
    def checked(cls, length: int, dt: float, origin: Origin | None, su: bool) -> "TimeAxis":
        whole = abs(dt * 1e6 - round(dt * 1e6)) <= 1e-6 * dt * 1e6
        microseconds = round(dt * 1e6) if whole else dt * 1e6
        if origin and origin.su == su and origin.length == length and math.isclose(origin.dt, dt):
            return cls(length, microseconds, differs=False)
        name = "SU" if su else "SEG-Y"
        if length > LARGEST:
            raise InputError(
                f"{name} holds at most {LARGEST} samples a trace, but the data have {length}. Cut "
                "them into shots (--shot-length), or write .mseed or .zarr."
            )
        if not 1 <= microseconds <= LARGEST or (su and not whole):
            raise InputError(
                f"{name} holds sample intervals of 1 to {LARGEST} whole microseconds, but the data "
                f"have {microseconds:.9g}. Resample them, or write .mseed or .zarr."
            )
        if not whole:
            warn(
                f"The sample interval of {microseconds:.9g} microseconds is written to revision "
                f"2's extended field. Programs that ignore it will see {round(microseconds)}."
            )
        same = origin is not None and origin.length == length and math.isclose(origin.dt, dt)
        return cls(length, microseconds, differs=su or not same)


def delay_scalar(delays: np.ndarray, su: bool) -> int:
    """The time scalar with which 16 bits hold `delays` in seconds best."""
    errors = {}
    for scalar in (1,) if su else _TIME_SCALARS:
        step = float(fields.scaled(np.array(1e-3), np.array(scalar)))
        counts = np.rint(delays / step)
        if np.abs(counts).max() < 2**15:
            errors[scalar] = max(float(np.abs(counts * step - delays).max()), 1e-9)
    best = min(errors, key=errors.__getitem__, default=None)
    if best is None or errors[best] > 0.501e-3:
        raise InputError(
            f"The first sample lies at {delays.flat[np.abs(delays).argmax()]:g} s, which the trace "
            "header's 16-bit recording delay cannot hold. Start the time axis at zero "
            "(data.assign_coords(time=data.time - data.time[0])), or write .zarr."
        )
    if errors[best] > 1e-7:
        warn(f"The recording delay is rounded by {errors[best] * 1e3:.2g} ms to fit its field.")
    return best


def update_delays(
    headers: np.ndarray, delays: np.ndarray, scalar: int, su: bool, where: np.ndarray
) -> None:
    """Write `delays` in seconds into those of the headers `where` that say otherwise."""
    moved = where & (np.abs(fields.delays(headers, su) - delays) > 1e-9)
    if not moved.any():
        return
    step = fields.scaled(np.array(1.0), np.array(scalar))
    if not su:
        old = fields.time_scalars(headers)
        for byte in _SCALED_TIMES:
            value = fields.scaled(fields.get(headers, (byte, 2)), old) / step
            fields.put(headers, (byte, 2), np.rint(value).clip(1 - 2**15, 2**15 - 1), moved)
        fields.put(headers, fields.TIME_SCALAR, scalar, moved)
    fields.put(headers, fields.DELAY, np.rint(delays * 1e3 / step), moved)


def new_file_header(data: xr.DataArray, order: str, frame: str | None) -> FileHeader:
    """Revision 1 file headers that describe `data`. `frame` is None if trace codes are kept."""
    axes = {
        "seg": "SEG POLARITY: RIGHT-HANDED, X INLINE, Y CROSSLINE, Z DOWN",
        "enu": "POLARITY: RIGHT-HANDED, X INLINE OR EAST, Y CROSSLINE OR NORTH, Z UP",
        None: "TRACE HEADERS AND POLARITY AS IN THE INPUT",
    }
    cards = [
        f"WRITTEN BY GPUSIX {__version__}",
        f"COMPONENTS {' '.join(map(str, data['component'].values))}",
        axes[frame],
        "SHOT IN BYTES 9-12, SOURCE X Y IN 73-80, RECEIVER X Y IN 81-88, SCALAR IN 71-72",
        "CODES IN 29-30: 14 X, 13 Y, 12 Z; ROTATION ABOUT X 40, ABOUT Y 39, ABOUT Z 41",
        f"UNITS {data.attrs.get('units', 'unknown')}",
    ]
    cards += [""] * (38 - len(cards)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(
        f"C{number:2d} {printable(card)}"[:80].ljust(80) for number, card in enumerate(cards, 1)
    )
    content = bytearray(text.encode("cp037", "replace").ljust(FILE_HEADER_BYTES, b"\0"))
    header = FileHeader(content, order)
    for name in ("sorting", "measurement", "major", "fixed_length"):
        header[name] = 1
    return header


def state_sampling(header: FileHeader, time: TimeAxis) -> None:
    header["length"], header["interval"] = time.length, round(time.microseconds)
    fractional = time.microseconds != round(time.microseconds)
    if fractional and header.revision < 2:
        # Earlier revisions leave these bytes free, and revision 2 would misread what is in them.
        header.content[3260:3300] = bytes(40)
        header.content[3506:3532] = bytes(26)
        header["major"], header["minor"], header["byte_order"] = 2, 0, 0x01020304
    if header.revision == 2:
        header["extended_length"] = 0
        header["extended_interval"] = time.microseconds if fractional else 0
