"""Fit the weights of the ground-roll gate for data without rotation, and print them as `GATES`.

The sites are simulated. Half of the examples hold reflections alone, which must pass untouched.
Run it after changing the gate's features, and paste its output into
`gpusix/methods/groundroll/gate.py`.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from gpusix.backends import get_backend
from gpusix.methods.groundroll.gate import Gate, features
from gpusix.synthetic import shot_gathers
from gpusix.transforms.decimated import analyse

SITES = 120
FIRST_SEED = 1000  # the tests and the docs score other sites
DT = 0.004
# Least squares alone would trade most of a buried reflection for the last of the ground roll.
VALUE_OF_KEPT = 4.0
VALUE_OF_CLEAN = 4.0  # of records without ground roll
RIDGE = 2e-3


def sites() -> Iterator[tuple[float, np.ndarray, np.ndarray, np.ndarray]]:
    """Peak frequency, ground roll, reflections and noise, (receiver, 3, time)."""
    for seed in range(FIRST_SEED, FIRST_SEED + SITES):
        rng = np.random.default_rng(seed)
        slow, frequency = rng.uniform(150, 500), rng.uniform(9, 16)
        data, reflections = shot_gathers(
            receivers=6,
            spacing=slow * rng.uniform(0.2, 0.6),
            near_offset=slow * rng.uniform(0.1, 0.4),
            samples=int(rng.choice([500, 1000, 1500])),
            dt=DT,
            velocity=(slow, slow * rng.uniform(1.8, 3.2)),
            frequency=frequency,
            reflection_frequency=frequency * rng.uniform(1.5, 2.2),
            ground_roll_db=rng.uniform(14, 24),
            noise_db=-200,
            seed=seed,
        )
        signal = reflections.values[0, :, :3].copy()
        roll = data.values[0, :, :3] - signal
        # Sites differ more in ellipticity, and in how far reflections lean, than the simulator's.
        roll[:, :2] *= np.exp(rng.uniform(np.log(0.6), np.log(2.2)))
        signal[:, :2] *= rng.uniform(0.7, 1.5)
        level = roll.std() * 10 ** (-rng.uniform(35, 55) / 20)
        yield frequency, roll, signal, level * rng.standard_normal(roll.shape, np.float32)


def examples(components: list[int]) -> list[list[np.ndarray]]:
    """For horizontals and vertical: features, and a and b of the loss a p^2 - 2 b p to pass p."""
    host, rows = get_backend("cpu"), ([], [])
    for frequency, roll, signal, noise in sites():
        plan = Gate(DT, (frequency / 4, 3.5 * frequency), len(components)).plan(roll.shape[-1])
        unit = np.abs(roll).max()
        wanted = analyse(host, signal[:, components] / unit, plan.voices)
        duration = 1 / plan.voices.lengths[plan.voices.voice_of_pixel]
        duration /= (np.abs(wanted[:, -1]) ** 2 * duration).sum()
        for record, weight, kept in (
            (roll + signal, 1, VALUE_OF_KEPT),
            (signal, VALUE_OF_CLEAN, 1),
        ):
            given = analyse(
                host, ((record + noise)[:, components] / unit).astype("f4"), plan.voices
            )
            found = np.stack(features(host, given, plan), axis=-1)
            for part, table in zip((slice(0, -1), slice(-1, None)), rows, strict=True):
                a = weight * duration * (np.abs(given[:, part]) ** 2).sum(axis=1)
                b = weight * duration * (given[:, part] * wanted[:, part].conj()).real.sum(axis=1)
                matters = a > 3e-5 * weight
                table.append((found[matters], a[matters], kept * b[matters]))
    return [[np.concatenate(column) for column in zip(*table, strict=True)] for table in rows]


def fit(found: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    found = found.astype(np.float64)
    ridge = RIDGE * (np.arange(found.shape[1]) > 0)

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        passed = expit(-found @ weights)
        slope = 2 * (b - a * passed) * passed * (1 - passed)
        value = (passed * (a * passed - 2 * b)).sum() / SITES + ridge @ weights**2
        return value, slope @ found / SITES + 2 * ridge * weights

    start = np.zeros(found.shape[1])
    start[[0, 3]] = 6, 2
    return minimize(loss, start, jac=True).x


if __name__ == "__main__":
    print("GATES = {")
    for chosen in ([0, 2], [0, 1, 2]):
        print(f"    {len(chosen)}: (")
        for columns in examples(chosen):
            print(f"        {tuple(fit(*columns).round(2).tolist())},")
        print("    ),")
    print("}")
