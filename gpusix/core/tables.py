"""Small tables with named columns: read as people save them, and written safely."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gpusix.core.errors import InputError, notice, printable
from gpusix.core.lines import SEPARATORS, is_comment, numbered_lines, numeric_separator, split_cells
from gpusix.core.text import infinity, is_blank, is_number, number_parser, read_text

Table: TypeAlias = str | PathLike[str] | pd.DataFrame

METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    "km": 1e3,
    **dict.fromkeys(("cm", "centimeters"), 1e-2),
    "mm": 1e-3,
    "inches": 0.0254,
}
METRES_PER_SECOND = {"m/s": 1.0, "mps": 1.0, "ms-1": 1.0, "km/s": 1e3, "ft/s": 0.3048}
HERTZ = {"hz": 1.0, "1/s": 1.0}
DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)


_MAX_BYTES = 256 * 2**20
_MAX_TITLE_LINES = 200
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# A name and one unit, which may hold brackets of its own: `a (m),b (s)` is no single heading.
_BRACKETED = re.compile(r"([^(\[]*)[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")


@dataclass(frozen=True)
class Column:
    """One column that a table may have.

    Attributes
    ----------
    name, synonyms
        Headings, best first. Letter case, spaces and punctuation do not count.
    units
        The factor to SI for each unit that the heading may state, as in `x (km)` or `x_km`.
    text
        Whether the cells are names rather than numbers.
    required, blanks
        Whether the column must be there, and whether its cells may be empty (NaN or "").
    infinite
        Whether a cell may be `inf`.
    """

    name: str
    synonyms: tuple[str, ...] = ()
    units: Mapping[str, float] = field(default_factory=dict)
    text: bool = False
    required: bool = True
    blanks: bool = False
    infinite: bool = False


class _Heading(NamedTuple):
    """Where a column stands, and the unit that its heading states."""

    position: int
    unit: str


class _Grid(NamedTuple):
    """A table's cells by line number, and where each column that was found stands."""

    headings: dict[str, _Heading]
    rows: dict[int, list[str]]
    separator: str


def read_table(
    source: Table, columns: Sequence[Column], *, headerless: Sequence[str] = (), empty: bool = False
) -> pd.DataFrame:
    """The `columns` that a file or DataFrame has, under their own names and in SI units.

    The index holds each row's line number in the file (or its number from one in a DataFrame),
    for later messages. A file of bare numbers is accepted only if `headerless` gives the order of
    its columns; optional ones may be missing from the end. A table without rows is accepted only
    if `empty` is true. A file that ends in .json holds a list of rows, each an object.
    """
    name = table_name(source)
    if isinstance(source, pd.DataFrame):
        grid = _frame_grid(source, columns, name)
    elif isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".json":
        grid = _frame_grid(_json_rows(source, columns), columns, name)
    elif isinstance(source, str | PathLike):
        grid = _file_grid(name, read_text(source, _MAX_BYTES), columns, headerless)
    else:
        raise InputError(f"A table must be a path or a DataFrame, not {type(source).__name__}.")
    found = [column for column in columns if column.name in grid.headings]
    cells = {
        column.name: {
            line: row[grid.headings[column.name].position] for line, row in grid.rows.items()
        }
        for column in found
    }
    if not (grid.rows or empty):
        raise InputError(f"{name} has headings but no rows.")
    numeric = (cell for c in found if not c.text for cell in cells[c.name].values())
    parse = number_parser(numeric, grid.separator)
    values = {
        column.name: _values(name, column, cells[column.name], grid.headings[column.name], parse)
        for column in found
    }
    return pd.DataFrame(values, index=pd.Index(list(grid.rows), name="row"))


def table_name(source: Table) -> str:
    """What to call `source` in a message."""
    return "The table" if isinstance(source, pd.DataFrame) else str(source)


