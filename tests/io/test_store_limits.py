"""Stores and model files that claim too much, or that would load objects."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gpusix
from gpusix import InputError
from gpusix.classifier import files
from tests.execution.toys import survey

MODEL = Path(__file__).parents[1] / "released" / "model-1.npz"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    gpusix.write(survey(2, 2), path := tmp_path_factory.mktemp("limits") / "a.zarr")
    return path, (path / "zarr.json").read_text()


def chunks(*shape):
    return {"chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}}}


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("amplitude", {"shape": [10**9, 2, 3, 50]}, r"claims the shape \(1,000,000,000"),
        ("shot", {"shape": [10**12]}, "claims the shape"),
        ("shot", {"shape": [10**12], **chunks(10**12)}, "The limit is"),
        ("component", {"shape": [10**8], **chunks(10**8)}, "The limit is"),
        ("shot", {"attributes": {"gpusix_raw_dtype": "'|O'"}}, "Python objects"),
        ("shot", {"shape": "many"}, "cannot be opened"),
    ],
)
def test_metadata_that_claim_too_much(store, name, change, message):
    path, metadata = store[0], json.loads(store[1])
    metadata["consolidated_metadata"]["metadata"][name] |= change
    (path / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(InputError, match=message):
        gpusix.read(path)


@pytest.mark.parametrize("dtype", ["|O", "<f4"])
@pytest.mark.parametrize("codec", ["pickle", "json2"])
def test_codecs_that_build_objects(codec, dtype, tmp_path):
    (tmp_path / ".zgroup").write_text('{"zarr_format": 2}')
    (tmp_path / "time").mkdir()
    array = {"zarr_format": 2, "shape": [2], "chunks": [2], "dtype": dtype, "order": "C"}
    array |= {"fill_value": None, "compressor": None, "filters": [{"id": codec}]}
    (tmp_path / "time" / ".zarray").write_text(json.dumps(array))
    (tmp_path / "time" / ".zattrs").write_text('{"_ARRAY_DIMENSIONS": ["time"]}')
    (tmp_path / "time" / "0").write_bytes(b"never decoded")
    with pytest.raises(InputError, match=codec):
        gpusix.read(tmp_path)


def test_a_model_that_claims_or_holds_too_much(tmp_path, monkeypatch):
    claim = {"descr": "<f4", "fortran_order": False, "shape": (10**11, 12)}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), claim)
    with zipfile.ZipFile(MODEL) as old, zipfile.ZipFile(tmp_path / "a.npz", "w") as new:
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "support.npy" else old.read(name))
    with pytest.raises(InputError, match="claims the shape"):
        gpusix.Classifier.load(tmp_path / "a.npz")
    monkeypatch.setattr(files, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="limit for a model"):
        gpusix.Classifier.load(MODEL)
