"""Jobs on a real scheduler with two worker processes, and whole programs that get killed."""

import json
import os
import signal
import subprocess
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Thread

import distributed
import psutil
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.backends import Backend, gpu_count
from gpusix.cli.running import Running
from gpusix.core.errors import warn
from gpusix.execution import Split, compute, limited, local_backend, resolve_backend
from gpusix.execution.clusters import active_client, cluster
from gpusix.io.store import read_store
from tests.execution.toys import (
    TRACES,
    amplify,
    calls,
    chunk_files,
    content,
    fill_disk_at,
    map_toy,
    marked_store,
    survey,
    wait_for,
)

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals"),
    pytest.mark.usefixtures("small_rounds"),
]


@pytest.fixture(scope="module")
def address():
    """The scheduler of a cluster that gpusix starts as `--workers 2` does."""
    with pytest.MonkeyPatch.context() as patch:
        # Left as the default client, it would also get the work that is meant to stay local.
        patch.setattr(distributed, "Client", partial(distributed.Client, set_as_default=False))
        with cluster(workers=2) as client:
            patch.undo()
            yield client.scheduler.address


@pytest.fixture
def client(address):
    with distributed.Client(address) as client:
        client.wait_for_workers(2)
        yield client


def test_workers_give_the_store_of_a_single_process(address, tmp_path):
    marked_store(tmp_path / "in.zarr", 0, shots=40)
    result = amplify(read_store(tmp_path / "in.zarr"), log=tmp_path / "log")
    gpusix.write(result, tmp_path / "here.zarr")
    assert set(calls(tmp_path / "log")) == {os.getpid()}
    with cluster(scheduler=address):
        gpusix.write(result, tmp_path / "there.zarr")
    processes = calls(tmp_path / "log")
    assert len(processes) == 40
    assert len(set(processes) - {os.getpid()}) == 2
    assert content(tmp_path / "there.zarr") == content(tmp_path / "here.zarr")


def test_a_scheduler_file_attaches_too(client, tmp_path):
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    with cluster(scheduler=str(tmp_path / "scheduler.json")):
        assert active_client() is not client
        assert active_client().scheduler.address == client.scheduler.address


def test_data_in_memory_and_split_records_use_the_active_client(client):
    def task(backend, samples, piece):
        return {"out": 0 * samples[..., piece.keep] + os.getpid()}

    with limited(work_bytes=2000):
        made = map_toy(task, survey(1, 2), TRACES, backend="numpy", split=Split(before=3))
    assert set(made["out"].values.flat) <= set(client.run(os.getpid).values())


def test_workers_that_join_after_the_rounds_were_sized_get_work(client, tmp_path, monkeypatch):
    def task(backend, samples):
        (tmp_path / str(os.getpid())).touch()
        wait_for(lambda: len(list(tmp_path.iterdir())) == 2, 30)
        return {"out": samples}

    monkeypatch.setattr("gpusix.execution.destinations.round_size", lambda _: 1)
    data = survey(12)
    made = map_toy(task, data.chunk(shot=1), TRACES, backend="numpy")["out"]
    xr.testing.assert_equal(compute(made), data)


def test_a_block_is_one_task_and_never_travels(client, tmp_path):
    marked_store(tmp_path / "in.zarr", 0, shots=20)
    with distributed.get_task_stream(client) as stream:
        gpusix.write(amplify(read_store(tmp_path / "in.zarr")), tmp_path / "out.zarr")
    names = [distributed.utils.key_split(task["key"]).split("-")[0] for task in stream.data]
    assert names.count("block") == 20
    assert set(names) <= {"block", "shared", "bundle", "describe"}


def test_what_blocks_share_is_computed_once_on_a_cluster(client, tmp_path, monkeypatch):
    data = survey(40, 1, 4)
    mean = amplify(data.chunk(shot=20), log=tmp_path / "log").mean()
    monkeypatch.setattr("gpusix.execution.rounds._WIDELY_USED", 4)
    result = compute(data.chunk(shot=1) - mean)
    assert len(calls(tmp_path / "log")) == 2
    xr.testing.assert_allclose(result, data - 2 * data.mean(), atol=1e-5)


