import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusix
from gpusix import InputError
from gpusix.execution import limited

FORMS = ["logarithmic", "linear", "decimated"]


def trace(values, dt=0.01):
    return xr.DataArray(values, coords={"time": 2 + dt * np.arange(len(values))})


def white(count=200):
    return trace(np.random.default_rng(0).standard_normal(count))


@pytest.mark.parametrize(("count", "k"), [(128, 1.0), (151, 2.5)])
def test_the_linear_form_agrees_with_the_stockwell_package(count, k, backend):
    peer = pytest.importorskip("stockwell.st")
    data = white(count)
    ours = gpusix.stransform(data, form="linear", k=k, backend=backend).values
    theirs = peer.st(data.values, gamma=k)
    # That package transforms the analytic signal, which doubles every row but the mean's.
    np.testing.assert_allclose(2 * ours[1:], theirs[1:], atol=2e-6)
    np.testing.assert_allclose(ours[0], theirs[0], atol=2e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("k", [0.7, 2.0])
def test_every_form_is_the_integral_of_eq_9(form, k, backend):
    t = 0.01 * np.arange(600)
    values = np.exp(-(((t - 3) / 0.3) ** 2)) * np.sin(2 * np.pi * (4 * t + t**2))
    result = gpusix.stransform(trace(values), form=form, k=k, band=(7, 14), backend=backend)
    pixels = result if form == "decimated" else result[:, ::9].stack(pixel=("frequency", "time"))
    f, tau = pixels.frequency.values[:, None], pixels.time.values[:, None] - 2
    window = f / (k * np.sqrt(2 * np.pi)) * np.exp(-((f * (tau - t) / k) ** 2) / 2)
    expected = 0.01 * (values * window * np.exp(-2j * np.pi * f * t)).sum(axis=1)
    np.testing.assert_allclose(pixels.values, expected, atol=1e-4)


@settings(max_examples=12)
@given(count=st.integers(8, 300), k=st.floats(0.5, 4), form=st.sampled_from(FORMS))
def test_the_inverse_is_exact(count, k, form, backend):
    data = white(count) + 3
    transform = gpusix.stransform(data, k=k, form=form, backend=backend)
    xr.testing.assert_allclose(gpusix.istransform(transform, backend=backend), data, atol=2e-5)


@pytest.mark.parametrize("form", FORMS)
def test_a_band_comes_back_exactly_to_its_edges_and_the_rest_fades(form):
    t = 0.01 * np.arange(2000)
    envelope = np.exp(-(((t - 10) / 2.5) ** 2))
    inside = trace(envelope * (np.cos(2 * np.pi * 5.5 * t) + np.cos(2 * np.pi * 11.5 * t)))
    outside = envelope * np.cos(2 * np.pi * 40 * t)
    back = gpusix.istransform(gpusix.stransform(inside + outside, band=(5, 12), form=form))
    xr.testing.assert_allclose(back, inside, atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
def test_lazy_data_dates_and_other_dimensions_survive_the_round_trip(form):
    data = gpusix.synthetic.earthquake()[0][:, :200].expand_dims(receiver=[7, 8])
    data["time"] = np.datetime64("2020-01-01", "ns") + np.arange(200) * np.timedelta64(20, "ms")
    back = gpusix.istransform(gpusix.stransform(data.chunk(receiver=1), form=form))
    assert back.chunks is not None
    assert back.attrs["units"] == "m/s"
    xr.testing.assert_allclose(back, data, atol=1e-12)


@pytest.mark.parametrize("form", ["logarithmic", "linear"])
def test_a_trace_whose_transform_passes_the_budget_is_cut_along_frequency(form, backend):
    data = xr.concat([white(), white()[::-1].assign_coords(time=white().time)], "receiver")
    whole = gpusix.stransform(data, form=form, backend=backend)
    with limited(chunk_bytes=8000):
        parts = gpusix.stransform(data.chunk(time=70), form=form, backend=backend)
    assert 8 * np.prod(parts.data.chunksize) <= 4 * 8000 < whole[0].nbytes
    xr.testing.assert_allclose(parts, whole, atol=1e-6)
    assert parts.attrs == whole.attrs


def test_the_decimated_form_is_small():
    sizes = [gpusix.stransform(white(1000), form=form).size for form in ("decimated", "linear")]
    assert sizes[0] < sizes[1] / 30


def test_a_transform_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"takes 4,000 GB.*decimated"):
        gpusix.stransform(trace(np.zeros(1_000_000, np.float32)), form="linear")


def test_bad_input_is_explained():
    transform = gpusix.stransform(white())
    for call, message in [
        (lambda: gpusix.stransform(white(), k=0), "k must be"),
        (lambda: gpusix.stransform(white(), form="dense"), "Unknown form"),
        (lambda: gpusix.stransform(white(), k=4, per_octave=2), "at least 8"),
        (lambda: gpusix.stransform(white(4)), "4 samples"),
        (lambda: gpusix.stransform(np.zeros(100)), "DataArray"),
        (lambda: gpusix.istransform(transform[3:]), "whole transform"),
        (lambda: gpusix.istransform(transform.copy(data=abs(transform))), "complex values"),
        (lambda: gpusix.istransform(transform.drop_attrs()), "assign_attrs"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
