"""What `separate` keeps or suppresses: wave types, and without rotation ranges of attributes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpusix.backends import Array
from gpusix.core.errors import InputError
from gpusix.polarization.wave_types import MERGED_TYPES, NOISE, WAVE_TYPES, parse_wave_types

Choice = str | Iterable[str] | Mapping[str, Any]

_LIMITS = {
    "rectilinearity": (0, 1),
    "planarity": (0, 1),
    "ellipticity": (0, 1),
    "degree_of_polarization": (0, 1),
    "azimuth": (0, 180),
    "incidence": (0, 90),
    "back_azimuth": (0, 360),
    "ellipticity_angle": (-90, 90),
}
_CYCLIC = ("azimuth", "back_azimuth")
_NEED_THREE = ("planarity", *_CYCLIC)


@dataclass(frozen=True)
class Selection:
    """Pixels of any of the wave types `codes`, if there are some, that lie in all of `ranges`."""

    codes: tuple[int, ...]
    ranges: tuple[tuple[str, float, float], ...] = ()

    @classmethod
    def parse(cls, option: str, choice: Choice, components: int) -> "Selection":
        """From names, a mapping of attributes to ranges, or text such as "p,incidence=0:30"."""
        wanted = dict(choice) if isinstance(choice, Mapping) else _from_text(choice)
        names: Sequence[str] = ()
        if "wave_type" in wanted or not wanted:
            names = parse_wave_types(option, wanted.pop("wave_type", ()))
        ranges = [_check_range(option, *item, components) for item in wanted.items()]
        return cls(cls.of_types(names, MERGED_TYPES).codes, tuple(ranges))

    @classmethod
    def of_types(cls, names: Sequence[str], known: Sequence[str]) -> "Selection":
        """The wave types `names`, of those `known`; love selects sh where the two are merged."""
        chosen = {"sh" if name == "love" and "love" not in known else name for name in names}
        if unknown := sorted(chosen - set(known)):
            raise InputError(
                f"The classifier knows only {', '.join(known)}, so it cannot separate "
                f"{', '.join(unknown)}. Train one with that wave type."
            )
        return cls(tuple(sorted(map(WAVE_TYPES.index, chosen))))

    @property
    def holds_rest(self) -> bool:
        """Whether it is what the other types leave, which includes what lies outside the band."""
        return NOISE in self.codes and not self.ranges

    def described(self) -> dict[str, Any]:
        """The selection as a mapping that `parse` takes."""
        types = {"wave_type": [WAVE_TYPES[code] for code in self.codes]} if self.codes else {}
        return types | {name: (low, high) for name, low, high in self.ranges}

    def mask(self, attributes: Mapping[str, Array]) -> Array:
        """The selected pixels, or if it `holds_rest` the others, which are then to be subtracted.

        An undefined attribute lies in no range.
        """
        types = attributes["wave_type"]
        chosen = types < 0 if self.codes else types >= 0
        for code in self.codes:
            chosen |= types == code
        for name, low, high in self.ranges:
            above, below = attributes[name] >= low, attributes[name] <= high
            chosen &= (above & below) if low < high else (above | below)
        return chosen != self.holds_rest


def _from_text(choice: str | Iterable[str]) -> dict[str, Any]:
    items = choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    text = re.sub(r"\s*([=:])\s*", r"\1", ",".join(map(str, items)).lower())
    wanted: dict[str, Any] = {}
    for word in text.replace(",", " ").split():
        name, equals, edges = word.partition("=")
        if not equals:
            wanted.setdefault("wave_type", []).append(word)
        elif name.replace("-", "_") in wanted:
            raise InputError(f"{name} has two ranges in {text!r}. Give one.")
        else:
            wanted[name.replace("-", "_")] = tuple(edges.split(":"))
    return wanted


def _check_range(option: str, name: str, edges: Any, components: int) -> tuple[str, float, float]:
    if name not in _LIMITS:
        raise InputError(
            f"Unknown attribute {name!r} in {option}. Choose from: {', '.join(_LIMITS)}."
        )
    if components < 3 and name in _NEED_THREE:
        raise InputError(f"{name} in {option} needs three components, but the data have two.")
    least, most = _LIMITS[name]
    try:
        low, high = map(float, edges.split(":") if isinstance(edges, str) else edges)
    except (TypeError, ValueError):
        low = high = least
    ordered = low < high or (low > high and name in _CYCLIC)
    if not (ordered and least <= min(low, high) and max(low, high) <= most):
        wrap = f" A range across north starts higher than it ends, as {most - 10}:10."
        raise InputError(
            f"{name} in {option} needs a range from low to high within {least} to {most}, such as "
            f"{name}={least}:{most / 2:g}, not {edges!r}.{wrap * (name in _CYCLIC)}"
        )
    return name, low, high
