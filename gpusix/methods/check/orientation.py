"""Reversed and swapped channels, from what waves that leave a known source must look like.

With the radial direction n and the transverse one t to its left, a plane wave has (rx, ry) along
t when z is positive, and horizontal motion along -t when rz is. A retrograde Rayleigh wave moves
along n a quarter period before it moves up, and those scattered from the side roll in the same
sense as the direct ones. Every reordering and change of sign of the channels is scored against
these four, and must gain more than each change costs.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusix.core.model import COMPONENTS
from gpusix.methods.check.cells import Cells
from gpusix.methods.check.findings import NO_REMEDY, Finding

_FLIP_COST, _SWAP_COST, _EXCHANGE_COST = 0.15, 0.25, 0.04
# Tilt points at the source more exactly than twist does, whose Love waves scatter more.
_TILT_WIDTH = np.radians(15)
_TWIST_WEIGHT = 0.9
# Mixed waves leave correlations of about these. More proves little, as channels that share one
# wavelet can correlate by chance, so the excess counts only if nothing else shows a mistake.
_AMPLE_TILT, _AMPLE_TWIST, _EXCESS_WEIGHT = 0.5, 0.4, 0.6
# At higher frequencies soft ground makes prograde motion common, so it only settles ties.
_RETROGRADE_BELOW_HZ = 0.5
_TIE_WEIGHT = 0.06
# Scattered waves are weak, so they count only where many records agree by this many standard
# errors. Then they outweigh one reversal: on a line, nothing else shows that of x or rx.
_FEWEST_RECORDS, _STANDARD_ERRORS, _LEAST_SCATTER, _SCATTER_WEIGHT = 8, 3.0, 0.02, 0.11
# Mends that score within this of the best are named too; retrograde motion alone cannot part them.
_TIE = 0.12
_GOOD_FIT = 0.35
# A reversed sensor mirrors the others' correlation; poor coupling weakens it as well.
_MIRRORED, _CONSISTENT = 0.8, 0.6
# The exchanges that put three channels into each of their orders, to be made one after another.
_EXCHANGES = ((), ((0, 1),), ((0, 2),), ((1, 2),), ((0, 1), (1, 2)), ((1, 2), (0, 1)))


class Mend(NamedTuple):
    """Channels to exchange, and then to reverse."""

    swaps: tuple[tuple[int, int], ...]
    flips: tuple[int, ...]

    @property
    def order(self) -> list[int]:
        """For each component, the channel that holds it."""
        order = list(range(6))
        for first, second in self.swaps:
            order[first], order[second] = order[second], order[first]
        return order

    @property
    def signs(self) -> list[int]:
        return [-1 if row in self.flips else 1 for row in range(6)]

    @property
    def cost(self) -> float:
        """A mistake made alike in both sensors is little less likely than one made in either."""
        triads = (self.order[:3], [row - 3 for row in self.order[3:]])
        # Any wrong order is one mistake, though mending it may take two exchanges.
        orders = [tuple(order) for order in triads if order != [0, 1, 2]]
        flips = [row % 3 for row in self.flips]
        return sum(
            cost * (len(mistakes) + len(set(mistakes))) / 2
            for cost, mistakes in ((_SWAP_COST, orders), (_FLIP_COST, flips))
        ) + _EXCHANGE_COST * (len(self.swaps) - len(orders))

    @property
    def options(self) -> str:
        rows = {"--swap": [row for pair in self.swaps for row in pair], "--flip": self.flips}
        return " ".join(f"{option} {_labels(rows[option])}" for option in rows if rows[option])


# The other frame reverses y, z, ry and rz, and no wave shows a sign that is common to all six.
_OTHER_FRAME = Mend((), (0, 3))


class Evidence(NamedTuple):
    """Each record's mean covariance (6, 6), and the direction x + iy in which its waves travel."""

    covariance: np.ndarray
    radial: np.ndarray
    frequency: float

    @classmethod
    def of(cls, sample: Sequence[Cells], radial: np.ndarray) -> "Evidence":
        """Low frequencies count for more, since they keep closer to the direct path."""
        weights = [cells.weights / cells.frequency for cells in sample]
        pairs = list(zip(sample, weights, strict=True))
        covariance = np.array([np.tensordot(w / w.sum(), cells.balanced, 1) for cells, w in pairs])
        frequency = np.median([np.average(cells.frequency, weights=w) for cells, w in pairs])
        return cls(covariance, radial, float(frequency))

    def turned(self, phase: complex) -> "Evidence":
        """The evidence with the translation multiplied by `phase`."""
        turn = np.array([phase] * 3 + [1] * 3)
        return self._replace(covariance=self.covariance * np.outer(turn, turn.conj()))


