"""`read`: any input, as one lazy DataArray in the package's frame."""

import dataclasses
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

import gpusix
from gpusix.core.attributes import TextList
from gpusix.core.errors import InputError, notice, printable, warn
from gpusix.core.files import Opened
from gpusix.core.history import record
from gpusix.core.labels import Labels, component_labels, split_names
from gpusix.core.model import X_AZIMUTH
from gpusix.core.options import check_choice, check_positive
from gpusix.core.paths import PathLike
from gpusix.io import axes, formats, frames
from gpusix.io.contract import Request
from gpusix.io.geometry import apply_geometry
from gpusix.io.segy.fields import CODE, parse_field
from gpusix.io.segy.samples import READABLE
from gpusix.io.store import is_store, read_store
from gpusix.io.stream import read_stream

_HEADER_OPTIONS = ("component_byte", "shot_byte", "receiver_byte")


def read(
    paths: PathLike | Iterable[PathLike] | Any,
    *,
    geometry: Any = None,
    components: Labels | Mapping[str, int] | None = None,
    frame: str | None = None,
    flip: Labels | None = None,
    dt: float | None = None,
    swap: Labels | None = None,
    scale: float | Mapping[str, float] | None = None,
    differentiate: Labels | None = None,
    integrate: Labels | None = None,
    kill: Any = None,
    reverse: Any = None,
    source: Sequence[float] | None = None,
    shot_length: float | None = None,
    shot_times: Sequence[float] | PathLike | None = None,
    channels: Labels | None = None,
    component_byte: int | str | None = None,
    shot_byte: int | str | None = None,
    receiver_byte: int | str | None = None,
    sample_format: str | None = None,
    trace_order: str | None = None,
    x_azimuth: float | str | None = None,
) -> xr.DataArray:
    """Open seismic data lazily, in a right-handed frame with z up.

    The format is found from the content: SEG-Y, SU, SEG-2, miniSEED, SAC, text columns or a Zarr
    store. Lists of components may be given as one string, such as "y,ry".

    Parameters
    ----------
    paths
        A file, folder, pattern or store, several files of one format, or an ObsPy Stream.
    geometry
        Positions: StationXML, an ObsPy Inventory, a table or a DataFrame, or a list of them.
    components
        The components of interleaved traces, of columns, or of one file each, in their order; or
        a mapping from component to its value at `component_byte`. Default: the file's own codes.
    frame
        The file's axes: "enu" (z up) or "seg" (z down). Multicomponent SEG-Y, SU and SEG-2 default
        to "seg", and all else to "enu".
    flip
        Components that were recorded with reversed sign.
    dt
        The sample interval in seconds. It overrules the file's.
    swap
        Pairs of channels that were recorded in each other's place, such as "x,y". Several pairs
        are exchanged one after another.
    scale
        A factor for all components, or factors for some, such as `{"rx,ry,rz": 1e-9}`. The key
        "z@5,9" means z at those receivers alone, counted from zero.
    differentiate, integrate
        Components to differentiate or to integrate in time, after scaling.
    kill, reverse
        Tables of traces to leave out, and to reverse; see `edit_traces`.
    source
        The position (x, y) in metres of a source that the files do not state.
    shot_length, shot_times
        Cut a continuous record into shots of this many seconds, or at these times; see
        `cut_shots`.
    channels
        Patterns such as "HH?,HJ?" that pick miniSEED, SAC or Stream channels.
    component_byte, shot_byte, receiver_byte
        The SEG-Y or SU trace header field that tells each apart, as its first byte, or as
        "byte:size" where it is not a standard field.
    sample_format
        What SEG-Y or SU samples are, whatever the header says: "ieee", "ibm", "int32" and so on.
        By default, IEEE floats that are marked as IBM are recognised, with a warning.
    trace_order
        How each shot's traces go through `components`: "interleaved" at each receiver, or in
        "blocks" of one component. Default: as the headers show, or failing that the samples.
    x_azimuth
        Where the sensors' x points: degrees clockwise from north, "inline" (toward later
        receivers) or "radial". Default: as the file says, else inline for SEG-Y, SU and SEG-2 in
        the frame "seg", and east for all else. It becomes the coordinate `x_azimuth`.

    Returns
    -------
    xarray.DataArray
        Float32 samples (shot, receiver, component, time), or (receiver, component, time) for a
        continuous record. Time is in seconds and positions in metres. `attrs["assumed"]` lists
        what the files left open. A store of results, such as those of `classify`, gives a Dataset.

    Examples
    --------
    >>> import tempfile, gpusix
    >>> shots, _ = gpusix.synthetic.shot_gathers()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gpusix.write(shots, f"{folder}/shots.sgy")
    ...     data = gpusix.read(f"{folder}/shots.sgy").compute()
    >>> data.dims, data.attrs["source_frame"]
    (('shot', 'receiver', 'component', 'time'), 'seg')
    """
    request = _request(geometry, components, dt, channels, component_byte, shot_byte, receiver_byte)
    if sample_format is not None:
        sample_format = check_choice("sample_format", str(sample_format).lower(), READABLE)
    if trace_order is not None:
        check_choice("trace_order", trace_order, ("interleaved", "blocks"))
        if request.components is None or request.component_byte:
            raise InputError("trace_order needs components as a list, such as z,x,y.")
    request = dataclasses.replace(request, sample_format=sample_format, trace_order=trace_order)
    flipped, swapped = component_labels("flip", flip), _pairs(swap)
    if frame is not None:
        frame = check_choice("frame", str(frame).lower(), frames.REVERSED)
    x_azimuth = None if x_azimuth is None else axes.check_axes(x_azimuth)
    place = None if source is None else _source(source)
    names = [] if type(paths).__module__.startswith("obspy.") else _names(paths)
    data, files, stored = _open(names or paths, request)
    oriented = {"frame": frame, "flip": flipped, "swap": swapped, "source": place}
    stated: dict[str, Any] = {
        name: value
        for name, value in {**vars(request), **oriented}.items()
        if value is not None and (name == "geometry" or value)
    }
    if x_azimuth is not None:
        stated["x_azimuth"] = x_azimuth
    mends = (scale, differentiate, integrate, shot_length, shot_times, kill, reverse)
    if stored and not stated and all(mend is None for mend in mends):
        return _with_axes(data, None, stored=True) if _lacks_axes(data) else data
    if isinstance(data, xr.Dataset) or "component" not in data.dims:
        raise InputError(f"{files[0]} holds results, to which reading options do not apply.")
    data = _oriented(data, files, stored, frame, flipped, swapped)
    if geometry is not None:
        data = apply_geometry(data, geometry)
        stated["geometry"] = _describe(geometry)
    if place is not None:
        pairs = zip(("source_x", "source_y"), place, strict=True)
        data = data.assign_coords({name: ((), value, {"units": "m"}) for name, value in pairs})
    if x_azimuth is not None or not stored or _lacks_axes(data):
        data = _with_axes(data, x_azimuth, stored=stored)
    elif (geometry is not None or place is not None) and (rule := axes.rule_of(data)):
        data = _with_axes(data, rule, stored=stored)
    if not stored and (searched := formats.searches(names)):
        stated["searched"] = searched
    data = record(data, data, "read", files=files, **stated)
    data = _mended(data, scale, differentiate, integrate)
    if shot_length is not None or shot_times is not None:
        data = gpusix.cut_shots(data, length=shot_length, times=shot_times)
    if kill is None and reverse is None:
        return data
    return gpusix.edit_traces(data, kill=kill, reverse=reverse)


