"""Wave types and wave parameters in the time-frequency plane."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.classifier.classifier import ClassifierLike
from gpusix.core.errors import InputError
from gpusix.core.history import record
from gpusix.core.model import as_array, has_rotation, sample_interval
from gpusix.core.options import check_choice, check_positive
from gpusix.execution import Output, Piece, map_records, resolve_backend
from gpusix.methods.wavetypes.fingerprinting import ATTRIBUTES, Fingerprinter, label_attributes
from gpusix.methods.wavetypes.levels import slowness_of
from gpusix.methods.wavetypes.preparation import (
    check_eigenvectors,
    check_vp_vs,
    prepare,
    refuse_unused,
)
from gpusix.polarization.covariance import degree_of_polarization
from gpusix.polarization.fingerprint import power
from gpusix.polarization.parameters import PARAMETERS
from gpusix.polarization.wave_types import blanked, flags
from gpusix.steps.voicing import DOMAINS, choose_voicing, kept_samples, nearest_pixels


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
) -> xr.Dataset:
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
    data = as_array(data)
    refuse_unused(data, classifier, eigenvectors, octaves, scaling_slowness, back_azimuth)
    if check_choice("domain", domain, DOMAINS) != "time" and window is not None:
        raise InputError('window is for domain="time". In time and frequency, give periods.')
    if not has_rotation(data):
        from gpusix.methods.wavetypes.classify_translation import classify_translation

        return classify_translation(
            data,
            band=band,
            domain=domain,
            periods=periods,
            window=window,
            step=step,
            k=k,
            back_azimuth=back_azimuth,
            backend=backend,
        )
    choose = functools.partial(
        choose_voicing,
        data.sizes["time"],
        sample_interval(data),
        k=k,
        octaves=octaves,
        domain=domain,
    )
    if window is not None:
        band = choose(band=band, periods=1.0).band
        periods = check_positive("window", window) * math.sqrt(band[0] * band[1])
    voicing = choose(band=band, periods=periods)
    count, stride = check_eigenvectors(eigenvectors), voicing.stride(step)
    vp_vs = check_vp_vs(vp_vs)
    records, fingerprinter, levels = prepare(
        data,
        "classify",
        voicing,
        classifier=classifier,
        scaling_slowness=scaling_slowness,
        backend=backend,
    )
    voices = voicing.frequencies[voicing.inner].size
    sizes = {"eigenvector": count, "frequency": voices}
    dims = ("eigenvector", "frequency", "time")
    outputs = {"wave_type": Output(dims, np.int8, sizes)}
    outputs |= {name: Output(dims, sizes=sizes) for name in ATTRIBUTES}
    outputs["degree_of_polarization"] = Output(dims[1:], sizes={"frequency": voices})
    result = map_records(
        _Classify(fingerprinter, count, stride, vp_vs),
        records,
        outputs,
        backend=backend,
        extras=[levels],
        split=voicing.split(stride),
        workspace=fingerprinter.workspace(count) + 2 * count * voices / stride,
        report_flaws=True,
    )
    result = _labelled(result, fingerprinter, data).assign(scaling_slowness=slowness_of(levels))
    return record(
        result if count > 1 else result.isel(eigenvector=0, drop=True),
        data,
        "classify",
        **fingerprinter.options(),
        eigenvectors=count,
        time_step=stride * voicing.dt,
        vp_vs=vp_vs,
        scaling_slowness=scaling_slowness,
        backend=resolve_backend(backend),
    )


def _labelled(result: xr.Dataset, fingerprinter: Fingerprinter, data: xr.DataArray) -> xr.Dataset:
    label_attributes(result, data)
    result["wave_type"].attrs = flags([*fingerprinter.classifier.wave_types, "noise"])
    voicing = fingerprinter.voicing
    return result.assign_coords(
        frequency=("frequency", voicing.frequencies[voicing.inner], {"units": "Hz"}),
        eigenvector=np.arange(1, result.sizes["eigenvector"] + 1),
    )


@dataclass(frozen=True)
class _Classify:
    fingerprinter: Fingerprinter
    eigenvectors: int
    stride: int
    vp_vs: float

    def __call__(
        self, backend: Backend, samples: Array, levels: Array, *, piece: Piece
    ) -> dict[str, Array]:
        xp, fingerprinter = backend.xp, self.fingerprinter
        state = fingerprinter.decompose(backend, samples, levels)
        ranks = []
        for wave in fingerprinter.identify(backend, state, state.packed, self.eigenvectors):
            vector, found = wave.vector, fingerprinter.measure(backend, state, wave, self.vp_vs)
            strength = xp.abs((vector.conj() * state.coefficients).sum(axis=1))
            translation = xp.sqrt(power(vector[:, :3]).sum(axis=1)) * state.scale[:, 0]
            ranks.append({**found, "wave_type": wave.code, "amplitude": strength * translation})
        pixels = {
            name: xp.stack([rank[name] for rank in ranks], axis=1)
            for name in ("wave_type", "amplitude", *PARAMETERS)
        }
        pixels["degree_of_polarization"] = degree_of_polarization(backend, state.packed)[:, None]

        spoilt = fingerprinter.spoilt(backend, state)[:, None]
        times = kept_samples(piece, samples.shape[-1], self.stride)
        grid = nearest_pixels(backend, state.plan.voices, times)[fingerprinter.voicing.inner]
        results = {
            name: xp.take(blanked(backend, name, values, spoilt), grid, axis=-1)
            for name, values in pixels.items()
        }
        results["degree_of_polarization"] = results["degree_of_polarization"][:, 0]
        return results