class Verdict(NamedTuple):
    """The mends that fit best, simplest first, with their fit before and after costs.

    `tilt` and `retrograde` are each record's correlations after the first mend.
    """

    mends: list[Mend]
    fit: float
    score: float
    tilt: np.ndarray
    retrograde: np.ndarray


def judge(evidence: Evidence, present: Sequence[str]) -> Verdict:
    """Find the order and signs of the channels `present` that fit the evidence best."""
    mends = _mends([COMPONENTS.index(label) for label in present])
    tilt, twist, retrograde, rolling = _correlations(evidence, mends)
    mean = tilt.mean(axis=0)
    aim = np.minimum(np.abs(mean), _AMPLE_TILT) * np.exp(-0.5 * (np.angle(mean) / _TILT_WIDTH) ** 2)
    weight = 1.0 if evidence.frequency < _RETROGRADE_BELOW_HZ else _TIE_WEIGHT
    fits = np.minimum(mean.real, _AMPLE_TILT) + 0.35 * aim
    fits += _TWIST_WEIGHT * np.minimum(twist.mean(axis=0).real, _AMPLE_TWIST)
    fits += weight * retrograde.mean(axis=0).real
    fits += _SCATTER_WEIGHT * _agreement(rolling)
    scores = fits - [mend.cost for mend in mends]
    excess = np.maximum(mean.real - _AMPLE_TILT, 0)
    excess += _TWIST_WEIGHT * np.maximum(twist.mean(axis=0).real - _AMPLE_TWIST, 0)
    chosen = _better(scores, fits) or _better(scores + _EXCESS_WEIGHT * excess, fits) or [0]
    best = chosen[0]
    return Verdict(
        [mends[number] for number in chosen],
        float(fits[best]),
        float(scores[best]),
        tilt[:, best].real,
        retrograde[:, best].real,
    )


def _better(scores: np.ndarray, fits: np.ndarray) -> list[int]:
    """The best mend and those that tie with it, if it fits well and beats changing nothing."""
    ranked = np.argsort(-scores, kind="stable").tolist()
    if fits[ranked[0]] < _GOOD_FIT or scores[ranked[0]] <= scores[0] + 0.02:
        return []
    return [number for number in ranked if number and scores[number] > scores[ranked[0]] - _TIE]


def _agreement(rolling: np.ndarray) -> np.ndarray:
    """For each mend: +1 if direct and scattered waves roll alike, -1 if not, and 0 if unclear."""
    parts = np.array([rolling.real, rolling.imag])
    means, errors = parts.mean(axis=1), parts.std(axis=1) / np.sqrt(len(rolling))
    clear = (np.abs(means) > np.maximum(_STANDARD_ERRORS * errors, _LEAST_SCATTER)).all(axis=0)
    return np.sign(means[0] * means[1]) * clear * (len(rolling) >= _FEWEST_RECORDS)


def _mends(rows: Sequence[int]) -> list[Mend]:
    """Every mend of the channels in `rows`; the first changes nothing."""
    swaps = [
        (*first, *((a + 3, b + 3) for a, b in second))
        for first, second in itertools.product(_EXCHANGES, repeat=2)
    ]
    return [
        Mend(pairs, flips)
        for pairs in swaps
        if all(row in rows for pair in pairs for row in pair)
        for count in range(len(rows) + 1)
        for flips in itertools.combinations(rows, count)
    ]


