import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpusix
from gpusix.synthetic import elliptical_waves, polarized_pulses, shot_gathers


def is_picture(path):
    return path.read_bytes().startswith(b"\x89PNG")


@pytest.fixture
def gather(tmp_path):
    data = shot_gathers(shots=2, receivers=8, samples=300)[0].sel(component=["x", "y", "z"])
    gpusix.write(data, tmp_path / "gather.sgy")
    return tmp_path / "gather.sgy"


@pytest.fixture
def station(tmp_path):
    gpusix.write(elliptical_waves(samples=1000)[0], tmp_path / "station.zarr")
    return tmp_path / "station.zarr"


def test_dop_on_a_gather_with_weights_and_vectors(cli, gather, tmp_path):
    out, weights, plot = (tmp_path / name for name in ("o.sgy", "w.zarr", "p.png"))
    options = ("--traces", 3, "--power", "2,3", "--weights", weights, "--vectors", "--plot", plot)
    status, _, said = cli("dop", gather, "-o", out, *options)
    assert status == 0, said
    assert "dominant period" in said
    expected = gpusix.dop_filter(gpusix.read(gather), traces=3, power=(2, 3), return_weights=True)
    np.testing.assert_allclose(gpusix.read(out), expected.amplitude, rtol=1e-5, atol=1e-20)
    stored = xr.open_zarr(weights)
    np.testing.assert_allclose(stored.weight, expected.weight)
    assert stored.planarity.sizes["axis"] == 3
    assert is_picture(plot)


def test_eigenimage_on_a_station(cli, station, tmp_path):
    out, plot = tmp_path / "o.zarr", tmp_path / "p.png"
    status, _, said = cli("eigenimage", station, "-o", out, "--window", 0.5, "--plot", plot)
    assert status == 0, said
    expected = gpusix.eigenimage_filter(gpusix.read(station), window=0.5)
    np.testing.assert_allclose(gpusix.read(out), expected)
    assert is_picture(plot)


def test_ellipticity_attributes(cli, station, tmp_path):
    out, plot = tmp_path / "o.zarr", tmp_path / "p.png"
    status, _, said = cli("ellipticity", station, "-o", out, "--step", 0.1, "--plot", plot)
    assert status == 0, said
    found = xr.open_zarr(out).ellipticity.sel(frequency=2, time=5, method="nearest")
    assert found.values == pytest.approx(-0.546, abs=0.005)
    assert is_picture(plot)


def test_ellipticity_splits_and_writes_its_curve(cli, station, tmp_path):
    out, curve, plot = (tmp_path / name for name in ("o.zarr", "c.csv", "p.png"))
    status, _, said = cli("ellipticity", station, "-o", out, "--correlation", curve, "--plot", plot)
    assert status == 0, said
    assert xr.open_zarr(out).low.values.tolist() == [0, 0.475, 0.525]
    assert pd.read_csv(curve).set_index("ellipticity").correlation.idxmin() == 0.475
    assert is_picture(plot)


def test_one_interval_of_a_gather_goes_to_segy(cli, gather, tmp_path):
    out, plot = tmp_path / "o.sgy", tmp_path / "p.png"
    options = ("--intervals", "-1,-0.2", "--level", 4, "--plot", plot)
    status, _, said = cli("ellipticity", gather, "-o", out, *options)
    assert status == 0, said
    expected = gpusix.split_by_ellipticity(gpusix.read(gather), intervals=[-1, -0.2], level=4)
    np.testing.assert_allclose(gpusix.read(out), expected[0], rtol=1e-5, atol=1e-20)
    assert is_picture(plot)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("dop", "--power", "high"), "separated by commas"),
        (("dop", "--vectors"), "--weights"),
        (("dop", "--weights", "w.sgy"), ".zarr only"),
        (("ellipticity", "--correlation", "c.zarr"), ".csv only"),
        (("eigenimage", "--window", 50), "longer than the record"),
        (("ellipticity", "--level", 11), "too deep"),
        (("ellipticity", "--split", "--step", 1), "Leave out --step"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, station, tmp_path, arguments, message):
    status, _, said = cli(arguments[0], station, "-o", tmp_path / "o.zarr", *arguments[1:])
    assert status == 2
    assert message in said
    assert not (tmp_path / "o.zarr").exists()


@pytest.mark.parametrize("domain", ["time-frequency", "time"])
def test_the_figure_of_attributes_labels_every_panel(domain):
    data = polarized_pulses(samples=600)[0]
    result = gpusix.classify(data, band=(5, 20), domain=domain)
    labels = " ".join(
        a.get_ylabel() for a in gpusix.plot.polarization_attributes(result, data=data).axes
    )
    assert all(word in labels for word in ("Wave type", "Planarity", "180°", "Incidence (°)"))
    with pytest.raises(gpusix.InputError, match=r"result of gpusix\.ellipticity"):
        gpusix.plot.ellipticity_plane(result)
