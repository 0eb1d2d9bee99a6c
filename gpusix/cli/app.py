"""The `gpusix` program: finds the commands, and turns errors into exit statuses."""

import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from gpusix import __version__
from gpusix.cli import commands
from gpusix.core.errors import InputError, printable

app = typer.Typer(
    help="Multicomponent seismic processing on CPUs and GPUs. Start with: gpusix demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gpusix {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Carry the options that stand before a command."""


def load_commands() -> typer.Typer:
    """The program, with the command of every module in `commands`."""
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}")
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command. The status is 0, 2 for bad input, 130 for Ctrl-C and 1 for anything else."""
    try:
        load_commands()(args=arguments, prog_name="gpusix")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, OSError, MemoryError) as error:
        message = printable(str(error), "\n") or type(error).__name__
        print(f"Error: {message}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0
