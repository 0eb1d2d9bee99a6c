"""Exports to SEG-Y and SU, judged by segyio and ObsPy."""

import numpy as np
import obspy
import pytest
import segyio
import xarray as xr
from segyio import TraceField

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from gpusix.io import open_writer
from tests.io.trace_files import SEG_SIGN, Trace, assert_placed, survey, write_segy


def simulated(length=20, dt=0.001, start=0.0, components=tuple(SEG_SIGN)):
    samples = np.random.default_rng(0).normal(size=(2, 3, len(components), length))
    coords = {
        "shot": [11, 12],
        "component": list(components),
        "time": start + dt * np.arange(length),
        "receiver_x": ("receiver", [512_000.25, 512_010.5, 512_020.0]),
        "receiver_y": 4_321_000.0,
        "source_x": ("shot", [511_900.0, 511_950.0]),
        "source_y": 4_321_000.0,
    }
    return xr.DataArray(samples.astype("f4"), coords, ("shot", "receiver", "component", "time"))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.sgy"


@pytest.fixture
def source(tmp_path):
    return write_segy(tmp_path / "in.sgy", survey(mute=30))


def rows(path):
    return np.fromfile(path, np.uint8, offset=3600).reshape(-1, 240 + 48)


@pytest.mark.parametrize(
    "name",
    [
        "gathers/zurich.sgy",
        "formats/Format1lsb.sgy",
        "formats/Format6msb.sgy",
        "formats/multi-text.sgy",
        "formats/shot-gather.sgy",
        "formats/delay-scalar.sgy",
        "formats/ibm_ld0042.sgy",
        "formats/benchmark_model1.su",
    ],
)
def test_file_to_store_to_file_returns_every_byte(name, shared, tmp_path):
    out = (tmp_path / "out").with_suffix((shared / name).suffix)
    gpusix.write(gpusix.read(shared / name), tmp_path / "a.zarr")
    gpusix.write(gpusix.read(tmp_path / "a.zarr"), out)
    assert out.read_bytes() == (shared / name).read_bytes()


def test_a_store_opened_with_plain_xarray_exports(source, out, tmp_path):
    gpusix.write(gpusix.read(source), tmp_path / "a.zarr")
    gpusix.write(xr.open_zarr(tmp_path / "a.zarr"), out)
    assert out.read_bytes() == source.read_bytes()


def test_new_headers_as_segyio_sees_them(out):
    data = simulated(dt=20e-6, start=-0.0105)
    with limited(chunk_bytes=500):
        gpusix.write(data, out)
    with segyio.open(out, ignore_geometry=True) as file:
        signs = np.array(list(SEG_SIGN.values()))[:, None]
        np.testing.assert_array_equal(file.trace.raw[:], (data.values * signs).reshape(36, -1))
        np.testing.assert_allclose(file.samples, data.time * 1000)
        assert file.bin[segyio.BinField.Interval] == 20
        assert file.attributes(29)[:6].tolist() == [14, 13, 12, 40, 39, 41]
        assert file.attributes(TraceField.TraceNumber)[:].tolist() == [*range(1, 19)] * 2
        wanted = {1: 25, 9: 12, 37: 60, 71: -100, 73: 51_195_000, 81: 51_201_050, 117: 20}
        assert {byte: file.header[24][byte] for byte in wanted} == wanted
        assert b"Z DOWN" in bytes(file.text[0])


@pytest.mark.parametrize(("suffix", "name"), [(".sgy", "SEGY"), (".su", "SU")])
def test_obspy_reads_a_station_record(suffix, name, tmp_path):
    data = simulated(components="z").isel(shot=0, receiver=0, drop=True).T
    gpusix.write(data.assign_attrs(start_time="2021-03-04T05:06:07Z"), tmp_path / f"a{suffix}")
    (trace,) = obspy.read(tmp_path / f"a{suffix}", format=name)
    np.testing.assert_array_equal(trace.data, data.values.ravel())
    assert (trace.stats.delta, trace.stats.starttime) == (
        0.001,
        obspy.UTCDateTime(2021, 3, 4, 5, 6, 7),
    )


def test_processing_changes_only_samples_whatever_the_arrangement(source, out):
    data = gpusix.read(source).compute()
    turned = data.isel(shot=[1, 0], receiver=slice(None, None, -1), component=[2, 0, 1]).T
    gpusix.write(turned.copy(data=2 * turned.values), out)
    np.testing.assert_array_equal(rows(out)[:, :240], rows(source)[:, :240])
    np.testing.assert_array_equal(
        rows(out)[:, 240:].view(">f4"), 2 * rows(source)[:, 240:].view(">f4")
    )


