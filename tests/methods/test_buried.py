"""Sensors at depth, which body waves reach without their reflections."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import gpusix
from gpusix.cli.app import load_commands
from gpusix.physics import waves
from tests.six_component import apart, names, noisy, steady

BAND = {"band": (5, 20)}
# Each wave's velocity, incidence and back-azimuth.
RAYS = {"p": (1800, 40, 310), "sv": (900, 125, 15), "sh": (900, 55, 140)}


def wave(kind, seed=1):
    return steady(waves.buried_wave(kind, *RAYS[kind]), seed, 1500)


def assert_measured(found, kind):
    speed, incidence, back_azimuth = RAYS[kind]
    velocity = np.nan if kind == "p" else speed / np.sin(np.radians(incidence))
    assert float(found.velocity) == pytest.approx(velocity, rel=0.03, nan_ok=True)
    assert float(found.incidence) == pytest.approx(incidence, abs=2)
    assert apart(found.back_azimuth, back_azimuth) < 2


@pytest.fixture(scope="module")
def buried():
    return gpusix.Classifier.train(free_surface=False, count=1000, backend="cpu")


@given(st.sampled_from(list(RAYS)), st.floats(0, 180), st.floats(0, 360))
def test_the_rotation_of_a_model_is_half_the_curl_of_its_displacement(kind, incidence, azimuth):
    vector = waves.buried_wave(kind, 900, incidence, azimuth)
    lean, heading = np.radians([incidence, azimuth + 180])
    ray = np.array([np.sin(lean) * np.sin(heading), np.sin(lean) * np.cos(heading), np.cos(lean)])
    assert abs(vector[:3] @ ray) == pytest.approx(float(kind == "p"), abs=1e-9)

    def displacement(place):  # at one radian a second
        return vector[:3] / 1j * np.exp(-1j * place @ ray / 900)

    d = [(displacement(step) - displacement(-step)) / 2 for step in np.eye(3)]
    curl = np.array([d[1][2] - d[2][1], d[2][0] - d[0][2], d[0][1] - d[1][0]])
    np.testing.assert_allclose(vector[3:], curl / 2, atol=1e-9)


@pytest.mark.parametrize("kind", RAYS)
def test_classify_names_and_measures_waves_from_above_and_below(buried, kind, backend):
    options = {"classifier": buried, "scaling_slowness": 1 / 1800, "backend": backend}
    data = noisy(wave(kind), 0.01)
    # A P wave has no rotation for `noisy` to scale by, but its sensor has noise all the same.
    data[3:] += 0.01 / 1800 * np.random.default_rng(0).standard_normal((3, 1500))
    found = gpusix.classify(data, **BAND, **options)
    assert (names(found.wave_type) == kind).mean() > 0.9
    assert_measured(found.median(), kind)


@pytest.mark.parametrize("pair", [("p", "sh"), ("sh", "p"), ("sv", "sh")])
def test_music_measures_two_waves(pair, backend):
    data = noisy(wave(pair[0]) + 0.7 * wave(pair[1], 2), 0.02)
    found = gpusix.music(data, **BAND, window=15, free_surface=False, backend=backend).isel(time=0)
    assert tuple(names(found.wave_type)) == pair
    for rank, kind in enumerate(pair):
        assert_measured(found.isel(wave=rank), kind)


def test_separate_takes_p_from_a_record_whose_scale_is_its_own(buried, backend):
    early = xr.DataArray(np.clip((750 - np.arange(1500)) / 100, 0, 1), dims="time")
    p, s = wave("p") * early, wave("sv", 2) * early[::-1]
    found = gpusix.separate(noisy(p + s, 0.01), keep="p", classifier=buried, backend=backend)
    assert ((found - p)[:3] ** 2).sum() < 0.05 * (p[:3] ** 2).sum()


@pytest.mark.parametrize("lost", [["rx"], ["rz"], ["rx", "ry"]])
def test_missing_rotation_is_refused(buried, lost):
    with pytest.raises(gpusix.InputError, match="buried sensor needs rx, ry and rz"):
        gpusix.classify(wave("sv").drop_sel(component=lost), **BAND, classifier=buried)


def test_a_sector_is_refused():
    with pytest.raises(gpusix.InputError, match="cannot be limited to a sector"):
        gpusix.Classifier.train(free_surface=False, back_azimuth=(330, 30))


def test_the_commands_take_the_option_and_a_model_file_keeps_it(tmp_path):
    model, record, found = (str(tmp_path / name) for name in ("m.npz", "in.zarr", "out.csv"))
    gpusix.write(noisy(wave("sv"), 0.01), record)
    for words in (["train", "-o", model, "--count", "50"], ["music", record, "-o", found]):
        result = CliRunner().invoke(load_commands(), [*words, "--no-free-surface"])
        assert result.exit_code == 0, result.output
    assert gpusix.Classifier.load(model).options["free_surface"] is False
    incidence = np.genfromtxt(found, delimiter=",", names=True)["incidence"]
    assert np.nanmedian(incidence) == pytest.approx(125, abs=2)
