"""Runs a task over every record of an array, block by block, on any back end."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import GraphNode, Task, TaskRef

from gpusix.core.errors import InputError
from gpusix.execution.clusters import active_client, resolve_backend
from gpusix.execution.cutting import cut
from gpusix.execution.dask_internals import Key
from gpusix.execution.destinations import Watched, compute
from gpusix.execution.graphs import Grid, Region, block_array, shared_key
from gpusix.execution.plans import check_budget, plan_blocks
from gpusix.execution.progress import Watcher, current_session
from gpusix.execution.sums import sum_blocks
from gpusix.execution.tasks import BlockWork, Output, Piece, RecordTask, Split


def map_task(
    task: RecordTask,
    data: xr.DataArray,
    outputs: Mapping[str, Output],
    *,
    backend: str,
    core: Sequence[str],
    watcher: Watcher,
    extras: Mapping[str, xr.Variable],
    splits: Sequence[Split] = (),
    workspace: float = 8.0,
    contiguous: bool = True,
    counted: str | None = None,
) -> xr.Dataset:
    """Apply `task` to batches of records. Lazy in, lazy out.

    Parameters
    ----------
    task
        Called as `task(backend, samples, **extras)`. With one of `splits` it is also given
        `piece=Piece`, and with several `pieces={dim: Piece}`.
        `samples` is a float32 array (batch, *core) on the back end's device, not to be written to.
        It returns device arrays (batch, *dims) by the names of `outputs`, and must pickle.
    core
        The dimensions of one record. All others are looped over.
    extras
        Values for each record, broadcast over the loop dimensions. Along a dimension that is
        split they are cut as the samples are, with the same margins.
    workspace
        The task's peak memory as a multiple of the size of `samples`.
    contiguous
        False if the task takes samples with any strides, which may spare a copy.
    watcher
        Is shown the samples of each block, with the loop dimensions before those of `core`.
    counted
        The name of a boolean extra over `core[:-1]`: false for what `watcher` is to ignore.
    """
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
    backend = resolve_backend(backend)
    work = BlockWork(
        task, backend, len(loop), workspace, dtypes, contiguous, tuple(extras), counted
    )
    alone = not (lazy or splits or extras or current_session() or active_client())
    if alone and math.prod(kept.shape) == 1:
        # A graph and its threads take longer than one short record does.
        whole = kept.region((0,) * data.ndim)
        made = work.run(variable.data, {}, whole, watcher.inspector(whole))
        watcher.add(whole, made[None])
        watcher.finish()
        result = xr.Dataset(
            {key: ((*loop, *out.dims), made[key], out.attrs) for key, out in outputs.items()}
        )
        return result.assign_coords(_coordinates(data, result, outputs, splits))

    axes = {one.dim: variable.dims.index(one.dim) for one in splits}
    for one in splits:
        read = read.widened(axes[one.dim], one.lead, one.after)
    samples = cut(variable.data, read)
    followed = {dim: axis for axis, dim in enumerate(loop)} | axes
    spread = [_spread(extra, loop, followed, read, lazy) for extra in extras.values()]

    inputs = [samples, *(extra for extra, _ in spread)]
    # Only a lazy result needs a name that another process can find again.
    name = f"work-{tokenize(work if lazy else None, splits, [array.name for array in inputs])}"
    follows = [(samples.name, range(data.ndim)), *((extra.name, axes) for extra, axes in spread)]
    make = _WorkTasks(name, kept, watcher, follows, read, axes)
    counts = tuple((1,) * count for count in kept.shape)
    blocks = block_array(name, counts, object, make, inputs, shared=work)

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
    splits: Sequence[Split],
    workspace: float,
) -> set[Hashable]:
    """The dimensions along which `map_task` would cut the records of `data` into pieces."""
    variable = data.variable.transpose(..., *core)
    chunks = plan_blocks(variable, data.ndim - len(core), outputs, splits, workspace)
    return {dim for dim, sizes in zip(core, chunks[-len(core) :], strict=True) if len(sizes) > 1}


def _spread(
    extra: xr.Variable,
    loop: Sequence[Hashable],
    followed: Mapping[Any, int],
    read: Grid,
    named: bool,
) -> tuple[Any, tuple[int | None, ...]]:
    """`extra` in blocks (*loop, *own), and for each of its axes that of `read` which it follows.

    It is broadcast only within a task, so that it stays as small as it was given.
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
class _WorkTasks(Watched):
    """Makes one Dask task for each block of the samples, which returns all outputs by name."""

    inputs: Sequence[tuple[str, Sequence[int | None]]]
    read: Grid
    split_axes: Mapping[str, int]

    def reader(self, region: Region) -> Callable[[Any], Any]:
        return operator.itemgetter(None)

    def __call__(self, key: Key) -> GraphNode:
        index = key[1:]
        kept, read = self.grid.region(index), self.read.region(index)
        own = tuple(
            slice(part.start - wide.start, part.stop - wide.start)
            for part, wide in zip(kept, read, strict=True)
        )
        pieces = {dim: Piece(read[axis].start, own[axis]) for dim, axis in self.split_axes.items()}
        samples, *extras = (
            TaskRef((name, *(0 if axis is None else index[axis] for axis in follows)))
            for name, follows in self.inputs
        )
        work, inspect = TaskRef(shared_key(self.name)), self.watcher.inspector(kept)
        return Task(key, BlockWork.run, work, samples, pieces, own, inspect, *extras)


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
    dims = [*summed, *loop, *output.dims]
    for split in splits:
        along[split.dim] = tuple(
            1 if split.dim in summed else -(-size // split.stride) for size in chunks[split.dim]
        )
    axis = {dim: number for number, dim in enumerate(along)}
    array = da.blockwise(
        _pick,
        [axis[dim] for dim in dims],
        *(blocks, range(blocks.ndim), which, None),
        name=f"pick-{tokenize(blocks.name, which, output.dims, output.sizes)}",
        new_axes={axis[dim]: along[dim] for dim in dims if dim not in chunks},
        adjust_chunks={axis[dim]: along[dim] for dim in dims},
        align_arrays=False,
        meta=np.empty((0,) * len(dims), output.dtype),
    )
    for _ in summed:
        array = sum_blocks(array)
    return xr.Variable((*loop, *output.dims), array, output.attrs)


def _pick(results: Any, which: str) -> np.ndarray:
    # Dask wraps a block in a list for each axis that the output lacks.
    return _pick(results[0], which) if isinstance(results, list) else results[which]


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
