"""Counts the receivers that a run has done, found dead or had to skip."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from gpusix.core.errors import warn
from gpusix.core.model import recorded_span
from gpusix.execution.graphs import Region
from gpusix.execution.progress import current_session

WITHIN_RECORD = ("component", "time", "frequency")
SEEN, SIGNAL, FLAWED = 1, 2, 4
_NAMED = 3


@dataclass
class Tally:
    """What one run has found in `sizes` samples so far, at a byte for each record. A `Watcher`.

    Attributes
    ----------
    labels
        What the records are called along each dimension that counts records.
    skips
        A sample that is not finite spoils a whole record, rather than being a gap in it.
    warns
        When to name the records that have such samples. A command leaves that to its summary.
    span
        What `recorded_span` gives.
    """

    sizes: Mapping[Hashable, int]
    labels: Mapping[Hashable, Any]
    skips: bool
    warns: Literal["never", "in the summary", "at the end", "for each block"]
    samples_seen: int = 0
    span: xr.Variable | None = None

    @classmethod
    def of(
        cls, data: xr.DataArray | xr.Variable, core: Sequence[Hashable], *, skips: bool, warns: bool
    ) -> "Tally":
        """The tally of `data`, whose blocks have the dimensions `core` last."""
        dims = [*(dim for dim in data.dims if dim not in core), *core]
        sizes = {dim: data.sizes[dim] for dim in dims}
        labels: dict[Hashable, Any] = {
            dim: range(size) for dim, size in sizes.items() if dim not in WITHIN_RECORD
        }
        coords = data.coords.variables if isinstance(data, xr.DataArray) else {}
        for label in (coords[name] for name in (*labels, "station") if name in coords):
            if label.ndim == 1 and not label.chunks and label.dims[0] in labels:
                labels[label.dims[0]] = label.values
        # Anyone may compute a lazy result, and need not tell us when that has ended.
        when: Any = "never" if not warns else "for each block" if data.chunks else "at the end"
        span = recorded_span(data) if isinstance(data, xr.DataArray) and not skips else None
        return cls(sizes, labels, skips, "in the summary" if current_session() else when, span=span)

    @classmethod
    def of_copy(cls, data: xr.DataArray | xr.Variable) -> "Tally | None":
        """The tally of an array that is written as it is, if that holds seismic samples."""
        seismic = {"component", "time"} <= set(data.dims) and data.dtype.kind == "f"
        return cls.of(data, data.dims, skips=False, warns=False) if seismic else None

    @cached_property
    def flags(self) -> np.ndarray:
        """For each record, the sum of those of SEEN, SIGNAL and FLAWED that hold."""
        return np.zeros([len(labels) for labels in self.labels.values()], np.uint8)

    def fresh(self) -> "Tally":
        return replace(self, samples_seen=0)

    def inspector(self, region: Region) -> Callable[..., np.ndarray]:
        if self.warns == "never":
            return _skip_inspection
        axes = tuple(axis for axis, dim in enumerate(self.sizes) if dim in WITHIN_RECORD)
        inspect = partial(_inspect, axes, self._recorded(region))
        if self.warns != "for each block":
            return partial(inspect, None)
        labels = {dim: self.labels[dim][part] for dim, part in self._records(region).items()}
        return partial(inspect, partial(warn_of_flaws, labels=labels, skips=self.skips))

    def add(self, region: Region, findings: np.ndarray) -> None:
        self.flags[tuple(self._records(region).values())] |= findings
        self.samples_seen += math.prod(part.stop - part.start for part in region)

    def rates(self, seconds: float) -> list[str]:
        receivers = self.flags.size * self.samples_seen / math.prod(self.sizes.values()) / seconds
        traffic = f"{4 * self.samples_seen / seconds / 1e6:,.1f} MB/s"
        return [f"{receivers:,.0f} receivers/s", traffic] if receivers >= 1 else [traffic]

    def finish(self) -> None:
        if self.warns == "at the end":
            warn_of_flaws(self.flags, self.labels, self.skips)

    def _recorded(self, region: Region) -> Callable[[], np.ndarray] | None:
        """What marks the samples of `region` that lie within their station's span."""
        if self.span is None:
            return None
        parts = dict(zip(self.sizes, region, strict=True))
        return partial(_within, self.span.isel(parts, missing_dims="ignore"), parts)

    def _records(self, region: Region) -> dict[Hashable, slice]:
        return {
            dim: part for dim, part in zip(self.sizes, region, strict=True) if dim in self.labels
        }


def _skip_inspection(*_: Any) -> np.ndarray:
    """Spares two passes over the samples, where nobody will read what they find."""
    return np.array(SEEN | SIGNAL, np.uint8)


def _within(span: xr.Variable, parts: Mapping[Hashable, slice]) -> np.ndarray:
    time = xr.Variable("time", np.arange(parts["time"].start, parts["time"].stop))
    return ((time >= span[..., 0]) & (time <= span[..., 1])).set_dims(list(parts)).values


def _inspect(
    axes: tuple[int, ...],
    recorded: Callable[[], np.ndarray] | None,
    tell: Callable[[np.ndarray], None] | None,
    samples: np.ndarray,
    counts: np.ndarray | None = None,
) -> np.ndarray:
    """The flags of each record in a block whose `axes` lie within a record."""
    samples = samples if counts is None else np.where(counts, samples, 0)
    samples = samples if recorded is None else np.where(recorded(), samples, 0)
    highest, lowest = samples.max(axes), samples.min(axes)
    finite = np.isfinite(highest) & np.isfinite(lowest)
    signal = (highest != 0) | (lowest != 0)
    flags = np.asarray(SEEN + SIGNAL * signal + FLAWED * ~finite, np.uint8)
    if tell:
        tell(flags)
    return flags


def warn_of_flaws(flags: np.ndarray, labels: Mapping[Hashable, Any], skips: bool) -> None:
    """Name the first few records whose `flags` show non-finite samples, if there are any."""
    places = np.argwhere(flags >= FLAWED)
    if not len(places):
        return
    if not labels:
        warn(
            "Skipped the record, which has NaN or infinite samples."
            if skips
            else "Found gaps (NaN or infinite samples) in the record."
        )
        return
    names = [
        " ".join(f"{dim} {labels[dim][number]}" for dim, number in zip(labels, place, strict=True))
        for place in places[:_NAMED]
    ]
    more = f" and {len(places) - _NAMED:,} more" if len(places) > _NAMED else ""
    verb = "Skipped" if skips else "Found gaps in" if has_gaps(labels) else "Found"
    warn(
        f"{verb} {counted(len(places), labels)} with NaN or infinite samples: "
        f"{', '.join(names)}{more}."
    )


def has_gaps(dims: Collection[Hashable]) -> bool:
    """Whether missing samples are called gaps in records along `dims`. In a shot they are not."""
    return "shot" not in dims


def counted(number: int, dims: Collection[Hashable]) -> str:
    """So many records along `dims`, in words."""
    noun = "receiver" if set(dims) <= {"shot", "receiver", "station"} else "record"
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
