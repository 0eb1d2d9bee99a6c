"""The filter of Sollberger et al.: classify each leading eigenvector, and project it out."""

import math
from dataclasses import dataclass
from typing import ClassVar

from gpusix.backends import Array, Backend
from gpusix.classifier.svm import margins
from gpusix.core.options import Range
from gpusix.methods.groundroll.channels import Channels
from gpusix.methods.groundroll.machine import ground_roll_machine, invariant_features
from gpusix.methods.groundroll.windows import hann_window
from gpusix.polarization.covariance import covariance
from gpusix.polarization.eigen import leading_eigenvectors, project
from gpusix.polarization.scaling import peak, summed_length
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import Voices, plan_voices

_PERIODS = 1.0  # of the Hann window over which the covariance is averaged, at half height


def motion_sums(backend: Backend, samples: Array) -> Array:
    """The summed lengths (batch, 3) of horizontal motion, vertical motion and rotation."""
    parts = (samples[:, :2], samples[:, 2:3], samples[:, 3:])
    return backend.xp.stack([summed_length(backend, part) for part in parts], axis=1)


@dataclass(frozen=True)
class Projection:
    """Finds the ground roll in finite records (batch, C, time) that have z and tilt."""

    dt: float
    band: Range
    velocity: Range
    strength: float
    channels: Channels = Channels()  # noqa: RUF009 (it is frozen)

    reach: ClassVar[float] = _PERIODS + 10

    def voices(self, samples: int) -> Voices:
        return plan_voices(samples, self.dt, self.band)

    def __call__(
        self, backend: Backend, samples: Array, live: Array | None = None, sums: Array | None = None
    ) -> Array:
        """`sums` are the whole record's `motion_sums`, if `samples` is only a piece of it."""
        xp, voices = backend.xp, self.voices(samples.shape[-1])
        working = self.channels.working(backend, samples, live)
        samples = self.channels.as_six(backend, samples)
        scale = self.scale(backend, samples, sums)
        coefficients = analyse(backend, samples * scale, voices)
        vectors, features = self.examine(backend, coefficients, scale, voices)
        margin = margins(backend, features, ground_roll_machine())
        # The machine's margins run from -1 to 1 between its classes.
        weights = (margin > 1.8 * (0.5 - self.strength)).astype(xp.float32)
        removed = synthesise(backend, project(backend, coefficients, vectors, weights), voices)
        judged = (working.vertical & working.tilt)[:, None, None]
        return self.channels.from_six(backend, removed * (judged / scale))

    def scale(self, backend: Backend, samples: Array, sums: Array | None = None) -> Array:
        """Factors (batch, 6, 1) that give translation and rotation one size, as in eq. 8.

        The horizontals first get the vertical's size, so that their gain does not matter.
        """
        xp = backend.xp
        sums = motion_sums(backend, samples) if sums is None else sums
        ratios = xp.where(sums > 0, sums[:, 1:2] / xp.where(sums > 0, sums, 1), 1)
        ratios = xp.where(ratios > 0, ratios, 1)
        factors = [ratios[:, 0]] * 2 + [ratios[:, 1]] + [math.sqrt(2) * ratios[:, 2]] * 3
        scale = xp.stack(factors, axis=1)[..., None]
        return scale / peak(backend, samples * scale)

    def examine(
        self, backend: Backend, coefficients: Array, scale: Array, voices: Voices
    ) -> tuple[Array, Array]:
        """The leading eigenvectors, and the features by which the machine judges them."""
        window = hann_window(voices, _PERIODS)
        _, vectors = leading_eigenvectors(backend, covariance(backend, coefficients, window), 1)
        judged = vectors[:, 0].copy()
        judged[:, 3:] *= math.sqrt(math.prod(self.velocity)) * scale[:, 2:3] / scale[:, 3:4]
        return vectors, invariant_features(backend, judged, self.velocity)
