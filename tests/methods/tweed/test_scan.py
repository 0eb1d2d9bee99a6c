"""TWEED on simulated and real arrays."""

import math

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from gpusix.methods.arrays.tweed.catalogue import catalogue
from gpusix.synthetic import NoiseSource, noise_sources, noise_survey

S1 = NoiseSource(time=4.0, y=1000.0)
S2 = NoiseSource(time=13.0, depth=1000.0)
SCATTERED = np.random.default_rng(0).uniform(-500, 500, (24, 2))


def survey(sources, duration=19.0, **options):
    return noise_survey(sources, duration=duration, **{"lines": 3, "receivers": 21, **options})


def distant(back_azimuth, slowness, time=4.0):
    """A source so far away that its wave is plane."""
    sine, angle = slowness * 6000, np.radians(back_azimuth)
    x, y = 1e6 * sine * np.sin(angle), 1e6 * sine * np.cos(angle)
    return NoiseSource(time=time, x=x, y=y, depth=1e6 * math.sqrt(1 - sine**2))


def truth(sources, count):
    return np.isin(range(count), [source.time // 9 for source in sources if source.depth])


@pytest.mark.parametrize("noise", [0.0, 1.0])
def test_the_papers_sources_both_pass_step_one_and_only_s2_step_two(backend, noise):
    result = gpusix.tweed(survey([S1, S2], noise=noise), backend=backend)
    assert result.passed_step_one.values.tolist() == [True, True]
    assert result.body_wave.values.tolist() == [False, True]
    np.testing.assert_allclose(result.crossline_slowness, [-1 / 2500, 0], atol=2e-5)
    assert np.isnan(result.back_azimuth[1])
    assert result.event_time[1] == pytest.approx(13.0, abs=0.1)


def test_whole_lines_have_one_master_each_and_suit_plane_fronts():
    far = NoiseSource(time=4.0, y=1e4)
    result = gpusix.tweed(survey([far, distant(0, 5e-5, 13.0)]), aperture=math.inf)
    assert result.coherent_groups.values.tolist() == [1, 1]
    assert result.passed_step_one.all()
    assert result.body_wave.values.tolist() == [False, True]


@given(
    bearing=st.floats(0, 180),
    back_azimuth=st.floats(0, 360),
    slowness=st.floats(6e-5, 1.6e-4),
    seed=st.integers(0, 99),
)
def test_a_plane_wave_is_measured_on_ragged_unlabelled_lines(bearing, back_azimuth, slowness, seed):
    rng = np.random.default_rng(seed)
    along = np.arange(-12, 13) * 50 + rng.uniform(-15, 15, (4, 25)) + [[0], [70], [-40], [20]]
    across = rng.normal(0, 3, (4, 25)) + np.array([[-300], [-120], [100], [290]])
    places = ((along + 1j * across) * np.exp(1j * np.radians(90 - bearing))).ravel()
    places = rng.permutation(places)[:88]
    data = survey(
        [distant(back_azimuth, slowness)],
        10.0,
        positions=np.c_[places.real, places.imag],
        noise=0.3,
    )
    result = gpusix.tweed(data.assign_coords(receiver_y=data.receiver_y + 7e6)).isel(panel=0)
    assert result.attrs["layout"] == "lines"
    assert abs((result.attrs["inline_bearing"] - bearing + 90) % 180 - 90) < 1
    assert result.body_wave
    assert result.slowness == pytest.approx(slowness, abs=5e-6)
    assert abs((result.back_azimuth - back_azimuth + 180) % 360 - 180) < 4


@pytest.mark.parametrize("labelled", [True, False])
def test_a_narrow_swath_is_lines_but_a_crooked_line_is_one(labelled):
    data = survey([S1, S2], lines=2, receivers=121, line_spacing=60.0)
    data = data if labelled else data.drop_vars("line")
    assert gpusix.tweed(data).body_wave.values.tolist() == [False, True]
    line = data[:21]
    with pytest.raises(InputError, match="one line"):
        gpusix.tweed(line.assign_coords(receiver_y=15 * np.sin(line.receiver_x / 100)))


def test_a_scattered_array_gets_the_two_dimensional_stack(backend):
    sources = [distant(230, 1.1e-4), S2, NoiseSource(time=22.0, x=9e4, velocity=3000.0)]
    data = survey(sources, 37.0, positions=SCATTERED, dt=0.008)
    result = gpusix.tweed(data, band=(5, 25), backend=backend)
    assert result.attrs["layout"] == "areal"
    assert result.body_wave.values.tolist() == [True, True, False, False]
    np.testing.assert_allclose(result.slowness[[0, 2]], [1.1e-4, 1 / 3000], atol=6e-6)
    np.testing.assert_allclose(result.back_azimuth[[0, 2]], [230, 90], atol=3)
    assert np.isnan(result.slowness[3])


def test_a_large_scattered_array_is_scanned_in_patches():
    positions = np.random.default_rng(1).uniform(-700, 700, (100, 2))
    result = gpusix.tweed(survey([S1, S2], positions=positions), band=(5, 35))
    assert result.body_wave.values.tolist() == [False, True]
    assert result.accepted_groups[1] == 4


@pytest.fixture(scope="module")
def hour():
    sources = noise_sources(3601.0, amplitude=2.0, seed=11)
    data = noise_survey(sources, duration=3601.0, lines=4, receivers=19, dead=0.05, seed=11)
    return data, truth(sources, 400), gpusix.tweed(data)


def test_an_hour_of_weak_events_and_its_hybrid(hour):
    data, events, result = hour
    assert result.body_wave[events].mean() >= 0.95
    assert result.body_wave[~events].mean() <= 0.01
    hybrid = gpusix.tweed(data, hybrid=4)
    taught = hybrid.attrs["hybrid_training_panels"]
    assert taught == 100
    unseen = result.body_wave & (result.panel >= taught)
    assert hybrid.body_wave[unseen].mean() >= 0.94
    assert hybrid.body_wave[~events].mean() < 0.2
    assert min(hybrid.attrs["hybrid_accuracy"], hybrid.attrs["hybrid_recall"]) > 0.8


@pytest.mark.parametrize("features", [2, 6])
def test_the_hybrid_learns_from_any_set_of_features(backend, features):
    sources = [
        NoiseSource(time=9.0 * n + 4, x=30.0 * n, depth=1000.0)
        if n % 2
        else NoiseSource(time=9.0 * n + 4, x=-2000.0, y=50.0 * n)
        for n in range(10)
    ]
    data = survey(sources, 91.0, receivers=13).chunk(time=5000)
    result = gpusix.tweed(data, hybrid=features, training_length=72.0, backend=backend)
    assert result.chunks
    assert result.body_wave.values.tolist() == [False, True] * 5
    with pytest.raises(InputError, match=r"hold 1 and 1\. Raise training_length"):
        gpusix.tweed(data, hybrid=features, training_length=18.0, backend=backend)


def test_surface_sources_between_and_on_the_lines_are_rejected():
    places = [(0, 0), (25, 100), (300, -200), (-600, 40), (0, 230)]
    sources = [NoiseSource(time=9.0 * n + 4, x=x, y=y) for n, (x, y) in enumerate(places)]
    assert not gpusix.tweed(survey(sources, 46.0, noise=0.2)).body_wave.any()


def test_a_wave_slower_than_the_scan_is_flagged_on_its_edge():
    slow = NoiseSource(time=4.0, x=3000.0, velocity=1150.0, frequency=8.0, amplitude=20.0)
    result = gpusix.tweed(survey([slow], 10.0))
    assert result.on_edge.item()
    assert not result.passed_step_one.item()


def test_a_rumble_that_fills_the_panel_is_found_below_the_noise():
    rumble = NoiseSource(time=0.0, x=300.0, depth=1200.0, duration=19.0, amplitude=2.0)
    result = gpusix.tweed(survey([rumble]))
    assert result.body_wave.all()
    np.testing.assert_allclose(result.back_azimuth, 90, atol=10)


def test_an_event_in_two_panels_is_listed_once_however_the_record_is_cut(backend):
    times = (9.5, 27.4, 40.0, 54.6, 72.5)
    data = survey([NoiseSource(time=t, depth=900.0) for t in times], 84.0, receivers=13)
    whole = gpusix.tweed(data, backend=backend)
    np.testing.assert_allclose(whole.event_time[whole.body_wave], times, atol=0.06)
    assert whole.merged.sum() == 4
    with limited(work_bytes=100_000):
        lazy = gpusix.tweed(data.chunk(time=3000, receiver=20), backend=backend)
    assert len(lazy.chunks["panel"]) > 1
    xr.testing.assert_equal(lazy.compute(), whole)


def test_two_equal_events_in_a_panel_do_not_cancel(backend):
    sources = [NoiseSource(time=9.0 * n + t, depth=900.0) for n in range(6) for t in (3, 7)]
    assert gpusix.tweed(survey(sources, 55.0, receivers=13), backend=backend).body_wave.all()


def test_a_faint_event_that_only_some_stretches_pick_gets_a_second_look(monkeypatch):
    sources = [
        NoiseSource(time=9.0 * n + 4, depth=1000.0, amplitude=2.0, frequency=33.0)
        for n in range(20)
    ]
    data = survey(sources, 361.0, receivers=25, noise_band=(5, 50))
    found = gpusix.tweed(data).body_wave
    assert not found[20:].any()
    monkeypatch.setattr("gpusix.methods.arrays.tweed.verdict._faint_event", lambda *_: None)
    assert found.sum() >= gpusix.tweed(data[..., :45250]).body_wave.sum() + 3


def test_back_ends_agree(backend):
    data = survey([S1, S2], dead=0.1)
    ours, reference = (gpusix.tweed(data, backend=name) for name in (backend, "numpy"))
    xr.testing.assert_allclose(*(r.drop_vars("back_azimuth") for r in (ours, reference)), rtol=1e-3)


def test_dead_masters_give_way_to_their_neighbours(backend):
    data = survey([distant(60, 1e-4)], 10.0)
    data[10], data[31, :, 100], data[52] = 0.0, np.nan, 7.0
    view = gpusix.tweed_panel(data, backend=backend)
    assert view.body_wave
    assert view.live_traces == 60
    assert abs(view.offset.isel(trace=view.master)).values.tolist() == [50, 50, 50]
    assert view.slowness == pytest.approx(1e-4, abs=5e-6)


@pytest.mark.parametrize("lines", [3, 4])
def test_a_line_that_drops_out_is_bridged(lines):
    data = survey([S1, S2], lines=lines)
    data[21:42] = np.nan
    assert gpusix.tweed(data).body_wave.values.tolist() == [False, True]


@pytest.mark.parametrize("filler", [np.nan, 0.0])
@pytest.mark.parametrize("positions", [None, SCATTERED])
def test_gaps_offsets_hum_and_gusts_cause_no_events(backend, filler, positions):
    data = survey([], 55.0, positions=positions, dt=0.008)
    data += 1000 + 300 * np.sin(2 * np.pi * 0.17 * data.time) + 2 * np.sin(100 * np.pi * data.time)
    data[..., 400:700] = data[..., 2200:3500] = data[::2, :, 4000:4100] = filler
    data[..., 6200:6300] += np.random.default_rng(0).normal(0, 10, (len(data), 1, 100))
    result = gpusix.tweed(data, band=(4, 55 if positions is None else 20), backend=backend)
    assert not result.body_wave.any()
    assert result.live_traces.values[[0, 2, 5]].tolist() == [0, 0, len(data)]


def test_a_selected_component_needs_no_dimension():
    data = survey([S2])
    xr.testing.assert_equal(gpusix.tweed(data.sel(component="z")), gpusix.tweed(data))


@pytest.mark.parametrize("balance", [True, False])
def test_the_unit_of_amplitude_does_not_matter(backend, balance):
    data = survey([S2])
    results = [gpusix.tweed(data * gain, balance=balance, backend=backend) for gain in (1e-12, 1e9)]
    assert results[0].body_wave[1]
    np.testing.assert_allclose(*(result.coherence for result in results), rtol=1e-3)


def test_balancing_overcomes_loud_traces():
    data = survey([S2])
    data[::3] += np.random.default_rng(0).normal(0, 100, data[::3].shape)
    assert gpusix.tweed(data).body_wave[1]
    assert not gpusix.tweed(data, balance=False).body_wave[1]


def test_a_band_finds_an_event_under_a_stronger_surface_wave():
    lorry = NoiseSource(time=3.0, x=2000.0, frequency=6.0, amplitude=60.0)
    data = survey([lorry, NoiseSource(time=7.0, depth=1000.0, frequency=35.0, amplitude=3.0)], 10.0)
    assert not gpusix.tweed(data, whiten=False).body_wave.item()
    assert gpusix.tweed(data, whiten=False, band=(25, 60)).body_wave.item()


def test_dates_other_components_and_any_order_of_dimensions():
    data = survey([S2])
    three = xr.concat([data.assign_coords(component=["x"]) * 0, data], "component")
    dates = np.datetime64("2021-03-04T05:00") + (4 * np.arange(4750)).astype("m8[ms]")
    three = three.assign_coords(time=dates, live=three.receiver != 5).transpose("time", ...)
    result = gpusix.tweed(three)
    xr.testing.assert_equal(gpusix.tweed(three.chunk(time=2000, receiver=9)).compute(), result)
    assert result.live_traces.values.tolist() == [62, 62]
    assert result.body_wave.values.tolist() == [False, True]
    assert result.attrs["start_time"].startswith("2021-03-04T05:00")
    assert gpusix.tweed(data.assign_coords(time=data.time + 100)).start.values.tolist() == [
        100,
        109,
    ]


@pytest.mark.parametrize("lazy", [False, True])
def test_consecutive_records_are_joined_and_their_pauses_kept(lazy):
    data = survey([S2, NoiseSource(time=40.0, depth=800.0)], 48.0, receivers=13)
    records = gpusix.cut_shots(data.chunk() if lazy else data, length=6.0)
    whole = gpusix.tweed(data)
    xr.testing.assert_equal(gpusix.tweed(records.drop_vars("shot_time")).compute(), whole)
    broken = gpusix.tweed(records.isel(shot=[7, 0, 1, 2, 3, 5, 6]))
    assert broken.live_traces.values.tolist() == [39, 39, 0, 0, 39]
    np.testing.assert_array_equal(broken.body_wave, whole.body_wave)
    with pytest.raises(InputError, match="overlap"):
        gpusix.tweed(records.isel(shot=[0, 1, 1, 2, 3]))
    with pytest.raises(InputError, match="fixed spread"):
        gpusix.tweed(records.assign_coords(receiver_x=records.receiver_x + records.shot))


def test_receivers_without_a_position_are_left_out_with_a_warning():
    data = survey([S2])
    with pytest.warns(DataWarning, match="3 receivers have no position"):
        result = gpusix.tweed(data.assign_coords(receiver_x=data.receiver_x.where(data.receiver_x)))
    assert result.body_wave[1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop_vars("receiver_x"), {}, "--geometry"),
        (lambda d: d.assign_coords(receiver_x=0.0, receiver_y=0.0), {}, "--geometry"),
        (lambda d: d.isel(receiver=slice(21)), {}, "one line.*two parallel lines"),
        (lambda d: d.isel(time=slice(1000)), {}, "lasts 4 s.*shorter than one panel"),
        (lambda d: d.isel(receiver=0), {}, "record of an array"),
        (lambda d: d.isel(component=0, drop=True), {}, "expand_dims"),
        (None, {"component": "x"}, "lack x"),
        (None, {"band": (10, 300)}, "Nyquist"),
        (None, {"band": (0.1, 0.2)}, "too short for"),
        (None, {"min_velocity": 5}, "m/s"),
        (None, {"max_slowness": 0.8}, "0.0008"),
        (None, {"overlap": 10}, "overlap"),
        (None, {"overlap": None}, "overlap"),
        (None, {"min_coherence": "high"}, "min_coherence"),
        (lambda d: d.assign_coords(live=False), {}, "No live receiver"),
        (None, {"panel_length": 0.01}, "panel_length"),
        (None, {"min_coherence": 2}, "min_coherence"),
        (None, {"layout": "lines", "aperture": 60}, "widen the aperture"),
        (None, {"hybrid": 3}, "2, 4 or 6"),
        (None, {"hybrid": 4, "layout": "areal"}, "parallel lines"),
        (None, {"training_length": 60}, "hybrid"),
    ],
)
def test_bad_input_says_what_is_needed(change, options, message):
    data = survey([], 10.0)
    with pytest.raises(InputError, match=message):
        gpusix.tweed(change(data) if change else data, **options)


