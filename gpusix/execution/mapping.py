"""Run a method's task over every record of an array, chunk by chunk, on any back end."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import GraphNode, Task, TaskRef

from gpusix.core.errors import InputError
from gpusix.execution.clusters import active_client, resolve_backend
from gpusix.execution.drains import compute
from gpusix.execution.graphs import Grid, Key, block_array, cut, shared_key
from gpusix.execution.plans import check_budget, plan_blocks
from gpusix.execution.progress import current_report
from gpusix.execution.sums import sum_blocks
from gpusix.execution.tally import Census, Inspected, inspect, warn_of_flaws
from gpusix.execution.tasks import Job, Output, Piece, RecordTask, Split


def map_records(
    task: RecordTask,
    data: xr.DataArray,
    outputs: Mapping[str, Output],
    *,
    backend: str,
    core: Sequence[str] = ("component", "time"),
    extras: Mapping[str, xr.DataArray] | Sequence[xr.DataArray] = (),
    split: Split | Sequence[Split] | None = None,
    workspace: float = 8.0,
    contiguous: bool = True,
    report_flaws: bool = False,
    counted: str | None = None,
) -> xr.Dataset:
    """Apply `task` to batches of records. Lazy in, lazy out.

    Parameters
    ----------
    task
        Called as `task(backend, samples, **extras)`. With one `split` it is also given
        `piece=Piece`, and with several `pieces={dim: Piece}`.
        `samples` is a float32 array (batch, *core) on the back end's device, not to be written to.
        It returns device arrays (batch, *dims) by the names of `outputs`, and must pickle.
    core
        The dimensions of one record. All others are looped over.
    extras
        Values for each record, broadcast over the loop dimensions. Along a dimension that is
        split they are cut as the samples are, with the same margins. A sequence in place of a
        mapping is passed by position, and is never cut.
    workspace
        The task's peak memory as a multiple of the size of `samples`.
    contiguous
        False if the task takes samples with any strides, which may spare a copy.
    report_flaws
        Warn of records with NaN or infinite samples, and name them: once for data in memory, and
        for lazy data as each chunk is computed. A command always does so, once, in its summary.
    counted
        The name of a boolean extra over `core[:-1]`. Where it is false, flaws are not reported.
    """
    splits = [split] if isinstance(split, Split) else list(split or ())
    names = tuple(extras) if isinstance(extras, Mapping) else ()
    arrays = list(extras.values() if isinstance(extras, Mapping) else extras)
    loop = [dim for dim in data.dims if dim not in core]
    for dim in loop:
        if any(dim in output.dims for output in outputs.values()):
            raise InputError(
                f"The data have a dimension {dim!r}, and the result adds one of that name. "
                f"Select one value with .isel({dim}=0), or rename the dimension."
            )
    variable = data.variable.transpose(*loop, *core)
    lazy = variable.chunks is not None
    chunks = plan_blocks(variable, len(loop), outputs, splits, workspace)
    check_budget(workspace * 4 * math.prod(map(max, chunks[len(loop) :])))
    kept = read = Grid.of(chunks)
    dtypes = {name: np.dtype(output.dtype) for name, output in outputs.items()}
    job = Job(
        task,
        resolve_backend(backend),
        len(loop),
        workspace,
        dtypes,
        contiguous,
        variable.dims,
        names,
    )
    census = Census.of(data, variable.dims, kept, skips=all(s.dim != "time" for s in splits))
    summarised = current_report() is not None
    warns = report_flaws and not summarised
    if math.prod(kept.shape) == 1 and not (
        lazy or splits or extras or summarised or active_client()
    ):
        # A graph and its threads take longer than one short record does.
        made = job.run(variable.data, {})
        if warns:
            warn_of_flaws(inspect(variable.data, census.sample_axes), census.labels, census.skips)
        result = xr.Dataset(
            {key: ((*loop, *out.dims), made[key], out.attrs) for key, out in outputs.items()}
        )
        return result.assign_coords(_coordinates(data, result, outputs, splits))

    axes = {one.dim: variable.dims.index(one.dim) for one in splits}
    for one in splits:
        read = read.widened(axes[one.dim], one.lead, one.after)
    samples = cut(variable.data, read)
    followed = {dim: axis for axis, dim in enumerate(loop)} | (axes if names else {})
    spread = [_spread(extra.variable, loop, followed, read, lazy) for extra in arrays]

    inputs = [samples, *(extra for extra, _ in spread)]
    # Only a lazy result needs a name that another process can find again.
    name = f"job-{tokenize(job if lazy else None, splits, [array.name for array in inputs])}"
    make = _JobTasks(
        name,
        census,
        warns and not lazy,
        samples.name,
        [(extra.name, follows) for extra, follows in spread],
        read,
        axes,
        counted,
        thorough=summarised or warns,
        chunks_warn=warns and lazy,
    )
    counts = tuple((1,) * count for count in kept.shape)
    blocks = block_array(name, counts, object, make, inputs, shared=job)

    along = dict(zip(variable.dims, chunks, strict=True))
    result = xr.Dataset(
        {key: _extract(blocks, along, loop, key, output, splits) for key, output in outputs.items()}
    )
    if not lazy:
        result = compute(result)
    return result.assign_coords(_coordinates(data, result, outputs, splits))


def cut_dims(
    data: xr.DataArray,
    outputs: Mapping[str, Output],
    *,
    core: Sequence[str],
    split: Sequence[Split],
    workspace: float,
) -> set[Hashable]:
    """The dimensions along which `map_records` would cut the records of `data` into pieces."""
    variable = data.variable.transpose(..., *core)
    chunks = plan_blocks(variable, data.ndim - len(core), outputs, split, workspace)
    return {dim for dim, sizes in zip(core, chunks[-len(core) :], strict=True) if len(sizes) > 1}


def _spread(
    extra: xr.Variable,
    loop: Sequence[Hashable],
    followed: Mapping[Any, int],
    read: Grid,
    named: bool,
) -> tuple[Any, tuple[int | None, ...]]:
    """`extra` in blocks (*loop, *own), and for each of its axes that of `read` which it follows.

    It is broadcast only within a task, so that a value for each shot stays that small.
    """
    full = extra.set_dims([*loop, *(dim for dim in extra.dims if dim not in loop)])
    follows = tuple(followed.get(dim) if dim in extra.dims else None for dim in full.dims)
    edges = [
        ([0], [size]) if axis is None else (read.starts[axis], read.stops[axis])
        for axis, size in zip(follows, full.shape, strict=True)
    ]
    grid = Grid(*zip(*edges, strict=True)) if edges else Grid((), ())
    return cut(full.data, grid, token=full.data if named else None), follows


@dataclass(frozen=True)
class _JobTasks(Inspected):
    """Makes one task for each block of the samples, which returns all outputs in a dictionary."""

    samples: str
    extras: Sequence[tuple[str, tuple[int | None, ...]]]
    read: Grid
    split_axes: Mapping[str, int]
    counted: str | None
    thorough: bool
    chunks_warn: bool

    def __call__(self, key: Key) -> GraphNode:
        index, pieces = key[1:], {}
        for dim, axis in self.split_axes.items():
            start = self.read.starts[axis][index[axis]]
            kept = self.census.grid.region(index)[axis]
            pieces[dim] = Piece(start, slice(kept.start - start, kept.stop - start))
        extras = [
            TaskRef((name, *(0 if axis is None else index[axis] for axis in follows)))
            for name, follows in self.extras
        ]
        job, samples = TaskRef(shared_key(self.name)), TaskRef((self.samples, *index))
        axes = self.census.sample_axes if self.thorough else None
        warn = None
        if self.chunks_warn:
            labels = self.census.labels_in(index)
            warn = partial(warn_of_flaws, labels=labels, skips=self.census.skips)
        return Task(key, _run, job, axes, warn, self.counted, samples, pieces, *extras)


def _run(
    job: Job,
    axes: tuple[int, ...] | None,
    warn: Callable[[np.ndarray], None] | None,
    counted: str | None,
    samples: np.ndarray,
    pieces: Mapping[str, Piece],
    *extras: np.ndarray,
) -> dict[str | None, np.ndarray]:
    lead = samples.shape[: job.loops]
    spread = [np.broadcast_to(extra, (*lead, *extra.shape[job.loops :])) for extra in extras]
    results: dict[Any, np.ndarray] = job.run(samples, pieces, *spread)
    if counted is not None and axes is not None:
        samples = np.where(spread[job.names.index(counted)][..., None], samples, 0)
    # The margins belong to other blocks.
    own = (pieces[str(dim)].keep if dim in pieces else slice(None) for dim in job.dims)
    flags = inspect(samples[tuple(own)], axes)
    if warn is not None:
        warn(flags)
    return {**results, None: flags}


def _extract(
    blocks: Any,
    chunks: Mapping[Hashable, tuple[int, ...]],
    loop: Sequence[Hashable],
    which: str,
    output: Output,
    splits: Sequence[Split],
) -> xr.Variable:
    """One output of every block as an array."""
    along = dict(chunks)
    along.update((dim, (size,)) for dim, size in output.sizes.items())
    summed = [split.dim for split in splits if split.dim not in output.dims]
    dims = [*loop, *summed, *output.dims]
    for split in splits:
        along[split.dim] = tuple(
            1 if split.dim in summed else -(-size // split.stride) for size in chunks[split.dim]
        )
    blocked = [*loop, *(split.dim for split in splits)]
    axes = tuple(dims.index(dim) if dim in blocked else None for dim in chunks)
    make = _Picks(blocks.name, axes, which, tuple(map(dims.index, summed)))
    name = f"pick-{tokenize(blocks.name, which, output.dims, output.sizes)}"
    array = block_array(name, tuple(along[dim] for dim in dims), output.dtype, make, [blocks])
    for _ in summed:
        array = sum_blocks(array, len(loop))
    return xr.Variable((*loop, *output.dims), array, output.attrs)


@dataclass(frozen=True)
class _Picks:
    """Makes the tasks that take one output from the job's blocks, whose axes are our `axes`."""

    job: str
    axes: tuple[int | None, ...]
    which: str
    new_axes: tuple[int, ...]

    def __call__(self, key: Key) -> GraphNode:
        index = (0 if axis is None else key[1 + axis] for axis in self.axes)
        return Task(key, _pick, TaskRef((self.job, *index)), self.which, self.new_axes)


def _pick(results: dict[str, np.ndarray], which: str, new_axes: tuple[int, ...]) -> np.ndarray:
    return np.expand_dims(results[which], new_axes)


def _coordinates(
    data: xr.DataArray, result: xr.Dataset, outputs: Mapping[str, Output], splits: Sequence[Split]
) -> xr.Coordinates:
    """The coordinates of `data` that still describe `result`."""
    resized = {dim for output in outputs.values() for dim in output.sizes}
    dims = set(result.dims) - resized
    labels = data.coords.to_dataset()
    labels = labels.drop_vars([name for name in labels.coords if set(labels[name].dims) - dims])
    if every := {one.dim: slice(None, None, one.stride) for one in splits if one.stride > 1}:
        labels = labels.isel(every, missing_dims="ignore")
    # xarray refuses to tell the chunks of a result whose coordinates are cut otherwise.
    along = result.chunksizes
    for name, label in dict(labels.variables).items():
        if along and label.chunks and name not in labels.dims:
            grid = Grid.of(tuple(along[dim] for dim in label.dims))
            labels.coords[name] = label.copy(deep=False, data=cut(label.data, grid))
    return labels.coords
