"""Checks of a command's outputs, made before any work so that none is wasted."""

import os
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path

from gpusix.core.errors import InputError
from gpusix.core.paths import absolute, check_file_output, overlap

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def check_figure(path: str | None) -> str | None:
    """`path`, if a figure can be saved under it."""
    if path is not None and _suffix(path) not in FIGURE_SUFFIXES:
        raise InputError(
            f"Cannot save a figure as {path}. End its name in {', '.join(FIGURE_SUFFIXES)}."
        )
    return path


def check_suffix(output: str, what: str, suffixes: tuple[str, ...]) -> str:
    """The suffix of `output`, if it can hold `what`: better said before the work than after."""
    suffix = _suffix(output)
    if suffix not in suffixes:
        raise InputError(f"{output}: {what.lower()} can be written as {', '.join(suffixes)} only.")
    return suffix


def check_outputs(
    inputs: Sequence[str],
    outputs: Sequence[str],
    other: Sequence[str],
    *,
    replaces: Callable[[str], bool],
) -> None:
    """Refuse `outputs` (results and figures) and `other` files that cannot or may not be made."""
    from gpusix.io import OUTPUT_SUFFIXES
    from gpusix.io.store import check_store_output

    for path in outputs:
        if _suffix(path) not in (*OUTPUT_SUFFIXES, *FIGURE_SUFFIXES):
            raise InputError(
                f"Cannot tell the format of {path} from its suffix. Results end in "
                f"{', '.join(OUTPUT_SUFFIXES)}, and figures in {', '.join(FIGURE_SUFFIXES)}."
            )
    for first, second in combinations([*outputs, *other], 2):
        if overlap(first, second):
            raise InputError(f"The outputs {first} and {second} would overwrite each other.")
    for path in (*outputs, *other):
        _check_apart(path, inputs)
        if _suffix(path) == ".zarr":
            check_store_output(path, overwrite=replaces(path))
        else:
            check_file_output(path, overwrite=replaces(path))


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()


def _check_apart(path: str, inputs: Sequence[str]) -> None:
    """An output may lie beside the files in an input folder, but not in a store."""
    from gpusix.io.store import is_store

    for source in inputs:
        inside = absolute(path).startswith(absolute(source) + os.sep)
        if overlap(path, source) and (not inside or is_store(source)):
            raise InputError(
                f"{path} would overwrite the input {source}, and inputs are never written to. "
                "Choose another output."
            )
