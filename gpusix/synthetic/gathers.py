"""Six-component shot gathers whose reflections are known, and the scores of a filter on them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.core.model import COMPONENTS
from gpusix.core.options import check_band, check_count, check_positive, check_range
from gpusix.physics.waves import motion_along


class Score(NamedTuple):
    """How well a filter did. An all-zero output also gains, so always give both."""

    gain: float
    kept: float


def score(data: xr.DataArray, output: xr.DataArray, reflections: xr.DataArray) -> Score:
    """Score a filter's `output` on the vertical component.

    Returns
    -------
    gain, kept
        With input d, output o and reflections r, the gain is 10 log10(sum (d - r)^2 /
        sum (o - r)^2) in dB, and the share kept is sum o r / sum r^2.
    """
    d, o, r = (
        part.sel(component="z").variable.astype(np.float64).compute()
        for part in (data, output, reflections)
    )
    before, after = float(((d - r) ** 2).sum()), float(((o - r) ** 2).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = 10 * np.log10(np.divide(before, after))
    return Score(float(gain), float((o * r).sum() / (r**2).sum()))


def shot_gathers(
    *,
    shots: int = 1,
    receivers: int = 48,
    spacing: float = 25.0,
    near_offset: float = 100.0,
    samples: int = 1000,
    dt: float = 0.004,
    velocity: tuple[float, float] = (400.0, 1000.0),
    frequency: float = 12.0,
    reflection_frequency: float | None = None,
    reflectors: int = 8,
    scatterers: int = 12,
    ground_roll_db: float = 20.0,
    noise_db: float = -45.0,
    seed: int = 0,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Simulate end-on shots along a line, with dispersive, scattered ground roll.

    The ground roll is two Rayleigh modes and a Love mode, which spread, attenuate and scatter from
    points beside the line. The reflections are P waves, and weaker conversions to S. The default
    spacing aliases the ground roll.

    Parameters
    ----------
    spacing, near_offset
        Distance between receivers, and from the source to the first, in metres.
    velocity
        The ground roll's phase velocity in m/s at high and at low frequencies.
    frequency, reflection_frequency
        Peak frequencies in Hz; that of the reflections is 1.8 times `frequency` by default.
    ground_roll_db
        Energy of the ground roll over that of the reflections, on the vertical.
    noise_db
        Sensor noise, relative to the ground roll's translation and rotation.
    seed
        Draws the site: dispersion, attenuation, scatterers and reflectors.

    Returns
    -------
    data, reflections
        Velocity in m/s and rotation in rad, (shot, receiver, component, time). `reflections` is
        the part of `data` that a perfect filter would leave.

    Examples
    --------
    >>> data, reflections = shot_gathers(receivers=12)
    >>> data.shape
    (1, 12, 6, 1000)
    """
    for name, count in (("shots", shots), ("receivers", receivers), ("reflectors", reflectors)):
        check_count(name, count)
    reflection_frequency = reflection_frequency or 1.8 * frequency
    check_band((0.1 * frequency, max(frequency, reflection_frequency)), check_positive("dt", dt))
    offsets = near_offset + spacing * np.arange(receivers)
    site = _Site(offsets, samples, dt, check_range("velocity", velocity, "m/s"), frequency)
    data, truth = np.empty((2, shots, receivers, 6, samples), np.float32)
    for shot in range(shots):
        # The site is the same for every shot; scatterers and noise are not.
        of_site, of_shot = np.random.default_rng(seed), np.random.default_rng([seed, shot + 1])
        roll = site.ground_roll(scatterers, of_site, of_shot)
        roll *= 3e-6 / _rms(roll[:, 2])
        signal = site.reflections(reflectors, reflection_frequency, of_site)
        truth[shot] = signal * 3e-6 * 10 ** (-ground_roll_db / 20) / _rms(signal[:, 2])
        levels = np.repeat([_rms(roll[:, :3]), _rms(roll[:, 3:])], 3)[:, None]
        noise = of_shot.standard_normal(roll.shape, np.float32) * levels * 10 ** (noise_db / 20)
        data[shot] = roll + truth[shot] + noise
    sources = spacing * np.arange(shots)
    coords = {
        "shot": np.arange(1, shots + 1),
        "component": list(COMPONENTS),
        "time": ("time", np.arange(samples) * dt, {"units": "s"}),
        "source_x": ("shot", sources),
        "source_y": ("shot", np.zeros(shots)),
        "receiver_x": (("shot", "receiver"), sources[:, None] + offsets),
        "receiver_y": (("shot", "receiver"), np.zeros((shots, receivers))),
    }
    dims = ("shot", "receiver", "component", "time")
    result = xr.DataArray(data, coords, dims, "amplitude", {"units": "m/s"})
    return result, result.copy(data=truth)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values, dtype=np.float64)))) or 1.0


class _Mode(NamedTuple):
    """A surface wave, by frequency: complex wavenumber, and motion along, across and up."""

    wavenumber: np.ndarray
    radial: np.ndarray | float
    transverse: np.ndarray | float
    vertical: np.ndarray | float
    slowness: np.ndarray


