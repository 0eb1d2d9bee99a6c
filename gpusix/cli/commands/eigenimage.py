"""`gpusix eigenimage`."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running


@command("eigenimage")
def eigenimage(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    window: Annotated[float | None, option("SECONDS", "Default: two dominant periods.")] = None,
    power: Annotated[float, option("N", "Exponent of the weights; larger removes more.")] = 2.0,
    plot: PlotPath = None,
) -> None:
    """Keep linear and planar motion in 3C data, by eigenimages."""
    with running.session(inputs, [output, plot]):
        data = reading.read(inputs)
        result = running.call(gpusix.eigenimage_filter, data)
        running.write({output: result})
        if plot:
            gpusix.plot.polarization_filter(data, result, path=plot)
