"""The pass over every sample, which may share its reading with a filter, and its findings."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import notice
from gpusix.core.model import components_of, labels_of, sample_interval
from gpusix.core.spread import distances, station_numbers
from gpusix.execution import Destination
from gpusix.methods.check.faults import ANY_FAULT, Fault, find_faults
from gpusix.methods.check.findings import Finding
from gpusix.methods.check.measures import NAMES, measure_traces, window_of
from gpusix.steps.summary import padding_of

_PLACES_SHOWN = 5
_KILL = "Leave them out: save the list with check -o FILE, and read the data with --kill FILE."
_LOOK = "No option restores them. Look with gpusix plot, and disregard their results."
_REVERSE = "Save the list with check -o FILE, and read the data with --reverse FILE."
_GROUND = (
    "None is certain. In one shot, uneven ground under adjacent receivers can turn a rotation as "
    "reversed wires do. Check other shots."
)
# Each kind's flags, what is said of many traces and of one, and its remedy.
_KINDS = {
    "dead": (Fault.CONSTANT | Fault.MARKED, "are dead", "Dead.", _LOOK),
    "clipped": (
        Fault.CLIPPED,
        "are clipped",
        "Clipped.",
        "No option restores them, and polarization is wrong there. Record with less gain.",
    ),
    "non-finite": (
        Fault.NON_FINITE,
        "hold non-finite samples (NaN or infinite)",
        "Holds samples that are not finite.",
        "The methods skip them. Export the data again, or replace them with data.where.",
    ),
    "gap": (
        Fault.GAP,
        "have gaps (non-finite, NaN)",
        "Has gaps.",
        "Add the missing files, if any. The methods skip gaps.",
    ),
    "rails": (Fault.RAILS, "stick at the end of their range", "Sticks at its rails.", _KILL),
    "spiked": (Fault.SPIKED, "have spikes", "Has a spike.", _KILL),
    "hum": (Fault.HUM_50 | Fault.HUM_60, "have power-line hum", "Has power-line hum.", _KILL),
    "noisy": (Fault.NOISY, "are far noisier or louder than their neighbours", "Noisy.", _KILL),
    "weak": (Fault.WEAK, "are far weaker than their neighbours", "Weak.", _KILL),
    "copy": (Fault.COPY, "equal another trace, and either may be the copy", "", _KILL),
    "misplaced": (
        Fault.MISPLACED,
        "do not hold the waves of their stated place (a wrong position, exchanged cables or a "
        "timing error)",
        "Does not hold the waves of its stated place.",
        _KILL,
    ),
}


class TracePass:
    """Flags the faulty traces of `data`, once its `destination` has been written.

    Attributes
    ----------
    flags
        Each trace's `Fault` flags, over `dims`, which end in receiver and component.
    """

    def __init__(self, data: xr.DataArray, backend: str) -> None:
        self.data = data
        outer = [dim for dim in data.dims if dim not in ("receiver", "component", "time")]
        self.dims = (*outer, "receiver", "component")
        sizes = {dim: data.sizes.get(dim, 1) for dim in self.dims}
        self.flags = np.zeros(tuple(sizes.values()), np.uint16)
        self._copies: dict[int, tuple[int, int]] = {}
        self._gaps = np.zeros(2)
        self._real = ~padding_of(data).compute().set_dims(sizes).values
        live = data["live"].variable if "live" in data.coords else xr.Variable((), True)
        measures = measure_traces(data, backend)
        if "receiver" not in measures.dims:
            measures = measures.set_dims(("receiver", *measures.dims))
        arrays = [
            measures.transpose(*self.dims, "time", "measure"),
            live.astype(bool).compute().set_dims(sizes),
            distances(data).set_dims({dim: sizes[dim] for dim in self.dims[:-1]}),
        ]
        judge = _Judge(window_of(data), "shot" in data.dims)
        whole = ("receiver", "component", "time", "measure")
        self.destination = Destination(judge, arrays, whole, self._collect)

    def _collect(self, place: Mapping[Hashable, slice], found: Any) -> None:
        flags, copies, gaps = found
        region = tuple(place[dim] for dim in self.dims)
        self.flags[region] = flags * self._real[region]
        self._gaps += gaps
        for trace, other, sign in copies.tolist():
            within = np.unravel_index([trace, other], flags.shape)
            index = tuple(i + part.start for i, part in zip(within, region, strict=True))
            trace, other = np.ravel_multi_index(index, self.flags.shape).tolist()
            self._copies[trace] = other, sign

    def without_faults(self) -> xr.DataArray:
        """The data, with the receivers marked dead whose faults would mislead other tests."""
        misleading = Fault.RAILS | Fault.SPIKED | Fault.HUM_50 | Fault.HUM_60 | Fault.NOISY
        misleading |= Fault.WEAK | Fault.COPY | Fault.MISPLACED
        bad = ((self.flags & np.uint16(misleading)) > 0).any(axis=-1, keepdims=True)
        if not 0 < bad.mean() < 0.5:
            return self.data
        live = ~bad & ((self.flags & np.uint16(Fault.MARKED)) == 0) & self._real
        return self.data.assign_coords(live=(self.dims, live))

    def flag_reversed(self, place: Mapping[Hashable, int], labels: str) -> None:
        """Add what another test found at the record `place`, unless it has another fault."""
        own = self.flags[tuple(place.get(dim, 0) for dim in self.dims[:-1])]
        rows = np.isin(labels_of(self.data), labels.split(","))
        if not (own & np.where(rows, ANY_FAULT ^ int(Fault.REVERSED), ANY_FAULT)).any():
            own[rows] |= np.uint16(Fault.REVERSED | Fault.SIGN_TESTED)

    def findings(self) -> list[Finding]:
        """A finding for each kind of fault, and for each set of reversed components."""
        self._excuse_derived_rotation()
        self._extend_to_stations(Fault.REVERSED, Fault.SIGN_TESTED)
        self._extend_to_stations(Fault.MISPLACED, Fault.PLACE_TESTED)
        findings = []
        for kind, (faults, many, one, remedy) in _KINDS.items():
            if (traces := self._having(faults)).size:
                rows = self._rows(traces, self._notes(kind, traces) or one)
                findings.append(self._finding(kind, traces, many + self._more(kind), remedy, rows))
        return findings + list(self._reversals())

    def _having(self, faults: Fault) -> np.ndarray:
        return np.flatnonzero(self.flags & np.uint16(faults))

    def _excuse_derived_rotation(self) -> None:
        """Rotation that is derived along a line has none about that line."""
        dead = ((self.flags & np.uint16(Fault.CONSTANT | Fault.MARKED)) > 0) | ~self._real
        empty = dead.reshape(-1, dead.shape[-1]).all(axis=0)
        labels = np.array(labels_of(self.data))[empty].tolist()
        if labels in (["rx"], ["ry"]) and self.data.sizes.get("receiver", 1) > 1:
            self.flags[..., empty] &= ~np.uint16(Fault.CONSTANT)
            notice(f"{labels[0]} is empty everywhere, as it is if derived along a line.")

    def _extend_to_stations(self, fault: Fault, tested: Fault) -> None:
        """A fault that a station shows in most shots is also in those that could not tell."""
        if self.dims[:-2] != ("shot",) or not self._having(fault).size:
            return
        stations = station_numbers(self.data)
        for flags in np.moveaxis(self.flags, -1, 0):
            bad, told = ((flags & np.uint16(bit)) > 0 for bit in (fault, tested))
            against, cleared = (
                np.bincount(stations[chosen], minlength=stations.max() + 1)
                for chosen in (bad, told & ~bad)
            )
            steady = (against >= 2) & (against >= 3 * cleared)
            flags[steady[stations] & ~told & ((flags & ANY_FAULT) == 0)] |= np.uint16(fault)
        self.flags *= self._real

    def _more(self, kind: str) -> str:
        if kind == "gap":
            seconds = self._gaps[1] * sample_interval(self.data)
            return f", {self._gaps[0]:,.0f} in all and {seconds:.6g} s together"
        causes = {
            "dead": {Fault.CONSTANT: "constant", Fault.MARKED: "missing or marked so in headers"},
            "hum": {Fault.HUM_50: "50 Hz", Fault.HUM_60: "60 Hz"},
        }.get(kind, {})
        seen = [cause for fault, cause in causes.items() if self._having(fault).size]
        return f" ({', or '.join(seen)})" if seen else ""

    def _notes(self, kind: str, traces: np.ndarray) -> list[str]:
        if kind != "copy":
            return []
        pairs = map(self._copies.__getitem__, traces.tolist())
        return [
            f"Equals {self._name([other])}{', reversed' * (sign < 0)}." for other, sign in pairs
        ]

    def _reversals(self) -> Iterator[Finding]:
        odd = (self.flags & np.uint16(Fault.REVERSED)) > 0
        groups: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(odd.reshape(-1, odd.shape[-1]).any(axis=0)).tolist():
            groups.setdefault(np.packbits(odd[..., row]).tobytes(), []).append(row)
        for rows in groups.values():
            traces = np.flatnonzero(odd & np.isin(np.arange(odd.shape[-1]), rows))
            gathers = odd[..., rows[0]].reshape(-1, odd.shape[-2])
            remedy = _REVERSE
            # --scale takes a receiver in every shot, which is right only if all of them need it.
            if (gathers == gathers[0]).all() and "receiver" in self.data.dims:
                receivers = ",".join(map(str, np.flatnonzero(gathers[0])))
                remedy = f"--scale {self._labels(traces)}@{receivers}=-1"
            alone = self._labels(traces) in ("rx", "ry", "rz")
            if (
                alone
                and gathers.any(axis=1).sum() == 1
                and (gathers[:, 1:] & gathers[:, :-1]).any()
            ):
                remedy = _GROUND
            table = self._rows(traces, "Reversed, compared with other receivers.")
            fault = "are reversed, compared with other receivers"
            yield self._finding("reversed", traces, fault, remedy, table)

    def _labels(self, traces: np.ndarray) -> str:
        present = np.array(labels_of(self.data))[np.unique(traces % self.flags.shape[-1])]
        return ",".join(label for label in components_of(self.data) if label in present)

    def _name(self, traces: Any) -> str:
        """Traces of one record, as users know them."""
        index = np.unravel_index(traces[0], self.flags.shape)
        place = {d: int(i) for d, i in zip(self.dims[:-1], index, strict=False)}
        return f"{describe_place(self.data, place)} {self._labels(np.asarray(traces))}".strip()

    def _finding(
        self, kind: str, traces: np.ndarray, fault: str, remedy: str, rows: pd.DataFrame
    ) -> Finding:
        records = traces // self.flags.shape[-1]
        shown = [traces[records == record] for record in np.unique(records)[:_PLACES_SHOWN]]
        places = list(map(self._name, shown))
        if left := traces.size - sum(map(len, shown)):
            places.append(f"and {left:,} more")
        count = f"{traces.size:,} of {int(self._real.sum()):,} traces"
        message = f"{count} {fault}: {'; '.join(places)}."
        return Finding(kind, self._labels(traces), message, remedy, rows)

    def _rows(self, traces: np.ndarray, message: str | list[str]) -> pd.DataFrame:
        """A row for each of `traces`, with the coordinates that tell where it is."""
        index = np.unravel_index(traces, self.flags.shape)
        at = {dim: xr.Variable("trace", i) for dim, i in zip(self.dims, index, strict=True)}
        columns = {"components": np.array(labels_of(self.data))[index[-1]], "message": message}
        for name in (*self.dims[:-1], "station", "receiver_x", "receiver_y"):
            if name in self.data.coords or name in self.data.dims:
                known = self.data[name].variable.to_base_variable().compute()
                values = known.isel(at, missing_dims="ignore").values
                columns[str(name)] = np.broadcast_to(values, traces.shape)
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class _Judge:
    """Runs on the worker that holds a block of whole gathers."""

    window: int
    shots: bool

    def __call__(
        self, place: Any, measures: np.ndarray, live: np.ndarray, offsets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[float]]:
        measures, shape = measures.reshape(-1, *measures.shape[-4:]), live.shape
        live, offsets = live.reshape(measures.shape[:3]), offsets.reshape(measures.shape[:2])
        flags, copies = find_faults(measures, live, offsets, self.window, shots=self.shots)
        gaps, opens, closes, missing = (
            measures[..., NAMES.index(name)][live].astype(np.float64)
            for name in ("gaps", "opens", "closes", "missing")
        )
        joined = (opens[:, 1:] * closes[:, :-1]).sum()
        return flags.reshape(shape), copies, [gaps.sum() - joined, missing.sum()]


def describe_place(data: xr.DataArray, place: Mapping[Hashable, int]) -> str:
    """A record as users know it, from its index along each dimension."""
    parts = []
    for dim, index in place.items():
        if dim not in data.dims:
            continue
        if dim == "receiver" and "station" in data.coords:
            name = data["station"].variable.isel(place, missing_dims="ignore").values
            parts.append(f"station {name.ravel()[0]}")
        elif dim == "receiver":
            same = str(data[dim].values[index]) == str(index)
            parts.append(f"receiver {index}" if same else f"receiver index {index}")
        elif data.sizes[dim] > 1:
            parts.append(f"{dim} {data[dim].values[index]}")
    return " ".join(parts)
