"""Computes lazy arrays a few hundred blocks at a time, and writes each block as it finishes."""

import math
import operator
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from gpusix.execution.budget import limits
from gpusix.execution.clusters import active_client
from gpusix.execution.cutting import cut
from gpusix.execution.dask_internals import Culler, Graph, Key
from gpusix.execution.graphs import Grid, Region, even_chunks, makers, shared_graph, shared_key
from gpusix.execution.plans import fit_shape
from gpusix.execution.progress import Progress, Watcher
from gpusix.execution.rounds import Round, round_size, run_on_cluster, run_on_threads, worth_holding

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
    watcher
        Is shown the first array's blocks, unless a step on the way to them has a watcher.
    """

    sink: Callable[..., Any]
    arrays: Sequence[xr.Variable | xr.DataArray]
    whole: Sequence[Hashable] = ()
    collect: Callable[[Place, Any], None] | None = None
    chunks: tuple[int, ...] | None = None
    done: np.ndarray | None = None
    watcher: Watcher | None = None


@dataclass(frozen=True)
class Watched:
    """The array `name`, whose blocks answer for the regions `grid` of what `watcher` watches."""

    name: str
    grid: Grid
    watcher: Watcher

    def reader(self, region: Region) -> Callable[[Any], Any]:
        """The function that gives the watcher's findings from the block for `region`."""
        return self.watcher.inspector(region)


def write_blocks(destinations: Sequence[Destination]) -> None:
    """Run every sink on every block. What several destinations share is computed once.

    Lazy arrays go to the active cluster if there is one. Otherwise, and for arrays that are here
    in memory already, threads do the work.
    """
    lazy = [d for d in destinations if any(array.chunks is not None for array in d.arrays)]
    _run([d for d in destinations if d not in lazy], None)
    _run(lazy, active_client())


def compute(result: Result) -> Result:
    """`result` with its data in memory, computed with progress. Coordinates stay as they are."""
    arrays = [result] if isinstance(result, xr.DataArray) else list(result.data_vars.values())
    values, destinations = [], []
    for array in arrays:
        values.append(array.data if array.chunks is None else np.empty(array.shape, array.dtype))
        if array.chunks is not None:
            fill = partial(_fill, values[-1])
            sink, collect = (_send, fill) if active_client() else (fill, None)
            destinations.append(Destination(sink, [array], collect=collect))
    write_blocks(destinations)
    if isinstance(result, xr.DataArray):
        return result.copy(deep=False, data=values[0])
    return result.copy(data=dict(zip(result.data_vars, values, strict=True)))


def _fill(target: np.ndarray, place: Place, block: np.ndarray) -> None:
    target[tuple(place.values())] = block


def _send(place: Place, block: np.ndarray) -> np.ndarray:
    return block


class _Target(NamedTuple):
    """A final task, the function that is given its value, and the bytes that it stands for."""

    task: Task
    listener: Callable[[Any], None] | None
    size: int

    def finish(self, progress: Progress, share_of_a_byte: float, value: Any) -> None:
        if self.listener:
            self.listener(value)
        progress.advance(self.size * share_of_a_byte)


