"""Print the accuracy of the three-component methods, as the docs give it.

    python benchmarks/three_component_quality.py

It always scores simulated data, and reference data where $GPUSIX_DATA or ../shared/data has them.
The measures are those of the tests, so it needs an editable install.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np

import gpusix
from gpusix.synthetic import elliptical_waves, polarized_pulses
from tests.methods.polarized import (
    against_flinn,
    against_rayleigh_curve,
    grafenberg,
    noise_and_kept,
    ricker_pulses,
)

DATA = Path(os.environ.get("GPUSIX_DATA", Path(__file__).parents[2] / "shared" / "data"))
SEEDS = range(20)
PULSE_CASES = {
    "white noise": polarized_pulses,
    "white noise, Ricker pulses of 20 samples a period": partial(ricker_pulses, 20),
    "white noise, Ricker pulses of 12 samples a period": partial(ricker_pulses, 12),
    "white noise, Ricker pulses of 8 samples a period": partial(ricker_pulses, 8),
    "noise of 5-40 Hz": partial(polarized_pulses, noise_band=(5, 40)),
    "noise of 5-20 Hz": partial(polarized_pulses, noise_band=(5, 20)),
    "noise of 8-12 Hz": partial(polarized_pulses, noise_band=(8, 12)),
}


def spread(scores: list, digits: int = 2) -> str:
    median, least = np.median(scores, axis=0), np.min(scores, axis=0)
    return f"median {median.round(digits)}, least {least.round(digits)}"


def pulse_filters() -> None:
    print("Noise down (dB), and kept of the weakest of three pulses; 20 seeds")
    for method in (gpusix.dop_filter, gpusix.eigenimage_filter):
        for name, make in PULSE_CASES.items():
            records = (make(seed=seed) for seed in SEEDS)
            found = (noise_and_kept(data, pulses, method(data)) for data, pulses in records)
            print(f"  {method.__name__}, {name}: {spread([(db, min(k)) for db, k in found])}")
    data, pulses = polarized_pulses(amplitude=2.5, receivers=40, moveout=0.02, samples=1000)
    for traces in (1, 11):
        lowered, kept = noise_and_kept(data, pulses, gpusix.dop_filter(data, traces=traces))
        print(f"  dop_filter, amplitude 2.5, {traces} trace(s): {lowered:.1f}, {kept.round(2)}")


def three_waves() -> None:
    print("Records with edges within 0.025 of the paper's, and each wave's correlation on z")
    for noise in (0, 0.02, 0.05, 0.1):
        scores, error, seeds = [], 0.0, SEEDS if noise else [0]
        for seed in seeds:
            data, waves = elliptical_waves(noise=noise, samples=1000, seed=seed)
            parts = gpusix.split_by_ellipticity(data)
            error = max(error, float(abs(parts.sum("interval") - data).max() / abs(data).max()))
            if len(parts) == 3 and np.allclose(parts.low, [0, 0.475, 0.525], atol=0.025):
                pairs = zip(parts.values[:, 0, 2], waves.values[:, 0, 2], strict=True)
                scores.append([np.corrcoef(*pair)[0, 1] for pair in pairs])
        print(f"  noise {noise}: {len(scores)} of {len(seeds)}, {spread(scores, 4)}")
        print(f"    the sum is off by {error:.0e}")


def reference_data() -> None:
    print("Misfit to the theoretical Rayleigh curve: median, mean weighted by energy, largest")
    for level in (8, 10):
        bands = against_rayleigh_curve(DATA, level)
        for name in ("misfit", "angle_misfit"):
            misfit = bands[name]
            figures = misfit.median(), misfit.weighted(bands.semi_major**2).mean(), misfit.max()
            print(f"  level {level}, {name}: {np.round(figures, 3)}")
    print("Largest difference from ObsPy's flinn: azimuth, incidence, rectilinearity, planarity")
    mars = gpusix.read(DATA / "three_c/mars_s0173a.mseed")[0].compute()
    for name, data in (("GRA1", grafenberg(DATA).sel(time=slice(400))), ("Mars", mars)):
        print(f"  {name}: {', '.join(f'{value:.1g}' for value in against_flinn(data))}")


if __name__ == "__main__":
    np.set_printoptions(suppress=True)
    pulse_filters()
    three_waves()
    if DATA.is_dir():
        reference_data()
