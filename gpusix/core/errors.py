"""The three ways in which gpusix speaks: errors, warnings and notices."""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from pathlib import Path

_LOG = logging.getLogger("gpusix")
_NOT_THE_CALLER = (str(Path(__file__).parents[1]), contextlib.__file__)


def printable(text: str, keep: str = "") -> str:
    """`text` with its control characters spelt out as escapes, but for those in `keep`.

    Headers are somebody else's text, and could otherwise command a terminal or break a file.
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


class InputError(ValueError):
    """A fault in the user's input. The message names the place, the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__(), "\n")


class DataWarning(UserWarning):
    """The work went on, but something about the data makes the result doubtful."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the caller's own line."""
    import inspect

    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_CALLER):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), DataWarning, stacklevel=level)


def notice(message: str) -> None:
    """Report a choice made for the user, on the `gpusix` logger. The command line prints these."""
    _LOG.info(printable(message, "\n"))


@contextlib.contextmanager
def notices(*, shown: bool) -> Iterator[None]:
    """Let notices through within a `with` block, or hold them back."""
    level = _LOG.level
    _LOG.setLevel(logging.INFO if shown else logging.WARNING)
    try:
        yield
    finally:
        _LOG.setLevel(level)
