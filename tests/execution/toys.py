"""Small data and tasks for testing execution. Worker processes import them from here."""

import errno
import os
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

import gpusix
from gpusix.cli.running import Running
from gpusix.core.history import record
from gpusix.execution import Output, map_task
from gpusix.io.store import read_store
from gpusix.io.store.folder import Folder
from gpusix.steps.tally import Tally

TRACES = {"out": Output(("component", "time"))}


def survey(shots=4, receivers=6, samples=50, seed=0):
    values = np.random.default_rng(seed).normal(size=(shots, receivers, 3, samples))
    return xr.DataArray(
        values.astype(np.float32),
        dims=("shot", "receiver", "component", "time"),
        coords={
            "shot": 101 + np.arange(shots),
            "component": ["x", "y", "z"],
            "time": 0.002 * np.arange(samples),
            "receiver_x": ("receiver", 5.0 * np.arange(receivers), {"units": "m"}),
        },
    )


def map_toy(task, data, outputs, *, backend, core=("component", "time"), split=None, **options):
    """`map_task` on records of `core`, watched as those of a Step are."""
    tally = Tally.of(data, core, skips=not split, warns=options.pop("report_flaws", False))
    options = {"extras": {}, "splits": [split] if split else [], **options}
    return map_task(task, data, outputs, backend=backend, core=core, watcher=tally, **options)


@dataclass(frozen=True)
class Amplify:
    """Multiplies by `gain`, and leaves a file in `log` for each call.

    A record that starts with 1000 waits while the file `log`/../gate exists, and one that starts
    with 2000 fails then.
    """

    gain: float = 2.0
    log: str | None = None

    def __call__(self, backend, samples):
        if self.log is not None:
            gate = Path(self.log).with_name("gate")
            if gate.exists() and (samples[:, 0, 0] == 2000).any():
                raise ArithmeticError("planned failure")
            while gate.exists() and (samples[:, 0, 0] == 1000).any():
                gate.with_name(f"waiting-{os.getpid()}").touch()
                time.sleep(0.05)
            Path(self.log, f"{os.getpid()}-{uuid.uuid4().hex}").touch()
        return {"out": self.gain * samples, "rest": samples - self.gain * samples}


def amplify(data, gain=2.0, log=None):
    if log is not None:
        Path(log).mkdir(exist_ok=True)
    task = Amplify(gain, None if log is None else str(log))
    made = map_toy(task, data, TRACES, backend="numpy")["out"]
    return record(made.rename(None), data, "amplify", gain=gain, backend="numpy")


def calls(log):
    """The process id of each call of `Amplify` since the last look."""
    files = list(Path(log).iterdir())
    for file in files:
        file.unlink()
    return [int(file.name.split("-")[0]) for file in files]


def content(store):
    """Every file of a store, with its bytes."""
    files = (file for file in Path(store).rglob("*") if file.is_file())
    return {file.relative_to(store).as_posix(): file.read_bytes() for file in files}


def chunk_files(store):
    """The finished chunks of the samples, with the time at which each was written."""
    files = Path(store, "amplitude", "c").rglob("*")
    return {f: f.stat().st_mtime_ns for f in files if f.name.isdigit() and f.is_file()}


def marked_store(path, mark, shots=12):
    """A store of one chunk a shot, with `mark` as the first sample of the middle shot."""
    data = survey(shots)
    data[shots // 2, 0, 0, 0] = mark
    gpusix.write(data.chunk(shot=1), path)
    return data


def wait_for(condition, seconds=120):
    """The first true value of `condition()`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def fill_disk_at(name):
    """Make this process's disk full for the chunk `name`; with None, make room again."""
    original = getattr(Folder.move, "original", Folder.move)

    def failing(self, draft, folder, new_name):
        if new_name == name:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        original(self, draft, folder, new_name)

    failing.original = original
    Folder.move = original if name is None else failing


def main(source, output, log, workers):
    """A whole command, to be run in a process of its own."""
    running = Running(workers=int(workers) or None, backend="numpy")
    with running.session([source], [output]):
        running.write({output: amplify(read_store(source), log=log)})
