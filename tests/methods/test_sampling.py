import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from gpusix.steps.sampling import Sample


@given(st.integers(1, 5), st.integers(1, 9), st.integers(2, 40), st.integers(1, 12), st.booleans())
def test_the_sample_is_the_data_at_its_places_whatever_the_order(shots, receivers, time, n, lazy):
    shape = (shots, receivers, 2, time)
    data = xr.DataArray(
        np.arange(np.prod(shape)).reshape(shape), dims=("shot", "receiver", "component", "time")
    )
    turned = data.transpose("time", "receiver", "component", "shot")
    turned = turned.chunk(receiver=2, time=7) if lazy else turned
    sample = Sample.of(turned, n, length=8)
    values = sample.read(turned)
    np.testing.assert_array_equal(values, Sample.of(data, n, length=8).read(data))
    assert len(values) >= min(n, shots * receivers)
    for record, stretches in zip(sample.records(), values, strict=True):
        for start, stretch in zip(sample.starts, stretches, strict=True):
            np.testing.assert_array_equal(stretch, data[record][:, start : start + 8])


def test_values_for_each_receiver_line_up_with_the_stretches():
    heading = xr.DataArray(np.arange(7), dims="receiver")
    data = xr.DataArray(np.zeros((2, 7, 1, 30)), dims=("shot", "receiver", "component", "time"))
    sample = Sample.of(data, 6, length=10)
    np.testing.assert_array_equal(
        sample.stretches(heading), sample.stretches(data + heading)[:, 0, 0]
    )
