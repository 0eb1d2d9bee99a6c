"""`gpusix import` and `gpusix export`: into a store, and out of one."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import ExportReading, Reading
from gpusix.cli.running import Distributing


@command("import")
def import_(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Distributing,
    plot: PlotPath = None,
) -> None:
    """Copy files into a Zarr store, with their headers."""
    _convert(inputs, output, reading, running, plot)


@command("export")
def export(
    inputs: Inputs,
    output: OutputPath,
    reading: ExportReading,
    running: Distributing,
    output_frame: Annotated[
        str | None, option("enu|seg", "Write these axes and standard codes, not the input's.")
    ] = None,
    sample_format: Annotated[
        str | None, option("ieee|ibm|ieee64", "For SEG-Y. Default: the input's.")
    ] = None,
    plot: PlotPath = None,
) -> None:
    """Write a store or files as SEG-Y, SU, miniSEED or CSV."""
    _convert(
        inputs, output, reading, running, plot, frame=output_frame, sample_format=sample_format
    )


def _convert(
    inputs: list[str],
    output: str,
    reading: Reading,
    running: Distributing,
    plot: str | None,
    **writing: str | None,
) -> None:
    with running.session(inputs, [output, plot]):
        data = reading.read(inputs)
        gpusix.write(data, output, overwrite=running.overwrite, **writing)
        if plot:
            gpusix.plot.overview(data, path=plot)
