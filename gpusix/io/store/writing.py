"""Writes a store so that a failure loses nothing: no old output, and no finished chunk.

Each chunk is one file, written by one task under a temporary name and then renamed. The files
that exist are therefore the record of what is finished. Every change goes through the job's claim.
"""

import errno
import hashlib
import json
import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from gpusix.core.errors import InputError, notice
from gpusix.core.files import before_finishing
from gpusix.core.paths import PathLike, check_folder_of, is_url
from gpusix.execution import Destination, protect_inputs
from gpusix.io.store import encoding
from gpusix.io.store.claim import Claim, claimed
from gpusix.io.store.folder import JOB, METADATA, ClaimLostError, Folder, to_json
from gpusix.io.store.reading import DENSE, DamagedChunkError, check_version
from gpusix.io.store.resuming import Description, describe_job, difference
from gpusix.steps.chunks import plan_stored_chunks
from gpusix.steps.tally import Tally

Result = xr.DataArray | xr.Dataset

_BLOSC_LENGTH = slice(12, 16)  # the bytes of a Blosc frame that give its length
_CHECKSUM_BYTES = 4


def check_store_output(path: PathLike, *, overwrite: bool) -> None:
    """Refuse a `path` at which no store may be written or resumed."""
    target = Folder.at(path)
    check_folder_of(path)
    if target.finished:
        if not overwrite:
            raise InputError(f"{path} exists. Pass --overwrite (overwrite=True) to replace it.")
    elif not (target.has(JOB) or target.is_vacant() or _beside(target).finished):
        raise InputError(
            f"{path} exists and is not a Zarr store, so it is never replaced. "
            "Remove it, or choose another output."
        )


@contextmanager
def store_writer(
    result: Result, path: PathLike, *, overwrite: bool = False
) -> Iterator[list[Destination]]:
    """Yield the destinations of `result` in a store, and finish it once they are written."""
    variables, attrs = encoding.flatten(result)
    protect_inputs(result, path)
    check_store_output(path, overwrite=overwrite)
    lazy = {name: data for name, data in variables.items() if data.chunks is not None}
    job = {
        encoding.VERSION: encoding.FORMAT_VERSION,
        "computed": [name for name in lazy if name not in result.coords],
        **describe_job(result, lazy),
    }
    with claimed(target := Folder.at(path)) as claim:
        # Another job may have finished the store while this one was waiting for its claim.
        check_store_output(path, overwrite=overwrite)
        # An old store stays where it is until the new one is whole.
        folder = _beside(target) if target.finished or _beside(target).has(JOB) else target
        resumed = _may_resume(folder, job, overwrite)
        try:
            with _explaining(folder.url):
                if not resumed:
                    claim.delete(folder)
                claim.put(folder, JOB, to_json(job))
                sinks = {
                    name: _create(claim, folder / name, name, variables[name], chunks)
                    for name, chunks in plan_stored_chunks(variables).items()
                }
            destinations = {name: _destination(sinks[name], variables[name]) for name in sinks}
            if isinstance(result, xr.DataArray):
                own = destinations[encoding.SAMPLES]
                destinations[encoding.SAMPLES] = replace(own, watcher=Tally.of_copy(result))
            if resumed:
                done: list[Any] = [destinations[name].done for name in job["computed"]]
                finished, total = sum(map(np.count_nonzero, done)), sum(map(np.size, done))
                notice(f"Resuming {path}: {finished:,} of {total:,} chunks are finished.")
            yield list(destinations.values())
            claim.check()
            _check_whole(sinks)
            metadata = _group_metadata(sinks, attrs)
            with _explaining(folder.url):
                before_finishing.get()(target.url, hashlib.sha256(metadata).hexdigest())
                claim.put(folder, METADATA, metadata)
                if folder != target:
                    claim.replace(target, folder)
                claim.remove(target, JOB)
        except BaseException as error:
            # Whatever stopped the job may stop the tidying too, and is the better thing to report.
            with suppress(OSError):
                _abandon(claim, folder, job, error)
            if isinstance(error, ClaimLostError) and target.url in str(error) and claim.held:
                raise OSError(
                    f"A worker does not see {folder.url}. Every worker must see the same file "
                    "system as this process."
                ) from error
            raise


def store_identity(folder: Folder) -> str | None:
    """What tells a finished store from another, or None if there is none."""
    content = folder.read(METADATA)
    return None if content is None else hashlib.sha256(content).hexdigest()


def settle_store(path: PathLike) -> bool:
    """Tidy up after a job that was stopped as it ended. False if a replacement is under way."""
    with claimed(target := Folder.at(path)) as claim:
        if _beside(target).has(JOB):
            return False
        claim.remove(target, JOB)
    return True


def _beside(target: Folder) -> Folder:
    return Folder(f"{target.url}.partial")


def _may_resume(folder: Folder, job: Description, overwrite: bool) -> bool:
    """Whether `folder` holds finished chunks of `job`. Another job's go only with `overwrite`."""
    if not folder.has(JOB):
        if not folder.is_vacant():
            raise InputError(f"{folder.url} is in the way, and gpusix did not make it. Move it.")
        return False
    try:
        earlier = folder.read_json(JOB)
        check_version(earlier, folder.url)
        if not _holds_work(folder, earlier):
            return False
        reason = difference(earlier, job)
    except InputError:
        if overwrite:
            return False
        raise
    except (ValueError, KeyError, AttributeError, TypeError):
        reason = f"its {JOB} is damaged"
    if reason is not None and not overwrite:
        raise InputError(
            f"{folder.url} holds an unfinished job that this one cannot resume: {reason}. Run it "
            "as before to finish it, or pass --overwrite (overwrite=True) to start afresh."
        )
    return reason is None


