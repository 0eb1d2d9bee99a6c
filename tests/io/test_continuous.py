"""What miniSEED, SAC and Streams share: one time axis, and components from SEED codes."""

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix import DataWarning, InputError
from gpusix.core.model import sample_interval
from gpusix.io.stations import record as continuous
from tests.io.traces import trace, truth


def read(*traces, **options):
    return gpusix.read(obspy.Stream(traces), **options)


def gains(data):
    """Each trace as a multiple of the signal."""
    wanted = truth(data)
    return (data.values @ wanted / (wanted @ wanted)).round(4).tolist()


def test_seed_codes_give_components_whatever_their_order():
    codes = {"HJZ": 6, "HHZ": 3, "HHE": 1, "HJN": 5, "HHN": 2, "HJE": 4, "HDF": 9, "VMZ": 9}
    data = read(*(trace(f"XX.A..{code}", gain=gain) for code, gain in codes.items()))
    assert data["component"].values.tolist() == ["x", "y", "z", "rx", "ry", "rz"]
    assert gains(data) == [[1, 2, 3, 4, 5, 6]]
    assert data.attrs["start_time"] == "2024-05-17T09:30:00.000000Z"
    assert any("HDF, VMZ" in note for note in data.attrs["assumed"])


@given(st.floats(-0.99, 0.99))
def test_a_fraction_of_a_sample_is_interpolated(shift):
    data = read(trace(), trace("XX.A..HJZ", start=shift / 100))
    assert data.sizes["time"] >= 999
    error = np.abs(data.values - truth(data))
    assert error[..., 30:-30].max() < 4e-4
    assert error.max() < 0.02


@pytest.mark.parametrize("rate", [200.0, 125.0, 40.001])
def test_unequal_rates_go_to_the_lowest_without_aliasing(rate):
    fast = trace("XX.A..HJZ", count=int(rate * 10), rate=rate)
    if rate > 100:
        fast.data += np.sin(2 * np.pi * 31 * fast.times()).astype(np.float32)
    with pytest.warns(DataWarning, match="Resampled to the lowest rate, 40 Hz"):
        data = read(trace(count=400, rate=40.0), fast)
    assert sample_interval(data) == 0.025
    assert np.abs(data.values - truth(data))[..., 30:-30].max() < 5e-4


def test_gaps_are_nan_and_overlaps_merge():
    pieces = [trace(start=6.0, count=400), trace(count=300), trace(start=2.0, count=300)]
    for stream in (
        obspy.Stream([*pieces, trace(start=1.0, count=50)]),
        obspy.Stream(pieces).merge(),
    ):
        data = gpusix.read(stream)
        expected = truth(data)
        expected[500:600] = np.nan
        np.testing.assert_allclose(data[0, 0], expected, atol=1e-6)


def test_overlaps_that_disagree_are_reported():
    with pytest.warns(DataWarning, match="overlap with different samples"):
        assert gains(read(trace(), trace(gain=2))) == [[1]]


def test_a_tear_in_time_is_followed_and_leaves_no_gap():
    data = read(trace(count=500), trace(start=5.003, count=500))
    assert np.abs(data.values - truth(data)).max() < 0.02
    assert np.abs(data.values - truth(data))[..., 530:-30].max() < 4e-4


@pytest.mark.filterwarnings("ignore::gpusix.DataWarning")
def test_chunks_equal_the_whole(monkeypatch):
    traces = [trace(), trace("XX.B..HHZ", 0.004, 400), trace("XX.B..HHZ", 5.0, 1200, 250.0)]
    whole = read(*traces).values
    monkeypatch.setattr(continuous, "_CHUNK_SAMPLES", (37, 37))
    chunked = read(*traces)
    assert len(chunked.chunks[2]) > 20
    np.testing.assert_allclose(chunked, whole, atol=1e-6)


def test_a_long_time_axis_is_lazy(monkeypatch, tmp_path):
    monkeypatch.setattr(continuous, "_INDEXED_SAMPLES", 100)
    data = read(trace())
    assert data["time"].chunks is not None
    assert sample_interval(data) == 0.01
    for name in ("long.zarr", "long.mseed"):
        gpusix.write(gpusix.scale(data, factor=2), tmp_path / name)
        assert gains(gpusix.read(tmp_path / name)) == [[2]]
    assert gpusix.check(gpusix.differentiate(data)).empty
    assert gpusix.cut_shots(data, length=5).shape == (2, 1, 1, 500)


