import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from gpusix.physics import waves
from tests.six_component import (
    apart,
    as_record,
    energy_by_type,
    mean_back_azimuth,
    names,
    noisy,
    steady,
)

BAND = (0.7, 1.5)


@pytest.fixture(scope="module")
def quake():
    return gpusix.synthetic.earthquake(back_azimuth=205)


def at_peaks(result, arrivals):
    return result.sel(frequency=1, time=arrivals.peak_time.values, method="nearest")


@pytest.mark.parametrize("vs", [120, 4000])
@pytest.mark.parametrize("options", [{}, {"domain": "time"}, {"octaves": 1, "periods": 3}])
def test_every_wave_is_named_and_measured_from_soil_to_mantle(vs, options, backend):
    data, arrivals = gpusix.synthetic.earthquake(back_azimuth=305, vs=vs)
    found = at_peaks(gpusix.classify(data, band=BAND, backend=backend, **options), arrivals)
    assert list(names(found.wave_type)) == list(arrivals.wave_type)
    np.testing.assert_allclose(found.velocity, arrivals.velocity, rtol=0.04)
    for name in ("back_azimuth", "ellipticity_angle", "incidence"):
        np.testing.assert_allclose(found[name], arrivals[name], atol=2)
    assert (found.degree_of_polarization > 0.98).all()


@pytest.mark.filterwarnings("ignore:The samples of")
@pytest.mark.parametrize("slowness", [None, 0.01])
def test_steep_body_waves_are_named_alone_and_at_the_scale_of_ground_roll(slowness):
    cases = [("p", waves.p_wave(1800, 1000, angle, 40)) for angle in (0, 2, 5, 20)]
    cases += [("sv", waves.sv_wave(1800, 1000, angle, 40)) for angle in (2, 5, 20)]
    cases += [("sh", waves.sh_wave(1000, angle, 40)) for angle in (2, 5, 20)]
    records = xr.concat([steady(vector, samples=300) for _, vector in cases], "receiver")
    result = gpusix.classify(records, band=(8, 12), scaling_slowness=slowness)
    for place, (name, _) in enumerate(cases):
        assert energy_by_type(result.isel(receiver=place)).get(name, 0) > 0.99, place


@pytest.mark.filterwarnings("ignore:The samples of rx, ry are all zero")
def test_amplitude_is_that_of_the_translation_at_any_scale_and_offset():
    tone = np.exp(2j * np.pi * 6.25 * 0.01 * np.arange(1000))
    for size in (1e-12, 1e9):
        data = as_record(size * (5 + (waves.love_wave(300, 20)[:, None] * tone).real * 1e3))
        found = gpusix.classify(data, band=(5, 8)).sel(frequency=6.25, time=5, method="nearest")
        assert found.amplitude == pytest.approx(1e3 * size, rel=1e-3)
        assert found.velocity == pytest.approx(300, rel=1e-3)


def test_random_noise_is_called_noise_and_a_wider_window_depolarizes_it():
    data = as_record(
        np.random.default_rng(0).standard_normal((6, 3000)) * np.repeat([1, 1e-3], 3)[:, None]
    )
    narrow, wide = (gpusix.classify(data, band=(4, 16), octaves=width) for width in (0, 2))
    assert energy_by_type(narrow)["noise"] > 0.85
    assert np.isnan(narrow.velocity.values[names(narrow.wave_type) == "noise"]).all()
    assert wide.degree_of_polarization.mean() < 0.6 * narrow.degree_of_polarization.mean()


def test_the_second_eigenvector_finds_a_weaker_wave(backend):
    data = steady(waves.rayleigh_wave(400, -35, 80)) + 0.3 * steady(waves.love_wave(450, 80), 1)
    result = gpusix.classify(data, band=(8, 12), eigenvectors=2, periods=20, backend=backend)
    assert energy_by_type(result.sel(eigenvector=1))["rayleigh"] > 0.9
    assert energy_by_type(result.sel(eigenvector=2))["sh"] > 0.9
    assert result.velocity.sel(eigenvector=2).median() == pytest.approx(450, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"domain": "time", "step": 0.3}, {"octaves": 1}])
