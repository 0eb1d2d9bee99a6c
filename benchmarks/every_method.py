"""The single-station methods with their defaults, on one gather, beside its FFT round trip."""

import tracemalloc
import warnings
from functools import partial

import scipy.fft
from harness import Row, backends, best_time, report

import gpusix

BAND = {"band": (4.0, 40.0)}
THREE = {"component": ["x", "y", "z"]}
METHODS = {
    "remove_ground_roll": (gpusix.remove_ground_roll, {}),
    "remove_ground_roll, neighbours=0": (partial(gpusix.remove_ground_roll, neighbours=0), {}),
    "classify": (partial(gpusix.classify, **BAND), {}),
    "separate": (partial(gpusix.separate, keep="rayleigh", **BAND), {}),
    "pick": (partial(gpusix.pick, **BAND), {}),
    "music": (partial(gpusix.music, window=1.0, **BAND), {}),
    "dispersion": (partial(gpusix.dispersion, **BAND), {}),
    "stransform": (partial(gpusix.stransform, **BAND), {}),
    "check": (gpusix.check, {}),
    "derive_rotation": (gpusix.derive_rotation, THREE),
    "remove_ground_roll, 3C": (gpusix.remove_ground_roll, THREE),
    "classify, 3C": (partial(gpusix.classify, **BAND), THREE),
    "dop_filter": (gpusix.dop_filter, THREE),
    "eigenimage_filter": (gpusix.eigenimage_filter, THREE),
    "ellipticity, level 5": (partial(gpusix.ellipticity, level=5), THREE),
    "split_by_ellipticity, level 5": (partial(gpusix.split_by_ellipticity, level=5), THREE),
}


def main() -> None:
    warnings.simplefilter("ignore", gpusix.DataWarning)
    gather = gpusix.synthetic.shot_gathers(receivers=96)[0]
    fft = best_time(lambda: scipy.fft.irfft(scipy.fft.rfft(gather.values)), 10)
    for label, (method, components) in METHODS.items():
        for name in backends():
            work = partial(method, gather.sel(components), backend=name)
            seconds = best_time(work, 1 if name == "numpy" else 3)
            tracemalloc.start()
            work()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            unit = "times the FFT round trip"
            report(Row(label, name, seconds / fft, unit, seconds=seconds, peak_mb=peak))


if __name__ == "__main__":
    main()