def _correlations(evidence: Evidence, mends: Sequence[Mend]) -> list[np.ndarray]:
    """The four correlations (record, mend).

    Tilt, twist and retrograde motion are horizontal vectors, +1 where physics puts them. The last
    is the sense of rolling: of waves along the radial as its real part, and across as imaginary.
    """
    order, signs = (np.array([getattr(m, name) for m in mends]) for name in ("order", "signs"))
    radial = evidence.radial[:, None]

    def entry(row: int, column: int) -> np.ndarray:
        values = evidence.covariance[:, order[:, row], order[:, column]]
        return values * signs[:, row] * signs[:, column]

    def vector(x: int, other: int, part: complex, expected: np.ndarray) -> np.ndarray:
        east, north = ((entry(row, other) / part).real for row in (x, x + 1))
        power = ((entry(x, x) + entry(x + 1, x + 1)) * entry(other, other)).real
        # The floor keeps a channel with next to no motion from deciding anything.
        return (east + 1j * north) / expected / np.sqrt(power + 1e-3)

    def roll(axis: np.ndarray) -> np.ndarray:
        """Motion along `axis` against tilt about the axis to its left, a quarter period apart."""
        along, left = (axis.real, axis.imag), (-axis.imag, axis.real)
        pairs = itertools.product(range(2), repeat=2)
        return np.sum([along[i] * left[j] * entry(i, 3 + j).imag for i, j in pairs], axis=0)

    power = ((entry(0, 0) + entry(1, 1)) * (entry(3, 3) + entry(4, 4))).real
    return [
        vector(3, 2, 1, 1j * radial),
        vector(0, 5, 1, -1j * radial),
        vector(0, 2, 1j, radial),
        (roll(radial) + 1j * roll(1j * radial)) / np.sqrt(power + 1e-3),
    ]


def orientation_findings(verdict: Verdict) -> list[Finding]:
    """The mistake that is common to all receivers, if there is one."""
    findings = []
    best, *others = verdict.mends
    if best.options:
        pairs = [_labels(pair, " and ") for pair in best.swaps]
        faults = [f"{pair} are swapped" for pair in pairs]
        faults += [f"the sign of {_labels(best.flips, ', ')} is reversed"] * bool(best.flips)
        message = f"The waves fit the source's direction far better if {' and '.join(faults)}."
        if others:
            choices = " or ".join(mend.options for mend in verdict.mends[:4])
            message += f" The data can hardly tell the possible causes apart: {choices}."
        if best == _OTHER_FRAME:
            message += " The wrong --frame looks the same, and is likelier: try the other first."
        rows = sorted({*best.flips, *(row for pair in best.swaps for row in pair)})
        kind = "swapped" if best.swaps else "reversed"
        findings.append(
            Finding(kind, _labels(rows), message, NO_REMEDY if others else best.options)
        )
    return findings


def odd_receivers(verdict: Verdict) -> dict[str, np.ndarray]:
    """The records whose tilt mirrors that of the others, by the components that are reversed."""
    usual = np.median(verdict.tilt)
    odd = (verdict.tilt < -_MIRRORED * usual) & (usual > _CONSISTENT)
    # A reversed z also reverses the sense in which the ground rolls; a reversed tilt does not.
    vertical = verdict.retrograde * np.median(verdict.retrograde) <= 0
    found = {"z": np.flatnonzero(odd & vertical), "rx,ry": np.flatnonzero(odd & ~vertical)}
    return {labels: records for labels, records in found.items() if records.size}


def is_prograde(verdict: Verdict) -> bool:
    """Whether the motion is clearly prograde, which the ground or a reversed channel may cause."""
    return bool(verdict.retrograde.mean() < -0.3)


def _labels(rows: Sequence[int], separator: str = ",") -> str:
    return separator.join(COMPONENTS[row] for row in rows)
