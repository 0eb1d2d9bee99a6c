"""The device side of `pick`: a record as the envelope and the means of its leading wave type."""

from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.execution import Piece
from gpusix.methods.wavetypes.analysis import Decomposition, Eigenvector, WithRotation
from gpusix.polarization.covariance import degree_of_polarization, plan_smoothing, smooth
from gpusix.polarization.features import TINY, power
from gpusix.polarization.wave_types import WAVE_TYPES
from gpusix.steps.preparation import Masks
from gpusix.steps.voicing import kept_samples, nearest_pixels
from gpusix.transforms.decimated import synthesise

# What the task gives for each time: the leading wave type, amplitudes, and that type's means.
SERIES = ("code", "total", "leading", "sharp", "east", "north", "slowness", "frequency", "purity")


@dataclass(frozen=True)
class Series:
    """Reduces a record to `SERIES`, every `stride` samples, averaged over `width` of those."""

    analysis: WithRotation
    stride: int
    width: float

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece, **extras: Array
    ) -> dict[str, Array]:
        xp, analysis = backend.xp, self.analysis
        state = analysis.decompose(backend, samples, masks, **extras)
        (wave,) = analysis.identify(backend, state, state.packed)
        clean = ~analysis.spoilt(backend, state)
        strength = (wave.vector.conj() * state.coefficients).sum(axis=1) * clean
        motion = wave.vector[:, :3] * strength[:, None]
        codes = [WAVE_TYPES.index(name) for name in analysis.classifier.wave_types]
        codes = [code for code in codes if WAVE_TYPES[code] != "noise"]
        parts = [motion * (wave.code == code)[:, None] for code in codes]
        parts.append(state.coefficients[:, :3] * clean[:, None])
        sharp = xp.stack([self._energy(backend, state, part) for part in parts], axis=1)
        smoothing = plan_smoothing(np.array([0, sharp.shape[-1]]), np.array([self.width]), "hann")
        averaged = smooth(backend, sharp, smoothing)

        kept = kept_samples(piece, samples.shape[-1], self.stride)
        times = slice(kept.start // self.stride, kept.start // self.stride + len(kept))
        sharp, averaged = sharp[..., times], averaged[..., times]
        leader = averaged[:, :-1].argmax(axis=1)
        code = backend.to_device(np.array(codes, np.int8))[leader]
        energies = (
            averaged[:, -1],
            averaged[:, :-1].max(axis=1),
            xp.take_along_axis(sharp, leader[:, None], axis=1)[:, 0],
        )
        amplitudes = [xp.sqrt(xp.maximum(part, 0)) * state.scale[:, 0] for part in energies]
        amplitudes[0] = xp.where(
            state.masks.gaps[:, kept.start : kept.stop : self.stride], 0, amplitudes[0]
        )
        means = self._means(backend, state, wave, power(motion).sum(axis=1), code, kept)
        return {"series": xp.stack([code.astype(xp.float32), *amplitudes, *means], axis=1)}

    def _energy(self, backend: Backend, state: Decomposition, coefficients: Array) -> Array:
        """The squared envelope of the waveform that `coefficients` make, padding included."""
        voices = state.tiling.voices
        shifted = synthesise(backend, coefficients * -1j, voices)[..., :: self.stride]
        waveform = synthesise(backend, coefficients, voices)[..., :: self.stride]
        return (waveform**2 + shifted**2).sum(axis=1)

    def _means(
        self,
        backend: Backend,
        state: Decomposition,
        wave: Eigenvector,
        energy: Array,
        code: Array,
        kept: range,
    ) -> list[Array]:
        """Means by energy over the voices that hold the wave type `code` at each time."""
        xp, voices = backend.xp, state.tiling.voices
        found = self.analysis.measure(backend, state, wave)
        angle = xp.radians(found["back_azimuth"])
        frequency = backend.constant(voices.frequencies)[backend.constant(voices.voice_of_pixel)]
        grid = nearest_pixels(backend, voices, kept)
        weights = xp.take(energy, grid, axis=-1)
        weights *= xp.take(wave.code, grid, axis=-1) == code[:, None]
        means = []
        for values in (
            xp.sin(angle),
            xp.cos(angle),
            1 / found["velocity"],
            frequency.astype(xp.float32)[None],
            degree_of_polarization(backend, state.packed),
        ):
            known = weights * xp.take(xp.isfinite(values), grid, axis=-1)
            total = known.sum(axis=1)
            mean = (known * xp.take(xp.nan_to_num(values), grid, axis=-1)).sum(axis=1)
            means.append(xp.where(total > 0, mean / (total + TINY**2), xp.float32(xp.nan)))
        return means
