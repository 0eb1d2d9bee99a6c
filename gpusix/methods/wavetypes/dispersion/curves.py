"""From the sums and histograms of `dispersion` to curves, spreads and flags."""

import functools

import numpy as np
import xarray as xr

from gpusix.core.errors import warn
from gpusix.core.runs import flagged_bands
from gpusix.methods.wavetypes.dispersion.sums import BACK_AZIMUTH, ELLIPTICITY, SUMS, WAVES, Axis

# A band is diffuse if fewer of its detections than this hold one wave alone.
_PURE_SHARE = 0.2
# Love waves are blended if Rayleigh waves beneath them make this share of their windows' rotation.
# Where mean powers give no value to replace the median, it takes the larger share.
_BLENDED, _BADLY_BLENDED = 0.03, 0.06
# A wave type with less of a band's weight than this is taken for false detections.
_LEAST_WEIGHT = 0.005
# In a diffuse field, Love waves with less of the horizontal power cannot be told from noise.
_LEAST_LOVE = 0.4
# In a diffuse field without noise, about a quarter of the tilt follows the horizontal motion.
_DIFFUSE_COHERENCE = 1 / 4
_NOISY_BELOW = 1 / 3
_QUARTILES_PER_DEVIATION = 1.349


def summarise(totals: xr.Dataset, axes: dict[str, Axis], slowness: xr.DataArray) -> xr.Dataset:
    """The result of `dispersion`, lazy if `totals` are."""
    sums = {name: totals["sums"].isel(sum=place) for place, name in enumerate(SUMS)}
    pooled = _pooled(sums, slowness)
    diffuse = sums["pure"] < _PURE_SHARE * (sums["love"] + sums["rayleigh"])
    beneath = _ratio(sums["beneath"], sums["love_weight"])
    blended = (beneath > _BADLY_BLENDED) | (beneath > _BLENDED) & pooled["love_velocity"].notnull()
    complete = totals["incomplete"] == 0
    result = xr.Dataset()
    for name, axis in axes.items():
        histogram = totals[name]
        if name in pooled or axis is BACK_AZIMUTH:
            centre, spread = _centre_and_spread(histogram, axis)
            seen = histogram.sum(axis.name) > _LEAST_WEIGHT * sums["weight"]
            centre = centre.where(seen)
            if name in pooled:
                # Love waves that seldom lead a window still show in the mean powers.
                value = pooled[name] if name == "love_velocity" else pooled[name].where(seen)
                inside = (value >= axis.limits[0]) & (value <= axis.limits[1])
                mixed = diffuse | blended if name == "love_velocity" else diffuse
                centre = value.where(inside).where(mixed & complete, centre)
            result[name] = centre.assign_attrs(units=axis.units)
            result[f"{name}_spread"] = spread.where(seen).assign_attrs(units=axis.units)
        result[f"{name}_histogram"] = histogram
        centres = axis.value(np.arange(axis.count) + 0.5)
        result.coords[axis.name] = (axis.name, centres, {"units": axis.units})
    for wave in WAVES:
        result[f"{wave}_detection_rate"] = _ratio(sums[wave], sums["windows"])
    coherence = np.fmax(_ratio(sums["explained"], sums["weight"]), pooled["coherence"])
    result["coherence"] = xr.DataArray(coherence).clip(0, 1)
    return result.astype(np.float32, keep_attrs=True).assign(
        windows=sums["windows"].round().astype(np.int64),
        diffuse=diffuse,
        noise_dominated=result["coherence"] < _NOISY_BELOW,
    )


def warn_of_noise(result: xr.Dataset) -> None:
    """Name the bands of a computed result in which sensor noise dominates at most receivers."""
    flags = result["noise_dominated"]
    noisy = flags.mean([dim for dim in flags.dims if dim != "frequency"]).values > 0.5
    if noisy.any():
        doubt = " A diffuse field of mostly Love waves is flagged too, though its values hold."
        doubt *= bool((flags & result["diffuse"]).any())
        warn(
            f"Sensor noise dominates at {flagged_bands(result['frequency'].values, noisy)}: "
            "rotation and translation hardly cohere there, so the velocities are not to be trusted "
            f"(see noise_dominated).{doubt}"
        )


def _ratio(above: xr.DataArray, below: xr.DataArray) -> xr.DataArray:
    return above / below.where(below > 0)


def _pooled(sums: dict[str, xr.DataArray], slowness: xr.DataArray) -> dict[str, xr.DataArray]:
    """Estimates from mean powers, which hold for any number of waves from any directions.

    Only Rayleigh waves have tilt and vertical motion, in the ratio of their slowness. Their
    horizontal motion is the tilt in quadrature, and the rest of it belongs to Love waves.
    """
    tilt, quadrature = sums["tilt"], sums["quadrature"]
    love = sums["horizontal"] - _ratio(quadrature**2, tilt)
    love = love.where(love > _LEAST_LOVE * sums["horizontal"])
    tangent = _ratio(-quadrature, (tilt * sums["vertical"]) ** 0.5)
    coherent = _ratio(quadrature**2 - sums["in_phase"] ** 2, tilt * sums["horizontal"])
    return {
        "love_velocity": _ratio(love, sums["twist"]) ** 0.5 / slowness,
        "rayleigh_velocity": _ratio(sums["vertical"], tilt) ** 0.5 / slowness,
        "ellipticity_angle": xr.DataArray(np.degrees(np.arctan(tangent))),
        "coherence": coherent / _DIFFUSE_COHERENCE,
    }


def _centre_and_spread(histogram: xr.DataArray, axis: Axis) -> tuple[xr.DataArray, xr.DataArray]:
    return xr.apply_ufunc(
        functools.partial(_robust_statistics, axis=axis),
        histogram,
        input_core_dims=[[axis.name]],
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )


def _robust_statistics(counts: np.ndarray, axis: Axis) -> tuple[np.ndarray, np.ndarray]:
    """The median, and the deviation of a normal distribution with the same quartiles."""
    start = np.zeros((*counts.shape[:-1], 1), int)
    cyclic = axis in (BACK_AZIMUTH, ELLIPTICITY)
    if cyclic:
        # Angles wrap, so the circle is cut open opposite their mean.
        turn = np.exp(2j * np.pi * np.arange(axis.count) / axis.count)
        start += np.rint((np.angle(counts @ turn) / (2 * np.pi) - 0.5) * axis.count)[
            ..., None
        ].astype(int)
        counts = np.take_along_axis(counts, (start + np.arange(axis.count)) % axis.count, axis=-1)
    totals = counts.cumsum(axis=-1)
    low, middle, high = (
        axis.value(start[..., 0] + _place_of(counts, totals, share)) for share in (0.25, 0.5, 0.75)
    )
    if cyclic:
        middle = (middle - axis.limits[0]) % (axis.limits[1] - axis.limits[0]) + axis.limits[0]
    return middle, (high - low) / _QUARTILES_PER_DEVIATION


def _place_of(counts: np.ndarray, totals: np.ndarray, share: float) -> np.ndarray:
    """How many bins, with a fraction, hold `share` of the counts."""
    wanted = share * totals[..., -1:]
    return np.clip((wanted - (totals - counts)) / np.maximum(counts, 1e-30), 0, 1).sum(axis=-1)
