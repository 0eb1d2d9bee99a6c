"""Which cluster is started for which GPUs, with a recorder in the place of dask-cuda."""

import re
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

import gpusix.methods
from gpusix import DataWarning, InputError
from gpusix.backends import Backend
from gpusix.execution import clusters


class Recorded(dict):
    """In the place of a client: the options of its cluster."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def register_plugin(self, plugin):
        pass


@pytest.fixture
def machine(monkeypatch):
    def build(gpus, dask_cuda=True):
        module = (
            SimpleNamespace(LocalCUDACluster=lambda **options: nullcontext(options))
            if dask_cuda
            else None
        )
        monkeypatch.setitem(sys.modules, "dask_cuda", module)
        monkeypatch.setattr(clusters, "gpu_count", lambda: gpus)
        monkeypatch.setattr(clusters, "get_backend", lambda n: Backend(n.replace("auto", "cuda")))
        monkeypatch.setattr("distributed.Client", Recorded)

    return build


@pytest.mark.parametrize(("gpus", "workers", "started"), [(4, None, 4), (4, 2, 2), (1, 1, 1)])
def test_each_gpu_gets_a_worker_with_a_pool_that_cupy_uses(machine, gpus, workers, started):
    machine(gpus)
    with clusters.cluster(workers=workers, backend="auto") as options:
        assert options["n_workers"] == started
        assert 0 < options["rmm_pool_size"] < 1
        assert options["rmm_allocator_external_lib_list"] == ["cupy"]
        assert options["host"] == options["dashboard_address"].split(":")[0] == "127.0.0.1"


@pytest.mark.parametrize(("gpus", "name"), [(1, "auto"), (4, "cpu")])
def test_one_gpu_or_the_cpu_needs_no_cluster(machine, gpus, name):
    machine(gpus)
    with clusters.cluster(backend=name) as options:
        assert options is None


def test_more_workers_than_gpus_are_refused(machine):
    machine(2)
    with pytest.raises(InputError, match="there are 2 for --workers 3"):
        clusters.cluster(workers=3, backend="cuda")


def test_without_dask_cuda_the_user_is_told_what_to_install(machine):
    machine(4, dask_cuda=False)
    with pytest.warns(DataWarning, match="one of 4 GPUs.*dask-cuda"):
        clusters.cluster(backend="auto")
    with pytest.raises(InputError, match="pip install"):
        clusters.cluster(workers=2, backend="auto")


def test_no_method_asks_the_client_for_the_workers_gpu():
    """A step outside a task must use `local_backend`, or name a host back end."""
    files = [f for f in Path(gpusix.methods.__file__).parent.rglob("*.py") if f.stem != "doctor"]
    asking = r'get_backend\((?!"(numpy|cpu)")'
    assert not [f.name for f in files if re.search(asking, f.read_text(encoding="utf-8"))]
