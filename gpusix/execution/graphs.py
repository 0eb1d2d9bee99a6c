"""Dask arrays whose tasks are made on demand, so that planning costs nothing for each block."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode, Task
from numpy.typing import DTypeLike

from gpusix.execution.dask_internals import BlockLayer, Key

Chunks = tuple[tuple[int, ...], ...]
Index = tuple[int, ...]
Region = tuple[slice, ...]


def even_chunks(shape: Sequence[int], chunk: Sequence[int]) -> Chunks:
    """Chunks of the shape `chunk`, but for a shorter last one along each axis."""
    return tuple(
        (step,) * (size // step) + ((size % step,) if size % step or not size else ())
        for size, step in zip(shape, chunk, strict=True)
    )


@dataclass(frozen=True)
class Grid:
    """Where each block of an array starts and stops along each axis. Blocks may overlap."""

    starts: tuple[Sequence[int], ...]
    stops: tuple[Sequence[int], ...]

    @classmethod
    def of(cls, chunks: Chunks) -> "Grid":
        """Blocks that lie side by side."""
        edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]
        return cls(tuple(axis[:-1] for axis in edges), tuple(axis[1:] for axis in edges))

    @property
    def shape(self) -> Index:
        """The number of blocks along each axis."""
        return tuple(map(len, self.starts))

    @property
    def chunks(self) -> Chunks:
        """The sizes of the blocks."""
        return tuple(
            tuple(np.subtract(stops, starts).tolist())
            for starts, stops in zip(self.starts, self.stops, strict=True)
        )

    def region(self, index: Index) -> Region:
        """The place of one block in the array."""
        return tuple(
            slice(self.starts[axis][number], self.stops[axis][number])
            for axis, number in enumerate(index)
        )

    def widened(self, axis: int, before: int, after: int) -> "Grid":
        """These blocks with margins along `axis`, as far as the array reaches."""
        starts, stops = list(self.starts), list(self.stops)
        end = stops[axis][-1]
        starts[axis] = [max(start - before, 0) for start in starts[axis]]
        stops[axis] = [min(stop + after, end) for stop in stops[axis]]
        return Grid(tuple(starts), tuple(stops))


def block_array(
    name: str,
    chunks: Chunks,
    dtype: DTypeLike,
    make: Callable[[Key], GraphNode],
    inputs: Sequence[Any] = (),
    shared: Any = None,
    shared_as: str | None = None,
) -> Any:
    """A Dask array whose blocks are the tasks `make(key)`, which read the arrays `inputs`.

    The tasks find `shared` under the `shared_key` of `shared_as`, or else of `name`, so that it
    travels to a worker only once.
    """
    layer = BlockLayer(name, tuple(map(len, chunks)), make)
    graph = HighLevelGraph.from_collections(name, layer, inputs)
    if shared is not None:
        graph = HighLevelGraph.merge(graph, shared_graph(shared_as or name, shared))
        graph.dependencies[name].add(shared_key(shared_as or name))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


@dataclass(frozen=True)
class _Shared:
    """A value that Dask knows by name. Hashing a reader for a name could load all that it reads."""

    name: str
    value: Any

    def __call__(self) -> Any:
        return self.value

    def __dask_tokenize__(self) -> str:
        return self.name


def shared_graph(name: str, value: Any) -> HighLevelGraph:
    """A graph that holds `value` under `shared_key(name)`."""
    key = shared_key(name)
    return HighLevelGraph({key: {key: Task(key, _Shared(key, value))}}, {key: set()})


def shared_key(name: str) -> str:
    """The key of what all blocks of the array `name` share."""
    return f"shared-{name}"


def is_shared(key: Key) -> bool:
    """Whether `key` is a `shared_key`."""
    return isinstance(key, str) and key.startswith(shared_key(""))


def makers(graph: HighLevelGraph, kind: type) -> Iterator[Any]:
    """The task makers of type `kind` in `graph`, from its sources onwards."""
    for name in TopologicalSorter(graph.dependencies).static_order():
        layer = graph.layers[name]
        if isinstance(layer, BlockLayer) and isinstance(layer.make, kind):
            yield layer.make