def test_yellowknife_p_wave(shared, backend):
    folder = shared / "arrays"
    data = gpusix.read(folder / "yellowknife.mseed", geometry=folder / "yellowknife_stations.xml")
    # The panels from 2,241 s; P arrives at 2,271 s.
    result = gpusix.tweed(data.isel(time=slice(44820, 45600)), band=(0.5, 2), backend=backend)
    assert result.body_wave.values.tolist() == [False, False, False, True]
    assert result.back_azimuth.values[3] == pytest.approx(306, abs=5)
    assert result.slowness.values[3] == pytest.approx(0.063e-3, abs=0.008e-3)


def test_brigerbad_holds_only_surface_waves(shared):
    folder = shared / "arrays"
    data = gpusix.read(folder / "brigerbad.mseed", geometry=folder / "brigerbad_coordinates.csv")
    with pytest.warns(DataWarning, match="resolves slowness"):
        assert gpusix.tweed(data, band=(4, 12)).body_wave.values.sum() <= 2
        # A wider scan shows that the noise is coherent, and slow.
        wide = gpusix.tweed(data[..., :40000], band=(4, 12), max_slowness=0.008).compute()
    assert not wide.body_wave.any()
    assert wide.slowness.count() >= 5
    assert 150 < 1 / wide.slowness.median() < 600


def test_records_from_segy_keep_their_dates(tmp_path):
    records = gpusix.cut_shots(survey([S2], 20.0, receivers=13), length=10.0)
    records["shot_time"].attrs["since"] = "2021-03-04T05:06:07Z"
    gpusix.write(records, tmp_path / "noise.sgy")
    (utc,) = catalogue(gpusix.tweed(gpusix.read(tmp_path / "noise.sgy")))["utc"]
    assert utc.startswith("2021-03-04T05:06:20")