def _holds_work(folder: Folder, job: Description) -> bool:
    return any(_is_chunk(file) for name in job["computed"] for file in (folder / name).files())


def _is_chunk(file: str) -> bool:
    first, *numbers = file.split("/")
    return first == "c" and all(number.isdigit() for number in numbers)


def _create(
    claim: Claim, folder: Folder, name: str, variable: xr.Variable, chunks: tuple[int, ...]
) -> "_ChunkSink":
    """Describe the Zarr array for `variable`, over whatever chunks are there already."""
    dtype, added, attrs = encoding.stored_form(name, variable)
    encoded: dict[str, Any] = {}
    array = zarr.create_array(
        MemoryStore(encoded),
        shape=(*variable.shape, *added.values()),
        chunks=(*chunks, *added.values()),
        dtype=dtype,
        # LZ4 runs at over 1 GB/s, and the checksum is what tells a corrupt chunk from data.
        compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        fill_value=math.nan if np.dtype(dtype).kind == "f" else None,
        dimension_names=(*map(str, variable.dims), *added),
        attributes=attrs,
        config={"write_empty_chunks": True},
    )
    claim.put(folder, METADATA, encoded[METADATA].to_bytes())
    claim.put(folder, DENSE, to_json(True))
    return _ChunkSink(claim, folder, array, encoded)


def _destination(sink: "_ChunkSink", variable: xr.Variable) -> Destination:
    folder, done = sink.folder, None
    if variable.chunks is not None:
        done = np.zeros(sink.array.cdata_shape[: variable.ndim], bool)
        for file, (size, _) in folder.files().items():
            if _is_chunk(file) and _is_whole(folder, file, size):
                done[tuple(map(int, file.split("/")[1 : 1 + variable.ndim]))] = True
            elif file not in (METADATA, DENSE):
                if _is_chunk(file):
                    notice(f"The chunk {folder.url}/{file} is damaged, and is made again.")
                sink.claim.remove(folder, file)
    chunks = sink.array.chunks[: variable.ndim]
    return Destination(sink, [variable], chunks=chunks, done=done, watcher=Tally.of_copy(variable))


def _is_whole(folder: Folder, file: str, size: int) -> bool:
    """Whether a chunk is as long as it says. A machine that crashes leaves short or blank ones."""
    if is_url(folder.url):
        return size > 0
    with Path(folder.url, file).open("rb") as chunk:
        header = chunk.read(_BLOSC_LENGTH.stop)
    return size == int.from_bytes(header[_BLOSC_LENGTH], "little") + _CHECKSUM_BYTES > len(header)


@dataclass(frozen=True)
class _ChunkSink:
    """Writes one chunk, on any worker. Zarr only encodes it, into `encoded`."""

    claim: Claim
    folder: Folder
    array: Any
    encoded: dict[str, Any]

    def __call__(self, place: dict[Hashable, slice], block: np.ndarray) -> None:
        region = tuple(place.values())
        index = [part.start // size for part, size in zip(region, self.array.chunks, strict=False)]
        file = "/".join(["c", *map(str, index), *["0"] * (self.array.ndim - len(index))])
        self.array[region] = encoding.encode_block(block)
        with _explaining(f"{self.folder.url}/{file}"):
            self.claim.put(self.folder, file, self.encoded.pop(file).as_numpy_array().data)


@contextmanager
def _explaining(file: str) -> Iterator[None]:
    """Name the file that a failed write was meant for, which the system does not."""
    try:
        yield
    except ClaimLostError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = f"the disk is full ({error.strerror})" if full else error.strerror or error
        raise OSError(f"Cannot write {file}: {cause}.") from error


def _check_whole(sinks: dict[str, _ChunkSink]) -> None:
    for sink in sinks.values():
        if (found := sum(map(_is_chunk, sink.folder.files()))) != sink.array.nchunks:
            raise OSError(
                f"Only {found:,} of the {sink.array.nchunks:,} chunks written to {sink.folder.url} "
                "are there. Every worker must see the same file system as this process."
            )


def _group_metadata(sinks: dict[str, _ChunkSink], attrs: dict[str, Any]) -> bytes:
    """The group's metadata, with a copy of every array's so that one read opens the store."""
    members = {name: json.loads(sink.encoded[METADATA].to_bytes()) for name, sink in sinks.items()}
    copies = {"kind": "inline", "must_understand": False, "metadata": members}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return to_json(group | {"consolidated_metadata": copies})


def _abandon(claim: Claim, folder: Folder, job: Description, error: BaseException) -> None:
    """Keep the store for resuming if it holds finished work, and otherwise leave no trace."""
    if not claim.held or folder.finished:
        return
    if not _holds_work(folder, job):
        claim.delete(folder)
        return
    notice(f"The finished chunks stay in {folder.url}. Run the same command again to resume.")
    if isinstance(error, DamagedChunkError):
        # Mending that file must not count as a change of the input.
        claim.put(folder, JOB, to_json(job | {"files": job["files"] | {error.file: None}}))
