"""Ground roll without rotation: a gate on each time-frequency pixel, opened by elliptical motion.

Scattered ground roll is a mixture of waves, which no single ellipse describes. But it puts power on
the horizontals, much of it a quarter period out of phase with the vertical, and a steep reflection
does neither. The gate is a logistic function of the logarithms of those shares, near the pixel and
over 40 periods. `tools/fit_three_component_gate.py` fits its weights to simulated sites.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend, get_backend
from gpusix.core.errors import notice, warn
from gpusix.core.model import labels_of, sample_interval
from gpusix.core.options import Range
from gpusix.execution import Output, Piece, map_records
from gpusix.polarization.covariance import plan_smoothing, smooth
from gpusix.polarization.scaling import centred, peak
from gpusix.polarization.windows import window_sum
from gpusix.steps import spectra
from gpusix.steps.inputs import translation_of
from gpusix.steps.voicing import Plan, Voicing
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import plan_voices

# By number of components: for the horizontals and for the vertical, a weight for each feature.
GATES = {
    2: (
        (8.06, 1.12, -0.58, 0.42, -0.47, -0.36, 2.72, 0.78, 0.09, 0.2),
        (6.21, -0.96, 1.09, 0.66, -0.97, -1.15, 0.23, 1.52, 0.1, 1.11),
    ),
    3: (
        (9.71, 0.22, -0.04, 0.7, -0.27, -0.29, 2.6, 1.5, 0.39, 0.66),
        (8.93, -1.29, 0.56, 1.32, -1.17, -0.87, 0.92, 1.97, 1.34, 1.25),
    ),
}

_NEAR_PERIODS = 1.5
_WIDE_PERIODS = 40.0
_SURVEY_PERIODS = 6.0
_TINY = 1e-30
_LEAST_SHARE = 1e-3  # bounds the logarithms, so that no feature leaves the range it was fitted on
_STRENGTH_RANGE = 6.0  # of the gate's logit, from strength 0 to 1
_LEAST_ROUNDNESS = 0.15  # of all power, in quadrature; less is a chance overlap of body waves
_TAILS = np.array([2e-3, 0.5, 0.998])


def estimate_ground_roll(
    data: xr.DataArray, *, band: Range | None, strength: float, backend: str
) -> xr.DataArray:
    """The part to subtract from the translation of `data`, (..., component, time). Lazy if it is.

    `attrs["band"]` holds the band used, or None if a sample of the data shows no ground roll.
    """
    motion = translation_of(data, "Ground-roll removal without rotation")
    dt = sample_interval(motion)
    band = band or _estimate_band(motion, dt)
    if band is None:
        return xr.zeros_like(motion, np.float32).assign_attrs(band=None)
    gate = Gate(dt, band, len(labels_of(motion)), strength)
    wide = Voicing(dt, band, _WIDE_PERIODS)
    length = min(motion.sizes["time"], 2**14)
    roll = map_records(
        gate,
        motion,
        {"roll": Output(("component", "time"))},
        backend=backend,
        split=wide.split(extra=Voicing(dt, band, _NEAR_PERIODS).reach),
        workspace=6 + 14 * gate.plan(length).voices.pixels / length,
        report_flaws=True,
    )["roll"]
    return roll.assign_attrs(band=band)


@dataclass(frozen=True)
class Gate:
    """The task that finds the ground roll in records of `components` components, z last."""

    dt: float
    band: Range
    components: int
    strength: float = 0.5

    def plan(self, samples: int) -> Plan:
        return Voicing(self.dt, self.band, _NEAR_PERIODS).plan(samples)

    def __call__(self, backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
        xp, length = backend.xp, samples.shape[-1]
        finite = xp.isfinite(samples).all(axis=1, keepdims=True)
        # Muted samples stay muted, and so do dead traces.
        moving = finite & (samples != 0).any(axis=1, keepdims=True)
        moving = moving & (samples != samples[..., :1]).any(axis=-1, keepdims=True)
        samples = centred(backend, samples, moving)
        unit, plan = peak(backend, samples), self.plan(length)
        coefficients = analyse(backend, samples / unit, plan.voices)
        found = features(backend, coefficients, plan)
        bias = _STRENGTH_RANGE * (self.strength - 0.5)
        for part, weights in zip(
            (slice(0, -1), slice(-1, None)), GATES[self.components], strict=True
        ):
            logit = sum(weight * feature for weight, feature in zip(weights, found, strict=True))
            coefficients[:, part] *= (0.5 + 0.5 * xp.tanh(0.5 * (logit + bias)))[:, None]
        roll = synthesise(backend, coefficients, plan.voices)[..., :length] * unit
        return {"roll": (roll * moving)[..., piece.keep]}


def features(backend: Backend, coefficients: Array, plan: Plan) -> list[Array]:
    """The gate's inputs, each (batch, pixels), for coefficients (batch, C, pixels) with z last.

    They are a constant; the logarithms of the shares of `_powers` near the pixel, and over the
    wide window; and that of the near power over the wide.
    """
    xp, voices = backend.xp, plan.voices
    products = _products(backend, coefficients)
    wide = xp.empty_like(products)
    for start, stop, density in zip(
        voices.offsets.tolist(), voices.offsets[1:].tolist(), voices.pixels_per_period, strict=False
    ):
        width = float(_WIDE_PERIODS * density)
        half = min(round(width / 2), stop - start)
        wide[..., start:stop] = window_sum(backend, products[..., start:stop], half) / width
    found, totals = [xp.ones_like(products[:, 0])], []
    for means in (smooth(backend, products, plan.smoothing), wide):
        powers = _powers(backend, means)
        totals.append(powers[0] + powers[1] + _TINY)
        found += [xp.log(power / totals[-1] + _LEAST_SHARE) for power in powers]
    return [*found, xp.log(totals[0] / totals[1] + _LEAST_SHARE)]


def _products(backend: Backend, coefficients: Array) -> Array:
    """Vertical and horizontal power, then each horizontal's product with the vertical."""
    xp = backend.xp
    power = coefficients.real**2 + coefficients.imag**2
    with_z = coefficients[:, :-1] * coefficients[:, -1:].conj()
    horizontal = power[:, :-1].sum(axis=1, keepdims=True)
    return xp.concatenate([power[:, -1:], horizontal, with_z.imag, with_z.real], axis=1)