def _pairs(swap: Labels | None) -> tuple[str, ...]:
    items = split_names("swap", swap)
    if len(items) % 2:
        raise InputError(f"swap takes pairs of components, such as x,y, not {','.join(items)}.")
    return sum((component_labels("swap", items[i : i + 2]) for i in range(0, len(items), 2)), ())


def _request(
    geometry: Any,
    components: Labels | Mapping[str, int] | None,
    dt: float | None,
    channels: Labels | None,
    *bytes_: int | str | None,
) -> Request:
    labels, codes = _components(components)
    named = {
        name: parse_field(name, byte)
        for name, byte in zip(_HEADER_OPTIONS, bytes_, strict=True)
        if byte is not None
    }
    return Request(
        components=labels or None,
        dt=None if dt is None else check_positive("dt", dt),
        geometry=geometry,
        channels=split_names("channels", channels) or None,
        component_byte=named.get("component_byte", CODE if codes else None),
        component_codes=codes,
        shot_byte=named.get("shot_byte"),
        receiver_byte=named.get("receiver_byte"),
    )


def _components(
    value: Labels | Mapping[str, int] | None,
) -> tuple[tuple[str, ...], tuple[int, ...] | None]:
    """The labels in `value`, and their header values if it has the form z=1,x=2."""
    if isinstance(value, Mapping):
        value = [f"{label}={code}" for label, code in value.items()]
    items = split_names("components", value)
    if not any("=" in item for item in items):
        return component_labels("components", items), None
    try:
        codes = tuple(int(item.partition("=")[2]) for item in items)
    except ValueError:
        codes = ()
    labels = [item.partition("=")[0].strip() for item in items]
    if len(set(codes)) < len(items) or not all(labels):
        raise InputError(
            "components must give each label its own whole number, as in z=1,x=2,y=3, not "
            f"{','.join(items)}."
        )
    return component_labels("components", labels), codes


