"""Ground-roll removal from store to store: memory, time against size, workers and planning.

    python benchmarks/scaling.py [--gigabytes SMALL LARGE] [--only PART ...] [--folder FOLDER]

The default sizes, 0.5 and 5 GB, are those of the targets. They take about five minutes on two
cores, and twice the larger size on disk.
"""

import argparse
import dataclasses
import math
import shutil
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from harness import Row, best_time, report, run_measured

import gpusix
from gpusix.execution import lazy_array, take, write_blocks
from gpusix.execution.clusters import cluster
from gpusix.execution.cutting import cut
from gpusix.execution.graphs import Grid, even_chunks
from gpusix.io import open_writer
from gpusix.steps.chunks import plan_chunks

RECEIVERS = 960
RECORD_BYTES = 6 * 1000 * 4
BACKEND = "cpu"


def repeat(gather: np.ndarray, region: tuple[slice, ...]) -> np.ndarray:
    """A region of a survey that repeats `gather`, with gains that keep the codec from noticing."""
    shots, receivers = (np.arange(part.start, part.stop) for part in region[:2])
    gains = 1 + 0.1 * np.sin(shots[:, None] + receivers).astype(np.float32)
    return gather[receivers % len(gather)][(..., *region[2:])] * gains[..., None, None]


def survey(records: float) -> xr.DataArray:
    """A lazy survey of about `records` receiver records."""
    gather = gpusix.synthetic.shot_gathers()[0].isel(shot=0, drop=True)
    sizes = {"shot": math.ceil(records / RECEIVERS), **gather.sizes, "receiver": RECEIVERS}
    load = partial(repeat, gather.values)
    values = lazy_array(load, tuple(sizes.values()), np.float32, plan_chunks(sizes), "repeats")
    # Each shot has lines that run out from it in all directions.
    turns = np.exp(2j * np.pi * np.linspace(0, 1, RECEIVERS // len(gather), endpoint=False))
    places = np.outer(turns, gather.receiver_x).ravel()
    coords = {"receiver_x": ("receiver", places.real), "receiver_y": ("receiver", places.imag)}
    coords |= {"source_x": 0.0, "source_y": 0.0, **{dim: gather[dim] for dim in gather.dims[1:]}}
    return xr.DataArray(values, coords, tuple(sizes))


def stored(folder: Path, gigabytes: float) -> Path:
    path = folder / f"{gigabytes:g}GB.zarr"
    if not path.exists():
        gpusix.write(survey(gigabytes * 1e9 / RECORD_BYTES), path)
    return path


def fresh_output(source: Path) -> Path:
    output = source.with_name("clean.zarr")
    shutil.rmtree(output, ignore_errors=True)
    return output


def filter_store(source: Path) -> float:
    """The seconds from opening `source` to a finished, filtered store."""
    output, start = fresh_output(source), time.perf_counter()
    gpusix.write(gpusix.remove_ground_roll(gpusix.read(source), backend=BACKEND), output)
    return time.perf_counter() - start


def run_command(source: Path, *options: object) -> tuple[float, float]:
    output = fresh_output(source)
    command = ["-m", "gpusix", "groundroll", source, "-o", output, "--backend", BACKEND, "--quiet"]
    return run_measured([*command, *options])


def size(folder: Path, small: float, large: float) -> None:
    """The whole command, start-up included, on two sizes of survey."""
    filter_store(stored(folder, 0.01))  # compiles the kernels, if nothing has yet
    peaks, paces = [], []
    for gigabytes in (small, large):
        source = stored(folder, gigabytes)
        seconds, peak = run_command(source)
        case = f"Ground roll, store to store, {gigabytes:g} GB: peak memory"
        report(Row(case, BACKEND, peak / 1000, "GB", at_most=1.5, seconds=seconds, peak_mb=peak))
        peaks.append(peak)
        paces.append(seconds / gpusix.read(source).nbytes)
    fresh_output(source)
    both = f"Ground roll, {large:g} GB against {small:g} GB"
    report(Row(f"{both}: peak memory", BACKEND, max(peaks) / min(peaks), "x", at_most=1.25))
    report(Row(f"{both}: time per byte", BACKEND, paces[1] / paces[0], "x", at_most=1.1))


def store(folder: Path, small: float, large: float) -> None:
    """In turns, so that a machine whose speed drifts favours neither."""
    filter_store(stored(folder, 0.01))
    source = stored(folder, small / 2)
    work = partial(gpusix.remove_ground_roll, data := gpusix.read(source).load(), backend=BACKEND)
    turns = [(best_time(work, 1, warm=False), filter_store(source)) for _ in range(2)]
    in_memory, seconds = np.min(turns, axis=0).tolist()
    case = "Ground roll, store to store"
    share = in_memory / seconds
    report(Row(case, BACKEND, share, "x the rate in memory", at_least=0.7, seconds=seconds))
    report(Row(case, BACKEND, data.nbytes / RECORD_BYTES / seconds, "receivers/s"))


def workers(folder: Path, small: float, large: float) -> None:
    """Clusters that are up and warm. Starting one takes some seconds, whatever its size."""
    source, seconds = stored(folder, small), {}
    for count in (1, 2):
        with cluster(workers=count):
            filter_store(stored(folder, 0.01))
            start = time.process_time()
            seconds[count] = filter_store(source)
            steering = time.process_time() - start
    case = "Ground roll, store to store, two workers"
    gain = seconds[1] / seconds[2]
    report(Row(case, BACKEND, gain, "x as fast as one", at_least=1.7, seconds=seconds[2]))
    rate = gpusix.read(source).nbytes / RECORD_BYTES / seconds[1]
    report(Row("Ground roll, store to store, one worker", BACKEND, rate, "receivers/s"))
    each = 1e3 * steering / gpusix.read(source).data.npartitions
    report(Row("Ground roll, store to store, client and scheduler", BACKEND, each, "ms a chunk"))


def planning(folder: Path, small: float, large: float) -> None:
    _, peak = run_measured([__file__, "--plan", folder])
    seconds = float((folder / "planned").read_text())
    case = "Ground roll on 100 million records: from the call to the first chunk written"
    report(Row(case, BACKEND, seconds, "s", at_most=10, peak_mb=peak))


def plan_huge_job(folder: Path) -> None:
    """Start on 2.4 TB, with the defaults estimated from a sample, and stop after one chunk."""
    gpusix.remove_ground_roll(survey(1).isel(receiver=slice(48)), backend=BACKEND).load()
    start = time.perf_counter()
    clean = gpusix.remove_ground_roll(survey(1e8), backend=BACKEND)

    def stop(*_: object) -> None:
        (folder / "planned").write_text(str(time.perf_counter() - start))
        raise InterruptedError

    with suppress(InterruptedError), open_writer(clean, folder / "huge.zarr") as destinations:
        write_blocks(
            [dataclasses.replace(d, collect=stop) for d in destinations if d.done is not None]
        )


def layers(folder: Path, small: float, large: float) -> None:
    """The code that rests on Dask's internals, against the public calls that it stands in for."""
    own = survey(1e7).variable
    halves = (1, own.data.chunksize[1] // 2, *own.shape[2:])
    sample = {"shot": [5, 9000], "receiver": [1, 2, 900]}
    array = da.zeros(own.shape, dtype=own.dtype, chunks=own.chunks)
    public = xr.Variable(own.dims, array)
    pairs = {
        "rechunk": (
            lambda: cut(own.data, Grid.of(even_chunks(own.shape, halves))),
            lambda: array.rechunk(halves),
        ),
        "isel": (lambda: take(own, sample).values, lambda: public.isel(sample).values),
    }
    for name, (ours, theirs) in pairs.items():
        gain = best_time(theirs, 2) / best_time(ours, 2)
        report(Row(f"10 million records, against Dask's {name}", "", gain, "x as fast"))


def main() -> None:
    parts = {part.__name__: part for part in (size, store, workers, planning, layers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, nargs=2, default=(0.5, 5))
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--folder", help="Where the stores go for the time of the run.")
    parser.add_argument("--plan", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.plan:
        plan_huge_job(options.plan)
        return
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for name in options.only:
            parts[name](Path(folder), *options.gigabytes)


if __name__ == "__main__":
    main()
