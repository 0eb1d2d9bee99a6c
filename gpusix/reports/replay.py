"""The filter that made a result, rebuilt from its history with the options that it settled on."""

import inspect

import xarray as xr

import gpusix
from gpusix.core.history import history
from gpusix.methods.signal_loss import Filter

# A history may come from anybody's file, so it can name only these.
_FILTERS = ("remove_ground_roll", "dop_filter", "eigenimage_filter", "bandpass", "detrend", "scale")


def filter_between(before: xr.DataArray, after: xr.DataArray, backend: str) -> Filter | None:
    """The steps that `after` has beyond `before`, or None if they are not all known filters."""
    earlier = history(before)
    steps = [s for s in history(after) if s not in earlier and s.get("step") != "read"]
    names = [step.get("step") for step in steps]
    if not steps or not all(name in _FILTERS and name in dir(gpusix) for name in names):
        return None

    def replay(data: xr.DataArray) -> xr.DataArray:
        for step in steps:
            function = getattr(gpusix, step["step"])
            known = set(inspect.signature(function).parameters) - {"data"}
            options = {**step, "backend": backend}
            data = function(data, **{name: options[name] for name in known & set(options)})
        return data

    return replay
