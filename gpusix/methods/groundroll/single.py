"""The Step that removes ground roll from each receiver on its own, with rotation or without."""

import math
from dataclasses import dataclass, replace

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.errors import notice, warn
from gpusix.core.options import Range
from gpusix.execution import Output, Piece, Split
from gpusix.methods.check import warn_of_units
from gpusix.methods.groundroll.estimate import settle_with_rotation, settle_without_rotation
from gpusix.methods.groundroll.gate import Gate
from gpusix.methods.groundroll.machine import ground_roll_machine
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.methods.groundroll.projection import Projection, motion_sums
from gpusix.polarization.windows import pad_time
from gpusix.steps.inputs import translation_of
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, run

_LONG_RECORD = 2**17  # samples; longer records may be cut into pieces
_WORK_BYTES = 700  # a pixel


def single_receiver_step(
    data: xr.DataArray,
    *,
    velocity: Range | None,
    band: Range | None,
    strength: float,
    method: str,
    backend: str,
) -> Step:
    """The whole Step for `remove_ground_roll`'s checked options; those left open are estimated."""
    dt = model.sample_interval(data)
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
        if velocity or method != "prediction":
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
