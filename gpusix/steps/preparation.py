"""The one place that finds dead traces, gaps, mutes and constant offsets, and puts them back.

Arrays are (..., component, time), so a record may hold one receiver or many. The terms:

dead trace
    One that the coordinate `live` marks so, or that is constant.
gap
    A time at which a component of a receiver is NaN or infinite, unless it is marked dead.
mute
    Exact zeros: `SILENT_RUN` or more on end, or at an end of a trace, or on all components.
silence
    `SILENT_RUN` or more samples over which no component of a receiver changes.
offset
    The constant about which the other samples of a trace vary.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from gpusix.backends import Array, Backend
from gpusix.polarization.windows import long_runs, pad_time

SILENT_RUN = 9
_CHANCE = 3.0  # four standard errors of a mean, in quartile ranges over the root of the count

Returns = Literal["kept", "removed", "weight"]


class Masks(NamedTuple):
    """What the preparation found.

    Attributes
    ----------
    usable
        (..., component, time): outside dead traces, gaps, mutes and silence.
    gaps, heard
        (..., time): in a gap, and in neither a gap nor silence.
    live, offsets
        (..., component): not marked dead, and the offset, which is NaN if no sample is usable.
    """

    usable: Array
    gaps: Array
    heard: Array
    live: Array
    offsets: Array


@dataclass(frozen=True)
class Preparation:
    """The policies of one method. Its task sees no offset, and zeros in all that is not usable.

    Attributes
    ----------
    returns
        What the task's output `amplitude` is, if the method is a filter. What is "removed" is
        subtracted from the input, so offsets and all that is not usable pass unchanged. What is
        "kept" is the result, and is zero where nothing is usable. A "weight" multiplies the input
        less its offsets. A tuple has an entry for each part along the output's first dimension.
    gaps
        With "blank", every component of the result is NaN in a gap. With "keep", only the samples
        that were missing are, and a trace that is missing throughout counts as dead. With "skip",
        the whole record of a receiver with a gap counts as one. With "dead", a trace that misses
        any sample counts as dead.
    offset
        The "mean" is what a transform must lose. "robust" is for methods that work on the samples
        themselves, where one spike must not shift the rest of its trace: it takes the median where
        the mean lies outside the middle half of the samples, and zero where noise alone would
        explain the value, so that a trace without an offset is not given one.
    steering
        If given, only so many leading components decide where gaps and silence are.
    """

    returns: Returns | tuple[Returns, ...] | None = None
    gaps: Literal["blank", "keep", "skip", "dead"] = "keep"
    offset: Literal["mean", "robust"] = "mean"
    steering: int | None = None

    def prepare(
        self, backend: Backend, raw: Array, live: Array | None = None, offsets: Array | None = None
    ) -> tuple[Array, Masks]:
        """The samples for the task, and what was found in `raw`.

        A piece of a record is given the `live` and `offsets` that were found in the whole.
        """
        xp = backend.xp
        live = xp.ones(raw.shape[:-1], bool) if live is None else live
        usable, gaps, heard, live = self._find(backend, raw, live, whole=offsets is None)
        samples = _masked(backend, raw, usable)
        found = self._offsets(backend, samples, usable)
        offsets = found if offsets is None else xp.where(xp.isnan(offsets), found, offsets)
        samples = _masked(backend, samples - xp.nan_to_num(offsets)[..., None], usable)
        return samples, Masks(usable, gaps, heard, live, offsets)

    def _find(self, backend: Backend, raw: Array, live: Array, *, whole: bool) -> tuple[Array, ...]:
        """`usable`, `gaps`, `heard` and `live`, as in `Masks`."""
        xp, finite = backend.xp, backend.xp.isfinite(raw)
        repeats, zeros = raw[..., 1:] == raw[..., :-1], raw == 0
        if repeats.size and all(map(backend.surely_all, (live, finite, ~zeros, ~repeats))):
            heard = xp.ones((*raw.shape[:-2], raw.shape[-1]), bool)
            return finite, ~heard, heard, live
        if self.gaps == "keep" and whole:
            filled = finite.any(axis=-1) & live
            live = xp.where(filled.any(axis=-1, keepdims=True), filled, live)
        elif self.gaps == "dead":
            live = live & finite.all(axis=-1)
        dead = ~live[..., None]

        def on_all(mask: Array) -> Array:
            return (mask | dead)[..., : self.steering, :].all(axis=-2)

        gaps = ~on_all(finite)
        if self.gaps == "skip":
            gaps |= gaps.any(axis=-1, keepdims=True)
        still = long_runs(backend, on_all(repeats), min(SILENT_RUN, raw.shape[-1]) - 1)
        heard = ~(gaps | pad_time(backend, still, 1, 0) | pad_time(backend, still, 0, 1))
        # Zeros are taken to go on beyond the ends, so that a mute there may be short.
        edge = SILENT_RUN - 1
        muted = long_runs(backend, ~pad_time(backend, ~zeros, edge, edge), SILENT_RUN)
        usable = finite & ~(muted[..., edge:-edge] | dead)
        # A lone trace of counts is often zero as it changes sign, which is no mute.
        usable &= (heard & ~on_all(zeros) if raw.shape[-2] > 1 else heard)[..., None, :]
        usable &= (usable[..., 1:] & usable[..., :-1] & ~repeats).any(axis=-1, keepdims=True)
        return usable, gaps, heard, live

    def _offsets(self, backend: Backend, samples: Array, usable: Array) -> Array:
        xp, nan = backend.xp, backend.xp.float32(math.nan)
        if backend.surely_all(usable):
            counts = xp.full(usable.shape[:-1], usable.shape[-1], xp.int32)
        else:
            counts = usable.sum(axis=-1, dtype=xp.int32)
        offsets = samples.sum(axis=-1) / xp.maximum(counts, 1).astype(xp.float32)
        if self.offset == "robust":
            ordered = xp.sort(_masked(backend, samples, usable, math.inf), axis=-1)
            places = xp.stack([counts * quarter // 4 for quarter in (1, 2, 3)])[..., None]
            quartiles = xp.take_along_axis(ordered[None], places, axis=-1)[..., 0]
            low, median, high = xp.where(counts > 0, quartiles, nan)
            offsets = xp.where((low <= offsets) & (offsets <= high), offsets, median)
            chance = _CHANCE * (high - low) / xp.sqrt(xp.maximum(counts, 1).astype(xp.float32))
            offsets *= xp.abs(offsets) > chance
        return xp.where(counts > 0, offsets, nan)

    def restore(
        self,
        backend: Backend,
        made: Array,
        raw: Array,
        samples: Array,
        masks: Masks,
        kept: tuple[slice, ...],
    ) -> Array:
        """The filter's result for `raw[kept]`, from the output `made` of its task."""
        xp = backend.xp
        raw, usable = raw[kept], masks.usable[kept]
        live = masks.live[kept[:-1]][..., None]

        def restored(returns: Returns | None, part: Array) -> Array:
            if returns == "removed":
                part = raw - _masked(backend, part, usable)
            else:
                finite = xp.isfinite(raw)
                if returns == "weight":
                    weighed = samples[kept]
                    if not backend.surely_all(live):
                        weighed = xp.where(live | ~finite, weighed, raw)
                    part = part * weighed
                else:
                    part = _masked(backend, part, usable)
                part = _masked(backend, part, finite | ~live, math.nan)
            if self.gaps == "blank":
                part = _masked(backend, part, ~masks.gaps[..., None, :][kept], math.nan)
            return part

        if isinstance(self.returns, tuple):
            parts = [restored(returns, made[:, n]) for n, returns in enumerate(self.returns)]
            return xp.stack(parts, axis=1)
        return restored(self.returns, made)


def _masked(backend: Backend, values: Array, mask: Array, other: float = 0) -> Array:
    """`values` where `mask` is true, and `other` elsewhere. It may be `values` itself."""
    xp = backend.xp
    return values if backend.surely_all(mask) else xp.where(mask, values, xp.float32(other))
