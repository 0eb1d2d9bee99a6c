"""Which component each trace is, and which shot it belongs to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpusix.core.errors import InputError, warn
from gpusix.core.model import COMPONENTS
from gpusix.io.contract import Request, files_as_components
from gpusix.io.gathers.blocks import looks_blocked
from gpusix.io.gathers.table import (
    CODES,
    OTHER,
    SEISMIC,
    TraceTable,
    commonest,
    count,
    determines,
    distinct,
    firsts,
    groups,
    listing,
    rank,
)

# A dead trace's code hides its component, so it is UNKNOWN until its receiver is known.
UNKNOWN, AUXILIARY = -1, -2

_ROTATED_CODES = {"x": 17, "y": 16, "z": 15}
# Time break, uphole, sweep, timing, water break, gun signatures, pressure and vibrator signals.
_AUXILIARY_CODES = (OTHER, *range(4, 12), *range(18, 23))


@dataclass(frozen=True)
class Labelling:
    """Each trace's `component`, as an index into `labels`, or UNKNOWN or AUXILIARY."""

    labels: tuple[str, ...]
    component: np.ndarray
    multicomponent: bool
    by_file: bool = False


def label_components(table: TraceTable, request: Request) -> Labelling:
    """Components from a header field, from the user's list, or from the identification codes."""
    if table.component_value is not None:
        return _by_value(table, table.component_value, request)
    if request.components is None:
        return _by_code(table)
    labels = request.components
    seismic = _seismic(table)
    by_file = _is_one_file_a_component(table, seismic, len(labels))
    component = np.full(seismic.size, AUXILIARY, np.int8)
    if by_file:
        component[seismic] = table.file[seismic] % len(labels)
    else:
        component[seismic] = _turns(table, np.flatnonzero(seismic), labels, request.trace_order)
    if by_file:
        table.assumed.append(files_as_components(table.paths, labels))
    elif len(labels) > 1:
        table.assumed.append(f"The traces of each receiver are {', '.join(labels)}, in this order.")
    multicomponent = len(labels) > 1 or bool(np.isin(table.code, list(CODES.values())).any())
    return Labelling(labels, component, multicomponent, by_file)


def _seismic(table: TraceTable) -> np.ndarray:
    """The traces that are not auxiliary, or all if that would leave none."""
    seismic = ~np.isin(table.code, _AUXILIARY_CODES)
    return seismic if (seismic & ~table.dead).any() else np.ones_like(seismic)


def _by_code(table: TraceTable) -> Labelling:
    present = set(np.unique(table.code).tolist())
    codes = {label: [code] for label, code in CODES.items() if code in present}
    if not codes.keys() & _ROTATED_CODES.keys() and present & set(_ROTATED_CODES.values()):
        codes |= {label: [code] for label, code in _ROTATED_CODES.items() if code in present}
        table.assumed.append("Rotated components: x is radial (code 17) and y transverse (16).")
    if not codes:
        return _single_component(table)
    if "z" not in codes and SEISMIC in present:
        codes["z"] = [SEISMIC]
        table.assumed.append("Traces of code 1, which names no direction, are the vertical.")
    return _lookup(table, table.code, codes)


def _single_component(table: TraceTable) -> Labelling:
    plain = np.isin(table.code, (0, SEISMIC))
    seismic = plain | table.dead if plain.any() else _seismic(table)
    table.assumed.append(
        "No trace names a direction, so all are vertical. If not, pass --components."
    )
    return Labelling(("z",), np.where(seismic, 0, AUXILIARY).astype(np.int8), False)


