import os
import pickle
import subprocess
import sys
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix.core.errors import warn
from gpusix.execution import (
    Destination,
    Output,
    Split,
    compute,
    lazy_array,
    lazy_range,
    limited,
    take,
    write_blocks,
)
from gpusix.execution.budget import limits
from gpusix.execution.cutting import cut
from gpusix.execution.dask_internals import BlockLayer
from gpusix.execution.graphs import Grid
from gpusix.execution.progress import open_session
from gpusix.steps.chunks import plan_chunks
from tests.execution.toys import TRACES, Amplify, amplify, calls, map_toy, survey


@pytest.mark.parametrize("chunks", [None, {"shot": 1}, {"receiver": (1, 5), "time": 7}])
def test_chunked_equals_whole_in_any_dimension_order(chunks):
    data = survey().transpose("time", "receiver", "component", "shot")
    result = amplify(data if chunks is None else data.chunk(chunks))
    assert (result.chunks is None) == (chunks is None)
    xr.testing.assert_equal(result.transpose(*data.dims), 2 * data)
    xr.testing.assert_equal(compute(result).transpose(*data.dims), 2 * data)


def test_one_record_needs_no_loop_dimension():
    data = survey().isel(shot=0, receiver=0)
    xr.testing.assert_equal(amplify(data), 2 * data)
    xr.testing.assert_equal(amplify(data.chunk()), 2 * data)


@pytest.mark.parametrize("lazy", [False, True])
def test_extras_reach_their_own_records(lazy):
    data = survey()
    gain = xr.DataArray(np.arange(4.0), dims="shot")
    taper = xr.DataArray(np.arange(300.0).reshape(50, 6), dims=("time", "receiver"))

    def task(backend, samples, gain, taper, offset):
        return {"out": samples * gain[:, None, None] * taper[:, None] + offset[:, None, None]}

    extras = {"gain": gain.variable, "offset": xr.Variable((), 3.0)}
    extras["taper"] = taper.variable.chunk({"time": 9}) if lazy else taper.variable
    source = data.chunk(shot=3, receiver=4) if lazy else data
    made = map_toy(task, source, TRACES, backend="numpy", extras=extras)
    xr.testing.assert_allclose(made["out"], data * gain * taper + 3, rtol=1e-5, atol=1e-4)


@given(
    count=st.integers(20, 200),
    before=st.integers(0, 12),
    after=st.integers(0, 12),
    align=st.integers(1, 4),
    stride=st.integers(1, 3),
    chunk=st.none() | st.integers(5, 90),
)
def test_result_does_not_depend_on_the_split(count, before, after, align, stride, chunk):
    data = survey(1, 3, count)
    taps = np.ones(25)
    taps[: 12 - before] = taps[13 + after :] = 0
    starts = []

    def task(backend, samples, piece):
        starts.extend([piece.start, piece.start + piece.keep.start])
        smooth = scipy.ndimage.correlate1d(samples, taps, mode="constant")[..., piece.keep]
        return {"out": smooth[..., ::stride], "total": smooth.sum(-1)}

    outputs = {**TRACES, "total": Output(("component",))}
    split = Split("time", before, after, align, stride)
    with limited(work_bytes=1000):
        source = data if chunk is None else data.chunk(time=chunk, receiver=2)
        made = map_toy(task, source, outputs, backend="numpy", split=split).compute()
    whole = data.copy(data=scipy.ndimage.correlate1d(data.values, taps, mode="constant"))
    xr.testing.assert_allclose(made["out"], whole[..., ::stride], atol=1e-5)
    xr.testing.assert_allclose(made["total"], whole.sum("time"), atol=1e-3)
    assert all(start % align == start % stride == 0 for start in starts)
    assert count < 70 or max(starts) > 0


def test_last_piece_may_be_shorter_than_the_margin():
    data = survey(1, 1, 41)
    lengths = []

    def task(backend, samples, piece):
        lengths.append(piece.keep.stop - piece.keep.start)
        return {"out": scipy.ndimage.maximum_filter1d(samples, 11)[..., piece.keep]}

    with limited(work_bytes=1):
        made = map_toy(task, data, TRACES, backend="numpy", split=Split(before=5, after=5))
    assert sorted(lengths) == [1, 20, 20]
    np.testing.assert_array_equal(made["out"], scipy.ndimage.maximum_filter1d(data.values, 11))


