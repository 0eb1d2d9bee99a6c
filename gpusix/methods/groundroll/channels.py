"""Which of the six components a record holds, and which of them work."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from gpusix.backends import Array, Backend
from gpusix.core.model import COMPONENTS
from gpusix.polarization.prediction import GROUPS


class Working(NamedTuple):
    """For each record, whether a channel of that group holds a signal."""

    horizontal: Array
    vertical: Array
    tilt: Array
    twist: Array

    @property
    def enough(self) -> Array:
        """Whether there are two groups by which to tell ground roll from reflections."""
        return (self.vertical & (self.horizontal | self.tilt)) | (self.horizontal & self.tilt)


@dataclass(frozen=True)
class Channels:
    """The `labels` of the components along axis 1 of an array, in the order of `COMPONENTS`."""

    labels: tuple[str, ...] = tuple(COMPONENTS)

    @property
    def rows(self) -> list[int]:
        return [COMPONENTS.index(label) for label in self.labels]

    @property
    def edges(self) -> tuple[int, ...]:
        """Where each of the `GROUPS` that is present begins, and where the last one ends."""
        sizes = (sum(row in group for row in self.rows) for group in GROUPS)
        return (0, *itertools.accumulate(size for size in sizes if size))

    def as_six(self, backend: Backend, values: Array) -> Array:
        """`values` (batch, C, ...) with zeros for the components that are missing."""
        if len(self.labels) == 6:
            return values
        six = backend.xp.zeros((len(values), 6, *values.shape[2:]), values.dtype)
        for own, row in enumerate(self.rows):
            six[:, row] = values[:, own]
        return six

    def from_six(self, backend: Backend, six: Array) -> Array:
        """The components of `six` (batch, 6, ...) that are present."""
        if len(self.labels) == 6:
            return six
        return backend.xp.stack([six[:, row] for row in self.rows], axis=1)

    def working(self, backend: Backend, samples: Array, live: Array | None = None) -> Working:
        """`live` (batch, C) flags the channels that hold a signal, if `samples` may not show it."""
        six = self.as_six(backend, samples.any(axis=-1) if live is None else live)
        return Working(*(six[:, group[0]] | six[:, group[-1]] for group in GROUPS))
