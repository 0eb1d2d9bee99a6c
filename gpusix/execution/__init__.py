"""Runs tasks on the blocks of arrays, on threads or clusters. Only this knows Dask. Private."""

from gpusix.execution.budget import limited
from gpusix.execution.clusters import local_backend, resolve_backend
from gpusix.execution.cutting import take
from gpusix.execution.destinations import Destination, compute, write_blocks
from gpusix.execution.mapping import cut_dims, map_task
from gpusix.execution.sources import lazy_array, lazy_range, protect_inputs
from gpusix.execution.tasks import Output, Piece, RecordTask, Split, told

__all__ = [
    "Destination",
    "Output",
    "Piece",
    "RecordTask",
    "Split",
    "compute",
    "cut_dims",
    "lazy_array",
    "lazy_range",
    "limited",
    "local_backend",
    "map_task",
    "protect_inputs",
    "resolve_backend",
    "take",
    "told",
    "write_blocks",
]
