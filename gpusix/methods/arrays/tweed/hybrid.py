"""The paper's shortcut: step 1 on three lines, and a support vector machine in place of step 2."""

import time
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.classifier import svm
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import check_positive
from gpusix.execution import Output, compute, local_backend
from gpusix.methods.arrays.tweed.plan import Plan
from gpusix.methods.arrays.tweed.record import subset
from gpusix.methods.arrays.tweed.scan import COLUMNS, Judge, both_steps, column, scan
from gpusix.methods.arrays.tweed.slownesses import Picks
from gpusix.methods.arrays.tweed.verdict import Row, examine, summarise
from gpusix.steps.step import Step, run

FEATURE_COUNTS = (2, 4, 6)

_FOLDS = 10
_MIN_EXAMPLES = 3
_ENOUGH_EVENTS = 10
_TRAINING_SECONDS = 3600.0
# In units of the slowness limit, the kernel is about as wide as the range of body waves.
_GAMMA = 1.0
_PENALTY = 1.0
# Missing an event costs this many false alarms, once both classes weigh the same.
_RECALL_WEIGHT = 3


@dataclass(frozen=True)
class StepOne:
    """A judge that measures `count` features and, given a `machine`, decides by them."""

    count: int
    machine: svm.Machine | None = None

    def __call__(self, backend: Backend, samples: Array, plan: Plan) -> Row:
        panel, picks, groups = examine(backend, samples, plan, both_steps=False)
        row = summarise(panel, picks, groups, plan)
        if not groups.coherent.any():
            return row
        values = features(picks, groups.patches[groups.typical(plan)], plan, self.count)
        if self.machine is None:
            return row | {f"feature_{number}": value for number, value in enumerate(values)}
        return row | {"body_wave": _predict(backend, self.machine, values[None])[0]}


