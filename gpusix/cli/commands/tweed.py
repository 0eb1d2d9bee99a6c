"""`gpusix tweed`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.core.errors import InputError, notice

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Scanning:
    """The options that decide one panel's numbers."""

    min_velocity: Annotated[
        float, typer.Option(metavar="M/S", help="Lowest apparent velocity of a body wave.")
    ] = 5000.0
    band: Band = None
    panel_length: Annotated[float, typer.Option(metavar="SECONDS", help="A panel's length.")] = 10.0
    overlap: Annotated[
        float, typer.Option(metavar="0..0.5", help="Share of a panel that the next repeats.")
    ] = 0.1
    max_slowness: Annotated[
        float | None, typer.Option(metavar="S/M", help="Edge of the scan. Default: 0.0008.")
    ] = None
    min_coherence: Annotated[
        float, typer.Option(metavar="0..1", help="Least correlation between aligned traces.")
    ] = 0.15
    balance: Annotated[bool, typer.Option(help="Give all traces the same energy.")] = True
    whiten: Annotated[bool, typer.Option(help="Level the array's mean spectrum.")] = True
    layout: Annotated[
        str, typer.Option(metavar="auto|lines|areal", help="Parallel lines, or a 2-D slant stack.")
    ] = "auto"
    aperture: Annotated[
        float | None,
        typer.Option(metavar="METRES", help="Span of each stack; inf for whole lines."),
    ] = None
    component: Annotated[
        str | None, typer.Option(metavar="LABEL", help="The component to scan. Default: z.")
    ] = None


@command("tweed")
def tweed(
    inputs: Inputs,
    output: OutputPath,
    scanning: Scanning,
    reading: Reading,
    running: Running,
    hybrid: Annotated[
        int | None,
        typer.Option(metavar="2|4|6", help="Replace step 2 by an SVM on this many features."),
    ] = None,
    training_length: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Opening part that trains the SVM. Default: up to 1 h."
        ),
    ] = None,
    plot: PlotPath = None,
    utc_offset: Annotated[
        float,
        typer.Option(metavar="HOURS", min=-24, max=24, help="Local time less UTC, for --plot."),
    ] = 0.0,
    plot_panel: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save a figure of one panel's slant stacks.")
    ] = None,
    panel: Annotated[
        int | None,
        typer.Option(metavar="N", help="The panel to draw. Default: the most coherent event."),
    ] = None,
) -> None:
    """Scan ambient noise for body waves.

    Writes the events to .csv, or every panel's numbers to .zarr.
    """
    suffix = check_suffix(output, "The events", (".csv", ".zarr"))
    if panel is not None and plot_panel is None:
        raise InputError("--panel chooses what --plot-panel draws. Give that too.")
    with running.session(inputs, [output, plot, plot_panel]):
        from gpusix.execution import compute

        data = reading.read(inputs)
        options: dict[str, Any] = {**asdict(scanning), "backend": running.backend}
        scan = gpusix.tweed(data, hybrid=hybrid, training_length=training_length, **options)
        if panel is not None and panel not in range(scan.sizes["panel"]):
            raise InputError(f"--panel must be from 0 to {scan.sizes['panel'] - 1}, not {panel}.")
        if suffix == ".zarr":
            running.write({output: scan})
            result = compute(_reopen(output))
        else:
            result = _write_catalogue(scan, output, running)
        _summarise(result)
        if plot:
            gpusix.plot.tweed_events(result, utc_offset=utc_offset, path=plot)
        if plot_panel:
            if panel is None:
                panel = int((result["body_wave"] + result["coherence"].fillna(0)).values.argmax())
            with _without_notices():
                view = gpusix.tweed_panel(data, panel=panel, **options)
            gpusix.plot.tweed_panel(view, path=plot_panel)


def _write_catalogue(scan: "xr.Dataset", output: str, running: Running) -> "xr.Dataset":
    """Scan into a hidden store beside the CSV file, so that a stopped job resumes."""
    from gpusix.execution import compute
    from gpusix.io.store.folder import Folder
    from gpusix.methods.arrays.tweed.catalogue import catalogue

    store = str(Path(output).with_name(f".{Path(output).name}.zarr"))
    folder = Folder.at(store)
    replace(running, overwrite=running.overwrite or folder.finished).write({store: scan})
    result = compute(_reopen(store))
    running.write({output: catalogue(result)})
    folder.delete()
    return result


@contextmanager
def _without_notices() -> Iterator[None]:
    """The scan has already told of its lines and its band."""
    log = logging.getLogger("gpusix")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)


def _reopen(store: str) -> Any:
    from gpusix.io.store import read_store

    return read_store(store)


def _summarise(result: "xr.Dataset") -> None:
    events, panels = int(result["body_wave"].sum()), result.sizes["panel"]
    notice(
        f"{events} body-wave event{'s' * (events != 1)} in {panels} panel{'s' * (panels != 1)}; "
        f"{int(result['passed_step_one'].sum())} passed step 1, and "
        f"{int(result['coherence'].isnull().sum())} had too few live traces."
    )
