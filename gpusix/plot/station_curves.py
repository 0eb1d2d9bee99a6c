"""Figures of what one station says of velocities: dispersion curves, and MUSIC's two waves."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpusix.core.model import seconds
from gpusix.core.paths import PathLike
from gpusix.plot import _style as style
from gpusix.plot._gather import find_label
from gpusix.plot._station import (
    DISPERSION_DIMS,
    TYPE_COLOURS,
    cell_edges,
    log_axis,
    log_edges,
    one_record,
    require,
    type_codes,
    type_name,
)
from gpusix.plot._style import canvas, finish

_FAMILIES = {
    "p_sv": ("P or SV", "p"),
    "sh": ("SH / Love", "sh"),
    "rayleigh": ("Rayleigh", "rayleigh"),
}


_MOST_RECORDS = 400
_CURVES = ("love_velocity", "rayleigh_velocity", "ellipticity_angle")


def dispersion_curves(
    result: xr.Dataset, *, receiver: int | str | None = None, path: PathLike | None = None
) -> Figure:
    """Histograms and curves of velocity and ellipticity, as in Sollberger et al., fig. 7.

    Below them are the detection rates and the degree of polarization of the detections. Each
    band's histogram is scaled to its own peak. Bands that sensor noise dominates are hatched.

    Parameters
    ----------
    result
        From `dispersion`. Several records are drawn as thin lines, with their median and quartiles
        on top, over the sum of their histograms. Of more than 400, an even sample is taken.
    receiver
        Draw this one alone, by its label or station name.
    path
        Where to save the figure.
    """
    require(result, "love_velocity_histogram", "dispersion")
    named = "" if receiver is None else f"Receiver {receiver}. "
    if receiver is not None:
        result = result.isel(receiver=find_label(result["love_velocity"], "receiver", receiver))
    records, caption = _records(result)
    record, caption = _pooled(records), f"{named}{caption}".strip(". ")
    figure, axes = canvas(2, 3, (13, 7), sharex=True, height_ratios=(2, 1))
    frequency, noisy = record["frequency"].values, record["noise_dominated"].values
    trusted = np.stack([record[f"{wave}_velocity"].values for wave in ("love", "rayleigh")])
    trusted = trusted[np.isfinite(trusted) & (~noisy | noisy.all())]
    limits = (0.6 * trusted.min(), 1.6 * trusted.max()) if trusted.size else (100, 1000)
    for column, wave in enumerate(("love", "rayleigh")):
        above, below = axes[:, column]
        _draw_curve(above, record, records, f"{wave}_velocity")
        above.set(title=f"{wave.capitalize()} waves", ylim=limits)
        log_axis(above, "y", "Phase velocity (m/s)")
        _draw_histogram(below, record[f"{wave}_degree_of_polarization_histogram"])
        below.set_ylabel("Degree of polarization")
        rate = 100 * record[f"{wave}_detection_rate"]
        axes[1, 2].plot(frequency, rate, "o-", color=TYPE_COLOURS[wave], label=wave.capitalize())
    mesh = _draw_curve(axes[0, 2], record, records, "ellipticity_angle")
    axes[0, 2].set(title="Rayleigh ellipticity (retrograde below 0)", ylabel="Angle (°)")
    axes[0, 2].set(ylim=(-90, 90), yticks=range(-90, 91, 30))
    axes[1, 2].set(ylabel="Detection rate (%)", ylim=(0, 100))
    axes[1, 2].legend(loc="upper left", ncols=2)
    edges = log_edges(frequency)
    for panel in axes.flat:
        for number, band in enumerate(np.flatnonzero(noisy)):
            label = None if number else "Sensor noise dominates"
            span = edges[band : band + 2]
            panel.axvspan(*span, fill=False, hatch="//", color=style.GREY, lw=0, label=label)
    for panel in axes[1]:
        log_axis(panel, "x", "Frequency (Hz)")
    axes[0, 0].legend(loc="upper right")
    figure.colorbar(
        mesh, ax=axes, label="Histogram (share of the band's peak)", pad=0.01, aspect=40
    )
    figure.suptitle(caption)
    return finish(figure, path)


def overlapping_waves(result: xr.Dataset, *, path: PathLike | None = None) -> Figure:
    """The waves that `music` found in each window, and the pseudospectrum of the clearest pair.

    Parameters
    ----------
    result
        From `music`. Of several records, the middle receiver of the first shot is drawn.
    path
        Where to save the figure.
    """
    require(result, "pseudospectrum", "music")
    record, caption = one_record(result, ("time", "wave", "family", "azimuth"))
    waves = record.drop_dims("azimuth").reset_coords(drop=True).compute().transpose("time", ...)
    figure, axes = canvas(3, 1, (9, 8))
    directions, velocities, spectrum = axes[:, 0]
    middle = np.repeat(seconds(waves)[:, None] + result.attrs.get("window", 0) / 2, 2, axis=1)
    codes = type_codes(waves["wave_type"])
    for name, code in codes.items():
        if name != "noise" and (own := waves["wave_type"].values == code).any():
            look = {"s": np.broadcast_to([45, 15], own.shape)[own], "color": TYPE_COLOURS[name]}
            label = type_name(name, codes)
            directions.scatter(middle[own], waves["back_azimuth"].values[own], label=label, **look)
            velocities.scatter(middle[own], waves["velocity"].values[own], **look)
    directions.set(xlabel="Time (s)", ylabel="Back-azimuth (°)", ylim=(-15, 375))
    directions.set(yticks=range(0, 361, 90), title="Large dots: the stronger wave")
    velocities.set(xlabel="Time (s)", ylabel="Phase velocity (m/s)")
    velocities.sharex(directions)
    if directions.collections:
        figure.legend(loc="outside upper right", ncols=4)
    amplitudes = np.nan_to_num(waves["amplitude"].values)
    weaker = amplitudes.min(axis=1)
    best = int((weaker if weaker.any() else amplitudes.max(axis=1)).argmax())
    for family, curve in zip(
        _FAMILIES.values(), record["pseudospectrum"][best].values, strict=True
    ):
        spectrum.semilogy(record["azimuth"], curve, color=TYPE_COLOURS[family[1]], label=family[0])
    estimator = record["pseudospectrum"].attrs.get("estimator", "music")
    label = "MUSIC pseudospectrum" if estimator == "music" else f"{estimator.title()} power (share)"
    spectrum.set(xlabel="Line of travel (°)", ylabel=label, xlim=(0, 180))
    spectrum.set_title(f"The window around {middle[best, 0]:g} s")
    spectrum.legend()
    figure.suptitle(caption)
    return finish(figure, path)


def _records(result: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The records to draw, in memory along a dimension `record`, and a caption."""
    sizes = {dim: size for dim, size in result.sizes.items() if dim not in DISPERSION_DIMS}
    total, room, every = math.prod(sizes.values()), _MOST_RECORDS, {}
    for dim in sorted(sizes, key=lambda dim: dim != "receiver"):
        every[dim] = slice(None, None, math.ceil(sizes[dim] / room))
        room = max(1, room // len(range(sizes[dim])[every[dim]]))
    chosen = result.isel(every).reset_coords(drop=True).compute()
    chosen = (
        chosen.stack(record=list(sizes), create_index=False)
        if sizes
        else chosen.expand_dims("record")
    )
    count = chosen.sizes["record"]
    caption = f"{count:,} of {total:,} records" if count < total else f"{total:,} records"
    return chosen, caption if total > 1 else ""


def _pooled(records: xr.Dataset) -> xr.Dataset:
    """One record that stands for all: summed histograms, mean rates and median curves."""
    if records.sizes["record"] == 1:
        return records.isel(record=0)
    pooled = records.astype(float).fillna(0).mean("record")
    pooled["noise_dominated"] = pooled["noise_dominated"] > 0.5
    for name in _CURVES:
        pooled[name] = ("frequency", _trusted(records, name).median(axis=1).to_numpy())
    return pooled


def _trusted(records: xr.Dataset, name: str) -> Any:
    """A table (frequency, record) without the values that sensor noise dominates."""
    return records[name].where(~records["noise_dominated"]).transpose("frequency", ...).to_pandas()


def _draw_curve(panel: Axes, record: xr.Dataset, records: xr.Dataset, name: str) -> Any:
    mesh = _draw_histogram(panel, record[f"{name}_histogram"])
    if (count := records.sizes["record"]) > 1:
        curves = _trusted(records, name)
        faint = float(np.clip(2 / math.sqrt(count), 0.08, 0.6))
        panel.plot(curves.index, curves, color="0.2", lw=0.5, alpha=faint)[0].set_label(
            "Each record"
        )
        quartiles = curves.quantile([0.25, 0.75], axis=1).to_numpy().T
        panel.plot(curves.index, quartiles, "--", color=style.ORANGE, lw=1.3)[0].set_label(
            "Quartiles"
        )
        panel.plot(curves.index, record[name], "o-", color=style.RED, lw=2.2, ms=3, label="Median")
        return mesh
    frequency, spread = record["frequency"], record[f"{name}_spread"].values
    look: dict[str, Any] = {"fmt": "o", "color": style.RED, "markersize": 3, "elinewidth": 0.8}
    panel.errorbar(frequency, record[name], spread, label="Estimate and spread", **look)
    panel.plot(frequency, record[name].where(~record["noise_dominated"]), color=style.RED)
    return mesh


def _draw_histogram(panel: Axes, histogram: xr.DataArray) -> Any:
    histogram = histogram.transpose(..., "frequency")
    centres, counts = histogram[histogram.dims[0]].values, histogram.values
    rows = log_edges(centres) if histogram.dims[0] == "velocity" else cell_edges(centres)
    shares = counts / np.maximum(counts.max(axis=0), 1e-30)
    columns = log_edges(histogram["frequency"].values)
    return panel.pcolormesh(columns, rows, shares, cmap="Blues", vmin=0, vmax=1, rasterized=True)
