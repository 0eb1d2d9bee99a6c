"""What every figure of a gather shares: the choice of shot, component, gain, clip and axis."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from gpusix.core import model
from gpusix.core.errors import InputError
from gpusix.core.options import check_display
from gpusix.core.spread import nearest_line, offset_vectors, signed_offsets
from gpusix.plot._fields import first_shot
from gpusix.plot._style import amplitude_units, clip_level, draw_section
from gpusix.transforms.gain import agc_factors

Gain = str | float | None

_MOST_RECEIVERS, _MOST_SAMPLES, _COLUMNS = 1000, 2 * 10**7, 1200
_AGC_WINDOWS = 8

_OPTIONS = """
    Other Parameters
    ----------------
    shot
        The shot's label, which for SEG-Y is its field record number. Default: the first.
    component
        None takes z, or without it the first.
    gain
        "none", "trace" to scale each trace to its peak, "agc" for automatic gain control in an
        eighth of the record, or the window of AGC in seconds. Each panel gets its own.
    clip
        The percentile of the amplitudes, from 50 to 100, at which the colour scale ends.
    axis
        "receiver" or "offset". By offset, it draws the line of receivers nearest to the source.
    """


def documents_view(function: Any) -> Any:
    """Add the options of `View` to a figure's docstring."""
    function.__doc__ = f"{(function.__doc__ or '').rstrip()}\n{_OPTIONS}"
    return function


def find_label(data: xr.DataArray, dim: str, label: int | str) -> int:
    """The index of a shot, or of a receiver, which may also be named by its station."""
    if dim not in data.dims:
        raise InputError(f"The data have no dimension {dim!r}, only {tuple(data.dims)}.")
    names = ["station"] if dim == "receiver" and "station" in data.coords else []
    for name in [*names, dim]:
        labels = data[name].values.astype(str)
        if labels.ndim == 1 and (found := np.flatnonzero(labels == str(label))).size:
            return int(found[0])
    known = data[(*names, dim)[0]].values.ravel()
    raise InputError(f"There is no {dim} {label}: they run from {known[0]} to {known[-1]}.")