def _by_value(table: TraceTable, values: np.ndarray, request: Request) -> Labelling:
    assert request.component_byte is not None
    where = f"{table.name}: trace header byte {request.component_byte[0]}"
    found = np.unique(values[_seismic(table) & ~table.dead]).tolist()
    labels, codes = request.components, request.component_codes
    if labels is None and found and set(found) <= set(CODES.values()):
        labels = tuple(label for label, code in CODES.items() if code in found)
        codes = tuple(CODES[label] for label in labels)
    if labels is None or (codes is None and len(found) != len(labels)):
        raise InputError(
            f"{where} holds {len(found)} values ({listing(np.array(found))}). Say which component "
            "each is, as in --components z=1,x=2,y=3."
        )
    pairs = dict(zip(labels, codes or found, strict=True))
    if absent := [f"{label}={code}" for label, code in pairs.items() if code not in values]:
        raise InputError(f"{where} holds {listing(values)}, so no trace is {', '.join(absent)}.")
    meaning = ", ".join(f"{code} is {label}" for label, code in pairs.items())
    table.assumed.append(f"At byte {request.component_byte[0]}, {meaning}.")
    labelling = _lookup(table, values, {label: [code] for label, code in pairs.items()})
    if request.component_byte[0] != 29:
        labelling.component[~_seismic(table)] = AUXILIARY
    return labelling


def _lookup(table: TraceTable, values: np.ndarray, codes: dict[str, list[int]]) -> Labelling:
    labels = tuple(label for label in COMPONENTS if label in codes)
    component = np.where(table.dead, UNKNOWN, AUXILIARY).astype(np.int8)
    for index, label in enumerate(labels):
        component[np.isin(values, codes[label])] = index
    named = len(labels) > 1 or bool(np.isin(table.code, list(CODES.values())).any())
    return Labelling(labels, component, named)


def _is_one_file_a_component(table: TraceTable, seismic: np.ndarray, size: int) -> bool:
    """Tell three files of one component each from three shots of three components each."""
    if size == 1 or len(table.paths) % size:
        return False
    first = seismic & (table.file == 0)
    record, receiver = table.record[first], table.receiver[first]
    if np.isin(list(CODES.values()), table.code[first]).sum() > 1:
        return False
    if first.sum() % size:
        return True
    if count(groups(receiver)) > 1:
        second = seismic & (table.file == 1)
        same_shots = np.isin(table.source[second], table.source[first]).any()
        return distinct(record, table.source[first], receiver) and bool(same_shots)
    same_records = np.isin(table.record[table.file == 1], record).any()
    return len(table.paths) == size and bool(same_records)


