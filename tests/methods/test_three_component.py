"""`classify`, `separate` and `remove_ground_roll` on data without rotation."""

import logging
from functools import partial

import numpy as np
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError, classify, separate
from gpusix.execution import limited
from gpusix.physics.waves import love_wave, p_wave, rayleigh_wave, sv_wave
from gpusix.polarization.wave_types import NOISE, WAVE_TYPES
from gpusix.synthetic import polarized_pulses, score, shot_gathers
from tests.methods.polarized import against_flinn, grafenberg, record, wave

remove_ground_roll = partial(gpusix.remove_ground_roll, neighbours=0)
DOMAINS = ["time-frequency", "time"]
# Rectilinearity is the root of a ratio of eigenvalues, so it has the root of float32's precision.
FLINN_TOLERANCE = [0.05, 0.05, 4e-4, 1e-5]
XYZ = ["x", "y", "z"]


def middle(data, **options):
    found = classify(data, band=(3, 8), **options).sel(frequency=5, time=3, method="nearest")
    return WAVE_TYPES[int(found.wave_type)], found


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("back_azimuth", [35, 250])
def test_plane_waves_get_their_type_and_direction(backend, domain, known, back_azimuth):
    options = {
        "domain": domain,
        "back_azimuth": back_azimuth if known else None,
        "backend": backend,
    }
    name, found = middle(wave(p_wave(1732, 1000, 25, back_azimuth)), **options)
    assert name == "p"
    apparent = np.degrees(2 * np.arcsin(np.sin(np.radians(25)) / 1.732))
    expected = [apparent, back_azimuth, back_azimuth % 180, 1, 0]
    names = ["incidence", "back_azimuth", "azimuth", "rectilinearity", "ellipticity"]
    np.testing.assert_allclose(found[names].to_dataarray(), expected, atol=0.05)

    name, found = middle(wave(3 * rayleigh_wave(300, -33, back_azimuth)), **options)
    assert name == "rayleigh"
    ratio = np.tan(np.radians(33))
    names = ["ellipticity", "rectilinearity", "planarity", "degree_of_polarization"]
    np.testing.assert_allclose(found[names].to_dataarray(), [ratio, 1 - ratio, 1, 1], atol=0.02)
    names = ["ellipticity_angle", "back_azimuth", "azimuth"]
    np.testing.assert_allclose(
        found[names].to_dataarray(), [-33, back_azimuth, expected[2]], atol=0.6
    )
    assert found.amplitude == pytest.approx(3, rel=0.15)

    name, found = middle(wave(love_wave(300, back_azimuth)), **options)
    assert (name, float(found.azimuth)) == ("sh", pytest.approx((back_azimuth + 90) % 180, abs=0.1))
    assert found[["back_azimuth", "ellipticity_angle", "velocity"]].to_dataarray().isnull().all()
    assert middle(wave(sv_wave(1732, 1000, 20, back_azimuth)), **options)[0] == "sv"


def test_only_the_sources_direction_tells_prograde_from_retrograde(caplog):
    data = wave(rayleigh_wave(300, 40, 70))
    known = middle(data, back_azimuth=60)[1]
    assert [known.ellipticity_angle, known.back_azimuth] == pytest.approx([40, 70], abs=0.1)
    with caplog.at_level(logging.INFO, "gpusix"):
        guessed = middle(data)[1]
    assert [guessed.ellipticity_angle, guessed.back_azimuth] == pytest.approx([-40, 250], abs=0.1)
    assert "taken to be retrograde" in caplog.text
    assert "180 degrees" in guessed.azimuth.attrs["long_name"]


@pytest.mark.parametrize("domain", DOMAINS)
def test_two_components_give_shape_but_no_azimuth(backend, domain):
    data = wave(rayleigh_wave(300, -33, 270)).sel(component=["z", "x"])
    name, found = middle(data, domain=domain, back_azimuth=270, backend=backend)
    assert (name, float(found.ellipticity_angle)) == ("rayleigh", pytest.approx(-33, abs=0.6))
    assert found[["azimuth", "planarity", "back_azimuth"]].to_dataarray().isnull().all()


