"""`gpusix rotation`."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Drawing


@command("rotation")
def rotation(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    drawing: Drawing,
    at: Annotated[
        str, option("receivers|groups", "At each sensor, or each cluster's centre.")
    ] = "receivers",
    radius: Annotated[
        float | None, option("METRES", "Farthest neighbour. Default: four spacings.")
    ] = None,
    min_velocity: Annotated[
        float, option("M/S", "Slowest wave, for the highest usable frequency.")
    ] = 200.0,
    plot: PlotPath = None,
) -> None:
    """Derive six components from closely spaced 3C sensors."""
    with running.session(inputs, [output, plot]):
        result = running.call(gpusix.derive_rotation, reading.read(inputs))
        looks = drawing.options(result, plot)
        running.write({output: result})
        if plot:
            gpusix.plot.rotation(result, path=plot, **looks)
