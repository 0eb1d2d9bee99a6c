"""Speed and memory of TWEED and of virtual shots, on the paper's array: 994 receivers at 2 ms.

python benchmarks/tweed.py
"""

import contextlib
import itertools
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.fft
import xarray as xr
from harness import Row, backends, best_in_turns, best_time, report, run_measured

import gpusix
from gpusix.execution import compute, lazy_array, limited
from gpusix.steps.chunks import plan_chunks
from gpusix.synthetic import noise_survey

DT, PANEL, HOP = 0.002, 5000, 4500
PANELS = 40
# The 600-hour job is planned whole, and stopped when it has read this many seconds.
STOP_AFTER = 900


def survey(panels: int) -> xr.DataArray:
    return noise_survey(duration=9 * panels + 1, dt=DT, lines=19, receivers=53, dead=0.02)[:994]


def in_memory(data: xr.DataArray) -> None:
    def transforms() -> None:
        for first in range(0, PANELS * HOP, HOP):
            scipy.fft.rfft(data.values[:, 0, first : first + PANEL])

    case = "TWEED, both steps, 994 receivers"
    for name in backends():
        # The reference back end is slow, so it is timed on the first quarter.
        count, repeats = (PANELS // 4, 1) if name == "numpy" else (PANELS, 5)
        scan = partial(gpusix.tweed, data[..., : (count - 1) * HOP + PANEL], backend=name)
        gpusix.tweed(data[..., :PANEL], backend=name)
        baseline, seconds = best_in_turns(transforms, scan, repeats=repeats)
        seconds *= PANELS / count
        target = None if name == "numpy" else 3
        ratio = f"{case}: time over one single-threaded rfft of the same panels"
        report(Row(ratio, name, seconds / baseline, "x", at_most=target))
        report(Row(f"{case}: speed", name, 9 * PANELS / seconds, "x real time"))
        if name == "cpu":
            with limited(threads=1):
                seconds = best_time(scan, 2, warm=False)
            report(Row(f"{ratio}, on one thread", name, seconds / baseline, "x"))
        stack = partial(gpusix.virtual_shots, data, panels=list(range(5)), backend=name)
        seconds = best_time(stack, 1, warm=False)
        report(Row("Virtual shots, 19 sources and 994 receivers", name, 5 / seconds, "panels/s"))


def hybrid(data: xr.DataArray) -> None:
    """Training is done by the call, so computing the lazy result times the scan alone."""
    name, lazy = backends()[-1], data.chunk(time=10 * HOP)
    scans = (
        gpusix.tweed(lazy, backend=name),
        gpusix.tweed(lazy, hybrid=4, training_length=270.0, backend=name),
    )
    both, quick = (best_time(partial(compute, scan), 2, warm=False) for scan in scans)
    case = "TWEED's hybrid once trained, 994 receivers: time saved over both steps"
    report(Row(case, name, 100 * (1 - quick / both), "%"))


def beside_obspy() -> None:
    """The same panels, band and slowness grid. ObsPy scans a square, and gpusix the disc in it."""
    from obspy import Stream, Trace
    from obspy.signal.array_analysis import array_processing

    positions = np.random.default_rng(0).uniform(-300, 300, (20, 2))
    data = noise_survey(duration=46.0, positions=positions)
    stream = Stream([Trace(values.astype(float), {"delta": 0.004}) for values in data.values[:, 0]])
    for trace, (x, y) in zip(stream, positions / 1e3, strict=True):
        trace.stats.coordinates = {"x": x, "y": y, "elevation": 0.0}
    trials = gpusix.tweed_panel(data, band=(5, 25))["trial_inline"].values
    step = 1e3 * np.diff(np.unique(trials.round(12)))[0]
    grid = (-0.8, 0.8, -0.8, 0.8, step)
    span = stream[0].stats.starttime, stream[0].stats.endtime
    theirs = partial(array_processing, stream, 10.0, 0.9, *grid, -1e9, -1e9, 5, 25, *span, 0)
    windows = []
    baseline = best_time(lambda: windows.extend(theirs(coordsys="xy")), 1, warm=False)
    for name in backends():
        seconds = best_time(partial(gpusix.tweed, data, band=(5, 25), backend=name))
        case = "TWEED in 2-D, 20 receivers: speed over ObsPy's array_processing"
        report(Row(case, name, baseline / len(windows) / (seconds / 5), "x", seconds=seconds))


def from_a_store(data: xr.DataArray, folder: Path) -> None:
    name = backends()[-1]
    gpusix.write(data, folder / "noise.zarr")
    command = ("-m", "gpusix", "tweed", folder / "noise.zarr", "--quiet", "--backend", name)
    seconds, peak = run_measured([*command, "-o", folder / "events.csv"])
    case = "gpusix tweed, 994 receivers, 6 minutes from a store: peak memory"
    report(Row(case, name, peak, "MB", at_most=2000, seconds=seconds))
    seconds, peak = run_measured([__file__, folder / "scan.zarr", name])
    case = f"TWEED, 994 receivers, a 600-hour job stopped after {STOP_AFTER} s of data: peak memory"
    report(Row(case, name, peak, "MB", at_most=2000, seconds=seconds))


def whole_survey(path: str, backend: str) -> None:
    """Start on 4.3 TB, chunked as a store would be, in which 20 seconds repeat."""
    short = survey(2)
    values, shape = short.values, (994, 1, round(600 * 3600 / DT))
    chunks = plan_chunks(dict(zip(short.dims, shape, strict=True)))
    reads = itertools.count()

    def load(region: tuple[slice, ...]) -> np.ndarray:
        if next(reads) * chunks[0] * chunks[2] * DT > 994 * STOP_AFTER:
            raise InterruptedError
        samples = np.arange(region[2].start, region[2].stop)
        return values[region[0]].take(samples, axis=2, mode="wrap")

    def times(region: tuple[slice, ...]) -> np.ndarray:
        return DT * np.arange(region[0].start, region[0].stop)

    time = lazy_array(times, shape[2:], np.float64, (2**20,), "time")
    samples = lazy_array(load, shape, np.float32, chunks, "noise")
    data = xr.DataArray(samples, short.drop_vars("time").coords, short.dims)
    data = data.assign_coords(xr.Coordinates({"time": ("time", time)}, indexes={}))
    with contextlib.suppress(InterruptedError):
        gpusix.write(gpusix.tweed(data, backend=backend), path)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpusix.DataWarning)
    if len(sys.argv) == 3:
        whole_survey(*sys.argv[1:])
    else:
        noise = survey(PANELS)
        in_memory(noise)
        hybrid(noise)
        beside_obspy()
        with tempfile.TemporaryDirectory() as scratch:
            from_a_store(noise, Path(scratch))