@dataclass(frozen=True)
class _Site:
    """A line of receivers along x, with the source at the origin."""

    offsets: np.ndarray
    samples: int
    dt: float
    velocity: tuple[float, float]
    frequency: float

    @property
    def _padded(self) -> int:
        return scipy.fft.next_fast_len(3 * self.samples, real=True)

    def _source(self, peak: float) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the spectrum there of a Ricker wavelet."""
        f = scipy.fft.rfftfreq(self._padded, self.dt)
        f = f[f < 4.5 * peak]
        return f, (f / peak) ** 2 * np.exp(-((f / peak) ** 2))

    def _traces(self, spectra: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(spectra, self._padded)[..., : self.samples]

    def _modes(self, f: np.ndarray, rng: np.random.Generator) -> list[_Mode]:
        slow, fast = self.velocity
        quality = rng.uniform(20, 70)
        modes = []
        for floor, knee, strength, angle in (
            (0.0, 0.7, 1.0, rng.uniform(-45, -25)),
            (0.3, 1.3, rng.uniform(0.2, 0.6), rng.uniform(-50, 30)),
            (0.1, 0.7, rng.uniform(0.3, 0.8), None),
        ):
            lowest = slow + floor * (fast - slow)
            falling = 1 / (1 + (f / (knee * self.frequency * rng.uniform(0.7, 1.4))) ** 2)
            slowness = 1 / (lowest + (fast - lowest) * falling)
            wavenumber = 2 * np.pi * f * slowness * (1 - 0.5j / quality)
            if angle is None:
                modes.append(_Mode(wavenumber, 0.0, strength, 0.0, slowness))
            else:
                xi = np.radians(angle + rng.uniform(-20, 20) * (falling - 0.5))
                radial, vertical = -1j * strength * np.sin(xi), strength * np.cos(xi)
                modes.append(_Mode(wavenumber, radial, 0.0, vertical, slowness))
        return modes

    def ground_roll(
        self, scatterers: int, of_site: np.random.Generator, of_shot: np.random.Generator
    ) -> np.ndarray:
        f, wavelet = self._source(self.frequency)
        wavelet = wavelet * np.exp(-2j * np.pi * f / self.frequency)
        modes = self._modes(f, of_site)
        wavelength = np.mean(self.velocity) / self.frequency
        # Scatterers lie around a long line, and for a short one as far as the record can hear.
        heard = 0.4 * self.samples * self.dt * self.velocity[0]
        reach = max(float(np.abs(self.offsets).max()), heard)
        spectra = np.zeros((self.offsets.size, 6, f.size), np.complex128)

        def radiate(mode: _Mode, x: float, y: float, spectrum: np.ndarray) -> None:
            distance = np.maximum(np.hypot(self.offsets - x, y), 1e-6)[:, None]
            wave = spectrum * np.exp(-1j * mode.wavenumber * distance)
            wave /= np.sqrt(1 + distance / wavelength)
            east, north = (self.offsets[:, None] - x) / distance, -y / distance
            motion = motion_along(*mode[1:], east, north)
            spectra[:] += wave[:, None] * motion.swapaxes(1, 2)

        for mode in modes:
            radiate(mode, 0.0, 0.0, wavelet)
        strength = of_site.uniform(0.3, 1.2)
        for _ in range(scatterers):
            x, y = reach * of_shot.uniform(-0.2, 1.2), reach * of_shot.uniform(-0.5, 0.5)
            path = np.hypot(x, y)
            lit = (
                wavelet * np.exp(-1j * modes[0].wavenumber * path) / np.sqrt(1 + path / wavelength)
            )
            radiate(modes[0], x, y, lit * strength * of_shot.normal())
            radiate(modes[of_shot.integers(1, 3)], x, y, lit * 0.5 * strength * of_shot.normal())
        return self._traces(spectra)

    def reflections(self, count: int, peak: float, rng: np.random.Generator) -> np.ndarray:
        f, wavelet = self._source(peak)
        duration, surface_vs = self.samples * self.dt, 1.1 * self.velocity[0]
        spectra = np.zeros((self.offsets.size, 6, f.size), np.complex128)
        offsets = self.offsets[:, None]
        for number in range(count + count // 3):
            converted = number >= count
            start = duration * rng.uniform(0.1, 0.85)
            speed = self.velocity[1] * (2.2 + 2.5 * start / duration) * (0.8 if converted else 1)
            arrival = np.hypot(start, offsets / speed)
            slowness = offsets / (speed**2 * arrival)
            size = rng.choice([-1, 1]) * rng.uniform(0.4, 1.0)
            # At steep incidence the free surface turns the motion by twice the S wave's angle.
            lean = 2 * surface_vs * slowness
            radial, vertical = (0.5, -0.25 * lean) if converted else (lean, 1.0)
            wave = size * wavelet * np.exp(-2j * np.pi * f * arrival)
            motion = motion_along(radial, 0.0, vertical, slowness, 1.0, 0.0)
            spectra += wave[:, None] * motion.swapaxes(1, 2)
        return self._traces(spectra)
