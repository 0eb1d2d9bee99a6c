"""A first look at any gather, record or store of results, at any size."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusix.core.errors import InputError
from gpusix.core.model import ROTATION, TRANSLATION, as_array, components_of, seconds
from gpusix.core.options import check_range
from gpusix.core.paths import PathLike
from gpusix.plot._fields import draw_results, first_of, name_of
from gpusix.plot._gather import Gain, View, find_label
from gpusix.plot._style import (
    BLUE,
    GREY,
    RED,
    amplitude_units,
    canvas,
    clip_level,
    finish,
)

# More than a figure has pixels for is never loaded at once.
_MOST_TRACES, _MOST_SAMPLES, _MOST_MARKERS = 600, 2000, 20_000
_MOST_WAVEFORMS, _MOST_NAMES = 6, 24


def overview(
    data: xr.DataArray | xr.Dataset,
    *,
    shot: int | None = None,
    receiver: int | str | None = None,
    time: Sequence[float] | None = None,
    normalize: bool = False,
    component: str | None = None,
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    path: PathLike | None = None,
) -> Figure:
    """Draw one shot or record, a panel for each component, with a map if there are positions.

    Up to six receivers are drawn as waveforms, and more as sections. Of thousands of receivers an
    even sample is shown; long records keep their peaks. A Dataset of results gets a panel for each
    variable. Only what is shown is read.

    Parameters
    ----------
    shot
        The shot's label, which for SEG-Y is its field record number. Default: the first.
    receiver
        One receiver, by its label or station name. Default: all.
    time
        The first and last time to show, in seconds.
    normalize
        Scale each receiver to its own peak, which brings out far offsets.
    component
        Draw this one alone. Default: all.
    gain, clip, axis
        As for `before_and_after`.
    path
        Where to save the figure.

    Examples
    --------
    >>> import gpusix
    >>> shots, _ = gpusix.synthetic.shot_gathers(receivers=12)
    >>> [axes.get_title() for axes in gpusix.plot.overview(shots).axes][:3]
    ['x', 'y', 'z']
    """
    if "component" in data.coords and "component" not in data.dims:
        data = data.expand_dims("component")
    is_store = isinstance(data, xr.Dataset) and "amplitude" in data
    samples = data["amplitude"] if is_store else data
    seismic = {"component", "time"} <= set(samples.dims) and "frequency" not in samples.dims
    if seismic and isinstance(samples, xr.DataArray):
        data = as_array(data)
    view, caption = _choose(data, shot, receiver, time)
    if seismic and isinstance(data, xr.DataArray):
        looks: dict[str, Any] = {"component": component, "gain": gain, "clip": clip, "axis": axis}
        figure = _gather(view, data, caption, normalize, looks)
    elif component or gain or clip or axis != "receiver":
        raise InputError("component, gain, clip and axis are for traces, and these are results.")
    else:
        figure = draw_results(view, caption)
    return finish(figure, path)


def _choose(
    data: Any, shot: int | None, receiver: int | str | None, time: Sequence[float] | None
) -> tuple[Any, list[str]]:
    """The part of `data` that was asked for, and the words that name it."""
    caption = []
    if "shot" in data.dims or shot is not None:
        index = 0 if shot is None else find_label(data, "shot", shot)
        caption.append(name_of(data, "shot", index))
        data = data.isel(shot=index)
    if receiver is not None:
        index = find_label(data, "receiver", receiver)
        caption.append(name_of(data, "receiver", index))
        data = data.isel(receiver=[index])
    if time is not None:
        data = data.isel(time=_window(data, time))
    return data, caption


def _ends(data: xr.DataArray | xr.Dataset) -> np.ndarray:
    return seconds(data.isel(time=[0, -1]))


def _window(data: xr.DataArray, time: Sequence[float]) -> slice:
    if "time" not in data.dims:
        raise InputError(f"The data have no dimension 'time', only {tuple(data.dims)}.")
    (first, last), count = _ends(data), data.sizes["time"]
    time = check_range("time", time, "s", above=-math.inf)
    start, stop = np.interp(time, [first, last], [0, count - 1]).round()
    if not stop > start:
        raise InputError(
            f"time {time[0]:g} to {time[1]:g} s holds none of the data, which run from {first:g} "
            f"to {last:g} s."
        )
    return slice(int(start), int(stop) + 1)


def _gather(
    view: xr.DataArray,
    whole: xr.DataArray,
    caption: list[str],
    normalize: bool,
    looks: dict[str, Any],
) -> Figure:
    others = [dim for dim in view.dims if dim not in ("component", "time")]
    across = "receiver" if "receiver" in others or not others else others[-1]
    view = first_of(view, [dim for dim in others if dim != across], caption)
    view = view if others else view.drop_vars(across, errors="ignore").expand_dims(across)
    look = View(view, **looks)
    view = view.sel(component=[look.component]) if looks["component"] else view
    step = math.ceil(view.sizes[across] / _MOST_TRACES) if look.offsets is None else 1
    if step > 1:
        caption.append(f"one {across} in {step}")
    rows = slice(None, None, step) if look.offsets is None else look.rows
    shown = view.isel({across: rows}).transpose("component", across, "time")
    low, high = _envelope(shown.variable)
    first, last = _ends(view)
    both = np.stack([low, high], axis=-1).reshape(*low.shape[:-1], -1)
    both = look.gained(both, (last - first) / both.shape[-1])
    low, high = both[..., ::2], both[..., 1::2]
    traces = dict(zip(map(str, shown["component"].values), np.stack([low, high], 1), strict=True))
    groups = [[c for c in group if c in components_of(view)] for group in (TRANSLATION, ROTATION)]
    groups = [group for group in groups if group]
    if normalize:
        caption.append("each receiver scaled to its peak")
        for group in groups:
            peak = np.abs(np.nan_to_num([traces[c] for c in group])).max(axis=(0, 1, 3))[:, None]
            traces |= {c: traces[c] / np.where(peak > 0, peak, 1) for c in group}
    units = {
        group[0]: "normalized" if normalize else amplitude_units(view, group[0]) for group in groups
    }
    if look.gain not in (None, "none"):
        units = dict.fromkeys(units, "normalized" if look.gain == "trace" else "after AGC")
    time = np.linspace(first, last, low.shape[-1])
    if shown.sizes[across] <= _MOST_WAVEFORMS:
        figure = _waveforms(traces, groups, time, _legend(shown, across), units)
    else:
        figure = _sections(traces, groups, time, view, whole, across, units, look)
    if "start_time" in view.attrs:
        caption.append(f"time from {view.attrs['start_time']}")
    figure.suptitle(", ".join(caption))
    return figure


def _envelope(samples: xr.Variable) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest sample in each of a few thousand stretches of time."""
    step = math.ceil(samples.sizes["time"] / _MOST_SAMPLES)
    if step == 1:
        values = samples.values
        return values, values
    whole = samples[..., : samples.sizes["time"] // step * step].data
    if samples.chunks is not None:
        whole = whole.rechunk({-1: step * max(1, samples.chunks[-1][0] // step)})
    stretches = whole.reshape(*samples.shape[:-1], -1, step)
    # One array, so that a lazy record is read once. A gap blanks its stretch, and so stays visible.
    low, high = np.asarray(np.stack([stretches.min(axis=-1), stretches.max(axis=-1)]))
    return low, high


def _amplitude_label(group: Sequence[str], units: dict[str, str]) -> str:
    return f"{'Translation' if group[0] in TRANSLATION else 'Rotation'} ({units[group[0]]})"


def _legend(shown: xr.DataArray, across: Hashable) -> list[str]:
    named = "station" in shown.coords and shown["station"].dims == (across,)
    return [str(label) for label in shown["station" if named else across].values]


def _waveforms(
    traces: dict[str, np.ndarray],
    groups: list[list[str]],
    time: np.ndarray,
    names: list[str],
    units: dict[str, str],
) -> Figure:
    rows = [(label, group) for group in groups for label in group]
    figure, axes = canvas(len(rows), 1, (11, 1.6 + 1.35 * len(rows)), sharex=True)
    for panel, (label, group) in zip(axes[:, 0], rows, strict=True):
        for name, low, high in zip(names, *traces[label], strict=True):
            panel.plot(time.repeat(2), np.c_[low, high].ravel(), linewidth=0.6, label=name)
        if label != group[0]:
            panel.sharey(axes[rows.index((group[0], group)), 0])
        panel.set_title(label, loc="left", fontsize="medium")
        panel.set_ylabel(_amplitude_label(group, units).replace(" (", "\n("), fontsize="small")
        panel.autoscale(axis="y")
        panel.margins(x=0)
    axes[-1, 0].set_xlabel("Time (s)")
    if len(names) > 1:
        figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _sections(
    traces: dict[str, np.ndarray],
    groups: list[list[str]],
    time: np.ndarray,
    view: xr.DataArray,
    whole: xr.DataArray,
    across: Hashable,
    units: dict[str, str],
    look: View,
) -> Figure:
    mapped = {"receiver_x", "receiver_y"} <= set(whole.coords)
    columns = max(map(len, groups))
    size = (max(3.6 * columns, 7) + 1 + 3.6 * mapped, 1.8 + 3.6 * len(groups))
    figure, axes = canvas(
        len(groups),
        columns + mapped,
        size,
        width_ratios=[max(3.6, 7 / columns)] * columns + [3.2] * mapped,
    )
    for row, group in zip(axes, groups, strict=True):
        peaks = [np.where(high >= -low, high, low) for low, high in (traces[c] for c in group)]
        clip = clip_level(np.stack(peaks), look.clip or 99)
        for panel, label, values in zip(row, group, peaks, strict=False):
            panel.set(title=label, facecolor=GREY)
            if look.offsets is not None:
                image = look.draw(panel, np.asarray(values), clip, time)
                continue
            # Widened, so that smoothing along time does not blur one receiver into the next.
            wide = np.repeat(values, max(1, _MOST_TRACES // len(values)), axis=0)
            image = look.draw(panel, wide, clip, time)
            image.set_extent((-0.5, view.sizes[across] - 0.5, time[-1], time[0]))
            if panel.get_xlabel():
                _label_receivers(panel, view, across)
        figure.colorbar(image, ax=row[:columns], label=_amplitude_label(group, units), pad=0.02)
        for panel in row[len(group) :]:
            panel.set_visible(False)
    if mapped:
        _map(figure.add_subplot(axes[0, 0].get_gridspec()[:, -1]), view, whole)
    return figure


def _label_receivers(axes: Axes, view: xr.DataArray, across: Hashable) -> None:
    if "station" not in view.coords or view["station"].dims != (across,):
        axes.set_xlabel(f"{str(across).capitalize()} (index)")
        return
    places = np.arange(0, view.sizes[across], math.ceil(view.sizes[across] / _MOST_NAMES))
    names = view["station"].values[places].astype(str)
    axes.set_xticks(places, names, rotation=90, fontsize="x-small", parse_math=False)
    axes.set_xlabel("Station")


def _map(axes: Axes, view: xr.DataArray, whole: xr.DataArray) -> None:
    layers = [(view, "receiver", ".", BLUE, "Receivers"), (view, "source", "*", RED, "Source")]
    if whole.sizes.get("shot", 1) > 1:
        layers[:0] = [
            (whole, "receiver", ".", "0.8", "All receivers"),
            (whole, "source", "+", GREY, "All sources"),
        ]
    for data, role, marker, colour, label in layers:
        if {f"{role}_x", f"{role}_y"} <= set(data.coords):
            x, y = xr.broadcast(*(data[f"{role}_{axis}"].reset_coords(drop=True) for axis in "xy"))
            step = round((x.size / _MOST_MARKERS) ** (1 / max(x.ndim, 1))) or 1
            every = dict.fromkeys(x.dims, slice(None, None, step))
            axes.plot(
                x[every].values.ravel(),
                y[every].values.ravel(),
                marker,
                color=colour,
                markersize=11 if marker == "*" else 4,
                label=label,
            )
    axes.set(xlabel="x (m)", ylabel="y (m)", title="Map")
    axes.yaxis.tick_right()
    axes.yaxis.set_label_position("right")
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.locator_params(axis="x", nbins=3)
    axes.legend(fontsize="small")
