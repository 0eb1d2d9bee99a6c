"""Wave types and wave parameters in the time-frequency plane."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.classifier.classifier import ClassifierLike
from gpusix.core.errors import InputError, notice
from gpusix.core.model import has_rotation, labels_of, sample_interval
from gpusix.core.options import check_choice, check_positive
from gpusix.execution import Piece
from gpusix.methods.wavetypes.analysis import Analysis, WithoutRotation
from gpusix.methods.wavetypes.sensors import (
    analysis_with_rotation,
    extras_without_rotation,
    refuse_unused,
)
from gpusix.methods.wavetypes.sliding import sliding_window_step
from gpusix.methods.wavetypes.variables import (
    WITH_ROTATION,
    WITHOUT_ROTATION,
    Meanings,
    wave_outputs,
)
from gpusix.steps.inputs import translation_of
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, public_method
from gpusix.steps.voicing import DOMAINS, Voicing, choose_voicing, kept_samples

_DEFAULT_PIXELS = 2**22  # of one record without rotation: about 170 MB for all variables


@public_method(returns=xr.Dataset)
def classify(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None = None,
    classifier: ClassifierLike = None,
    eigenvectors: int = 1,
    periods: float = 5.0,
    octaves: float = 0.0,
    k: float = 1.0,
    domain: str = "time-frequency",
    window: float | None = None,
    step: float | None = None,
    vp_vs: float = 1.73,
    scaling_slowness: float | None = None,
    back_azimuth: float | None = None,
    backend: str = "auto",
) -> Step:
    """Name the wave at each time and frequency, and measure it.

    Parameters
    ----------
    data
        (..., component, time) with x, y, z and rotation. With some rotation missing, a warning
        says what is lost. With none, three-component attributes are returned instead.
    band
        (min, max) in Hz. By default, up to ten octaves of what the record can resolve.
    classifier
        A `Classifier` or a model file. The default suits each record's own scaling slowness.
    eigenvectors
        With 2 or more, weaker waves at the same pixel are given too, along `eigenvector`.
    periods, octaves
        Length and width of the window over which polarization is averaged.
    k
        The S-transform's Gaussian has a deviation of `k` periods.
    domain
        "time" analyses the band-passed analytic signal, and gives one frequency: the band's centre.
    window
        In the time domain, the window's length in seconds, in place of `periods`.
    step
        Seconds between output times; by default a quarter of the shortest period.
    vp_vs
        The ratio of P to S velocity below the station. Only `incidence` depends on it.
    scaling_slowness
        In s/m; it balances translation against rotation. By default, their ratio in the band.
    back_azimuth
        Degrees toward the source, only for data without rotation, which cannot show it.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Returns
    -------
    xarray.Dataset
        Over (..., frequency, time): `wave_type` (CF flags), `amplitude` (the wave's translation,
        in the data's units), `degree_of_polarization`, `velocity` (horizontal phase velocity, m/s),
        and in degrees `back_azimuth`, `ellipticity_angle` (Rayleigh) and `incidence` (P and SV).
        What is undefined is NaN. Near gaps all are NaN and the type is noise.

    Examples
    --------
    >>> import gpusix
    >>> data, arrivals = gpusix.synthetic.earthquake(back_azimuth=60)
    >>> wave = gpusix.classify(data, band=(0.5, 2)).sel(frequency=1, time=125, method="nearest")
    >>> wave.wave_type.flag_meanings.split()[int(wave.wave_type)], round(float(wave.back_azimuth))
    ('rayleigh', 60)

    References
    ----------
    Sollberger et al. (2022), Efficient wave type fingerprinting and filtering by six-component
    polarization analysis.
    """
    refuse_unused(data, classifier, eigenvectors, octaves, scaling_slowness, back_azimuth)
    if check_choice("domain", domain, DOMAINS) != "time" and window is not None:
        raise InputError('window is for domain="time". In time and frequency, give periods.')
    samples, dt = data.sizes["time"], sample_interval(data)
    choose = functools.partial(choose_voicing, samples, dt, k=k, octaves=octaves, domain=domain)
    if not has_rotation(data):
        motion = translation_of(data, "Classification without rotation")
        if domain == "time":
            made = sliding_window_step(motion, band, periods, window, step)
        else:
            voicing = choose(band=band, periods=periods)
            analysis = WithoutRotation(voicing, labels_of(motion))
            stride = _stride(voicing, step, samples)
            made = _step(data, analysis, WITHOUT_ROTATION, voicing.frequencies, stride, 1)
        return replace(
            made,
            options={**made.options, "domain": domain, "back_azimuth": back_azimuth},
            extras=extras_without_rotation(motion, back_azimuth),
            preparation=Preparation(gaps="blank"),
            attrs={"analysis": "three-component"},
        )
    if window is not None:
        band = choose(band=band, periods=1.0).band
        periods = check_positive("window", window) * math.sqrt(band[0] * band[1])
    voicing = choose(band=band, periods=periods)
    stride, frequencies = voicing.stride(step), voicing.frequencies[voicing.inner]
    six, extras = analysis_with_rotation(
        data,
        "classify",
        voicing,
        classifier=classifier,
        scaling_slowness=scaling_slowness,
        backend=backend,
        eigenvectors=eigenvectors,
        vp_vs=vp_vs,
    )
    made = _step(data, six, WITH_ROTATION, frequencies, stride, six.eigenvectors)
    options = {"eigenvectors": six.eigenvectors, "vp_vs": six.vp_vs}
    return replace(
        made,
        options={**made.options, **options, "scaling_slowness": scaling_slowness},
        extras=extras,
        finish=lambda result: result.assign(scaling_slowness=extras["slowness"]),
    )


def _stride(voicing: Voicing, step: float | None, samples: int) -> int:
    """Samples between output times. For a long record the default grows, up to half a window."""
    usual = voicing.stride(step)
    needed = math.ceil(samples * voicing.frequencies.size / _DEFAULT_PIXELS)
    stride = min(needed, int(voicing.periods / 2 / (voicing.band[1] * voicing.dt)))
    if step is not None or stride <= usual:
        return usual
    notice(f"Attributes every {stride * voicing.dt:g} s, as the record is long. Set step for more.")
    return stride


def _step(
    data: xr.DataArray,
    analysis: Analysis,
    meanings: Meanings,
    frequencies: np.ndarray,
    stride: int,
    eigenvectors: int,
) -> Step:
    """The Step that gives `meanings` at `frequencies`, every `stride` samples."""
    ranks = {"eigenvector": np.arange(1, eigenvectors + 1)} if eigenvectors > 1 else {}
    dims = ("frequency", "time")
    sizes = {"eigenvector": eigenvectors, "frequency": frequencies.size}
    outputs = wave_outputs(data, meanings, (*ranks, *dims), sizes, analysis.wave_types)
    outputs["degree_of_polarization"] = replace(outputs["degree_of_polarization"], dims=dims)
    values = (len(meanings) + 2) * eigenvectors * frequencies.size / stride
    return Step(
        _Classify(analysis, stride),
        "classify",
        {**analysis.options, "time_step": stride * analysis.voicing.dt},
        outputs,
        components=analysis.components,
        reach=[analysis.voicing.split(stride)],
        workspace=analysis.workspace(data.sizes["time"]) + values / len(analysis.components),
        preparation=Preparation(),
        coords={"frequency": ("frequency", frequencies, {"units": "Hz"}), **ranks},
    )


@dataclass(frozen=True)
class _Classify:
    analysis: Analysis
    stride: int

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece, **extras: Array
    ) -> dict[str, Array]:
        state = self.analysis.decompose(backend, samples, masks, **extras)
        times = kept_samples(piece, samples.shape[-1], self.stride)
        return self.analysis.attributes(backend, state, times)
