"""`gpusix dispersion`."""

from typing import TYPE_CHECKING, Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.wavetypes import Identifying, RosePath

if TYPE_CHECKING:
    import xarray as xr


@command("dispersion")
def dispersion(
    inputs: Inputs,
    output: OutputPath,
    identifying: Identifying,
    reading: Reading,
    running: Running,
    band: Band = None,
    velocity: Annotated[
        tuple[float, float], option("MIN MAX", "Phase velocities to accept, m/s.")
    ] = (20.0, 10_000.0),
    plot: PlotPath = None,
    rose: RosePath = None,
) -> None:
    """Measure Love and Rayleigh dispersion at each station.

    The output is .csv, or .zarr with the histograms.
    """
    from gpusix.execution import compute
    from gpusix.methods.wavetypes.dispersion.curves import warn_of_noise

    suffix = check_suffix(output, "Dispersion curves", (".csv", ".zarr"))
    with running.session(inputs, [output, plot, rose]):
        result = running.call(gpusix.dispersion, reading.read(inputs))
        if suffix == ".csv" and not (plot or rose):
            result = _without_histograms(result)
        # A survey's histograms may not fit in memory, but then each record is quick to redo.
        if result.nbytes < 2**28:
            result = compute(result)
            warn_of_noise(result)
        running.write({output: _without_histograms(result) if suffix == ".csv" else result})
        if plot:
            gpusix.plot.dispersion_curves(result, path=plot)
        if rose:
            gpusix.plot.back_azimuth_rose(result, path=rose)


def _without_histograms(result: "xr.Dataset") -> "xr.Dataset":
    return result[[name for name in result if not str(name).endswith("_histogram")]]
