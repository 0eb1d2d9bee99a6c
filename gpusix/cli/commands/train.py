"""`gpusix train`."""

from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import BackendName, PlotPath, command, numbers, option
from gpusix.cli.running import Writing
from gpusix.cli.wavetypes import FreeSurface
from gpusix.core.errors import notice

Pair = tuple[float, float]


@command("train")
def train(
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The model file (.npz).")
    ],
    writing: Writing,
    wave_types: Annotated[
        str, option("TYPES", "Name both sh and love to keep them apart.")
    ] = "p,sv,sh,rayleigh,noise",
    vp: Annotated[Pair, option("MIN MAX", "P velocity, m/s.")] = (400.0, 3000.0),
    vp_vs: Annotated[Pair, option("MIN MAX", "P over S velocity.")] = (1.7, 2.4),
    rayleigh_velocity: Annotated[Pair, option("MIN MAX", "m/s.")] = (100.0, 3000.0),
    love_velocity: Annotated[Pair, option("MIN MAX", "m/s.")] = (100.0, 3000.0),
    incidence: Annotated[Pair, option("MIN MAX", "Degrees from the vertical.")] = (0.0, 90.0),
    ellipticity_angle: Annotated[Pair, option("MIN MAX", "Degrees; negative is retrograde.")] = (
        -90.0,
        90.0,
    ),
    back_azimuth: Annotated[Pair, option("MIN MAX", "Degrees; 330 30 spans north.")] = (0.0, 360.0),
    overcritical_sv: Annotated[
        bool, typer.Option(help="Train SV past the critical angle, where it is like Rayleigh.")
    ] = True,
    free_surface: FreeSurface = True,
    self_noise: Annotated[
        str | None, option("T,R", "Sensor noise: translation,rotation or six amplitudes.")
    ] = None,
    disturbed: Annotated[
        float, option("0..1", "Share of waves with noise and a second wave.")
    ] = 0.25,
    count: Annotated[int, option("N", "Training vectors a class.")] = 3000,
    seed: Annotated[int, option("N", "Seeds the training set.")] = 0,
    backend: BackendName = "auto",
    plot: PlotPath = None,
) -> None:
    """Train a wave-type classifier for a known site or source.

    --plot draws its confusion matrix.
    """
    with writing.session([], [plot], other=[output]):
        classifier = writing.call(
            gpusix.Classifier.train, self_noise=numbers("--self-noise", self_noise)
        )
        classifier.save(output)
        confusion = classifier.evaluate(backend=backend)
        shares = zip(classifier.wave_types, confusion.values.diagonal(), strict=True)
        notice(
            f"Right on {confusion.attrs['accuracy']:.1%} of new noise-free vectors: "
            f"{', '.join(f'{name} {share:.1%}' for name, share in shares)}."
        )
        if plot:
            gpusix.plot.confusion_matrix(confusion, path=plot)
