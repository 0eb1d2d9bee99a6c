"""Unit mistakes, from two facts about any plane wave at the surface.

Tilt is in phase with vertical motion, and twist with horizontal motion. And translation over
rotation is about the wave's apparent velocity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpusix.methods.check.cells import COLUMNS, ROWS, Cells
from gpusix.methods.check.findings import NO_REMEDY, Finding

_COHERENT = 0.6
_ENOUGH_COHERENT = 0.2
# Against frequency in Hz, the slowest and the usual ratio in m/s: long waves reach fast rock.
_FREQUENCIES = (0.05, 0.3, 1.5, 5.0)
_SLOWEST = (400.0, 150.0, 90.0, 50.0)
_USUAL = (5000.0, 3500.0, 2000.0, 800.0)
_FASTEST, _FASTEST_OVER_USUAL = 4e5, 5.0
# No ground moves more than this in SI units, so larger samples are in others, such as counts.
_LARGEST = {"translation": 50.0, "rotation": 1.0}
# Incoherent records are sensor noise, whose ratio means little unless it is beyond these.
_NOISE_RATIOS = (1e-3, 1e7)
_ROTATION_UNITS = {"degrees": math.pi / 180, "millirad": 1e-3, "microrad": 1e-6, "nanorad": 1e-9}
_TRANSLATION_UNITS = {"millimetres": 1e-3, "micrometres": 1e-6, "nanometres": 1e-9}
_OTHER_CAUSES = (
    "Either sensor may be in counts or volts, and then needs --scale with the gain from its data "
    "sheet or StationXML."
)
# What a clock error must add to the fit before it is believed, and the least fit that counts.
_DELAY_PENALTY = 0.15
_GOOD_FIT = 0.55


class Coupling(NamedTuple):
    """How rotation relates to translation.

    Attributes
    ----------
    ratio, frequency
        Translation over rotation, and the frequency in Hz at which that was measured.
    peaks
        The largest translation and rotation.
    coherent
        Whether the two record the same waves, rather than noise of their own.
    quadrature, delay
        Whether they are 90 degrees out of phase, and the seconds by which rotation lags besides.
    """

    ratio: float
    frequency: float
    peaks: dict[str, float]
    coherent: bool
    quadrature: bool = False
    delay: float = 0.0


def measure_coupling(sample: Sequence[Cells]) -> Coupling | None:
    """The coupling in a sample, or None if no record has both translation and rotation."""
    sample = [cells for cells in sample if cells.energies[1].any() and cells.weights.any()]
    if not sample:
        return None
    weights = np.concatenate([cells.weights for cells in sample]) / len(sample)
    used = weights > 0
    balanced = np.concatenate([cells.balanced for cells in sample])[used]
    frequency = np.concatenate([cells.frequency for cells in sample])[used]
    translation, rotation = np.concatenate([cells.energies for cells in sample], axis=1)[:, used]
    products, power = balanced[:, ROWS, COLUMNS], np.einsum("nii->ni", balanced).real
    strength = (np.abs(products) ** 2).sum(axis=1)
    is_coherent = strength > _COHERENT * (power[:, ROWS] * power[:, COLUMNS]).sum(axis=1) + 1e-3
    weights = weights[used]
    coherent = bool(weights[is_coherent].sum() >= _ENOUGH_COHERENT)
    weights = weights * is_coherent if coherent else weights
    ratio, centre = np.exp(
        np.average(np.log([np.sqrt(translation / rotation), frequency]), axis=1, weights=weights)
    ).tolist()
    peaks = dict(zip(_LARGEST, np.median([cells.peaks for cells in sample], axis=0), strict=True))
    if not coherent:
        return Coupling(ratio, centre, peaks, False)
    # Squaring doubles the phase, which removes the sign that the wave's direction gives.
    doubled = weights * (products**2).sum(axis=1) / (weights @ strength)
    return Coupling(ratio, centre, peaks, True, *_fit_phase(doubled, frequency, centre))


def _fit_phase(doubled: np.ndarray, frequency: np.ndarray, centre: float) -> tuple[bool, float]:
    """Tell a phase of 90 degrees at all frequencies from a clock error's, which grows."""
    frequency, which = np.unique(frequency, return_inverse=True)
    sums = np.bincount(which, doubled.real) + 1j * np.bincount(which, doubled.imag)
    steps = np.arange(-24, 25)
    delays = steps / (80 * centre)
    fits = (np.exp(4j * np.pi * np.outer(delays, frequency)) @ sums).real
    best = int(np.argmax(np.abs(fits) - _DELAY_PENALTY * (steps != 0)))
    if abs(fits[best]) < _GOOD_FIT:
        return False, 0.0
    return bool(fits[best] < 0), float(delays[best])


