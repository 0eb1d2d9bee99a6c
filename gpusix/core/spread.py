"""Where the receivers of a survey stand: their offsets, their lines and their stations."""

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.model import has_offsets, source_offsets

_SHORTEST_LINE, _JUMP = 8, 6.0


def offset_vectors(data: xr.DataArray) -> xr.Variable:
    """From the source to each receiver, as x + iy in metres. NaN without positions."""
    if not has_offsets(data):
        return xr.Variable((), complex(np.nan))
    east, north = source_offsets(data, "An offset")
    return (east.variable + 1j * north.variable).compute()


def distances(data: xr.DataArray) -> xr.Variable:
    """From the source to each receiver, in metres. NaN without positions."""
    return abs(offset_vectors(data))


def signed_offsets(vectors: np.ndarray) -> np.ndarray:
    """The lengths of one shot's offset `vectors`, negative on the shorter side of the source."""
    placed = vectors[np.isfinite(vectors)]
    if not placed.size:
        return np.abs(vectors)
    axis = np.exp(0.5j * np.angle(((placed - placed.mean()) ** 2).sum()))
    along = (vectors / axis).real
    return np.where(along * (np.nansum(along) or 1) < 0, -1, 1) * np.abs(vectors)


def nearest_line(vectors: np.ndarray) -> np.ndarray:
    """The indices of the line of receivers that passes nearest to one shot's source.

    A line ends where the receivers, in their order, jump. If they form no lines, it is all of them.
    """
    placed = np.flatnonzero(np.isfinite(vectors))
    if placed.size < 2:
        return np.arange(vectors.size)
    steps = np.diff(vectors[placed])
    usual = complex(np.median(steps.real), np.median(steps.imag))
    axis = np.exp(0.5j * np.angle((np.exp(2j * np.angle(steps))).sum()))
    spacing, turned = np.median(np.abs(steps)), steps / axis
    # A gap along the line, as around the source, does not end it. A step aside or back does.
    back = ((steps * usual.conjugate()).real < 0) & (np.abs(steps) > _JUMP * spacing)
    lines = np.split(placed, 1 + np.flatnonzero(back | (np.abs(turned.imag) > 1.5 * spacing)))
    line = min(lines, key=lambda line: np.abs(vectors[line]).min())
    return line if line.size >= _SHORTEST_LINE else placed


def station_numbers(data: xr.DataArray) -> np.ndarray:
    """(shot, receiver): a number from zero for each station, also where the spread rolls.

    Stations are told apart by their names, or else by their positions, or else by their order.
    """
    sizes = {dim: data.sizes.get(dim, 1) for dim in ("shot", "receiver")}
    keys = xr.Variable("receiver", np.arange(sizes["receiver"]))
    if "station" in data.coords:
        keys = data["station"].variable
    elif "receiver_x" in data.coords and "shot" in data["receiver_x"].dims:
        keys = data["receiver_x"].variable.round(2) + 0j
        keys = (
            keys + 1j * data["receiver_y"].variable.round(2)
            if "receiver_y" in data.coords
            else keys
        )
    numbers = pd.factorize(keys.values.ravel(), use_na_sentinel=False)[0].astype(np.int32)
    return xr.Variable(keys.dims, numbers.reshape(keys.shape)).set_dims(sizes).values
