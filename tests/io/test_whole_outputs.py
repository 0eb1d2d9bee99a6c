"""An output is whole or absent, and a command with several of them resumes."""

import os
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.cli.running import Writing
from gpusix.core.files import write_whole
from gpusix.io.store.claim import Claim
from gpusix.plot._style import canvas, finish
from tests.execution.toys import amplify, calls, survey

resource = pytest.importorskip("resource")


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def save_model(path):
    gpusix.Classifier.load(Path(__file__).parents[1] / "released" / "model-1.npz").save(path)


WRITERS = {
    "a.mseed": lambda path: gpusix.write(survey(1), path, overwrite=True),
    "a.sgy": lambda path: gpusix.write(survey(1), path, overwrite=True),
    "a.csv": lambda path: gpusix.write(pd.DataFrame({"n": range(999)}), path, overwrite=True),
    "a.png": lambda path: finish(canvas(1, 1, (2, 2))[0], path),
    "a.jpg": lambda path: finish(canvas(1, 1, (2, 2))[0], path),
    "a.npz": save_model,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_keeps_the_old_output(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    whole = path.read_bytes()
    with pytest.raises(OSError, match=name), room_for(len(whole) // 2):
        WRITERS[name](path)
    assert path.read_bytes() == whole
    assert os.listdir(tmp_path) == [name]  # noqa: PTH208


def test_a_record_that_the_encoder_loses_is_an_error(tmp_path, monkeypatch):
    from obspy import Stream

    write = Stream.write
    monkeypatch.setattr(Stream, "write", lambda self, *a, **k: write(self[1:], *a, **k))
    with pytest.raises(OSError, match="lost records"):
        gpusix.write(survey(1), tmp_path / "a.mseed")
    assert not list(tmp_path.iterdir())


class Killed(BaseException):
    pass


def test_several_outputs_resume_after_a_stop_at_each_of_them(tmp_path, monkeypatch):
    gpusix.write(data := survey(1, 2).drop_vars("receiver_x"), source := tmp_path / "in.zarr")
    names = ["a.zarr", "b.sgy", "c.png"]

    def command(folder):
        store, traces, figure = (str(folder / name) for name in names)
        with (writing := Writing(quiet=True)).session([str(source)], [store, traces, figure]):
            result = amplify(gpusix.read(source), log=tmp_path / "log")
            writing.write({store: result, traces: result})
            write_whole(figure, b"figure")

    def stop_at(owner, method, suffix, *, before):
        original = getattr(owner, method)

        def stopping(*arguments):
            if not (last := str(arguments[-1]).endswith(suffix)) or not before:
                original(*arguments)
            if last:
                raise Killed

        return owner, method, stopping

    stops = [
        stop_at(Path, "replace", "b.sgy", before=False),
        stop_at(Claim, "remove", "unfinished.json", before=True),
        stop_at(Path, "replace", "c.png", before=True),
        stop_at(Path, "replace", "c.png", before=False),
    ]
    for number, stop in enumerate(stops):
        (folder := tmp_path / str(number)).mkdir()
        with monkeypatch.context() as patch, pytest.raises(Killed):
            patch.setattr(*stop)
            command(folder)
        calls(tmp_path / "log")
        command(folder)
        assert not calls(tmp_path / "log")
        assert sorted(path.name for path in folder.iterdir()) == names
        assert not (folder / "a.zarr" / "unfinished.json").exists()
        xr.testing.assert_equal(gpusix.read(folder / "a.zarr"), 2 * data)
    with pytest.raises(InputError, match="exists"):
        command(folder)


def test_a_stopped_command_does_not_replace_what_somebody_else_put_there(tmp_path):
    outputs = [str(tmp_path / name) for name in ("a.png", "b.png")]
    with pytest.raises(Killed), Writing().session([], outputs):
        write_whole(outputs[0], b"ours")
        raise Killed
    Path(outputs[0]).write_bytes(b"somebody's")
    with pytest.raises(InputError, match="exists"), Writing().session([], outputs):
        pass


@pytest.mark.parametrize("suffix", [".sgy", ".su"])
@pytest.mark.parametrize("pattern", ["", "*"])
def test_an_output_among_the_inputs_is_named_twice(suffix, pattern, tmp_path):
    gpusix.write(survey(2), tmp_path / f"raw{suffix}")
    with pytest.warns(DataWarning, match="clean.* will be read as more input"):
        gpusix.write(amplify(gpusix.read(tmp_path / pattern)), tmp_path / f"clean{suffix}")
    with pytest.warns(DataWarning, match="clean.*output of an earlier run"):
        gpusix.read(tmp_path / pattern)


@pytest.mark.filterwarnings("error::gpusix.DataWarning")
def test_an_output_that_the_pattern_misses_is_fine(tmp_path):
    gpusix.write(survey(2), tmp_path / "raw1.sgy")
    gpusix.write(gpusix.read(tmp_path / "raw*"), tmp_path / "clean.sgy")
    assert gpusix.read(tmp_path / "raw*").sizes["shot"] == 2
