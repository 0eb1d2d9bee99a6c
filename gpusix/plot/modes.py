"""Figures of Rayleigh modes: gathers, slowness spectra and ellipticity."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from gpusix.core import model
from gpusix.core.errors import InputError
from gpusix.core.paths import PathLike
from gpusix.plot._fields import first_shot, name_of
from gpusix.plot._gather import Gain, View, documents_view
from gpusix.plot._style import BLUE, MAGNITUDE, canvas, clip_level, finish

_DASHES = ("--", "-.", ":")


@documents_view
def mode_and_residual(
    data: xr.DataArray,
    mode: xr.DataArray,
    *,
    shot: int | None = None,
    component: str | None = None,
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    path: PathLike | None = None,
) -> Figure:
    """The input, the result of `extract_mode` and their difference, for one shot.

    There is a row for each component, unless one is chosen. Receivers stand in their order along
    the line, and the quiet end is cut off. Without a `gain`, each trace is scaled by its largest
    input sample, alike in all panels.
    """
    view = View(mode, shot=shot, component=component, gain=gain, clip=clip, axis=axis)
    labels = [component] if component else model.components_of(view.data)
    before, found = (
        np.nan_to_num(
            view.traces(model.select(model.as_array(part), labels, "The figure"), "component")
        ).swapaxes(0, 1)
        for part in (data, mode)
    )
    before = before - before.mean(axis=-1, keepdims=True)
    peak = np.abs(before).max(axis=-1, keepdims=True)
    peak = np.where(peak > 0, peak, np.abs(found).max(axis=-1, keepdims=True))
    order = slice(None) if axis == "offset" else _along_the_line(view.pick(view.data), view.rows)
    before, found = ((part / np.where(peak > 0, peak, 1))[order] for part in (before, found))
    energy = np.cumsum((before**2).sum(axis=(0, 1)))
    shown = slice(0, max(int(1.15 * np.searchsorted(energy, 0.99 * energy[-1])), 2))
    figure, axes = canvas(len(labels), 3, (11, 1.5 + 3 * len(labels)), sharex=True, sharey=True)
    # A mode that was filled in on a dead trace leaves no residual.
    rest = (before - found) * before.any(axis=-1, keepdims=True)
    panels = {"Input": before, "Mode": found, "Residual": rest}
    limit, scale = 0.7, "Amplitude / trace's peak"
    if gain is not None:
        panels = {name: view.gained(traces * peak[order]) for name, traces in panels.items()}
        scale = view.label("Amplitude")
    if gain is not None or clip is not None:
        limit = clip_level(panels["Input"][..., shown], clip or 99)
    for column, (name, traces) in enumerate(panels.items()):
        for row, label in enumerate(labels):
            image = view.draw(axes[row, column], traces[:, row, shown], limit)
            axes[row, column].set_title(f"{name}, {label}")
        if axis != "offset":
            axes[-1, column].set_xlabel("Receiver, in order along the line")
    figure.colorbar(image, ax=axes, label=scale, extend="both", shrink=0.5)
    if "shot" in mode.dims:
        figure.suptitle(name_of(mode, "shot", view.shot))
    return finish(figure, path)


def slowness_spectra(
    *spectra: xr.DataArray, curves: pd.DataFrame | None = None, path: PathLike | None = None
) -> Figure:
    """Phase- or group-slowness spectra of the first shot, side by side, with `curves` over them.

    There is a row for each component. Spectra in the same units share their colour scale.
    """
    if not spectra or any(not {"frequency", "slowness"} <= set(s.dims) for s in spectra):
        raise InputError("Give results of phase_slowness_spectrum or group_slowness_spectrum.")
    spectra = tuple(s if "component" in s.dims else s.expand_dims("component") for s in spectra)
    images = [first_shot(s, ("component", "frequency", "slowness")).values for s in spectra]
    units = [s.attrs.get("units", "1") for s in spectra]
    rows = max(map(len, images))
    figure, axes = canvas(rows, len(spectra), (1 + 5 * len(spectra), 1 + 3 * rows), sharex="col")
    for column, (spectrum, image) in enumerate(zip(spectra, images, strict=True)):
        kind = "group" if "group" in spectrum["slowness"].attrs.get("long_name", "") else "phase"
        top = max(i.max() for i, unit in zip(images, units, strict=True) if unit == units[column])
        frequency, slowness = spectrum["frequency"].values, 1e3 * spectrum["slowness"].values
        # Envelopes are broad and never cancel, so most of a group image lies near its top.
        norm = PowerNorm(4 if kind == "group" else 1, 0, top)
        for panel, label, values in zip(
            axes[:, column], spectrum["component"].values, image, strict=False
        ):
            mesh = panel.pcolormesh(
                frequency, slowness, values.T, cmap=MAGNITUDE, norm=norm, rasterized=True
            )
            panel.set(title=label, ylabel=f"{kind.title()} slowness (ms/m)")
            panel.set(xlim=frequency[[0, -1]], ylim=slowness[[0, -1]])
            if curves is not None and f"{kind}_velocity" in curves:
                _draw_curves(panel, curves, 1e3 / curves[f"{kind}_velocity"])
        axes[-1, column].set_xlabel("Frequency (Hz)")
        scale = "Coherence" if units[column] == "1" else f"Amplitude ({units[column]})"
        bar = figure.colorbar(mesh, ax=axes[:, column], label=scale, location="bottom", pad=0.02)
        if kind == "group":
            bar.set_ticks([tick for tick in (0, 0.6, 0.7, 0.8, 0.9, 1) if tick <= top])
    return finish(figure, path)


def mode_ellipticity(
    result: xr.Dataset, *, curves: pd.DataFrame | None = None, path: PathLike | None = None
) -> Figure:
    """The result of `estimate_ellipticity`, a line for each of up to 20 shots, with `curves`."""
    figure, axes = canvas(2, 1, (7, 6), sharex=True)
    labels = {
        "ellipticity": "Vertical / horizontal",
        "ellipticity_angle": "Ellipticity angle (°), retrograde < 0",
    }
    for panel, (name, label) in zip(axes[:, 0], labels.items(), strict=True):
        values = result[name].transpose(..., "frequency").data.reshape(-1, result["frequency"].size)
        lines = panel.plot(result["frequency"], np.asarray(values[:20]).T, ".", color=BLUE, ms=4)
        lines[0].set_label("estimate")
        panel.set(ylabel=label, xlim=result["frequency"].values[[0, -1]])
        panel.grid(alpha=0.3)
        if curves is not None and name in curves:
            known = curves[name].abs() if name == "ellipticity" else curves[name]
            _draw_curves(panel, curves, known)
    axes[0, 0].set(yscale="log", ylim=(0.1, 10))
    axes[1, 0].set(xlabel="Frequency (Hz)", ylim=(-90, 90), yticks=range(-90, 91, 45))
    return finish(figure, path)


def _along_the_line(data: xr.DataArray, rows: slice) -> np.ndarray:
    """The order of the first shot's receivers, with the longer arm running to the right."""
    parts = xr.broadcast(*model.source_offsets(data, "The figure"))
    position = max((first_shot(part, ("receiver",)).values[rows] for part in parts), key=np.nanstd)
    return np.argsort(position if np.nansum(position) >= 0 else -position, kind="stable")


def _draw_curves(panel: Axes, curves: pd.DataFrame, values: pd.Series) -> None:
    numbers = curves["mode"].to_numpy() if "mode" in curves else np.zeros(len(curves))
    # Black with a white rim shows on any colour.
    rim = [withStroke(linewidth=2, foreground="white")]
    for index, number in enumerate(np.unique(numbers)):
        rows = numbers == number
        label = f"mode {number:g}" if "mode" in curves else "curve"
        dash = _DASHES[index % len(_DASHES)]
        points = curves["frequency"][rows], values[rows]
        panel.plot(*points, dash, color="black", lw=1, path_effects=rim, label=label)
    panel.legend(loc="upper right", fontsize="small")