def _powers(backend: Backend, means: Array) -> list[Array]:
    """From averaged `_products`: vertical, horizontal, in quadrature, and in phase."""
    xp, count = backend.xp, means.shape[1] // 2 - 1
    pairs = (means[:, 2 : 2 + count], means[:, 2 + count :])
    lengths = [xp.abs(p[:, 0]) if count == 1 else xp.hypot(p[:, 0], p[:, 1]) for p in pairs]
    return [means[:, 0], means[:, 1], *lengths]


def _estimate_band(motion: xr.DataArray, dt: float) -> Range | None:
    """The band of the elliptical motion in a sample of the records, with margins."""
    host = get_backend("numpy")
    stretches = spectra.levelled(spectra.sample(motion))
    voices = plan_voices(stretches.shape[-1], dt)
    window = plan_smoothing(voices.offsets, _SURVEY_PERIODS * voices.pixels_per_period)
    means = smooth(host, _products(host, analyse(host, stretches, voices)), window)
    vertical, horizontal, quadrature, _ = _powers(host, means)
    total, turning = (
        np.add.reduceat(power.sum(axis=0), voices.offsets[:-1]) / voices.lengths
        for power in (vertical + horizontal, 2 * quadrature)
    )
    if turning.sum() <= _LEAST_ROUNDNESS * total.sum():
        warn(
            f"Nothing is removed: a sample of {len(stretches)} records shows no elliptical motion. "
            "If there is ground roll, run `gpusix check`, or give --band (band= in Python)."
        )
        return None
    # White noise puts power in each voice in proportion to its frequency.
    floor = 2 * np.percentile(turning / voices.frequencies, 10) * voices.frequencies
    excess = np.maximum(turning - floor, 0)
    share = np.cumsum(excess if excess.any() else turning)
    low, middle, high = voices.frequencies[np.searchsorted(share, share[-1] * _TAILS)]
    # In the field, scattered body waves are elliptical too, far above the ground roll's band.
    high = min(float(f"{min(1.5 * high, 3 * middle):.3g}"), 0.5 / dt)
    low = float(f"{min(max(0.6 * low, middle / 10), high / 2):.3g}")
    notice(f"Ground roll estimated from {len(stretches)} records: band {low:g} to {high:g} Hz.")
    return low, high
