"""Sums over the pieces of a record, in memory that does not grow with their number."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.base import tokenize
from dask.task_spec import Alias, GraphNode, Task, TaskRef

from gpusix.execution.dask_internals import Key
from gpusix.execution.graphs import block_array

# Dask's own sum gathers many blocks before it adds any. A chain holds one running sum instead, and
# chains of chains keep the rounding error small and the workers independent.
_CHAIN = 32


def sum_blocks(array: Any) -> Any:
    """The sum along the first axis of a Dask array whose blocks lack that axis."""
    others = array.chunks[1:]
    terms: Sequence[int] = range(len(array))
    while (count := len(terms)) > 1:
        make, chunks = partial(_running_sum, array.name, terms), ((1,) * count, *others)
        array = block_array(f"add-{tokenize(array.name)}", chunks, array.dtype, make, [array])
        terms = [min(start + _CHAIN, count) - 1 for start in range(0, count, _CHAIN)]
    make = partial(_total, array.name, terms[0])
    return block_array(f"sum-{tokenize(array.name)}", others, array.dtype, make, [array])


def _running_sum(source: str, terms: Sequence[int], key: Key) -> GraphNode:
    """One running sum of the blocks `terms` of `source`, which starts afresh with each chain."""
    name, number, *index = key
    term = (source, terms[number], *index)
    if number % _CHAIN == 0:
        return Alias(key, term)
    return Task(key, np.add, TaskRef((name, number - 1, *index)), TaskRef(term))


def _total(source: str, last: int, key: Key) -> GraphNode:
    return Alias(key, (source, last, *key[1:]))
