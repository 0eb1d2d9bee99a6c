"""Options that several commands share, and the decorator that adds whole groups of them."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from gpusix.cli.app import app
from gpusix.cli.help import Sectioned
from gpusix.cli.outputs import check_figure
from gpusix.core.errors import InputError


def option(metavar: str, text: str) -> Any:
    """An option under its parameter's name, with how `--help` shows its value and explains it."""
    return typer.Option(metavar=metavar, help=text)


def figure_option(flag: str, text: str) -> Any:
    """An option that names a figure, whose suffix is checked as it is parsed."""
    return typer.Option(flag, metavar="FILE", callback=check_figure, help=text)


def numbers(
    flag: str, text: str | None, kind: type = float, what: str = "numbers separated by commas"
) -> list[Any] | None:
    """The numbers in comma-separated `text`; None if the option was not given."""
    try:
        return None if text is None else [kind(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"{flag} takes {what}, not {text!r}.") from None


Inputs = Annotated[
    list[str], typer.Argument(metavar="INPUT...", help="A store, or files or a folder to read.")
]
OutputPath = Annotated[
    str, typer.Option("--output", "-o", metavar="FILE", help="Output; its suffix picks the format.")
]
PlotPath = Annotated[str | None, figure_option("--plot", "Save a figure (.png, .pdf or .svg).")]
Band = Annotated[
    tuple[float, float] | None,
    typer.Option("--band", metavar="MIN MAX", help="Frequency band in Hz. Default: from the data."),
]
BackendName = Annotated[str, option("auto|cpu|cuda|numpy", "Where the arithmetic runs.")]

Command = Callable[..., None]
_HEADINGS = {
    "reading": "Reading the input",
    "running": "Running",
    "writing": "Running",
    "drawing": "The figure",
}


def command(name: str) -> Callable[[Command], Command]:
    """Register a command. A parameter whose type is a dataclass becomes that class's options."""

    def register(function: Command) -> Command:
        own = inspect.signature(function).parameters
        groups: dict[str, Any] = {
            key: parameter.annotation
            for key, parameter in own.items()
            if dataclasses.is_dataclass(parameter.annotation)
        }
        flat = [parameter for key, parameter in own.items() if key not in groups]
        headings: dict[str, str] = {}
        for key, group in groups.items():
            members = inspect.signature(group).parameters
            flat += members.values()
            headings |= dict.fromkeys(members, _HEADINGS.get(key, "Options"))
        flat = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]

        @functools.wraps(function)
        def regroup(**values: Any) -> None:
            for key, group in groups.items():
                fields = dataclasses.fields(group)
                values[key] = group(**{field.name: values.pop(field.name) for field in fields})
            function(**values)

        vars(regroup).update(__signature__=inspect.Signature(flat), headings=headings)
        regroup.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
        summary = str(inspect.getdoc(function)).splitlines()[0]
        app.command(name, cls=Sectioned, short_help=summary)(regroup)
        return function

    return register
