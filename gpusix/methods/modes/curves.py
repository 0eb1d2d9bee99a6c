"""The curves of a mode: from a table or a layered model, and at any frequency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range, check_count, check_range
from gpusix.core.runs import flagged_bands
from gpusix.core.tables import (
    HERTZ,
    METRES_PER_SECOND,
    Column,
    Table,
    read_table,
    table_name,
)
from gpusix.methods.modes.spread import MOST_MODES
from gpusix.physics.layered import check_velocities, read_model

_SECONDS_PER_METRE = {"s/m": 1.0, "ms/m": 1e-3, "s/km": 1e-3}
_CURVE_COLUMNS = (
    Column("frequency", ("freq", "f"), HERTZ),
    Column("group_velocity", ("vg", "group"), METRES_PER_SECOND, required=False, blanks=True),
    Column("phase_velocity", ("vph", "phase"), METRES_PER_SECOND, required=False, blanks=True),
    Column("group_slowness", (), _SECONDS_PER_METRE, required=False, blanks=True),
    Column("phase_slowness", ("slowness",), _SECONDS_PER_METRE, required=False, blanks=True),
    Column("ellipticity", required=False, blanks=True, infinite=True),
    Column("mode", required=False),
)
# The other columns of picked and of model curves.
_UNREAD = ("ellipticity_angle", "coherence", "aliased", "linear")
# Model curves are sampled at frequencies this factor apart.
_MODEL_STEP = 1.015


@dataclass(frozen=True)
class Curve:
    """One mode at rising frequencies. Wavenumbers are in cycles a metre.

    `phase_slowness` is None where only the group velocity is known.
    """

    frequency: np.ndarray
    group_slowness: np.ndarray
    phase_slowness: np.ndarray | None
    ellipticity: np.ndarray

    @property
    def band(self) -> Range:
        return float(self.frequency[0]), float(self.frequency[-1])

    def accumulated(self, frequency: np.ndarray) -> np.ndarray:
        """The integral of the group slowness: the wavenumber, but for a constant.

        The constant is that of a wave whose two velocities agree at the lowest frequency.
        """
        from scipy.interpolate import Akima1DInterpolator

        inside = np.clip(frequency, *self.band)
        slope = Akima1DInterpolator(self.frequency, self.group_slowness, method="makima")
        start = self.frequency[0] * self.group_slowness[0]
        return start + slope.antiderivative()(inside) + slope(inside) * (frequency - inside)

    def wavenumber(self, frequency: np.ndarray) -> np.ndarray:
        """From the phase slowness if there is one; otherwise an estimate."""
        if self.phase_slowness is None:
            return self.accumulated(frequency)
        shift = self.frequency * self.phase_slowness - self.accumulated(self.frequency)
        return self.accumulated(frequency) + np.interp(frequency, self.frequency, shift)

    def ratio(self, frequency: np.ndarray) -> np.ndarray:
        """The ellipticity, interpolated as an angle because it has poles."""
        return np.tan(np.interp(frequency, self.frequency, np.arctan(self.ellipticity)))


def model_curves(
    model: Table, *, band: Sequence[float] = (1.0, 100.0), modes: int = 1
) -> pd.DataFrame:
    """Compute the Rayleigh-wave curves of flat layers over a half-space.

    Parameters
    ----------
    model
        A DataFrame or a table file with one row a layer, from the surface down: `thickness` (m),
        `vp` and `vs` (m/s) and `density` (kg/m³). The last row is the half-space, whose thickness
        is ignored. Headings may state other units, as in `vs (km/s)`.
    band
        (min, max) in Hz.
    modes
        How many modes, counted from the fundamental.

    Returns
    -------
    pandas.DataFrame
        `mode`, `frequency` (Hz), `phase_velocity` and `group_velocity` (m/s), `ellipticity`
        (vertical over horizontal) and `ellipticity_angle` (degrees, negative for retrograde
        motion). A higher mode has no rows below its cut-off. `extract_mode` takes it as `curves`.

    Examples
    --------
    >>> import gpusix, pandas as pd
    >>> solid = pd.DataFrame({"thickness": [0], "vp": [1732], "vs": [1000], "density": [2000]})
    >>> round(float(gpusix.model_curves(solid, band=(5, 6)).phase_velocity[0]))
    919

    References
    ----------
    The roots are found by disba (K. Luu), with Dunkin's matrices.
    """
    low, high = check_range("band", band, "Hz")
    layers = read_model(model)
    count = max(8, int(np.log(high / low) / np.log(_MODEL_STEP)))
    names = ("frequency", "phase_velocity", "group_velocity", "ellipticity", "ellipticity_angle")
    tables = []
    for mode in range(check_count("modes", modes, most=MOST_MODES)):
        found = layers.curves(np.geomspace(low, high, count), mode)
        table = pd.DataFrame({"mode": mode, **{name: getattr(found, name) for name in names}})
        tables.append(table.dropna())
        if tables[-1].empty:
            message = f"{table_name(model)} traps no mode {mode} between {low:g} and {high:g} Hz."
            if mode == 0:
                raise InputError(f"{message} The half-space must be the fastest layer.")
            warn(message)
            break
    return pd.concat(tables, ignore_index=True)


def were_picked(source: Table) -> bool:
    """Whether `source` is a table of `pick_curves`, which ends where the mode does."""
    try:
        read_table(source, [Column("coherence", blanks=True)])
    except InputError:
        return False
    return True


def read_curve_table(source: Table) -> pd.DataFrame:
    """The rows of `source` that have a velocity, checked and in SI units."""
    name = table_name(source)
    if (table := _as_it_stands(source)) is None:
        table = read_table(
            source, _CURVE_COLUMNS, headerless=("frequency", "group_velocity", "ellipticity")
        ).dropna(axis="columns", how="all")
    velocities = []
    for kind in ("group", "phase"):
        velocity, slowness = f"{kind}_velocity", f"{kind}_slowness"
        if velocity in table:
            check_velocities(table, velocity, name, f", or {slowness} if it holds s/m")
        elif slowness in table:
            table[velocity] = 1 / table[slowness]
            check_velocities(table, velocity, name, f", or {slowness} (ms/m)")
        velocities += [velocity] * (velocity in table)
    if not velocities:
        raise InputError(f"{name} needs a column group_velocity or phase_velocity, in m/s.")
    return table.dropna(subset=velocities[:1])


def _as_it_stands(source: Table) -> pd.DataFrame | None:
    """A DataFrame of finite numbers under the package's own headings, as `read_table` gives it.

    Parsing it cell by cell would take as long as extracting a shot's mode.
    """
    if not isinstance(source, pd.DataFrame) or source.empty or any(source.index.names):
        return None
    headings = list(source.columns)
    names = [column.name for column in _CURVE_COLUMNS if headings.count(column.name) == 1]
    if "frequency" not in names or not set(headings) <= {*names, *_UNREAD}:
        return None
    values = source[names].to_numpy()
    if values.dtype.kind not in "fi" or not np.isfinite(values).all():
        return None
    return pd.DataFrame(values.astype(float), pd.RangeIndex(1, len(values) + 1, name="row"), names)


def read_curves(source: Table, mode: int, *, circularise: bool) -> tuple[Curve, ...]:
    """The curves of `mode` and of the lower modes that `source` has, by rising number.

    A table without a column `mode` describes `mode` itself.
    """
    name = table_name(source)
    table = read_curve_table(source)
    if circularise and "ellipticity" not in table:
        notice(f"{name} has no ellipticity; the motion is taken as circular.")
    numbers = table["mode"] if "mode" in table else pd.Series(mode, table.index)
    if not (numbers == mode).any():
        held = ", ".join(f"{number:g}" for number in sorted(set(numbers)))
        raise InputError(f"{name} has no mode {mode}, only {held}. The fundamental is mode 0.")
    wanted = [number for number in range(mode + 1) if (numbers == number).any()]
    if len(wanted) <= mode:
        notice(f"{name} lacks some of the modes below {mode}; those are not subtracted first.")
    return tuple(curve_of(table[numbers == number], name) for number in wanted)


def curve_of(table: pd.DataFrame, name: str = "The table") -> Curve:
    """The curve in the rows of one mode."""
    table = table[table["frequency"] > 0].sort_values("frequency", kind="stable")
    frequency = table["frequency"].to_numpy()
    if frequency.size < 2:
        raise InputError(f"{name} needs at least two rows above 0 Hz for each mode.")
    if (repeats := np.flatnonzero(np.diff(frequency) == 0)).size:
        first, second = table.index[repeats[0] : repeats[0] + 2]
        raise InputError(
            f"{name}, lines {first} and {second}: two rows for {frequency[repeats[0]]:g} Hz. If "
            "they belong to different modes, add a column mode."
        )
    if frequency.size == 2:  # Splines need a third point.
        middle = table.mean().to_frame().T
        return curve_of(pd.concat([table, middle]), name)

    def filled(values: pd.Series) -> np.ndarray:
        known = values.notna().to_numpy()
        return np.interp(frequency, frequency[known], values[known])

    table = table.dropna(axis="columns", how="all")
    phase = 1 / filled(table["phase_velocity"]) if "phase_velocity" in table else None
    if "group_velocity" in table:
        group = 1 / table["group_velocity"].to_numpy()
    else:
        group = np.gradient(frequency / table["phase_velocity"].to_numpy(), frequency, edge_order=2)
        if (group <= 0).any():
            warn(
                f"{name}: the phase velocity rises too fast for one mode at "
                f"{flagged_bands(frequency, group <= 0)}. Is that a jump to a higher mode?"
            )
    ratio = np.ones(frequency.size)
    if "ellipticity" in table:
        ratio = np.tan(filled(np.arctan(table["ellipticity"].abs())))
    return Curve(frequency, group, phase, ratio)
