"""Random near surfaces, and what a shot and reflections from depth make of them.

    python -m tools.fullwave.site FOLDER SEED [SEED ...]

A site takes two runs through one medium. In the first a force strikes the surface, which gives
ground roll, its scattering, and first breaks. In the second P and S fronts rise from depth along
dipping hyperbolas, which gives reflections with all that the near surface does to them.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from tools.fullwave.elastic import (
    NX,
    NY,
    NZ,
    SHAPE,
    SPACING,
    SPONGE,
    SURFACE,
    TIME_STEP,
    Medium,
    Wavefield,
)

DT, SAMPLES = 0.004, 700
_ROWS = np.arange(SPONGE + 4, NY - SPONGE - 3, 4)
_COLUMNS = slice(SPONGE + 2, NX - SPONGE - 2)
_FRONT_LEVEL = NZ - SPONGE - 2

Push = Callable[[Wavefield, float], None]


class Site(NamedTuple):
    """Velocity and rotation angle (line, place, 6, time), at `x` and `y` metres from the source.

    `roll` has no attenuation: multiply it by exp(-rate * time) for any uniform rate.
    """

    roll: np.ndarray
    reflections: np.ndarray
    x: np.ndarray
    y: np.ndarray


def draw_medium(rng: np.random.Generator) -> Medium:
    """One to three uneven layers on rock, with random changes of velocity and soft pockets."""
    z, y, x = (SPACING * axis for axis in np.ogrid[-SURFACE : NZ - SURFACE, :NY, :NX])
    z = np.maximum(z, 0)

    def noise(shape: tuple[int, ...], width: float | tuple[float, ...]) -> np.ndarray:
        field = gaussian_filter(rng.standard_normal(shape), width)
        return np.clip(field / field.std(), -2.5, 2.5)

    roughness = rng.uniform(0.01, 0.1)
    count = rng.integers(1, 4)
    speeds = np.geomspace(rng.uniform(430, 600), rng.uniform(900, 1400), count + 1)
    ratios = np.linspace(rng.uniform(1.8, 3.0), rng.uniform(1.75, 1.95), count + 1)
    vs, vp = np.full(SHAPE, speeds[0]), np.full(SHAPE, speeds[0] * ratios[0])
    for layer, depth in enumerate(np.cumsum(rng.uniform(12, 80 / count + 8, count)), 1):
        floor = depth * (1 + rng.uniform(1, 3) * roughness * noise((NY, NX), rng.uniform(6, 20)))
        below = np.clip((z - floor) / rng.uniform(SPACING, 20) + 0.5, 0, 1)
        vs += below * (speeds[layer] - vs)
        vp += below * (speeds[layer] * ratios[layer] - vp)
    fine = rng.uniform(0.4, 0.8)
    texture = fine * noise(SHAPE, (1, 2, 2)) + np.sqrt(1 - fine**2) * noise(SHAPE, (2, 7, 7))
    factor = 1 + roughness * texture * np.exp(-z / rng.uniform(30, 90))
    for _ in range(int(rng.uniform(0, 900) * roughness)):
        centre, radius = rng.uniform([8, 0, 0], [50, y.max(), x.max()]), rng.uniform(8, 24)
        away = (
            1.5 * (z - centre[0]) ** 2 + (y - centre[1]) ** 2 + (x - centre[2]) ** 2
        ) / radius**2
        factor *= 1 - rng.uniform(0.2, 0.5) / (1 + away**4)
    vs = np.clip(vs * factor, 360, 1500)
    vp = np.clip(vp * factor, 1.6 * vs, 2800)
    return Medium(vp, vs, 310 * vp**0.25)  # Gardner's rule


def ricker(time: np.ndarray | float, peak: float) -> np.ndarray:
    """The Ricker wavelet whose spectrum peaks at `peak` Hz."""
    square = (np.pi * peak * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


def record(medium: Medium, push: Push, samples: int = SAMPLES) -> np.ndarray:
    """The motion (line, place, 6, time) at the surface. `push` acts before every time step."""
    field, every, frames = Wavefield(medium), round(DT / TIME_STEP), []
    for step in range(samples * every):
        push(field, step * TIME_STEP)
        field.advance()
        if step % every == 0:
            frames.append(field.at_surface(_ROWS)[:, _COLUMNS])
    six = np.stack(frames, axis=-1)
    # Taken as displacement, the motion's curl is an angle, and its derivative goes with that.
    mirrored = np.concatenate([six[:, :, :3], six[:, :, :3, ::-1]], axis=-1)
    rate = 2j * np.pi * scipy.fft.rfftfreq(2 * samples, DT)
    six[:, :, :3] = scipy.fft.irfft(scipy.fft.rfft(mirrored) * rate)[..., :samples]
    return six.astype(np.float32)


def blow(source: tuple[int, int], peak: float, depth: int = 0) -> Push:
    """A vertical force at the row and column `source`, `depth` cells below the surface."""

    def push(field: Wavefield, time: float) -> None:
        field.motion[2][(SURFACE + depth, *source)] += ricker(time - 1.2 / peak, peak)

    return push


def rising_fronts(source: tuple[int, int], rng: np.random.Generator) -> Push:
    """P and converted reflections, of random times, dips, strengths and frequencies."""
    y, x = (SPACING * (axis - at) for axis, at in zip(np.ogrid[:NY, :NX], source, strict=True))
    edges = [np.clip(np.minimum(a, a[::-1]) / 14, 0, 1) for a in map(np.arange, (NY, NX))]
    taper = np.outer(*(np.sin(0.5 * np.pi * edge) ** 2 for edge in edges))
    peak, slowest, fading = rng.uniform(13, 21), rng.uniform(2000, 3000), rng.uniform(0.1, 0.6)
    conversion, steepest = rng.uniform(0.3, 1.2), rng.uniform(0, 1.2e-4)
    fronts = []
    for converted in (False, True):
        for start in rng.uniform(0.2 + 0.2 * converted, 2.5, rng.integers(10, 22)):
            speed = (slowest + 450 * start) * (0.75 if converted else 1)
            dip = rng.normal(0, steepest, 2)
            arrival = np.hypot(start, np.hypot(x, y) / speed) + dip[0] * x + dip[1] * y
            size = rng.choice([-1, 1]) * rng.uniform(0.3, 1) * np.exp(-fading * start) * taper
            lean = conversion / np.hypot(np.hypot(x, y), 500 * start)
            forces = {0: size * lean * x, 1: size * lean * y} if converted else {2: size}
            own = peak * rng.uniform(0.85, 1.15) * (0.75 if converted else 1)
            fronts.append((arrival.min(), arrival.max(), arrival.astype(np.float32), own, forces))

    def push(field: Wavefield, time: float) -> None:
        for first, last, arrival, own, forces in fronts:
            if first - 1.2 / own < time < last + 1.2 / own:
                wavelet = ricker(np.clip(time - arrival, -2 / own, 2 / own), float(own))
                for axis, size in forces.items():
                    field.motion[axis][_FRONT_LEVEL] += size * wavelet

    return push


def simulate(seed: int) -> Site:
    """The site of this number. It takes two or three minutes of one core."""
    rng = np.random.default_rng([2026, seed])
    medium = draw_medium(rng)
    source = int(rng.choice(_ROWS[2:-2])), int(rng.integers(SPONGE + 8, NX // 3))
    roll = record(medium, blow(source, rng.uniform(9, 13), rng.choice([0, 0, 2])))
    reflections = record(medium, rising_fronts(source, rng))
    x, y = SPACING * (np.arange(NX)[_COLUMNS] - source[1]), SPACING * (_ROWS - source[0])
    return Site(roll, reflections, x, y)


def stored(folder: Path, seed: int) -> Site:
    """`simulate(seed)`, which is kept in `folder` for the next call."""
    path = folder / f"site-{seed}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, **simulate(seed)._asdict())
        partial.replace(path)
    with np.load(path) as arrays:
        return Site(**arrays)


if __name__ == "__main__":
    for number in sys.argv[2:]:
        stored(Path(sys.argv[1]), int(number))
