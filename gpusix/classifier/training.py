"""Training sets drawn from the wave models (Sollberger et al., section 2.3)."""

import math

import numpy as np

from gpusix.classifier.recipe import Recipe
from gpusix.core.model import ROTATION
from gpusix.core.options import Range
from gpusix.physics import waves

_WAVES = ("p", "sv", "sh", "love", "rayleigh")
# The amplitude of noise, and of a second wave, relative to a disturbed training wave.
_NOISE_LEVELS = (0.01, 0.3)
_INTERFERENCE = 0.5
# Decades by which the noise class's rotation may differ from its scaled translation.
_NOISE_BALANCE = (-0.5, 2.0)
_WAVELIKE_BALANCE = (-0.8, 0.5)
# This share of P waves has exactly the steepest incidence, where rotation may vanish.
_STEEPEST = 0.02
# The scaling slowness may come from a body wave itself, however steep, or from far slower waves.
# So in a relative recipe, this share of them has rotation these decades above its translation.
_REBALANCED, _BODY_BALANCE = 0.5, (-2.2, 0.3)


def training_set(recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """The vectors and class numbers to train on."""
    random = np.random.default_rng([recipe.seed, 0])
    vectors, labels = labelled_vectors(recipe, recipe.count, recipe.disturbed, random)
    if recipe.relative or "noise" not in recipe.wave_types:
        return vectors, labels
    # Random vectors spread over nine dimensions, so it takes more of them to fence in the waves.
    # The default does without: it should rather accept a disturbed wave than reject one.
    more = _noise(recipe, 2 * recipe.count, _WAVELIKE_BALANCE, random)
    more[:, 3:] *= np.isin(ROTATION, recipe.rotations)
    noise = np.full(len(more), recipe.wave_types.index("noise"))
    return np.concatenate([vectors, more]), np.concatenate([labels, noise])


def labelled_vectors(
    recipe: Recipe, count: int, disturbed: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`count` vectors of each class in physical units, (n, 6), and their class numbers.

    A share `disturbed` of the waves carry noise and a weaker wave, as measured eigenvectors do.
    Each vector has a random phase, as they do too.
    """
    parts = []
    for name in recipe.wave_types:
        if name == "noise":
            parts.append(_everything_else(recipe, count, disturbed, random))
        else:
            kinds = _members(recipe, name)
            pure = _waves(recipe, random.choice(kinds, count), recipe.back_azimuth, random)
            parts.append(_disturb(recipe, pure, disturbed, random))
    vectors = np.concatenate(parts)
    vectors[:, 3:] *= np.isin(ROTATION, recipe.rotations)
    return vectors, np.repeat(np.arange(len(parts)), count)


def _members(recipe: Recipe, name: str) -> list[str]:
    """The wave models that make up a class."""
    return ["sh", "love"] if name == "sh" and "love" not in recipe.wave_types else [name]


def _waves(
    recipe: Recipe, kinds: np.ndarray, sector: Range, random: np.random.Generator
) -> np.ndarray:
    """One pure state for each of `kinds`, of unit length once scaled."""
    count = kinds.size

    def velocity(limits: Range) -> np.ndarray:
        if recipe.relative:
            return np.exp(random.uniform(np.log(limits[0]), np.log(limits[1]), count))
        return random.uniform(*limits, count)

    vp = velocity(recipe.vp)
    vs = vp / random.uniform(*recipe.vp_vs, count)
    share, back_azimuth = random.random(count), random.uniform(*sector, count)
    share *= (kinds != "p") | (random.random(count) > _STEEPEST)
    steepest, flattest = recipe.incidence
    incidence = sv_incidence = steepest + share * (flattest - steepest)
    if not recipe.overcritical_sv:
        critical = np.clip(np.degrees(np.arcsin(vs / vp)), steepest, flattest)
        sv_incidence = steepest + share * (critical - steepest)
    angle = random.uniform(*recipe.ellipticity_angle, count)
    models = {
        "p": waves.p_wave(vp, vs, incidence, back_azimuth),
        "sv": waves.sv_wave(vp, vs, sv_incidence, back_azimuth),
        "sh": waves.sh_wave(vs, incidence, back_azimuth),
        "love": waves.love_wave(velocity(recipe.love_velocity), back_azimuth),
        "rayleigh": waves.rayleigh_wave(velocity(recipe.rayleigh_velocity), angle, back_azimuth),
    }
    if not recipe.free_surface:
        # A P wave that travels down has the vector of one that travels up from the other side.
        either = np.where(random.random(count) < 0.5, incidence, 180 - incidence)
        models["p"] = waves.buried_wave("p", vp, incidence, back_azimuth)
        models |= {kind: waves.buried_wave(kind, vs, either, back_azimuth) for kind in ("sv", "sh")}
    vectors = np.select([kinds[:, None] == kind for kind in models], list(models.values()))
    if recipe.relative:
        moving, turning = np.linalg.norm(vectors.reshape(count, 2, 3), axis=-1).T
        body = np.isin(kinds, ("p", "sv", "sh")) & (turning > 0)
        chosen = body & (random.random(count) < _REBALANCED)
        wanted = 10 ** random.uniform(*_BODY_BALANCE, count) * moving
        vectors[chosen, 3:] *= (wanted[chosen] / turning[chosen])[:, None]
    return _normalised(recipe, vectors * np.exp(2j * np.pi * random.random((count, 1))))


def _normalised(recipe: Recipe, vectors: np.ndarray) -> np.ndarray:
    scaled = vectors * np.repeat([recipe.slowness, 1.0], 3)
    return vectors / np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True), 1e-300)


def _noise(recipe: Recipe, count: int, decades: Range, random: np.random.Generator) -> np.ndarray:
    """Random vectors with the sensor's self-noise, or else with rotation `decades` stronger."""
    vectors = random.standard_normal((count, 6)) + 1j * random.standard_normal((count, 6))
    if recipe.self_noise is not None:
        return _normalised(recipe, vectors * recipe.self_noise)
    vectors[:, 3:] *= recipe.slowness * 10 ** random.uniform(*decades, (count, 1))
    return _normalised(recipe, vectors)


def _disturb(
    recipe: Recipe, vectors: np.ndarray, share: float, random: np.random.Generator
) -> np.ndarray:
    count = len(vectors)
    least, most = np.log(_NOISE_LEVELS)
    level = np.exp(random.uniform(least, most, (count, 1)))
    other = _waves(recipe, random.choice(_WAVES, count), (0, 360), random)
    disturbance = level * _noise(recipe, count, (-0.5, 0.5), random)
    disturbance += _INTERFERENCE * random.random((count, 1)) ** 2 * other
    return vectors + disturbance * (random.random((count, 1)) < share)


def _everything_else(
    recipe: Recipe, count: int, disturbed: float, random: np.random.Generator
) -> np.ndarray:
    """The noise class: random vectors, and the waves that the recipe does not look for."""
    sought = [kind for name in recipe.wave_types for kind in _members(recipe, name)]
    unwanted = []
    if others := [kind for kind in _WAVES if kind not in sought]:
        unwanted.append((others, (0.0, 360.0)))
    if recipe.directional:
        unwanted.append((list(_WAVES), (recipe.back_azimuth[1], recipe.back_azimuth[0] + 360)))
    each = math.floor(count / (len(unwanted) + 1))
    parts = [_noise(recipe, count - each * len(unwanted), _NOISE_BALANCE, random)]
    for kinds, sector in unwanted:
        pure = _waves(recipe, random.choice(kinds, each), sector, random)
        parts.append(_disturb(recipe, pure, disturbed, random))
    return np.concatenate(parts)
