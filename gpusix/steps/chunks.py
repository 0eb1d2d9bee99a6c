"""The chunks in which seismic data are read and stored."""

import math
from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from gpusix.execution.budget import limits
from gpusix.execution.plans import FEWEST_BLOCKS, SMALLEST_BLOCK_BYTES, fit_shape

# The codec copies a chunk twice, and a reader must decode all of it for one sample.
_LARGEST_STORED_CHUNKS = 8
_TINY_BYTES = 2**16
# A failure loses the blocks of a chunk that is not yet whole.
_MOST_JOINED = 64


def plan_chunks(sizes: Mapping[Hashable, int], itemsize: int = 4) -> tuple[int, ...]:
    """A chunk shape for an array of `sizes`, with whole records where they fit in a chunk.

    A receiver's components always stay together. Records that are too long are cut along time,
    and then a chunk holds the square root of the number of receivers: reading one receiver and
    reading one moment of all receivers are then equally cheap.
    """
    room = max(1, limits().chunk_bytes // (itemsize * max(1, sizes.get("component", 1))))
    others = [dim for dim in sizes if dim not in ("component", "time")]
    shape = dict(sizes)
    if "time" in sizes:
        if sizes["time"] > room:
            group = math.isqrt(math.prod(sizes[dim] for dim in others))
            shape["time"] = max(1, room // max(1, group))
        room //= max(1, shape["time"])
    shape.update(zip(others, fit_shape([sizes[dim] for dim in others], room), strict=True))
    return tuple(max(1, size) for size in shape.values())


def plan_stored_chunks(variables: Mapping[str, xr.Variable]) -> dict[str, tuple[int, ...]]:
    """The chunk shape under which to store each variable: its own, where that is fit for it."""
    shapes = {name: _storable(variable) for name, variable in variables.items()}
    lazy = {name: variable for name, variable in variables.items() if variable.chunks is not None}
    if all(
        math.prod(shapes[name]) * variable.dtype.itemsize < _TINY_BYTES
        and not {"component", "time"} <= set(variable.dims)
        for name, variable in lazy.items()
    ):
        # A few values from each block of a long job would cost more to store than to compute.
        for name, variable in lazy.items():
            count = min(variable.data.npartitions // FEWEST_BLOCKS, _MOST_JOINED)
            shapes[name] = _joined(variable.shape, shapes[name], count)
    return shapes


def _storable(variable: xr.Variable) -> tuple[int, ...]:
    if variable.chunks is not None:
        shape = tuple(
            max(1, size if dim == "component" else max(chunks))
            for (dim, size), chunks in zip(variable.sizes.items(), variable.chunks, strict=True)
        )
        largest = _LARGEST_STORED_CHUNKS * limits().chunk_bytes
        if math.prod(shape) * variable.dtype.itemsize <= largest:
            return shape
    return plan_chunks(variable.sizes, variable.dtype.itemsize)


def plan_reading(shape: Sequence[int], itemsize: int, stored: Sequence[int]) -> tuple[int, ...]:
    """A block shape of whole `stored` chunks. Only very many tiny ones are joined."""
    chunks = math.prod(-(-size // chunk) for size, chunk in zip(shape, stored, strict=True))
    fit = SMALLEST_BLOCK_BYTES // (math.prod(stored) * itemsize)
    return _joined(shape, stored, min(fit, chunks // FEWEST_BLOCKS**2))


def _joined(shape: Sequence[int], chunk: Sequence[int], count: int) -> tuple[int, ...]:
    """The shape of up to `count` neighbouring chunks of an array of `shape`."""
    counts = fit_shape([-(-size // step) for size, step in zip(shape, chunk, strict=True)], count)
    return tuple(number * step for number, step in zip(counts, chunk, strict=True))
