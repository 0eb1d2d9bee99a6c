"""Names as users give them, as messages show them, and as results carry them."""

from collections.abc import Hashable, Iterable, Sequence

import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.model import COMPONENTS

Labels = str | Sequence[str]


def split_names(option: str, value: Labels | None) -> tuple[str, ...]:
    """The names in a comma-separated string, or in a sequence of such."""
    if value is None:
        return ()
    if isinstance(value, str):
        return tuple(item.strip() for item in value.split(",") if item.strip())
    if not isinstance(value, Iterable):
        raise InputError(f"{option} takes a list of names, not {value!r}.")
    return tuple(item for part in value for item in split_names(option, part))


def component_labels(
    option: str, value: Labels | None, among: Sequence[str] = COMPONENTS
) -> tuple[str, ...]:
    """The labels in `value`, if they are distinct and `among` those allowed."""
    labels = tuple(label.lower() for label in split_names(option, value))
    if not set(labels) <= set(among) or len(set(labels)) < len(labels):
        compass = " East is x and north is y." if {"e", "n"} & set(labels) else ""
        raise InputError(
            f"{option} takes distinct components out of {', '.join(among)}, separated by commas, "
            f"not {','.join(labels)}.{compass}"
        )
    return labels


def some(names: Iterable[object], most: int = 6) -> str:
    """The first few distinct `names`, for a message."""
    distinct = list(dict.fromkeys(map(str, names)))
    more = f" and {len(distinct) - most:,} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def only_output(result: xr.Dataset, name: Hashable) -> xr.DataArray:
    """The one variable of `result` as an array called `name`, with the attributes of both."""
    (variable,) = result.data_vars.values()
    return variable.rename(name).assign_attrs(result.attrs)
