"""The options that say where and how a command runs, in three groups that build on each other."""

import inspect
import logging
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusix.cli.options import BackendName, option
from gpusix.cli.outputs import check_outputs
from gpusix.cli.reading import Reading
from gpusix.core.errors import notices, printable

if TYPE_CHECKING:
    from gpusix.io.writing import Result

Paths = Sequence[str | None]

# The options that name further inputs.
_FILE_OPTIONS = (
    "geometry",
    "shot_times",
    "classifier",
    "curves",
    "model",
    "kill",
    "reverse",
    "nmo",
)


@dataclass(frozen=True)
class Writing:
    """Outputs and reporting."""

    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing outputs.")] = (
        False
    )
    quiet: Annotated[bool, typer.Option("--quiet", help="Show only warnings and errors.")] = False
    context: typer.Context = None  # type: ignore[assignment]  # Typer fills this in by its type.

    @contextmanager
    def session(self, inputs: Paths, outputs: Paths, *, other: Paths = ()) -> Iterator[None]:
        """Check every output before any work, set up reporting and the cluster, and sum up.

        `outputs` are results and figures, and `other` are files that may have any suffix. None
        stands for an option that was not given.
        """
        from gpusix.execution.progress import open_session
        from gpusix.io.journal import journalled
        from gpusix.steps.summary import summarise

        inputs = [*inputs, *self._side_inputs()]
        read, made, more = (
            [path for path in paths if path is not None] for paths in (inputs, outputs, other)
        )
        with journalled(self._command(), [*made, *more]) as journal:
            check_outputs(read, made, more, replaces=lambda p: self.overwrite or journal.owns(p))
            with (
                _speaking(self.quiet),
                _tidy_on_termination(),
                open_session(quiet=self.quiet) as runs,
            ):
                with self._resources():
                    yield
                summarise(runs)

    def options_for(self, function: Callable[..., Any]) -> dict[str, Any]:
        """The command's options that `function` takes under the same name, but for `Reading`."""
        names = set(inspect.signature(function).parameters) - {f.name for f in fields(Reading)}
        return {name: value for name, value in self.context.params.items() if name in names}

    def call(self, function: Callable[..., Any], *data: Any, **parsed: Any) -> Any:
        """Call `function` with the command's options, and with `parsed` in place of some."""
        return function(*data, **self.options_for(function) | parsed)

    def write(self, results: Mapping[Any, "Result"], *, also: Sequence[Any] = ()) -> None:
        """Compute results into their paths in one pass, but for those whose path is None.

        `also` holds further destinations for that pass.
        """
        from gpusix.execution import write_blocks
        from gpusix.io import open_writer

        with ExitStack() as stack:
            destinations = [
                destination
                for path, result in results.items()
                if path
                for destination in stack.enter_context(
                    open_writer(result, path, overwrite=self.overwrite)
                )
            ]
            write_blocks([*destinations, *also])

    def _command(self) -> dict[str, Any]:
        """What was asked for, without the options that say only how to run it."""
        if not self.context:
            return {}
        how = {field.name for field in fields(Distributing)}
        asked = {name: value for name, value in self.context.params.items() if name not in how}
        return {"command": self.context.info_name, **asked}

    def _side_inputs(self) -> Iterator[str]:
        options = self.context.params if self.context else {}
        for value in filter(None, map(options.get, _FILE_OPTIONS)):
            yield from [value] if isinstance(value, str) else value

    def _resources(self) -> AbstractContextManager[Any]:
        return nullcontext()


@dataclass(frozen=True)
class Distributing(Writing):
    """Outputs, reporting, cluster and memory."""

    workers: Annotated[
        int | None, option("N", "Start N processes, of one core or GPU each. Default: threads.")
    ] = None
    scheduler: Annotated[
        str | None, option("ADDRESS", "Join a Dask cluster, by address or scheduler file.")
    ] = None
    memory: Annotated[str | None, option("SIZE", "Memory for each process, such as 2GB.")] = None

    @contextmanager
    def _resources(self) -> Iterator[None]:
        from gpusix.execution import limited
        from gpusix.execution.clusters import cluster

        with (
            limited(memory=self.memory),
            cluster(workers=self.workers, scheduler=self.scheduler, backend=self._backend()),
        ):
            yield

    def _backend(self) -> str:
        return "cpu"


@dataclass(frozen=True)
class Running(Distributing):
    """Outputs, reporting, cluster, memory and back end."""

    backend: BackendName = "auto"

    def _backend(self) -> str:
        return self.backend


@contextmanager
def _speaking(quiet: bool) -> Iterator[None]:
    """Print notices and warnings as plain lines, and each warning once."""
    seen = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            print("Warning:", printable(str(message), "\n"), file=sys.stderr)

    log, handler = logging.getLogger("gpusix"), logging.StreamHandler()
    log.addHandler(handler)
    try:
        with notices(shown=not quiet), warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)


@contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Treat SIGTERM, with which a batch system ends a job, as an exit that tidies up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
