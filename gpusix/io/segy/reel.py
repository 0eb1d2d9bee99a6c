"""Fetch the samples and headers of traces by their running index across several files."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpusix.io.segy import fields
from gpusix.io.segy.files import TraceFile
from gpusix.io.segy.samples import decode


def auxiliary_dtype(header_bytes: int, length: int) -> np.dtype:
    """One of the traces packed into a shot's `auxiliary_traces`. `place` 0 marks padding."""
    return np.dtype(
        [("place", "<i8"), ("header", "u1", (header_bytes,)), ("samples", "<f4", (length,))]
    )


@dataclass(frozen=True)
class Reel:
    """The traces of several files under one running index. It travels to the workers."""

    files: tuple[TraceFile, ...]
    starts: np.ndarray

    def samples(self, index: np.ndarray) -> np.ndarray:
        def part(file: TraceFile, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
            return decode(rows[which, file.header_bytes :], file.format, file.order)

        return self._gather(index, part, self.files[0].length, np.float32)

    def headers(self, index: np.ndarray) -> np.ndarray:
        return self._header_bytes(index).view(f"S{self.files[0].header_bytes}")[..., 0]

    def auxiliary(self, index: np.ndarray) -> np.ndarray:
        first = self.files[0]
        packed = np.zeros(index.shape, auxiliary_dtype(first.header_bytes, first.length))
        packed["place"] = index + 1
        packed["header"], packed["samples"] = self._header_bytes(index), self.samples(index)
        return packed.view(f"S{packed.itemsize * index.shape[1]}")[:, 0]

    def _header_bytes(self, index: np.ndarray) -> np.ndarray:
        def part(file: TraceFile, rows: np.ndarray, which: np.ndarray) -> np.ndarray:
            return fields.reorder(rows[which, : file.header_bytes], file.order)

        return self._gather(index, part, self.files[0].header_bytes, np.uint8)

    def _gather(
        self,
        index: np.ndarray,
        part: Callable[[TraceFile, np.ndarray, np.ndarray], np.ndarray],
        width: int,
        dtype: type,
    ) -> np.ndarray:
        """One row for each of `index`, of zeros where that is -1."""
        flat = index.ravel()
        owner = np.searchsorted(self.starts, flat, side="right") - 1
        result: np.ndarray = np.zeros((flat.size, width), dtype)
        for number in np.unique(owner[owner >= 0]):
            file, mine = self.files[number], owner == number
            local = flat[mine] - self.starts[number]
            first = int(local.min())
            with file.rows(first, int(local.max()) + 1) as rows:
                values = part(file, rows, local - first)
            if mine.all():
                result = values
            else:
                result[mine] = values
        return result.reshape(*index.shape, width)