def test_pieces_agree_with_the_whole(quake, options):
    whole = gpusix.classify(quake[0], band=BAND, **options)
    with limited(work_bytes=200_000):
        lazy = gpusix.classify(quake[0].chunk(time=700), band=BAND, **options)
    assert len(lazy.chunksizes["time"]) > 1
    pieces = lazy.compute()
    assert (pieces.wave_type == whole.wave_type).mean() > 0.99
    strong = whole.amplitude > 0.05 * whole.amplitude.max()
    xr.testing.assert_allclose(pieces.where(strong), whole.where(strong), rtol=5e-3)


def test_records_are_independent_and_gaps_spoil_only_their_surroundings(quake, backend):
    data, arrivals = quake
    gappy = data.where((data.time < 44) | (data.time > 46) | (data.component != "x"))
    records = xr.concat([1e6 * data, gappy, 0 * data, np.nan * data], "receiver")
    shuffled = records.isel(component=[5, 2, 0, 3, 1, 4]).transpose("time", ...)
    with pytest.warns(DataWarning, match="receiver 1, receiver 3"):
        result = gpusix.classify(shuffled, band=BAND, backend=backend)
    assert result.wave_type.dims == ("receiver", "frequency", "time")
    assert (names(at_peaks(result, arrivals).wave_type)[:2] == list(arrivals.wave_type)).all()
    spoilt = result.time[result.amplitude[1].isnull().any("frequency")]
    assert 35 < spoilt.min() < 44 < 46 < spoilt.max() < 55
    assert set(names(result.wave_type)[2:].flat) == {"noise"}
    assert (result.amplitude[2] == 0).all()
    assert result.amplitude[3].isnull().all()


@pytest.mark.parametrize(
    ("lost", "message", "timed"),
    [
        (["rx", "ry"], "Without rx and ry, SH and Love", [False, False, True, False]),
        (["rz"], "Without rz, P, SV and Rayleigh", [True, True, False, True]),
        (["ry"], "Without ry, all wave types", [True] * 4),
    ],
)
@pytest.mark.parametrize("dead", [False, True])
def test_missing_rotation_is_announced_and_the_rest_is_given(quake, lost, message, timed, dead):
    data, arrivals = quake
    live = ~data.component.isin(lost)
    partial = data.where(live, 0).assign_coords(live=live) if dead else data[live.values]
    with pytest.warns(DataWarning, match=message):
        found = at_peaks(gpusix.classify(partial, band=BAND), arrivals)
    assert list(names(found.wave_type)) == list(arrivals.wave_type)
    np.testing.assert_allclose(found.velocity, arrivals.velocity.where(timed), rtol=0.05)
    assert (apart(found.back_azimuth[timed], 205) < 2).all()


def test_an_unmarked_silent_channel_is_pointed_out(quake):
    with pytest.warns(DataWarning, match=r"drop_sel\(component=\['rz'\]\)"):
        gpusix.classify(quake[0].where(quake[0].component != "rz", 0), band=BAND)


def test_a_trained_classifier_works_in_physical_units(tmp_path):
    # Only its velocity tells this Rayleigh wave from an SV wave past the critical angle.
    gpusix.Classifier.train(vp=(2000, 3000), rayleigh_velocity=(100, 400), count=300).save(
        model := tmp_path / "site.npz"
    )
    for velocity, name in ((250, "rayleigh"), (1400, "sv")):
        data = noisy(steady(waves.rayleigh_wave(velocity, -25, 10)), 0.01)
        assert energy_by_type(gpusix.classify(data, band=(8, 12), classifier=model))[name] > 0.9


