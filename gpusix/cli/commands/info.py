"""`gpusix info`: what the input holds, and what was assumed of it."""

import json
import sys
import warnings
from collections.abc import Iterator
from typing import Annotated, Any

import typer

import gpusix
from gpusix.cli.options import Inputs, command
from gpusix.cli.reading import Reading
from gpusix.core.errors import printable

_FRAMES = {"seg": "seg (z down), turned to z up", "enu": "enu (z up)"}
_LISTED_STATIONS = 12


@command("info")
def info(
    inputs: Inputs,
    reading: Reading,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")] = False,
    text_header: Annotated[
        bool, typer.Option("--text-header", help="Also print SEG-Y's textual header.")
    ] = False,
    quiet: Annotated[bool, typer.Option("--quiet", hidden=True)] = False,
) -> None:
    """Show what the input holds, and what was assumed of it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gpusix.DataWarning)
        summary = gpusix.info(inputs, **reading.options)
    doubts = [str(w.message) for w in caught if issubclass(w.category, gpusix.DataWarning)]
    if as_json:
        print(json.dumps({**summary, "warnings": doubts}, indent=2, default=str))
    else:
        for name, text in _rows(summary):
            print(f"{name:<12}{printable(str(text))}")
        if text_header and summary["segy"]:
            print("", *summary["segy"]["text"], sep="\n")
    for doubt in doubts:
        print(f"Warning: {doubt}", file=sys.stderr)


def _rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Format", _format(summary)
    sizes = ", ".join(f"{dim} {size}" for dim, size in summary["sizes"].items())
    yield "Sizes", f"{sizes} ({summary['bytes'] / 1e6:,.2f} MB)"
    if list(summary["variables"]) != ["amplitude"]:
        yield "Variables", ", ".join(summary["variables"])
    if summary["components"]:
        yield "Components", " ".join(summary["components"])
    if summary["time"]:
        step = f", every {summary['dt']:g} s ({1 / summary['dt']:g} Hz)" if summary["dt"] else ""
        since = f", from {summary['start_time']}" if summary["start_time"] else ""
        yield "Time", f"{_span(summary['time'])} s{step}{since}"
    if summary["units"]:
        yield "Units", summary["units"]
    if summary["frame"]:
        changed = f"; signs changed: {' '.join(summary['reversed'])}" if summary["reversed"] else ""
        yield "Frame", _FRAMES.get(summary["frame"], summary["frame"]) + changed
    if summary["shots"]:
        yield "Shots", _span(summary["shots"])
    if stations := summary["stations"]:
        more = ", ..." * (len(stations) > _LISTED_STATIONS)
        yield "Stations", ", ".join(stations[:_LISTED_STATIONS]) + more
    if traces := summary["traces"]:
        yield "Traces", f"{traces['live']} live, {traces['dead_or_missing']} dead or missing"
    places = [f"{name} {_span(span)} m" for name, span in summary["geometry"].items()]
    yield from _block("Geometry", places or ["none"])
    yield from _block("Assumed", summary["assumed"])
    if steps := [str(step.get("step")) for step in summary["history"]]:
        yield "History", ", ".join(steps)


def _format(summary: dict[str, Any]) -> str:
    text = summary["source_format"] or ""
    if segy := summary["segy"]:
        revision = "" if segy["revision"] is None else f" revision {segy['revision']}"
        text += f"{revision}, {segy['byte_order']}-endian, {segy['sample_format']} samples"
    if summary["format"] != summary["source_format"]:
        return f"{summary['format']}, from {text}" if text else summary["format"]
    return text


def _span(span: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{round(end, 6):.10g}" for end in span))


def _block(name: str, lines: list[str]) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(lines):
        yield "" if number else name, line
