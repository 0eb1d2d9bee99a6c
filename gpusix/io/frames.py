"""Between the axes of a file and the package's frame: right-handed with z up."""

from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from gpusix.core.attributes import TextList
from gpusix.core.labels import component_labels
from gpusix.core.model import COMPONENTS, components_of, labels_of

# SEG's frame is right-handed with z down, which is the package's turned by 180 degrees about x.
# Rotation is a vector under a turn, so it changes sign just as translation does.
REVERSED = {"enu": frozenset(), "seg": frozenset({"y", "z", "ry", "rz"})}


def orient(
    data: xr.DataArray, frame: str, flip: Sequence[str], swap: Sequence[str]
) -> xr.DataArray:
    """Swap the channels of `data`, take them from `frame` to the package's, and flip some.

    `attrs["source_reversed"]` lists the components whose sign now differs from that in the first
    file, even across a store, so that a writer can turn them back.
    """
    component_labels("swap", list(dict.fromkeys(swap)), components_of(data))
    component_labels("flip", flip, components_of(data))
    labels = list(labels_of(data))
    renamed = dict(zip(labels, labels, strict=True))
    for first, second in zip(swap[::2], swap[1::2], strict=True):
        partner = {first: second, second: first}
        renamed = {old: partner.get(new, new) for old, new in renamed.items()}
    if swap:
        data = data.assign_coords(component=list(renamed.values())).sel(component=labels)
        if "trace_component" in data.coords:
            # An export undoes a swap, so the traces count as having been read under these labels.
            read_as = data["trace_component"].variable
            places = [COMPONENTS.index(renamed.get(label, label)) for label in COMPONENTS]
            swapped = np.select([read_as.values == n for n in range(len(places))], places, -1)
            data = data.assign_coords(trace_component=read_as.copy(data=swapped))
    now = REVERSED[frame] ^ set(flip)
    before = TextList.of(data.attrs.get("source_reversed", ()))
    ever = now ^ {renamed.get(label, label) for label in before}
    return negate(data, now).assign_attrs(
        source_reversed=TextList.of(label for label in components_of(data) if label in ever)
    )


def negate(data: xr.DataArray, labels: Collection[str]) -> xr.DataArray:
    """`data` with the sign of the components `labels` changed."""
    if not (which := np.isin(data["component"].values, list(labels))).any():
        return data
    samples = data.variable.astype(np.result_type(data.dtype, np.float32), copy=False)
    negated = xr.apply_ufunc(
        negate_where,
        samples,
        xr.Variable("component", which),
        dask="parallelized",
        output_dtypes=[samples.dtype],
    )
    return data.copy(deep=False, data=negated.data)


def negate_where(samples: np.ndarray, which: np.ndarray) -> np.ndarray:
    """Toggle the sign bit, which unlike a multiplication leaves every NaN's other bits alone."""
    samples = np.asarray(samples, np.result_type(samples.dtype, np.float32))
    bits = np.dtype(f"u{samples.itemsize}")
    return (samples.view(bits) ^ (which.astype(bits) << (8 * bits.itemsize - 1))).view(
        samples.dtype
    )
