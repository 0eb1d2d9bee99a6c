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
    neighbours: Annotated[
        str, option("auto|N", "Receivers on each side that help. With 0, each stands alone.")
    ] = "auto",
    cone: Annotated[
        tuple[float, float] | None,
        option("SLOW FAST", "Filter only between these speeds in m/s. Default: from the data."),
    ] = None,
    removed: Annotated[str | None, option("FILE", "Also write what was removed.")] = None,
    plot: PlotPath = None,
) -> None:
    """Remove ground roll from shot gathers, with any components."""
    with running.session(inputs, [output, removed, plot]):
        data = reading.read(inputs)
        count = int(neighbours) if neighbours.isdecimal() else neighbours
        clean = running.call(gpusix.remove_ground_roll, data, neighbours=count)
        results = {output: clean}
        if removed:
            from gpusix.core.history import record

            difference = clean.copy(data=(data.variable - clean.variable).data)
            results[removed] = record(difference, clean, "subtract_from_input")
        running.write(results)
        if plot:
            gpusix.plot.before_and_after(data, clean, path=plot)
