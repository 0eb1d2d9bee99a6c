"""Rechunking, margins and selections that cost nothing for the blocks that are never computed."""

import bisect
import itertools
import uuid
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode, GraphNode, Task, TaskRef

from gpusix.execution.dask_internals import Key
from gpusix.execution.graphs import Grid, block_array


def cut(array: Any, grid: Grid, *, token: Any = None) -> Any:
    """A Dask array whose blocks are the regions `grid` of a Dask or NumPy array.

    This serves for rechunking and for margins. A NumPy array is not copied, and its content is not
    hashed: the result's name is random unless there is a `token`.
    """
    if not isinstance(array, da.Array):
        name = f"array-{uuid.uuid4().hex if token is None else tokenize(token, grid.chunks)}"
        return block_array(name, grid.chunks, array.dtype, partial(_view, array, grid))
    present = Grid.of(array.chunks)
    if present == grid:
        return array
    name = f"cut-{tokenize(array.name, [np.array(axis) for axis in (*grid.starts, *grid.stops)])}"
    make = partial(_gather, array.name, present, grid)
    return block_array(name, grid.chunks, array.dtype, make, [array])


def _view(array: np.ndarray, grid: Grid, key: Key) -> GraphNode:
    return DataNode(key, array[grid.region(key[1:]) or ...])


def _gather(source: str, present: Grid, wanted: Grid, key: Key) -> GraphNode:
    """The task that makes one block of `wanted` from the blocks of `source` that it overlaps."""
    numbers, cuts = [], []
    for axis, part in enumerate(wanted.region(key[1:])):
        starts, stops = present.starts[axis], present.stops[axis]
        first = min(bisect.bisect_right(stops, part.start), len(stops) - 1)
        numbers.append(range(first, max(bisect.bisect_left(starts, part.stop), first + 1)))
        cuts.append(
            [slice(max(part.start - starts[n], 0), part.stop - starts[n]) for n in numbers[-1]]
        )
    blocks = [TaskRef((source, *index)) for index in itertools.product(*numbers)]
    return Task(key, _join, cuts, *blocks)


def _join(cuts: list[list[slice]], *blocks: np.ndarray) -> np.ndarray:
    """Trim a box of neighbouring blocks, given in C order, and join them."""
    parts: Any = [
        block[region] for block, region in zip(blocks, itertools.product(*cuts), strict=True)
    ]
    if len(parts) == 1:
        return parts[0]
    for axis in reversed(cuts[1:]):
        parts = [parts[start : start + len(axis)] for start in range(0, len(parts), len(axis))]
    return np.block(parts)


def take(variable: xr.Variable, places: Mapping[Hashable, Any]) -> xr.Variable:
    """`variable.isel(places)` for slices and lists of indices. Lazy in, lazy out.

    Given a list, Dask makes a task for every block along the other axes, which for a large input
    takes longer than reading the sample.
    """
    if variable.chunks is None:
        return variable.isel(places)
    array = variable.data
    for dim, place in places.items():
        axis = variable.dims.index(dim)
        numbers, within = _by_block(place, array.chunks[axis])
        chunks = (*array.chunks[:axis], tuple(map(len, within)), *array.chunks[axis + 1 :])
        name = f"take-{tokenize(array.name, axis, place)}"
        make = partial(_take, array.name, axis, numbers, within)
        array = block_array(name, chunks, array.dtype, make, [array])
    return xr.Variable(variable.dims, array, variable.attrs)


def _by_block(place: Any, sizes: Sequence[int]) -> tuple[list[int], list[np.ndarray]]:
    """For each stretch of `place` within one block: the block's number, and the indices in it."""
    edges = np.cumsum((0, *sizes))
    whole = range(edges[-1])
    wanted = np.array(whole[place] if isinstance(place, slice) else [whole[n] for n in place], int)
    if not wanted.size:
        return [0], [wanted]
    blocks = np.searchsorted(edges, wanted, side="right") - 1
    starts = np.flatnonzero(np.diff(blocks, prepend=-1))
    return blocks[starts].tolist(), np.split(wanted - edges[blocks], starts[1:])


def _take(source: str, axis: int, numbers: list[int], within: list[Any], key: Key) -> GraphNode:
    before, stretch, after = key[1 : 1 + axis], key[1 + axis], key[2 + axis :]
    block = TaskRef((source, *before, numbers[stretch], *after))
    return Task(key, np.take, block, within[stretch], axis)
