"""Sorting traces into shots, receivers and components, and putting them back."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix import DataWarning, InputError
from gpusix.execution import limited
from tests.io.trace_files import Trace, assert_placed, survey, write_segy

NO_POSITIONS = {"gx": 0, "gy": 0}


@pytest.fixture
def check(tmp_path):
    """Read `traces`, see each in its cell, and see that an export gives the same file."""

    def run(traces, first_station=lambda record: 0, seg=True, **options):
        path = write_segy(tmp_path / "in.sgy", traces)
        data = gpusix.read(path, **options)
        assert_placed(data, traces, seg, first_station)
        gpusix.write(data, tmp_path / "out.sgy", overwrite=True)
        assert (tmp_path / "out.sgy").read_bytes() == path.read_bytes()
        return data

    return run


def by_component(traces):
    return sorted(traces, key=lambda trace: (trace.cell[0], trace.cell[2]))


def test_six_components_on_a_fixed_spread(check):
    data = check(survey(components="x y z rx ry rz", unit=6))
    assert data.shot.values.tolist() == [7, 8]
    assert data.receiver_x.values.tolist() == [100, 102.5, 105, 107.5]
    assert data.source_x.values.tolist() == [-5, -10]
    assert data.live.all() and data.attrs["units"] == "m/s"


@given(st.permutations(range(24)), st.sampled_from([{}, NO_POSITIONS]))
def test_any_order_of_traces(check, order, fields):
    traces = survey(**fields)
    shuffled = [traces[i] for i in order]
    stations = list(dict.fromkeys(t.cell[:2] for t in shuffled))
    falling = all([s for r, s in stations if r == record] == [3, 2, 1, 0] for record in (7, 8))
    if not falling:
        check(shuffled)


def test_shuffled_traces_without_numbers_follow_their_positions(check):
    traces = survey(stations=9, number=0)
    check([traces[i] for i in np.random.default_rng(0).permutation(len(traces))])


@pytest.mark.parametrize("fields", [{}, NO_POSITIONS, {**NO_POSITIONS, "number": 0}])
def test_one_component_after_another(check, fields):
    check(by_component(survey(**fields)))


def test_components_with_positions_of_their_own(check):
    traces = survey()
    for number, trace in enumerate(traces):
        trace.header["gy"] += number % 3
    check(traces)


def test_rolling_spread_with_shots_of_unequal_size_in_small_chunks(check):
    with limited(chunk_bytes=400):
        data = check(survey(stations=(3, 5), roll=2), lambda record: 2 * (record - 7))
    assert data.data.npartitions > 2
    np.testing.assert_array_equal(
        data.receiver_x, [[100, 102.5, 105, np.nan, np.nan], [105, 107.5, 110, 112.5, 115]]
    )
    assert data.live.sum(["receiver", "component"]).values.tolist() == [9, 15]


def test_a_missing_receiver_keeps_its_place_on_a_fixed_spread(check):
    data = check([trace for trace in survey() if trace.cell[:2] != (7, 1)])
    assert data.receiver_x.dims == ("receiver",)
    assert not data.live[0, 1].any()


@pytest.mark.parametrize("fields", [{}, NO_POSITIONS])
@pytest.mark.parametrize("lost", [0, 4, 23])
def test_a_missing_trace_shifts_no_other(check, fields, lost):
    traces = survey(**fields)
    del traces[lost]
    with pytest.warns(DataWarning, match="missing"):
        assert int((~check(traces).live).sum()) == 1


def test_missing_traces_that_leave_the_components_equally_many(check):
    traces = [t for i, t in enumerate(survey(stations=6, **NO_POSITIONS)) if i not in (3, 7, 14)]
    for trace in traces[15:]:
        trace.header["number"] += 1
    with pytest.warns(DataWarning, match="3 traces are missing"):
        check(traces)


def test_missing_traces_that_nothing_places_are_refused(check):
    traces = survey(number=0, **NO_POSITIONS)
    del traces[4]
    with pytest.raises(InputError, match="--receiver-byte"):
        check(traces)
    with pytest.warns(DataWarning, match="missing"):
        check(traces, receiver_byte=189)


@pytest.mark.parametrize("arrange", [list, by_component])
@pytest.mark.parametrize("fields", [{}, NO_POSITIONS, {**NO_POSITIONS, "number": 0}])
def test_dead_traces_keep_their_cells(check, fields, arrange):
    traces = survey(**fields)
    for dead in (1, 6, 7, 8, 21):
        traces[dead].header["code"] = 2
    data = check(arrange(traces))
    assert sorted(data.trace_index.values[~data.live.values]) == [
        i for i, trace in enumerate(arrange(traces)) if trace.header["code"] == 2
    ]


@pytest.mark.parametrize("options", [{}, {"components": "z,x,y"}])
def test_auxiliary_traces_stay_out_of_the_gather_but_in_the_file(check, options, tmp_path):
    traces = survey(code=1) if options else survey()
    for place, record, code in [(0, 7, 4), (1, 7, 6), (14, 8, 4), (27, 99, 5)]:
        traces.insert(place, Trace(np.arange(12.0), None, {"record": record, "code": code}))
    data = check(traces, **options)
    assert data.shape == (2, 4, 3, 12)
    gpusix.write(data, tmp_path / "a.zarr")
    gpusix.write(gpusix.read(tmp_path / "a.zarr"), tmp_path / "a.sgy")
    assert (tmp_path / "a.sgy").read_bytes() == (tmp_path / "in.sgy").read_bytes()
    with pytest.warns(DataWarning, match="auxiliary"):
        gpusix.write(data.isel(time=slice(5)), tmp_path / "short.sgy")


@pytest.mark.parametrize("fields", [{}, NO_POSITIONS])
def test_interleaved_traces_without_codes(check, fields):
    check(survey(code=1, **fields), components=["z", "x", "y"])


def test_unnamed_components_are_noticed(tmp_path):
    with pytest.warns(DataWarning, match="3 traces at each position"):
        data = gpusix.read(write_segy(tmp_path / "in.sgy", survey(code=1)))
    assert data.shape == (2, 12, 1, 12)


def test_interleaving_that_does_not_add_up(check):
    with pytest.raises(InputError, match=r"trace 4 .*2 traces.*--component-byte"):
        check([t for i, t in enumerate(survey(code=1)) if i != 4], components="z,x,y")


@pytest.mark.parametrize("order", "<>")
def test_components_from_any_header_byte(order, tmp_path):
    traces = survey(code=1)
    for trace in traces:
        trace.header["free"] = {"z": 1, "x": 2, "y": 30}[trace.cell[2]]
    path = write_segy(tmp_path / "in.sgy", traces[::-1][1:] + traces[-1:], order)
    for components in ({"y": 30, "z": 1, "x": 2}, "z=1,x=2,y=30", "z,x,y"):
        data = gpusix.read(path, components=components, component_byte="233:2")
        assert_placed(data.sortby("receiver_x"), traces)
    with pytest.raises(InputError, match=r"3 values \(1, 2, 30\)"):
        gpusix.read(path, component_byte="233:2")
    with pytest.raises(InputError, match="no trace is y=3"):
        gpusix.read(path, components="z=1,y=3", component_byte="233:2")
    with pytest.raises(InputError, match="each label its own whole number"):
        gpusix.read(path, components="z=1,=2,y=30", component_byte="233:2")


def test_rotated_components(check):
    traces = survey()
    for trace in traces:
        trace.header["code"] += 3
    assert "radial" in check(traces).attrs["assumed"][0]


@pytest.mark.parametrize("fields", [{}, NO_POSITIONS])
@pytest.mark.parametrize("coded", [False, True])
def test_one_file_a_component(fields, coded, tmp_path):
    traces = survey(stations=3, **fields, **({} if coded else {"code": 1}))
    paths = [write_segy(tmp_path / c, [t for t in traces if t.cell[2] == c]) for c in "zxy"]
    assert_placed(gpusix.read(paths, components=None if coded else "z,x,y"), traces)


@pytest.mark.parametrize("fields", [{}, NO_POSITIONS])
def test_three_files_of_one_shot_each_are_not_three_components(fields, tmp_path):
    traces = survey(records=[1, 2, 3], code=1, **fields)
    paths = [write_segy(tmp_path / str(i), traces[12 * i : 12 * i + 12]) for i in range(3)]
    assert_placed(gpusix.read(paths, components="z,x,y"), traces)


def test_many_files_that_all_say_record_1(tmp_path):
    traces = survey(records=range(1, 12), record=1)
    for shot in range(11):
        write_segy(tmp_path / f"shot{shot}.sgy", traces[12 * shot : 12 * shot + 12], "<>"[shot % 2])
    (tmp_path / "positions.csv").write_text("x,y\n1,2\n")
    for paths in (tmp_path, tmp_path / "shot*.sgy"):
        assert_placed(gpusix.read(paths), traces)


def test_a_shot_that_runs_on_into_the_next_file(tmp_path):
    traces = survey()
    paths = [write_segy(tmp_path / "a", traces[:16]), write_segy(tmp_path / "b", traces[16:])]
    assert_placed(gpusix.read(paths), traces)
    gpusix.write(gpusix.read(paths), tmp_path / "both.sgy")
    assert (tmp_path / "both.sgy").read_bytes() == write_segy(tmp_path / "c", traces).read_bytes()


def test_shots_without_record_numbers(check):
    check(survey(records=[1, 2], record=0))
    traces = survey(record=5)
    for trace in traces:
        trace.header["source_point"] = trace.cell[0]
    check(traces, shot_byte=17)


def test_a_single_component_keeps_its_sign(check):
    assert check(survey(components="z", code=1), seg=False).attrs["source_frame"] == "enu"


def test_blocks_of_components_are_told_by_their_trace_numbers(check):
    traces = survey(records=[7], code=0, **NO_POSITIONS)
    for trace in traces:
        trace.header["number"] = trace.cell[1] + 1
    check([*traces[::3], *traces[1::3], *traces[2::3]], components="z,x,y")


def test_naming_half_of_the_components_is_doubted(tmp_path):
    path = write_segy(tmp_path / "in.sgy", survey(components="x y z rx ry rz", code=1))
    with pytest.warns(DataWarning, match="6 traces at each position"):
        gpusix.read(path, components="x,y,z")


def test_files_are_named_with_their_components(tmp_path):
    paths = [write_segy(tmp_path / f"a_{c}.sgy", survey(components=c, code=1)) for c in "xyz"]
    with pytest.warns(DataWarning, match="pass --components x,y,z"):
        data = gpusix.read(paths, components="z,x,y")
    assert "a_x.sgy is z, a_y.sgy is x" in data.attrs["assumed"][0]


@pytest.mark.parametrize("stations", [12, 31])
def test_the_samples_tell_blocks_from_turns_where_the_headers_do_not(stations, check, recwarn):
    traces = survey([7], stations, length=300, code=1, **NO_POSITIONS)
    for trace in traces:
        late = np.arange(300) - 40 - 200 * trace.cell[1] / stations
        phase = "zxy".index(trace.cell[2])
        wave = np.exp(-((late / 15) ** 2)) * np.cos(late / 2 + phase) * (phase < 2)
        trace.samples = (1000 * wave + trace.samples).astype(np.float32)
    check(traces, components="z,x,y")
    assert not recwarn
    blocks = sorted(traces, key=lambda trace: "zxy".index(trace.cell[2]))
    for number, trace in enumerate(blocks, 1):
        trace.header["number"] = number
    check(blocks, components="z,x,y", trace_order="blocks")
    assert not recwarn
    with pytest.warns(DataWarning, match="one block of traces for each component"):
        data = check(blocks, components="z,x,y")
    (path,) = gpusix.info(data)["history"][0]["files"]
    with pytest.warns(DataWarning, match="3 blocks"):
        gpusix.read(path)
    assert not gpusix.read(path, components="z,x,y", trace_order="interleaved").equals(data)
