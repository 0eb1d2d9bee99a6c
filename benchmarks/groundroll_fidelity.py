"""Whether the ground-roll filter keeps what is true of a reflector, and makes none of its own.

    python benchmarks/groundroll_fidelity.py

Known reflectors are put under full-wave ground roll, 20 dB below it, on the vertical.
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import shots
import xarray as xr
from groundroll_quality import table
from scipy.ndimage import uniform_filter1d
from shots import Pair, z

import gpusix
from gpusix import remove_ground_roll
from gpusix.synthetic import score

STARTS = np.arange(0.5, 2.5, 0.22)  # s
FREQUENCY = 18.0  # Hz


def reflectors(roll: xr.DataArray, delay: float = 0.0) -> np.ndarray:
    """(reflector, receiver, time), 20 dB below the ground roll together."""
    distance = shots.offsets(roll)
    arrivals = (np.hypot(start, distance / (2200 + 400 * start)) + delay for start in STARTS)
    waves = np.stack([shots.reflector(roll, arrival, FREQUENCY) for arrival in arrivals])
    waves *= (-1.0) ** np.arange(len(STARTS))[:, None, None]
    return waves * 0.1 * z(roll).std() / waves.sum(axis=0).std()


def along(roll: xr.DataArray) -> np.ndarray:
    """Each receiver's number along its line."""
    return np.unique(roll.receiver_x.values.round(), return_inverse=True)[1]


def amounts(roll: xr.DataArray, signal: np.ndarray, *patterns: np.ndarray) -> np.ndarray:
    """How much of each of `patterns` the output holds at each place along the lines."""
    output, place = z(remove_ground_roll(shots.plus(roll, signal))), along(roll)
    found = []
    for here in (place == number for number in range(place.max() + 1)):
        columns = np.stack([pattern[here].ravel() for pattern in patterns], axis=1)
        found.append(np.linalg.lstsq(columns, output[here].ravel())[0])
    return np.transpose(found)


def reach(wrong: np.ndarray, edge: int) -> int:
    """The traces from the `edge` to the farthest that is `wrong`, on either side."""
    places = np.flatnonzero(wrong)
    return int(np.where(places < edge, edge - places, places - edge + 1).max(initial=0))


def fault(roll: xr.DataArray, edge: int) -> int:
    """How far from a step of 20 ms the other side reaches a third of a trace's own side."""
    sides = [reflectors(roll, delay).sum(axis=0) for delay in (0, 0.02)]
    near, far = amounts(roll, np.where(along(roll)[:, None] < edge, *sides), *sides)
    own, other = np.where(np.arange(len(near)) < edge, [near, far], [far, near])
    return reach(other > own / 3, edge)


def reversal(roll: xr.DataArray, edge: int) -> int:
    """How far from a reversal of polarity a trace has the wrong sign."""
    signal = reflectors(roll).sum(axis=0)
    (found,) = amounts(roll, signal * np.where(along(roll) < edge, 1, -1)[:, None], signal)
    return reach((found > 0) != (np.arange(len(found)) < edge), edge)


def trend(roll: xr.DataArray, ratio: float) -> float:
    """The error in % of the fitted ratio of far to near amplitude, whose truth is `ratio`."""
    signal, place = reflectors(roll).sum(axis=0), along(roll)
    sizes = (1 + (ratio - 1) * place / place.max()) * 2 / (1 + ratio)
    (found,) = amounts(roll, signal * sizes[:, None], signal)
    near, far = np.polyval(np.polyfit(np.arange(len(found)), found, 1), [0, place.max()])
    return 100 * (far / near / ratio - 1)


def strongest_event(data: xr.DataArray) -> float:
    """The greatest energy in 60 ms of a stack along any hyperbola of a reflection."""
    time, distance, traces, best = data.time.values, shots.offsets(data), z(data), 0.0
    for speed in 1 / np.linspace(1 / 1800, 1 / 6000, 15):
        arrivals = np.hypot(time[time > 0.3], distance[:, None] / speed)
        stack = np.mean(
            [np.interp(a, time, b, right=0) for a, b in zip(arrivals, traces, strict=True)], axis=0
        )
        best = max(best, uniform_filter1d(stack**2, round(0.06 / time[1])).max())
    return best


def false_event(roll: xr.DataArray, run: Callable[[xr.DataArray], xr.DataArray]) -> float:
    """`strongest_event` of ground roll alone after `run`, in dB over that of the `reflectors`."""
    true = shots.plus(0 * roll, reflectors(roll).sum(axis=0))
    return 10 * np.log10(strongest_event(run(roll)) / strongest_event(true))


def shuffled(data: xr.DataArray, truth: xr.DataArray) -> float:
    """The gain over that of `neighbours=0`, with the traces shuffled but not the positions."""
    order = np.random.default_rng(0).permutation(data.sizes["receiver"])
    data, truth = (part.copy(data=part.values[order]) for part in (data, truth))
    gains = [score(data, remove_ground_roll(data, neighbours=n), truth).gain for n in ("auto", 0)]
    return gains[0] - gains[1]


def measures(pair: Pair) -> dict[str, str]:
    data, truth = pair
    roll, edges = data - truth, (12, 21, 30)
    found = {
        "Traces that a fault smears": max(map(partial(fault, roll), edges)),
        "Traces with the wrong sign at a reversal": max(map(partial(reversal, roll), edges)),
        "Error of a trend that doubles, %": trend(roll, 2),
        "Error of a trend that halves, %": trend(roll, 0.5),
        "Strongest false event in the input, dB": false_event(roll, lambda same: same),
        "Strongest false event in the output, dB": false_event(roll, remove_ground_roll),
    }
    cells = {name: f"{round(value):d}" for name, value in found.items()}
    mixed = f"{shuffled(data, truth):.1f}" if data.sizes["component"] > 1 else "refused"
    return cells | {"Gain over `neighbours=0` when shuffled, dB": mixed}


def main() -> None:
    warnings.simplefilter("ignore", gpusix.DataWarning)
    columns = {}
    for name, pair in list(shots.with_answers().items())[:3]:
        columns[f"{name}, 6C"] = measures(pair)
        columns[f"{name}, z"] = measures(tuple(part.sel(component=["z"]) for part in pair))
    rows = next(iter(columns.values()))
    table({row: {name: cells[row] for name, cells in columns.items()} for row in rows})


if __name__ == "__main__":
    main()
