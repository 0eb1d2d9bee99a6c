"""The twin of `transforms.sweep`.

Extremes are found among the floats' bits, because LLVM vectorises that search only for integers.
"""

import numpy as np

from gpusix.backends.base import Backend
from gpusix.backends.cpu.jit import kernel


def sweep(
    backend: Backend, traces: np.ndarray, stretches: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    traces = np.require(traces, np.float32, ["C", "W"])
    unit, table = np.empty_like(traces), np.empty((8, len(traces)), np.float32)
    parts = np.empty((2, len(traces), stretches), np.float32)
    ends = np.empty((2, len(traces)), np.int32)
    _extremes(traces.view(np.int32), ends)
    table[:2] = ends.view(np.float32)
    bends = np.empty(max(traces.shape[1] - 2, 0), np.float32)
    _sweep(traces, unit, table, parts, bends, bends.view(np.int32))
    return unit, table, parts


@kernel
def _extremes(bits: np.ndarray, ends: np.ndarray) -> None:
    for row in range(len(bits)):
        top, bottom = np.int32(-(2**31)), np.int32(2**31 - 1)
        for t in range(bits.shape[1]):
            # This puts negative floats in order, and undoes itself.
            key = np.int32(bits[row, t] ^ ((bits[row, t] >> 31) & 0x7FFFFFFF))
            top, bottom = max(top, key), min(bottom, key)
        ends[0, row] = top ^ ((top >> 31) & 0x7FFFFFFF)
        ends[1, row] = bottom ^ ((bottom >> 31) & 0x7FFFFFFF)


@kernel
def _sweep(
    traces: np.ndarray,
    unit: np.ndarray,
    table: np.ndarray,
    parts: np.ndarray,
    bends: np.ndarray,
    bits: np.ndarray,
) -> None:
    count, zero = traces.shape[1], np.float32(0)
    length = count // parts.shape[2]
    for row in range(len(traces)):
        trace, new, top, bottom = traces[row], unit[row], table[0, row], table[1, row]
        # In double precision, since the range may overflow in single.
        size = np.float32(max((np.float64(top) - np.float64(bottom)) / 2, 1e-36))
        middle = np.float32((np.float64(top) + np.float64(bottom)) / 2)
        gain, total, power, repeats, bend = np.float32(1) / size, zero, zero, zero, zero
        for t in range(count):
            new[t] = (trace[t] - middle) * gain
            total += new[t]
        mean = total / np.float32(count)
        for t in range(count):
            new[t] -= mean
            power += new[t] * new[t]
        for t in range(count - 1):
            extreme = (trace[t] == top) | (trace[t] == bottom)
            repeats += np.float32(extreme & (trace[t + 1] == trace[t]))
        for t in range(bends.size):
            bends[t] = abs(new[t + 2] - new[t + 1] - new[t + 1] + new[t])
            bend += bends[t]
        sharpest, at = np.int32(0), np.int32(bits.size)
        for t in range(bits.size):
            sharpest = max(sharpest, bits[t])
        for t in range(bits.size):
            at = min(at, np.int32(t if bits[t] == sharpest else bits.size))
        table[2, row], table[3, row], table[4, row] = middle + mean * size, size, repeats
        table[5, row], table[6, row], table[7, row] = power / count, bend / max(bends.size, 1), at
        for stretch in range(parts.shape[2]):
            part, total, power = new[stretch * length : (stretch + 1) * length], zero, zero
            for t in range(part.size):
                total += part[t]
                power += part[t] * part[t]
            parts[0, row, stretch] = total / max(length, 1)
            parts[1, row, stretch] = power / max(length, 1)