def features(picks: Picks, patches: np.ndarray, plan: Plan, count: int) -> np.ndarray:
    """The paper's features of three lines, as magnitudes in units of the limit.

    Each line gives the slowness of its stack's maximum, and the mean slowness of its three highest
    values. Two features are the means of these over the lines. Four are each line's maximum and
    the middle line's mean. Six are all of them.
    """
    lines = patches[[0, patches.size // 2, -1]]
    maxima = np.abs(picks.slowness[lines])
    means = np.abs(plan.grid[np.argsort(picks.stacks[lines], axis=1)[:, -3:]].mean(axis=1))
    chosen = {2: [maxima.mean(), means.mean()], 4: [*maxima, means[1]], 6: [*maxima, *means]}
    return (np.array(chosen[count]) / plan.limit).astype(np.float32)


def hybrid_scan(
    data: xr.DataArray, plan: Plan, count: int, training_length: float | None, backend: str
) -> tuple[Step, xr.DataArray]:
    """Train on the opening part of the record. Returns the scan, and the receivers it takes."""
    if plan.layout.areal:
        raise InputError(
            "The hybrid replaces step 2, which only an array of parallel lines has. "
            "Leave out hybrid (--hybrid) for this array."
        )
    labels, full_seconds = _label(data, plan, training_length, backend)
    layout, receivers = plan.layout.central_lines()
    central, narrow = subset(data, "receiver", receivers), replace(plan, layout=layout)
    taught = labels.size
    names = {f"feature_{number}": column(np.float32, "") for number in range(count)}
    table, quick_seconds = _timed(central, narrow, StepOne(count), backend, names, range(taught))
    values = np.column_stack([table[name].values for name in names])
    machine, accuracy, recall = _train(local_backend(backend), values, labels)
    # Against both steps on the whole record, and with the training counted in.
    share = taught / plan.panels.count
    saved = 1 - share - (1 + share) * quick_seconds / full_seconds
    notice(
        f"Hybrid trained on {taught} panels, {labels.sum()} of them events: cross-validated "
        f"accuracy {accuracy:.1%} and recall {recall:.1%}; time saved {saved:.0%}."
    )
    if recall < 0.8:
        warn(
            f"The hybrid finds only {recall:.0%} of the events in its training part. Raise "
            "training_length, or run both steps."
        )
    scores = {
        "hybrid_training_panels": taught,
        "hybrid_accuracy": accuracy,
        "hybrid_recall": recall,
        "hybrid_time_saved": saved,
    }
    return replace(scan(narrow, StepOne(count, machine)), attrs=scores), central


def _label(
    data: xr.DataArray, plan: Plan, training_length: float | None, backend: str
) -> tuple[np.ndarray, float]:
    """Which panels of the training part both steps accept, and the seconds that took."""
    panels = plan.panels
    step = panels.hop * panels.dt
    if training_length is None:
        wanted = min(_TRAINING_SECONDS / step, panels.count / 4)
    else:
        wanted = check_positive("training_length", training_length) / step
    labels, seconds = np.zeros(0, bool), 0.0
    while True:
        part = range(labels.size, int(np.clip(wanted, labels.size + 1, panels.count)))
        found, spent = _timed(data, plan, both_steps, backend, COLUMNS, part)
        labels, seconds = np.append(labels, found["body_wave"] | found["merged"]), seconds + spent
        if training_length or labels.sum() >= _ENOUGH_EVENTS or labels.size == panels.count:
            return labels, seconds
        wanted = 2 * labels.size


def _timed(
    data: xr.DataArray,
    plan: Plan,
    judge: Judge,
    backend: str,
    columns: dict[str, Output],
    part: range,
) -> tuple[xr.Dataset, float]:
    """The panels in `part` and the seconds they took, after one panel to load the kernels."""
    panels, first = plan.panels, part.start * plan.panels.hop

    def scanned(count: int) -> xr.Dataset:
        samples = data.isel(time=slice(first, first + (count - 1) * panels.hop + panels.length))
        shorter = replace(plan, panels=replace(panels, count=count))
        return compute(run(scan(shorter, judge, columns), samples, backend=backend))

    scanned(1)
    start = time.perf_counter()
    return scanned(len(part)), time.perf_counter() - start


def _train(
    backend: Backend, values: np.ndarray, labels: np.ndarray
) -> tuple[svm.Machine, float, float]:
    """A machine, and its accuracy and recall over all panels when each fold is held out in turn.

    Incoherent panels have no features. They are never events, and count as such in the scores.
    """
    known = np.flatnonzero(np.isfinite(values).all(axis=1))
    events, others = known[labels[known]], known[~labels[known]]
    if min(events.size, others.size) < _MIN_EXAMPLES:
        raise InputError(
            f"The hybrid needs at least {_MIN_EXAMPLES} body-wave events and as many other "
            f"coherent panels to learn from, but the first {labels.size} panels hold {events.size} "
            f"and {others.size}. Raise training_length (--training-length), or leave out hybrid."
        )
    ordered = np.concatenate([events, others])
    folds = np.arange(ordered.size) % min(_FOLDS, ordered.size)
    predicted = np.zeros_like(labels)
    for fold in np.unique(folds):
        kept, held = ordered[folds != fold], ordered[folds == fold]
        predicted[held] = _predict(backend, _fit(values[kept], labels[kept]), values[held])
    scores = float((predicted == labels).mean()), float(predicted[labels].mean())
    return _fit(values[known], labels[known]), *scores


def _fit(values: np.ndarray, labels: np.ndarray) -> svm.Machine:
    """Events are rare, so each is repeated; otherwise "never" would be the best answer."""
    repeats = max(1, round(_RECALL_WEIGHT * (~labels).sum() / labels.sum()))
    rows = np.repeat(np.arange(labels.size), np.where(labels, repeats, 1))
    return svm.fit(values[rows], labels[rows].astype(int), gamma=_GAMMA, penalty=_PENALTY)


def _predict(backend: Backend, machine: svm.Machine, values: np.ndarray) -> np.ndarray:
    planes = backend.to_device(np.ascontiguousarray(values.T[None], np.float32))
    return backend.to_host(svm.margins(backend, planes, machine))[0, 0] > 0
