"""Any Dataset of results as lines and images, for `overview`."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gpusix.core.errors import InputError
from gpusix.core.model import ARRAY_DIMS
from gpusix.plot._style import (
    COLOURS,
    CYCLIC,
    MAGNITUDE,
    canvas,
)

_MOST_SAMPLES, _MOST_PANELS = 2000, 12


def name_of(data: xr.DataArray | xr.Dataset, dim: Hashable, index: int) -> str:
    named = dim == "receiver" and "station" in data.coords and data["station"].ndim == 1
    label = data["station" if named else dim].values[index]
    return f"{dim} {label}" + (f" (one of {data.sizes[dim]})" if data.sizes[dim] > 1 else "")


def first_of(data: Any, dims: Sequence[Hashable], caption: list[str]) -> Any:
    caption += [name_of(data, dim, 0) for dim in dims if data.sizes[dim] > 1]
    return data.isel(dict.fromkeys(dims, 0))


def first_shot(array: xr.DataArray, keep: Sequence[str] = ARRAY_DIMS) -> xr.Variable:
    """The first shot with the dimensions `keep`, of length one where `array` lacks them."""
    first = array.variable.isel({dim: 0 for dim in array.dims if dim not in keep})
    return first.set_dims(keep)


def draw_results(view: xr.DataArray | xr.Dataset, caption: list[str]) -> Figure:
    if isinstance(view, xr.DataArray):
        view = view.to_dataset(name=view.name or "value")
    loops = [dim for dim in view.dims if view.sizes[dim] == 1]
    if "receiver" in view.dims and {"frequency", "time"} & set(view.dims):
        loops = list(dict.fromkeys([*loops, "receiver"]))
    view = first_of(view, loops, caption)
    fields = [each for each in view.data_vars.values() if each.ndim and each.dtype.kind in "fiubc"]
    if not fields:
        raise InputError("The data hold no array of numbers to draw.")
    if len(fields) > _MOST_PANELS:
        caption.append(f"{_MOST_PANELS} of {len(fields)} variables")
        fields = fields[:_MOST_PANELS]
    columns = 1 + (len(fields) > 2) + (len(fields) > 8)
    rows = math.ceil(len(fields) / columns)
    figure, axes = canvas(rows, columns, (3 + 4.5 * columns, 0.6 + 2.6 * rows))
    for panel, field in zip(axes.flat, fields, strict=False):
        _field(panel, field)
    for panel in axes.flat[len(fields) :]:
        panel.set_visible(False)
    figure.suptitle(", ".join(caption))
    return figure


def _axis_label(array: xr.DataArray) -> str:
    return f"{array.name} ({_units(array)})" if _units(array) else str(array.name)


def _units(array: xr.DataArray) -> str:
    units = array.attrs.get("units") or {"time": "s", "frequency": "Hz"}.get(str(array.name), "")
    return "" if units in ("1", "unknown") else str(units)


def _field(axes: Axes, field: xr.DataArray) -> None:
    """A variable as a line, or as an image over its last two dimensions."""
    title = [str(field.name)]
    field = first_of(field, field.dims[:-2], title)
    field = field.isel(
        {
            dim: slice(None, None, math.ceil(size / _MOST_SAMPLES))
            for dim, size in field.sizes.items()
        }
    )
    values = np.abs(field.values) if field.dtype.kind == "c" else field.values.astype(float)
    axes.set(title=", ".join(title), xlabel=_axis_label(field[field.dims[-1]]))
    x = field[field.dims[-1]].values
    if field.ndim == 1:
        axes.plot(x, values, ".-", markersize=3, linewidth=0.6)
        axes.set_ylabel(_units(field))
        return
    names = str(field.attrs.get("flag_meanings", "")).split()
    style: dict[str, Any] = {"cmap": MAGNITUDE}
    if names:
        order = np.asarray(field.attrs["flag_values"])
        values = (values[..., None] == order).argmax(axis=-1)
        colours = ListedColormap([COLOURS[i % len(COLOURS)] for i in range(len(names))])
        style = {"cmap": colours, "vmin": -0.5, "vmax": len(names) - 0.5}
    elif "azimuth" in str(field.name) and field.attrs.get("units") in ("degree", "degrees"):
        style = {"cmap": CYCLIC, "vmin": 0, "vmax": 360}
    elif np.isfinite(values).any():
        style["vmin"], style["vmax"] = np.percentile(values[np.isfinite(values)], [0.5, 99.5])
    mesh = axes.pcolormesh(x, field[field.dims[0]].values, values, rasterized=True, **style)
    axes.set_ylabel(_axis_label(field[field.dims[0]]))
    bar = axes.figure.colorbar(mesh, ax=axes, label=_units(field))
    if names:
        bar.set_ticks(range(len(names)), labels=names)
