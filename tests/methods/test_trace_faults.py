"""The faults of single traces and stations, and that each remedy makes the data right."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import gpusix
from gpusix import InputError
from gpusix.methods.check.findings import NO_REMEDY
from tests.methods.planted import KINDS, plant


@pytest.fixture(scope="module")
def six():
    return gpusix.synthetic.shot_gathers(receivers=24, samples=600, seed=1)[0]


@pytest.fixture(scope="module")
def rolling(six):
    """Twelve shots of three components, each one station farther along."""
    shots = six.sel(component=["x", "y", "z"]).isel(shot=[0] * 12).assign_coords(shot=range(1, 13))
    moved = 25.0 * shots["shot"].variable
    return shots.assign_coords({n: shots[n] + moved for n in ("source_x", "receiver_x")}).copy()


def places(table):
    return set(
        zip(table["kind"], table["shot"], table["receiver"], table["components"], strict=True)
    )


def test_each_planted_fault_is_named_and_nothing_else(rolling, backend):
    data, random, expected = rolling.copy(), np.random.default_rng(0), set()
    for shot, kind in enumerate(KINDS):
        for row in plant(data, kind, receiver := 5 + shot, random, shot):
            pair = [receiver, receiver - 1] if kind == "copy" else [receiver]
            expected |= {(kind, shot + 1, each, "xyz"[row]) for each in pair}
    assert places(gpusix.check(data, traces=True, backend=backend)) == expected
    lazy = data.chunk(shot=5, receiver=7, time=250)
    assert places(gpusix.check(lazy, traces=True, backend=backend)) == expected


def test_exchanged_cables_and_a_copy_at_another_gain(rolling):
    data = rolling[:1].copy()
    data.values[0, [6, 15]] = data.values[0, [15, 6]]
    data[0, 20, 0] = -3 * data[0, 2, 2].values
    found = gpusix.check(data, traces=True)
    assert set(found[found["kind"] == "misplaced"]["receiver"]) == {6, 15}
    copies = found[found["kind"] == "copy"]["message"].tolist()
    assert copies == ["Equals receiver 20 x, reversed.", "Equals receiver 2 z, reversed."]


def test_statics_hide_no_reversal_and_a_turned_sensor_keeps_its_vertical(rolling):
    frequency, delays = np.fft.rfftfreq(600, 0.004), np.random.default_rng(0).normal(0, 0.008, 24)
    shifts = np.exp(2j * np.pi * np.outer(delays, frequency))[:, None]
    data = rolling[:2].copy(data=np.fft.irfft(np.fft.rfft(rolling[:2].values) * shifts))
    data.values[0, [0, 7, 16], 2] *= -1
    data.values[1, 11, :2] *= -1
    found = {row[1:] for row in places(gpusix.check(data, traces=True))}
    assert found - {(2, 11, "x"), (2, 11, "y")} == {(1, 0, "z"), (1, 7, "z"), (1, 16, "z")}


@pytest.mark.parametrize("spacing", [2.0, 25.0])
def test_a_station_that_really_stands_out_of_line_is_not_misplaced(spacing):
    line = gpusix.synthetic.shot_gathers(receivers=21, spacing=spacing, samples=500)[0][:, :, :3]
    skidded = line.isel(receiver=[*range(8), 20, *range(9, 20)]).assign_coords(receiver=range(20))
    assert gpusix.check(skidded).empty
    wrong = skidded.copy(data=line.values[:, :20])
    assert set(gpusix.check(wrong, traces=True)["receiver"]) == {8}


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_the_list_mends_a_rolling_spread_and_kills_the_rest(rolling, cli, tmp_path, suffix):
    bad, listed = rolling.copy(), tmp_path / f"found.{suffix}"
    for shot in range(5):
        bad[shot, 12 - shot, 2] *= -1
    bad[7, 3, 0, 99] = 1.0
    gpusix.write(bad, path := tmp_path / "bad.sgy")
    out = cli("check", path, "-o", listed)[1]
    assert (
        "5 of 864 traces are reversed" in out and "--reverse FILE" in out and "--scale" not in out
    )
    options = ["--kill", listed, "--reverse", listed]
    assert cli("import", path, *options, "-o", tmp_path / "mended.zarr")[0] == 0
    mended, right = gpusix.read(tmp_path / "mended.zarr"), rolling.copy()
    right[7, 3, 0] = 0
    np.testing.assert_array_equal(mended, right)
    assert np.argwhere(~mended["live"].values).tolist() == [[7, 3, 0]]

    assert cli("eigenimage", path, "--kill", listed, "-o", tmp_path / "out.sgy")[0] == 0
    result = gpusix.read(tmp_path / "out.sgy")
    assert int((~result["live"]).sum()) == 6 and not result.values[~result["live"].values].any()


def test_a_station_that_is_always_reversed_gets_the_short_remedy(six, cli, tmp_path):
    good = six.sel(component=["x", "y", "z"]).isel(shot=[0] * 3).assign_coords(shot=[1, 2, 3])
    bad = gpusix.scale(good, factor=-1, components="z", receivers=[0, 7, 8, 15, 17])
    gpusix.write(bad, path := tmp_path / "bad.sgy")
    (finding,) = json.loads(cli("check", path, "--json")[1])
    assert cli("import", path, *shlex.split(finding["remedy"]), "-o", tmp_path / "m.zarr")[0] == 0
    np.testing.assert_array_equal(gpusix.read(tmp_path / "m.zarr"), good)


def test_a_list_that_is_empty_or_typed_or_wrong(rolling, cli, tmp_path):
    data = rolling[:2].assign_coords(station=("receiver", [f"=S{n}" for n in range(24)]))
    gpusix.write(data, path := tmp_path / "good.zarr")
    for name in ("none.csv", "none.json"):
        assert cli("check", path, "-o", tmp_path / name)[1] == "Nothing found.\n"
        assert gpusix.read(path, kill=tmp_path / name)["live"].all()
    (typed := tmp_path / "typed.csv").write_text("Station;FFID;Component\n=S3;;z\n;2;x,y\n")
    dead = ~gpusix.edit_traces(data, kill=typed)["live"]
    assert dead[:, 3, 2].all() and dead[1, :, :2].all() and dead.sum() == 50
    for columns, message in [
        ({"shot": [7]}, "no shot 7"),
        ({"receiver": [2], "station": ["=S3"]}, "no station =S3 at receiver 2"),
        ({"receiver": [2], "components": ["rz"]}, "out of x, y, z"),
        ({"kind": ["dead"]}, "names no traces"),
    ]:
        with pytest.raises(InputError, match=message):
            gpusix.edit_traces(data, kill=pd.DataFrame(columns))


def test_a_gap_is_listed_but_kills_nothing(rolling):
    record = rolling[0, :3].reset_coords(drop=True).copy()
    record[1, 2, 400:420] = np.nan
    found = gpusix.check(record, traces=True)
    assert found["kind"].tolist() == ["gap"]
    assert gpusix.edit_traces(record, kill=found)["live"].all()


def test_a_vertical_that_is_reversed_everywhere_gets_its_causes(rolling):
    (finding,) = gpusix.check(gpusix.scale(rolling[:1], factor=-1, components="z")).itertuples()
    assert (finding.kind, finding.components, finding.remedy) == ("reversed", "z", NO_REMEDY)


@pytest.mark.parametrize("rate", [False, True])
@pytest.mark.parametrize("corner", [4.5, 10, 14, 28])
def test_a_geophone_is_not_taken_for_wrong_wiring(six, corner, rate):
    s, natural = 2j * np.pi * np.fft.rfftfreq(2048, 0.004), 2 * np.pi * corner
    spectra = np.fft.rfft(six.values, 2048)
    spectra[:, :, :3] *= s**2 / (s**2 + 1.4 * natural * s + natural**2)
    spectra[:, :, 3:] *= s if rate else 1
    found = gpusix.check(six.copy(data=np.fft.irfft(spectra)[..., :600]))
    assert set(found["remedy"]) == {NO_REMEDY} and found["message"].str.contains("geophone").all()
    # Far below its corner, a geophone looks like a small delay.
    assert corner == 28 or found["kind"].tolist() == ["response"]


def test_counts_get_no_unit(six):
    counts = gpusix.scale(gpusix.scale(six, factor=1e9), factor=1e3, components="rx,ry,rz")
    assert gpusix.check(counts)[["kind", "remedy"]].values.tolist() == [["units", NO_REMEDY]]


def test_derived_rotation_is_not_doubted(cli, tmp_path):
    dense = gpusix.synthetic.shot_gathers(receivers=12, spacing=4.0, samples=400)[0]
    gpusix.write(dense.sel(component=["x", "y", "z"]), tmp_path / "in.sgy")
    for name in ("six.sgy", "six.zarr"):
        assert cli("rotation", tmp_path / "in.sgy", "-o", tmp_path / name)[0] == 0
        assert cli("check", tmp_path / name)[1] == "Nothing found.\n"


def test_field_records(shared):
    found = gpusix.check(gpusix.read(shared / "arrays" / "wghs_c50"), traces=True)
    assert set(found["kind"]) == {"rails"} and all("STN14" in name for name in found["station"])
    counts = gpusix.read(shared / "stations" / "wettzell_m7.0_counts.mseed")
    assert gpusix.check(counts).set_index("kind")["remedy"]["units"] == NO_REMEDY
