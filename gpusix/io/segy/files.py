"""Recognise SEG-Y and SU files, and find their traces. Nothing is allocated on a header's word."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpusix.core.errors import InputError
from gpusix.core.files import Opened
from gpusix.io.contract import HEAD_BYTES
from gpusix.io.segy import fields
from gpusix.io.segy.fields import FILE_HEADER_BYTES, TEXT_BYTES, TRACE_HEADER_BYTES, FileHeader
from gpusix.io.segy.samples import IEEE, SAMPLE_FORMATS

MOST_HEADER_BYTES = 16 * 2**20

_END_OF_TEXT = "((SEG: ENDTEXT))"
_FIRST_CARDS = ("C 1", "C01", "C1 ", "C  ")
_PROBED_TRACES = 4096
# A sample count of 16 bits may have wrapped around this often, at 67 million samples.
_WRAP, _MOST_WRAPS = 2**16, 1024


@dataclass(frozen=True)
class TraceFile:
    """Where a file's traces are: `count` of them from byte `start`, each of `length` samples."""

    path: Path
    opened: Opened
    order: str
    format: int
    length: int
    start: int = 0
    count: int = 0
    header_bytes: int = TRACE_HEADER_BYTES

    @property
    def stride(self) -> int:
        return self.header_bytes + self.length * SAMPLE_FORMATS[self.format].size

    @property
    def su(self) -> bool:
        return self.start == 0

    @contextmanager
    def rows(self, first: int, stop: int) -> Iterator[np.ndarray]:
        """The bytes (trace, byte) of some traces, mapped, to be read within the `with` block."""
        offset, shape = self.start + first * self.stride, (stop - first, self.stride)
        with self.opened.unchanged() as path:
            yield np.asarray(np.memmap(path, np.uint8, "r", offset, shape))

    def file_header(self) -> FileHeader:
        return FileHeader(bytearray(_bytes(self.path, 0, self.start)), self.order)

    def trailer(self) -> bytes:
        return _bytes(self.path, self.start + self.count * self.stride, MOST_HEADER_BYTES)


def _bytes(path: Path, start: int, size: int) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        return file.read(size)


def _stated_length(path: Path, start: int, order: str) -> int | None:
    """The sample count in the trace header at byte `start`, if the file reaches that far."""
    content = _bytes(path, start + fields.LENGTH[0] - 1, 2)
    return np.frombuffer(content, f"{order}u2").item() if len(content) == 2 else None


def decode_text(content: bytes) -> str:
    """A textual header, in whichever of EBCDIC and ASCII makes more sense of it."""
    return content.decode(text_codec(content))


def text_codec(content: bytes) -> str:
    """The encoding of a textual header. A blank one gets the standard's EBCDIC."""
    return max(("cp037", "latin-1"), key=lambda codec: _legibility(content.decode(codec)))


def _legibility(text: str) -> float:
    legible = sum(" " <= letter <= "~" for letter in text) + text.count(" ") / 100
    return legible / max(len(text), 1)