def test_a_method_keeps_the_headers(shared, out):
    source = shared / "gathers" / "zurich.sgy"
    data = gpusix.read(source).isel(receiver=slice(3))
    gpusix.write(gpusix.remove_ground_roll(data, velocity=(200, 400), backend="numpy"), out)
    new, old = (np.fromfile(p, "u1", offset=3600).reshape(-1, 2240)[:18] for p in (out, source))
    np.testing.assert_array_equal(new[:, :240], old[:, :240])
    assert not np.array_equal(new, old)


def test_a_selection_keeps_its_own_traces(source, out):
    gpusix.write(gpusix.read(source).sel(shot=8, component="y"), out)
    np.testing.assert_array_equal(rows(out), rows(source)[14::3])


@pytest.mark.parametrize("load", [lambda data: data, xr.DataArray.compute])
def test_one_trace_and_one_shots_auxiliaries_survive_as_scalars(load, out, tmp_path):
    """NumPy drops the trailing zeros of a lone bytes value."""
    traces = [Trace(np.zeros(12), None, {"record": 7, "code": 4}), *survey(last=0)]
    source = write_segy(tmp_path / "in.sgy", traces)
    trace = load(gpusix.read(source).isel(shot=0, receiver=0, component=2))
    gpusix.write(trace, tmp_path / "a.zarr")
    for data in (trace, gpusix.read(tmp_path / "a.zarr")):
        gpusix.write(data, out, overwrite=True)
        np.testing.assert_array_equal(rows(out), rows(source)[:2])


def test_shot_times_go_out_and_come_back(out):
    dated = ("shot", [0.0, 90], {"since": "2020-12-31T23:59:00Z"})
    gpusix.write(simulated().assign_coords(shot_time=dated), out)
    assert obspy.read(out, format="SEGY")[-1].stats.starttime == obspy.UTCDateTime(
        2021, 1, 1, 0, 0, 30
    )
    times = gpusix.read(out).shot_time
    assert (times.values.tolist(), times.attrs["since"]) == ([0, 90], dated[2]["since"])


def test_every_bit_of_odd_floats_survives_the_change_of_sign(out, tmp_path):
    traces = survey()
    traces[0].samples.view("u4")[:5] = 0x7F800001, 0xFFC12345, 0x7F800000, 0x80000000, 1
    source = write_segy(tmp_path / "in.sgy", traces)
    gpusix.write(gpusix.read(source), out)
    assert out.read_bytes() == source.read_bytes()


def test_a_time_window_restates_the_sampling(source, out):
    data = gpusix.read(source, dt=0.0005).isel(time=slice(3, None, 2))
    gpusix.write(data, out)
    with segyio.open(out, ignore_geometry=True) as file:
        np.testing.assert_allclose(file.samples, [1.5, 2.5, 3.5, 4.5, 5.5])
        assert [file.header[0][byte] for byte in (111, 115, 117, 215)] == [300, 5, 1000, -10]
    np.testing.assert_array_equal(gpusix.read(out), data)


def test_new_positions_reach_the_headers(source, out):
    gpusix.write(gpusix.read(source, source=(1.25, -3)), out)
    data = gpusix.read(out)
    assert (data.source_x == 1.25).all() and (data.source_y == -3).all()
    assert data.receiver_x.values.tolist() == [100, 102.5, 105, 107.5]


def test_mending_is_undone_unless_a_frame_is_asked_for(source, out, tmp_path):
    gpusix.write(gpusix.read(source, flip="y"), tmp_path / "a.zarr")
    mended = gpusix.read(tmp_path / "a.zarr", swap="x,z", flip="x")
    gpusix.write(mended, out)
    assert out.read_bytes() == source.read_bytes()
    for frame in ("seg", "enu"):
        gpusix.write(mended, out, frame=frame, overwrite=True)
        np.testing.assert_array_equal(gpusix.read(out, frame=frame), mended)


def test_added_components_borrow_their_receivers_headers(out, tmp_path):
    data = gpusix.read(write_segy(tmp_path / "in.sgy", survey(code=1)), components="z,x,y")
    blanks = {"trace_header": b"", "trace_index": -1, "live": True, "amplitude": 5}
    wider = data.compute().reindex(component=list(SEG_SIGN), fill_value=blanks)
    gpusix.write(wider, out)
    np.testing.assert_array_equal(gpusix.read(out), wider)
    with segyio.open(out, ignore_geometry=True) as file:
        assert file.attributes(189)[:24].tolist() == np.repeat([1, 2, 3, 4], 6).tolist()
        assert file.attributes(1)[:].tolist() == [*range(1, 49)]


