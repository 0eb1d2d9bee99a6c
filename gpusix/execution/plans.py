"""Plans the blocks in which a task goes through an array."""

import math
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from gpusix.core.errors import warn
from gpusix.execution.budget import limits
from gpusix.execution.graphs import Chunks, even_chunks
from gpusix.execution.tasks import Output, Split

# Even a small lazy array is cut into this many blocks, so that it keeps the cores busy. The number
# does not follow the machine, because a resumed job must find the same plan.
FEWEST_BLOCKS = 16
# Below this a block costs more to schedule and to store than a spare core gains.
SMALLEST_BLOCK_BYTES = 2**18


def plan_blocks(
    data: xr.Variable,
    loops: int,
    outputs: Mapping[str, Output],
    splits: Sequence[Split],
    workspace: float,
) -> Chunks:
    """The blocks for a task: whole records, or even pieces of them where they are too large.

    The first `loops` dimensions of `data` count records.
    """
    allowed = limits()
    record = dict(list(data.sizes.items())[loops:])
    present = [max(chunks) for chunks in data.chunks[:loops]] if data.chunks else None
    whole = math.prod(record.values())
    weight = max(4 * whole, _output_bytes(data, outputs, splits))
    room = allowed.chunk_bytes
    # The share of a record that fits in one piece.
    share = min(allowed.work_bytes / (workspace * 4 * whole), 4 * room / weight)
    if present and share < 1 and any(len(data.chunksizes[s.dim]) > 1 for s in splits):
        # Records that share a chunk go through the task together, so that it is read once.
        _shorten(record, splits, whole * 4 * room / weight / math.prod(present), 8)
        room *= 8
    # Every dimension is cut a little before any is cut so far that its margins cost much.
    for margins in (8, 2):
        _shorten(record, splits, whole * share, margins)
    # A few wide records are shared out among the threads, but not by cutting their last axis.
    wanted = math.ceil((FEWEST_BLOCKS if data.chunks else allowed.threads) / data.size * whole)
    outer = [split for split in splits if split.dim != data.dims[-1]]
    least = max(whole / wanted, SMALLEST_BLOCK_BYTES / 4)
    _shorten(record, outer, least, 8 if data.chunks else 2)
    weight = math.ceil(weight * math.prod(record.values()) / whole)

    count = math.prod(data.shape[:loops])
    pieces = math.prod(-(-data.sizes[dim] // size) for dim, size in record.items())
    if present is None:
        fair = math.ceil(count * pieces / allowed.threads)
        # Equal blocks, as many for each thread, end together.
        records = math.ceil(fair / math.ceil(fair / max(1, room // weight)))
    else:
        fair = max(math.ceil(count * pieces / FEWEST_BLOCKS), SMALLEST_BLOCK_BYTES // weight)
        records = min(fair, room // weight)
    core = even_chunks(data.shape[loops:], tuple(record.values()))
    if data.chunks and present is not None and math.prod(present) <= 2 * records:
        return (*data.chunks[:loops], *core)
    return (
        *even_chunks(data.shape[:loops], fit_shape(present or data.shape[:loops], records)),
        *core,
    )


def _shorten(
    record: dict[Hashable, int], splits: Sequence[Split], values: float, margins: int
) -> None:
    """Cut `record` down to about `values`, but no side below `margins` times its margins."""
    for split in splits:
        fits = record[split.dim] * values / math.prod(record.values())
        length = max(fits - 1e-6, margins * (split.before + split.after), 1)
        record[split.dim] = min(record[split.dim], math.ceil(length / split.unit) * split.unit)


def fit_shape(sizes: Sequence[int], room: int) -> list[int]:
    """A shape within `sizes` of at most `room` elements, whole in as many last axes as fit."""
    shape: list[int] = []
    for size in reversed([max(1, size) for size in sizes]):
        parts = -(-size // max(1, room))
        shape.insert(0, -(-size // parts))
        room //= size
    return shape


def _output_bytes(data: xr.Variable, outputs: Mapping[str, Output], splits: Sequence[Split]) -> int:
    """The bytes that one whole record yields, without the sums that a shorter piece yields too."""
    total, strides = 0, math.prod(split.stride for split in splits)
    for output in outputs.values():
        if all(split.dim in output.dims for split in splits):
            sizes = dict([*data.sizes.items(), *output.sizes.items()])
            values = math.prod(sizes[dim] for dim in output.dims) // strides
            total += values * np.dtype(output.dtype).itemsize
    return total


def check_budget(record_bytes: float) -> None:
    """Warn if the work space of one record, or of one piece of it, is beyond the memory budget."""
    allowed = limits()
    if allowed.memory is not None and record_bytes > allowed.memory / allowed.threads:
        warn(
            f"One record needs about {record_bytes / 1e9:.2g} GB of work space and cannot be cut "
            f"shorter, so the memory budget of {allowed.memory / 1e9:.2g} GB may be exceeded. "
            "Use shorter records, a narrower band or fewer workers."
        )
