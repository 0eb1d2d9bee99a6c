"""Runs a task over seismic records, and keeps a tally of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from gpusix.execution.mapping import map_task
from gpusix.execution.tally import Tally
from gpusix.execution.tasks import Output, RecordTask, Split


def map_records(
    task: RecordTask,
    data: xr.DataArray,
    outputs: Mapping[str, Output],
    *,
    core: Sequence[str] = ("component", "time"),
    split: Split | Sequence[Split] | None = None,
    report_flaws: bool = False,
    **options: Any,
) -> xr.Dataset:
    """`map_task`, with a tally of the receivers.

    `report_flaws` names the records with NaN or infinite samples in a warning: once for data in
    memory, and for lazy data as each block is computed. A command always does so, in its summary.
    """
    splits = [split] if isinstance(split, Split) else list(split or ())
    dims = [*(dim for dim in data.dims if dim not in core), *core]
    tally = Tally.of(data, dims, skips=all(s.dim != "time" for s in splits), warns=report_flaws)
    return map_task(task, data, outputs, core=core, watcher=tally, splits=splits, **options)
