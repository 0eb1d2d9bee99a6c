"""The ground-roll filters that treat each receiver on its own."""

import json
import logging
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from gpusix.synthetic import score, shot_gathers

remove_ground_roll = partial(gpusix.remove_ground_roll, neighbours=0)
KNOWN = {"velocity": (400, 1000), "band": (3, 36)}
METHODS = pytest.mark.parametrize("method", ["prediction", "projection"])


@pytest.fixture(scope="module")
def site():
    return shot_gathers(receivers=12, spacing=100.0, seed=50_001)


@pytest.fixture(scope="module")
def few(site):
    return site[0][0, 2:6]


def misfit(found, expected):
    """The largest difference, as a share of each component's peak in `expected`."""
    dims = [dim for dim in expected.dims if dim != "component"]
    return float((abs(found - expected).max(dims) / abs(expected).max(dims)).max())


def turned(data, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.kron(np.eye(2), [[c, -s, 0], [s, c, 0], [0, 0, 1]])
    return data.copy(data=matrix @ data.values)


@pytest.mark.parametrize(
    ("name", "method", "gain", "kept"),
    [
        ("desert", "prediction", 25, 0.70),
        ("soft", "prediction", 25, 0.70),
        ("zurich", "prediction", 22.5, 0.75),
        ("desert", "projection", 22, 0.60),
        ("soft", "projection", 22, 0.60),
        ("zurich", "projection", 21, 0.40),
    ],
)
def test_reference_gathers(shared, backend, name, method, gain, kept):
    data = gpusix.read(shared / "gathers" / f"{name}.sgy")
    truth = gpusix.read(shared / "gathers" / f"{name}_reflections.sgy")
    result = score(data, remove_ground_roll(data, method=method, backend=backend), truth)
    assert result.gain >= gain
    assert result.kept >= kept


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"velocity": (150, 450), "spacing": 40.0, "near_offset": 60.0},
        {
            "velocity": (900, 2200),
            "spacing": 200.0,
            "frequency": 18.0,
            "dt": 0.002,
            "samples": 1501,
        },
        {"velocity": (120, 300), "spacing": 5.0, "near_offset": 8.0, "frequency": 35.0, "dt": 5e-4},
    ],
)
def test_the_defaults_serve_other_sites(options, backend):
    data, truth = shot_gathers(**{"receivers": 12, "spacing": 100.0, "seed": 50_002, **options})
    clean = remove_ground_roll(data, backend=backend)
    gain, kept = score(data, clean, truth)
    assert gain > 23
    assert kept > 0.75
    low, high = clean.attrs["ground_roll_velocity"]
    slow, fast = options.get("velocity", (400, 1000))
    assert 0.7 * slow < low < high < 1.3 * fast


@METHODS
def test_every_component_is_cleaned(site, method, backend):
    data, truth = site
    clean = remove_ground_roll(data, method=method, backend=backend)
    before, after = (
        ((part - truth) ** 2).sum(["shot", "receiver", "time"]) for part in (data, clean)
    )
    assert (after < 0.05 * before).all()


@METHODS
def test_reflections_alone_are_kept(site, method, backend):
    truth = site[1]
    clean = remove_ground_roll(truth, velocity=(400, 1000), method=method, backend=backend)
    for name in "xz":
        after, before = clean.sel(component=name), truth.sel(component=name)
        assert (after * before).sum() / (before**2).sum() > 0.98


def test_data_without_ground_roll_pass_with_a_warning(site):
    with pytest.warns(DataWarning, match="no slow or elliptical wave"):
        np.testing.assert_array_equal(remove_ground_roll(site[1]), site[1])
    with pytest.warns(DataWarning, match="no rotation"):
        assert not remove_ground_roll(0 * site[1]).any()


def test_strength_trades_share_kept_for_gain(site):
    data, truth = site
    scores = [score(data, remove_ground_roll(data, strength=s), truth) for s in (0, 0.4, 0.8)]
    assert scores[0].gain < scores[1].gain < scores[2].gain
    assert scores[0].kept > scores[1].kept > scores[2].kept