def _source(value: Sequence[float]) -> tuple[float, float]:
    try:
        x, y = map(float, [value] if isinstance(value, str) else value)
    except (TypeError, ValueError):
        x = y = math.nan
    if not math.isfinite(x + y):
        raise InputError(f"source must be two numbers, x and y in metres, not {value!r}.")
    return x, y


def _open(paths: Any, request: Request) -> tuple[Any, list[str], bool]:
    """The data as the files have them, the names of those, and whether they are a store."""
    if not isinstance(paths, list):
        _refuse(request, [*_HEADER_OPTIONS, "sample_format", "trace_order"], "An ObsPy Stream")
        return read_stream(paths, request).assign_attrs(source_format="ObsPy Stream"), [], False
    names = paths
    if stores := [name for name in names if is_store(name)]:
        if len(names) > 1:
            raise InputError(f"{stores[0]} is a store, which must be the only input.")
        options = [field.name for field in dataclasses.fields(request) if field.name != "geometry"]
        _refuse(request, options, f"The store {stores[0]}")
        return read_store(stores[0]), names, True
    kind, files = formats.find(names)
    if not kind.trace_headers:
        _refuse(request, [*_HEADER_OPTIONS, "sample_format"], f"{files[0]}, being {kind.name},")
    if kind not in formats.WITH_SHOTS:
        _refuse(request, ["trace_order"], f"{files[0]}, being {kind.name},")
    if kind not in formats.WITH_SEED_CODES:
        _refuse(request, ["channels"], f"{files[0]}, being {kind.name},")
    with ExitStack() as stack:
        for file in files:
            stack.enter_context(Opened.at(file).unchanged())
        data = kind.read(files, request).assign_attrs(source_format=kind.name)
    return data, [str(file.absolute()) for file in files], False


def _names(paths: Any) -> list[str]:
    many = isinstance(paths, Iterable) and not isinstance(paths, str | bytes | xr.DataArray)
    items = list(paths) if many and not hasattr(paths, "read") else [paths]
    if not items:
        raise InputError("No input was given: the list of paths is empty.")
    if odd := [item for item in items if not isinstance(item, str | os.PathLike)]:
        raise InputError(f"read takes paths or an ObsPy Stream, not {type(odd[0]).__name__}.")
    return [os.fspath(item) for item in items]


def _refuse(request: Request, options: Sequence[str], subject: str) -> None:
    if given := [name for name in options if getattr(request, name) is not None]:
        raise InputError(f"{subject} has no use for {', '.join(given)}. Leave it out.")


