"""What TWEED and the virtual shots ask of a continuous record: receivers, positions and panels."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError, warn
from gpusix.core.options import check_between, check_positive
from gpusix.execution import take
from gpusix.methods.arrays.tweed.joining import join_records

_MIN_PANEL_SAMPLES = 32


@dataclass(frozen=True)
class Panels:
    """`count` panels of `length` samples, `hop` apart, in a record that begins at `origin` s."""

    length: int
    hop: int
    count: int
    dt: float
    origin: float

    @property
    def starts(self) -> np.ndarray:
        """When each panel begins, in seconds."""
        return self.origin + np.arange(self.count) * self.hop * self.dt


def continuous(data: xr.DataArray | xr.Dataset, purpose: str) -> xr.DataArray:
    """`data` as (receiver, component, time), with its time in seconds from `start_time`."""
    if isinstance(data, xr.DataArray) and "component" not in data.dims:
        if "component" not in data.coords:
            raise InputError(
                f"{purpose} needs to know the component, but the data have only {data.dims}. Name "
                'it with data.expand_dims(component=["z"]).'
            )
        if not data["component"].ndim:
            data = data.expand_dims("component")
    data = model.as_array(data)
    if set(data.dims) - {"shot"} != set(model.ARRAY_DIMS):
        raise InputError(
            f"{purpose} needs the record of an array, with dimensions {model.ARRAY_DIMS} and "
            f"perhaps 'shot' for consecutive records, but the data have {dict(data.sizes)}."
        )
    if data["time"].dtype.kind == "M":
        data = data.assign_attrs(start_time=f"{data['time'][0].values}Z")
    if data.sizes.get("shot", 1) > 1:
        return join_records(data)
    return data.isel(shot=0, drop=True, missing_dims="ignore").transpose(*model.ARRAY_DIMS)


def lead_component(data: xr.DataArray, component: str | None, purpose: str) -> xr.DataArray:
    """`component` of `data` if given, and otherwise the vertical, or the only one there is."""
    present = model.components_of(data)
    label = component or (present[0] if len(present) == 1 else "z")
    if label not in present:
        raise InputError(
            f"{purpose} needs the component {label}, but the data lack {label} (they have "
            f"{', '.join(present)}). Choose another with component (--component)."
        )
    return subset(data, "component", np.flatnonzero(data["component"].values == label))


def subset(data: xr.DataArray, dim: str, indices: np.ndarray) -> xr.DataArray:
    """`data.isel` for rising `indices`, at no cost for each chunk of a long lazy record."""
    if indices.size == data.sizes[dim]:
        return data
    if np.ptp(indices) == indices.size - 1 and data.chunks is None:
        return data.isel({dim: slice(indices[0], indices[-1] + 1)})
    labels = data.coords.to_dataset().isel({dim: indices}, missing_dims="ignore")
    samples = take(data.variable, {dim: indices})
    return labels.assign(samples=samples)["samples"].rename(data.name)


def cut_panels(data: xr.DataArray, panel_length: float, overlap: float) -> Panels:
    """The whole panels of `data`."""
    dt, samples = model.sample_interval(data["time"]), data.sizes["time"]
    length = round(check_positive("panel_length", panel_length) / dt)
    overlap = check_between("overlap", overlap, 0, 0.5)
    if length < _MIN_PANEL_SAMPLES:
        raise InputError(
            f"A panel of {panel_length:g} s holds only {length} samples. Raise panel_length to "
            f"{_MIN_PANEL_SAMPLES * dt:g} s or more."
        )
    if samples < length:
        raise InputError(
            f"The record lasts {samples * dt:g} s, which is shorter than one panel of "
            f"{panel_length:g} s. Give a longer record, or lower panel_length (--panel-length)."
        )
    hop = length - int(overlap * length + 1e-6)
    return Panels(length, hop, (samples - length) // hop + 1, dt, model.first_second(data))


def receiver_places(data: xr.DataArray) -> np.ndarray | None:
    """East + i north of each receiver, in metres, or None if the data do not say."""
    if not {"receiver_x", "receiver_y"} <= set(data.coords):
        return None
    east, north = (per_receiver(data, name).astype(float) for name in ("receiver_x", "receiver_y"))
    return east + 1j * north


def per_receiver(data: xr.DataArray, name: str) -> np.ndarray:
    """A coordinate's value at each receiver."""
    values = data[name].variable.isel(component=0, missing_dims="ignore")
    if "time" in values.dims:
        raise InputError(f"{name} varies with time, but must have one value for each receiver.")
    return values.set_dims({"receiver": data.sizes["receiver"]}).values


def live_receivers(data: xr.DataArray) -> np.ndarray:
    """Which receivers of a one-component record are not marked dead."""
    if "live" in data.coords:
        return per_receiver(data, "live").astype(bool)
    return np.ones(data.sizes["receiver"], bool)


def located(data: xr.DataArray) -> tuple[xr.DataArray, np.ndarray]:
    """The live receivers that have a position, and those positions."""
    places = receiver_places(data)
    if places is None:
        raise InputError(
            "TWEED needs the receivers' positions, but the data lack receiver_x and receiver_y. "
            "Give a table or StationXML with --geometry (geometry= in gpusix.read)."
        )
    live, known = live_receivers(data), np.isfinite(places)
    if (lost := np.flatnonzero(live & ~known)).size and known.any():
        warn(f"{lost.size} receivers have no position and are left out; the first is {lost[0]}.")
    if not (kept := np.flatnonzero(live & known)).size:
        raise InputError(
            "No live receiver has a position. Give a table or StationXML with --geometry "
            "(geometry= in gpusix.read), and check the coordinate `live`."
        )
    return subset(data, "receiver", kept), places[kept]
