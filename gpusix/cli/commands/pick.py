"""`gpusix pick`."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.wavetypes import Identifying, Sharpness
from gpusix.core.errors import notice


@command("pick")
def pick(
    inputs: Inputs,
    output: OutputPath,
    identifying: Identifying,
    reading: Reading,
    running: Running,
    band: Band = None,
    snr: Annotated[float, option("RATIO", "Least amplitude, over that of the quiet.")] = 6.0,
    window: Annotated[
        float | None, option("SECONDS", "Closer arrivals merge. Default: mid-band period.")
    ] = None,
    k: Sharpness = 1.0,
    plot: PlotPath = None,
) -> None:
    """Pick arrivals with their wave type and back-azimuth.

    The output is .csv or QuakeML (.xml).
    """
    check_suffix(output, "Picks", (".csv", ".xml", ".quakeml", ".zarr"))
    with running.session(inputs, [output, plot]):
        data = reading.read(inputs)
        picks = running.call(gpusix.pick, data)
        running.write({output: picks})
        advice = " Try a lower --snr or another --band." if picks.empty and band else ""
        notice(f"Picked {len(picks)} arrival(s).{advice}")
        if plot:
            gpusix.plot.arrivals(picks, data=data, path=plot)
