"""`gpusix modes`."""

from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import Band, Inputs, OutputPath, PlotPath, command, figure_option, option
from gpusix.cli.outputs import check_suffix
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.cli.showing import Drawing, Reporting
from gpusix.core.errors import InputError


@command("modes")
def modes(
    inputs: Inputs,
    output: OutputPath,
    reading: Reading,
    running: Running,
    reporting: Reporting,
    drawing: Drawing,
    mode: Annotated[int, option("N", "0 is the fundamental.")] = 0,
    curves: Annotated[
        str | None,
        option(
            "FILE", "Table of frequency, group_velocity, ellipticity. Default: picked in each shot."
        ),
    ] = None,
    model: Annotated[
        str | None, option("FILE", "Take the curves from layers: thickness, vp, vs, density.")
    ] = None,
    band: Band = None,
    velocity: Annotated[
        tuple[float, float] | None,
        option("MIN MAX", "Phase velocities in m/s between which to pick."),
    ] = None,
    bandwidth: Annotated[
        float | None, option("HZ", "Spacing of the narrow bands. Default: from the spread.")
    ] = None,
    ellipticity_range: Annotated[
        tuple[float, float], option("MIN MAX", "Clip vertical over horizontal to this range.")
    ] = (0.25, 4.0),
    extend: Annotated[
        str, option("auto|none|all", "Where to predict the mode from its trend along the line.")
    ] = "auto",
    near_offset: Annotated[
        float, option("METRES", "Predict nearer traces from the farther ones.")
    ] = 0.0,
    fill: Annotated[bool, typer.Option("--fill", help="Predict dead traces too.")] = False,
    residual: Annotated[str | None, option("FILE", "Also write the input less the mode.")] = None,
    picks: Annotated[
        str | None, option("FILE", "Pick one set of curves for all shots, and save it (.csv).")
    ] = None,
    plot: PlotPath = None,
    plot_spectra: Annotated[
        str | None,
        figure_option("--plot-spectra", "Save the first shot's slowness spectra, with the curves."),
    ] = None,
    plot_ellipticity: Annotated[
        str | None,
        figure_option("--plot-ellipticity", "Save the first shot's ellipticity, with the curves."),
    ] = None,
) -> None:
    """Extract one Rayleigh mode from shot gathers."""
    if picks and (curves or model):
        raise InputError("--picks saves picked curves, so it does not go with --curves or --model.")
    if picks:
        check_suffix(picks, "Picked curves", (".csv",))
    with running.session(
        inputs,
        [output, residual, picks, plot, plot_spectra, plot_ellipticity],
        other=[reporting.report],
    ):
        from gpusix.flow.modes import FirstShot, with_common_curves

        data, options = reading.read(inputs), running.options_for(gpusix.extract_mode)
        looks = drawing.options(data, plot)
        if picks:
            options = with_common_curves(data, options)
        options["residual"] = True
        extracted, rest = gpusix.extract_mode(data, **options)
        if plot_ellipticity and extracted.sizes["component"] == 1:
            raise InputError("--plot-ellipticity needs a horizontal component, x or y, beside z.")
        results = {output: extracted, residual: rest, picks: options["curves"]}
        # Reflections stay in the residual, so that is the output which a report shows.
        reporting.write(
            running, results, data, rest, lambda shots: gpusix.extract_mode(shots, **options)[1]
        )
        if plot:
            gpusix.plot.mode_and_residual(data, extracted, path=plot, **looks)
        if plot_spectra or plot_ellipticity:
            shot = FirstShot(data.sel(component=extracted["component"].values), options, band)
        if plot_spectra:
            spectra = shot.phase, shot.group()
            gpusix.plot.slowness_spectra(*spectra, curves=shot.curves, path=plot_spectra)
        if plot_ellipticity:
            found = shot.ellipticity()
            gpusix.plot.mode_ellipticity(found, curves=shot.curves, path=plot_ellipticity)
