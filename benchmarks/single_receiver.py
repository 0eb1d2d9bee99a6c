"""`neighbours=0` against an FFT round trip and the paper's recipe, and by stage."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
import xarray as xr
from harness import Row, backends, best_time, report
from sklearn.svm import SVC

import gpusix
from gpusix.backends import get_backend
from gpusix.methods.groundroll import prediction
from gpusix.physics import waves

FFT = "times the FFT round trip"
remove = partial(gpusix.remove_ground_roll, neighbours=0)


def survey(receivers: int, samples: int) -> xr.DataArray:
    """One simulated shot, repeated along both axes."""
    shot = gpusix.synthetic.shot_gathers(receivers=50)[0].values[0]
    values = np.tile(shot, (receivers // 50, 1, samples // 1000))
    coords = {"component": ["x", "y", "z", "rx", "ry", "rz"], "time": 0.004 * np.arange(samples)}
    return xr.DataArray(values, coords, ("receiver", "component", "time"))


def papers_recipe() -> Callable[[np.ndarray], np.ndarray]:
    """Eqs 8 to 15 for one record: a dense S-transform, `numpy.linalg.eigh` and `SVC.predict`."""
    rng, count = np.random.default_rng(0), 1000
    uniform = lambda low, high: rng.uniform(low, high, count)  # noqa: E731

    def features(vectors: np.ndarray) -> np.ndarray:
        vectors = vectors * np.exp(-0.5j * np.angle((vectors**2).sum(axis=1, keepdims=True)))
        return np.hstack([vectors.real, vectors.imag]) / np.linalg.norm(vectors, axis=1)[:, None]

    vp = uniform(1050, 5000)
    body = (vp / uniform(1.7, 2.4), uniform(0, 80), uniform(0, 360))
    classes = [
        waves.rayleigh_wave(uniform(400, 1000), uniform(-90, 90), uniform(0, 360)),
        waves.love_wave(uniform(400, 1000), uniform(0, 360)),
        waves.p_wave(vp, *body),
        waves.sv_wave(vp, *body),
        waves.sh_wave(*body),
    ]
    vectors = np.vstack(classes) * np.repeat([1 / 600, 1], 3)
    vectors = np.vstack([vectors, rng.standard_normal((count, 12)).view(complex)])
    signs = rng.choice([-1, 1], (len(vectors), 1))
    svc = SVC(C=10).fit(signs * features(vectors), np.repeat(range(6), count))

    def run(record: np.ndarray) -> np.ndarray:
        n = record.shape[-1]
        norms = [np.linalg.norm(part, axis=0).sum() for part in (record[3:], record[:3])]
        scale = np.repeat([norms[0] / norms[1], 1], 3)[:, None]
        bins = np.arange(round(3 * n * 0.004), round(36 * n * 0.004))[:, None]  # 3 to 36 Hz
        windows = np.exp(-2 * np.pi**2 * (np.arange(n) / bins - 1) ** 2)
        dense = scipy.fft.ifft(scipy.fft.fft(record * scale)[:, None] * windows).transpose(1, 2, 0)
        matrices = dense[..., None] * dense[..., None, :].conj()
        for row, (number,) in zip(matrices, bins, strict=True):
            row[:] = scipy.ndimage.uniform_filter1d(row, round(n / number), axis=0)
        leading = np.linalg.eigh(matrices)[1][..., -1]
        surface = svc.predict(features(leading.reshape(-1, 6))).reshape(-1, n, 1) < 2
        roll = surface * leading * (leading.conj() * dense).sum(axis=-1, keepdims=True)
        return record - 2 * np.sqrt(2 * np.pi) * (roll / bins[..., None]).sum(axis=0).real.T / scale

    return run


def stages(data: xr.DataArray, name: str) -> None:
    """The share of each stage in the task's time, on one thread."""
    backend, spent = get_backend(name), {}
    names = ("analyse", "covariance", "predict", "smooth", "blend", "synthesise")
    originals = {stage: getattr(prediction, stage) for stage in names}

    def timed(stage: str) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = originals[stage](*arguments)
            backend.to_host(backend.xp.zeros(1))  # waits for a device
            spent[stage] = spent.get(stage, 0) + time.perf_counter() - start
            return result

        return run

    used = remove(data[:50], backend=name).attrs
    settings = (tuple(used[f"ground_roll_{key}"]) for key in ("band", "velocity"))
    task = prediction.Prediction(0.004, *settings, 0.5)
    vars(prediction).update({stage: timed(stage) for stage in names})
    start = time.perf_counter()
    backend.in_batches(lambda part: task(backend, backend.to_device(data.values[part])), 500, 2e6)
    total = time.perf_counter() - start
    vars(prediction).update(originals)
    for stage, seconds in {**spent, "the rest": total - sum(spent.values())}.items():
        report(
            Row(f"Single receivers by stage: {stage}", name, 100 * seconds / total, "% of the task")
        )


def main() -> None:
    data, long = survey(2000, 1000), survey(200, 10000)
    values = data.values
    fft = best_time(lambda: scipy.fft.irfft(scipy.fft.rfft(values, workers=1), workers=1), 5)
    recipe = papers_recipe()
    paper = 2000 * best_time(lambda: recipe(values[10]), 1, warm=False)
    for name in backends():

        def seconds(records: xr.DataArray, method: str = "prediction", name: str = name) -> float:
            remove(records[:4], method=method, backend=name)
            work = lambda: remove(records, method=method, backend=name)  # noqa: E731
            return best_time(work, 1 if name == "numpy" else 3, warm=False)

        tuned = name != "numpy"
        took = seconds(data)
        case = "Single receivers, 2,000 x 6 x 1,000"
        report(Row(case, name, took / fft, FFT, 25 if tuned else None, seconds=took))
        report(Row("Single receivers, rate", name, 2000 / took, "receivers a second"))
        report(
            Row("Single receivers, beside the paper's recipe", name, paper / took, "times as fast")
        )
        if tuned:
            other, case = seconds(data, "projection"), "Single receivers by projection"
            report(Row(case, name, other / fft, FFT, 120, seconds=other))
            case, unit = (
                "Single receivers, 10,000 samples a trace",
                "times the cost a sample at 1,000",
            )
            report(Row(case, name, seconds(long) / took, unit, 1.5))
            stages(data, name)


if __name__ == "__main__":
    main()
