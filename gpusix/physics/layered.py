"""Surface-wave curves of flat elastic layers over a half-space, in SI units, through disba."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gpusix.core.errors import InputError
from gpusix.core.options import check_choice
from gpusix.core.tables import METRES, METRES_PER_SECOND, Column, Table, read_table, table_name

# The root search's step, as a share of the lowest S velocity. It misses modes closer than this.
_ROOT_STEP = 0.002
# The relative change of frequency over which the wavenumber is differentiated.
_FREQUENCY_STEP = 0.004
# No S or surface wave is this slow, in m/s: such a table is in other units.
_SLOWEST = 10.0
_MODEL_COLUMNS = (
    Column("thickness", ("h",), METRES, blanks=True),
    Column("vp", ("p_velocity", "velocity_p"), METRES_PER_SECOND),
    Column("vs", ("s_velocity", "velocity_s"), METRES_PER_SECOND),
    Column("density", ("rho",), {"kg/m3": 1, "kg/m³": 1, "g/cm3": 1e3, "g/cm³": 1e3, "g/cc": 1e3}),
)


@dataclass(frozen=True)
class ModeCurves:
    """One mode at each `frequency` (Hz), NaN where it does not exist. Velocities are in m/s.

    `ellipticity_angle` is in degrees and negative for retrograde motion: with exp(+iωt) and z up,
    radial motion is -i sin(angle) and vertical motion cos(angle). It is NaN for Love waves.
    """

    frequency: np.ndarray
    phase_velocity: np.ndarray
    group_velocity: np.ndarray
    ellipticity_angle: np.ndarray

    @property
    def ellipticity(self) -> np.ndarray:
        """Vertical over horizontal amplitude, without a sign."""
        with np.errstate(divide="ignore"):
            return 1 / np.abs(np.tan(np.radians(self.ellipticity_angle)))


@dataclass(frozen=True)
class LayeredModel:
    """Layers from the surface down: m, m/s, m/s and kg/m³.

    The last entry is the half-space, whose thickness is ignored and may be left out.
    """

    thickness: Sequence[float]
    vp: Sequence[float]
    vs: Sequence[float]
    density: Sequence[float]

    def __post_init__(self) -> None:
        count = len(self.vs)
        if not count or {len(self.vp), len(self.density)} != {count}:
            raise InputError("A layered model needs one vp, vs and density for each layer.")
        if len(self.thickness) not in (count - 1, count):
            raise InputError(
                f"A model of {count} layers, the half-space included, needs {count - 1} "
                f"thicknesses, not {len(self.thickness)}."
            )
        for name in ("thickness", "vp", "vs", "density"):
            values = tuple(map(float, getattr(self, name)))[: count - (name == "thickness")]
            object.__setattr__(self, name, values)
            for layer, value in enumerate(values, 1):
                if not 0 < value < np.inf:
                    raise InputError(f"Layer {layer}: {name} must be above zero, not {value:g}.")
        for layer, (vp, vs) in enumerate(zip(self.vp, self.vs, strict=True), 1):
            if 3 * vp**2 <= 4 * vs**2:
                raise InputError(
                    f"Layer {layer}: no solid has vp {vp:g} and vs {vs:g} m/s, since vp must "
                    "exceed 1.155 vs. Are the two swapped?"
                )

    def curves(self, frequency: ArrayLike, mode: int = 0, wave: str = "rayleigh") -> ModeCurves:
        """The curves of a `wave` ("rayleigh" or "love"); mode 0 is the fundamental.

        Each frequency is solved by itself, so they may come in any order. That takes about a
        millisecond: interpolate where thousands are needed.
        """
        import disba

        check_choice("wave", wave, ("rayleigh", "love"))
        frequency = np.atleast_1d(np.asarray(frequency, float))
        solver = disba.PhaseDispersion(*self._scaled(), dc=_ROOT_STEP)
        nearby = frequency[:, None] * (1 + _FREQUENCY_STEP * np.array([-1, 0, 1]))
        velocity = np.array([self._root(solver, f, mode, wave) for f in nearby.flat])
        velocity = velocity.reshape(nearby.shape)
        # At a cut-off only one of the two slopes exists.
        slopes = np.ma.masked_invalid(np.diff(nearby / velocity) / np.diff(nearby).clip(1e-300))
        angle = np.full(frequency.shape, np.nan)
        if wave == "rayleigh":
            shapes = disba.EigenFunction(*self._scaled(), dc=_ROOT_STEP)
            for index in np.flatnonzero(np.isfinite(velocity[:, 1])):
                shape = shapes(1 / frequency[index], mode)
                angle[index] = -np.degrees(np.arctan(shape.ur[0] / shape.uz[0]))
        return ModeCurves(frequency, velocity[:, 1], 1 / slopes.mean(1).filled(np.nan), angle)

    def _scaled(self) -> tuple[np.ndarray, ...]:
        """The model in units of its lowest S velocity: disba's tolerances expect about one."""
        unit = min(self.vs)
        lengths = [(*self.thickness, unit), self.vp, self.vs]
        return (
            *(np.array(row) / unit for row in lengths),
            np.array(self.density) / self.density[0],
        )

    def _root(self, solver: Any, frequency: float, mode: int, wave: str) -> float:
        """The phase velocity, or NaN if the mode is not trapped."""
        from disba import DispersionError

        if not frequency > 0:
            return np.nan
        try:
            found = solver(np.array([1 / frequency]), mode, wave).velocity * min(self.vs)
        except DispersionError:
            return np.nan
        return found[0] if found.size and found[0] < self.vs[-1] else np.nan


def read_model(source: Table) -> LayeredModel:
    """The layers in a table."""
    table = read_table(source, _MODEL_COLUMNS, headerless=[c.name for c in _MODEL_COLUMNS])
    check_velocities(table, "vs", table_name(source))
    try:
        return LayeredModel(*(table[column.name].tolist() for column in _MODEL_COLUMNS))
    except InputError as error:
        raise InputError(f"{table_name(source)}: {error}") from None


def check_velocities(table: pd.DataFrame, column: str, name: str, remedy: str = "") -> None:
    """Refuse velocities that must be in other units than m/s, with a further `remedy` if any."""
    if (wrong := table[column][(table[column] < _SLOWEST) | np.isinf(table[column])]).size:
        raise InputError(
            f"{name}, line {wrong.index[0]}: {column} is {wrong.iloc[0]:g}, but must be finite and "
            f"at least {_SLOWEST:g} m/s. State other units in the heading: {column} (km/s)"
            f"{remedy}."
        )
