"""What a report and a check cost beside the ground-roll filter, and the size of the page.

Run: python benchmarks/report.py [GIGABYTES], by default 5, which needs 15 GB of disk. Times are
CPU times.
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import xarray as xr
from harness import Row, report

import gpusix
from gpusix.cli import main as command
from gpusix.execution import lazy_array

SAMPLES, RECEIVERS = 1000, 96


def survey(shot: xr.DataArray, shots: int) -> xr.DataArray:
    """`shot` again and again on a rolling spread, made as it is read."""
    values, shape = shot.values, (shots, *shot.shape[1:])
    chunks = (max(1, 2**22 // shot.size), *shape[1:])
    samples = lazy_array(
        lambda region: np.broadcast_to(values, shape)[region].copy(), shape, "f4", chunks, shape
    )
    moved = xr.Variable("shot", 25.0 * np.arange(shots))
    coords = {"shot": 1 + np.arange(shots), "component": shot["component"], "time": shot["time"]}
    coords |= {"source_x": moved, "receiver_x": moved + shot["receiver_x"].variable[0]}
    return xr.DataArray(samples, coords, shot.dims, attrs=shot.attrs)


def cpu_seconds(*arguments: object) -> float:
    start = time.process_time()
    if command([*map(str, arguments), "--overwrite", "--quiet"]):
        sys.exit(f"{arguments} failed")
    return time.process_time() - start


def warm_up(shot: Path) -> None:
    """Load the modules and kernels."""
    with tempfile.TemporaryDirectory() as own:
        cpu_seconds("groundroll", shot, "-o", f"{own}/out.sgy", "--report", f"{own}/out.html")


def costs(folder: Path, gigabytes: float) -> None:
    shot = gpusix.synthetic.shot_gathers(receivers=RECEIVERS, samples=SAMPLES)[0]
    one, source = folder / "one.sgy", folder / "in.sgy"
    gpusix.write(shot, one)
    gpusix.write(survey(shot, round(gigabytes * 1e9 / shot.nbytes)), source)
    jobs = [
        ("groundroll", source, "-o", folder / "a.sgy", "--report", folder / "report.html"),
        ("groundroll", source, "-o", folder / "b.sgy"),
        ("check", source),
    ]
    # Side by side, because a machine's speed drifts by as much as the report costs.
    with ProcessPoolExecutor(2, get_context("spawn"), warm_up, (one,)) as pool:
        running = [pool.submit(cpu_seconds, *job) for job in jobs]
        both, alone, checking = (job.result() for job in running)
    unit = "times the filter alone"
    report(Row(f"Filter of {gigabytes:g} GB", "cpu", 1, unit, seconds=alone))
    report(Row("The same with its report", "cpu", both / alone, unit, 1.15, seconds=both))
    report(Row("Its check", "cpu", checking / alone, unit, 0.5, seconds=checking))


def sizes(folder: Path) -> None:
    """Many shots fill the maps, and large ones the pictures."""
    for shots, receivers, samples in ((20_000, 8, 64), (6, 240, 1500)):
        shot = gpusix.synthetic.shot_gathers(receivers=8, samples=samples)[0]
        shot = shot.isel(receiver=np.arange(receivers) % 8)
        shot["receiver_x"] = shot["receiver_x"].copy(data=[25.0 * np.arange(1, receivers + 1)])
        data = survey(shot, shots)
        gpusix.report(data, data / 2, path=folder / "size.html", filter=lambda part: part / 2)
        case = f"Page for {shots:,} shots of {receivers} receivers and {samples:,} samples"
        report(Row(case, "cpu", (folder / "size.html").stat().st_size / 1e6, "MB", 20))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        costs(Path(scratch), float(sys.argv[1]) if sys.argv[1:] else 5)
        sizes(Path(scratch))