def test_noisy_rotation_costs_little(site):
    data, truth = site
    noisy = data.copy()
    rotation = noisy.values[..., 3:, :]
    rotation += 0.1 * rotation.std() * np.random.default_rng(0).standard_normal(rotation.shape)
    gains = [score(part, remove_ground_roll(part), truth).gain for part in (data, noisy)]
    assert gains[1] > gains[0] - 4


@METHODS
def test_back_ends_agree(few, method, backend):
    found, expected = (
        remove_ground_roll(few, method=method, backend=name, **KNOWN) for name in (backend, "numpy")
    )
    # A pixel on the SVM's boundary may fall on either side of it.
    assert misfit(few - found, few - expected) < (1e-4 if method == "prediction" else 1e-2)
    assert found.attrs["backend"] == backend


@METHODS
def test_chunked_equals_whole(site, method, backend):
    data = site[0]
    lazy = data.chunk(receiver=5, time=300).gpusix.remove_ground_roll(
        method=method, neighbours=0, backend=backend
    )
    assert lazy.chunks is not None
    assert misfit(lazy.compute(), remove_ground_roll(data, method=method, backend=backend)) < 1e-4


@METHODS
@pytest.mark.filterwarnings("ignore:Found gaps:gpusix.DataWarning")
def test_a_long_record_does_not_depend_on_its_pieces(site, method, backend):
    traces = np.tile(np.hstack(list(site[0].values[0])), 12)[:, :140_001]
    traces[:, 70_000:70_050] = np.nan
    coords = {"component": site[0].component.values, "time": 0.004 * np.arange(traces.shape[1])}
    data = xr.DataArray(traces, coords, ("component", "time")).chunk()
    options = {"velocity": (400, 1000), "band": (6, 20), "method": method, "backend": backend}
    with limited(work_bytes=2**31):
        whole = remove_ground_roll(data, **options)
    with limited(work_bytes=40_000_000):
        pieces = remove_ground_roll(data, **options)
    assert len(whole.chunks[1]) == 1 < len(pieces.chunks[1])
    whole, pieces = whole.compute(), pieces.compute()
    np.testing.assert_array_equal(np.isnan(pieces), np.isnan(traces))
    assert (((pieces - whole) ** 2).sum("time") < 1e-6 * (data**2).sum("time")).all()


@METHODS
@given(degrees=st.floats(0, 360))
def test_turning_the_sensor_turns_the_result(few, method, degrees):
    record = few[1]
    found = remove_ground_roll(turned(record, degrees), method=method, **KNOWN)
    expected = turned(remove_ground_roll(record, method=method, **KNOWN), degrees)
    assert float(abs(found - expected)[:3].max() / abs(record[:3]).max()) < 2e-3


@METHODS
@pytest.mark.parametrize("peak", [1e-12, 1e9])
def test_units_do_not_matter(few, method, peak, backend):
    factor = peak / float(abs(few).max())
    found = remove_ground_roll(few * factor, method=method, backend=backend) / factor
    expected = remove_ground_roll(few, method=method, backend=backend)
    assert misfit(few - found, few - expected) < 1e-2


@METHODS
def test_dead_and_flawed_traces_spoil_nothing_else(few, method, backend):
    data = xr.concat([few, few], "receiver")
    data[0], data[1, 2], data[2, 3:], data[3, 4, 500], data[4, 0, 7] = 0, 0, 0, np.nan, np.inf
    with pytest.warns(DataWarning, match="receiver 3, receiver 4"):
        clean = remove_ground_roll(data, method=method, backend=backend, **KNOWN)
    np.testing.assert_array_equal(clean[[0, 3, 4]], data[[0, 3, 4]])
    assert not clean[1, 2].any()
    assert np.isfinite(clean[:3]).all()
    alone = remove_ground_roll(few[1:], method=method, backend=backend, **KNOWN)
    assert misfit(clean[5:], alone) < 1e-4


FILTERS = pytest.mark.parametrize(
    ("method", "components"), [("prediction", 6), ("projection", 6), ("prediction", 3)]
)


