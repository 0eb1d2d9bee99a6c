"""A store has one writer at a time."""

import json
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import gpusix
from gpusix import InputError
from gpusix.io.store import claim
from gpusix.io.store.folder import Folder
from tests.io import claims


def test_a_living_job_keeps_its_store(tmp_path, monkeypatch):
    claims.check_a_living_job_keeps_its_store(tmp_path / "a.zarr", monkeypatch)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_a_stalled_job_writes_nothing_more(tmp_path, monkeypatch):
    claims.check_a_stalled_job_writes_nothing_more(tmp_path / "a.zarr", monkeypatch)


def test_a_dead_process_on_this_machine_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "_has_pulse", lambda _: pytest.fail("waited"))
    (ended := subprocess.Popen([sys.executable, "-S", "-c", ""])).wait()
    (left := tmp_path / ".a.zarr.claim" / "old").mkdir(parents=True)
    (left / "holder.json").write_text(json.dumps(claim._this_process() | {"pid": ended.pid}))
    gpusix.write(claims.small(1), tmp_path / "a.zarr")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_of_jobs_that_start_together_one_gets_the_claim(tmp_path, monkeypatch):
    monkeypatch.setattr(claim, "PULSE_SECONDS", 0.1)
    together = threading.Barrier(4, timeout=60)

    def job(_):
        together.wait()
        try:
            with claim.claimed(Folder.at(tmp_path / "a.zarr")) as own:
                together.wait()
                return own.held
        except InputError:
            together.wait()
            return None

    with ThreadPoolExecutor(4) as pool:
        assert [held for held in pool.map(job, range(4)) if held is not None] == [True]


def test_a_worker_that_is_cut_off_and_let_back(tmp_path):
    isolated = ["unshare", "--map-root-user", "--net"]
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip")))
    if not tools or subprocess.run([*isolated, "true"], capture_output=True).returncode:
        pytest.skip("needs network namespaces, util-linux and iproute2")
    root = Path(__file__).parents[2]
    run = subprocess.run(
        [*isolated, sys.executable, "-m", "tests.io.partition", tmp_path],
        cwd=root,
        env=os.environ | {"PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert run.returncode == 0, run.stderr[-4000:]
    assert (tmp_path / "refused").exists()
