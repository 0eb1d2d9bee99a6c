"""The vector type, the machine code that comes of it, and where that is kept."""

import logging
import platform
import re
import runpy
import tempfile

import numba
import numpy as np
import pytest

import gpusix
from gpusix.backends import get_backend
from gpusix.backends.cpu import covariance, eigen, groundroll, jit, svm, voices
from gpusix.backends.cpu.lanes import WIDTH, exp, load, log, store
from gpusix.classifier.svm import Machine
from gpusix.polarization.covariance import plan_smoothing
from gpusix.transforms.sweep import sweep
from gpusix.transforms.voices import plan_voices


@jit.kernel
def _exp_of_lanes(x, count, result):
    for start in range(0, count, WIDTH):
        store(result, (start,), count - start, exp(load(x, (start,), count - start)))


@jit.kernel
def _exp_of_numbers(x, count, result):
    for index in range(count):
        result[index] = exp(x[index])


@pytest.mark.parametrize("function", [_exp_of_lanes, _exp_of_numbers])
def test_exp(function):
    x = np.r_[np.linspace(-87, 88, 10_001), -200, -np.inf, 200, np.inf, np.nan, 0].astype("f4")
    result = np.full_like(x, -1)
    function(x, len(x) - 1, result)
    error = np.abs(result[:-6] / np.exp(x[:-6].astype(float)) - 1)
    assert (error < 1.5e-7 * (2 + np.abs(x[:-6]))).all()
    np.testing.assert_array_equal(result[-6:], [0, 0, np.inf, np.inf, np.nan, -1])


@jit.kernel
def _log_of_lanes(x, result):
    for start in range(0, len(x), WIDTH):
        store(result, (start,), len(x) - start, log(load(x, (start,), len(x) - start)))


def test_log():
    x = np.r_[np.geomspace(2e-38, 3e38, 10_001), np.linspace(0.5, 2, 10_001)].astype("f4")
    result, exact = np.empty_like(x), np.log(x.astype(float))
    _log_of_lanes(x, result)
    assert (np.abs(result - exact) < 3e-7 * (1 + np.abs(exact))).all()


def _call_every_twin():
    cpu, plan = get_backend("cpu"), plan_voices(64, 0.01)
    smoothing, ones = plan_smoothing(plan.offsets, plan.pixels_per_period), np.ones((1, 1), "f4")
    slots = voices.spread_bins(cpu, np.ones((1, 2, plan.padded // 2 + 1)), plan)
    voices.collect_bins(cpu, slots, plan)
    packed = covariance.smooth(cpu, covariance.covariance(cpu, slots, smoothing), smoothing)
    for count in (1, 2):
        values, vectors = eigen.leading_eigenvectors(cpu, packed, count)
    eigen.project(cpu, slots, vectors, values)
    svm.margins(cpu, values[:, :1], Machine(ones, ones, ones[0], ones, 1.0))
    shot, _ = gpusix.synthetic.shot_gathers(receivers=2, samples=200)
    gpusix.remove_ground_roll(shot, velocity=(400, 1000), band=(4, 30), backend="cpu")


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    "kernel",
    [
        *(voices._spread, voices._collect, covariance._smooth, covariance._covariance),
        *(eigen._by_squaring, eigen._by_rotations, eigen._project, svm._margins),
        *(groundroll._predict, groundroll._blend),
    ],
    ids=lambda kernel: kernel.__name__,
)
def test_the_arithmetic_is_vectorised_float32(kernel):
    _call_every_twin()
    # Code that came from the cache cannot be inspected.
    signature = kernel.signatures[0]
    fresh = jit._njit(signature)(kernel.py_func)
    assembly = fresh.inspect_asm(signature)
    kinds = re.findall(r"\bv?(?:mul|div|sqrt|fn?m(?:add|sub)\d+)(ps|pd|ss|sd)\b", assembly)
    assert set(kinds) <= {"ps", "ss"}
    assert kinds.count("ss") < 0.05 * kinds.count("ps")  # A constant, worked out before the loops.
    assert not re.search(r"\b(exp|log|sqrt|rint)f?\b", assembly)


@pytest.fixture
def read_only(tmp_path, monkeypatch):
    """Load a kernel for which no usual cache folder can be made: a file is in the way of each."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "doubling.py"
    path.write_text("from gpusix.backends.cpu.jit import kernel\ndouble = kernel(lambda x: 2 * x)")
    jit._temporary_cache.cache_clear()
    yield lambda: runpy.run_path(path, run_name="__main__")["double"]
    jit._temporary_cache.cache_clear()


def test_a_read_only_install_and_home_still_have_a_cache(read_only):
    first, second = read_only(), read_only()
    assert first(2) == second(2) == 4
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize("obstacle", ["read-only", "open to others"])
def test_with_no_safe_folder_kernels_run_and_say_so(read_only, tmp_path, caplog, obstacle):
    if obstacle == "read-only":
        tempfile.tempdir = str(tmp_path / "home")
    else:
        read_only()
        next(tmp_path.glob("gpusix-kernels-*")).chmod(0o777)
        jit._temporary_cache.cache_clear()
    with caplog.at_level(logging.INFO, "gpusix"):
        assert read_only()(2) == read_only()(2) == 4
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("count", [1, 2, 3, 7, 500])
def test_the_sweep_equals_its_reference(count):
    traces = np.random.default_rng(count).normal(size=(6, count)).astype(np.float32)
    traces *= np.float32([1, 1e-20, 1e37, 0, 1, 1])[:, None]
    traces[4], traces[5] = traces[4].clip(-1, 0.5), traces[5] - 9
    ours, theirs = (sweep(get_backend(name), traces, 8) for name in ("cpu", "numpy"))
    np.testing.assert_array_equal(ours[1][[0, 1, 4, 7]], theirs[1][[0, 1, 4, 7]])
    assert (abs(ours[1][2:4] - theirs[1][2:4]) <= 1e-5 * abs(traces).max(axis=1) + 1e-37).all()
    for pick in (lambda found: found[0], lambda found: found[1][5:7], lambda found: found[2]):
        np.testing.assert_allclose(pick(ours), pick(theirs), atol=1e-5)
