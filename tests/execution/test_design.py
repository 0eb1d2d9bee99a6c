"""Execution knows no seismology, and keeps what Dask does not promise in one module."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

from gpusix import execution

MODULES = sorted(Path(execution.__file__).parent.glob("*.py"))
SEISMIC = re.compile(r"seism|receiver|component|station|\b(?:shot|trace|mute|live)s?\b", re.I)
# What Dask documents. Look a name up in its reference before adding it.
PUBLIC = {
    "dask": "config get",
    "dask.array": "Array arange blockwise",
    "dask.array.core": "normalize_chunks",
    "dask.base": "tokenize",
    "dask.highlevelgraph": "HighLevelGraph",
    "dask.task_spec": "Alias DataNode GraphNode List Task TaskRef",
    "dask.utils": "parse_bytes",
    "distributed": "Client KilledWorker LocalCluster Worker WorkerPlugin as_completed "
    "get_worker warn",
}
ALLOWED = {f"{module}.{name}" for module, names in PUBLIC.items() for name in names.split()}


def names_from_dask(path):
    """What a module imports from Dask, or takes from a module of Dask's that it imports."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    imports = [alias for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules = {alias.asname or alias.name.split(".")[0]: alias.name for alias in imports}
    names = set()
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names.update(f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in modules:
            names.add(f"{modules[node.value.id]}.{node.attr}")
    return {name for name in names if name.split(".")[0] in ("dask", "distributed")}


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.name)
def test_only_one_module_uses_what_dask_does_not_promise(path):
    private = names_from_dask(path) - ALLOWED
    assert bool(private) == (path.name == "dask_internals.py"), private


def test_dask_has_an_upper_bound():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    needs = [n for n in project["project"]["dependencies"] if n.startswith(("dask", "distributed"))]
    assert ["<" in need for need in needs] == [True, True]


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.name)
def test_no_seismic_word_appears(path):
    assert not SEISMIC.findall(path.read_text("utf-8"))
