"""From channels with SEED codes to receivers with components in the package's frame."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gpusix.core.errors import InputError, warn
from gpusix.core.labels import some
from gpusix.core.model import COMPONENTS, ROTATION, TRANSLATION
from gpusix.io.stations.segments import Sensor

Item = TypeVar("Item")

# SEED's instrument codes for seismometers, accelerometers, geophones and their synthetic kin.
_TRANSLATION_INSTRUMENTS = "HLNPGXYZ"
_ROTATION_INSTRUMENT = "J"
# A code's last letter, as an axis and a sign. SEED puts 2 clockwise from 1, and T from R.
_AXES = {
    **dict.fromkeys("EX2R", ("x", 1.0)),
    **dict.fromkeys("NY1", ("y", 1.0)),
    **dict.fromkeys("Z3", ("z", 1.0)),
    "T": ("y", -1.0),
    "down": ("z", -1.0),
}
# Fairfield's nodes number their channels from 2, and their vertical points down.
NODE_LETTERS = {"2": "down", "3": "N", "4": "E"}
_OBLIQUE = "ABCUVW"
_WORDS = {"EAST": "E", "NORTH": "N", "UP": "Z", "VERTICAL": "Z", "V": "Z", "": "Z"}
_WORDS |= {"EW": "E", "NS": "N", "UD": "Z", "RADIAL": "R"}


class Kind(NamedTuple):
    """What a channel measures, and the letter that stands for its axis."""

    rotation: bool
    letter: str

    @classmethod
    def of_label(cls, label: str) -> "Kind":
        """The kind of one of the package's components."""
        return cls(label in ROTATION, label[-1].upper())


class Receiver(NamedTuple):
    """A station. Each of its `components` is a weighted sum of channels."""

    station: str
    sensors: list[Sensor]
    components: dict[str, list[tuple[float, Sensor]]]


def kind_of(code: str) -> Kind | None:
    """What a channel code means, or None if it is no ground motion."""
    code = code.upper()
    if code.lower() in COMPONENTS:
        return Kind.of_label(code.lower())
    code = _WORDS.get(code, code)
    if len(code) > 3 or code[-1] not in (*_AXES, *_OBLIQUE):
        return None
    instrument = code[-2] if len(code) > 1 else "H"
    if instrument not in _TRANSLATION_INSTRUMENTS + _ROTATION_INSTRUMENT:
        return None
    return Kind(instrument == _ROTATION_INSTRUMENT, code[-1])


def is_motion_sensor(code: str) -> bool:
    """Whether a SEED channel code is a seismometer's, whatever its last letter."""
    return len(code) == 3 and code[1].upper() in _TRANSLATION_INSTRUMENTS + _ROTATION_INSTRUMENT


