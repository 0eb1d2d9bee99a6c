"""Opens a store lazily, and names any chunk that cannot be read or has changed since."""

import itertools
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpusix.core.errors import InputError
from gpusix.core.files import changed
from gpusix.core.paths import PathLike, is_url
from gpusix.execution import lazy_array
from gpusix.io.store import encoding, limits
from gpusix.io.store.folder import JOB, METADATA, Folder
from gpusix.steps.chunks import plan_reading

DENSE = "dense.json"
"""Marks a variable whose every chunk was written. Other programs leave out the empty ones."""

# Coordinates up to these sizes are loaded on opening: an index is of use only in memory.
_EAGER_BYTES = 2**20
_EAGER_INDEX_BYTES = 2**28
_CHUNK_NAME = re.compile(r"c|(?:c[./])?\d+(?:[./]\d+)*")
_GROUP_FILES = (METADATA, ".zmetadata", ".zgroup", ".zattrs")
# What Zarr, xarray and NumPy raise on metadata that are not what they should be.
_MALFORMED = (ValueError, LookupError, TypeError, RuntimeError, AttributeError, ArithmeticError)

Stamps = Mapping[str, tuple[int, str]]


class DamagedChunkError(InputError):
    """A chunk of a store is missing or corrupt. `file` is its path."""

    file = ""


def read_store(path: PathLike) -> xr.DataArray | xr.Dataset:
    """The content of the store at `path`, with lazy data: a DataArray or a Dataset, as written."""
    folder = Folder.at(path)
    version = _version(folder, str(path))
    files: dict[str, dict[str, tuple[int, str]]] = {}
    for file, stamp in folder.files().items():
        name, _, within = file.partition("/")
        files.setdefault(name, {})[within] = stamp
    with _understanding(folder, str(path)):
        stored = _open(folder, str(path), files)
        variables = {
            name: _variable(
                _Loader.of(folder / str(name), variable, files.get(str(name), {})),
                str(name),
                version,
                label=name in stored.coords,
            )
            for name, variable in stored.variables.items()
        }
        labels = {name: variables.pop(name) for name in stored.coords}
        indexes = {name: label for name, label in labels.items() if label.chunks is None}
        dataset = xr.Dataset(variables, indexes, stored.attrs)
        lazy = {name: label for name, label in labels.items() if name not in indexes}
        result = encoding.unflatten(dataset.assign_coords(xr.Coordinates(lazy, indexes={})))
    if _version(folder, str(path)) != version:
        raise changed(path)
    return result


def check_version(attrs: Any, path: str) -> None:
    """Refuse what a later gpusix has written."""
    version = attrs.get(encoding.VERSION, encoding.FORMAT_VERSION)
    if not isinstance(version, int) or version > encoding.FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {version}, but this gpusix knows only formats up to "
            f"{encoding.FORMAT_VERSION}. Upgrade gpusix."
        )


def _version(folder: Folder, path: str) -> str:
    """Differs after the store is written anew, so that Dask does not mistake it for the old."""
    found = (folder.details(name) for name in _GROUP_FILES)
    if (details := next(filter(None, found), None)) is None:
        if folder.has(JOB):
            raise InputError(
                f"{path} is unfinished: the job that writes it has stopped or is still running. "
                "Run the same command again to finish it."
            )
        fault = "does not exist" if folder.is_vacant() else f"has no {METADATA}"
        raise InputError(f"{path} is not a Zarr store: it {fault}.")
    if details["size"] > limits.MOST_METADATA_BYTES:
        raise InputError(
            f"{path} has {details['size']:,} bytes of metadata. The limit is "
            f"{limits.MOST_METADATA_BYTES:,}."
        )
    return str([details.get(key) for key in ("ETag", "etag", "LastModified", "mtime", "updated")])


@contextmanager
def _understanding(folder: Folder, path: str) -> Iterator[None]:
    """Tell metadata that make no sense from a store that cannot be reached."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (*_MALFORMED, SyntaxError) as error:
        raise InputError(
            f"{path} cannot be opened as a Zarr group with named dimensions: {error}. If it is "
            "damaged, restore it or make it again."
        ) from error
    except Exception as error:
        if not is_url(folder.url) or folder.url in str(error):
            raise
        raise ConnectionError(f"Cannot reach {folder.url}: {error}") from error


def _open(folder: Folder, path: str, files: Mapping[str, Stamps]) -> xr.Dataset:
    """The store as xarray sees it. That decodes some chunks, so the checks come first."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(consolidated metadata|Zarr hierarchy)")
        group = zarr.open_group(folder.url, mode="r")
        check_version(group.attrs, path)
        for count, (name, array) in enumerate(group.arrays()):
            if count == limits.MOST_VARIABLES:
                raise InputError(f"{path} has more variables than the limit of {count:,}.")
            own = files.get(name, {})
            limits.check_codecs(f"{path}/{name}", array.metadata.to_dict())
            present = sum(bool(_CHUNK_NAME.fullmatch(file)) for file in own)
            limits.check_size(f"{path}/{name}", array, present, dense=DENSE in own)
        store = xr.backends.ZarrStore(group, mode="r")
        return xr.open_dataset(store, cache=False, create_default_indexes=False)


