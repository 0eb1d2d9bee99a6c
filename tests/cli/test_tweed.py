"""`gpusix tweed` and `gpusix virtual-shots`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpusix
from gpusix.execution import limited
from gpusix.methods.arrays.tweed import scan
from gpusix.synthetic import NoiseSource, noise_survey

TIMES = (13.0, 63.5, 112.0)


@pytest.fixture(scope="module")
def data():
    sources = [NoiseSource(time=4.0, y=1000.0)]
    sources += [NoiseSource(time=time, x=500.0, depth=1000.0) for time in TIMES]
    return noise_survey(sources, duration=120.0, lines=3, receivers=13)


@pytest.fixture
def store(data, tmp_path):
    gpusix.write(data, tmp_path / "noise.zarr")
    return tmp_path / "noise.zarr"


def test_from_noise_to_catalogue_figures_and_virtual_shots(cli, store, data, tmp_path):
    events, every, shots = (tmp_path / name for name in ("events.csv", "scan.zarr", "shots.sgy"))
    figures = [tmp_path / f"{name}.png" for name in ("events", "panel", "shot")]
    status, _, said = cli(
        "tweed", store, "-o", events, "--plot", figures[0], "--plot-panel", figures[1]
    )
    assert status == 0, said
    assert "3 body-wave events in 13 panels" in said
    assert said.count("3 lines from") == said.count("Scanning 2") == 1
    table = pd.read_csv(events)
    np.testing.assert_allclose(table.event_time, TIMES, atol=0.1)
    assert table.utc[1].startswith("2020-01-01T00:01:03.")
    assert not list(tmp_path.glob(".*"))

    assert cli("tweed", store, "-o", every)[0] == 0
    xr.testing.assert_equal(xr.open_zarr(every).compute(), gpusix.tweed(data))
    expected = gpusix.virtual_shots(data, sources=[6, 19])
    for panels in (events, every):
        options = ("--panels", panels, "--sources", "6,19", "--plot", figures[2], "--overwrite")
        assert cli("virtual-shots", store, "-o", shots, *options)[0] == 0
        np.testing.assert_allclose(gpusix.read(shots), expected, atol=1e-6)
    assert all(figure.stat().st_size for figure in figures)


@pytest.mark.parametrize("suffix", ["mseed", "sgy"])
def test_a_folder_of_field_files(cli, data, tmp_path, suffix):
    folder, geometry = tmp_path / "field", tmp_path / "geometry.csv"
    folder.mkdir()
    names = [f"S{number:02}" for number in range(39)]
    pd.DataFrame({"station": names, "x": data.receiver_x, "y": data.receiver_y}).to_csv(
        geometry, index=False
    )
    if suffix == "mseed":
        for first in range(0, 30000, 10000):
            part = data.assign_coords(station=("receiver", names))[..., first : first + 10000]
            gpusix.write(part, folder / f"{first:05}.mseed")
    else:
        for number, record in enumerate(gpusix.cut_shots(data, length=20.0)):
            gpusix.write(record.expand_dims("shot"), folder / f"{number}.sgy")
    options = ("--geometry", geometry) if suffix == "mseed" else ()
    status, _, said = cli("tweed", folder, "-o", tmp_path / "events.csv", *options)
    assert status == 0, said
    np.testing.assert_allclose(pd.read_csv(tmp_path / "events.csv").event_time, TIMES, atol=0.1)


def test_a_stopped_catalogue_resumes(cli, store, tmp_path, monkeypatch):
    examine, calls = scan.examine, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == 13:
            raise OSError("the disk went away")
        return examine(*arguments)

    monkeypatch.setattr(scan, "examine", failing)
    arguments = ("tweed", store, "-o", tmp_path / "events.csv")
    with limited(work_bytes=100_000, threads=1):
        assert cli(*arguments)[0] == 1
        assert not (tmp_path / "events.csv").exists()
        status, _, said = cli(*arguments)
    assert status == 0, said
    assert "Resuming" in said
    assert len(calls) - 13 < 13
    np.testing.assert_allclose(pd.read_csv(tmp_path / "events.csv").event_time, TIMES, atol=0.1)


def test_no_events_make_an_empty_catalogue(cli, store, tmp_path):
    events = tmp_path / "events.csv"
    options = ("--min-velocity", 90000, "--plot", tmp_path / "events.png")
    assert cli("tweed", store, "-o", events, *options)[0] == 0
    assert pd.read_csv(events).empty
    status, _, said = cli("virtual-shots", store, "-o", tmp_path / "shots.zarr", "--panels", events)
    assert status == 2
    assert "no rows" in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tweed", "out.sgy"), ".csv"),
        (("tweed", "out.csv", "--panel", "1"), "--plot-panel"),
        (("tweed", "out.csv", "--panel", "13", "--plot-panel", "p.png"), "from 0 to 12"),
        (("tweed", "out.csv", "--panel-length", "500"), "shorter than one panel"),
        (("virtual-shots", "out.zarr", "--sources", "first"), "receiver indices"),
    ],
)
def test_bad_options_give_one_message(cli, store, tmp_path, arguments, message):
    name, output, *options = arguments
    status, _, said = cli(name, store, "-o", tmp_path / output, *options)
    assert status == 2
    assert message in said
