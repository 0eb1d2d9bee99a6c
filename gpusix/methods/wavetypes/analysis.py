"""The time-frequency analysis behind every wave-type method, for data with rotation and without.

Both kinds of data are scaled, cut into voices and averaged alike. They differ in how a pixel's
covariance names its wave: with rotation a classifier does, and without it the shape of the ellipse.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpusix.backends import Array, Backend
from gpusix.classifier.classifier import Classifier, at_surface, describe, wave_codes
from gpusix.core.model import COMPONENTS
from gpusix.methods.wavetypes.selection import Selection
from gpusix.methods.wavetypes.slowness import balance
from gpusix.polarization import ellipse
from gpusix.polarization.covariance import degree_of_polarization, total_power
from gpusix.polarization.eigen import leading_eigenvectors, project
from gpusix.polarization.features import complete_tilt, power
from gpusix.polarization.parameters import wave_parameters
from gpusix.polarization.wave_types import MERGED_TYPES, NOISE, blanked
from gpusix.steps.inputs import from_north, in_space
from gpusix.steps.preparation import Masks
from gpusix.steps.voicing import Tiling, Voicing, near_gaps, nearest_pixels, sample_of_pixel
from gpusix.transforms.decimated import analyse

# Eigenvalues this far below the first, and powers this far below the peak's, are rounding error.
_RESOLVED, _SILENCE = 1e-5, 1e-14


class Decomposition(NamedTuple):
    """A batch of records in the time-frequency plane, with the covariance `packed` of each pixel.

    `coefficients` (batch, C, pixels) times `scale` (batch, C, 1) are in the data's units. With
    rotation, their translation is multiplied by the scaling `slowness` (batch). Without, `heading`
    is the direction of travel from `heading_of`. `turn` (batch) is that of `sensor_turn`, if any.
    """

    tiling: Tiling
    coefficients: Array
    packed: Array
    scale: Array
    masks: Masks
    slowness: Array
    heading: Array
    turn: Array


@dataclass(frozen=True)
class Analysis(ABC):
    """The device side of the analysis, for records with `components`."""

    voicing: Voicing
    components: tuple[str, ...]

    def decompose(
        self,
        backend: Backend,
        samples: Array,
        masks: Masks,
        slowness: Array = None,
        heading: Array = None,
        turn: Array = None,
    ) -> Decomposition:
        """Transform prepared `samples` (batch, C, time)."""
        balanced, scale = balance(backend, samples, slowness)
        tiling = self.voicing.plan(samples.shape[-1])
        coefficients = analyse(backend, balanced, tiling.voices)
        packed = tiling.covariance(backend, in_space(backend, coefficients, self.components))
        return Decomposition(tiling, coefficients, packed, scale, masks, slowness, heading, turn)

    def spoilt(self, backend: Backend, state: Decomposition) -> Array:
        """Whether each pixel's window (batch, pixels) touches a gap."""
        return near_gaps(backend, state.masks.gaps, self.voicing, state.tiling.voices)

    @property
    def options(self) -> dict[str, Any]:
        """What decides the result, for its history."""
        return {"band": self.voicing.band, "periods": self.voicing.periods, "k": self.voicing.k}

    @property
    def wave_types(self) -> tuple[str, ...]:
        """The types that it tells apart, noise among them."""
        return MERGED_TYPES

    @abstractmethod
    def workspace(self, samples: int) -> float:
        """Peak memory for records of so many samples, as a multiple of their size."""

    @abstractmethod
    def attributes(self, backend: Backend, state: Decomposition, times: range) -> dict[str, Array]:
        """The variables of `classify`, (batch, ..., frequency, time), at the samples `times`."""

    @abstractmethod
    def selected(
        self, backend: Backend, state: Decomposition, selections: Sequence[Selection]
    ) -> Iterator[Array]:
        """For each selection, the coefficients of the waves that its `mask` marks."""


class Eigenvector(NamedTuple):
    """An eigenvector (batch, C, pixels), the same with all `six` components, and its wave type."""

    vector: Array
    six: Array
    code: Array


