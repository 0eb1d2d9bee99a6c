"""The ground-roll filter that uses neighbouring receivers."""

import json
import logging

import numpy as np
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import uniform_filter1d

import gpusix
from gpusix import DataWarning, InputError, remove_ground_roll
from gpusix.execution import limited
from gpusix.synthetic import score, shot_gathers

SIX = ["x", "y", "z", "rx", "ry", "rz"]
POSITIONS = ["receiver_x", "receiver_y", "source_x", "source_y"]
KNOWN = {"velocity": (400, 1000), "band": (3, 36), "cone": (0, 1400)}


@pytest.fixture(scope="module")
def site():
    return tuple(part.isel(shot=0) for part in shot_gathers(receivers=32, samples=700, seed=50_001))


@pytest.fixture(scope="module")
def clean(site):
    return remove_ground_roll(site[0])


def misfit(found, expected, data):
    """The largest difference, as a share of each component's peak in `data`."""
    dims = [dim for dim in data.dims if dim != "component"]
    return float((abs(found - expected).max(dims) / abs(data).max(dims)).max())


def assert_scores(pair, gain, kept, **options):
    found = score(pair[0], remove_ground_roll(pair[0], **options), pair[1])
    assert found.gain >= gain
    assert found.kept >= kept


def both(pair, change):
    return tuple(map(change, pair))


def delayed(data, seconds):
    turns = np.fft.rfftfreq(2048, 0.004) * seconds[:, None, None]
    shifted = np.fft.irfft(np.fft.rfft(data, 2048) * np.exp(-2j * np.pi * turns))
    return data.copy(data=np.float32(shifted[..., : data.sizes["time"]]))


def split(data):
    """The line, and its mirror image on the source's other side."""
    other = data.isel(receiver=slice(None, None, -1)) * np.float32(
        [[-1], [1], [1], [1], [-1], [-1]]
    )
    return xr.concat([other.assign_coords(receiver_x=-other.receiver_x), data], "receiver")


def shared_pair(shared, path):
    return tuple(gpusix.read(shared / f"{path}{end}.sgy").load() for end in ("", "_reflections"))


@pytest.mark.parametrize(
    ("path", "labels", "gain", "kept"),
    [
        ("fullwave/karst", SIX, 26.5, 0.80),
        ("fullwave/karst", ["z"], 25, 0.78),
        ("fullwave/plain", ["z", "rx", "ry"], 32, 0.90),
        ("fullwave/plain", ["x", "y", "z"], 29, 0.88),
        ("gathers/desert", SIX, 27, 0.90),
        ("gathers/soft", SIX, 27, 0.90),
        ("gathers/zurich", SIX, 25, 0.85),
    ],
)
def test_reference_shots(shared, path, labels, gain, kept):
    assert_scores(both(shared_pair(shared, path), lambda a: a.sel(component=labels)), gain, kept)


def test_converted_waves_are_kept_and_the_quiet_before_first_breaks_too(shared):
    data, truth = shared_pair(shared, "fullwave/karst")
    clean = remove_ground_roll(data)
    on_x = (a.sel(component=["x"]).assign_coords(component=["z"]) for a in (data, clean, truth))
    gain, kept = score(*on_x)
    assert gain >= 21.5
    assert kept >= 0.65
    distance = np.hypot(data.receiver_x - data.source_x, data.receiver_y - data.source_y)
    assert not (clean - data).where(data.time < distance / 3000, 0).any()


@pytest.mark.filterwarnings("ignore:Nothing is removed")
def test_a_field_shot_with_little_ground_roll_keeps_its_reflections(shared):
    data = gpusix.read(shared / "gathers/yilmaz_16.su").load()
    before, after = (a.sel(time=slice(1, 2.5)) for a in (data, remove_ground_roll(data)))
    assert (before * after).sum() / (before**2).sum() >= 0.95


@pytest.mark.parametrize(
    "labels", [["z"], ["x", "z"], ["x", "y", "z"], ["z", "rx", "ry"], ["z", "ry"], SIX], ids="".join
)
def test_any_sensors_will_do(site, labels):
    data, truth = both(site, lambda part: part.sel(component=labels))
    before, after = (
        ((part - truth) ** 2).sum(["receiver", "time"]) for part in (data, remove_ground_roll(data))
    )
    assert (after < 0.03 * before).all()
    assert_scores((data, truth), 23, 0.8)


@pytest.mark.parametrize("dead", [["x", "y"], ["rx", "ry", "rz"], ["x", "y", "rx", "ry", "rz"]])
def test_dead_components_act_as_absent_ones(site, dead):
    data = site[0]
    found = remove_ground_roll(data.where(~data.component.isin(dead), 0))
    assert not found.sel(component=dead).any()
    alive = data.drop_sel(component=dead)
    assert misfit(found.sel(component=["z"]), remove_ground_roll(alive), alive) < 1e-4


