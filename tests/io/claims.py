"""What must hold of the claim on a store, on a disk and in a bucket alike."""

import pytest
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.execution import write_blocks
from gpusix.io import open_writer
from gpusix.io.store import claim
from gpusix.io.store.folder import ClaimLostError, Folder
from tests.execution.toys import survey


def small(seed):
    return (
        survey(1, 1, seed=seed)
        .drop_vars(["receiver_x", "shot", "component"])
        .rename(component="axis")
    )


def check_a_living_job_keeps_its_store(path, monkeypatch):
    monkeypatch.setattr(claim, "PULSE_SECONDS", 0.2)
    with open_writer(small(1), path) as destinations:
        with pytest.raises(InputError, match="being written by another job"):
            gpusix.write(small(2), path, overwrite=True)
        write_blocks(destinations)
    xr.testing.assert_equal(gpusix.read(path), small(1))


def check_a_stalled_job_writes_nothing_more(path, monkeypatch):
    """It stalls at the worst moment: after its last look at the claim, with a chunk in hand."""
    monkeypatch.setattr(claim, "PATIENCE_SECONDS", 0.01)
    monkeypatch.setattr(claim, "PULSE_SECONDS", 0.01)
    monkeypatch.setattr(claim, "_beat", lambda *_: None)
    move, finished = Folder.move, {}

    def stalling(self, draft, folder, name):
        if folder.url.endswith("amplitude") and name.startswith("c/"):
            monkeypatch.setattr(Folder, "move", move)
            gpusix.write(small(2), path)
            finished.update(Folder.at(path).files())
        move(self, draft, folder, name)

    monkeypatch.setattr(Folder, "move", stalling)
    with pytest.raises(ClaimLostError, match="lost its claim"):
        gpusix.write(small(1), path)
    assert Folder.at(path).files() == finished
    xr.testing.assert_equal(gpusix.read(path), small(2))
