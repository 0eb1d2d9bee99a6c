import json
import shlex
import warnings

import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning
from gpusix.execution import limited
from gpusix.methods.check import warn_of_units
from gpusix.methods.check.findings import NO_REMEDY
from tests.io.trace_files import survey, write_segy

ROTATION = "rx,ry,rz"
REAL = {"romy_alaska": 349, "romy_morocco": 228, "pinon_flat_m4.1": 166}


@pytest.fixture(scope="module")
def gather():
    return gpusix.synthetic.shot_gathers(receivers=12, samples=600, seed=3)[0]


def relabelled(data, order):
    return data.assign_coords(component=order.split(","))


def mends(finding):
    """The remedy of a finding that has one, or else the possible ones that it lists."""
    if finding["remedy"] != NO_REMEDY:
        return [finding["remedy"].partition(" (")[0]]
    return finding["message"].partition(" apart: ")[2].rstrip(".").split(" or ")


def kinds(data, **options):
    return gpusix.check(data, **options)["kind"].tolist()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("velocity", [(100.0, 250.0), (1500.0, 3000.0)])
def test_good_gathers_pass(seed, velocity):
    data, _ = gpusix.synthetic.shot_gathers(receivers=8, spacing=5.0, velocity=velocity, seed=seed)
    assert kinds(data) == []


def test_faulty_traces_are_placed(gather, backend):
    data = gather.copy()
    data[0, 2, 0] = 7.0
    data[0, 3, 2] = data[0, 3, 2].clip(max=0.3 * float(data[0, 3, 2].max()))
    data[0, 4, 5, 100], data[0, 5, 4, 0] = np.nan, np.inf
    found = gpusix.check(data, backend=backend).set_index("kind")
    assert found["components"].to_dict() == {"dead": "x", "clipped": "z", "non-finite": "ry,rz"}
    assert "1 of 72 traces are clipped: receiver 3 z" in found["message"]["clipped"]


def test_gaps_count_once_across_pieces_and_rounded_peaks_are_not_clipped(backend):
    time = np.arange(6000) * 0.01
    data = xr.DataArray([np.rint(40 * np.sin(time))], {"component": ["z"], "time": time})
    data[0, :10] = data[0, 1000:3000] = np.nan
    with limited(work_bytes=20_000):
        found = gpusix.check(data.chunk(), backend=backend)
    assert found["kind"].tolist() == ["gap"]
    assert "2 in all and 20.1 s" in found["message"][0]


