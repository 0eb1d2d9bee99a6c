"""`gpusix plot`: a first look at any gather, record or store."""

from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import Inputs, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Writing
from gpusix.cli.showing import Drawing


@command("plot")
def plot(
    inputs: Inputs,
    output: Annotated[
        str, typer.Option("--output", "-o", "--plot", metavar="FILE", help=".png, .pdf or .svg.")
    ],
    reading: Reading,
    writing: Writing,
    drawing: Drawing,
    receiver: Annotated[str | None, option("INDEX|STATION", "Draw this receiver alone.")] = None,
    time: Annotated[tuple[float, float] | None, option("FIRST LAST", "Times in seconds.")] = None,
    normalize: Annotated[
        bool, typer.Option("--normalize", help="Scale each receiver to its own peak.")
    ] = False,
) -> None:
    """Draw a gather, a record or a store of results."""
    with writing.session(inputs, [output]):
        writing.call(
            gpusix.plot.overview, reading.read(inputs), path=output, **drawing.options(None, output)
        )
