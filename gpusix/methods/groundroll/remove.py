"""`remove_ground_roll`: checks, defaults from the data, and the run over all receivers."""

import math
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.history import record
from gpusix.core.options import Range, check_band, check_between, check_choice, check_range
from gpusix.execution import Output, Piece, Split, map_records, resolve_backend
from gpusix.methods.check import warn_of_units
from gpusix.methods.groundroll.estimate import estimate_band, estimate_velocity
from gpusix.methods.groundroll.machine import ground_roll_machine
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.methods.groundroll.projection import Projection, motion_sums
from gpusix.polarization.scaling import centred
from gpusix.steps.sampling import Sample

METHODS = ("prediction", "projection")
_SHORTEST = 16  # samples
_SLOWEST = 20.0  # m/s; even peat is faster
_LONG_RECORD = 2**17  # samples; longer records may be cut into pieces
_WORK_BYTES = 700  # a pixel
# The second sample is for wide spreads, of which ground roll reaches only a few receivers.
_SAMPLED_RECORDS = (24, 192)


def remove_ground_roll(
    data: xr.DataArray,
    *,
    velocity: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
    strength: float = 0.5,
    method: str = "prediction",
    backend: str = "auto",
) -> xr.DataArray:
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
        `ground_roll_method` say what was used. A receiver with samples that are not finite is
        reported and passes untouched; in a record of more than 131,072 samples they are gaps, and
        the rest is filtered.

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
    data = model.as_array(data)
    dt = model.sample_interval(data)
    check_choice("method", method, METHODS)
    band = None if band is None else check_band(band, dt)
    velocity = None if velocity is None else check_range("velocity", velocity, "m/s")
    _check_sizes(data.sizes["time"], dt, band)
    strength = check_between("strength", strength, 0, 1)
    if velocity and velocity[1] < _SLOWEST:
        raise InputError(
            f"velocity is {velocity[0]:g} to {velocity[1]:g} m/s, slower than any ground roll. "
            "Give it in m/s, not km/s."
        )
    backend = resolve_backend(backend)
    if model.has_rotation(data):
        six = model.select(data, model.COMPONENTS, "Ground-roll removal with rotation")
        velocity, band = _settle(six, dt, velocity, band)
        if band and band[1] > (usable := data.attrs.get("max_frequency", math.inf)):
            notice(
                f"The band reaches {band[1]:g} Hz, but the derived rotation is too small above "
                f"{usable:.3g} Hz, so ground roll there is removed less well."
            )
        clean = _with_rotation(six, dt, velocity, band, strength, method, backend)
    else:
        clean, band = _without_rotation(data, velocity, band, strength, method, backend)
        velocity, method = None, "ellipticity, without rotation"
    used = {"ground_roll_velocity": velocity, "ground_roll_band": band}
    attrs = {key: list(value) for key, value in used.items() if value}
    clean = model.arrange_like(clean, data).assign_attrs(attrs, ground_roll_method=method)
    options = {"velocity": velocity, "band": band, "strength": strength, "method": method}
    return record(clean, data, "remove_ground_roll", **options, backend=backend)


def _check_sizes(samples: int, dt: float, band: Range | None) -> None:
    if samples < _SHORTEST:
        raise InputError(f"The record has {samples} samples; the filter needs {_SHORTEST} or more.")
    if band and band[0] * samples * dt < 0.1:
        raise InputError(
            f"The band starts at {band[0]:g} Hz, but a record of {samples * dt:g} s holds nothing "
            f"below about {1 / (samples * dt):.3g} Hz. Raise its lower edge."
        )


def _settle(
    data: xr.DataArray, dt: float, velocity: Range | None, band: Range | None
) -> tuple[Range | None, Range | None]:
    """Estimate and report what the user left open. Either is None if there is no ground roll."""
    warn_of_units(data)
    if velocity and band:
        return velocity, band
    for count in _SAMPLED_RECORDS:
        sample = Sample.of(data, count).motion(data)
        hertz = band or estimate_band(sample, dt)
        speeds = velocity or (hertz and estimate_velocity(sample, dt, hertz))
        if hertz and speeds:
            found = [] if band else [f"band {hertz[0]:g} to {hertz[1]:g} Hz"]
            found += [] if velocity else [f"velocity {speeds[0]:g} to {speeds[1]:g} m/s"]
            notice(f"Ground roll estimated from {len(sample)} records: {', '.join(found)}.")
            if speeds[1] < _SLOWEST:
                warn(
                    f"No ground roll is as slow as {speeds[1]:g} m/s, so the components or their "
                    "units are probably wrong, and the result with them. Run `gpusix check`."
                )
            return speeds, hertz
        if len(sample) < count:
            break
    cause = "no slow or elliptical wave" if hertz else "no rotation"
    warn(
        f"Nothing is removed: a sample of {len(sample)} records shows {cause}. If there is "
        "ground roll, run `gpusix check`, or give --velocity and --band (velocity=, band=)."
    )
    return velocity, hertz


