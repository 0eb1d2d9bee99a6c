"""`gpusix report`."""

from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import command
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Moveout

# What says how files are laid out, as opposed to what mends or cuts their samples.
_LAYOUT = ("components", "frame", "dt", "component_byte", "shot_byte", "receiver_byte", "layout")


@command("report")
def report(
    before: Annotated[
        str, typer.Argument(metavar="BEFORE", help="A store, file, folder or quoted pattern.")
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The report (.html).")
    ],
    reading: Reading,
    running: Running,
    after: Annotated[
        str | None, typer.Argument(metavar="[AFTER]", help="What a filter made of BEFORE.")
    ] = None,
    nmo: Moveout = None,
) -> None:
    """Show what a filter did, or the state of a survey, as one HTML page.

    The reading options are for BEFORE. Where both are SEG-Y or SU, AFTER also gets those that
    describe the layout of the files, and --flip and --swap, which an export undoes.
    """
    from gpusix.core.model import as_array
    from gpusix.io.store import is_store
    from gpusix.reports.page import check_page

    check_page(output)
    with running.session([before, after], [], other=[output]):
        data, result = as_array(reading.read([before])), None
        if after:
            alike = not is_store(after) and data.attrs.get("source_format") in ("SEG-Y", "SU")
            alike = alike and not is_store(before) and not after.lower().endswith(".mseed")
            names = (*_LAYOUT, "flip", "swap") if alike else ()
            result = gpusix.read(after, **{k: v for k, v in reading.options.items() if k in names})
        gpusix.report(data, result, path=output, nmo=nmo, backend=running.backend)
