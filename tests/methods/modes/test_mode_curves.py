"""Picked curves, tables, slowness spectra and the ellipticity."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.methods.modes.curves import read_curve_table
from gpusix.physics.layered import read_model
from gpusix.synthetic import layered_model, rayleigh_gather


def at(table, column, frequency, mode=0):
    rows = table[table["mode"] == mode]
    return np.interp(frequency, rows.frequency, rows[column], left=np.nan, right=np.nan)


@pytest.mark.parametrize("mode", [0, 1])
def test_picks_follow_both_modes_through_aliasing(two_modes, mode, backend):
    data, _, truth = two_modes
    picks = gpusix.pick_curves(data, modes=2, backend=backend)
    frequency = np.arange(8, 35)
    for column, tolerance in (("phase_velocity", 0.005), ("group_velocity", 0.04)):
        expected = at(truth, column, frequency, mode)
        np.testing.assert_allclose(at(picks, column, frequency, mode), expected, rtol=tolerance)
    angles = [at(table, "ellipticity_angle", frequency, mode) for table in (picks, truth)]
    assert np.median(np.abs(angles[0] - angles[1])) < 1
    assert (picks.aliased == (picks.phase_velocity / picks.frequency < 10)).all()


@pytest.mark.parametrize(("vs", "peak"), [(90, 12), (365, 30), (900, 60), (2500, 0.5)])
def test_picks_need_no_help_at_other_scales(vs, peak):
    wavelength = vs / peak
    model = pd.DataFrame({"thickness": wavelength / 2, "vs": [vs, 1.7 * vs], "density": 2000})
    model["vp"] = 2 * model.vs
    data, _ = rayleigh_gather(
        model,
        strengths=(1, 0.6),
        offsets=0.4 * wavelength * np.arange(2, 38),
        samples=400,
        dt=0.1 / peak,
        frequency=peak,
        spreading=0.5,
        quality=40,
        noise=0.3,
    )
    frequency = peak * np.linspace(0.6, 1.6, 6)
    found = at(gpusix.pick_curves(data.sel(component=["z"])), "phase_velocity", frequency)
    np.testing.assert_allclose(found, read_model(model).curves(frequency).phase_velocity, 0.03)


def test_neither_an_air_wave_nor_a_love_wave_passes_for_the_fundamental():
    rock = pd.DataFrame({"thickness": 8, "vp": [1100, 2000], "vs": [550, 1000], "density": 2000})
    data, _ = rayleigh_gather(rock, offsets=np.arange(5, 200, 5), dt=0.002, frequency=35)

    def pulse(speed, peak):
        phase = (np.pi * peak * (data.time - 0.05 - data.receiver_x / speed)) ** 2
        return (1 - 2 * phase) * np.exp(-phase)

    data = data + 0.3 * pulse(340, 60) * (data.component == "z")
    data = data + 2 * pulse(450, 35) * (data.component == "y")
    expected = read_model(rock).curves([25, 40, 60]).phase_velocity
    np.testing.assert_allclose(
        at(gpusix.pick_curves(data), "phase_velocity", [25, 40, 60]), expected, 0.01
    )


def test_band_and_velocity_limit_the_picks(two_modes):
    data, _, truth = two_modes
    picks = gpusix.pick_curves(data, band=(14, 18), velocity=(125, 300))
    assert 13.5 < picks.frequency.min() <= 14 < 18 <= picks.frequency.max() < 18.6
    assert at(picks, "phase_velocity", 16) == pytest.approx(
        at(truth, "phase_velocity", 16, 1), 0.01
    )


def test_missing_modes_are_reported(gather):
    with pytest.warns(DataWarning, match="only 1 of the 2"):
        assert set(gpusix.pick_curves(gather, modes=2)["mode"]) == {0}


def test_a_body_wave_that_is_picked_as_a_mode_is_reported():
    with pytest.warns(DataWarning, match="mode 1 does not move on an upright ellipse"):
        gpusix.pick_curves(rayleigh_gather(body_waves=0.5)[0], modes=2)


def test_zurich_picks_agree_with_the_published_ones(shared):
    line = gpusix.read(sorted((shared / "three_c/zurich_line").glob("*.sac"))).load()
    shots = gpusix.cut_shots(line[..., :39990], length=3999 / 8000)
    shots = shots.assign_coords(source_x=35.0, source_y=1.0)
    for data in (shots, shots[0], shots[7]):
        found = at(gpusix.pick_curves(data), "phase_velocity", [14, 20, 24])
        np.testing.assert_allclose(found, [304, 282, 285], rtol=0.1)


@pytest.mark.parametrize("shot", ["06", "26"])
def test_vertical_field_shots_agree_with_the_sites_curve(shared, shot):
    published = np.loadtxt(shared / "formats/wghs_rayleigh_dispersion.txt")
    picks = gpusix.pick_curves(gpusix.read(shared / f"formats/wghs_masw_{shot}.seg2"))
    frequency = np.arange(14, 25)
    expected = 1 / np.interp(frequency, *published.T[:2])
    np.testing.assert_allclose(at(picks, "phase_velocity", frequency), expected, rtol=0.1)
    assert picks.ellipticity.isna().all()


@pytest.mark.parametrize(
    ("transform", "column", "tolerance"),
    [
        (gpusix.phase_slowness_spectrum, "phase_velocity", 0.005),
        (gpusix.group_slowness_spectrum, "group_velocity", 0.02),
    ],
)
def test_spectra_peak_on_the_true_curves(truth, transform, column, tolerance, backend):
    data, _ = rayleigh_gather(offsets=np.arange(-40, 121, 1.5), samples=350, tilt=10)
    data[0, 3] = np.nan
    image = transform(data.chunk(), band=(8, 26), frequencies=10, backend=backend)
    assert image.chunks is not None
    image = image.compute()
    expected = np.tile(at(truth, column, image.frequency), (1, 3, 1))
    np.testing.assert_allclose(1 / image.idxmax("slowness"), expected, rtol=tolerance)
    np.testing.assert_allclose(image.max("slowness"), 1, atol=0.03)


def test_the_plain_spectrum_is_in_the_datas_units(gather):
    image = gpusix.phase_slowness_spectrum(5 * gather, band=(10, 20), normalize=False)[0, 2, 0]
    wave = np.exp(-2j * np.pi * image.frequency.item() * gather.time.values)
    assert image.max() == pytest.approx(abs(5 * 0.008 * gather.values[0, 9, 2] @ wave), rel=0.01)


def test_the_ellipticity_is_each_modes_own(two_modes, backend):
    data, _, truth = two_modes
    survey = xr.concat([data, 0 * data], "shot")
    for mode in (0, 1):
        table = truth.drop(columns="ellipticity")
        found = gpusix.estimate_ellipticity(
            survey, curves=table, mode=mode, band=(8, 22), backend=backend
        )
        for name in ("ellipticity", "ellipticity_angle"):
            np.testing.assert_allclose(found[name][0], at(truth, name, found.frequency, mode), 0.08)
            assert found[name][1].isnull().all()
    with pytest.raises(InputError, match="needs a horizontal"):
        gpusix.estimate_ellipticity(data.sel(component=["z"]))


def test_a_model_file_may_state_its_units(tmp_path, truth):
    path = tmp_path / "soil.csv"
    path.write_text("h (m);vp (km/s);vs (km/s);rho (g/cm3)\n2;0,3;0,08;1,8\n;1;0,12;1,8\n")
    pd.testing.assert_frame_equal(gpusix.model_curves(path, band=(0.5, 60)), truth, rtol=1e-3)


def test_modes_that_a_model_lacks_are_reported():
    with pytest.warns(DataWarning, match="traps no mode 1"):
        gpusix.model_curves(layered_model(), band=(5, 15), modes=2)
    data = rayleigh_gather(offsets=[5, 10, 15], samples=64)[0]
    with pytest.warns(DataWarning), pytest.raises(InputError, match="no mode 1 here"):
        gpusix.extract_mode(data, model=layered_model(), mode=1, band=(5, 15))
    with pytest.raises(InputError, match="half-space must be the fastest"):
        gpusix.model_curves(layered_model().assign(vs=[200, 80]), band=(60, 90))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("frequency,ellipticity\n5,1\n9,1\n", "needs a column group_velocity or phase_velocity"),
        ("frequency,group_velocity\n5,0.1\n9,0.1\n", r"line 2: .* \(km/s\)"),
        ("frequency,phase_velocity\n5,0.004\n9,0.005\n", "phase_slowness if it holds s/m"),
        ("frequency,phase_slowness\n5,4\n9,5\n", r"line 2: .* \(ms/m\)"),
        ("frequency,group_velocity\n5,100\n", "at least two rows"),
        ("frequency,group_velocity\n5,100\n9,90\n5,140\n", "lines 2 and 4: two rows for 5 Hz"),
        ("frequency,group_velocity,mode\n5,100,1\n9,90,1\n", "has no mode 0, only 1"),
    ],
)
def test_bad_tables_are_refused(gather, tmp_path, text, message):
    (tmp_path / "curves.csv").write_text(text)
    with pytest.raises(InputError, match=f"curves.csv.*{message}"):
        gpusix.extract_mode(gather, curves=tmp_path / "curves.csv")


def test_a_dataframe_reads_as_its_file_does(truth, tmp_path):
    truth.to_csv(tmp_path / "curves.csv", index=False)
    frame, file = (read_curve_table(table) for table in (truth, tmp_path / "curves.csv"))
    pd.testing.assert_frame_equal(frame, file.set_index(file.index - 1))


def test_a_table_may_hold_slownesses(gather, truth):
    table = pd.DataFrame({"f": truth.frequency, "slowness (ms/m)": 1e3 / truth.phase_velocity})
    np.testing.assert_allclose(gpusix.extract_mode(gather, curves=table), gather, atol=0.01)


def test_a_curve_that_jumps_to_a_higher_mode_is_reported(gather, truth):
    speed = truth.phase_velocity * np.where(truth.frequency > 35, 1.4, 1)
    with pytest.warns(DataWarning, match="rises too fast for one mode at 3"):
        gpusix.extract_mode(gather, curves=truth[["frequency"]].assign(phase_velocity=speed))


def test_two_rows_and_a_pole_of_the_ellipticity_will_do():
    solid = layered_model()[1:]
    data, _ = rayleigh_gather(solid, offsets=np.arange(2, 50, 2), samples=128)
    speed = read_model(solid).curves(10).phase_velocity[0]
    table = pd.DataFrame(
        {"frequency": [60, 1], "group_velocity": speed, "ellipticity": [np.inf, 0]}
    )
    np.testing.assert_allclose(gpusix.extract_mode(data, curves=table), data, atol=0.01)


def test_figures_have_labelled_axes(two_modes, tmp_path):
    data, parts, truth = two_modes
    image = gpusix.phase_slowness_spectrum(data, frequencies=20).sel(component="z")
    figure = gpusix.plot.slowness_spectra(image, curves=truth)
    assert figure.axes[0].get_ylabel() == "Phase slowness (ms/m)"
    assert figure.axes[0].get_xlim() == tuple(image.frequency.values[[0, -1]])
    shuffled = np.random.default_rng(0).permutation(51)
    figures = [
        gpusix.plot.mode_and_residual(data[:, rows], parts[0][:, rows])
        for rows in (shuffled, slice(None))
    ]
    np.testing.assert_array_equal(*(f.axes[0].images[0].get_array() for f in figures))
    gpusix.plot.mode_ellipticity(
        gpusix.estimate_ellipticity(data), curves=truth, path=tmp_path / "e.png"
    )
    assert (tmp_path / "e.png").stat().st_size
