"""Tells whether an unfinished job is the one that is being asked for now."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from gpusix.core.history import history
from gpusix.core.labels import some
from gpusix.execution.sources import sources_of
from gpusix.steps.chunks import plan_stored_chunks

Description = dict[str, Any]


def describe_job(result: xr.DataArray | xr.Dataset, lazy: Mapping[str, xr.Variable]) -> Description:
    """Everything that decides the `lazy` variables of `result`, fit for JSON.

    The Dask names alone would do, as they hash the inputs and every step, also steps that leave no
    history. The rest is there to say what changed.
    """
    sources = sources_of(result)
    return {
        "history": history(result),
        "inputs": sorted({path for source in sources for path in source.paths}),
        "sources": sorted(source.name for source in sources),
        "files": {
            file: stamp
            for source in sources
            if source.stamps is not None
            for file, stamp in source.stamps().items()
        },
        "chunks": {name: list(shape) for name, shape in plan_stored_chunks(lazy).items()},
        "arrays": {name: variable.data.name for name, variable in lazy.items()},
    }


def difference(earlier: Description, now: Description) -> str | None:
    """Why the chunks of the `earlier` job are of no use `now`, or None if they are.

    A file whose earlier stamp is None could not be read then, so nothing depends on it yet.
    """
    if earlier["inputs"] != now["inputs"]:
        return f"it read {_some(earlier['inputs'])}, and this one reads {_some(now['inputs'])}"
    for file in sorted({*earlier["files"], *now["files"]}):
        if earlier["files"].get(file, "") not in (None, now["files"].get(file, "")):
            return f"the input has changed since ({file})"
    options = _changed_options(earlier["history"], now["history"])
    if earlier["sources"] != now["sources"]:
        cause = "has changed since, or is read with other options or another memory budget"
        return f"the input ({_some(now['inputs'])}) {cause}"
    if options:
        return options
    if earlier["chunks"] != now["chunks"]:
        return "it had other chunks, as another memory budget or another selection of data gives"
    if earlier["arrays"] != now["arrays"]:
        return "it computed something else, or used other versions of the libraries"
    return None


def _changed_options(before: list[Any], after: list[Any]) -> str | None:
    names = [", ".join(str(step.get("step")) for step in steps) for steps in (before, after)]
    if names[0] != names[1]:
        return f"its steps were [{names[0]}], and now they are [{names[1]}]"
    # Options are compared as text, in which NaN equals NaN.
    changes = [
        f"{key} was {old.get(key)} and is now {new.get(key)}"
        for old, new in zip(before, after, strict=True)
        for key in {**old, **new}
        if str(old.get(key)) != str(new.get(key))
    ]
    return "; ".join(changes) or None


def _some(paths: list[str]) -> str:
    return some(paths, 2) or "no file"
