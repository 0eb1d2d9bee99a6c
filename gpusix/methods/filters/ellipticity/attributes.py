"""`ellipticity`: the ellipse of radial and vertical motion at every frequency and time."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.model import labels_of, sample_interval
from gpusix.core.options import check_step
from gpusix.execution import Output, Piece
from gpusix.methods.filters.ellipticity.analysis import PacketAnalysis, radial_of
from gpusix.polarization.averaging import window_median
from gpusix.polarization.scaling import peak
from gpusix.polarization.stokes import ellipticity_levels, signed_ellipticity, stokes_parameters
from gpusix.steps.inputs import translation_of
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, public_method

# The median counts values rounded to a thousandth, which is far quicker than sorting them.
_LEVELS_PER_UNIT = 1000
_ROUNDING = ((np.arange(4 * _LEVELS_PER_UNIT) + 1) // 2).astype(np.int16)
_DEFAULT_PIXELS = 2**23  # about 340 MB for all variables
_DEGREES = 180 / math.pi
_VARIABLES = {
    "ellipticity": ("semi-minor over semi-major axis, negative if retrograde", "1"),
    "ellipticity_angle": ("arctangent of radial over vertical, negative if retrograde", "degree"),
    "semi_major": ("semi-major axis", "{}"),
    "semi_minor": ("semi-minor axis", "{}"),
    "tilt": ("tilt of the major axis from the vertical, away from the source", "degree"),
    "phase_difference": ("phase of the vertical minus that of the radial", "degree"),
    "stokes": ("Stokes parameters", "({})^2"),
}


@public_method(returns=xr.Dataset)
def ellipticity(
    data: xr.DataArray,
    *,
    back_azimuth: float | xr.DataArray | None = None,
    wavelet: str = "db12",
    level: int = 8,
    median: tuple[int, int] = (50, 3),
    step: float | None = None,
    backend: str = "auto",
) -> Step:
    """Measure the ellipse of radial and vertical motion in every band of a wavelet packet tree.

    Parameters
    ----------
    data
        (..., component, time) with z and one or both of x and y.
    back_azimuth
        Degrees clockwise from north to the source: a number, or an array over the records. Default:
        from the geometry. With neither, the first horizontal is taken as the radial.
    wavelet, level
        An orthogonal wavelet of PyWavelets, and the depth of its tree. There are 2 ** `level` bands
        of equal width up to the Nyquist frequency, and the record needs as many samples.
    median
        The size in samples and in bands of the median that smooths `ellipticity`.
    step
        Seconds between the times of the result. Default: every sample, or for a result of more than
        eight million pixels a longer step that the bands still resolve.
    backend : {"auto", "cpu", "cuda", "numpy"}

    Returns
    -------
    xarray.Dataset
        Over (..., frequency, time), NaN in silence and gaps, and lazy if `data` is:

        - `ellipticity`: the signed reciprocal ellipticity after the median, to 0.001. It is 0 for
          linear motion, -1 for a retrograde circle and 1 for a prograde one.
        - `ellipticity_angle`: arctan(radial / vertical amplitude) in degrees, with that sign.
        - `semi_major`, `semi_minor`: in the data's units.
        - `tilt`: of the major axis from the vertical, -90 to 90 degrees, away from the source.
        - `phase_difference`: vertical minus radial, in degrees.
        - `stokes`: S0 to S3, along a dimension `parameter`.

    References
    ----------
    Galiana-Merino, J. J., Parolai, S. and Rosa-Herranz, J. (2011). Seismic wave characterization
    using complex trace analysis in the stationary wavelet packet domain. Soil Dynamics and
    Earthquake Engineering 31, 1565-1578.

    Examples
    --------
    >>> import gpusix
    >>> data, waves = gpusix.synthetic.elliptical_waves()
    >>> result = gpusix.ellipticity(data)
    >>> round(result.ellipticity.sel(frequency=1, time=10, method="nearest").item(), 2)
    -0.48
    """
    motion, dt = translation_of(data, "Ellipticity"), sample_interval(data)
    analysis = PacketAnalysis.checked(wavelet, level, median, data.sizes["time"])
    bands = analysis.packets.count
    stride = _stride(step, dt, motion.size // motion.sizes["component"], bands)
    outputs = {}
    for name, (meaning, units) in _VARIABLES.items():
        sizes = {"parameter": 4, "frequency": bands} if name == "stokes" else {"frequency": bands}
        attrs = {"long_name": meaning, "units": units.format(data.attrs.get("units", "1"))}
        outputs[name] = Output((*sizes, "time"), sizes=sizes, attrs=attrs)
    frequency = ("frequency", analysis.packets.frequencies(dt), {"units": "Hz"})
    return Step(
        _Measure(analysis, stride),
        "ellipticity",
        {**analysis.options, "back_azimuth": back_azimuth, "time_step": stride * dt},
        outputs,
        components=labels_of(motion),
        reach=[analysis.split(stride)],
        workspace=16 + bands * (1 + 10 / stride),
        extras={"radial": radial_of(motion, back_azimuth)},
        preparation=Preparation(gaps="blank"),
        coords={"frequency": frequency, "parameter": np.arange(4)},
    )


def _stride(step: float | None, dt: float, samples: int, bands: int) -> int:
    """Samples between the result's times. A band's envelope changes over 2 `bands` samples."""
    if step is not None:
        return check_step(step, dt)
    needed = 2 ** math.ceil(math.log2(samples * bands / _DEFAULT_PIXELS))
    stride = int(max(1, min(needed, bands // 4)))
    if stride > 1:
        notice(f"Ellipticity every {stride * dt:g} s ({stride} samples); set step for other times.")
    return stride


@dataclass(frozen=True)
class _Measure:
    analysis: PacketAnalysis
    stride: int

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, radial: Array, piece: Piece
    ) -> dict[str, Array]:
        work = partial(self._tile, backend, radial)
        return self.analysis.in_tiles(backend, work, samples, masks.heard, piece.keep, self.stride)

    def _tile(
        self, backend: Backend, radial: Array, samples: Array, heard: Array, keep: slice
    ) -> dict[str, Array]:
        xp, unit = backend.xp, peak(backend, samples)
        centres = slice(keep.start, keep.stop, self.stride)
        batch, bands = len(samples), self.analysis.packets.count
        scale = xp.where(heard[:, None, centres], unit, xp.float32(np.nan))
        levels = xp.empty((batch, bands, samples.shape[-1]), xp.int16)
        results: dict[str, Array] = {}
        for group, pair in self.analysis.pairs(backend, samples / unit, radial):
            levels[:, group] = ellipticity_levels(backend, pair, heard, _ROUNDING)
            for name, values in _ellipse(backend, pair[..., centres], scale).items():
                if name not in results:
                    shape = (*values.shape[:-2], bands, values.shape[-1])
                    results[name] = xp.empty(shape, xp.float32)
                results[name][..., group, :] = values
        middle = window_median(backend, levels, self.analysis.median, centres).astype(xp.float32)
        results["ellipticity"] = (middle - _LEVELS_PER_UNIT) / _LEVELS_PER_UNIT + 0 * scale
        return results


def _ellipse(backend: Backend, pair: Array, scale: Array) -> dict[str, Array]:
    """Eqs 10-16. `scale` restores the data's units, and is NaN where the ellipse is undefined."""
    xp = backend.xp
    stokes = total, upright, tilted, turning = stokes_parameters(pair[:, 0], pair[:, 1])
    ratio = signed_ellipticity(backend, stokes)
    major = xp.sqrt(total / (1 + ratio * ratio)) * scale
    degrees = _DEGREES + 0 * scale
    steepness = xp.arctan2(xp.abs(pair[:, 0]), xp.abs(pair[:, 1]))
    return {
        "ellipticity_angle": xp.copysign(steepness, turning) * degrees,
        "semi_major": major,
        "semi_minor": major * xp.abs(ratio),
        "tilt": xp.arctan2(tilted, upright) * (degrees / 2),
        "phase_difference": xp.arctan2(turning, tilted) * degrees,
        "stokes": xp.stack(stokes, axis=1) * scale[:, None] * scale[:, None],
    }
