"""Whole methods through the `cuda` code on the stand-in device, against `numpy`."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpusix
from gpusix.backends import get_backend
from gpusix.backends.agreement import disagreement
from gpusix.backends.cuda import sources
from gpusix.execution import limited
from tests.cases import CASES, shot

GROUND_ROLL = {"velocity": (400.0, 1000.0), "band": (4.0, 30.0), "neighbours": 0}


def _variables(result):
    if isinstance(result, pd.DataFrame):
        return {name: result[name].to_numpy() for name in result}
    if isinstance(result, xr.DataArray):
        return {"values": result.values}
    return {name: variable.values for name, variable in result.items()}


def test_every_function_that_takes_a_back_end_has_a_case():
    public = [getattr(gpusix, name) for name in gpusix.__all__]
    functions = filter(inspect.isfunction, public)
    expected = {f.__name__ for f in functions if "backend" in inspect.signature(f).parameters}
    assert {name for name, _, _ in CASES} == expected - {"report"}  # which returns nothing


def test_a_report_is_gathered_on_the_device(stand_in, tmp_path):
    stand_in.reset()
    gpusix.report(shot(12), path=tmp_path / "report.html", backend="cuda")
    assert stand_in.counts["downloads"], "the device was not used"
    assert "<html" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:(?!The fused CUDA kernel):gpusix.DataWarning")
@pytest.mark.parametrize(("name", "make", "options"), CASES, ids=[case[0] for case in CASES])
def test_a_method_on_the_device_matches_numpy(stand_in, name, make, options):
    function, data = getattr(gpusix, name), make()
    stand_in.reset()
    result = function(data, backend="cuda", **options)
    assert stand_in.counts["downloads"], "the device was not used"
    assert result.attrs["backend"] == "cuda"
    found, expected = _variables(result), _variables(function(data, backend="numpy", **options))
    assert found.keys() == expected.keys()
    for key, values in expected.items():
        if values.dtype.kind in "fciu":
            assert disagreement(found[key], values) <= 0.01, key
            # The few values that may differ by more than rounding still stay near.
            peak = np.abs(values[np.isfinite(values)]).max(initial=0)
            np.testing.assert_allclose(found[key], values, rtol=0, atol=0.01 * peak, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], values, err_msg=key)


def _relative_error(found, expected):
    return float((((found - expected) ** 2).sum() / (expected**2).sum()) ** 0.5)


@pytest.mark.parametrize(
    ("method", "launches"),
    [
        ("prediction", "spread_bins covariance predict smooth blend collect_bins"),
        ("projection", "spread_bins covariance by_squaring margins project collect_bins"),
    ],
)
def test_a_chunk_of_single_receivers_crosses_once_each_way(stand_in, method, launches):
    options, operations = {"method": method, **GROUND_ROLL}, set()
    data = shot(12).chunk(receiver=-1)
    for receivers in (4, 12):
        lazy = gpusix.remove_ground_roll(data[:, :receivers], backend="cuda", **options)
        lazy.compute()  # Tables go up, and kernels are checked.
        stand_in.reset()
        found = lazy.compute()
        assert lazy.data.npartitions == 1
        assert [stand_in.counts[key] for key in ("uploads", "downloads", "waits")] == [1, 1, 0]
        assert sorted(stand_in.launched.elements()) == sorted(launches.split())
        assert not stand_in.doubles
        operations.add(stand_in.counts["operations"])
    assert len(operations) == 1, "there is a loop over receivers"
    expected = gpusix.remove_ground_roll(shot(12), backend="numpy", **options)
    assert _relative_error(found, expected) < 1e-3


def test_a_gather_stays_on_the_device_and_its_lines_go_through_together(stand_in):
    counts = []
    for shots in (1, 3):
        data = xr.concat([shot(12)] * shots, "shot").chunk()
        with limited(chunk_bytes=2**30):
            lazy = gpusix.remove_ground_roll(data[..., :150], cone=(0, 1500), backend="cuda")
        lazy.compute()
        stand_in.reset()
        lazy.compute()
        assert not stand_in.doubles
        keys = ("uploads", "downloads", "operations")
        counts.append([stand_in.counts[key] / lazy.data.npartitions for key in keys])
    assert counts[0] == counts[1]
    assert counts[0][1] == 2  # the result, and the receivers' places


def test_live_flags_go_up_beside_the_samples(stand_in):
    data = shot(4).copy()
    data["live"] = xr.ones_like(data.isel(time=0, drop=True), bool)
    data["live"][0, 1, 3] = False
    lazy = gpusix.remove_ground_roll(data.chunk(), backend="cuda", **GROUND_ROLL)
    lazy.compute()
    stand_in.reset()
    found = lazy.compute()
    assert [stand_in.counts[key] for key in ("uploads", "downloads", "waits")] == [2, 1, 0]
    expected = gpusix.remove_ground_roll(data, backend="numpy", **GROUND_ROLL)
    assert _relative_error(found, expected) < 1e-3


def test_the_main_job_survives_a_device_that_is_fuller_than_it_says(stand_in):
    lazy = gpusix.remove_ground_roll(shot(12).chunk(), backend="cuda", **GROUND_ROLL)
    lazy.compute()
    stand_in.reset()
    expected = lazy.compute()
    stand_in.capacity = stand_in.peak // 3
    get_backend("cuda").xp.cuda.runtime.memGetInfo = lambda: (2**32, 2**32)
    xr.testing.assert_identical(lazy.compute(), expected)
    assert stand_in.counts["refusals"]


def test_every_kernel_is_clean_under_the_sanitizers(stand_in):
    stand_in.sanitize = True
    data = shot(3, 203)
    gpusix.remove_ground_roll(data, backend="cuda", **GROUND_ROLL)
    gpusix.remove_ground_roll(data, backend="cuda", method="projection", **GROUND_ROLL)
    gpusix.separate(data[:, :1], keep=["p"], band=(10, 20), eigenvectors=2, backend="cuda")
    files = Path(sources.__file__).parent.glob("*.cu")
    assert set(stand_in.launched) == {name for file in files for name in sources.kernels(file.name)}
