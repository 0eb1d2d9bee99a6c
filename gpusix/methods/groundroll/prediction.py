"""The project's filter: predict the ground roll from other components, and blend what is left."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.core.options import Range
from gpusix.methods.groundroll.blend import Context, Powers, blend, plan_context, trained_networks
from gpusix.methods.groundroll.channels import Channels
from gpusix.methods.groundroll.windows import hann_window
from gpusix.polarization.covariance import covariance, smooth
from gpusix.polarization.prediction import Comb, plan_comb, predict
from gpusix.polarization.scaling import peak
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import Voices, plan_voices

# The networks were trained with these: change one, and they must be trained again.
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
    """Finds the ground roll in finite records (batch, C, time). Tilt is used with a `velocity`."""

    dt: float
    band: Range
    velocity: Range | None
    strength: float
    channels: Channels = Channels()  # noqa: RUF009 (it is frozen)

    reach: ClassVar[float] = 2 * _LONG + 8
    """How many periods of the lowest voice lie between a sample and the farthest it depends on."""

    def voices(self, samples: int) -> Voices:
        top = min(_CONTEXT_ABOVE * self.band[1], 0.5 / self.dt)
        return plan_voices(samples, self.dt, (self.band[0], top), *_TRANSFORM)

    def __call__(self, backend: Backend, samples: Array, live: Array | None = None) -> Array:
        xp, voices = backend.xp, self.voices(samples.shape[-1])
        scale, working = self.scale(backend, samples), self.channels.working(backend, samples, live)
        coefficients = self.channels.as_six(backend, analyse(backend, samples * scale, voices))
        if self.velocity is None:
            coefficients[:, 3:5] = 0
            working = working._replace(tilt=xp.zeros_like(working.tilt))
        residuals, powers = self.examine(backend, coefficients, voices)
        choices = xp.where(working.tilt, ~working.horizontal, 2).astype(xp.int32)  # of `SENSORS`
        networks = trained_networks(self.strength, self.velocity)
        removed = blend(
            backend, coefficients, residuals, *powers, choices, self.context(voices), networks
        )
        return synthesise(backend, self.channels.from_six(backend, removed), voices) * (
            working.enough[:, None, None] / scale
        )

    def scale(self, backend: Backend, samples: Array) -> Array:
        """Factors (batch, C, 1) that bring every component to about one.

        The vertical and tilt keep their ratio, which is in units of the ground roll's velocity.
        """
        xp = backend.xp
        speed = math.sqrt(self.velocity[0] * self.velocity[1]) if self.velocity else 1.0
        largest = xp.maximum(
            samples.max(axis=2, keepdims=True), -samples.min(axis=2, keepdims=True)
        )
        six = self.channels.as_six(backend, largest)
        vertical = 1 / peak(backend, xp.concatenate([six[:, 2:3], speed * six[:, 3:5]], axis=1))
        horizontal, twist = 1 / peak(backend, six[:, :2]), 1 / peak(backend, six[:, 5:])
        factors = [horizontal, horizontal, vertical, speed * vertical, speed * vertical, twist]
        return self.channels.from_six(backend, xp.concatenate(factors, axis=1))

    def examine(
        self, backend: Backend, coefficients: Array, voices: Voices
    ) -> tuple[Array, Powers]:
        """The residuals of each prediction, and the powers by which a network judges them."""
        short = covariance(backend, coefficients, hann_window(voices, _SHORT))
        residuals, own, far = predict(backend, coefficients, short, _comb(voices), _RIDGE, _SILENCE)
        return residuals, Powers(own, smooth(backend, own, hann_window(voices, _NEAR)), far)

    def context(self, voices: Voices) -> Context:
        """That of the voices up to the first at or above the band's top."""
        count = int(np.searchsorted(voices.frequencies, self.band[1] * (1 - 1e-6))) + 1
        return plan_context(voices, count)
