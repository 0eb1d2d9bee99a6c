"""Divide an array into patches: stretches of its lines, or clusters where it has no lines."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpusix.core.errors import InputError, notice
from gpusix.methods.arrays.tweed.lines import MIN_RECEIVERS, Lines, find_lines, is_one_line

LAYOUTS = ("auto", "lines", "areal")

# A stretch is long enough to stack out noise, yet short enough for a curved front to be straight.
_STRETCH_RECEIVERS = 13
_STRETCH_LINE_SPACINGS = 3
_CLUSTER_RECEIVERS = 48


@dataclass(frozen=True, eq=False)
class Layout:
    """Patches of receivers. Places are inline + i crossline, in metres from the array's middle.

    Attributes
    ----------
    areal
        Whether slowness is scanned over a plane. The inline direction is then east.
    direction
        The inline unit vector, east + i north.
    places
        Of each receiver.
    members
        The receivers (patch, slot), nearest to the patch's centre first. Spare slots hold the
        number of receivers.
    line, column
        Each patch's line, counted across the array, and its position along the lines.
    """

    areal: bool
    direction: complex
    places: np.ndarray
    members: np.ndarray
    line: np.ndarray
    column: np.ndarray

    @property
    def filled(self) -> np.ndarray:
        """Which slots hold a receiver."""
        return self.members < self.places.size

    @property
    def centres(self) -> np.ndarray:
        """The mean place of each patch."""
        return np.append(self.places, 0)[self.members].sum(axis=1) / self.filled.sum(axis=1)

    @property
    def offsets(self) -> np.ndarray:
        """From each patch's centre to its receivers, (patch, slot); inline only on a line."""
        offsets = (np.append(self.places, 0)[self.members] - self.centres[:, None]) * self.filled
        return offsets if self.areal else offsets.real + 0j

    @property
    def radius(self) -> float:
        """Half the usual aperture of a patch."""
        return float(np.median(np.abs(self.offsets).max(axis=1)))

    def central_lines(self) -> tuple["Layout", np.ndarray]:
        """The layout of the three middle lines alone, and which receivers it keeps."""
        lines = np.unique(self.line)
        patches = np.isin(self.line, lines[max(0, (lines.size - 3) // 2) :][:3])
        receivers = np.unique(self.members[patches][self.filled[patches]])
        narrowed = replace(
            self,
            places=self.places[receivers],
            members=np.searchsorted(receivers, self.members[patches]).astype(np.int32),
            line=self.line[patches],
            column=self.column[patches],
        )
        return narrowed, receivers


def arrange(
    places: np.ndarray, labels: np.ndarray | None, kind: str, aperture: float | None
) -> Layout:
    """The patches of receivers at `places` (east + i north), whose lines may have `labels`."""
    _check_spread(places)
    places = places - places.mean()
    if aperture is not None and aperture < (least := np.abs(places).max() / (100 * places.size)):
        raise InputError(f"aperture is {aperture:g} m, below this array's limit of {least:.3g} m.")
    labelled = labels is not None and np.unique(labels).size > 1
    lines = None if kind == "areal" else find_lines(places, labels if labelled else None)
    layout = None if lines is None else _stretches(places, lines, aperture)
    if lines is not None and layout is not None:
        unused = places.size - np.unique(layout.members[layout.filled]).size
        notice(
            f"{len(lines.receivers)} lines {'from `line`' if labelled else 'found'}, at a bearing "
            f"of {(90 - np.angle(lines.direction, deg=True)) % 360:.0f} degrees, scanned in "
            f"{len(layout.members)} stretches of {2 * layout.radius:.0f} m."
            + (f" {unused} receivers lie off them and are left out." if unused else "")
        )
        return layout
    if is_one_line(places):
        raise InputError(
            f"All {places.size} receivers lie on one line, where a surface wave from the side "
            "looks like a body wave from below. TWEED needs at least two parallel lines (better "
            "three), or receivers spread over an area."
        )
    if kind == "lines":
        raise InputError(
            f"layout='lines' needs two or more parallel lines side by side, with at least "
            f"{MIN_RECEIVERS} receivers in each aperture, but the "
            f"{'`line` labels' if labelled else 'positions'} show none. Correct `line` in the "
            "geometry, widen the aperture, or use layout='areal'."
        )
    if kind == "auto":
        notice("The receivers are not on parallel lines, so the slant stack is two-dimensional.")
    return _areal(places, aperture)


def _check_spread(places: np.ndarray) -> None:
    distinct = np.unique(places).size
    if distinct < MIN_RECEIVERS:
        raise InputError(
            f"TWEED needs receivers at {MIN_RECEIVERS} or more positions, but the live ones stand "
            f"at {distinct}. Give their positions with --geometry (geometry= in gpusix.read)."
        )


def _stretches(places: np.ndarray, lines: Lines, aperture: float | None) -> Layout | None:
    """Cut the lines at the same inline positions, with one stretch in the very middle."""
    local = places / lines.direction
    along = [local[line].real for line in lines.receivers]
    if aperture is None:
        spacing = np.median(np.concatenate([np.diff(np.sort(line)) for line in along]))
        between = np.median(np.diff([local[line].imag.mean() for line in lines.receivers]))
        aperture = float(max(_STRETCH_RECEIVERS * spacing, _STRETCH_LINE_SPACINGS * between))
    low, high = min(map(min, along)), max(map(max, along))
    aperture = min(aperture, 1.001 * (high - low))
    count = math.ceil((high - low) / aperture - 0.1) // 2 * 2 + 1
    reach = (high - low - 0.95 * aperture) / 2 if count > 1 else 0.0
    middles = (low + high) / 2 + np.linspace(-reach, reach, count)
    found = [
        (line[np.abs(local[line].real - middle) <= aperture / 2], number, column)
        for column, middle in enumerate(middles)
        for number, line in enumerate(lines.receivers)
    ]
    found = [patch for patch in found if np.unique(local[patch[0]].real).size >= MIN_RECEIVERS]
    if not found:
        return None
    patches, numbers, columns = zip(*found, strict=True)
    if np.bincount(columns).max() < 2:
        return None
    members = _members(local, list(patches))
    return Layout(False, lines.direction, local, members, np.array(numbers), np.array(columns))


def _areal(places: np.ndarray, aperture: float | None) -> Layout:
    patches = _clusters(places, np.arange(places.size), aperture)
    numbers = np.arange(len(patches))
    return Layout(True, 1 + 0j, places, _members(places, patches), 0 * numbers, numbers)


def _clusters(places: np.ndarray, chosen: np.ndarray, aperture: float | None) -> list[np.ndarray]:
    """Halve the receivers across their longer side until each half is small, but still an area."""
    own = places[chosen]
    sides = np.ptp(own.real), np.ptp(own.imag)
    small = chosen.size <= _CLUSTER_RECEIVERS if aperture is None else max(sides) <= aperture
    if small or chosen.size < 4 * MIN_RECEIVERS:
        return [chosen]
    order = np.argsort(own.real if sides[0] >= sides[1] else own.imag, kind="stable")
    halves = np.array_split(chosen[order], 2)
    parts = [part for half in halves for part in _clusters(places, half, aperture)]
    return [chosen] if any(is_one_line(places[part]) for part in parts) else parts


def _members(places: np.ndarray, patches: list[np.ndarray]) -> np.ndarray:
    members = np.full((len(patches), max(map(len, patches))), places.size, np.int32)
    for row, patch in zip(members, patches, strict=True):
        distances = np.abs(places[patch] - places[patch].mean()).round(3)
        row[: patch.size] = patch[np.argsort(distances, kind="stable")]
    return members
