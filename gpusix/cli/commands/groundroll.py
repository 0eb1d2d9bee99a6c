"""`gpusix groundroll`."""

from typing import Annotated

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running


@command("groundroll")
def groundroll(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    velocity: Annotated[
        tuple[float, float] | None,
        option("MIN MAX", "Ground roll's velocity in m/s. Default: from the data."),
    ] = None,
    band: Band = None,
    strength: Annotated[
        float, option("0..1", "Higher removes more; lower keeps more reflection.")
    ] = 0.5,
    method: Annotated[
        str, option("prediction|projection", "The paper's is projection.")
    ] = "prediction",
    removed: Annotated[str | None, option("FILE", "Also write what was removed.")] = None,
    plot: PlotPath = None,
) -> None:
    """Remove ground roll from 6C, 3C or 2C shot gathers."""
    with running.session(inputs, [output, removed, plot]):
        data = reading.read(inputs)
        clean = running.call(gpusix.remove_ground_roll, data)
        results = {output: clean}
        if removed:
            from gpusix.core.history import record

            difference = clean.copy(data=(data.variable - clean.variable).data)
            results[removed] = record(difference, clean, "subtract_from_input")
        running.write(results)
        if plot:
            gpusix.plot.before_and_after(data, clean, path=plot)
