"""The main job with its defaults: against an FFT round trip, on a wide shot, and on a first run."""

import os
import tempfile
from functools import partial

import numpy as np
import scipy.fft
import xarray as xr
from harness import Row, backends, best_time, report, run_measured

import gpusix

LINE = 100  # receivers


def line() -> xr.DataArray:
    return gpusix.synthetic.shot_gathers(receivers=LINE, spacing=15.0)[0]


def star(receivers: int) -> xr.DataArray:
    """One shot on lines that run out from it, so that ground roll reaches every receiver."""
    one, count = line(), receivers // LINE
    places = np.outer(np.exp(2j * np.pi * np.arange(count) / count), one.receiver_x).reshape(1, -1)
    return one.isel(receiver=np.arange(receivers) % LINE).assign_coords(
        receiver_x=(("shot", "receiver"), places.real),
        receiver_y=(("shot", "receiver"), places.imag),
    )


def in_memory() -> None:
    """Twenty shots, with the estimation of the defaults."""
    survey = line().isel(shot=[0] * 20).assign_coords(shot=np.arange(20))
    for sensors, data, most in (("6C", survey, 35), ("z", survey.sel(component=["z"]), 70)):
        fft = best_time(lambda values=data.values: scipy.fft.irfft(scipy.fft.rfft(values)), 5)
        for name in backends():
            tuned = name != "numpy"
            took = best_time(
                partial(gpusix.remove_ground_roll, data, backend=name),
                3 if tuned else 1,
                warm=tuned,
            )
            case, unit = (
                f"Ground roll, {sensors}, 2,000 x 1,000 samples",
                "times the FFT round trip",
            )
            report(Row(case, name, took / fft, unit, most if tuned else None, seconds=took))
            report(Row(f"Ground roll, {sensors}, rate", name, 2000 / took, "receivers a second"))


def wide_shots() -> None:
    """The command from store to store, at its best of three, less its time on one line."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for receivers in (LINE, 2000, 20_000):
            source = f"{folder}/shot{receivers}.zarr"
            gpusix.write(star(receivers), source)
            command = ["-m", "gpusix", "groundroll", source, "--quiet", "-o"]
            runs = [run_measured([*command, f"{folder}/{receivers}-{n}.zarr"]) for n in range(3)]
            seconds[receivers], peak = min(run[0] for run in runs), max(run[1] for run in runs)
            if receivers > LINE:
                case = f"One 6C shot of {receivers:,} receivers: peak memory"
                report(Row(case, "auto", peak / 1000, "GB", 1.5, seconds=seconds[receivers]))
    paces = [(seconds[count] - seconds[LINE]) / (count - LINE) for count in (2000, 20_000)]
    case = "One shot of 20,000 receivers against 2,000: time a receiver"
    report(Row(case, "auto", paces[1] / paces[0], "x", 1.25))


def first_run() -> None:
    """The command, with nothing compiled or trained."""
    with tempfile.TemporaryDirectory() as folder:
        gpusix.write(gpusix.synthetic.shot_gathers()[0], f"{folder}/shot.sgy")
        before = dict(os.environ)
        for method in ("prediction", "projection"):
            os.environ.update(
                NUMBA_CACHE_DIR=f"{folder}/{method}", GPUSIX_CACHE=f"{folder}/{method}"
            )
            command = ["-m", "gpusix", "groundroll", f"{folder}/shot.sgy", "--method", method]
            outputs = ["-o", f"{folder}/{method}.sgy", "--plot", f"{folder}/{method}.png"]
            seconds, peak = run_measured([*command, *outputs, "--quiet"])
            report(
                Row(f"Ground roll by {method}, first run", "auto", seconds, "s", 60, peak_mb=peak)
            )
        os.environ.clear()
        os.environ.update(before)


def main() -> None:
    in_memory()
    wide_shots()
    first_run()


if __name__ == "__main__":
    main()