def test_a_missing_channel_is_not_live():
    with pytest.warns(DataWarning, match="B x"):
        data = read(trace(), trace("XX.A..HHE"), trace("XX.B..HHZ"))
    assert gains(data) == [[1, 1], [0, 1]]
    assert data["live"].values.tolist() == [[True, True], [False, True]]


def test_stations_are_told_apart_and_put_together():
    names = ["XX.A.00.HHZ", "XX.A.10.HHZ", "XX.B..HHZ", "YY.B..HHZ"]
    assert list(read(*map(trace, names))["station"].values) == ["A.00", "A.10", "XX.B", "YY.B"]
    for pair in (["XX.A.00.HHZ", "XX.A.10.HJZ"], ["BW.RING..HJZ", "GR.A..HHZ"]):
        assert read(*map(trace, pair))["station"].values.tolist() == ["A"]


def test_two_sensors_for_one_component_need_a_choice():
    traces = [trace(), trace("XX.A..HNZ", gain=2)]
    with pytest.raises(InputError, match="--channels"):
        read(*traces)
    assert gains(read(*traces, channels="HN?")) == [[2]]
    with pytest.raises(InputError, match="no channel matches"):
        read(*traces, channels="BH?")


def test_channels_of_unknown_direction():
    with pytest.warns(DataWarning, match="no usable azimuth"):
        assert gains(read(trace("XX.A..HH1"), trace("XX.A..HH2", gain=2))) == [[2, 1]]
    oblique = [trace(f"XX.A..HH{letter}", gain=gain) for gain, letter in enumerate("UVW", 1)]
    with pytest.raises(InputError, match="StationXML"):
        read(*oblique)
    assert gains(read(*oblique, components="z,x,y")) == [[2, 3, 1]]
    with pytest.raises(InputError, match="2 components are named"):
        read(*oblique, components="z,x")


def test_a_stray_date_is_refused_rather_than_filled():
    with pytest.raises(InputError, match="spread over"):
        read(trace(), trace(start=3e8))


def test_a_stream_is_neither_changed_nor_followed():
    original = trace()
    data = gpusix.read(original, flip="z")
    np.testing.assert_array_equal(original.data, trace().data)
    original.data[:] = 0
    assert gains(data) == [[-1]]
    with pytest.raises(InputError, match="no trace"):
        read()


def test_fairfields_channels_are_down_north_and_east():
    node = [trace(f"XX.A..DP{number}", gain=number) for number in (2, 3, 4)]
    assert gains(read(*node)) == [[4, 3, -2]]
    assert read(*node, channels="DP2")["component"].values.tolist() == ["z"]
    with pytest.warns(DataWarning, match="HH5 name no known direction"):
        read(trace(), trace("XX.A..HH5"))


def test_stations_that_start_at_different_times_have_no_gaps(tmp_path, cli):
    stations = [trace(count=800), trace("XX.B..HHZ", 2.0, 800)]
    data = read(*stations)
    np.testing.assert_allclose([data.recording_start, data.recording_end], [[0, 2], [7.99, 9.99]])
    assert gpusix.check(data[..., 100:], backend="numpy").empty
    broken = [*stations, trace("XX.C..HHZ", 1.0, 300), trace("XX.C..HHZ", 5.0, 300)]
    (found,) = gpusix.check(read(*broken), backend="numpy")["message"]
    assert "1 in all and 1 s together: station C" in found
    obspy.Stream(broken).write(path := tmp_path / "a.mseed", "MSEED")
    assert "gaps in 1 receiver" in cli("import", path, "-o", tmp_path / "a.zarr")[2]
    three = read(*broken).load().isel(component=[0, 0, 0]).assign_coords(component=list("xyz"))
    with pytest.warns(DataWarning, match="gaps in 1 receiver .*: receiver C"):
        gpusix.eigenimage_filter(three, window=0.2, backend="numpy")
