import json
import logging

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

import gpusix
from gpusix import DataWarning, InputError, dop_filter
from gpusix.execution import limited
from gpusix.synthetic import polarized_pulses
from tests.methods.polarized import noise_and_kept, record, ricker_pulses, wave

FIXED = {"window": 0.1, "power": 3}


@pytest.fixture(scope="module")
def data():
    return polarized_pulses(receivers=2, samples=900)[0]


@pytest.mark.parametrize(
    "case",
    [{}, {"periods": 2}, {"frequency": 3}, {"frequency": 25}, {"noise_band": (4, 40)}],
    ids=str,
)
def test_defaults_remove_noise_and_keep_linear_elliptical_and_circular_pulses(backend, case):
    data, pulses = polarized_pulses(receivers=2, **case)
    result = dop_filter(data, return_weights=True, backend=backend)
    lowered, kept = noise_and_kept(data, pulses, result.amplitude)
    assert lowered >= 15
    assert kept.min() >= 0.6
    assert 0 <= result.weight.min() <= result.weight.max() <= 1
    np.testing.assert_array_equal(result.amplitude, data * result.weight)


@pytest.mark.parametrize("period", [12, 20])
@pytest.mark.parametrize("seed", range(3))
def test_defaults_keep_coarsely_sampled_ricker_pulses(period, seed):
    data, pulses = ricker_pulses(period, seed)
    lowered, kept = noise_and_kept(data, pulses, dop_filter(data))
    assert lowered >= 15
    assert kept.min() >= 0.6


def test_the_defaults_follow_the_data_and_are_reported(caplog):
    def settings(**case):
        return json.loads(dop_filter(polarized_pulses(**case)[0]).attrs["history"])[-1]

    with caplog.at_level(logging.INFO, "gpusix"):
        assert settings(frequency=4)["window"] == pytest.approx(0.25, rel=0.15)
    assert "dominant period" in caplog.text
    assert settings(noise_band=(4, 30))["power"][1] > settings()["power"][1]


@pytest.mark.parametrize("average", ["median", "mean"])
def test_neighbours_recover_a_weak_dipping_event_that_single_traces_lose(backend, average):
    data, pulses = polarized_pulses(
        ellipticities=[0.5], amplitude=2.5, receivers=24, moveout=0.02, samples=400
    )
    alone = noise_and_kept(data, pulses, dop_filter(data, backend=backend))
    together = dop_filter(data, traces=11, average=average, backend=backend)
    lowered, kept = noise_and_kept(data, pulses, together)
    assert alone[1] < 0.35
    assert kept > 0.65
    assert lowered > 20
    flat = dop_filter(data, traces=11, average=average, max_slant=0, backend=backend)
    assert noise_and_kept(data, pulses, flat)[1] < kept - 0.1


@pytest.mark.parametrize("mean", ["unit", "amplitude"])
@pytest.mark.parametrize("vector", [(1, 2, 3), (1, 0.4j, 1), (1, 1j, 0)])
def test_a_pure_state_has_degree_one(backend, vector, mean):
    options = {"window": 0.2, "power": 6, "min_duration": 0, "mean": mean, "backend": backend}
    weight = dop_filter(wave(vector), return_weights=True, **options).weight
    np.testing.assert_allclose(weight[50:-50], 1, atol=2e-3)


def test_the_vectors_are_the_ellipse_with_its_way_round(backend):
    result = dop_filter(wave((2, -0.5j, 0)), return_vectors=True, backend=backend, **FIXED)
    middle = result.isel(time=300)
    np.testing.assert_allclose(abs(middle.semi_major), [2, 0, 0], atol=0.01)
    np.testing.assert_allclose(abs(middle.semi_minor), [0, 0.5, 0], atol=0.01)
    np.testing.assert_allclose(middle.planarity, [0, 0, 1], atol=0.01)


def test_the_outer_power_and_the_duration_rule(data):
    def weight(**options):
        return dop_filter(data, window=0.1, return_weights=True, **options).weight.values

    degree = weight(power=(3, 2), min_duration=0)
    np.testing.assert_allclose(weight(power=(3, 4), min_duration=0), degree**2, atol=1e-6)
    ruled = weight(power=(3, 2), min_duration=0.15, threshold=0.5)
    whole = ruled == 1
    np.testing.assert_allclose(ruled[~whole], degree[~whole] ** 2, atol=1e-6)
    assert degree[whole].min() > 0.5
    assert whole.sum() < (degree > 0.5).sum()
    assert np.diff(np.flatnonzero(np.diff(whole[0])))[::2].min() >= 30


def test_turning_the_sensor_or_changing_units_leaves_the_weight(backend, data):
    def weight(values):
        options = {"min_duration": 0, "return_weights": True, "backend": backend, **FIXED}
        return dop_filter(data.copy(data=values.astype("f4")), **options).weight.values

    turned = Rotation.from_rotvec([0.3, 1, -2]).as_matrix() @ data.values
    for other in (turned, data.values * 1e-12, data.values * 1e9):
        assert np.quantile(np.abs(weight(other) - weight(data.values)), 0.995) < 1e-4


