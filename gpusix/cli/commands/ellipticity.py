"""`gpusix ellipticity`."""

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


@command("ellipticity")
def ellipticity(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    reporting: Reporting,
    drawing: Drawing,
    split: Annotated[
        bool, typer.Option("--split", help="Write the waves of each interval, not the attributes.")
    ] = False,
    intervals: Annotated[
        str | None, option("0,0.2,1", "Split at these edges. Default: found from the data.")
    ] = None,
    signed: Annotated[
        bool, typer.Option("--signed", help="Split retrograde (negative) from prograde too.")
    ] = False,
    resolution: Annotated[float, option("STEP", "Of the search for intervals.")] = 0.025,
    curve: Annotated[
        str | None,
        typer.Option("--correlation", metavar="FILE", help="Split, and write the curve (.csv)."),
    ] = None,
    back_azimuth: Annotated[
        float | None, option("DEGREES", "Toward the source. Default: from the geometry.")
    ] = None,
    wavelet: Annotated[str, option("NAME", "An orthogonal wavelet.")] = "db12",
    level: Annotated[int, option("N", "There are 2^N bands.")] = 8,
    median: Annotated[tuple[int, int], option("SAMPLES BANDS", "Size of the smoothing median.")] = (
        50,
        3,
    ),
    step: Annotated[float | None, option("SECONDS", "Between the attributes' times.")] = None,
    plot: PlotPath = None,
) -> None:
    """Measure ellipticity in 3C or 2C data, or split waves by it."""
    split = split or signed or intervals is not None or curve is not None
    if curve and intervals is not None:
        raise InputError("The curve comes from the search for intervals. Leave out --intervals.")
    if split and step is not None:
        raise InputError("Split waves keep every sample. Leave out --step.")
    edges = numbers("--intervals", intervals)
    # One interval that was asked for is plain seismic data, which any format can hold.
    plain = edges is not None and len(edges) == 2
    if (reporting.report or reporting.nmo) and not plain:
        raise InputError("A report shows one set of traces. Give one interval: --intervals 0,0.2.")
    if not plain:
        check_suffix(output, "Several intervals" if split else "Attributes", (".zarr",))
    if curve:
        check_suffix(curve, "The curve", (".csv",))
    with running.session(inputs, [output, curve, plot], other=[reporting.report]):
        data = reading.read(inputs)
        looks = drawing.options(data, plot)
        if looks and not split:
            raise InputError(
                f"--{next(iter(looks))} is for the figure of split waves. Add --split."
            )
        if not split:
            result = running.call(gpusix.ellipticity, data)
            running.write({output: result})
            if plot:
                gpusix.plot.ellipticity_plane(result, data=data, path=plot)
            return
        parts_of = partial(running.call, gpusix.split_by_ellipticity, intervals=edges)
        parts = parts_of(data)
        results = {output: parts.isel(interval=0) if plain else parts}
        if curve:
            import pandas as pd

            at, correlation = parts.attrs["correlation_at"], parts.attrs["correlation"]
            results[curve] = pd.DataFrame({"ellipticity": at, "correlation": correlation})
        reporting.write(
            running, results, data, results[output], lambda shots: parts_of(shots).isel(interval=0)
        )
        if plot:
            gpusix.plot.ellipticity_intervals(parts, path=plot, **looks)
