"""SEG-Y's sample formats, to and from float32."""

from typing import NamedTuple

import numpy as np


class SampleFormat(NamedTuple):
    name: str
    kind: str
    size: int


IBM, IEEE, DOUBLE = 1, 5, 6
SAMPLE_FORMATS = {
    IBM: SampleFormat("ibm", "u", 4),
    2: SampleFormat("int32", "i", 4),
    3: SampleFormat("int16", "i", 2),
    IEEE: SampleFormat("ieee", "f", 4),
    DOUBLE: SampleFormat("ieee64", "f", 8),
    7: SampleFormat("int24", "i", 3),
    8: SampleFormat("int8", "i", 1),
    9: SampleFormat("int64", "i", 8),
    10: SampleFormat("uint32", "u", 4),
    11: SampleFormat("uint16", "u", 2),
    12: SampleFormat("uint64", "u", 8),
    15: SampleFormat("uint24", "u", 3),
    16: SampleFormat("uint8", "u", 1),
}
WRITABLE = {SAMPLE_FORMATS[code].name: code for code in (IEEE, IBM, DOUBLE)}
READABLE = {kind.name: code for code, kind in SAMPLE_FORMATS.items()}

# An IBM float is a sign, a power of 16 in excess 64, and a 24-bit fraction.
_IBM_SCALE = np.outer([1.0, -1.0], 16.0 ** (np.arange(128) - 70)).ravel()
_CACHED_SAMPLES = 2**16


def decode(raw: np.ndarray, code: int, order: str) -> np.ndarray:
    """Float32 samples (trace, time) from their bytes (trace, byte). `raw` may be overwritten."""
    _, kind, size = SAMPLE_FORMATS[code]
    if size == 3:
        wide = np.zeros((len(raw), raw.shape[1] // 3, 4), np.uint8)
        wide[..., :3] = raw.reshape(len(raw), -1, 3)[..., :: 1 if order == ">" else -1]
        return (wide.view(f">{kind}4")[..., 0] >> 8).astype(np.float32)
    values = raw.view(f"{order}{kind}{size}")
    with np.errstate(over="ignore", invalid="ignore"):
        return _from_ibm(values) if code == IBM else values.astype(np.float32, copy=False)


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """Unlike segyio's conversion, this is right for fractions with leading zeros too."""
    samples = np.empty(words.shape, np.float32)
    step = max(1, _CACHED_SAMPLES // words.shape[1])
    for start in range(0, len(words), step):
        part = words[start : start + step].astype(np.uint32)
        scale = _IBM_SCALE.take(part >> 24, mode="wrap")
        scale *= (part & 0xFFFFFF).view(np.int32)
        samples[start : start + step] = scale
    return samples


def are_ieee(words: np.ndarray) -> bool:
    """Whether 32-bit `words` that are marked as IBM floats are IEEE floats.

    An IBM fraction begins with a hexadecimal digit other than 0. The same four bits of an IEEE
    float take all values alike. Writers that leave IBM fractions unnormalised use small digits
    far more than large ones, or keep to one exponent.
    """
    words = words[words & 0xFFFFFF != 0]
    digits = np.bincount(words >> 20 & 0xF, minlength=16)
    return bool(
        max(4, 0.02 * words.size) <= digits[0] <= 0.25 * words.size
        and digits[8:].sum() >= 0.33 * words.size
        and np.ptp(words >> 24 & 0x7F) > 0
        and np.isfinite(words.view(np.float32)).mean() > 0.9
    )


def encode(samples: np.ndarray, code: int, order: str) -> np.ndarray:
    """The bytes (trace, byte) of float samples (trace, time), which for IBM must be finite."""
    _, kind, size = SAMPLE_FORMATS[code]
    values = _to_ibm(samples) if code == IBM else samples
    return np.ascontiguousarray(values, f"{order}{kind}{size}").view(np.uint8)


def _to_ibm(samples: np.ndarray) -> np.ndarray:
    fraction, power = np.frexp(np.abs(samples.astype(np.float32, copy=False)))
    hexadecimal = (power + 3) >> 2
    # Float32 has 24 bits, so rounding happens only below 2**23 and never carries out of the word.
    digits = np.rint(np.ldexp(fraction, 24 + power - 4 * hexadecimal)).astype(np.uint32)
    words = np.where(digits > 0, (hexadecimal + 64).astype(np.uint32) << 24 | digits, 0)
    return words | np.signbit(samples).astype(np.uint32) << 31