def _variable(load: "_Loader", name: str, version: str, *, label: bool) -> xr.Variable:
    stored, raw = load.stored, load.raw
    dims = stored.dims[: len(load.chunk)]
    shape, dtype = stored.shape[: len(dims)], stored.dtype if raw is None else raw
    attrs = encoding.decode_attrs(stored.attrs)
    text = dtype.kind in "OT"
    limit = _EAGER_INDEX_BYTES if dims == (name,) else _EAGER_BYTES
    if text or not stored.size or (label and math.prod(shape) * dtype.itemsize <= limit):
        values = load(tuple(slice(0, size) for size in shape))
        return xr.Variable(
            dims, np.array(values.tolist(), str).reshape(shape) if text else values, attrs
        )
    chunk = tuple(stored.encoding.get("chunks") or stored.shape)[: len(dims)]
    blocks = plan_reading(shape, dtype.itemsize, chunk)
    store = load.folder.url.removesuffix(f"/{name}")
    token = (store, name, str(dtype), version)
    array = lazy_array(load, shape, dtype, blocks, token, paths=[store], stamps=load.stamps)
    return xr.Variable(dims, array, attrs)


@dataclass(frozen=True)
class _Loader:
    """Reads regions of one variable, on any worker.

    A file holds a block of the shape `chunk`. `opened` has the stamps that the files had when the
    store was opened.
    """

    folder: Folder
    stored: xr.Variable
    chunk: tuple[int, ...]
    raw: np.dtype | None
    opened: Stamps

    @classmethod
    def of(cls, folder: Folder, stored: xr.Variable, opened: Stamps) -> "_Loader":
        raw = encoding.raw_dtype(stored.attrs)
        if raw is not None and (stored.dtype != np.uint8 or stored.shape[-1:] != (raw.itemsize,)):
            raise ValueError(f"{folder.url} does not hold the records that it claims")
        shape = stored.encoding.get("shards") or stored.encoding.get("chunks") or stored.shape
        chunk = tuple(max(1, size) for size in shape)[: stored.ndim - (raw is not None)]
        return cls(folder, stored, chunk, raw, opened)

    def __call__(self, region: tuple[slice, ...]) -> np.ndarray:
        if DENSE in self.opened:
            for file, _ in self._chunks(region):
                if file not in self.opened:
                    self._check_unchanged(file)
                    raise self._damage(file, "is missing")
        try:
            values = self.stored[region].values
        except MemoryError:
            raise
        except Exception as error:
            raise self._cause(region, error) from error
        for file, _ in self._chunks(region):
            self._check_unchanged(file)
        return values if self.raw is None else np.ascontiguousarray(values).view(self.raw)[..., 0]

    def stamps(self) -> dict[str, str]:
        """A mark for each file of the variable."""
        files = self.opened.items()
        return {f"{self.folder.url}/{file}": f"{size} {mark}" for file, (size, mark) in files}

    def _check_unchanged(self, file: str) -> None:
        if self.folder.stamp(file) != self.opened.get(file):
            raise changed(f"{self.folder.url}/{file}")

    def _cause(self, region: tuple[slice, ...], error: Exception) -> Exception:
        """Each codec and each driver fails in its own way, and none says where."""
        for file, part in self._chunks(region):
            self._check_unchanged(file)
            if not self._decodes(part):
                self.folder.read(file)  # A chunk that cannot even be fetched is not corrupt.
                if not self._decodes(part):
                    return self._damage(file, f"is corrupt ({str(error).split('.')[0]})")
        return OSError(f"Cannot read {self.folder.url}: {error}")

    def _chunks(self, region: tuple[slice, ...]) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The file and the region of each chunk that `region` touches."""
        # Zarr has several ways to name chunks, and any one name shows which.
        example = next(filter(_CHUNK_NAME.fullmatch, self.opened), "c")
        prefix, separator = ["c"] * example.startswith("c"), "." if "." in example else "/"
        axes = list(zip(region, self.chunk, strict=True))
        numbers = [range(part.start // size, -(-part.stop // size)) for part, size in axes]
        for index in itertools.product(*numbers):
            part = tuple(
                slice(n * size, (n + 1) * size) for n, size in zip(index, self.chunk, strict=True)
            )
            words = [*prefix, *map(str, index), *([] if self.raw is None else ["0"])]
            yield separator.join(words) or "0", part

    def _decodes(self, region: tuple[slice, ...]) -> bool:
        try:
            self.stored[region].load()
        except Exception:
            return False
        return True

    def _damage(self, file: str, fault: str) -> DamagedChunkError:
        path = f"{self.folder.url}/{file}"
        error = DamagedChunkError(
            f"The chunk {path} {fault}. Restore that file from a copy, or make the store again."
        )
        error.file = path
        return error
