"""Plane waves and layered models, which the simulators share with the methods. Private."""
