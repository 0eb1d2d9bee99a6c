"""The wave-type classifier: support vector machines trained on the wave models."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpusix.backends import Array, Backend, get_backend
from gpusix.classifier import files, svm
from gpusix.classifier.recipe import (
    MOST_VECTORS,
    SCALE_FREE,
    Recipe,
    check_metres_per_second,
    checked_recipe,
)
from gpusix.classifier.training import labelled_vectors, training_set
from gpusix.core.errors import InputError
from gpusix.core.model import COMPONENTS, TRANSLATION
from gpusix.core.options import check_between, check_count
from gpusix.polarization.features import (
    FEATURE_COUNT,
    complete_tilt,
    elliptical,
    features,
    slow_ellipses,
)
from gpusix.polarization.wave_types import NOISE, WAVE_TYPES, P

# Raise this when the training changes, so that cached machines are trained again. The features are
# part of the model file's format: new ones need a new `files.FORMAT_VERSION`, beside the old.
_REVISION = 3
_GAMMA, _PENALTY = 1.0, 30.0
_PAPER = Recipe()


@dataclass(frozen=True, eq=False, repr=False)
class Classifier:
    """Names the wave type of a six-component polarization vector.

    Make one with `Classifier.train` or `Classifier.load`, and pass it to `classify`, `separate`,
    `pick` or `dispersion`. These need none: their default suits any velocities.

    Examples
    --------
    >>> import gpusix
    >>> classifier = gpusix.Classifier.train(count=200)
    >>> classifier.predict([[0, 1, 0, 0, 0, -0.5 / 300]]).tolist()  # a Love wave at 300 m/s
    ['sh']

    References
    ----------
    Sollberger et al. (2022), Efficient wave type fingerprinting and filtering by six-component
    polarization analysis, section 2.3.
    """

    _recipe: Recipe
    _machine: svm.Machine

    @classmethod
    def train(
        cls,
        *,
        wave_types: str | Iterable[str] = _PAPER.wave_types,
        vp: Sequence[float] = _PAPER.vp,
        vp_vs: Sequence[float] = _PAPER.vp_vs,
        rayleigh_velocity: Sequence[float] = _PAPER.rayleigh_velocity,
        love_velocity: Sequence[float] = _PAPER.love_velocity,
        incidence: Sequence[float] = _PAPER.incidence,
        ellipticity_angle: Sequence[float] = _PAPER.ellipticity_angle,
        back_azimuth: Sequence[float] = _PAPER.back_azimuth,
        overcritical_sv: bool = _PAPER.overcritical_sv,
        self_noise: Sequence[float] | None = None,
        disturbed: float = _PAPER.disturbed,
        count: int = _PAPER.count,
        seed: int = 0,
        free_surface: bool = True,
        backend: str = "auto",
    ) -> "Classifier":
        """Train on waves whose parameters are uniform in (min, max) ranges, by default the paper's.

        Parameters
        ----------
        wave_types
            At least two of p, sv, sh, love, rayleigh and noise. SH and Love are one class, `sh`,
            unless both are named. Waves of the types left out are trained as noise.
        vp, vp_vs, rayleigh_velocity, love_velocity
            Velocities in m/s, and the ratio that gives the S velocity.
        incidence, ellipticity_angle
            Degrees from the vertical, and Rayleigh ellipticity (negative is retrograde).
        back_azimuth
            Degrees clockwise from north; (330, 30) spans north. Other directions count as noise.
        overcritical_sv
            Whether SV goes past the critical angle, where it looks like a Rayleigh wave.
        self_noise
            The sensors' noise amplitudes in the data's units, as (translation, rotation) or for
            each of the six components. Only their ratios matter.
        disturbed
            The share of training waves that carry noise and a second, weaker wave.
        count
            Training vectors in each class; noise gets three times as many.
        seed
            Seeds the draw, so that training is repeatable.
        free_surface
            False is for a buried sensor, which body waves reach without their reflections.
        backend
            "auto", "cpu", "cuda" or "numpy".
        """
        recipe = checked_recipe(
            wave_types=wave_types,
            vp=vp,
            vp_vs=vp_vs,
            rayleigh_velocity=rayleigh_velocity,
            love_velocity=love_velocity,
            incidence=incidence,
            ellipticity_angle=ellipticity_angle,
            back_azimuth=back_azimuth,
            overcritical_sv=overcritical_sv,
            self_noise=self_noise,
            disturbed=disturbed,
            count=count,
            seed=seed,
            free_surface=free_surface,
        )
        for name in ("vp", "rayleigh_velocity", "love_velocity"):
            check_metres_per_second(name, getattr(recipe, name))
        return cls(recipe, _fit(recipe, backend))

    @property
    def wave_types(self) -> tuple[str, ...]:
        """The names that `predict` can give."""
        return self._recipe.wave_types

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `train` that make this classifier."""
        options = asdict(self._recipe)
        del options["relative"], options["rotations"]
        return options

    def predict(self, vectors: ArrayLike, *, backend: str = "auto") -> np.ndarray:
        """The wave type's name for each of `vectors`, complex (..., 6).

        Components are x, y, z, rx, ry, rz in SI units, as in an analytic signal: exp(+i w t).
        Size and phase do not matter. A vector that is zero or not finite is "noise".
        """
        try:
            given = np.asarray(vectors, np.complex128)
        except (TypeError, ValueError) as error:
            raise InputError(f"vectors must be complex numbers, (n, 6): {error}.") from None
        if given.shape[-1:] != (6,):
            raise InputError(
                f"vectors must have shape (n, 6), for x, y, z, rx, ry, rz, not {given.shape}."
            )
        flat = given.reshape(-1, 6)
        usable = np.isfinite(flat).all(axis=1) & flat.any(axis=1)
        names = np.full(len(flat), "noise", np.array(WAVE_TYPES).dtype)
        if usable.any():
            device = get_backend(backend)
            scaled = device.to_device(_scaled(self._recipe, flat[usable]))
            codes = device.to_host(wave_codes(device, self, scaled, None))
            names[usable] = np.array(WAVE_TYPES)[codes[0]]
        return names.reshape(given.shape[:-1])

    def evaluate(
        self, *, count: int = 1000, disturbed: float = 0.0, seed: int = 0, backend: str = "auto"
    ) -> xr.DataArray:
        """The confusion matrix on `count` new vectors a class: the paper's test (section 2.3.1).

        Returns the share of each `true` class given each `predicted` name, and the overall share
        that is right in `attrs["accuracy"]`. Test vectors never repeat training vectors, whatever
        the `seed`. `disturbed` is as in `train`.
        """
        count = check_count("count", count, most=MOST_VECTORS)
        random = np.random.default_rng([check_count("seed", seed, least=0), 1])
        disturbed = check_between("disturbed", disturbed, 0, 1)
        vectors, _ = labelled_vectors(self._recipe, count, disturbed, random)
        names = list(self.wave_types)
        predicted = self.predict(vectors, backend=backend).reshape(len(names), count)
        shares = (predicted[..., None] == names).mean(axis=1)
        return xr.DataArray(
            shares,
            coords={"true": names, "predicted": names},
            name="confusion",
            attrs={"accuracy": float(shares.diagonal().mean())},
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file of plain arrays and JSON, a NumPy .npz archive, to exactly `path`."""
        files.save_machine(path, self._machine, {"options": self.options})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Classifier":
        """Read a file that `save` or `gpusix train` wrote. No code in it can run."""
        machine, metadata = files.load_machine(path)
        try:
            recipe = checked_recipe(**metadata["options"])
        except (KeyError, TypeError, InputError) as error:
            raise files.damaged(path, f"its training options are not valid ({error})") from None
        width = FEATURE_COUNT + 2 * recipe.directional
        if machine.support.shape[1] != width or machine.pairs.max() >= len(recipe.wave_types):
            raise files.damaged(path, "its arrays do not fit its training options")
        return cls(recipe, machine)

    def __repr__(self) -> str:
        vectors = len(self._machine.support)
        return f"<Classifier of {', '.join(self.wave_types)}: {vectors} support vectors>"


ClassifierLike = Classifier | str | os.PathLike[str] | None


def resolve_classifier(classifier: ClassifierLike, rotations: tuple[str, ...]) -> Classifier:
    """The classifier that a method's option stands for, retrained if `rotations` are fewer."""
    if isinstance(classifier, str | os.PathLike):
        classifier = Classifier.load(classifier)
    if classifier is not None and not isinstance(classifier, Classifier):
        raise InputError(
            f"classifier must be a gpusix.Classifier or the path of a model file, not "
            f"{type(classifier).__name__}."
        )
    if classifier is not None and classifier._recipe.rotations == rotations:
        return classifier
    recipe = replace(SCALE_FREE if classifier is None else classifier._recipe, rotations=rotations)
    key = {"revision": _REVISION, **asdict(recipe)}
    return Classifier(recipe, files.cached_machine("wave-types", key, lambda: _fit(recipe, "cpu")))


def at_surface(classifier: Classifier) -> bool:
    """Whether the classifier's models are those of a sensor on the free surface."""
    return classifier._recipe.free_surface


def describe(classifier: Classifier) -> dict[str, Any] | None:
    """The classifier for a processing history: its options, or None for the default."""
    return None if classifier._recipe.relative else classifier.options


def wave_codes(
    backend: Backend, classifier: Classifier, vectors: Array, slowness: Array | None
) -> Array:
    """Int8 wave types (batch, pixels) of `vectors` (batch, 6, pixels), by one-against-one votes.

    Their translation was multiplied by `slowness` (batch, 1) in s/m; None is the classifier's own.
    """
    xp, recipe = backend.xp, classifier._recipe
    decades = 0.0
    if slowness is not None and not recipe.relative:
        decades = xp.log10(slowness) - math.log10(recipe.slowness)
    described = features(backend, vectors, decades, directional=recipe.directional)
    if recipe.relative and recipe.rotations != ("rz",):
        # Only body waves are trained at every scale, so they would claim a faster Rayleigh wave.
        slow_ellipses(backend, described, -math.log10(recipe.rayleigh_velocity[1]))
    wins = svm.margins(backend, described, classifier._machine) > 0
    # A class's votes are set above its code, so that the largest number names the winner.
    votes = [
        xp.full(wins[:, 0].shape, WAVE_TYPES.index(name), xp.int8) for name in recipe.wave_types
    ]
    for number, (negative, positive) in enumerate(classifier._machine.pairs.tolist()):
        won = wins[:, number].astype(xp.int8) * 8
        votes[positive] += won
        votes[negative] += 8 - won
    codes = xp.stack(votes).max(axis=0) % 8
    if "noise" not in recipe.wave_types:
        return codes
    # Far from its training vectors a machine names any class, but a P wave moves on a line.
    return xp.where((codes == P) & elliptical(described), xp.int8(NOISE), codes)


def _scaled(recipe: Recipe, vectors: np.ndarray) -> np.ndarray:
    """Non-zero physical vectors (n, 6) as a batch of one at order one, (1, 6, n)."""
    scaled = vectors * np.repeat([recipe.slowness, 1.0], 3)
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    return np.ascontiguousarray(scaled.T[None], np.complex64)


def _fit(recipe: Recipe, backend: str) -> svm.Machine:
    host = get_backend("numpy")
    vectors, labels = training_set(recipe)
    present = np.isin(COMPONENTS, TRANSLATION + recipe.rotations)[None]
    completed = complete_tilt(host, _scaled(recipe, vectors), present)
    described = features(host, completed, 0.0, directional=recipe.directional)
    return svm.fit(described[0].T, labels, gamma=_GAMMA, penalty=_PENALTY, backend=backend)
