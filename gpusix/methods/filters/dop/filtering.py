"""`dop_filter`: its options, their defaults, and the passes over the data."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, notice
from gpusix.core.history import record
from gpusix.core.model import TRANSLATION, as_array, labels_of, muted, record_dims, sample_interval
from gpusix.core.options import check_band, check_between, check_choice, check_count, check_positive
from gpusix.execution import Output, Split, map_records, resolve_backend
from gpusix.methods.filters.dop.calibration import HOPELESS_DB, INNER_POWER, outer_power
from gpusix.methods.filters.dop.weights import Neighbours, Settings, SingleTraces, Weighting
from gpusix.polarization.windows import SILENT_RUN
from gpusix.steps import spectra
from gpusix.steps.inputs import (
    band_filter,
    default_window,
    half_window,
    translation_of,
)

_SHORT_WINDOW = 16  # samples
_PURPOSE = "The degree-of-polarization filter"
_VECTORS = {
    "semi_major": "semi-major axis, of either sign",
    "semi_minor": "semi-minor axis, a quarter period after the semi-major",
    "planarity": "cross product of the semi-major and semi-minor axes",
}


def dop_filter(
    data: xr.DataArray,
    *,
    window: float | None = None,
    power: float | Sequence[float] | None = None,
    mean: str = "unit",
    ellipticity_limit: float = 0.5,
    min_duration: float | None = None,
    threshold: float = 0.3,
    band: tuple[float, float] | None = None,
    traces: int = 1,
    along: str = "receiver",
    average: str = "median",
    max_slant: float | None = None,
    thickness: float | None = None,
    return_weights: bool = False,
    return_vectors: bool = False,
    backend: str = "auto",
) -> Any:
    """Keep motion whose polarization is steady, whether it is linear, elliptical or circular.

    Every component is multiplied by one weight between 0 and 1, so their ratios do not change. The
    weight does not depend on amplitude. It is zero in silence and NaN in gaps.

    Parameters
    ----------
    data
        (..., component, time) with at least two of x, y and z. Rotation takes their weight too.
    window
        Seconds over which the polarization must hold. Default: the data's dominant period.
    power
        The two exponents of eq. 4, or one for both; larger ones remove more. Default: 2, and the
        least outer power up to 20 that lowers noise like the data's own by 24 dB or more.
    mean : {"unit", "amplitude"}
        Eq. 5: every sample counts alike for a window's mean direction, or large ones count more.
    ellipticity_limit
        Above this ratio of the semi-axes, the plane of motion is followed and not its major axis.
    min_duration, threshold
        The weight is one where the degree of polarization exceeds `threshold` for `min_duration`
        seconds, and its square elsewhere. Zero turns the rule off. Default: 3/4 of `window`, or
        half of one that holds fewer than 16 samples.
    band
        The band in Hz in which polarization is measured; the output is not band-passed. Default:
        from an eighth of 1 / `window` up.
    traces, along, average : int, str, {"median", "mean"}
        Average the degree of polarization over an odd number of `traces` of the dimension `along`,
        on the slant that gives the most. Dead traces and those of another `line` do not count.
    max_slant, thickness
        The steepest slant in seconds a trace (default: half of `window`), and its thickness in
        seconds (default: three samples).
    return_weights, return_vectors
        Return a Dataset, with the filtered data as `amplitude` and with `weight` (..., time). The
        second adds `semi_major`, `semi_minor` and `planarity`, (..., axis, time).
    backend : {"auto", "cpu", "cuda", "numpy"}

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The filtered data, laid out as `data`. Lazy if `data` is.

    References
    ----------
    Schimmel, M. and Gallart, J. (2003). The use of instantaneous polarization attributes for
    seismic signal detection and image enhancement. Geophys. J. Int. 155, 653-668.

    Examples
    --------
    >>> import gpusix
    >>> data, pulses = gpusix.synthetic.polarized_pulses()
    >>> result = gpusix.dop_filter(data, return_weights=True)
    >>> float(result.weight.sel(time=5.0).item())
    1.0
    """
    data = as_array(data)
    motion = muted(translation_of(data, _PURPOSE, vertical=False))
    dt, labels, resolved = sample_interval(data), labels_of(motion), resolve_backend(backend)
    _check_neighbours(data, traces, along)
    stretches = spectra.sample(motion)
    spectra.warn_of_offset(stretches, "the filter")
    stretches = spectra.levelled(stretches)
    if window is None:
        window = default_window(spectra.dominant_period(stretches, dt), 1, dt)
        notice(f"Degree of polarization in a window of {window:.3g} s, the dominant period.")
    window = check_positive("window", window)
    half_window(window, dt, data.sizes["time"])
    settings = Settings(
        window=window,
        band=(0.125 / window, 0.5 / dt) if band is None else check_band(band, dt),
        power=(INNER_POWER, INNER_POWER) if power is None else _check_power(power),
        mean=check_choice("mean", mean, ("unit", "amplitude")),
        ellipticity_limit=check_between("ellipticity_limit", ellipticity_limit, 0, 1),
        min_duration=_seconds("min_duration", min_duration, _lasting(window, dt), data, dt),
        threshold=check_between("threshold", threshold, 0, 1),
        traces=int(traces),
        average=check_choice("average", average, ("median", "mean")),
        max_slant=_seconds("max_slant", max_slant, window / 2, data, dt),
        thickness=_seconds("thickness", thickness, 3 * dt, data, dt),
    )
    if power is None:
        settings = _calibrated(settings, labels, stretches, dt)
    found = _weights(motion, Weighting(settings, labels, dt), along, return_vectors, backend)
    precision = np.result_type(data.dtype, np.float32)
    product = (data.variable * found["weight"].variable).transpose(*data.dims).astype(precision)
    options = {**asdict(settings), "along": along, "backend": resolved}
    filtered = record(data.copy(deep=False, data=product.data), data, "dop_filter", **options)
    if not (return_weights or return_vectors):
        return filtered
    return _with_details(filtered, found)


def _check_power(power: float | Sequence[float]) -> tuple[float, float]:
    powers = [check_positive("power", value) for value in np.ravel(power).tolist()]
    if len(powers) not in (1, 2):
        raise InputError(f"power must be one number, or two as (inner, outer), not {power!r}.")
    return powers[0], powers[-1]


def _lasting(window: float, dt: float) -> float:
    """The default minimum duration. Noise spoils a few samples at both ends of a short pulse."""
    return window * (0.5 if window < _SHORT_WINDOW * dt else 0.75)


def _seconds(
    name: str, value: float | None, default: float, data: xr.DataArray, dt: float
) -> float:
    if value is None:
        return default
    return check_between(f"{name} (in seconds)", value, 0, data.sizes["time"] * dt)


def _check_neighbours(data: xr.DataArray, traces: int, along: str) -> None:
    if check_count("traces", traces) % 2 == 0:
        raise InputError(f"traces must be an odd number, such as 1 or 11, not {traces!r}.")
    if traces > 1 and (along not in record_dims(data) or data.sizes[along] < 2):
        raise InputError(
            f"Averaging over {traces} traces needs neighbours along {along!r}, but the data have "
            f"the sizes {dict(data.sizes)}. Name the dimension with along=, or use traces=1."
        )


def _calibrated(
    settings: Settings, labels: tuple[str, ...], stretches: np.ndarray, dt: float
) -> Settings:
    outer, decibels = outer_power(settings, labels, stretches, dt)
    advice = " Its band is too narrow for more: try a longer window, or a band above it." * (
        decibels < HOPELESS_DB
    )
    notice(
        f"Powers {INNER_POWER:g} and {outer:g}. They lower unpolarized noise by about "
        f"{decibels:.0f} dB, if it has the spectrum of the data's background.{advice}"
    )
    return replace(settings, power=(INNER_POWER, outer))


def _weights(
    motion: xr.DataArray, weighting: Weighting, along: str, vectors: bool, backend: str
) -> xr.Dataset:
    design = band_filter(weighting.settings.band, weighting.dt, motion.sizes["time"])
    outputs = {"weight": Output(("time",))}
    if vectors:
        outputs |= dict.fromkeys(_VECTORS, Output(("axis", "time"), sizes={"axis": 3}))
    reach = design.reach + weighting.half + weighting.run + SILENT_RUN
    found = map_records(
        SingleTraces(weighting, design, vectors),
        motion,
        outputs,
        backend=backend,
        split=Split("time", reach, reach),
        workspace=20,
        report_flaws=True,
    )
    side = weighting.settings.traces // 2
    if side:
        found["weight"] = map_records(
            Neighbours(weighting),
            found["weight"],
            {"weight": Output((along, "time"))},
            backend=backend,
            core=(along, "time"),
            extras=[_line_numbers(motion, along)],
            split=Split(along, side, side),
        )["weight"].variable
        if motion.chunks:
            # Back to the chunks of the lazy coordinates, which a Dataset must share.
            found["weight"] = found["weight"].variable.chunk(
                {along: motion.variable.chunksizes[along]}
            )
    return found


def _line_numbers(data: xr.DataArray, along: str) -> xr.DataArray:
    """A number for each trace that is the same within a line. A dead trace has one of its own."""
    alone = xr.Variable(along, -1 - np.arange(data.sizes[along]))
    numbers = xr.zeros_like(alone)
    if "line" in data.coords and set(data["line"].dims) <= set(record_dims(data)):
        names = data["line"].values.astype(str)
        lines = np.unique(names, return_inverse=True)[1].reshape(names.shape)
        numbers = numbers + xr.Variable(data["line"].dims, lines)
    if "live" in data.coords:
        live = data["live"].variable.compute().astype(bool)
        live = live.all([dim for dim in live.dims if dim not in record_dims(data)])
        numbers = numbers * live + alone * ~live
    return xr.DataArray(numbers.astype(np.int32))


def _with_details(filtered: xr.DataArray, found: xr.Dataset) -> xr.Dataset:
    result = filtered.to_dataset(name="amplitude", promote_attrs=True)
    result["weight"] = found["weight"].variable.transpose(*filtered.dims, missing_dims="ignore")
    result["weight"].attrs = {"long_name": "filter weight", "units": "1"}
    if "planarity" in found:
        units = filtered.attrs.get("units", "1")
        for name, meaning in _VECTORS.items():
            result[name] = found[name].variable
            own = f"({units})^2" if name == "planarity" else units
            result[name].attrs = {"long_name": meaning, "units": own}
        result = result.assign_coords(axis=list(TRANSLATION))
    return result
