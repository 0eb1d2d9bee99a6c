"""`gpusix classify`."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.wavetypes import Identifying, Resolving, RosePath, VpVs


@command("classify")
def classify(
    inputs: Inputs,
    output: OutputPath,
    identifying: Identifying,
    resolving: Resolving,
    reading: Reading,
    running: Running,
    band: Band = None,
    window: Annotated[float | None, option("SECONDS", "With --domain time, for --periods.")] = None,
    step: Annotated[
        float | None, option("SECONDS", "Between outputs. Default: 1/4 shortest period.")
    ] = None,
    vp_vs: VpVs = 1.73,
    plot: PlotPath = None,
    rose: RosePath = None,
) -> None:
    """Name and measure the wave at each time and frequency.

    The output is a .zarr store.
    """
    check_suffix(output, "Wave types", (".zarr",))
    with running.session(inputs, [output, plot, rose]):
        data = reading.read(inputs)
        result = running.call(gpusix.classify, data)
        running.write({output: result})
        if plot and "rectilinearity" in result:
            gpusix.plot.polarization_attributes(result, data=data, path=plot)
        elif plot:
            gpusix.plot.wave_types(result, data=data, path=plot)
        if rose:
            gpusix.plot.back_azimuth_rose(result, path=rose)
