"""What the figures of one station's results share."""

from collections.abc import Collection, Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from gpusix.core.errors import InputError
from gpusix.core.model import ROTATION, as_array, components_of, seconds
from gpusix.plot import _style as style

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

TYPE_COLOURS = {
    "p": style.BLUE,
    "sv": style.RED,
    "sh": style.GREEN,
    "love": style.PURPLE,
    "rayleigh": style.ORANGE,
    "noise": "#CCCCCC",
}
TYPE_NAMES = {
    "p": "P",
    "sv": "SV",
    "sh": "SH / Love",
    "love": "Love",
    "rayleigh": "Rayleigh",
    "noise": "Noise",
}

DISPERSION_DIMS = ("frequency", "velocity", "ellipticity", "back_azimuth", "degree_of_polarization")

_MOST_SAMPLES = 20_000


def type_name(name: str, among: Collection[str]) -> str:
    """How a figure calls a wave type."""
    return "SH" if name == "sh" and "love" in among else TYPE_NAMES[name]


def type_codes(wave_type: xr.DataArray) -> dict[str, int]:
    """The names and codes in a variable's CF flags."""
    names = wave_type.attrs["flag_meanings"].split()
    return dict(zip(names, map(int, wave_type.attrs["flag_values"]), strict=True))


def require(result: Any, variable: str, maker: str) -> None:
    if not isinstance(result, xr.Dataset) or variable not in result:
        raise InputError(f"This figure needs the result of gpusix.{maker}, with {variable!r}.")


def shown_place(result: Labelled, within: Collection[Hashable]) -> dict[Hashable, int]:
    """The record that a figure shows: the middle receiver of the first shot."""
    return {
        dim: size // 2 if dim == "receiver" else 0
        for dim, size in result.sizes.items()
        if dim not in within
    }


def one_record(result: Labelled, within: Collection[Hashable]) -> tuple[Labelled, str]:
    """The record that a figure shows, and a caption that names it if there are others."""
    place = shown_place(result, within)
    chosen = [f"{dim} {index}" for dim, index in place.items() if result.sizes[dim] > 1]
    caption = f"{', '.join(chosen)} (counted from 0)".capitalize() if chosen else ""
    return result.isel(place), caption


def thinned(record: Labelled, most: int) -> Labelled:
    """`record` at no more than `most` evenly spaced times."""
    return record.isel(time=slice(None, None, -(-record.sizes["time"] // most)))


def load_traces(data: xr.DataArray) -> xr.DataArray:
    """One record in memory as (component, time); of a long one, each stretch's extremes."""
    record = one_record(as_array(data), ("component", "time"))[0].reset_coords(drop=True)
    record = record.sel(component=list(components_of(record))).transpose("component", "time")
    step = record.sizes["time"] // _MOST_SAMPLES
    if step < 4:
        return record.compute()
    stretches = record.coarsen(time=step, boundary="trim", coord_func="min")
    both = xr.concat([stretches.min(), stretches.max()], "edge").compute()
    values = both.transpose("component", "time", "edge").values.reshape(len(record), -1)
    coords = {"component": record["component"].values, "time": both["time"].values.repeat(2)}
    return xr.DataArray(values, coords)


def trace_scale(traces: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's offset, and its sensor's peak, both as (component, 1)."""
    values = np.ma.masked_invalid(traces.values)
    offsets = values.mean(axis=1, keepdims=True).filled(0)
    turning = np.isin(traces["component"].values, ROTATION)
    peaks = np.abs(values - offsets).max(axis=1).filled(0)
    scale = np.array([peaks[turning == kind].max() or 1e-300 for kind in turning])
    return offsets, scale[:, None]


def draw_traces(
    axes: Axes, traces: xr.DataArray, colour: str | None = None, peaks: np.ndarray | None = None
) -> None:
    """Traces one below another, scaled by `peaks` or else by their own sensor's peak."""
    offsets, own_peaks = trace_scale(traces)
    peaks = own_peaks if peaks is None else peaks
    labels = [str(label) for label in traces["component"].values]
    for row, trace in enumerate((traces.values - offsets) / peaks):
        own = style.RED if labels[row] in ROTATION else "black"
        axes.plot(seconds(traces), 0.7 * trace - row, color=colour or own, linewidth=0.5)
    axes.set(yticks=-np.arange(len(labels)), yticklabels=labels, ylim=(0.2 - len(labels), 0.8))
    axes.set_ylabel("Component")
    axes.margins(x=0)


def draw_plane(
    panel: Axes,
    record: xr.Dataset,
    values: np.ndarray,
    label: str,
    opacity: np.ndarray | None = None,
    *,
    log: bool = True,
    **scale: Any,
) -> Any:
    """Draw `values` over the frequencies and times of `record`, and return their colour bar."""
    frequency, columns = record["frequency"].values, cell_edges(seconds(record))
    rows = log_edges(frequency) if log else cell_edges(frequency)
    scale = {"cmap": style.MAGNITUDE, **scale}
    mesh = panel.pcolormesh(columns, rows, values, rasterized=True, **scale)
    if opacity is not None:
        # A white veil, since transparent cells would show their seams.
        veil = np.concatenate([np.ones((*opacity.shape, 3)), 1 - opacity[..., None]], axis=-1)
        panel.pcolormesh(columns, rows, veil, rasterized=True)
    panel.set(xlim=columns[[0, -1]], ylabel="Frequency (Hz)")
    if frequency.size == 1:
        panel.set(ylabel="Band centre (Hz)", yticks=frequency, yticklabels=[f"{frequency[0]:.3g}"])
    elif log:
        log_axis(panel, "y", "Frequency (Hz)")
    return panel.figure.colorbar(mesh, ax=panel, label=label, pad=0.01, aspect=10)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """The edges of cells whose centres rise by a constant step."""
    step = centres[1] - centres[0] if centres.size > 1 else 1.0
    return np.append(centres, centres[-1] + step) - step / 2


def log_edges(centres: np.ndarray) -> np.ndarray:
    """The edges of cells whose centres rise by a constant factor."""
    half = (centres[1] / centres[0]) ** 0.5 if centres.size > 1 else 1.1
    return np.append(centres / half, centres[-1] * half)


def log_axis(axes: Axes, which: str, label: str) -> None:
    """Make the "x" or "y" axis logarithmic, with plain numbers as dense as its range allows."""
    axes.set(**{f"{which}scale": "log", f"{which}label": label})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    choices = {5: range(1, 10), 20: (1, 2, 3, 4, 5, 7), 150: (1, 2, 5)}
    steps = next((steps for ratio, steps in choices.items() if high < ratio * low), (1,))
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())
