"""`classify` in the time domain without rotation: Flinn's attributes in a sliding window."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.model import labels_of, sample_interval
from gpusix.core.options import check_band, check_positive, check_step
from gpusix.execution import Piece, Split
from gpusix.methods.wavetypes.analysis import ellipse_variables
from gpusix.methods.wavetypes.variables import WITHOUT_ROTATION, wave_outputs
from gpusix.polarization.ellipse import Ellipse, describe
from gpusix.polarization.scaling import peak
from gpusix.polarization.windows import window_covariance
from gpusix.steps.inputs import band_filter, default_window, from_north, half_window, in_space
from gpusix.steps.preparation import Masks
from gpusix.steps.sampling import Sample, dominant_period
from gpusix.steps.step import Step
from gpusix.transforms.analytic import AnalyticFilter, analytic_signal

_STEPS_PER_WINDOW = 10


def sliding_window_step(
    motion: xr.DataArray,
    band: Sequence[float] | None,
    periods: float,
    window: float | None,
    step: float | None,
) -> Step:
    """The Step, still without its extras, for a window of `window` seconds or else of `periods`."""
    dt, periods = sample_interval(motion), check_positive("periods", periods)
    edges = None if band is None else check_band(band, dt)
    window = None if window is None else check_positive("window", window)
    if edges:
        period = 1 / math.sqrt(edges[0] * edges[1])
    elif window is None:
        period = dominant_period(Sample.of(motion).levelled(motion), dt)
    else:
        period = window / periods
    if window is None:
        window = default_window(period, periods, dt)
        notice(f"Polarization in a window of {window:.3g} s, which is {periods:g} periods.")
    half = half_window(window, dt, motion.sizes["time"])
    stride = check_step(window / _STEPS_PER_WINDOW if step is None else step, dt)
    design = band_filter(edges, dt, motion.sizes["time"]) if edges else None
    reach = half + (design.reach if design else 0)
    return Step(
        _Windows(labels_of(motion), design, half, stride),
        "classify",
        {"band": edges, "window": window, "time_step": stride * dt},
        wave_outputs(motion, WITHOUT_ROTATION, ("frequency", "time"), {"frequency": 1}),
        components=labels_of(motion),
        reach=[Split("time", reach, reach, stride=stride)],
        workspace=16 + 30 / stride,
        coords={"frequency": ("frequency", [1 / period], {"units": "Hz"})},
    )


@dataclass(frozen=True)
class _Windows:
    labels: tuple[str, ...]
    design: AnalyticFilter | None
    half: int
    stride: int

    def __call__(
        self,
        backend: Backend,
        samples: Array,
        *,
        masks: Masks,
        heading: Array,
        piece: Piece,
        turn: Array = None,
    ) -> dict[str, Array]:
        xp, heard, unit = backend.xp, masks.heard, peak(backend, samples)
        samples = samples / unit
        if self.design:
            samples = analytic_signal(backend, samples, self.design).real
        centres = slice(piece.keep.start, piece.keep.stop, self.stride)
        spatial = in_space(backend, samples, self.labels)
        packed, spin = window_covariance(backend, spatial, heard, self.half, centres, centred=True)
        ellipse = Ellipse.of_samples(backend, packed, spin, len(self.labels) == 2)
        found = from_north(describe(backend, ellipse, heading), turn)
        variances = ellipse.variances
        found["amplitude"] = xp.sqrt(2 * (variances - variances[:, 2:]).sum(axis=1)) * unit[:, 0]
        if ellipse.planar:
            # Two real components always lie in a plane, so nothing is left to measure noise by.
            found["degree_of_polarization"] = found["planarity"]
        found = {name: values[:, None] for name, values in found.items()}
        return ellipse_variables(backend, found, ~heard[:, None, centres])
