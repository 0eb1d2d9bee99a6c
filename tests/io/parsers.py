"""Every parser of the project, as a function of any bytes, with valid inputs to start from.

`check` holds them to one promise: a result or an `InputError`, and no control character in what
they say. The property tests and `benchmarks/fuzz.py` both use it.
"""

import io
import json
import shlex
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.cli.reading import Reading
from gpusix.execution import limited
from gpusix.io.geometry import apply_geometry
from gpusix.methods.modes.curves import read_curves
from gpusix.methods.wavetypes.selection import Selection
from gpusix.physics.layered import read_model
from tests.io import trace_files
from tests.io.traces import trace

MODEL = Path(__file__).parents[1] / "released" / "model-1.npz"
EDITS = b"edits\n"
"""A list of edits to a JSON document with no more than its heading."""
_LOADED = 10**6


class Parser(NamedTuple):
    """`samples(folder)` gives valid inputs. `parse(content, folder)` may use what it left there."""

    samples: Callable
    parse: Callable


def check(parser, content, folder):
    """Whether `content` was accepted. Anything but acceptance or a clear refusal raises."""
    with warnings.catch_warnings(record=True) as said, dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("always")
        try:
            parser.parse(content, folder)
        except InputError as error:
            assert str(error).replace("\n", "").isprintable()
            accepted = False
        else:
            accepted = True
    for warning in said:
        assert str(warning.message).replace("\n", "").isprintable()
        if issubclass(warning.category, RuntimeWarning):
            raise AssertionError(f"{warning.filename}:{warning.lineno}: {warning.message}")
    return accepted


def _saved(content, folder):
    (path := folder / "input").write_bytes(content)
    return path


def _load(data):
    """Read the start of `data`, whose whole may rightly be huge, and describe it."""
    if isinstance(data, xr.DataArray):
        json.dumps(gpusix.info(data), allow_nan=False)
    start = {dim: slice(_LOADED if dim == "time" else 8) for dim in data.dims}
    data.isel(start).compute()


def _read(content, folder):
    _load(gpusix.read(_saved(content, folder)))


def _shots():
    return trace_files.survey(stations=2, length=6)


def _segy(folder):
    extended = [trace_files.Trace(t.samples, None, t.header, bytes(240)) for t in _shots()[:3]]
    second = [(3501, "B", 2), (3507, "i", 1)]
    for traces, options in (
        (_shots(), {}),
        (_shots(), {"order": "<", "code": 1, "codec": "ascii", "texts": ["((SEG: EndText))"]}),
        (extended, {"code": 3, "binary": second}),
    ):
        yield trace_files.write_segy(folder / "sample", traces, **options).read_bytes()
    gpusix.write(gpusix.read(folder / "sample").drop_vars("trace_header"), folder / "own.sgy")
    yield (folder / "own.sgy").read_bytes()


def _su(folder):
    return [trace_files.pack_traces(_shots(), order) for order in "<>"]


def _seg2(folder):
    shared = {"SAMPLE_INTERVAL": 0.002, "DELAY": -0.01, "DESCALING_FACTOR": 2, "STACK": 1}
    shared |= {"SOURCE_LOCATION": "0 1 2", "SHOT_SEQUENCE_NUMBER": 4, "TRACE_TYPE": "SEISMIC_DATA"}
    traces = [
        trace_files.Trace(
            np.arange(6), None, shared | {"RECEIVER_LOCATION": x, "REGISTRATION_DIRECTION": label}
        )
        for x in (5, 10)
        for label in "XZ"
    ]
    dated = {"ACQUISITION_DATE": "17/MAY/2024", "ACQUISITION_TIME": "09:30:00", "UNITS": "FEET"}
    for order in "<>":
        yield trace_files.write_seg2(folder / "sample", traces, order, **dated).read_bytes()


def _written(one, **options):
    one.write(content := io.BytesIO(), **options)
    return content.getvalue()


def _mseed(folder):
    floats = [trace(f"XX.A..HH{c}", start, 40) for c in "ZN" for start in (0, 0.403)]
    yield b"".join(_written(one, format="MSEED", reclen=256) for one in floats)
    counts = trace(count=150, gain=1000)
    counts.data = counts.data.astype(np.int32)
    records = _written(counts, format="MSEED", reclen=256, byteorder="<", encoding="STEIM2")
    yield records
    yield b"000001V 0100049 2.4082020,001~2020,002~2020,002~A~B~".ljust(256) + records


def _sac(folder):
    header = {"stla": 47.0, "stlo": 8.0, "stel": 400.0, "cmpaz": 0.0, "cmpinc": 0.0}
    one = trace(count=20, sac=header)
    return [_written(one, format="SAC", byteorder=order) for order in "<>"]


def _text(folder):
    return [
        b"time x y z\n0 1 2 3\n0.01 4 5 6\n0.02 7 8 9\n",
        b'# a note\r\n"t (ms)";E;N;Z\r\n0;1,5;2;3\r\n2;nan;5e-3;6\r\n4;7;8;9\r\n',
        "time,z\n0,1\n1,2\n2,3\n".encode("utf-16"),
    ]


