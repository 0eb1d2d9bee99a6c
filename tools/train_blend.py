"""Train the network of the ground-roll filter for single receivers on simulated sites.

    python tools/train_blend.py [--sites N] [--steps N] [--output FILE]

The loss is the filter's score on whole traces, log(error) + a penalty on a small share kept, so its
gradient runs back through the synthesis. `strength` sets the penalty and is an input of the
network, which so learns the whole curve of trades at once. The run is seeded.
"""

import argparse
import dataclasses
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
from sites import DT, draw_site

from gpusix.backends import get_backend
from gpusix.methods.groundroll import blend
from gpusix.methods.groundroll.estimate import estimate_band, estimate_velocity
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.transforms.decimated import analyse, synthesise

HOST = get_backend("cpu")
HORIZONTAL_WEIGHT = 0.3
LEAST_ERROR = 0.01  # so that an almost perfect site does not outweigh the others


def reward(strength: float, kept: float) -> float:
    """The slope of the loss by the share kept: none above an aim, and steeper the further below."""
    return 200 * (1 - strength) ** 2 * float(np.clip(1 - 0.24 * strength - kept, 0, 0.25))


class Example:
    """One site, taken through every step that the network does not change."""

    def __init__(self, seed: int) -> None:
        site, rng = draw_site(seed), np.random.default_rng(seed)
        records = site.data.astype(np.float64)
        band = estimate_band(records, DT) or (3.0, 40.0)
        velocity = estimate_velocity(records, DT, band)
        if velocity is None or site.kind == "clean" or rng.random() < 0.3:  # as a user would say it
            low, high = np.array(site.velocity) * np.exp(
                rng.normal(0, 0.2) + rng.uniform(0, 0.25) * np.array([-1, 1])
            )
            velocity = (float(low), float(high))
        task = Prediction(DT, (max(band[0], 2.0), band[1]), velocity, 0.5)
        self.kind, self.velocity = site.kind, velocity
        self.voices = voices = task.voices(site.data.shape[-1])
        scale = task.scale(HOST, site.data)
        self.data, self.truth = site.data * scale, site.reflections * scale
        self.weight = (scale[:, :1].min() / scale[:, :1]) ** 2  # undoes each receiver's scale
        coefficients = analyse(HOST, self.data, voices)
        residuals, levels = task.examine(HOST, coefficients, voices)
        inputs = blend.features(HOST, levels, task.places(voices))
        live = slice(inputs.shape[-1])
        self.inputs = inputs.astype(np.float16)
        self.coefficients, self.residuals = (
            coefficients[..., live].copy(),
            residuals[..., live].copy(),
        )
        # Synthesis is linear, and its adjoint is an analysis with the dual windows.
        gain = 2 * voices.lengths[voices.voice_of_pixel] / voices.padded
        self.adjoint = dataclasses.replace(voices, window=(voices.dual * gain).astype(np.float32))

    def run(self, layers: list[np.ndarray], strength: float) -> tuple[list[np.ndarray], np.ndarray]:
        """Each layer's inputs followed by the shares, and the filtered x, y and z."""
        receivers, _, pixels = self.inputs.shape
        fixed = np.broadcast_to(
            blend.settings(strength, self.velocity)[:, None], (receivers, 2, pixels)
        )
        values = [np.concatenate([self.inputs.astype(np.float32), fixed], axis=1)]
        for layer in layers:
            scores = layer[:-1].T @ values[-1] + layer[-1][:, None]
            values.append(
                blend.shares(HOST, scores) if layer is layers[-1] else np.maximum(scores, 0)
            )
        removed = np.zeros((receivers, 3, self.voices.pixels), np.complex64)
        removed[..., :pixels] = blend.removed_by(
            HOST, values[-1], self.coefficients, self.residuals
        )[:, :3]
        return values, self.data[:, :3] - synthesise(HOST, removed, self.voices)

    def score(self, output: np.ndarray, part: slice) -> tuple[float, float, float]:
        """The error and the share kept on some components, and the energy they are relative to."""
        truth, output = self.truth[:, part], output[:, part]
        energy = float((self.weight * truth**2).sum())
        # Horizontals that hold next to no signal are judged against the vertical's.
        unit = max(energy, 0.1 * float((self.weight * self.truth[:, 2:3] ** 2).sum()))
        error = float((self.weight * (output - truth) ** 2).sum()) / unit
        return error, 1 + (float((self.weight * output * truth).sum()) - energy) / unit, unit

    def gradient(self, layers: list[np.ndarray], strength: float) -> list[np.ndarray]:
        """The gradient of this site's loss by each layer."""
        values, output = self.run(layers, strength)
        by_output = np.empty_like(output)
        for part, weight in ((slice(0, 2), HORIZONTAL_WEIGHT), (slice(2, 3), 1.0)):
            error, kept, unit = self.score(output, part)
            truth = self.truth[:, part]
            slope = (
                2 * (output[:, part] - truth) / (error + LEAST_ERROR)
                - reward(strength, kept) * truth
            )
            by_output[:, part] = weight * self.weight * slope / unit
        shares = values.pop()
        by_pixel = analyse(HOST, by_output, self.adjoint)[..., : shares.shape[-1]].conj()
        by_share = np.zeros_like(shares)
        by_share[:, 1] = (by_pixel[:, 2] * self.coefficients[:, 2]).real
        by_share[:, 2:5] = (by_pixel[:, 2:] * self.residuals[:, :3]).real
        by_share[:, 6] = (by_pixel[:, :2] * self.coefficients[:, :2]).real.sum(axis=1)
        by_share[:, 7] = (by_pixel[:, :2] * self.residuals[:, 3:]).real.sum(axis=1)
        back = by_share * shares
        for group in (slice(0, 5), slice(5, 8)):
            back[:, group] -= shares[:, group] * back[:, group].sum(axis=1, keepdims=True)
        gradients = []
        for layer, inputs in zip(layers[::-1], values[::-1], strict=True):
            by_weight = (inputs @ back.transpose(0, 2, 1)).sum(axis=0)
            gradients.insert(0, np.vstack([by_weight, back.sum(axis=(0, 2))]))
            if layer is not layers[0]:
                back = (layer[:-1] @ back) * (inputs > 0)
        return gradients


