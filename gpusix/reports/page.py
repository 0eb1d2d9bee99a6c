"""Fills the template, and writes it as one file that needs no other."""

import json
import platform
import unicodedata
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from gpusix import __version__
from gpusix.core.errors import InputError
from gpusix.core.files import write_whole
from gpusix.core.history import history
from gpusix.core.labels import some
from gpusix.core.paths import PathLike, check_file_output
from gpusix.reports.gathering import Pair

_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "dask", "zarr")
_LONGEST_VALUE = 2000


def check_page(path: PathLike) -> None:
    """Refuse a `path` at which no page can be written, before any work."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"Cannot save a report as {path}. End its name in .html.")
    check_file_output(path, overwrite=True)


def write_page(path: PathLike, pair: Pair, drawn: dict[str, Any], **text: Any) -> None:
    """`drawn` goes to the page's script, and `text` to its template."""
    files = resources.files(__package__)
    template, style, script = (
        files.joinpath(f"page.{suffix}").read_text("utf-8") for suffix in ("html", "css", "js")
    )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, finalize=_legible, trim_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "default": str}
    page = environment.from_string(template).render(
        {"findings": None, "no_loss": "", "removed": {}, "filters": [], **text},
        style=style,
        script=script,
        drawn=drawn | {"components": pair.labels, "main": pair.main},
        pair=pair,
        title=_title(pair.before),
        steps=_steps(pair),
        versions={"gpusix": __version__, "Python": platform.python_version()}
        | {name: metadata.version(name) for name in _LIBRARIES},
    )
    write_whole(path, page.encode())


def _legible(value: Any) -> Any:
    """Text with an escape for each character that HTML cannot hold, or that reorders others."""
    if not isinstance(value, str) or hasattr(value, "__html__") or value.isprintable():
        return value
    hidden = ("Cc", "Cf", "Cs")
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in hidden else c for c in value)


def _title(data: xr.DataArray) -> str:
    lists = [step["files"] for step in history(data) if isinstance(step.get("files"), list)]
    return some((Path(str(name)).name for name in lists[0]), 3) if lists else "data in memory"


def _steps(pair: Pair) -> list[tuple[str, dict[str, str]]]:
    """The histories of the input and the output, each step once."""
    steps = history(pair.before)
    steps += [] if pair.after is None else [s for s in history(pair.after) if s not in steps]
    return [
        (str(step.get("step")), {k: _spelt(v) for k, v in step.items() if k != "step"})
        for step in steps
    ]


def _spelt(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return some(value, 12)
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