def test_a_long_record_gets_a_longer_step_unless_one_is_given():
    hour = record(np.zeros((3, 360_000))).chunk()
    assert classify(hour).nbytes < 200e6
    assert classify(hour, step=0.01).sizes["time"] == 360_000


def test_most_white_noise_is_called_noise():
    data = record(np.random.default_rng(0).standard_normal((3, 3000)))
    for domain in DOMAINS:
        assert (classify(data, band=(5, 30), domain=domain).wave_type == NOISE).mean() > 0.75


def test_sliding_windows_agree_with_obspys_flinn(backend):
    data = polarized_pulses()[0][0] + np.float32(300)
    assert (against_flinn(data, backend) < FLINN_TOLERANCE).all()


def test_field_records_agree_with_obspys_flinn(shared):
    mars = gpusix.read(shared / "three_c" / "mars_s0173a.mseed")[0].compute()
    for data in (grafenberg(shared).sel(time=slice(400)), mars):
        assert (against_flinn(data, "cpu") < FLINN_TOLERANCE).all()


def test_a_mine_collapse_sends_a_p_wave_and_a_rayleigh_wave_from_its_side(shared):
    for name, band, times in (("p", (2, 4), (162, 166)), ("rayleigh", (0.1, 0.25), (185, 210))):
        found = classify(grafenberg(shared), band=band).sel(time=slice(*times))
        energy = found.amplitude.where(found.wave_type == WAVE_TYPES.index(name)) ** 2
        assert energy.sum() > 0.5 * (found.amplitude**2).sum()
    # The P wave is too steep to give a direction.
    bearing = np.angle((energy * np.exp(1j * np.radians(found.back_azimuth))).sum(), deg=True)
    assert bearing % 360 == pytest.approx(321, abs=20)


@pytest.fixture(scope="module")
def mixture():
    vectors = (p_wave(1732, 1000, 15, 40), love_wave(300, 40), rayleigh_wave(300, -35, 40))
    waves = [
        wave(vector, frequency) for vector, frequency in zip(vectors, (30, 10, 3), strict=True)
    ]
    return sum(waves), dict(zip(("p", "love", "rayleigh"), waves, strict=True))


@pytest.mark.parametrize(
    ("choice", "name"),
    [
        ("p", "p"),
        (["love"], "love"),
        ("rayleigh", "rayleigh"),
        ({"ellipticity": (0.5, 1)}, "rayleigh"),
        ({"rectilinearity": (0.8, 1), "incidence": (0, 30)}, "p"),
        ("sh, p, azimuth=100:10", "love"),
        (["p", "sh", "incidence = 0 : 30"], "p"),
    ],
    ids=str,
)
def test_types_and_ranges_pick_out_one_wave(backend, mixture, choice, name):
    data, waves = mixture
    kept = separate(data, keep=choice, backend=backend)
    assert ((kept - waves[name]) ** 2).sum() < 1e-3 * (waves[name] ** 2).sum()
    rest = separate(data, suppress=choice, backend=backend)
    np.testing.assert_allclose(kept + rest, data, atol=1e-5)


def test_all_types_sum_to_the_input(mixture):
    data = mixture[0] + np.float32(5)
    parts = separate(data, band=(2, 15))
    np.testing.assert_allclose(parts.sum("wave_type"), data, atol=1e-4)
    noise = separate(data, keep="noise", band=(2, 15))
    np.testing.assert_allclose(noise, parts.sel(wave_type="noise"), atol=1e-5)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("stoneley", "Unknown wave type"),
        ("", "empty"),
        ({"dip": (0, 1)}, "Unknown attribute 'dip'"),
        ("incidence=30", "range from low to high"),
        ("incidence=50:30", "range from low to high"),
        ("azimuth=0:360", "within 0 to 180"),
        ("incidence=0:10,incidence=20:30", "two ranges"),
    ],
    ids=str,
)
def test_bad_selections(mixture, choice, message):
    with pytest.raises(InputError, match=message):
        separate(mixture[0], keep=choice)


