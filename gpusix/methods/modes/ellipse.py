"""The ellipticity of one mode along a spread."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError
from gpusix.core.options import check_band, check_count
from gpusix.core.tables import Table
from gpusix.execution import Output, local_backend
from gpusix.methods.modes.curves import read_curves
from gpusix.methods.modes.diagnosis import aperture, check_cover, working_band
from gpusix.methods.modes.extraction import WORKSPACE, Extraction, Options
from gpusix.methods.modes.picking import pick_curves, polarization
from gpusix.methods.modes.spread import MOST_MODES, Gathers, Spread
from gpusix.steps.chain import SAMPLES
from gpusix.steps.step import Step, public_method

_FREQUENCIES = 100
# Each estimate averages over a Gaussian this wide, as a share of its frequency.
_SMOOTHING = 0.02


@public_method(xr.Dataset)
def estimate_ellipticity(
    data: xr.DataArray,
    *,
    curves: Table | None = None,
    mode: int = 0,
    band: Sequence[float] | None = None,
    backend: str = "auto",
) -> Step:
    """Estimate a Rayleigh mode's ellipticity from each shot, frequency by frequency.

    It is the ratio of the vertical to the horizontal spectrum, taken after the traces are stacked
    along the mode, so that other modes and body waves do not enter it.

    Parameters
    ----------
    data
        Gathers (..., receiver, component, time) with positions, `z` and at least one horizontal.
    curves
        The mode's velocities, as for `extract_mode`; an ellipticity in them is not used. By default
        they come from `pick_curves`.
    mode
        0 for the fundamental.
    band
        (min, max) in Hz. By default, all that the curves cover.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the arithmetic runs.

    Returns
    -------
    xarray.Dataset
        Over (..., frequency): `ellipticity`, vertical over horizontal, and `ellipticity_angle` in
        degrees, negative for retrograde motion. Both are NaN for a dead shot.

    Examples
    --------
    >>> import gpusix
    >>> data, parts = gpusix.synthetic.rayleigh_gather()
    >>> found = gpusix.estimate_ellipticity(data, band=(5, 25))
    >>> round(found.ellipticity.sel(frequency=15, method="nearest").item(), 1)
    2.3

    References
    ----------
    Sajeva and Menanno, section 4.1.
    """
    spread = Spread.of(data, "The ellipticity")
    mode = check_count("mode", mode, least=0, most=MOST_MODES)
    if spread.recording.components == ("z",):
        raise InputError("The ellipticity needs a horizontal component, x or y, beside z.")
    picked = curves is None
    if curves is None:
        curves = pick_curves(spread.data, modes=mode + 1, band=band, backend=backend)
    # With the trend everywhere, the extraction is a plain stack, whatever ellipticity it assumes.
    options = Options(None if band is None else check_band(band, spread.recording.dt), extend="all")
    engine = local_backend(backend)
    known = read_curves(curves, mode, circularise=False)
    if not picked:
        shot = next(spread.sample(engine, 1))
        check_cover(engine, shot, spread.recording.dt, known[-1], options.band, mode, curves)
    extraction = Extraction(spread.recording, options, aperture(spread, 0.0), known)
    edges = working_band(known[-1], options.band, spread.recording.dt)
    frequency = np.geomspace(*edges, _FREQUENCIES)
    curve = partial(Output, ("frequency",), sizes={"frequency": _FREQUENCIES})
    return spread.step(
        _Ellipticity(extraction, frequency),
        "estimate_ellipticity",
        {"mode": mode, "band": edges, "curves": extraction.digest},
        outputs={
            "ellipticity": curve(attrs={"units": "1", "long_name": "vertical over horizontal"}),
            "ellipticity_angle": curve(attrs={"units": "degree"}),
        },
        workspace=WORKSPACE,
        coords={"frequency": ("frequency", frequency, {"units": "Hz"})},
    )


@dataclass(frozen=True)
class _Ellipticity:
    extraction: Extraction
    frequency: np.ndarray

    def __call__(self, backend: Backend, gathers: Gathers) -> dict[str, Array]:
        xp, recording = backend.xp, self.extraction.recording
        mode = self.extraction(backend, gathers)[SAMPLES] / gathers.scale
        bins = np.fft.rfftfreq(2 * mode.shape[-1], recording.dt)
        width = np.maximum(_SMOOTHING * self.frequency, bins[1])
        bins = bins[bins < self.frequency[-1] + 4 * width[-1]]
        window = np.exp(-0.5 * ((bins[:, None] - self.frequency) / width) ** 2)
        spectra = backend.fft.rfft(mode, 2 * mode.shape[-1])[..., : bins.size]
        spectra = (
            recording.to_ray_frame(backend, spectra, gathers) * gathers.usable[..., None, None]
        )
        covariance = xp.einsum("srib,srjb->sijb", spectra, xp.conj(spectra))
        covariance = covariance @ backend.to_device(window.astype(np.complex64))
        angle, ratio = polarization(xp, xp.moveaxis(covariance, -1, 1))
        return {"ellipticity": ratio, "ellipticity_angle": angle}
