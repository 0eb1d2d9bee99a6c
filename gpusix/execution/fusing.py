"""Makes one task of a block's whole way from source to sink.

A scheduler spends milliseconds on each task, which limits the workers that it can keep busy. And
what runs as one task never travels between workers.
"""

import operator
from collections import defaultdict
from collections.abc import Collection, Iterator

from dask.base import tokenize
from dask.task_spec import GraphNode, List, Task, TaskRef

from gpusix.execution.dask_internals import Graph, Key
from gpusix.execution.graphs import is_shared


def fuse(
    tasks: Graph, targets: Collection[Key], hold: Collection[Key], run: str
) -> tuple[Graph, dict[Key, list[Key]], Key]:
    """The new tasks, the keys that return lists of `targets`, and one more key to hold.

    That key bundles all that is shared. Dask would queue no task with five or more inputs, but
    pile such tasks on the workers that have those. It queues tasks by their name, so all fused
    tasks of one `run` have the same.
    """
    shared = sorted(filter(is_shared, hold))
    bundle = f"bundle-{tokenize(run, shared)}"
    fused = {**tasks, bundle: Task(bundle, list, List(*map(TaskRef, shared)))}
    unpack = {key: Task(key, operator.getitem, TaskRef(bundle), n) for n, key in enumerate(shared)}
    results: dict[Key, list[Key]] = {}
    for group in _connected(tasks, hold):
        wanted = [key for key in group if key in targets]
        # Two blocks of one array can be computed side by side, and so stay apart.
        if wanted and len({k[0] if isinstance(k, tuple) else k for k in group}) == len(group):
            key = (f"block-{run}", *wanted[0])
            inner = [*map(fused.pop, group), Task(key, list, List(*map(TaskRef, wanted)))]
            needs = {other for task in inner for other in task.dependencies}
            fused[key] = Task.fuse(*inner, *(unpack[other] for other in needs & unpack.keys()))
            results[key] = wanted
    return fused, results, bundle


def _connected(tasks: Graph, hold: Collection[Key]) -> Iterator[list[Key]]:
    """The groups of tasks that nothing links but held values and futures."""
    free = {key for key, task in tasks.items() if isinstance(task, GraphNode)}.difference(hold)
    # What a held value is made from must keep its own key.
    pinned = {other for key in hold for other in getattr(tasks.get(key), "dependencies", ())}
    links = defaultdict(list)
    for key, task in tasks.items():
        for other in getattr(task, "dependencies", ()):
            links[key].append(other)
            links[other].append(key)
    for first in tasks:
        if first in free:
            free.remove(first)
            group = [first]
            for key in group:
                found = free.intersection(links[key])
                free -= found
                group += found
            if pinned.isdisjoint(group):
                yield group
