"""Figures of filtered shot gathers."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gpusix.core import model
from gpusix.core.paths import PathLike
from gpusix.plot._gather import Gain, View, documents_view
from gpusix.plot._style import canvas, clip_level, finish


@documents_view
def before_and_after(
    data: xr.DataArray,
    output: xr.DataArray,
    *,
    shot: int | None = None,
    component: str | None = "z",
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    title: str | None = None,
    path: PathLike | None = None,
) -> Figure:
    """A filter's input, its output and what it removed, side by side on one colour scale.

    Of a long spread it draws 1,000 receivers, as far in time as 20 million samples reach. The scale
    suits the output, so ground roll is clipped.
    """
    view = View(data, shot=shot, component=component, gain=gain, clip=clip, axis=axis)
    before, after = (view.traces(model.as_array(part)) for part in (data, output))
    figure, axes = canvas(1, 3, (12, 6), sharey=True)
    panels = {"Input": before, "Output": after, "Removed": before - after}
    panels = {name: view.gained(traces) for name, traces in panels.items()}
    limit = view.limit(panels["Output"], max(1.5 * clip_level(after), 0.02 * clip_level(before)))
    for panel, (name, traces) in zip(axes[0], panels.items(), strict=True):
        panel.set_title(name)
        if len(traces) > 1:
            image = view.draw(panel, traces, limit)
        else:
            panel.plot(view.time, traces[0], linewidth=0.7)
            panel.set_xlabel("Time (s)")
    if len(before) > 1:
        figure.colorbar(image, ax=axes, label=view.label(), extend="both", shrink=0.8)
    else:
        axes[0, 0].set_ylabel(view.label())
    if title := title or view.caption():
        figure.suptitle(title)
    return finish(figure, path)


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
