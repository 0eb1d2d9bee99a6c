"""Every reader notices an input that has changed since it was opened."""

import os
import shutil

import numpy as np
import pytest
import zarr

import gpusix
from gpusix import InputError
from tests.execution.toys import survey
from tests.io.trace_files import Trace, write_seg2
from tests.io.traces import trace


def write_any(path, gain):
    if path.suffix == ".sac":
        trace(gain=gain).write(str(path), format="SAC")
    elif path.suffix == ".seg2":
        write_seg2(path, [Trace(np.full(8, gain), None, {"SAMPLE_INTERVAL": 0.001})])
    else:
        gpusix.write(gain * survey(1, 2), path, overwrite=True)


@pytest.mark.parametrize("suffix", [".sgy", ".su", ".seg2", ".sac", ".mseed", ".zarr"])
def test_an_input_that_is_replaced_or_removed(suffix, tmp_path):
    write_any(path := tmp_path / f"a{suffix}", 1)
    data, status = gpusix.read(path), path.stat()
    data.compute()
    write_any(path, 2)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))  # as `cp -p` may leave it
    with pytest.raises(InputError, match=rf"a\{suffix}.* has changed"):
        data.compute()
    data = gpusix.read(path)
    shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(InputError, match="has changed or gone"):
        data.compute()


@pytest.mark.parametrize("version", [2, 3])
def test_a_chunk_that_is_edited_in_another_programs_store(version, tmp_path):
    dataset = survey(2, 2).drop_vars("component").to_dataset(name="amplitude").chunk(shot=1)
    dataset.to_zarr(path := tmp_path / "a.zarr", zarr_format=version, consolidated=False)
    data = gpusix.read(path)
    zarr.open_array(path / "amplitude", mode="r+")[1, 0, 0, 0] = 7
    with pytest.raises(InputError, match=r"amplitude/(c/)?1.0.0.0 has changed"):
        data.compute()
