"""The processing history that every result carries, as JSON in `attrs["history"]`."""

import json
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from gpusix import __version__

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def history(data: xr.DataArray | xr.Dataset) -> list[dict[str, Any]]:
    """The steps that made `data`, oldest first. Another program's history is kept as one step."""
    text = data.attrs.get("history", "[]")
    try:
        steps = json.loads(text)
    except (TypeError, ValueError):
        steps = None
    steps = steps if isinstance(steps, list) else [text]
    return [step if isinstance(step, dict) else {"step": str(step)} for step in steps]


def record(
    result: Result, source: xr.DataArray | xr.Dataset, step: str, /, **options: Any
) -> Result:
    """`result` with the history of `source` and one more step.

    `options` must hold everything that decides the result, because a resumed job compares them.
    An option `backend` also becomes `attrs["backend"]`.
    """
    steps = [*history(source), {"step": step, "version": __version__, **options}]
    attrs = {"history": json.dumps(steps, default=_plain)}
    if "backend" in options:
        attrs["backend"] = options["backend"]
    if "start_time" in source.attrs and "start_time" not in result.attrs:
        attrs["start_time"] = source.attrs["start_time"]
    return result.assign_attrs(attrs)


def _plain(value: Any) -> Any:
    numeric = isinstance(value, np.ndarray | np.generic | xr.DataArray)
    return np.asarray(value).tolist() if numeric else str(value)
