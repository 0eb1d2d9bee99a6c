"""Receivers with known reflections, on which the filters for single receivers are trained.

The waves come from full-wave sites, or from plane waves over flat layers, and are then given the
variety and the faults of field data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.spatial.transform import Rotation

from gpusix.synthetic import shot_gathers
from tools.fullwave.site import DT, SAMPLES, Site

# The filter has no scale of its own, so one peak frequency and one velocity stand for all.
FREQUENCY, SLOWEST, RECEIVERS = 12.0, 400.0, 4
KINDS = {"full-wave": 0.4, "exploration": 0.36, "engineering": 0.24}
TRAINING_SITES, HELD_OUT_SITES = range(7), range(7, 8)


class Spread(NamedTuple):
    """Records (receiver, 6, time), and the reflections and the ground roll in them.

    A `clean` spread has no ground roll in its `data`; `roll` is what it would have had.
    """

    data: np.ndarray
    reflections: np.ndarray
    roll: np.ndarray
    kind: str
    clean: bool = False

    def cleaned(self, rng: np.random.Generator) -> "Spread":
        """The same place without its ground roll, and with less sensor noise or none."""
        noise = (self.data - self.roll - self.reflections) * np.float32(rng.choice([0, 0.2]))
        return self._replace(data=self.reflections + noise, clean=True)


def draw_spread(seed: int, sites: Sequence[Site]) -> Spread:
    """A few receivers at one of the full-wave `sites`, or on a long or a short plane-wave line."""
    rng = np.random.default_rng([7, seed])
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    short = kind == "engineering"
    if kind == "full-wave":
        roll, reflections = _full_waves(sites[rng.integers(len(sites))], rng)
    else:
        roll, reflections = _plane_waves(seed, rng, short=short)
    above_db = rng.uniform(12, 27) if rng.random() < 0.88 else rng.uniform(-3, 12)
    roll *= reflections[:, 2].std() / roll[:, 2].std() * 10 ** (above_db / 20)
    noise_db = np.full(6, rng.uniform(-65, -35))
    if rng.random() < 0.2:
        noise_db[3:] = rng.uniform(-35, -15)
    levels = np.repeat([roll[:, :3].std(), roll[:, 3:].std()], 3) * 10 ** (noise_db / 20)
    noise = rng.standard_normal(roll.shape) * levels[:, None]
    parts = np.stack([roll, reflections])
    if rng.random() < 0.3:
        parts = _misaligned(rng) @ parts
    if rng.random() < 0.2:
        parts[:, :, :3] = through_geophone(parts[:, :, :3], rng.uniform(4, 14))
    roll, reflections = parts.astype(np.float32)
    return Spread(roll + reflections + noise.astype(np.float32), reflections, roll, kind)


def with_sensors(spread: Spread, sensors: str, rng: np.random.Generator) -> Spread:
    """`spread` with z and one of `blend.SENSORS`, of whose channels some are dead."""
    live = np.ones((RECEIVERS, 6), bool)
    live[:, :2], live[:, 3:5] = "horizontals" in sensors, "tilt" in sensors
    live[:, 5] = rng.random() < (0.85 if live.all() else 0.1)
    if rng.random() < (0.4 if spread.kind == "engineering" else 0.08):
        live[:, 3] = False  # rotation derived along a line has no roll
    if rng.random() < (0.3 if sensors == "horizontals" else 0.06):
        live[:, 1] = False
    for channels in live:
        both = channels[:2].all(), channels[3:5].all()
        spare = np.flatnonzero([both[0], both[0], all(both), both[1], both[1], True])
        channels[rng.choice(spare)] &= rng.random() > 0.08
    data, reflections, roll = (part * live[..., None] for part in spread[:3])
    return spread._replace(data=data, reflections=reflections, roll=roll)


def through_geophone(records: np.ndarray, corner: float) -> np.ndarray:
    """`records` as a geophone with this natural frequency in Hz gives them."""
    size = 2 * records.shape[-1]
    ratio = 1j * scipy.fft.rfftfreq(size, DT) / corner
    response = ratio**2 / (ratio**2 + 1.4 * ratio + 1)
    return scipy.fft.irfft(scipy.fft.rfft(records, size) * response)[..., : size // 2]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _full_waves(site: Site, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Ground roll and reflections at one place from each part of the line, near to far."""
    first = np.abs(site.x).argmin() + rng.integers(4, 30)
    edges = np.linspace(first, site.x.size - rng.integers(60), RECEIVERS + 1).astype(int)
    at = rng.integers(site.y.size, size=RECEIVERS), rng.integers(edges[:-1], edges[1:])
    time, size = DT * np.arange(SAMPLES), 2 * SAMPLES
    f = scipy.fft.rfftfreq(size, DT)

    def filtered(records: np.ndarray, response: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(scipy.fft.rfft(records, size) * response)[..., :SAMPLES]

    source = ((f + 0.5) / 14) ** rng.uniform(-0.8, 0.6) / (1 + (2.5 / (f + 0.5)) ** 4)
    roll = filtered(site.roll[at] * np.exp(-rng.uniform(0.2, 1.3) * time), source)
    if rng.random() < 0.4:
        roll = _through_real_ground(roll, rng, rough=False)
    # Other reflectors: a shift, another wavelet, and at times a second copy of each.
    response = ((f + 1) / 18) ** rng.uniform(-0.7, 1) * np.exp(1j * rng.uniform(0, 2 * np.pi))
    delays = rng.uniform(-0.15, 0.3, (rng.choice([1, 1, 1, 2]), 1))
    response *= np.exp(-2j * np.pi * f * delays).sum(axis=0)
    reflections = filtered(site.reflections[at], response) * np.exp(-rng.uniform(-0.1, 0.7) * time)
    return roll, reflections


def _plane_waves(
    seed: int, rng: np.random.Generator, *, short: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Ground roll and reflections on an exploration spread, or on a `short` engineering one."""
    samples = int(rng.choice([300, 400, 500, 700] if short else [350, 500, 1000, 1000]))
    far = samples * DT * SLOWEST * _log_uniform(rng, *((0.04, 0.4) if short else (0.3, 1.4)))
    near = far * rng.uniform(0.03, 0.4)
    data, truth = shot_gathers(
        receivers=RECEIVERS,
        spacing=(far - near) / (RECEIVERS - 1),
        near_offset=near,
        samples=samples,
        dt=DT,
        velocity=(SLOWEST, SLOWEST * rng.uniform(1.2, 3.3)),
        frequency=FREQUENCY,
        reflection_frequency=FREQUENCY * _log_uniform(rng, *((0.5, 1.6) if short else (1, 2.6))),
        reflectors=int(_log_uniform(rng, *((3, 12) if rng.random() < 0.7 else (12, 100)))),
        scatterers=int(rng.choice([0, 2, 4, 8] if short else [4, 8, 12, 24])),
        ground_roll_db=0.0,
        noise_db=-200.0,
        seed=seed,
    )
    reflections = truth.values[0].astype(np.float64)
    roll = _through_real_ground(data.values[0] - reflections, rng, rough=short)
    if short:  # the record may begin within the direct wave
        late = int(rng.uniform(0, 25))
        roll, reflections = (
            np.pad(part[..., late:], ((0, 0), (0, 0), (0, late))) for part in (roll, reflections)
        )
        strengths = roll[:, 2].std(axis=-1)[:, None, None]
        reflections *= strengths / strengths.mean()
    if rng.random() < 0.5:  # many surveys see no converted waves
        reflections[:, :2] *= rng.uniform(0, 0.5)
    return roll, reflections


def _through_real_ground(roll: np.ndarray, rng: np.random.Generator, *, rough: bool) -> np.ndarray:
    """Add a site's resonance, and a response of its own to each channel of each receiver."""
    samples = roll.shape[-1]
    f, time = scipy.fft.rfftfreq(2 * samples, DT) + 1e-3, DT * np.arange(2 * samples)
    spectra = scipy.fft.rfft(roll, 2 * samples)
    if rng.random() < (0.7 if rough else 0.2):
        tone = FREQUENCY * rng.uniform(0.8, 1.4)
        spectra *= 1 + rng.uniform(0, 4) / (1 + 1j * rng.uniform(1, 8) * (f / tone - tone / f))
    if rng.random() < 0.3:  # soil and filters cut high frequencies steeply
        spectra /= 1 + (f / (FREQUENCY * rng.uniform(1.2, 2.2))) ** 8
    if rng.random() < (0.9 if rough else 0.35):
        periods = np.exp(rng.uniform(np.log(0.3), np.log(2.5)))
        echoes = rng.standard_normal((RECEIVERS, 6, time.size)) * np.exp(
            -time * FREQUENCY / periods
        )
        echoes /= np.linalg.norm(echoes, axis=-1, keepdims=True)
        coupling = np.array([2, 2, 0.7, 1, 1, 2])[:, None]  # horizontals are planted worst
        spectra *= 1 + rng.uniform(0, 0.35) * coupling * scipy.fft.rfft(echoes)
    return scipy.fft.irfft(spectra)[..., :samples]


def _misaligned(rng: np.random.Generator) -> np.ndarray:
    """Matrices (receiver, 6, 6) of sensors with gain errors and a few degrees of tilt."""
    tilt = Rotation.from_rotvec(rng.normal(0, 4, (RECEIVERS, 3)), degrees=True).as_matrix()
    sensors = np.zeros((RECEIVERS, 6, 6))
    sensors[:, :3, :3] = sensors[:, 3:, 3:] = tilt
    return sensors * rng.normal(1, 0.1, (RECEIVERS, 6, 1))
