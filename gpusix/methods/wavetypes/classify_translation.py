"""`classify` for data without rotation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.history import record
from gpusix.core.model import labels_of, muted, sample_interval
from gpusix.core.options import check_band, check_positive, check_step
from gpusix.execution import Output, Piece, Split, map_records, resolve_backend
from gpusix.polarization.ellipse import Ellipse, describe
from gpusix.polarization.scaling import peak
from gpusix.polarization.wave_types import blanked, flags
from gpusix.polarization.windows import SILENT_RUN, usable, window_covariance
from gpusix.steps import spectra
from gpusix.steps.inputs import (
    band_filter,
    default_window,
    half_window,
    in_space,
    recordable,
    translation_of,
)
from gpusix.steps.polarimeter import (
    Polarimeter,
    announced_heading,
    live_sums,
    without_offset,
)
from gpusix.steps.voicing import Voicing, choose_voicing, kept_samples, nearest_pixels
from gpusix.transforms.analytic import AnalyticFilter, analytic_signal

_STEPS_PER_WINDOW = 10
_DEFAULT_PIXELS = 2**22  # of one record: about 170 MB for all variables
_ATTRIBUTES = {
    "amplitude": ("amplitude of the wave", None),
    "degree_of_polarization": ("degree of polarization", "1"),
    "rectilinearity": ("rectilinearity", "1"),
    "planarity": ("planarity", "1"),
    "ellipticity": ("semi-minor over semi-major axis", "1"),
    "ellipticity_angle": ("ellipticity angle", "degree"),
    "azimuth": ("azimuth of the motion, ambiguous by 180 degrees", "degree"),
    "incidence": ("angle of the major axis from the vertical", "degree"),
    "back_azimuth": ("back-azimuth of P and Rayleigh waves", "degree"),
    "velocity": ("horizontal phase velocity, which needs rotation", "m/s"),
}


def classify_translation(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None,
    domain: str,
    periods: float,
    window: float | None,
    step: float | None,
    k: float,
    back_azimuth: float | xr.DataArray | None,
    backend: str,
) -> xr.Dataset:
    """Polarization attributes and wave types over (..., frequency, time). See `gpusix.classify`.

    In the "time" domain there is one frequency, and the attributes are Flinn's, from the samples in
    a sliding window of `window` seconds or else of `periods` periods.
    """
    motion = muted(translation_of(data, "Classification without rotation"))
    resolved = resolve_backend(backend)
    periods = check_positive("periods", periods)
    if domain == "time":
        result, options = _in_windows(motion, band, periods, window, step, back_azimuth, backend)
    else:
        result, options = _in_voices(motion, band, periods, k, step, back_azimuth, backend)
    for name, (meaning, units) in _ATTRIBUTES.items():
        result[name].attrs = {"long_name": meaning, "units": units or data.attrs.get("units", "1")}
    result["wave_type"].attrs = flags()
    options |= {"domain": domain, "back_azimuth": recordable(back_azimuth), "backend": resolved}
    return record(result.assign_attrs(analysis="three-component"), data, "classify", **options)


def _in_voices(
    motion: xr.DataArray,
    band: Sequence[float] | None,
    periods: float,
    k: float,
    step: float | None,
    back_azimuth: float | xr.DataArray | None,
    backend: str,
) -> tuple[xr.Dataset, dict[str, Any]]:
    samples, dt = motion.sizes["time"], sample_interval(motion)
    voicing = choose_voicing(samples, dt, band=band, periods=periods, k=k)
    polarimeter, stride = Polarimeter(voicing, labels_of(motion)), _stride(voicing, step, samples)
    result = _run(
        _Voices(polarimeter, stride),
        motion,
        voicing.frequencies,
        backend=backend,
        extras=[announced_heading(motion, back_azimuth), live_sums(motion, backend)],
        split=voicing.split(stride),
        workspace=polarimeter.workspace(samples) + 4 * voicing.frequencies.size / stride,
    )
    return result, {**polarimeter.options, "time_step": stride * dt}


def _stride(voicing: Voicing, step: float | None, samples: int) -> int:
    """Samples between output times. For a long record the default grows, up to half a window."""
    usual = voicing.stride(step)
    needed = math.ceil(samples * voicing.frequencies.size / _DEFAULT_PIXELS)
    stride = min(needed, int(voicing.periods / 2 / (voicing.band[1] * voicing.dt)))
    if step is not None or stride <= usual:
        return usual
    notice(f"Attributes every {stride * voicing.dt:g} s, as the record is long. Set step for more.")
    return stride


def _in_windows(
    motion: xr.DataArray,
    band: Sequence[float] | None,
    periods: float,
    window: float | None,
    step: float | None,
    back_azimuth: float | xr.DataArray | None,
    backend: str,
) -> tuple[xr.Dataset, dict[str, Any]]:
    dt = sample_interval(motion)
    edges = None if band is None else check_band(band, dt)
    window = None if window is None else check_positive("window", window)
    if edges:
        period = 1 / math.sqrt(edges[0] * edges[1])
    elif window is None:
        stretches = spectra.levelled(spectra.sample(motion))
        period = spectra.dominant_period(stretches, dt)
    else:
        period = window / periods
    if window is None:
        window = default_window(period, periods, dt)
        notice(f"Polarization in a window of {window:.3g} s, which is {periods:g} periods.")
    half = half_window(window, dt, motion.sizes["time"])
    stride = check_step(window / _STEPS_PER_WINDOW if step is None else step, dt)
    design = band_filter(edges, dt, motion.sizes["time"]) if edges else None
    reach = half + SILENT_RUN + (design.reach if design else 0)
    result = _run(
        _Windows(labels_of(motion), design, half, stride),
        motion,
        np.array([1 / period]),
        backend=backend,
        extras=[announced_heading(motion, back_azimuth)],
        split=Split("time", reach, reach, stride=stride),
        workspace=16 + 30 / stride,
    )
    return result, {"band": edges, "window": window, "time_step": stride * dt}


def _run(task: Any, motion: xr.DataArray, frequencies: np.ndarray, **options: Any) -> xr.Dataset:
    dims, sizes = ("frequency", "time"), {"frequency": frequencies.size}
    outputs = {"wave_type": Output(dims, np.int8, sizes)}
    outputs |= dict.fromkeys(_ATTRIBUTES, Output(dims, sizes=sizes))
    result = map_records(task, motion, outputs, report_flaws=True, **options)
    return result.assign_coords(frequency=("frequency", frequencies, {"units": "Hz"}))


def _blanked(backend: Backend, found: dict[str, Array], undefined: Array) -> dict[str, Array]:
    """All variables of the result, blank where they are `undefined`."""
    results = {name: blanked(backend, name, values, undefined) for name, values in found.items()}
    return results | {"velocity": backend.xp.full(undefined.shape, math.nan, backend.xp.float32)}


@dataclass(frozen=True)
class _Voices:
    polarimeter: Polarimeter
    stride: int

    def __call__(
        self, backend: Backend, samples: Array, heading: Array, sums: Array, *, piece: Piece
    ) -> dict[str, Array]:
        xp = backend.xp
        samples, finite, live = without_offset(backend, samples, sums)
        plan, _, _, attributes = self.polarimeter.measure(backend, samples, heading)
        times = kept_samples(piece, samples.shape[-1], self.stride)
        grid = nearest_pixels(backend, plan.voices, times)
        undefined = xp.take(self.polarimeter.undefined(backend, plan, finite, live), grid, axis=-1)
        undefined |= ~live[:, None, times.start : times.stop : times.step]
        found = {name: xp.take(values, grid, axis=-1) for name, values in attributes.items()}
        return _blanked(backend, found, undefined)


@dataclass(frozen=True)
class _Windows:
    labels: tuple[str, ...]
    design: AnalyticFilter | None
    half: int
    stride: int

    def __call__(
        self, backend: Backend, samples: Array, heading: Array, *, piece: Piece
    ) -> dict[str, Array]:
        xp = backend.xp
        samples, _, live = usable(backend, samples)
        # A power of two, so that scaling rounds nothing off a small signal on a large offset.
        unit = xp.exp2(xp.floor(xp.log2(peak(backend, samples))))
        samples = samples / unit
        if self.design:
            samples = analytic_signal(backend, samples, self.design).real
        centres = slice(piece.keep.start, piece.keep.stop, self.stride)
        spatial = in_space(backend, samples, self.labels)
        packed, spin = window_covariance(backend, spatial, live, self.half, centres, centred=True)
        ellipse = Ellipse.of_samples(backend, packed, spin, len(self.labels) == 2)
        found = describe(backend, ellipse, heading)
        variances = ellipse.variances
        found["amplitude"] = xp.sqrt(2 * (variances - variances[:, 2:]).sum(axis=1)) * unit[:, 0]
        if ellipse.planar:
            # Two real components always lie in a plane, so nothing is left to measure noise by.
            found["degree_of_polarization"] = found["planarity"]
        found = {name: values[:, None] for name, values in found.items()}
        return _blanked(backend, found, ~live[:, None, centres])
