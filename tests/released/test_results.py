"""Defaults and result variables stay as released. `results.py` says how to list new ones."""

import inspect

import pytest

import gpusix
from tests.released.results import CALLS, defaults, listed, result

NO_METHODS = {"read", "write", "info", "report"}


def test_the_defaults_are_those_listed():
    assert defaults() == {key: own for key, own in listed().items() if key.startswith("defaults")}


@pytest.mark.parametrize("call", CALLS, ids=[call[0] for call in CALLS])
def test_a_result_has_the_listed_variables_dimensions_and_units(call):
    heading, found = result(*call)
    assert found == listed()[heading]


def test_every_method_has_a_call():
    functions = {name for name in gpusix.__all__ if inspect.isfunction(getattr(gpusix, name))}
    assert {call[0] for call in CALLS} == functions - NO_METHODS
