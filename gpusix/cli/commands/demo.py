"""`gpusix demo`."""

from pathlib import Path
from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import PlotPath, command
from gpusix.cli.running import Running


@command("demo")
def demo(
    running: Running,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FOLDER", help="Where the files go.")
    ] = "demo",
    shots: Annotated[int, typer.Option(min=1, help="Shots of 96 receivers to simulate.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="Draws the site.")] = 0,
    plot: PlotPath = None,
) -> None:
    """Simulate a 6C survey, remove its ground roll and score the result."""
    folder = Path(output)
    folder.mkdir(parents=True, exist_ok=True)
    survey, cleaned = str(folder / "survey.zarr"), str(folder / "clean.zarr")
    plot = plot or str(folder / "groundroll.png")
    with running.session([], [survey, cleaned, plot]):
        from gpusix.flow.demo import run_demo

        data, clean, gain, kept, rate = running.call(run_demo, survey, cleaned)
        title = (
            f"Simulated aliased, scattered ground roll: gain {gain:.1f} dB, share kept {kept:.2f}"
        )
        gpusix.plot.before_and_after(data, clean, title=title, path=plot)
    typer.echo(f"Gain:       {gain:.1f} dB")
    typer.echo(f"Share kept: {kept:.2f} of the reflections")
    typer.echo(f"Speed:      {rate:,.0f} receivers a second, store to store, on {clean.backend}")
    typer.echo(f"Picture:    {plot}")
