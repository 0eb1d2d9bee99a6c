"""The figure of rotation derived from an array."""

import xarray as xr
from matplotlib.figure import Figure

from gpusix.core.model import COMPONENTS, as_array, sample_interval, select
from gpusix.core.paths import PathLike
from gpusix.plot._gather import Gain
from gpusix.plot._style import finish
from gpusix.plot.browse import overview

_MOST_SAMPLES = 20_000


def rotation(
    result: xr.DataArray,
    *,
    shot: int | None = None,
    component: str | None = None,
    gain: Gain = None,
    clip: float | None = None,
    axis: str = "receiver",
    path: PathLike | None = None,
) -> Figure:
    """Draw one shot from `derive_rotation` as `overview` does, under its usable frequency.

    Of a long record the first 20,000 samples are shown.
    """
    result = select(as_array(result), COMPONENTS, "The figure of rotation")
    figure = overview(
        result.isel(time=slice(_MOST_SAMPLES)),
        shot=shot,
        component=component,
        gain=gain,
        clip=clip,
        axis=axis,
    )
    if (count := result.sizes["time"]) > _MOST_SAMPLES:
        dt = sample_interval(result)
        part = f"the first {_MOST_SAMPLES * dt:g} s of {count * dt:g} s"
        figure.suptitle(", ".join(filter(None, [figure.get_suptitle(), part])))
    if "max_frequency" in result.attrs:
        figure.suptitle(
            f"Derived rotation: usable up to {result.attrs['max_frequency']:.3g} Hz, for "
            f"wavelengths of {result.attrs['min_wavelength']:.3g} m or more\n"
            + figure.get_suptitle()
        )
    return finish(figure, path)
