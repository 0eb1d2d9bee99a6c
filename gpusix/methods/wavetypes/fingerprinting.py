"""The steps that the six-component methods share: scale, transform, decompose and classify."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.classifier.classifier import (
    Classifier,
    at_surface,
    describe,
    wave_codes,
)
from gpusix.core.model import COMPONENTS
from gpusix.methods.wavetypes.levels import balance
from gpusix.polarization.covariance import total_power
from gpusix.polarization.eigen import leading_eigenvectors
from gpusix.polarization.fingerprint import complete_tilt
from gpusix.polarization.parameters import wave_parameters
from gpusix.polarization.wave_types import NOISE
from gpusix.steps.voicing import Tiling, Voicing, near_gaps
from gpusix.transforms.decimated import analyse

ATTRIBUTES: dict[str, dict[str, Any]] = {
    "amplitude": {"long_name": "amplitude of the wave's translation"},
    "degree_of_polarization": {"long_name": "degree of polarization", "units": "1"},
    "velocity": {"long_name": "horizontal phase velocity", "units": "m/s"},
    "back_azimuth": {"long_name": "back-azimuth", "units": "degree"},
    "ellipticity_angle": {"long_name": "ellipticity angle", "units": "degree"},
    "incidence": {"long_name": "angle of incidence", "units": "degree"},
}

# Eigenvalues this far below the first, and powers this far below the peak's, are rounding error.
_RESOLVED, _SILENCE = 1e-5, 1e-14


@dataclass(frozen=True)
class Decomposition:
    """A batch of records in the time-frequency plane, with translation times `slowness`.

    `coefficients` (batch, C, pixels) times `scale` (batch, C, 1) are in the data's units.
    `present` (batch, 6) marks the components that are there and not silent.
    """

    plan: Tiling
    coefficients: Array
    packed: Array
    scale: Array
    slowness: Array
    present: Array
    gaps: Array


class Wave(NamedTuple):
    """An eigenvector (batch, C, pixels), the same with all `six` components, and its wave type."""

    vector: Array
    six: Array
    code: Array


@dataclass(frozen=True)
class Fingerprinter:
    """The device side of the analysis, for records with `components`."""

    voicing: Voicing
    components: tuple[str, ...]
    classifier: Classifier

    def decompose(self, backend: Backend, samples: Array, levels: Array) -> Decomposition:
        """Transform `samples` (batch, C, time), given their `measure_levels`."""
        centred, scale, slowness, gaps = balance(backend, samples, levels)
        plan = self.voicing.plan(samples.shape[-1])
        coefficients = analyse(backend, centred, plan.voices)
        return Decomposition(
            plan,
            coefficients,
            plan.covariance(backend, coefficients),
            scale,
            slowness,
            self.all_six(backend, (centred != 0).any(axis=-1)),
            gaps,
        )

    def identify(
        self, backend: Backend, state: Decomposition, packed: Array, count: int
    ) -> list[Wave]:
        """Classify the first `count` eigenvectors of `packed`, which holds any of the pixels."""
        xp = backend.xp
        values, vectors = leading_eigenvectors(backend, packed, count)
        floor = xp.maximum(_RESOLVED * total_power(packed), _SILENCE)
        found = []
        for rank in range(count):
            six = complete_tilt(backend, self.all_six(backend, vectors[:, rank]), state.present)
            codes = wave_codes(backend, self.classifier, six, state.slowness)
            resolved = values[:, rank] > floor
            found.append(Wave(vectors[:, rank], six, xp.where(resolved, codes, xp.int8(NOISE))))
        return found

    def measure(
        self, backend: Backend, state: Decomposition, wave: Wave, vp_vs: float = 2.0
    ) -> dict[str, Array]:
        """The `wave_parameters` of `wave`, with velocity in m/s. `vp_vs` affects only incidence."""
        surface = at_surface(self.classifier)
        found = wave_parameters(
            backend, wave.six, wave.code, state.present, vp_vs, free_surface=surface
        )
        found["velocity"] /= state.slowness
        return found

    def spoilt(self, backend: Backend, state: Decomposition) -> Array:
        """Whether each pixel's window (batch, pixels) touches a gap."""
        return near_gaps(backend, state.gaps, self.voicing, state.plan.voices)

    def all_six(self, backend: Backend, array: Array) -> Array:
        """`array` (batch, C, ...) with zeros for the components that the data lack."""
        if self.components == COMPONENTS:
            return array
        result = backend.xp.zeros((len(array), 6, *array.shape[2:]), array.dtype)
        for place, label in enumerate(self.components):
            result[:, COMPONENTS.index(label)] = array[:, place]
        return result

    def workspace(self, eigenvectors: int) -> float:
        """Peak memory as a multiple of the samples' size."""
        voices = self.voicing.plan(1).voices
        return 6 + voices.pixels / voices.padded * (24 + 8 * eigenvectors)

    def options(self) -> dict[str, Any]:
        """What decides the result, for its history."""
        names = ("band", "periods", "k", "octaves", "domain")
        chosen = {name: getattr(self.voicing, name) for name in names}
        return {**chosen, "classifier": describe(self.classifier)}


def label_attributes(result: xr.Dataset, data: xr.DataArray) -> None:
    """Give those of the `ATTRIBUTES` that `result` has their names and units."""
    for name in ATTRIBUTES.keys() & result.keys():
        result[name].attrs = dict(ATTRIBUTES[name])
    if "units" in data.attrs:
        result["amplitude"].attrs["units"] = data.attrs["units"]
