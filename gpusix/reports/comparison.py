"""`compare_filters`: several filters, or settings of one, side by side on a few shots."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError
from gpusix.core.options import check_count
from gpusix.core.paths import PathLike
from gpusix.methods.signal_loss import Filter, Probe, filtered, some_shots, spread_evenly
from gpusix.reports import panels
from gpusix.reports.gathering import Excerpt, Pair
from gpusix.reports.page import check_page, write_page
from gpusix.reports.survey import quietly

_MOST_FILTERS = 8


def compare_filters(
    data: xr.DataArray,
    filters: Mapping[str, Filter],
    *,
    path: PathLike | None = None,
    shots: int = 3,
    nmo: Any = None,
) -> xr.Dataset:
    """Run several filters on a few shots, and measure the signal that each of them loses.

    Parameters
    ----------
    data
        (shot, receiver, component, time). Only the chosen shots are read.
    filters
        Up to eight functions by name, as `measure_signal_loss` takes them.
    path
        An HTML page on which to show their outputs side by side.
    shots, nmo
        As for `measure_signal_loss`.

    Returns
    -------
    xarray.Dataset
        The results of `measure_signal_loss` along a dimension `filter`, and `removed`: the energy
        of input less output over that of the input, on the same component.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=12, samples=300)
    >>> filters = {"half": lambda shots: shots / 2, "none": lambda shots: shots}
    >>> gpusix.compare_filters(data, filters)["kept"].values.round(2).tolist()
    [0.5, 1.0]
    """
    data = model.as_array(data)
    if not isinstance(filters, Mapping) or not all(map(callable, filters.values())):
        raise InputError("filters must map names to functions, as in {'dop': gpusix.dop_filter}.")
    if not 0 < len(filters) <= _MOST_FILTERS:
        raise InputError(f"From 1 to {_MOST_FILTERS} filters fit side by side, not {len(filters)}.")
    if path is not None:
        check_page(path)
    sample = some_shots(data, spread_evenly(data, check_count("shots", shots)))
    outputs: list[xr.DataArray] = []
    probe, losses = Probe(sample, nmo=nmo), []
    for filter in filters.values():
        if outputs:
            with quietly():
                outputs.append(filtered(filter, sample))
        else:
            outputs.append(filtered(filter, sample))
        with quietly():
            loss = probe.measure(filter, outputs[-1])
        before, after = (
            np.ma.masked_invalid(part.sel(component=probe.component).values.astype(np.float64))
            for part in (sample, outputs[-1])
        )
        losses.append(loss.assign(removed=((before - after) ** 2).sum() / (before**2).sum()))
    names = [str(name) for name in filters]
    if path is not None:
        _write(path, sample, outputs, names, losses)
    return xr.concat(losses, "filter").assign_coords(filter=names)


def _write(
    path: PathLike,
    sample: xr.DataArray,
    outputs: list[xr.DataArray],
    names: list[str],
    losses: list[xr.Dataset],
) -> None:
    common = [c for c in model.labels_of(sample) if all(c in o["component"] for o in outputs)]
    pairs = [Pair(sample, output.sel(component=common)) for output in outputs]
    pair, shots = pairs[0], []
    for shot in range(pair.shots):
        receivers, samples = pair.line_of(shot)
        excerpts = [Excerpt(shot, receivers, slice(None), samples).read(each) for each in pairs]
        values = np.array([excerpts[0][0], *(excerpt[1] for excerpt in excerpts)])
        budget = panels.SAMPLE_BUDGET // pair.shots
        shots.append(panels.shot_panel(pair, shot, receivers, values, "", budget))
    drawn = {
        "shots": shots,
        "filters": names,
        "losses": panels.loss_panels(losses),
        "cones": panels.cones(sample, outputs),
    }
    write_page(path, pair, drawn, filters=names)
