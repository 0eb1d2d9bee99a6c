"""Figures of a TWEED scan and of virtual shots."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator

from gpusix.core.errors import InputError
from gpusix.core.paths import PathLike
from gpusix.execution import compute
from gpusix.plot._gather import Gain, View
from gpusix.plot._station import require
from gpusix.plot._style import (
    BLUE,
    GREEN,
    GREY,
    MAGNITUDE,
    RED,
    canvas,
    clip_level,
    finish,
)

_PER_KM = 1e3


def tweed_events(
    result: xr.Dataset, *, utc_offset: float = 0.0, path: PathLike | None = None
) -> Figure:
    """Body-wave events by hour of the day and by day, and a map of the slownesses.

    Parameters
    ----------
    result
        From `gpusix.tweed`.
    utc_offset
        The hours by which local time is ahead of UTC. Without a `start_time`, the record is taken
        to begin at midnight.
    path
        Where to save the figure.
    """
    require(result, "body_wave", "tweed")
    if not abs(utc_offset) <= 24:
        raise InputError(f"utc_offset is in hours, from -24 to 24, not {utc_offset!r}.")
    table = compute(result).to_dataframe()
    events = table[table["body_wave"]]
    dated = "start_time" in result.attrs
    origin = pd.to_datetime(result.attrs.get("start_time", 0), utc=True).tz_localize(None)
    origin += pd.Timedelta(hours=utc_offset)
    span, times = (
        origin + pd.to_timedelta(seconds.to_numpy(), unit="s")
        for seconds in (table["start"], events["event_time"].fillna(events["start"]))
    )
    figure, axes = canvas(1, 3, (13, 4.2))
    hours, days, slowness = axes[0]
    figure.suptitle(
        f"{len(events)} body-wave event{'s' * (len(events) != 1)} in {len(table)} "
        f"panel{'s' * (len(table) != 1)}"
    )

    zone = f"UTC{utc_offset:+g}" if utc_offset else "UTC"
    hours.bar(np.arange(24) + 0.5, np.bincount(times.hour, minlength=24), 0.9)
    hours.set(xlim=(0, 24), xticks=range(0, 25, 3))
    hours.set_xlabel(f"Hour of the day ({zone if dated else 'from the start'})")
    first = span[0].normalize()
    counts = np.bincount((times - first).days, minlength=(span[-1] - first).days + 1)
    days.bar(np.arange(counts.size) + 1, counts, 0.9)
    days.set(xlim=(0, counts.size + 1), xticks=range(1, counts.size + 1, counts.size // 10 + 1))
    days.set_xlabel(f"Day (1 is {first:%Y-%m-%d})" if dated else "Day of the record")
    for bars in (hours, days):
        bars.set(ylabel="Events", ylim=(0, max(bars.get_ylim()[1], 1)))
        bars.yaxis.set_major_locator(MaxNLocator(integer=True))
    _draw_slowness_map(slowness, table, result.attrs)
    return finish(figure, path)


def tweed_panel(view: xr.Dataset, *, path: PathLike | None = None) -> Figure:
    """One panel's traces, correlations and slant stacks, with a row for each line of its group.

    Parameters
    ----------
    view
        From `gpusix.tweed_panel`.
    path
        Where to save the figure.
    """
    require(view, "slant_stack", "tweed_panel")
    count, areal = view.sizes["patch"], view.attrs["layout"] == "areal"
    figure, axes = canvas(count, 3, (13, 2.2 + 2.2 * count), width_ratios=(1.5, 1, 1))
    # Every row shows the same stretch of time, so that delays between lines can be seen.
    first, last = float(view["gate_start"].min()), float(view["gate_end"].max())
    margin = max(2 * float(view["lag"].max()) / (4 if areal else 1), 0.1 * (last - first))
    for number, (section, gather, stack) in enumerate(axes):
        patch = view.isel(patch=number)
        patch = patch.isel(trace=np.flatnonzero(np.isfinite(patch["offset"].values)))
        _draw_traces(section, patch, slice(first - margin, last + margin))
        _draw_correlations(gather, patch)
        (_draw_plane_stack if areal else _draw_line_stack)(stack, patch)
        if not areal:
            section.set_title(f"Line at {float(patch['crossline']):z.0f} m crossline", loc="left")
    axes[0, 1].set_title("Correlation with the master")
    axes[0, 2].set_title("Slant stack at zero intercept")
    figure.suptitle(f"Panel at {float(view['start']):g} s: {_verdict(view)}")
    figure.legend(handles=_panel_key(view.attrs), loc="outside lower center", ncols=5)
    return finish(figure, path)


def virtual_shot(
    gathers: xr.DataArray,
    *,
    shot: int | None = None,
    component: str | None = None,
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    path: PathLike | None = None,
) -> Figure:
    """One gather of `gpusix.virtual_shots`.

    Parameters
    ----------
    gathers
        (shot, receiver, component, time).
    shot
        The gather's position in `gathers`. Default: the middle one.
    component, gain, clip, axis
        As for `before_and_after`.
    path
        Where to save the figure.
    """
    count = gathers.sizes.get("shot", 0)
    shot = count // 2 if shot is None else shot
    if shot not in range(count):
        raise InputError(f"There are {count} virtual shots, counted from 0, so no shot {shot}.")
    gather = gathers.isel(shot=[shot])
    view = View(gather, component=component, gain=gain, clip=clip, axis=axis)
    traces = view.gained(view.traces(gather))
    figure, axes = canvas(1, 1, (10, 5))
    image = view.draw(axes[0, 0], traces, view.limit(traces, clip_level(traces, 98)))
    figure.colorbar(image, label=view.label("Correlation coefficient"))
    stacked = gathers.attrs.get("stacked_panels")
    axes[0, 0].set_title(
        f"Virtual source at receiver {gather['shot'].item()}"
        + (f", stacked over {stacked} panel{'s' * (stacked > 1)}" if stacked else "")
    )
    return finish(figure, path)


def _verdict(view: xr.Dataset) -> str:
    inline, crossline = (
        _PER_KM * float(view[f"{way}_slowness"]) for way in ("inline", "crossline")
    )
    if np.isnan(inline):
        return "nothing coherent"
    kind = "body wave" if view["body_wave"] else "no body wave"
    ways = ("east", "north") if view.attrs["layout"] == "areal" else ("inline", "crossline")
    across = "not measurable" if np.isnan(crossline) else f"{crossline:.3f} s/km"
    return f"{kind}; {ways[0]} {inline:.3f} s/km, {ways[1]} {across}"


def _limit_label(attrs: dict[Any, Any]) -> str:
    return f"limit for body waves ({attrs['min_velocity']:,g} m/s)"


def _panel_key(attrs: dict[Any, Any]) -> list[Line2D | Patch]:
    return [
        Line2D([], [], color="black", lw=1.4, label="master trace"),
        Patch(color=BLUE, alpha=0.15, label="window of the event"),
        Line2D([], [], color=BLUE, lw=1.5, label="picked slowness"),
        Line2D([], [], color=RED, lw=1, label=_limit_label(attrs)),
        Line2D([], [], color=GREEN, lw=1, label="edge of the scan"),
    ]


def _draw_slowness_map(axes: Axes, table: pd.DataFrame, attrs: dict[Any, Any]) -> None:
    """Each coherent panel, placed toward its source."""
    stepped = table["crossline_slowness"].notna().any() or table["inline_slowness"].isna().all()
    crossline = table["crossline_slowness"] if stepped else 0.0
    travel = (table["inline_slowness"] + 1j * crossline).to_numpy()
    points = -_PER_KM * travel * np.exp(1j * np.radians(90 - attrs["inline_bearing"]))
    for chosen, colour, label in (
        (~table["body_wave"] & ~table["merged"], GREY, "other coherent panels"),
        (table["body_wave"], BLUE, "body waves"),
    ):
        axes.scatter(points[chosen].real, points[chosen].imag, 12, colour, label=label, lw=0)
    circle = _PER_KM / attrs["min_velocity"] * np.exp(1j * np.linspace(0, 2 * np.pi, 121))
    axes.plot(circle.real, circle.imag, color=RED, lw=1, label=_limit_label(attrs))
    edge = 1.05 * _PER_KM * attrs["max_slowness"]
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    axes.set(xlabel="Slowness from the east (s/km)", ylabel="Slowness from the north (s/km)")
    axes.set_title("" if stepped else "Inline slowness only", fontsize="medium")
    axes.legend(loc="upper left", fontsize="small")


def _wiggles(axes: Axes, values: xr.DataArray, master: int) -> np.ndarray:
    """Draw (trace, time) at each trace's offset with time running down; return the end offsets."""
    offsets, time = values["offset"].values, values[values.dims[1]].values
    swing = 0.9 * np.ptp(offsets) / offsets.size / clip_level(values.values, 100)
    lines = axes.plot(offsets + swing * values.values.T, time, color="0.25", lw=0.6)
    lines[master].set(color="black", lw=1.4)
    axes.set(ylim=(time[-1], time[0]), xlabel="Offset (m)")
    return np.array([offsets.min(), offsets.max()])


