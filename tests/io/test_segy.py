"""SEG-Y and SU as files: sample formats, revisions, header fields and damage."""

import io
import struct

import numpy as np
import obspy
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from obspy.io.segy.unpack import unpack_4byte_ibm

import gpusix
from gpusix import DataWarning, InputError
from gpusix.io.segy.samples import IBM, SAMPLE_FORMATS, are_ieee, decode, encode
from tests.io.trace_files import assert_placed, survey, write_segy, write_su

REVISION_2 = (3501, "B", 2)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "shots.sgy"


def in_file_order(data):
    index = data.trace_index.values.ravel()
    return data.values.reshape(index.size, -1)[np.argsort(index)[np.sum(index < 0) :]]


def assert_returns(path, **options):
    out = path.with_name(f"out{path.suffix}")
    gpusix.write(gpusix.read(path, **options), out)
    assert out.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", sorted(set(SAMPLE_FORMATS) - {12}))
def test_sample_formats(code, order, path):
    traces = survey()
    if not SAMPLE_FORMATS[code].name.startswith("uint"):
        traces[1].samples *= -1
    data = gpusix.read(write_segy(path, traces, order, code))
    assert_placed(data, traces)
    gpusix.write(data, path.with_name("out.sgy"))
    assert_placed(gpusix.read(path.with_name("out.sgy")), traces)


@given(arrays(np.float32, (2, 9), elements=st.floats(-(2.0**120), 2.0**120, width=32)))
def test_ibm_floats_agree_with_obspy(samples):
    raw = encode(samples, IBM, ">")
    back = decode(raw.copy(), IBM, ">")
    np.testing.assert_allclose(back, samples, rtol=2**-21)
    peer = unpack_4byte_ibm(io.BytesIO(raw.tobytes()), samples.size)
    np.testing.assert_allclose(peer, back.ravel(), atol=2e-38, rtol=0)
    np.testing.assert_array_equal(encode(back, IBM, ">"), raw)


@pytest.mark.parametrize("name", ["ibm_ld0042", "int32_1"])
def test_samples_equal_the_published_values(name, shared):
    data = gpusix.read(shared / "formats" / f"{name}.sgy")
    np.testing.assert_array_equal(
        data.values.ravel(), np.load(shared / "formats" / f"{name}.npy").ravel()
    )


@pytest.mark.parametrize(
    "name",
    [
        "Format1lsb",
        "Format5msb",
        "Format6msb",
        "delay-scalar",
        "f3",
        "multi-text",
        "shot-gather",
        "small",
        "small-lsb",
    ],
)
def test_samples_and_times_equal_segyio(name, shared):
    path = shared / "formats" / f"{name}.sgy"
    data = gpusix.read(path)
    with segyio.open(path, ignore_geometry=True, endian="lsb" if "lsb" in name else "msb") as peer:
        np.testing.assert_array_equal(in_file_order(data), peer.trace.raw[:])
        np.testing.assert_allclose(data.time, peer.samples / 1000)


def test_shared_su_files(shared):
    folder = shared / "formats"
    for name in ("small.su", "small-lsb.su"):
        with pytest.raises(InputError, match=f"{name} states no sample interval.*--dt"):
            gpusix.read(folder / name)
        data = gpusix.read(folder / name, dt=0.004)
        np.testing.assert_array_equal(data.values, gpusix.read(folder / "small.sgy").values)
    data = gpusix.read(folder / "benchmark_model1.su")
    peer = obspy.read(folder / "benchmark_model1.su", format="SU")
    np.testing.assert_array_equal(in_file_order(data), [trace.data for trace in peer])
    np.testing.assert_allclose(data.receiver_x - data.source_x[0], 10 + 2 * np.arange(24))


@pytest.mark.parametrize(
    ("name", "speeds"), [("desert", (400, 1000)), ("soft", (170, 550)), ("zurich", (200, 400))]
)
def test_seg_polarity_becomes_the_frame_of_the_plane_wave_identities(name, speeds, shared):
    """ry = sx vz, with sx along the direction of travel, and likewise rx = -sy vz."""
    shot = gpusix.read(shared / "gathers" / f"{name}.sgy").isel(shot=0).compute()
    east, north = (shot[f"receiver_{axis}"] - shot[f"source_{axis}"] for axis in "xy")
    z, rx, ry = (shot.sel(component=c, drop=True).astype(float) for c in ("z", "rx", "ry"))
    sx, sy = ((rotation * z).sum("time") / (z * z).sum("time") for rotation in (ry, -rx))
    along = (sx * east + sy * north) / np.hypot(east, north)
    assert speeds[0] < 1 / float(along.median()) < speeds[1]
    if name != "zurich":
        assert float(sy[:5].mean() * north[0]) > 0


