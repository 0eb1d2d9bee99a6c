import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

import gpusix
from gpusix.methods.check.agc import has_agc

FIELD = ["gathers/zurich.sgy", "gathers/yilmaz_16.su", "formats/wghs_masw_06.seg2"]


def agc(samples, share, power=2):
    """AGC by the RMS (`power` 2) or the mean size (1) in a window of `share` of the record."""
    length = round(share * samples.shape[-1])
    level = uniform_filter1d(np.abs(samples.astype(float)) ** power, length, axis=-1)
    return samples / np.maximum(level, 1e-300) ** (1 / power)


def without_agc(samples):
    squared = samples * np.arange(samples.shape[-1]) ** 2.0
    for traces in (samples, squared):
        yield traces
        yield traces / np.abs(traces).max(axis=-1, keepdims=True)


def assert_told_apart(samples, dt):
    assert not any(has_agc(traces, dt) for traces in without_agc(samples))
    for share, power in [(1 / 12, 2), (1 / 8, 2), (1 / 8, 1)]:
        assert has_agc(agc(samples, share, power), dt), (share, power)


@pytest.mark.parametrize("seed", range(3))
def test_simulated_shots(seed):
    data, reflections = gpusix.synthetic.shot_gathers(receivers=24, seed=seed)
    assert_told_apart(data.values[0, :, 2], 0.004)
    assert not any(has_agc(traces, 0.004) for traces in without_agc(reflections.values[0, :, 2]))


@pytest.mark.parametrize("name", FIELD)
def test_field_shots(shared, name):
    data = gpusix.read(shared / name).sel(component="z")[0]
    assert_told_apart(data.values, float(data["time"][1] - data["time"][0]))


def test_mutes_and_dead_traces_do_not_hide_it():
    gained = agc(gpusix.synthetic.shot_gathers(receivers=24)[0].values[0, :, 2], 1 / 8)
    gained[np.arange(1000) < 10 * np.arange(24)[:, None]] = 0
    gained[3], gained[5], gained[7, 500] = 0, 1, np.nan
    assert has_agc(gained, 0.004)


def test_steady_noise_tones_and_scraps_have_none():
    random = np.random.default_rng(0)
    assert not any(has_agc(random.normal(size=(n, 500)), 0.004) for n in [1, 2, 4, 8, 48] * 10)
    tone = np.sin(np.linspace(0, 30, 500) + np.arange(12)[:, None])
    for samples in (tone, np.zeros((4, 500)), np.ones((4, 500)), tone[:, :9], tone[:0]):
        assert not has_agc(samples, 0.004)


def test_check_reports_it_and_judges_no_units_by_it():
    data, _ = gpusix.synthetic.shot_gathers(receivers=24)
    found = gpusix.check(data.copy(data=agc(data.values, 1 / 8)), backend="numpy")
    assert found[["kind", "components"]].values.tolist() == [["agc", "x,y,z,rx,ry,rz"]]
