"""Time-frequency analysis of records of any length: default band, margins, and output grid."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range, check_band, check_choice, check_positive, check_step
from gpusix.execution import Piece, Split
from gpusix.polarization.covariance import Smoothing, covariance, plan_smoothing
from gpusix.transforms.passband import plan_passband
from gpusix.transforms.voices import Voices, plan_voices

DOMAINS = ("time-frequency", "time")

# A voice's time window is negligible beyond this many deviations.
_REACH_DEVIATIONS = 4.0
# The default band spans at most this many octaves, which bounds the margins of long records.
_DEFAULT_OCTAVES = 10
# The pixels of a transform grow with 1 / k, and its voices with k.
_LEAST_K, _MOST_K = 0.01, 1000.0
# A window may reach over so many records' lengths, and so many samples more.
_MOST_REACH, _FREE_REACH = 16, 2**20


@dataclass(frozen=True)
class Voicing:
    """How a method cuts records into voices and averages over them.

    The averaging window is `periods` long and `octaves` wide. In the "time" domain there is one
    voice, the band-passed analytic signal, and periods are those of the band's geometric centre.
    A method that averages the covariance further does so over `context` periods.
    """

    dt: float
    band: Range
    periods: float
    k: float = 1.0
    octaves: float = 0.0
    domain: str = "time-frequency"
    per_octave: int | None = None
    context: float = 0.0

    @property
    def frequencies(self) -> np.ndarray:
        return self.plan(1).voices.frequencies

    @property
    def reach(self) -> int:
        """How many samples away a sample can change a covariance."""
        periods = _REACH_DEVIATIONS * self.k + self.periods / 2 + self.context / 2 + 1
        if self.domain == "time":
            # The band-pass rings for longer the narrower it is.
            periods += 6 * self.band[0] / (self.band[1] - self.band[0])
        return math.ceil(1.2 * periods / (self.band[0] * self.dt))

    @property
    def inner(self) -> slice:
        """The voices from the one nearest the band's lower edge to the one nearest its upper."""
        low, high = np.abs(np.log(self.frequencies[:, None] / self.band)).argmin(axis=0).tolist()
        return slice(low, high + 1)

    def plan(self, samples: int) -> "Tiling":
        """The voices and the smoothing for pieces of this many samples."""
        return _plan(self, samples)

    def split(self, stride: int = 1, *, extra: int = 0) -> Split:
        """Margins that make pieces agree with the whole, and `extra` samples more."""
        margin = self.reach + extra
        return Split(before=margin, after=margin, align=self.plan(1).voices.align, stride=stride)

    def stride(self, step: float | None) -> int:
        """Samples between output times: `step` seconds, or a quarter of the shortest period."""
        if step is None:
            return max(1, math.floor(0.25 / (self.band[1] * self.dt) + 1e-9))
        return check_step(step, self.dt)


class Tiling(NamedTuple):
    """`neighbours` and `weights`, (voices in the window, pixels), average across frequency."""

    voices: Voices
    smoothing: Smoothing
    neighbours: np.ndarray
    weights: np.ndarray

    def covariance(self, backend: Backend, coefficients: Array) -> Array:
        """The packed covariance in the window around each pixel (Sollberger et al., eq. 10)."""
        packed = covariance(backend, coefficients, self.smoothing)
        if not self.neighbours.size:
            return packed
        neighbours, weights = backend.constant(self.neighbours), backend.constant(self.weights)
        total = backend.xp.zeros_like(packed)
        for row in range(len(self.neighbours)):
            total += backend.xp.take(packed, neighbours[row], axis=-1) * weights[row]
        return total


def choose_voicing(
    samples: int,
    dt: float,
    *,
    band: Sequence[float] | None,
    periods: float,
    k: float,
    octaves: float = 0.0,
    domain: str = "time-frequency",
    per_octave: int | None = None,
    highest: float = 2**-0.5,
) -> Voicing:
    """Check the options, and that a record of `samples` holds the window.

    The default band runs from where the window just fits up to `highest` times Nyquist.
    """
    periods, k = check_positive("periods", periods), check_k(k, samples)
    octaves = 0.0 if octaves == 0 else check_positive("octaves", octaves)
    if check_choice("domain", domain, DOMAINS) == "time" and octaves:
        raise InputError("octaves has no meaning in the time domain, where band sets the width.")
    duration, top = samples * dt, highest * 0.5 / dt
    if band is None:
        low = max(max(periods, 2 * k) / duration, top / 2**_DEFAULT_OCTAVES)
        if low >= top / 1.2:
            raise InputError(
                f"The record of {samples} samples is shorter than the window of {periods:g} "
                "periods at every frequency. Use a longer record or fewer periods."
            )
        notice(f"Band: {low:.3g} to {top:.3g} Hz. Choose another with --band.")
        return Voicing(dt, (low, top), periods, k, octaves, domain, per_octave)
    low, high = check_band(band, dt)
    centre = math.sqrt(low * high)
    remedy = f"Start the band at {periods / duration:.3g} Hz or above, or use fewer periods."
    if periods / centre > duration:
        raise InputError(
            f"The record of {duration:g} s is shorter than the window, which is {periods:g} periods"
            f" or {periods / centre:.3g} s in the middle of the band. {remedy}"
        )
    voicing = Voicing(dt, (low, high), periods, k, octaves, domain, per_octave)
    check_reach(voicing.reach, samples, low)
    if periods / low > duration * 1.001 and domain != "time":
        warn(f"At {low:g} Hz the window is longer than the record of {duration:g} s. {remedy}")
    return voicing


