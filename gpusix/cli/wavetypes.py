"""Options that the commands of six-component polarization analysis share."""

from dataclasses import dataclass
from typing import Annotated

import typer

from gpusix.cli.options import figure_option, option

FreeSurface = Annotated[
    bool, typer.Option(help="Whether the sensor is at the surface, and not deep in the ground.")
]
VpVs = Annotated[float, option("RATIO", "P over S velocity at the station, for incidence.")]
ScalingSlowness = Annotated[
    float | None, option("S/M", "Balances translation and rotation. Default: their ratio.")
]
RosePath = Annotated[str | None, figure_option("--plot-rose", "Save a rose of back-azimuths.")]
Sharpness = Annotated[
    float, typer.Option("--k", metavar="PERIODS", help="Deviation of the S-transform's window.")
]


@dataclass(frozen=True)
class Identifying:
    """How a wave is identified: arguments of classify, separate, pick and dispersion."""

    classifier: Annotated[
        str | None, option("FILE", "A model from gpusix train. Default: suits any site.")
    ] = None
    periods: Annotated[float, option("N", "Length of the polarization window, in periods.")] = 5.0
    scaling_slowness: ScalingSlowness = None


@dataclass(frozen=True)
class Resolving:
    """How finely waves are resolved: further arguments of classify and separate."""

    eigenvectors: Annotated[int, option("1|2|3", "More than one finds overlapping waves.")] = 1
    octaves: Annotated[float, option("N", "Width of the polarization window, in octaves.")] = 0.0
    k: Sharpness = 1.0
    domain: Annotated[str, option("time-frequency|time", "time: one band-passed signal.")] = (
        "time-frequency"
    )
    back_azimuth: Annotated[
        float | None, option("DEGREES", "Toward the source; only for data without rotation.")
    ] = None