def test_the_vertical_points_up(shared):
    """Both identities survive a wrong sign of z with rx and ry; retrograde motion does not."""
    shot = gpusix.read(shared / "gathers" / "desert.sgy").isel(shot=0, receiver=slice(5, 25))
    x, z = (shot.sel(component=c).values.astype(float) for c in "xz")
    # At the top of its orbit, a Rayleigh wave that travels toward +x moves the ground toward -x.
    assert np.sum(z * np.gradient(x, axis=-1)) < 0


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("length", [12, 257, 1028])
def test_su_byte_order_even_where_the_length_reads_both_ways(order, length, tmp_path):
    traces = survey(length=length)
    assert_placed(gpusix.read(write_su(tmp_path / "a.su", traces, order)), traces)
    assert_returns(tmp_path / "a.su")


@pytest.mark.parametrize("codec", ["ascii", "cp037"])
@pytest.mark.parametrize("stated", [2, -1])
def test_extended_textual_headers(codec, stated, path):
    traces, texts = survey(), ["((SEG: Location Data))", "((SEG: EndText))"]
    write_segy(path, traces, codec=codec, texts=texts, binary=[(3501, "B", 1), (3505, "h", stated)])
    assert_placed(gpusix.read(path), traces)
    assert gpusix.info(path)["segy"]["text"][0] == "C 1 MADE FOR A TEST"
    assert_returns(path)


def test_revision_0_may_hold_anything_in_later_fields(path):
    junk = [(3505, "h", 900), (3269, "i", 77), (3507, "i", 3), (3513, "Q", 10**9)]
    assert_placed(gpusix.read(write_segy(path, survey(), binary=junk)), survey())


@pytest.mark.parametrize("order", "<>")
def test_revision_2(order, path):
    traces = survey()
    for trace in traces:
        precise = struct.pack(f"{order}4d", 0, 0, trace.header["gx"] / 10 + 1e-5, 0)
        trace.extension = bytes(96) + precise + bytes(104) + b"SEG00001"
    binary = [REVISION_2, (3273, "d", 62.5), (3507, "i", 1), (3513, "Q", 24), (3529, "i", 1)]
    write_segy(path, traces, order, interval=62, binary=binary, trailer=b"@" * 3200)
    data = gpusix.read(path)
    assert_placed(data, traces)
    assert data.time[1] == 62.5e-6
    assert data.receiver_x[0] == 100.00001
    assert_returns(path)
    gpusix.write(data.isel(shot=[0]), path.with_name("first.sgy"))
    assert_placed(gpusix.read(path.with_name("first.sgy")), traces[:12])


def test_revision_2_traces_longer_than_16_bits(path):
    traces = survey(records=[1], stations=1, length=70_000)
    lengths = [REVISION_2, (3221, "H", 0), (3269, "i", 70_000)]
    for trace in traces:
        trace.header["length"] = 0
    assert_placed(gpusix.read(write_segy(path, traces, binary=lengths)), traces)
    assert_returns(path)


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"delay": -100}, -0.1),
        ({"delay": 125, "time_scalar": -10}, 0.0125),
        ({"delay": 4, "time_scalar": 37}, 0.004),
    ],
)
def test_recording_delay(fields, start, path):
    assert gpusix.read(write_segy(path, survey(**fields))).time[0] == pytest.approx(start)
    assert_returns(path)


def test_delays_that_differ(path):
    traces = survey(records=[1, 2, 3])
    for trace in traces[:12]:
        trace.header["delay"] = 20
    with pytest.warns(DataWarning, match="delay varies"):
        data = gpusix.read(write_segy(path, traces))
        assert_returns(path)
    np.testing.assert_allclose(data.time[0] + data.time_shift[:, 0], [0.02, 0, 0])
    traces[0].header["delay"] = 0
    with pytest.raises(InputError, match=r"trace 1 .*other components"):
        gpusix.read(write_segy(path, traces))


