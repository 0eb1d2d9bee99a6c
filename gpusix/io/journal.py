"""Lets a command with several outputs resume when it was stopped between finishing two of them.

Its outputs get their names one after another. Just before each does, a hidden journal notes what it
is. The same command then knows those files for its own, and needs no leave to replace them.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpusix.core.files import before_finishing, file_identity, write_whole
from gpusix.core.paths import PathLike, absolute, is_url
from gpusix.io.store.folder import ABSENT, Folder, to_json
from gpusix.io.store.writing import store_identity


@dataclass
class Journal:
    """What the command `command` has finished of its `outputs`.

    `finished` has the identity and the recipe of each. A recipe is a digest of all that decides an
    output, or None where that is not known.
    """

    command: str = ""
    outputs: Sequence[str] = ()
    finished: dict[str, list[str | None]] = field(default_factory=dict)
    recipes: dict[str, str | None] = field(default_factory=dict)

    def owns(self, path: PathLike) -> bool:
        """Whether what is at `path` is what an earlier run of this command put there."""
        if (entry := self.finished.get(name := absolute(path))) is None:
            return False
        if name.lower().endswith(".zarr"):
            return entry[0] == store_identity(Folder(name))
        with suppress(*ABSENT):
            return entry[0] == file_identity(Path(name))
        return False

    def keeps(self, path: PathLike, recipe: str | None) -> bool:
        """Take note that `path` is to be made by `recipe`, and tell whether it already was."""
        self.recipes[absolute(path)] = recipe
        return recipe is not None and self.owns(path) and self.finished[absolute(path)][1] == recipe

    def note(self, path: str, identity: str) -> None:
        """Record the output that is about to appear at `path`."""
        if path not in self.outputs:
            return
        self.finished[path] = [identity, self.recipes.get(path)]
        content = to_json({"command": self.command, "finished": self.finished})
        folder, name = self.place
        if is_url(folder.url):
            folder.write(name, content)
        else:
            write_whole(Path(folder.url, name), content)

    @property
    def place(self) -> tuple[Folder, str]:
        """The folder and the name of the journal's file."""
        parent, name = os.path.split(Folder(self.outputs[0]).hidden("job").url)
        return Folder(parent), name


_JOURNAL: ContextVar[Journal | None] = ContextVar("journal", default=None)


def current_journal() -> Journal | None:
    """The journal of the command that is running, if it keeps one."""
    return _JOURNAL.get()


def digest(description: Any) -> str:
    """A short name for anything that JSON can spell."""
    return hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode()).hexdigest()


@contextmanager
def journalled(command: Mapping[str, Any], outputs: Sequence[str]) -> Iterator[Journal]:
    """Keep the journal of `command`, which is deleted once the command has succeeded."""
    journal = Journal(digest(command), [absolute(path) for path in outputs])
    if len(outputs) < 2:
        yield journal
        return
    folder, name = journal.place
    with suppress(ValueError, KeyError, TypeError):
        if (earlier := folder.read_json(name))["command"] == journal.command:
            journal.finished = dict(earlier["finished"])
    tokens = _JOURNAL.set(journal), before_finishing.set(journal.note)
    try:
        yield journal
    finally:
        _JOURNAL.reset(tokens[0])
        before_finishing.reset(tokens[1])
    folder.remove(name)
