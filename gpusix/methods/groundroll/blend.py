"""The small networks that weigh, for each pixel, the ways of removing ground roll.

For the vertical a network shares out one among silence, the untouched pixel and four residuals of
`polarization.prediction`; for the horizontals among silence, the untouched pixel and two residuals.
It sees only ratios of powers, and never that of a horizontal to the vertical. So units, polarity,
the horizontals' gain and the sensor's heading do not matter to it, and it makes no waveform of its
own. There is one network for each of the `SENSORS`. `tools/train_blend.py` makes their weights.
"""

import functools
import json
import math
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np

from gpusix.backends import Array, Backend, accelerated
from gpusix.core.options import Range
from gpusix.transforms.voices import Voices

FORMAT_VERSION = 2
SENSORS = ("tilt and horizontals", "tilt", "horizontals")
"""What a receiver has beside its vertical."""

# The planes of `predict`'s powers. A plane is compared with the stronger of tilt and vertical near
# the pixel (0), with the horizontals near it (1), or with rz over the long window (2).
_TILT, _Z, _Z_BY_TILT, _Z_BY_ALL, _, _Z_BY_PLANE_WAVES, _XY, _, _XY_BY_ALL, _ = range(10)
_FAR_XY, _FAR_RZ = 4, 7
_NEAR_REFERENCES, _FAR_REFERENCES = (0, 0, 0, 0, 0, 0, 1, 1, 1, 2), (0, 0, 0, 0, 1, 1, 1, 2)

# A reflection is broadband and brief, so the voices above and below, and the times before and
# after, tell whether one is hidden here. Rows are (plane, voices away, periods away).
_NEAR_CONTEXT = np.array(
    [(_TILT, voices, 0) for voices in (-3, 1, 4)]
    + [(_Z_BY_TILT, voices, 0) for voices in (-3, -1, 1, 3, 5)]
    + [(_Z_BY_PLANE_WAVES, 2, 0), (_XY_BY_ALL, -2, 0), (_XY_BY_ALL, 3, 0)]
    + [(_Z, 0, periods) for periods in (-7, -3, 3, 7)]
    + [(plane, 0, periods) for plane in (_Z_BY_ALL, _XY_BY_ALL) for periods in (-2, 2)]
    + [(_TILT, 0, -5), (_TILT, 0, 5)]
)
_FAR_CONTEXT = np.array([(_Z, -3, 0), (_Z, 3, 0), (_FAR_XY, 3, 0)])
_REFERENCES = np.array(
    [*_NEAR_REFERENCES, *_NEAR_REFERENCES, *_FAR_REFERENCES]
    + [_NEAR_REFERENCES[plane] for plane in _NEAR_CONTEXT[:, 0]]
    + [_FAR_REFERENCES[plane] for plane in _FAR_CONTEXT[:, 0]],
    np.int32,
)
LAYERS = (len(_REFERENCES), 32, 16, 8)
VERTICAL, HORIZONTAL = slice(0, 5), slice(5, 8)
"""The outputs for each: the untouched pixel, then the residuals. Silence scores zero."""


class Powers(NamedTuple):
    """`predict`'s powers (batch, planes, pixels): at the pixel, near it, and over a long window."""

    own: Array
    near: Array
    far: Array


@dataclass(frozen=True, eq=False)
class Context:
    """Where a record's flat `near` and `far` powers hold the further inputs of each pixel.

    Both are (inputs, pixels), and cover the pixels that are filtered. Every input is the natural
    logarithm of a power over that of its entry in `references`, clipped to `limit` (43 dB).
    """

    near: np.ndarray
    far: np.ndarray
    references: np.ndarray
    limit: float = 10.0

    @property
    def pixels(self) -> int:
        return self.near.shape[1]


@dataclass(frozen=True, eq=False)
class Networks:
    """Dense layers with ReLU between them: each is (network, inputs + 1, outputs), biases last."""

    layers: tuple[np.ndarray, ...]


def settings(caution: tuple[float, float], velocity: Range | None) -> np.ndarray:
    """The inputs that are the same for every pixel.

    `caution`, from 0 to 1, is how much a kept reflection is worth, on the vertical and on the
    horizontals.
    """
    spread = min(math.log(velocity[1] / velocity[0]), 2.0) if velocity else 0.75
    return np.array([4 * caution[0] - 2, 4 * caution[1] - 2, 2 * spread - 1.5], np.float32)


