"""From the measurements on every patch to one verdict on the panel."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpusix.backends import Array, Backend
from gpusix.methods.arrays.tweed.filtering import Panel, filter_panel
from gpusix.methods.arrays.tweed.plan import Plan
from gpusix.methods.arrays.tweed.slownesses import Picks, step_one, step_two

Row = dict[str, Any]

# The summed evidence that makes a group coherent, by its number of patches. Far less will do where
# the patches agree on the time and the slowness, which noise seldom does.
_EVIDENCE_ALONE = {1: 6.0, 2: 12.0, 3: 12.0}
_EVIDENCE_AGREED = {1: 6.0, 2: 0.0, 3: -15.0}
# No patch counts for more than this, so that a loud one cannot speak for silent neighbours.
_EVIDENCE_CAP = 10.0
# An event must pass in these shares of the coherent groups and of all groups.
_SHARE_OF_COHERENT = 0.1
_SHARE_OF_ALL = 0.04
# A faint event earns a second look if this share of the patches picked it.
_SHARE_FOR_SECOND_LOOK = 0.3
# A notch leaves a faint pulse within this share of either end of the panel, so an event there needs
# this coherence. The overlap shows most of those seconds in the next panel.
_END_SHARE = 0.06
_END_COHERENCE = 0.4


@dataclass(frozen=True)
class Groups:
    """Neighbouring patches that are judged together, (group, patch), and what they show.

    `slowness` is inline + i crossline. `passed` and `accepted` are the outcomes of steps 1 and 2.
    """

    patches: np.ndarray
    coherent: np.ndarray
    passed: np.ndarray
    accepted: np.ndarray
    slowness: np.ndarray

    def carried(self, votes: np.ndarray) -> bool:
        """Whether enough groups vote for an event."""
        needed = max(_SHARE_OF_COHERENT * self.coherent.sum(), _SHARE_OF_ALL * votes.size, 1)
        return bool(votes.sum() >= needed)

    def typical(self, plan: Plan) -> int:
        """The most central group that agrees with the verdict on the panel."""
        distance = np.abs(plan.centres[self.patches].mean(axis=1)).round(3)
        agrees = self.coherent & (self.accepted == self.carried(self.accepted))
        return int(np.lexsort((distance, ~np.isfinite(self.slowness), ~self.coherent, ~agrees))[0])


def examine(
    backend: Backend, samples: Array, plan: Plan, *, both_steps: bool = True
) -> tuple[Panel, Picks, Groups]:
    """Run step 1, and step 2 if asked, on the `samples` (receiver, time) of one panel."""
    panel = filter_panel(backend, samples, plan)
    picks = step_one(backend, panel, plan)
    groups = _judge(backend, panel, picks, plan, both_steps)

    def found(groups: Groups) -> bool:
        return groups.carried(groups.accepted if both_steps else groups.passed)

    if plan.layout.areal or not groups.patches.size or found(groups):
        return panel, picks, groups
    leader = _disputed_event(picks, groups.patches, plan) if both_steps else None
    if leader is None and not groups.coherent.any():
        leader = _faint_event(picks, plan)
    if leader is not None:
        # A second look, with every patch held to the time of that event.
        traces = panel.traces * backend.to_device(_mask(_passage(picks, leader, plan), plan))
        again = step_one(backend, replace(panel, traces=traces), plan)
        regrouped = _judge(backend, panel, again, plan, both_steps)
        if found(regrouped):
            return panel, again, regrouped
    return panel, picks, groups


def _disputed_event(picks: Picks, patches: np.ndarray, plan: Plan) -> int | None:
    """The patch with the panel's strongest event, if that is fast and its neighbours chose others.

    Two events of like strength split the lines between them, and then neither would be found.
    """
    leader = int(patches.flat[picks.evidence[patches].argmax()])
    if picks.evidence[leader] < _EVIDENCE_ALONE[1] or abs(picks.slowness[leader]) > plan.limit:
        return None
    first, end = _passage(picks, leader, plan)
    others = picks.gates[patches[(patches == leader).any(axis=1)]]
    return None if ((others[..., 0] < end) & (others[..., 1] > first)).all() else leader


def _faint_event(picks: Picks, plan: Plan) -> int | None:
    """A patch whose fast event many others share, while the rest have picked peaks of the noise."""
    fast = np.flatnonzero(picks.usable & (np.abs(picks.slowness) <= plan.limit))
    needed = max(2, _SHARE_FOR_SECOND_LOOK * picks.usable.sum())
    if fast.size < needed:
        return None
    times, centres = picks.gates[fast].mean(axis=1) * plan.dt, plan.centres[fast]
    support = (abs(times - times[:, None]) <= abs(centres - centres[:, None]) * plan.limit).sum(1)
    best = np.lexsort((picks.evidence[fast], support))[-1]
    return int(fast[best]) if support[best] >= needed else None


def _passage(picks: Picks, patch: int, plan: Plan) -> np.ndarray:
    """The first and end samples in which a body wave at `patch` can be anywhere on the array."""
    crossing = np.abs(plan.centres - plan.centres[patch]).max() + plan.radius
    return picks.gates[patch] + np.array([-1, 1]) * (crossing * plan.limit / plan.dt)


def _mask(samples: np.ndarray, plan: Plan) -> np.ndarray:
    time = np.arange(-plan.margin, plan.samples + plan.margin)
    return ((time >= samples[0]) & (time < samples[1])).astype(np.float32)


def _judge(backend: Backend, panel: Panel, picks: Picks, plan: Plan, both_steps: bool) -> Groups:
    """Put each group to the limit: inline (eq. 3), and then crossline (eq. 5)."""
    patches = _neighbours(plan, picks.usable)
    coherent = _coherent(panel, picks, patches, plan)
    within = (np.abs(picks.slowness) <= plan.limit) & ~picks.on_edge
    passed = coherent & within[patches].all(axis=1)
    slowness = picks.slowness[patches].mean(axis=1)
    if plan.layout.areal:
        return Groups(patches, coherent, passed, passed, slowness)

    near, far = patches[:, :-1], patches[:, 1:]
    crossline = np.full(len(picks.gates), np.nan)
    if both_steps and coherent.any():
        pairs = np.unique([near[coherent].ravel(), far[coherent].ravel()], axis=1)
        crossline[pairs[0]] = step_two(backend, picks, pairs[0], pairs[1], panel.freedom, plan)
    # Each pair must pass: a source between the lines has delays that cancel in their mean.
    crossline = crossline[near]
    inline = (picks.slowness[near] + picks.slowness[far]).real / 2
    accepted = passed & (np.hypot(inline, crossline) <= plan.limit).all(axis=1)
    slowest = crossline[np.arange(len(near)), np.abs(crossline).argmax(axis=1)]
    slowness.imag = np.where(accepted, crossline.mean(axis=1), slowest)
    return Groups(patches, coherent, passed, accepted, slowness)


def summarise(panel: Panel, picks: Picks, groups: Groups, plan: Plan) -> Row:
    """The numbers of one panel. Times count from its start, and what is left out is undefined."""
    row: Row = {"live_traces": np.count_nonzero(panel.power)}
    if not groups.patches.size:
        return row
    typical = groups.typical(plan)
    patches, slowness = groups.patches[typical], groups.slowness[typical]
    row |= {
        "body_wave": groups.carried(groups.accepted),
        "passed_step_one": groups.carried(groups.passed),
        "on_edge": picks.on_edge[patches].any(),
        "coherence": picks.coherence[patches].mean(),
        "coherent_groups": groups.coherent.sum(),
        "accepted_groups": groups.accepted.sum(),
    }
    if not groups.coherent[typical]:
        return row
    middle = patches[patches.size // 2]
    first, end = picks.gates[middle] * plan.dt
    toward_source = -slowness * plan.layout.direction
    azimuth = round(math.degrees(math.atan2(toward_source.real, toward_source.imag)), 3) % 360
    return row | {
        "event_time": (first + end) / 2,
        "event_duration": end - first,
        "inline_slowness": slowness.real,
        "crossline_slowness": slowness.imag,
        "slowness": abs(slowness),
        "back_azimuth": azimuth if abs(slowness) >= plan.slowness_step else math.nan,
        "place": plan.centres[middle],
    }


def _coherent(panel: Panel, picks: Picks, patches: np.ndarray, plan: Plan) -> np.ndarray:
    """Which groups hold a wave that incoherent noise would not give."""
    gates, size = picks.gates[patches] * plan.dt, patches.shape[1]
    pause = np.maximum(gates[:, 1:, 0] - gates[:, :-1, 1], gates[:, :-1, 0] - gates[:, 1:, 1])
    agreed = pause <= plan.max_slowness * np.abs(np.diff(plan.centres[patches])) / 2
    agreed &= np.abs(np.diff(picks.slowness[patches])) <= plan.limit / 2
    needed = np.where(agreed.all(axis=1), _EVIDENCE_AGREED[size], _EVIDENCE_ALONE[size])
    strong = (picks.coherence[patches] >= plan.options.min_coherence).all(axis=1)
    if panel.notched:
        at_end = np.abs(picks.gates.mean(axis=1) / plan.samples - 0.5) > 0.5 - _END_SHARE
        strong &= ~(at_end & (picks.coherence < _END_COHERENCE))[patches].any(axis=1)
    return strong & (np.minimum(picks.evidence[patches], _EVIDENCE_CAP).sum(axis=1) >= needed)


def _neighbours(plan: Plan, usable: np.ndarray) -> np.ndarray:
    """Every three usable patches that are abreast on successive lines; pairs if there are none."""
    if plan.layout.areal:
        return np.flatnonzero(usable)[:, None]
    patches = np.flatnonzero(usable)
    for size in (3, 2):
        if patches.size >= size:
            runs = sliding_window_view(patches, size)
            abreast = plan.layout.column[runs[:, 0]] == plan.layout.column[runs[:, -1]]
            if abreast.any():
                return runs[abreast]
    return np.empty((0, 2), int)
