"""Accents, junk and control characters in headers, and results as netCDF."""

import copy
import pickle
import xml.dom.minidom

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.core.attributes import TextList
from tests.execution.toys import survey
from tests.io.test_contract import MAKERS
from tests.io.trace_files import Trace, write_seg2
from tests.io.traces import trace

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")


def is_tame(text):
    return text.replace("\n", "").replace("\r", "").isprintable()


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
@pytest.mark.parametrize(
    ("code", "shown"),
    [(b"Z\xfcri ", "Züri"), ("Ås  ".encode(), "Ås"), (b"\x1b[2J\n", r"\x1b[2J\n")],
)
def test_station_codes(kind, code, shown, tmp_path, cli):
    trace("XX.QQQQQ..HHZ").write(str(path := tmp_path / "a"), kind)
    path.write_bytes(path.read_bytes().replace(b"QQQQQ", code))
    data = gpusix.read(path)
    np.testing.assert_array_equal(data[0, 0], trace().data)
    assert data["station"].item() == shown
    status, out, error = cli("info", path)
    assert status == 0 and shown in out and is_tame(out + error)


def test_a_unit_with_a_micro_sign(tmp_path):
    header = {"SAMPLE_INTERVAL": 1, "DESCALING_FACTOR": 1, "SCALE_UNIT": "µm/s"}
    path = write_seg2(tmp_path / "a", [Trace(np.ones(8), None, header)])
    assert gpusix.read(path).attrs["units"] == "um/s"


def test_the_text_in_a_store_reaches_nothing_unescaped(tmp_path, cli):
    junk = "$\\x{$\x1b]0;\x07\x9b"
    data = survey(1, 2).assign_coords(station=("receiver", [junk, "b"])).assign_attrs(units=junk)
    data[0, 0] = 0
    gpusix.write(data, path := tmp_path / "a.zarr")
    for command in (["info"], ["check", "--backend", "numpy"], ["plot", "-o", tmp_path / "a.svg"]):
        assert is_tame("".join(cli(command[0], path, *command[1:])[1:]))
    xml.dom.minidom.parse(str(tmp_path / "a.svg"))
    picks = pd.DataFrame({"wave_type": "p", "time": 1.0, "station": [junk]})
    picks["utc"] = pd.Timestamp(0, tz="UTC")
    for name in ("a.csv", "a.xml"):
        gpusix.write(picks, tmp_path / name)
        assert is_tame((tmp_path / name).read_text("utf-8"))
    gpusix.write(data, tmp_path / "a.sgy")
    assert is_tame((tmp_path / "a.sgy").read_bytes()[:3200].decode("cp037"))
    with pytest.raises(InputError) as caught:
        gpusix.read(tmp_path / junk)
    assert is_tame(str(caught.value))


@pytest.mark.parametrize("name", MAKERS)
def test_what_is_read_goes_through_netcdf(name, tmp_path):
    data = gpusix.read(MAKERS[name](tmp_path / "record")).compute()
    data.to_netcdf(tmp_path / "a.nc", engine="scipy")
    back = xr.load_dataarray(tmp_path / "a.nc", engine="scipy")
    np.testing.assert_array_equal(back, data)
    for key in ("assumed", "reversed"):
        assert gpusix.info(back)[key] == gpusix.info(data)[key]
    for number, each in enumerate((data, back)):
        gpusix.write(each, tmp_path / f"{number}.sgy")
    assert (tmp_path / "0.sgy").read_bytes() == (tmp_path / "1.sgy").read_bytes()


def test_a_text_list_behaves_as_the_list_that_it_was():
    texts = TextList.of(["ry", "z"])
    assert (texts, len(texts), texts[-1], "y" in texts) == (["ry", "z"], 2, "z", False)
    assert ["x"] + texts + ["y"] == ["x", "ry", "z", "y"]  # noqa: RUF005
    assert ", ".join(texts) == "ry, z"
    assert not TextList.of([])
    assert TextList.of(1) == ["1"]
    assert [*pickle.loads(pickle.dumps(texts))] == [*copy.deepcopy(texts)] == ["ry", "z"]