@dataclass(frozen=True)
class WithRotation(Analysis):
    """Classifies the first `eigenvectors` of each pixel. `vp_vs` affects only incidence."""

    classifier: Classifier
    eigenvectors: int = 1
    vp_vs: float = 2.0

    @property
    def options(self) -> dict[str, Any]:
        own = {"octaves": self.voicing.octaves, "domain": self.voicing.domain}
        return {**super().options, **own, "classifier": describe(self.classifier)}

    @property
    def wave_types(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.classifier.wave_types, "noise"]))

    def workspace(self, samples: int) -> float:
        voices = self.voicing.plan(1).voices
        return 6 + voices.pixels / voices.padded * (24 + 8 * self.eigenvectors)

    def identify(self, backend: Backend, state: Decomposition, packed: Array) -> list[Eigenvector]:
        """Classify the leading eigenvectors of `packed`, which holds any of the pixels."""
        xp, present = backend.xp, self.present(backend, state)
        values, vectors = leading_eigenvectors(backend, packed, self.eigenvectors)
        floor = xp.maximum(_RESOLVED * total_power(packed), _SILENCE)
        found = []
        for rank in range(self.eigenvectors):
            six = complete_tilt(backend, self.all_six(backend, vectors[:, rank]), present)
            codes = wave_codes(backend, self.classifier, six, state.slowness[:, None])
            codes = xp.where(values[:, rank] > floor, codes, xp.int8(NOISE))
            found.append(Eigenvector(vectors[:, rank], six, codes))
        return found

    def measure(
        self, backend: Backend, state: Decomposition, wave: Eigenvector
    ) -> dict[str, Array]:
        """The `wave_parameters` of `wave`, with velocity in m/s."""
        present, surface = self.present(backend, state), at_surface(self.classifier)
        found = wave_parameters(
            backend, wave.six, wave.code, present, self.vp_vs, free_surface=surface
        )
        found["velocity"] /= state.slowness[:, None]
        return from_north(found, state.turn)

    def present(self, backend: Backend, state: Decomposition) -> Array:
        """Which of the six components (batch, 6) are there and not silent."""
        return self.all_six(backend, state.masks.usable.any(axis=-1))

    def attributes(self, backend: Backend, state: Decomposition, times: range) -> dict[str, Array]:
        xp, ranks = backend.xp, []
        for wave in self.identify(backend, state, state.packed):
            strength = xp.abs((wave.vector.conj() * state.coefficients).sum(axis=1))
            translation = xp.sqrt(power(wave.vector[:, :3]).sum(axis=1)) * state.scale[:, 0]
            found = self.measure(backend, state, wave)
            ranks.append({**found, "wave_type": wave.code, "amplitude": strength * translation})
        spoilt = self.spoilt(backend, state)
        grid = nearest_pixels(backend, state.tiling.voices, times)[self.voicing.inner]

        def gridded(name: str, values: list[Array]) -> Array:
            stacked = blanked(backend, name, xp.stack(values, axis=1), spoilt[:, None])
            return xp.take(stacked if len(values) > 1 else stacked[:, 0], grid, axis=-1)

        pixels = {name: [rank[name] for rank in ranks] for name in ranks[0]}
        pixels["degree_of_polarization"] = [degree_of_polarization(backend, state.packed)]
        return {name: gridded(name, values) for name, values in pixels.items()}

    def selected(
        self, backend: Backend, state: Decomposition, selections: Sequence[Selection]
    ) -> Iterator[Array]:
        xp, found = backend.xp, self.identify(backend, state, state.packed)
        vectors = xp.stack([wave.vector for wave in found], axis=1)
        codes = xp.stack([wave.code for wave in found], axis=1)
        for selection in selections:
            weights = selection.mask({"wave_type": codes}).astype(xp.float32)
            yield project(backend, state.coefficients, vectors, weights)

    def all_six(self, backend: Backend, array: Array) -> Array:
        """`array` (batch, C, ...) with zeros for the components that the data lack."""
        if self.components == COMPONENTS:
            return array
        result = backend.xp.zeros((len(array), 6, *array.shape[2:]), array.dtype)
        for place, label in enumerate(self.components):
            result[:, COMPONENTS.index(label)] = array[:, place]
        return result


@dataclass(frozen=True)
class WithoutRotation(Analysis):
    """Describes the ellipse of each pixel's leading eigenvector."""

    def workspace(self, samples: int) -> float:
        length = min(samples, 4 * self.voicing.reach)
        return 8 + 40 * self.voicing.plan(length).voices.pixels / length

    def attributes(self, backend: Backend, state: Decomposition, times: range) -> dict[str, Array]:
        xp, voices, heard = backend.xp, state.tiling.voices, state.masks.heard
        places = xp.minimum(sample_of_pixel(backend, voices), heard.shape[-1] - 1)
        undefined = ~xp.take(heard, places, axis=-1) | self.spoilt(backend, state)
        grid = nearest_pixels(backend, voices, times)
        undefined = xp.take(undefined, grid, axis=-1)
        undefined |= ~heard[:, None, times.start : times.stop : times.step]
        found = {
            name: xp.take(v, grid, axis=-1) for name, v in self._measure(backend, state).items()
        }
        return ellipse_variables(backend, found, undefined)

    def selected(
        self, backend: Backend, state: Decomposition, selections: Sequence[Selection]
    ) -> Iterator[Array]:
        found = self._measure(backend, state)
        return (state.coefficients * selection.mask(found)[:, None] for selection in selections)

    def _measure(self, backend: Backend, state: Decomposition) -> dict[str, Array]:
        vector = leading_eigenvectors(backend, state.packed, 1)[1][:, 0]
        planar = len(self.components) == 2
        shape = ellipse.Ellipse.of_coefficients(backend, state.packed, vector, planar)
        along = (vector.conj() * in_space(backend, state.coefficients, self.components)).sum(axis=1)
        found = from_north(ellipse.describe(backend, shape, state.heading), state.turn)
        return found | {"amplitude": backend.xp.abs(along) * state.scale[:, 0]}


def ellipse_variables(
    backend: Backend, found: Mapping[str, Array], undefined: Array
) -> dict[str, Array]:
    """All variables of `classify` without rotation, blank where they are `undefined`."""
    results = {name: blanked(backend, name, values, undefined) for name, values in found.items()}
    return results | {"velocity": backend.xp.full(undefined.shape, math.nan, backend.xp.float32)}
