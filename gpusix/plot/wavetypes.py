"""Figures of wave types: in time and frequency, as waveforms, as picks and by direction."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from gpusix.core.errors import InputError
from gpusix.core.model import as_array
from gpusix.core.paths import PathLike
from gpusix.plot import _style as style
from gpusix.plot._station import (
    DISPERSION_DIMS,
    TYPE_COLOURS,
    draw_plane,
    draw_traces,
    load_traces,
    one_record,
    require,
    shown_place,
    thinned,
    trace_scale,
    type_codes,
    type_name,
)
from gpusix.plot._style import canvas, clip_level, finish

_PLANE = ("eigenvector", "frequency", "time")
_MOST_COLUMNS = 2000
_MOST_ROSE_TIMES = 50_000
# Cyclic, and with no pale part that could be taken for a blank pixel.
_COMPASS = LinearSegmentedColormap.from_list(
    "compass", [style.BLUE, style.GREEN, style.YELLOW, style.RED, "black", style.BLUE]
)
_ORDINALS = ("first", "second", "third")


def wave_types(
    result: xr.Dataset,
    *,
    data: xr.DataArray | None = None,
    threshold: float = 0.05,
    path: PathLike | None = None,
) -> Figure:
    """Amplitude, degree of polarization, wave type and direction, as in Sollberger et al., fig. 3.

    Parameters
    ----------
    result
        From `classify`. Of several records, the middle receiver of the first shot is drawn.
    data
        The input, to draw above.
    threshold
        Pixels weaker than this share of the largest amplitudes are left blank.
    path
        Where to save the figure.
    """
    record, caption = _planes(result, _MOST_COLUMNS)
    amplitude, ranks = record["amplitude"].values, record.sizes["eigenvector"]
    peak = clip_level(amplitude[0], 99.9)
    strong = amplitude >= threshold * peak
    rows = 3 + ranks + (data is not None)
    figure, axes = canvas(rows, 1, (10, 0.8 + 1.7 * rows), sharex=True)
    if data is not None:
        draw_traces(axes[0, 0], load_traces(data))
    panels = iter(axes[-3 - ranks :, 0])

    def draw(values: np.ndarray, shown: Any, label: str, **scale: Any) -> Any:
        return draw_plane(next(panels), record, np.where(shown, values, np.nan), label, **scale)

    units = style.amplitude_units(record["amplitude"])
    floor = 1e-3 * peak
    draw(np.maximum(amplitude[0], floor), True, f"Amplitude\n({units})", norm=LogNorm(floor, peak))
    purity = record["degree_of_polarization"].values
    draw(purity, strong[0], "Degree of\npolarization", norm=Normalize(0, 1))
    codes = type_codes(record["wave_type"])
    for rank in range(ranks):
        bar = draw(
            np.searchsorted(list(codes.values()), record["wave_type"].values[rank]),
            strong[rank],
            f"{_ORDINALS[rank].capitalize()} eigenvector" if ranks > 1 else "",
            cmap=ListedColormap([TYPE_COLOURS[name] for name in codes]),
            norm=Normalize(-0.5, len(codes) - 0.5),
        )
        bar.set_ticks(range(len(codes)), labels=[type_name(name, codes) for name in codes])
    direction = record["back_azimuth"].values[0]
    bar = draw(direction, strong[0], "Back-azimuth (°)", cmap=_COMPASS, norm=Normalize(0, 360))
    bar.set_ticks(range(0, 361, 90))
    axes[-1, 0].set_xlabel("Time (s)")
    note = f"White: weaker than {100 * threshold:g}% of the largest amplitudes, or undefined"
    axes[-2 - ranks, 0].set_title(note, loc="right", fontsize="small")
    figure.suptitle(caption)
    return finish(figure, path)


def back_azimuth_rose(result: xr.Dataset, *, path: PathLike | None = None) -> Figure:
    """Where each wave type comes from.

    Parameters
    ----------
    result
        From `classify`, whose pixels count by their energy, or from `dispersion`.
    path
        Where to save the figure.
    """
    edges = np.linspace(0, 360, 37)
    if isinstance(result, xr.Dataset) and "love_back_azimuth_histogram" in result:
        record, caption = one_record(result, DISPERSION_DIMS)
        angle, whole = record["back_azimuth"].values, "weighted detections"
        samples = {
            name: (angle, record[f"{name}_back_azimuth_histogram"].sum("frequency").values)
            for name in ("love", "rayleigh")
        }
    else:
        record, caption = _planes(result, _MOST_ROSE_TIMES)
        angle, energy = record["back_azimuth"].values, record["amplitude"].values.astype(float) ** 2
        known, types, whole = np.isfinite(energy), record["wave_type"].values, "wave energy"
        samples = {
            name: (angle[known & (types == code)], energy[known & (types == code)])
            for name, code in type_codes(record["wave_type"]).items()
            if name != "noise"
        }
    petals = {
        name: np.histogram(a[np.isfinite(a)], edges, weights=w[np.isfinite(a)])[0]
        for name, (a, w) in samples.items()
    }
    sums = {name: weights.sum() for name, (_, weights) in samples.items()}
    total = sum(sums.values()) or 1.0
    size = (3.1 * len(petals), 3.7)
    figure, axes = canvas(1, len(petals), size, subplot_kw={"projection": "polar"})
    for panel, (name, counts) in zip(axes[0], petals.items(), strict=True):
        panel.set(theta_zero_location="N", theta_direction=-1, yticks=[])
        width = np.radians(edges[1])
        panel.bar(np.radians(edges[:-1]), counts, width, align="edge", color=TYPE_COLOURS[name])
        panel.set_title(f"{type_name(name, petals)}: {sums[name] / total:.0%}")
        unknown = counts.sum() < 0.5 * sums[name]
        panel.set_xlabel("Back-azimuth not measurable" if unknown else "Back-azimuth")
    figure.suptitle(f"{caption}\nShares of the {whole}".strip())
    return finish(figure, path)


def separation(
    result: xr.DataArray, *, data: xr.DataArray | None = None, path: PathLike | None = None
) -> Figure:
    """Separated waveforms on a common scale, as in Sollberger et al., fig. 4.

    Parameters
    ----------
    result
        From `separate`: one selection, or every type along `wave_type`.
    data
        The input, to draw above; for one selection, the rest is drawn below.
    path
        Where to save the figure.
    """
    record, caption = one_record(as_array(result), ("wave_type", "component", "time"))
    given = None if data is None else one_record(as_array(data), ("component", "time"))[0]
    parts: dict[str, tuple[xr.DataArray, str | None]] = {}
    if given is not None:
        parts["Input"] = (given, None)
    if "wave_type" in record.dims:
        names = [str(name) for name in record["wave_type"].values]
        for name in names:
            colour = style.GREY if name == "noise" else TYPE_COLOURS[name]
            parts[type_name(name, names)] = (record.sel(wave_type=name), colour)
    else:
        parts["Output"] = (record, style.BLUE)
        if given is not None:
            rest = given.reset_coords(drop=True) - record.reset_coords(drop=True)
            parts["Removed"] = (rest, style.GREY)
    traces = {title: load_traces(part) for title, (part, _) in parts.items()}
    peaks = np.max([trace_scale(part)[1] for part in traces.values()], axis=0)
    figure, axes = canvas(len(parts), 1, (10, 0.8 + 1.9 * len(parts)), sharex=True)
    for panel, (title, part) in zip(axes[:, 0], traces.items(), strict=True):
        draw_traces(panel, part, parts[title][1], peaks)
        panel.set_title(title, loc="left")
    axes[-1, 0].set_xlabel("Time (s)")
    figure.suptitle(caption)
    return finish(figure, path)


def arrivals(picks: pd.DataFrame, *, data: xr.DataArray, path: PathLike | None = None) -> Figure:
    """Picks on their record, and their back-azimuths, with larger dots for more confidence.

    Parameters
    ----------
    picks
        From `pick`.
    data
        The input. Of several records, the middle receiver of the first shot is drawn.
    path
        Where to save the figure.
    """
    if not isinstance(picks, pd.DataFrame) or "confidence" not in picks:
        raise InputError("This figure needs the table of gpusix.pick.")
    data = as_array(data)
    for dim, index in shown_place(data, ("component", "time")).items():
        if dim in picks:
            picks = picks[picks[dim] == data[dim].values[index]]
    figure, axes = canvas(2, 1, (10, 6), sharex=True, height_ratios=(2, 1))
    above, below = axes[:, 0]
    draw_traces(above, load_traces(data), "0.3")
    names = [name for name in TYPE_COLOURS if name in set(picks["wave_type"])]
    for name in names:
        own, colour = picks[picks["wave_type"] == name], TYPE_COLOURS[name]
        label = type_name(name, names)
        above.vlines(own["time"], *above.get_ylim(), color=colour, label=label)
        below.scatter(own["time"], own["back_azimuth"], 90 * own["confidence"], color=colour)
    if names:
        figure.legend(loc="outside upper right", ncols=len(names))
    below.set(xlabel="Time (s)", ylabel="Back-azimuth (°)", ylim=(-15, 375))
    below.set_yticks(range(0, 361, 90))
    above.set_title(one_record(data, ("component", "time"))[1], loc="left")
    return finish(figure, path)


def confusion_matrix(confusion: xr.DataArray, *, path: PathLike | None = None) -> Figure:
    """How often each wave type is taken for each other, as in Sollberger et al., fig. 2.

    Parameters
    ----------
    confusion
        From `Classifier.evaluate`.
    path
        Where to save the figure.
    """
    if getattr(confusion, "dims", None) != ("true", "predicted"):
        raise InputError("This figure needs the result of Classifier.evaluate().")
    names = [name for name in TYPE_COLOURS if name in confusion["true"].values]
    percent = 100 * confusion.sel(true=names, predicted=names).values
    labels = [type_name(name, names) for name in names]
    figure, axes = canvas(1, 1, (6.4, 5.4))
    panel = axes[0, 0]
    image = panel.imshow(percent, cmap="Blues", vmin=0, vmax=100)
    for (row, column), value in np.ndenumerate(percent):
        colour = "white" if value > 60 else "black"
        panel.text(column, row, f"{value:.1f}", ha="center", va="center", color=colour)
    panel.set_xticks(range(len(names)), labels)
    panel.set_yticks(range(len(names)), labels)
    title = f"{confusion.attrs['accuracy']:.1%} right" if "accuracy" in confusion.attrs else ""
    panel.set(xlabel="Predicted wave type", ylabel="True wave type", title=title)
    figure.colorbar(image, ax=panel, label="Share of the true type (%)", shrink=0.85)
    return finish(figure, path)


def _planes(result: xr.Dataset, columns: int) -> tuple[xr.Dataset, str]:
    """One record of a classification in memory, thinned to at most `columns` times."""
    require(result, "degree_of_polarization", "classify")
    names = ["wave_type", "amplitude", "degree_of_polarization", "back_azimuth"]
    record, caption = one_record(result[names], _PLANE)
    record = thinned(record, columns).reset_coords(drop=True).compute()
    if "eigenvector" not in record.dims:
        ranked = [name for name in names if name != "degree_of_polarization"]
        record = record.assign(record[ranked].expand_dims("eigenvector"))
    return record.transpose(*_PLANE), caption
