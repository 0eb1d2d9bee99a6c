"""The options that show a result: a report, and the looks of a figure of a gather."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpusix.cli.options import option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.running import Running
from gpusix.core.errors import InputError
from gpusix.core.options import check_display

if TYPE_CHECKING:
    import xarray as xr

    from gpusix.methods.signal_loss import Filter

Moveout = Annotated[
    str | None, option("0.5:1800,2:2600|FILE", "Seconds and m/s for stacks. Default: a scan.")
]


@dataclass(frozen=True)
class Reporting:
    """A filter's report."""

    report: Annotated[str | None, option("FILE", "Also write a report (.html).")] = None
    nmo: Moveout = None

    def __post_init__(self) -> None:
        if self.report:
            check_suffix(self.report, "A report", (".html", ".htm"))

    def write(
        self,
        running: Running,
        results: Mapping[Any, Any],
        before: "xr.DataArray",
        after: "xr.DataArray",
        filter: "Filter",
    ) -> None:
        """Write `results`, and in the same pass any report of how `filter` made `after`."""
        if not self.report:
            if self.nmo:
                raise InputError("--nmo is for the stacks of a report. Add --report FILE.html.")
            running.write(results)
            return
        from gpusix.reports.survey import Draft

        draft = Draft(before, after, self.report, nmo=self.nmo, backend=running.backend)
        running.write(results, also=draft.destinations)
        draft.finish(filter, from_history=True)


def _component(*flags: str) -> Any:
    return typer.Option(*flags, metavar="LABEL", help="The component to draw.")


@dataclass(frozen=True)
class Drawing:
    """How a figure shows a gather. The prefix keeps these apart from a method's own options."""

    plot_shot: Annotated[
        int | None, typer.Option("--shot", metavar="NUMBER", help="The shot to draw.")
    ] = None
    plot_component: Annotated[str | None, _component("--component", "--plot-component")] = None
    plot_gain: Annotated[
        str | None,
        typer.Option("--gain", metavar="none|trace|agc|SECONDS", help="A number is AGC's window."),
    ] = None
    plot_clip: Annotated[
        float | None,
        typer.Option("--clip", metavar="PERCENTILE", help="Where the colour scale ends."),
    ] = None
    plot_axis: Annotated[
        str, typer.Option("--axis", metavar="receiver|offset", help="What runs across.")
    ] = "receiver"

    def __post_init__(self) -> None:
        check_display(self.plot_gain, self.plot_clip, self.plot_axis)

    def options(self, data: "xr.DataArray | None", plot: str | None) -> dict[str, Any]:
        """The options that were given, as figures take them, checked against `data` before work."""
        changed = {k: v for k, v in vars(self).items() if v != getattr(Drawing, k)}
        given = {name.removeprefix("plot_"): value for name, value in changed.items()}
        if given and not plot:
            raise InputError(f"--{next(iter(given))} is for a figure. Add --plot FILE.png.")
        if given and data is not None:
            from gpusix.plot._gather import View

            View(data, **given)
        return given


@dataclass(frozen=True)
class VirtualDrawing(Drawing):
    """The same for `virtual-shots`, whose `--component` is that of the source."""

    plot_component: Annotated[str | None, _component("--plot-component")] = None
