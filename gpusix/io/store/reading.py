"""Opens a store lazily, and names any chunk that cannot be read."""

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.paths import PathLike
from gpusix.execution import lazy_array
from gpusix.io.store import encoding
from gpusix.io.store.folder import JOB, METADATA, Folder
from gpusix.steps.chunks import plan_reading

DENSE = "dense.json"
"""Marks a variable whose every chunk was written. Other programs leave out the empty ones."""

# Coordinates up to these sizes are loaded on opening: an index is of use only in memory.
_EAGER_BYTES = 2**20
_EAGER_INDEX_BYTES = 2**28


class DamagedChunkError(InputError):
    """A chunk of a store is missing or corrupt. `file` is its path."""

    file = ""


def read_store(path: PathLike) -> xr.DataArray | xr.Dataset:
    """The content of the store at `path`, with lazy data: a DataArray or a Dataset, as written."""
    folder = Folder.at(path)
    stored = _open(folder, str(path))
    check_version(stored.attrs, str(path))
    variables = {
        name: _variable(folder, str(name), variable, label=name in stored.coords)
        for name, variable in stored.variables.items()
    }
    labels = {name: variables.pop(name) for name in stored.coords}
    indexes = {name: label for name, label in labels.items() if label.chunks is None}
    dataset = xr.Dataset(variables, indexes, stored.attrs)
    lazy = {name: label for name, label in labels.items() if name not in indexes}
    return encoding.unflatten(dataset.assign_coords(xr.Coordinates(lazy, indexes={})))


def check_version(attrs: Any, path: str) -> None:
    """Refuse what a later gpusix has written."""
    version = attrs.get(encoding.VERSION, encoding.FORMAT_VERSION)
    if not isinstance(version, int) or version > encoding.FORMAT_VERSION:
        raise InputError(
            f"{path} has store format {version}, but this gpusix knows only formats up to "
            f"{encoding.FORMAT_VERSION}. Upgrade gpusix."
        )


def _open(folder: Folder, path: str) -> xr.Dataset:
    if not folder.finished:
        if folder.has(JOB):
            raise InputError(
                f"{path} is unfinished: the job that writes it has stopped or is still running. "
                "Run the same command again to finish it."
            )
        fault = "does not exist" if folder.is_vacant() else f"has no {METADATA}"
        raise InputError(f"{path} is not a Zarr store: it {fault}.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*consolidated metadata", RuntimeWarning)
            return xr.open_dataset(
                folder.url, engine="zarr", cache=False, create_default_indexes=False
            )
    except (ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be opened as a Zarr group with named dimensions: {error}. If it is "
            "damaged, restore it or make it again."
        ) from error


def _variable(folder: Folder, name: str, stored: xr.Variable, *, label: bool) -> xr.Variable:
    raw = encoding.raw_dtype(stored.attrs)
    dims = stored.dims if raw is None else stored.dims[:-1]
    shape, dtype = stored.shape[: len(dims)], stored.dtype if raw is None else raw
    chunk = tuple(stored.encoding.get("chunks") or stored.shape)[: len(dims)]
    shard = tuple(stored.encoding.get("shards") or chunk)[: len(dims)]
    load = _Loader(folder / name, stored, shard, raw, (folder / name).has(DENSE))
    attrs = encoding.decode_attrs(stored.attrs)
    text = dtype.kind in "OT"
    limit = _EAGER_INDEX_BYTES if dims == (name,) else _EAGER_BYTES
    if text or not stored.size or (label and math.prod(shape) * dtype.itemsize <= limit):
        values = load(tuple(slice(0, size) for size in shape))
        return xr.Variable(
            dims, np.array(values.tolist(), str).reshape(shape) if text else values, attrs
        )
    blocks = plan_reading(shape, dtype.itemsize, chunk)
    token = (folder.url, name, str(dtype), load.version())
    array = lazy_array(load, shape, dtype, blocks, token, paths=[folder.url], stamps=load.stamps)
    return xr.Variable(dims, array, attrs)


@dataclass(frozen=True)
class _Loader:
    """Reads regions of one variable, on any worker. A file holds a block of the shape `chunk`."""

    folder: Folder
    stored: xr.Variable
    chunk: tuple[int, ...]
    raw: np.dtype | None
    dense: bool

    def __call__(self, region: tuple[slice, ...]) -> np.ndarray:
        if self.dense:
            for file, _ in self._chunks(region):
                if not self.folder.has(file):
                    raise self._damage(file, "is missing")
        try:
            values = self.stored[region].values
        except (OSError, MemoryError):
            raise
        except Exception as error:
            # Each codec fails in its own way, and none says where.
            for file, part in self._chunks(region):
                if not self._decodes(part):
                    raise self._damage(file, f"is corrupt ({str(error).split('.')[0]})") from error
            raise
        return values if self.raw is None else np.ascontiguousarray(values).view(self.raw)[..., 0]

    def version(self) -> Any:
        """Differs after the store is written anew, so that Dask does not mistake it for the old."""
        return self.folder.stamp(METADATA) or self.folder.stamp(".zarray")

    def stamps(self) -> dict[str, str]:
        """A mark for each file of the variable."""
        files = self.folder.files().items()
        return {f"{self.folder.url}/{file}": f"{size} {mark}" for file, (size, mark) in files}

    def _chunks(self, region: tuple[slice, ...]) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The file and the region of each chunk that `region` touches."""
        axes = list(zip(region, self.chunk, strict=True))
        numbers = [range(part.start // size, -(-part.stop // size)) for part, size in axes]
        for index in itertools.product(*numbers):
            part = tuple(
                slice(n * size, (n + 1) * size) for n, size in zip(index, self.chunk, strict=True)
            )
            yield "/".join(["c", *map(str, index), *([] if self.raw is None else ["0"])]), part

    def _decodes(self, region: tuple[slice, ...]) -> bool:
        try:
            self.stored[region].load()
        except Exception:
            return False
        return True

    def _damage(self, file: str, fault: str) -> DamagedChunkError:
        if self.folder.has(".zarray"):  # Zarr v2 names its files otherwise.
            separator = self.folder.read_json(".zarray").get("dimension_separator") or "."
            file = file.removeprefix("c/").replace("/", separator)
        path = f"{self.folder.url}/{file}"
        error = DamagedChunkError(
            f"The chunk {path} {fault}. Restore that file from a copy, or make the store again."
        )
        error.file = path
        return error
