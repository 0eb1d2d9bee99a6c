"""Train the networks of the ground-roll filter for single receivers.

    python -m tools.train_blend FOLDER [--spreads N] [--steps N] [--sensors N ...] [--resume]

It needs the extra `train`. FOLDER keeps the full-wave sites, which are simulated if it lacks them.
`--resume` starts from the shipped weights.

The loss is the filter's score on whole traces, log(error) less a reward for the share kept, so its
gradient runs back through the synthesis. The reward is an input of the network, which so learns the
whole curve of trades at once. The run is seeded, and ends with scores on a site and on spreads that
were held out.
"""

import argparse
import dataclasses
import functools
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch

from gpusix.backends import get_backend
from gpusix.methods.groundroll import blend
from gpusix.methods.groundroll.estimate import (
    estimate_band,
    estimate_elliptical_band,
    estimate_velocity,
)
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.transforms.decimated import analyse, synthesise
from gpusix.transforms.voices import Voices
from tools.fullwave.site import DT, stored
from tools.sites import HELD_OUT_SITES, TRAINING_SITES, Spread, draw_spread, with_sensors
from tools.soap import Soap

HOST = get_backend("cpu")
OUTPUT = Path(blend.__file__).with_suffix(".json")
CLEAN_SHARES = dict(zip(blend.SENSORS, (0.07, 0.07, 0.12), strict=True))
# For z, and for x and y: the components, the network's outputs, and the weight in the loss.
PARTS = ((slice(2, 3), blend.VERTICAL, 1.0), (slice(0, 2), blend.HORIZONTAL, 0.5))
LEAST_ERROR = 0.015  # so that an almost perfect spread does not outweigh the others
MOST_REWARD, ENOUGH_KEPT = 7.0, 0.97
# Where tilt predicts z poorly, the least error lies near a mute, so keeping more is rewarded. The
# penalty stops that reward from being bought with ground roll, which the logarithm makes cheap.
SHORTFALL_REWARD, MOST_SHORTFALL, LEAK_PENALTY = 330.0, 0.2, 2.0
STEP = np.float32(1 / 12)  # of the inputs, which are stored in one byte each
SHRINK = np.float32(1 / 3)  # of the inputs during training, since they span several units


@functools.cache
def adjoint(voices: Voices) -> Voices:
    """Synthesis is linear, and its adjoint is an analysis with the dual windows."""
    gain = 2 * voices.lengths[voices.voice_of_pixel] / voices.padded
    return dataclasses.replace(voices, window=(voices.dual * gain).astype(np.float32))