class View:
    """One gather of `data`, as the options that `documents_view` describes ask for it."""

    def __init__(
        self,
        data: xr.DataArray,
        *,
        shot: int | None = None,
        component: str | None = None,
        gain: Gain = None,
        clip: float | None = None,
        axis: str = "receiver",
    ) -> None:
        self.gain, self.clip = check_display(gain, clip, axis)
        self.data = data = model.as_array(data)
        self.shot = 0 if shot is None else find_label(data, "shot", shot)
        labels = model.components_of(data)
        self.component = component or ("z" if "z" in labels else labels[0])
        model.select(data, [self.component], "The figure")
        others = [dim for dim in model.record_dims(data) if dim != "interval"]
        self.across = str("receiver" if "receiver" in others or not others else others[-1])
        self.rows: Any = slice(_MOST_RECEIVERS)
        self.offsets = None
        if axis == "offset":
            model.source_offsets(data, "An axis of offset")
            vectors = xr.DataArray(offset_vectors(self.pick(data)))
            everywhere = first_shot(vectors, (self.across,)).values
            line = nearest_line(everywhere)
            line = line[np.argsort(np.abs(everywhere[line]), kind="stable")[:_MOST_RECEIVERS]]
            offsets = signed_offsets(everywhere[line])
            order = np.argsort(offsets, kind="stable")[: np.isfinite(offsets).sum()]
            if not order.size:
                raise InputError("An axis of offset needs positions, and this shot has none.")
            self.rows, self.offsets = line[order], offsets[order]
        self.count = np.arange(data.sizes.get(self.across, 1))[self.rows].size
        self.time = model.seconds(data.isel(time=slice(_MOST_SAMPLES // self.count)))

    def pick(self, data: Any) -> Any:
        """`data` with the chosen shot as its only one."""
        if "shot" not in data.dims or self.across == "shot":
            return data
        return data.isel(shot=slice(self.shot, self.shot + 1))

    def traces(self, data: xr.DataArray, *outer: str) -> np.ndarray:
        """(*outer, receiver, time), of the chosen component unless that is in `outer`."""
        if "component" in data.dims and "component" not in outer:
            data = model.select(data, [self.component], "The figure")
        gather = first_shot(self.pick(data), (*outer, self.across, "time"))
        return gather[..., : self.time.size][..., self.rows, :].values

    def gained(self, traces: np.ndarray, dt: float | None = None) -> np.ndarray:
        """`traces` (..., time) after the gain. Samples that are not finite stay so."""
        if self.gain in (None, "none"):
            return traces
        heard = np.isfinite(traces) & (traces != 0)
        values = np.where(heard, traces, 0).astype(np.float64)
        values -= (
            heard * values.sum(-1, keepdims=True) / np.maximum(heard.sum(-1, keepdims=True), 1)
        )
        if self.gain == "trace":
            peaks = np.abs(values).max(axis=-1, keepdims=True)
            values /= np.where(peaks > 0, peaks, 1)
        elif self.gain == "agc":
            values *= agc_factors(values, traces.shape[-1] // _AGC_WINDOWS)
        else:
            window = float(self.gain) / (dt or model.sample_interval(self.data))
            values *= agc_factors(values, max(3, round(window)))
        return np.where(np.isfinite(traces), values, np.nan)

    def limit(self, traces: np.ndarray, usual: float) -> float:
        """Where the colour scale for gained `traces` ends. `usual` is the figure's own choice."""
        if self.clip is None and self.gain in (None, "none"):
            return usual
        return clip_level(traces, self.clip or 99.0)

    def label(self, usual: str | None = None) -> str:
        """For the colour bar."""
        if self.gain in (None, "none"):
            units = amplitude_units(self.data, self.component)
            return usual or f"Amplitude of {self.component} ({units})"
        return "Amplitude / trace's peak" if self.gain == "trace" else "Amplitude after AGC"

    def draw(self, axes: Axes, traces: np.ndarray, limit: float, time: Any = None) -> AxesImage:
        """Draw `traces` (receiver, time) with time running down."""
        time = self.time[: traces.shape[-1]] if time is None else time
        if self.offsets is None:
            return draw_section(axes, traces, time, limit)
        gaps = np.diff(self.offsets)
        spacing = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
        ends = self.offsets[0] - spacing / 2, self.offsets[-1] + spacing / 2
        apart = np.abs(np.linspace(*ends, _COLUMNS)[:, None] - self.offsets)
        # A long record is thinned to what a figure can hold, and a gap in the spread stays blank.
        shown = traces[:, :: 1 + traces.shape[-1] * _COLUMNS // _MOST_SAMPLES][apart.argmin(axis=1)]
        image = draw_section(
            axes, np.where(apart.min(axis=1)[:, None] <= 0.8 * spacing, shown, np.nan), time, limit
        )
        image.set_extent((*ends, time[-1], time[0]))
        if axes.get_xlabel():
            axes.set_xlabel("Offset (m)")
        return image

    def caption(self) -> str:
        """Which part of the data is drawn, if it is not all."""
        data, parts = self.data, []
        if data.sizes.get("shot", 1) > 1 and self.across != "shot":
            place = "one" if self.shot else "the first"
            parts.append(
                f"shot {data['shot'].values[self.shot]}, {place} of {data.sizes['shot']:,}"
            )
        if self.count < (total := data.sizes.get(self.across, 1)):
            which = "the first " * (self.offsets is None)
            parts.append(f"{which}{self.count:,} of {total:,} receivers")
        if self.time.size < data.sizes["time"]:
            parts.append(f"the first {self.time.size:,} of {data.sizes['time']:,} samples")
        return "; ".join(parts).capitalize()
