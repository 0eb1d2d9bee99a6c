"""`gpusix groundroll`."""

from functools import partial
from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import Band, Inputs, PlotPath, command, numbers, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Drawing, Reporting
from gpusix.core.errors import InputError


@command("groundroll")
def groundroll(
    inputs: Inputs,
    reading: Reading,
    running: Running,
    reporting: Reporting,
    drawing: Drawing,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="FILE", help="Output; its suffix picks the format."),
    ] = None,
    velocity: Annotated[
        tuple[float, float] | None,
        option("MIN MAX", "Ground roll's velocity in m/s. Default: from the data."),
    ] = None,
    band: Band = None,
    strength: Annotated[
        list[str],
        option(
            "0..1",
            "Higher removes more; lower keeps more reflection. Several, as in "
            "0.2,0.5,0.8, are compared on a few shots in --report, and no data are written.",
        ),
    ] = ["0.5"],  # noqa: B006  # Typer copies it.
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
    strengths = list(dict.fromkeys(numbers("--strength", ",".join(strength)) or ()))
    count = int(neighbours) if neighbours.isdecimal() else neighbours
    filter = partial(running.call, gpusix.remove_ground_roll, neighbours=count)
    if len(strengths) > 1:
        pages = [path for path in (reporting.report, output, removed, plot) if path]
        if len(pages) != 1 or not pages[0].lower().endswith((".html", ".htm")):
            raise InputError(
                "Several strengths are compared on a page, and nothing else is written. Give "
                "--report FILE.html as the only output, or give one strength."
            )
        with running.session(inputs, [], other=pages):
            filters = {f"strength {s:g}": partial(filter, strength=s) for s in strengths}
            data = reading.read(inputs)
            found = gpusix.compare_filters(data, filters, path=pages[0], nmo=reporting.nmo)
        for name, kept, gone in zip(filters, found["kept"], found["removed"], strict=True):
            print(f"{name}: removes {gone:.1%} of the energy, keeps {kept:.2f} of the reflections")
        return
    if output is None:
        raise InputError("Give the output with -o FILE.")
    filter = partial(filter, strength=strengths[0])
    with running.session(inputs, [output, removed, plot], other=[reporting.report]):
        data = reading.read(inputs)
        looks, clean = drawing.options(data, plot), filter(data)
        results = {output: clean}
        if removed:
            from gpusix.core.history import record

            difference = clean.copy(data=(data.variable - clean.variable).data)
            results[removed] = record(difference, clean, "subtract_from_input")
        reporting.write(running, results, data, clean, filter)
        if plot:
            gpusix.plot.before_and_after(data, clean, path=plot, **{"component": None, **looks})
