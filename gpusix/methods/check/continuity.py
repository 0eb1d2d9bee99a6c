"""Reversed traces and misplaced stations, from how the waves go from one receiver to the next.

At each frequency, the phase changes by about as much from one receiver to the next as between the
pairs around them, however aliased the waves are. A reversed trace turns that change by half a cycle
on both of its sides. A trace from elsewhere makes it unrelated. Statics blur these changes, but
alike in all components, so a lone reversed component also shows against the others.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

_PAIRS = 9
# A pair's fit runs from -1 to 1. Its sign counts beyond the first, if the pairs around fit well.
_DECISIVE, _COHERENT, _VERY_COHERENT = 0.3, 0.55, 0.7
# Two traces are neighbours if they fit better than the first, and strangers below the second.
_RELATED, _UNRELATED = 0.45, 0.25
_LONGEST_RUN = 3
# In steps of offset: how unlike two steps of an even line may be, and how far off is misplaced.
_EVEN, _OFF, _NEXT_LINE = 0.3, 0.75, 6.0
# A lone reversed trace misfits by this much, the pairs around fit by as much, and its fellow
# components fit better by as much.
_LONE = 0.3


class Line(NamedTuple):
    """The first two are over (gather, receiver, component), the others over (gather, receiver)."""

    reversed: np.ndarray
    sign_tested: np.ndarray
    misplaced: np.ndarray
    place_tested: np.ndarray


def follow_the_line(spectra: np.ndarray, sound: np.ndarray, offsets: np.ndarray) -> Line:
    """Test `spectra` (gather, receiver, component, frequency) of the traces that are `sound`."""
    if sound.shape[1] < _PAIRS - 1:
        return Line(*np.zeros((2, *sound.shape), bool), *np.zeros((2, *offsets.shape), bool))
    steps = np.diff(offsets, axis=1)
    # What a step would be on an even line, which one wrong position does not change.
    around = np.stack([_shifted(steps, by, np.nan) for by in range(-3, 4)])
    middle = np.isfinite(around).sum(axis=0, keepdims=True) // 2
    usual = np.take_along_axis(np.sort(around, axis=0), middle, axis=0)[0]
    excess = (steps - usual) / np.where(np.abs(usual) > 0, usual, np.nan)
    even = (np.abs(excess) < _EVEN) | np.isnan(offsets).all(axis=1, keepdims=True)
    usable = sound[:, 1:] & sound[:, :-1]
    changes = _changes(spectra, usual < 0)
    fit, others, expected = _fits(changes, usable, even)

    # Both pairs of a receiver, where the components of either sign are taken together.
    before, after = _sides(_together(fit, usable & (others > _VERY_COHERENT)))
    excess_before, excess_after = _sides(excess)
    place_tested = np.isfinite(before + after)
    off = (np.abs(excess_before) > _OFF) & (np.abs(excess_before + excess_after) < _OFF)
    wrong_header = off & _runs_on(changes, expected, usable, excess, off)
    stranger = (np.maximum(before, after) < _UNRELATED) & np.logical_and(*_sides(even, False))
    misplaced = wrong_header | stranger

    in_place = ~(misplaced[:, 1:] | misplaced[:, :-1]) & even
    decisive = usable & in_place[..., None] & (others > _COHERENT) & (np.abs(fit) > _DECISIVE)
    links = np.sign(fit) * decisive
    ends = np.abs(excess) > _NEXT_LINE
    odd = _reversed(links) | _lone(changes, fit, usable & in_place[..., None], ends)
    return Line(odd, odd | np.logical_and(*_sides(links > 0, False)), misplaced, place_tested)


def _together(fit: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """The mean size of `fit` over the components that are `counted`, or NaN."""
    count = counted.sum(axis=-1)
    return (np.abs(fit) * counted).sum(axis=-1) / np.where(count > 0, count, np.nan)


def _shifted(values: np.ndarray, by: int, fill: float) -> np.ndarray:
    """At each place along axis 1, the value `by` places on."""
    result, kept = np.full_like(values, fill), max(values.shape[1] - abs(by), 0)
    result[:, max(-by, 0) :][:, :kept] = values[:, max(by, 0) :][:, :kept]
    return result


def _sides(pairs: np.ndarray, fill: float = np.nan) -> tuple[np.ndarray, np.ndarray]:
    """For each receiver, the value of its pair with the one before, and with the one after."""
    padded = np.full((len(pairs), pairs.shape[1] + 2, *pairs.shape[2:]), fill, pairs.dtype)
    padded[:, 1:-1] = pairs
    return padded[:, :-1], padded[:, 1:]


def _around(values: np.ndarray) -> np.ndarray:
    """The sum over the pairs around each, without itself."""
    return _PAIRS * uniform_filter1d(values, _PAIRS, axis=1, mode="constant") - values


def _changes(spectra: np.ndarray, inward: np.ndarray) -> np.ndarray:
    """Each pair's change away from the source, as real and imaginary parts in a unit vector."""
    tiny = np.float32(1e-30)
    sizes = np.abs(spectra)
    peaks = sizes.max(axis=-1, keepdims=True) + tiny
    # The square root evens the spectrum out, yet leaves empty frequencies little say.
    spectra = spectra / (np.sqrt(sizes) * np.sqrt(peaks) + tiny)
    changes = spectra[:, 1:] * spectra[:, :-1].conj()
    changes[inward] = changes[inward].conj()
    # As real vectors, on which the real part of a complex product is a plain one.
    vectors = changes.view(np.float32)
    vectors /= np.sqrt(np.einsum("...f,...f", vectors, vectors))[..., None] + tiny
    return vectors


