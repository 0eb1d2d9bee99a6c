"""Reading and writing: one module a format, one contract for all. Private but for the three."""

from gpusix.io.reading import read
from gpusix.io.summary import info
from gpusix.io.writing import OUTPUT_SUFFIXES, open_writer, write

__all__ = ["OUTPUT_SUFFIXES", "info", "open_writer", "read", "write"]
