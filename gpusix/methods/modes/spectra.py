"""Images of a gather over frequency and phase slowness, or group slowness."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice
from gpusix.core.labels import only_output
from gpusix.core.options import check_band, check_count, check_positive, check_range
from gpusix.execution import Output, local_backend
from gpusix.methods.modes.diagnosis import occupied_band
from gpusix.methods.modes.picking import Picker
from gpusix.methods.modes.spread import Gathers, Spread
from gpusix.steps.step import Step, public_method
from gpusix.transforms.slowness import envelope_stack, phase_stack

_FALLBACK_VELOCITY = 50.0
_MOST_SIDE = 10_000
_TINY = 1e-30


@public_method(xr.DataArray)
def phase_slowness_spectrum(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None = None,
    velocity: Sequence[float] | None = None,
    frequencies: int = 200,
    slownesses: int = 400,
    normalize: bool = True,
    backend: str = "auto",
) -> Step:
    """Transform shot gathers to frequency and phase slowness, where each mode is a ridge.

    Parameters
    ----------
    data
        Gathers (..., receiver, component, time) with source and receiver positions.
    band
        (min, max) in Hz. By default, where one shot has its energy.
    velocity
        (min, max) in m/s. By default the slowness runs from zero to somewhat beyond the
        fundamental mode's in one shot.
    frequencies, slownesses
        The sizes of the image. It has fewer frequencies if the record cannot resolve them.
    normalize
        Stack only the phases, so that one means all traces in step. Otherwise the transform is the
        magnitude of the mean of the aligned Fourier spectra, in the data's units times seconds,
        which lets a mode be compared with its residual.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the arithmetic runs.

    Returns
    -------
    xarray.DataArray
        (..., component, frequency, slowness), in Hz and s/m. The two arms of a split spread are
        stacked apart, and their magnitudes added.

    Examples
    --------
    >>> import gpusix
    >>> data, parts = gpusix.synthetic.rayleigh_gather()
    >>> image = gpusix.phase_slowness_spectrum(data).sel(component="z")
    >>> round(1 / image.sel(frequency=10, method="nearest").idxmax("slowness").item())
    107

    References
    ----------
    Sajeva and Menanno, section 4.1, after McMechan and Yedlin (1981).
    """
    spread = Spread.of(data, "A slowness spectrum")
    axes = _Axes.of(spread, band, velocity, frequencies, slownesses, backend, "phase_velocity")
    stack = partial(_phase_image, spread.recording.dt, bool(normalize))
    units = "1" if normalize else f"{spread.data.attrs.get('units', '')} s".strip()
    return _image(stack, spread, axes, "phase", units, normalize=normalize)


@public_method(xr.DataArray)
def group_slowness_spectrum(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None = None,
    velocity: Sequence[float] | None = None,
    frequencies: int = 60,
    slownesses: int = 200,
    width: float = 0.08,
    backend: str = "auto",
) -> Step:
    """Transform shot gathers to frequency and group slowness, by slant stacks of envelopes.

    Each narrow band is stacked at the intercept time that suits it best, so a delay of the trigger
    or the source does no harm.

    Parameters
    ----------
    data, band, velocity, frequencies, slownesses, backend
        As for `phase_slowness_spectrum`.
    width
        The standard deviation of each Gaussian band over its centre frequency. Wider bands resolve
        slowness better, and frequency worse.

    Returns
    -------
    xarray.DataArray
        (..., component, frequency, slowness), in Hz and s/m; one where the peaks of all envelopes
        line up. A spread must be several wavelengths long for a peak to form.

    Examples
    --------
    >>> import gpusix
    >>> data, parts = gpusix.synthetic.rayleigh_gather()
    >>> gpusix.group_slowness_spectrum(data, band=(5, 25), frequencies=5).dims
    ('shot', 'component', 'frequency', 'slowness')

    References
    ----------
    Sajeva and Menanno, section 4.1.
    """
    if check_positive("width", width) > 0.5:
        raise InputError(f"width is a share of the frequency, at most 0.5, not {width:g}.")
    spread = Spread.of(data, "A slowness spectrum")
    axes = _Axes.of(spread, band, velocity, frequencies, slownesses, backend, "group_velocity")
    stack = partial(_group_image, width, spread.farthest)
    return _image(stack, spread, axes, "group", "1", width=width)


@dataclass(frozen=True)
class _Axes:
    """An image's `slowness`, and its `bins`, `spacing` Hz apart in an FFT of `length` samples."""

    length: int
    spacing: float
    bins: np.ndarray
    slowness: np.ndarray

    @classmethod
    def of(
        cls,
        spread: Spread,
        band: Sequence[float] | None,
        velocity: Sequence[float] | None,
        frequencies: int,
        slownesses: int,
        backend: str,
        slowest: str,
    ) -> "_Axes":
        dt, samples = spread.recording.dt, spread.data.sizes["time"]
        low, high = _frequency_range(spread, band, backend)
        if velocity is None:
            limits = 0.0, _largest_slowness(spread, backend, slowest)
        else:
            slow, fast = check_range("velocity", velocity, "m/s")
            limits = 1 / fast, 1 / slow
        delay = min(int(spread.farthest * limits[1] / dt), 8 * samples)
        length = scipy.fft.next_fast_len(samples + max(samples, delay), real=True)
        wanted = np.linspace(
            low, high, check_count("frequencies", frequencies, least=2, most=_MOST_SIDE)
        )
        return cls(
            length,
            1 / (length * dt),
            np.unique(np.rint(wanted * length * dt).astype(np.intp).clip(1, length // 2)),
            np.linspace(*limits, check_count("slownesses", slownesses, least=2, most=_MOST_SIDE)),
        )

    @property
    def frequency(self) -> np.ndarray:
        return self.bins * self.spacing


def _frequency_range(
    spread: Spread, band: Sequence[float] | None, backend: str
) -> tuple[float, float]:
    """`band`, checked, or the band of one shot."""
    if band is not None:
        return check_band(band, spread.recording.dt)
    engine = local_backend(backend)
    shot = next(spread.sample(engine, 1))
    # Dispersion is strongest at the weak low end, and the high end is mostly noise.
    low = occupied_band(engine, shot, spread.recording.dt, 1e-5)[0]
    return low, occupied_band(engine, shot, spread.recording.dt, 5e-3)[1]


def _largest_slowness(spread: Spread, backend: str, column: str) -> float:
    engine = local_backend(backend)
    if tables := Picker.of(spread, 1, None, None).pick(engine, spread.sample(engine, 1)):
        return 1.6 / float(tables[0][column].quantile(0.05))
    notice(f"No mode stands out, so the image reaches down to {_FALLBACK_VELOCITY:g} m/s.")
    return 1 / _FALLBACK_VELOCITY


def _image(
    stack: Callable[..., Array], spread: Spread, axes: _Axes, kind: str, units: str, **options: Any
) -> Step:
    name = f"{kind}_slowness_spectrum"
    sizes = {"frequency": axes.bins.size, "slowness": axes.slowness.size}
    slowness = {"units": "s/m", "long_name": f"{kind} slowness"}
    return spread.step(
        partial(_over_arms, stack, axes, spread.recording.sides),
        name,
        {"band": axes.frequency[[0, -1]], "slowness": axes.slowness[[0, -1]], **options},
        outputs={"image": Output(("component", *sizes), sizes=sizes)},
        workspace=40.0,
        coords={
            "frequency": ("frequency", axes.frequency, {"units": "Hz"}),
            "slowness": ("slowness", axes.slowness, slowness),
        },
        attrs={"units": units},
        finish=partial(only_output, name=name),
    )


def _over_arms(
    stack: Callable[..., Array], axes: _Axes, sides: int, backend: Backend, gathers: Gathers
) -> dict[str, Array]:
    """The mean over live traces, (shot, component, frequency, slowness)."""
    xp = backend.xp
    spectra = xp.swapaxes(backend.fft.rfft(gathers.traces, axes.length), 1, 2)
    total = sum(
        stack(backend, spectra * (gathers.side == side)[:, None, :, None], gathers, axes)
        for side in range(sides)
    )
    count = xp.maximum(xp.sum(gathers.alive, axis=1), 1).astype(xp.float32)
    return {"image": xp.swapaxes(total, 1, 2) / count[..., None, None]}


def _phase_image(
    dt: float, normalize: bool, backend: Backend, spectra: Array, gathers: Gathers, axes: _Axes
) -> Array:
    xp = backend.xp
    spectra = xp.moveaxis(spectra[..., backend.to_device(axes.bins)], -1, 1)
    gain = 1 / (xp.abs(spectra) + _TINY) if normalize else gathers.scale * dt
    return phase_stack(backend, spectra * gain, axes.frequency, gathers.offset, axes.slowness)


def _group_image(
    width: float, farthest: float, backend: Backend, spectra: Array, gathers: Gathers, axes: _Axes
) -> Array:
    return envelope_stack(
        backend,
        spectra,
        axes.spacing,
        axes.frequency,
        gathers.offset,
        axes.slowness,
        width,
        farthest,
    )
