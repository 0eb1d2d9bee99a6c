"""The lowest few bands of a tight Gabor frame, by matrix products.

Frames are `hop` samples apart, and band j is centred on (j + 1/2) / (2 hop) cycles a sample. The
window is the tight one nearest to a Gaussian, so synthesis is the transpose of analysis.
"""

import functools

import numpy as np

from gpusix.backends import Array, Backend

_SPAN = 6  # hops; beyond them the window is under 0.1 % of its peak


def frame_count(samples: int, hop: int) -> int:
    """How many frames cover a record. Frame i is centred on sample (i - 1) * hop - 1/2."""
    return -(-samples // hop) + 3


@functools.lru_cache(maxsize=16)
def _atoms(hop: int, bands: int) -> np.ndarray:
    """The real and then the imaginary parts of each band's atom, as (2 * bands, samples)."""
    time = np.arange(16 * hop) - 8 * hop + 0.5
    # The frame operator multiplies the Zak transform by a function, whose root is divided out.
    zak = np.fft.fft(np.exp(-0.5 * np.pi * (time / hop) ** 2).reshape(-1, 2, hop), axis=0)
    zak /= np.sqrt(hop * (np.abs(zak) ** 2).sum(axis=1, keepdims=True))
    window = np.fft.ifft(zak, axis=0).real.ravel()
    near = np.abs(time) < _SPAN * hop / 2
    atoms = window[near] * np.exp(
        -1j * np.pi * (np.arange(bands)[:, None] + 0.5) * time[near] / hop
    )
    return np.concatenate([atoms.real, atoms.imag]).astype(np.float32)


def analyse(backend: Backend, traces: Array, hop: int, bands: int) -> Array:
    """`traces` (time, trace) as real and imaginary parts (2, band, frame, trace)."""
    xp, atoms = backend.xp, backend.constant(_atoms(hop, bands))
    frames, lead = frame_count(len(traces), hop), (_SPAN // 2 + 1) * hop
    padded = xp.zeros(((frames + _SPAN) * hop, traces.shape[1]), traces.dtype)
    padded[lead : lead + len(traces)] = traces
    planes = xp.stack(
        [atoms @ padded[frame * hop : (frame + _SPAN) * hop] for frame in range(frames)], 1
    )
    return planes.reshape(2, bands, frames, -1)


def synthesise(backend: Backend, planes: Array, hop: int, samples: int) -> Array:
    """The traces (time, trace) that `planes` stand for."""
    xp, (_, bands, frames, count) = backend.xp, planes.shape
    atoms = backend.constant(_atoms(hop, bands)).reshape(-1, _SPAN, hop)
    by_frame, blocks = planes.reshape(-1, frames, count).swapaxes(0, 1), frames - 3
    edge = xp.zeros((_SPAN // 2 - 2, *by_frame.shape[1:]), dtype=planes.dtype)
    by_frame = xp.concatenate([edge, by_frame, edge], 0)
    traces = atoms[:, -1].T @ by_frame[:blocks]
    for lag in range(1, _SPAN):
        traces += atoms[:, -1 - lag].T @ by_frame[lag : lag + blocks]
    return traces.reshape(-1, count)[:samples]
