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
from gpusix.backends import get_backend
from gpusix.core.model import COMPONENTS
from gpusix.execution import limited
from gpusix.methods.groundroll.quiet import spare_quiet
from gpusix.synthetic import score, shot_gathers

remove_ground_roll = partial(gpusix.remove_ground_roll, neighbours=0)
KNOWN = {"velocity": (400, 1000), "band": (3, 36)}
METHODS = pytest.mark.parametrize("method", ["prediction", "projection"])
FILTERS = pytest.mark.parametrize(
    ("method", "components"), [("prediction", 6), ("projection", 6), ("prediction", 3)]
)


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
    with pytest.warns(DataWarning, match="12 records shows no receiver with a signal"):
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


@FILTERS
@pytest.mark.filterwarnings("ignore:Found gaps:gpusix.DataWarning", "ignore:The option velocity")
def test_a_long_record_does_not_depend_on_its_pieces(site, method, components, backend):
    traces = np.tile(np.hstack(list(site[0].values[0])), 12)[:components, :140_001]
    traces[:, 70_000:70_050] = np.nan
    coords = {"component": list(COMPONENTS[:components]), "time": 0.004 * np.arange(140_001)}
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


def fullwave(shared, name, sensors):
    paths = (shared / "fullwave" / f"{name}{end}.sgy" for end in ("", "_reflections"))
    return [gpusix.read(path).sel(component=sensors.split()).load() for path in paths]


def kept_on(name, output, truth):
    output, truth = (part.sel(component=name).astype(float) for part in (output, truth))
    return float((output * truth).sum() / (truth**2).sum())


@pytest.mark.filterwarnings("ignore:Nothing is removed")
@pytest.mark.parametrize(
    ("name", "sensors", "gain", "kept", "kept_on_x"),
    [
        ("karst", "x y z rx ry rz", 22.5, 0.65, 0.45),
        ("plain", "x y z rx ry rz", 27.5, 0.85, 0.60),
        ("karst", "z rx ry", 22.5, 0.65, None),
        ("karst", "x y z", 21, 0.55, 0.45),
        ("plain", "x z", 24, 0.65, 0.50),
    ],
)
def test_full_wave_shots(shared, name, sensors, gain, kept, kept_on_x):
    data, truth = fullwave(shared, name, sensors)
    clean, alone = remove_ground_roll(data), remove_ground_roll(truth)
    result = score(data, clean, truth)
    assert result.gain >= gain
    assert result.kept >= kept
    assert kept_on("z", alone, truth) >= 0.95
    if kept_on_x:
        assert kept_on("x", clean, truth) >= kept_on_x
        assert kept_on("x", alone, truth) >= 0.95


@pytest.mark.parametrize(
    ("sensors", "method", "gain", "kept"),
    [
        ("z rx ry", "prediction", 25, 0.85),
        ("z rx ry", "projection", 20, 0.6),
        ("x z ry", "prediction", 20, 0.75),
        ("x y z rz", "prediction", 17, 0.65),
        ("x y z", "prediction", 17, 0.65),
        ("x z", "prediction", 17, 0.6),
    ],
)
def test_a_missing_channel_is_as_a_dead_one(site, sensors, method, gain, kept, backend):
    data, truth = site
    some = data.sel(component=sensors.split())
    clean = remove_ground_roll(some, method=method, backend=backend)
    result = score(data, clean, truth)
    assert result.gain >= gain
    assert result.kept >= kept
    dead = data.where(data.component.isin(some.component), 0)
    found = remove_ground_roll(dead, method=method, backend=backend)
    assert misfit(found.sel(component=some.component), clean) < 1e-3
    assert not found.drop_sel(component=some.component.values).any()


def test_each_receiver_is_filtered_with_the_channels_that_it_has(few, backend):
    data = few.copy()
    data[0, 3:], data[1, :2], data[2, [0, 1, 3, 4]] = 0, 0, 0
    clean = remove_ground_roll(data, backend=backend, **KNOWN)
    without_rotation = remove_ground_roll(few[0, :3], band=KNOWN["band"], backend=backend)
    assert misfit(clean[0, :3], without_rotation) < 1e-3
    assert misfit(clean[1, 2:], remove_ground_roll(few[1, 2:], backend=backend, **KNOWN)) < 1e-3
    np.testing.assert_array_equal(clean[2], data[2])


