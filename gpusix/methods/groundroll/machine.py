"""The support vector machine that tells ground roll from body waves by a leading eigenvector.

Scattered ground roll is a mixture of waves, which a machine trained on pure states lets through, so
both classes are trained on mixtures. The features do not change with phase or azimuth.
"""

import math

import numpy as np

from gpusix.backends import Array, Backend, get_backend
from gpusix.classifier.files import cached_machine
from gpusix.classifier.svm import Machine, fit
from gpusix.physics import waves

_RECIPE = {"revision": 1, "per_class": 1500, "gamma": 2.0, "penalty": 30.0, "seed": 0}


def invariant_features(backend: Backend, vectors: Array) -> Array:
    """Six features (batch, 6, pixels) of vectors (batch, 6, pixels) of any length.

    Rotation must be multiplied by the geometric mean of the ground roll's velocity range.
    """
    xp = backend.xp
    power = vectors.real**2 + vectors.imag**2
    with_z = vectors * vectors[:, 2:3].conj()
    total = power.sum(axis=1) + 1e-30
    parts = (
        power[:, 2],
        power[:, 0] + power[:, 1],
        power[:, 3] + power[:, 4],
        power[:, 5],
        2 * xp.hypot(with_z[:, 0].imag, with_z[:, 1].imag),  # elliptical motion
        2 * xp.hypot(with_z[:, 3].real, with_z[:, 4].real),  # tilt in phase with the vertical
    )
    return xp.sqrt(xp.stack(parts, axis=1) / total[:, None])


def ground_roll_machine(velocity: tuple[float, float]) -> Machine:
    """The machine whose margin is positive for surface waves within `velocity`, in m/s."""
    # In units of the range's middle only its width matters, so few machines serve every site.
    width = 2 ** (max(1, round(4 * math.log2(velocity[1] / velocity[0]))) / 4)
    return cached_machine("ground-roll", {**_RECIPE, "width": width}, lambda: _train(width))


def _train(width: float) -> Machine:
    count, rng = int(_RECIPE["per_class"]), np.random.default_rng(int(_RECIPE["seed"]))
    slow, fast, shape = width**-0.5, width**0.5, (count, 3)

    def azimuths() -> np.ndarray:
        return rng.uniform(0, 360, shape)

    def either(share: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """A random sum of one to three waves, each of the first kind with probability `share`."""
        chosen = np.where(rng.random((*shape, 1)) < share, first, second)
        chosen /= np.linalg.norm(chosen[..., :3], axis=-1, keepdims=True)
        present = np.arange(3) < rng.integers(1, 4, (count, 1))
        total = (chosen * (_complex_normal(rng, shape) * present)[..., None]).sum(axis=1)
        return total / np.linalg.norm(total[:, :3], axis=-1, keepdims=True)

    surface = either(
        0.7,
        waves.rayleigh_wave(
            rng.uniform(slow, fast, shape), rng.uniform(-70, 70, shape), azimuths()
        ),
        waves.love_wave(rng.uniform(slow, fast, shape), azimuths()),
    )
    vs, slowness = slow * rng.uniform(1.0, 1.3, shape), rng.uniform(0, 0.5 / fast, shape)
    vp = vs * rng.uniform(1.5, 2.0, shape)
    p_angle, s_angle = (np.degrees(np.arcsin(np.minimum(v * slowness, 0.95))) for v in (vp, vs))
    shear = np.where(
        rng.random((*shape, 1)) < 0.5,
        waves.sv_wave(vp, vs, s_angle, azimuths()),
        waves.sh_wave(vs, s_angle, azimuths()),
    )
    body = either(0.6, waves.p_wave(vp, vs, p_angle, azimuths()), shear)
    # Each class carries some of the other, and sensor noise.
    vectors = np.concatenate([surface, body])
    leak = rng.uniform(0, np.repeat([0.7, 0.3], count))[:, None]
    vectors += leak * np.concatenate([body, surface])
    vectors += rng.uniform(0, 0.05, (2 * count, 1)) * _complex_normal(rng, vectors.shape)
    features = invariant_features(get_backend("numpy"), vectors[..., None])[..., 0]
    labels = np.repeat([1, 0], count)
    return fit(features, labels, gamma=_RECIPE["gamma"], penalty=_RECIPE["penalty"])


def _complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
