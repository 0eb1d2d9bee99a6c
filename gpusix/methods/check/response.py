"""A phase between the two sensors that changes with frequency.

A geophone's response does this, and so does a clock error. Such data can pass for swapped channels,
the wrong pairing or wrong units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusix.methods.check.cells import BANDS_IN_AN_OCTAVE, Cells
from gpusix.methods.check.findings import NO_REMEDY, Finding

_DAMPING, _FEWEST_BANDS = 0.7, 4
# Fits are shares of the best possible. A cause must fit this well, where a constant phase does not.
_GOOD_FIT, _BETTER_THAN_CONSTANT = 0.93, 0.15
# A response is told from a delay if that misses by this much more.
_BETTER_THAN_DELAY = 0.03
# Beyond this many radians in the middle of the band, no other test can be believed.
_LARGE = 1.0


class Drift(NamedTuple):
    """What the phase looks like: a sensor's `corner` in Hz, and a delay if `clocks` fit as well."""

    corner: float
    clocks: bool
    large: bool

    @property
    def hides_the_rest(self) -> bool:
        """Whether it is a finding of its own. A small delay is common, and does little harm."""
        return self.large or not self.clocks

    def finding(self, present: Sequence[str]) -> Finding:
        message = f"{self._seen()} Pairing, signs and order can be checked once that is mended."
        return Finding("response", ",".join(present), message, NO_REMEDY)

    def doubt(self, finding: Finding) -> Finding:
        """`finding` with this as a further cause, and its remedy as one possibility."""
        message = f"{finding.message} {self._seen()} That alone may cause this finding."
        if finding.remedy != NO_REMEDY:
            message += f" If it does not, the data need {finding.remedy}."
        return finding._replace(message=message, remedy=NO_REMEDY)

    def _seen(self) -> str:
        return (
            "The phase between rotation and translation changes with frequency. Possible causes "
            f"are {'an error between the two clocks, ' * self.clocks}a filter on one sensor alone, "
            f"and a geophone's or seismometer's response, with a corner near {self.corner:.2g} Hz."
        )


def find_drift(sample: Sequence[Cells]) -> Drift | None:
    """The drift, if a seismometer's response or a delay explains the phase and no constant does."""
    bands, doubled, weights = np.concatenate([cells.phases for cells in sample]).T
    bands, which = np.unique(bands.real, return_inverse=True)
    if bands.size < _FEWEST_BANDS:
        return None
    sums = np.zeros(bands.size, complex)
    np.add.at(sums, which, weights * doubled)
    frequency = 2 ** ((bands + 0.5) / BANDS_IN_AN_OCTAVE)
    centre = np.exp(np.average(np.log(frequency), weights=np.bincount(which, weights.real)))

    def fits(phases: np.ndarray) -> np.ndarray:
        """Either pairing will do, since 90 degrees only change the sign of a doubled phase."""
        return np.abs((np.exp(2j * phases) @ sums).real) / np.abs(sums).sum()

    corners, lags = centre * np.geomspace(1 / 8, 8, 61), np.linspace(-2, 2, 161)
    ratio = frequency / corners[:, None]
    response = fits(np.arctan2(2 * _DAMPING * ratio, ratio**2 - 1))
    delay = fits(np.outer(lags, frequency / centre))
    if max(*response, *delay) < max(_GOOD_FIT, fits(0 * frequency) + _BETTER_THAN_CONSTANT):
        return None
    return Drift(
        float(corners[response.argmax()]),
        clocks=bool(response.max() < delay.max() + _BETTER_THAN_DELAY),
        large=bool(abs(lags[delay.argmax()]) > _LARGE),
    )
