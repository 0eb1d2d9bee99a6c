import numpy as np
import pytest

from gpusix.backends import get_backend
from gpusix.transforms import slowness


@pytest.mark.parametrize("most_direct", [0, 100])
def test_the_wavenumber_stack_is_the_sum_that_defines_it(most_direct, backend, monkeypatch):
    monkeypatch.setattr(slowness, "_MOST_DIRECT", most_direct)
    monkeypatch.setattr(slowness, "_TABLE_SIZE", 2000)
    rng, engine, trials = np.random.default_rng(0), get_backend(backend), range(-70, 31)
    values = rng.standard_normal((2, 5, 80), np.float32).view(np.complex64)
    offsets = rng.uniform(0, 3000, (2, 40))
    offsets[:, :3] = 0
    stack = slowness.wavenumber_stack(
        engine, *map(engine.to_device, (values, offsets)), 1e-3, trials
    )
    expected = values @ np.exp(2e-3j * np.pi * offsets[..., None] * np.array(trials))
    np.testing.assert_allclose(engine.to_host(stack), expected, atol=3e-5)