def test_separately_read_files_join(out, tmp_path):
    traces = survey()
    parts = [gpusix.read(write_segy(tmp_path / str(i), traces[i : i + 12])) for i in (0, 12)]
    gpusix.write(xr.concat(parts, "shot", coords="minimal", compat="override"), out)
    assert out.read_bytes() == write_segy(tmp_path / "all", traces).read_bytes()


def test_padding_and_dead_traces_without_headers(out):
    data = simulated()
    live = np.ones(data.shape[:3], bool)
    live[0, 2], live[1, 0, 3] = False, False
    x = np.array([[0, 1, np.nan], [1, 2, 3]])
    data = data.assign_coords(live=(data.dims[:3], live), receiver_x=(data.dims[:2], x))
    gpusix.write(data, out)
    again = gpusix.read(out)
    np.testing.assert_array_equal(again.live, live)
    np.testing.assert_array_equal(again.receiver_x, x)


def test_a_fractional_interval_needs_revision_2(out):
    with pytest.warns(DataWarning, match="extended field"):
        gpusix.write(simulated(dt=1 / 48_000), out)
    assert gpusix.info(out)["dt"] == pytest.approx(1 / 48_000, rel=1e-10)


def test_sample_formats(out):
    gpusix.write(simulated(), out, sample_format="ibm", frame="enu")
    with segyio.open(out, ignore_geometry=True) as file:
        assert int(file.format) == 1
        np.testing.assert_allclose(file.trace.raw[:], simulated().values.reshape(36, -1), rtol=5e-7)
    with pytest.raises(InputError, match="--sample-format ieee"):
        gpusix.write(simulated() * np.nan, out, sample_format="ibm", overwrite=True)


@pytest.mark.parametrize(
    ("data", "suffix", "cause"),
    [
        (simulated(length=70_000, components="z"), ".sgy", "at most 65535 samples"),
        (simulated(length=70_000, components="z"), ".su", "at most 65535 samples"),
        (simulated(dt=1.0), ".sgy", "sample intervals"),
        (simulated(dt=62.5e-6), ".su", "whole microseconds"),
        (simulated().assign_coords(source_y=3e9), ".sgy", "coordinate 3000000000"),
        (simulated().assign_coords(source_y=np.inf), ".sgy", "coordinate inf"),
        (simulated().assign_coords(source_y=4e8), ".sgy", "coordinate 400000000"),
        (simulated(start=40.0), ".su", "recording delay"),
        (simulated().expand_dims(interval=2), ".sgy", "Select one interval"),
        (simulated().isel(time=[0, 1, 5]), ".sgy", "evenly"),
    ],
)
def test_what_the_format_cannot_hold_is_refused_before_any_work(data, suffix, cause, tmp_path):
    def never(block):
        raise AssertionError("computed")

    lazy = xr.apply_ufunc(never, data.chunk(), dask="parallelized", output_dtypes=["f4"])
    with pytest.raises(InputError, match=rf"out\{suffix}.*{cause}"):
        gpusix.write(lazy, tmp_path / f"out{suffix}")
    assert not list(tmp_path.iterdir())


def test_what_a_killed_run_left_is_removed(out):
    out.with_name(".out.sgy.0123abcd.partial").write_bytes(b"half")
    gpusix.write(simulated(), out)
    assert list(out.parent.iterdir()) == [out]


def test_a_position_that_the_inputs_headers_cannot_take_is_refused_on_planning(tmp_path):
    gpusix.write(simulated(), tmp_path / "in.sgy")
    moved = gpusix.read(tmp_path / "in.sgy").assign_coords(source_x=1e12, source_y=0.0)
    with (
        pytest.raises(InputError, match=r"out\.sgy.*1e\+12"),
        open_writer(moved, tmp_path / "out.sgy"),
    ):
        pytest.fail("the file was prepared")


def test_another_programs_list_of_steps_is_a_history_too(out):
    data = simulated().assign_attrs(history='["despiked", "muted"]')
    assert gpusix.info(data)["history"] == [{"step": "despiked"}, {"step": "muted"}]
    gpusix.write(data, out)
    assert any("STEP muted" in card for card in gpusix.info(out)["segy"]["text"])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("shot_byte", [None, "234:2"])
def test_new_shot_labels_reach_the_headers(order, shot_byte, out, tmp_path):
    sweep, test = (Trace(np.ones(12), None, {"record": n, "code": 6}) for n in (7, 1))
    source = write_segy(tmp_path / "in.sgy", [sweep, test, *survey(records=[7])], order)
    data = gpusix.read(source, shot_byte=shot_byte).compute()
    both = xr.concat([data, (2 * data).assign_coords(shot=[102])], "shot", coords="minimal")
    gpusix.write(both, out)
    again = gpusix.read(out, shot_byte=shot_byte)
    assert again.shot.values.tolist() == both.shot.values.tolist()
    np.testing.assert_array_equal(again, both)
    if shot_byte is None:
        assert rows(out)[:, 8:12].view(f"{order}i4")[13:17, 0].tolist() == [7, 102, 1, 102]
    else:
        with pytest.raises(InputError, match="cannot hold 70000"):
            gpusix.write(data.assign_coords(shot=[70_000]), out, overwrite=True)