@FILTERS
@pytest.mark.parametrize("lazy", [False, True])
def test_a_trace_marked_dead_steers_nothing_and_passes(few, method, components, lazy, backend):
    zeroed, spoilt, dead = few[:, :components].copy(), few[:, :components].copy(), components - 2
    zeroed[1, dead] = 0
    spoilt[1, dead] = 100 * np.random.default_rng(0).standard_normal(1000) * float(few.std())
    spoilt["live"] = (zeroed != 0).any("time").T
    spoilt = spoilt.chunk(receiver=3) if lazy else spoilt
    found, expected = (
        remove_ground_roll(part, method=method, backend=backend).compute()
        for part in (spoilt, zeroed)
    )
    np.testing.assert_array_equal(found[1, dead], spoilt[1, dead])
    assert misfit(found.where(found.live, 0), expected) < 1e-4


@FILTERS
def test_an_offset_passes_and_changes_nothing(site, method, components, backend):
    data, truth = (part[:, :, :components] for part in site)
    offset = abs(data).max(["receiver", "time"])
    plain, shifted = (
        score(
            data,
            remove_ground_roll(data + k * offset, method=method, backend=backend) - k * offset,
            truth,
        )
        for k in (0, 1)
    )
    assert shifted == pytest.approx(plain, abs=0.05)


def test_an_impossibly_slow_estimate_is_doubted(few):
    with pytest.warns(DataWarning) as caught:
        remove_ground_roll(gpusix.scale(few, factor=1e3, components="rx,ry,rz"))
    assert any("No ground roll is as slow" in str(warning.message) for warning in caught)


def test_labels_order_and_coordinates_are_kept(few):
    shuffled = few.isel(component=[4, 2, 0, 5, 1, 3]).transpose("time", "component", "receiver")
    start = np.datetime64("2020-01-01", "ns")
    shuffled["time"] = start + np.rint(few.time.values * 1e9).astype("m8[ns]")
    before = shuffled.copy()
    clean = remove_ground_roll(shuffled)
    xr.testing.assert_identical(shuffled, before)
    xr.testing.assert_identical(clean.coords.to_dataset(), shuffled.coords.to_dataset())
    assert clean.dims == shuffled.dims
    np.testing.assert_array_equal(clean.sel(component="y").T, remove_ground_roll(few)[:, 1])


def test_outside_the_band_nothing_changes(few):
    removed = (few - remove_ground_roll(few, velocity=(400, 1000), band=(5, 12)))[:, 2].values
    spectrum = np.abs(np.fft.rfft(removed * np.hanning(1000)))
    assert spectrum[:, 4 * 30 :].max() < 1e-4 * spectrum.max()


def test_estimates_are_reported_and_repeat_the_run(few, caplog):
    with caplog.at_level(logging.INFO, "gpusix"):
        clean = remove_ground_roll(few)
    step = json.loads(clean.attrs["history"])[-1]
    assert "velocity {:g} to {:g} m/s".format(*step["velocity"]) in caplog.text
    again = remove_ground_roll(few, velocity=step["velocity"], band=step["band"])
    np.testing.assert_array_equal(again, clean)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d.drop_sel(component="ry"), {}, "lack ry"),
        (lambda d: d.drop_isel(time=400), {}, "must rise evenly"),
        (lambda d: d.isel(time=slice(5)), {}, "5 samples"),
        (lambda d: d.sel(component="z"), {}, "Select with a list"),
        (lambda d: d.rename(component="frequency"), {}, "a method's result"),
        (lambda d: d.values, {}, "xarray.DataArray"),
        (lambda d: d, {"band": (5, 200)}, "Nyquist"),
        (lambda d: d, {"band": (1e-4, 20)}, "Raise its lower edge"),
        (lambda d: d, {"velocity": (900, 400)}, "velocity must rise"),
        (lambda d: d, {"velocity": (0.4, 1)}, "not km/s"),
        (lambda d: d, {"strength": 2}, "from 0 to 1"),
        (lambda d: d, {"method": "fk"}, "Unknown method"),
        (lambda d: d, {"backend": "tpu"}, "Unknown backend"),
    ],
)
def test_bad_input(few, spoil, options, message):
    with pytest.raises(InputError, match=message):
        remove_ground_roll(spoil(few), **options)
