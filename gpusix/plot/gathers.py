"""Figures of filtered shot gathers."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gpusix.core import model
from gpusix.core.paths import PathLike
from gpusix.plot._fields import first_shot
from gpusix.plot._style import amplitude_units, canvas, clip_level, draw_section, finish

_MOST_RECEIVERS, _MOST_SAMPLES = 1000, 2 * 10**7


def before_and_after(
    data: xr.DataArray,
    output: xr.DataArray,
    *,
    component: str = "z",
    title: str | None = None,
    path: PathLike | None = None,
) -> Figure:
    """A filter's input, its output and what it removed, side by side on one colour scale.

    Of a survey it draws the first shot, and of a long spread the first 1,000 receivers, as far
    in time as 20 million samples reach. The scale suits the output, so ground roll is clipped.
    """
    before, after = (_first_gather(part, component) for part in (data, output))
    time = model.seconds(model.as_array(data).isel(time=slice(before.shape[-1])))
    figure, axes = canvas(1, 3, (12, 6), sharey=True)
    panels = {"Input": before, "Output": after, "Removed": before - after}
    clip = max(1.5 * clip_level(after), 0.02 * clip_level(before))
    for panel, (name, traces) in zip(axes[0], panels.items(), strict=True):
        panel.set_title(name)
        if len(traces) > 1:
            image = draw_section(panel, traces, time, clip)
        else:
            panel.plot(time, traces[0], linewidth=0.7)
            panel.set_xlabel("Time (s)")
    label = f"Amplitude of {component} ({amplitude_units(data, component)})"
    if len(before) > 1:
        figure.colorbar(image, ax=axes, label=label, extend="both", shrink=0.8)
    else:
        axes[0, 0].set_ylabel(label)
    if title := title or _which_part(data, before):
        figure.suptitle(title)
    return finish(figure, path)


def _which_part(data: xr.DataArray, drawn: np.ndarray) -> str:
    data = model.as_array(data)
    parts = []
    if data.sizes.get("shot", 1) > 1:
        parts.append(f"shot {data['shot'].values[0]}, the first of {data.sizes['shot']:,}")
    for dim, shown, what in zip(
        ("receiver", "time"), drawn.shape, ("receivers", "samples"), strict=True
    ):
        if shown < data.sizes.get(dim, 1):
            parts.append(f"the first {shown:,} of {data.sizes[dim]:,} {what}")
    return "; ".join(parts).capitalize()


def _first_gather(data: xr.DataArray, component: str) -> np.ndarray:
    data = model.select(model.as_array(data), [component], "The figure")
    across = "receiver" if "receiver" in data.dims or data.ndim < 3 else str(data.dims[-3])
    traces = first_shot(data, (across, "time"))[:_MOST_RECEIVERS]
    return traces[:, : _MOST_SAMPLES // len(traces)].values


def trade_off(
    curves: Mapping[str, Mapping[str, Sequence[tuple[float, float]]]],
    *,
    path: PathLike | None = None,
) -> Figure:
    """Gain against share kept: a panel for each gather, and in it a line for each filter.

    `curves[gather][filter]` holds the scores (gain, kept) at each setting of the filter.
    """
    figure, axes = canvas(1, len(curves), (4 * len(curves), 4), sharey=True)
    for panel, (gather, filters) in zip(axes[0], curves.items(), strict=True):
        for marker, (name, scores) in zip("os^Dv<>p", filters.items(), strict=False):
            gain, kept = np.transpose(scores)
            panel.plot(kept, gain, marker=marker, markersize=4, label=name)
        panel.set(title=gather, xlabel="Share of the reflections kept", xlim=(0, 1.05))
        panel.grid(alpha=0.3)
    axes[0, 0].set_ylabel("Gain (dB)")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return finish(figure, path)
