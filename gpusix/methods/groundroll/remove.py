"""`remove_ground_roll`: the checks of its options, and the choice between its two filters."""

import math
import numbers
from dataclasses import replace
from typing import Any

import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range, check_band, check_between, check_choice, check_range
from gpusix.methods.check.agc import has_agc
from gpusix.methods.groundroll.estimate import SLOWEST
from gpusix.methods.groundroll.gather.step import NoNeighboursError, Survey, gather_step
from gpusix.methods.groundroll.masking import within_cone
from gpusix.methods.groundroll.single import single_receiver_step
from gpusix.steps.sampling import Sample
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
    neighbours: int | str = "auto",
    cone: tuple[float, float] | None = None,
    backend: str = "auto",
) -> Step:
    """Remove ground roll from shot gathers, and keep the reflections under it.

    The default filter combines what rotation predicts at each receiver, if there is rotation, with
    the continuity of reflections from one receiver to the next.

    Parameters
    ----------
    data
        (..., receiver, component, time), with any components of which one is a translation.
        Without positions, the traces are taken to lie evenly in their order.
    velocity
        The ground roll's velocities (min, max) in m/s. Waves that cross the surface much faster
        are kept. None estimates them from a fixed sample of the data.
    band
        The frequencies (min, max) in Hz to filter; the rest pass untouched. None estimates them.
    strength
        From 0, which keeps the most of the reflections, to 1, which removes the most ground roll.
    method
        "prediction" is the project's own. "projection" is the paper's: at each receiver, it removes
        each leading eigenvector that an SVM calls a surface wave.
    neighbours
        The receivers on each side in one window along a line: 8, 16 or 32, or else the nearest of
        these. With 0, each receiver is filtered on its own. "auto" chooses, and takes 0 with a
        notice where there are no usable neighbours.
    cone
        The speeds (slow, fast) from the source between which the filter works, in m/s, or in
        traces a second if there are no positions. A slow edge of 0 runs to the record's end. None
        finds the cone, except that with `neighbours=0` the whole record is then filtered.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Returns
    -------
    xarray.DataArray
        The data without ground roll, float32, and lazy if `data` is. Subtract it from `data` to see
        what was removed. The attributes `ground_roll_velocity`, `ground_roll_band`,
        `ground_roll_method`, `ground_roll_neighbours`, `ground_roll_cone` and
        `ground_roll_cone_units` say what was used. Muted samples stay zero. A receiver with samples
        that are not finite is reported and passes untouched. With `neighbours=0` and no rx or ry,
        or in a record of more than 131,072 samples, they are gaps, and the rest is filtered.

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
    cone, count = None if cone is None else _check_cone(cone), _check_neighbours(neighbours, method)
    options: dict[str, Any] = {
        "velocity": velocity,
        "band": band,
        "strength": strength,
        "backend": backend,
    }
    _warn_of_agc(data, dt)
    if count != 0:
        try:
            seen = Survey.of(data, insist=count is not None)
            return gather_step(seen, neighbours=count, cone=cone, **options)
        except NoNeighboursError as error:
            if count or model.labels_of(data) == ("z",):
                raise InputError(
                    f"The filter cannot use neighbouring receivers, because {error}."
                    + ("" if count else " One receiver's z alone holds too little to filter.")
                ) from None
            notice(f"Each receiver is filtered on its own, because {error}.")
    step = single_receiver_step(data, method=method, **options)
    step = replace(step, attrs={**step.attrs, "ground_roll_neighbours": 0})
    return within_cone(step, data, cone) if cone else step


def _warn_of_agc(data: xr.DataArray, dt: float) -> None:
    labels = model.labels_of(data)
    moving = [labels.index(label) for label in "zxy" if label in labels]
    traces = Sample.of(data, 24, 2**12).motion(data)
    heard = next((traces[:, row] for row in moving if traces[:, row].any()), None)
    if heard is not None and has_agc(heard, dt):
        warn(
            "The data seem to have had automatic gain control (AGC). It hides how much louder the "
            "ground roll is than the reflections, so little will be gained. Filter before AGC."
        )


def _check_cone(cone: tuple[float, float]) -> Range:
    slow, fast = check_range("cone", cone, "m/s", above=-math.inf)
    if slow < 0:
        raise InputError(f"The cone's edges are speeds, so they cannot be negative: {slow:g}.")
    return slow, fast


def _check_neighbours(neighbours: int | str, method: str) -> int | None:
    """The number of neighbours, or None if the data are to decide."""
    if isinstance(neighbours, str) and neighbours == "auto":
        return 0 if method == "projection" else None
    if not isinstance(neighbours, numbers.Integral) or int(neighbours) < 0:
        raise InputError(f'neighbours must be "auto" or a whole number from 0, not {neighbours!r}.')
    if neighbours and method == "projection":
        raise InputError("The projection works on each receiver alone, so it takes no neighbours.")
    return int(neighbours)


def _check_sizes(samples: int, dt: float, band: Range | None) -> None:
    if samples < _SHORTEST:
        raise InputError(f"The record has {samples} samples; the filter needs {_SHORTEST} or more.")
    if band and band[0] * samples * dt < 0.1:
        raise InputError(
            f"The band starts at {band[0]:g} Hz, but a record of {samples * dt:g} s holds nothing "
            f"below about {1 / (samples * dt):.3g} Hz. Raise its lower edge."
        )
