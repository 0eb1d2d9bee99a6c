"""The default filter: predict the ground roll from rotation, and blend what is left."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.methods.groundroll.blend import Levels, blend, context_places, trained_network
from gpusix.methods.groundroll.windows import hann_window
from gpusix.polarization.covariance import covariance, smooth
from gpusix.polarization.prediction import Comb, plan_comb, predict
from gpusix.polarization.scaling import peak
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import Voices, plan_voices

# The network was trained with these: change one, and it must be trained again.
_TRANSFORM = (0.75, 3, 1.1, 2.0)  # k, voices an octave, pixels a period and padding
_NEAR, _SHORT, _LONG = 1.5, 5.0, 20.0  # Hann windows, in periods at half height
_RIDGE = 1e-4
_SILENCE = 1e-24  # below any power that float32 resolves beside a peak of one
_CONTEXT_ABOVE = 1.4  # voices up to this times the band's top are looked at, but left as they are


@functools.lru_cache(maxsize=16)
def _comb(voices: Voices) -> Comb:
    return plan_comb(voices.offsets, _SHORT * voices.pixels_per_period)


@dataclass(frozen=True)
class Prediction:
    """Finds the ground roll in finite records (batch, 6, time)."""

    dt: float
    band: tuple[float, float]
    velocity: tuple[float, float]
    strength: float

    reach: ClassVar[float] = 2 * _LONG + 8
    """How many periods of the lowest voice lie between a sample and the farthest it depends on."""

    def voices(self, samples: int) -> Voices:
        top = min(_CONTEXT_ABOVE * self.band[1], 0.5 / self.dt)
        return plan_voices(samples, self.dt, (self.band[0], top), *_TRANSFORM)

    def __call__(self, backend: Backend, samples: Array) -> Array:
        voices = self.voices(samples.shape[-1])
        scale = self.scale(backend, samples)
        coefficients = analyse(backend, samples * scale, voices)
        residuals, levels = self.examine(backend, coefficients, voices)
        network = trained_network(self.strength, self.velocity)
        removed = blend(backend, coefficients, residuals, *levels, self.places(voices), network)
        return synthesise(backend, removed, voices) / scale

    def scale(self, backend: Backend, samples: Array) -> Array:
        """Factors (batch, 6, 1) that bring rotation and translation alike to about one."""
        xp = backend.xp
        speed = math.sqrt(self.velocity[0] * self.velocity[1])
        largest = xp.maximum(
            samples.max(axis=2, keepdims=True), -samples.min(axis=2, keepdims=True)
        )
        unit = peak(backend, xp.concatenate([largest[:, :3], speed * largest[:, 3:]], axis=1))
        return xp.concatenate([1 / unit] * 3 + [speed / unit] * 3, axis=1)

    def examine(
        self, backend: Backend, coefficients: Array, voices: Voices
    ) -> tuple[Array, Levels]:
        """The residuals of each prediction, and the levels by which the network judges them."""
        short = covariance(backend, coefficients, hann_window(voices, _SHORT))
        residuals, powers = predict(backend, coefficients, short, _comb(voices), _RIDGE, _SILENCE)
        near, far = (smooth(backend, powers, hann_window(voices, w)) for w in (_NEAR, _LONG))
        return residuals, Levels(*(backend.xp.log(part, out=part) for part in (powers, near, far)))

    def places(self, voices: Voices) -> np.ndarray:
        """`context_places` of the voices up to the first at or above the band's top."""
        count = int(np.searchsorted(voices.frequencies, self.band[1] * (1 - 1e-6))) + 1
        return context_places(voices, count)
