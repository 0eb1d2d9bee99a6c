"""The degree-of-polarization filter of Schimmel and Gallart (2003)."""

from gpusix.methods.filters.dop.filtering import dop_filter

__all__ = ["dop_filter"]
