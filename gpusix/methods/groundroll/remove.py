"""`remove_ground_roll`: its checks, and its Step for data with rotation and without."""

import math
from dataclasses import dataclass, replace

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range, check_band, check_between, check_choice, check_range
from gpusix.execution import Output, Piece, Split
from gpusix.methods.check import warn_of_units
from gpusix.methods.groundroll.estimate import (
    SLOWEST,
    settle_with_rotation,
    settle_without_rotation,
)
from gpusix.methods.groundroll.gate import Gate
from gpusix.methods.groundroll.machine import ground_roll_machine
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.methods.groundroll.projection import Projection, motion_sums
from gpusix.polarization.windows import pad_time
from gpusix.steps.inputs import translation_of
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, public_method, run

METHODS = ("prediction", "projection")
_SHORTEST = 16  # samples
_LONG_RECORD = 2**17  # samples; longer records may be cut into pieces
_WORK_BYTES = 700  # a pixel


@public_method(returns=xr.DataArray)
def remove_ground_roll(
    data: xr.DataArray,
    *,
    velocity: tuple[float, float] | None = None,
    band: tuple[float, float] | None = None,
    strength: float = 0.5,
    method: str = "prediction",
    backend: str = "auto",
) -> Step:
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
        `ground_roll_method` say what was used. Muted samples stay zero. A receiver with samples
        that are not finite is reported and passes untouched; without rotation, or in a record of
        more than 131,072 samples, they are gaps, and the rest is filtered.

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
    step = Step(_unchanged, reach=[Split()], report_flaws=False)
    if model.has_rotation(data):
        records = model.select(data, model.COMPONENTS, "Ground-roll removal with rotation")
        warn_of_units(records)
        velocity, band = settle_with_rotation(records, dt, velocity, band)
        if band and band[1] > (usable := data.attrs.get("max_frequency", math.inf)):
            notice(
                f"The band reaches {band[1]:g} Hz, but the derived rotation is too small above "
                f"{usable:.3g} Hz, so ground roll there is removed less well."
            )
        if velocity and band and method == "prediction":
            step = _with_rotation(records, Prediction(dt, band, velocity, strength), backend)
        elif velocity and band:
            find = Projection(dt, band, velocity, strength, ground_roll_machine(velocity))
            step = _with_rotation(records, find, backend)
    else:
        if velocity or method != METHODS[0]:
            name = "velocity" if velocity else "method"
            warn(f"The option {name} has no effect, because only rotation can use it.")
        records = translation_of(data, "Ground-roll removal without rotation")
        velocity, method = None, "ellipticity, without rotation"
        if band := band or settle_without_rotation(records, dt):
            step = _without_rotation(records, Gate(dt, band, records.sizes["component"], strength))
        notice(
            "The data have no rotation, so ground roll is told by its elliptical motion alone. If "
            "receivers are under a quarter wavelength apart, `gpusix rotation` gains more."
        )
    used = {"ground_roll_velocity": velocity, "ground_roll_band": band}
    attrs = {key: list(value) for key, value in used.items() if value}
    return replace(
        step,
        name="remove_ground_roll",
        options={"velocity": velocity, "band": band, "strength": strength, "method": method},
        components=model.labels_of(records),
        attrs={**attrs, "ground_roll_method": method},
    )


def _check_sizes(samples: int, dt: float, band: Range | None) -> None:
    if samples < _SHORTEST:
        raise InputError(f"The record has {samples} samples; the filter needs {_SHORTEST} or more.")
    if band and band[0] * samples * dt < 0.1:
        raise InputError(
            f"The band starts at {band[0]:g} Hz, but a record of {samples * dt:g} s holds nothing "
            f"below about {1 / (samples * dt):.3g} Hz. Raise its lower edge."
        )


def _unchanged(backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
    return {"amplitude": samples[..., piece.keep]}


def _without_rotation(records: xr.DataArray, gate: Gate) -> Step:
    workspace = gate.workspace(records.sizes["time"])
    return Step(gate, reach=[gate.reach], workspace=workspace, preparation=Preparation("removed"))


def _with_rotation(records: xr.DataArray, find: Prediction | Projection, backend: str) -> Step:
    samples = min(records.sizes["time"], _LONG_RECORD)
    voices = find.voices(samples)
    workspace = 4 + _WORK_BYTES * voices.pixels / (24 * samples)
    if records.sizes["time"] <= _LONG_RECORD:
        # A flaw spoils a shot's record, but is only a gap in a long one.
        return Step(_Find(find), workspace=workspace, preparation=Preparation("removed", "skip"))
    margin, extras = math.ceil(find.reach / (voices.frequencies[0] * find.dt)), {}
    if isinstance(find, Projection):
        sums = {"sums": Output(("motion",), sizes={"motion": 2})}
        summing = Step(_sum_piece, outputs=sums, reach=[Split()], preparation=Preparation())
        extras["sums"] = run(summing, records, backend=backend)["sums"]
    return Step(
        _Find(find, margin),
        reach=[Split("time", margin, margin, voices.align)],
        workspace=workspace,
        extras=extras,
        preparation=Preparation("removed"),
    )


@dataclass(frozen=True)
class _Find:
    """The task that gives the ground roll in whole records, or in pieces with `margin` samples."""

    find: Prediction | Projection
    margin: int = 0

    def __call__(
        self,
        backend: Backend,
        samples: Array,
        *,
        masks: Masks,
        piece: Piece | None = None,
        **extras: Array,
    ) -> dict[str, Array]:
        keep = piece.keep if piece else slice(samples.shape[-1])
        if piece:
            # Voices wrap around, and a piece must not see its other end where the whole would not.
            samples = pad_time(backend, samples, 0, self.margin)
        return {"amplitude": self.find(backend, samples, **extras)[..., keep]}


def _sum_piece(backend: Backend, samples: Array, *, masks: Masks, piece: Piece) -> dict[str, Array]:
    return {"sums": motion_sums(backend, samples[..., piece.keep])}
