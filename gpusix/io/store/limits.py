"""What a store may claim of itself. It is checked before any of its content is decoded."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from gpusix.core.errors import InputError

MOST_METADATA_BYTES = 64 * 2**20
MOST_VARIABLES = 10_000
MOST_CHUNKS = 2**24
MOST_CHUNK_BYTES = 2**31
MOST_TEXTS = 2**24

# Other programs leave out empty chunks. Beyond these sizes, one chunk in `_SPARSEST` must exist.
_HARMLESS_BYTES, _HARMLESS_CHUNKS, _SPARSEST = 2**30, 100_000, 100

# The codecs that turn bytes into numbers or text, and nothing else.
_CODECS = frozenset(
    {"bytes", "transpose", "sharding_indexed", "vlen-utf8"}
    | {"blosc", "gzip", "zstd", "zlib", "lz4", "bz2", "lzma", "zfpy", "pcodec"}
    | {"shuffle", "delta", "fixedscaleoffset", "quantize", "bitround", "astype", "packbits"}
    | {"crc32", "crc32c", "adler32", "fletcher32", "jenkins_lookup3"}
)


def check_codecs(place: str, metadata: Mapping[str, Any]) -> None:
    """Refuse an array whose codecs could build Python objects, as `pickle` does."""
    for name in _codec_names([metadata.get(key) for key in ("codecs", "filters", "compressor")]):
        if name.removeprefix("numcodecs.") not in _CODECS:
            raise InputError(
                f"{place} is encoded with {name!r}. gpusix decodes only numbers and text, because "
                "loading pickles or other objects can run code."
            )


def _codec_names(spec: Any) -> Iterator[str]:
    if isinstance(spec, list | tuple):
        for part in spec:
            yield from _codec_names(part)
    elif isinstance(spec, Mapping):
        yield str(spec.get("id", spec.get("name")))
        inner = spec.get("configuration") or {}
        yield from _codec_names([inner.get("codecs"), inner.get("index_codecs")])
    elif spec is not None:
        yield str(getattr(spec, "codec_id", spec))


def check_size(place: str, array: Any, present: int, *, dense: bool) -> None:
    """Refuse a Zarr `array` that is beyond the limits, or that its `present` files belie."""
    shape, itemsize = array.shape, array.dtype.itemsize
    per_file = array.shards or array.chunks
    if not math.prod(shape):
        shape = tuple(max(size, 1) for size in shape)
        per_file = tuple(max(size, 1) for size in per_file)
    elif 0 in (*per_file, *array.chunks):
        raise InputError(f"{place} is damaged: it claims chunks of no size.")
    files, chunks = (
        math.prod(-(-size // max(step, 1)) for size, step in zip(shape, block, strict=True))
        for block in (per_file, array.chunks)
    )
    claim = f"{place} claims the shape ({', '.join(f'{size:,}' for size in array.shape)})"
    if dense:
        belied = files > 2 * present + 16 and math.prod(array.shape)
    else:
        large = math.prod(shape) * itemsize > _HARMLESS_BYTES or files > _HARMLESS_CHUNKS
        belied = large and files > _SPARSEST * present
    if belied:
        raise InputError(
            f"{claim}, which takes {files:,} files, but it has {present:,}. Its metadata are "
            "damaged, or most of it is missing."
        )
    if chunks > MOST_CHUNKS:
        raise InputError(f"{claim} in {chunks:,} chunks. The limit is {MOST_CHUNKS:,} chunks.")
    if (size := math.prod(array.chunks) * itemsize) > MOST_CHUNK_BYTES:
        raise InputError(f"{claim} in chunks of {size:,} bytes. The limit is {MOST_CHUNK_BYTES:,}.")
    if array.dtype.kind in "OTU" and math.prod(shape) * max(1, itemsize // 64) > MOST_TEXTS:
        raise InputError(f"{claim} of text. The limit is {MOST_TEXTS:,} short strings.")
