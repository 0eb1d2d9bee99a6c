"""Pour lazy arrays block by block into sinks, in waves, wherever the work runs."""

import math
import operator
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from gpusix.execution.clusters import active_client
from gpusix.execution.graphs import (
    Graph,
    Grid,
    Index,
    cut,
    even_chunks,
    makers,
    shared_graph,
    shared_key,
)
from gpusix.execution.plans import plan_chunks
from gpusix.execution.progress import Progress, current_report
from gpusix.execution.tally import Census, Inspected, Tally, inspect
from gpusix.execution.waves import Wave, run_on_cluster, run_on_threads, wave_size

Place = dict[Hashable, slice]
Result = TypeVar("Result", xr.DataArray, xr.Dataset)


@dataclass(frozen=True, eq=False)
class Destination:
    """A sink, and the arrays whose blocks it is to be given.

    Attributes
    ----------
    sink
        Called on a worker as `sink(place, *blocks)`, with a slice for each dimension of the first
        array and a NumPy block of each array. It must pickle, and bear being called in any order,
        and twice for one place if a worker dies.
    arrays
        Lazy or in memory. The first sets the blocks; the others are cut alike by dimension name.
    whole
        The dimensions that are never cut.
    collect
        Called here as `collect(place, value)` with whatever the sink returns.
    chunks
        The shape of a block, if it is not to follow the first array's chunks.
    done
        True for each block that needs no work.
    """

    sink: Callable[..., Any]
    arrays: Sequence[xr.Variable | xr.DataArray]
    whole: Sequence[Hashable] = ()
    collect: Callable[[Place, Any], None] | None = None
    chunks: tuple[int, ...] | None = None
    done: np.ndarray | None = None


def write_blocks(drains: Sequence[Destination]) -> None:
    """Run every sink on every block. What several drains share is computed once.

    Lazy arrays go to the active cluster if there is one. Otherwise, and for arrays that are here
    in memory already, threads do the work.
    """
    lazy = [drain for drain in drains if any(array.chunks is not None for array in drain.arrays)]
    _run([drain for drain in drains if drain not in lazy], None)
    _run(lazy, active_client())


def compute(result: Result) -> Result:
    """`result` with its data in memory, computed with progress. Coordinates stay as they are."""
    arrays = [result] if isinstance(result, xr.DataArray) else list(result.data_vars.values())
    values, drains = [], []
    for array in arrays:
        values.append(array.data if array.chunks is None else np.empty(array.shape, array.dtype))
        if array.chunks is not None:
            fill = partial(_fill, values[-1])
            here = active_client() is None
            drains.append(
                Destination(fill, [array]) if here else Destination(_send, [array], collect=fill)
            )
    write_blocks(drains)
    if isinstance(result, xr.DataArray):
        return result.copy(deep=False, data=values[0])
    return result.copy(data=dict(zip(result.data_vars, values, strict=True)))


def _fill(target: np.ndarray, place: Place, block: np.ndarray) -> None:
    target[tuple(place.values())] = block


def _send(place: Place, block: np.ndarray) -> np.ndarray:
    return block


