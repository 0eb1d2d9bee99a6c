"""The device side of Steps: their tasks one after another, each with its preparation."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpusix.backends import Array, Backend
from gpusix.execution import Piece, RecordTask, Split, told
from gpusix.steps.preparation import Preparation

SAMPLES = "amplitude"
"""The output that holds a filter's samples."""


@dataclass(frozen=True)
class Link:
    """What a worker needs of one Step.

    Attributes
    ----------
    margins
        The Step's reach along the dimensions that the chain may cut.
    reaches
        The dimensions along which the task expects to be told its piece.
    rows
        The components that it takes of those that it is handed, if not all in their order.
    extras
        The dimensions of each extra, after the batch.
    """

    task: RecordTask
    core: tuple[str, ...]
    margins: Mapping[str, Split]
    reaches: tuple[str, ...]
    rows: tuple[int, ...] | None
    extras: Mapping[str, tuple[Hashable, ...]]
    preparation: Preparation | None

    def __call__(
        self, backend: Backend, raw: Array, extras: dict[str, Array], pieces: Mapping[str, Piece]
    ) -> Mapping[str, Array]:
        """The task's outputs for records (batch, *core)."""
        whole = {dim: Piece(0, slice(0, raw.shape[1 + n])) for n, dim in enumerate(self.core)}
        pieces = {dim: pieces.get(dim, piece) for dim, piece in whole.items()}
        keywords = told({dim: pieces[dim] for dim in self.reaches})
        if self.preparation is None:
            return self.task(backend, raw, **extras, **keywords)
        known = (extras.pop(name, None) for name in ("live", "offsets"))
        samples, masks = self.preparation.prepare(backend, raw, *known)
        made = dict(self.task(backend, samples, masks=masks, **extras, **keywords))
        if self.preparation.returns:
            kept = (slice(None), *(piece.keep for piece in pieces.values()))
            made[SAMPLES] = self.preparation.restore(
                backend, made[SAMPLES], raw, samples, masks, kept
            )
        return made


@dataclass(frozen=True)
class Chain:
    """The task that runs `links` on records (batch, *core), which stay on the device throughout.

    Each link uses up its own margins, and leaves those that the later ones need. The extra `name`
    of link `n` arrives as "n.name".
    """

    links: Sequence[Link]
    core: tuple[str, ...]
    splits: Sequence[Split]

    def __call__(self, backend: Backend, samples: Array, **given: Any) -> Mapping[str, Array]:
        final = given.get("pieces") or {split.dim: given["piece"] for split in self.splits}
        held = {dim: slice(0, samples.shape[1 + self.core.index(dim)]) for dim in final}
        for number, link in enumerate(self.links):
            wanted = {
                dim: self._needed(number + 1, dim, final[dim].keep, held[dim]) for dim in held
            }
            pieces = {
                dim: Piece(final[dim].start + span.start, _within(wanted[dim], span))
                for dim, span in held.items()
            }
            # The dimensions that this link only loops over join its batch.
            outer = samples.shape[: samples.ndim - len(link.core)]
            extras = {
                name: _folded(given[f"{number}.{name}"][_region(dims, held)], len(outer))
                for name, dims in link.extras.items()
            }
            if link.rows is not None:
                samples = backend.xp.stack([samples[..., row, :] for row in link.rows], axis=-2)
            made = link(backend, _folded(samples, len(outer)), extras, pieces)
            made = {name: part.reshape(*outer, *part.shape[1:]) for name, part in made.items()}
            looped = self.core[: len(outer) - 1]
            keep = _region(looped, {dim: piece.keep for dim, piece in pieces.items()})
            made, held = {name: part[keep] for name, part in made.items()}, wanted
            if number + 1 < len(self.links):
                samples = backend.xp.ascontiguousarray(made[SAMPLES], backend.xp.float32)
        return made

    def _needed(self, first: int, dim: str, keep: slice, held: slice) -> slice:
        """`keep` with the margins of the links from `first` on, as far as `held` reaches."""
        margins = [link.margins[dim] for link in self.links[first:]]
        start = keep.start - sum(margin.lead for margin in margins)
        stop = keep.stop + sum(margin.after for margin in margins)
        return slice(max(start, held.start), min(stop, held.stop))


def _within(inner: slice, outer: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def _region(dims: Sequence[Any], spans: Mapping[str, slice]) -> tuple[slice, ...]:
    return (slice(None), *(spans.get(dim, slice(None)) for dim in dims))


def _folded(array: Array, axes: int) -> Array:
    return array.reshape(math.prod(array.shape[:axes]), *array.shape[axes:])
