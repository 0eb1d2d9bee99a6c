"""`import`, `export`, `info` and `plot`, and the reading options of all commands."""

import dataclasses
import inspect
import json

import numpy as np
import pytest

import gpusix
from gpusix.cli.reading import Reading
from tests.io.trace_files import survey, write_segy


@pytest.fixture
def path(tmp_path):
    return write_segy(tmp_path / "in.sgy", survey(stations=8, code=1))


def test_every_option_of_read_has_a_flag():
    flags = {field.name.removeprefix("input_") for field in dataclasses.fields(Reading)}
    assert flags == set(inspect.signature(gpusix.read).parameters) - {"paths"}


@pytest.mark.parametrize("cluster", [[], ["--workers", 2]], ids=["threads", "processes"])
def test_import_then_export(cli, path, cluster):
    store, out = path.with_suffix(".zarr"), path.with_name("out.sgy")
    status, _, said = cli("import", path, "-o", store, "--components", "z,x,y")
    assert status == 0 and "z down" in said
    assert cli("export", store, "-o", out, *cluster)[0] == 0
    assert out.read_bytes() == path.read_bytes()
    assert cli("export", store, "-o", out)[0] == 2


def test_export_makes_mending_permanent_on_request(cli, path):
    out = path.with_name("out.su")
    mends = ["--components", "z,x,y", "--flip", "y", "--scale", "2", "--scale", "x,z=3"]
    assert cli("export", path, "-o", out, *mends, "--output-frame", "seg", "--quiet") == (0, "", "")
    wanted = gpusix.read(path, components="z,x,y").values * [[6], [-2], [6]]
    np.testing.assert_array_equal(gpusix.read(out), wanted)


def test_info(cli, path):
    status, shown, _ = cli("info", path, "--components", "z,x,y", "--text-header")
    assert status == 0
    for fact in ("SEG-Y revision 0", "shot 2, receiver 8", "500 Hz", "z down", "C40 MADE"):
        assert fact in shown
    summary = json.loads(cli("info", path, "--json")[1])
    assert summary["sizes"] == {"shot": 2, "receiver": 24, "component": 1, "time": 12}
    assert summary["geometry"]["receiver_x"] == [100, 117.5]
    assert "--components" in summary["warnings"][0]


@pytest.mark.parametrize(
    "bad", [["--scale", "x=big"], ["--scale", "z@a=-1"], ["--shot-times", "soon"], ["--flip", "w"]]
)
def test_bad_options_get_one_line(cli, path, bad):
    status, shown, said = cli("info", path, *bad)
    assert (status, shown, said.count("\n")) == (2, "", 1)


def test_a_truncated_file_leaves_no_store(cli, path):
    path.write_bytes(path.read_bytes()[:-9])
    status, _, said = cli("import", path, "-o", path.with_suffix(".zarr"))
    assert status == 2 and "in.sgy is truncated" in said
    assert list(path.parent.iterdir()) == [path]


def test_plot(cli, path):
    picture = path.with_suffix(".png")
    status, _, said = cli("plot", path, "-o", picture, "--shot", 9)
    assert status == 2 and "from 7 to 8" in said
    assert cli("plot", path, "-o", picture, "--components", "z,x,y", "--shot", 8)[0] == 0
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_summary_counts_marked_traces_and_no_padding(cli, tmp_path):
    traces = survey(stations=(4, 2))
    for trace in traces[2:6]:
        trace.header["code"] = 2
    source = write_segy(tmp_path / "marked.sgy", traces)
    for command in (["import", "-o", tmp_path / "marked.zarr"], ["check"]):
        said = cli(*command, source)[2]
        assert "5 receivers done, 1 dead, 0 skipped, 1 with dead traces;" in said


def test_an_export_says_what_it_did_and_what_it_undid(cli, tmp_path):
    source = write_segy(tmp_path / "one.sgy", survey(records=[7], stations=1))
    assert "1 receiver done" in cli("export", source, "-o", tmp_path / "one.mseed")[2]
    assert "--output-frame" in cli("export", source, "--flip", "z", "-o", tmp_path / "same.sgy")[2]
    assert cli("import", source, "-o", tmp_path / "one.zarr")[0] == 0
    status, _, said = cli("info", tmp_path / "one.zarr", "--frame", "enu")
    assert (status, "leave out frame" in said) == (2, True)
