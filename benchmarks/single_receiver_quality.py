"""Gain and share kept with `neighbours=0`, for each set of sensors and with faulty ones."""

import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import scipy.signal
import xarray as xr
from groundroll_quality import cell, in_the_field, table
from scipy.spatial.transform import Rotation
from shots import FOLDER, PLANE_AND_FIELD, Pair, fort_worth, with_answers

import gpusix
from gpusix.synthetic import score

RNG = np.random.default_rng(0)
SIX = ["x", "y", "z", "rx", "ry", "rz"]
FILTERS = {
    "6C": (SIX, {}),
    "z, rx and ry": (SIX[2:5], {}),
    "3C": (SIX[:3], {}),
    "x and z": (["x", "z"], {}),
    "The paper's projection, 6C": (SIX, {"method": "projection"}),
}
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


def through_geophone(data: xr.DataArray, truth: xr.DataArray) -> Pair:
    """Translation, but not rotation, as a 10 Hz geophone gives it."""
    samples = data.sizes["time"]
    ratio = 1j * np.fft.rfftfreq(2 * samples, float(data.time[1] - data.time[0])) / 10
    response = np.ones((6, ratio.size), complex)
    response[:3] = ratio**2 / (ratio**2 + 1.4 * ratio + 1)
    data, truth = (
        part.copy(data=np.fft.irfft(np.fft.rfft(part, 2 * samples) * response)[..., :samples])
        for part in (data, truth)
    )
    return data, truth


def on_x(*gathers: xr.DataArray) -> list[xr.DataArray]:
    """x in the place of z, which `score` looks at."""
    return [part.sel(component=["x"]).assign_coords(component=["z"]) for part in gathers]


def cells(data: xr.DataArray, truth: xr.DataArray, *, converted: bool) -> dict[str, str]:
    """One shot's column. It is scored on x too if it has `converted` waves."""
    found = {}
    for name, (labels, options) in FILTERS.items():
        clean = remove(data.sel(component=labels), **options)
        found[name] = cell(score(data, clean, truth))
        if name in ("6C", "3C"):
            found[f"{name}, scored on x"] = cell(score(*on_x(data, clean, truth))) * converted
    for name, spoil in SPOILED.items():
        given, wanted = spoil(data, truth)
        found[f"6C, {name}"] = cell(score(given, remove(given), wanted))
    for name in ("6C", "3C"):
        given, wanted = (part.sel(component=FILTERS[name][0]) for part in (data, truth))
        used = remove(given).attrs
        settings = {key: used.get(f"ground_roll_{key}") for key in ("band", "velocity")}
        shares = (score(given, remove(wanted, **o), wanted).kept for o in ({}, settings))
        found[f"{name}, reflections alone"] = "{:.2f}, {:.2f}".format(*shares)
    return found


def fort_worth_with_x() -> xr.DataArray:
    """The files have no positions; trace i of x goes best with trace i + 3 of z."""
    vertical = fort_worth()[3:]
    traces = np.loadtxt(FOLDER / "three_c/fort_worth_x.asc", dtype=np.float32).T[:-3, None]
    horizontal = vertical.copy(data=traces).assign_coords(component=["x"])
    return xr.concat([horizontal, vertical], "component")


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


SPOILED = {
    "noisy rotation": noisy_rotation,
    "misaligned": misaligned,
    "geophone": through_geophone,
}


def main() -> None:
    warnings.simplefilter("ignore", gpusix.DataWarning)
    pairs, rows = with_answers(), defaultdict(dict)
    for shot, pair in pairs.items():
        for name, text in cells(*pair, converted=shot not in PLANE_AND_FIELD).items():
            rows[name][shot] = text
    table(rows)
    if FOLDER.is_dir():
        table({"Fort Worth, x and z": in_the_field(fort_worth_with_x(), remove)})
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
