"""The summary with which a command ends."""

import time

import numpy as np
import xarray as xr

from gpusix.core.errors import notice
from gpusix.execution.progress import Session
from gpusix.steps.tally import (
    FLAWED,
    SEEN,
    WITHIN_RECORD,
    Tally,
    counted,
    has_gaps,
    warn_of_flaws,
)


def summarise(session: Session) -> None:
    """Give the summary as a notice, and warn of receivers with samples that are not finite.

    Of several runs it describes the one over most samples.
    """
    parts = [f"back end {session.backend}"] if session.backend else []
    parts.append(f"{time.perf_counter() - session.started:,.1f} s")
    tally = max(session.watchers, key=lambda tally: tally.samples_seen, default=None)
    if tally is None or not tally.samples_seen:
        notice(f"Done: {'; '.join(parts)}.")
    else:
        warn_of_flaws(tally.flags, tally.labels, tally.skips)
        notice(f"{'; '.join([_counts(tally, session.source), *parts])}.")


def _counts(tally: Tally, source: xr.DataArray | None) -> str:
    """What was found, in words. If the records are those of `source`, its `live` marks count."""
    flags = tally.flags
    dead, flawed = flags == SEEN, flags >= FLAWED
    sound = (flags > SEEN) & ~flawed
    partly_dead = padding = np.zeros((), bool)
    if source is not None and "live" in source.coords and _has_records(source, tally):
        live = source["live"].variable.astype(bool)
        within = [dim for dim in live.dims if dim in WITHIN_RECORD]
        whole = _over(live.all(within), tally)
        if not whole.all():
            dead = dead | (sound & ~_over(live.any(within), tally))
            partly_dead, padding = sound & ~dead & ~whole, dead & _over(padding_of(source), tally)
    count = np.count_nonzero
    skipped = count(flawed) if tally.skips else 0
    done = counted(int(count(flags) - count(dead) - skipped), tally.labels)
    text = f"{done} done, {count(dead) - count(padding):,} dead, {skipped:,} skipped"
    if flawed.any() and not tally.skips:
        text += f", {count(flawed):,} with {'gaps' if has_gaps(tally.labels) else 'bad samples'}"
    if partly_dead.any():
        text += f", {count(partly_dead):,} with dead traces"
    if count(flags) < flags.size:
        text += f" in this run, of {flags.size:,} in all"
    return text


def padding_of(data: xr.DataArray) -> xr.Variable:
    """True for the receivers that only fill up a short gather: no file had a trace of them."""
    if "live" not in data.coords:
        return xr.Variable((), False)
    present = data["live"].variable.astype(bool)
    if "trace_index" in data.coords:
        present = present | (data["trace_index"].variable >= 0)
    elif "receiver_x" in data.coords:
        present = present | data["receiver_x"].variable.notnull()
    else:
        return xr.Variable((), False)
    return ~(present.any("component") if "component" in present.dims else present)


def _has_records(data: xr.DataArray, tally: Tally) -> bool:
    own = {dim: size for dim, size in data.sizes.items() if size > 1 and dim not in WITHIN_RECORD}
    return own == {dim: len(labels) for dim, labels in tally.labels.items() if len(labels) > 1}


def _over(marks: xr.Variable, tally: Tally) -> np.ndarray:
    """`marks` with an axis for each of the tally's, to broadcast against its flags."""
    return marks.squeeze().compute().set_dims(list(tally.labels)).values
