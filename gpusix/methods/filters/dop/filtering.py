"""`dop_filter`: its options, their defaults, and its Step."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError, notice
from gpusix.core.model import (
    TRANSLATION,
    arrange_like,
    components_of,
    labels_of,
    record_dims,
    sample_interval,
)
from gpusix.core.options import check_band, check_between, check_choice, check_count, check_positive
from gpusix.execution import Output, RecordTask, Split
from gpusix.methods.filters.dop.calibration import HOPELESS_DB, INNER_POWER, outer_power
from gpusix.methods.filters.dop.weights import (
    WORKSPACE,
    Neighbours,
    Settings,
    SingleTraces,
    Weighting,
)
from gpusix.steps.inputs import band_filter, default_window, half_window, translation_of
from gpusix.steps.preparation import Preparation
from gpusix.steps.sampling import Sample, dominant_period
from gpusix.steps.step import Step, public_method

_SHORT_WINDOW = 16  # samples
_MOST_TRACES = 1001
_PURPOSE = "The degree-of-polarization filter"
_VECTORS = {
    "semi_major": ("semi-major axis, of either sign", "{}"),
    "semi_minor": ("semi-minor axis, a quarter period after the semi-major", "{}"),
    "planarity": ("cross product of the semi-major and semi-minor axes", "({})^2"),
}


@public_method(returns=xr.DataArray | xr.Dataset)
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
) -> Step:
    """Keep motion whose polarization is steady, whether it is linear, elliptical or circular.

    Every component is multiplied by one weight between 0 and 1, so their ratios do not change. The
    weight does not depend on amplitude. It is zero in silence and NaN in gaps. Each trace's
    constant offset is taken off first, and is not in the result.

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
    motion = translation_of(data, _PURPOSE, vertical=False)
    dt, labels = sample_interval(data), labels_of(motion)
    _check_neighbours(data, traces, along)
    stretches = (
        Sample.of(motion).levelled(motion) if window is None or power is None else np.empty(0)
    )
    if window is None:
        window = default_window(dominant_period(stretches, dt), 1, dt)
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
    return _step(data, Weighting(settings, labels, dt), along, return_weights, return_vectors)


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
    if check_count("traces", traces, most=_MOST_TRACES) % 2 == 0:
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


def _step(
    data: xr.DataArray, weighting: Weighting, along: str, weights: bool, vectors: bool
) -> Step:
    settings = weighting.settings
    design = band_filter(settings.band, weighting.dt, data.sizes["time"])
    single = SingleTraces(weighting, design, vectors)
    task: RecordTask = single
    margin = design.reach + weighting.half + weighting.run
    reach, extras = [], {}
    if side := settings.traces // 2:
        task, extras["lines"] = Neighbours(single), _line_numbers(data, along)
        reach.append(Split(along, side, side))
        margin += int(weighting.shifts().max() + settings.thickness / weighting.dt)
    outer = tuple(split.dim for split in reach)
    core = (*outer, "component", "time")
    outputs = {"amplitude": Output(core, np.result_type(data.dtype, np.float32))}
    if weights or vectors:
        attrs = {"long_name": "filter weight", "units": "1"}
        outputs["weight"] = Output((*outer, "time"), attrs=attrs)
    for name, (meaning, units) in _VECTORS.items() if vectors else ():
        attrs = {"long_name": meaning, "units": units.format(data.attrs.get("units", "1"))}
        outputs[name] = Output((*outer, "axis", "time"), sizes={"axis": 3}, attrs=attrs)
    return Step(
        task,
        "dop_filter",
        {**asdict(settings), "along": along},
        outputs,
        components=components_of(data),
        core=core,
        reach=[*reach, Split("time", margin, margin)],
        workspace=WORKSPACE,
        extras=extras,
        preparation=Preparation("weight", "blank", "robust", steering=len(weighting.labels)),
        coords={"axis": list(TRANSLATION)} if vectors else {},
        finish=partial(_arranged, data) if weights or vectors else None,
    )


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


def _arranged(data: xr.DataArray, found: xr.Dataset) -> xr.Dataset:
    """The filtered data and their weights laid out as `data`, and the vectors with `time` last."""
    filtered = arrange_like(found["amplitude"], data).assign_attrs(found.attrs)
    result = filtered.to_dataset(name="amplitude", promote_attrs=True)
    result["weight"] = found["weight"].transpose(*data.dims, missing_dims="ignore")
    vectors = {name: found[name] for name in _VECTORS if name in found}
    return result.assign(
        {name: v.transpose(*record_dims(data), ...) for name, v in vectors.items()}
    )
