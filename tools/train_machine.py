"""Train the support vector machine of the ground-roll filter's projection.

    python -m tools.train_machine FOLDER [--spreads N]

FOLDER keeps the full-wave sites, which are simulated if it lacks them. A pixel counts as ground
roll if projecting out its leading eigenvector brings it nearer to the reflections, and pixels are
drawn in proportion to how much that choice matters. The classes overlap, so the machine has
thousands of support vectors; a few of them are then weighted to give nearly its margins. The run
is seeded, and ends with the share of right choices on a site and on spreads that were held out.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus

from gpusix.backends import get_backend
from gpusix.classifier.files import save_machine
from gpusix.classifier.svm import Machine, fit, margins
from gpusix.methods.groundroll import machine
from gpusix.methods.groundroll.estimate import estimate_band, estimate_velocity
from gpusix.methods.groundroll.projection import Projection
from gpusix.polarization.eigen import project
from gpusix.transforms.decimated import analyse
from tools.fullwave.site import DT, stored
from tools.sites import HELD_OUT_SITES, TRAINING_SITES, Spread, draw_spread, with_sensors

HOST = get_backend("cpu")
GAMMA, PENALTY, SUPPORT = 3.0, 10.0, 128
PIXELS = 24  # of a spread, on average
CLEAN_SHARE = 0.15
# Least squares alone would trade most of a buried reflection for the last of the ground roll.
VALUE_OF_KEPT = 3.0
MOST_WORTH = 0.02  # of a spread's reflections: louder ground roll is no harder to tell


def pixels_of(spread: Spread, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Features (pixel, 6), and what removing each pixel's eigenvector gains."""
    spread = with_sensors(spread, "tilt" if rng.random() < 0.2 else "tilt and horizontals", rng)
    band = estimate_band(spread.data.astype(float), DT) or (3, 40)
    velocity = estimate_velocity(spread.data.astype(float), DT, band) or (400, 900)
    spread = spread.cleaned(rng) if rng.random() < CLEAN_SHARE else spread
    task = Projection(DT, (max(band[0], 2.0), max(band[1], 8.0)), velocity, 0.5)
    voices, scale = task.voices(spread.data.shape[-1]), task.scale(HOST, spread.data)
    given, wanted = (analyse(HOST, part * scale, voices) for part in spread[:2])
    vectors, features = task.examine(HOST, given, scale, voices)
    removed = project(HOST, given, vectors, np.ones_like(features[:, :1]))
    given, wanted, removed = (part[:, :3] / scale[:, :3] for part in (given, wanted, removed))
    weight = np.array([0.5, 0.5, 1])[:, None] / voices.lengths[voices.voice_of_pixel]
    gain = (removed.conj() * (2 * (given - VALUE_OF_KEPT * wanted) - removed)).real
    gain = (gain * weight).sum(axis=1) / (np.abs(wanted) ** 2 * weight).sum()
    return features.swapaxes(1, 2).reshape(-1, 6), gain.ravel()


def drawn(folder: Path, numbers: range, seeds: range) -> tuple[np.ndarray, np.ndarray]:
    """Features (pixel, 6), and labels that are one for ground roll."""
    rng, sites = np.random.default_rng(seeds.start), [stored(folder, n) for n in numbers]
    parts = [pixels_of(draw_spread(seed, sites), rng) for seed in seeds]
    features, gain = (np.concatenate(column) for column in zip(*parts, strict=True))
    worth = np.minimum(np.abs(gain), MOST_WORTH)
    chosen = rng.choice(len(gain), PIXELS * len(seeds), p=worth / worth.sum())
    return features[chosen], (gain[chosen] > 0).astype(int)


def margins_at(features: np.ndarray, model: Machine) -> np.ndarray:
    return margins(HOST, np.ascontiguousarray(features.T[None]), model)[0, 0]


def reduced(full: Machine, features: np.ndarray) -> Machine:
    """A machine of `SUPPORT` vectors, fitted to the margins of `full` at `features`."""
    support = kmeans_plusplus(features, SUPPORT, random_state=0)[0]
    kernel = np.c_[np.exp(-GAMMA * cdist(features, support, "sqeuclidean")), np.ones(len(features))]
    normal = kernel.T @ kernel + 1e-3 * np.eye(SUPPORT + 1)
    weights = np.linalg.solve(normal, kernel.T @ margins_at(features, full)).astype(np.float32)
    return Machine(support, weights[None, :-1], weights[-1:], full.pairs, GAMMA)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--spreads", type=int, default=600)
    options = parser.parse_args()
    features, labels = drawn(options.folder, TRAINING_SITES, range(options.spreads))
    full = fit(features, labels, gamma=GAMMA, penalty=PENALTY)
    small = reduced(full, features)
    save_machine(Path(machine.__file__).with_suffix(".npz"), small, {"spreads": options.spreads})
    features, labels = drawn(options.folder, HELD_OUT_SITES, range(10**6, 10**6 + 100))
    print(f"Ground roll is {labels.mean():.3f} of the pixels that were held out.")
    for model in (full, small):
        right = ((margins_at(features, model) > 0) == labels).mean()
        print(f"With {len(model.support)} support vectors, {right:.3f} of the choices are right.")


if __name__ == "__main__":
    main()
