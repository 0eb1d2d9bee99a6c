"""A small sample of the data, as covariances in cells of one octave by a dozen periods."""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.core.model import COMPONENTS, labels_of, sample_interval
from gpusix.core.runs import runs
from gpusix.steps.sampling import Sample

BANDS_IN_AN_OCTAVE = 4
# The pairs of (rotation, translation) that are in phase: rx and ry with z, rz with x and y.
ROWS, COLUMNS = [3, 4, 5, 5], [2, 2, 0, 1]

_CELL_SAMPLES = 12
_FEWEST_BINS = 6
_TAPER = 0.02


class Cells(NamedTuple):
    """One record's cells. Components that the data lack are zero.

    Attributes
    ----------
    place
        The record's index along each of its dimensions.
    covariance
        (cell, 6, 6), of analytic signals in the data's own units.
    frequency
        The centre of each cell's translation, in Hz.
    phases
        A row for each narrow band in which rotation follows translation: its number, counted from
        1 Hz, twice the phase between them as a complex number, and a weight.
    peaks
        The largest translation and the largest rotation.
    """

    place: dict[Hashable, int]
    covariance: np.ndarray
    frequency: np.ndarray
    phases: np.ndarray
    peaks: np.ndarray

    @property
    def energies(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the translation and of the rotation in each cell."""
        diagonal = np.einsum("nii->ni", self.covariance).real
        return diagonal[:, :3].sum(axis=1), diagonal[:, 3:].sum(axis=1)

    @property
    def balanced(self) -> np.ndarray:
        """The covariances with translation and rotation each of unit energy, where there is any."""
        roots = np.sqrt(np.repeat(np.stack(self.energies, axis=1), 3, axis=1))
        roots[roots == 0] = 1
        return self.covariance / (roots[:, :, None] * roots[:, None, :])

    @property
    def weights(self) -> np.ndarray:
        """Shares, summing to one, that favour cells strong in both translation and rotation."""
        translation, rotation = self.energies
        weights = np.sqrt(translation * rotation) if rotation.any() else translation
        return weights / (weights.sum() or 1)


def sample_cells(data: xr.DataArray, records: int, length: int) -> list[Cells]:
    """The cells of about `records` records, in a few stretches of `length` samples of each."""
    sample, dt = Sample.of(data, records, length), sample_interval(data)
    rows = [COMPONENTS.index(label) for label in labels_of(data)]
    found = []
    samples = sample.read(data)
    if "live" in data.coords:
        live = sample.read(data["live"]).astype(bool)
        samples = np.where(live.reshape(*samples.shape[:2], -1, 1), samples, 0)
    for place, stretches in zip(sample.records(), samples, strict=True):
        full = np.zeros((len(stretches), len(COMPONENTS), sample.length))
        full[:, rows] = stretches
        windows = [w for w in map(_longest_finite, full) if w.shape[1] >= 8 * _FEWEST_BINS]
        spectra = [(_spectra(window), window.shape[1] * dt) for window in windows]
        if parts := [part for each in spectra for part in _octaves(*each)]:
            covariance, frequency = map(np.concatenate, zip(*parts, strict=True))
            phases = np.concatenate([_phases(*each) for each in spectra])
            peaks = np.max([np.ptp(w, axis=1).reshape(2, 3) / 2 for w in windows], axis=(0, 2))
            found.append(Cells(place, covariance, frequency, phases, peaks))
    return found


def _spectra(window: np.ndarray) -> np.ndarray:
    count = window.shape[1]
    ramp = np.linspace(-1, 1, count)
    window = window - window.mean(axis=1, keepdims=True)
    window -= np.outer(window @ ramp / (ramp @ ramp), ramp)
    taper = np.sin(0.5 * np.pi * np.minimum((1 - np.abs(ramp)) / (2 * _TAPER), 1)) ** 2
    return scipy.fft.rfft(window * taper)


def _phases(spectra: np.ndarray, duration: float) -> np.ndarray:
    """The rows of `Cells.phases` for one stretch."""
    spectra = spectra[:, _FEWEST_BINS:]
    if not spectra[3:].any():
        return np.empty((0, 3))
    frequency = (_FEWEST_BINS + np.arange(spectra.shape[1])) / duration
    bands, starts = np.unique(np.floor(BANDS_IN_AN_OCTAVE * np.log2(frequency)), return_index=True)
    products = np.add.reduceat(spectra[ROWS] * spectra[COLUMNS].conj(), starts, axis=1)
    power = np.add.reduceat(np.abs(spectra) ** 2, starts, axis=1)
    strength = (np.abs(products) ** 2).sum(axis=0)
    coherent = strength > 0.6 * (power[ROWS] * power[COLUMNS]).sum(axis=0)
    coherent &= np.diff(starts, append=spectra.shape[1]) >= 3
    if not coherent.any():
        return np.empty((0, 3))
    # By amplitude and not by energy, so that the flanks of the spectrum have a say.
    weights = (strength[coherent] / strength.max()) ** 0.25
    return np.c_[bands[coherent], (products**2).sum(axis=0)[coherent] / strength[coherent], weights]


def _octaves(spectra: np.ndarray, duration: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The covariances and frequencies of each octave's cells, for spectra (6, frequency)."""
    edges = _FEWEST_BINS * 2 ** np.arange(int(math.log2(spectra.shape[1] / _FEWEST_BINS)) + 1)
    octaves = []
    for low, high in pairwise([*edges.tolist(), spectra.shape[1]]):
        power = (np.abs(spectra[:3, low:high]) ** 2).sum(axis=0)
        if high - low < _FEWEST_BINS or not power.any():
            continue
        # The inverse transform of a band alone is its analytic signal, sampled no more than needed.
        cells = max(1, (high - low) // _CELL_SAMPLES)
        size = math.ceil((high - low) / cells) * cells
        voices = scipy.fft.ifft(spectra[:, low:high], size, norm="ortho").reshape(6, cells, -1)
        covariance = np.einsum("ict,jct->cij", voices, voices.conj())
        frequency = np.average(np.arange(low, high), weights=power) / duration
        octaves.append((covariance, np.full(cells, frequency)))
    return octaves


def _longest_finite(window: np.ndarray) -> np.ndarray:
    finite = runs(np.isfinite(window).all(axis=0))
    start, stop = max(finite, key=lambda run: run[1] - run[0], default=(0, 0))
    return window[:, start:stop]
