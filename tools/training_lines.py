"""Lines of traces with known reflections, on which the filter that uses neighbours is trained.

Ground roll and reflections come from full-wave sites or from plane waves, and are then given the
faults and the variety of field data. A line holds one component and the two rotations that predict
it. The filter has no scale of its own, so one sample interval stands for all.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpusix.synthetic import shot_gathers
from tools.fullwave.site import DT, SAMPLES, Site, ricker, stored

_CHANNELS = {"z": [2, 3, 4], "x": [0, 4, 5], "y": [1, 3, 5]}
_PADDED = 1024
SHALLOW_SAMPLES = 300
_HERTZ = scipy.fft.rfftfreq(_PADDED, DT).astype(np.float32)
_TIME = DT * np.arange(SAMPLES, dtype=np.float32)


class Line(NamedTuple):
    """`data` (trace, 3, time) and its `reflections` (trace, time).

    The cone's edge reaches the traces at `edge` seconds, and takes `delay` from one to the next.
    """

    data: np.ndarray
    reflections: np.ndarray
    live: np.ndarray
    edge: np.ndarray
    delay: float
    horizontal: bool
    rotation: bool
    kind: str


class _Roll(NamedTuple):
    records: np.ndarray
    x: np.ndarray
    y: float
    speed: float


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) + 1e-30


def _filtered(records: np.ndarray, response: np.ndarray) -> np.ndarray:
    spectra = scipy.fft.rfft(records, _PADDED) * response.astype(np.complex64)
    return scipy.fft.irfft(spectra)[..., :SAMPLES]


def _echoes(rng: np.random.Generator, shape: tuple[int, ...], seconds: float) -> np.ndarray:
    """The spectra of random responses of unit energy, which die away over `seconds`."""
    time = DT * np.arange(min(int(4 * seconds / DT) + 2, 300))
    echoes = rng.standard_normal((*shape, time.size)) * np.exp(-time / seconds)
    echoes /= np.linalg.norm(echoes, axis=-1, keepdims=True)
    return scipy.fft.rfft(echoes.astype(np.float32), _PADDED)


def _plane_wave_roll(seed: int, *, shallow: bool) -> _Roll:
    rng = np.random.default_rng([11, seed])
    velocity = (400.0, 400 * rng.uniform(1.2, 3.5))
    spacing = _spread(rng, *[(2, 12), (12, 36), (36, 110)][rng.choice(3, p=[0.27, 0.51, 0.22])])
    spacing = _spread(rng, 1.2, 5) if shallow else spacing
    data, truth = shot_gathers(
        receivers=min(int(2000 / spacing), 64),
        spacing=spacing,
        near_offset=min(spacing, 30) * rng.uniform(0.5, 25 if shallow else 10),
        samples=SAMPLES,
        dt=DT,
        velocity=velocity,
        frequency=rng.uniform(10, 15),
        reflectors=1,
        scatterers=int(rng.choice([0, 3, 8, 12, 20])),
        noise_db=-200.0,
        seed=10_000 + seed,
    )
    x = (data.receiver_x - data.source_x).values[0]
    return _Roll((data - truth).values[0], x, 0.0, float(np.sqrt(velocity[0] * velocity[1])))


class Lines:
    """Draws lines from the full-wave sites `seeds`, and from `planes` plane-wave sites."""

    def __init__(self, folder: Path, seeds: range, planes: range) -> None:
        self.sites = [stored(folder, seed) for seed in seeds]
        self.planes = {
            False: [_plane_wave_roll(seed, shallow=False) for seed in planes],
            True: [_plane_wave_roll(seed, shallow=True) for seed in planes[::3]],
        }

    def draw(
        self, rng: np.random.Generator, count: int, kind: str = "", *, shallow: bool = False
    ) -> Line:
        """A line of at most `count` traces.

        A `shallow` one is a wavelength or two long, and is meant to be cut to `SHALLOW_SAMPLES`.
        """
        shares = [0.1, 0.2, 0.15, 0.55] if shallow else [0.36, 0.13, 0.24, 0.27]
        kind = kind or str(rng.choice(["full", "mixed", "plane", "ringing"], p=shares))
        length = SHALLOW_SAMPLES if shallow else SAMPLES
        component = str(rng.choice(["z", "x", "y"], p=[0.7, 0.25, 0.05]))
        channels, signal = _CHANNELS[component], None
        if kind == "plane" or (kind == "ringing" and rng.random() < 0.5):
            roll = self.planes[shallow][rng.integers(len(self.planes[shallow]))]
            start = rng.integers(max(len(roll.x) - count, 0) + 1) * (rng.random() < 0.5)
            part = slice(start, start + count)
            roll = roll._replace(records=roll.records[part][:, channels], x=roll.x[part])
        else:
            site = self.sites[rng.integers(len(self.sites))]
            step = rng.choice(
                [1, 2, 3, 4, 5, 6, 8, 12], p=np.array([7, 11, 16, 32, 15, 9, 6, 4]) / 100
            )
            roll, signal = _from_site(site, rng, count, channels, 1 if shallow else int(step))
            if shallow and rng.random() < 0.7:
                roll = roll._replace(records=_halved(roll.records), x=_halved(roll.x))
                signal = _halved(signal)
        noise = _through_the_ground(roll.records, rng, ringing=kind == "ringing")
        fastest, lead = roll.speed * _spread(rng, 1.35, 3.6), 0.0
        if rng.random() < 0.3:  # a late trigger, or the allowance for a long wavelet
            lead = rng.uniform(0, 0.15)
            noise = _filtered(noise, np.exp(2j * np.pi * _HERTZ * lead * rng.uniform(0, 1.5)))
        if kind != "full" or signal is None:
            first = max(1.25 * fastest, roll.speed * _spread(rng, 3, 12))
            peak = _spread(rng, 8.5, 16) if rng.random() < 0.45 else _spread(rng, 12, 28)
            signal = _hyperbolas(rng, roll, first, peak, DT * length - 0.2)
            if rng.random() < 0.3:  # many weaker ones of a higher frequency, as thin beds give
                fine = _hyperbolas(rng, roll, first, rng.uniform(22, 38), DT * length - 0.2)
                fine = _filtered(fine, _echoes(rng, (), rng.uniform(0.1, 0.4)))
                signal += fine * (_spread(rng, 0.3, 1.5) * _rms(signal[:, 0]) / _rms(fine[:, 0]))
        signal = _with_structure(signal, rng, dense=rng.random() < 0.2)
        if kind == "ringing" and rng.random() < 0.6:  # reflections as strong as the coda allows
            level = np.sqrt(np.convolve((noise[:, 0] ** 2).mean(0), np.hanning(150), "same"))
            signal = signal * (level / level.max() + 0.02)
        above = rng.uniform(10, 27) if rng.random() < 0.85 else rng.uniform(-5, 10)
        signal = signal / _rms(signal[:, 0, :length])
        noise *= 10 ** (above / 20) / _rms(noise[:, 0, :length])
        if rng.random() < 0.2:  # ambient noise, which is strongest at low frequencies
            colour = 1 / (1 + (_HERTZ / rng.uniform(8, 25)) ** 2)
            ambient = _filtered(rng.standard_normal(noise.shape, np.float32), colour)
            sizes = _spread(rng, 0.03, 0.4) * noise.std(axis=(0, 2)) / noise[:, 0].std()
            noise += ambient * (sizes[:, None] / _rms(ambient))
        hiss = 10 ** (rng.uniform(-65, -35, 3) / 20)
        if rng.random() < 0.2:
            hiss[1:] = 10 ** (rng.uniform(-35, -15) / 20)
        hiss = hiss * [_rms(noise[:, 0]), _rms(noise[:, 1:]), _rms(noise[:, 1:])]
        if rng.random() < 0.06:
            noise, hiss, kind = 0 * noise, hiss * rng.uniform(0, 0.1), "clean"
        edge = np.hypot(roll.x, roll.y) / fastest - lead
        delay = float(np.median(np.abs(np.diff(roll.x)))) / fastest
        line = Line(
            signal + noise, signal[:, 0], np.ones(len(edge), bool), edge, delay, component != "z",
            rng.random() < 0.55, kind,
        )  # fmt: skip
        return _as_recorded(line, hiss.astype(np.float32), rng)


def _from_site(
    site: Site, rng: np.random.Generator, count: int, channels: list[int], step: int
) -> tuple[_Roll, np.ndarray]:
    row, source = rng.integers(site.y.size), int(np.abs(site.x).argmin())
    places = np.arange(rng.integers(source + 20), site.x.size, step)
    rows, sides = np.full(places.size, row), np.ones(places.size, np.float32)
    if places.size < count and rng.random() < 0.6:  # a split spread, whose far side is another row
        places = np.arange(source + (step + 1) // 2, site.x.size, step)
        other = np.argsort(np.abs(site.y + site.y[row]))[rng.integers(2)]
        rows, sides = (
            np.repeat([other, row], places.size),
            np.repeat(np.float32([-1, 1]), places.size),
        )
        places = np.concatenate([places[::-1], places])
    start = rng.integers(max(places.size - count, 0) + 1) // (8 if step == 1 else 1)
    places, rows, sides = (part[start : start + count] for part in (places, rows, sides))
    mirror = np.where(np.isin(channels, [0, 4, 5]), sides[:, None], np.float32(1))[..., None]
    at = rows[:, None], places[:, None], channels
    records = site.roll[at] * mirror * np.exp(-np.float32(rng.uniform(0.1, 1.3)) * _TIME)
    far = np.abs(site.roll[row, -40, 2]).argmax() * DT - 0.1
    speed = float(np.hypot(site.x[-40], site.y[row]) / far)
    roll = _Roll(records, sides * site.x[places], float(site.y[row]), speed)
    return roll, site.reflections[at] * mirror


def _halved(values: np.ndarray) -> np.ndarray:
    """As many traces at half the spacing, by cubic interpolation."""
    between = (9 * (values[1:-2] + values[2:-1]) - values[:-3] - values[3:]) / 16
    return np.stack([values[1:-2], between], axis=1).reshape(-1, *values.shape[1:])[: len(values)]


def _through_the_ground(roll: np.ndarray, rng: np.random.Generator, *, ringing: bool) -> np.ndarray:
    """Another source spectrum, a site's resonance, and each channel's own response."""
    hertz = _HERTZ + 0.5
    response = (hertz / 14) ** rng.uniform(-1, 0.7) / (1 + (2.5 / hertz) ** 4) + 0j
    if rng.random() < (0.6 if ringing else 0.1):
        tone = rng.uniform(9, 20)
        response *= 1 + rng.uniform(0, 5) / (
            1 + 1j * rng.uniform(1, 8) * (hertz / tone - tone / hertz)
        )
    if rng.random() < 0.25:
        response /= 1 + (hertz / rng.uniform(15, 28)) ** 8
    if rng.random() < (0.6 if ringing else 0.1):  # soft ground under parts of the line
        levels = rng.normal(0, 0.5, len(roll) // 10 + 2)
        levels = np.interp(np.arange(len(roll)) / 10, np.arange(len(levels)), levels)
        response = response * np.exp(levels)[:, None, None]
    if ringing:
        response = response * (rng.uniform(0, 1) + _echoes(rng, (), _spread(rng, 0.05, 0.5)))
    if rng.random() < (0.85 if ringing else 0.2):
        own = _echoes(rng, (len(roll), 3), _spread(rng, 0.03, 0.25))
        common = rng.uniform(0, 0.6) * own[:, :1] * ringing
        response = response * (1 + common + rng.uniform(0, 0.3) * own)
    return _filtered(roll, response)


def _hyperbolas(
    rng: np.random.Generator, roll: _Roll, first: float, peak: float, last: float
) -> np.ndarray:
    """Reflections (trace, 3, time) that dip, change along the line, and may end.

    They move out at the speed `first` and above, and their spectra peak at `peak` Hz, and they
    begin before `last` seconds.
    """
    _, x, y, slow = roll
    steepest, along = rng.uniform(0, 0.4) * (rng.random() < 0.5), np.linspace(-1, 1, len(x))
    traces, rows = np.zeros((len(x), 2, _PADDED), np.float32), np.arange(len(x))[:, None]
    for start in rng.uniform(0.15, last, int(_spread(rng, 3, 9 * last))):
        speed = first * (1 + 0.15 * start) * rng.uniform(0.9, 1.1)
        arrival = np.hypot(start, np.hypot(x, y) / speed) + rng.normal(0, steepest) * x / speed
        size = rng.choice([-1, 1]) * rng.uniform(0.3, 1) * (1 + rng.normal(0, 0.2) * along)
        if rng.random() < 0.1:
            size *= rng.choice([-1, 1]) * (along - rng.uniform(-1, 1)) > 0
        near = np.clip((arrival / DT).astype(int)[:, None] + np.arange(-32, 33), 0, _PADDED - 1)
        wave = size[:, None] * ricker(DT * near - arrival[:, None], peak)
        traces[rows, 0, near] += wave
        traces[rows, 1, near] += wave * np.gradient(arrival, x)[:, None]
    lean = np.float32(rng.uniform(-1, 1))
    traces = np.concatenate([traces, lean * traces[:, 1:]], axis=1)[..., :SAMPLES]
    if rng.random() < 0.4:  # scattering under each receiver, which also turns the ground
        own = rng.uniform(0, 0.4) * _echoes(rng, (len(x), 3), _spread(rng, 0.02, 0.2))
        traces += _filtered(traces[:, :1], own * np.array([1, 1 / slow, 1 / slow])[:, None])
    return traces


def _with_structure(signal: np.ndarray, rng: np.random.Generator, *, dense: bool) -> np.ndarray:
    """Other reflectors, a fault, an end, a reversal of polarity, or a trend along the line."""
    count = len(signal)
    delay = rng.uniform(-0.15, 0.15)
    response = np.exp(-2j * np.pi * _HERTZ * delay) * ((_HERTZ + 1) / 18) ** rng.uniform(-0.7, 1)
    if dense:
        response = response * _echoes(rng, (), rng.uniform(0.1, 0.4))
    response = response * np.ones((count, 1, 1))
    beyond = rng.choice([-1, 1]) * (np.arange(count) - rng.uniform(3, count - 3)) > 0
    choice = rng.random()
    if choice < 0.12:
        response[beyond] *= np.exp(-2j * np.pi * _HERTZ * rng.uniform(0.008, 0.05))
    elif choice < 0.2:
        response[beyond] *= rng.choice([-1, 0, 0])
    elif choice < 0.32:
        response *= (1 + rng.uniform(0.3, 1.5) * np.linspace(-1, 1, count))[:, None, None]
    return _filtered(signal, response) * np.exp(-np.float32(rng.uniform(-0.1, 0.7)) * _TIME)


def _as_recorded(line: Line, hiss: np.ndarray, rng: np.random.Generator) -> Line:
    """Statics, coupling, noise, spikes, dead traces, mutes, and traces out of order."""
    count = len(line.data)
    both = np.concatenate([line.data, line.reflections[:, None]], axis=1)
    statics = rng.normal(0, rng.uniform(0, 0.008) * (rng.random() < 0.75), (count, 1, 1))
    gains = np.exp(rng.normal(0, rng.uniform(0, 0.35) * (rng.random() < 0.35), (count, 1, 1)))
    gains[rng.random(count) < 0.1 * (rng.random() < 0.05)] *= -1
    if rng.random() < 0.15:  # sensors that have all but come loose
        gains[rng.random(count) < 0.08] *= _spread(rng, 0.003, 0.3)
    response = gains * np.exp(-2j * np.pi * _HERTZ * statics) * np.ones((4, 1))
    if rng.random() < 0.2:  # translation went through a geophone, and rotation did not
        ratio = 1j * _HERTZ / rng.uniform(4, 14)
        response[:, ::3] *= ratio**2 / (ratio**2 + 1.4 * ratio + 1)
    both = _filtered(both, response)
    loud = np.where(rng.random(count) < 0.08 * (rng.random() < 0.15), 20, 1).astype(np.float32)
    both[:, :3] += (
        rng.standard_normal((count, 3, SAMPLES), np.float32) * hiss[:, None] * loud[:, None, None]
    )
    for _ in range(rng.integers(1, 5) * (rng.random() < 0.1)):  # spikes and bursts
        hit = both[rng.integers(count), : rng.choice([1, 3])]
        burst = hit[:, rng.integers(SAMPLES) :][:, : int(_spread(rng, 1, 60))]
        size = _spread(rng, 0.1, 100) / np.sqrt(burst.shape[1]) * np.abs(hit).max(1, keepdims=True)
        burst += size * rng.standard_normal(burst.shape)
    if rng.random() < 0.15:
        both[:, rng.integers(1, 3)] = 0
    live = rng.random(count) >= rng.uniform(0, 0.25) * (rng.random() < 0.25)
    if rng.random() < 0.06:
        live[rng.integers(count) :][: rng.integers(2, 7)] = False
    both[rng.random(count) < 0.2 * (rng.random() < 0.08), 1:3] = 0
    both[~live] = 0
    if rng.random() < 0.1:
        both *= rng.uniform(0.4, 1) * line.edge[:, None, None] < _TIME
    order = (
        rng.permutation(count) if rng.random() < 0.04 else np.arange(count)[:: rng.choice([-1, 1])]
    )
    both = both[order]
    return line._replace(
        data=both[:, :3], reflections=both[:, 3], live=live[order], edge=line.edge[order]
    )