def _draw_traces(axes: Axes, patch: xr.Dataset, times: slice) -> None:
    _wiggles(axes, patch["traces"].sel(time=times), int(patch["master"]))
    axes.axhspan(float(patch["gate_start"]), float(patch["gate_end"]), color=BLUE, alpha=0.15)
    axes.set_ylabel("Time (s)")


def _draw_correlations(axes: Axes, patch: xr.Dataset) -> None:
    ends = _wiggles(axes, patch["correlation"], int(patch["master"]))
    for bound, colour in ((patch.attrs["max_slowness"], GREEN), (1 / patch.min_velocity, RED)):
        axes.plot(ends, np.outer(ends, [bound, -bound]), color=colour, lw=1)
    pick = float(patch["pick_inline"])
    if patch.attrs["layout"] == "areal":
        pick = np.hypot(pick, float(patch["pick_crossline"]))
    axes.plot(ends, pick * ends, color=BLUE, lw=1.5)
    axes.set_ylabel("Lag (s)")


def _scaled_stack(patch: xr.Dataset) -> np.ndarray:
    return patch["slant_stack"].values / clip_level(patch["slant_stack"].values, 100)


def _draw_line_stack(axes: Axes, patch: xr.Dataset) -> None:
    axes.plot(_PER_KM * patch["trial_inline"].values, _scaled_stack(patch), color="black", lw=1)
    for side in (-_PER_KM, _PER_KM):
        axes.axvline(side / patch.attrs["min_velocity"], color=RED, lw=1)
        axes.axvline(side * patch.attrs["max_slowness"], color=GREEN, lw=1)
    axes.axvline(_PER_KM * float(patch["pick_inline"]), color=BLUE)
    axes.set(xlabel="Inline slowness (s/km)", ylabel="Stack (share of the peak)")


def _draw_plane_stack(axes: Axes, patch: xr.Dataset) -> None:
    """The best stack at each slowness, over the curvatures that were tried."""
    trials = {way: _PER_KM * patch[f"trial_{way}"].values for way in ("inline", "crossline")}
    table = pd.DataFrame({**trials, "stack": _scaled_stack(patch)})
    plane = table.pivot_table("stack", "crossline", "inline", aggfunc="max")
    image = axes.pcolormesh(plane.columns, plane.index, plane, cmap=MAGNITUDE, rasterized=True)
    axes.figure.colorbar(image, label="Stack (share of the peak)", shrink=0.8)
    axes.add_patch(Circle((0, 0), _PER_KM / patch.attrs["min_velocity"], fill=False, color=RED))
    axes.set(xlabel="Slowness eastward (s/km)", ylabel="Slowness northward (s/km)", aspect="equal")