def test_scalars_that_differ_by_trace_and_feet(path):
    traces = survey(records=[1], sx=0, sy=0, gy=0)
    for number, trace in enumerate(traces):
        scalar, count = [(10, 1), (0, 10), (1, 10), (-100, 1000)][number % 4]
        trace.header |= {"scalar": scalar, "gx": count * (1 + trace.cell[1])}
    data = gpusix.read(write_segy(path, traces, binary=[(3255, "h", 2)]))
    assert_placed(data, traces)
    np.testing.assert_allclose(data.receiver_x, np.array([10, 20, 30, 40]) * 0.3048)
    assert_returns(path)
    gpusix.write(data, path.with_suffix(".su"))
    np.testing.assert_allclose(gpusix.read(path.with_suffix(".su")).receiver_x, data.receiver_x)


@pytest.mark.parametrize(
    ("units", "scalar", "zero", "sixty", "second"),
    [
        (2, -10, 288_000, 2_160_000, 10),
        (3, -3600, 28_800, 216_000, 1),
        (4, -100, 8_000_000, 60_000_000, 100),
    ],
)
def test_geographic_positions_become_metres(units, scalar, zero, sixty, second, path):
    traces = survey(records=[1], coordinate_units=units, scalar=scalar, sx=zero, sy=sixty, gy=sixty)
    for trace in traces:
        trace.header["gx"] = zero + second * (1 + trace.cell[1])
    data = gpusix.read(write_segy(path, traces))
    # A second of longitude is 15.5 m at 60 degrees north.
    np.testing.assert_allclose(data.receiver_x, 15.5 * np.arange(1, 5), rtol=1e-3)
    assert data.attrs["origin_latitude"] == pytest.approx(60)
    assert_returns(path)


def test_metres_called_degrees_are_not_believed(path):
    with pytest.warns(DataWarning, match="89-90"):
        data = gpusix.read(write_segy(path, survey(coordinate_units=3, gy=43_000_000)))
        assert_returns(path)
    assert "receiver_x" not in data.coords


def test_offsets_stand_in_for_positions(path):
    traces = survey(records=[1], gx=0, gy=0, sx=0, sy=0)
    for trace in traces:
        trace.header["offset"] = 5 * trace.cell[1] - 7
    assert gpusix.read(write_segy(path, traces)).receiver_x.values.tolist() == [-7, -2, 3, 8]
    assert_returns(path)


def test_sample_interval(path):
    assert gpusix.info(write_segy(path, survey(interval=500), interval=0))["dt"] == 0.0005
    assert gpusix.info(write_segy(path, survey(interval=0), interval=50_000))["dt"] == 0.05
    with pytest.warns(DataWarning, match="traces state 500"):
        gpusix.read(write_segy(path, survey(interval=500)))
    traces = survey()
    traces[5].header["interval"] = 1000
    with pytest.raises(InputError, match=r"trace 6 .*1000, 2000"):
        gpusix.read(write_segy(path, traces))


@pytest.mark.parametrize(
    ("binary", "cause"),
    [
        ([(3225, "h", 4)], "format code"),
        ([(3501, "B", 1), (3505, "h", 30_000)], "claims 96003600 bytes"),
        ([(3501, "B", 1), (3505, "h", -1)], "never end"),
        ([REVISION_2, (3513, "Q", 2**60)], "claims .* traces"),
        ([REVISION_2, (3521, "Q", 2**62)], "claims .* bytes"),
        ([REVISION_2, (3507, "i", 2**31 - 1)], "claims more than it holds"),
    ],
)
def test_headers_that_claim_too_much(binary, cause, path):
    with pytest.raises(InputError, match=rf"shots\.sgy.*{cause}"):
        gpusix.read(write_segy(path, survey(), binary=binary))


@pytest.mark.parametrize(
    ("size", "cause"),
    [
        (100, "truncated"),
        (3599, "truncated"),
        (3600, "no traces"),
        (3700, "truncated"),
        (-1, "23 whole traces"),
    ],
)
def test_truncation(size, cause, path):
    path.write_bytes(write_segy(path, survey()).read_bytes()[:size])
    with pytest.raises(InputError, match=rf"shots\.sgy.*{cause}"):
        gpusix.read(path)


