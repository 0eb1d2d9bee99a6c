"""The demonstration: a simulated survey, cleaned from store to store and scored."""

import time
from typing import NamedTuple

import xarray as xr

import gpusix


class Demo(NamedTuple):
    """The survey before and after, its scores, and the `rate` in receivers a second."""

    data: xr.DataArray
    clean: xr.DataArray
    gain: float
    kept: float
    rate: float


def run_demo(
    survey: str, cleaned: str, *, shots: int, seed: int, backend: str, overwrite: bool
) -> Demo:
    """Simulate the store `survey`, and remove its ground roll into the store `cleaned`."""
    simulated, reflections = gpusix.synthetic.shot_gathers(shots=shots, receivers=96, seed=seed)
    gpusix.write(simulated, survey, overwrite=overwrite)
    data = gpusix.read(survey)
    clean = gpusix.remove_ground_roll(data, backend=backend)
    clean[0, 0].load()  # compiles the kernels, so that the clock sees only the work
    start = time.perf_counter()
    gpusix.write(clean, cleaned, overwrite=overwrite)
    rate = shots * 96 / (time.perf_counter() - start)
    clean = gpusix.read(cleaned)
    return Demo(data, clean, *gpusix.synthetic.score(data, clean, reflections), rate)
