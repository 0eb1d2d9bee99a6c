"""The public surface and the direction of imports."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import gpusix

LAYERS = [
    ("cli",),
    ("reports", "plot"),
    ("flow",),
    ("io",),
    ("methods",),
    ("steps",),
    ("execution",),
    ("classifier",),
    ("polarization", "transforms"),
    ("backends",),
    ("synthetic",),
    ("physics",),
    ("core",),
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(gpusix.__file__).parent


def imports(node):
    """The modules that running this code may import; those for type checkers do not count."""
    if isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING":
        return
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imports(child)


@pytest.mark.parametrize("layer", DEPTH)
def test_imports_point_down(layer):
    wrong = []
    for path in (PACKAGE / layer).rglob("*.py"):
        for module in imports(ast.parse(path.read_text("utf-8"))):
            top, second = [*module.split("."), ""][:2]
            upward = top == "gpusix" and DEPTH.get(second, len(LAYERS)) < DEPTH[layer]
            if upward or (top in ("dask", "distributed") and layer != "execution"):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {module}")
    assert not wrong


@pytest.mark.parametrize("layer", ["methods", "steps"])
def test_no_method_imports_from_the_package_inside_a_function(layer):
    hidden = [
        f"{path.relative_to(PACKAGE)} imports {module}"
        for path in (PACKAGE / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef)
        for module in imports(node)
        if module.startswith("gpusix")
    ]
    assert not hidden


@pytest.mark.parametrize("space", [gpusix, gpusix.plot, gpusix.synthetic])
def test_public_functions_are_documented_and_their_options_keyword_only(space):
    for name in space.__all__:
        member = getattr(space, name)
        if inspect.isfunction(member):
            assert member.__doc__, name
            options = list(inspect.signature(member).parameters.values())[1:]
            loose = [p for p in options if p.default is not p.empty and p.kind != p.KEYWORD_ONLY]
            assert [p.name for p in loose] == ["after"] * (name == "report"), name


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_nothing_heavy():
    code = "import sys, gpusix.cli; gpusix.cli.main(['--help']); print(*sys.modules)"
    loaded = set(python(code).stdout.splitlines()[-1].split())
    assert not loaded & {"numpy", "xarray", "dask", "numba", "matplotlib", "obspy", "pandas"}


@pytest.mark.parametrize("order", ["gpusix, xarray", "xarray, gpusix"])
def test_the_accessor_does_not_depend_on_the_order_of_imports(order):
    code = f"import {order}; print(dir(xarray.DataArray([1.0]).gpusix))"
    assert "remove_ground_roll" in python(code).stdout
