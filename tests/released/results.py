"""The public functions' defaults and result variables, as plain data.

`python -m tests.released.results` adds what is new, and never changes what is listed.
"""

import inspect
import json
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

import gpusix
from tests import cases

LISTED = Path(__file__).with_suffix(".json")
WITHOUT_BACK_END = [
    ("scale", cases.shot, {"factor": -1.0}),
    ("cut_shots", cases.noise, {"length": 5.0}),
    ("edit_traces", cases.shot, {"kill": None}),
    ("measure_signal_loss", cases.shot, {"filter": abs}),
    ("compare_filters", cases.shot, {"filters": {"size": abs}}),
    ("model_curves", gpusix.synthetic.layered_model, {}),
]
CALLS = [*cases.CASES, *WITHOUT_BACK_END]


def defaults():
    """The default of every optional argument."""
    found = {}
    for space in (gpusix, gpusix.plot, gpusix.synthetic, gpusix.Classifier):
        for name in getattr(space, "__all__", ("train", "predict", "evaluate")):
            if inspect.isroutine(member := getattr(space, name)):
                parameters = inspect.signature(member).parameters.values()
                own = {p.name: repr(p.default) for p in parameters if p.default is not p.empty}
                found[f"defaults of {space.__name__}.{name}"] = own
    return found


def result(name, make, options):
    """A heading for the call, and the dimensions, kind and units of each variable it gives."""
    data, function = make(), getattr(gpusix, name)
    given = {"backend": "numpy"} if "backend" in inspect.signature(function).parameters else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpusix.DataWarning)
        made = function(data, **options, **given)
    source = "layers"
    if isinstance(data, xr.DataArray):
        source = f"{' '.join(data['component'].values)} over {data.dims[-1]}"
    heading = f"{name} of {source} with {options}"
    found = {f"attribute {key}": "" for key in made.attrs}
    if isinstance(made, pd.DataFrame):
        return heading, found | {key: _kind(made[key].to_numpy()) for key in made}
    variables = made.data_vars if isinstance(made, xr.Dataset) else {f"array {made.name}": made}
    for key, each in {**variables, **made.coords}.items():
        units = each.attrs.get("units", "")
        found[key] = f"({', '.join(each.dims)}) {_kind(each)} {units}".strip()
    return heading, found


def _kind(values):
    return "text" if values.dtype.kind in "OSUT" else str(values.dtype)


def listed():
    return json.loads(LISTED.read_text("utf-8"))


if __name__ == "__main__":
    merged = listed()
    for heading, entries in (defaults() | dict(result(*call) for call in CALLS)).items():
        merged[heading] = entries | merged.get(heading, {})
    LISTED.write_text(json.dumps(merged, indent=1, sort_keys=True) + "\n", "utf-8")