def gain_from_pairing(coupling: Coupling) -> float:
    """How much more usual the implied velocity gets if the pairing is changed, as a logarithm."""
    omega = 2 * math.pi * coupling.frequency
    now, *changed = (_oddness(coupling.ratio * omega**n, coupling.frequency) for n in (0, 1, -1))
    return now - min(changed)


def unit_findings(coupling: Coupling, present: Sequence[str]) -> list[Finding]:
    """A 90 degree phase error and an absurd velocity, if `coupling` shows them."""
    translation = ",".join(label for label in present if len(label) == 1)
    rotation = ",".join(label for label in present if len(label) == 2)
    findings = []
    ratio, omega = coupling.ratio, 2 * math.pi * coupling.frequency
    if coupling.quadrature:
        # Both pairings are off by 90 degrees. The common one is assumed unless it is implausible.
        common, rare = (
            _oddness(value, coupling.frequency) for value in (ratio * omega, ratio / omega)
        )
        if rare < math.log(4) and common > rare + math.log(4):
            ratio, cause = ratio / omega, "acceleration is paired with rotation angle"
            remedy = f"--differentiate {rotation} (or --integrate {translation})"
        else:
            ratio, cause = ratio * omega, "velocity is paired with rotation rate"
            remedy = f"--differentiate {translation} (or --integrate {rotation})"
        message = f"Rotation is 90 degrees out of phase with translation, as when {cause}."
        findings.append(Finding("phase", f"{translation},{rotation}", message, remedy))
    if not _is_possible(ratio, coupling):
        findings.append(_scale_finding(ratio, coupling, translation, rotation))
    return findings


def gain_findings(coupling: Coupling, present: Sequence[str]) -> list[Finding]:
    """A velocity that is absurd with every pairing, where the phase cannot tell which it is."""
    omega = 2 * math.pi * coupling.frequency
    if any(_is_possible(coupling.ratio * omega**n, coupling) for n in (-1, 0, 1)):
        return []
    message = f"{_absurd(coupling.ratio, coupling)} {_OTHER_CAUSES}"
    return [Finding("units", ",".join(present), message, NO_REMEDY)]


def _is_possible(ratio: float, coupling: Coupling) -> bool:
    slowest = _at(coupling.frequency, _SLOWEST)
    low, high = (slowest, _FASTEST) if coupling.coherent else _NOISE_RATIOS
    return low <= ratio <= high


def _absurd(ratio: float, coupling: Coupling) -> str:
    return (
        f"Translation over rotation implies a velocity of {ratio:.3g} m/s at "
        f"{coupling.frequency:.2g} Hz, which is absurd, so the units are not SI."
    )


def _scale_finding(ratio: float, coupling: Coupling, translation: str, rotation: str) -> Finding:
    """The finding, with a remedy if one unit alone makes both sensors and the velocity sensible."""
    slowest = _at(coupling.frequency, _SLOWEST)
    fastest = _FASTEST_OVER_USUAL * _at(coupling.frequency, _USUAL)
    units, power = (_ROTATION_UNITS, -1) if ratio < slowest else (_TRANSLATION_UNITS, 1)
    what, labels = ("rotation", rotation) if ratio < slowest else ("translation", translation)
    fitting = {
        unit: factor
        for unit, factor in units.items()
        if slowest <= ratio * factor**power <= fastest
        and all(
            peak * (factor if sensor == what else 1) < _LARGEST[sensor]
            for sensor, peak in coupling.peaks.items()
        )
    }
    options = [f"--scale {labels}={factor:.6g}" for factor in fitting.values()]
    sentences = [_absurd(ratio, coupling)] + [
        f"With {what} in {unit} ({option}) it would be {ratio * factor**power:.0f} m/s."
        for (unit, factor), option in zip(fitting.items(), options, strict=True)
    ]
    if len(options) == 1 and coupling.coherent:
        sentences.append(
            "No other common unit fits. A sensor's own gain would need its own factor."
        )
        return Finding("units", labels, " ".join(sentences), options[0])
    return Finding("units", labels, " ".join([*sentences, _OTHER_CAUSES]), NO_REMEDY)


def _at(frequency: float, velocities: Sequence[float]) -> float:
    return math.exp(np.interp(math.log(frequency), np.log(_FREQUENCIES), np.log(velocities)))


def _oddness(ratio: float, frequency: float) -> float:
    return abs(math.log(ratio / _at(frequency, _USUAL)))
