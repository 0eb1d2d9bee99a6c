"""`gpusix music`."""

from typing import TYPE_CHECKING, Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.wavetypes import FreeSurface, ScalingSlowness, VpVs

if TYPE_CHECKING:
    import xarray as xr


@command("music")
def music(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    band: Band = None,
    window: Annotated[float | None, option("SECONDS", "Default: 40 mid-band periods.")] = None,
    estimator: Annotated[
        str, option("music|capon|bartlett|dot", "The kind of pseudospectrum.")
    ] = "music",
    free_surface: FreeSurface = True,
    vp_vs: VpVs = 1.73,
    scaling_slowness: ScalingSlowness = None,
    plot: PlotPath = None,
) -> None:
    """Identify two overlapping waves in each window.

    The output is .csv, or .zarr with the pseudospectra.
    """
    suffix = check_suffix(output, "The waves", (".csv", ".zarr"))
    with running.session(inputs, [output, plot]):
        result = running.call(gpusix.music, reading.read(inputs))
        running.write({output: _table(result) if suffix == ".csv" else result})
        if plot:
            gpusix.plot.overlapping_waves(result, path=plot)


def _table(result: "xr.Dataset") -> "xr.Dataset":
    """The waves alone, with their types by name."""
    import numpy as np

    from gpusix.execution import compute
    from gpusix.polarization.wave_types import WAVE_TYPES

    waves = compute(result.drop_dims(["family", "azimuth"]))
    codes = waves["wave_type"]
    return waves.assign(wave_type=(codes.dims, np.array(WAVE_TYPES)[codes.values]))
