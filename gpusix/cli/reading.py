"""The options that say how to read INPUT."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpusix
from gpusix.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@dataclass(frozen=True)
class Reading:
    """The arguments of `gpusix.read`."""

    geometry: Annotated[
        list[str] | None, _option("FILE", "Positions: StationXML or a table. Repeatable.")
    ] = None
    source: Annotated[
        tuple[float, float] | None, _option("X Y", "The source's position in metres.")
    ] = None
    components: Annotated[
        str | None, _option("z,x,y", "Components in trace or file order, or by code: z=1,x=2.")
    ] = None
    channels: Annotated[str | None, _option("HH?,HJ?", "The miniSEED or SAC channels to take.")] = (
        None
    )
    frame: Annotated[str | None, _option("enu|seg", "The file's axes: z up, or z down.")] = None
    dt: Annotated[float | None, _option("SECONDS", "Sample interval, overruling the file's.")] = (
        None
    )
    swap: Annotated[str | None, _option("x,y", "Channels recorded in each other's place.")] = None
    flip: Annotated[str | None, _option("y,ry", "Components recorded with reversed sign.")] = None
    scale: Annotated[
        list[str] | None,
        _option("[rx,ry=]FACTOR", "Multiply components; z@5=-1 at receiver 5. Repeatable."),
    ] = None
    differentiate: Annotated[str | None, _option("x,y,z", "Components to differentiate.")] = None
    integrate: Annotated[str | None, _option("rx,ry,rz", "Components to integrate.")] = None
    shot_length: Annotated[
        float | None, _option("SECONDS", "Cut a continuous record into shots this long.")
    ] = None
    shot_times: Annotated[
        str | None, _option("0,1.5|FILE", "Cut a continuous record into shots at these times.")
    ] = None
    component_byte: Annotated[
        str | None, _option("BYTE[:SIZE]", "The trace header field that holds the component.")
    ] = None
    shot_byte: Annotated[
        str | None, _option("BYTE[:SIZE]", "The trace header field that holds the shot.")
    ] = None
    receiver_byte: Annotated[
        str | None, _option("BYTE[:SIZE]", "The trace header field that holds the receiver.")
    ] = None

    @property
    def options(self) -> dict[str, Any]:
        """The options as `gpusix.read` takes them."""
        return {
            **vars(self),
            "geometry": self.geometry or None,
            "scale": _factors(self.scale) if self.scale else None,
            "shot_times": None if self.shot_times is None else _times(self.shot_times),
        }

    def read(self, inputs: list[str]) -> "xr.DataArray":
        """Open `inputs` lazily, and tell the closing summary of them."""
        from gpusix.execution.progress import current_session

        data = gpusix.read(inputs, **self.options)
        if (session := current_session()) is not None and "live" in data.coords:
            session.source = data
        return data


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


def _times(text: str) -> list[float] | str:
    if Path(text).is_file():
        return text
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--shot-times takes seconds separated by commas, or a table; {text!r} is neither."
        ) from None