class _Outlet:
    """A drain with its arrays cut into blocks."""

    def __init__(self, drain: Destination) -> None:
        self.drain, self.name = drain, f"sink-{uuid.uuid4().hex}"
        first = drain.arrays[0]
        if drain.chunks is None and first.chunks is not None:
            chunks = first.chunks
        else:
            chunks = even_chunks(first.shape, drain.chunks or _planned(first, drain.whole))
        along = {
            dim: sizes
            for dim, sizes in zip(first.dims, chunks, strict=True)
            if dim not in drain.whole
        }
        grids = [
            Grid.of(tuple(along.get(dim, (size,)) for dim, size in array.sizes.items()))
            for array in drain.arrays
        ]
        self.dims, self.grid = first.dims, grids[0]
        self.arrays = [cut(a.data, grid) for a, grid in zip(drain.arrays, grids, strict=True)]
        self.count = math.prod(self.grid.shape) if first.size else 0
        self.pending = np.arange(self.count) if drain.done is None else np.flatnonzero(~drain.done)

    def share(self, wave: int, waves: int) -> list[Index]:
        """The blocks still to do in one of `waves` equal parts of the array."""
        edges = [-(-self.count * number // waves) for number in (wave, wave + 1)]
        flat = self.pending[slice(*np.searchsorted(self.pending, edges))]
        if not self.dims:
            return [()] * flat.size
        return list(map(tuple, np.transpose(np.unravel_index(flat, self.grid.shape)).tolist()))

    def add_to(self, wave: Wave, index: Index) -> None:
        """Add the task that pours one block."""
        numbers = dict(zip(self.dims, index, strict=True))
        blocks = [
            TaskRef((blocks.name, *(numbers.get(dim, 0) for dim in array.dims)))
            for array, blocks in zip(self.drain.arrays, self.arrays, strict=True)
        ]
        place = dict(zip(self.dims, self.grid.region(index), strict=True))
        collect = self.drain.collect
        task = Task(
            (self.name, *index), operator.call, TaskRef(shared_key(self.name)), place, *blocks
        )
        size = self.grid.size(index) * self.arrays[0].dtype.itemsize
        wave.add(task, None if collect is None else partial(collect, place), size)


def _planned(array: xr.Variable | xr.DataArray, whole: Sequence[Hashable]) -> tuple[int, ...]:
    """A block shape for an array in memory, which keeps the dimensions `whole` in one piece."""
    free = {dim: size for dim, size in array.sizes.items() if dim not in whole}
    itemsize = array.dtype.itemsize * math.prod(array.sizes.get(dim, 1) for dim in whole)
    shape = dict(zip(free, plan_chunks(free, max(1, itemsize)), strict=True))
    return tuple(shape.get(dim, max(1, size)) for dim, size in array.sizes.items())


class _Watch:
    """Adds to each wave the small tasks that tell what its samples were like."""

    def __init__(
        self, array: str, census: Census, read: Callable[[Any], np.ndarray], warns: bool = False
    ) -> None:
        self.array, self.read, self.tally, self.warns = array, read, Tally(census), warns
        self.name = f"tally-{uuid.uuid4().hex}"
        self.seen = np.zeros(census.grid.shape, bool)

    @classmethod
    def find(cls, graph: HighLevelGraph, outlets: Sequence[_Outlet]) -> "_Watch | None":
        """Watch the first job's input, or else the seismic data that are being copied."""
        for job in makers(graph, Inspected):
            return cls(job.name, job.census, operator.itemgetter(None), job.warns)
        for outlet in outlets:
            data = outlet.drain.arrays[0]
            if {"component", "time"} <= set(data.dims) and data.dtype.kind == "f":
                census = Census.of(data, data.dims, outlet.grid, skips=False)
                axes = census.sample_axes if current_report() else None
                return cls(outlet.arrays[0].name, census, partial(inspect, axes=axes))
        return None

    def add_to(self, wave: Wave, tasks: Graph) -> None:
        """Watch the blocks among `tasks` that no earlier wave had."""
        for key in tasks:
            if isinstance(key, tuple) and key[0] == self.array and not self.seen[key[1:]]:
                self.seen[key[1:]] = True
                task = Task((self.name, *key[1:]), self.read, TaskRef(key))
                size = 4 * self.tally.census.grid.size(key[1:])
                wave.add(task, partial(self.tally.add, key[1:]), size)


def _run(drains: Sequence[Destination], client: Any) -> None:
    outlets = [outlet for outlet in map(_Outlet, drains) if outlet.pending.size]
    if not outlets:
        return
    graph = HighLevelGraph.merge(
        *(array.dask for outlet in outlets for array in outlet.arrays),
        *(shared_graph(outlet.name, outlet.drain.sink) for outlet in outlets),
    )
    watch = _Watch.find(graph, outlets)
    with Progress(watch.tally if watch else None) as progress:
        waves = _waves(outlets, watch, wave_size(client), progress)
        if client is None:
            run_on_threads(graph, waves)
        else:
            run_on_cluster(client, graph, waves)
    if watch and watch.warns:
        watch.tally.warn()


def _waves(
    outlets: Sequence[_Outlet], watch: _Watch | None, size: int, progress: Progress
) -> Iterator[Wave]:
    """Each wave takes the same stretch of every array, so blocks of one origin meet in it."""
    total = sum(outlet.pending.size for outlet in outlets)
    count = math.ceil(max(watch.seen.size if watch else 0, *(o.count for o in outlets)) / size)
    for number in range(count):
        shares = [(outlet, outlet.share(number, count)) for outlet in outlets]
        blocks = [
            (place / len(share), outlet, index)
            for outlet, share in shares
            for place, index in enumerate(share)
        ]
        if blocks:
            wave = Wave(len(blocks) / total, progress.advance, watch.add_to if watch else None)
            # Threads work in this order, so all arrays advance together.
            for _, outlet, index in sorted(blocks, key=operator.itemgetter(0)):
                outlet.add_to(wave, index)
            yield wave
