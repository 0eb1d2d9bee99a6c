"""Ground roll without rotation: a gate on each time-frequency pixel, opened by elliptical motion.

Scattered ground roll is a mixture of waves, which no single ellipse describes. But it puts power on
the horizontals, much of it a quarter period out of phase with the vertical, and a steep reflection
does neither. The gate is a logistic function of the logarithms of those shares, near the pixel and
over 40 periods. `tools/fit_three_component_gate.py` fits its weights to simulated sites.
"""

from dataclasses import dataclass

from gpusix.backends import Array, Backend
from gpusix.core.options import Range
from gpusix.execution import Piece, Split
from gpusix.polarization.covariance import smooth
from gpusix.polarization.scaling import peak
from gpusix.polarization.windows import window_sum
from gpusix.steps.preparation import Masks
from gpusix.steps.voicing import Tiling, Voicing
from gpusix.transforms.decimated import analyse, synthesise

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
_TINY = 1e-30
_LEAST_SHARE = 1e-3  # bounds the logarithms, so that no feature leaves the range it was fitted on
_STRENGTH_RANGE = 6.0  # of the gate's logit, from strength 0 to 1


@dataclass(frozen=True)
class Gate:
    """The task that finds the ground roll in records of `components` components, z last."""

    dt: float
    band: Range
    components: int
    strength: float = 0.5

    def plan(self, samples: int) -> Tiling:
        return Voicing(self.dt, self.band, _NEAR_PERIODS).plan(samples)

    @property
    def reach(self) -> Split:
        """The margins that the wide window needs beyond the near one."""
        wide, near = (Voicing(self.dt, self.band, n) for n in (_WIDE_PERIODS, _NEAR_PERIODS))
        return wide.split(extra=near.reach)

    def workspace(self, samples: int) -> float:
        """Peak memory as a multiple of the samples' size."""
        length = min(samples, 2**14)
        return 6 + 14 * self.plan(length).voices.pixels / length

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece
    ) -> dict[str, Array]:
        xp, length = backend.xp, samples.shape[-1]
        unit, plan = peak(backend, samples), self.plan(length)
        coefficients = analyse(backend, samples / unit, plan.voices)
        found = features(backend, coefficients, plan)
        bias = _STRENGTH_RANGE * (self.strength - 0.5)
        for part, weights in zip(
            (slice(0, -1), slice(-1, None)), GATES[self.components], strict=True
        ):
            logit = sum(weight * feature for weight, feature in zip(weights, found, strict=True))
            coefficients[:, part] *= (0.5 + 0.5 * xp.tanh(0.5 * (logit + bias)))[:, None]
        return {"amplitude": synthesise(backend, coefficients, plan.voices)[..., piece.keep] * unit}


def features(backend: Backend, coefficients: Array, plan: Tiling) -> list[Array]:
    """The gate's inputs, each (batch, pixels), for coefficients (batch, C, pixels) with z last.

    They are a constant; the logarithms of the shares of `mean_powers` near the pixel, and over the
    wide window; and that of the near power over the wide.
    """
    xp, voices = backend.xp, plan.voices
    products = pixel_products(backend, coefficients)
    wide = xp.empty_like(products)
    for start, stop, density in zip(
        voices.offsets.tolist(), voices.offsets[1:].tolist(), voices.pixels_per_period, strict=False
    ):
        width = float(_WIDE_PERIODS * density)
        half = min(round(width / 2), stop - start)
        wide[..., start:stop] = window_sum(backend, products[..., start:stop], half) / width
    found, totals = [xp.ones_like(products[:, 0])], []
    for means in (smooth(backend, products, plan.smoothing), wide):
        powers = mean_powers(backend, means)
        totals.append(powers[0] + powers[1] + _TINY)
        found += [xp.log(power / totals[-1] + _LEAST_SHARE) for power in powers]
    return [*found, xp.log(totals[0] / totals[1] + _LEAST_SHARE)]


def pixel_products(backend: Backend, coefficients: Array) -> Array:
    """Vertical and horizontal power, then each horizontal's product with the vertical."""
    xp = backend.xp
    power = coefficients.real**2 + coefficients.imag**2
    with_z = coefficients[:, :-1] * coefficients[:, -1:].conj()
    horizontal = power[:, :-1].sum(axis=1, keepdims=True)
    return xp.concatenate([power[:, -1:], horizontal, with_z.imag, with_z.real], axis=1)


def mean_powers(backend: Backend, means: Array) -> list[Array]:
    """From averaged `pixel_products`: vertical, horizontal, in quadrature, and in phase."""
    xp, count = backend.xp, means.shape[1] // 2 - 1
    pairs = (means[:, 2 : 2 + count], means[:, 2 + count :])
    lengths = [xp.abs(p[:, 0]) if count == 1 else xp.hypot(p[:, 0], p[:, 1]) for p in pairs]
    return [means[:, 0], means[:, 1], *lengths]