def test_a_live_vertical_alone_passes_with_a_warning(few):
    data = few.where(few.component == "z", 0)
    with pytest.warns(DataWarning, match="one alone does not tell"):
        np.testing.assert_array_equal(remove_ground_roll(data), data)


@FILTERS
@pytest.mark.filterwarnings("ignore:Translation over rotation")
@pytest.mark.parametrize("gain", [1e-4, 0.3, -20])
def test_the_gain_of_the_horizontals_does_not_matter(few, method, components, gain):
    data, gains = few[:, :components], np.float32([gain, gain, 1, 1, 1, 1])[:components, None]
    found, expected = (remove_ground_roll(part, method=method) for part in (data * gains, data))
    assert misfit(data - found / gains, data - expected) < (
        1e-3 if method == "prediction" else 2e-2
    )


@FILTERS
@pytest.mark.filterwarnings("ignore:Rotation is 90 degrees", "ignore:The phase between")
def test_a_geophone_costs_little(site, method, components):
    ratio = 1j * np.fft.rfftfreq(2000, 0.004) / 10
    response = np.ones((components, 1001), complex)
    response[:3] = ratio**2 / (ratio**2 + 1.4 * ratio + 1)
    plain = [part[:, :, :components] for part in site]
    through = [
        part.copy(data=np.fft.irfft(np.fft.rfft(part, 2000) * response)[..., :1000])
        for part in plain
    ]
    errors, shares = [], []
    for data, truth in (plain, through):
        clean = remove_ground_roll(data, method=method)
        errors.append(float(((clean - truth)[:, :, 2] ** 2).sum() / (truth[:, :, 2] ** 2).sum()))
        shares.append(kept_on("z", clean, truth))
    assert errors[1] < 1.25 * errors[0]
    assert shares[1] > shares[0] - 0.03


@FILTERS
def test_the_quiet_before_the_first_breaks_gets_no_louder(method, components, backend):
    data = shot_gathers(receivers=8, spacing=100.0, near_offset=400.0, noise_db=-90.0, seed=3)[0]
    data = data[0, :, :components]
    clean = remove_ground_roll(data, method=method, backend=backend)
    assert (clean**2).sum() < 0.1 * (data**2).sum()
    offset = data.values.mean(axis=-1, keepdims=True, dtype=float)
    for group in ([0, 1], [2], [3, 4], [5])[: 2 * components // 3]:
        before, after = (
            ((part.values - offset)[:, group] ** 2).sum(axis=1).cumsum(axis=-1)
            for part in (data, clean)
        )
        assert (after <= 1.001 * before).all()


def test_only_a_start_that_does_harm_is_spared(backend):
    device = get_backend(backend)
    samples = np.float32([[[0, 1, -1, 1, 50, -50, 1], [1, 1, -1, 1, 50, -50, 1]]])
    removed = np.float32([[[9, 1, 5, 5, 49, -49, 5], [1, 1, -1, 1, 49, -49, 5]]])
    expected = removed.copy()
    expected[0, 0, :4] = 0
    found = spare_quiet(device, device.to_device(samples), device.to_device(removed), (0, 1, 2))
    np.testing.assert_array_equal(device.to_host(found), expected)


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
    # The filter sets in at one sample, where the quiet ends, and that small step is broadband.
    onset = (removed != 0).argmax(axis=-1).max()
    for part, most in ((removed[:, onset:], 1e-4), (removed, 1e-3)):
        spectrum = np.abs(np.fft.rfft(part * np.hanning(part.shape[-1]), 1000))
        assert spectrum[:, 4 * 30 :].max() < most * spectrum.max()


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
        (lambda d: d.drop_sel(component="z"), {}, "needs z and at least one of"),
        (lambda d: d.sel(component=["z"]), {}, "needs z and at least one of .* only z\\."),
        (lambda d: d.sel(component=["z", "rz"]), {}, "have only z, rz"),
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