def _tables(folder):
    """The first byte says which kind of table follows."""
    return [
        b"0station,x (km),y (km),elevation\nA,1,2,3\nB,1.5,2,3\n",
        b"0Survey 4\n\nsta;lat;lon\nA;47,1;8,2\nB;47,2;8,3\n",
        b"1mode,frequency,group_velocity,ellipticity\n0,5,400,1.4\n0,15,350,inf\n",
        b"1f (Hz)\tslowness (ms/m)\n5\t2.5\n15\t3\n",
        b"2thickness vp vs density\n5 600 300 1800\n0 1732 1000 2000\n",
        b"3time,source_x,source_y\n0,1,2\n0.2,3,4\n",
        b"3utc\n2024-05-17T09:30:00.1Z\n2024-05-17T09:30:00.4Z\n",
    ]


def _record():
    coords = {"station": ("receiver", ["A", "B"]), "component": ["z"], "time": np.arange(9) / 10}
    dims, attrs = ("receiver", "component", "time"), {"start_time": "2024-05-17T09:30:00"}
    return xr.DataArray(np.ones((2, 1, 9), np.float32), coords, dims, attrs=attrs)


def _read_table(content, folder):
    readers = (
        lambda path: apply_geometry(_record(), path),
        lambda path: read_curves(path, 0, circularise=True),
        read_model,
        lambda path: gpusix.cut_shots(_record(), times=path),
    )
    readers[sum(content[:1]) % len(readers)](_saved(content[1:], folder))


def _edited(document, edits):
    """The JSON `document` after `edits`. In each line, two bytes pick a value to replace."""

    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], dict | list):
                yield from places(node[key])

    slots = list(places(tree := json.loads(document)))
    for line in edits.splitlines()[1:]:
        node, key = slots[int.from_bytes(line[:2]) % len(slots)]
        node[key] = text = line[2:].decode("latin-1")
        with suppress(ValueError, RecursionError):
            node[key] = json.loads(text)
    return json.dumps(tree)


def _store(folder):
    gpusix.write(gpusix.read(_saved(_su(folder)[0], folder))[:1], folder / "store.zarr")
    (folder / "metadata").write_bytes((folder / "store.zarr" / "zarr.json").read_bytes())
    return [EDITS]


def _read_store(content, folder):
    (folder / "store.zarr" / "zarr.json").write_text(
        _edited((folder / "metadata").read_text(), content)
    )
    _load(gpusix.read(folder / "store.zarr"))


def _model(folder):
    with np.load(MODEL) as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        arrays = {**old, "support": old["support"][:2], "weights": old["weights"][:, :2]}
        for name, array in arrays.items():
            with new.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    return [content.getvalue(), EDITS]


def _read_model(content, folder):
    """An archive is taken as it is. Anything else edits the header of a sound one."""
    if not content.startswith(b"PK"):
        with np.load(MODEL) as old:
            arrays = {**old, "header": np.array(_edited(str(old["header"]), content))}
        np.savez(archive := io.BytesIO(), **arrays)
        content = archive.getvalue()
    repr(gpusix.Classifier.load(_saved(content, folder)))


def _options(folder):
    trace_files.write_segy(folder / "shots", _shots())
    return [
        b"components z=12,x=14,y=13 component_byte 29:2 shot_byte 9 receiver_byte 189:4",
        b"components z,x,y trace_order interleaved flip y swap x,y frame enu x_azimuth 45",
        b"scale z@0,1=-2 scale x,y=1e-9 input_sample_format ieee",
        b"keep p,incidence=0:30,azimuth=170:10 memory 4GB",
    ]


def _read_options(content, folder):
    """Names of options and their text, in turn."""
    try:
        words = shlex.split(content.decode("utf-8", "surrogateescape").replace("\0", ""))
    except ValueError:
        return
    pairs = list(zip(words[::2], words[1::2], strict=False))
    given = dict(pairs)
    Selection.parse("keep", given.get("keep", "p"), 3)
    with limited(memory=given.get("memory")):
        texts = {"components", "flip", "swap", "frame", "x_azimuth", "shot_times", "trace_order"}
        texts |= {"component_byte", "shot_byte", "receiver_byte", "input_sample_format"}
        options = {name: given[name] for name in texts & set(given)}
        factors = [text for name, text in pairs if name == "scale"]
        Reading(**options, scale=factors).read([str(folder / "shots")])


PARSERS = {
    "segy": Parser(_segy, _read),
    "su": Parser(_su, _read),
    "seg2": Parser(_seg2, _read),
    "mseed": Parser(_mseed, _read),
    "sac": Parser(_sac, _read),
    "text": Parser(_text, _read),
    "tables": Parser(_tables, _read_table),
    "store": Parser(_store, _read_store),
    "model": Parser(_model, _read_model),
    "options": Parser(_options, _read_options),
}

WORDS = [
    *(b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"99999999999999999999"),
    *(b"null", b"[]", b"{}", b'""', b"true", b"\n", b",", b";", b" ", b'"', b"=", b":", b"\x1b[2J"),
    *(
        b"\0",
        b"\xff",
        b"\xff\xff",
        b"\x7f\xff\xff\xff",
        b"\x80\0\0\0",
        b"\x7f\x80\0\0",
        b"\xc3\xa9",
    ),
]
"""Values that lie at the edges of what a field can hold."""
