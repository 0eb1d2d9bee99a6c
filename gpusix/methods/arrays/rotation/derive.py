"""`derive_rotation`: three components in, six out."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.labels import only_output
from gpusix.core.model import (
    ARRAY_DIMS,
    COMPONENTS,
    TRANSLATION,
    X_AZIMUTH,
    has_rotation,
    record_dims,
    sample_interval,
    select,
    to_sensor_axes,
)
from gpusix.core.options import check_angle, check_choice, check_positive
from gpusix.execution import Output, Piece, Split
from gpusix.methods.arrays.rotation.stencils import (
    Stencils,
    at_groups,
    at_receivers,
    find_groups,
    shortest_wavelength,
)
from gpusix.methods.conditioning.units import check_common_start, differentiated_units
from gpusix.steps.sampling import Sample
from gpusix.steps.step import Step, public_method
from gpusix.transforms.calculus import DERIVATIVE_REACH, derivative

_SPREADS_EXAMINED, _RECORDS_EXAMINED = 4, 12
# Sensors that resolve a shorter wave, in metres, are at most a few centimetres apart.
_SHORTEST_PLAUSIBLE = 0.1
# What the three new components take for the coordinates that describe a file's traces.
_NEW_TRACES = {"trace_header": b"", "trace_index": -1, "live": True}


class _Default(float):
    """A default that can be told from the same number when that is given."""


_AS_RECORDED = _Default(90.0)


@public_method(xr.DataArray)
def derive_rotation(
    data: xr.DataArray,
    *,
    at: str = "receivers",
    radius: float | None = None,
    min_velocity: float = 200.0,
    x_azimuth: float = _AS_RECORDED,
    backend: str = "auto",
) -> Step:
    """Derive rotation from closely spaced three-component sensors on a level free surface.

    Zero traction ties the vertical gradients to the horizontal ones, so that rx = dz/dy,
    ry = -dz/dx and rz = (dy/dx - dx/dy) / 2. The gradient of velocity is rotation rate, so the
    translation is differentiated to match. A line gives no gradient across it; that is taken as
    zero, which is right for waves that travel along the line.

    Parameters
    ----------
    data
        Samples (..., receiver, component, time) of x, y and z, with `receiver_x` and, unless they
        lie along x, `receiver_y`. The sensors must have the same response and coupling. Dead ones
        are passed over, and in a shot so are those with NaN samples.
    at
        "receivers" gives six components at every receiver. "groups" gives them at the centre of
        each cluster of sensors (a pair, a triangle, a whole small array), by fitting a plane.
    radius
        In metres: how far apart sensors may be and still count as neighbours. By default about
        four times the spacing.
    min_velocity
        The slowest wave of interest in m/s. It only sets the `max_frequency` that is reported, and
        there is a warning if most of the data's energy lies above that.
    x_azimuth
        The direction of the sensors' x, in degrees clockwise from the y of the positions. By
        default the data's coordinate `x_azimuth`, and 90 if they have none.

    Returns
    -------
    xarray.DataArray
        x, y, z, rx, ry and rz: acceleration and rotation rate from velocity, or velocity and angle
        from displacement. At the median receiver, the gradient errs by under 10 % for waves longer
        than `attrs["min_wavelength"]` in metres, which is below `attrs["max_frequency"]` in Hz.
        A fixed spread also has each receiver's own limit, as the coordinate `min_wavelength`.

    References
    ----------
    Spudich, Steck, Hellweg, Fletcher and Baker (1995), J. Geophys. Res. 100, 675-690.

    Examples
    --------
    >>> import gpusix
    >>> shots, _ = gpusix.synthetic.shot_gathers(receivers=12, spacing=2.0, samples=300)
    >>> six = gpusix.derive_rotation(shots.sel(component=["x", "y", "z"]), min_velocity=400.0)
    >>> six["component"].values.tolist(), six.attrs["max_frequency"] > 30
    (['x', 'y', 'z', 'rx', 'ry', 'rz'], True)
    """
    check_choice("at", at, ("receivers", "groups"))
    radius = None if radius is None else check_positive("radius", radius)
    min_velocity = check_positive("min_velocity", min_velocity)
    stated = {}
    if x_azimuth is not _AS_RECORDED:
        x_azimuth = check_angle("x_azimuth", x_azimuth)
        data = data.assign_coords(stated := {X_AZIMUTH: ((), x_azimuth, {"units": "degree"})})
    elif X_AZIMUTH in data.coords and not data[X_AZIMUTH].ndim:
        x_azimuth = float(data[X_AZIMUTH])
    if has_rotation(data):
        warn("The data have rotation already; the derived rotation replaces it.")
    three = select(data, TRANSLATION, "Deriving rotation")
    dt, positions = sample_interval(three), _positions(three)
    check_common_start(three, "Deriving rotation")
    spreads = positions.values.reshape(-1, three.sizes["receiver"], 2)
    members = _common_groups(spreads, radius) if at == "groups" else None
    task = _Task(dt, radius, None if members is None else tuple(map(tuple, members.tolist())))
    inline = three.attrs.get("source_frame") == "seg" and X_AZIMUTH not in three.coords
    wavelengths = _describe_layout(task, spreads, inline=inline)
    wavelength = float(np.nanmedian(wavelengths))
    highest = min(min_velocity / wavelength, 0.5 / dt)
    limits = {"min_wavelength": wavelength, "max_frequency": highest}
    notice(
        f"The rotation is usable up to {highest:.3g} Hz for waves of {min_velocity:g} "
        f"m/s, and higher for faster ones: wavelengths must be {wavelength:.3g} m or more, and "
        f"{np.nanmax(wavelengths):.3g} m at the worst receiver."
    )
    _warn_of_spacing(three, wavelength, highest, min_velocity)
    count = three.sizes["receiver"] if members is None else len(members)
    coords = {"component": list(COMPONENTS), **_coordinates(three, members), **stated}
    if len(spreads) == 1:
        coords["min_wavelength"] = ("receiver", wavelengths, {"units": "m"})
    return Step(
        task,
        "derive_rotation",
        {"at": at, "radius": radius, "min_velocity": min_velocity, "x_azimuth": x_azimuth},
        {"six": Output(ARRAY_DIMS, sizes={"receiver": count, "component": 6})},
        components=TRANSLATION,
        core=ARRAY_DIMS,
        reach=[Split(before=DERIVATIVE_REACH, after=DERIVATIVE_REACH)],
        extras={"positions": positions, "live": _live(three)},
        coords=coords,
        attrs={**data.attrs, **differentiated_units(three), **limits},
        finish=lambda result: only_output(result, data.name).transpose(*data.dims),
    )


@dataclass(frozen=True)
class _Task:
    """Derives the rotation of whole spreads (batch, receiver, 3, time)."""

    dt: float
    radius: float | None
    members: tuple[tuple[int, ...], ...] | None

    def stencils(self, positions: np.ndarray, usable: np.ndarray) -> Stencils:
        usable = usable & np.isfinite(positions).all(axis=1)
        return _stencils(self, positions.tobytes(), usable.tobytes())

    def __call__(
        self, backend: Backend, samples: Array, *, positions: Array, live: Array, piece: Piece
    ) -> dict[str, Array]:
        xp = backend.xp
        samples = xp.where(xp.isinf(samples), np.nan, samples)
        # The weights depend on which sensors work, so the host must know that: one wait a batch.
        moving = backend.to_host((samples != samples[..., :1]).any(axis=-1) & live)
        # A component that is silent in the whole spread, such as y in a model, is no fault.
        usable = (moving | ~moving.any(axis=1, keepdims=True)).all(axis=-1) & moving.any(axis=-1)
        spreads = []
        for spread, places, working in zip(
            samples, backend.to_host(positions), usable, strict=True
        ):
            value, along_x, along_y = _weighted(backend, spread, self.stencils(places, working))
            rotation = [along_y[:, 2], -along_x[:, 2], (along_x[:, 1] - along_y[:, 0]) / 2]
            parts = [derivative(backend, value, self.dt), xp.stack(rotation, axis=1)]
            spreads.append(xp.concatenate(parts, axis=1)[..., piece.keep])
        return {"six": xp.stack(spreads)}


@functools.lru_cache(maxsize=8)
def _stencils(task: _Task, positions: bytes, usable: bytes) -> Stencils:
    """A fixed spread needs the same weights for every shot and every piece of time."""
    arrays = np.frombuffer(positions).reshape(-1, 2), np.frombuffer(usable, bool)
    if task.members is None:
        return at_receivers(*arrays, task.radius)
    return at_groups(*arrays, np.array(task.members))


def _weighted(backend: Backend, spread: Array, stencils: Stencils) -> list[Array]:
    """The value and its two derivatives (output, 3, time) from `spread` (receiver, 3, time)."""
    xp = backend.xp
    sensors = backend.to_device(stencils.sensors)
    weights = backend.to_device(stencils.weights.astype(np.float32))[..., None, None]
    # Differences from one sensor keep the common motion, which may be far larger, out of the sums.
    first = spread[sensors[:, 0]]
    sums = [first * weights[:, 0].sum(axis=1), xp.zeros_like(first), xp.zeros_like(first)]
    for place in range(1, sensors.shape[1]):
        difference = spread[sensors[:, place]] - first
        for row in np.flatnonzero(stencils.weights[..., place].any(axis=0)).tolist():
            weight = weights[:, row, place]
            sums[row] += xp.where(weight == 0, 0, weight * difference)
    return sums


def _positions(data: xr.DataArray) -> xr.DataArray:
    """Positions (..., receiver, axis) along the sensors' own axes."""
    if "receiver" not in data.dims and any(data.sizes[dim] > 1 for dim in record_dims(data)):
        raise InputError(
            "Deriving rotation needs two receivers or more along a dimension 'receiver', but the "
            f"data have {data.dims}. Name it so, as in "
            f"data.rename({record_dims(data)[-1]}='receiver')."
        )
    if "receiver_x" not in data.coords:
        raise InputError(
            "Deriving rotation needs the receivers' positions. Give a table or StationXML with "
            "--geometry (geometry= in gpusix.read)."
        )
    if data.sizes.get("receiver", 1) < 2:
        raise InputError("Deriving rotation needs two receivers or more, close together.")
    data = data if "receiver_y" in data.coords else data.assign_coords(receiver_y=0.0)
    east, north = (data[f"receiver_{axis}"].variable.astype(np.float64) for axis in "xy")
    places = east + 1j * north + xr.Variable("receiver", np.zeros(data.sizes["receiver"]))
    places = places.transpose(..., "receiver").compute()
    if not np.isfinite(places.values).any():
        raise InputError("No receiver has a position. Give them with --geometry.")
    turn = to_sensor_axes(data)
    if "receiver" in turn.dims and not np.allclose(turn, turn.isel(receiver=[0]), atol=0.02):
        raise InputError(
            "Deriving rotation needs every sensor's x to point one way, but x_azimuth differs "
            "between the receivers, as it does for radial components."
        )
    turned = ((places - np.nanmean(places.values)) * turn).transpose(..., "receiver")
    return xr.DataArray(np.stack([turned.real, turned.imag], -1), dims=(*turned.dims, "axis"))


