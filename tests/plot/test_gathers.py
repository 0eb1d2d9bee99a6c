import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import InputError, plot


@pytest.fixture(scope="module")
def shots():
    """Noise that fades a thousandfold, on two lines; only shot 8 has any on x."""
    time, x = 0.004 * np.arange(400), np.r_[-5:0, 3:10] * 10.0
    values = np.random.default_rng(0).normal(size=(2, 24, 2, 400)) * np.geomspace(1, 1e-3, 400)
    values[0, :, 0] = 0
    coords = {"shot": [7, 8], "component": ["x", "z"], "time": time, "source_x": 0.0}
    coords |= {"source_y": 0.0, "receiver_x": ("receiver", np.tile(x, 2))}
    coords["receiver_y"] = ("receiver", np.repeat([200.0, 0.0], 12))
    return xr.DataArray(values, coords, ("shot", "receiver", "component", "time"))


def in_intervals(data):
    return data.expand_dims("interval").assign_coords(low=("interval", [0]), high=("interval", [1]))


FIGURES = {
    "before_and_after": lambda d, **k: plot.before_and_after(d, d / 2, **k),
    "polarization_filter": lambda d, **k: plot.polarization_filter(d, d / 2, **k),
    "ellipticity_intervals": lambda d, **k: plot.ellipticity_intervals(in_intervals(d), **k),
    "mode_and_residual": lambda d, **k: plot.mode_and_residual(d, d / 2, **k),
    "overview": plot.overview,
    "virtual_shot": lambda d, shot, **k: plot.virtual_shot(d, shot=shot - 7, **k),
}


@pytest.mark.parametrize("name", FIGURES)
def test_every_gather_takes_shot_component_gain_clip_and_offset(shots, name):
    figure = FIGURES[name](shots, shot=8, component="x", gain=0.1, clip=80, axis="offset")
    axes = figure.axes[0]
    (image,) = axes.images
    assert (axes.get_xlabel(), list(image.get_extent()[:2])) == ("Offset (m)", [-55, 95])
    drawn = image.get_array()
    assert drawn.mask[:, 520].all()  # at an offset of 10 m, where there is no receiver
    assert drawn[:20].std() == pytest.approx(1, abs=0.3) == drawn[-20:].std()
    assert np.mean(np.abs(drawn) > image.get_clim()[1]) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain": "loud"}, "gain must be"),
        ({"clip": 0.9}, "percentile"),
        ({"shot": 1}, "no shot 1"),
        ({"component": "y"}, "lack y"),
        ({"axis": "offset"}, "positions"),
    ],
)
def test_bad_options(shots, options, message):
    with pytest.raises(InputError, match=message):
        plot.overview(shots.reset_coords(drop=True), **options)


def test_a_command_checks_them_before_it_filters(shots, cli, tmp_path):
    gpusix.write(shots, path := tmp_path / "in.zarr")
    command = ["dop", path, "-o", tmp_path / "out.zarr", "--plot", tmp_path / "f.png"]
    assert "no shot 9" in cli(*command, "--shot", 9)[2]
    assert list(tmp_path.iterdir()) == [path]
    assert cli(*command, "--shot", 8, "--gain", "agc", "--axis", "offset")[0] == 0


def test_the_dispersion_figure_puts_the_median_of_all_stations_on_top():
    data = gpusix.synthetic.shot_gathers(receivers=5, samples=500)[0]
    result = gpusix.dispersion(data, band=(8, 20))
    result["noise_dominated"][:] = False
    result["love_velocity"][:] = np.array([400, 500, 530, 600, 5000])[:, None]
    lines = plot.dispersion_curves(result).axes[0].lines
    assert (len(lines), lines[-1].get_label(), set(lines[-1].get_ydata())) == (8, "Median", {530})
    assert set(plot.dispersion_curves(result, receiver=3).axes[0].lines[-1].get_ydata()) == {600}