def test_a_persisted_array_is_written(client, tmp_path):
    data = survey()
    gpusix.write(amplify(data.chunk(shot=1).persist()), tmp_path / "out.zarr")
    xr.testing.assert_equal(read_store(tmp_path / "out.zarr"), 2 * data)


def test_the_client_sends_the_model_once_and_sees_no_samples(client, tmp_path, monkeypatch):
    data, model = survey(32, 60, 500), os.urandom(2_000_000)
    gpusix.write(data.chunk(shot=1), tmp_path / "in.zarr")

    def task(backend, samples):
        return {"out": samples + len(model)}

    result = map_toy(task, read_store(tmp_path / "in.zarr"), TRACES, backend="numpy")["out"]
    sent, received = [], []
    to_frames, from_frames = distributed.comm.tcp.to_frames, distributed.comm.tcp.from_frames

    async def count_sent(message, **options):
        frames = await to_frames(message, **options)
        if "'update-graph'" in str([part.get("op") for part in _parts(message)]):
            sent.append(sum(memoryview(frame).nbytes for frame in frames))
        return frames

    async def count_received(frames, **options):
        received.append(sum(memoryview(frame).nbytes for frame in frames))
        return await from_frames(frames, **options)

    monkeypatch.setattr(distributed.comm.tcp, "to_frames", count_sent)
    monkeypatch.setattr(distributed.comm.tcp, "from_frames", count_received)
    gpusix.write(result, tmp_path / "out.zarr")
    assert len(sent) >= 4
    assert len(model) < sum(sent) < 1.5 * len(model)
    # The scheduler runs in this process too, so its traffic is counted as well.
    assert sum(received) - sum(sent) < data.nbytes / 10


def _parts(message):
    parts = message if isinstance(message, list) else [message]
    return [part for part in parts if isinstance(part, dict)]


