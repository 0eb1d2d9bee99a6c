"""Six-component records of one station: an earthquake, and ambient noise over layered ground."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.fft
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.model import COMPONENTS
from gpusix.core.options import check_band, check_between, check_count, check_positive
from gpusix.core.tables import Table
from gpusix.physics import waves
from gpusix.physics.layered import LayeredModel, read_model

_SITE = LayeredModel([10, 30], [500, 1000, 1800], [220, 450, 900], [1800, 1950, 2200])
# A train of noise lasts this many periods of the band's lowest frequency.
_TRAIN_PERIODS = 16


def earthquake(
    *,
    back_azimuth: float = 60.0,
    vs: float = 3000.0,
    frequency: float = 1.0,
    noise_db: float = -45.0,
    seed: int = 0,
) -> tuple[xr.DataArray, pd.DataFrame]:
    """Simulate P, SV, Love and Rayleigh arrivals at a free surface, one after another.

    Parameters
    ----------
    back_azimuth
        Degrees clockwise from north toward the source.
    vs
        S velocity in m/s. The P velocity is sqrt(3) times it.
    frequency
        Dominant frequency in Hz. The record has 160 such periods of 16 samples.
    noise_db
        Standard deviation of each sensor's white noise, relative to its largest sample.

    Returns
    -------
    data, arrivals
        The record (component, time), and for each wave its `wave_type`, `peak_time`, `velocity`,
        `back_azimuth`, `incidence` and `ellipticity_angle`.

    Examples
    --------
    >>> import gpusix
    >>> data, arrivals = gpusix.synthetic.earthquake()
    >>> list(arrivals.wave_type)
    ['p', 'sv', 'sh', 'rayleigh']
    """
    vs, frequency = check_positive("vs", vs), check_positive("frequency", frequency)
    vp = np.sqrt(3) * vs
    arrivals = pd.DataFrame(
        {
            "wave_type": ["p", "sv", "sh", "rayleigh"],
            "peak_time": np.array([30, 60, 90, 125]) / frequency,
            "velocity": [vp / np.sin(np.radians(35)), vs / np.sin(np.radians(20)), vs, 0.9 * vs],
            "back_azimuth": back_azimuth % 360,
            "incidence": [35, 20, np.nan, np.nan],
            "ellipticity_angle": [np.nan, np.nan, np.nan, -35],
        }
    )
    vectors = np.array(
        [
            0.25 * waves.p_wave(vp, vs, 35, back_azimuth),
            0.35 * waves.sv_wave(vp, vs, 20, back_azimuth),
            waves.love_wave(vs, back_azimuth),
            waves.rayleigh_wave(0.9 * vs, -35, back_azimuth),
        ]
    )
    time = np.arange(160 * 16) / (16 * frequency)
    periods = (time - arrivals["peak_time"].to_numpy()[:, None]) * frequency
    widths = np.array([0.8, 0.8, 2.0, 3.0])[:, None]
    wavelets = np.exp(-0.5 * (periods / widths) ** 2 + 2j * np.pi * periods)
    samples = 1e-5 * (vectors.T @ wavelets).real
    peaks = np.abs(samples).reshape(2, -1).max(axis=1).repeat(3)[:, None]
    noise = np.random.default_rng(seed).standard_normal(samples.shape)
    return _record(samples + 10 ** (noise_db / 20) * peaks * noise, time), arrivals


def ambient_noise(
    *,
    duration: float = 600.0,
    dt: float = 0.01,
    band: Sequence[float] = (1.0, 25.0),
    model: Table | None = None,
    overlap: int = 2,
    love_share: float = 0.5,
    back_azimuth: Sequence[float] = (0.0, 360.0),
    noise_db: float = -20.0,
    seed: int = 0,
) -> tuple[xr.DataArray, xr.Dataset]:
    """Simulate trains of fundamental Love and Rayleigh waves from random directions.

    Parameters
    ----------
    duration, dt
        Length and sample interval in seconds.
    band
        The waves' spectrum is flat between these frequencies in Hz, and zero outside.
    model
        A table of `thickness`, `vp`, `vs` and `density`, the half-space last. By default,
        40 m of soil over soft rock.
    overlap
        How many trains are under way at any time. Twenty or more make a diffuse field.
    love_share
        The share of the trains that are Love waves.
    back_azimuth
        The sector of the sources, in degrees.
    noise_db
        Each sensor's white noise within the band, relative to the waves that it records.

    Returns
    -------
    data, curves
        The record (component, time), and disba's `love_velocity`, `rayleigh_velocity` and
        `ellipticity_angle` over frequency.
    """
    low, high = check_band(band, check_positive("dt", dt))
    count = round(check_positive("duration", duration) / dt)
    if count < 2:
        raise InputError(f"A duration of {duration:g} s holds fewer than two samples of {dt:g} s.")
    love_share = check_between("love_share", love_share, 0, 1)
    overlap = check_count("overlap", overlap)
    curves = _curves(_SITE if model is None else read_model(model), np.geomspace(low, high, 48))
    length = scipy.fft.next_fast_len(round(_TRAIN_PERIODS / (low * dt)), real=True)
    frequencies = scipy.fft.rfftfreq(length, dt)
    bins = np.flatnonzero((frequencies >= low) & (frequencies <= high))
    love, rayleigh, angle = (
        np.interp(frequencies[bins], curves["frequency"], curves[name]) for name in curves
    )
    random = np.random.default_rng(seed)
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    samples = np.zeros((6, count + 3 * length), np.float32)
    spectrum = np.zeros((6, frequencies.size), np.complex64)
    for _ in range(overlap):
        for start in range(random.integers(length), count + length, length):
            direction = random.uniform(back_azimuth[0], back_azimuth[1])
            if random.random() < love_share:
                vectors = waves.love_wave(love, direction)
            else:
                vectors = waves.rayleigh_wave(rayleigh, angle, direction)
            spectrum[:, bins] = vectors.T * (random.standard_normal((bins.size, 2)) @ [1, 1j])
            samples[:, start : start + length] += scipy.fft.irfft(spectrum, length) * taper
    samples = samples[:, length : length + count]
    samples *= 1e-6 / samples[:3].std()
    whiteness = np.sqrt(0.5 / (dt * (high - low)))
    for sensor in (samples[:3], samples[3:]):
        level = np.float32(10 ** (noise_db / 20) * whiteness * sensor.std())
        sensor += level * random.standard_normal(sensor.shape, np.float32)
    return _record(samples, np.arange(count) * dt), curves


def _curves(model: LayeredModel, frequency: np.ndarray) -> xr.Dataset:
    love, rayleigh = model.curves(frequency, wave="love"), model.curves(frequency)
    if np.isnan(love.phase_velocity + rayleigh.phase_velocity).any():
        raise InputError(
            "These layers do not trap both Love and Rayleigh waves over the whole band. Make the "
            "half-space the fastest layer, or raise the band's lower edge."
        )
    angle = np.unwrap(rayleigh.ellipticity_angle[::-1], period=180)[::-1]
    return xr.Dataset(
        {
            "love_velocity": ("frequency", love.phase_velocity, {"units": "m/s"}),
            "rayleigh_velocity": ("frequency", rayleigh.phase_velocity, {"units": "m/s"}),
            "ellipticity_angle": ("frequency", angle, {"units": "degree"}),
        },
        {"frequency": ("frequency", frequency, {"units": "Hz"})},
    )


def _record(samples: np.ndarray, time: np.ndarray) -> xr.DataArray:
    return xr.DataArray(
        samples.astype(np.float32, copy=False),
        coords={"component": list(COMPONENTS), "time": time},
        name="amplitude",
        attrs={"units": "m/s", "start_time": "2020-01-01T00:00:00Z"},
    )
