"""The stand-in's memory, counters and kernels, dressed as the modules `cupy` and `cupyx`."""

import weakref
from collections import Counter
from contextlib import contextmanager, nullcontext
from unittest import mock

import numpy as np
import scipy.fft

from gpusix.backends import get_backend
from gpusix.backends.cuda import devices
from tests.stand_in.arrays import DeviceArray, MisuseError, Namespace
from tests.stand_in.builds import HostKernel
from tests.stand_in.signatures import check_call


class CompileError(Exception):
    """Passes for CuPy's CompileException."""


class Device:
    """A device with `capacity` bytes, whose kernels run under the sanitizers if `sanitize`.

    `counts` has "uploads", "downloads", "waits" (for a result's size), "launches" (of the .cu
    kernels) and "operations" (of CuPy's own). `launched` counts kernels by name, and `doubles` the
    operations that made double precision.
    """

    def __init__(self, capacity=2**32, *, sanitize=False):
        self.capacity, self.sanitize = capacity, sanitize
        self.counts, self.launched, self.doubles = Counter(), Counter(), Counter()
        self.peak, self.plan_bytes, self._allocations = 0, 0, {}

    @property
    def used(self):
        return sum(self._allocations.copy().values())

    def reset(self):
        for counter in (self.counts, self.launched, self.doubles):
            counter.clear()
        self.peak = self.used

    def adopt(self, result, operation):
        """A host function's result as device arrays, which take up memory while they live."""
        if isinstance(result, tuple | list):
            parts = [self.adopt(part, operation) for part in result]
            return result._make(parts) if hasattr(result, "_make") else type(result)(parts)
        if not isinstance(result, np.ndarray | np.generic):
            return result
        owner = result = np.asarray(result)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if owner.base is None and id(owner) not in self._allocations:
            self._allocate(owner)
            if operation:
                self.counts["operations"] += 1
            if result.dtype.char in "dD":
                self.doubles[operation] += 1
        return DeviceArray(self, result)

    def _allocate(self, owner):
        used = self.used + owner.nbytes
        if used > self.capacity:
            self.counts["refusals"] += 1
            raise MemoryError(f"Out of memory allocating {owner.nbytes} bytes")
        self.peak = max(self.peak, used)
        self._allocations[id(owner)] = owner.nbytes
        weakref.finalize(owner, self._allocations.pop, id(owner)).atexit = False

    def _download(self, array):
        if not isinstance(array, DeviceArray):
            raise MisuseError(f"A task gave a {type(array)} where a device array belongs.")
        self.counts["downloads"] += 1
        return array._values.copy()

    def raw_kernel(self, code, name, options=()):
        kernel = HostKernel(code, name, options)

        def launch(grid, block, args):
            assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024 and len(grid) == len(block) == 1
            arrays = []
            for (use, dtype), value in zip(kernel.parameters, args, strict=True):
                assert isinstance(value, np.generic if use == "n" else DeviceArray), (name, value)
                assert value.dtype == dtype and value.flags.c_contiguous, (name, value)
                arrays.append(np.array(value) if use == "n" else value._values)
            self.counts["launches"] += 1
            self.launched[name] += 1
            (kernel.run_sanitized if self.sanitize else kernel.run)(grid[0], block[0], arrays)

        return launch

    def modules(self):
        """`cupy` and `cupyx`."""

        def space(path, host=None, **members):
            for name, member in members.items():
                if callable(member) and not isinstance(member, type):
                    members[name] = _checked(f"{path}.{name}", member)
            return Namespace(self, path, host, **members)

        def instance(path, **methods):
            made = Namespace(self, path, **dict.fromkeys(methods))
            for name, method in methods.items():
                setattr(made, name, _checked(f"{path}.{name}", method, made))
            return made

        pool = instance("cupy.cuda.MemoryPool", free_bytes=lambda: 0, free_all_blocks=lambda: None)
        plans = instance(
            "cupy.fft._cache.PlanCache",
            set_size=lambda size: None,
            get_curr_memsize=lambda: self.plan_bytes,
            clear=lambda: setattr(self, "plan_bytes", 0),
        )
        cuda = space(
            "cupy.cuda",
            get_allocator=lambda: mock.Mock(__self__=pool),
            compiler=space("cupy.cuda.compiler", CompileException=CompileError),
            runtime=space(
                "cupy.cuda.runtime", memGetInfo=lambda: (self.capacity - self.used, self.capacity)
            ),
        )
        config = space("cupy.fft.config", get_plan_cache=lambda: plans)
        cupy = space(
            "cupy",
            np,
            ndarray=DeviceArray,
            asnumpy=self._download,
            RawKernel=lambda *args, **kwargs: self.raw_kernel(*args, **kwargs),
            get_default_memory_pool=lambda: pool,
            cuda=cuda,
            fft=space("cupy.fft", np.fft, config=config),
        )
        fft = space("cupyx.scipy.fft", scipy.fft)
        return cupy, space(
            "cupyx", errstate=lambda **_: nullcontext(), scipy=space("cupyx.scipy", fft=fft)
        )


def _checked(path, function, *owner):
    def call(*args, **kwargs):
        check_call(path, (*owner, *args), kwargs)
        return function(*args, **kwargs)

    return call


@contextmanager
def plugged_in(device):
    """Make `device` this process's only GPU, so that "cuda" and "auto" both mean it."""
    found = devices.Driver((devices.Gpu("Stand-in", device.capacity),), (13, 0))
    get_backend.cache_clear()
    try:
        with mock.patch.multiple(devices, ask_driver=lambda: found, import_cupy=device.modules):
            yield device
    finally:
        get_backend.cache_clear()
