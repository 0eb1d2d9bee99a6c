"""Mode extraction on the paper's gather, beside a full LAPACK SVD of each band's adjoint.

The peer is timed on its 51 decompositions alone, in single precision and economy size, with the
matrices ready. `extract_mode` is timed whole, from the gather in memory to the mode. Both
have one thread: on matrices this small, more threads slow LAPACK down and flatter the ratio.
"""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import scipy.linalg
import xarray as xr
from harness import Row, backends, best_time, report
from threadpoolctl import threadpool_limits

import gpusix
from gpusix.backends import get_backend
from gpusix.physics.layered import read_model
from gpusix.synthetic import layered_model, rayleigh_gather
from gpusix.transforms.quaternion import adjoint

BAND, BANDWIDTH = (2.5, 28.0), 0.5


def adjoints(data: xr.DataArray) -> list[np.ndarray]:
    """Each band's matrix of time by receiver, aligned and made circular."""
    curves = read_model(layered_model()).curves(np.arange(*BAND, BANDWIDTH) + BANDWIDTH / 2)
    frequency = np.fft.rfftfreq(data.sizes["time"], float(data.time[1]))
    spectra = np.fft.rfft(data.values[0])
    matrices = []
    for centre, speed, ratio in zip(
        curves.frequency, curves.group_velocity, curves.ellipticity, strict=True
    ):
        weights = np.maximum(1 - np.abs(frequency - centre) / BANDWIDTH, 0)
        shift = np.exp(2j * np.pi * frequency * data.receiver_x.values[:, None, None] / speed)
        x, y, z = np.fft.irfft(spectra * weights * shift).transpose(1, 2, 0)
        matrices.append(adjoint(get_backend("numpy"), ratio * x, y, z))
    return matrices


def main() -> None:
    warnings.simplefilter("ignore", gpusix.DataWarning)
    data, _ = rayleigh_gather(tilt=10, noise=0.05)
    curves = gpusix.model_curves(layered_model(), band=BAND).drop(columns="phase_velocity")
    matrices = adjoints(data)
    peer = best_time(lambda: [scipy.linalg.svd(m, False, check_finite=False) for m in matrices], 5)
    paper = {"curves": curves, "band": BAND, "bandwidth": BANDWIDTH}
    cases = {
        "the paper's bands, plain eigenimage": ({**paper, "extend": "none"}, 10),
        "the paper's bands": (paper, 10),
        "default bands": ({"curves": curves, "band": BAND}, None),
        "picking included": ({}, None),
    }
    for backend in backends():
        for case, (options, target) in cases.items():
            extract = partial(gpusix.extract_mode, data, backend=backend, **options)
            seconds = best_time(extract, 15)
            tracemalloc.start()
            extract()
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            name = f"extract_mode, 51 traces, {case}"
            unit = "times as fast as LAPACK SVDs"
            report(Row(name, backend, peer / seconds, unit, None, target, seconds, peak))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
