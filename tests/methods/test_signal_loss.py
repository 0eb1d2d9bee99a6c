import numpy as np
import pandas as pd
import pytest
import scipy.fft

import gpusix
from gpusix import InputError
from gpusix.methods.moveout import read_velocities, scan, stack


@pytest.fixture(scope="module")
def survey():
    shot = gpusix.synthetic.shot_gathers(receivers=16, samples=500)[0]
    return shot.isel(shot=[0] * 5).assign_coords(shot=range(11, 16))


def test_a_loss_is_found_where_it_happens(survey):
    def measure(filter):
        return gpusix.measure_signal_loss(survey, filter, frequency=25.0)

    near = measure(lambda d: d.where(d["receiver_x"] - d["source_x"] < 290, 0))
    np.testing.assert_allclose(near["kept_by_offset"], [1] * 4 + [0] * 4, atol=1e-4)
    early = measure(lambda d: d.where(d["time"] < 0.999, 0))
    np.testing.assert_allclose(early["kept_by_time"], [1] * 4 + [0] * 4, atol=1e-4)
    low_cut = scipy.fft.rfftfreq(500, 0.004) > 30
    high = measure(lambda d: scipy.fft.irfft(scipy.fft.rfft(d.values) * low_cut))[
        "kept_by_frequency"
    ]
    np.testing.assert_allclose(high.sel(frequency=slice(None, 27)), 0, atol=1e-3)
    np.testing.assert_allclose(high.sel(frequency=slice(33, 50)), 1, atol=1e-3)


def test_the_filter_gets_whole_shots_and_reflections_that_obey_physics(survey):
    handed = []
    gpusix.measure_signal_loss(survey.chunk(receiver=5), lambda d: handed.append(d) or d, nmo=2000)
    assert handed[0].identical(survey.isel(shot=[0, 2, 4]))
    added = (handed[1] - handed[0])[0]
    z, ry = added.sel(component="z"), added.sel(component="ry")
    assert z.std() / survey[0].sel(component="z").std("time").median() == pytest.approx(0.1, 0.01)
    assert 0 < (z * ry).sum() / (z * z).sum() < 1 / 2000


def test_dead_and_missing_samples_count_for_nothing(survey):
    data = survey.reset_coords(drop=True).sel(component=["x", "y"]).copy()
    data[:, 3], data[:, 5, 0, 100] = 0, np.nan
    loss = gpusix.measure_signal_loss(data, lambda d: d.where(d["receiver"] != 3, 0))
    assert (loss.attrs["component"], float(loss["kept"])) == ("x", pytest.approx(1, abs=1e-4))
    assert gpusix.measure_signal_loss(data[0, 0], lambda d: -d)["kept"] == pytest.approx(-1, 1e-3)


@pytest.mark.parametrize(
    ("filter", "options", "message"),
    [
        ("groundroll", {}, "must be a function"),
        (lambda d: d[..., :9], {}, "must return the traces"),
        (lambda d: None, {}, "NoneType"),
        (abs, {"component": "rz"}, "x, y or z"),
        (abs, {"frequency": 100}, "Nyquist"),
        (abs, {"nmo": "1:2000,0.5:3000"}, "must rise"),
        (abs, {"nmo": 2.5}, "m/s"),
        (abs, {"nmo": "fast"}, "nmo takes"),
    ],
)
def test_bad_input(survey, filter, options, message):
    with pytest.raises(InputError, match=message):
        gpusix.measure_signal_loss(survey, filter, **options)


def test_velocities_in_every_spelling(tmp_path):
    (path := tmp_path / "v.csv").write_text("Time (ms);Velocity (km/s)\n500;1,8\n2000;2,6\n")
    frame = pd.DataFrame({"time": [0.5, 2], "velocity": [1800, 2600]})
    for nmo in ("0.5:1800,2:2600", {0.5: 1800, 2: 2600}, frame, frame.to_numpy(), path, str(path)):
        assert str(read_velocities(nmo)) == "0.5:1800,2:2600"


def test_a_scan_finds_the_velocity_that_stacks_reflections():
    time, offsets = 0.004 * np.arange(500), np.linspace(50, 1200, 24)
    traces = np.random.default_rng(0).normal(0, 0.05, (24, 500))
    events = {0.5: 1700, 1.0: 2200, 1.6: 2700}
    for start, speed in events.items():
        phase = (80 * (time - np.hypot(start, offsets / speed)[:, None])) ** 2
        traces += (1 - 2 * phase) * np.exp(-phase)
    found = scan([(traces, offsets)], time).best
    np.testing.assert_allclose(found.at(list(events)), list(events.values()), rtol=0.06)
    whole, half = stack(np.array([traces, traces / 2]), offsets, time, read_velocities(events))
    np.testing.assert_allclose(whole[[125, 250, 400]] * traces.std(), 1, atol=0.12)
    np.testing.assert_allclose(half, whole / 2)