def _live(data: xr.DataArray) -> xr.DataArray:
    every = xr.Variable(ARRAY_DIMS[:2], np.ones((data.sizes["receiver"], 3), bool))
    live = every & data["live"].variable if "live" in data.coords else every
    if "shot" in data.dims:
        # A long record's gap must not cost a sensor, but a shot's bad trace must not spread.
        live = live & (abs(data.variable) < np.inf).all("time")
    return xr.DataArray(live.transpose(..., *ARRAY_DIMS[:2]))


def _common_groups(spreads: np.ndarray, radius: float | None) -> np.ndarray:
    """The groups of the fullest spread, after checking that they hold together in the others."""
    members = find_groups(spreads[np.isfinite(spreads).sum(axis=(1, 2)).argmax()], radius)
    places = spreads[:, np.where(members < 0, members[:, :1], members)]
    widths = np.nan_to_num(np.linalg.norm(places - places[:, :, :1], axis=-1)).max(axis=(1, 2))
    if widths.max() > 2 * np.median(widths):
        raise InputError(
            "The sensors form different groups from shot to shot. Process each spread on its own, "
            "or derive the rotation at the receivers."
        )
    return members


def _describe_layout(task: _Task, spreads: np.ndarray, *, inline: bool) -> np.ndarray:
    """Say what a few of the spreads cannot give, and return their shortest wavelengths."""
    chosen = spreads[:: math.ceil(len(spreads) / _SPREADS_EXAMINED)]
    placed = np.isfinite(chosen).all(axis=-1)
    layouts = [task.stencils(*pair) for pair in zip(chosen, placed, strict=True)]
    rank = np.concatenate([stencils.rank for stencils in layouts])
    rank = rank if task.members else rank[placed.ravel()]
    if not rank.any():
        raise InputError(
            "No receiver has a neighbour at another position within reach. Check the positions, "
            "or raise --radius."
        )
    if not rank.all():
        warn(f"{np.mean(rank == 0):.0%} of the receivers have no neighbour, and no rotation.")
    if (rank == 1).any():
        notice(
            f"{np.mean(rank == 1):.0%} of the receivers have neighbours along a line only. The "
            "gradient across it is taken as zero, which holds for waves that travel along it."
        )
    gradients = np.abs(layouts[0].weights[:, 1:]).sum(axis=(0, 2))
    if inline and rank.max() == 1 and gradients[1] > 0.1 * gradients[0]:
        warn(
            "The line does not run along the x of the positions, and the sensors' x is taken to "
            "do so. If it is inline, as SEG-Y's usually is, give its direction with --x-azimuth."
        )
    return np.concatenate(list(map(shortest_wavelength, layouts)))


