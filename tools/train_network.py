"""Train the network of the ground-roll filter that uses neighbours. It needs PyTorch.

    python -m tools.train_network FOLDER [--steps N] [--resume FILE] [--output FILE]

FOLDER keeps the full-wave sites, which are simulated on the first run. The loss is the logarithm of
the error plus a penalty on reflections lost. `strength` sets that penalty and is an input of the
network, which so learns the whole curve of trades at once. The run is seeded.
"""

import argparse
import itertools
from collections import deque
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as functional

from gpusix.backends import get_backend
from gpusix.methods.groundroll.gather import network
from gpusix.methods.groundroll.gather.network import BANDS, FACTS, ROUNDS, Scene
from gpusix.transforms import gabor
from tools.fullwave.site import DT, SAMPLES
from tools.soap import Soap
from tools.training_lines import SHALLOW_SAMPLES, Line, Lines

WIDTHS = {"receiver": 64, "line": 40, "response": 48}


def _split(values: torch.Tensor, places: list[int], axis: int = 0) -> Any:
    return values.split(np.diff([0, *places, values.shape[axis]]).tolist(), axis)


TORCH: Any = SimpleNamespace(
    name="torch",
    constant=torch.from_numpy,
    xp=SimpleNamespace(
        **{
            **vars(torch),
            "maximum": lambda a, _: a.relu(),
            "split": _split,
            "asarray": torch.Tensor.detach,
        }
    ),
)