def test_two_components_keep_circular_motion_and_lose_noise(backend):
    pulses = record(np.pad(8 * wave((1, 0, 1j), samples=100).values, ((0, 0), (500, 500))))
    pulses = pulses.sel(component=["x", "z"])
    data = pulses + np.random.default_rng(0).standard_normal(pulses.shape)
    output = dop_filter(data, backend=backend)
    lowered, kept = noise_and_kept(data, pulses.expand_dims("wave"), output)
    assert lowered > 15
    assert kept > 0.8


def test_layout_and_rotation_components_are_kept():
    data = gpusix.synthetic.shot_gathers(receivers=3, samples=300)[0]
    shuffled = data.isel(component=[5, 2, 0, 3, 1, 4]).transpose("time", "component", ...)
    result = dop_filter(shuffled, return_weights=True, **FIXED)
    assert result.amplitude.dims == shuffled.dims
    expected = dop_filter(data.sel(component=["x", "y", "z"]), return_weights=True, **FIXED).weight
    xr.testing.assert_allclose(result.amplitude, shuffled * expected)


@pytest.mark.parametrize("traces", [1, 5])
def test_chunked_equals_whole(backend, traces):
    data = polarized_pulses(receivers=13, samples=1800, moveout=0.01)[0]
    data = data.assign_coords(line=("receiver", [1] * 9 + [2] * 4))
    options = {"window": 0.035, "power": 3, "traces": traces, "backend": backend}
    whole = dop_filter(data, **options)
    with limited(work_bytes=50_000):
        lazy = dop_filter(data.chunk(receiver=3, time=400), **options)
    assert len(lazy.chunksizes["time"]) > 1
    assert len(lazy.chunksizes["receiver"]) > 1
    assert np.quantile(abs(lazy - whole), 0.999) < 1e-4
    second_line = dop_filter(data[9:], **options)
    assert np.quantile(abs(whole[9:] - second_line), 0.999) < 1e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("traces", [1, 3])
def test_silence_weighs_zero_and_a_gap_stays_its_own_size(backend, traces):
    data = polarized_pulses(receivers=3, samples=900)[0]
    data[0], data[1, :, 200:300], data[2, 1, 600:620] = 0, 0, np.nan
    with pytest.warns(DataWarning, match="gaps in 1 receiver"):
        result = dop_filter(data, traces=traces, return_vectors=True, backend=backend)
    assert (result.weight[0] == 0).all()
    assert (result.weight[1, 200:300] == 0).all()
    assert result.semi_major[1, :, 200:300].isnull().all()
    assert int(result.weight.isnull().sum()) == 20
    assert (result.weight[1:, 450] == 1).all()
    assert not dop_filter(0 * data[0], backend=backend).any()


def test_a_trace_marked_dead_does_not_count_for_its_neighbours():
    data = polarized_pulses(receivers=4, samples=400)[0]
    silenced = data.copy()
    silenced[1] = 0
    marked = data.assign_coords(live=("receiver", [True, False, True, True]))
    found, expected = (dop_filter(d, traces=3, average="mean", **FIXED) for d in (marked, silenced))
    np.testing.assert_allclose(found[[0, 2, 3]], expected[[0, 2, 3]], atol=1e-6)


def test_a_band_may_start_below_what_the_record_holds(data):
    lowest, held = (dop_filter(data, band=(low, 50), **FIXED) for low in (1e-9, 0.01))
    np.testing.assert_array_equal(lowest, held)


@pytest.mark.filterwarnings("ignore:Found gaps")
@pytest.mark.parametrize("gap", [0, 20])
def test_an_offset_does_not_become_pulses(data, gap):
    data = data.copy()
    data[:, 2, 100 : 100 + gap] = np.nan
    # The noise has a deviation of one, so 900 samples give the offset to about 0.03.
    np.testing.assert_allclose(dop_filter(data + 100), dop_filter(data), atol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0.001}, "fewer than three samples"),
        ({"window": 9}, "longer than the record"),
        ({"power": 0}, "power must be"),
        ({"power": (1, 2, 3)}, "one number, or two"),
        ({"traces": 4}, "odd"),
        ({"traces": 3, "along": "shot"}, "neighbours along 'shot'"),
        ({"mean": "median"}, "unit, amplitude"),
        ({"threshold": 2}, "from 0 to 1"),
        ({"min_duration": 10}, "in seconds"),
        ({"band": (1, 500)}, "Nyquist"),
        ({"band": (10, 10.001)}, "narrower than a record of 4.5 s"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(InputError, match=message):
        dop_filter(data, **options)


def test_one_component_is_refused(data):
    with pytest.raises(InputError, match="at least two of x, y and z"):
        dop_filter(data.sel(component=["z"]))
