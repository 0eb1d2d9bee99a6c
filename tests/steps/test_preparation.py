"""The contract of every filter, on every back end, for dead traces, gaps, mutes and offsets."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix.backends import Backend, get_backend
from gpusix.core.history import history
from gpusix.execution import limited
from gpusix.polarization.windows import long_runs
from gpusix.steps.preparation import Preparation
from gpusix.steps.step import run, step_of

pytestmark = pytest.mark.filterwarnings("ignore::gpusix.DataWarning")

USUAL_BACKENDS = ["numpy", "cpu", "stand-in"]

BAND = {"band": (8, 40)}
ROLL = partial(gpusix.remove_ground_roll, velocity=(300, 900), **BAND)
KEEP = partial(gpusix.separate, keep=["rayleigh", "sh"], **BAND)
SUPPRESS = partial(gpusix.separate, suppress=["rayleigh", "sh"], **BAND)
DOP = partial(gpusix.dop_filter, window=0.06, power=2, min_duration=0)
SPLIT = partial(gpusix.split_by_ellipticity, level=3, wavelet="db4", median=(9, 3))
CURVES = pd.DataFrame(
    {"frequency": [8, 20, 40], "phase_velocity": [700, 500, 420], "ellipticity": 1.4}
)

# The components, the filter, what becomes of offsets and dead traces, and what of gaps.
FILTERS = {
    "ground roll": (6, ROLL, "pass", "skip"),
    "ground roll with neighbours": (6, partial(ROLL, neighbours=8, cone=(0, 1500)), "pass", "skip"),
    "projection": (6, partial(ROLL, method="projection"), "pass", "skip"),
    "ground roll 3C": (3, ROLL, "pass", "keep"),
    "keep 6C": (6, KEEP, "drop", "keep"),
    "keep 3C": (3, KEEP, "drop", "keep"),
    "suppress 6C": (6, SUPPRESS, "pass", "keep"),
    "suppress 3C": (3, SUPPRESS, "pass", "keep"),
    "dop": (3, DOP, "weigh", "blank"),
    "dop with neighbours": (3, partial(DOP, traces=3), "weigh", "blank"),
    "eigenimage": (3, partial(gpusix.eigenimage_filter, window=0.06), "drop", "blank"),
    "linear part": (3, partial(SPLIT, intervals=[0, 0.3]), "pass", "blank"),
    "elliptical part": (3, partial(SPLIT, intervals=[0.3, 1]), "drop", "blank"),
    "mode": (3, partial(gpusix.extract_mode, curves=CURVES, **BAND), "drop", "dead"),
}


@cache
def _shot(receivers=4):
    return gpusix.synthetic.shot_gathers(receivers=receivers, samples=400)[0].isel(shot=0)


class Case:
    def __init__(self, name, backend):
        components, self.function, self.rest, self.gaps = FILTERS[name]
        receivers = self.function.keywords.get("neighbours") or 4
        self.data, self.backend = _shot(receivers)[:, :components].copy(), backend
        self.size = abs(self.data).max(("receiver", "time")).values[:, None]

    def __call__(self, data):
        return self.function(data, backend=self.backend).squeeze().values

    def assert_close(self, found, expected):
        np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
        assert np.nanmax(np.abs(found - expected) / self.size) < 5e-3


@pytest.fixture(params=FILTERS)
def case(request, backend):
    return Case(request.param, backend)


def mutes(data):
    """Top, tail and middle mutes, long and short, of whole receivers and of single traces."""
    muted = np.zeros(data.shape, bool)
    muted[0, :, :40] = muted[0, :, 300:] = muted[1, :, 100:103] = muted[1, :, 150:180] = True
    muted[2, 0, :3] = muted[2, 1, -2:] = muted[2, 2, 90:120] = muted[3, -1, :60] = True
    return muted


def test_muted_samples_stay_zero(case):
    muted = mutes(case.data)
    found = case(case.data.where(~muted, 0))
    assert not found[muted].any()
    assert found[~muted].any()
    assert np.isfinite(found).all()


def test_an_offset_steers_nothing_even_beside_gaps_and_mutes(case):
    muted, data = mutes(case.data), case.data
    data[3, 1, 200:220] = np.nan
    offset = (20 * case.size * (-1) ** np.arange(len(case.size))[:, None] * ~muted).astype("f4")
    plain = data.where(~muted, 0)
    # A robust offset is exact where there is none, and otherwise has the error of an estimate.
    robust = case.function.func in (gpusix.dop_filter, gpusix.eigenimage_filter)
    expected = case(plain - offset / 4 if robust else plain)
    case.assert_close(case(plain + offset) - offset * (case.rest == "pass"), expected)


def test_a_dead_trace_steers_nothing_whatever_it_holds(case):
    live = np.ones(case.data.shape[:2], bool)
    live[1, 0] = False
    data = case.data.assign_coords(live=(("receiver", "component"), live))
    data[1, 0] = 0
    expected = case(data)
    assert not expected[1, 0].any()
    data[1, 0] = 50 * case.data[2, 0]
    data[1, 0, 70] = np.nan
    found = case(data)
    np.testing.assert_array_equal(found[live], expected[live])
    if case.rest != "weigh":
        np.testing.assert_array_equal(found[1, 0], data[1, 0] if case.rest == "pass" else 0)


@pytest.mark.parametrize("flaw", [np.nan, np.inf])
def test_a_gap_follows_the_named_policy(case, flaw):
    case.data[1, 0, 120:130] = flaw
    found, expected = case(case.data), ~np.isfinite(case.data.values)
    if case.gaps == "blank":
        expected[1, :, 120:130] = True
    if case.gaps == "dead":
        expected[:] = False
        assert not found[1, 0].any()
    np.testing.assert_array_equal(~np.isfinite(found), expected)
    if case.gaps == "keep":
        others = case.data[1, 1:, 120:130]
        np.testing.assert_array_equal(found[1, 1:, 120:130], others * (case.rest == "pass"))
    assert np.array_equal(found[1], case.data[1], equal_nan=True) == (case.gaps == "skip")


@pytest.mark.parametrize("name", ["dop", "dop with neighbours", "eigenimage", "linear part"])
def test_pieces_agree_with_the_whole_on_all_of_it(name, backend, monkeypatch):
    monkeypatch.setattr("gpusix.methods.filters.ellipticity.analysis._LEAST_TILE", 1)
    case = Case(name, backend)
    data = xr.concat([case.data] * 6, "time").assign_coords(time=0.004 * np.arange(2400))
    data = (data + 20 * case.size).where(~mutes(data), 0)
    data[3, 1, 1000:1100] = np.nan
    with limited(work_bytes=1):
        lazy = case.function(data.chunk(time=500), backend=backend)
    assert len(lazy.chunksizes["time"]) > 1
    case.assert_close(lazy.squeeze().values, case(data))


@pytest.mark.parametrize("name", ["dop", "eigenimage"])
def test_a_spike_does_not_shift_the_rest_of_its_trace(name):
    case = Case(name, "numpy")
    expected = case(case.data)
    case.data[0, 0, -1] = 1e3 * case.size[0, 0]
    assert np.abs(case(case.data) - expected)[0, 0, :100].max() < 0.05 * case.size[0, 0]


@pytest.mark.parametrize("offset", [0, 0.2, -1e3])
def test_a_robust_offset_is_found_only_where_there_is_one(offset):
    raw = np.random.default_rng(0).normal(offset, 1, (20, 3, 2500)).astype(np.float32)
    found = Preparation(offset="robust").prepare(get_backend("numpy"), raw)[1].offsets
    np.testing.assert_allclose(found, offset, rtol=0, atol=0.08 * bool(offset))


def test_filters_in_a_chain_equal_the_separate_calls(backend):
    data = _shot().where(~mutes(_shot()), 0)
    expected, steps = data, []
    for name in ("ground roll", "eigenimage", "dop with neighbours"):
        call = FILTERS[name][1]
        steps.append(step_of(call.func, expected, **call.keywords, backend=backend))
        expected = call(expected, backend=backend)
    found = run(steps, data.chunk(receiver=2), backend=backend)
    xr.testing.assert_allclose(found, expected, atol=1e-4 * float(abs(expected).max()))
    assert found.attrs == expected.attrs
    assert len(history(found)) == len(history(data)) + 3


@pytest.mark.parametrize("components", [1, 2])
def test_a_lone_zero_is_a_sample_like_any_other(components):
    raw = np.arange(1, 61, dtype=np.float32).reshape(1, components, -1)
    raw[0, 0, 10:18] = 0
    assert Preparation().prepare(get_backend("numpy"), raw)[1].usable.all()


class Unsure(Backend):
    def surely_all(self, mask):
        return False


@pytest.mark.parametrize("flaw", [None, 0, 5, np.nan])
@pytest.mark.parametrize("returns", ["kept", "removed", "weight"])
@given(st.sampled_from(["keep", "blank", "skip", "dead"]), st.integers(2, 30), st.booleans())
def test_skipping_masks_changes_nothing(flaw, returns, gaps, samples, alive):
    raw, made = np.random.default_rng(0).normal(3, 1, (2, 2, 3, samples)).astype(np.float32)
    if flaw is not None:
        raw[0, :, 2:14] = flaw
    live, preparation = np.array([[True] * 3, [True, True, alive]]), Preparation(returns, gaps)

    def results(backend):
        ready, masks = preparation.prepare(backend, raw, live)
        return ready, *masks, preparation.restore(backend, made, raw, ready, masks, (np.s_[:],) * 3)

    for found, expected in zip(results(Backend("numpy")), results(Unsure("numpy")), strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


@given(st.lists(st.booleans(), min_size=1, max_size=40), st.integers(1, 12))
def test_long_runs_are_a_morphological_opening(flags, length):
    expected = scipy.ndimage.binary_opening(flags, np.ones(length))
    np.testing.assert_array_equal(
        long_runs(get_backend("numpy"), np.array(flags), length), expected
    )