MISTAKES = {
    "nanoradians": (lambda d: gpusix.scale(d, factor=1e9, components=ROTATION), "units"),
    "degrees": (lambda d: gpusix.scale(d, factor=57.29578, components=ROTATION), "units"),
    "nanometres": (lambda d: gpusix.scale(d, factor=1e9, components="x,y,z"), "units"),
    "rate": (lambda d: gpusix.differentiate(d, components=ROTATION), "phase"),
    "acceleration": (lambda d: gpusix.differentiate(d, components="x,y,z"), "phase"),
    "z": (lambda d: gpusix.scale(d, factor=-1, components="z"), "reversed"),
    "ry": (lambda d: gpusix.scale(d, factor=-1, components="ry"), "reversed"),
    "x": (lambda d: gpusix.scale(d, factor=-1, components="x"), "reversed"),
    "x and z": (lambda d: relabelled(d, "z,y,x,rx,ry,rz"), "swapped"),
    "rx and ry": (lambda d: relabelled(d, "x,y,z,ry,rx,rz"), "swapped"),
    "cyclic": (lambda d: relabelled(d, "y,z,x,ry,rz,rx"), "swapped"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_the_option_that_is_named_mends_the_mistake(gather, cli, tmp_path, name):
    spoil, kind = MISTAKES[name]
    gpusix.write(spoil(gather), path := tmp_path / "bad.zarr")
    status, out, _ = cli("check", path, "--json", "--strict")
    (finding,) = json.loads(out)
    assert (status, finding["kind"]) == (2, kind)
    assert (finding["remedy"] == NO_REMEDY) == (name == "x"), "on a line, rx fits about as well"
    remedy = shlex.split(mends(finding)[0])
    assert cli("import", path, *remedy, "-o", tmp_path / "mended.zarr")[0] == 0
    mended = gpusix.read(tmp_path / "mended.zarr").sel(component=gather["component"])
    expected = gpusix.differentiate(gather) if kind == "phase" else gather
    np.testing.assert_allclose(mended, expected, rtol=1e-4, atol=1e-20)


def test_the_command_reports_and_saves(gather, cli, tmp_path):
    gpusix.write(gather, path := tmp_path / "good.sgy")
    assert cli("check", path, "--strict")[:2] == (0, "Nothing found.\n")
    status, out, _ = cli("check", path, "--flip", "z", "-o", tmp_path / "found.csv")
    assert (status, "Remedy: --flip z" in out) == (0, True)
    assert "--flip z" in (tmp_path / "found.csv").read_text()


@pytest.mark.parametrize("labels", ["z", "rx,ry"])
def test_single_reversed_receivers_are_mended_by_their_option(gather, cli, tmp_path, labels):
    bad = gpusix.scale(gather, factor=-1, components=labels, receivers=[5, 9])
    assert gpusix.check(bad)["remedy"].tolist() == [f"--scale {labels}@5,9=-1"]
    gpusix.write(bad, path := tmp_path / "bad.sgy")
    assert cli("check", path, "--scale", f"{labels}@5,9=-1")[1] == "Nothing found.\n"


def oblique(gather, slope, sense=1):
    """`gather` with its line turned on the map, and its sensors turned with it."""
    line = {f"{role}_y": gather[f"{role}_x"] * slope for role in ("source", "receiver")}
    return gather.assign_coords(line).isel(receiver=slice(None, None, sense))


@pytest.mark.parametrize("sense", [1, -1])
def test_inline_sensors_on_an_oblique_line_pass(gather, sense):
    assert kinds(oblique(gather, -2, sense)) == []


@pytest.mark.parametrize("labels", ["z", "y,ry"])
def test_a_half_turn_of_the_sensors_hides_no_reversal(gather, labels):
    beside_the_line = gather.assign_coords(source_y=gather["source_y"] - 25)
    for data in (oblique(gather, -2), beside_the_line):
        found = gpusix.check(gpusix.scale(data, factor=-1, components=labels))
        assert mends(found.squeeze())[0] == f"--flip {labels}"


def test_orientation_needs_a_direction(gather):
    bad = gpusix.scale(gather, factor=-1, components="z").reset_coords(drop=True)
    assert (kinds(bad), kinds(bad, back_azimuth=270)) == ([], ["reversed"])


@pytest.mark.parametrize("name", ["degrees", "rate"])
def test_the_glance_warns(gather, name):
    with pytest.warns(DataWarning, match="--scale" if name == "degrees" else "--differentiate"):
        warn_of_units(MISTAKES[name][0](gather).chunk())


@pytest.mark.filterwarnings("error")
def test_the_glance_is_silent_on_noise_gaps_and_scraps(gather):
    noise = gather.copy(data=np.random.default_rng(0).normal(size=gather.shape))
    for data in (
        noise,
        gather * 0,
        gather * np.nan,
        gather[..., :5],
        gather[0, 0].T,
        gather[:, :, 3:],
    ):
        warn_of_units(data)
        assert not {"units", "phase", "reversed", "swapped"} & set(kinds(data))


@pytest.mark.parametrize("name", REAL)
def test_real_stations(shared, name):
    flip = "y,ry" if name == "romy_alaska" else None
    data = gpusix.read(shared / "stations" / f"{name}.mseed", flip=flip).load()
    with warnings.catch_warnings(action="error"):
        warn_of_units(data)
    assert kinds(data, back_azimuth=REAL[name]) == []
    assert kinds(MISTAKES["degrees"][0](data)) == ["units"]
    assert kinds(gpusix.integrate(data, components="x,y,z")) == ["phase"]


def test_romys_reversed_channels_are_found(shared):
    found = gpusix.check(gpusix.read(shared / "stations" / "romy_alaska.mseed"), back_azimuth=349)
    assert mends(found.squeeze()) == ["--flip y,ry", "--flip y", "--flip z,rx"]


def test_the_wrong_frame_is_named_where_the_source_is_off_the_line(shared):
    found = gpusix.check(gpusix.read(shared / "gathers" / "desert.sgy", frame="enu"))
    assert "--frame" in found["message"].item()


@pytest.mark.parametrize("name", ["desert", "soft", "zurich"])
def test_reference_gathers_pass(shared, name):
    assert set(kinds(gpusix.read(shared / "gathers" / f"{name}.sgy"))) <= {"dead"}


def test_a_line_without_y_is_checked_for_reversed_channels(gather):
    line = gather.drop_vars(["receiver_y", "source_y"])
    assert kinds(line) == []
    assert kinds(gpusix.scale(line, factor=-1, components="z")) == ["reversed"]


def test_traces_marked_dead_are_listed_by_receiver_and_judged_no_further(gather):
    data = gather.copy()
    live = xr.ones_like(data.isel(time=0, drop=True), bool)
    data[0, 2], data[0, 9, 4, ::7], live[0, 9, 4] = 0, np.nan, False
    found = gpusix.check(data.assign_coords(live=live))
    assert found["kind"].tolist() == ["dead"]
    assert found["message"][0].startswith("7 of 72 traces")
    assert found["message"][0].endswith("receiver 2 x,y,z,rx,ry,rz; receiver 9 ry.")


def test_padding_without_positions_is_not_dead(tmp_path):
    traces = survey(stations=(4, 2), components="z", gx=0, gy=0)
    assert kinds(gpusix.read(write_segy(tmp_path / "in.sgy", traces))) == []


def test_rotation_that_uneven_ground_turns_is_not_told_to_be_reversed(shared):
    findings = gpusix.check(gpusix.read(shared / "fullwave/karst.sgy"))
    assert not any("--scale" in remedy or "--reverse" in remedy for remedy in findings["remedy"])
