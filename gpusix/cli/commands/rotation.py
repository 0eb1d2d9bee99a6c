"""`gpusix rotation`."""

from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running


@command("rotation")
def rotation(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    at: Annotated[
        str,
        typer.Option(metavar="receivers|groups", help="At each sensor, or each cluster's centre."),
    ] = "receivers",
    radius: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Farthest neighbour. Default: four spacings."),
    ] = None,
    min_velocity: Annotated[
        float, typer.Option(metavar="M/S", help="Slowest wave, for the highest usable frequency.")
    ] = 200.0,
    x_azimuth: Annotated[
        float, typer.Option(metavar="DEGREES", help="The sensors' x, clockwise from the map's y.")
    ] = 90.0,
    plot: PlotPath = None,
) -> None:
    """Derive six components from closely spaced 3C sensors."""
    with running.session(inputs, [output, plot]):
        result = running.call(gpusix.derive_rotation, reading.read(inputs))
        running.write({output: result})
        if plot:
            gpusix.plot.rotation(result, path=plot)
