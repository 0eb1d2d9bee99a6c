"""Which traces of a gather are faulty, from their own measures and those of their neighbours."""

from enum import IntFlag, auto

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from gpusix.methods.check.continuity import follow_the_line
from gpusix.methods.check.measures import NAMES, SKETCH, SPECTRUM


class Fault(IntFlag):
    """What is known of a trace. The last two are no faults: its sign and its place were tested."""

    CONSTANT = auto()
    MARKED = auto()
    NON_FINITE = auto()
    GAP = auto()
    RAILS = auto()
    CLIPPED = auto()
    SPIKED = auto()
    HUM_50 = auto()
    HUM_60 = auto()
    NOISY = auto()
    WEAK = auto()
    COPY = auto()
    REVERSED = auto()
    MISPLACED = auto()
    SIGN_TESTED = auto()
    PLACE_TESTED = auto()


ANY_FAULT = int(Fault.SIGN_TESTED) - 1

_SPIKE, _HUM_SHARE = 5.0, 0.01
_NEIGHBOURS, _FEWEST_NEIGHBOURS = 5, 4
_NOISIER, _LOUDER, _WEAKER, _FAR_WEAKER = 4.0, 8.0, 5.0, 20.0
# Amplitude may fall this fast with offset. Without offsets, a trace may be beside the source.
_SPREADING, _BESIDE_THE_SOURCE = 1.5, 4.0
# The difference between a copy and its original, with the same gain and with another.
_COPY, _SCALED_COPY = 1e-2, 1e-4


def find_faults(
    measures: np.ndarray, live: np.ndarray, offsets: np.ndarray, window: int, *, shots: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's `Fault` flags, and rows (trace, the one it equals, sign) for the copies.

    `measures` is (gather, receiver, component, window, measure), `live` has its first three axes
    and `offsets` its first two, with NaN where they are unknown. Traces are counted in C order.
    """
    of = {name: measures[..., column].astype(np.float64) for column, name in enumerate(NAMES)}
    flags = np.zeros(live.shape, np.uint16)

    def mark(fault: Fault, where: np.ndarray) -> np.ndarray:
        """Flag traces, and return those that are still sound."""
        flags[where] |= np.uint16(fault)
        return (flags & ANY_FAULT) == 0

    missing, infinite = (of[name].any(axis=-1) for name in ("missing", "infinite"))
    whole = of["missing"] + of["absent"] + of["infinite"] == 0
    if (empty := ~whole & (of["top"] == of["bottom"])).any():
        # A window without samples must not pass for one at zero, so another stands in for it.
        other = np.argmin(empty, axis=-1, keepdims=True)
        for name in ("top", "bottom", "mean", "rms"):
            of[name] = np.where(empty, np.take_along_axis(of[name], other, axis=-1), of[name])
    top, bottom = of["top"].max(axis=-1), of["bottom"].min(axis=-1)
    mark(Fault.MARKED, ~live)
    sound = mark(Fault.CONSTANT, live & (top == bottom) & ~missing & ~infinite)
    mark(Fault.NON_FINITE, sound & (infinite | (missing & shots)))
    mark(Fault.GAP, sound & missing & (not shots))
    rails = sound & _at_rails(of, whole, window)
    mark(Fault.RAILS, rails)
    extreme = (of["top"] == top[..., None]) | (of["bottom"] == bottom[..., None])
    mark(Fault.CLIPPED, sound & ~rails & (of["clipped"] * extreme).any(axis=-1))
    level = _usual(of["rms"], whole)
    # In a long record, only a spike that stands out of the usual level counts.
    large = of["top"] - of["bottom"] > 2 * level[..., None] * (1 if shots else 10)
    spiked = sound & ~rails & ((of["spike"] > _SPIKE) & whole & large).any(axis=-1)
    # What most receivers have is a sharp arrival.
    common = (spiked.mean(axis=1, keepdims=True) > 0.5) & (live.shape[1] > _FEWEST_NEIGHBOURS)
    mark(Fault.SPIKED, spiked & ~common)
    mark(Fault.HUM_50, sound & (_usual(of["hum_50"], whole) > _HUM_SHARE))
    sound = mark(Fault.HUM_60, sound & (_usual(of["hum_60"], whole) > _HUM_SHARE))

    copies = _copies(measures[..., SKETCH].sum(axis=-2, dtype=np.float64), live & (level > 0))
    sound = mark(Fault.COPY, np.isin(np.arange(live.size), copies[:, 0]).reshape(live.shape))
    quiet = _usual(of["quiet"], whole)
    noisy, weak = _odd_levels(level, quiet, sound & (level > 0), offsets, shots=shots)
    mark(Fault.NOISY, noisy)
    sound = mark(Fault.WEAK, weak)
    if shots and measures.shape[-2] == 1:
        spectra = np.ascontiguousarray(measures[..., 0, SPECTRUM]).view(np.complex64)
        line = follow_the_line(spectra, sound, offsets)
        mark(Fault.REVERSED, line.reversed)
        mark(Fault.SIGN_TESTED, line.sign_tested)
        mark(Fault.MISPLACED, line.misplaced[..., None] & live)
        mark(Fault.PLACE_TESTED, line.place_tested[..., None] & live)
    return flags, copies


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, passing over NaN. It is NaN where all are."""
    ordered, count = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)


