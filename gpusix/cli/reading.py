"""The options that say how to read INPUT."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpusix
from gpusix.cli.options import numbers, option
from gpusix.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _sample_format(*flags: str) -> Any:
    return typer.Option(
        *flags, metavar="ieee|ibm", help="What the input's SEG-Y samples truly are."
    )


@dataclass(frozen=True)
class Reading:
    """The arguments of `gpusix.read`."""

    geometry: Annotated[
        list[str] | None, option("FILE", "Positions: StationXML or a table. Repeatable.")
    ] = None
    source: Annotated[
        tuple[float, float] | None, option("X Y", "The source's position in metres.")
    ] = None
    components: Annotated[
        str | None, option("z,x,y", "Components in trace or file order, or by code: z=1,x=2.")
    ] = None
    channels: Annotated[str | None, option("HH?,HJ?", "The miniSEED or SAC channels to take.")] = (
        None
    )
    frame: Annotated[str | None, option("enu|seg", "The file's axes: z up, or z down.")] = None
    x_azimuth: Annotated[
        str | None, option("DEGREES|inline|radial", "The sensors' x, clockwise from north.")
    ] = None
    dt: Annotated[float | None, option("SECONDS", "Sample interval, overruling the file's.")] = None
    swap: Annotated[str | None, option("x,y", "Channels recorded in each other's place.")] = None
    flip: Annotated[str | None, option("y,ry", "Components recorded with reversed sign.")] = None
    scale: Annotated[
        list[str] | None,
        option("[rx,ry=]FACTOR", "Multiply components; z@5=-1 at receiver 5. Repeatable."),
    ] = None
    differentiate: Annotated[str | None, option("x,y,z", "Components to differentiate.")] = None
    integrate: Annotated[str | None, option("rx,ry,rz", "Components to integrate.")] = None
    kill: Annotated[str | None, option("FILE", "Leave out the traces that check -o listed.")] = None
    reverse: Annotated[str | None, option("FILE", "Reverse those that it listed as reversed.")] = (
        None
    )
    shot_length: Annotated[
        float | None, option("SECONDS", "Cut a continuous record into shots this long.")
    ] = None
    shot_times: Annotated[
        str | None, option("0,1.5|FILE", "Cut a continuous record into shots at these times.")
    ] = None
    component_byte: Annotated[
        str | None, option("BYTE[:SIZE]", "The trace header field that holds the component.")
    ] = None
    shot_byte: Annotated[
        str | None, option("BYTE[:SIZE]", "The trace header field that holds the shot.")
    ] = None
    receiver_byte: Annotated[
        str | None, option("BYTE[:SIZE]", "The trace header field that holds the receiver.")
    ] = None
    trace_order: Annotated[
        str | None, option("interleaved|blocks", "How a shot's traces go through --components.")
    ] = None
    input_sample_format: Annotated[
        str | None, _sample_format("--sample-format", "--input-sample-format")
    ] = None

    @property
    def options(self) -> dict[str, Any]:
        """The options as `gpusix.read` takes them."""
        times: Any = self.shot_times
        if times is None or not Path(times).is_file():
            times = numbers("--shot-times", times, what="seconds separated by commas, or a table")
        azimuth: Any = self.x_azimuth
        with suppress(TypeError, ValueError):
            azimuth = float(azimuth)
        return {
            **{name.removeprefix("input_"): value for name, value in vars(self).items()},
            "geometry": self.geometry or None,
            "scale": _factors(self.scale) if self.scale else None,
            "shot_times": times,
            "x_azimuth": azimuth,
        }

    def read(self, inputs: list[str]) -> "xr.DataArray":
        """Open `inputs` lazily, and tell the closing summary of them."""
        from gpusix.execution.progress import current_session

        data = gpusix.read(inputs, **self.options)
        if (session := current_session()) is not None and "live" in data.coords:
            session.source = data
        return data


@dataclass(frozen=True)
class ExportReading(Reading):
    """The same for `export`, whose `--sample-format` is the output's."""

    input_sample_format: Annotated[str | None, _sample_format("--input-sample-format")] = None


def _factors(items: list[str]) -> dict[str, float]:
    factors: dict[str, float] = {}
    for item in items:
        labels, _, number = item.rpartition("=")
        try:
            factors[labels] = factors.get(labels, 1.0) * float(number)
        except ValueError:
            raise InputError(
                f"--scale takes a factor, or components and a factor as in rx,ry,rz=1e-9: {item!r}."
            ) from None
    return factors
