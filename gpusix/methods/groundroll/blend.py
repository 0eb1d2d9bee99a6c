"""The small network that weighs, for each pixel, the ways of removing ground roll.

For the vertical it shares out one among silence, the untouched pixel and three residuals of
`polarization.prediction`; for the horizontals among silence, the untouched pixel and one residual.
It sees only ratios of powers, so units, polarity and the sensor's heading do not matter to it,
and it makes no waveform of its own. `tools/train_blend.py` makes its weights.
"""

import functools
import json
import math
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np

from gpusix.backends import Array, Backend, accelerated
from gpusix.transforms.voices import Voices

FORMAT_VERSION = 1
LEVEL_LIMIT = 10.0
"""Natural logarithms of power ratios are clipped to this, about 43 dB."""

# A reflection is broadband and brief, so the voices above and below, where ground roll is weaker,
# tell whether one is hidden here. Rows are (voices away, which of the powers).
CONTEXT = np.array(
    [(shift, plane) for shift in (-3, -1, 1, 3, 5) for plane in (0, 4)]
    + [(-2, 5), (2, 5), (2, 1), (2, 6), (-2, 7), (3, 7)],
    np.int32,
)
LAYERS = (3 * 8 + len(CONTEXT), 32, 16, 8)


class Levels(NamedTuple):
    """Logarithms of the powers (batch, 8, pixels): as they are, and over two windows."""

    own: Array
    near: Array
    far: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers with ReLU between them: each is (inputs + 1, outputs), its biases last."""

    layers: tuple[np.ndarray, ...]
    limit: float = LEVEL_LIMIT


def settings(strength: float, velocity: tuple[float, float]) -> np.ndarray:
    """The network's inputs that are the same for every pixel."""
    spread = min(math.log(velocity[1] / velocity[0]), 2.0)
    return np.array([4 * strength - 2, 2 * spread - 1.5], np.float32)


@functools.lru_cache(maxsize=16)
def trained_network(strength: float, velocity: tuple[float, float]) -> Network:
    """The shipped network, with its `settings` folded into the first biases."""
    stored = json.loads(resources.files(__package__).joinpath("blend.json").read_text("utf-8"))
    first, *rest = (np.array(layer, np.float32) for layer in stored["layers"])
    biases = first[-1] + settings(strength, velocity) @ first[LAYERS[0] : -1]
    return Network((np.vstack([first[: LAYERS[0]], biases]), *rest))


@functools.lru_cache(maxsize=16)
def context_places(voices: Voices, count: int) -> np.ndarray:
    """Where each row of `CONTEXT` is in a record's flat powers, for the first `count` voices."""
    voice = voices.voice_of_pixel[voices.voice_of_pixel < count]
    other = np.clip(voice + CONTEXT[:, :1], 0, voices.lengths.size - 1)
    return (CONTEXT[:, 1:] * voices.pixels + voices.simultaneous(other)).astype(np.int32)


def features(backend: Backend, levels: Levels, places: np.ndarray) -> Array:
    """The network's inputs (batch, features, pixels), for the pixels that `places` covers."""
    xp = backend.xp
    flat = levels.near.reshape(len(levels.near), -1)
    levels = Levels(*(part[..., : places.shape[1]] for part in levels))
    stacked = xp.concatenate([*levels, xp.take(flat, backend.constant(places), axis=1)], axis=1)
    reference = xp.maximum(levels.near[:, :1], levels.near[:, 1:2])
    return xp.clip(stacked - reference, -LEVEL_LIMIT, LEVEL_LIMIT)


def shares(backend: Backend, scores: Array) -> Array:
    """Softmax of the outputs (batch, 8, pixels): over the vertical's five, and the other three."""
    xp = backend.xp
    groups = (scores[:, :5], scores[:, 5:])
    raised = [xp.exp(group - group.max(axis=1, keepdims=True)) for group in groups]
    return xp.concatenate([part / part.sum(axis=1, keepdims=True) for part in raised], axis=1)


def removed_by(backend: Backend, weights: Array, coefficients: Array, residuals: Array) -> Array:
    """The ground roll (batch, 6, pixels) that these `shares` take out of `coefficients`."""
    xp = backend.xp
    vertical, horizontal = 1 - weights[:, 1:2], 1 - weights[:, 6:7]
    recovered = (weights[:, 2:5] * residuals[:, :3]).sum(axis=1, keepdims=True)
    parts = (
        horizontal * coefficients[:, :2] - weights[:, 7:] * residuals[:, 3:],
        vertical * coefficients[:, 2:3] - recovered,
        vertical * coefficients[:, 3:5],
        horizontal * coefficients[:, 5:],
    )
    return xp.concatenate(parts, axis=1)


@accelerated("groundroll")
def blend(
    backend: Backend,
    coefficients: Array,
    residuals: Array,
    own: Array,
    near: Array,
    far: Array,
    places: np.ndarray,
    network: Network,
) -> Array:
    """The ground roll in `coefficients` (batch, 6, pixels), by their `Levels`; 0 past `places`."""
    values = features(backend, Levels(own, near, far), places)
    for depth, layer in enumerate(map(backend.constant, network.layers)):
        values = layer[:-1].T @ (backend.xp.maximum(values, 0) if depth else values)
        values += layer[-1][:, None]
    removed, live = backend.xp.zeros_like(coefficients), (..., slice(places.shape[1]))
    removed[live] = removed_by(
        backend, shares(backend, values), coefficients[live], residuals[live]
    )
    return removed