class _Blocks:
    """The arrays of a destination, cut into its blocks."""

    def __init__(self, destination: Destination) -> None:
        self.destination, self.name = destination, f"sink-{uuid.uuid4().hex}"
        first, whole, done = destination.arrays[0], destination.whole, destination.done
        chunks = None if destination.chunks else first.chunks
        if chunks is None:
            chunks = even_chunks(first.shape, destination.chunks or _planned(first, whole))
        along = dict(zip(first.dims, chunks, strict=True)) | dict.fromkeys(whole)
        grids = [
            Grid.of(tuple(along.get(dim) or (size,) for dim, size in array.sizes.items()))
            for array in destination.arrays
        ]
        self.grid = grids[0]
        self.arrays = [cut(a.data, grid) for a, grid in zip(destination.arrays, grids, strict=True)]
        self.count = math.prod(self.grid.shape) if first.size else 0
        self.pending = np.arange(self.count) if done is None else np.flatnonzero(~done)

    def targets(self, part: int, parts: int) -> list[_Target]:
        """The tasks that write what is still to do in one of `parts` equal parts of the array."""
        edges = [-(-self.count * number // parts) for number in (part, part + 1)]
        flat = self.pending[slice(*np.searchsorted(self.pending, edges))]
        return [self._target(tuple(map(int, np.unravel_index(n, self.grid.shape)))) for n in flat]

    def _target(self, index: tuple[int, ...]) -> _Target:
        arrays, collect = self.destination.arrays, self.destination.collect
        numbers = dict(zip(arrays[0].dims, index, strict=True))
        blocks = [
            TaskRef((blocks.name, *(numbers.get(dim, 0) for dim in array.dims)))
            for array, blocks in zip(arrays, self.arrays, strict=True)
        ]
        region, sink = self.grid.region(index), TaskRef(shared_key(self.name))
        place = dict(zip(arrays[0].dims, region, strict=True))
        task = Task((self.name, *index), operator.call, sink, place, *blocks)
        listener = partial(collect, place) if collect else None
        return _Target(task, listener, _size(region) * arrays[0].dtype.itemsize)


def _planned(array: xr.Variable | xr.DataArray, whole: Sequence[Hashable]) -> list[int]:
    """A block shape for an array in memory, which keeps the dimensions `whole` in one piece."""
    free = [1 if dim in whole else size for dim, size in array.sizes.items()]
    least = [max(1, size) if dim in whole else 1 for dim, size in array.sizes.items()]
    room = limits().chunk_bytes // (array.dtype.itemsize * math.prod(least))
    return list(map(max, fit_shape(free, room), least))


def _watching(watched: Watched, seen: np.ndarray, name: str, tasks: Graph) -> Iterator[_Target]:
    """A small task that fetches the findings, for each watched block of `tasks` not yet `seen`."""
    for key in tasks:
        if isinstance(key, tuple) and key[0] == watched.name and not seen[key[1:]]:
            seen[key[1:]] = True
            region = watched.grid.region(key[1:])
            task = Task((name, *key[1:]), watched.reader(region), TaskRef(key))
            yield _Target(task, partial(watched.watcher.add, region), 4 * _size(region))


def _size(region: Region) -> int:
    return math.prod(part.stop - part.start for part in region)


def _run(destinations: Sequence[Destination], client: Any) -> None:
    outputs = [blocks for blocks in map(_Blocks, destinations) if blocks.pending.size]
    if not outputs:
        return
    graph = HighLevelGraph.merge(
        *(array.dask for blocks in outputs for array in blocks.arrays),
        *(shared_graph(blocks.name, blocks.destination.sink) for blocks in outputs),
    )
    # The first step's input is watched, or else what is being copied.
    copies = (Watched(b.arrays[0].name, b.grid, w) for b in outputs if (w := b.destination.watcher))
    watched = next(makers(graph, Watched), None) or next(copies, None)
    watched = replace(watched, watcher=watched.watcher.fresh()) if watched else None
    with Progress(watched.watcher if watched else None) as progress:
        rounds = _rounds(Culler(graph), outputs, watched, round_size(client), progress)
        if client is None:
            run_on_threads(rounds)
        else:
            run_on_cluster(client, rounds)
    if watched:
        watched.watcher.finish()


def _rounds(
    culler: Culler, outputs: list[_Blocks], watched: Watched | None, size: int, progress: Progress
) -> Iterator[Round]:
    """Each round takes the same stretch of every array, so blocks of one origin meet in it."""
    total = sum(blocks.pending.size for blocks in outputs)
    seen, name = np.zeros(watched.grid.shape if watched else 0, bool), f"watch-{uuid.uuid4().hex}"
    count = math.ceil(max(seen.size, *(blocks.count for blocks in outputs)) / size)
    hold: list[Key] = []
    for number in range(count):
        shares = [blocks.targets(number, count) for blocks in outputs]
        # Threads work in this order, so all arrays advance together.
        placed = [(n / len(share), target) for share in shares for n, target in enumerate(share)]
        targets = [target for _, target in sorted(placed, key=operator.itemgetter(0))]
        if not targets:
            continue
        tasks = culler.tasks({key for t in targets for key in t.task.dependencies}, set(hold))
        targets += _watching(watched, seen, name, tasks) if watched else []
        tasks.update({target.task.key: target.task for target in targets})
        hold = worth_holding(tasks, max(map(len, shares)), set(hold))
        share = len(placed) / total / max(1, sum(target.size for target in targets))
        yield Round(tasks, {t.task.key: partial(t.finish, progress, share) for t in targets}, hold)
