"""The textual header: forty cards of eighty characters, on which an export says what was done."""

import json
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import xarray as xr

from gpusix.core.errors import warn
from gpusix.core.history import history
from gpusix.io.segy.fields import TEXT_BYTES
from gpusix.io.segy.files import decode_text, text_codec

# Columns 1-4 hold the card's number, and some writers end it with a line break.
_CARD, _FIRST, _END = 80, 4, 78
_LEAST_ROOM = 24
_LONGEST_VALUE = 60
# The code pages of EBCDIC disagree on brackets.
_PORTABLE = str.maketrans("[]{}", "()()", '"')
_AZIMUTH = re.compile(r"GPUSIX X_AZIMUTH=([0-9]{1,3}\.[0-9]{2})")
_BLANK = re.compile(r"(C ?\d{0,2})?\s*", re.IGNORECASE)


def processing(data: xr.DataArray) -> list[dict[str, Any]]:
    """The steps in the history of `data` that did more than read."""
    return [step for step in history(data) if step.get("step") != "read"]


def azimuth_card(degrees: float) -> str:
    """The card that says where x points, since the standard's codes can only say inline."""
    return f"GPUSIX X_AZIMUTH={degrees:.2f}"


def stated_azimuth(header: bytes) -> float | None:
    """What the `azimuth_card` in a file header says, if there is one."""
    found = _AZIMUTH.search(decode_text(header[:TEXT_BYTES]))
    return float(found[1]) if found else None


def forget_azimuth(header: bytearray) -> None:
    """Blank the `azimuth_card` in a file header."""
    codec = text_codec(bytes(header[:TEXT_BYTES]))
    for found in _AZIMUTH.finditer(header[:TEXT_BYTES].decode(codec)):
        header[found.start() : found.end()] = (" " * len(found[0])).encode(codec)


def annotate(header: bytearray, facts: Sequence[str], steps: Sequence[dict[str, Any]]) -> None:
    """Add `facts` and `steps` to a file header, in its encoding, where nothing is written yet.

    The steps lose their options if room is short. The file's layout never changes.
    """
    codec = text_codec(bytes(header[:TEXT_BYTES]))
    text = header[:TEXT_BYTES].decode(codec).replace("\0", " ")
    cards = {start: text[start : start + _END] for start in range(0, TEXT_BYTES, _CARD)}
    blank = [start for start, card in cards.items() if _BLANK.fullmatch(card)]
    # Blank cards between the lines of a form are used last.
    last = max((s for s in cards if s not in blank and s < 38 * _CARD), default=-1)
    whole = [(start + _FIRST, start + _END) for start in blank]
    below = [space for space in whole if space[0] > last]
    ends = [(s + max(len(card.rstrip()) + 2, _FIRST), s + _END) for s, card in cards.items()]
    ends = [(start, stop) for start, stop in ends if stop - start >= _LEAST_ROOM]
    names = ", ".join(str(step.get("step")) for step in steps)
    brief = [*facts, *([f"GPUSIX: {names}"] if steps else [])]
    full = [*facts, *map(_describe, steps)]
    attempts = [(full, below), (full, whole), (brief, whole), (brief, ends)]
    lines = next(filter(None, (_fit(*attempt) for attempt in attempts)), None)
    if lines is None:
        count = min(sum(len(textwrap.wrap(line, _END - _FIRST)) for line in brief), 38)
        taken = list(cards)[38 - count : 38]
        lost = " ".join(cards[start].strip() for start in taken)
        warn(f"The textual header is full, so the record of processing replaces: {lost}")
        wrapped = [part for line in brief for part in textwrap.wrap(line, _END - _FIRST)]
        lines = {s + _FIRST: p.ljust(_END - _FIRST) for s, p in zip(taken, wrapped, strict=False)}
    for start, line in lines.items():
        if start % _CARD == _FIRST and not header[start - _FIRST]:
            start -= _FIRST
            line = f"C{start // _CARD + 1:2d} {line}".ljust(_CARD)
        header[start : start + len(line)] = re.sub(r"[^ -~]", "?", line).encode(codec)


def _describe(step: dict[str, Any]) -> str:
    options = {key: value for key, value in step.items() if key not in ("step", "version")}
    words = [f"{key}={_spell(value)}" for key, value in options.items() if value is not None]
    return " ".join([f"GPUSIX {step.get('version', '')} STEP {step.get('step')}", *words])


def _spell(value: Any) -> str:
    text = json.dumps(value, separators=(",", ":")).translate(_PORTABLE)
    text = re.sub(r"\d+\.\d{6,}(e-?\d+)?", lambda number: f"{float(number[0]):.6g}", text)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."


def _fit(lines: Sequence[str], spaces: Sequence[tuple[int, int]]) -> dict[int, str] | None:
    """`lines` broken at blanks over `spaces`, by where each part starts; None if they need more."""
    placed, free = {}, iter(spaces)
    for line in lines:
        while line:
            if (space := next(free, None)) is None:
                return None
            if parts := textwrap.wrap(line, space[1] - space[0], break_long_words=False):
                if len(parts[0]) <= space[1] - space[0]:
                    placed[space[0]], line = parts[0], line[len(parts[0]) :].lstrip()
            else:
                line = ""
    return placed