@settings(max_examples=5)
@given(exponents=st.tuples(*[st.integers(-12, 9)] * 3), signs=st.integers(0, 63))
def test_gains_and_polarities_do_not_matter(site, clean, exponents, signs):
    gains = 10.0 ** np.repeat(exponents, [2, 1, 3]) * (-1) ** (signs >> np.arange(6))
    gains = np.float32(gains)[:, None]
    assert misfit(remove_ground_roll(site[0] * gains) / gains, clean, site[0]) < 1e-3


def test_translation_may_have_gone_through_a_geophone(site, clean):
    geophone = scipy.signal.butter(2, 10, "high", fs=250, output="sos")
    pair = both(site, xr.DataArray.copy)
    for part in pair:
        part[:, :3] = scipy.signal.sosfilt(geophone, part[:, :3])
    assert_scores(pair, 26, score(site[0], clean, site[1]).kept - 0.04)


@pytest.mark.parametrize(
    "change",
    [
        split,
        lambda a: delayed(a, np.random.default_rng(0).normal(0, 0.004, 32)),
        lambda a: a.drop_isel(receiver=[3, 10, 11, 20]),
        lambda a: a.where(~a.receiver.isin([3, 10, 11, 20]), 0),
        lambda a: a.isel(receiver=np.random.default_rng(0).permutation(32)),
        lambda a: xr.concat([a, a.assign_coords(receiver_y=a.receiver_y + 90)], "receiver"),
        lambda a: a.drop_vars(POSITIONS),
        lambda a: split(a).drop_vars(POSITIONS),
    ],
    ids=["split", "statics", "missing", "dead", "unsorted", "lines", "unplaced", "split unplaced"],
)
def test_the_faults_of_a_real_spread_cost_little(site, clean, change):
    gain, kept = score(site[0], clean, site[1])
    assert_scores(both(site, change), gain - 2.5, kept - 0.05)


def test_without_positions_the_order_is_used_and_the_user_is_told(site, caplog):
    with caplog.at_level(logging.INFO, "gpusix"):
        used = remove_ground_roll(site[0].drop_vars(POSITIONS)).attrs
    assert "no positions" in caplog.text
    assert used["ground_roll_cone_units"] == "traces/s"
    assert 280 < used["ground_roll_velocity"][0] < used["ground_roll_velocity"][1] < 1300


def test_neighbours_that_mislead_are_not_used(site, caplog):
    data = site[0].copy(data=np.random.default_rng(0).permutation(site[0].values))
    with caplog.at_level(logging.INFO, "gpusix"):
        found = remove_ground_roll(data)
    assert "do not resemble their neighbours" in caplog.text
    xr.testing.assert_identical(found, remove_ground_roll(data, neighbours=0))


@pytest.mark.parametrize("neighbours", ["auto", 0])
def test_outside_the_cone_nothing_changes(site, neighbours, backend):
    data = site[0][:16]
    found = remove_ground_roll(data, cone=(500, 900), neighbours=neighbours, backend=backend)
    assert found.attrs["ground_roll_cone"] == [500, 900]
    late = data.receiver_x / 500 + 8 / found.attrs["ground_roll_band"][1]
    inside = (data.time > data.receiver_x / 900 - 1e-6) & (data.time < late + 1e-6)
    assert not (found - data).where(~inside, 0).any()
    assert (found.where(inside) ** 2).sum() < 0.3 * (data.where(inside) ** 2).sum()


def test_above_the_band_nothing_changes(site):
    removed = (site[0] - remove_ground_roll(site[0], band=(5, 12)))[:, 2]
    power = (np.abs(np.fft.rfft(removed * np.hanning(700))) ** 2).sum(axis=0)
    assert power[np.fft.rfftfreq(700, 0.004) > 30].sum() < 1e-3 * power.sum()


@pytest.mark.parametrize(
    "labels", [SIX, ["x", "y", "z"], ["z", "rx", "ry"], ["z", "rz"], ["z"]], ids="".join
)
def test_without_ground_roll_nothing_is_removed(site, labels):
    truth = site[1].sel(component=labels)
    with pytest.warns(DataWarning, match="Nothing is removed"):
        np.testing.assert_array_equal(remove_ground_roll(truth), truth)
    forced = remove_ground_roll(truth, **KNOWN).sel(component="z")
    assert (forced * truth[:, labels.index("z")]).sum() > 0.95 * (
        truth.sel(component="z") ** 2
    ).sum()


def test_a_fault_and_a_reversal_stay_where_they_are(site):
    data, truth = site
    beyond = np.arange(32) >= 14
    for changed in (delayed(truth, 0.02 * beyond), truth * np.where(beyond, -1, 1)[:, None, None]):
        found = remove_ground_roll(data - truth + changed)[:, 2]
        alike = (found * changed[:, 2]).sum("time") / (changed[:, 2] ** 2).sum("time")
        assert (np.delete(alike.values, [12, 13, 14, 15]) > 0.7).all()