def _fits(
    vectors: np.ndarray, usable: np.ndarray, even: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """How well each pair's change matches those around it, how well those do, and their sum."""
    counted = (usable & even[..., None]).astype(np.float32)
    weights = counted
    for _ in range(2):
        usual = _around(vectors * weights[..., None])
        size = np.sqrt(np.einsum("...f,...f", usual, usual))
        fit = np.einsum("...f,...f", vectors, usual) / (size + np.float32(1e-3))
        weights = counted * np.where(fit < -_DECISIVE, np.float32(-1), np.float32(1))
    count = _around(counted)
    others = np.where(count > 2.5, _around(np.abs(fit) * counted) / np.maximum(count, 1), 0)
    return fit, others, usual


def _runs_on(
    changes: np.ndarray,
    expected: np.ndarray,
    usable: np.ndarray,
    excess: np.ndarray,
    off: np.ndarray,
) -> np.ndarray:
    """Whether the waves at receivers that are `off` suit an even line, and not the stated place."""
    if not off.any():
        return off
    pairs = off[:, 1:] | off[:, :-1]
    seen, usual = (part[pairs].view(np.complex64) for part in (changes, expected))
    usual = usual / (np.linalg.norm(usual, axis=-1, keepdims=True) + np.float32(1e-3))
    stated = usual * np.exp(1j * np.angle(usual) * np.nan_to_num(excess[pairs])[:, None, None])
    products = np.array([(seen * each.conj()).sum(axis=-1) for each in (usual, stated)])
    # The size of a product is what remains of it whatever the static.
    scores = np.zeros((3, *pairs.shape))
    scores[:2, pairs] = _together(products, usable[pairs])
    scores[2, pairs] = ((products[0] - products[1]).real * usable[pairs]).sum(axis=-1)
    even, placed, lead = (np.add(*_sides(score)) / 2 for score in scores)
    return (even > _RELATED) & ((even > placed + _LONE / 2) | ((lead > 0) & (placed > _RELATED)))


def _lone(changes: np.ndarray, fit: np.ndarray, valid: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The traces that are reversed against the line and against their receiver's other ones."""
    counted = changes * valid[..., None]
    count, fit = valid.sum(axis=-1, keepdims=True), fit * valid
    fellows = np.einsum("...cf,...f", counted, counted.sum(axis=-2)) - valid
    score = np.where(valid & (count > 1), (fit + fellows) / np.maximum(count, 1), np.nan)
    lead = (fit.sum(axis=-1, keepdims=True) - fit) / np.maximum(count - 1, 1) - fit
    usual = _around(np.nan_to_num(score)) / np.maximum(_around(np.isfinite(score) * 1.0), 2.5)
    # At the end of a line, the one pair stands for both.
    first, last = (end[..., None] for end in _sides(ends, True))

    def both(values: np.ndarray) -> np.ndarray:
        before, after = _sides(values)
        return np.array([np.where(first, after, before), np.where(last, before, after)])

    own = both(score)
    odd = (own < 0).all(axis=0) & (own.mean(axis=0) < -_LONE * (1 + 0.5 * (first | last)))
    odd &= (both(fit) < 0).all(axis=0) & (both(lead).mean(axis=0) > _LONE)
    odd &= both(usual).mean(axis=0) > _LONE / 2
    # A good receiver beside a reversed one, or between two, has such pairs too.
    before, after = _sides(score)
    for beyond, end, other_end in (
        (_shifted(before, -1, np.nan), first, last),
        (_shifted(after, 1, np.nan), last, first),
    ):
        odd &= end | (beyond > 0) | (np.isnan(beyond) & ~other_end)
    return odd


def _reversed(links: np.ndarray) -> np.ndarray:
    """The short runs of receivers between two links of -1. A link of 0 is undecided."""
    # Each receiver's link with the next, and beyond the ends none.
    onward = _sides(links, 0)[1]

    def link(by: int) -> np.ndarray:
        return _shifted(onward, by, 0)

    odd = np.zeros(onward.shape, bool)
    if not (links < 0).any():
        return odd
    for length in range(1, _LONGEST_RUN + 1):
        first = (link(-1) < 0) & (link(length - 1) < 0)
        for inner in range(length - 1):
            first &= link(inner) > 0
        # The good receivers between two reversed ones look the same, but for what lies beyond.
        free = [
            np.all([link(start + way * n) >= 0 for n in range(length)], axis=0)
            for start, way in ((-2, -1), (length, 1))
        ]
        first &= (free[0] | free[1]) if length == 1 else (free[0] & free[1])
        first &= ~_shifted(odd, -1, False) & ~_shifted(odd, length, False)
        for member in range(length):
            odd |= _shifted(first, -member, False)
    # At an end of the line there is one link, so the next two must vouch for the other receiver.
    odd[:, 0] |= (links[:, 0] < 0) & (links[:, 1:3] > 0).all(axis=1) & ~odd[:, 1]
    odd[:, -1] |= (links[:, -1] < 0) & (links[:, -3:-1] > 0).all(axis=1) & ~odd[:, -2]
    return odd
