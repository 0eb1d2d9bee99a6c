import json

import numpy as np
import pytest
import xarray as xr
import zarr

import gpusix
from gpusix import InputError
from gpusix.core.history import record
from gpusix.execution import Output, Split, limited
from gpusix.io.store import is_store, read_store
from tests.execution.toys import (
    amplify,
    calls,
    chunk_files,
    content,
    fill_disk_at,
    map_toy,
    marked_store,
    survey,
)

pytestmark = pytest.mark.usefixtures("small_rounds")


class Stopped:
    """A job that has failed part of the way, and whose fault has been mended."""

    def __init__(self, folder, overwrite=False):
        self.source, self.output, self.log = (folder / n for n in ("in.zarr", "out.zarr", "log"))
        self.data = marked_store(self.source, 2000)
        (folder / "gate").touch()
        with limited(threads=1), pytest.raises(ArithmeticError):
            self.run(overwrite=overwrite)
        (folder / "gate").unlink()
        calls(self.log)

    def result(self, gain=2.0):
        return amplify(read_store(self.source), gain, self.log)

    def run(self, gain=2.0, overwrite=False):
        gpusix.write(self.result(gain), self.output, overwrite=overwrite)


@pytest.fixture
def job(tmp_path):
    return Stopped(tmp_path)


def test_an_unfinished_store_cannot_be_read(job):
    assert is_store(job.output)
    with pytest.raises(InputError, match=r"out\.zarr is unfinished.*same command"):
        read_store(job.output)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(job.output, consolidated=False)


@pytest.mark.parametrize("overwrite", [False, True])
def test_the_same_job_does_only_the_rest(job, tmp_path, overwrite):
    finished = chunk_files(job.output)
    assert 0 < len(finished) < 12
    job.run(overwrite=overwrite)
    assert len(calls(job.log)) == 12 - len(finished)
    assert finished.items() <= chunk_files(job.output).items()
    gpusix.write(job.result(), tmp_path / "whole.zarr")
    assert content(job.output) == content(tmp_path / "whole.zarr")


@pytest.mark.parametrize("left", [lambda _: b"", lambda b: b[:100], lambda b: bytes(len(b))])
def test_what_a_crash_leaves_of_a_chunk_is_redone(job, caplog, left):
    caplog.set_level("INFO", "gpusix")
    first, *_ = chunk_files(job.output)
    first.write_bytes(left(first.read_bytes()))
    first.with_name("0.1234.partial").write_bytes(b"half")
    job.run()
    xr.testing.assert_equal(read_store(job.output), 2 * job.data)
    assert not list(job.output.rglob("*.partial"))
    assert f"{first} is damaged" in caplog.text


def _rewrite_input(job):
    gpusix.write(survey(12, seed=5).chunk(shot=1), job.source, overwrite=True)
    return job.result()


def _edit_input(job):
    zarr.open_array(job.source / "amplitude", mode="r+")[3, 0, 0, 0] = 7
    return job.result()


def _other_input(job):
    marked_store(job.source.with_name("other.zarr"), 2000)
    return amplify(read_store(job.source.with_name("other.zarr")), log=job.log)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda job: job.result(3.0), "gain was 2.0 and is now 3.0"),
        (lambda job: amplify(job.result()), r"now they are \[amplify, amplify\]"),
        (lambda job: job.result().chunk(shot=2), "other chunks"),
        (lambda job: job.result().copy(data=-job.result().data), "computed something else"),
        (lambda job: job.result().compute(), "it read"),
        (_rewrite_input, "input has changed"),
        (_edit_input, "input has changed.*amplitude/c/3/0/0/0"),
        (_other_input, r"this one reads .*other\.zarr"),
    ],
)
def test_another_job_is_refused_with_the_reason(job, change, reason):
    result, before = change(job), content(job.output)
    with pytest.raises(InputError, match=f"cannot resume: .*{reason}.*--overwrite"):
        gpusix.write(result, job.output)
    assert content(job.output) == before
    gpusix.write(result, job.output, overwrite=True)
    xr.testing.assert_equal(read_store(job.output), result)


def test_a_newer_or_damaged_job_record_is_refused(job):
    record_file = job.output / "unfinished.json"
    record_file.write_text(json.dumps({"gpusix_format_version": 2}))
    with pytest.raises(InputError, match="Upgrade gpusix"):
        job.run()
    record_file.write_text("{")
    with pytest.raises(InputError, match="damaged"):
        job.run()


def test_an_old_output_outlives_a_failed_replacement(tmp_path):
    gpusix.write(survey(seed=9), tmp_path / "out.zarr")
    old = content(tmp_path / "out.zarr")
    job = Stopped(tmp_path, overwrite=True)
    assert content(job.output) == old
    finished = len(chunk_files(tmp_path / "out.zarr.partial"))
    job.run(overwrite=True)
    assert len(calls(job.log)) == 12 - finished < 12
    xr.testing.assert_equal(read_store(job.output), 2 * job.data)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.zarr", "log", "out.zarr"]


def test_a_job_that_finishes_nothing_leaves_nothing(tmp_path):
    def task(backend, samples):
        raise ArithmeticError

    result = map_toy(task, survey().chunk(), {"peak": Output(())}, backend="numpy")
    with pytest.raises(ArithmeticError):
        gpusix.write(result, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_a_full_disk_is_named_and_the_job_resumes(tmp_path):
    data = marked_store(tmp_path / "in.zarr", 0)
    result = amplify(read_store(tmp_path / "in.zarr"))
    fill_disk_at("c/6/0/0/0")
    try:
        with limited(threads=1), pytest.raises(OSError, match="c/6/0/0/0: the disk is full"):
            gpusix.write(result, tmp_path / "out.zarr")
    finally:
        fill_disk_at(None)
    finished = chunk_files(tmp_path / "out.zarr")
    gpusix.write(result, tmp_path / "out.zarr")
    assert finished
    assert finished.items() <= chunk_files(tmp_path / "out.zarr").items()
    xr.testing.assert_equal(read_store(tmp_path / "out.zarr"), 2 * data)


def _panel_peaks(backend, samples, piece):
    if _panel_peaks.fail_at == piece.start:
        raise ArithmeticError
    _panel_peaks.starts.append(piece.start)
    peaks = samples[..., piece.keep].max(axis=(1, 2, 3))[:, None]
    return {"peak": peaks, "loud": peaks > 2}


def test_a_table_along_a_long_record_resumes_in_few_files(tmp_path):
    data = survey(1, 4, 640).isel(shot=0)
    gpusix.write(data.chunk(time=100), tmp_path / "in.zarr")

    def run(fail_at):
        _panel_peaks.fail_at, _panel_peaks.starts = fail_at, []
        stored = read_store(tmp_path / "in.zarr")
        outputs = {"peak": Output(("time",)), "loud": Output(("time",), bool)}
        split = Split(stride=10)
        with limited(work_bytes=1, threads=1):
            made = map_toy(
                _panel_peaks, stored, outputs, backend="numpy", core=stored.dims, split=split
            )
            gpusix.write(record(made.rename(time="panel"), stored, "peaks"), tmp_path / "out.zarr")
        return _panel_peaks.starts

    with pytest.raises(ArithmeticError):
        run(300)
    starts = run(None)
    assert len(set(starts)) == len(starts) <= 48
    expected = data.values.reshape(12, 64, 10).max(axis=(0, 2))
    table = read_store(tmp_path / "out.zarr")
    np.testing.assert_array_equal(table["peak"], expected)
    np.testing.assert_array_equal(table["loud"], expected > 2)
    assert len(list((tmp_path / "out.zarr/peak/c").iterdir())) == 16