def write_csv(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write `table`, without its index, so that a spreadsheet takes no text for a formula.

    Such text gets a leading apostrophe, which `read_table` removes again.
    """
    safe = table.rename(columns=_defuse)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_defuse))
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        safe.to_csv(file, index=False, lineterminator="\r\n")


def _defuse(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return "'" * bool(_FORMULA.match(cell)) + printable(cell, "\t\r\n")


def _plain_text(cell: str) -> str:
    """`cell` without the marks that keep it text in a spreadsheet."""
    if cell.startswith("'") and _FORMULA.match(cell[1:]):
        return cell[1:]
    wrapped = re.fullmatch(r'="(.*)"', cell)
    return wrapped[1] if wrapped else cell


def _key(heading: str) -> str:
    return re.sub(r"[^\w°]|_", "", heading.casefold())


def _match(heading: str, column: Column) -> tuple[int, str] | None:
    """The rank of the name of `column` that `heading` is, and the unit that it states."""
    bracketed = _BRACKETED.fullmatch(heading)
    stem, unit = (_key(bracketed[1]), bracketed[2]) if bracketed else (_key(heading), "")
    for rank, name in enumerate(map(_key, (column.name, *column.synonyms))):
        if stem == name:
            return rank, unit
        for suffix in column.units:
            if stem in (name + _key(suffix), f"{name}in{_key(suffix)}"):
                return rank, suffix
    return None


def _find_headings(name: str, cells: list[str], columns: Sequence[Column]) -> dict[str, _Heading]:
    headings = {}
    for column in columns:
        matches = sorted(
            (match[0], _Heading(position, match[1]))
            for position, cell in enumerate(cells)
            if (match := _match(cell, column))
        )
        if len(matches) > 1 and matches[0][0] == matches[1][0]:
            first, second = (cells[heading.position] for _, heading in matches[:2])
            raise InputError(
                f"{name}: both {first!r} and {second!r} could be the column {column.name}. "
                "Remove or rename one."
            )
        if matches:
            headings[column.name] = matches[0][1]
    return headings


def _is_complete(headings: Mapping[str, _Heading], columns: Sequence[Column]) -> bool:
    return bool(headings) and all(c.name in headings for c in columns if c.required)


def _lacks_columns(name: str, cells: list[str], columns: Sequence[Column]) -> InputError:
    headings = _find_headings(name, cells, columns)
    lacking = [c for c in columns if c.required and c.name not in headings]
    names = (" or ".join(dict.fromkeys((c.name, *c.synonyms[:2]))) for c in lacking)
    wanted = f" that has: {'; '.join(names)}" if lacking else " to say what its columns are"
    return InputError(f"{name} needs a row of headings{wanted}. Found: {', '.join(cells)[:200]}.")


def _json_rows(path: str | PathLike[str], columns: Sequence[Column]) -> pd.DataFrame:
    text = read_text(path, _MAX_BYTES)
    try:
        rows = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(f"{path} must hold a list with an object for each row.")
    return pd.DataFrame(rows, columns=None if rows else [column.name for column in columns])


def _frame_grid(frame: pd.DataFrame, columns: Sequence[Column], name: str) -> _Grid:
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    cells = [str(heading) for heading in frame.columns]
    headings = _find_headings(name, cells, columns)
    if not _is_complete(headings, columns):
        raise _lacks_columns(name, cells, columns)
    rows = {
        number: [_spell(value) for value in row]
        for number, row in enumerate(frame.itertuples(index=False), 1)
    }
    return _Grid(headings, rows, ",")


def _spell(value: Any) -> str:
    """A DataFrame's cell as text that has one reading."""
    if np.ndim(value) == 0 and pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    return str(value).strip()


def _file_grid(name: str, text: str, columns: Sequence[Column], headerless: Sequence[str]) -> _Grid:
    lines = numbered_lines(text)
    candidates = [
        (_find_headings(name, cells, columns), cells, number, separator)
        for number, line in list(lines.items())[:_MAX_TITLE_LINES]
        for separator in SEPARATORS
        if separator in line or separator in "\t "
        for cells in [split_cells(line.lstrip("#%/"), separator)]
    ]
    # A title may mention the columns too, so the last of the lines that name most of them wins.
    best = max(candidates, key=lambda c: (len(c[0]), c[2]), default=({}, [], 0, ""))
    headings, cells, _, separator = best
    if _is_complete(headings, columns):
        first = min(number for _, other, number, _ in candidates if other == cells)
        body = {number: line for number, line in lines.items() if number > first}
        return _body_grid(name, body, cells, headings, separator, columns)
    if headerless and not headings and (grid := _bare_grid(name, lines, columns, headerless)):
        return grid
    raise _lacks_columns(name, cells if headings else list(lines.values())[:1], columns)


def _body_grid(
    name: str,
    lines: Mapping[int, str],
    header: list[str],
    headings: dict[str, _Heading],
    separator: str,
    columns: Sequence[Column],
) -> _Grid:
    """The rows below `header`, leaving out comments, rules, units and repeats of the header."""
    rows: dict[int, list[str]] = {}
    for number, line in lines.items():
        cells = split_cells(line, separator)
        if is_comment(line) or cells == header or not line.strip("-=+|:;, \t"):
            continue
        # Blanks cannot show an empty cell, so a short row would shift its values unseen.
        if any(cells[len(header) :]) or (separator == " " and len(cells) < len(header)):
            hint = " With decimal commas, separate cells by semicolons." if separator == "," else ""
            raise InputError(
                f"{name}, line {number}: {len(cells)} cells under {len(header)} headings.{hint}"
            )
        cells += [""] * (len(header) - len(cells))
        if not rows and (units := _units_row(cells, headings, columns)):
            headings = {**headings, **units}
        else:
            rows[number] = cells
    return _Grid(headings, rows, separator)


def _units_row(
    cells: list[str], headings: Mapping[str, _Heading], columns: Sequence[Column]
) -> dict[str, _Heading]:
    """The headings with the units in `cells`, if that is what they hold."""
    if any(map(is_number, cells)):
        return {}
    stated = {
        column: _Heading(heading.position, cells[heading.position])
        for column, heading in headings.items()
        if cells[heading.position]
    }
    known = any(
        c.name in stated and _key(stated[c.name].unit) in map(_key, c.units) for c in columns
    )
    return stated if known else {}


def _bare_grid(
    name: str, lines: Mapping[int, str], columns: Sequence[Column], order: Sequence[str]
) -> _Grid | None:
    body = {n: line for n, line in lines.items() if not is_comment(line)}
    separator = numeric_separator(list(body.values()))
    if separator is None:
        return None
    rows = {n: split_cells(line.rstrip(separator + " "), separator) for n, line in body.items()}
    width = len(next(iter(rows.values())))
    headings = {column: _Heading(position, "") for position, column in enumerate(order[:width])}
    if width > len(order) or not _is_complete(headings, columns):
        return None
    notice(f"{name} has no headings; its columns are taken as {', '.join(headings)}, in SI units.")
    return _Grid(headings, rows, separator)


def _values(
    name: str,
    column: Column,
    cells: Mapping[int, str],
    heading: _Heading,
    parse: Callable[[str], float],
) -> list[Any]:
    factors = {"": 1.0, **{_key(unit): factor for unit, factor in column.units.items()}}
    if column.units and _key(heading.unit) not in factors:
        raise InputError(
            f"{name}: the column {column.name} is in {heading.unit!r}, but must be in one of "
            f"{', '.join(column.units)}."
        )
    factor = factors.get(_key(heading.unit), 1.0)
    values: list[Any] = []
    for line, cell in cells.items():
        try:
            if not column.blanks and (not cell if column.text else is_blank(cell)):
                raise ValueError("the value is missing")
            if column.text:
                values.append(printable(_plain_text(cell)))
            else:
                values.append((column.infinite and infinity(cell)) or parse(cell) * factor)
        except ValueError as error:
            raise InputError(f"{name}, line {line}, column {column.name}: {error}.") from None
    return values