@dataclass(frozen=True)
class _Subtract:
    """The task: find the ground roll, and take it away from the samples.

    Its extras are the live flags, if the data `has_flags`, and then whatever `find` needs.
    """

    find: Prediction | Projection
    margin: int
    has_flags: bool

    def __call__(
        self, backend: Backend, samples: Array, *extras: Array, piece: Piece | None = None
    ) -> dict[str, Array]:
        xp, length = backend.xp, samples.shape[-1]
        flags, *sums = extras if self.has_flags else (xp.ones(samples.shape[:2], bool), *extras)
        live, sound = flags[..., None], xp.isfinite(samples)
        if not piece:  # A flaw spoils a shot's record, but is only a gap in a long one.
            sound = (sound.all(axis=2, keepdims=True) | ~live).all(axis=1, keepdims=True)
        alive = live & (samples != samples[..., :1]).any(axis=-1, keepdims=True)
        sound = sound & alive
        usable = centred(backend, samples, sound)
        if piece:
            # Voices wrap around, and a piece must not see its other end where the whole would not.
            zeros = xp.zeros((*samples.shape[:2], self.margin), xp.float32)
            usable = xp.concatenate([usable, zeros], axis=-1)
        clean = samples - sound * self.find(backend, usable, *sums)[..., :length]
        return {"clean": clean[..., piece.keep] if piece else clean}


def _sum_piece(
    backend: Backend, samples: Array, live: Array | None = None, *, piece: Piece
) -> dict[str, Array]:
    sound = backend.xp.isfinite(samples)
    usable = centred(backend, samples, sound if live is None else sound & live[..., None])
    return {"sums": motion_sums(backend, usable[..., piece.keep])}


def _with_rotation(
    data: xr.DataArray,
    dt: float,
    velocity: Range | None,
    band: Range | None,
    strength: float,
    method: str,
    backend: str,
) -> xr.DataArray:
    if velocity is None or band is None:
        return data.astype("float32")
    find: Prediction | Projection
    if method == "prediction":
        find = Prediction(dt, band, velocity, strength)
    else:
        find = Projection(dt, band, velocity, strength, ground_roll_machine(velocity))
    samples = min(data.sizes["time"], _LONG_RECORD)
    voices = find.voices(samples)
    options: dict[str, Any] = {"workspace": 4 + _WORK_BYTES * voices.pixels / (24 * samples)}
    margin, live = 0, model.live_flags(data)
    extras = [] if live is None else [live]
    if data.sizes["time"] > _LONG_RECORD:
        margin = math.ceil(find.reach / (voices.frequencies[0] * dt))
        options["split"] = Split(before=margin, after=margin, align=voices.align)
        if method == "projection":
            sums = {"sums": Output(("motion",), sizes={"motion": 2})}
            summed = map_records(
                _sum_piece, data, sums, backend=backend, extras=extras, split=Split()
            )
            extras.append(summed["sums"])
    outputs = {"clean": Output(("component", "time"))}
    options |= {"backend": backend, "extras": extras, "report_flaws": True}
    task = _Subtract(find, margin, has_flags=live is not None)
    return map_records(task, data, outputs, **options)["clean"]


def _without_rotation(
    data: xr.DataArray,
    velocity: Range | None,
    band: Range | None,
    strength: float,
    method: str,
    backend: str,
) -> tuple[xr.DataArray, Range | None]:
    from gpusix.methods.groundroll.gate import estimate_ground_roll

    if velocity or method != METHODS[0]:
        name = "velocity" if velocity else "method"
        warn(f"The option {name} has no effect, because only rotation can use it.")
    roll = estimate_ground_roll(model.muted(data), band=band, strength=strength, backend=backend)
    notice(
        "The data have no rotation, so ground roll is told by its elliptical motion alone. If "
        "receivers are under a quarter wavelength apart, `gpusix rotation` gains more."
    )
    translation = model.select(data, model.components_of(data), "Ground-roll removal")
    clean = translation.copy(data=(translation.variable - roll.variable).astype("float32").data)
    return clean, roll.attrs.get("band")
