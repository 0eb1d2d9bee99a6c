"""A cluster on two hosts, of which one is cut off with a chunk in hand and later let back.

The hosts are network namespaces joined by a veth pair, and share the disk. Run this in a new, empty
namespace, which becomes the near host: `unshare --map-root-user --net python -m ... FOLDER`.
"""

import asyncio
import ctypes
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import xarray as xr
from distributed import Client, LocalCluster, Worker

import gpusix
from gpusix.io.store.claim import Claim
from gpusix.io.store.folder import ClaimLostError
from tests.execution.toys import amplify, calls, content, survey, wait_for

NEAR, FAR, PORT = "192.0.2.1", "192.0.2.2", 8786
PATIENCE = 600


def ip(command, *within):
    subprocess.run([*within, "ip", *command.split()], check=True)


def far_host(folder):
    """Run one worker after another, as a batch system would. The first chunk stalls on its way."""
    assert ctypes.CDLL(None).unshare(0x40000000) == 0  # CLONE_NEWNET
    (folder / "apart").touch()
    put = Claim.put

    def stalling(self, *arguments):
        if not (folder / "stalled").exists():
            (folder / "stalled").touch()
            wait_for((folder / "wake").exists, PATIENCE)
        try:
            put(self, *arguments)
        except ClaimLostError:
            (folder / "refused").touch()
            raise

    async def work():
        async with Worker(NEAR, PORT, host=FAR, nthreads=1, dashboard_address=None) as worker:
            await worker.finished()

    Claim.put = stalling
    for signal in ("join", "rejoin"):
        wait_for((folder / signal).exists, PATIENCE)
        asyncio.run(work())


def scenario(folder, far):
    wait_for((folder / "apart").exists, PATIENCE)
    ip(f"link add near type veth peer name far netns {far.pid}")
    there = ("nsenter", f"--net=/proc/{far.pid}/ns/net")
    for device, address, within in (("near", NEAR, ()), ("far", FAR, there)):
        ip(f"address add {address}/24 dev {device}", *within)
        ip(f"link set {device} up", *within)
        ip("link set lo up", *within)
    data, output, log = survey(3, 2), folder / "out.zarr", folder / "log"
    gpusix.write(data.chunk(shot=1), folder / "in.zarr")
    source = gpusix.read(folder / "in.zarr")
    options = {"host": NEAR, "scheduler_port": PORT, "protocol": "tcp://", "processes": False}
    with (
        LocalCluster(n_workers=0, threads_per_worker=1, dashboard_address=None, **options) as near,
        Client(near),
        ThreadPoolExecutor(1) as pool,
    ):
        (folder / "join").touch()
        wait_for(lambda: near.scheduler.workers, PATIENCE)
        job = pool.submit(gpusix.write, amplify(source, 2.0), output)
        wait_for(lambda: (folder / "stalled").exists() or job.done(), PATIENCE)
        ip("link set near down")
        # The scheduler would do this itself, after minutes of silence.
        (lost,) = near.scheduler.workers
        near.sync(near.scheduler.remove_worker, lost, stimulus_id="silent", close=False)
        near.scale(1)
        job.result(PATIENCE)
        xr.testing.assert_equal(gpusix.read(output), 2 * data)

        # The far host still has a chunk of the first job, and another job now replaces the store.
        gpusix.write(amplify(source, 3.0), output, overwrite=True)
        finished = content(output)
        ip("link set near up")
        (folder / "wake").touch()
        wait_for((folder / "refused").exists, PATIENCE)
        assert content(output) == finished
        xr.testing.assert_equal(gpusix.read(output), 3 * data)

        near.scale(0)
        (folder / "rejoin").touch()
        wait_for(lambda: [w.host for w in [*near.scheduler.workers.values()]] == [FAR], PATIENCE)
        gpusix.write(amplify(source, 4.0, log), output, overwrite=True)
        assert set(calls(log)) == {far.pid} != {os.getpid()}
        xr.testing.assert_equal(gpusix.read(output), 4 * data)


if __name__ == "__main__":
    assert not subprocess.check_output(["ip", "-o", "address"]), "needs an empty namespace"
    # Forking before any thread has started spares the far host the imports.
    process = multiprocessing.get_context("fork").Process(target=far_host, args=[Path(sys.argv[1])])
    process.start()
    try:
        scenario(Path(sys.argv[1]), process)
    finally:
        process.kill()
