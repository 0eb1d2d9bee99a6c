"""Runs a large graph a part at a time, on threads or on a cluster, so no scheduler holds it all."""

import threading
import uuid
from collections import Counter
from collections.abc import Callable, Container, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import dask
from dask.task_spec import DataNode

from gpusix.execution.budget import limits
from gpusix.execution.dask_internals import Graph, Key, get_scheduler, run_in_order
from gpusix.execution.fusing import fuse
from gpusix.execution.graphs import is_shared
from gpusix.execution.tasks import this_thread

_FEWEST_BLOCKS = 256
_BLOCKS_PER_THREAD = 16
_WIDELY_USED = 16


@dataclass(frozen=True)
class Round:
    """The part of a run that a scheduler is given at once.

    `targets` are the final `tasks`, each with the function that is given its value. The values of
    the keys `hold` stay in memory for the next round.
    """

    tasks: Graph
    targets: dict[Key, Callable[[Any], None]]
    hold: list[Key]

    def finish(self, key: Key, value: Any) -> None:
        """Take note of a finished task."""
        if key in self.targets:
            self.targets[key](value)


def round_size(client: Any) -> int:
    """The number of blocks in a round: enough that the pause between two costs little."""
    threads = limits().threads if client is None else sum(client.nthreads().values())
    return max(_FEWEST_BLOCKS, _BLOCKS_PER_THREAD * threads)


def worth_holding(tasks: Graph, blocks: int, held: Container[Key]) -> list[Key]:
    """The keys that much of a round of `blocks` needs, such as a model or a mean over all data.

    They are computed and sent once, whatever the number of rounds.
    """
    uses = Counter(key for task in tasks.values() for key in getattr(task, "dependencies", ()))
    many = max(_WIDELY_USED, blocks // 4)
    return [key for key, count in uses.items() if count >= many or key in held or is_shared(key)]


def run_on_threads(rounds: Iterator[Round]) -> None:
    """Run `rounds` here. No task is still running when this returns or raises."""
    stop = threading.Event()
    threads = 1 if get_scheduler() is dask.get else limits().threads
    held: Graph = {}

    def run(part: Round, keys: list[Key]) -> Any:
        tasks = part.tasks | held
        # Dask's own order jumps about, and keeps the input of every place that it has left.
        ranks = _depth_first(tasks, keys)
        return run_in_order({key: tasks[key] for key in ranks}, keys, ranks, part.finish, pool)

    with ThreadPoolExecutor(threads, "gpusix", setattr, (this_thread, "stop", stop)) as pool:
        try:
            for part in rounds:
                # What is held comes first, or Dask would read the whole round before it got to it.
                first = _depth_first(part.tasks | held, part.hold).keys()
                early = dict.fromkeys(
                    k for k in part.targets if first >= part.tasks[k].dependencies
                )
                values = zip(part.hold, run(part, [*part.hold, *early]), strict=False)
                held = {key: DataNode(key, value) for key, value in values}
                run(part, [key for key in part.targets if key not in early])
        finally:
            stop.set()


def _depth_first(tasks: Graph, keys: list[Key]) -> dict[Key, int]:
    """The rank of each task that `keys` need, in a walk that takes blocks in order of index."""
    ranks: dict[Key, int] = {}
    stack = keys[::-1]
    while stack:
        if (key := stack.pop()) not in ranks:
            ranks[key] = len(ranks)
            stack += sorted(tasks[key].dependencies, key=_index, reverse=True)
    return ranks


def _index(key: Key) -> list[int]:
    return [part for part in key if isinstance(part, int)] if isinstance(key, tuple) else []


def run_on_cluster(client: Any, rounds: Iterator[Round]) -> None:
    """Run `rounds` on workers. The next is sent while half of one remains, so none stands idle."""
    from distributed import KilledWorker, as_completed

    run = uuid.uuid4().hex
    held: dict[Key, Any] = {}
    running: dict[Any, tuple[Round, list[Key] | None]] = {}
    finished = as_completed(loop=client.loop, with_results=True)

    def wait_until(remaining: int) -> None:
        while len(running) > remaining:
            future, value = next(finished)
            if isinstance(value, CancelledError):
                raise value
            part, keys = running.pop(future)
            for key, result in zip(keys, value, strict=True) if keys else [(future.key, value)]:
                part.finish(key, result)

    try:
        for part in rounds:
            tasks, fused, bundle = fuse(part.tasks, part.targets, part.hold, run)
            hold = [*part.hold, bundle]
            tasks.update({key: held[key] for key in hold if key in held})
            targets = [*fused, *(key for key in part.targets if key in tasks)]
            kept, futures = client.get(tasks, [hold, targets], sync=False)
            held = dict(zip(hold, kept, strict=True))
            running.update({future: (part, fused.get(future.key)) for future in futures})
            finished.update(futures)
            del futures
            # A batch system may have added many workers since the rounds were sized.
            wait_until(max(len(targets) // 2, round_size(client)))
        wait_until(0)
    except KilledWorker as error:
        raise ChildProcessError(
            f"Workers died again and again at the task {error.task}, most likely for want of "
            "memory. Use fewer workers, or a smaller --memory."
        ) from error
    except CancelledError as error:
        raise ConnectionError(f"The cluster stopped before the work was done: {error}") from error
    finally:
        if running and client.status == "running":
            client.cancel(list(running))
