"""Gain and share kept of the ground-roll filter, beside the filters that it is meant to replace.

    python benchmarks/groundroll_quality.py [--figures FOLDER]

`--figures` draws the trade between the two, and a simulated and a field shot before and after.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal
import shots
import xarray as xr
from baselines import adaptive_subtraction, fan, low_cut
from matplotlib.figure import Figure
from PIL import Image
from scipy.ndimage import uniform_filter1d
from shots import Pair, z

import gpusix
from gpusix import remove_ground_roll
from gpusix.synthetic import score

Scores = list[tuple[float, float]]
SENSORS = {"6C": ["x", "y", "z", "rx", "ry", "rz"], "z alone": ["z"]}


def table(rows: dict[str, dict[str, str]]) -> None:
    columns = list(next(iter(rows.values())))
    print(f"\n| | {' | '.join(columns)} |\n|{'---|' * (len(columns) + 1)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells.get(column, '') for column in columns)} |")


def curves(data: xr.DataArray, truth: xr.DataArray) -> dict[str, Scores]:
    """Each filter's scores over the range of its one setting."""
    used, vertical = remove_ground_roll(data).attrs, data.sel(component=["z"])
    top, fastest = used["ground_roll_band"][1], used["ground_roll_velocity"][1]
    speeds, strengths = fastest * np.geomspace(0.35, 32, 14), np.linspace(0, 1, 5)
    matched = adaptive_subtraction(data, 3 / top)
    outputs = {
        "Default, 6C": (remove_ground_roll(data, strength=s) for s in strengths),
        "Default, z alone": (remove_ground_roll(vertical, strength=s) for s in strengths),
        "The paper's projection": (
            remove_ground_roll(data, method="projection", strength=s) for s in strengths
        ),
        "Low-cut": (low_cut(vertical, corner) for corner in top * np.linspace(0.2, 0.9, 11)),
        "f-k": (fan(vertical, speed) for speed in speeds),
        "Adaptive subtraction, then f-k": (fan(matched, speed) for speed in speeds),
    }
    return {name: [score(data, o, truth) for o in found] for name, found in outputs.items()}


def cell(scores: tuple[float, float]) -> str:
    return "{:.1f} / {:.2f}".format(*scores)


def known_answers(pairs: dict[str, Pair], traded: dict[str, dict[str, Scores]]) -> None:
    """The defaults, and the other filters at the setting that gains the most on that very shot."""
    rows: dict[str, dict[str, str]] = {}
    for name, (data, truth) in pairs.items():
        for sensors, labels in SENSORS.items():
            clean = remove_ground_roll(data.sel(component=labels))
            rows.setdefault(f"Default, {sensors}", {})[name] = cell(score(data, clean, truth))
            if sensors == "6C" and name not in shots.PLANE_AND_FIELD:
                on_x = (
                    a.sel(component=["x"]).assign_coords(component=["z"])
                    for a in (data, clean, truth)
                )
                rows.setdefault("Default, 6C, scored on x", {})[name] = cell(score(*on_x))
        for other in list(traded[name])[3:]:
            rows.setdefault(other, {})[name] = cell(max(traded[name][other]))
    table(rows)


def in_the_field(data: xr.DataArray, run: Callable[[xr.DataArray], xr.DataArray]) -> dict[str, str]:
    """How far the Fort Worth shot's ground roll falls, and what comes back of added reflections.

    They have the ground roll's own frequency, 12 Hz, and 0.4 of its RMS amplitude at their time.
    """
    time, distance = data.time.values, shots.offsets(data)[:, None]
    cone = (distance / 1500 + 0.1 < time) & (time < distance / 450 + 0.3) & (distance > 120)
    level = np.sqrt(np.abs(uniform_filter1d(z(data) ** 2, 150)))
    added, weights = np.zeros((2, *cone.shape))
    for number, start in enumerate(np.linspace(0.2, 0.7, 6) * time[-1]):
        row = np.searchsorted(time, start)
        size = 0.4 * np.median(level[cone[:, row], row])
        wave = shots.reflector(data, np.hypot(start, distance[:, 0] / (3500 + 350 * start)), 12)
        added += (-1) ** number * size * wave
        weights += (-1) ** number / size * wave * cone
    clean = z(run(data))
    back = z(run(shots.plus(data, added))) - clean
    band = scipy.signal.butter(4, (5, 19), "band", fs=1 / time[1], output="sos")
    before, after = (
        (scipy.signal.sosfiltfilt(band, a) ** 2 * cone).sum(1) for a in (z(data), clean)
    )
    ahead = z(data) * (time < 0.8 * distance / 1500)
    with np.errstate(invalid="ignore"):
        passed = (clean * ahead).sum(1) / (ahead**2).sum(1)
        return {
            "Ground roll down, dB": f"{np.nanmedian(10 * np.log10(before / after)):.1f}",
            "Added reflections kept": f"{(back * weights).sum() / (added * weights).sum():.2f}",
            "Kept ahead of the cone": f"{np.nanmedian(passed):.2f}",
        }


def draw_shots(gathers: dict[str, tuple[xr.DataArray, slice]], path: Path) -> None:
    """Input, output and difference under AGC. The difference takes the input's gain."""
    figure = Figure((12, 4.2 * len(gathers)), layout="constrained")
    parts = figure.subfigures(len(gathers), squeeze=False)[:, 0]
    for part, (title, (data, shown)) in zip(parts, gathers.items(), strict=True):
        before, after = z(data)[shown], z(remove_ground_roll(data))[shown]
        along, time = (data.receiver_x - data.source_x).values[shown], data.time.values
        size = round(0.5 / time[1])
        levels = [
            np.sqrt(np.abs(uniform_filter1d(a**2, size)) + 1e-6 * a.var()) for a in (before, after)
        ]
        panels = {"Input": before / levels[0], "Output": after / levels[1]}
        panels["Removed"] = (before - after) / levels[0]
        axes = part.subplots(1, 3, sharey=True)
        for panel, (name, traces) in zip(axes, panels.items(), strict=True):
            extent = (along[0], along[-1], time[-1], 0)
            panel.imshow(traces.T, "gray_r", aspect="auto", vmin=-2.5, vmax=2.5, extent=extent)
            panel.set(title=name, xlabel="Offset along the line (m)")
        axes[0].set_ylabel("Time (s)")
        part.suptitle(title, fontweight="bold")
    figure.savefig(path, dpi=90)
    Image.open(path).convert("L").quantize(16).save(path, optimize=True)  # a small file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, metavar="FOLDER")
    folder, pairs = parser.parse_args().figures, shots.with_answers()
    warnings.simplefilter("ignore", gpusix.DataWarning)
    traded = {name: curves(*pair) for name, pair in pairs.items()}
    known_answers(pairs, traded)
    pictured = {"A 6C shot from a 3-D elastic simulation": (pairs["own site"][0], slice(50, 100))}
    if shots.FOLDER.is_dir():
        field = shots.fort_worth()
        filters = {
            "Default": remove_ground_roll,
            "Low-cut at 20 Hz": partial(low_cut, corner=20),
            "f-k at 2,000 m/s": partial(fan, speed=2000),
        }
        table({name: in_the_field(field, run) for name, run in filters.items()})
        title = "A field shot, z alone (Fort Worth; Diallo et al. 2006, from M. Kulesh's GWL)"
        pictured[title] = field, slice(None)
    if folder:
        first = {name: traded[name] for name in list(traded)[:3]}
        gpusix.plot.trade_off(first, path=folder / "groundroll-trade.png")
        draw_shots(pictured, folder / "groundroll.png")


if __name__ == "__main__":
    main()
