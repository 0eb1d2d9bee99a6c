"""Everything that rests on parts of Dask that it does not promise to keep.

No other module may use such a part. docs/execution.md says why the public interface does not serve
for each, and how to try a new release of Dask.
"""

import itertools
import math
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from graphlib import TopologicalSorter
from typing import Any

import dask.threaded
from dask._task_spec import convert_legacy_graph
from dask.base import get_scheduler
from dask.blockwise import Blockwise
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.system import CPU_COUNT
from dask.task_spec import GraphNode

__all__ = ["CPU_COUNT", "get_scheduler"]

Key = Any
Graph = dict[Key, GraphNode]


class BlockLayer(Layer):
    """The tasks `make(key)` for the keys (name, i, j, ...) of a grid of `shape` blocks."""

    has_legacy_tasks = False

    def __init__(self, name: str, shape: tuple[int, ...], make: Callable[[Key], GraphNode]) -> None:
        super().__init__()
        self.name, self.shape, self.make = name, shape, make

    def __contains__(self, key: object) -> bool:
        return isinstance(key, tuple) and key[:1] == (self.name,)

    def __getitem__(self, key: Key) -> GraphNode:
        if key not in self:
            raise KeyError(key)
        return self.make(key)

    def __iter__(self) -> Iterator[Key]:
        return itertools.product([self.name], *map(range, self.shape))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def is_materialized(self) -> bool:
        return False

    def get_output_keys(self) -> Any:
        return self.keys()

    def cull(self, keys: set[Key], all_hlg_keys: Collection[Key]) -> tuple[Layer, Any]:
        tasks: Graph = {}
        stack = [key for key in keys if key in self]
        while stack:
            if (key := stack.pop()) not in tasks:
                tasks[key] = self.make(key)
                stack += [other for other in tasks[key].dependencies if other in self]
        needs = {key: set(task.dependencies) for key, task in tasks.items()}
        return MaterializedLayer(tasks, annotations=self.annotations), needs


class Culler:
    """Takes from a large graph the tasks behind a few keys, in a time that follows the few."""

    def __init__(self, graph: HighLevelGraph) -> None:
        order = list(TopologicalSorter(graph.dependencies).static_order())
        self._layers = [graph.layers[name] for name in reversed(order)]
        self._names = set(graph.layers)
        self._materialized = [layer for layer in self._layers if layer.is_materialized()]

    def __contains__(self, key: Key) -> bool:
        """Whether `key` names a task. Dask's older tuple tasks can be read only by asking this."""
        if isinstance(key, tuple) and key and isinstance(key[0], str) and key[0] in self._names:
            return True
        return any(key in layer for layer in self._materialized)

    def tasks(self, keys: Iterable[Key], known: Container[Key]) -> Graph:
        """The tasks that `keys` need, up to but without the `known` ones."""
        tasks: Graph = {}
        needed = {key for key in keys if key not in known}
        for layer in self._layers:
            if isinstance(layer, Blockwise):
                own = {key for key in needed if isinstance(key, tuple) and key[0] == layer.output}
                if not own:
                    continue
                layer = layer.cull(own, ())[0]
            stack = [key for key in needed if key in layer]
            needed.difference_update(stack)
            while stack:
                key = stack.pop()
                if key in tasks:
                    continue
                # A future in a persisted array stands for itself, and converts to nothing.
                task = layer[key]
                tasks[key] = convert_legacy_graph({key: task}, self).get(key, task)
                for other in getattr(tasks[key], "dependencies", ()):
                    if other not in tasks and other not in known:
                        (stack.append if other in layer else needed.add)(other)
        return tasks


def run_in_order(
    tasks: Graph,
    keys: list[Key],
    ranks: Mapping[Key, int],
    finished: Callable[[Key, Any], None],
    pool: Executor,
) -> Any:
    """The values of `keys`, from Dask's threaded scheduler. Tasks of lower rank start first."""

    def sort_ready(_: Any, state: dict[str, Any]) -> None:
        state["ready"].sort(key=ranks.__getitem__, reverse=True)

    callbacks = [(None, sort_ready, None, lambda key, value, *_: finished(key, value), None)]
    return dask.threaded.get(tasks, keys, pool=pool, callbacks=callbacks)
