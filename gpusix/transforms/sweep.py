"""The sums and extremes of whole traces, from which their faults are told."""

from gpusix.backends import Array, Backend
from gpusix.backends.base import accelerated


@accelerated("sweep", on=("cpu",))
def sweep(backend: Backend, traces: Array, stretches: int) -> tuple[Array, Array, Array]:
    """Finite float32 `traces` (trace, time) without their means and over their sizes, and tables.

    A trace's size is half its range. The first table has a column for each trace, and the rows
    top, bottom, mean, size, the number of samples that repeat an extreme, and of the new trace: its
    power, the mean size of its bends (second differences), and where the sharpest of them begins.
    The second is (2, trace, stretch): the mean and the power in each of `stretches` equal parts.
    """
    xp, length = backend.xp, traces.shape[-1] // stretches
    top, bottom = traces.max(axis=-1), traces.min(axis=-1)
    size, middle = xp.maximum(top / 2 - bottom / 2, xp.float32(1e-36)), top / 2 + bottom / 2
    unit = (traces - middle[:, None]) * (1 / size)[:, None]
    mean = unit.mean(axis=-1)
    unit -= mean[:, None]
    squares, later = unit * unit, traces[:, 1:]
    extreme = (later == top[:, None]) | (later == bottom[:, None])
    repeats = (extreme & (later == traces[:, :-1])).sum(axis=-1)
    bend = at = xp.zeros(len(traces), xp.float32)
    if traces.shape[-1] > 2:
        steps = unit[:, 1:] - unit[:, :-1]
        bends = xp.abs(steps[:, 1:] - steps[:, :-1])
        bend, at = bends.mean(axis=-1), bends.argmax(axis=-1)
    rows = (top, bottom, middle + mean * size, size, repeats, squares.mean(axis=-1), bend, at)
    parts = [
        part[:, : stretches * length].reshape(len(part), stretches, length).sum(axis=-1)
        for part in (unit, squares)
    ]
    table = xp.stack([row.astype(xp.float32) for row in rows])
    return unit, table, xp.stack(parts) / max(length, 1)
