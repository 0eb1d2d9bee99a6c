"""The `doctor` command."""

import textwrap
from itertools import groupby

import typer

from gpusix.cli.options import command


@command("doctor")
def doctor() -> None:
    """Show versions and devices, and check each back end against numpy.

    The exit status is 1 if a back end fails or disagrees.
    """
    from gpusix.flow import doctor

    _section("Versions", [", ".join(f"{k}\N{NBSP}{v}" for k, v in doctor.versions().items())])
    _section("Hardware", doctor.hardware())
    problems = doctor.availability()
    states = [f"{name}: {problem or 'available'}" for name, problem in problems.items()]
    _section("Back ends", [*states, doctor.choice()])

    usable = [name for name, problem in problems.items() if not problem]
    typer.echo("Time, and relative difference from numpy (a first run also compiles the kernels)")
    typer.echo(f"{'':30}" + "".join(f"{name:>24}" for name in usable))
    faults = []
    for step, group in groupby(doctor.trials(usable), lambda trial: trial.step):
        cells = []
        for trial in group:
            figures = f"{1e3 * trial.seconds:.1f} ms{trial.difference:9.0e}"
            cells.append(f"{'failed' if trial.error else figures:>24}")
            if not trial.agrees:
                fault = trial.error or f"differs from numpy by more than {doctor.TOLERANCE:g}"
                faults.append(f"{trial.backend}, {step}: {fault}")
        typer.echo(f"  {step:28}" + "".join(cells))
    typer.echo()
    if faults:
        _section("Faults (avoid these back ends with --backend, and report this output)", faults)
        raise typer.Exit(1)
    typer.echo("Every available back end agrees with numpy.")


def _section(title: str, lines: list[str]) -> None:
    typer.echo(title)
    for line in lines:
        text = textwrap.fill(
            line, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
        )
        typer.echo(text.replace("\N{NBSP}", " "))
    typer.echo()
