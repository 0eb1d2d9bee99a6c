import io
import os
import re
import signal
import socket
import sys

import dask
import numpy as np
import pytest

import gpusix
from gpusix.cli.running import Running, Writing
from gpusix.execution import Split, limited
from tests.execution.toys import TRACES, amplify, calls, content, map_toy, survey


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpusix.write(survey().chunk(shot=1), "in.zarr")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "out.txt"], "format of out.txt"),
        (["-o", "out.zarr", "--plot", "out.doc"], "out.doc"),
        (["-o", "nowhere/out.zarr"], "no folder"),
        (["-o", "out.zarr", "--plot", "nowhere/out.png"], "no folder"),
        (["-o", "old.sgy"], "--overwrite"),
        (["-o", "folder.sgy", "--overwrite"], "is a folder"),
        (["-o", "./in.zarr/", "--overwrite"], "never written"),
        (["-o", "in.zarr/amplitude/out.sgy"], "never written"),
        (["-o", "out.zarr", "--removed", "./out.zarr"], "each other"),
        (["-o", "old.csv", "--geometry", "old.csv", "--overwrite"], "never written"),
        (["-o", "old.csv", "--shot-times", "old.csv", "--overwrite"], "never written"),
        (["-o", "memory://out.sgy"], "URL"),
        (["-o", "out.zarr", "--workers", "0"], "at least 1"),
        (["-o", "out.zarr", "--workers", "2", "--scheduler", "scheduler.json"], "only one"),
        (["-o", "out.zarr", "--scheduler", "missing.json"], "scheduler file"),
        (["-o", "out.zarr", "--memory", "plenty"], "such as 4GB"),
        (["-o", "out.zarr", "--memory", "4"], "with its unit"),
        (["-o", "out.zarr", "--backend", "fpga"], "Unknown backend"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.setattr("gpusix.cli.reading.Reading.read", lambda *_: pytest.fail("began work"))
    (tmp_path / "old.sgy").write_text("old")
    (tmp_path / "old.csv").write_text("old")
    (tmp_path / "folder.sgy").mkdir()
    before = content(tmp_path)
    status, _, error = cli("groundroll", "in.zarr", *options)
    assert (status, error.count("\n")) == (2, 1)
    assert message in error
    assert content(tmp_path) == before


def test_a_scheduler_that_does_not_answer_is_named(cli):
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        status, _, error = cli("groundroll", "in.zarr", "-o", "out.zarr", "--scheduler", address)
    assert status == 2
    assert f"Cannot join the scheduler {address}" in error


def test_an_output_may_lie_in_a_folder_of_inputs(tmp_path):
    with Writing().session([str(tmp_path), None], ["out.csv"], other=["model.anything"]):
        pass


def test_outputs_of_one_job_compute_each_chunk_once(tmp_path):
    running = Running()
    with running.session(["in.zarr"], ["a.zarr", "b.sgy"]):
        data = gpusix.read("in.zarr")
        doubled = amplify(data, 3.0, tmp_path / "log")
        running.write({"a.zarr": doubled, "b.sgy": doubled - data})
    assert len(calls(tmp_path / "log")) == 4
    np.testing.assert_allclose(gpusix.read("a.zarr"), 3 * survey(), rtol=1e-6)
    np.testing.assert_allclose(gpusix.read("b.sgy"), 2 * survey(), rtol=1e-5)


def _flawed():
    data = survey()
    data[0, :2] = 0
    data[1, 0, 0] = 0
    data[2, 1:5, 2, 7] = np.nan
    data[3, 0, 0, 0] = np.inf
    return data


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("lazy", [False, True])
def test_the_summary_counts_and_names_receivers(capsys, lazy):
    running = Running()
    with running.session([], ["out.zarr"]):
        amplify(_flawed()[0, 0])
        running.write({"out.zarr": amplify(_flawed().chunk(shot=1) if lazy else _flawed())})
    error = capsys.readouterr().err
    assert "17 receivers done, 2 dead, 5 skipped; back end numpy; " in error
    assert "shot 103 receiver 1, shot 103 receiver 2, shot 103 receiver 3 and 2 more" in error


def test_gaps_in_long_records_are_not_skips(capsys):
    data = survey(1, 3, 200).isel(shot=0).assign_coords(station=("receiver", ["A", "B", "C"]))
    data[0, :, :150] = 0
    data[1, 0, 50:60] = np.nan

    def task(backend, samples, piece):
        return {"out": samples[..., piece.keep]}

    with Running().session([], []), limited(work_bytes=2000):
        map_toy(task, data, TRACES, backend="numpy", split=Split())
    error = capsys.readouterr().err
    assert "3 receivers done, 0 dead, 0 skipped, 1 with gaps" in error
    assert "Found gaps in 1 receiver with NaN or infinite samples: receiver B." in error


@pytest.mark.filterwarnings("ignore:invalid value")
def test_quiet_shows_only_warnings(capsys, monkeypatch):
    monkeypatch.setattr("gpusix.execution.progress._FIRST_LINE_SECONDS", 0)
    with Running(quiet=True).session([], []):
        amplify(_flawed())
    output, error = capsys.readouterr()
    assert not output
    assert [line.split()[:2] for line in error.splitlines()] == [["Warning:", "Skipped"]]


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_rate_and_time_left(monkeypatch, terminal):
    monkeypatch.setattr("gpusix.execution.progress._FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr("gpusix.execution.progress._BAR_AFTER_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    with Running().session([], []):
        amplify(survey())
    assert re.search(r"%.* MB/s, 0:\d\d:\d\d left", screen.getvalue())
    assert ("\x1b[" in screen.getvalue()) == terminal


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_termination_tidies_up(tmp_path):
    def task(backend, samples):
        if not sent:
            sent.append(True)
            os.kill(os.getpid(), signal.SIGTERM)
        return {"out": samples}

    running, sent = Running(), []
    with pytest.raises(SystemExit, match="143"), running.session([], []), limited(threads=1):
        made = map_toy(task, gpusix.read("in.zarr"), TRACES, backend="numpy")
        running.write({"out.sgy": made["out"]})
    assert [path.name for path in tmp_path.iterdir()] == ["in.zarr"]
