"""The filter's settings, and the two tasks that turn records into weights."""

import math
from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.execution import Piece
from gpusix.polarization.averaging import ABSENT, best_slant_average
from gpusix.polarization.instantaneous import cross, favour_lasting, semi_axes, steadiness
from gpusix.polarization.scaling import peak
from gpusix.polarization.windows import usable
from gpusix.steps.inputs import in_space
from gpusix.transforms.analytic import AnalyticFilter, analytic_signal


@dataclass(frozen=True)
class Settings:
    """The checked options of `dop_filter`, with times in seconds."""

    window: float
    band: tuple[float, float]
    power: tuple[float, float]
    mean: str
    ellipticity_limit: float
    min_duration: float
    threshold: float
    traces: int
    average: str
    max_slant: float
    thickness: float


@dataclass(frozen=True)
class Weighting:
    """The steps from an analytic signal to weights, for samples `dt` seconds apart."""

    settings: Settings
    labels: tuple[str, ...]
    dt: float

    @property
    def half(self) -> int:
        return max(math.floor(self.settings.window / self.dt / 2 + 1e-6), 1)

    @property
    def run(self) -> int:
        """The minimum duration in samples; zero without that rule."""
        return math.ceil(self.settings.min_duration / self.dt - 1e-6)

    def shifts(self) -> np.ndarray:
        """Delays (slant, neighbour). Slants part by half a window at most, flat ones first."""
        side, steepest = self.settings.traces // 2, self.settings.max_slant / self.dt
        count = math.ceil(steepest * side / max(self.half / 2, 1))
        slants = np.array(sorted(np.linspace(-steepest, steepest, 2 * count + 1), key=abs))
        return np.rint(slants[:, None] * np.arange(-side, side + 1)).astype(np.int32)

    def projection(self, backend: Backend, major: Array, minor: Array) -> Array:
        """Eq. 4 before its outer power."""
        return steadiness(
            backend,
            major,
            minor,
            half=self.half,
            power=self.settings.power[0],
            weighted=self.settings.mean == "amplitude",
            limit=self.settings.ellipticity_limit,
            planar=len(self.labels) == 2,
        )

    def averaged(self, backend: Backend, degree: Array, lines: Array) -> Array:
        """`degree` (batch, trace, time) averaged along its best slant."""
        half = math.floor(self.settings.thickness / self.dt / 2 + 1e-6)
        median = self.settings.average == "median"
        return best_slant_average(backend, degree, lines, self.shifts(), half, median=median)

    def weight(self, backend: Backend, degree: Array) -> Array:
        """`degree` after the minimum-duration rule."""
        if not self.run:
            return degree
        return favour_lasting(backend, degree, self.settings.threshold, self.run)


@dataclass(frozen=True)
class SingleTraces:
    """Weights of each record on its own. If they are still to be averaged, silence is ABSENT."""

    weighting: Weighting
    design: AnalyticFilter
    vectors: bool

    def __call__(self, backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
        xp, weighting = backend.xp, self.weighting
        samples, finite, live = usable(backend, samples)
        unit = peak(backend, samples)
        motion = analytic_signal(backend, samples / unit, self.design) * live[:, None]
        major, minor = semi_axes(backend, in_space(backend, motion, weighting.labels))
        degree = weighting.projection(backend, major, minor) ** weighting.settings.power[1]
        if weighting.settings.traces > 1:
            weight = xp.where(live, degree, xp.float32(ABSENT))
        else:
            weight = weighting.weight(backend, degree * live)
        results = {"weight": xp.where(finite, weight, xp.float32(np.nan))}
        if self.vectors:
            unit = xp.where(live[:, None], unit, xp.float32(np.nan))
            results["semi_major"], results["semi_minor"] = major * unit, minor * unit
            results["planarity"] = cross(backend, major, minor) * unit * unit
        return {name: values[..., piece.keep] for name, values in results.items()}


@dataclass(frozen=True)
class Neighbours:
    """Weights from the degrees of polarization (batch, trace, time) of neighbouring traces."""

    weighting: Weighting

    def __call__(
        self, backend: Backend, degree: Array, lines: Array, *, piece: Piece
    ) -> dict[str, Array]:
        xp = backend.xp
        gaps = xp.isnan(degree)
        lines = lines[:, piece.start : piece.start + degree.shape[1]]
        average = self.weighting.averaged(backend, xp.where(gaps, ABSENT, degree), lines)
        weight = xp.where(gaps, degree, self.weighting.weight(backend, average))
        return {"weight": weight[:, piece.keep]}
