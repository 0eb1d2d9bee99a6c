import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.execution import limited
from gpusix.physics import waves
from tests.six_component import apart, as_record, names, noisy, steady

WAVES = {
    "p": (waves.p_wave(900, 450, 30, 310) / 2, 1800, 310),
    "sv": (waves.sv_wave(900, 450, 20, 15) / 2, 450 / np.sin(np.radians(20)), 15),
    "sh": (waves.love_wave(450, 140), 450, 140),
    "rayleigh": (waves.rayleigh_wave(400, -35, 200), 400, 200),
}


def mixture(strong, weak, samples=1500):
    return noisy(
        steady(WAVES[strong][0], 1, samples) + 0.7 * steady(WAVES[weak][0], 2, samples), 0.03
    )


@pytest.mark.parametrize(
    "pair", [("rayleigh", "sh"), ("sh", "rayleigh"), ("p", "sh"), ("rayleigh", "p"), ("sv", "sh")]
)
def test_two_waves_that_are_not_orthogonal_are_both_measured(pair, backend):
    found = gpusix.music(mixture(*pair), band=(5, 20), window=15, backend=backend).isel(time=0)
    assert tuple(names(found.wave_type)) == pair
    np.testing.assert_allclose(found.velocity, [WAVES[name][1] for name in pair], rtol=0.03)
    assert (apart(found.back_azimuth, [WAVES[name][2] for name in pair]) < 2).all()
    sizes = [np.linalg.norm(WAVES[name][0][:3]) for name in pair]
    ratio = found.amplitude[1] / found.amplitude[0]
    assert ratio == pytest.approx(0.7 * sizes[1] / sizes[0], rel=0.15)


def test_the_pseudospectrum_peaks_on_each_line_of_travel():
    found = gpusix.music(mixture("rayleigh", "sh"), band=(5, 20), window=15).isel(time=0)
    lines = found.pseudospectrum.idxmax("azimuth").sel(family=["rayleigh", "sh"])
    np.testing.assert_allclose(lines, [20, 140], atol=1)


def test_capon_and_bartlett_give_a_lone_wave_all_the_power_and_capon_is_sharper(backend):
    data = noisy(steady(WAVES["sh"][0]), 0.02)
    capon, bartlett = (
        gpusix.music(data, band=(5, 20), window=15, estimator=name, backend=backend)
        .pseudospectrum.isel(time=0)
        .sel(family="sh")
        for name in ("capon", "bartlett")
    )
    for spectrum in (capon, bartlett):
        assert spectrum.idxmax() == pytest.approx(140, abs=1)
        assert spectrum.max() == pytest.approx(1, abs=0.03)
    assert capon.sel(azimuth=130) < 0.1 < 0.9 < bartlett.sel(azimuth=130)


def test_dot_is_the_squared_cosine_to_the_stronger_wave_and_ignores_the_weaker(backend):
    love, rayleigh = waves.love_wave(450, 140), waves.rayleigh_wave(400, -35, 140)  # orthogonal
    # One follows the other, since a chance correlation of their waveforms turns the eigenvector.
    first = np.arange(1500) < 750
    data = noisy(steady(love, 1, 1500) * first + 0.4 * steady(rayleigh, 2, 1500) * ~first, 0.01)
    options = {"band": (5, 20), "window": 15, "scaling_slowness": 1 / 450, "backend": backend}
    found = gpusix.music(data, estimator="dot", **options).pseudospectrum.isel(time=0)
    # Turning the line leaves the twist, a fifth of the power, and a cosine of the translation.
    expected = 0.2 + 0.8 * np.cos(np.radians(found.azimuth - 140)) ** 2
    np.testing.assert_allclose(found.sel(family="sh"), expected, atol=0.02)
    assert found.sel(family="rayleigh", azimuth=140) < 0.02


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_no_second_wave_is_made_up_and_noise_silence_and_gaps_give_none(backend):
    one = noisy(steady(WAVES["rayleigh"][0]), 0.05)
    noise = as_record(
        np.random.default_rng(0).standard_normal((6, 1500)) * np.repeat([1, 1e-3], 3)[:, None]
    )
    records = xr.concat([one, noise, 0 * one, one.where(one.time % 2 > 0.1)], "receiver")
    kinds = names(gpusix.music(records, band=(5, 20), backend=backend).wave_type)
    assert (kinds[0] == ["rayleigh", "noise"]).all()
    assert (kinds[1:] == "noise").all()


def test_pieces_agree_with_the_whole():
    data = mixture("rayleigh", "sh", 4100)
    with limited(work_bytes=200_000):
        pieces = gpusix.music(data.chunk(), band=(5, 20))
    assert len(pieces.chunksizes["time"]) > 2
    chosen = ["wave_type", "velocity", "back_azimuth", "amplitude"]
    xr.testing.assert_allclose(pieces[chosen], gpusix.music(data, band=(5, 20))[chosen], rtol=5e-3)


def test_bad_input_is_explained():
    data = mixture("p", "sh")
    with pytest.raises(InputError, match="lack rx"):
        gpusix.music(data.drop_sel(component="rx"))
    with pytest.raises(InputError, match="shorter than the window"):
        gpusix.music(data, window=100)
    with pytest.raises(InputError, match=r"at least 0\.2 s"):
        gpusix.music(data, band=(5, 20), window=0.05)


def test_two_love_waves_are_not_taken_for_waves_with_vertical_motion(backend):
    data = steady(waves.love_wave(400, 200), 1) + 0.8 * steady(waves.love_wave(400, 330), 2)
    found = gpusix.music(noisy(data, 0.02), band=(5, 20), backend=backend)
    assert (names(found.wave_type) == "noise").all()
