"""The whole elastic wavefield of a point force on flat layers, and each mode's part in it.

The surface's compliance comes from a recursion of impedances and is integrated over wavenumber, as
in the reflectivity method. The modes are its residues, so they are as strong as the source really
makes them, and what is left holds the body, head and leaking waves. Time runs as exp(+iωt).
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import hankel2, j0, j1

from gpusix.physics.layered import LayeredModel, read_model

DT, SAMPLES, PEAK, HIGHEST = 0.008, 640, 15.0, 50.0
DELAY = 1.5 / PEAK


def compliance(layers: LayeredModel, k: np.ndarray, omega: complex) -> np.ndarray:
    """Radial and downward displacement (2, k) under a downward load with the wavenumbers `k`."""

    def waves(layer: int, sign: int) -> tuple[np.ndarray, ...]:
        """Displacements, tractions and decay rates of P and S waves that fade down (-1) or up."""
        vp, vs = layers.vp[layer], layers.vs[layer]
        p, s = (sign * np.sqrt(k**2 - (omega / v) ** 2 + 0j) for v in (vp, vs))
        bend = 2 * k**2 - (omega / vs) ** 2
        moved = np.array([[-1j * k, -s], [p, -1j * k]])
        pulled = (
            layers.density[layer] * vs**2 * np.array([[-2j * k * p, -bend], [bend, -2j * k * s]])
        )
        return moved.transpose(2, 0, 1), pulled.transpose(2, 0, 1), sign * np.array([p, s]).T

    moved, pulled, _ = waves(-1, -1)
    impedance = pulled @ np.linalg.inv(moved)
    for layer in reversed(range(len(layers.thickness))):
        (moved, pulled, rate), (moved_up, pulled_up, _) = waves(layer, -1), waves(layer, 1)
        echo = np.linalg.solve(impedance @ moved_up - pulled_up, pulled - impedance @ moved)
        fade = np.exp(-rate * layers.thickness[layer])
        echo = fade[:, :, None] * echo * fade[:, None]
        impedance = (pulled + pulled_up @ echo) @ np.linalg.inv(moved + moved_up @ echo)
    return -np.linalg.inv(impedance)[:, :, 1].T


def whole(model: pd.DataFrame, offsets: np.ndarray) -> xr.DataArray:
    """Every wave that reaches `offsets`."""
    layers = read_model(model)
    # Damping lifts the poles off the axis, and weakens the sources that sampling repeats.
    damping = 5 / (SAMPLES * DT)
    step = 2 * np.pi / (offsets.max() + 1.5 * max(layers.vp) * SAMPLES * DT)
    k = step * np.arange(0.5, 2.5 * 2 * np.pi * HIGHEST / min(layers.vs) / step)
    weight = step * np.sin(np.pi / 2 * np.minimum(2 - 2 * k / k[-1], 1)) ** 2
    phase = offsets[:, None] * k
    radial, vertical = k * j1(phase), k * j0(phase)
    omega = 2 * np.pi * _frequencies() - 1j * damping
    response = np.array([compliance(layers, k, one) for one in omega]) * weight / (2 * np.pi)
    spectra = np.stack([-1j * radial @ response[:, 0].T, vertical @ response[:, 1].T], axis=1)
    return _gather(spectra, offsets, damping)


def mode(model: pd.DataFrame, offsets: np.ndarray, number: int) -> xr.DataArray:
    """One Rayleigh mode of `whole`."""
    layers, frequency = read_model(model), _frequencies()
    spectra = np.zeros((offsets.size, 2, frequency.size), complex)
    speed = layers.curves(frequency, number).phase_velocity
    for index in np.flatnonzero(np.isfinite(speed)):
        omega = 2 * np.pi * frequency[index]
        k = omega / speed[index]
        radius = min(0.002 * k, 0.5 * (k - omega / layers.vs[-1]))
        ring = radius * np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)
        residue = (compliance(layers, k + ring, omega) * ring).mean(axis=1)
        phase = k * offsets[:, None]
        shape = k / 2 * hankel2([1, 0], phase) * [-1j, 1]
        spectra[..., index] = -1j * residue * shape
    return _gather(spectra, offsets, 0.0)


def _frequencies() -> np.ndarray:
    frequency = np.fft.rfftfreq(SAMPLES, DT)
    return frequency[frequency < HIGHEST]


def _gather(spectra: np.ndarray, offsets: np.ndarray, damping: float) -> xr.DataArray:
    """The particle velocity (receiver, component, time) under a Ricker wavelet, with z up."""
    frequency, time = _frequencies() - 0.5j * damping / np.pi, DT * np.arange(SAMPLES)
    wavelet = (
        1j * frequency**3 * np.exp(-((frequency / PEAK) ** 2) - 2j * np.pi * frequency * DELAY)
    )
    traces = np.fft.irfft(spectra * wavelet, SAMPLES) * np.exp(damping * time) * [[1], [-1]]
    places = {"receiver_x": ("receiver", offsets), "receiver_y": 0, "source_x": 0, "source_y": 0}
    return xr.DataArray(
        traces,
        dims=("receiver", "component", "time"),
        coords={"component": ["x", "z"], "time": time, **places},
    )
