"""Dead traces in results whose parts must sum to the input."""

from collections.abc import Sequence

import xarray as xr

from gpusix.core.model import live_flags


def with_dead_traces(
    parts: xr.DataArray, data: xr.DataArray, dim: str, takers: Sequence[bool]
) -> xr.DataArray:
    """`parts` of the muted `data`, with its dead traces put back in the `takers` along `dim`."""
    given = data.sel(component=parts["component"].values)
    if (live := live_flags(given)) is None or not any(takers):
        return parts
    untouched = live.variable | ~xr.Variable(dim, list(takers))
    restored = parts.variable.where(untouched, given.variable.astype(parts.dtype))
    return parts.copy(deep=False, data=restored.transpose(*parts.dims).data)
