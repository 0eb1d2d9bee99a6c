"""Figures of the three-component filters and attributes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm
from matplotlib.figure import Figure

from gpusix.core.errors import InputError
from gpusix.core.model import TRANSLATION, as_array, components_of, seconds
from gpusix.core.paths import PathLike
from gpusix.plot import _style as style
from gpusix.plot._gather import Gain, View, documents_view
from gpusix.plot._station import (
    TYPE_COLOURS,
    Labelled,
    draw_plane,
    one_record,
    require,
    thinned,
    type_name,
)
from gpusix.plot._style import amplitude_units, canvas, clip_level, finish

_WITHIN_RECORD = ("component", "time", "frequency", "interval", "parameter", "axis")
_MOST_SAMPLES = 2**20
_MOST_COLUMNS = 2500
_LEAST_GATHER = 8  # fewer receivers make no picture as a section
_LEGEND: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 3,
    "frameon": False,
    "borderaxespad": 0,
}
# Weak pixels fade to white, so no value may be white, as one is in the usual maps of these kinds.
_CYCLIC = LinearSegmentedColormap.from_list(
    "cyclic", ["#333333", style.BLUE, style.SKY, style.ORANGE, style.RED, "#333333"]
)
_SIGNED = LinearSegmentedColormap.from_list(
    "signed", [style.SKY, style.BLUE, "#333333", style.RED, style.ORANGE]
)
_SCALES: dict[str, tuple[str, dict[str, Any]]] = {
    "rectilinearity": ("Rectilinearity", {"vmin": 0, "vmax": 1}),
    "planarity": ("Planarity", {"vmin": 0, "vmax": 1}),
    "ellipticity": ("Ellipticity", {"vmin": 0, "vmax": 1}),
    "azimuth": ("Azimuth (°,\nor 180° more)", {"vmin": 0, "vmax": 180, "cmap": _CYCLIC}),
    "incidence": ("Incidence (°)", {"vmin": 0, "vmax": 90}),
}


@documents_view
def polarization_filter(
    data: xr.DataArray,
    result: xr.DataArray | xr.Dataset,
    *,
    shot: int | None = None,
    component: str | None = None,
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    path: PathLike | None = None,
) -> Figure:
    """The input and output of `dop_filter` or `eigenimage_filter`, and any weights of `result`.

    Of a gather it draws one component of one shot, and otherwise one record's components.
    """
    view = View(as_array(result), shot=shot, component=component, gain=gain, clip=clip, axis=axis)
    data, result = view.pick(as_array(data)), view.pick(result)
    output, view.shot = as_array(result), 0
    weight = result.get("weight") if isinstance(result, xr.Dataset) else None
    labels = [label for label in components_of(output) if label in TRANSLATION]
    labels = [component] if component else labels
    if _is_gather(output):
        before, after = view.traces(data), view.traces(output)
        sections = {"Input": before, "Output": after}
        if weight is None:
            sections["Removed"] = before - after
        figure, axes = canvas(1, 3, (12, 6), sharey=True)
        _draw_sections(axes[0], sections, view)
        if weight is not None:
            image = view.draw(axes[0, 2], view.traces(weight), 1)
            image.set(cmap=style.MAGNITUDE, clim=(0, 1))
            axes[0, 2].set_title("Weight")
            figure.colorbar(image, ax=axes[0, 2], label="Weight", shrink=0.8)
        return finish(figure, path)
    figure, axes = canvas(len(labels) + (weight is not None), 1, (10, 6.5), sharex=True)
    for part, name, colour in ((data, "Input", style.GREY), (output, "Output", style.BLUE)):
        record = _opening(_one_record(part)).sel(component=labels)
        traces = view.gained(record.variable.transpose("component", "time").values)
        for panel, label, trace in zip(axes[:, 0], labels, traces, strict=False):
            panel.plot(seconds(record), trace, color=colour, linewidth=0.7, label=name)
            panel.set_ylabel(f"{label} ({amplitude_units(data)})")
    for panel in axes[1 : len(labels), 0]:
        panel.sharey(axes[0, 0])
    if weight is not None:
        axes[-1, 0].plot(seconds(record), _opening(_one_record(weight)).values, color=style.RED)
        axes[-1, 0].set(ylabel="Weight", ylim=(-0.05, 1.05))
    axes[0, 0].legend(**_LEGEND)
    return _finish_record(figure, output, axes[-1], path)


def polarization_attributes(
    result: xr.Dataset, *, data: xr.DataArray | None = None, path: PathLike | None = None
) -> Figure:
    """What `classify` finds without rotation, for the middle receiver of the first shot.

    Weak pixels fade. With `data`, the record is drawn on top.
    """
    planes = _planes(result, "rectilinearity", "classify, on data without rotation")
    names = [name for name in _SCALES if np.isfinite(planes[name].values).any()]
    visible = np.flatnonzero(_opacity(planes["amplitude"].values).any(axis=1))
    if visible.size > 1:
        planes = planes.isel(frequency=slice(visible[0], visible[-1] + 1))
    figure, panels = _stack(len(names) + 1, data)
    opacity = _opacity(planes["amplitude"].values)
    codes, meanings = planes["wave_type"].values, planes["wave_type"].attrs["flag_meanings"].split()
    palette = ListedColormap([TYPE_COLOURS[name] for name in meanings])
    colours: dict[str, Any] = {"cmap": palette, "vmin": -0.5, "vmax": len(meanings) - 0.5}
    labels = [type_name(name, meanings) for name in meanings]
    if planes.sizes["frequency"] > 1:
        bar = draw_plane(panels[0], planes, codes, "Wave type", opacity, **colours)
        bar.set_ticks(range(len(labels)), labels=labels)
        for panel, name in zip(panels[1:], names, strict=True):
            label, scale = _SCALES[name]
            draw_plane(panel, planes, planes[name].values, label, opacity, **scale)
    else:
        dots = {"c": codes[0], "s": 5, "linewidths": 0, "alpha": np.maximum(opacity[0], 0.1)}
        panels[0].scatter(seconds(planes), codes[0], **dots, **colours)
        panels[0].set_yticks(range(len(labels)), labels=labels)
        panels[0].set_ylabel("Wave type")
        for panel, name in zip(panels[1:], names, strict=True):
            label, scale = _SCALES[name]
            panel.scatter(seconds(planes), planes[name].values[0], **dots, **colours)
            panel.set(ylabel=label, ylim=(-0.03 * scale["vmax"], 1.03 * scale["vmax"]))
    return _finish_record(figure, result, panels[-1:], path)


def ellipticity_plane(
    result: xr.Dataset, *, data: xr.DataArray | None = None, path: PathLike | None = None
) -> Figure:
    """The result of `ellipticity` for the middle receiver of the first shot, where it has energy.

    Weak pixels fade. With `data`, the record is drawn on top.
    """
    planes = _planes(result, "tilt", "ellipticity", ["semi_major", "ellipticity", "tilt"])
    energy = np.cumsum(np.nansum(planes["semi_major"].values.astype(np.float64) ** 2, axis=1))
    top = int(np.searchsorted(energy, 0.995 * energy[-1]))
    planes = planes.isel(frequency=slice(max(int(1.3 * top), 7) + 1))
    size = planes["semi_major"].values
    figure, panels = _stack(3, data)
    largest, opacity = clip_level(size, 99.9), _opacity(size)
    label = f"Semi-major axis\n({amplitude_units(planes['semi_major'])})"
    draw_plane(panels[0], planes, size, label, log=False, norm=LogNorm(largest / 300, largest))
    for panel, name, label, limit, colours in (
        (panels[1], "ellipticity", "Ellipticity\n(negative: retrograde)", 1, _SIGNED),
        (panels[2], "tilt", "Tilt from vertical (°)", 90, _CYCLIC),
    ):
        scale = {"cmap": colours, "vmin": -limit, "vmax": limit}
        draw_plane(panel, planes, planes[name].values, label, opacity, log=False, **scale)
    return _finish_record(figure, result, panels[-1:], path)


@documents_view
def ellipticity_intervals(
    parts: xr.DataArray,
    *,
    shot: int | None = None,
    component: str | None = None,
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    path: PathLike | None = None,
) -> Figure:
    """The waves from `split_by_ellipticity`, under the correlation curve if it found them.

    Of a gather it draws one component of one shot, and otherwise one record's components.
    """
    view = View(parts, shot=shot, component=component, gain=gain, clip=clip, axis=axis)
    parts, view.shot = view.pick(view.data), 0
    if "interval" not in parts.dims:
        raise InputError("The figure needs the result of split_by_ellipticity, with its intervals.")
    edges = zip(parts["low"].values, parts["high"].values, strict=True)
    titles = [f"Ellipticity {low:g} to {high:g}" for low, high in edges]
    curve, gather = "correlation" in parts.attrs, _is_gather(parts)
    width, height = (3 + 3 * len(titles), 5.5) if gather else (10, 1 + 1.6 * len(titles))
    figure = Figure(figsize=(max(width, 8), height + 2.2 * curve), dpi=120, layout="constrained")
    heights = [2.2] * curve + [height]
    *above, below = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if curve:
        _draw_curve(above[0].subplots(), parts)
    if gather:
        axes = below.subplots(1, len(titles), sharey=True, squeeze=False)[0]
        _draw_sections(axes, dict(zip(titles, view.traces(parts, "interval"), strict=True)), view)
        return finish(figure, path)
    axes = below.subplots(len(titles), sharex=True, sharey=True, squeeze=False)[:, 0]
    record = _opening(_one_record(parts)).compute()
    for number, (panel, title) in enumerate(zip(axes, titles, strict=True)):
        _draw_record(panel, record.isel(interval=number), legend=number == 0)
        panel.set_title(title, loc="left", fontsize="medium")
    return _finish_record(figure, parts, axes[-1:], path)


def _draw_curve(panel: Axes, parts: xr.DataArray) -> None:
    at, curve = parts.attrs["correlation_at"], parts.attrs["correlation"]
    panel.plot(at, curve, color=style.BLUE, marker="o", markersize=3)
    for edge in parts["low"].values[1:]:
        panel.axvline(edge, color=style.RED, linestyle="--", linewidth=1)
    panel.set(xlabel="Ellipticity (semi-minor over semi-major axis)", ylabel="Correlation")


def _is_gather(data: xr.DataArray) -> bool:
    return data.sizes.get("receiver", 0) >= _LEAST_GATHER


def _one_record(result: Labelled) -> Labelled:
    return one_record(result, _WITHIN_RECORD)[0]


def _opening(data: xr.DataArray) -> xr.DataArray:
    """As much of the start of the records as a figure can hold."""
    return data.isel(time=slice(_MOST_SAMPLES // (64 if _is_gather(data) else 1)))


def _planes(result: xr.Dataset, sign: str, maker: str, names: Any = None) -> xr.Dataset:
    """One record's variables over (frequency, time), in memory and thinned to fit a figure."""
    require(result, sign, maker)
    record = _one_record(result[names or list(result.data_vars)]).reset_coords(drop=True)
    return thinned(record, _MOST_COLUMNS).transpose("frequency", "time").compute()


