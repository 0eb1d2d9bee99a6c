"""`gpusix separate`."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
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
    with running.session(inputs, [output, plot]):
        data = reading.read(inputs)
        result = running.call(gpusix.separate, data, keep=_joined(keep), suppress=_joined(suppress))
        running.write({output: result})
        if plot:
            gpusix.plot.separation(result, data=data, path=plot)


def _joined(types: list[str] | None) -> str | None:
    return ",".join(types) if types else None
