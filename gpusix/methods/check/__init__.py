"""Tell users what is wrong with their data, and which option mends it."""

from gpusix.methods.check.method import check, warn_of_units

__all__ = ["check", "warn_of_units"]
