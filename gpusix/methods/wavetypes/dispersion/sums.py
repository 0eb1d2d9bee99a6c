"""The device side of `dispersion`: sums and histograms that add up over a record's pieces."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.core.options import Range
from gpusix.execution import Output, Piece
from gpusix.methods.wavetypes.analysis import Decomposition, WithRotation
from gpusix.polarization.covariance import (
    Smoothing,
    degree_of_polarization,
    plan_smoothing,
    smooth,
    total_power,
)
from gpusix.polarization.features import TINY
from gpusix.polarization.wave_types import LOVE, RAYLEIGH, SH, SV, P
from gpusix.steps.preparation import Masks
from gpusix.steps.voicing import kept_samples
from gpusix.transforms.voices import Voices

WAVES = ("love", "rayleigh")
LEVEL_PERIODS = 80.0

# A window weighs this power of its degree of polarization.
_WEIGHT_POWER = 4
# A Rayleigh wave beneath a Love wave adds horizontal motion without twist, and so seems to speed it
# up. A Love velocity therefore also weighs this power of the coherence of the two.
_TWIST_POWER = 8
# A window holds one wave if its degree of polarization and its linearity are above this.
_PURE = 0.9
_VELOCITY_STEP = 0.01

SUMS = (
    "windows",
    "weight",
    "love",
    "rayleigh",
    "pure",
    "love_weight",
    "beneath",
    "explained",
    "horizontal",
    "vertical",
    "tilt",
    "twist",
    "in_phase",
    "quadrature",
)


@dataclass(frozen=True)
class Axis:
    """Histogram bins, even in the value or in its logarithm."""

    name: str
    units: str
    limits: Range
    count: int
    logarithmic: bool = False

    @classmethod
    def of_velocity(cls, limits: Range) -> "Axis":
        count = math.ceil(math.log(limits[1] / limits[0]) / _VELOCITY_STEP)
        return cls("velocity", "m/s", limits, count, logarithmic=True)

    def value(self, place: np.ndarray) -> np.ndarray:
        """The value at `place` bins from the lower limit."""
        (low, high), share = self.limits, place / self.count
        return low * (high / low) ** share if self.logarithmic else low + (high - low) * share

    def place(self, backend: Backend, values: Array) -> Array:
        low, high = self.limits
        if self.logarithmic:
            return backend.xp.log(values / low + TINY) * (self.count / math.log(high / low))
        return (values - low) * (self.count / (high - low))


ELLIPTICITY = Axis("ellipticity", "degree", (-90.0, 90.0), 100)
BACK_AZIMUTH = Axis("back_azimuth", "degree", (0.0, 360.0), 180)
POLARIZATION = Axis("degree_of_polarization", "1", (0.0, 1.0), 25)


class _Shares(NamedTuple):
    """Shares in each window: of its power (`powers`); of its rotation, that which translation
    explains and the tilt which the vertical does (`beneath`); and of its horizontal motion, that
    on one line and that which follows the twist.
    """

    powers: dict[str, Array]
    explained: Array
    beneath: Array
    linearity: Array
    twist_coherence: Array


@dataclass(frozen=True)
class Summing:
    """Classifies windows that overlap by about half, and adds up what they show in each band."""

    analysis: WithRotation
    velocity: Axis

    @property
    def histograms(self) -> dict[str, Axis]:
        axes = (self.velocity, BACK_AZIMUTH, POLARIZATION)
        names = {f"{wave}_{axis.name}": axis for wave in WAVES for axis in axes}
        return {**names, "ellipticity_angle": ELLIPTICITY}

    @property
    def outputs(self) -> dict[str, Output]:
        bands = {"frequency": self.analysis.voicing.frequencies.size}
        counts = {name: (axis.name, axis.count) for name, axis in self.histograms.items()}
        outputs = {
            name: Output(("frequency", dim), np.float64, {**bands, dim: count})
            for name, (dim, count) in {**counts, "sums": ("sum", len(SUMS))}.items()
        }
        return {**outputs, "incomplete": Output((), np.int32)}

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece, **extras: Array
    ) -> dict[str, Array]:
        xp, analysis = backend.xp, self.analysis
        state = analysis.decompose(backend, samples, masks, **extras)
        voices = state.tiling.voices
        chosen = self._windows(voices, piece, samples.shape[-1])
        pixels, band = backend.to_device(chosen), backend.to_device(voices.voice_of_pixel[chosen])
        packed = xp.take(state.packed, pixels, axis=-1)
        (wave,) = analysis.identify(backend, state, packed)
        found = analysis.measure(backend, state, wave)
        found["degree_of_polarization"] = purity = degree_of_polarization(backend, packed)

        usable = ~xp.take(analysis.spoilt(backend, state), pixels, axis=-1) & (purity > 0)
        weight = purity**_WEIGHT_POWER * usable
        detected = {
            "love": usable & ((wave.code == SH) | (wave.code == LOVE)),
            "rayleigh": usable & (wave.code == RAYLEIGH),
        }
        row = band + voices.frequencies.size * xp.arange(len(samples))[:, None]
        count = _Counter(backend, row, (len(samples), voices.frequencies.size))
        shares = self._shares(backend, packed)
        love_weight = detected["love"] * weight * shares.twist_coherence**_TWIST_POWER
        results = {}
        for name, axis in self.histograms.items():
            kind, quantity = ("rayleigh", name) if axis is ELLIPTICITY else name.split("_", 1)
            weights = detected[kind] * (1 if axis is POLARIZATION else weight)
            if name == "love_velocity":
                weights = love_weight
            results[name] = count.histogram(found[quantity], weights, axis)

        loudness = xp.take(_loudness(backend, state), pixels, axis=-1)
        body_wave = ((wave.code == P) | (wave.code == SV)) & (purity > _PURE)
        alone = (purity > _PURE) & (shares.linearity > _PURE)
        pooled = loudness * purity * (usable & ~body_wave)
        terms = {
            "windows": usable,
            "weight": weight,
            **detected,
            "pure": (detected["love"] | detected["rayleigh"]) & alone,
            "love_weight": love_weight,
            "beneath": shares.beneath * love_weight,
            "explained": shares.explained * weight,
            **{name: part * pooled for name, part in shares.powers.items()},
        }
        results["sums"] = xp.stack([count.total(terms[name]) for name in SUMS], axis=-1)
        # Mean powers can do without rz, the last component, but not without any other.
        present = analysis.present(backend, state)
        results["incomplete"] = present.any(axis=1) & ~present[:, :5].all(axis=1)
        return results

    def _windows(self, voices: Voices, piece: Piece, samples: int) -> np.ndarray:
        """The pixels that a piece answers for, at the same times however the record is cut."""
        kept, chosen = kept_samples(piece, samples, 1), []
        hops = np.maximum(self.analysis.voicing.periods * voices.pixels_per_period // 2, 1)
        for offset, length, hop in zip(
            voices.offsets.tolist(), voices.lengths.tolist(), hops.astype(int), strict=False
        ):
            first, stop = (-(-edge * length // voices.padded) for edge in (kept.start, kept.stop))
            earlier = piece.start * length // voices.padded
            chosen.append(offset + np.arange(first + -(earlier + first) % hop, stop, hop))
        return np.concatenate(chosen)

    def _shares(self, backend: Backend, packed: Array) -> _Shares:
        size = len(self.analysis.components)
        rows = self.analysis.all_six(backend, packed.reshape(len(packed), size, size, -1))
        planes = self.analysis.all_six(backend, rows.swapaxes(1, 2)).swapaxes(1, 2)
        planes = planes / (total_power(packed)[:, None, None] + TINY**2)
        x, y, z, rx, ry, rz = range(6)
        powers = {
            "horizontal": planes[:, x, x] + planes[:, y, y],
            "vertical": planes[:, z, z],
            "tilt": planes[:, rx, rx] + planes[:, ry, ry],
            "twist": 4 * planes[:, rz, rz],
            "in_phase": planes[:, x, ry] - planes[:, y, rx],
            "quadrature": planes[:, ry, x] - planes[:, rx, y],
        }

        def excess(first: int, second: int) -> Array:
            # Waves couple these pairs in phase, and noise as much in quadrature as in phase.
            return planes[:, first, second] ** 2 - planes[:, second, first] ** 2

        tilt = (excess(z, rx) + excess(z, ry)) / (powers["vertical"] + TINY)
        twist = 4 * (excess(x, rz) + excess(y, rz)) / (powers["horizontal"] + TINY)
        rotation = powers["tilt"] + powers["twist"] + TINY
        explained, beneath = (tilt + twist) / rotation, tilt / rotation
        linear = backend.xp.hypot(planes[:, x, x] - planes[:, y, y], 2 * planes[:, x, y])
        following = 4 * (planes[:, x, rz] ** 2 + planes[:, y, rz] ** 2) / (powers["twist"] + TINY)
        horizontal = powers["horizontal"] + TINY
        return _Shares(powers, explained, beneath, linear / horizontal, following / horizontal)


def _loudness(backend: Backend, state: Decomposition) -> Array:
    """Each pixel's power over the mean of the `LEVEL_PERIODS` around it.

    So an earthquake or a lorry cannot outweigh hours of noise. Dividing by a window's own power
    would do that too, but would bias the ratios of the mean powers.
    """
    power = total_power(state.packed)[:, None]
    level = smooth(backend, power, _level_smoothing(state.tiling.voices))
    return (power / backend.xp.maximum(level, TINY**2))[:, 0]


@functools.lru_cache(maxsize=4)
def _level_smoothing(voices: Voices) -> Smoothing:
    return plan_smoothing(voices.offsets, LEVEL_PERIODS * voices.pixels_per_period)


@dataclass(frozen=True)
class _Counter:
    """Adds windows (batch, windows) into their `row` of a table of `shape` (batch, bands)."""

    backend: Backend
    row: Array
    shape: tuple[int, int]

    def total(self, values: Array) -> Array:
        return self._add(self.row, values, 1)[..., 0]

    def histogram(self, values: Array, weights: Array, axis: Axis) -> Array:
        """Values that are NaN or off the axis are left out."""
        xp = self.backend.xp
        place = axis.place(self.backend, values)
        inside = (place >= 0) & (place <= axis.count + 1e-3)
        column = xp.minimum(xp.where(inside, place, 0).astype(xp.int32), axis.count - 1)
        return self._add(self.row * axis.count + column, weights * inside, axis.count)

    def _add(self, cells: Array, weights: Array, columns: int) -> Array:
        xp, size = self.backend.xp, math.prod(self.shape) * columns
        if not cells.size:
            return xp.zeros((*self.shape, columns))
        totals = xp.bincount(cells.ravel(), weights.astype(xp.float32).ravel(), minlength=size)
        return totals.reshape(*self.shape, columns)
