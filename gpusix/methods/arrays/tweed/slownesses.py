"""The two measurements of TWEED on one panel. Traces stay on the device; results are small."""

import math
from dataclasses import dataclass

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.methods.arrays.tweed.filtering import Panel
from gpusix.methods.arrays.tweed.plan import Plan
from gpusix.transforms import slant
from gpusix.transforms.slant import STEP

# A transient this significant (a log-likelihood ratio) outranks whatever lasts the whole panel.
_CLEAR_TRANSIENT = 16.0
# Step 2 looks this many times further than step 1, so that a slow wave is measured, not mistaken.
_CROSSLINE_REACH = 4
_MIN_LIVE = 3
_MIN_SIMILARITY = 0.5
_SURE_MATCH = 4.5  # standard deviations
# A match rings if the peaks on either side of its best reach this share of it.
_RINGING = 0.8
# A wave is steady unless its gate has this many times the power of the rest of the panel.
_TRANSIENT_CONTRAST = 10.0


@dataclass(frozen=True)
class Picks:
    """Step 1: the dominant event on each patch.

    Attributes
    ----------
    usable, master
        Whether enough traces are live, and the slot of the master trace.
    gates
        The event's first and end samples at the patch's centre.
    slowness, on_edge
        At the maximum of the slant stack, and whether that is on the edge of the scan.
    coherence
        The mean correlation between aligned traces in the gate.
    evidence
        The log-likelihood ratio against incoherent noise, less the log of the number of trials.
    stacks
        The slant stack at zero intercept, (patch, slowness).
    beams
        The stacked traces (patch, time), on the device.
    correlations
        With the master trace, (patch, slot, lag).
    """

    usable: np.ndarray
    master: np.ndarray
    gates: np.ndarray
    slowness: np.ndarray
    on_edge: np.ndarray
    coherence: np.ndarray
    evidence: np.ndarray
    stacks: np.ndarray
    beams: Array
    correlations: np.ndarray


def step_one(backend: Backend, panel: Panel, plan: Plan) -> Picks:
    """Correlate each patch with its master trace, and slant-stack at zero intercept (eqs 1, 2)."""
    members, shifts = backend.constant(plan.layout.members), backend.constant(plan.shifts)
    layout = (backend, panel.traces, plan.margin)
    power = panel.power[plan.layout.members]
    live = power > 0
    count, patches = np.maximum(live.sum(axis=1), 2), np.arange(len(live))

    search = backend.constant(plan.search_shifts)
    peaks = backend.to_host(slant.beam_peaks(*layout, members, search, plan.windows.size))
    slants, lengths = _dominant_events(peaks, power, panel.freedom, plan)
    aligned = plan.search_shifts[patches, slants]
    beams, squares = slant.stack(*layout, members, backend.to_device(aligned))
    gates, beam_energy, trace_energy = _gates(backend, beams, squares, lengths)
    semblance = np.clip(beam_energy / np.maximum(count * trace_energy, 1e-30), 0, 1 - 1e-6)
    coherence = np.maximum(count * semblance - 1, 0) / (count - 1)

    # Slots are in order of distance from the centre, so a dead master gives way to its neighbour.
    master = live.argmax(axis=1)
    own = (plan.layout.members[patches, master, None], aligned[patches, master, None])
    masters, _ = slant.stack(*layout, *map(backend.to_device, own))
    # The master's noise would pass into every correlation. As far as the master is noise, the mean
    # of its aligned neighbours stands in for it.
    usual = power.sum(axis=1) * lengths
    signal = np.maximum(coherence, 1 - usual / np.maximum(trace_energy, 1e-30))
    shares = backend.to_device(np.stack([signal, (1 - signal) / count]).astype(np.float32))
    pilots = shares[0, :, None] * masters + shares[1, :, None] * beams
    correlations = slant.correlate(
        *layout, members, pilots, backend.to_device(gates), backend.constant(plan.reach)
    )
    stacks = backend.to_host(slant.zero_intercept_stack(backend, correlations, shifts))
    correlations, best = backend.to_host(correlations), stacks.argmax(axis=1)

    freedom = np.maximum(panel.freedom * lengths, 1)
    trials = plan.grid.size * panel.freedom * plan.samples / freedom + 1
    return Picks(
        usable=live.sum(axis=1) >= _MIN_LIVE,
        master=master,
        gates=gates,
        slowness=plan.grid[best] + _refinement(correlations, best, live, plan),
        on_edge=np.abs(plan.grid[best]) > plan.max_slowness - 0.99 * plan.slowness_step,
        coherence=coherence,
        evidence=_semblance_likelihood(semblance, count, freedom) - np.log(trials),
        stacks=stacks,
        beams=beams,
        correlations=correlations,
    )