@given(st.data())
def test_any_regions_can_be_cut_from_any_chunks(draw):
    values = np.arange(7 * 9).reshape(7, 9)
    sizes = st.tuples(st.integers(1, 7), st.integers(1, 9))
    source = da.from_array(values, draw.draw(sizes))
    grid = Grid.of(source.rechunk(draw.draw(sizes)).chunks).widened(1, *draw.draw(sizes))
    blocks = dask.compute(*cut(source, grid).to_delayed().flat, scheduler="sync")
    for index, block in zip(np.ndindex(grid.shape), blocks, strict=True):
        np.testing.assert_array_equal(block, values[grid.region(index)])


def _zeros(region):
    return np.zeros([part.stop - part.start for part in region], np.float32)


def _virtual(**sizes):
    array = lazy_array(_zeros, tuple(sizes.values()), np.float32, plan_chunks(sizes), "zeros")
    return xr.DataArray(array, dims=tuple(sizes))


@pytest.mark.parametrize("long", [False, True])
def test_a_huge_job_makes_only_the_tasks_of_its_first_round(monkeypatch, long):
    def task(backend, samples, piece=None):
        raise ZeroDivisionError

    if long:
        data = _virtual(receiver=994, component=1, time=600 * 3600 * 250)
        options = {"core": data.dims, "split": Split(align=2500, stride=2500)}
    else:
        data, options = _virtual(shot=100_000, receiver=1000, component=6, time=1000), {}
    monkeypatch.setattr(BlockLayer, "__iter__", lambda _: pytest.fail("listed a whole layer"))
    made = map_toy(task, data, {"out": Output(("time",))}, backend="numpy", **options)["out"]
    assert made.data.npartitions > 50_000
    with pytest.raises(ZeroDivisionError):
        write_blocks([Destination(print, [made])])


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("long", [False, True])
def test_reading_never_runs_far_ahead_of_writing(threads, long):
    events = []

    def load(region):
        events.append(1)
        return _zeros(region)

    def task(backend, samples, piece=None):
        return {"out": samples[..., piece.keep] if piece else samples}

    shape, chunks = ((1, 3, 6000), (1, 3, 20)) if long else ((300, 3, 20), (1, 3, 20))
    array = lazy_array(load, shape, np.float32, chunks, "counted")
    data = xr.DataArray(array, dims=("receiver", "component", "time"))
    split = Split(before=10, after=10) if long else None
    with limited(threads=threads, work_bytes=1):
        made = map_toy(task, data, TRACES, backend="numpy", split=split)["out"]
        write_blocks([Destination(lambda *_: events.append(-300 / made.data.npartitions), [made])])
    assert events.count(1) == 300
    assert np.cumsum(events).max() <= 16


def test_a_sink_with_inputs_of_its_own_keeps_up_with_the_others():
    events = []

    def load(region):
        events.append(1)
        return _zeros(region)

    array = lazy_array(load, (60, 3, 20), np.float32, (1, 3, 20), "counted")
    data = xr.DataArray(array, dims=("receiver", "component", "time"))
    headers = [xr.Variable("receiver", da.full(60, n, chunks=1)) for n in range(5)]
    last = Destination(lambda *_: events.append(-1), [data, *headers])
    with limited(threads=1):
        write_blocks([Destination(lambda *_: None, [data]), last])
    assert np.cumsum(events).max() == 1


def test_the_pieces_of_a_long_record_run_in_turn():
    starts = []

    def task(backend, samples, piece):
        starts.append(piece.start)
        return {"out": samples[:, 0, 0, piece.keep]}

    data, split = survey(1, 8, 600).isel(shot=0).chunk(receiver=2, time=25), Split(after=5)
    with limited(threads=1, work_bytes=1):
        outputs = {"out": Output(("time",))}
        compute(map_toy(task, data, outputs, backend="numpy", core=data.dims, split=split))
    assert starts == list(range(0, 600, 10))


def test_chunks_keep_components_together_and_follow_the_budget():
    sizes = {"shot": 900, "receiver": 1000, "component": 6, "time": 1000}
    assert plan_chunks(sizes) == (1, 334, 6, 1000)
    assert plan_chunks({"receiver": 100, "component": 3, "time": 10**9})[:2] == (10, 3)
    with limited(memory="64GB", threads=8):
        assert plan_chunks(sizes) == (1, 334, 6, 1000)
    with limited(memory="500MB", threads=8):
        assert plan_chunks(sizes) == (1, 42, 6, 1000)
        assert limits().threads == 1


