import logging

import numpy as np
import pytest
import xarray as xr

from gpusix import DataWarning, InputError, ellipticity, split_by_ellipticity
from gpusix.execution import limited
from gpusix.methods.filters.ellipticity import analysis
from gpusix.physics.waves import rayleigh_wave
from gpusix.synthetic import elliptical_waves
from tests.methods.polarized import against_rayleigh_curve, record, wave

SMALL = {"level": 4, "wavelet": "db4", "median": (9, 3)}


def middle(result):
    return result.sel(frequency=5, time=3, method="nearest")


def correlations(parts, waves, component):
    pairs = zip(parts.sel(component=component), waves.sel(component=component), strict=True)
    return np.array([np.corrcoef(part[0], truth[0])[0, 1] for part, truth in pairs])


@pytest.mark.parametrize(
    ("noise", "vertical", "radial"),
    [
        (0, (0.9987, 0.9894, 0.9876), (0.9987, 0.9892, 0.9885)),
        (0.02, (0.9984, 0.9892, 0.9872), (0.9984, 0.9889, 0.9881)),
    ],
)
def test_the_papers_three_waves_are_found_unaided(backend, noise, vertical, radial):
    data, waves = elliptical_waves(noise=noise, samples=1000)
    parts = split_by_ellipticity(data, backend=backend)
    np.testing.assert_allclose(parts.low, [0, 0.475, 0.525], atol=0.0251)
    assert (correlations(parts, waves, "z") >= vertical).all()
    assert (correlations(parts, waves, "x") >= radial).all()
    assert abs(parts.sum("interval") - data).max() < 1e-5 * abs(data).max()
    curve = dict(zip(parts.attrs["correlation_at"], parts.attrs["correlation"], strict=True))
    # Equal, uncorrelated waves: the second halves the share of the first, and the third leaves 2/3.
    assert [curve[0.475], curve[0.525]] == pytest.approx([0.5**0.5, (2 / 3) ** 0.5], abs=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_ten_percent_of_noise_still_gives_three_waves(seed):
    data, waves = elliptical_waves(noise=0.1, samples=1000, seed=seed)
    parts = split_by_ellipticity(data)
    np.testing.assert_allclose(parts.low, [0, 0.475, 0.525], atol=0.0251)
    assert correlations(parts, waves, "z").min() > 0.93


def test_one_wave_is_one_interval(caplog):
    with caplog.at_level(logging.INFO, "gpusix"):
        parts = split_by_ellipticity(wave((0.5j, 0, 1)), back_azimuth=270, level=6)
    assert "nothing is split" in caplog.text
    assert (parts.low.item(), parts.high.item()) == (0, 1)


@pytest.mark.parametrize(("angle", "back_azimuth"), [(-30, 40), (20, 200), (-60, 270)])
def test_a_rayleigh_wave_has_its_signed_ellipticity(backend, angle, back_azimuth):
    data = wave(rayleigh_wave(300, angle, back_azimuth))
    found = middle(ellipticity(data, back_azimuth=back_azimuth, backend=backend, **SMALL))
    ratio = np.tan(np.radians(angle))
    assert found.ellipticity == pytest.approx(ratio if abs(ratio) < 1 else 1 / ratio, abs=0.003)
    assert found.ellipticity_angle == pytest.approx(angle, abs=0.3)
    assert found.phase_difference == pytest.approx(np.copysign(90, angle), abs=0.5)
    assert abs(found.tilt) == pytest.approx(0 if abs(angle) < 45 else 90, abs=0.5)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_axes_tilt_and_stokes_parameters_of_a_leaning_ellipse(backend, scale):
    sine, cosine = np.sin(np.radians(25)), np.cos(np.radians(25))
    vector = 2 * np.array([sine, 0, cosine]) + 0.6j * np.array([cosine, 0, -sine])
    result = ellipticity(wave(scale * vector), back_azimuth=270, backend=backend, **SMALL)
    axes = result[["semi_major", "semi_minor"]].sel(time=3, method="nearest").sum("frequency")
    assert axes.to_dataarray().values / scale == pytest.approx([2, 0.6], rel=0.01)
    found = middle(result)
    assert found.tilt == pytest.approx(25, abs=0.2)
    total, *polarized = found.stokes.values.astype(float)
    assert total == pytest.approx(np.linalg.norm(polarized), rel=1e-4)
    assert total == pytest.approx(float(found.semi_major**2 + found.semi_minor**2), rel=1e-4)


@pytest.mark.parametrize("components", ["xyz", "xz"])
def test_geometry_gives_both_sides_of_a_split_spread_one_sense(components):
    data = xr.concat([wave(rayleigh_wave(300, -30, b)) for b in (90, 270)], "receiver")
    data = data.sel(component=list(components))
    positions = {"receiver_x": ("receiver", [-50.0, 80]), "receiver_y": 0, "source_x": 0}
    placed = ellipticity(data.assign_coords(**positions, source_y=0), **SMALL)
    np.testing.assert_allclose(middle(placed).ellipticity, -0.577, atol=0.003)
    on_a_line = data.assign_coords(receiver_x=positions["receiver_x"], source_x=0)
    np.testing.assert_array_equal(ellipticity(on_a_line, **SMALL).ellipticity, placed.ellipticity)
    given = ellipticity(data, back_azimuth=xr.DataArray([90, 270], dims="receiver"), **SMALL)
    np.testing.assert_allclose(middle(given).ellipticity, -0.577, atol=0.003)


def test_a_guessed_radial_is_a_warning():
    with pytest.warns(DataWarning, match="x is taken to point away"):
        ellipticity(wave((1, 1, 1j)), **SMALL)
    with pytest.warns(DataWarning, match="45 degrees off"):
        ellipticity(wave((1, 0, 1j)).sel(component=["x", "z"]), back_azimuth=10, **SMALL)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("vector", [(1, 0, 1j), (0, 0, 0)])
def test_a_silent_y_leaves_nothing_to_guess(vector):
    assert ellipticity(wave(vector), **SMALL).tilt.isnull().all() == (not any(vector))


def test_prograde_and_retrograde_are_split(backend):
    waves = xr.concat([wave((0.5j, 0, 1), 4), wave((-0.5j, 0, 1), 20)], "interval")
    options = {"back_azimuth": 270, "level": 5, "backend": backend}
    given = split_by_ellipticity(waves.sum("interval"), intervals=[(-1, 0), (0, 1)], **options)
    np.testing.assert_allclose(given, waves, atol=0.02)
    found = split_by_ellipticity(waves.sum("interval"), signed=True, **options)
    np.testing.assert_allclose(found, waves, atol=0.02)
    unsigned = split_by_ellipticity(waves.sum("interval"), intervals=[0.4, 0.6], **options)
    np.testing.assert_allclose(unsigned[0], waves.sum("interval"), atol=0.02)


@pytest.mark.filterwarnings("ignore:Found gaps")
def test_chunked_equals_whole(backend):
    data = record(np.random.default_rng(0).standard_normal((2, 3, 17_000)))
    data[0, 0] += 30
    data[0, :, 8000:8100], data[1, :, 9000:9100] = np.nan, 0
    data[..., 12_000:] *= 1e-4
    options = {"back_azimuth": 10, "backend": backend, **SMALL}
    whole = ellipticity(data, step=0.03, **options), split_by_ellipticity(data, **options)
    with limited(work_bytes=100_000):
        lazy = data.chunk(receiver=1, time=3001)
        pieces = ellipticity(lazy, step=0.03, **options), split_by_ellipticity(lazy, **options)
    assert all(len(result.chunksizes["time"]) > 1 for result in pieces)
    xr.testing.assert_equal(pieces[0], whole[0])
    xr.testing.assert_equal(pieces[1], whole[1])
    np.testing.assert_allclose(pieces[1].correlation, whole[1].correlation, atol=1e-9)


def test_tiles_leave_no_seam(monkeypatch):
    data = record(np.random.default_rng(0).standard_normal((1, 3, 3000)))
    options = {"back_azimuth": 10, "step": 0.03, "backend": "numpy", **SMALL}
    one = ellipticity(data, **options)
    monkeypatch.setattr(analysis, "_LEAST_TILE", 1)
    several = ellipticity(data, **options)
    np.testing.assert_allclose(several.stokes, one.stokes, atol=1e-4)
    np.testing.assert_allclose(several.ellipticity, one.ellipticity, atol=0.0011)


@pytest.mark.filterwarnings("error", "ignore:Found gaps")
def test_silence_and_gaps(backend):
    data = record(np.random.default_rng(0).standard_normal((3, 3, 500)))
    data[0], data[1, :, 200:300], data[2, 0, 100:110] = 0, 0, np.nan
    undefined = np.zeros((3, 500), bool)
    undefined[0] = undefined[1, 200:300] = undefined[2, 100:110] = True
    options = {"back_azimuth": 0, "backend": backend, **SMALL}
    for values in ellipticity(data, **options).isel(parameter=3, frequency=2).values():
        np.testing.assert_array_equal(values.isnull(), undefined)
    parts = split_by_ellipticity(data, **options)
    assert not parts[:, 0].any()
    assert not parts[:, 1, :, 200:300].any()
    np.testing.assert_allclose(parts.sum("interval", skipna=False)[:, 0], data[:, 0], atol=1e-5)
    assert split_by_ellipticity(data[0], **options).sizes["interval"] == 1


def test_a_simulated_rayleigh_wave_follows_its_theoretical_curve(shared):
    found = against_rayleigh_curve(shared)
    assert found.angle_misfit.median() < 4
    assert found.misfit.median() < 0.08


@pytest.mark.parametrize("method", [ellipticity, split_by_ellipticity])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 10}, "too deep for a record of 600 samples.*level 9 or less"),
        ({"level": 2.5}, "whole number"),
        ({"wavelet": "bior2.2"}, "not an orthogonal wavelet"),
        ({"wavelet": "dmey"}, "not an orthogonal wavelet"),
        ({"wavelet": "ricker"}, "not an orthogonal wavelet"),
        ({"median": 50}, "two whole numbers"),
        ({"median": [(1, 2), 3]}, "two whole numbers"),
        ({"back_azimuth": "north"}, "number of degrees"),
        ({"back_azimuth": xr.DataArray([1, 2], dims="shot")}, "number of degrees"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises(InputError, match=message):
        method(wave((1, 0, 1j)), **options)


@pytest.mark.parametrize("intervals", [[], [0.5], [(0.5, 0.2)], [(0, 2)], "0,1", [(0, 1, 1)], 3])
def test_bad_intervals(intervals):
    with pytest.raises(InputError, match="rising pairs"):
        split_by_ellipticity(wave((1, 0, 1j)), intervals=intervals)


@pytest.mark.parametrize("components", ["z", "xy"])
def test_too_few_components(components):
    with pytest.raises(InputError, match="needs z and at least one of x and y"):
        ellipticity(wave((1, 0, 1j)).sel(component=list(components)))


def test_an_offset_changes_no_ellipse_and_goes_to_the_linear_interval(backend):
    data = elliptical_waves(noise=0.02, samples=600)[0]
    offset = xr.DataArray([30, -50, 100][: len(data.component)], dims="component")
    options = {**SMALL, "back_azimuth": 270, "backend": backend}
    plain, shifted = (ellipticity(part, **options) for part in (data, data + offset))
    for name in ("ellipticity", "semi_major"):
        xr.testing.assert_allclose(shifted[name], plain[name], atol=0.005)
    options["intervals"] = [0, 0.3, 1]
    plain, shifted = (split_by_ellipticity(part, **options) for part in (data, data + offset))
    xr.testing.assert_allclose(shifted[0] - offset, plain[0], atol=0.005)
    xr.testing.assert_allclose(shifted[1], plain[1], atol=0.005)