def initial_weights(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Small random weights, around a filter that trusts each receiver and its neighbours alike."""
    weights, known = {}, FACTS + 4

    def draw(rows: int, columns: int, size: float) -> np.ndarray:
        return rng.normal(0, size / np.sqrt(columns), (rows, columns))

    for kind, turn in itertools.product(("receiver", "line"), range(ROUNDS + 1)):
        planes, width = (4 if kind == "receiver" else 1) * BANDS, WIDTHS[kind]
        inputs, name = planes + known + 2 * (kind == "line"), f"{kind}{turn}"
        entry = draw(width, inputs, 1.0)
        entry[:, :planes] *= 0.3
        entry[:, -1] += 5 * entry[:, :planes].sum(axis=1)  # levels lie around -5
        direct = np.zeros((planes, inputs))
        if kind == "receiver":
            ratios = [[0, 0, 0, 0], [1, -1, 0, 0], [1, 0, -1, 0], [1, 0, 0, -1]]
            direct[:, :planes] = 0.5 * np.kron(ratios, np.eye(BANDS))
            direct[BANDS:, -1] = -1
        else:
            direct[:, planes], direct[:, -1] = -0.7, -1
        if kind == "receiver" or turn < ROUNDS:
            weights |= {f"{name}.entry": entry, f"{name}.direct": direct}
            weights |= {f"{name}.{layer}": draw(width, width, 0.5) for layer in ("near", "far")}
            weights[f"{name}.exit"] = draw(planes, width, 0.02)
    for turn in range(ROUNDS):
        inputs, width = 4 * BANDS + WIDTHS["receiver"] + 1, WIDTHS["response"]
        leaving = draw(2 * BANDS + WIDTHS["receiver"], inputs + width, 0.02)
        leaving[:BANDS, inputs - 1] = 1
        leaving[BANDS : 2 * BANDS, BANDS : 2 * BANDS] += np.eye(BANDS)
        weights |= {
            f"response{turn}.entry": draw(width, inputs, 1.0),
            f"response{turn}.exit": leaving,
        }
    return {name: values.astype(np.float32) for name, values in weights.items()}


class Batch(NamedTuple):
    """Lines side by side in slots. `data`, `truth` and the cone's `taper` are (time, slot)."""

    planes: torch.Tensor
    rotation: torch.Tensor | None
    scene: Scene
    hop: int
    data: torch.Tensor
    truth: torch.Tensor
    taper: torch.Tensor
    places: list[slice]
    strengths: list[float]


def make_batch(lines: list[Line], rng: np.random.Generator, samples: int) -> Batch:
    """The first `samples` of `lines`, with a hop and a window drawn for them all."""
    half = int(rng.choice([8, 16, 32], p=[0.06, 0.86, 0.08]))
    hop = int(np.exp(rng.uniform(np.log(16), np.log(36))))
    sizes = [half + -(-len(line.data) // half) * half for line in lines]
    slots = -(-sum(sizes) // (2 * half)) * 2 * half
    traces = np.zeros((4, samples, slots), np.float32)
    live, on_line, edge = np.zeros((3, slots), np.float32)
    facts, places, strengths = np.zeros((FACTS, slots), np.float32), [], []
    for line, start, size in zip(lines, np.cumsum([0, *sizes]), sizes, strict=False):
        places.append(place := slice(start + half, start + half + len(line.data)))
        traces[:3, :, place] = line.data[..., :samples].transpose(1, 2, 0)
        traces[1:3, :, place] *= line.rotation
        traces[3, :, place] = line.reflections[:, :samples].T
        live[place], on_line[start + half : start + size] = line.live, 1
        edge[place] = line.edge * (rng.random() < 0.85) / DT
        strengths.append(float(np.clip(rng.normal(0.5, 0.27), 0, 1)))
        cycles = np.full(size - half, line.delay / (2 * hop * DT))
        facts[:, start + half : start + size] = network.facts(
            cycles, half, strengths[-1], horizontal=line.horizontal, rotation=line.rotation
        )
    host = get_backend("numpy")
    rotating = any(line.rotation for line in lines)
    planes = [gabor.analyse(host, part, hop, BANDS) for part in traces[: 3 if rotating else 1]]
    frames = np.arange(planes[0].shape[2])[:, None] - 1
    inside = np.clip(frames - edge / hop + 0.5, 0, 1).astype(np.float32) * live
    taper = (
        np.clip((np.arange(samples)[:, None] - edge) / hop + 0.5, 0, 1).astype(np.float32) * live
    )
    scene = Scene(half, *map(torch.from_numpy, (live, on_line, inside, facts)))
    rotation = torch.from_numpy(np.stack(planes[1:])) if rotating else None
    timed = map(torch.from_numpy, (traces[0], traces[3], taper))
    return Batch(torch.from_numpy(planes[0]), rotation, scene, hop, *timed, places, strengths)


def errors(weights: dict[str, torch.Tensor], batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
    """The output less the reflections, and the reflections, both within the cone and the bands."""
    signal = network.reflections(TORCH, weights, batch.planes, batch.rotation, batch.scene)
    truth = gabor.analyse(get_backend("numpy"), batch.truth.numpy(), batch.hop, BANDS)
    wrong = gabor.synthesise(TORCH, signal - torch.from_numpy(truth), batch.hop, len(batch.data))
    return wrong * batch.taper, batch.truth * batch.taper


def loss(wrong: torch.Tensor, truth: torch.Tensor, strength: float) -> torch.Tensor:
    """The loss of a line (time, trace). Weak, late reflections count for more than their power."""
    energy = functional.avg_pool1d((truth**2).mean(1)[None], 151, 1, 75)[0]
    weight = (energy + 0.1 * energy.mean() + 1e-4)[:, None] ** -0.4
    total = (weight * truth**2).sum() + 1e-2 * truth.numel() * weight.mean()

    def bias(cell: tuple[int, int], excess: float) -> torch.Tensor:
        """The energy of the part of the error that is a wrong amplitude over each `cell`.

        Too great an amplitude counts `excess` times more than too small a one.
        """
        pool = partial(functional.avg_pool2d, kernel_size=cell, ceil_mode=True, divisor_override=1)
        present, lost = (pool((weight * part * truth)[None]) for part in (truth, wrong))
        return (
            (lost**2 + excess * lost.relu() ** 2) / (present + 0.02 * present.mean() + 1e-9)
        ).sum()

    # Without the excess, the network would make up for scattered reflections, which it cannot find,
    # by raising the rest.
    lost = bias((100, 8), 0.5) + 1.5 * bias((len(truth), 6), 4)
    penalty = (100 ** network.caution(strength) - 1) / 9
    return torch.log(((weight * wrong**2).sum() + penalty * lost) / total + 0.02)


def train(
    weights: dict[str, torch.Tensor], lines: Lines, steps: int, rate: float, seed: int, save: Any
) -> None:
    """Four lines a step, with a learning rate that warms up, holds, and then falls to zero."""
    rng, optimiser, running = np.random.default_rng(seed), Soap(list(weights.values())), 0.0
    # Drawing a line takes as long as learning from it, so each is used a few times.
    recent: dict[bool, deque[Line]] = {False: deque(maxlen=1000), True: deque(maxlen=200)}
    for step in range(1, steps + 1):
        shallow = bool(rng.random() < 0.15)
        pool, counts = (
            recent[shallow],
            [12, 16, 24, 32, 48] if shallow else [10, 16, 24, 32, 44, 44, 48, 48, 64],
        )
        for _ in range(4 if len(pool) < 150 else 1):
            pool.append(lines.draw(rng, int(rng.choice(counts)), shallow=shallow))
        rotation = rng.random() < 0.55
        drawn = [
            pool[index]._replace(rotation=rotation) for index in rng.integers(len(pool), size=4)
        ]
        samples = SAMPLES if rng.random() < 0.8 else rng.integers(300, SAMPLES)
        batch = make_batch(
            drawn, rng, int(rng.integers(150, SHALLOW_SAMPLES) if shallow else samples)
        )
        wrong, truth = errors(weights, batch)
        parts = zip(batch.places, batch.strengths, strict=True)
        value = sum(loss(wrong[:, at], truth[:, at], strength) for at, strength in parts) / 4
        value.backward()
        optimiser.step(rate * min(step / 60, 1, (1.02 - step / steps) / 0.6))
        running += value.item()
        if step % 250 == 0:
            print(f"step {step}: loss {running / 250:.3f}", flush=True)
            running = 0.0
            save()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--sites", type=int, default=8)
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--rate", type=float, default=2e-3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--resume", type=Path)
    parser.add_argument("--output", type=Path, default=Path(network.__file__).with_suffix(".npz"))
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    start = np.load(options.resume) if options.resume else initial_weights(np.random.default_rng(0))
    weights = {name: torch.tensor(start[name], requires_grad=True) for name in start}
    lines = Lines(options.folder, range(options.sites), range(200))

    def save() -> None:
        np.savez(options.output, **{name: part.detach().numpy() for name, part in weights.items()})

    train(weights, lines, options.steps, options.rate, options.seed, save)
    save()


if __name__ == "__main__":
    main()
