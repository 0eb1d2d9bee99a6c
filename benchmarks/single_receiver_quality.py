"""Gain and share kept with `neighbours=0`, also with noisy rotation and misaligned sensors.

It scores the reference gathers where $GPUSIX_DATA or ../shared/data has them, and always a set of
simulated sites that the filter was not trained on.
"""

from functools import partial

import numpy as np
import scipy.signal
import xarray as xr
from scipy.spatial.transform import Rotation
from shots import FOLDER, Pair

import gpusix
from gpusix.synthetic import score, shot_gathers

RNG = np.random.default_rng(0)
remove = partial(gpusix.remove_ground_roll, neighbours=0)


def noisy_rotation(data: xr.DataArray, truth: xr.DataArray) -> Pair:
    """White noise 20 dB below the gather's rotation, on each rotation channel."""
    values = data.values.copy()
    rotation = values[..., 3:, :]
    rotation += 0.1 * np.sqrt(np.mean(rotation**2.0)) * RNG.standard_normal(rotation.shape)
    return data.copy(data=values), truth


def misaligned(data: xr.DataArray, truth: xr.DataArray) -> Pair:
    """Each channel's gain off by 10 %, and each sensor tilted by 5 degrees."""
    count = data.sizes["receiver"]
    heading = RNG.uniform(0, 2 * np.pi, count)
    axes = np.stack([np.cos(heading), np.sin(heading), 0 * heading], axis=1)
    sensors = np.kron(np.eye(2), Rotation.from_rotvec(5 * axes, degrees=True).as_matrix())
    sensors *= 1 + 0.1 * RNG.choice([-1, 1], (count, 6, 1))
    return data.copy(data=sensors @ data.values), truth.copy(data=sensors @ truth.values)


def cell(data: xr.DataArray, truth: xr.DataArray, **options: object) -> str:
    return "{:.1f} / {:.2f}".format(*score(data, remove(data, **options), truth))


def gathers() -> dict[str, Pair]:
    found = {
        name: tuple(
            gpusix.read(FOLDER / f"gathers/{name}{end}.sgy").load() for end in ("", "_reflections")
        )
        for name in ("desert", "soft", "zurich")
        if (FOLDER / "gathers").is_dir()
    }
    simulate = partial(shot_gathers, seed=50_000)
    found["simulated"] = simulate()
    found["simulated, hard rock"] = simulate(
        velocity=(900, 2200), spacing=50.0, frequency=18.0, dt=0.002, samples=1500
    )
    found["simulated, 150 reflectors"] = simulate(reflectors=150)
    found["simulated, 150 reflectors in the ground roll's band"] = simulate(
        reflectors=150, reflection_frequency=12.0
    )
    return found


def later_field_shots(data: xr.DataArray, truth: xr.DataArray, top: float) -> list[xr.DataArray]:
    """The Zurich line's other nine shots, from 5 to `top` Hz, over the first one's reflections."""
    line = gpusix.read(FOLDER / "three_c/zurich_line").sortby("receiver_x").values.astype(float)
    shots = np.stack(np.split(line[..., :39990], 10, axis=-1)[1:])
    shots = scipy.signal.resample_poly(shots - shots.mean(-1, keepdims=True), 1, 8, axis=-1)
    # Between neighbours 1 m apart: acceleration, and the rates of pitch and yaw.
    mean, slope = (shots[:, 1:] + shots[:, :-1]) / 2, np.diff(shots, axis=1)[:, :, ::-1]
    rotation = np.concatenate([0 * slope[:, :, :1], slope[:, :, :2] * [[-1], [0.5]]], axis=2)
    rolls = np.concatenate([np.gradient(mean, 0.001, axis=-1), rotation], axis=2)
    f = np.fft.rfftfreq(1024, 0.001) + 1e-9
    passed = 1 / (1 + (5 / f) ** 6) / (1 + (f / top) ** 10)
    rolls = np.fft.irfft(np.fft.rfft(rolls, 1024) * passed)[..., :500]
    level = float((data - truth).sel(component="z").std())
    return [truth + roll * level / roll[:, 2].std() for roll in rolls]


def main() -> None:
    pairs = gathers()
    print("| Gather | Default | Projection | Noisy rotation | Misaligned | Reflections alone |")
    print("|---|---|---|---|---|---|")
    for name, (data, truth) in pairs.items():
        velocity = remove(data).attrs["ground_roll_velocity"]
        alone = score(data, remove(truth, velocity=velocity), truth).kept
        cells = [cell(data, truth), cell(data, truth, method="projection")]
        cells += [cell(*spoil(data, truth)) for spoil in (noisy_rotation, misaligned)]
        print(f"| {name} | {' | '.join(cells)} | {alone:.3f} |")
    for top in (45, 90) if "zurich" in pairs else ():
        data, truth = pairs["zurich"]
        shots = later_field_shots(data, truth, top)
        scores = [score(shot, remove(shot), truth) for shot in shots]
        gain, kept = np.percentile(scores, [50, 0, 100], axis=0).T
        print(
            "Nine more Zurich shots up to {} Hz: gain {:.1f} ({:.1f} to {:.1f}), "
            "kept {:.2f} ({:.2f} to {:.2f})".format(top, *gain, *kept)
        )


if __name__ == "__main__":
    main()
