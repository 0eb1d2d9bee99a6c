"""`report`: a survey's quality check, or what a filter did to it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import DataWarning, InputError, notice, notices
from gpusix.core.paths import PathLike
from gpusix.execution import write_blocks
from gpusix.methods.check.faults import ANY_FAULT
from gpusix.methods.check.findings import trace_table
from gpusix.methods.check.method import findings_after
from gpusix.methods.check.traces import TracePass
from gpusix.methods.moveout import read_velocities
from gpusix.methods.signal_loss import Filter, Probe, filtered, some_shots
from gpusix.reports import panels
from gpusix.reports.gathering import SHOWN, Gathering, Pair, finite
from gpusix.reports.page import check_page, write_page
from gpusix.reports.replay import filter_between

_LOSS_SHOTS, _LOSS_VALUES = 3, 2**23
_LISTED_TRACES = 500
# A repeated filter is the same one if it differs by under this share of the output's energy.
_SAME = 0.01


def report(
    before: xr.DataArray,
    after: xr.DataArray | None = None,
    *,
    path: PathLike = "report.html",
    filter: Filter | None = None,
    nmo: Any = None,
    backend: str = "auto",
) -> None:
    """Write one HTML page that shows what a filter did, or without `after` the state of a survey.

    It holds a few shots, spectra, maps of the removed energy, near-offset stacks, the signal lost,
    what `check` finds, and the options used. Lazy data are read once, a chunk at a time.

    Parameters
    ----------
    before, after
        The filter's input and output, (shot, receiver, component, time). Shot and receiver may be
        missing.
    path
        The page. It replaces any file of that name.
    filter
        The function that made `after`, for `measure_signal_loss`. By default it is rebuilt from
        the history of `after`, and used if it gives the same output again.
    nmo
        Stacking velocities in m/s: a number, pairs (time, velocity), or a table. By default a scan
        finds them.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=12, samples=300)
    >>> gpusix.report(data, 0.9 * data, filter=lambda shots: 0.9 * shots, path="weaker.html")
    """
    if filter is not None and (after is None or not callable(filter)):
        raise InputError("filter must be the function that made `after`, and needs `after` too.")
    draft = Draft(before, after, path, nmo=nmo, backend=backend)
    write_blocks(draft.destinations)
    draft.finish(filter, from_history=filter is None)


@contextmanager
def quietly() -> Iterator[None]:
    """For a filter that runs again on a sample, and has said all that it has to say."""
    with notices(shown=False), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


class Draft:
    """A report in the making. Write its `destinations`, alone or with others, and `finish` it."""

    def __init__(
        self,
        before: xr.DataArray,
        after: xr.DataArray | None,
        path: PathLike,
        *,
        nmo: Any,
        backend: str,
    ) -> None:
        check_page(path)
        self.path, self.backend = path, backend
        self.velocities = None if nmo is None else read_velocities(nmo)
        self.pair = Pair(model.as_array(before), None if after is None else model.as_array(after))
        if nmo is not None and not self.pair.placed:
            model.source_offsets(self.pair.before, "Moveout")
        self.gathering, self.traces = Gathering(self.pair), TracePass(self.pair.before, backend)
        self.destinations = [self.gathering.destination, self.traces.destination]

    def finish(self, filter: Filter | None, *, from_history: bool) -> None:
        """Write the page. `from_history` prefers the filter that the output's history describes."""
        pair, gathering = self.pair, self.gathering
        with quietly():
            findings = findings_after(self.traces)
            shots = self._shots()
            loss, no_loss = self._signal_loss(filter, from_history)
        drawn = {
            "shots": shots,
            "cones": panels.cones(pair.before, [pair.after]),
            "maps": panels.map_panels(gathering),
            "stack": panels.stack_panel(gathering, self.velocities),
            "losses": panels.loss_panels([] if loss is None else [loss]),
        }
        whole = panels.levels(gathering.by_shot.sum(axis=1), filtered=True)
        listed = trace_table([finding for finding in findings if finding.traces is not None])
        table = listed.drop(columns="remedy").head(_LISTED_TRACES).dropna(axis=1, how="all")
        write_page(
            self.path,
            pair,
            drawn,
            findings=findings,
            columns=list(table),
            rows=table.astype(object).fillna("").astype(str).to_numpy().tolist(),
            faulty=len(listed),
            no_loss=no_loss,
            removed={c: s for c, s in zip(pair.labels, whole.tolist(), strict=True) if s >= 0},
        )
        if loss is not None:
            notice(f"The filter keeps {float(loss['kept']):.2f} of reflections added to the input.")

    def _worst(self) -> Iterator[tuple[int, str]]:
        """The shots that most need a look, each with the reason."""
        pair = self.pair
        if pair.shots == 1:
            return
        faults = np.count_nonzero((self.traces.flags & ANY_FAULT).reshape(pair.shots, -1), axis=1)
        if faults.max() > faults.min():
            yield int(faults.argmax()), "most faulty traces"
        levels = panels.levels(self.gathering.by_shot, filtered=pair.after is not None)
        # Rounding errors differ from run to run, and must not choose among equal shots.
        levels = levels[:, pair.labels.index(pair.main)].round(2)
        if np.isfinite(levels).any():
            words = (
                ("loudest", "weakest") if pair.after is None else ("most removed", "least removed")
            )
            yield int(np.nanargmax(levels)), words[0]
            yield int(np.nanargmin(levels)), words[1]

    def _shots(self) -> list[panels.Plain]:
        gathering = self.gathering
        held = {e.shot: (e, v) for e, v in zip(gathering.shown, gathering.values, strict=False)}
        reasons: dict[int, list[str]] = {}
        for shot, reason in self._worst():
            reasons.setdefault(shot, []).append(reason)
            if shot not in held:
                # Which are the worst is known only now, so these few are computed again.
                excerpt = gathering.excerpt_of(shot)
                held[shot] = excerpt, excerpt.read(self.pair)
        budget = panels.SAMPLE_BUDGET // min(SHOWN, len(held))
        return [
            panels.shot_panel(
                self.pair, shot, excerpt.receivers, values, ", ".join(reasons.get(shot, ())), budget
            )
            for shot, (excerpt, values) in sorted(held.items())
        ]

    def _signal_loss(self, filter: Filter | None, from_history: bool) -> tuple[Any, str]:
        """The result of `measure_signal_loss`, or None and the reason why there is none."""
        pair = self.pair
        if pair.after is None:
            return None, ""
        replay = filter_between(pair.before, pair.after, self.backend) if from_history else None
        if replay is None and filter is None:
            return None, "The output has no history, or one with steps that cannot be run again."
        count = int(np.clip(_LOSS_VALUES * pair.shots // pair.before.size, 1, _LOSS_SHOTS))
        shown = self.gathering.shown
        chosen = [int((n + 0.5) * len(shown) / min(count, len(shown))) for n in range(count)]
        chosen = chosen[: len(shown)]
        sample = some_shots(pair.before, [shown[number].shot for number in chosen])
        try:
            probe = Probe(sample, component=pair.main, nmo=self.velocities)
            if replay and (plain := self._repeated(replay, sample, chosen[0])) is not None:
                return probe.measure(replay, plain), ""
        except InputError as error:
            return None, str(error)
        if filter is None:
            return None, "The steps in the output's history do not give this output again."
        try:
            return probe.measure(filter, filtered(filter, sample)), ""
        except InputError as error:
            return None, f"The filter refused the sample of shots. {error}"

    def _repeated(self, replay: Filter, sample: xr.DataArray, number: int) -> xr.DataArray | None:
        """What `replay` makes of `sample`, if its first shot equals the shown one `number`."""
        try:
            plain = filtered(replay, sample)
            again = Pair(sample, plain)
        except InputError:
            return None
        excerpt, row = self.gathering.shown[number], self.pair.labels.index(self.pair.main)
        # The sample of a continuous record ends early, which changes the output near its end.
        samples = min(excerpt.samples, again.samples // (1 + (again.samples < self.pair.samples)))
        ours = self.gathering.values[number][1, :, row, :samples].astype(np.float64)
        traces = again.variables[1].values[0, excerpt.receivers, again.labels.index(self.pair.main)]
        misfit = ((finite(traces[:, :samples]) - ours) ** 2).sum()
        return plain if misfit <= _SAME * (ours**2).sum() else None
