"""The support vector machine that tells ground roll from body waves by a leading eigenvector.

Under a rough near surface neither is a pure state, so the machine is trained on the eigenvectors of
simulated records, by `tools/train_machine.py`. The features do not change with phase or azimuth.
"""

import functools
import math
from importlib import resources

from gpusix.backends import Array, Backend
from gpusix.classifier.files import load_machine
from gpusix.classifier.svm import Machine
from gpusix.core.options import Range


def invariant_features(backend: Backend, vectors: Array, velocity: Range) -> Array:
    """Six features (batch, 6, pixels) of vectors (batch, 6, pixels) of any length.

    Rotation must be multiplied by the geometric mean of the ground roll's range of `velocity`, of
    which then only the width matters.
    """
    xp = backend.xp
    power = vectors.real**2 + vectors.imag**2
    with_z = (vectors[:, :2] * vectors[:, 2:3].conj()).imag
    total = power.sum(axis=1) + 1e-30
    parts = (
        power[:, 2],
        power[:, 0] + power[:, 1],
        power[:, 3] + power[:, 4],
        power[:, 5],
        2 * xp.hypot(with_z[:, 0], with_z[:, 1]),  # elliptical motion
        total * (0.2 * min(math.log(velocity[1] / velocity[0]), 2.0)) ** 2,
    )
    return xp.sqrt(xp.stack(parts, axis=1) / total[:, None])


@functools.cache
def ground_roll_machine() -> Machine:
    """The shipped machine, whose margin is positive for surface waves."""
    with resources.as_file(resources.files(__package__) / "machine.npz") as path:
        return load_machine(path)[0]