def test_everything_listens_on_loopback_only(client):
    family = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [socket for process in family for socket in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_warnings_from_workers_reach_the_user(client):
    def task(backend, samples):
        warn("doubtful")
        return {"out": samples}

    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            map_toy(task, survey(), TRACES, backend="numpy")
            wait_for(lambda: caught)
        assert {(w.category, str(w.message)) for w in caught} == {(DataWarning, "doubtful")}


def _pretend_gpu(present):
    from gpusix.backends import get_backend
    from gpusix.execution import workers

    workers.get_backend = (lambda name: Backend("cuda")) if present else get_backend


def test_auto_is_resolved_on_the_workers(client, monkeypatch):
    monkeypatch.setattr("gpusix.execution.clusters.get_backend", {"cpu": Backend("cpu")}.get)
    first, second = client.nthreads()
    try:
        client.run(_pretend_gpu, False, workers=[second])
        client.run(_pretend_gpu, True, workers=[first])
        if set(client.run(gpu_count).values()) == {0}:
            with pytest.raises(InputError, match="Only some of the workers"):
                resolve_backend("auto")
        client.run(_pretend_gpu, True)
        assert resolve_backend("auto") == resolve_backend("cuda") == "cuda"
        assert local_backend("cuda").name == "cpu"
    finally:
        client.run(_pretend_gpu, False)


def test_a_corrupt_chunk_is_named_and_mending_it_loses_nothing(address, tmp_path):
    source, output = tmp_path / "in.zarr", tmp_path / "out.zarr"
    data = marked_store(source, 0, shots=40)
    chunk = source / "amplitude/c/20/0/0/0"
    good = chunk.read_bytes()
    chunk.write_bytes(good[:100])
    with cluster(scheduler=address):
        with pytest.raises(InputError, match=r"in\.zarr/amplitude/c/20/0/0/0 is corrupt"):
            gpusix.write(amplify(read_store(source)), output)
        finished = chunk_files(output)
        chunk.write_bytes(good)
        gpusix.write(amplify(read_store(source)), output)
    assert finished
    assert finished.items() <= chunk_files(output).items()
    xr.testing.assert_equal(read_store(output), 2 * data)


def test_a_full_disk_on_a_worker_is_named_and_loses_nothing(client, tmp_path):
    data = marked_store(tmp_path / "in.zarr", 0, shots=40)
    result, output = amplify(read_store(tmp_path / "in.zarr")), tmp_path / "out.zarr"
    client.run(fill_disk_at, "c/20/0/0/0")
    try:
        with pytest.raises(OSError, match=r"out\.zarr/amplitude/c/20/0/0/0: the disk is full"):
            gpusix.write(result, output)
    finally:
        client.run(fill_disk_at, None)
    finished = chunk_files(output)
    gpusix.write(result, output)
    assert finished
    assert finished.items() <= chunk_files(output).items()
    xr.testing.assert_equal(read_store(output), 2 * data)


def test_a_worker_killed_mid_run_changes_nothing(address, tmp_path, capsys):
    source, output = tmp_path / "in.zarr", tmp_path / "out.zarr"
    marked_store(source, 1000, shots=40)
    gpusix.write(amplify(read_store(source)), tmp_path / "calm.zarr")
    (tmp_path / "gate").touch()
    killed = []

    def kill():
        waiting, *_ = wait_for(lambda: list(tmp_path.glob("waiting-*")))
        killed.append(int(waiting.name.split("-")[1]))
        os.kill(killed[0], signal.SIGKILL)
        (tmp_path / "gate").unlink()

    killer = Thread(target=kill)
    killer.start()
    running = Running(scheduler=address, backend="numpy")
    with running.session([str(source)], [str(output)]):
        running.write({str(output): amplify(read_store(source), log=tmp_path / "log")})
    killer.join()
    assert killed
    assert content(output) == content(tmp_path / "calm.zarr")
    assert "240 receivers done, 0 dead, 0 skipped; back end numpy" in capsys.readouterr().err


@pytest.fixture
def program(tmp_path):
    """Starts the toy command in a process group of its own, as a shell does."""
    started = []

    def start(workers):
        code = "import sys; from tests.execution.toys import map_toy, main; main(*sys.argv[1:])"
        paths = [tmp_path / name for name in ("in.zarr", "out.zarr", "log")]
        child = subprocess.Popen(
            [sys.executable, "-c", code, *paths, str(workers)],
            cwd=Path(__file__).parents[2],
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell's background jobs inherit an order to ignore Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(child)
        return child

    yield start
    for child in started:
        if child.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
        child.communicate()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_program_resumes_to_an_identical_store(program, tmp_path, stop):
    output = tmp_path / "out.zarr"
    marked_store(tmp_path / "in.zarr", 1000, shots=40)
    gpusix.write(amplify(read_store(tmp_path / "in.zarr")), tmp_path / "calm.zarr")
    (tmp_path / "gate").touch()
    child = program(workers=2)
    wait_for(lambda: list(tmp_path.glob("waiting-*")) and len(chunk_files(output)) > 5)
    os.killpg(child.pid, stop)
    # One task waits at the gate for ever, so this ends only if the program does not wait for it.
    messages = child.communicate(timeout=60)[1]
    assert child.returncode == -stop
    if stop == signal.SIGINT:
        assert "Run the same command again" in messages
        assert messages.count("Traceback") <= 1
    with pytest.raises(InputError, match="unfinished"):
        read_store(output)

    finished = chunk_files(output)
    calls(tmp_path / "log")
    (tmp_path / "gate").unlink()
    again = program(workers=0)
    messages = again.communicate(timeout=120)[1]
    assert again.returncode == 0, messages
    assert f"{len(finished)} of 40 chunks are finished" in messages
    assert len(calls(tmp_path / "log")) == 40 - len(finished)
    assert finished.items() <= chunk_files(output).items()
    assert content(output) == content(tmp_path / "calm.zarr")