@pytest.mark.parametrize("neighbours", ["auto", 0])
def test_agc_is_warned_of(site, neighbours):
    level = np.sqrt(np.abs(uniform_filter1d(site[0].values.astype(float) ** 2, 100)))
    with pytest.warns(DataWarning) as caught:
        remove_ground_roll(site[0] / np.float32(level), neighbours=neighbours)
    assert any("AGC" in str(warning.message) for warning in caught)


def test_strength_trades_share_kept_for_ground_roll_left(site):
    data, truth = site
    outputs = [remove_ground_roll(data, strength=strength) for strength in (0, 0.5, 1)]
    kept = [score(data, output, truth).kept for output in outputs]
    envelope = uniform_filter1d(truth.values[:, 2] ** 2, 25)
    between_reflections = envelope < 0.01 * envelope.mean()
    left = [output.values[:, 2][between_reflections].std() for output in outputs]
    assert kept[0] - kept[2] > 0.03
    assert kept == sorted(kept, reverse=True)
    assert left == sorted(left, reverse=True)


def test_estimates_are_reported_and_repeat_the_run(site, clean):
    step = json.loads(clean.attrs["history"])[-1]
    options = {name: step[name] for name in ("velocity", "band", "cone", "neighbours")}
    assert options == {name: clean.attrs[f"ground_roll_{name}"] for name in options}
    np.testing.assert_array_equal(remove_ground_roll(site[0], **options), clean)


@pytest.mark.parametrize("neighbours", [8, 16, 32])
def test_back_ends_agree(site, neighbours, backend):
    data = site[0][:20, :, :400]
    found, expected = (
        remove_ground_roll(data, neighbours=neighbours, backend=name) for name in (backend, "numpy")
    )
    assert misfit(found, expected, data) < 1e-4


@pytest.mark.parametrize("placed", [True, False])
def test_patches_equal_the_whole(backend, placed):
    line = shot_gathers(receivers=540, spacing=2.0, samples=350, scatterers=0)[0]
    data = line.sel(component=["z", "ry"])
    data = data if placed else data.drop_vars(POSITIONS)
    whole = remove_ground_roll(data, neighbours=8, backend=backend)
    with limited(work_bytes=12_000_000):
        lazy = remove_ground_roll(data.chunk(receiver=37), neighbours=8, backend=backend)
    assert len(lazy.chunksizes["receiver"]) > 2
    assert misfit(lazy.compute(), whole, data) < 1e-4
    assert float((whole**2).sum()) < 0.1 * float((data**2).sum())


@pytest.mark.parametrize("flaw", [np.nan, np.inf, 1e-2, 1e30])
@pytest.mark.filterwarnings("ignore::gpusix.DataWarning")
def test_a_flawed_trace_spoils_no_neighbour(site, clean, flaw, backend):
    data = site[0].copy()
    data[9, 2, 300] = flaw
    found = remove_ground_roll(data, backend=backend)
    if not np.isfinite(flaw):
        np.testing.assert_array_equal(found[9], data[9])
    parts = (data, found, clean, site[1])
    data, found, clean, truth = (part.drop_isel(receiver=9) for part in parts)
    assert score(data, found, truth).gain > score(data, clean, truth).gain - 2


def test_a_weak_trace_is_not_filled_from_its_neighbours(site):
    data = site[0].copy()
    data[12] *= 1e-3
    found = remove_ground_roll(data)
    assert ((found[12] ** 2).sum("time") <= (data[12] ** 2).sum("time")).all()


def test_mutes_offsets_and_traces_marked_dead_pass(site, backend):
    data = site[0].where((site[0].time > site[0].receiver_x / 900) & (site[0].time < 2.5), 0)
    data[5] = 0
    expected = remove_ground_roll(data, backend=backend, **KNOWN)
    assert not expected.where(data == 0, 0).any()
    offset = abs(data).max(["receiver", "time"]) * (data != 0)
    spoilt = (data + offset).transpose(*data.dims)
    spoilt[5] = 10 * site[0][20].values
    spoilt["live"] = (data != 0).any("time")
    found = remove_ground_roll(spoilt, backend=backend, **KNOWN)
    np.testing.assert_array_equal(found[5], spoilt[5])
    assert misfit((found - offset).where(found.live, 0), expected, data) < 2e-3


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d, {"neighbours": -1}, "whole number"),
        (lambda d: d, {"neighbours": 2.5}, "whole number"),
        (lambda d: d, {"neighbours": 8, "method": "projection"}, "takes no neighbours"),
        (lambda d: d, {"cone": (900, 400)}, "cone must rise"),
        (lambda d: d, {"cone": (-5, 400)}, "cannot be negative"),
        (lambda d: d[:4], {"neighbours": 8}, "needs 8 receivers"),
        (lambda d: d[:4, 2:3], {}, "z alone"),
        (lambda d: d.drop_vars(POSITIONS), {"neighbours": 0, "cone": (0, 900)}, "A cone"),
    ],
)
def test_bad_input(site, spoil, options, message):
    with pytest.raises(InputError, match=message):
        remove_ground_roll(spoil(site[0]), **options)
