"""Text and numbers as people save them: any common encoding, and either decimal mark."""

import codecs
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from os import PathLike
from pathlib import Path

from gpusix.core.errors import InputError, printable
from gpusix.core.files import Opened

# UTF-32's marks come first because one of them begins with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
# Bytes that are not UTF-8 are taken as Windows-1252. Only names can be affected, since digits and
# separators are the same in all code pages.
_WINDOWS_LETTERS = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
_BLANKS = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "none", "null", "\\n"})
_INFINITE = re.compile(r"[+-]?(?:inf|infinity|∞)", re.IGNORECASE)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "d": "e", "D": "e"})
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def read_text(path: str | PathLike[str], limit: int) -> str:
    """The text of a file of at most `limit` bytes, with line ends as newlines."""
    try:
        with Path(path).open("rb") as file:
            if (size := Path(path).stat().st_size) > limit:
                raise InputError(
                    f"{path} has {size:,} bytes, more than the {limit:,} allowed for this kind of "
                    "text file. Check that it is the right file."
                )
            # A pipe changes by being read.
            with Opened.at(Path(path)).unchanged() if Path(path).is_file() else nullcontext():
                content = file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if content.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not text. Save it as CSV.")
    text = decode(content)
    if text is None:
        raise InputError(f"{path} holds binary data, not text. Check that it is the right file.")
    if not text.strip():
        raise InputError(f"{path} is empty.")
    return text


def decode(content: bytes) -> str | None:
    """`content` as text, or None if it is binary. It may stop within a character."""
    try:
        text = codecs.getincrementaldecoder(_encoding(content))("surrogateescape").decode(content)
    except UnicodeError:
        return None
    if not text.isascii():
        text = text.translate(_WINDOWS_LETTERS)
    text = text.rstrip("\x00")
    if _CONTROL.search(text):
        return None
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFKC", text.translate(_INVISIBLE))
    return text.replace("\r\n", "\n").replace("\r", "\n")


def header_text(field: bytes) -> str:
    """A text field of a binary header, up to its first NUL, in a form that is safe to show."""
    text = field.partition(b"\0")[0].decode("utf-8", "surrogateescape")
    return printable(text.translate(_WINDOWS_LETTERS).strip(" "))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:512]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def is_blank(cell: str) -> bool:
    """Whether `cell` is one of the ways to write that there is no value."""
    return cell.lower() in _BLANKS


def infinity(cell: str) -> float | None:
    """The infinity that `cell` spells, with its sign, or None."""
    return (-math.inf if cell[0] == "-" else math.inf) if _INFINITE.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return bool(_marks(cell.translate(_TYPOGRAPHY)))


def _marks(cell: str) -> set[str]:
    """The decimal marks with which `cell` is a number."""
    return {mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)}


def number_parser(cells: Iterable[str], separator: str) -> Callable[[str], float]:
    """A function that turns one of a table's `cells` into a number, NaN if it is blank.

    "1,234" and "1.234" have two readings, so the table's other cells must settle its decimal
    mark. Where they do not, or the cell is no number, the function raises a ValueError that
    gives the cause.
    """
    shown: set[str] = set()
    grouped = False
    for cell in {cell.translate(_TYPOGRAPHY) for cell in cells}:
        if len(marks := _marks(cell)) == 1:
            shown |= marks
            grouped |= ("," if "." in marks else ".") in cell
    if not shown:
        shown = {",", "."} if separator == ";" else {"."}

    def parse(written: str) -> float:
        if is_blank(written):
            return math.nan
        cell = written.translate(_TYPOGRAPHY)
        marks = _marks(cell)
        if not marks:
            raise ValueError(f"{written!r} is not a number")
        if _EITHER.fullmatch(cell):
            marks = shown if grouped else shown & {cell[-4]}
            if len(marks) != 1:
                raise ValueError(
                    f"in {written!r} the {cell[-4]!r} could mark decimals or thousands. Use one "
                    "decimal mark throughout, and no thousands separators"
                )
        mark = max(marks)
        value = float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
        if math.isinf(value):
            raise ValueError(f"{written!r} is too large")
        return value

    return parse