def test_sizes_in_dask_settings_may_have_units():
    with dask.config.set({"gpusix.chunk-bytes": "64MiB", "gpusix.memory": "4GB"}):
        assert (limits().chunk_bytes, limits().memory) == (2**26, 4 * 10**9)
    for size in ("big", -1, [1]):
        with (
            dask.config.set({"gpusix.chunk-bytes": size}),
            pytest.raises(gpusix.InputError, match="chunk-bytes must be a size"),
        ):
            limits()


def test_a_large_output_shrinks_the_blocks():
    data = _virtual(receiver=1000, component=6, time=1000)
    wide = {"out": Output(("frequency", "time"), np.complex64, {"frequency": 200})}
    made = map_toy(print, data, wide, backend="numpy")["out"]
    assert np.prod(made.data.chunksize) * 8 <= limits().chunk_bytes


def test_lazy_coordinates_follow_the_blocks():
    data = survey()
    with limited(chunk_bytes=600):
        made = amplify(data.chunk())
    assert made.chunksizes["receiver"] == (1,) * 6
    xr.testing.assert_identical(made["receiver_x"], data["receiver_x"])


def test_a_dimension_that_the_result_adds_is_refused_in_the_data():
    spectra = {"out": Output(("frequency",), sizes={"frequency": 5})}
    with pytest.raises(gpusix.InputError, match=r"dimension 'frequency'.*rename"):
        map_toy(print, survey().rename(shot="frequency"), spectra, backend="numpy")


def test_a_record_beyond_the_budget_is_warned_of():
    data = _virtual(receiver=2, component=6, time=10**7)
    with limited(memory="1GB"), pytest.warns(gpusix.DataWarning, match="may be exceeded"):
        map_toy(print, data, TRACES, backend="numpy")


def test_destinations_of_one_job_compute_each_chunk_once_over_many_rounds(tmp_path):
    data = survey(600, 1, 4)
    (tmp_path / "log").mkdir()
    outputs = {"out": TRACES["out"], "rest": TRACES["out"]}
    task = Amplify(3.0, str(tmp_path / "log"))
    made = compute(map_toy(task, data.chunk(shot=1), outputs, backend="numpy"))
    assert len(calls(tmp_path / "log")) == 600
    xr.testing.assert_allclose(made["out"] + made["rest"], data)


def test_what_every_block_needs_is_computed_once_for_all_rounds(tmp_path):
    data = survey(600, 1, 4)
    mean = amplify(data.chunk(shot=200), log=tmp_path / "log").mean()
    result = compute(data.chunk(shot=1) - mean)
    assert len(calls(tmp_path / "log")) == 3
    xr.testing.assert_allclose(result, data - 2 * data.mean(), atol=1e-5)


def test_progress_follows_the_samples_and_not_the_headers_beside_them(monkeypatch):
    steps = []
    monkeypatch.setattr("gpusix.execution.progress.Progress.advance", lambda _, x: steps.append(x))
    data = survey().chunk(shot=1)
    write_blocks([Destination(lambda *_: None, [array]) for array in (amplify(data), data[..., 0])])
    assert sum(steps) == pytest.approx(1)
    assert sum(sorted(steps)[:4]) == pytest.approx(1 / 101)


def test_destination_cuts_its_arrays_alike_by_name():
    data = survey().chunk(shot=3, receiver=4, time=10)
    numbers = xr.Variable(("receiver", "shot"), np.arange(24).reshape(6, 4))
    seen = np.zeros((4, 6), int)

    def sink(place, samples, number):
        assert samples.shape[2:] == (3, 50)
        return number.T + 1

    def collect(place, value):
        seen[place["shot"], place["receiver"]] += value

    write_blocks([Destination(sink, [data, numbers], whole=("component", "time"), collect=collect)])
    np.testing.assert_array_equal(seen, numbers.values.T + 1)


