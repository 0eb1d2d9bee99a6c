"""From records without rotation to the attributes of every time-frequency pixel."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.model import labels_of
from gpusix.execution import Output, Piece, Split, map_records
from gpusix.polarization.eigen import leading_eigenvectors
from gpusix.polarization.ellipse import Ellipse, describe
from gpusix.polarization.scaling import peak
from gpusix.polarization.windows import usable
from gpusix.steps.inputs import heading_of, in_space
from gpusix.steps.voicing import Tiling, Voicing, near_gaps, sample_of_pixel
from gpusix.transforms.decimated import analyse


class Pixels(NamedTuple):
    """Coefficients (batch, C, pixels) in units of `unit`, and what they show."""

    plan: Tiling
    coefficients: Array
    unit: Array
    attributes: dict[str, Array]


@dataclass(frozen=True)
class Polarimeter:
    """The time-frequency analysis of records with the components `labels`."""

    voicing: Voicing
    labels: tuple[str, ...]

    @property
    def options(self) -> dict[str, Any]:
        return {"band": self.voicing.band, "periods": self.voicing.periods, "k": self.voicing.k}

    def workspace(self, samples: int) -> float:
        """Peak memory as a multiple of the samples' size."""
        length = min(samples, 4 * self.voicing.reach)
        return 8 + 40 * self.voicing.plan(length).voices.pixels / length

    def measure(self, backend: Backend, samples: Array, heading: Array) -> Pixels:
        """Analyse `samples` from `without_offset`."""
        xp, plan = backend.xp, self.voicing.plan(samples.shape[-1])
        unit = peak(backend, samples)
        coefficients = analyse(backend, samples / unit, plan.voices)
        spatial = in_space(backend, coefficients, self.labels)
        packed = plan.covariance(backend, spatial)
        vector = leading_eigenvectors(backend, packed, 1)[1][:, 0]
        ellipse = Ellipse.of_coefficients(backend, packed, vector, len(self.labels) == 2)
        attributes = describe(backend, ellipse, heading)
        attributes["amplitude"] = xp.abs((vector.conj() * spatial).sum(axis=1)) * unit[:, 0]
        return Pixels(plan, coefficients, unit, attributes)

    def undefined(self, backend: Backend, plan: Tiling, finite: Array, live: Array) -> Array:
        """The pixels in silence, or whose window touches a gap."""
        xp = backend.xp
        places = xp.minimum(sample_of_pixel(backend, plan.voices), live.shape[-1] - 1)
        silent = ~xp.take(live, places, axis=-1)
        return silent | near_gaps(backend, ~finite, self.voicing, plan.voices)


def without_offset(backend: Backend, samples: Array, sums: Array) -> tuple[Array, Array, Array]:
    """`usable`, with each record's mean from `live_sums` taken away, and zeros in silence."""
    samples, finite, live = usable(backend, samples)
    means = sums[:, :-1] / backend.xp.maximum(sums[:, -1:], 1)
    return (samples - means[..., None].astype(np.float32)) * live[:, None], finite, live


def live_sums(motion: xr.DataArray, backend: str) -> xr.DataArray:
    """Each component's sum over the live samples of a record, and then their number.

    An offset would be a step at the ends of a record, and every piece must lose the same one.
    """
    outputs = {"sums": Output(("sum",), np.float64, {"sum": motion.sizes["component"] + 1})}
    return map_records(_sum_live, motion, outputs, backend=backend, split=Split("time", 16, 16))[
        "sums"
    ]


def _sum_live(backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
    xp = backend.xp
    samples, _, live = usable(backend, samples)
    parts = xp.concatenate([samples * live[:, None], live[:, None].astype(xp.float32)], axis=1)
    return {"sums": parts[..., piece.keep].sum(axis=-1, dtype=xp.float64)}


def announced_heading(
    motion: xr.DataArray, back_azimuth: float | xr.DataArray | None
) -> xr.DataArray:
    """The direction of travel, after a notice of what the data can and cannot tell apart."""
    heading = heading_of(motion, back_azimuth)
    if len(labels_of(motion)) == 2:
        limits = "With two components there is no azimuth or planarity either."
    elif heading.values.any():
        limits = "The source's direction tells SV from SH, and retrograde from prograde."
    else:
        limits = (
            "Without --back-azimuth or geometry, P, SV and SH are told by steepness alone, and "
            "Rayleigh waves are taken to be retrograde."
        )
    notice(
        "The data have no rotation, so wave types come from the shape of the motion, there is no "
        f"velocity, and azimuth is ambiguous by 180 degrees. {limits}"
    )
    return heading
