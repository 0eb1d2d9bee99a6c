import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        action="append",
        choices=["numpy", "cpu", "cuda", "stand-in"],
        help="Run the tests that take a back end on this one only. May be repeated. "
        "stand-in is the cuda code on a strict imitation of a GPU.",
    )


def pytest_configure(config):
    # The stock code would take over from a wrong kernel, and the test would pass.
    config.addinivalue_line("filterwarnings", "error:The fused CUDA kernel")
    if "cuda" in (config.getoption("--backend") or ()):
        from gpusix import InputError
        from gpusix.backends import get_backend

        try:
            get_backend("cuda")
        except InputError as error:
            raise pytest.UsageError(f"{error}\nWithout one, try --backend stand-in.") from None


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames:
        usual = getattr(metafunc.module, "USUAL_BACKENDS", ["numpy", "cpu"])
        names = metafunc.config.getoption("--backend") or usual
        metafunc.parametrize("backend", names, indirect=True)


@pytest.fixture
def backend(request):
    """The name of each back end under test."""
    if request.param != "stand-in":
        return request.param
    request.getfixturevalue("stand_in")
    return "cuda"


@pytest.fixture(autouse=True)
def _auto_as_on_a_gpu(request):
    """With `--backend stand-in` alone, "auto" means the stand-in, as it would a real GPU."""
    if request.config.getoption("--backend") == ["stand-in"]:
        request.getfixturevalue("stand_in")


@pytest.fixture(scope="session")
def require():
    """Skip a test for want of a tool, except in CI, where that is a failure."""

    def check(is_there, what):
        if not is_there:
            give_up = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
            give_up(f"needs {what}, which .ci/run installs")

    return check


@pytest.fixture
def stand_in(require):
    """A strict imitation of a GPU, which "cuda" and "auto" mean for the length of the test."""
    from tests.stand_in import Device, plugged_in

    require(shutil.which("g++"), "g++")
    with plugged_in(Device()) as device:
        yield device


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data."""
    folder = Path(os.environ.get("GPUSIX_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no reference data at {folder}; set GPUSIX_DATA")
    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process, and return its status, standard output and standard error."""
    from gpusix.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run
