"""What is installed, and whether each back end gives NumPy's answers."""

import platform
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

from gpusix import __version__
from gpusix.backends import Array, Backend, get_backend
from gpusix.backends.cuda import devices
from gpusix.backends.registry import automatic_choice
from gpusix.classifier.svm import Machine, margins
from gpusix.core.errors import InputError
from gpusix.methods.groundroll import remove_ground_roll
from gpusix.polarization.covariance import covariance, plan_smoothing
from gpusix.polarization.eigen import leading_eigenvectors, project
from gpusix.synthetic.gathers import shot_gathers
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import plan_voices

TOLERANCE = 1e-3
_GPU_PACKAGES = ("cupy", "cupy-cuda12x", "cupy-cuda13x", "cuml-cu12", "cuml-cu13", "dask-cuda")
_VELOCITY = (400.0, 1000.0)


@dataclass(frozen=True)
class Trial:
    """One step on one back end.

    `difference` is from the numpy back end, as a ratio of root mean squares. `seconds` is for a
    second call, with transfers and without compiling. `error` is the message of a step that failed.
    """

    step: str
    backend: str
    difference: float = np.nan
    seconds: float = np.nan
    error: str = ""

    @property
    def agrees(self) -> bool:
        return self.difference <= TOLERANCE


def versions() -> dict[str, str]:
    """The versions of gpusix, Python, every dependency, and those GPU packages that are there."""
    names = []
    with suppress(metadata.PackageNotFoundError):
        required = [line for line in metadata.requires("gpusix") or () if "extra ==" not in line]
        names = [re.split(r"[^\w.-]", line)[0] for line in required]
    found = {"gpusix": __version__, "Python": platform.python_version()}
    for name in (*names, *_GPU_PACKAGES):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            if name in names:
                found[name] = "missing"
    return found


def hardware() -> list[str]:
    """A line for the host, and one for the NVIDIA driver and each GPU."""
    import psutil
    from llvmlite.binding import get_host_cpu_name

    lines = [
        f"{platform.system()} {platform.machine()}, {psutil.cpu_count()} logical cores "
        f"({get_host_cpu_name()}), {psutil.virtual_memory().total / 2**30:.0f} GiB"
    ]
    found = devices.ask_driver()
    if found.cuda_version:
        lines.append("NVIDIA driver for CUDA {}.{}".format(*found.cuda_version))
    lines += [
        f"GPU {n}: {gpu.name}, {gpu.memory / 2**30:.0f} GiB" for n, gpu in enumerate(found.gpus)
    ]
    return lines


def availability() -> dict[str, str]:
    """For each back end, what keeps it from running here, or else an empty string."""
    problems = {"numpy": "", "cpu": "", "cuda": ""}
    try:
        get_backend("cuda")
    except InputError as error:
        problems["cuda"] = str(error)
    return problems


def choice() -> str:
    """What "auto" picks, and why."""
    return "auto picks {}. {}".format(*automatic_choice())


def trials(backends: list[str]) -> Iterator[Trial]:
    """Run each step of a small job on each of `backends`, and compare it with numpy."""
    for step, run in _steps().items():
        expected = run("numpy")
        for name in backends:
            try:
                if name != "numpy":
                    run(name)
                start = time.perf_counter()
                found = run(name)
                seconds = time.perf_counter() - start
            except Exception as error:  # A broken installation is what this is here to report.
                yield Trial(step, name, error=f"{type(error).__name__}: {error}")
            else:
                difference = np.linalg.norm(found - expected) / np.linalg.norm(expected)
                yield Trial(step, name, float(difference), seconds)


def _steps() -> dict[str, Callable[[str], np.ndarray]]:
    """Functions from a back end's name to a result. Each starts from numpy's earlier results."""
    line, _ = shot_gathers(receivers=12, velocity=_VELOCITY)
    data = line.isel(receiver=slice(3))
    remove = partial(remove_ground_roll, velocity=_VELOCITY, band=(4.0, 30.0))
    samples = data.values[0] / data.values[0].std(axis=(0, 2), keepdims=True)
    voices = plan_voices(samples.shape[-1], float(data["time"][1] - data["time"][0]), (2.0, 80.0))
    smoothing = plan_smoothing(voices.offsets, 5 * voices.pixels_per_period)
    host, rng = get_backend("numpy"), np.random.default_rng(0)
    coefficients = analyse(host, samples, voices)
    packed = covariance(host, coefficients, smoothing)
    features = rng.random((len(samples), 10, voices.pixels), np.float32)
    machine = Machine(
        support=rng.random((200, 10), np.float32),
        weights=rng.standard_normal((3, 200), np.float32),
        intercepts=np.zeros(3, np.float32),
        pairs=np.array([[0, 1], [0, 2], [1, 2]], np.int32),
        gamma=1.0,
    )
    return {
        "S-transform": partial(_run, analyse, samples, voices),
        "inverse S-transform": partial(_run, _synthesise_copy, coefficients, voices),
        "covariance": partial(_run, covariance, coefficients, smoothing),
        "projection on 1 eigenvector": partial(_run, _project, coefficients, packed, 1),
        "projection on 3 eigenvectors": partial(_run, _project, coefficients, packed, 3),
        "SVM decision": partial(_run, margins, features, machine),
        "ground roll, single receivers": lambda name: (
            remove(data, neighbours=0, backend=name).values
        ),
        "ground-roll removal": lambda name: remove(line, neighbours=8, backend=name).values,
    }


def _run(function: Callable[..., Array], *arguments: Any) -> np.ndarray:
    """Call `function` with host arrays on the back end that the last argument names."""
    backend = get_backend(arguments[-1])
    moved = [backend.to_device(a) if isinstance(a, np.ndarray) else a for a in arguments[:-1]]
    return backend.to_host(function(backend, *moved))


def _synthesise_copy(backend: Backend, coefficients: Array, voices: Any) -> Array:
    return synthesise(backend, coefficients.copy(), voices)


def _project(backend: Backend, coefficients: Array, packed: Array, count: int) -> Array:
    """Weighted by the eigenvalues, so that the vectors of negligible ones do not count."""
    values, vectors = leading_eigenvectors(backend, packed, count)
    return project(backend, coefficients, vectors, values)