def _oriented(
    data: xr.DataArray,
    files: list[str],
    stored: bool,
    frame: str | None,
    flip: tuple[str, ...],
    swap: tuple[str, ...],
) -> xr.DataArray:
    if stored:
        if frame and "source_frame" in data.attrs and "seg" in (frame, data.attrs["source_frame"]):
            raise InputError(
                f"{files[0]} was turned to z up when it was imported, so leave out frame. If that "
                f"import was wrong to take the frame {data.attrs['source_frame']}, flip y, z, ry "
                "and rz."
            )
        return frames.orient(data, frame or "enu", flip, swap)
    assumed = list(data.attrs.get("assumed", ()))
    if frame is None:
        frame = data.attrs.get("source_frame", "enu")
        other, axes = ("enu", "SEG polarity, z down") if frame == "seg" else ("seg", "z up")
        assumed.append(f"The axes are right-handed with {axes}. If not, pass --frame {other}.")
    for sentence in assumed:
        notice(sentence)
    units = data.attrs.get("units", "unknown")
    data = data.assign_attrs(
        source_frame=frame, assumed=TextList.of(map(printable, assumed)), units=units
    )
    return frames.orient(data, frame, flip, swap)


def _lacks_axes(data: Any) -> bool:
    """Whether a store has traces from a format whose x is inline, and no direction for it."""
    traces = isinstance(data, xr.DataArray) and {"component", "receiver"} <= set(data.indexes)
    return traces and _is_inline(data) and X_AZIMUTH not in data.coords


def _is_inline(data: xr.DataArray) -> bool:
    shots = data.attrs.get("source_format") in [kind.name for kind in formats.WITH_SHOTS]
    return shots and data.attrs.get("source_frame") == "seg"


def _with_axes(data: xr.DataArray, given: str | float | None, *, stored: bool) -> xr.DataArray:
    """`data` with the coordinate `x_azimuth`, unless x is east for want of any other word."""
    in_file = data.attrs.pop(axes.STATED, None)
    rule = in_file if given is None else given
    if rule is None and _is_inline(data):
        radial = "trace_code" in data.coords and np.isin(data["trace_code"], (16, 17)).any()
        rule = axes.RADIAL if radial else axes.INLINE
    if rule is None or not axes.has_horizontals(data):
        return data
    azimuth = axes.azimuth_by(
        data.sortby("receiver") if stored and rule == axes.INLINE else data, rule
    )
    if azimuth is None and given is not None:
        raise InputError(
            f"The positions do not tell which way is {given}. Give x_azimuth in degrees, or "
            "positions with --geometry."
        )
    if azimuth is not None and not (stored and given is None and axes.agree(azimuth, 90)):
        data = data.assign_coords({X_AZIMUTH: azimuth})
    if given is not None or stored or not isinstance(rule, str) or "receiver_x" not in data.coords:
        return data
    if azimuth is None:
        sentence = f"The positions do not tell which way is {rule}, so x is taken as east."
        sentence += " If it is not, pass --x-azimuth."
        if data["receiver_x"].size > data.sizes.get("shot", 1):
            warn(sentence)
    else:
        notice(sentence := axes.describe(azimuth))
    return data.assign_attrs(assumed=TextList.of([*data.attrs["assumed"], sentence]))


def _describe(geometry: Any) -> Any:
    if isinstance(geometry, list | tuple):
        return [_describe(part) for part in geometry]
    return (
        os.fspath(geometry) if isinstance(geometry, str | os.PathLike) else type(geometry).__name__
    )


def _scaled_traces(key: Labels) -> tuple[tuple[str, ...] | None, list[int] | None]:
    """The components and the receivers that a key such as "z@5,9" names; None is all."""
    labels, at, places = ",".join(split_names("scale", key)).partition("@")
    numbers = split_names("scale", places)
    if at and not (numbers and all(number.isdecimal() for number in numbers)):
        raise InputError(f"scale takes receiver indices after the @, as in z@5,9, not {key!r}.")
    return component_labels("scale", labels) or None, list(map(int, numbers)) or None


def _mended(
    data: xr.DataArray,
    scale: float | Mapping[str, float] | None,
    differentiate: Labels | None,
    integrate: Labels | None,
) -> xr.DataArray:
    if isinstance(scale, Mapping):
        for key, factor in scale.items():
            labels, receivers = _scaled_traces(key)
            data = gpusix.scale(data, factor=factor, components=labels, receivers=receivers)
    elif scale is not None:
        data = gpusix.scale(data, factor=scale)
    if labels_to_differentiate := component_labels("differentiate", differentiate):
        data = gpusix.differentiate(data, components=labels_to_differentiate)
    if labels_to_integrate := component_labels("integrate", integrate):
        data = gpusix.integrate(data, components=labels_to_integrate)
    return data
