"""`gpusix separate`."""

from functools import partial
from typing import Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Reporting
from gpusix.cli.wavetypes import Identifying, Resolving
from gpusix.core.errors import InputError


@command("separate")
def separate(
    inputs: Inputs,
    output: OutputPath,
    identifying: Identifying,
    resolving: Resolving,
    reading: Reading,
    running: Running,
    reporting: Reporting,
    keep: Annotated[
        list[str] | None, option("TYPES", "Out of p,sv,sh,love,rayleigh,noise.")
    ] = None,
    suppress: Annotated[list[str] | None, option("TYPES", "The types to remove instead.")] = None,
    band: Band = None,
    plot: PlotPath = None,
) -> None:
    """Keep or suppress wave types.

    With neither --keep nor --suppress, a .zarr output gets every type. For data without rotation,
    both also take ranges of attributes, as in --keep p,incidence=0:30.
    """
    if not (keep or suppress or output.lower().rstrip("/").endswith(".zarr")):
        raise InputError(
            f"{output} holds one set of traces. Choose wave types with --keep or --suppress, or "
            "write all of them to a .zarr store."
        )
    if reporting.report and not (keep or suppress):
        raise InputError("A report shows one set of traces. Add --keep or --suppress.")
    with running.session(inputs, [output, plot], other=[reporting.report]):
        data = reading.read(inputs)
        filter = partial(
            running.call, gpusix.separate, keep=_joined(keep), suppress=_joined(suppress)
        )
        result = filter(data)
        reporting.write(running, {output: result}, data, result, filter)
        if plot:
            gpusix.plot.separation(result, data=data, path=plot)


def _joined(types: list[str] | None) -> str | None:
    return ",".join(types) if types else None
