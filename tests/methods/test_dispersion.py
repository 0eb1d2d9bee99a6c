import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from gpusix.physics import waves
from tests.six_component import apart, noisy, steady

BAND = (4, 14)


def simulate(**options):
    return gpusix.synthetic.ambient_noise(
        **{"duration": 300, "dt": 0.02, "band": (3, 20)} | options
    )


@pytest.fixture(scope="module")
def noise():
    return simulate()


def errors(result, truth):
    truth = truth.interp_like(result)
    return [abs(result[name] / truth[name] - 1).median() for name in list(truth)[:2]]


@pytest.mark.parametrize(("overlap", "diffuse"), [(1, False), (2, False), (25, True)])
def test_curves_from_all_sides_match_disba(overlap, diffuse, backend):
    # Mean powers of a diffuse field settle more slowly than single waves do.
    data, truth = simulate(overlap=overlap, duration=1000 if diffuse else 300)
    result = gpusix.dispersion(data, band=BAND, backend=backend)
    assert max(errors(result, truth)) < 0.03
    assert abs(result.ellipticity_angle - truth.ellipticity_angle.interp_like(result)).median() < 2
    assert (result.diffuse == diffuse).all()
    assert not result.noise_dominated.any()
    np.testing.assert_allclose(np.diff(np.log2(result.frequency)), 0.25)


@pytest.mark.filterwarnings("ignore:Without rz")
@pytest.mark.parametrize("lost", [[], ["rz"]])
def test_a_diffuse_field_of_rayleigh_waves_alone_gives_no_love_curve(lost):
    data, truth = simulate(overlap=12, love_share=0, duration=600)
    result = gpusix.dispersion(data.drop_sel(component=lost), band=BAND)
    assert errors(result, truth)[1] < 0.03
    assert result.love_velocity.isnull().all()


def test_love_waves_that_seldom_lead_a_diffuse_field_are_measured():
    data, truth = simulate(overlap=25, love_share=0.3, duration=1000)
    result = gpusix.dispersion(data, band=BAND)
    assert result.love_detection_rate[-3:].max() < 0.01
    assert result.love_velocity[-3:].notnull().all()
    assert errors(result, truth)[0] < 0.05


def test_one_steady_prograde_wave_from_the_north():
    result = gpusix.dispersion(noisy(steady(waves.rayleigh_wave(333, 40, 0)), 0.02), band=BAND)
    np.testing.assert_allclose(result.rayleigh_velocity, 333, rtol=0.01)
    np.testing.assert_allclose(result.ellipticity_angle, 40, atol=1)
    assert (apart(result.rayleigh_back_azimuth, 0) < 1).all()
    assert (result.rayleigh_back_azimuth_spread < 3).all()
    assert (result.rayleigh_detection_rate > 0.95).all()
    assert result.love_velocity.isnull().all()
    detections = result.rayleigh_degree_of_polarization_histogram.sum("degree_of_polarization")
    np.testing.assert_allclose(detections, result.rayleigh_detection_rate * result.windows, 1e-5)


@pytest.mark.parametrize(("back_azimuth", "love"), [(60, 1), (90, 0.6), (90, 2)])
def test_a_steady_rayleigh_source_does_not_speed_up_a_steady_love_wave(back_azimuth, love):
    data = love * steady(waves.love_wave(300, 0), 1, 20_000)
    data += steady(waves.rayleigh_wave(350, -35, back_azimuth), 2, 20_000)
    result = gpusix.dispersion(noisy(data, 0.1), band=BAND)
    np.testing.assert_allclose(result.love_velocity, 300, rtol=0.03)
    np.testing.assert_allclose(result.rayleigh_velocity.median(), 350, rtol=0.03)


def test_detection_rates_follow_the_mix_of_waves():
    result = gpusix.dispersion(simulate(overlap=1, love_share=0.8)[0], band=BAND)
    assert result.love_detection_rate.mean() == pytest.approx(0.8, abs=0.12)


def test_bands_where_the_rotation_sensor_hears_only_itself_are_flagged(noise):
    data = noise[0].copy()
    hum = np.fft.rfft(np.random.default_rng(0).standard_normal(data[3:].shape))
    hum[:, np.fft.rfftfreq(data.sizes["time"], 0.02) > 5.5] = 0
    data[3:] += 5 * data[3:].std().item() * np.fft.irfft(hum)
    with pytest.warns(DataWarning, match="Sensor noise dominates at 3"):
        flags = gpusix.dispersion(data, band=BAND).noise_dominated
    assert flags.sel(frequency=slice(None, 5.5)).all()
    assert not flags.sel(frequency=slice(7.5, None)).any()


def test_a_loud_body_wave_and_gaps_leave_a_diffuse_field_unharmed():
    data, truth = simulate(overlap=25, duration=1000)
    data[:, 5000:5200] += 1e-3 * steady(waves.p_wave(900, 450, 20, 0), samples=200).values
    data[:, 9000:10000] = np.nan
    with pytest.warns(DataWarning, match="NaN"):
        assert max(errors(gpusix.dispersion(data, band=BAND), truth)) < 0.03


def test_pieces_agree_with_the_whole(noise):
    whole = gpusix.dispersion(noise[0], band=BAND)
    with limited(work_bytes=2_000_000):
        lazy = gpusix.dispersion(noise[0].chunk(time=4000), band=BAND)
    assert lazy.love_velocity.chunks is not None
    pieces = lazy.compute()
    xr.testing.assert_equal(pieces.windows, whole.windows)
    curves = ["love_velocity", "rayleigh_velocity", "love_detection_rate", "coherence"]
    xr.testing.assert_allclose(pieces[curves], whole[curves], rtol=2e-3)


def test_a_ring_laser_gives_the_love_curve_alone(noise):
    with pytest.warns(DataWarning, match="Without rx and ry"):
        result = gpusix.dispersion(noise[0].drop_sel(component=["rx", "ry"]), band=BAND)
    assert errors(result, noise[1])[0] < 0.03
    assert result.rayleigh_velocity.isnull().all()


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_dead_receivers_give_nan(noise, backend):
    data = noise[0][:, :2000]
    records = xr.concat([data, 0 * data, np.nan * data], "receiver")
    result = gpusix.dispersion(records, band=BAND, backend=backend)
    assert result.love_velocity[0].notnull().all()
    assert result.love_velocity[1:].isnull().all()
    assert (result.windows[1:] == 0).all()


def test_bad_input_is_explained(noise):
    with pytest.raises(InputError, match="shorter than the window"):
        gpusix.dispersion(noise[0][:, :20], band=BAND)
    with pytest.raises(InputError, match="velocity must rise"):
        gpusix.dispersion(noise[0], velocity=(900, 100))
    with pytest.raises(InputError, match="velocity is in m/s"):
        gpusix.dispersion(noise[0], velocity=(0.1, 3))


@pytest.mark.filterwarnings("ignore::gpusix.DataWarning")
def test_the_zurich_shot_matches_the_published_velocities(shared):
    result = gpusix.dispersion(gpusix.read(shared / "gathers/zurich.sgy"), band=(14, 24)).compute()
    curve = result.rayleigh_velocity.median(["shot", "receiver"]).interp(frequency=[14, 20, 24])
    np.testing.assert_allclose(curve, [304, 282, 285], rtol=0.15)