def step_two(
    backend: Backend, picks: Picks, near: np.ndarray, far: np.ndarray, freedom: float, plan: Plan
) -> np.ndarray:
    """The crossline slowness (eq. 4) from the patches `near` to their neighbours `far`.

    The delay is that of the best match of the two beams, which holds for a rumble as for a pulse.
    It is NaN where the two patches do not see the same event, and for a steady wave of so narrow a
    band that a delay of one more period would match as well: aliasing can make that look fast.
    """
    xp, pairs = backend.xp, np.arange(near.size)
    apart = plan.centres[far] - plan.centres[near]
    reach = np.ceil(_CROSSLINE_REACH * plan.max_slowness * np.abs(apart) / plan.dt) + 1
    reach = np.minimum(reach, plan.samples // 2).astype(np.int32)
    margin = STEP * math.ceil(reach.max() / STEP)
    beams = xp.zeros((picks.beams.shape[0] + 1, plan.samples + 2 * margin), xp.float32)
    beams[:-1, margin:-margin] = picks.beams
    gates = picks.gates[near]
    rows, own, *window = map(backend.to_device, (far[:, None], near, gates, reach[:, None]))
    matches = slant.correlate(backend, beams, margin, rows, picks.beams[own], *window)
    matches = backend.to_host(matches)[:, 0]
    best = np.clip(matches.argmax(axis=1), 1, 2 * margin - 1)
    before, peak, after = (matches[pairs, best + side].astype(float) for side in (-1, 0, 1))
    lag = best - margin
    delay = (lag + (after - before) / (2 * np.maximum(2 * peak - before - after, 1e-30))) * plan.dt

    energies = [
        _energy(backend, beams, patches, gates + margin + shift)
        for patches, shift in ((near, 0), (far, lag[:, None]))
    ]
    similarity = peak / np.sqrt(np.maximum(energies[0] * energies[1], 1e-30))
    # A long gate matches beyond chance by itself. A short one must land on the neighbour's event.
    sure = similarity * np.sqrt(freedom * (gates[:, 1] - gates[:, 0])) >= _SURE_MATCH
    meet = (gates[:, 0] + lag <= picks.gates[far, 1]) & (gates[:, 1] + lag >= picks.gates[far, 0])
    same = (sure | (meet & (similarity >= _MIN_SIMILARITY))) & (np.abs(lag) < reach - 1)
    if (rings := np.flatnonzero(same & (_side_peaks(matches, best) > _RINGING * peak))).size:
        inside, length = energies[0][rings], gates[rings, 1] - gates[rings, 0]
        whole = np.tile([margin, margin + plan.samples], (rings.size, 1))
        rest = np.maximum(_energy(backend, beams, near[rings], whole) - inside, 0)
        same[rings] = inside * (plan.samples - length) > _TRANSIENT_CONTRAST * rest * length
    # The centres of two stretches are seldom exactly abreast.
    inline = (picks.slowness[near] + picks.slowness[far]).real / 2
    return np.where(same, (delay - inline * apart.real) / apart.imag, np.nan)


def _side_peaks(matches: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The mean of the highest values before and after the lobe around each row's `best`."""
    lobes = np.cumsum(matches < 0, axis=1, dtype=np.int32)
    own = lobes[np.arange(best.size), best, None]
    return ((matches * (lobes < own)).max(axis=1) + (matches * (lobes > own)).max(axis=1)) / 2


def _dominant_events(
    peaks: np.ndarray, traces: np.ndarray, freedom: float, plan: Plan
) -> tuple[np.ndarray, np.ndarray]:
    """The slant and the window length in which each patch's beam stands out most.

    A window is compared with the rest of its own beam. The whole panel, which is the choice where
    nothing is transient, is compared with an incoherent sum of `traces`, their powers.
    """
    lengths = np.append(plan.windows, plan.samples)
    spans = lengths.astype(np.float32)
    floor = np.maximum(traces.sum(axis=1), 1e-20)[:, None, None]
    rest = (peaks[..., -1:] - peaks) / np.maximum(plan.samples - spans, 1)
    power, background = peaks / spans, np.maximum(rest, floor)
    slants = (power - background).argmax(axis=1)
    ratio = np.maximum(np.take_along_axis(power / background, slants[:, None], axis=1)[:, 0], 1)
    scores = freedom * lengths / 2 * (ratio - 1 - np.log(ratio))
    scores[:, -1] = np.minimum(scores[:, -1], _CLEAR_TRANSIENT)
    # What is too faint to pass the coherence test must not hide a short event that would.
    needed = 1 + plan.options.min_coherence * (np.count_nonzero(traces, axis=1) - 1)
    scores[ratio < needed[:, None]] *= 1e-3
    scores[:, :-1][:, plan.windows * plan.dt * plan.band[1] < 1.5] = -1
    scale = scores.argmax(axis=1)
    return slants[np.arange(len(peaks)), scale], lengths[scale]


def _gates(
    backend: Backend, beams: Array, squares: Array, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each beam is strongest over its length, and there its energy and that of its traces."""
    xp, patches = backend.xp, np.arange(lengths.size)
    both = xp.stack([beams * beams, squares]).reshape(2, lengths.size, -1, STEP)
    steps = backend.to_host(both @ xp.ones(STEP, xp.float32))
    running = np.zeros((*steps.shape[:2], steps.shape[2] + 1))
    np.cumsum(steps, axis=2, out=running[..., 1:])
    ends = np.arange(steps.shape[2]) + lengths[:, None] // STEP
    inside = np.take_along_axis(running[0], np.minimum(ends, steps.shape[2]), axis=1)
    first = np.where(ends <= steps.shape[2], inside - running[0, :, :-1], -1).argmax(axis=1)
    gates = np.stack([first, first + lengths // STEP], axis=1)
    beam, traces = running[:, patches, gates[:, 1]] - running[:, patches, gates[:, 0]]
    return (STEP * gates).astype(np.int32), beam, traces


def _energy(backend: Backend, beams: Array, rows: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """The energy of each of `rows` between its first and end samples."""
    first, end = int(gates.min()), int(gates.max())
    time, edges = backend.xp.arange(first, end, dtype=np.int32), backend.to_device(gates)
    part = beams[backend.to_device(rows), first:end]
    inside = (time >= edges[:, :1]) & (time < edges[:, 1:])
    return backend.to_host((part * part * inside).sum(axis=1)).astype(float)


def _semblance_likelihood(
    semblance: np.ndarray, count: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """The log-likelihood ratio of a signal common to `count` Gaussian traces against none."""
    semblance = np.maximum(semblance, 1 / count)
    residual = count * (1 - semblance) / (count - 1)
    return -freedom / 2 * (np.log(count * semblance) + (count - 1) * np.log(residual))


def _refinement(
    correlations: np.ndarray, best: np.ndarray, live: np.ndarray, plan: Plan
) -> np.ndarray:
    """What to add to the best slowness of the grid: the plane that fits the correlations' peaks."""
    shifts = plan.shifts[np.arange(best.size), best]
    around = plan.margin + shifts[..., None] + np.arange(-1, 2)
    before, peak, after = np.moveaxis(np.take_along_axis(correlations, around, axis=2), 2, 0)
    count = np.maximum(live.sum(axis=1, keepdims=True), 1)
    curvature = (2 * peak - before - after).sum(axis=1, keepdims=True, dtype=float) / count
    delays = (
        shifts + (after - before) / (2 * np.where(curvature > 0, curvature, np.inf))
    ) * plan.dt
    residuals = delays - plan.delays(best[:, None], plan.offsets)
    offsets = (plan.offsets - (plan.offsets * live).sum(axis=1, keepdims=True) / count) * live
    design = np.stack([offsets.real, offsets.imag], axis=2)
    normal = design.mT @ design + 1e-6 * plan.radius**2 * np.eye(2)
    change = np.linalg.solve(normal, design.mT @ residuals[..., None])[..., 0] @ [1, 1j]
    bound = max(plan.slowness_step, plan.dt / plan.radius)
    return change * bound / np.maximum(np.abs(change), bound)