def _turns(
    table: TraceTable, traces: np.ndarray, labels: tuple[str, ...], trace_order: str | None
) -> np.ndarray:
    """The components of `traces`, which take turns at each receiver or come in blocks."""
    size = len(labels)
    if size == 1:
        return np.zeros(traces.size, np.int8)
    ids = shots = groups(table.file[traces], table.record[traces])
    key = table.receiver if table.receiver_value is None else table.receiver_value
    stations = groups(ids, key[traces])
    # Counting at each receiver keeps one missing trace from shifting all that follow it.
    if trace_order is None and count(ids) < count(stations) <= 0.75 * traces.size:
        ids = stations
        _warn_of_more_components(table, groups(ids, table.source[traces]), labels)
    elif trace_order is None and count(stations) == count(ids):
        ids = _by_trace_number(ids, table.number[traces], size)
    sizes = np.bincount(ids)
    if (odd := np.flatnonzero(sizes % size)).size:
        raise InputError(
            f"{table.place(traces[firsts(ids)[odd[0]]])} starts a group of {sizes[odd[0]]} traces, "
            f"which does not divide into the components {', '.join(labels)}. Check --components; "
            "if traces are missing, name the header field that tells them apart with "
            "--component-byte."
        )
    number = table.number[traces]
    place = rank(ids, number) if distinct(ids, number) else rank(ids)
    if trace_order is None and ids is shots:
        # The first shots of a survey are often tests.
        tried = (ids == shot for shot in {0, count(ids) // 2, count(ids) - 1})
        if any(looks_blocked(table, traces[own][np.argsort(place[own])], size) for own in tried):
            trace_order = "blocks"
            warn(
                f"{table.name}: the samples show one block of traces for each component, and are "
                "read so. --trace-order (trace_order=) interleaved or blocks decides."
            )
    if trace_order == "blocks":
        table.assumed.append("Each shot has one block of traces for each component.")
        return place // (sizes[ids] // size)
    return place % size


def _by_trace_number(shots: np.ndarray, number: np.ndarray, size: int) -> np.ndarray:
    """Receivers, if each trace number occurs once for every component, and otherwise `shots`."""
    numbered = groups(shots, number)
    # With only as many numbers as components, they may count the components instead.
    if np.all(np.bincount(numbered) == size) and np.any(np.bincount(shots) != size**2):
        return numbered
    return shots


def _warn_of_more_components(table: TraceTable, places: np.ndarray, labels: Sequence[str]) -> None:
    usual = int(commonest(np.bincount(places)))
    if (usual, len(labels)) in ((4, 2), (6, 2), (6, 3)):
        warn(
            f"{table.name} has {usual} traces at each position, which are read as "
            f"{usual // len(labels)} receivers of {', '.join(labels)}. If they are {usual} "
            "components, name them all with --components."
        )


def label_shots(table: TraceTable, labelling: Labelling) -> tuple[np.ndarray, np.ndarray]:
    """Each trace's shot, counted from 0, and the shots' labels. Auxiliary traces make no shot."""
    seismic = np.flatnonzero(labelling.component != AUXILIARY)
    record = _shared_records(table, labelling)
    repeat = _repeats(table, record, labelling)
    if repeat.any():
        table.assumed.append(
            "Record numbers repeat from file to file, so shots are numbered from 1 in file order."
        )
        _warn_of_copies(table, labelling)
        ids = groups(repeat, record)
        starts = firsts(ids)
        order = np.lexsort((record[starts], table.file[starts]))
        record = np.argsort(order)[ids] + 1
    labels = np.unique(record[seismic])
    return np.minimum(np.searchsorted(labels, record), labels.size - 1).astype(np.int32), labels


def _warn_of_copies(table: TraceTable, labelling: Labelling) -> None:
    """An export keeps its input's headers, which gives it away when it is read beside the input."""
    if table.header_mark is None or labelling.by_file:
        return
    same = groups(table.header_mark, table.record, table.number, labelling.component)
    original = firsts(same)[same]
    if (copies := np.flatnonzero(table.file[original] != table.file)).size:
        one, other = (table.paths[table.file[n]] for n in (original[copies[0]], copies[0]))
        warn(
            f"{one} and {other} have traces with the very same headers, and are read as different "
            "shots. If one of them is the output of an earlier run, leave it out."
        )


def _shared_records(table: TraceTable, labelling: Labelling) -> np.ndarray:
    """Record numbers, made to agree where each component's file counts its shots on its own."""
    if not labelling.by_file:
        return table.record
    record = table.record.copy()
    edges = np.searchsorted(table.file, np.arange(len(table.paths) + 1))
    for file in range(len(table.paths)):
        leader = file - file % len(labelling.labels)
        wanted = np.unique(record[edges[leader] : edges[leader + 1]])
        own, which = np.unique(record[edges[file] : edges[file + 1]], return_inverse=True)
        if own.size == wanted.size and not np.isin(own, wanted).any():
            record[edges[file] : edges[file + 1]] = wanted[which]
    return record


def _repeats(table: TraceTable, record: np.ndarray, labelling: Labelling) -> np.ndarray:
    """How many earlier files hold another shot under each trace's record number.

    Files may share a shot, each with some of its components or receivers. They hold different
    shots where the same trace would occur twice, or the source has moved.
    """
    if len(table.paths) == 1:
        return np.zeros(record.size, np.int8)
    known = (labelling.component >= 0) & ~table.dead
    file, component = table.file[known], labelling.component[known]
    same_trace = groups(record[known], component, table.number[known], table.receiver[known])
    same_shot = groups(record[known])
    one_source = count(groups(same_shot, file)) < count(
        groups(same_shot, file, table.source[known])
    ) or determines(same_shot, table.source[known])
    if determines(same_trace, file) and one_source:
        return np.zeros(record.size, np.int8)
    parts = firsts(groups(same_shot, component, file))
    shot_in_file = groups(record, table.file)
    repeat = np.zeros(count(shot_in_file), np.int32)
    np.maximum.at(
        repeat, shot_in_file[known][parts], rank(groups(same_shot[parts], component[parts]))
    )
    return repeat[shot_in_file]
