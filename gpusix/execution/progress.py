"""The progress of a run, on standard error, and the record of a command's runs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any, Protocol

from gpusix.execution.graphs import Region

# Short work shows no bar.
_BAR_AFTER_SECONDS = 1.0
# A log file gets lines in place of a bar, at intervals that double between these two.
_FIRST_LINE_SECONDS = 3.0
_LAST_LINE_SECONDS = 120.0


class Watcher(Protocol):
    """Learns what the blocks of a run's input are like, while they are in memory anyway."""

    def fresh(self) -> "Watcher":
        """A copy that has seen no block. Each run takes its own."""

    def inspector(self, region: Region) -> Callable[..., Any]:
        """The function that a worker calls on the block at `region`. Its result must be small.

        It may be given a mask as well, which is false for the samples that do not count.
        """

    def add(self, region: Region, findings: Any) -> None:
        """Take note of what the inspector of `region` has returned."""

    def rates(self, seconds: float) -> list[str]:
        """How fast the run has gone in its first `seconds`, in words."""

    def finish(self) -> None:
        """Called when the run has ended without an error."""


@dataclass
class Session:
    """What a command has read and run so far, for its closing summary."""

    quiet: bool = False
    source: Any = None
    backend: str | None = None
    watchers: list[Any] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)


_SESSION: ContextVar[Session | None] = ContextVar("session", default=None)


@contextmanager
def open_session(*, quiet: bool = False) -> Iterator[Session]:
    """Record all runs within a `with` block, and show their progress in log files too."""
    token = _SESSION.set(session := Session(quiet))
    try:
        yield session
    finally:
        _SESSION.reset(token)


def current_session() -> Session | None:
    """The session that is open, if any."""
    return _SESSION.get()


class Progress:
    """The progress of one run. Outside a session it shows only on a terminal."""

    def __init__(self, watcher: Watcher | None) -> None:
        self._watcher, session = watcher, current_session()
        if session and watcher:
            session.watchers.append(watcher)
        self._terminal = bool(getattr(sys.stderr, "isatty", bool)())
        self._shown = self._terminal if session is None else not session.quiet
        self._started = time.perf_counter()
        self._next = _BAR_AFTER_SECONDS if self._terminal else _FIRST_LINE_SECONDS
        self._fraction = 0.0
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def advance(self, fraction: float) -> None:
        """Add a `fraction` of the whole run."""
        self._fraction += fraction
        seconds = time.perf_counter() - self._started
        if not self._shown or seconds < self._next or not self._fraction:
            return
        left = timedelta(seconds=round(seconds * max(1 / self._fraction - 1, 0)))
        rates = self._watcher.rates(seconds) if self._watcher else []
        status = ", ".join([*rates, f"{left} left"])
        if self._terminal:
            self._draw(status)
            self._next = seconds + 0.1
        else:
            print(f"{self._fraction:4.0%} done, {status}", file=sys.stderr)
            self._next = seconds + min(seconds, _LAST_LINE_SECONDS)

    def _draw(self, status: str) -> None:
        if self._bar is None:
            from rich import console, progress

            self._bar = progress.Progress(
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TextColumn("{task.description}"),
                console=console.Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
            )
            self._bar.add_task(status, total=1.0)
            self._bar.start()
        task = self._bar.task_ids[0]
        self._bar.update(task, completed=self._fraction, description=status, refresh=True)
