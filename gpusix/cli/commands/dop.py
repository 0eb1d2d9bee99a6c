"""`gpusix dop`."""

from functools import partial
from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command, numbers, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Drawing, Reporting
from gpusix.core.errors import InputError


@command("dop")
def dop(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    reporting: Reporting,
    drawing: Drawing,
    window: Annotated[float | None, option("SECONDS", "Default: the dominant period.")] = None,
    power: Annotated[
        str | None, option("N|N,M", "Larger removes more. Default: from the data's noise.")
    ] = None,
    mean: Annotated[str, option("unit|amplitude", "Whether large samples count more.")] = "unit",
    ellipticity_limit: Annotated[
        float, option("0..1", "Above it, follow the plane and not the axis.")
    ] = 0.5,
    min_duration: Annotated[
        float | None,
        option(
            "SECONDS",
            "Motion polarized for this long passes whole; 0 for never. "
            "Default: 3/4 of the window, or 1/2 of a short one.",
        ),
    ] = None,
    threshold: Annotated[
        float, option("0..1", "What counts as polarized for --min-duration.")
    ] = 0.3,
    band: Annotated[
        tuple[float, float] | None,
        option("MIN MAX", "Band in Hz in which polarization is measured."),
    ] = None,
    traces: Annotated[int, option("N", "Average the weights over N neighbours (odd).")] = 1,
    along: Annotated[str, option("receiver|shot", "Where the neighbours are.")] = "receiver",
    average: Annotated[str, option("median|mean", "The average over neighbours.")] = "median",
    max_slant: Annotated[
        float | None, option("SECONDS", "Steepest slant, a trace. Default: half the window.")
    ] = None,
    thickness: Annotated[
        float | None, option("SECONDS", "Of a slant. Default: three samples.")
    ] = None,
    weights: Annotated[str | None, option("FILE", "Also write the weights (.zarr).")] = None,
    vectors: Annotated[
        bool, typer.Option("--vectors", help="Add the semi-axes and planarity to --weights.")
    ] = False,
    plot: PlotPath = None,
) -> None:
    """Keep steadily polarized motion in 3C or 2C data.

    This is the degree-of-polarization filter of Schimmel and Gallart.
    """
    if vectors and not weights:
        raise InputError("--vectors are written with the weights. Add --weights FILE.zarr.")
    if weights:
        check_suffix(weights, "Weights", (".zarr",))
    with running.session(inputs, [output, weights, plot], other=[reporting.report]):
        data = reading.read(inputs)
        looks = drawing.options(data, plot)
        filter = partial(running.call, gpusix.dop_filter, power=numbers("--power", power))
        result = filter(data, return_weights=True, return_vectors=vectors)
        results = {output: result["amplitude"], weights: result.drop_dims("component")}
        reporting.write(running, results, data, result, filter)
        if plot:
            gpusix.plot.polarization_filter(data, result, path=plot, **looks)
