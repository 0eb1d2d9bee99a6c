"""The filter's settings, and the tasks that turn records into weights."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.execution import Piece
from gpusix.polarization.averaging import ABSENT, best_slant_average
from gpusix.polarization.instantaneous import cross, favour_lasting, semi_axes, steadiness
from gpusix.polarization.scaling import peak
from gpusix.steps.inputs import in_space
from gpusix.steps.preparation import Masks
from gpusix.transforms.analytic import AnalyticFilter, analytic_signal

WORKSPACE = 20
"""The peak memory of `SingleTraces`, as a multiple of the size of the samples."""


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
    """The task that weighs each record on its own, by its first components."""

    weighting: Weighting
    design: AnalyticFilter
    vectors: bool

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece
    ) -> dict[str, Array]:
        found = self.measure(backend, samples, masks.heard)
        weight = self.weighting.weight(backend, found.pop("degree") * masks.heard)
        found |= _outputs(backend, weight, masks)
        return {name: values[..., piece.keep] for name, values in found.items()}

    def measure(self, backend: Backend, samples: Array, heard: Array) -> dict[str, Array]:
        """The `degree` of polarization (batch, time), and the vectors if they are wanted."""
        xp, weighting = backend.xp, self.weighting
        samples = samples[:, : len(weighting.labels)]
        unit = peak(backend, samples)
        motion = analytic_signal(backend, samples / unit, self.design) * heard[:, None]
        major, minor = semi_axes(backend, in_space(backend, motion, weighting.labels))
        found = {
            "degree": weighting.projection(backend, major, minor) ** weighting.settings.power[1]
        }
        if self.vectors:
            unit = xp.where(heard[:, None], unit, xp.float32(np.nan))
            found["semi_major"], found["semi_minor"] = major * unit, minor * unit
            found["planarity"] = cross(backend, major, minor) * unit * unit
        return found


@dataclass(frozen=True)
class Neighbours:
    """The task that weighs records (batch, trace, component, time) along with their neighbours."""

    single: SingleTraces

    def __call__(
        self,
        backend: Backend,
        samples: Array,
        *,
        masks: Masks,
        lines: Array,
        pieces: Mapping[str, Piece],
    ) -> dict[str, Array]:
        xp, weighting = backend.xp, self.single.weighting
        flat = samples.reshape(-1, *samples.shape[2:])
        heard = masks.heard.reshape(len(flat), -1)
        found: dict[str, Array] = {}

        def measure(batch: slice) -> None:
            for name, values in self.single.measure(backend, flat[batch], heard[batch]).items():
                if name not in found:
                    found[name] = xp.empty((len(flat), *values.shape[1:]), xp.float32)
                found[name][batch] = values

        backend.in_batches(measure, len(flat), WORKSPACE * 4 * flat[0].size)
        found = {name: v.reshape(*samples.shape[:2], *v.shape[1:]) for name, v in found.items()}
        degree = xp.where(masks.heard, found.pop("degree"), xp.float32(ABSENT))
        weight = weighting.weight(backend, weighting.averaged(backend, degree, lines))
        found |= _outputs(backend, weight, masks)
        traces, times = (piece.keep for piece in pieces.values())
        return {name: values[:, traces, ..., times] for name, values in found.items()}


def _outputs(backend: Backend, weight: Array, masks: Masks) -> dict[str, Array]:
    """`weight` as the result shows it, and as the factor for every component."""
    shown = backend.xp.where(masks.gaps, backend.xp.float32(np.nan), weight)
    return {"weight": shown, "amplitude": weight[..., None, :]}
