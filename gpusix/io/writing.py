"""`write`: any result, to the format that a suffix names, whole or not at all."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import InputError, notice, warn
from gpusix.core.files import replacing
from gpusix.core.history import history
from gpusix.core.model import as_array, components_of
from gpusix.core.options import check_choice
from gpusix.core.paths import PathLike, check_file_output
from gpusix.core.tables import write_csv
from gpusix.execution import Destination, protect_inputs, write_blocks
from gpusix.io.contract import Format
from gpusix.io.formats import FORMATS, would_find
from gpusix.io.frames import REVERSED
from gpusix.io.journal import current_journal, digest
from gpusix.io.quakeml import QUAKEML_SUFFIXES, write_quakeml
from gpusix.io.segy import SEGY
from gpusix.io.segy.samples import WRITABLE
from gpusix.io.segy.writer import with_sample_format
from gpusix.io.store import store_writer
from gpusix.io.store.encoding import raw_dtype
from gpusix.io.store.resuming import describe_job
from gpusix.io.store.writing import settle_store
from gpusix.io.text import FORMAT as TEXT

Result: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame

_WRITERS = {suffix: kind for kind in FORMATS for suffix in kind.suffixes}
OUTPUT_SUFFIXES = (".zarr", *_WRITERS, ".csv", *QUAKEML_SUFFIXES)


def write(
    data: Result,
    path: PathLike,
    *,
    overwrite: bool = False,
    frame: str | None = None,
    sample_format: str | None = None,
) -> None:
    """Compute `data` into a file or store, chunk by chunk.

    Data that were read from SEG-Y or SU go back with the input's trace order, polarity and
    headers. Other data get new headers and SEG polarity. A failed run leaves nothing that looks
    finished, and what the format cannot hold is refused before any work.

    Parameters
    ----------
    data
        Seismic data (..., component, time), a Dataset of results, or a table.
    path
        Its suffix picks the format: .zarr (anything, also at an fsspec URL), .sgy, .segy, .su and
        .mseed (seismic data), .csv (tables and results), or .xml (picks, as QuakeML).
    overwrite
        Replace an existing output. A file that `data` is still reading from is never replaced.
    frame
        "seg" (z down) or "enu" (z up): write these axes with the standard component codes, instead
        of the input's signs and codes. This makes a `flip` or `swap` of `read` permanent.
    sample_format
        "ieee", "ibm" or "ieee64", for SEG-Y. Default: the input's, or "ieee" if that was none.

    Examples
    --------
    >>> import tempfile, gpusix
    >>> shots, _ = gpusix.synthetic.shot_gathers()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     gpusix.write(shots, f"{folder}/shots.su")
    ...     gpusix.info(f"{folder}/shots.su")["format"]
    'SU'
    """
    with open_writer(
        data, path, overwrite=overwrite, frame=frame, sample_format=sample_format
    ) as destinations:
        write_blocks(destinations)


@contextmanager
def open_writer(
    data: Result,
    path: PathLike,
    *,
    overwrite: bool = False,
    frame: str | None = None,
    sample_format: str | None = None,
) -> Iterator[list[Destination]]:
    """Prepare an output and yield its destinations. It appears only on a clean exit."""
    if (suffix := PurePosixPath(path).suffix.lower()) not in OUTPUT_SUFFIXES:
        raise InputError(
            f"{path}: the suffix picks the format, and must be one of {', '.join(OUTPUT_SUFFIXES)}."
        )
    if suffix != ".zarr":
        check_file_output(path, overwrite=True)
    kind = _WRITERS.get(suffix)
    if not isinstance(data, Result):
        raise InputError(
            f"write takes a DataArray, Dataset or DataFrame first, not {type(data).__name__}."
        )
    if frame is not None:
        frame = check_choice("frame", str(frame).lower(), REVERSED)
        if kind is None and frame != "enu":
            raise InputError(f"{path}: {suffix} always has z up, so leave out the frame.")
    if sample_format is not None and kind is not SEGY:
        raise InputError(f"{path}: only SEG-Y has a choice of sample format.")
    if not isinstance(data, pd.DataFrame):
        # Dask cannot index a lone bytes value, such as the header of one selected trace.
        lone = {
            name: c.variable
            for name, c in data.coords.items()
            if c.dtype.kind == "S" and not c.ndim
        }
        data = data.assign_coords({name: c.compute().astype(c.dtype) for name, c in lone.items()})
    if journal := current_journal():
        kept = journal.keeps(path, _recipe(data, frame, sample_format))
        if kept and (suffix != ".zarr" or settle_store(path)):
            notice(f"Resuming: {path} is finished.")
            yield []
            return
        overwrite = overwrite or journal.owns(path)
    if suffix == ".zarr":
        _warn_if_unusable(data, path)
        result = data.to_xarray() if isinstance(data, pd.DataFrame) else data
        with store_writer(result, path, overwrite=overwrite) as destinations:
            yield destinations
        return
    target = Path(path).expanduser()
    if not isinstance(data, pd.DataFrame):
        protect_inputs(data, target)
    if suffix not in QUAKEML_SUFFIXES:
        _warn_of_future_input(data, target, kind)
    with replacing(target, overwrite=overwrite) as partial:
        if kind is None or kind.write is None:
            if suffix in QUAKEML_SUFFIXES:
                write_quakeml(data, partial)
            else:
                write_csv(_table(data, target), partial)
            yield []
            return
        samples = _seismic(data, target)
        if sample_format is not None:
            choice = check_choice("sample_format", sample_format, WRITABLE)
            samples = with_sample_format(samples, choice)
        try:
            destinations = kind.write(samples, partial, frame) or []
        except InputError as error:
            raise InputError(f"{path}: {str(error).replace(str(partial), str(path))}") from None
        yield destinations


def _recipe(data: Result, *options: str | None) -> str | None:
    """A digest of all that decides an output. Data in memory have none, and need no computing."""
    if isinstance(data, pd.DataFrame):
        return None
    dataset = data.to_dataset(name="") if isinstance(data, xr.DataArray) else data
    if not all(variable.chunks is not None for variable in dataset.data_vars.values()):
        return None
    lazy = {str(name): v for name, v in dataset.variables.items() if v.chunks is not None}
    return digest([describe_job(data, lazy), options])


def _warn_of_future_input(data: Result, target: Path, kind: Format | None) -> None:
    """Name an output that the folder or pattern which was read would yield as more input."""
    if isinstance(data, pd.DataFrame):
        return
    read_as = data.attrs.get("source_format")
    # A folder yields its binary format, and text only where there is nothing else.
    alike = read_as == (kind or TEXT).name or (kind and read_as == TEXT.name)
    for step in history(data):
        for searched in step.get("searched", ()):
            first = Path(step["files"][0])
            if (
                (alike or first.suffix == target.suffix)
                and first.exists()
                and would_find(searched, target)
            ):
                warn(
                    f"{target} will be read as more input the next time that {searched} is "
                    "read. Move it somewhere else."
                )


def _warn_if_unusable(data: Result, path: PathLike) -> None:
    """A store takes anything, also traces that no method would."""
    if isinstance(data, xr.DataArray) and data.size and data.dims[-2:] == ("component", "time"):
        try:
            components_of(as_array(data))
        except InputError as error:
            warn(f"{path} is written, but no method will take it. {error}")


def _seismic(data: Result, target: Path) -> xr.DataArray:
    if isinstance(data, pd.DataFrame) or (isinstance(data, xr.Dataset) and not _is_store(data)):
        raise InputError(
            f"{target}: this format holds only traces. Write results to .zarr or .csv."
        )
    if isinstance(data, xr.Dataset):
        data = _with_raw_records(data)
    if "component" in data.coords and "component" not in data.dims:
        data = data.expand_dims("component")
    return as_array(data)


def _with_raw_records(store: xr.Dataset) -> xr.Dataset:
    """A store that plain xarray has opened, with its rows of bytes joined into headers again."""
    for name, variable in dict(store.variables).items():
        if (dtype := raw_dtype(variable.attrs)) is not None:
            joined = xr.apply_ufunc(
                lambda rows, dtype: np.ascontiguousarray(rows).view(dtype)[..., 0],
                variable,
                input_core_dims=[[variable.dims[-1]]],
                kwargs={"dtype": dtype},
                dask="parallelized",
                output_dtypes=[dtype],
                keep_attrs=False,
            )
            store = store.assign_coords({name: joined})
    return store


def _is_store(data: xr.Dataset) -> bool:
    return "amplitude" in data and "frequency" not in data.dims


def _table(data: Result, target: Path) -> pd.DataFrame:
    """`data` with one row for each element of the dimensions that most of its variables have."""
    if isinstance(data, pd.DataFrame):
        return data
    if {"component", "time"} <= set(data.dims) or {"frequency", "time"} <= set(data.dims):
        raise InputError(f"{target}: CSV is for tables. Write traces to .zarr, .sgy or .mseed.")
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    shapes = Counter(frozenset(variable.dims) for variable in dataset.data_vars.values())
    if not shapes:
        raise InputError(f"{target}: the Dataset has no variables to write.")
    rows = max(shapes, key=lambda dims: (shapes[dims], len(dims)))
    if wider := [str(name) for name, each in dataset.data_vars.items() if set(each.dims) - rows]:
        warn(f"{target} leaves out {', '.join(wider)}, which fit no column. A .zarr holds them.")
    dataset = dataset.drop_dims([dim for dim in dataset.dims if dim not in rows])
    raw = [name for name, coord in dataset.coords.items() if coord.dtype.kind == "S"]
    dataset = dataset.drop_vars(raw)
    if not dataset.dims:
        return dataset.expand_dims("row").to_dataframe()
    return dataset.to_dataframe().reset_index()
