"""`gpusix eigenimage`."""

from functools import partial
from typing import Annotated

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Drawing, Reporting


@command("eigenimage")
def eigenimage(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    reporting: Reporting,
    drawing: Drawing,
    window: Annotated[float | None, option("SECONDS", "Default: two dominant periods.")] = None,
    power: Annotated[float, option("N", "Exponent of the weights; larger removes more.")] = 2.0,
    plot: PlotPath = None,
) -> None:
    """Keep linear and planar motion in 3C data, by eigenimages."""
    with running.session(inputs, [output, plot], other=[reporting.report]):
        data = reading.read(inputs)
        looks, filter = drawing.options(data, plot), partial(running.call, gpusix.eigenimage_filter)
        result = filter(data)
        reporting.write(running, {output: result}, data, result, filter)
        if plot:
            gpusix.plot.polarization_filter(data, result, path=plot, **looks)
