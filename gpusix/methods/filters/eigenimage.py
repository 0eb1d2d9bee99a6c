"""The weighted eigenimage filter of De Franco and Musacchio, as Schimmel and Gallart extend it."""

from dataclasses import dataclass

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.model import TRANSLATION, sample_interval, select
from gpusix.core.options import check_positive
from gpusix.execution import Piece, Split
from gpusix.polarization.eigen import leading_eigenvectors, project
from gpusix.polarization.scaling import peak
from gpusix.polarization.windows import window_covariance
from gpusix.steps.inputs import default_window, half_window
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.sampling import Sample, dominant_period
from gpusix.steps.step import Step, public_method

_PERIODS = 2.0


@public_method(returns=xr.DataArray)
def eigenimage_filter(
    data: xr.DataArray, *, window: float | None = None, power: float = 2.0, backend: str = "auto"
) -> Step:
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
        The filtered x, y and z without their offsets, zero in silence and mutes, and NaN in gaps.
        Lazy if `data` is.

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
    motion, dt = select(data, TRANSLATION, "The eigenimage filter"), sample_interval(data)
    power = check_positive("power", power)
    if data.sizes["component"] > 3:
        notice("The eigenimage filter takes x, y and z; rotation is left out of its result.")
    if window is None:
        period = dominant_period(Sample.of(motion).levelled(motion), dt)
        window = default_window(period, _PERIODS, dt)
        notice(f"Eigenimages in a window of {window:.3g} s, two dominant periods.")
    window = check_positive("window", window)
    half = half_window(window, dt, data.sizes["time"])
    return Step(
        _Eigenimages(half, power),
        "eigenimage_filter",
        {"window": window, "power": power},
        components=TRANSLATION,
        reach=[Split("time", half, half)],
        workspace=30,
        preparation=Preparation("kept", gaps="blank", offset="robust"),
    )


@dataclass(frozen=True)
class _Eigenimages:
    half: int
    power: float

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece
    ) -> dict[str, Array]:
        xp = backend.xp
        unit = peak(backend, samples)
        samples = samples / unit
        packed, _ = window_covariance(
            backend, samples, masks.heard, self.half, piece.keep, centred=False
        )
        values, vectors = leading_eigenvectors(backend, packed, 3)
        values = xp.maximum(values, 0)
        larger, least = values[:, :2] + 1e-36, values[:, 2:]
        planarity = 1 - 2 * least / larger.sum(axis=1, keepdims=True)
        weights = xp.maximum((1 - least / larger) * planarity, 0) ** self.power
        motion = samples[..., piece.keep].astype(xp.complex64)
        return {"amplitude": project(backend, motion, vectors[:, :2], weights).real * unit}
