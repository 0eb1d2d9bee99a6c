"""The Step that removes ground roll from each receiver on its own, with rotation or without."""

import math
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core import model
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range
from gpusix.execution import Output, Piece, Split
from gpusix.methods.check import warn_of_units
from gpusix.methods.groundroll.channels import Channels
from gpusix.methods.groundroll.estimate import (
    has_live_tilt,
    settle_with_rotation,
    settle_without_rotation,
)
from gpusix.methods.groundroll.masking import unchanged
from gpusix.methods.groundroll.prediction import Prediction
from gpusix.methods.groundroll.projection import Projection, motion_sums
from gpusix.methods.groundroll.quiet import spare_quiet
from gpusix.polarization.windows import pad_time
from gpusix.steps.preparation import Masks, Preparation
from gpusix.steps.step import Step, run

_LONG_RECORD = 2**17  # samples; longer records may be cut into pieces
_WORK_BYTES = 900  # a pixel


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
    step = Step(unchanged, reach=[Split()], report_flaws=False)
    records = _usable_components(data)
    channels = Channels(model.labels_of(records))
    tilted = bool({"rx", "ry"} & set(channels.labels))
    if tilted and ((velocity and band) or has_live_tilt(records)):
        warn_of_units(records)
        velocity, band = settle_with_rotation(records, dt, velocity, band)
        if band and band[1] > (usable := data.attrs.get("max_frequency", math.inf)):
            notice(
                f"The band reaches {band[1]:g} Hz, but the derived rotation is too small above "
                f"{usable:.3g} Hz, so ground roll there is removed less well."
            )
        if velocity and band:
            kind = Prediction if method == "prediction" else Projection
            step = _filter_step(records, kind(dt, band, velocity, strength, channels), backend)
    else:
        if velocity or method != "prediction":
            name = "velocity" if velocity else "method"
            warn(f"The option {name} has no effect, because only rx and ry can use it.")
        velocity, method = None, "ellipticity, without rotation"
        if band := band or settle_without_rotation(records, dt):
            step = _filter_step(records, Prediction(dt, band, None, strength, channels), backend)
        if tilted:
            notice("The data show no rotation on rx and ry, so only x, y and z tell ground roll.")
        else:
            notice(
                "The data have no rotation about a horizontal axis, so ground roll is told by the "
                "shape of the motion alone. If receivers are under a quarter wavelength apart, "
                "`gpusix rotation` gains more."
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


def _usable_components(data: xr.DataArray) -> xr.DataArray:
    present = model.components_of(data)
    if "z" not in present or not {"x", "y", "rx", "ry"} & set(present):
        raise InputError(
            "Filtering each receiver on its own needs z and at least one of x, y, rx and ry, but "
            f"the data have only {', '.join(present)}. If the file holds the others under other "
            "codes, name them with --components (components= in Python)."
        )
    labels = [label for label in model.COMPONENTS if label in present]
    return model.select(data, labels, "Ground-roll removal")


def _filter_step(records: xr.DataArray, find: Prediction | Projection, backend: str) -> Step:
    samples = min(records.sizes["time"], _LONG_RECORD)
    voices = find.voices(samples)
    workspace = 4 + _WORK_BYTES * voices.pixels / (4 * records.sizes["component"] * samples)
    if records.sizes["time"] <= _LONG_RECORD:
        # A flaw spoils a shot's record with rotation, but is only a gap in any other.
        preparation = Preparation("removed", "skip" if find.velocity else "keep")
        return Step(_Find(find), workspace=workspace, preparation=preparation)
    margin, extras = math.ceil(find.reach / (voices.frequencies[0] * find.dt)), {}
    if isinstance(find, Projection):
        sums = {"sums": Output(("motion",), sizes={"motion": 3})}
        task = partial(_sum_piece, find.channels)
        summing = Step(task, outputs=sums, reach=[Split()], preparation=Preparation())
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
        live, edges = ~backend.xp.isnan(masks.offsets), self.find.channels.edges
        if piece is None:
            removed = self.find(backend, samples, live)
            return {"amplitude": spare_quiet(backend, samples, removed, edges)}
        # Voices wrap around, and a piece must not see its other end where the whole would not.
        samples = pad_time(backend, samples, 0, self.margin)
        return {"amplitude": self.find(backend, samples, live, **extras)[..., piece.keep]}


def _sum_piece(
    channels: Channels, backend: Backend, samples: Array, *, masks: Masks, piece: Piece
) -> dict[str, Array]:
    return {"sums": motion_sums(backend, channels.as_six(backend, samples[..., piece.keep]))}
