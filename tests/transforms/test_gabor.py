import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gpusix.backends import get_backend
from gpusix.transforms import gabor

HOST = get_backend("numpy")


@given(hop=st.integers(10, 40), samples=st.integers(16, 400))
def test_all_the_bands_give_the_traces_back(hop, samples):
    traces = np.random.default_rng(0).standard_normal((samples, 3), np.float32)
    planes = gabor.analyse(HOST, traces, hop, hop)
    assert planes.shape == (2, hop, gabor.frame_count(samples, hop), 3)
    np.testing.assert_allclose(gabor.synthesise(HOST, planes, hop, samples), traces, atol=5e-3)


@given(band=st.integers(0, 9), frame=st.integers(6, 14))
def test_a_wavelet_is_loudest_at_its_own_time_and_frequency(band, frame):
    time = np.arange(400) - ((frame - 1) * 20 - 0.5)
    wavelet = np.cos(np.pi * (band + 0.5) * time / 20) * np.exp(-((time / 25) ** 2))
    power = (gabor.analyse(HOST, np.float32(wavelet)[:, None], 20, 10) ** 2).sum(axis=(0, 3))
    assert np.unravel_index(power.argmax(), power.shape) == (band, frame)
