"""The task that extracts a mode from a batch of shots."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.core.errors import warn
from gpusix.core.options import Range
from gpusix.methods.modes import diagnosis
from gpusix.methods.modes.bands import plan_bands
from gpusix.methods.modes.bricks import Receivers, extract_bands
from gpusix.methods.modes.curves import Curve, curve_of
from gpusix.methods.modes.picking import ELLIPTICITY_RANGE, Picker
from gpusix.methods.modes.spread import MIN_TRACES, Gathers, Recording
from gpusix.steps.chain import SAMPLES

WORKSPACE = 60.0


@dataclass(frozen=True)
class Options:
    """The checked options of `extract_mode`."""

    band: Range | None = None
    bandwidth: float | None = None
    ellipticity_range: Range = ELLIPTICITY_RANGE
    extend: str = "auto"
    near_offset: float = 0.0
    fill: bool = False


@dataclass(frozen=True)
class Extraction:
    """The task. It extracts the modes of `curves` in turn; a `Picker` finds those in each shot."""

    recording: Recording
    options: Options
    aperture: float
    curves: tuple[Curve, ...] | Picker

    @property
    def digest(self) -> str:
        """The curves for the history, which is no place for whole tables."""
        if isinstance(self.curves, Picker):
            return "picked in each shot"
        columns = [part for curve in self.curves for part in astuple(curve) if part is not None]
        return "sha256:" + hashlib.sha256(np.concatenate(columns).tobytes()).hexdigest()[:16]

    def __call__(self, backend: Backend, gathers: Gathers) -> Mapping[str, Array]:
        xp = backend.xp
        if isinstance(self.curves, Picker):
            shots = map(gathers.shot, range(len(gathers.traces)))
            mode = xp.concatenate([self._picked(backend, shot, self.curves) for shot in shots])
        else:
            mode = self._last_mode(backend, gathers, self.curves)
        wanted = gathers.recorded
        if self.options.fill:
            wanted = wanted | ((gathers.side[..., None] >= 0) & ~gathers.alive)[..., None]
        return {SAMPLES: mode * gathers.scale * wanted}

    def _last_mode(self, backend: Backend, gathers: Gathers, curves: Sequence[Curve]) -> Array:
        """The mode of the last of `curves`, once those before it are subtracted."""
        for curve in curves[:-1]:
            gathers = gathers.without(self._mode(backend, gathers, curve))
        return self._mode(backend, gathers, curves[-1])

    def _picked(self, backend: Backend, shot: Gathers, picker: Picker) -> Array:
        tables = picker.pick(backend, [shot])
        if len(tables) == picker.modes:
            return self._last_mode(backend, shot, [curve_of(table) for table in tables])
        if backend.to_host(shot.alive).any():
            warn(
                "The mode was not found in some shots, where the output is zero. Pick curves on "
                "several shots together with gpusix.pick_curves, and pass them as curves."
            )
        return backend.xp.zeros_like(shot.traces)

    def _mode(self, backend: Backend, gathers: Gathers, curve: Curve) -> Array:
        """The mode of `curve`. It wraps around the record where that explains more of a shot."""
        xp = backend.xp
        mode, wrapped = self._fit(backend, gathers, curve), gathers.wrapped(backend)
        if not backend.to_host(wrapped).any():
            return mode
        around = self._fit(backend, gathers, curve, periodic=True)
        left = [xp.sum(gathers.without(m).traces ** 2, axis=(1, 2, 3)) for m in (around, mode)]
        return xp.where((wrapped & (left[0] < left[1]))[:, None, None, None], around, mode)

    def _fit(
        self, backend: Backend, gathers: Gathers, curve: Curve, *, periodic: bool = False
    ) -> Array:
        xp, options, samples = backend.xp, self.options, gathers.traces.shape[-1]
        low, high = diagnosis.working_band(curve, options.band, self.recording.dt)
        if low >= high:
            return xp.zeros_like(gathers.traces)
        bands = plan_bands(
            curve,
            (low, high),
            samples=samples,
            dt=self.recording.dt,
            end=self.recording.end,
            aperture=self.aperture,
            bandwidth=options.bandwidth,
            ellipticity_range=options.ellipticity_range,
            periodic=periodic,
        )
        spectra = backend.fft.rfft(gathers.traces, bands.length)[..., : bands.used.stop]
        spectra = self.recording.to_ray_frame(backend, spectra, gathers)
        if self.recording.components == ("z",):
            # A Hilbert transform stands in for the radial, so that the motion is circular.
            spectra[:, :, 0] = 1j * spectra[:, :, 2]
            bands = replace(bands, ratio=np.ones_like(bands.ratio))
        mode = xp.zeros_like(spectra)
        for side in range(self.recording.sides):
            arm = gathers.side == side
            fitted = arm & gathers.usable & (gathers.offset >= options.near_offset)
            fitted &= xp.sum(fitted, axis=1, keepdims=True) >= MIN_TRACES
            receivers = Receivers(gathers.offset * arm, fitted, self.aperture)
            found = extract_bands(backend, spectra, receivers, bands, options.extend)
            mode[..., bands.used] += found * arm[..., None, None]
        diagnosis.warn_of_chance(backend, spectra[..., bands.used], mode[..., bands.used], gathers)
        mode = self.recording.from_ray_frame(backend, mode, gathers)
        return backend.fft.irfft(mode, bands.length)[..., :samples]