def _usual(values: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The median over the windows that are `whole`, or zero."""
    return np.nan_to_num(_median(np.where(whole, values, np.nan)))


def _at_rails(of: dict[str, np.ndarray], whole: np.ndarray, window: int) -> np.ndarray:
    """Whether a trace jumps to the end of its range, and stays there or at the other end."""
    centre = np.median(of["mean"], axis=-1, keepdims=True)
    reach = np.maximum(of["top"] - centre, centre - of["bottom"])
    peak = reach.max(axis=-1, keepdims=True)
    held = (np.hypot(of["mean"] - centre, of["rms"]) > 0.8 * peak) & whole
    jumps = (of["top"] - of["bottom"] > 0.5 * peak).any(axis=-1)
    far = peak[..., 0] > 100 * np.median(of["rms"], axis=-1)
    flat = (of["flat"] > 0.15 * window) & whole & (reach > 0.9 * peak)
    return jumps & ((held.any(axis=-1) & far) | flat.any(axis=-1))


def _beside(values: np.ndarray) -> np.ndarray:
    """(..., side, neighbour): the values at the receivers (axis 1) before and after each."""
    padding = [(0, 0), (_NEIGHBOURS, _NEIGHBOURS), (0, 0)]
    padded = np.pad(values, padding, constant_values=np.nan)
    windows = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1)
    return np.stack([windows[..., _NEIGHBOURS - 1 :: -1], windows[..., _NEIGHBOURS + 1 :]], axis=-2)


def _odd_levels(
    level: np.ndarray, quiet: np.ndarray, sound: np.ndarray, offsets: np.ndarray, *, shots: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The traces that are far louder, and far weaker, than the receivers on both sides."""
    levels, quiets = (_beside(np.where(sound, values, np.nan)) for values in (level, quiet))
    tested = sound & (np.isfinite(levels).sum(axis=(-1, -2)) >= _FEWEST_NEIGHBOURS)
    distance = offsets[..., None]
    farther = _beside(distance) / np.maximum(distance, 1e-3)[..., None, None]
    unknown = _BESIDE_THE_SOURCE if shots else 1
    allowed = np.where(np.isnan(farther), unknown, np.maximum(farther, 1) ** _SPREADING)
    sides, quiet_sides = _median(levels), _median(quiets)
    loud = level > _LOUDER * np.fmax.reduce(_median(levels * allowed), axis=-1)
    noisy = (quiet > _NOISIER * np.fmax.reduce(quiet_sides, axis=-1)) & (quiet > 0.3 * level)
    # Where amplitude falls steeply, the next receiver shows it better than the median of five.
    least = np.fmin(np.fmin.reduce(sides, axis=-1), 2 * np.fmin.reduce(levels[..., 0], axis=-1))
    # A component at a node of the waves is weak too, but its noise is not.
    deaf = quiet * _WEAKER / 2 < np.fmin.reduce(quiet_sides, axis=-1)
    weak = (level * _FAR_WEAKER < least) | ((level * _WEAKER < least) & deaf)
    return tested & (loud | noisy), tested & weak


def _copies(sketches: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Rows (trace, the trace of its gather that it equals, sign)."""
    sizes = np.linalg.norm(sketches, axis=-1)
    traces = np.flatnonzero(usable & (sizes > 0))
    if traces.size < 2:
        return np.empty((0, 3), int)
    sizes, gathers = sizes.ravel()[traces], traces // usable[0].size
    shapes = sketches.reshape(usable.size, -1)[traces] / sizes[:, None]
    points = np.c_[gathers, np.abs(shapes)]
    _, nearest = KDTree(points).query(points, k=2, distance_upper_bound=_COPY)
    own = np.arange(traces.size)
    other = np.where(nearest[:, 0] == own, nearest[:, 1], nearest[:, 0])
    own, other = own[other < own.size], other[other < own.size]
    signs = np.sign((shapes[own] * shapes[other]).sum(axis=-1))
    apart = np.linalg.norm(shapes[own] - signs[:, None] * shapes[other], axis=-1)
    equal = (apart < _COPY) & (np.abs(np.log(sizes[own] / sizes[other])) < _COPY)
    # Without noise, the components of one wave are multiples of each other everywhere.
    scaled = apart < _SCALED_COPY
    scaled &= np.bincount(gathers[own], scaled)[gathers[own]] <= 0.1 * usable[0].size
    return np.c_[traces[own], traces[other], signs.astype(int)][equal | scaled]
