"""What a classifier is trained on, and the checks of those options."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusix.core.errors import InputError
from gpusix.core.model import ROTATION
from gpusix.core.options import Range, check_between, check_count
from gpusix.polarization.wave_types import MERGED_TYPES, parse_wave_types

LEAST_VP_VS = 1.16  # below which the bulk modulus is negative
_SLOWEST_TOP = 15.0  # above any velocity in km/s, and below any range's top in m/s
# The lowest and highest value, and the unit, of each range.
MOST_VECTORS = 1_000_000
_LIMITS = {
    "vp": (1.0, 1e5, " m/s"),
    "vp_vs": (LEAST_VP_VS, 100.0, ""),
    "rayleigh_velocity": (1.0, 1e5, " m/s"),
    "love_velocity": (1.0, 1e5, " m/s"),
    "incidence": (0.0, 90.0, " degrees"),
    "ellipticity_angle": (-90.0, 90.0, " degrees"),
}


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a classifier. See `Classifier.train` for the fields.

    In a `relative` recipe, velocities are multiples of one over the data's scaling slowness and
    are spread evenly in their logarithm. `rotations` are the components that the sensor has.
    """

    wave_types: tuple[str, ...] = MERGED_TYPES
    vp: Range = (400.0, 3000.0)
    vp_vs: Range = (1.7, 2.4)
    rayleigh_velocity: Range = (100.0, 3000.0)
    love_velocity: Range = (100.0, 3000.0)
    incidence: Range = (0.0, 90.0)
    ellipticity_angle: Range = (-90.0, 90.0)
    back_azimuth: Range = (0.0, 360.0)
    overcritical_sv: bool = True
    free_surface: bool = True
    self_noise: tuple[float, ...] | None = None
    disturbed: float = 0.25
    count: int = 3000
    seed: int = 0
    relative: bool = False
    rotations: tuple[str, ...] = ROTATION

    @property
    def slowness(self) -> float:
        """The slowness that is typical of the ranges, and scales their translation."""
        return 1.0 if self.relative else 4 / sum((*self.rayleigh_velocity, *self.love_velocity))

    @property
    def directional(self) -> bool:
        """Whether only waves from a sector count."""
        return self.back_azimuth[1] - self.back_azimuth[0] < 360


# The default. Ranges this wide leave the decision to the shape of the motion. SV stops at the
# critical angle: beyond it, only a known velocity could tell it from a Rayleigh wave.
SCALE_FREE = Recipe(
    vp=(0.2, 20.0),
    rayleigh_velocity=(0.1, 10.0),
    love_velocity=(0.1, 10.0),
    incidence=(0.0, 75.0),
    overcritical_sv=False,
    disturbed=0.8,
    count=1500,
    relative=True,
)


def checked_recipe(
    *,
    wave_types: str | Iterable[str],
    back_azimuth: Sequence[float],
    overcritical_sv: bool,
    self_noise: Sequence[float] | None,
    disturbed: float,
    count: int,
    seed: int,
    free_surface: bool = True,
    **ranges: Sequence[float],
) -> Recipe:
    """A recipe from the arguments of `Classifier.train`, or an `InputError`."""
    names = parse_wave_types("wave_types", wave_types)
    if "sh" not in names:
        names = parse_wave_types("wave_types", [name.replace("love", "sh") for name in names])
    if len(names) < 2:
        raise InputError(
            f"wave_types needs at least two classes to tell apart, such as {names[0]} and "
            f"{'p' if names[0] == 'noise' else 'noise'}."
        )
    checked: dict[str, Any] = {name: _within(name, ranges[name]) for name in _LIMITS}
    if checked["incidence"][0] == 90:
        raise InputError("incidence must start below 90 degrees, where P and SV motion vanishes.")
    recipe = Recipe(
        wave_types=names,
        back_azimuth=_sector(back_azimuth),
        overcritical_sv=bool(overcritical_sv),
        free_surface=bool(free_surface),
        self_noise=None if self_noise is None else _noise_levels(self_noise),
        disturbed=check_between("disturbed", disturbed, 0, 1),
        count=check_count("count", count, least=10, most=MOST_VECTORS),
        seed=check_count("seed", seed, least=0),
        **checked,
    )
    if recipe.directional and not recipe.free_surface:
        raise InputError(
            "A buried sensor's classifier cannot be limited to a sector: the classifier takes "
            "direction from rotation, which P waves at depth lack. Leave back_azimuth out."
        )
    return recipe


def check_metres_per_second(name: str, limits: Range) -> Range:
    """`limits`, unless they must be velocities in km/s."""
    if limits[1] <= _SLOWEST_TOP:
        raise InputError(
            f"{name} is in m/s, so {limits[0]:g} to {limits[1]:g} is far too low. If that is km/s, "
            f"give {1e3 * limits[0]:g} and {1e3 * limits[1]:g}."
        )
    return limits


def _numbers(value: Any) -> list[float]:
    """`value` as finite floats, or an empty list."""
    try:
        numbers = np.asarray(value, float).ravel().tolist()
    except (TypeError, ValueError, OverflowError):
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def _within(name: str, value: Sequence[float]) -> Range:
    """A range inside its limits. One number, or two equal ones, fix the parameter."""
    lowest, highest, unit = _LIMITS[name]
    edges = _numbers(value)
    if len(edges) not in (1, 2) or not lowest <= edges[0] <= edges[-1] <= highest:
        raise InputError(
            f"{name} must be (min, max), rising within {lowest:g} to {highest:g}{unit}, "
            f"not {value!r}."
        )
    return edges[0], edges[-1]


def _sector(value: Sequence[float]) -> Range:
    """A sector that runs clockwise from its first edge, with the second edge above the first."""
    edges = _numbers(value)
    if len(edges) != 2 or edges[0] == edges[1]:
        raise InputError(
            f"back_azimuth must be two different angles in degrees, such as (330, 30) for a "
            f"sector around north, not {value!r}."
        )
    start = edges[0] % 360
    return start, start + (min(edges[1] - edges[0], 360) % 360 or 360)


def _noise_levels(value: Sequence[float]) -> tuple[float, ...]:
    levels = _numbers(value)
    if len(levels) not in (2, 6) or min(levels) <= 0:
        raise InputError(
            f"self_noise must be amplitudes above zero, (translation, rotation) or one for each of "
            f"x, y, z, rx, ry, rz, not {value!r}."
        )
    return tuple(np.repeat(levels, 6 // len(levels)).tolist())