def is_segy(path: Path, head: bytes) -> bool:
    if head[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return False
    text = decode_text(head[:TEXT_BYTES])
    has_cards = text.startswith(_FIRST_CARDS)
    if len(head) < FILE_HEADER_BYTES:
        return has_cards and (len(text) <= 80 or text[80] == "C") and "\n" not in text[:78]
    if has_cards and b"\0" in head[TEXT_BYTES:FILE_HEADER_BYTES]:
        return True
    if _byte_order(head) is None:
        return False
    if _legibility(text) > 0.8:
        return True
    # With no text to go by, the file must add up, or at least start as blank as headers do.
    try:
        return open_segy(path).count > 1 or not is_su(path, head)
    except InputError:
        return not any(head[:TEXT_BYTES])


def _byte_order(head: bytes) -> str | None:
    """Format codes are below 256, so only one byte order makes a known one."""
    for order in "><":
        if FileHeader(bytearray(head), order)["format"] in SAMPLE_FORMATS:
            return order
    return None


def open_segy(path: Path) -> TraceFile:
    opened = Opened.at(path)
    head = _bytes(path, 0, FILE_HEADER_BYTES)
    if len(head) < FILE_HEADER_BYTES:
        raise InputError(
            f"{path} is truncated: it ends after {len(head)} bytes, within SEG-Y's file header of "
            f"{FILE_HEADER_BYTES}. Copy it again."
        )
    if (order := _byte_order(head)) is None:
        raise InputError(
            f"{path}: the sample format code at bytes 3225-3226 is "
            f"{FileHeader(bytearray(head), '>')['format']}, which cannot be read. The known codes "
            f"are {', '.join(map(str, SAMPLE_FORMATS))}. Mend the header or export the file again."
        )
    header = FileHeader(bytearray(head), order)
    start, end = _extent(path, header, opened.size)
    file = TraceFile(path, opened, order, header["format"], 0, start)
    extended = header["extended_length"] if header.revision == 2 else 0
    stated = (extended, header["length"], _stated_length(path, start, order))
    lengths, faults = [length for length in stated if length and length > 0], []
    fitting = []
    for size in _header_sizes(header):
        try:
            fitting.append(_fit(dataclasses.replace(file, header_bytes=size), lengths, end))
        except InputError as fault:
            faults.append(fault)
    if not fitting:
        raise faults[0]
    # The size can bear out both counts of extensions, but only one leads to the second header.
    file = max(
        fitting, key=lambda one: _stated_length(path, start + one.stride, order) == stated[2]
    )
    if header.revision == 2 and header["count"] > file.count:
        raise InputError(
            f"{path} is truncated: its header claims {header['count']} traces, but it holds "
            f"{file.count}. Copy it again."
        )
    return file


def _header_sizes(header: FileHeader) -> list[int]:
    """The bytes that a trace's headers may take, the likelier first."""
    if header.revision < 2:
        return [TRACE_HEADER_BYTES]
    # Revision 2.1 halved the count of extensions, and some files of revision 2.0 do the same.
    short, long = max(header["short_extensions"], 0), max(header["extensions"], 0)
    counts = [long, short] if (header["major"], header["minor"]) != (2, 1) else [short, long]
    if long >= 2**16:
        counts = [short]
    return [TRACE_HEADER_BYTES * (1 + count) for count in dict.fromkeys(counts)]


def _extent(path: Path, header: FileHeader, size: int) -> tuple[int, int]:
    """The first byte of the traces, and the byte after them."""
    blocks = header["text_headers"]
    if header.revision == 2 and header["first_trace"] >= FILE_HEADER_BYTES:
        start = header["first_trace"]
    elif header.revision == 0 and not (blocks > 0 and _is_text(path, FILE_HEADER_BYTES)):
        # Revision 0 leaves the count unassigned, and some writers use it all the same.
        start = FILE_HEADER_BYTES
    else:
        start = FILE_HEADER_BYTES + TEXT_BYTES * (blocks if blocks >= 0 else _count_text(path))
    trailer = TEXT_BYTES * max(header["trailers"], 0) if header.revision == 2 else 0
    if start + trailer > size:
        raise InputError(
            f"{path} is truncated or its binary header is damaged: it claims {start + trailer} "
            f"bytes of file headers, but the file has {size}."
        )
    if max(start, trailer) > MOST_HEADER_BYTES:
        raise InputError(
            f"{path} claims {max(start, trailer)} bytes of textual headers; the limit is "
            f"{MOST_HEADER_BYTES}. Its binary header is probably damaged."
        )
    return start, size - trailer


def _is_text(path: Path, start: int) -> bool:
    content = _bytes(path, start, TEXT_BYTES).rstrip(b"\0")
    return not content or _legibility(decode_text(content)) > 0.8


def _count_text(path: Path) -> int:
    """How many extended textual headers there are, where only a closing stanza tells."""
    for block in range(MOST_HEADER_BYTES // TEXT_BYTES):
        content = _bytes(path, FILE_HEADER_BYTES + block * TEXT_BYTES, TEXT_BYTES)
        if any(_END_OF_TEXT in content.decode(codec).upper() for codec in ("latin-1", "cp037")):
            return block + 1
        if not content:
            break
    raise InputError(
        f"{path}: its extended textual headers never end with ((SEG: EndText)), though bytes "
        "3505-3506 say that they will. The file is truncated or damaged."
    )


def _fit(file: TraceFile, lengths: list[int], end: int) -> TraceFile:
    """`file` with the first of the stated trace `lengths` that its size bears out."""
    room = end - file.start
    if room == 0:
        raise InputError(f"{file.path} has file headers but no traces.")
    if longer := _unwrapped_length(file, lengths, end):
        lengths = [longer]
    if not lengths and room >= TRACE_HEADER_BYTES:
        raise InputError(
            f"{file.path}: neither the binary header nor the first trace header states the number "
            "of samples. Export the file again."
        )
    options = [dataclasses.replace(file, length=length) for length in lengths or [1]]
    options = [dataclasses.replace(one, count=room // one.stride) for one in options]
    fitting = [one for one in options if room % one.stride == 0]
    # The headers disagree in many good files, so the size decides, and then the traces.
    for one in fitting:
        if _first_odd_trace(one) is None:
            return one
    last = options[-1]
    if (odd := _first_odd_trace(last)) is not None and not _is_steady(options[0]):
        raise InputError(
            f"{file.path}: trace {odd + 1} does not state the {last.length} samples of those "
            "before it. Traces of unequal length cannot be read; pad them to one length."
        )
    first = options[0]
    raise InputError(
        f"{file.path} is truncated, or its header claims more than it holds: a trace of "
        f"{first.length} samples takes {first.stride} bytes, but trace {first.count + 1} has only "
        f"{room % first.stride}, after {first.count} whole traces. Compare its size with the "
        "original's."
    )


def _unwrapped_length(file: TraceFile, lengths: list[int], end: int) -> int | None:
    """The true length of traces too long for a 16-bit count, if that is what they are.

    It leads from the first header to a like one, or to the end, where no stated length does.
    """
    room, size = end - file.start, SAMPLE_FORMATS[file.format].size
    if room < _WRAP * size:
        return None
    first = _bytes(file.path, file.start, TRACE_HEADER_BYTES)

    def leads_on(length: int) -> bool:
        stride = file.header_bytes + length * size
        following = _bytes(file.path, file.start + stride, TRACE_HEADER_BYTES)
        return stride == room or (any(first[114:118]) and _are_alike(first, following))

    if any(length * size < room and leads_on(length) for length in lengths):
        return None
    wraps = range(1, min(room // (_WRAP * size), _MOST_WRAPS) + 1)
    candidates = (stated % _WRAP + _WRAP * n for n in wraps for stated in lengths or [0])
    if (found := next(filter(leads_on, candidates), None)) is None:
        return None
    # Short traces whose headers state no sampling can add up to such a length by chance.
    options = (dataclasses.replace(file, length=length) for length in lengths)
    fits = any(room % one.stride == 0 for one in options)
    return None if fits and not any(first[114:118]) else found


def _are_alike(header: bytes, other: bytes) -> bool:
    """Whether `other` is a trace header too, with the same sample count and interval."""
    return other[114:118] == header[114:118] and other.count(0) >= 60


def _is_steady(file: TraceFile) -> bool:
    return file.count > 1 and _first_odd_trace(file) is None


def _first_odd_trace(file: TraceFile) -> int | None:
    """The first of the leading traces whose header states another length than the first's."""
    if file.count == 0:
        return None
    with file.rows(0, min(file.count, _PROBED_TRACES, max(2, 2**24 // file.stride))) as rows:
        stated = fields.get(rows, fields.LENGTH, file.order, "u")
    odd = np.flatnonzero((stated != stated[0]) & (stated != 0) & (stated != file.length))
    return int(odd[0]) if odd.size else None


def is_su(path: Path, head: bytes) -> bool:
    return _su_order(path, head) is not None


def _su_order(path: Path, head: bytes) -> str | None:
    """The byte order in which the first trace's length leads to a like header, or to the end."""
    if len(head) <= TRACE_HEADER_BYTES or head[:TRACE_HEADER_BYTES].count(0) < 60:
        return None
    size, evidence = path.stat().st_size, {}
    header = np.frombuffer(head, np.uint8, TRACE_HEADER_BYTES)[None]
    for order in "><":
        length = int(fields.get(header, fields.LENGTH, order, "u")[0])
        if any(head[116:118]):
            file = TraceFile(path, Opened.at(path), order, IEEE, 0)
            length = _unwrapped_length(file, [length] if length else [], size) or length
        stride = TRACE_HEADER_BYTES + 4 * length
        alike = _are_alike(head, _bytes(path, stride, TRACE_HEADER_BYTES))
        if length and (size == stride or alike) and _sane_floats(head, order, length) > 0.5:
            evidence[order] = (size % stride == 0, _sane_floats(head, order, length))
    # Lengths such as 1028 read the same both ways. The right way makes smaller numbers.
    return max(evidence, key=lambda o: (*evidence[o], -_magnitude(header, o)), default=None)


def _sane_floats(head: bytes, order: str, length: int) -> float:
    """The share of the first trace's samples that are zero, or of a size that data have."""
    words = min(length, (len(head) - TRACE_HEADER_BYTES) // 4)
    exponent = np.frombuffer(head, f"{order}u4", words, TRACE_HEADER_BYTES) >> 23 & 0xFF
    return float(np.mean((exponent < 200) | (exponent == 255))) if words else 0.0


def _magnitude(header: np.ndarray, order: str) -> float:
    known = [field for field in fields.STANDARD.items() if field[0] < 181]
    return sum(np.log1p(abs(float(fields.get(header, field, order)[0]))) for field in known)


def open_su(path: Path) -> TraceFile:
    opened = Opened.at(path)
    order = _su_order(path, _bytes(path, 0, HEAD_BYTES)) or ">"
    length = _stated_length(path, 0, order)
    return _fit(TraceFile(path, opened, order, IEEE, 0), [length] if length else [], opened.size)