def test_data_without_rotation_get_three_component_attributes(quake):
    assert "rectilinearity" in gpusix.classify(quake[0][:3], band=BAND)
    with pytest.raises(InputError, match=r"no rotation.*eigenvectors"):
        gpusix.classify(quake[0][:3], eigenvectors=2)


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (40, {"band": BAND}, "shorter than the window"),
        (10, {}, "shorter than the window"),
        (400, {"band": BAND, "domain": "time", "window": 60}, "shorter than the window"),
        (400, {"band": (1, 20)}, "Nyquist"),
        (400, {"k": 1e9}, "smaller k"),
        (400, {"octaves": None}, "octaves must be"),
        (400, {"vp_vs": 0.58}, "P over the S velocity"),
        (400, {"window": 3}, "give periods"),
        (400, {"eigenvectors": 7}, "1, 2 or 3"),
        (400, {"classifier": 3}, "path of a model file"),
        (400, {"scaling_slowness": -1}, "above zero"),
        (400, {"back_azimuth": 10}, "is measured"),
    ],
)
def test_bad_input_is_explained(quake, samples, options, message):
    with pytest.raises(InputError, match=message):
        gpusix.classify(quake[0][:, :samples], **options)


def test_the_alaska_earthquake(shared):
    data = gpusix.read(shared / "stations/romy_alaska.mseed", flip=["y", "ry"])
    result = gpusix.classify(data, band=(0.01, 0.1)).compute()
    for name, times in {"p": (700, 740), "sh": (1750, 2000), "rayleigh": (2200, 2800)}.items():
        part = result.sel(time=slice(*times))
        shares = {**energy_by_type(part), "noise": 0}
        assert max(shares, key=shares.get) == name
    assert apart(mean_back_azimuth(part, "rayleigh"), 349) < 15


def test_the_morocco_earthquake(shared):
    data = gpusix.read(shared / "stations/romy_morocco.mseed")
    result = gpusix.classify(data, band=(0.01, 0.1)).compute()
    assert apart(mean_back_azimuth(result, "sh"), 232) < 12
    assert apart(mean_back_azimuth(result, "rayleigh"), 232) < 12


@pytest.mark.parametrize(("sensor", "size"), [(slice(3, 6), 30), (slice(0, 3), 5)])
def test_a_line_on_one_sensor_leaves_waves_at_other_frequencies_alone(quake, sensor, size, backend):
    data, arrivals = quake[0].copy(), quake[1]
    line = np.sin(2 * np.pi * 4.5 * data.time.values + np.arange(3)[:, None])
    data[sensor] += size * abs(data[sensor]).max().item() * line
    result = gpusix.classify(data, band=(0.5, 5), backend=backend)
    assert list(names(at_peaks(result, arrivals).wave_type)) == list(arrivals.wave_type)
    clean = gpusix.classify(quake[0], band=(0.5, 5), backend=backend).scaling_slowness
    assert 1 / 5 < result.scaling_slowness / clean < 5


@pytest.mark.filterwarnings("ignore:The samples of rz")
def test_an_ellipse_is_no_p_wave_however_fast():
    data = steady(waves.rayleigh_wave(800, -35, 120), samples=300)
    result = gpusix.classify(data, band=(8, 12), scaling_slowness=1)
    assert energy_by_type(result)["rayleigh"] > 0.99
    fast = waves.rayleigh_wave(np.geomspace(3e3, 1e6, 20)[:, None], [-60, -35, -20, 40], 120)
    assert "p" not in gpusix.Classifier.train(count=200).predict(fast)


def test_a_lone_tilt_does_not_turn_love_into_rayleigh_waves(quake):
    data, arrivals = noisy(quake[0], 0.02).sel(component=["x", "y", "z", "rx"]), quake[1]
    with pytest.warns(DataWarning, match="With rx as the only rotation") as caught:
        found = at_peaks(gpusix.classify(data, band=BAND), arrivals)
    assert len(caught) == 1
    assert list(names(found.wave_type)) == list(arrivals.wave_type)


def test_training_velocities_in_kilometres_a_second_are_refused():
    with pytest.raises(InputError, match=r"love_velocity is in m/s.*3000 and 5000"):
        gpusix.Classifier.train(love_velocity=(3, 5))