_BLAS_PROBE = """
from threadpoolctl import threadpool_info, threadpool_limits
from tests.execution.toys import TRACES, map_toy, survey

def threads():
    return max((p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"), default=1)

def task(backend, samples):
    inside.add(threads())
    return {"out": samples}

before, inside = threads(), set()
map_toy(task, survey().chunk(shot=1), TRACES, backend="numpy").compute()
map_toy(task, survey(), TRACES, backend="numpy")
after = threads()
with threadpool_limits(1):
    print(before, max(inside), after, threads())
"""


def test_blas_is_serial_within_tasks_only():
    two = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "2")
    printed = subprocess.check_output(
        [sys.executable, "-c", _BLAS_PROBE], cwd=Path(__file__).parents[2], env=os.environ | two
    )
    before, inside, after, on_request = map(int, printed.split())
    if before == 1:
        pytest.skip("this BLAS has no threads to limit")
    assert (inside, after, on_request) == (1, before, 1)


def test_warnings_from_tasks_reach_the_caller():
    def task(backend, samples):
        warn("doubtful")
        return {"out": samples}

    with pytest.warns(gpusix.DataWarning, match="doubtful"):
        map_toy(task, survey(), TRACES, backend="numpy")


@pytest.mark.parametrize(
    ("chunks", "expected"),
    [
        (None, ["shot 102 receiver 4, shot 104 receiver 0."]),
        ({"shot": 2, "receiver": 3}, ["shot 102 receiver 4.", "shot 104 receiver 0."]),
    ],
)
@pytest.mark.parametrize("threads", [1, 2])
def test_records_with_flaws_are_named(chunks, expected, threads):
    data = survey()
    data[1, 4, 2, 7], data[3, 0, 0, 0] = np.nan, -np.inf
    source = data.chunk(chunks) if chunks else data
    with limited(threads=threads), pytest.warns(gpusix.DataWarning, match="Skipped") as caught:
        map_toy(
            lambda _, samples: {"out": samples}, source, TRACES, backend="numpy", report_flaws=True
        ).compute()
    assert sorted(str(warning.message).split(": ")[1] for warning in caught) == expected


@pytest.mark.parametrize("pieces", [1, 2, 33, 1025])
def test_sums_take_every_piece_once(pieces):
    data = survey(1, 1, pieces).chunk()

    def task(backend, samples, piece):
        return {"total": np.full((len(samples), 1), piece.start + 1)}

    outputs = {"total": Output(("bin",), np.int64, {"bin": 1})}
    with limited(work_bytes=1):
        made = map_toy(task, data, outputs, backend="numpy", split=Split())["total"]
    assert compute(made).item() == made.values.item() == pieces * (pieces + 1) // 2


@given(
    shots=st.lists(st.integers(-4, 3), max_size=5),
    time=st.slices(50),
    chunks=st.fixed_dictionaries({"shot": st.integers(1, 4), "time": st.integers(7, 50)}),
)
def test_take_is_isel(shots, time, chunks):
    variable = survey().variable
    places = {"shot": np.array(shots, int), "component": [2, 0], "time": time}
    assert take(variable.chunk(chunks), places).identical(variable.isel(places))


def test_a_sample_of_a_huge_survey_makes_only_its_own_tasks(monkeypatch):
    data = _virtual(shot=100_000, receiver=1000, component=6, time=1000)
    monkeypatch.setattr(BlockLayer, "__iter__", lambda _: pytest.fail("listed a whole layer"))
    sample = take(data.variable, {"shot": [5, 99_000], "receiver": [1, 2, 900]})
    assert sample.values.shape == (2, 3, 6, 1000)


def test_a_lazy_result_pickles():
    data = survey()
    lazy = take(amplify(data.chunk(shot=1, time=7)).variable, {"shot": [3, 0]})
    assert pickle.loads(pickle.dumps(lazy)).equals(2 * data.variable[[3, 0]])


@given(count=st.integers(1, 300), chunk=st.integers(7, 100), start=st.floats(-1e9, 1e9))
def test_a_lazy_range_has_the_values_of_one_in_memory(count, chunk, start):
    lazy = lazy_range(count, 0.004, start, chunk)
    np.testing.assert_array_equal(compute(xr.DataArray(lazy)), start + 0.004 * np.arange(count))


def test_each_run_of_a_lazy_result_has_its_own_tally():
    with open_session(quiet=True) as session:
        lazy = amplify(survey().chunk(shot=1))
        compute(lazy)
        compute(lazy[:1])
    assert [np.count_nonzero(tally.flags) for tally in session.watchers] == [24, 6]
