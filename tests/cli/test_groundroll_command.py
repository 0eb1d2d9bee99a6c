import re

import numpy as np
import pytest
import segyio

import gpusix


@pytest.fixture
def shots(tmp_path):
    path = tmp_path / "shots.sgy"
    gpusix.write(gpusix.synthetic.shot_gathers(shots=2, receivers=6, spacing=150.0)[0], path)
    return path


def contents(path):
    with segyio.open(path, ignore_geometry=True) as file:
        return file.trace.raw[:], [bytes(header.buf) for header in file.header], file.text[0]


def test_segy_in_and_out(cli, shots, tmp_path, backend):
    clean, removed, picture = (tmp_path / name for name in ("a.sgy", "b.sgy", "c.png"))
    original = shots.read_bytes()
    options = ("--removed", removed, "--plot", picture, "--backend", backend)
    status, _, errors = cli("groundroll", shots, "-o", clean, *options)
    assert status == 0, errors
    assert re.search(r"velocity \d+ to \d+ m/s", errors)
    assert shots.read_bytes() == original
    before, after, gone = map(contents, (shots, clean, removed))
    assert before[1] == after[1] == gone[1]
    assert b"STEP remove_ground_roll" in after[2]
    assert re.search(rb"band=\([\d.,]+\)", after[2])
    peaks = np.abs(before[0]).max(axis=1, keepdims=True)
    np.testing.assert_allclose((after[0] + gone[0]) / peaks, before[0] / peaks, atol=1e-6)
    assert (after[0] ** 2).sum() < 0.05 * (before[0] ** 2).sum()
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_outputs_and_inputs_are_protected(cli, shots, tmp_path):
    clean = tmp_path / "clean.sgy"
    clean.write_text("precious")
    status, _, errors = cli("groundroll", shots, "-o", clean)
    assert (status, clean.read_text()) == (2, "precious")
    assert "--overwrite" in errors
    assert cli("groundroll", shots, "-o", shots, "--overwrite")[0] == 2
    assert cli("groundroll", shots, "-o", clean, "--overwrite", "--band", 5, 500)[0] == 2
    assert clean.read_text() == "precious"
    assert cli("groundroll", shots, "-o", clean, "--overwrite", "--velocity", 400, 1000)[0] == 0


def test_the_cone_and_the_neighbours_can_be_set(cli, tmp_path):
    source, clean = tmp_path / "z.zarr", tmp_path / "clean.zarr"
    gpusix.write(gpusix.synthetic.shot_gathers(receivers=16)[0].sel(component=["z"]), source)
    status, _, errors = cli("groundroll", source, "-o", clean, "--cone", 0, 1400, "--neighbours", 8)
    assert status == 0, errors
    used = gpusix.read(clean).attrs
    assert (used["ground_roll_cone"], used["ground_roll_neighbours"]) == ([0, 1400], 8)
    status, _, errors = cli("groundroll", source, "-o", tmp_path / "b.zarr", "--neighbours", "all")
    assert status == 2
    assert "whole number" in errors


def test_a_truncated_file_leaves_nothing(cli, shots, tmp_path):
    shots.write_bytes(shots.read_bytes()[:-1001])
    status, _, errors = cli("groundroll", shots, "-o", tmp_path / "clean.sgy")
    assert status == 2
    assert "shots.sgy" in errors
    assert list(tmp_path.iterdir()) == [shots]


def test_field_data(cli, shared, tmp_path):
    clean, picture = tmp_path / "clean.sgy", tmp_path / "clean.png"
    field = shared / "gathers" / "zurich.sgy"
    assert cli("groundroll", field, "-o", clean, "--plot", picture)[0] == 0
    assert contents(clean)[1] == contents(field)[1]
    assert picture.exists()


def test_demo(cli, tmp_path):
    for _ in range(2):  # it may be run again
        status, printed, errors = cli("demo", "-o", tmp_path, "--shots", 1, "--overwrite")
        assert status == 0, errors
    assert float(re.search(r"Gain: +([\d.]+) dB", printed)[1]) > 22
    assert (tmp_path / "groundroll.png").exists()
