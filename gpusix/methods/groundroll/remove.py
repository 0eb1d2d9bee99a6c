"""`remove_ground_roll`: the checks of its options."""

import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError
from gpusix.core.options import Range, check_band, check_between, check_choice, check_range
from gpusix.methods.groundroll.estimate import SLOWEST
from gpusix.methods.groundroll.single import single_receiver_step
from gpusix.steps.step import Step, public_method

METHODS = ("prediction", "projection")
_SHORTEST = 16  # samples


@public_method(returns=xr.DataArray)
def remove_ground_roll(
    data: xr.DataArray,
    *,
    velocity: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
    strength: float = 0.5,
    method: str = "prediction",
    backend: str = "auto",
) -> Step:
    """Remove Rayleigh and Love waves from each receiver on its own, so that aliasing cannot hurt.

    Parameters
    ----------
    data
        (..., component, time), with all six components. Without any rotation, z and one or two
        horizontals are filtered by their ellipticity, which gains less.
    velocity
        The ground roll's phase velocities (min, max) in m/s. Waves that cross the surface much
        faster are kept. None estimates them from a fixed sample of the data.
    band
        The frequencies (min, max) in Hz to filter; the rest pass untouched. None estimates them.
    strength
        From 0, which keeps the most of the reflections, to 1, which removes the most ground roll.
    method
        "prediction" subtracts what rotation predicts and shrinks the rest. "projection" is the
        paper's: it removes each leading eigenvector that an SVM calls a surface wave.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Returns
    -------
    xarray.DataArray
        The data without ground roll, float32, and lazy if `data` is. Subtract it from `data` to see
        what was removed. The attributes `ground_roll_velocity`, `ground_roll_band` and
        `ground_roll_method` say what was used. Muted samples stay zero. A receiver with samples
        that are not finite is reported and passes untouched; without rotation, or in a record of
        more than 131,072 samples, they are gaps, and the rest is filtered.

    References
    ----------
    Sollberger, Bradley, Edme and Robertsson (2022), Efficient wave type fingerprinting and
    filtering by six-component polarization analysis.

    Examples
    --------
    >>> import gpusix
    >>> data, reflections = gpusix.synthetic.shot_gathers(receivers=24)
    >>> clean = gpusix.remove_ground_roll(data)
    >>> gpusix.synthetic.score(data, clean, reflections).gain > 20
    True
    """
    dt = model.sample_interval(data)
    check_choice("method", method, METHODS)
    band = None if band is None else check_band(band, dt)
    velocity = None if velocity is None else check_range("velocity", velocity, "m/s")
    _check_sizes(data.sizes["time"], dt, band)
    strength = check_between("strength", strength, 0, 1)
    if velocity and velocity[1] < SLOWEST:
        raise InputError(
            f"velocity is {velocity[0]:g} to {velocity[1]:g} m/s, slower than any ground roll. "
            "Give it in m/s, not km/s."
        )
    return single_receiver_step(
        data, velocity=velocity, band=band, strength=strength, method=method, backend=backend
    )


def _check_sizes(samples: int, dt: float, band: Range | None) -> None:
    if samples < _SHORTEST:
        raise InputError(f"The record has {samples} samples; the filter needs {_SHORTEST} or more.")
    if band and band[0] * samples * dt < 0.1:
        raise InputError(
            f"The band starts at {band[0]:g} Hz, but a record of {samples * dt:g} s holds nothing "
            f"below about {1 / (samples * dt):.3g} Hz. Raise its lower edge."
        )
