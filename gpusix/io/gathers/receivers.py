"""Which traces share a receiver, and each receiver's place in its gather."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpusix.core.errors import InputError, warn
from gpusix.io.gathers.blocks import looks_blocked
from gpusix.io.gathers.components import AUXILIARY, UNKNOWN, Labelling
from gpusix.io.gathers.table import (
    TraceTable,
    count,
    determines,
    distinct,
    firsts,
    groups,
    rank,
)

# Padding may outnumber the traces by this factor, or be this many cells, before it is refused.
_MOST_PADDING, _HARMLESS_CELLS = 50, 10_000_000


@dataclass(frozen=True)
class _Traces:
    """The columns that matter here, for the traces that are not auxiliary."""

    index: np.ndarray
    shot: np.ndarray
    component: np.ndarray
    number: np.ndarray
    position: np.ndarray
    size: int


def arrange(table: TraceTable, labelling: Labelling, shot: np.ndarray) -> np.ndarray:
    """The trace in each cell (shot, receiver, component), or -1 where there is none."""
    index = np.flatnonzero(labelling.component != AUXILIARY)
    take = slice(None) if index.size == shot.size else index
    traces = _Traces(
        index,
        shot[take],
        labelling.component[take],
        table.number[take],
        table.receiver[take],
        len(labelling.labels),
    )
    stated = None if table.receiver_value is None else table.receiver_value[take]
    receiver = _identify(table, traces, stated)
    slot = _slots(traces, receiver, stated)[receiver]
    shape = (count(traces.shot), count(slot), traces.size)
    if np.prod(shape, dtype=float) > max(_MOST_PADDING * index.size, _HARMLESS_CELLS):
        raise InputError(
            f"{table.name}: {index.size} traces make {shape[0]} shots of up to {shape[1]} "
            "receivers, which would be nearly all padding. If the field record number does not "
            "tell the shots apart, name a header field that does with --shot-byte."
        )
    cells = np.full(shape, -1, np.int64)
    known = traces.component != UNKNOWN
    cells[traces.shot[known], slot[known], traces.component[known]] = index[known]
    if not known.all():
        _fill_vacancies(cells, traces.shot[~known], slot[~known], index[~known], traces)
    return cells


def _identify(table: TraceTable, traces: _Traces, stated: np.ndarray | None) -> np.ndarray:
    """Number the receivers of all shots, by the first rule that fits the whole survey."""
    known = traces.component != UNKNOWN
    component = traces.component[known]
    if stated is not None:
        receiver = groups(traces.shot, stated)
        repeated = rank(groups(receiver[known], component)) > 0
        if repeated.any():
            raise InputError(
                f"{table.place(traces.index[known][repeated.argmax()])} has the shot, receiver and "
                "component of an earlier trace. Check --receiver-byte and --components."
            )
        return receiver
    if traces.size == 1:
        _warn_of_shared_positions(table, traces)
        return np.arange(traces.index.size)
    per_component = np.zeros((count(traces.shot), traces.size), np.int64)
    np.add.at(per_component, (traces.shot[known], component), 1)
    fewest = per_component.max(axis=1).sum()
    for rule, key in _rules(traces, known, per_component):
        receiver = groups(traces.shot, key)
        # A key that differs between a receiver's components makes too many receivers.
        if count(groups(receiver[known])) <= 1.5 * fewest and distinct(receiver[known], component):
            if rule != "position":
                table.assumed.append(f"Traces are matched into receivers by their {rule}.")
            return receiver
    worst = int(np.argmax(np.ptp(per_component, axis=1)))
    raise InputError(
        f"{table.place(traces.index[np.argmax(traces.shot == worst)])}: this shot's components "
        f"have {', '.join(map(str, per_component[worst]))} traces, and neither positions nor trace "
        "numbers tell which share a receiver. Name a header field that does with --receiver-byte."
    )


def _rules(
    traces: _Traces, known: np.ndarray, per_component: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Keys that may be common to a receiver's traces, the most trustworthy first."""
    shot, component, number, size = traces.shot, traces.component, traces.number, traces.size
    yield "position", traces.position
    yield "trace number", number
    numbered = distinct(shot, number)
    turn = number if numbered else rank(shot)
    total = np.bincount(shot)[shot]
    complete = not (total % size).any()
    if (numbered or complete) and determines(
        groups(shot[known], turn[known] % size), component[known]
    ):
        yield "order", _rounds(shot, turn, size)
    if known.all() and not np.ptp(per_component, axis=1).any():
        yield "order", rank(groups(shot, component), turn)
    elif complete:
        block, within = np.divmod(rank(shot, turn), total // size)
        if determines(groups(shot[known], block[known]), component[known]):
            yield "order", within


def _rounds(shot: np.ndarray, turn: np.ndarray, size: int) -> np.ndarray:
    """Receivers where components take turns, and a missing trace leaves a hole in the numbers.

    In each shot, a round starts at whichever number makes the fewest receivers.
    """
    phases = [(1 + step) % size for step in range(size)]
    receivers = [np.bincount(shot[firsts(groups(shot, (turn - p) // size))]) for p in phases]
    return (turn - np.take(phases, np.argmin(receivers, axis=0))[shot]) // size


def _warn_of_shared_positions(table: TraceTable, traces: _Traces) -> None:
    first = traces.shot == traces.shot[0]
    sizes = np.bincount(groups(traces.position[first], table.source[traces.index[first]]))
    if sizes.size > 1 and sizes[0] in (2, 3, 4, 6) and np.all(sizes == sizes[0]):
        warn(
            f"{table.name} is read as one component, but has {sizes[0]} traces at each position. "
            "If they are components, name them in order, as in --components z,x,y."
        )
    elif sizes.size == 1:
        for size in (6, 3, 2):
            if looks_blocked(table, traces.index[first], size):
                warn(
                    f"{table.name} is read as one component, but its first shot has {size} blocks "
                    "of traces that arrive alike. If they are components, name them in order, as "
                    "in --components z,x,y."
                )
                break


def _slots(traces: _Traces, receiver: np.ndarray, stated: np.ndarray | None) -> np.ndarray:
    """Each receiver's index within its shot."""
    first = firsts(receiver)
    shot, position = traces.shot[first], traces.position[first]
    if stated is not None:
        return _align(shot, rank(shot, stated[first]), stated[first])
    number = np.full(first.size, np.iinfo(np.int64).max)
    np.minimum.at(number, receiver, traces.number)
    slot = rank(shot)
    if distinct(shot, number):
        by_number = rank(shot, number)
        # Numbers that only fall are an order too; any other file is sorted by them.
        if not np.array_equal(slot, np.bincount(shot)[shot] - 1 - by_number):
            slot = by_number
    elif _is_shuffled(traces, receiver):
        slot = rank(shot, position.imag, position.real)
    return _align(shot, slot, position)


def _is_shuffled(traces: _Traces, receiver: np.ndarray) -> bool:
    """Whether neighbours in the file mostly share neither a receiver nor a run of one component."""
    if traces.size == 1:
        return False
    together = (np.diff(receiver) == 0) | (
        (np.diff(traces.shot) == 0) & (np.diff(traces.component) == 0) & (np.diff(receiver) == 1)
    )
    return bool(together.size and together.mean() < 0.3)


def _align(shot: np.ndarray, slot: np.ndarray, station: np.ndarray) -> np.ndarray:
    """On a fixed spread, give a station the same slot in every shot, even where some lack it."""
    sizes = np.bincount(shot)
    ids = groups(station)
    if count(ids) != sizes.max() or not distinct(shot, ids):
        return slot
    fullest = shot == sizes.argmax()
    slot_of = np.empty(count(ids), slot.dtype)
    slot_of[ids[fullest]] = slot[fullest]
    return slot_of[ids]


def _fill_vacancies(
    cells: np.ndarray, shot: np.ndarray, slot: np.ndarray, index: np.ndarray, traces: _Traces
) -> None:
    """Give dead traces the components that their receivers lack, in the file's usual order."""
    whole = cells[(cells >= 0).all(axis=-1)]
    usual = np.argsort(whole[0]) if whole.size else np.arange(traces.size)
    waiting = np.ones(index.size, bool)
    for component in usual:
        able = np.flatnonzero(waiting & (cells[shot, slot, component] < 0))
        if able.size:
            chosen = able[firsts(groups(shot[able], slot[able]))]
            cells[shot[chosen], slot[chosen], component] = index[chosen]
            waiting[chosen] = False
