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
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Save every finding (.csv, .json), for --kill."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 2 if anything is found.")
    ] = False,
    plot: PlotPath = None,
) -> None:
    """Find faulty traces and wrong units, signs or channel order."""
    from gpusix.core.files import write_whole
    from gpusix.methods.check.findings import summary_table, trace_table
    from gpusix.methods.check.method import all_findings

    json = output if output and output.lower().endswith(".json") else None
    with running.session(inputs, [None if json else output, plot], other=[json]):
        data = reading.read(inputs)
        found = running.call(all_findings, data)
        findings = summary_table(found)
        if json:
            write_whole(json, trace_table(found).to_json(orient="records", indent=1).encode())
        elif output:
            running.write({output: trace_table(found)})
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
