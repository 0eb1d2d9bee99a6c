"""Stores on an S3-compatible server, which runs here on loopback."""

import os
import uuid

import fsspec
import pytest
import xarray as xr

import gpusix
from gpusix import InputError
from gpusix.execution import limited
from gpusix.execution.clusters import cluster
from tests.execution.toys import amplify, calls, marked_store, survey
from tests.io import claims

server = pytest.importorskip("moto.server")
s3fs = pytest.importorskip("s3fs")


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    moto = server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    nothing = str(tmp_path_factory.mktemp("aws") / "nothing")
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{moto.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": nothing,
        "AWS_SHARED_CREDENTIALS_FILE": nothing,
        "BOTO_CONFIG": nothing,
        "no_proxy": "127.0.0.1",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_S3"))]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {"endpoint_url": settings["AWS_ENDPOINT_URL"]})
        s3fs.S3FileSystem.clear_instance_cache()
        yield fsspec.filesystem("s3", use_listings_cache=False)
    s3fs.S3FileSystem.clear_instance_cache()
    moto.stop()


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return f"s3://{name}"


def test_seg_y_goes_through_a_bucket_and_back_unchanged(bucket, cli, tmp_path):
    gpusix.write(survey(), tmp_path / "in.sgy")
    assert cli("import", tmp_path / "in.sgy", "-o", f"{bucket}/raw.zarr")[0] == 0
    assert cli("export", f"{bucket}/raw.zarr", "-o", tmp_path / "out.sgy")[0] == 0
    assert (tmp_path / "out.sgy").read_bytes()[3600:] == (tmp_path / "in.sgy").read_bytes()[3600:]
    assert xr.open_zarr(f"{bucket}/raw.zarr")["amplitude"].shape == survey().shape


def test_a_worker_reads_and_writes_the_bucket(bucket, tmp_path):
    gpusix.write(survey().chunk(shot=2), f"{bucket}/in.zarr")
    result = amplify(gpusix.read(f"{bucket}/in.zarr"), log=tmp_path / "log")
    with cluster(workers=1):
        gpusix.write(result, f"{bucket}/out.zarr")
    assert os.getpid() not in calls(tmp_path / "log")
    xr.testing.assert_equal(gpusix.read(f"{bucket}/out.zarr"), 2 * survey())


def test_a_replacement_that_fails_keeps_the_old_store_and_resumes(
    s3, bucket, tmp_path, monkeypatch
):
    monkeypatch.setattr("gpusix.execution.rounds._FEWEST_BLOCKS", 1)
    monkeypatch.setattr("gpusix.execution.rounds._BLOCKS_PER_THREAD", 1)
    source, output = f"{bucket}/in.zarr", f"{bucket}/out.zarr"
    data, old = marked_store(source, 2000, shots=4), survey(seed=3)
    gpusix.write(old, output)

    def run():
        with limited(threads=1):
            result = amplify(gpusix.read(source), log=tmp_path / "log")
            gpusix.write(result, output, overwrite=True)

    (tmp_path / "gate").touch()
    with pytest.raises(ArithmeticError):
        run()
    xr.testing.assert_equal(gpusix.read(output), old)
    assert len(calls(tmp_path / "log")) == 2
    (tmp_path / "gate").unlink()
    run()
    assert len(calls(tmp_path / "log")) == 2
    xr.testing.assert_equal(gpusix.read(output), 2 * data)
    assert [name.split("/")[-1] for name in s3.ls(bucket)] == ["in.zarr", "out.zarr"]


def test_faults_in_a_bucket_are_named(s3, bucket):
    gpusix.write(survey().chunk(shot=2), f"{bucket}/in.zarr")
    with pytest.raises(InputError, match="never written"):
        gpusix.write(gpusix.read(f"{bucket}/in.zarr"), f"{bucket}/in.zarr/", overwrite=True)
    s3.pipe_file(f"{bucket}/in.zarr/amplitude/c/1/0/0/0", b"rubbish")
    with pytest.raises(InputError, match="c/1/0/0/0 is corrupt"):
        gpusix.read(f"{bucket}/in.zarr").load()
    with pytest.raises(InputError, match=r"absent\.zarr"):
        gpusix.read(f"{bucket}/absent.zarr")
    with pytest.raises(OSError, match=rf"Cannot write {bucket}-absent/out\.zarr"):
        gpusix.write(survey(), f"{bucket}-absent/out.zarr")


def test_a_living_job_keeps_its_store(bucket, monkeypatch):
    claims.check_a_living_job_keeps_its_store(f"{bucket}/a.zarr", monkeypatch)


def test_a_stalled_job_writes_nothing_more(bucket, monkeypatch):
    claims.check_a_stalled_job_writes_nothing_more(f"{bucket}/a.zarr", monkeypatch)


def test_a_refusal_is_not_taken_for_a_missing_file(bucket, monkeypatch):
    gpusix.write(claims.small(1), path := f"{bucket}/a.zarr")
    data, call = gpusix.read(path), s3fs.S3FileSystem._call_s3

    async def refusing(self, method, *arguments, **options):
        if method in ("head_object", "get_object"):
            raise PermissionError("Access Denied")
        return await call(self, method, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_call_s3", refusing)
        for attempt in (
            data.compute,
            lambda: gpusix.read(path),
            lambda: gpusix.write(data, f"{path}2.zarr"),
        ):
            with pytest.raises(OSError, match=r"a\.zarr.*Access Denied"):
                attempt()
    xr.testing.assert_equal(data, claims.small(1))
