"""The filter of Sollberger et al.: classify each leading eigenvector, and project it out."""

import math
from dataclasses import dataclass
from typing import ClassVar

from gpusix.backends import Array, Backend
from gpusix.classifier.svm import Machine, margins
from gpusix.methods.groundroll.machine import invariant_features
from gpusix.methods.groundroll.windows import hann_window
from gpusix.polarization.covariance import covariance
from gpusix.polarization.eigen import leading_eigenvectors, project
from gpusix.polarization.scaling import peak, summed_length
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import Voices, plan_voices

_PERIODS = 1.0  # of the Hann window over which the covariance is averaged, at half height


def motion_sums(backend: Backend, samples: Array) -> Array:
    """The sums (batch, 2) over translation and rotation whose ratio is eq. 8's slowness."""
    parts = (samples[:, :3], samples[:, 3:])
    return backend.xp.stack([summed_length(backend, part) for part in parts], axis=1)


@dataclass(frozen=True)
class Projection:
    """Finds the ground roll in finite records (batch, 6, time)."""

    dt: float
    band: tuple[float, float]
    velocity: tuple[float, float]
    strength: float
    machine: Machine

    reach: ClassVar[float] = _PERIODS + 10

    def voices(self, samples: int) -> Voices:
        return plan_voices(samples, self.dt, self.band)

    def __call__(self, backend: Backend, samples: Array, sums: Array | None = None) -> Array:
        """`sums` are the whole record's `motion_sums`, if `samples` is only a piece of it."""
        xp, voices = backend.xp, self.voices(samples.shape[-1])
        speed = math.sqrt(self.velocity[0] * self.velocity[1])
        sums = motion_sums(backend, samples) if sums is None else sums
        moving = (sums[:, 0] > 0) & (sums[:, 1] > 0)
        # One over the scaling slowness, which gives rotation the size of translation.
        balance = xp.where(moving, sums[:, 0] / xp.where(moving, sums[:, 1], 1), speed)
        scale = xp.stack([xp.ones_like(balance)] * 3 + [balance] * 3, axis=1)[..., None]
        unit = peak(backend, samples * scale)
        coefficients = analyse(backend, samples * (scale / unit), voices)

        window = hann_window(voices, _PERIODS)
        _, vectors = leading_eigenvectors(backend, covariance(backend, coefficients, window), 1)
        judged = vectors[:, 0].copy()
        judged[:, 3:] *= (speed / balance)[:, None, None]
        margin = margins(backend, invariant_features(backend, judged), self.machine)
        # The machine's margins run from -1 to 1 between its classes.
        weights = (margin > 1.8 * (0.5 - self.strength)).astype(xp.float32)
        removed = project(backend, coefficients, vectors, weights)
        return synthesise(backend, removed, voices) * (unit / scale)