def _warn_of_spacing(
    data: xr.DataArray, wavelength: float, highest: float, min_velocity: float
) -> None:
    """Warn of positions that look like degrees, and of sensors too far apart for the data."""
    bounds = {"receiver_x": 360, "receiver_y": 90}
    if wavelength < _SHORTEST_PLAUSIBLE and not any(
        (abs(data[name].variable) > bound).any()
        for name, bound in bounds.items()
        if name in data.coords
    ):
        warn(
            "The receivers are at most a few centimetres apart. If their positions are in degrees "
            "or km, the rotation is far too large: give them in metres, or as longitude and "
            "latitude with --geometry."
        )
    sample = Sample.of(data, _RECORDS_EXAMINED)
    power = (np.abs(np.fft.rfft(sample.motion(data))) ** 2).sum(axis=1)
    power = power[power.any(axis=-1)]
    if not len(power):
        return
    # Records count alike, or the few nearest the source would decide.
    share = (power / power.sum(axis=-1, keepdims=True)).mean(axis=0)
    above = share[np.fft.rfftfreq(sample.length, sample_interval(data)) > 1.001 * highest].sum()
    if above > 0.5:
        warn(
            f"The sensors are too far apart for these data: {above:.0%} of the energy lies above "
            f"{highest:.3g} Hz, where the rotation of waves of {min_velocity:g} m/s is wrong. Use "
            "only lower frequencies, or a three-component method. If all waves are faster, say so "
            "with --min-velocity."
        )


def _coordinates(data: xr.DataArray, members: np.ndarray | None) -> dict[Any, xr.Variable]:
    """The coordinates along `receiver` or `component`, for the receivers and components made."""
    coords: dict[Any, xr.Variable] = {}
    for name, coord in data.coords.items():
        variable = coord.variable
        if "component" in coord.dims:
            if members is None and name in _NEW_TRACES:
                new = xr.full_like(variable, _NEW_TRACES[name])
                new = new & variable.any("component") if name == "live" else new
                coords[name] = xr.Variable.concat([variable, new], "component")
        elif "receiver" in coord.dims and members is None:
            coords[name] = variable
        elif "receiver" in coord.dims and members is not None:
            grouped = variable.to_base_variable().isel(
                receiver=xr.Variable(("receiver", "member"), members)
            )
            if name in ("receiver_x", "receiver_y", "receiver_z"):
                listed = xr.Variable(("receiver", "member"), members >= 0)
                coords[name] = grouped.where(listed).mean("member", keep_attrs=True)
            else:
                coords[name] = grouped.isel(member=0)
    return coords
