"""What all figures share: a canvas that needs no display, safe colours, and saving."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from gpusix.core.errors import printable
from gpusix.core.files import write_whole
from gpusix.core.model import ROTATION
from gpusix.core.paths import PathLike

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY = COLOURS = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
    "#999999",
)
SIGNED, MAGNITUDE, CYCLIC = "RdBu_r", "viridis", "twilight"
_ROTATION_UNITS = {"m/s": "rad", "m/s^2": "rad/s"}


def canvas(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its 2-D array of axes, made without pyplot's global state."""
    figure = Figure(figsize=size, dpi=120, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.set_prop_cycle(color=COLOURS)
    return figure, axes


def amplitude_units(data: xr.DataArray, component: str = "z") -> str:
    """The unit of a component of `data`, for a label. The attribute names that of translation."""
    units = data.attrs.get("units")
    if component in ROTATION:
        units = _ROTATION_UNITS.get(str(units))
    return str(units) if units and units not in ("1", "unknown") else "as recorded"


def clip_level(values: np.ndarray, percentile: float = 99.0) -> float:
    """A colour limit that a few large samples do not decide."""
    magnitudes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.percentile(magnitudes, percentile)) if magnitudes.size else 1.0


def draw_section(axes: Axes, traces: np.ndarray, time: np.ndarray, clip: float) -> AxesImage:
    """Draw `traces` (receiver, time) with time running down."""
    image = axes.imshow(
        traces.T,
        aspect="auto",
        cmap=SIGNED,
        vmin=-clip,
        vmax=clip,
        interpolation="nearest" if len(traces) < 300 and time.size < 1500 else "antialiased",
        extent=(-0.5, len(traces) - 0.5, time[-1], time[0]),
    )
    axes.set(xlabel="Receiver (index)", ylabel="Time (s)")
    axes.xaxis.set_major_locator(MaxNLocator(nbins="auto", integer=True, steps=[1, 2, 5, 10]))
    axes.label_outer()
    return image


def finish(figure: Figure, path: PathLike | None) -> Figure:
    """Save `figure` if there is a `path`, and return it."""
    for text in figure.findobj(Text):
        # Names from headers may hold control characters, or dollars that are no formula.
        if "mathdefault" not in (words := text.get_text()) and (
            "$" in words or not words.isprintable()
        ):
            text.set(text=printable(words, "\n"), parse_math=False)
    if path is not None:
        path = Path(path) if Path(path).suffix else Path(f"{path}.png")
        # Some of the encoders ignore a short write, so none of them sees the disk.
        figure.savefig(content := io.BytesIO(), format=path.suffix[1:].lower())
        write_whole(path, content.getvalue())
    return figure
