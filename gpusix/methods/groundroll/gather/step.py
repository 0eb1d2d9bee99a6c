"""The Step that removes ground roll from whole gathers, and when a survey allows it."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range
from gpusix.execution import Split
from gpusix.methods.groundroll.cone import GroundRoll, band_of, rounded
from gpusix.methods.groundroll.estimate import estimate_velocity
from gpusix.methods.groundroll.gather import network, places, survey
from gpusix.methods.groundroll.gather.lines import LEAST_TRACES
from gpusix.methods.groundroll.gather.source import Arrivals
from gpusix.methods.groundroll.gather.task import PREDICTORS, GatherFilter
from gpusix.methods.groundroll.masking import unchanged
from gpusix.steps.preparation import Preparation
from gpusix.steps.sampling import Sample
from gpusix.steps.step import Step

NEIGHBOURS = (8, 16, 32)
"""The half-widths of the window along a line, for which the network is trained."""

_LONGEST = 2**15  # samples; a longer record is continuous
_SHOTS = (3, 12)  # the second sample is taken if the first shows no ground roll
_FINE = 14  # receivers to a wavelength; at a finer spacing the window is widened
_MARGIN = 1.3  # from the fastest ground roll to the speed that the network is told


class NoNeighboursError(Exception):
    """Neighbouring receivers cannot help. The message says why, as a clause."""


@dataclass(frozen=True)
class Survey:
    """The sampled `shots` of `data`, seen on the component `guide`, and the ground roll in them."""

    data: xr.DataArray
    peaks: dict[str, float]
    guide: str
    placed: bool
    shots: list[survey.Shot]
    roll: GroundRoll | None
    arrivals: Arrivals | None

    @classmethod
    def of(cls, data: xr.DataArray, *, insist: bool = False) -> "Survey":
        """Read a few shots, or raise `NoNeighboursError`. With `insist`, unlike traces will do."""
        labels = model.components_of(data)
        if (count := data.sizes.get("receiver", 1)) < LEAST_TRACES:
            raise NoNeighboursError(f"a gather needs {LEAST_TRACES} receivers and this has {count}")
        if data.sizes["time"] > _LONGEST:
            raise NoNeighboursError("the record is continuous")
        if not (moving := [label for label in PREDICTORS if label in labels]):
            raise NoNeighboursError("the data have no translation")
        data = model.select(data, labels, "Ground-roll removal")
        sizes = np.abs(Sample.of(data).motion(data)).max(axis=-1).T
        usual = [float(np.median(size[size > 0])) if size.any() else 0.0 for size in sizes]
        peaks = dict(zip(labels, usual, strict=True))
        guide, seen = next((label for label in moving if peaks[label]), moving[0]), []
        placed = any(survey.has_positions(data, at) for at in survey.sampled_shots(data, _SHOTS[0]))
        shots: list[survey.Shot] = []
        for count in _SHOTS:
            fresh = [at for at in survey.sampled_shots(data, count) if at not in seen]
            seen += fresh
            shots += [survey.read_shot(data, at, guide, placed) for at in fresh]
            if any(np.ptp(shot.traces.start) > shot.traces.dt for shot in shots if shot.heard):
                raise NoNeighboursError("the recording delays differ within a shot")
            usable = [s for s in shots if s.heard and s.lined and (s.related or insist)]
            if len(usable) < sum(shot.heard for shot in shots) / 2:
                if all(shot.lined for shot in shots):
                    raise NoNeighboursError("traces do not resemble their neighbours")
                raise NoNeighboursError("the receivers do not lie along lines")
            found = [survey.ground_roll_of(shot) for shot in usable]
            if rolls := [pair for pair in found if pair[0]]:
                rolls.sort(key=lambda pair: pair[0].speed if pair[0] else 0)
                roll = GroundRoll.over([roll for roll, _ in rolls if roll])
                return cls(data, peaks, guide, placed, usable, roll, rolls[len(rolls) // 2][1])
        return cls(
            data, peaks, guide, placed, usable or shots, None, found[0][1] if found else None
        )


def gather_step(
    seen: Survey,
    *,
    neighbours: int | None,
    cone: Range | None,
    velocity: Range | None,
    band: Range | None,
    strength: float,
    backend: str,
) -> Step:
    """The Step for checked options; those left open are estimated.

    It raises `NoNeighboursError` if there is no cone, but single receivers may show ground roll.
    """
    data, roll, dt = seen.data, seen.roll, model.sample_interval(seen.data)
    units = "m/s" if seen.placed else "traces/s"
    given = {"cone": cone, "velocity": velocity, "band": band}
    if velocity and not seen.placed:
        notice("The data have no positions, so the option velocity has no effect.")
    speeds = velocity if seen.placed else None
    if roll:
        cone, speeds, band = cone or (0.0, roll.edge), speeds or roll.speeds, band or roll.band
        if velocity and seen.placed and not given["cone"]:
            cone = (0.0, max(cone[1], velocity[1]))
    elif speeds:
        cone = cone or (0.0, rounded(1.5 * speeds[1]))
    if cone is None or not (seen.placed or seen.arrivals):
        return _without_cone(seen, band, strength, insist=neighbours is not None)
    speeds = speeds or (cone[0] or rounded(cone[1] / 4), rounded(cone[1] / _MARGIN))
    middle = math.sqrt(speeds[0] * speeds[1])
    if not (band := band or band_of(seen.shots[0].traces, middle)):
        return _without_cone(seen, band, strength, insist=True)
    if band[1] * dt * data.sizes["time"] > 4000:
        raise InputError(
            f"The record holds {band[1] * dt * data.sizes['time']:.0f} periods of {band[1]:g} Hz, "
            "and the filter that uses neighbours takes 4000. Lower the top of the band."
        )
    spacing = float(np.median([shot.spacing for shot in seen.shots]))
    if neighbours is None:
        neighbours = 32 if middle / (band[1] / 3) > _FINE * spacing else 16
    half = min(NEIGHBOURS, key=lambda count: abs(math.log(count / neighbours)))
    ordered = all(shot.ordered for shot in seen.shots)
    if seen.arrivals:
        where = places.from_arrivals(data, seen.guide, half, seen.arrivals, backend)
        notice(
            "The data have no positions, so traces are taken to lie evenly in their order, and "
            "each shot's source is found from the arrival of its ground roll."
        )
    else:
        where = places.from_positions(data, half, ordered=ordered)
    told = speeds if seen.placed else velocity or _velocity_from_rotation(seen, band)
    used = {"cone": cone, "velocity": told, "band": band}
    _report(seen, {name: value for name, value in used.items() if value and not given[name]}, units)
    labels, peaks = tuple(seen.peaks), tuple(seen.peaks.values())
    task = GatherFilter(labels, peaks, dt, band, cone, _MARGIN * speeds[1], half, strength)
    attrs = {f"ground_roll_{name}": list(value) for name, value in used.items() if value}
    reach = network.REACH * half
    return Step(
        task,
        name="remove_ground_roll",
        options={**used, "strength": strength, "method": "prediction", "neighbours": half},
        components=labels,
        core=("receiver", "component", "time"),
        reach=[Split("receiver", reach, reach)] if ordered else [],
        workspace=task.workspace,
        extras={"places": where},
        preparation=Preparation("removed", "skip"),
        attrs={
            **attrs,
            "ground_roll_cone_units": units,
            "ground_roll_neighbours": half,
            "ground_roll_method": "prediction",
        },
    )


def _velocity_from_rotation(seen: Survey, band: Range) -> Range | None:
    """The speeds in m/s, which without positions only rotation can tell."""
    if tuple(seen.peaks) != model.COMPONENTS:
        return None
    records = Sample.of(seen.data, 12).motion(seen.data)
    return estimate_velocity(records, model.sample_interval(seen.data), band)


def _without_cone(seen: Survey, band: Range | None, strength: float, *, insist: bool) -> Step:
    """The Step that changes nothing."""
    cause = "no slow wave is seen to spread from the source"
    # Single receivers are searched if they have tilt, or horizontals and a band that was given.
    telling = ("rx", "ry", "x", "y") if band else ("rx", "ry")
    if not insist and "z" in seen.peaks and any(map(seen.peaks.get, telling)):
        raise NoNeighboursError(cause)
    warn(
        f"Nothing is removed: in a sample of {_shots(seen)}, {cause}. If there is ground roll, "
        "check the positions, or give --cone (cone= in Python)."
    )
    options = {"velocity": None, "band": band, "strength": strength, "method": "prediction"}
    step = Step(unchanged, "remove_ground_roll", options, reach=[Split()], report_flaws=False)
    return replace(step, attrs={"ground_roll_method": "prediction"})


def _shots(seen: Survey) -> str:
    return f"{len(seen.shots)} shot{'s' * (len(seen.shots) > 1)}"


def _report(seen: Survey, estimated: dict[str, Range], units: str) -> None:
    words = {"cone": units, "velocity": "m/s", "band": "Hz"}
    found = [f"{name} {low:g} to {high:g} {words[name]}" for name, (low, high) in estimated.items()]
    if found:
        notice(f"Ground roll estimated from {_shots(seen)}: {', '.join(found)}.")