@functools.lru_cache(maxsize=16)
def trained_networks(strength: float, velocity: Range | None) -> Networks:
    """The shipped networks, with their `settings` folded into the first biases."""
    stored = json.loads(resources.files(__package__).joinpath("blend.json").read_text("utf-8"))
    by_depth = zip(*(stored["networks"][sensors] for sensors in SENSORS), strict=True)
    first, *rest = (np.array(layers, np.float32) for layers in by_depth)
    caution = (1 - strength, 1 - strength)
    fixed = np.stack([settings(caution, velocity if "tilt" in name else None) for name in SENSORS])
    biases = first[:, -1:] + fixed[:, None] @ first[:, LAYERS[0] : -1]
    return Networks((np.concatenate([first[:, : LAYERS[0]], biases], axis=1), *rest))


@functools.lru_cache(maxsize=16)
def plan_context(voices: Voices, count: int) -> Context:
    """The context of the pixels in the first `count` voices."""
    voice = voices.voice_of_pixel[voices.voice_of_pixel < count]

    def places(rows: np.ndarray) -> np.ndarray:
        plane, voices_away, periods_away = rows.T[..., None]
        other = np.clip(voice + voices_away, 0, voices.lengths.size - 1)
        slot = voices.simultaneous(other) - voices.offsets[other]
        slot += np.rint(periods_away * voices.pixels_per_period[other]).astype(int)
        place = voices.offsets[other] + slot % voices.lengths[other]
        return (plane * voices.pixels + place).astype(np.int32, order="C")

    return Context(places(_NEAR_CONTEXT), places(_FAR_CONTEXT), _REFERENCES)


def features(backend: Backend, powers: Powers, context: Context) -> Array:
    """A network's inputs (batch, features, pixels), for the pixels that `context` covers."""
    xp = backend.xp
    own, near, far = (part[..., : context.pixels] for part in powers)
    elsewhere = [
        xp.take(part.reshape(len(part), -1), backend.constant(places), axis=1)
        for part, places in ((powers.near, context.near), (powers.far, context.far))
    ]
    references = [xp.maximum(near[:, _TILT], near[:, _Z]), near[:, _XY], far[:, _FAR_RZ]]
    ratios = xp.concatenate([own, near, far, *elsewhere], axis=1)
    ratios /= xp.take(xp.stack(references, axis=1), backend.constant(context.references), axis=1)
    return xp.clip(xp.log(ratios), -context.limit, context.limit)


def shares(backend: Backend, scores: Array) -> Array:
    """Softmax of the outputs (batch, 8, pixels); what each group lacks to one goes to silence."""
    xp, parts = backend.xp, []
    for group in (scores[:, VERTICAL], scores[:, HORIZONTAL]):
        largest = xp.maximum(group.max(axis=1, keepdims=True), 0)
        raised = xp.exp(xp.maximum(group - largest, -30))
        parts.append(raised / (raised.sum(axis=1, keepdims=True) + xp.exp(-largest)))
    return xp.concatenate(parts, axis=1)


@accelerated("groundroll")
def blend(
    backend: Backend,
    coefficients: Array,
    residuals: Array,
    own: Array,
    near: Array,
    far: Array,
    choices: Array,
    context: Context,
    networks: Networks,
) -> Array:
    """The ground roll in `coefficients` (batch, 6, pixels), which is zero past `context`.

    `choices` (batch,), int32, is the network for each record.
    """
    xp, live = backend.xp, slice(context.pixels)
    values = features(backend, Powers(own, near, far), context)
    for depth, layers in enumerate(networks.layers):
        layer = xp.swapaxes(xp.take(backend.constant(layers), choices, axis=0), 1, 2)
        values = layer[..., :-1] @ (xp.maximum(values, 0) if depth else values) + layer[..., -1:]
    weights, removed = shares(backend, values), xp.zeros_like(coefficients)
    for part, untouched in ((slice(0, 2), 5), (slice(2, 5), 0), (slice(5, 6), 5)):
        removed[:, part, live] = (1 - weights[:, untouched, None]) * coefficients[:, part, live]
    removed[:, 2, live] -= (weights[:, 1:5] * residuals[:, :4, live]).sum(axis=1)
    removed[:, :2, live] -= weights[:, 6:7] * residuals[:, 4:6, live]
    removed[:, :2, live] -= weights[:, 7:] * residuals[:, 6:, live]
    return removed
