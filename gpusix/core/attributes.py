"""Attributes that hold several texts, in a form that netCDF can store."""

from collections.abc import Iterable, Iterator
from typing import Any

LIST_ATTRS = ("assumed", "source_reversed")


class TextList(str):
    """A list of one-line texts. To a file format it is one string, with a text on each line.

    netCDF 3 has no lists of strings. This indexes, iterates and compares as the list does.
    """

    __slots__ = ()

    @classmethod
    def of(cls, texts: object) -> "TextList":
        """From a list, or from the string or other lone value that a file has given back."""
        if isinstance(texts, str) or not isinstance(texts, Iterable):
            return cls(texts)
        return cls("\n".join(map(str, texts)))

    def __iter__(self) -> Iterator[str]:
        return filter(None, str(self).split("\n"))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        return [*self][index]

    def __contains__(self, text: object) -> bool:
        return text in [*self]

    def __eq__(self, other: object) -> bool:
        return [*self] == other if isinstance(other, list) else str.__eq__(self, other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __add__(self, other: Any) -> Any:
        return [*self, *other] if isinstance(other, list | TextList) else str(self) + other

    def __radd__(self, other: Any) -> Any:
        return other + ([*self] if isinstance(other, list) else str(self))

    def __repr__(self) -> str:
        return repr([*self])
