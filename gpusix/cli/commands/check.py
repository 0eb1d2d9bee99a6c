"""`gpusix check`: what is wrong with the input, and the options that mend it."""

from typing import Annotated

import typer

import gpusix
from gpusix.cli.options import Inputs, PlotPath, command, option
from gpusix.cli.reading import Reading
from gpusix.cli.running import Running
from gpusix.core.errors import InputError, printable


@command("check")
def check(
    inputs: Inputs,
    reading: Reading,
    running: Running,
    back_azimuth: Annotated[
        float | None, option("DEGREES", "Toward the source. Default: from the positions.")
    ] = None,
    output: Annotated[
        str | None, typer.Option("--output", "-o", metavar="FILE", help="Save the findings (.csv).")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 2 if anything is found.")
    ] = False,
    plot: PlotPath = None,
) -> None:
    """Find faulty traces and wrong units, signs or channel order."""
    with running.session(inputs, [output, plot]):
        data = reading.read(inputs)
        findings = running.call(gpusix.check, data)
        running.write({output: findings})
        if plot:
            gpusix.plot.overview(data, path=plot)
    if as_json:
        print(findings.to_json(orient="records", indent=2))
    elif findings.empty:
        print("Nothing found.")
    else:
        for finding in findings.itertuples():
            print(
                f"{finding.kind}: {printable(str(finding.message))}\n    Remedy: {finding.remedy}"
            )
    if strict and not findings.empty:
        raise InputError(f"The check found {len(findings)} fault(s).")
