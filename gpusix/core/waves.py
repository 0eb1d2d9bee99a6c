"""Where release 0.1 had `physics.waves`, whose names keep working from here."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    return getattr(import_module("gpusix.physics.waves"), name)
