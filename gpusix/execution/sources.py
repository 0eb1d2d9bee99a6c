"""Lazy arrays over files, and the way back from a result to the files that it reads."""

import operator
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.task_spec import GraphNode, Task, TaskRef
from numpy.typing import DTypeLike

from gpusix.core.errors import InputError
from gpusix.core.paths import PathLike, absolute, overlap
from gpusix.execution.dask_internals import Key
from gpusix.execution.graphs import Grid, Region, block_array, makers, shared_key

Stamps = Callable[[], Mapping[str, str]]


def lazy_array(
    load: Callable[[Region], np.ndarray],
    shape: tuple[int, ...],
    dtype: DTypeLike,
    chunks: tuple[int | tuple[int, ...], ...],
    token: Any,
    *,
    paths: Iterable[PathLike] = (),
    stamps: Stamps | None = None,
) -> Any:
    """A Dask array whose blocks come from `load(region)`, one slice of step 1 an axis.

    Parameters
    ----------
    load
        Runs on workers, so it must pickle. It travels to each worker once.
    token
        Names the content, alike in every process: paths, sizes, modification dates and options.
    paths
        The files or folders read, which no output may replace.
    stamps
        For content in too many files to examine on opening: returns a mark for each file that
        changes when the file does. It is called only by a job that may be resumed.
    """
    blocks = normalize_chunks(chunks, shape, dtype=dtype)
    name = f"read-{tokenize(token, shape, chunks)}"
    # `load` knows its files as they are now. A cluster may still hold that of an earlier opening.
    loader = f"read-{uuid.uuid4().hex}"
    source = Source(name, loader, Grid.of(blocks), tuple(map(absolute, paths)), stamps)
    return block_array(name, blocks, dtype, source, shared=load, shared_as=loader)


def lazy_range(count: int, step: float, start: float, chunk: int) -> Any:
    """`count` values `step` apart, which take no memory until they are read."""
    return start + step * da.arange(count, chunks=chunk, dtype=np.int64)


@dataclass(frozen=True)
class Source:
    """Makes the tasks that read a lazy array."""

    name: str
    loader: str
    grid: Grid
    paths: tuple[str, ...]
    stamps: Stamps | None

    def __call__(self, key: Key) -> GraphNode:
        return Task(key, operator.call, TaskRef(shared_key(self.loader)), self.grid.region(key[1:]))


def sources_of(result: Any) -> list[Source]:
    """The lazy arrays over files that an xarray object draws on."""
    lazy = isinstance(result, xr.DataArray | xr.Dataset)
    dataset = result.to_dataset(name=object()) if isinstance(result, xr.DataArray) else result
    graph = dataset.__dask_graph__() if lazy else None
    return [] if graph is None else list(makers(graph, Source))


def protect_inputs(result: Any, path: PathLike) -> None:
    """Refuse to write `result` to `path` if that would touch a file that it has yet to read."""
    for file in {file for source in sources_of(result) for file in source.paths}:
        if overlap(file, path):
            raise InputError(
                f"{os.fspath(path)} would overwrite the input {file}, and inputs are never "
                "written to. Choose another output."
            )
