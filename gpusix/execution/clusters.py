"""Starting and joining clusters, and asking their workers what they can do."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import dask

from gpusix import __version__
from gpusix.backends import BACKENDS, Backend, get_backend, gpu_count
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import check_choice, check_count
from gpusix.execution.dask_internals import get_scheduler
from gpusix.execution.progress import current_session

# The rest of the device is for the plans and handles of cuFFT and cuSOLVER.
_POOL_SHARE = 0.75
# One thread reads and writes chunks while the other keeps the device busy.
_THREADS_PER_GPU = 2
_OWN_CLUSTER = {
    # Watching itself at the default rates costs a cluster several per cent of a core a process.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    # This would stay in our own environment, and slow every process that we start later.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}

_MOST_WORKERS = 1024

# For each client that has been prepared, what the names of back ends mean on its workers.
_WORKER_BACKENDS: WeakKeyDictionary[Any, dict[str, str]] = WeakKeyDictionary()


def active_client() -> Any:
    """The `distributed.Client` that Dask would compute with, or None."""
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    client = getattr(get_scheduler(), "__self__", None)
    if not isinstance(client, Client):
        return None
    if client not in _WORKER_BACKENDS:
        from gpusix.execution.workers import Prepare

        with _needing_gpusix():
            client.register_plugin(Prepare())
        _WORKER_BACKENDS[client] = {}
    return client


def resolve_backend(name: str) -> str:
    """The back end that `name` means where the work will run, or an error if it cannot be had."""
    client = active_client()
    if client is None:
        resolved = get_backend(name).name
    elif (resolved := _WORKER_BACKENDS[client].get(name, "")) == "":
        resolved = _ask_workers(client, check_choice("backend", name, BACKENDS))
        _WORKER_BACKENDS[client].update({name: resolved, resolved: resolved})
    if session := current_session():
        session.backend = resolved
    return resolved


def local_backend(name: str) -> Backend:
    """The back end for a small step in this process. A GPU cluster's client may have no GPU."""
    resolved = resolve_backend(name)
    on_workers = resolved == "cuda" and active_client() is not None
    return get_backend("cpu" if on_workers else resolved)


def _ask_workers(client: Any, backend: str) -> str:
    from gpusix.execution.workers import describe

    if not client.nthreads():
        notice("Waiting for the first worker to join the cluster.")
    with _needing_gpusix():
        # A task waits for a worker, and makes an adaptive cluster start one.
        first = client.submit(describe, backend, pure=False).result()
        versions, names = map(set, zip(first, *client.run(describe, backend).values(), strict=True))
    if others := versions - {__version__}:
        raise InputError(
            f"Workers run gpusix {', '.join(sorted(others))}, but this is {__version__}. "
            "Install one version everywhere."
        )
    if len(names) > 1:
        raise InputError(
            "Only some of the workers can use a GPU. Choose --backend cpu, or start a cluster "
            "whose workers all have one."
        )
    return names.pop()


@contextmanager
def _needing_gpusix() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"The cluster cannot run gpusix ({error}). Install it for the scheduler and for "
            "every worker."
        ) from error


def cluster(
    *, workers: int | None = None, scheduler: str | None = None, backend: str = "cpu"
) -> AbstractContextManager[Any]:
    """Within a `with` block, work on the cluster at `scheduler`, or on `workers` local processes.

    With neither, several GPUs get a worker each, and anything else runs on this process's threads.
    Yields the client that this made, if any.
    """
    check_choice("backend", backend, BACKENDS)
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one. Give only one.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    if workers is not None:
        check_count("--workers", workers, most=_MOST_WORKERS)
    if scheduler is not None:
        return _join(scheduler)
    if workers is None and active_client() is not None:
        return nullcontext()
    gpus = gpu_count() if get_backend(backend).name == "cuda" else 0
    if gpus > 1 or (gpus and workers):
        return _on_gpus(gpus, workers)
    if workers is None:
        return nullcontext()
    from distributed import LocalCluster

    return _own_cluster(LocalCluster, n_workers=workers, threads_per_worker=1, processes=True)


def _join(scheduler: str) -> Any:
    from distributed import Client

    if Path(scheduler).is_file():
        where = {"scheduler_file": scheduler}
    elif ":" in scheduler and not scheduler.endswith(".json"):
        where = {"address": scheduler}
    else:
        raise InputError(
            f"--scheduler {scheduler} is neither an address, such as tcp://node1:8786, nor a "
            "scheduler file that exists."
        )
    try:
        return Client(**where)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"Cannot join the scheduler {scheduler}: {str(error).rstrip('.')}. Check that it is "
            "running, and that this machine can reach it."
        ) from error


def _on_gpus(gpus: int, workers: int | None) -> AbstractContextManager[Any]:
    if workers is not None and workers > gpus:
        raise InputError(
            f"Each worker takes one GPU, and there are {gpus} for --workers {workers}. "
            "Ask for fewer, or choose --backend cpu."
        )
    try:
        from dask_cuda import LocalCUDACluster
    except ImportError as error:
        remedy = "dask-cuda, which comes with pip install 'gpusix[cuda13]' or 'gpusix[cuda12]'"
        if workers is not None:
            raise InputError(f"Workers on GPUs need {remedy}.") from error
        warn(f"Using one of {gpus} GPUs. To use them all, install {remedy}.")
        return nullcontext()
    return _own_cluster(
        LocalCUDACluster,
        n_workers=workers or gpus,
        threads_per_worker=_THREADS_PER_GPU,
        rmm_pool_size=_POOL_SHARE,
        rmm_allocator_external_lib_list=["cupy"],
    )


@contextmanager
def _own_cluster(kind: Callable[..., Any], **options: Any) -> Iterator[Any]:
    """Start a cluster that listens on loopback only, work on it, and close it."""
    from distributed import Client

    from gpusix.execution.workers import IgnoreInterrupts

    options.update(host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=logging.CRITICAL)
    with dask.config.set(_OWN_CLUSTER), kind(**options) as own, Client(own) as client:
        client.register_plugin(IgnoreInterrupts())
        yield client