def check_reach(reach: float, samples: int, low: float) -> None:
    """Refuse a window at the band's `low` edge whose padding would dwarf the record."""
    if reach > (most := _MOST_REACH * samples + _FREE_REACH):
        raise InputError(
            f"At {low:g} Hz the window reaches over {reach:.3g} samples. The limit for a record of "
            f"{samples:,} is {most:,}. Raise the band's lower edge, or widen a very narrow band."
        )


def check_k(k: float, samples: int) -> float:
    """`k`, if a record of `samples` holds that many periods of some frequency."""
    if (k := check_positive("k", k)) > samples / 2:
        raise InputError(
            f"The record of {samples} samples is shorter than the window, which has a deviation of "
            f"{k:g} periods, at every frequency. Use a longer record or a smaller k."
        )
    return check_positive("k", k, least=_LEAST_K, most=_MOST_K)


def kept_samples(piece: Piece, samples: int, stride: int) -> range:
    """The samples of a piece for which a task gives output."""
    return range(*piece.keep.indices(samples)[:2], stride)


def nearest_pixels(backend: Backend, voices: Voices, samples: range) -> Array:
    """The pixel of each voice that is nearest to each of `samples`, (voices, samples)."""
    xp = backend.xp
    lengths = backend.constant(voices.lengths)[:, None].astype(xp.int64)
    places = xp.arange(samples.start, samples.stop, samples.step, dtype=xp.int64)
    nearest = (2 * places * lengths + voices.padded) // (2 * voices.padded)
    return nearest % lengths + backend.constant(voices.offsets)[:-1, None]


def sample_of_pixel(backend: Backend, voices: Voices) -> Array:
    """The sample at or just before each pixel."""
    xp = backend.xp
    voice = backend.constant(voices.voice_of_pixel)
    slot = xp.arange(voices.pixels, dtype=xp.int64) - backend.constant(voices.offsets)[voice]
    return slot * voices.padded // backend.constant(voices.lengths)[voice]


def near_gaps(backend: Backend, gaps: Array, voicing: Voicing, voices: Voices) -> Array:
    """Whether the window of each pixel (batch, pixels) touches one of `gaps` (batch, samples)."""
    xp = backend.xp
    frequency = backend.constant(voices.frequencies)[backend.constant(voices.voice_of_pixel)]
    reach = ((voicing.periods / 2 + 2 * voicing.k) / voicing.dt / frequency).astype(xp.int64)
    middle, last = sample_of_pixel(backend, voices), gaps.shape[-1]
    counts = xp.zeros((len(gaps), last + 1), xp.int32)
    counts[:, 1:] = xp.cumsum(gaps, axis=-1, dtype=xp.int32)
    before = xp.take(counts, xp.clip(middle - reach, 0, last), axis=-1)
    return xp.take(counts, xp.clip(middle + reach + 1, 0, last), axis=-1) > before


@functools.lru_cache(maxsize=8)
def _plan(voicing: Voicing, samples: int) -> Tiling:
    # The padding keeps the window at one end of the record clear of the other end.
    length, dt = samples + voicing.reach, voicing.dt
    if voicing.domain == "time":
        voices = plan_passband(length, dt, voicing.band)
    else:
        voices = plan_voices(length, dt, voicing.band, voicing.k, voicing.per_octave)
    smoothing = plan_smoothing(voices.offsets, voicing.periods * voices.pixels_per_period)
    return Tiling(voices, smoothing, *_across_voices(voices, voicing.octaves))


def _across_voices(voices: Voices, octaves: float) -> tuple[np.ndarray, np.ndarray]:
    """The pixels and weights of a box `octaves` wide, which is cut off at the band's edges."""
    count = voices.frequencies.size
    width = octaves / math.log2(voices.frequencies[1] / voices.frequencies[0]) if count > 1 else 0
    reach = min(math.ceil(width / 2 - 0.5 - 1e-6), count - 1)
    if reach <= 0:
        return np.empty((0, 0), np.int32), np.empty((0, 0), np.float32)
    shifts, voice = np.arange(-reach, reach + 1)[:, None], voices.voice_of_pixel
    other = np.clip(voice + shifts, 0, count - 1)
    weights = np.minimum(width / 2 + 0.5 - np.abs(shifts), 1) * (other == voice + shifts)
    pixels = voices.simultaneous(other)
    return pixels.astype(np.int32), (weights / weights.sum(axis=0)).astype(np.float32)
