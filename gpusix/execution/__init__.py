"""Chunk plans, Dask graphs, clusters and resuming: the only place that knows Dask. Private."""

from gpusix.execution.budget import limited
from gpusix.execution.clusters import local_backend, resolve_backend
from gpusix.execution.drains import Destination, compute, write_blocks
from gpusix.execution.mapping import cut_dims, map_records
from gpusix.execution.plans import plan_chunks
from gpusix.execution.sources import lazy_array, lazy_times, protect_inputs
from gpusix.execution.taking import take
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
    "lazy_times",
    "limited",
    "local_backend",
    "map_records",
    "plan_chunks",
    "protect_inputs",
    "resolve_backend",
    "take",
    "told",
    "write_blocks",
]