def test_shots_stay_apart_whatever_their_labels(source, out):
    data = gpusix.read(source)
    gpusix.write(data.drop_vars("shot"), out)
    assert out.read_bytes() == source.read_bytes()
    twice = data.isel(shot=[0, 0])
    gpusix.write(twice, out, overwrite=True)
    assert gpusix.read(out).shot.values.tolist() == [1, 2]


def test_files_that_reuse_a_record_number_stay_separate_shots(out, tmp_path):
    paths = [write_segy(tmp_path / str(n), survey(records=[1], sx=n)) for n in range(2)]
    gpusix.write(gpusix.read(paths), out)
    np.testing.assert_array_equal(gpusix.read(out), gpusix.read(paths))


@pytest.mark.parametrize(("fields", "components"), [({}, None), ({"code": 1}, "z,x,y")])
@pytest.mark.parametrize("swap", [None, "x,y"])
def test_new_component_labels_reach_the_headers(fields, components, swap, out, tmp_path):
    source = write_segy(tmp_path / "in.sgy", survey(**fields))
    data = gpusix.read(source, components=components, swap=swap)
    data = data.assign_coords(component=["y", "x", "z"])
    gpusix.write(data, out)
    np.testing.assert_array_equal(gpusix.read(out), data.sel(component=list("xyz")))


@pytest.mark.parametrize("numbers", [lambda n, k: n, lambda n, k: 0, lambda n, k: n + 10 * k])
@pytest.mark.parametrize("stations", [3, 4])
def test_one_file_a_component_without_positions_reads_back(numbers, stations, out, tmp_path):
    traces = survey(stations=stations, code=0, gx=0, gy=0)
    for place, trace in enumerate(traces):
        trace.header["number"] = numbers(trace.cell[1] + 1, place % 3)
    paths = [write_segy(tmp_path / f"{k}.sgy", traces[k::3]) for k in range(3)]
    data = gpusix.read(paths, components="z,x,y")
    assert_placed(data, traces)
    gpusix.write(data, out)
    assert_placed(gpusix.read(out, components="z,x,y"), traces)


def test_the_code_follows_live(out, tmp_path):
    traces = survey()
    traces[4].header["code"] = 2
    data = gpusix.read(write_segy(tmp_path / "in.sgy", traces))
    live = xr.ones_like(data.live)
    live[1, 2, 1] = False
    gpusix.write(data.assign_coords(live=live), out)
    np.testing.assert_array_equal(gpusix.read(out).live, live)
    assert rows(out)[4, 29] == 14
    gpusix.write(data.drop_vars("live"), out, overwrite=True)
    np.testing.assert_array_equal(gpusix.read(out).live, data.live)


@pytest.mark.parametrize("codec", ["cp037", "latin-1"])
@pytest.mark.parametrize(
    ("cards", "wanted"),
    [
        (["CLIENT Ærø", *[""] * 39], "STEP scale factor=2"),
        (["HALF A CARD OF TEXT"] * 40, "GPUSIX: scale"),
        (None, "STEP scale factor=2"),
    ],
)
def test_the_text_header_records_the_steps_and_loses_nothing(codec, cards, wanted, source, out):
    text = "".join(f"C{n:2d} {card}".ljust(80) for n, card in enumerate(cards or (), 1))
    before = text.encode(codec).ljust(3200, b"\0")
    source.write_bytes(before + source.read_bytes()[3200:])
    gpusix.write(gpusix.scale(gpusix.read(source), factor=2), out)
    after = out.read_bytes()
    assert wanted in " ".join(gpusix.info(out)["segy"]["text"])
    blank = (0, *" ".encode(codec))
    assert all(old == new or old in blank for old, new in zip(before, after, strict=False))
    assert after[3200:3840] == source.read_bytes()[3200:3840]


def test_a_full_text_header_gives_up_one_card_with_a_warning(source, out):
    text = "".join(f"C{n:2d} ".ljust(80, "X") for n in range(1, 41))
    source.write_bytes(text.encode() + source.read_bytes()[3200:])
    with pytest.warns(DataWarning, match="replaces: C38 XXX"):
        gpusix.write(gpusix.scale(gpusix.read(source), factor=2), out)
    assert gpusix.info(out)["segy"]["text"][37].startswith("C38 GPUSIX: scale")