def _opacity(amplitude: np.ndarray) -> np.ndarray:
    """Opaque down to a third of the largest amplitudes, and clear from a hundredth."""
    share = np.nan_to_num(amplitude) / clip_level(amplitude, 99.5)
    return np.clip((np.log10(share + 1e-9) + 2) / 1.5, 0, 1)


def _stack(count: int, data: xr.DataArray | None) -> tuple[Figure, Any]:
    """A column of `count` free panels, below the record if there are `data`."""
    rows = count + (data is not None)
    figure, axes = canvas(rows, 1, (10, 1 + 1.6 * rows), sharex=True)
    if data is not None:
        record = thinned(_one_record(as_array(data)), _MOST_SAMPLES)
        _draw_record(axes[0, 0], record.compute(), legend=True)
    return figure, axes[-count:, 0]


def _draw_record(panel: Axes, record: xr.DataArray, *, legend: bool) -> None:
    for label, colour in zip(TRANSLATION, (style.ORANGE, style.GREEN, style.BLUE), strict=True):
        if label in components_of(record):
            trace = record.sel(component=label).values
            panel.plot(seconds(record), trace, color=colour, linewidth=0.7, label=label)
    panel.set_ylabel(f"Amplitude\n({amplitude_units(record)})")
    if legend:
        panel.legend(**_LEGEND)


def _draw_sections(axes: Any, sections: dict[str, np.ndarray], view: View) -> None:
    sections = {title: view.gained(traces) for title, traces in sections.items()}
    limit = max(view.limit(traces, clip_level(traces, 98)) for traces in sections.values())
    for panel, (title, traces) in zip(axes, sections.items(), strict=False):
        image = view.draw(panel, traces, limit)
        panel.set_title(title)
    label = view.label()
    panel.figure.colorbar(image, ax=axes[: len(sections)], label=label, extend="both", shrink=0.8)


def _finish_record(figure: Figure, result: Labelled, last: Any, path: PathLike | None) -> Figure:
    """Label the time axis, and say which record this is if there are several."""
    last[0].set_xlabel("Time (s)")
    for panel in last[0].get_shared_x_axes().get_siblings(last[0]):
        panel.margins(x=0)
    if caption := one_record(result, _WITHIN_RECORD)[1]:
        figure.suptitle(caption)
    return finish(figure, path)
