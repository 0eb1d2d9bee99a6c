"""`gpusix virtual-shots`."""

from typing import Annotated, Any

import typer

import gpusix
from gpusix.cli.options import Inputs, OutputPath, PlotPath, command
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.core.errors import InputError


@command("virtual-shots")
def virtual_shots(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    panels: Annotated[
        str | None,
        typer.Option(metavar="FILE|all", help="What `gpusix tweed` wrote. Default: scan first."),
    ] = None,
    sources: Annotated[
        str | None,
        typer.Option(metavar="4,17|all", help="Receiver indices. Default: each line's middle."),
    ] = None,
    max_lag: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Length of the gathers. Default: a fifth of a panel."),
    ] = None,
    band: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="MIN MAX", help="Frequency band in Hz. Default: all a panel holds."),
    ] = None,
    fold: Annotated[bool, typer.Option(help="Average positive and negative lags.")] = True,
    panel_length: Annotated[
        float, typer.Option(metavar="SECONDS", help="A panel's length, if --panels has none.")
    ] = 10.0,
    overlap: Annotated[
        float, typer.Option(metavar="0..0.5", help="Share of a panel that the next repeats.")
    ] = 0.1,
    component: Annotated[
        str | None, typer.Option(metavar="LABEL", help="The source's component. Default: z.")
    ] = None,
    plot: PlotPath = None,
) -> None:
    """Correlate ambient noise into shot gathers.

    Stacks only the panels with body waves.
    """
    with running.session([*inputs, None if panels == "all" else panels], [output, plot]):
        from gpusix.execution import compute
        from gpusix.io.store import is_store, read_store

        chosen = read_store(panels) if panels and is_store(panels) else panels
        data = reading.read(inputs)
        gathers = running.call(gpusix.virtual_shots, data, panels=chosen, sources=_indices(sources))
        if plot and not output.lower().endswith(".zarr"):
            # Only a store gives back the very same array, and stacking twice would take long.
            gathers = compute(gathers)
        running.write({output: gathers})
        if plot:
            drawn: Any = read_store(output) if is_store(output) else gathers
            gpusix.plot.virtual_shot(drawn, path=plot)


def _indices(text: str | None) -> Any:
    if text is None or text == "all":
        return text
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise InputError(
            f"--sources takes receiver indices with commas between, or all, not {text!r}."
        ) from None
