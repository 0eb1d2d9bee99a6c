"""The weighted eigenimage filter of De Franco and Musacchio, as Schimmel and Gallart extend it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.history import record
from gpusix.core.model import TRANSLATION, arrange_like, as_array, muted, sample_interval, select
from gpusix.core.options import check_positive
from gpusix.execution import Output, Piece, Split, map_records, resolve_backend
from gpusix.polarization.eigen import leading_eigenvectors, project
from gpusix.polarization.scaling import peak
from gpusix.polarization.windows import SILENT_RUN, usable, window_covariance
from gpusix.steps import spectra
from gpusix.steps.inputs import default_window, half_window

_PERIODS = 2.0


def eigenimage_filter(
    data: xr.DataArray, *, window: float | None = None, power: float = 2.0, backend: str = "auto"
) -> xr.DataArray:
    """Keep the motion that stays on a line or in a plane, by its first two principal components.

    In a window around each sample, with eigenvalues a >= b >= c, the first eigenimage has the
    weight 1 - c / a, the second 1 - c / b, and both the planarity 1 - 2 c / (a + b). Large samples
    decide the window's axes, and unlike `dop_filter` this changes the ratios between components.

    Parameters
    ----------
    data
        (..., component, time) with x, y and z. Rotation is left out of the result.
    window
        Length in seconds. Default: two of the data's dominant periods.
    power
        The exponent of every weight. One gives the original filter; larger ones remove more.
    backend : {"auto", "cpu", "cuda", "numpy"}

    Returns
    -------
    xarray.DataArray
        The filtered x, y and z, zero in silence and NaN in gaps. Lazy if `data` is.

    References
    ----------
    Schimmel, M. and Gallart, J. (2003), Geophys. J. Int. 155, 653-668, eq. 7, after De Franco, R.
    and Musacchio, G. (2001).

    Examples
    --------
    >>> import gpusix
    >>> data, pulses = gpusix.synthetic.polarized_pulses()
    >>> filtered = gpusix.eigenimage_filter(data)
    >>> bool(filtered.sel(time=slice(0, 1)).std() < 0.2 * data.sel(time=slice(0, 1)).std())
    True
    """
    data = as_array(data)
    motion = muted(select(data, TRANSLATION, "The eigenimage filter"))
    dt, resolved = sample_interval(data), resolve_backend(backend)
    power = check_positive("power", power)
    if data.sizes["component"] > 3:
        notice("The eigenimage filter takes x, y and z; rotation is left out of its result.")
    stretches = spectra.sample(motion)
    spectra.warn_of_offset(stretches, "the eigenimage filter")
    if window is None:
        period = spectra.dominant_period(spectra.levelled(stretches), dt)
        window = default_window(period, _PERIODS, dt)
        notice(f"Eigenimages in a window of {window:.3g} s, two dominant periods.")
    window = check_positive("window", window)
    half = half_window(window, dt, data.sizes["time"])
    filtered = map_records(
        _Eigenimages(half, power),
        motion,
        {"amplitude": Output(("component", "time"))},
        backend=backend,
        split=Split("time", half + SILENT_RUN, half + SILENT_RUN),
        workspace=30,
        report_flaws=True,
    )["amplitude"]
    options = {"window": window, "power": power, "backend": resolved}
    return record(arrange_like(filtered, data), data, "eigenimage_filter", **options)


@dataclass(frozen=True)
class _Eigenimages:
    half: int
    power: float

    def __call__(self, backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
        xp = backend.xp
        samples, finite, live = usable(backend, samples)
        unit = peak(backend, samples)
        samples = samples / unit
        packed, _ = window_covariance(backend, samples, live, self.half, piece.keep, centred=False)
        values, vectors = leading_eigenvectors(backend, packed, 3)
        values = xp.maximum(values, 0)
        larger, least = values[:, :2] + 1e-36, values[:, 2:]
        planarity = 1 - 2 * least / larger.sum(axis=1, keepdims=True)
        weights = xp.maximum((1 - least / larger) * planarity, 0) ** self.power
        motion = (samples * live[:, None])[..., piece.keep].astype(xp.complex64)
        filtered = project(backend, motion, vectors[:, :2], weights).real * unit
        return {"amplitude": xp.where(finite[:, None, piece.keep], filtered, xp.float32(np.nan))}
