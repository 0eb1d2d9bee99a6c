"""What a method's task is given and returns, and how one block goes through it."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpusix.backends import Array, get_backend
from gpusix.execution.blas import serial_blas

RecordTask = Callable[..., Mapping[str, Array]]

this_thread = threading.local()
"""A scheduler may leave an event `stop` here, which ends a block's work after the current batch."""


@dataclass(frozen=True)
class Output:
    """One array that a task returns for each record.

    `dims` are its dimensions within a record. Those of the input keep their size and coordinates;
    any other needs an entry in `sizes`. `attrs` become the variable's attributes.
    """

    dims: tuple[str, ...]
    dtype: DTypeLike = np.float32
    sizes: Mapping[str, int] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Split:
    """Allows a record to be cut along `dim`, where the task's reach is limited.

    Each piece comes with `before` and `after` samples of margin, fewer at the record's ends.
    Pieces, with and without margins, start at multiples of `align` and of `stride`. An output that
    has `dim` holds one value for each of the samples 0, `stride`, 2 `stride`, ...; one that lacks
    it is summed over the pieces.
    """

    dim: str = "time"
    before: int = 0
    after: int = 0
    align: int = 1
    stride: int = 1

    @property
    def unit(self) -> int:
        """Pieces start at multiples of this."""
        return math.lcm(self.align, self.stride)

    @property
    def lead(self) -> int:
        """`before`, rounded up so that a piece with its margin starts at a multiple of `unit`."""
        return math.ceil(self.before / self.unit) * self.unit


@dataclass(frozen=True)
class Piece:
    """A task's samples begin at `start` in the record, and it answers for `samples[keep]` only."""

    start: int
    keep: slice


def told(pieces: Mapping[str, Piece]) -> dict[str, Any]:
    """The keywords for a task: `piece` if one dimension may be cut, and `pieces` if several may."""
    if len(pieces) > 1:
        return {"pieces": pieces}
    return {"piece": next(iter(pieces.values()))} if pieces else {}


@dataclass(frozen=True)
class BlockWork:
    """One block's way to the device, through the task and back, in batches that fit.

    The first `loops` axes of a block count records. `names` are those of the extras.
    """

    task: RecordTask
    backend: str
    loops: int
    workspace: float
    dtypes: Mapping[str, np.dtype]
    contiguous: bool
    names: Sequence[str]
    counted: str | None

    def run(
        self,
        samples: np.ndarray,
        pieces: Mapping[str, Piece],
        own: tuple[slice, ...],
        inspect: Callable[..., Any],
        *extras: np.ndarray,
    ) -> dict[str | None, Any]:
        """Every output by its name, and under None what `inspect` finds in `samples[own]`."""
        backend = get_backend(self.backend)
        lead = samples.shape[: self.loops]
        count = math.prod(lead)
        spread = [np.broadcast_to(extra, (*lead, *extra.shape[self.loops :])) for extra in extras]
        flat, *rest = (
            part.reshape(count, *part.shape[self.loops :]) for part in (samples, *spread)
        )
        stop = getattr(this_thread, "stop", None)
        results: dict[str, np.ndarray] = {}

        def work(batch: slice) -> None:
            if stop is not None and stop.is_set():
                raise CancelledError
            inputs = [np.asarray(flat[batch], np.float32, order="C" if self.contiguous else None)]
            inputs += [np.ascontiguousarray(extra[batch]) for extra in rest]
            sent, *others = map(backend.to_device, inputs)
            named = dict(zip(self.names, others, strict=True))
            made = self.task(backend, sent, **named, **told(pieces))
            for name, dtype in self.dtypes.items():
                if name not in results:
                    results[name] = np.empty((count, *made[name].shape[1:]), dtype)
                results[name][batch] = backend.to_host(made[name])

        with serial_blas():
            backend.in_batches(work, count, self.workspace * 4 * flat[0].size)
        counts = spread[self.names.index(self.counted)][(*own[:-1], None)] if self.counted else None
        shaped: dict[Any, Any] = {
            name: part.reshape((*lead, *part.shape[1:])) for name, part in results.items()
        }
        return {None: inspect(samples[own], counts), **shaped}
