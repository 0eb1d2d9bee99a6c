"""Shot gathers of Rayleigh modes in flat layers, with each wave known by itself."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpusix.core.options import check_choice, check_count, check_positive
from gpusix.core.tables import Table
from gpusix.physics.layered import LayeredModel, read_model

# Tables 1 and 2 of Sajeva and Menanno: thickness, vp and vs.
_MODELS = {
    "one_layer": ((2, 0), (300, 1000), (80, 120)),
    "three_layers": ((2, 4, 8, 0), (300, 1000, 1400, 1400), (80, 120, 180, 360)),
}


def layered_model(name: str = "one_layer") -> pd.DataFrame:
    """One of Sajeva and Menanno's soils, as `gpusix.model_curves` takes it.

    "one_layer" is their model 1, and "three_layers" their model 2.
    """
    thickness, vp, vs = _MODELS[check_choice("model", name, _MODELS)]
    return pd.DataFrame({"thickness": thickness, "vp": vp, "vs": vs, "density": 1800}, dtype=float)


def rayleigh_gather(
    model: Table | None = None,
    *,
    strengths: Sequence[float] = (1.0,),
    offsets: ArrayLike | None = None,
    samples: int = 640,
    dt: float = 0.008,
    frequency: float = 15.0,
    spreading: float = 0.0,
    quality: float = np.inf,
    tilt: float = 0.0,
    body_waves: float = 0.0,
    noise: float = 0.0,
    seed: int = 0,
) -> tuple[xr.DataArray, xr.DataArray]:
    """Simulate one 3C shot on a line along x. The defaults are Sajeva and Menanno's experiment.

    The modes have the exact velocities and ellipticities of the model, in their far-field form. How
    strongly each is excited is not modelled, but given.

    Parameters
    ----------
    model
        A table of layers; by default `layered_model()`.
    strengths
        The amplitude of each mode, from the fundamental.
    offsets
        Receiver positions in metres from the source, negative behind it. By default 0 to 250 by 5.
    samples, dt, frequency
        The record's length, its sample interval in seconds, and the Ricker wavelet's peak in Hz.
    spreading, quality
        Amplitudes fall as offset to the power `-spreading` (0.5 for a point source), and with
        the quality factor.
    tilt
        Degrees by which all sensors are turned about the line.
    body_waves, noise
        The rms of three linearly polarized arrivals, and of white noise, over that of the modes.

    Returns
    -------
    data, parts
        The gather (shot, receiver, component, time), and its parts along a further dimension
        `wave`: "mode 0", "mode 1", ..., "body" and "noise".

    Examples
    --------
    >>> import gpusix
    >>> data, parts = gpusix.synthetic.rayleigh_gather(body_waves=0.3)
    >>> parts.wave.values.tolist()
    ['mode 0', 'body', 'noise']
    """
    layers = read_model(layered_model() if model is None else model)
    position = np.arange(0.0, 251, 5) if offsets is None else np.asarray(offsets, float)
    distance = np.abs(position)[:, None, None]
    check_count("samples", samples, least=2)
    # The transform outlasts the slowest wave, so that nothing wraps around into the record.
    length = 2 * samples + int(3 * distance.max() / min(layers.vs) / check_positive("dt", dt))
    hertz = np.fft.rfftfreq(length, dt)
    relative = hertz / check_positive("frequency", frequency)
    wavelet = relative**2 * np.exp(-(relative**2) - 3j * np.pi * relative)
    wavelet = wavelet * np.maximum(distance, np.ptp(position) / position.size / 2) ** -spreading
    spectra = [
        strength * _mode(layers, number, hertz, 4.5 * frequency, distance, quality)
        for number, strength in enumerate(strengths)
    ]
    spectra.append(_body_waves(layers, hertz, distance))
    in_plane = np.fft.irfft(np.array(spectra) * wavelet, length)[..., :samples]
    inline = in_plane[:, :, 0] * np.where(position < 0, -1, 1)[:, None]
    turn = np.radians(tilt)
    waves = np.stack([inline, *(f(turn) * in_plane[:, :, 1] for f in (np.sin, np.cos))], axis=2)
    waves = np.concatenate([waves, np.random.default_rng(seed).normal(size=waves[:1].shape)])
    waves /= np.abs(waves[:-2].sum(axis=0)).max() or 1.0
    for index, share in ((-2, body_waves), (-1, noise)):
        waves[index] *= share * waves[:-2].sum(axis=0).std() / waves[index].std()
    parts = xr.DataArray(
        waves[:, None].astype(np.float32),
        dims=("wave", "shot", "receiver", "component", "time"),
        coords={
            "wave": [*(f"mode {number}" for number in range(len(strengths))), "body", "noise"],
            "component": ["x", "y", "z"],
            "time": dt * np.arange(samples),
            "receiver_x": ("receiver", position),
            "receiver_y": ("receiver", np.zeros(position.size)),
            "source_x": ("shot", [0.0]),
            "source_y": ("shot", [0.0]),
        },
        name="amplitude",
        attrs={"units": "m/s"},
    )
    return parts.sum("wave", keep_attrs=True), parts


def _mode(
    layers: LayeredModel,
    number: int,
    frequency: np.ndarray,
    highest: float,
    distance: np.ndarray,
    quality: float,
) -> np.ndarray:
    """The radial and vertical spectra (receiver, 2, frequency) of a mode of unit amplitude."""
    from scipy.interpolate import CubicSpline

    curves = layers.curves(np.geomspace(highest / 200, highest, 240), number)
    exists = np.isfinite(curves.phase_velocity)
    if exists.sum() < 2:
        return np.zeros((distance.size, 2, frequency.size))
    known = curves.frequency[exists]
    inside = frequency.clip(known[0], known[-1])
    cycles = CubicSpline(known, known / curves.phase_velocity[exists])(inside) * distance
    angle = CubicSpline(
        known, np.unwrap(np.radians(curves.ellipticity_angle[exists]), period=np.pi)
    )
    onset = np.sin(0.5 * np.pi * np.minimum(2 * (inside / known[0] - 1), 1)) ** 2
    motion = np.stack([-1j * np.sin(angle(inside)), np.cos(angle(inside))])
    return onset * (frequency <= known[-1]) * motion * np.exp(-np.pi * cycles * (2j + 1 / quality))


def _body_waves(layers: LayeredModel, frequency: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """A refracted P wave, and a P and a converted reflection, as `_mode` gives a mode."""
    vp, vs = layers.vp[-1], layers.vs[-1]
    depth = 0.3 * distance.max()
    arrivals = (
        (distance / vp, 20.0),
        (np.hypot(distance, 2 * depth) / vp, 10.0),
        (np.hypot(distance, 2 * depth) / np.sqrt(vp * vs), 110.0),
    )
    waves = [
        np.array([[np.sin(np.radians(lean))], [np.cos(np.radians(lean))]])
        * np.exp(-2j * np.pi * frequency * time)
        for time, lean in arrivals
    ]
    return np.sum(waves, axis=0)
