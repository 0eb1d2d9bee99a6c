"""Shot gathers as the mode methods see them: offsets, sides, and radial and transverse motion."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.errors import InputError, notice
from gpusix.execution.tasks import RecordTask
from gpusix.methods.conditioning.units import check_common_start
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step

MIN_TRACES = 3
MOST_MODES = 100
_TINY = 1e-30
# A seventh difference: it passes a jump, and next to nothing of a wave that is well sampled.
_JUMP = np.array([1, -7, 21, -35, 35, -21, 7, -1], np.float32) / 35
# The mode methods fit whole spectra, which a gap would spoil.
_PREPARATION = Preparation(gaps="dead")


@dataclass(frozen=True)
class Gathers:
    """A batch of shots on a back end's device.

    Attributes
    ----------
    traces
        (shot, receiver, component, time), prepared, zero where dead, and divided by each shot's
        `scale`.
    recorded
        (shot, receiver, component, time): the samples of live traces that are not muted.
    alive
        (shot, receiver, component): which traces hold samples.
    offset, east, north
        (shot, receiver): the distance from the source, and the unit vector away from it along
        the sensors' x and y.
    side
        (shot, receiver): 0 or 1 for the two arms of a split spread, -1 without a position.
    usable
        (shot, receiver): receivers with a position and with every component alive.
    """

    traces: Array
    recorded: Array
    scale: Array
    alive: Array
    offset: Array
    east: Array
    north: Array
    side: Array
    usable: Array

    def shot(self, index: int) -> "Gathers":
        """A batch of one."""
        return Gathers(*(getattr(self, field.name)[index : index + 1] for field in fields(self)))

    def without(self, traces: Array) -> "Gathers":
        """What is left when `traces` are subtracted."""
        return replace(self, traces=self.traces - traces * self.recorded)

    def wrapped(self, backend: Backend) -> Array:
        """Which shots have waves that run off the record's end and go on at its start.

        Modelling in the frequency domain makes such records.
        """
        xp, half = backend.xp, _JUMP.size // 2
        if self.traces.shape[-1] < _JUMP.size:
            return xp.zeros(len(self.traces), bool)
        taps = backend.constant(_JUMP)
        end = xp.sum(self.traces[..., -half:] * taps[:half], axis=-1)
        start = xp.sum(self.traces[..., :half] * taps[half:], axis=-1)
        joined, opposed = (xp.mean((end + sign * start) ** 2, axis=(1, 2)) for sign in (1, -1))
        return (joined < 0.2 * opposed) & (opposed > 1e-4 * xp.mean(self.traces**2, axis=(1, 2, 3)))


@dataclass(frozen=True)
class Recording:
    """What all shots share. Samples are `dt` seconds apart, the last at the time `end`."""

    dt: float
    end: float
    components: tuple[str, ...]
    sides: int

    def gathers(self, backend: Backend, samples: Array, masks: Masks, geometry: Array) -> Gathers:
        """Prepared `samples`, scaled. A receiver without a position is dead."""
        xp = backend.xp
        offset, east, north, side = (geometry[:, row] for row in range(4))
        recorded = masks.usable & (side >= 0)[..., None, None]
        alive = recorded.any(axis=-1)
        swing = (xp.max(samples, axis=-1) - xp.min(samples, axis=-1)) * alive
        scale = xp.max(swing, axis=(1, 2), keepdims=True)[..., None] + _TINY
        traces = samples * alive[..., None] / scale
        # A component that is silent all along the line, as y is in a 2-D model, kills no receiver.
        counts = xp.sum(alive, axis=1, keepdims=True)
        unused = 2 * counts <= xp.max(counts, axis=2, keepdims=True)
        usable = xp.all(alive | unused, axis=-1) & xp.any(alive, axis=-1)
        return Gathers(traces, recorded, scale, alive, offset, east, north, side, usable)

    def to_ray_frame(self, backend: Backend, values: Array, gathers: Gathers) -> Array:
        """(shot, receiver, component, ...) as radial, transverse and vertical; zero if absent."""
        turn = self._turn(backend, gathers)[..., None]
        return sum(turn[:, :, :, c] * values[:, :, None, c] for c in range(len(self.components)))

    def from_ray_frame(self, backend: Backend, values: Array, gathers: Gathers) -> Array:
        """The inverse of `to_ray_frame`."""
        turn = self._turn(backend, gathers)[..., None]
        return sum(turn[:, :, ray] * values[:, :, None, ray] for ray in range(3))

    def _turn(self, backend: Backend, gathers: Gathers) -> Array:
        """The matrices (shot, receiver, 3, component). A lone horizontal is taken as inline."""
        xp = backend.xp
        east, north = gathers.east, gathers.north
        zero = xp.zeros_like(east)
        columns = {"x": (east, -north, zero), "y": (north, east, zero), "z": (zero, zero, zero + 1)}
        if len(self.components) == 2:
            # On a line, the larger part of the direction changes sign at the source.
            along = xp.where(xp.sum(east**2 - north**2, axis=1, keepdims=True) > 0, east, north)
            columns[self.components[0]] = (xp.where(along < 0, -1.0, 1.0), zero, zero)
        stacked = [xp.stack(columns[label], axis=-1) for label in self.components]
        return xp.stack(stacked, axis=-1).astype(xp.float32)


@dataclass(frozen=True)
class Spread:
    """Checked shot gathers (..., receiver, component, time) with the geometry of each."""

    data: xr.DataArray
    geometry: xr.DataArray
    live: xr.DataArray
    recording: Recording

    @classmethod
    def of(cls, data: xr.DataArray, purpose: str) -> "Spread":
        """Check that `data` are gathers with a vertical component and enough offsets."""
        present = model.components_of(data)
        if left_out := [label for label in present if label in model.ROTATION]:
            notice(f"{purpose} uses translation only; {', '.join(left_out)} are left out.")
        labels = (*(label for label in ("x", "y") if label in present), "z")
        data = model.select(data, labels, purpose)
        if "receiver" not in data.dims:
            raise InputError(
                f"{purpose} needs at least three traces along a dimension 'receiver', but the data "
                f"have the dimensions {data.dims}."
            )
        check_common_start(data, purpose)
        data = data.transpose(..., *model.ARRAY_DIMS)
        receivers = data.variable[..., 0, 0]
        east, north = (
            part.variable.set_dims(receivers.sizes).values.astype(float)
            for part in model.source_offsets(data, purpose)
        )
        flags = data["live"].variable if "live" in data.coords else xr.Variable((), True)
        live = flags.set_dims(data.variable[..., 0].sizes).values.astype(bool)
        geometry = _geometry(east, north, live.any(axis=-1), purpose)
        away = geometry[..., 1, :] + 1j * geometry[..., 2, :]
        away *= model.to_sensor_axes(data).set_dims(receivers.sizes).values
        geometry[..., 1, :], geometry[..., 2, :] = away.real, away.imag
        sides = int(geometry[..., 3, :].max()) + 1
        return cls(
            data,
            xr.DataArray(geometry, dims=(*data.dims[:-3], "quantity", "receiver")),
            xr.DataArray(live, dims=data.dims[:-1]),
            Recording(model.sample_interval(data), float(model.seconds(data)[-1]), labels, sides),
        )

    @property
    def shots(self) -> int:
        return int(np.prod(self.data.shape[:-3]))

    @property
    def duration(self) -> float:
        return self.data.sizes["time"] * self.recording.dt

    @property
    def placed(self) -> xr.DataArray:
        """Which receivers have a position."""
        return self.geometry.isel(quantity=3) >= 0

    @property
    def farthest(self) -> float:
        """The largest offset in metres."""
        return float(self.geometry.values[..., 0, :].max())

    def step(self, task: RecordTask, name: str, options: dict[str, Any], **more: Any) -> Step:
        """The Step that runs `task(backend, gathers)` on every shot, with `more` of its fields."""
        return Step(
            partial(_on_gathers, task, self.recording),
            name,
            options,
            components=self.recording.components,
            core=model.ARRAY_DIMS,
            extras={"geometry": self.geometry},
            preparation=_PREPARATION,
            **more,
        )

    def sample(self, backend: Backend, count: int) -> Iterator[Gathers]:
        """Read up to `count` shots from across the survey, one by one, passing over dead ones."""
        found = 0
        for stretch in np.array_split(np.arange(self.shots), min(count, self.shots)):
            # Dead shots come in runs, so the attempts are spread over the stretch.
            for number in stretch[:: max(1, stretch.size // 8)]:
                where = np.unravel_index(number, self.data.shape[:-3])
                samples = self.data.variable[where].values.astype(np.float32)
                parts = samples, self.live.values[where], self.geometry.values[where]
                raw, live, geometry = (backend.to_device(part[None]) for part in parts)
                prepared = _PREPARATION.prepare(backend, raw, live)
                gathers = self.recording.gathers(backend, *prepared, geometry)
                if backend.to_host(gathers.usable).sum() >= MIN_TRACES:
                    found += 1
                    yield gathers
                    break
        if not found:
            raise InputError(
                "Found no shot with at least three live traces. A trace is dead if it is constant, "
                "holds NaN or has live=False. Look at the data with `gpusix check`."
            )


def _on_gathers(
    task: RecordTask, recording: Recording, backend: Backend, samples: Array, **given: Any
) -> dict[str, Array]:
    return dict(task(backend, recording.gathers(backend, samples, **given)))


def _geometry(east: np.ndarray, north: np.ndarray, live: np.ndarray, purpose: str) -> np.ndarray:
    """Offset, direction and side (..., 4, receiver) from the source-to-receiver vectors."""
    vector = east + 1j * north
    known = np.isfinite(vector)
    if (lost := live & ~known).any():
        raise InputError(
            f"{purpose} needs offsets, but {lost.sum()} live receiver(s) have no position, the "
            f"first at index {tuple(np.argwhere(lost)[0].tolist())}. Give a table with --geometry "
            "(geometry= in gpusix.read), or mark them with live=False."
        )
    if (most := live.sum(axis=-1).max()) < MIN_TRACES:
        raise InputError(f"{purpose} needs at least three live traces in a shot, not {most}.")
    vector = np.where(known, vector, 0)
    offset = np.abs(vector)
    ordered = np.sort(np.where(live, offset, np.nan), axis=-1)
    if (np.diff(ordered) > 1e-6 * offset.max()).sum(axis=-1).max() < MIN_TRACES - 1:
        raise InputError(
            f"{purpose} needs at least three different offsets in a shot, but they lie between "
            f"{offset.min():g} and {offset.max():g} m. If the file has no positions, give a table "
            "with --geometry (geometry= in gpusix.read)."
        )
    # Squaring doubles angles, so that both arms of a line vote for one axis.
    axis = np.exp(0.5j * np.angle((vector**2).sum(axis=-1, keepdims=True)))
    axis = np.where((vector / axis).real.sum(axis=-1, keepdims=True) < 0, -axis, axis)
    behind = (vector / axis).real < 0
    # An arm too short to stand alone is treated with the other.
    arms = [(live & arm).sum(axis=-1, keepdims=True) for arm in (behind, ~behind)]
    side = np.where(known, behind & (np.minimum(*arms) >= MIN_TRACES), -1)
    direction = np.where(offset > 0, np.exp(1j * np.angle(vector)), axis)
    return np.stack([offset, direction.real, direction.imag, side], axis=-2)
