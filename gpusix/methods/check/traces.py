"""Dead, clipped and non-finite traces, and gaps: one pass over every sample."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.model import components_of, recorded_span, sample_interval
from gpusix.execution import Output, Piece, Split, compute
from gpusix.methods.check.findings import Finding
from gpusix.steps.step import Step, run
from gpusix.steps.summary import padding_of

_COUNTS = ("missing", "infinite", "gaps", "changes", "clipped")
# A rounded peak also has a flat top, but reaches it in small steps: up to about this many counts.
_STEEP = 12
_MARGIN = 4
_PLACES_SHOWN = 5
_ALONG_A_LINE = (["rx"], ["ry"])


def _count(
    backend: Backend, samples: Array, *, piece: Piece, span: Array = None
) -> dict[str, Array]:
    """Each trace's faults in one piece of time."""
    xp = backend.xp
    missing, finite = xp.isnan(samples), xp.isfinite(samples)
    values = xp.where(finite, samples, 0)

    def earlier(array: Array, lag: int) -> Array:
        lag = min(lag, array.shape[-1])
        return xp.concatenate([xp.zeros_like(array[..., :lag]), array[..., :-lag]], axis=-1)

    steps = xp.where(finite & earlier(finite, 1), xp.abs(values / 2 - earlier(values, 1) / 2), 0)
    quantum = xp.where(steps > 0, steps, np.inf).min(axis=-1, keepdims=True)
    top, bottom = values.max(axis=-1, keepdims=True), values.min(axis=-1, keepdims=True)
    extreme = ((values == top) | (values == bottom)) & (values != 0)
    flat = extreme & earlier(extreme, 1) & earlier(extreme, 2) & (steps + earlier(steps, 1) == 0)
    steep = (earlier(steps, 2) / _STEEP + earlier(steps, 3) / _STEEP) > quantum
    infinite = ~finite & ~missing
    if span is not None:
        time = piece.start + xp.arange(samples.shape[-1])
        missing &= ((time >= span[:, :1]) & (time <= span[:, 1:]))[:, None]
    marks = {
        "missing": missing,
        "infinite": infinite,
        "gaps": missing & ~earlier(missing, 1),
        "changes": steps > 0,
        "clipped": flat & steep & (earlier(steps, 2) > 0),
    }
    return {name: mark[..., piece.keep].sum(axis=-1) for name, mark in marks.items()}


def trace_findings(data: xr.DataArray, backend: str) -> list[Finding]:
    """The faults that single traces show."""
    outputs = dict.fromkeys(_COUNTS, Output(("component",), np.int64))
    span = recorded_span(data)
    extras = {} if span is None else {"span": xr.DataArray(span.astype(np.int64))}
    step = Step(_count, outputs=outputs, reach=[Split(before=_MARGIN)], workspace=10, extras=extras)
    counts = compute(run(step, data, backend=backend).reset_coords(drop=True))
    real = xr.ones_like(counts["missing"], bool) & ~padding_of(data).compute()
    live = real & data["live"].variable.astype(bool).compute() if "live" in data.coords else real
    findings = []

    def add(kind: str, faulty: xr.DataArray, fault: str, remedy: str) -> None:
        # Whatever a trace that is marked dead holds, it is no further fault.
        faulty = faulty & (real if kind == "dead" else live)
        if count := int(faulty.sum()):
            labels = [c for c in components_of(data) if faulty.sel(component=c).any()]
            message = f"{count:,} of {int(real.sum()):,} traces {fault}: "
            message += f"{_list_places(data, faulty)}."
            findings.append(Finding(kind, ",".join(labels), message, remedy))

    missing = counts["missing"].where(live, 0)
    dead = (counts["changes"] == 0) & (missing + counts["infinite"] == 0)
    remedy = "No option restores them. Look with gpusix plot, and disregard their results."
    if [c for c in components_of(data) if (dead & real).sel(component=c).any()] in _ALONG_A_LINE:
        remedy += " Rotation that is derived along a line has none about it, which does no harm."
    causes = {"constant": dead & live, "missing or marked so in their headers": real & ~live}
    cause = ", or ".join(name for name, traces in causes.items() if traces.any())
    add("dead", dead | ~live, f"are dead ({cause})", remedy)
    remedy = "No option restores them, and polarization is wrong there. Record with less gain."
    add("clipped", counts["clipped"] > 0, "are clipped", remedy)
    remedy = "The methods skip them. Export the data again, or replace them with data.where."
    if "shot" in data.dims:
        add(
            "non-finite",
            missing + counts["infinite"] > 0,
            "hold non-finite samples (NaN or infinite)",
            remedy,
        )
        return findings
    add("non-finite", counts["infinite"] > 0, "hold non-finite (infinite) samples", remedy)
    gaps, lost = (
        int(counts["gaps"].where(live, 0).sum()),
        int(missing.sum()) * sample_interval(data),
    )
    fault = f"have gaps (non-finite, NaN), {gaps:,} in all and {lost:.6g} s together"
    add("gap", missing > 0, fault, "Add the missing files, if any. The methods skip gaps.")
    return findings


def _list_places(data: xr.DataArray, faulty: xr.DataArray) -> str:
    """The first few records that have `faulty` traces, each with the components in question."""
    faulty = faulty.transpose(..., "component")
    records = np.argwhere(faulty.values.any(axis=-1))
    places, left = [], int(faulty.sum())
    for index in records[:_PLACES_SHOWN].tolist():
        labels = data["component"].values[faulty.values[tuple(index)]]
        where = describe_place(data, dict(zip(faulty.dims, index, strict=False)))
        places.append(f"{where} {','.join(labels)}".strip())
        left -= len(labels)
    return "; ".join([*places, *([f"and {left:,} more"] if left else [])])


def describe_place(data: xr.DataArray, place: Mapping[Hashable, int]) -> str:
    """A record as users know it, from its index along each dimension."""
    parts = []
    for dim, index in place.items():
        if dim == "receiver" and "station" in data.coords and data["station"].dims == (dim,):
            parts.append(f"station {data['station'].values[index]}")
        elif dim == "receiver":
            same = str(data[dim].values[index]) == str(index)
            parts.append(f"receiver {index}" if same else f"receiver index {index}")
        elif data.sizes[dim] > 1:
            parts.append(f"{dim} {data[dim].values[index]}")
    return " ".join(parts)