def test_traces_of_unequal_length(path):
    traces = survey()
    traces[3].samples = traces[3].samples[:7]
    with pytest.raises(InputError, match=r"trace 4 .*unequal length"):
        gpusix.read(write_segy(path, traces))


def test_a_file_that_changes_after_opening(path):
    data = gpusix.read(write_segy(path, survey()))
    write_segy(path, survey(records=[1]))
    with pytest.raises(InputError, match="changed"):
        data.compute()


def marked_ibm(path, order=">"):
    traces, rng = survey(length=100), np.random.default_rng(1)
    for trace in traces:
        trace.samples = rng.normal(0, 1e-3, 100).astype(np.float32)
    return write_segy(path, traces, order, binary=[(3225, "h", IBM)]), traces


@pytest.mark.parametrize("order", "<>")
def test_ieee_samples_that_are_marked_ibm(order, path, cli):
    path, traces = marked_ibm(path, order)
    with pytest.warns(DataWarning, match="header says IBM.*sample_format"):
        assert_placed(data := gpusix.read(path), traces)
    assert_returns(path, sample_format="ieee")
    assert not np.allclose(gpusix.read(path, sample_format="ibm"), data)
    with pytest.raises(InputError, match="4 bytes"):
        gpusix.read(path, sample_format="int16")
    mended, scaled = path.with_name("mended.sgy"), path.with_name("scaled.sgy")
    flags = ("--input-sample-format", "ieee", "--sample-format", "ieee")
    assert cli("export", path, "-o", mended, *flags)[0] == 0
    assert cli("import", path, "-o", scaled, "--scale", 1, "--sample-format", "ieee")[0] == 0
    for out in (mended, scaled):
        assert np.frombuffer(out.read_bytes(), f"{order}i2", 1, 3224) == 5
        assert_placed(gpusix.read(out), traces)


@given(st.integers(0, 2**32), st.floats(-20, 20), st.booleans())
def test_ieee_and_ibm_words_are_told_apart(seed, exponent, whole):
    samples = np.random.default_rng(seed).normal(0, 10**exponent, (1, 2000)).astype(np.float32)
    counts = np.rint(samples / samples.std(dtype=float) * 2 ** (seed % 16 + 6))
    samples = counts.astype(np.float32) if whole else samples
    assert are_ieee(samples.view(np.uint32).ravel())
    assert not are_ieee(encode(samples, IBM, ">").view(">u4").astype(np.uint32).ravel())
    assert not are_ieee(0x46 << 24 | np.abs(counts).astype(np.uint32).ravel())


def test_a_recorder_that_marks_ieee_as_ibm(shared):
    path = shared / "formats" / "00001034_le.sgy"
    with pytest.warns(DataWarning, match="IEEE"):
        data = gpusix.read(path)
    np.testing.assert_array_equal(data.values.ravel(), np.fromfile(path, "<f4", offset=3840))


@pytest.mark.parametrize(("length", "suffix"), [(70_000, ".sgy"), (2**17, ".sgy"), (70_000, ".su")])
@pytest.mark.parametrize("stations", [1, 3])
def test_traces_too_long_for_their_count(length, suffix, stations, path):
    traces = survey([1], stations, "z", length)
    for trace in traces:
        trace.header["length"] = length % 2**16
    path = (write_su if suffix == ".su" else write_segy)(path.with_suffix(suffix), traces)
    assert_placed(gpusix.read(path), traces)
    assert_returns(path)
    if stations > 1:
        path.write_bytes(path.read_bytes()[:-8])
        with pytest.raises(InputError, match=f"truncated.*{length} samples"):
            gpusix.read(path)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("minor", "kind"), [(0, "h"), (0, "i"), (1, "h"), (1, "i")])
def test_either_count_of_extra_trace_headers(order, minor, kind, path):
    traces = survey()
    for trace in traces:
        trace.extension = bytes(232) + b"SEG00001"
    write_segy(path, traces, order, binary=[REVISION_2, (3502, "B", minor), (3507, kind, 1)])
    assert_placed(gpusix.read(path), traces)
    assert_returns(path)
