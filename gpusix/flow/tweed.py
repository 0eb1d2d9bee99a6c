"""Around `tweed`: a scan that resumes whatever its output, and the panel that shows it best."""

from pathlib import Path
from typing import Any

import xarray as xr

import gpusix
from gpusix.core.errors import notices
from gpusix.execution import compute
from gpusix.io.store import read_store
from gpusix.io.store.folder import Folder
from gpusix.methods.arrays.tweed.catalogue import catalogue


def save_scan(scan: xr.Dataset, output: str, *, overwrite: bool) -> Any:
    """Compute `scan` into a store, or its events into a CSV file, and return it in memory.

    The events come from a hidden store beside their file, so that a stopped job resumes.
    """
    path = Path(output)
    if path.suffix.lower() == ".zarr":
        gpusix.write(scan, output, overwrite=overwrite)
        saved: Any = read_store(output)
        return compute(saved)
    store = str(path.with_name(f".{path.name}.zarr"))
    folder = Folder.at(store)
    result = save_scan(scan, store, overwrite=overwrite or folder.finished)
    gpusix.write(catalogue(result), output, overwrite=overwrite)
    folder.delete()
    return result


def view_panel(data: xr.DataArray, scan: xr.Dataset, panel: int | None, **options: Any) -> Any:
    """`tweed_panel` of a panel of `scan`, by default that of the most coherent event."""
    if panel is None:
        panel = int((scan["body_wave"] + scan["coherence"].fillna(0)).values.argmax())
    with notices(shown=False):  # The scan has already told of its lines and its band.
        return gpusix.tweed_panel(data, panel=panel, **options)
