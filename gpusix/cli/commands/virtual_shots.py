"""`gpusix virtual-shots`."""

from typing import Annotated, Any

import typer

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command, numbers, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import VirtualDrawing


@command("virtual-shots")
def virtual_shots(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    drawing: VirtualDrawing,
    panels: Annotated[
        str | None, option("FILE|all", "What `gpusix tweed` wrote. Default: scan first.")
    ] = None,
    sources: Annotated[
        str | None, option("4,17|all", "Receiver indices. Default: each line's middle.")
    ] = None,
    max_lag: Annotated[
        float | None, option("SECONDS", "Length of the gathers. Default: a fifth of a panel.")
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        option("MIN MAX", "Frequency band in Hz. Default: all a panel holds."),
    ] = None,
    fold: Annotated[bool, typer.Option(help="Average positive and negative lags.")] = True,
    panel_length: Annotated[
        float, option("SECONDS", "A panel's length, if --panels has none.")
    ] = 10.0,
    overlap: Annotated[float, option("0..0.5", "Share of a panel that the next repeats.")] = 0.1,
    component: Annotated[str | None, option("LABEL", "The source's component. Default: z.")] = None,
    plot: PlotPath = None,
) -> None:
    """Correlate ambient noise into shot gathers.

    Stacks only the panels with body waves.
    """
    with running.session([*inputs, None if panels == "all" else panels], [output, plot]):
        from gpusix.execution import compute
        from gpusix.io.store import is_store, read_store

        chosen = read_store(panels) if panels and is_store(panels) else panels
        what = "receiver indices with commas between, or all"
        indices = sources if sources == "all" else numbers("--sources", sources, int, what)
        data = reading.read(inputs)
        gathers = running.call(gpusix.virtual_shots, data, panels=chosen, sources=indices)
        looks = drawing.options(None, plot)
        if plot and not output.lower().endswith(".zarr"):
            # Only a store gives back the very same array, and stacking twice would take long.
            gathers = compute(gathers)
        running.write({output: gathers})
        if plot:
            drawn: Any = read_store(output) if is_store(output) else gathers
            gpusix.plot.virtual_shot(drawn, path=plot, **looks)
