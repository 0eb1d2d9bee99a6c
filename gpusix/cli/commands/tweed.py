"""`gpusix tweed`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

import typer

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, figure_option, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.core.errors import InputError, notice

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Scanning:
    """The options that decide one panel's numbers."""

    min_velocity: Annotated[float, option("M/S", "Lowest apparent velocity of a body wave.")] = (
        5000.0
    )
    band: Band = None
    panel_length: Annotated[float, option("SECONDS", "A panel's length.")] = 10.0
    overlap: Annotated[float, option("0..0.5", "Share of a panel that the next repeats.")] = 0.1
    max_slowness: Annotated[float | None, option("S/M", "Edge of the scan. Default: 0.0008.")] = (
        None
    )
    min_coherence: Annotated[float, option("0..1", "Least correlation between aligned traces.")] = (
        0.15
    )
    balance: Annotated[bool, typer.Option(help="Give all traces the same energy.")] = True
    whiten: Annotated[bool, typer.Option(help="Level the array's mean spectrum.")] = True
    layout: Annotated[str, option("auto|lines|areal", "Parallel lines, or a 2-D slant stack.")] = (
        "auto"
    )
    aperture: Annotated[
        float | None, option("METRES", "Span of each stack; inf for whole lines.")
    ] = None
    component: Annotated[str | None, option("LABEL", "The component to scan. Default: z.")] = None


@command("tweed")
def tweed(
    inputs: Inputs,
    output: OutputPath,
    scanning: Scanning,
    reading: Reading,
    running: Running,
    hybrid: Annotated[
        int | None, option("2|4|6", "Replace step 2 by an SVM on this many features.")
    ] = None,
    training_length: Annotated[
        float | None, option("SECONDS", "Opening part that trains the SVM. Default: up to 1 h.")
    ] = None,
    plot: PlotPath = None,
    utc_offset: Annotated[
        float,
        typer.Option(metavar="HOURS", min=-24, max=24, help="Local time less UTC, for --plot."),
    ] = 0.0,
    plot_panel: Annotated[
        str | None, figure_option("--plot-panel", "Save a figure of one panel's slant stacks.")
    ] = None,
    panel: Annotated[
        int | None, option("N", "The panel to draw. Default: the most coherent event.")
    ] = None,
) -> None:
    """Scan ambient noise for body waves.

    Writes the events to .csv, or every panel's numbers to .zarr.
    """
    check_suffix(output, "The events", (".csv", ".zarr"))
    if panel is not None and plot_panel is None:
        raise InputError("--panel chooses what --plot-panel draws. Give that too.")
    with running.session(inputs, [output, plot, plot_panel]):
        from gpusix.flow.tweed import save_scan, view_panel

        data = reading.read(inputs)
        scan = running.call(gpusix.tweed, data)
        if panel is not None and panel not in range(scan.sizes["panel"]):
            raise InputError(f"--panel must be from 0 to {scan.sizes['panel'] - 1}, not {panel}.")
        result = save_scan(scan, output, overwrite=running.overwrite)
        _summarise(result)
        if plot:
            gpusix.plot.tweed_events(result, utc_offset=utc_offset, path=plot)
        if plot_panel:
            view = view_panel(data, result, panel, **vars(scanning), backend=running.backend)
            gpusix.plot.tweed_panel(view, path=plot_panel)


def _summarise(result: "xr.Dataset") -> None:
    events, panels = int(result["body_wave"].sum()), result.sizes["panel"]
    notice(
        f"{events} body-wave event{'s' * (events != 1)} in {panels} panel{'s' * (panels != 1)}; "
        f"{int(result['passed_step_one'].sum())} passed step 1, and "
        f"{int(result['coherence'].isnull().sum())} had too few live traces."
    )