def node_prefixes(codes: Iterable[str]) -> set[str]:
    """The first two letters of those channel `codes` that end in 2, 3 and 4, and never in 1."""
    codes = set(filter(is_motion_sensor, codes))
    endings = {code[:2]: {c[2] for c in codes if c[:2] == code[:2]} for code in codes}
    return {prefix for prefix, own in endings.items() if {"4"} < own & set("1234") <= set("234")}


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """`items` in groups of equal `key`, in order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def find_receivers(kinds: Mapping[Sensor, Kind], origin: str, assumed: list[str]) -> list[Receiver]:
    """Group channels into receivers, adding to `assumed` what the codes left open."""
    groups = [
        group
        for station in grouped(kinds, lambda sensor: sensor.name[:2])
        for group in _split_station(station, kinds, origin)
    ]
    measured = [{kinds[sensor].rotation for sensor in group} for group in groups]
    if measured in ([{True}, {False}], [{False}, {True}]):
        groups = [groups[0] + groups[1]]
        assumed.append(
            f"The stations {some(sensor.name.station for sensor in groups[0])} are one receiver, "
            "since one has only translation and the other only rotation."
        )
    groups = [sorted(group, key=lambda sensor: kinds[sensor].rotation) for group in groups]
    unoriented: list[Sensor] = []
    receivers = [
        Receiver(name, group, _components(group, kinds, origin, unoriented))
        for name, group in zip(_station_names(groups), groups, strict=True)
    ]
    if unoriented:
        assumed.append("Without an azimuth, channel 1 is y and 2 is x; R is x and T is -y.")
        warn(
            f"{origin}: {some(sensor.name for sensor in unoriented)} have no usable azimuth and "
            "dip, so their codes decide the axes, from which back-azimuths then count. Give "
            "StationXML with --geometry to turn them to north and east."
        )
    return receivers


def _split_station(
    sensors: list[Sensor], kinds: Mapping[Sensor, Kind], origin: str
) -> list[list[Sensor]]:
    """One receiver, or one for each position or location code where channels would collide."""

    def collide(group: list[Sensor]) -> bool:
        axes = {(kinds[s].rotation, _AXES.get(kinds[s].letter, kinds[s].letter)[0]) for s in group}
        return len(axes) < len(group)

    keys: list[Callable[[Sensor], Hashable]] = [
        lambda sensor: None,
        lambda sensor: sensor.name.location,
        lambda sensor: (sensor.name.location, sensor.position),
    ]
    for key in keys:
        groups = grouped(sensors, key)
        if not any(map(collide, groups)):
            return groups
    code = sensors[0].name.code
    raise InputError(
        f"{origin}: one station has several channels for the same component: "
        f"{some(sensor.name for sensor in sensors)}. Choose among them with --channels, as in "
        f"'{code[:-1]}?,?J?' (channels= in Python)."
    )


def _station_names(groups: Sequence[Sequence[Sensor]]) -> list[str]:
    """Each receiver's station code, with as much added as tells it from the others."""
    firsts = [group[0].name for group in groups]
    networks = Counter(station for _, station in {name[:2] for name in firsts})
    locations = Counter(codes[:2] for codes in {name[:3] for name in firsts})
    names = [
        (f"{name.network}." if networks[name.station] > 1 else "")
        + name.station
        + (f".{name.location}" if locations[name[:2]] > 1 else "")
        for name in firsts
    ]
    totals, seen = Counter(names), Counter[str]()
    for number, name in enumerate(names):
        seen[name] += 1
        if totals[name] > 1 or not name:
            names[number] = f"{name}-{seen[name]}".lstrip("-")
    return names


def _components(
    sensors: list[Sensor], kinds: Mapping[Sensor, Kind], origin: str, unoriented: list[Sensor]
) -> dict[str, list[tuple[float, Sensor]]]:
    components = {}
    for triad in grouped(sensors, lambda sensor: kinds[sensor].rotation):
        letters = [kinds[sensor].letter for sensor in triad]
        weights = _unmixing([_direction(s, kinds[s].letter) for s in triad])
        if weights is None:
            if set(letters) & set(_OBLIQUE):
                raise InputError(
                    f"{origin}: the directions of {some(sensor.name for sensor in triad)} are not "
                    "known. Give StationXML with --geometry, or name them with --components."
                )
            weights = np.array([_nominal(letter) for letter in letters]).T
            unoriented += triad
        else:
            unoriented += [s for s in triad if s.orientation is None and kinds[s].letter in "12RT"]
        labels = ROTATION if kinds[triad[0]].rotation else TRANSLATION
        for label, row in zip(labels, weights.tolist(), strict=True):
            if any(row):
                components[label] = [pair for pair in zip(row, triad, strict=True) if pair[0]]
    return components


def _nominal(letter: str) -> list[float]:
    axis, sign = _AXES.get(letter, ("", 0.0))
    return [sign * (axis == label) for label in TRANSLATION]


def _direction(sensor: Sensor, letter: str) -> list[float]:
    """The unit vector (east, north, up) of a channel's positive sense; zero if unknown."""
    if sensor.orientation is None:
        return _nominal(letter)
    azimuth, dip = map(math.radians, sensor.orientation)
    return [math.sin(azimuth) * math.cos(dip), math.cos(azimuth) * math.cos(dip), -math.sin(dip)]


def _unmixing(directions: list[list[float]]) -> np.ndarray | None:
    """The matrix (axis, channel) that undoes `directions`, or None if they span no set of axes."""
    matrix = np.array(directions)
    axes = np.sort(np.argsort(-(matrix**2).sum(axis=0), kind="stable")[: len(matrix)])
    square = matrix[:, axes]
    # Without all three channels, a lean of over 8 degrees out of those axes cannot be ignored.
    if (
        len(matrix) > 3
        or abs(np.linalg.det(square)) < 0.2
        or np.linalg.norm(square, axis=1).min() < 0.99
    ):
        return None
    weights = np.zeros((3, len(matrix)))
    # Rounding keeps a gap in one channel out of the components that do not depend on it.
    weights[axes] = np.linalg.inv(square).round(9)
    return weights
