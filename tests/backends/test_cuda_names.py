"""The package's source, against the names and keywords of CuPy, cuML and dask-cuda.

This covers the branches that no test runs. The stand-in checks the calls that are run, array
methods included.
"""

import ast
import re
import sys
from importlib.machinery import PathFinder
from pathlib import Path

import pytest

import gpusix
from tests.stand_in import signatures

PACKAGE = Path(gpusix.__file__).parent
_PREFIXES = {
    r"(.*\.)?xp\.": "cupy.",
    r"(.*\.)?backend\.fft\.": "cupyx.scipy.fft.",
    r"cupy\.": "cupy.",
    r"(self\._)?cupyx\.": "cupyx.",
}


def _trees():
    for path in sorted(PACKAGE.rglob("*.py")):
        yield path.relative_to(PACKAGE), ast.parse(path.read_text(encoding="utf-8"))


def _cupy_path(node):
    text = ast.unparse(node)
    for pattern, prefix in _PREFIXES.items():
        if re.fullmatch(r"[\w.]+", text) and (match := re.match(pattern, text)):
            return prefix + text[match.end() :]
    return None


def _cupy_uses(tree):
    """Each use of CuPy, as its line and what is wrong with it, or None."""
    for node in ast.walk(tree):
        is_call = isinstance(node, ast.Call)
        name = node.func if is_call else node
        if not isinstance(name, ast.Attribute) or not (path := _cupy_path(name)):
            continue
        try:
            signatures.lookup(path)
            if is_call:
                args = [arg for arg in node.args if not isinstance(arg, ast.Starred)]
                keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
                complete = len(args) + len(keywords) == len(node.args) + len(node.keywords)
                signatures.check_call(path, args, keywords, complete=complete)
        except (AttributeError, TypeError) as error:
            yield node.lineno, str(error)
        else:
            yield node.lineno, None


def test_every_cupy_name_and_keyword_exists(require):
    require(signatures.HAS_CUPY, "CuPy")
    uses = {(f"{path}:{line}", fault) for path, t in _trees() for line, fault in _cupy_uses(t)}
    assert len(uses) > 50
    assert not sorted(use for use in uses if use[1])


@pytest.mark.parametrize(
    "code",
    [
        "backend.xp.errstate",
        "xp.take(a, b, mode='clip')",
        "xp.divide(a, b, where=c)",
        "xp.maximum.accumulate(a)",
        "backend.fft.rfft(a, workers=2)",
        "self.xp.linalg.no_such_function(a)",
    ],
)
def test_what_cupy_lacks_would_be_noticed(require, code):
    require(signatures.HAS_CUPY, "CuPy")
    assert any(fault for _, fault in _cupy_uses(ast.parse(code)))


@pytest.fixture
def source_of(require):
    """The text of a file in a package that cannot be imported without a GPU."""

    def read(package, file):
        spec = PathFinder.find_spec(package, [*sys.path, f"{sys.prefix}/share/gpusix-checks"])
        require(spec, package)
        return Path(spec.origin).with_name(file[0]).joinpath(*file[1:]).read_text(encoding="utf-8")

    return lambda package, path: read(package, path.split("/"))


def _parameters(text, class_name, method="__init__"):
    classes = [node for node in ast.parse(text).body if getattr(node, "name", "") == class_name]
    (function,) = [node for node in classes[0].body if getattr(node, "name", "") == method]
    return [argument.arg for argument in (*function.args.args, *function.args.kwonlyargs)][1:]


def test_dask_cuda_takes_the_keywords_used(source_of):
    import inspect

    from distributed import LocalCluster

    own = _parameters(source_of("dask_cuda", "local_cuda_cluster.py"), "LocalCUDACluster")
    known = {*own, *inspect.signature(LocalCluster).parameters}
    # The class is handed to `_own_cluster`, which calls it as `kind` with further keywords.
    nodes = ast.walk(ast.parse((PACKAGE / "execution" / "clusters.py").read_text("utf-8")))
    starts = ("_own_cluster(LocalCUDACluster", "kind(")
    calls = [n for n in nodes if isinstance(n, ast.Call) and ast.unparse(n).startswith(starts)]
    assert len(calls) == 2
    assert {keyword.arg for call in calls for keyword in call.keywords} - {None} <= known
    assert "import LocalCUDACluster" in source_of("dask_cuda", "__init__.py")


def test_the_documented_worker_options_exist(source_of):
    page = (Path(__file__).parents[2] / "docs" / "gpu.md").read_text(encoding="utf-8")
    line = re.search(r"^srun.* dask cuda worker (.*)", page.replace("\\\n", ""), flags=re.MULTILINE)
    options = re.findall(r"--[\w-]+", line[1])
    assert options
    assert not [o for o in options if f'"{o}"' not in source_of("dask_cuda", "cli.py")]


def test_cuml_is_called_as_its_source_says(source_of, stand_in, monkeypatch):
    """An imitation with only what cuML's source declares must give scikit-learn's machine."""
    import types

    import numpy as np
    from sklearn.svm import SVC

    from gpusix.classifier.svm import fit

    assert re.search(r"import .*\bSVC\b", source_of("cuml", "svm/__init__.py"))
    text = source_of("cuml", "svm/svc.py")
    reflected = re.findall(r"(\w+) = ReflectedAttr", source_of("cuml", "svm/svm_base.pyx"))
    fitted = []

    class Imitation:
        def __init__(self, **options):
            assert set(options) <= set(_parameters(text, "SVC"))
            assert options.pop("output_type") == "numpy"
            self._model = SVC(**options)

        def fit(self, *arrays):
            assert _parameters(text, "SVC", "fit")[: len(arrays)] == ["X", "y"]
            assert len(set(arrays[1])) == 2
            fitted.append(self._model.fit(*arrays))

        def __getattr__(self, name):
            assert name in reflected
            return getattr(self._model, name)

    # cuML's own conversion to scikit-learn shows that the signs of the public attributes agree.
    base = source_of("cuml", "svm/svm_base.pyx")
    assert '"dual_coef_": dual_coef_' in base and '"intercept_": intercept_' in base
    monkeypatch.setitem(sys.modules, "cuml.svm", types.SimpleNamespace(SVC=Imitation))
    features = np.random.default_rng(0).random((90, 4))
    labels = (3 * features[:, 0]).astype(int)
    found, expected = (
        fit(features, labels, gamma=1, penalty=5, backend=b) for b in ("cuda", "cpu")
    )
    assert len(fitted) == 3
    for name in ("support", "weights", "intercepts", "pairs"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name), strict=True)
