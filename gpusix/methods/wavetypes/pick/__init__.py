"""Arrivals, picked on the separated wave types."""

from gpusix.methods.wavetypes.pick.method import pick

__all__ = ["pick"]
