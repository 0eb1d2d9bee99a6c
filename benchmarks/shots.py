"""The shots on which the ground-roll filter is scored. None of them was trained on.

Reference data are read from $GPUSIX_DATA or ../shared/data, if that folder exists.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import gpusix

ROOT = Path(__file__).parents[1]
FOLDER = Path(os.environ.get("GPUSIX_DATA", ROOT.parent / "shared" / "data"))
UNSEEN_SITE = 100

Pair = tuple[xr.DataArray, xr.DataArray]
"""A shot (receiver, component, time), and the reflections in it."""


def own_site() -> Pair:
    """A shot from the project's simulator. The first call takes a few minutes."""
    sys.path.insert(0, str(ROOT))
    from tools.fullwave.gather import as_shot
    from tools.fullwave.site import stored

    return as_shot(stored(Path(tempfile.gettempdir()) / "gpusix-sites", UNSEEN_SITE))


def with_answers() -> dict[str, Pair]:
    """The shots whose reflections are known."""
    found = {"own site": own_site()}
    for path in ("fullwave/karst", "fullwave/plain", *(f"gathers/{n}" for n in PLANE_AND_FIELD)):
        if FOLDER.is_dir():
            data, truth = (gpusix.read(FOLDER / f"{path}{end}.sgy") for end in ("", "_reflections"))
            found[Path(path).name] = data.isel(shot=0).load(), truth.isel(shot=0).load()
    return found


PLANE_AND_FIELD = ("desert", "soft", "zurich")


def fort_worth() -> xr.DataArray:
    """The vertical of a field shot (Diallo et al. 2006). Its spacing is taken to be 30 m."""
    traces = np.loadtxt(FOLDER / "three_c/fort_worth_z.asc", dtype=np.float32).T
    coords = {
        "component": ["z"],
        "time": 0.002 * np.arange(traces.shape[1]),
        "receiver_x": ("receiver", 30.0 * (np.arange(len(traces)) - 78)),
        "receiver_y": ("receiver", np.zeros(len(traces))),
        "source_x": 0.0,
        "source_y": 0.0,
    }
    return xr.DataArray(traces[:, None], coords, ("receiver", "component", "time"))


def offsets(data: xr.DataArray) -> np.ndarray:
    """Each receiver's distance from the source."""
    return np.hypot(data.receiver_x - data.source_x, data.receiver_y - data.source_y).values


def reflector(data: xr.DataArray, arrivals: np.ndarray, frequency: float) -> np.ndarray:
    """Ricker wavelets (receiver, time) with a peak of one, at each receiver's time of arrival."""
    square = (np.pi * frequency * (data.time.values - arrivals[:, None])) ** 2
    return (1 - 2 * square) * np.exp(-square)


def plus(data: xr.DataArray, vertical: np.ndarray) -> xr.DataArray:
    """`data` with `vertical` (receiver, time) added to z."""
    return data + (np.float32(vertical)[:, None] * (data.component.values == "z")[:, None])


def z(data: xr.DataArray) -> np.ndarray:
    """The vertical (receiver, time), in double precision."""
    return data.sel(component="z").values.astype(float)
