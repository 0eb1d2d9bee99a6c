"""`info`: what some data hold and what was assumed of them, without reading their samples."""

from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.attributes import TextList
from gpusix.core.errors import InputError
from gpusix.core.history import history
from gpusix.core.model import POSITIONS, sample_interval
from gpusix.io.reading import read
from gpusix.io.segy.fields import TEXT_BYTES, FileHeader
from gpusix.io.segy.files import decode_text
from gpusix.io.segy.origin import Origin
from gpusix.io.store import is_store


def info(data: Any, **reading: Any) -> dict[str, Any]:
    """Describe data or files: sizes, sampling, geometry, frame and what was assumed.

    Parameters
    ----------
    data
        A DataArray or Dataset, or anything that `read` takes.
    **reading
        Options of `read`, if `data` are files.

    Returns
    -------
    dict
        Plain values, ready for JSON; a key that does not apply is None. `format` is that of the
        input and `source_format` that of the files a store was made from. `frame` names those
        files' axes, and `reversed` the components whose sign was changed on reading. `dt` and
        `time` (first, last) are in seconds, and each range in `geometry` in metres.

    Examples
    --------
    >>> import gpusix
    >>> shots, _ = gpusix.synthetic.shot_gathers()
    >>> gpusix.info(shots)["components"]
    ['x', 'y', 'z', 'rx', 'ry', 'rz']
    """
    stored = False
    if not isinstance(data, xr.DataArray | xr.Dataset):
        first = data[0] if isinstance(data, list | tuple) and data else data
        stored = (isinstance(first, str) or hasattr(first, "__fspath__")) and is_store(str(first))
        data = read(data, **reading)
    elif reading:
        raise InputError(f"These data are open already, so leave out {', '.join(reading)}.")
    attrs = data.attrs
    variables = data.data_vars if isinstance(data, xr.Dataset) else {data.name or "amplitude": data}
    labels = data.coords.get("component")
    return {
        "format": "Zarr store" if stored else attrs.get("source_format"),
        "source_format": attrs.get("source_format"),
        "sizes": {str(dim): int(size) for dim, size in data.sizes.items()},
        "variables": {str(name): list(map(str, each.dims)) for name, each in variables.items()},
        "bytes": int(sum(each.nbytes for each in variables.values())),
        "components": None if labels is None else np.atleast_1d(labels.values).tolist(),
        **_sampling(data),
        "units": attrs.get("units"),
        "frame": attrs.get("source_frame"),
        "reversed": list(TextList.of(attrs.get("source_reversed", ()))),
        "shots": _range(data, "shot"),
        "stations": _stations(data),
        "geometry": _geometry(data),
        "traces": _traces(data),
        "segy": _segy(data),
        "assumed": list(TextList.of(attrs.get("assumed", ()))),
        "history": history(data),
    }


def _sampling(data: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    start = data.attrs.get("start_time")
    if "time" not in data.dims or "time" not in data.coords or not data.sizes["time"]:
        return {"dt": None, "time": None, "start_time": start}
    ends = data["time"].variable[[0, -1]].values
    if ends.dtype.kind == "M":
        start, ends = f"{ends[0]}Z", ends - ends[0]
    if ends.dtype.kind == "m":
        ends = ends / np.timedelta64(1, "s")
    dt = sample_interval(data) if data.sizes["time"] > 1 else None
    return {"dt": dt, "time": [float(f"{end:.12g}") for end in ends], "start_time": start}


def _range(data: xr.DataArray | xr.Dataset, name: str) -> list[float] | None:
    if name not in data.coords or data[name].dtype.kind not in "fiu":
        return None
    return _extremes(data[name].values)


def _extremes(values: np.ndarray) -> list[float] | None:
    values = values[np.isfinite(values)]
    return [values.min().item(), values.max().item()] if values.size else None


def _stations(data: xr.DataArray | xr.Dataset) -> list[str] | None:
    if "station" not in data.coords:
        return None
    return list(dict.fromkeys(map(str, data["station"].values.ravel())))


def _geometry(data: xr.DataArray | xr.Dataset) -> dict[str, list[float]]:
    ranges = {name: _range(data, name) for name in POSITIONS}
    if all(ranges.values()):
        east, north = (
            data[f"receiver_{axis}"].variable - data[f"source_{axis}"].variable for axis in "xy"
        )
        ranges["offset"] = _extremes(((east**2 + north**2) ** 0.5).values)
    return {name: extremes for name, extremes in ranges.items() if extremes}


def _traces(data: xr.DataArray | xr.Dataset) -> dict[str, int] | None:
    if not isinstance(data, xr.DataArray) or not data.sizes.get("time"):
        return None
    cells = data.size // data.sizes["time"]
    flags = data.coords.get("live")
    live = cells if flags is None else int(flags.variable.sum().values) * cells // flags.size
    return {"live": live, "dead_or_missing": cells - live}


def _segy(data: xr.DataArray | xr.Dataset) -> dict[str, Any] | None:
    if (origin := Origin.from_attrs(data.attrs)) is None:
        return None
    text = decode_text(origin.file_header[:TEXT_BYTES])
    # The header is somebody else's text on its way to a terminal.
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return {
        "revision": None
        if origin.su
        else FileHeader(bytearray(origin.file_header), origin.order).revision,
        "byte_order": "big" if origin.order == ">" else "little",
        "sample_format": data.attrs.get("sample_format"),
        "text": [text[start : start + 80].rstrip() for start in range(0, len(text), 80)],
    }
