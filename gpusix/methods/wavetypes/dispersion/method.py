"""The public function `dispersion`."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from gpusix.classifier.classifier import ClassifierLike
from gpusix.classifier.recipe import check_metres_per_second
from gpusix.core.errors import InputError
from gpusix.core.model import sample_interval
from gpusix.core.options import check_range
from gpusix.methods.wavetypes.dispersion.curves import summarise, warn_of_noise
from gpusix.methods.wavetypes.dispersion.sums import LEVEL_PERIODS, Axis, Summing
from gpusix.methods.wavetypes.sensors import analysis_with_rotation
from gpusix.steps.preparation import Preparation
from gpusix.steps.step import Step, public_method
from gpusix.steps.voicing import choose_voicing

# With this k, a voice is a quarter of an octave wide at half its height.
_K, _PER_OCTAVE = 2.0, 4


@public_method(returns=xr.Dataset)
def dispersion(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None = None,
    classifier: ClassifierLike = None,
    periods: float = 5.0,
    velocity: Sequence[float] = (20.0, 10_000.0),
    scaling_slowness: float | None = None,
    backend: str = "auto",
) -> Step:
    """Love and Rayleigh phase velocity below each station, in quarter-octave bands.

    Each window that holds a Love or a Rayleigh wave gives one measurement, weighted by its degree
    of polarization (a Love velocity also by the coherence of rz with the horizontal motion), and
    the curves are their medians. Where waves nearly always overlap, the band is marked `diffuse`
    and its values come from mean powers instead. So does the velocity of Love waves that seldom
    arrive without Rayleigh waves. Records of any length stream through in pieces, and gaps are
    skipped.

    Parameters
    ----------
    data
        (..., component, time) with x, y, z and rotation: noise, or a shot. Love waves need rz, and
        Rayleigh waves rx or ry.
    velocity
        (min, max) in m/s. Measurements outside it are dropped.
    band, classifier, periods, scaling_slowness, backend
        As in `classify`.

    Returns
    -------
    xarray.Dataset
        Over (..., frequency): `love_velocity` and `rayleigh_velocity` (m/s), `ellipticity_angle`,
        `love_back_azimuth` and `rayleigh_back_azimuth` (degrees), each with a `_spread` and a
        `_histogram`; `love_detection_rate` and `rayleigh_detection_rate`, as shares of `windows`;
        histograms of the degree of polarization; `diffuse`; and `noise_dominated`, which is true
        where the `coherence` of rotation with translation is below a third.

    Examples
    --------
    >>> import gpusix
    >>> data, truth = gpusix.synthetic.ambient_noise(duration=200)
    >>> curves = gpusix.dispersion(data, band=(4, 16))
    >>> error = curves.love_velocity / truth.love_velocity.interp_like(curves) - 1
    >>> bool(abs(error).median() < 0.03)
    True

    References
    ----------
    Sollberger et al. (2022), Efficient wave type fingerprinting and filtering by six-component
    polarization analysis, section 3.3.
    """
    limits = check_metres_per_second("velocity", check_range("velocity", velocity, "m/s"))
    voicing = choose_voicing(
        data.sizes["time"],
        sample_interval(data),
        band=band,
        periods=periods,
        k=_K,
        per_octave=_PER_OCTAVE,
    )
    analysis, extras = analysis_with_rotation(
        data,
        "dispersion",
        replace(voicing, context=LEVEL_PERIODS),
        classifier=classifier,
        scaling_slowness=scaling_slowness,
        backend=backend,
    )
    if not {"sh", "love", "rayleigh"} & set(analysis.wave_types):
        raise InputError("The classifier knows neither Love nor Rayleigh waves. Train it on them.")
    task = Summing(analysis, Axis.of_velocity(limits))

    def finish(totals: xr.Dataset) -> xr.Dataset:
        result = summarise(totals, task.histograms, extras["slowness"].drop_attrs())
        result.coords["frequency"] = ("frequency", voicing.frequencies, {"units": "Hz"})
        if data.chunks is None:
            warn_of_noise(result)
        return result.assign_attrs(totals.attrs)

    return Step(
        task,
        "dispersion",
        {**analysis.options, "velocity": limits, "scaling_slowness": scaling_slowness},
        task.outputs,
        components=analysis.components,
        reach=[analysis.voicing.split()],
        workspace=analysis.workspace(data.sizes["time"]),
        extras=extras,
        preparation=Preparation(),
        finish=finish,
    )