def train(examples: list[Example], steps: int) -> list[np.ndarray]:
    """Adam, with a learning rate that warms up and then falls as a cosine."""
    rng = np.random.default_rng(0)
    sizes = (blend.LAYERS[0] + 2, *blend.LAYERS[1:])
    layers = [rng.normal(0, m**-0.5, (m + 1, n)).astype(np.float32) for m, n in pairwise(sizes)]
    layers[0][:-3] /= 3  # levels span several units
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step in range(1, steps + 1):
        totals = [np.zeros_like(layer) for layer in layers]
        for index in rng.integers(len(examples), size=4):
            parts = examples[index].gradient(layers, rng.random())
            norm = np.sqrt(sum((part**2).sum() for part in parts))
            for total, part in zip(totals, parts, strict=True):
                total += part * min(1.0, 8 / (norm + 1e-12))
        rate = 0.006 * min(step / 200, 1) * (1 + np.cos(np.pi * step / steps)) / 2
        for layer, total, mean, square in zip(layers, totals, means, squares, strict=True):
            mean += 0.1 * (total - mean)
            square += 0.01 * (total**2 - square)
            layer -= rate * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
    return layers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=2500)
    parser.add_argument("--steps", type=int, default=24000)
    parser.add_argument("--output", type=Path, default=Path(blend.__file__).with_suffix(".json"))
    options = parser.parse_args()
    layers = train([Example(seed) for seed in range(options.sites)], options.steps)
    rounded = [[[float(f"{w:.5g}") for w in row] for row in layer] for layer in layers]
    stored = {
        "format_version": blend.FORMAT_VERSION,
        "sites": options.sites,
        "steps": options.steps,
        "layers": rounded,
    }
    options.output.write_text(json.dumps(stored) + "\n")

    held_out = [Example(seed) for seed in range(10**6, 10**6 + 120)]
    for kind in sorted({example.kind for example in held_out}):
        for strength in (0.0, 0.25, 0.5, 0.75, 1.0):
            outputs = [(e, e.run(layers, strength)[1]) for e in held_out if e.kind == kind]
            scores = [
                [e.score(o, part)[:2] for e, o in outputs] for part in (slice(2, 3), slice(2))
            ]
            (error, kept), (error_xy, kept_xy) = np.median(scores, axis=1)
            print(
                f"{kind:12} strength {strength:.2f}: z error {error:.3f}, kept {kept:.3f}; "
                f"x and y error {error_xy:.3f}, kept {kept_xy:.3f}"
            )


if __name__ == "__main__":
    main()