class Example:
    """One spread, taken through every step that the network does not change."""

    def __init__(self, spread: Spread, sensors: str, rng: np.random.Generator) -> None:
        spread = with_sensors(spread, sensors, rng)
        # Where there is no ground roll, the settings may well come from a place that has some.
        seen = spread.data + spread.roll * (spread.clean and rng.random() < 0.6)
        if sensors == "horizontals":
            band, velocity = estimate_elliptical_band(seen.astype(float), DT) or (3, 40), None
        else:
            band = estimate_band(seen.astype(float), DT) or (3, 40)
            velocity = estimate_velocity(seen.astype(float), DT, band) or (400, 900)
            if rng.random() < 0.3:  # as a user would say it
                error = rng.normal(0, 0.15) + rng.uniform(-0.05, 0.25) * np.array([-1, 1])
                velocity = tuple((velocity * np.exp(error)).tolist())
        task = Prediction(DT, (max(band[0], 2.0), max(band[1], 8.0)), velocity, 0.5)
        self.kind = "no ground roll" if spread.clean else spread.kind
        self.velocity, self.voices = velocity, task.voices(spread.data.shape[-1])
        scale, context = task.scale(HOST, spread.data), task.context(self.voices)
        coefficients = analyse(HOST, spread.data * scale, self.voices)
        residuals, powers = task.examine(HOST, coefficients, self.voices)
        inputs = blend.features(HOST, powers, context).transpose(1, 0, 2)
        self.inputs = np.rint(inputs / STEP).astype(np.int8).reshape(len(inputs), -1)
        unit = spread.reflections[:, 2].std() or np.abs(spread.data).max()
        self.data, self.truth = spread.data[:, :3] / unit, spread.reflections[:, :3] / unit
        # What each output weighs, as (output, receiver, component, pixels).
        of_z = np.concatenate([coefficients[:, 2:3], residuals[:, :4]], axis=1)[:, :, None]
        of_xy = np.stack([coefficients[:, :2], residuals[:, 4:6], residuals[:, 6:]], axis=1)
        self.choices = [
            (values.swapaxes(0, 1)[..., : context.pixels] / (scale[:, part] * unit)).copy()
            for values, (part, _, _) in zip((of_z, of_xy), PARTS, strict=True)
        ][: 1 if sensors == "tilt" else 2]

    def run(
        self, layers: list[np.ndarray], caution: tuple[float, float]
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """Each layer's inputs followed by the shares, and the filtered x, y and z."""
        count, pixels = len(self.inputs), self.choices[0].shape[-1]
        values = [np.empty((len(layers[0]), self.inputs.shape[1]), np.float32)]
        np.multiply(self.inputs, STEP * SHRINK, out=values[0][:count])
        values[0][count:] = np.r_[blend.settings(caution, self.velocity), 1][:, None]
        for layer in layers[:-1]:
            values.append(np.empty((layer.shape[1] + 1, self.inputs.shape[1]), np.float32))
            np.matmul(layer.T, values[-2], out=values[-1][:-1])
            values[-1][-1] = 1
            np.maximum(values[-1], 0, out=values[-1])
        values.append(blend.shares(HOST, (layers[-1].T @ values[-1])[None])[0])
        removed = np.zeros((*self.data.shape[:2], self.voices.pixels), np.complex64)
        for choices, (part, outputs, _) in zip(self.choices, PARTS, strict=False):
            weights = values[-1][outputs].reshape(len(choices), -1, 1, pixels)
            removed[:, part, :pixels] = choices[0] - (weights * choices).sum(axis=0)
        return values, self.data - synthesise(HOST, removed, self.voices)

    def score(self, output: np.ndarray, part: slice) -> tuple[float, float, float]:
        """The error and the share kept on some components, and the energy they are relative to."""
        truth, output = self.truth[:, part], output[:, part]
        energy = float((truth**2).sum())
        # Components that hold next to no signal are judged against all three.
        unit = max(energy, 0.08 * float((self.truth**2).sum()))
        error = float(((output - truth) ** 2).sum()) / unit
        return error, 1 + (float((output * truth).sum()) - energy) / unit, unit

    def gradient(self, layers: list[np.ndarray], caution: tuple[float, float]) -> list[np.ndarray]:
        """The gradient of this spread's loss by each layer."""
        values, output = self.run(layers, caution)
        by_output = np.empty_like(output)
        for (part, outputs, weight), level in zip(PARTS, caution, strict=True):
            error, kept, unit = self.score(output, part)
            truth, reward = self.truth[:, part], MOST_REWARD * (kept < ENOUGH_KEPT)
            if self.velocity and outputs == blend.VERTICAL:
                shortfall = min(max(0.7 + 0.24 * level - kept, 0), MOST_SHORTFALL)
                reward += SHORTFALL_REWARD * shortfall
            reward *= level**2
            penalty = LEAK_PENALTY * min(error, 2) if self.velocity else 0
            by_error = 1 / (error + LEAST_ERROR) + penalty
            slope = 2 * by_error * (output[:, part] - truth) - reward * truth
            by_output[:, part] = weight * slope / unit
        shares = values.pop()
        by_pixel = analyse(HOST, by_output, adjoint(self.voices)).conj()
        back = np.zeros_like(shares)
        for choices, (part, outputs, _) in zip(self.choices, PARTS, strict=False):
            by_share = (choices * by_pixel[:, part, : choices.shape[-1]]).real.sum(axis=2)
            weighted = by_share.reshape(len(choices), -1) * shares[outputs]
            back[outputs] = weighted - shares[outputs] * weighted.sum(axis=0)
        gradients = []
        for layer, inputs in zip(layers[::-1], values[::-1], strict=True):
            gradients.insert(0, inputs @ back.T)
            if layer is not layers[0]:
                back = layer[:-1] @ back
                back *= inputs[:-1] > 0
        return gradients


def first_layers() -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    sizes = (blend.LAYERS[0] + blend.settings((0, 0), None).size, *blend.LAYERS[1:])
    return [rng.normal(0, m**-0.5, (m + 1, n)).astype(np.float32) for m, n in pairwise(sizes)]


def shipped_layers(sensors: str) -> list[np.ndarray]:
    weights = json.loads(OUTPUT.read_text())["networks"][sensors]
    layers = [np.array(layer, np.float32) for layer in weights]
    layers[0][: blend.LAYERS[0]] /= SHRINK
    return layers


def train(layers: list[np.ndarray], examples: list[Example], steps: int, rate: float) -> None:
    """Two spreads a step, with a learning rate that warms up and then falls in a line."""
    rng, matrices = np.random.default_rng(0), list(map(torch.from_numpy, layers))
    optimiser = Soap(matrices)
    for step in range(1, steps + 1):
        pair = [
            examples[number].gradient(layers, tuple(rng.random(2).tolist()))
            for number in rng.integers(len(examples), size=2)
        ]
        for matrix, first, second in zip(matrices, *pair, strict=True):
            matrix.grad = torch.from_numpy(first + second)
        optimiser.step(rate * min(step / 200, 1 - step / steps))


def report(layers: list[np.ndarray], examples: list[Example]) -> None:
    for kind in sorted({example.kind for example in examples}):
        for level in (0.25, 0.5, 0.75):
            outputs = [(e, e.run(layers, (level, level))[1]) for e in examples if e.kind == kind]
            scores = [[e.score(o, part)[:2] for e, o in outputs] for part, _, _ in PARTS]
            (error, kept), (error_xy, kept_xy) = np.median(scores, axis=1)
            print(
                f"  {kind:14} caution {level:.2f}: z error {error:.3f}, kept {kept:.3f}; "
                f"x and y error {error_xy:.3f}, kept {kept_xy:.3f}",
                flush=True,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--spreads", type=int, default=4000)
    parser.add_argument("--steps", type=int, default=22000)
    parser.add_argument("--sensors", type=int, nargs="+", default=range(len(blend.SENSORS)))
    parser.add_argument("--resume", action="store_true")
    options = parser.parse_args()

    @functools.cache
    def sites(numbers: range) -> list:
        return [stored(options.folder, number) for number in numbers]

    @functools.cache
    def spread(seed: int, numbers: range) -> Spread:
        return draw_spread(seed, sites(numbers))

    def examples(seeds: range, numbers: range, sensors: str) -> list[Example]:
        rng = np.random.default_rng(seeds.start)
        spreads = (spread(seed, numbers) for seed in seeds)
        share = CLEAN_SHARES[sensors]
        return [
            Example(s.cleaned(rng) if rng.random() < share else s, sensors, rng) for s in spreads
        ]

    for sensors in (blend.SENSORS[number] for number in options.sensors):
        layers, rate = (
            (shipped_layers(sensors), 0.002) if options.resume else (first_layers(), 0.005)
        )
        train(
            layers, examples(range(options.spreads), TRAINING_SITES, sensors), options.steps, rate
        )
        print(f"With {sensors}:")
        report(layers, examples(range(10**6, 10**6 + 160), HELD_OUT_SITES, sensors))
        layers[0][: blend.LAYERS[0]] *= SHRINK
        networks = json.loads(OUTPUT.read_text())["networks"]
        networks[sensors] = [
            [[float(f"{w:.5g}") for w in row] for row in layer] for layer in layers
        ]
        contents = {"format_version": blend.FORMAT_VERSION, "networks": networks}
        OUTPUT.write_text(json.dumps(contents) + "\n")


if __name__ == "__main__":
    main()
