"""Keep a filter from ringing into the quiet before the first breaks."""

import itertools

from gpusix.backends import Array, Backend, accelerated
from gpusix.polarization.scaling import peak


@accelerated("groundroll", on=("cpu",))
def spare_quiet(backend: Backend, samples: Array, removed: Array, edges: tuple[int, ...]) -> Array:
    """`removed` (batch, C, time), which may be overwritten, less a start that does harm.

    What is taken from a voice spreads over several periods, also to before its cause. This finds
    the time up to which subtracting `removed` would add the most energy to `samples`, and removes
    nothing until then. From the record's start to any time, the result is so no louder than the
    input. The components between two `edges` are judged together, and muted samples do not count.
    """
    xp = backend.xp
    for start, stop in itertools.pairwise(edges):
        unit = peak(backend, samples[:, start:stop])
        given, taken = samples[:, start:stop] / unit, removed[:, start:stop] / unit
        added = xp.cumsum((taken * (taken - 2 * given) * (given != 0)).sum(axis=1), axis=-1)
        end = xp.where(added.max(axis=-1) > 0, added.argmax(axis=-1) + 1, 0)
        removed[:, start:stop] *= xp.arange(samples.shape[-1]) >= end[:, None, None]
    return removed