def test_too_few_components(mixture):
    for method in (classify, separate, remove_ground_roll):
        with pytest.raises(InputError, match="z"):
            method(mixture[0].sel(component=["z"]))
    with pytest.raises(InputError, match="needs three components"):
        separate(mixture[0].sel(component=["x", "z"]), keep="azimuth=0:10")


def test_chunked_equals_whole(backend):
    data = polarized_pulses(ellipticities=[0, 0.7] * 4, receivers=2, samples=6000, dt=0.01)[0]
    options = {"band": (8, 25), "backend": backend}

    def results(given):
        shapes = [classify(given + 20, domain=domain, **options).planarity for domain in DOMAINS]
        kept = separate(given + 20, keep="ellipticity=0.4:1", **options)
        return *shapes, kept

    with limited(work_bytes=200_000):
        pieces = results(data.chunk(receiver=1))
    for lazy, whole in zip(pieces, results(data), strict=True):
        assert len(lazy.chunksizes["time"]) > 1
        assert np.quantile(abs(lazy - whole), 0.98) < 2e-3


@pytest.mark.filterwarnings("error", "ignore:Found gaps")
@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_silence_and_gaps_in_any_units(backend, scale):
    data = polarized_pulses(receivers=3, samples=1200)[0] * np.float32(scale)
    data[0], data[1, :, 300:500], data[2, 1, 800:820] = 0, 0, np.nan
    options = {"band": (8, 30), "backend": backend}
    for domain in DOMAINS:
        result = classify(data, domain=domain, step=0.005, **options)
        for place in ((0, slice(None)), (1, slice(300, 500)), (2, slice(800, 820))):
            blank = result.isel(receiver=place[0], time=place[1])
            assert (blank.wave_type == NOISE).all()
            assert blank.drop_vars("wave_type").to_dataarray().isnull().all()
        assert (result.rectilinearity[1:, 0, 200] > 0.6).all()
    for output in (separate(data, suppress="p", **options), remove_ground_roll(data, **options)):
        assert not output[0].any()
        assert not output[1, :, 300:500].any()
        assert output.isnull().any("component").sum() == 20


@pytest.fixture(scope="module")
def gather():
    data, reflections = shot_gathers(receivers=12, spacing=100, seed=1)
    return data.sel(component=XYZ), reflections.sel(component=XYZ)


@pytest.mark.parametrize(("components", "least"), [("xyz", 0.65), ("zx", 0.55)])
def test_ground_roll_goes_and_it_says_how(backend, gather, components, least, caplog):
    data, reflections = (part.sel(component=list(components)) for part in gather)
    with caplog.at_level(logging.INFO, "gpusix"):
        gain, kept = score(data, remove_ground_roll(data, backend=backend), reflections)
    assert gain >= 15
    assert kept >= least
    assert "no rotation" in caplog.text


def test_strength_trades_reflections_for_ground_roll(gather):
    data, reflections = gather
    gentle, strong = (
        score(data, remove_ground_roll(data, strength=s), reflections) for s in (0, 0.7)
    )
    assert 1 - gentle.kept < 0.6 * (1 - strong.kept)
    assert gentle.gain < strong.gain - 3


def test_reflections_alone_pass(gather):
    data, reflections = gather
    assert score(data, remove_ground_roll(reflections, band=(2, 35)), reflections).kept > 0.95
    with pytest.warns(DataWarning, match="Nothing is removed"):
        xr.testing.assert_equal(remove_ground_roll(reflections), reflections)


def test_turning_the_sensor_about_z_leaves_the_vertical(gather):
    data = gather[0]
    turn = np.float32([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    expected = turn @ remove_ground_roll(data).values
    found = remove_ground_roll(data.copy(data=turn @ data.values))
    np.testing.assert_allclose(found, expected, atol=1e-4 * float(abs(data).max()))


@pytest.mark.parametrize("site", ["desert", "soft"])
def test_ground_roll_of_the_reference_gathers(shared, site):
    data, reflections = (
        gpusix.read(shared / "gathers" / f"{site}{end}.sgy").sel(component=XYZ)
        for end in ("", "_reflections")
    )
    gain, kept = score(data, remove_ground_roll(data), reflections)
    assert gain >= 15
    assert kept >= 0.65
