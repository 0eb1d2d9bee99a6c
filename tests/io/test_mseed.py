import io

import numpy as np
import obspy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpusix
from gpusix import DataWarning, InputError
from gpusix.io.mseed import reader, writer
from gpusix.io.mseed.records import find_records
from gpusix.io.stations import record as continuous
from tests.io.traces import START, trace, truth

LETTERS = {"E": "x", "N": "y", "Z": "z"}


def encoded(one, encoding="STEIM2", reclen=512, **options):
    one = one.copy()
    if not encoding.startswith("FLOAT"):
        one.data = np.rint(1e4 * one.data).astype(np.int16 if encoding == "INT16" else np.int32)
    file = io.BytesIO()
    one.write(file, format="MSEED", encoding=encoding, reclen=reclen, **options)
    return file.getvalue()


def records(content, size=512):
    return [content[start : start + size] for start in range(0, len(content), size)]


def assert_as_obspy_reads(path, data):
    for one in obspy.read(path).merge():
        label = "r" * (one.stats.channel[1] == "J") + LETTERS[one.stats.channel[2]]
        ours = data.isel(receiver=list(data["station"].values).index(one.stats.station))
        expected = np.ma.filled(one.data.astype(np.float32), np.nan)
        np.testing.assert_array_equal(ours.sel(component=label), expected)


@pytest.mark.parametrize("encoding", ["STEIM1", "STEIM2", "INT16", "INT32", "FLOAT32"])
@pytest.mark.parametrize("order", "<>")
def test_encodings_and_byte_orders(tmp_path, encoding, order):
    path = tmp_path / "record.DAT"
    path.write_bytes(encoded(trace(), encoding, byteorder=order))
    assert_as_obspy_reads(path, gpusix.read(path))


def test_multiplexed_shuffled_and_mixed_records_in_small_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 3000)
    monkeypatch.setattr(continuous, "_CHUNK_SAMPLES", (700, 700))
    parts = records(encoded(trace(count=5000)))
    del parts[7]
    parts += records(encoded(trace("XX.A..HHE", count=5000, gain=2), reclen=256), 256)
    order = np.random.default_rng(0).permutation(len(parts))
    (path := tmp_path / "mixed").write_bytes(b"".join(parts[n] for n in order))
    data = gpusix.read(path)
    assert data.isnull().any()
    assert_as_obspy_reads(path, data)


def test_a_short_stretch_decodes_few_records(tmp_path, monkeypatch):
    monkeypatch.setattr(continuous, "_CHUNK_SAMPLES", (1000, 1000))
    for hour in range(3):
        (tmp_path / f"{hour}.mseed").write_bytes(encoded(trace(start=200.0 * hour, count=20_000)))
    decoded, interpret = [], reader._interpret

    def counting(content, *more):
        decoded.append(content.size)
        return interpret(content, *more)

    monkeypatch.setattr(reader, "_interpret", counting)
    data = gpusix.read(tmp_path)
    assert data.shape == (1, 1, 60_000)
    assert not decoded
    assert data[0, 0, 30_000:30_010].notnull().all()
    assert 0 < sum(decoded) <= 4096


@pytest.mark.parametrize("cut", [60, 128, 300, 512 + 20, 512 + 256, 1024 + 129])
def test_a_truncated_file_is_refused(tmp_path, cut):
    (path := tmp_path / "cut.mseed").write_bytes(encoded(trace())[:cut])
    with pytest.raises(InputError, match=r"cut\.mseed.*(truncated|damaged)"):
        gpusix.read(path)


def test_a_record_that_claims_too_much_is_refused_on_opening(tmp_path):
    content = bytearray(encoded(trace(), "FLOAT32"))
    content[30:32] = (60_000).to_bytes(2, "big")
    (path := tmp_path / "claims.mseed").write_bytes(content)
    with pytest.raises(InputError, match="claims 60,000 samples"):
        gpusix.read(path)


@pytest.mark.filterwarnings("ignore::gpusix.DataWarning")
@given(st.integers(0, 1023), st.integers(0, 255), st.sampled_from(["STEIM2", "INT32"]))
def test_a_damaged_byte_gives_data_or_a_message(tmp_path, place, value, encoding):
    content = bytearray(encoded(trace(), encoding))
    content[place % 64 + 512 * (place // 512)] = value
    (path := tmp_path / "damaged.mseed").write_bytes(content)
    try:
        assert gpusix.read(path)[..., :2000].values.dtype == np.float32
    except InputError as error:
        assert "damaged.mseed" in str(error)


def test_version_3_is_named(tmp_path):
    (path := tmp_path / "new.mseed").write_bytes(b"MS\x03" + bytes(200))
    with pytest.raises(InputError, match="miniSEED 3"):
        gpusix.read(path)


@pytest.mark.parametrize("rate", [0.1, 100.0, 1 / 0.003, 50_000.0])
def test_writing_keeps_samples_gaps_codes_and_times(tmp_path, monkeypatch, rate):
    monkeypatch.setattr(continuous, "_CHUNK_SAMPLES", (700, 700))
    monkeypatch.setattr(writer, "_BLOCK_BYTES", 1)
    names = ["CH.ONE.00.EHZ", "CH.ONE.00.EJN"]
    stream = obspy.Stream(
        [trace(name, start, 2000, rate) for name in names for start in (0.0, 2500 / rate)]
    )
    data = gpusix.read(stream)
    gpusix.write(data, path := tmp_path / "out.mseed")
    written = obspy.read(path)
    assert {one.id for one in written} == set(names)
    assert written[0].stats.starttime == START
    assert written[0].stats.sampling_rate == pytest.approx(rate, rel=1e-9)
    np.testing.assert_array_equal(gpusix.read(path), data)


def test_writing_shots(tmp_path):
    shots, _ = gpusix.synthetic.shot_gathers(shots=2, receivers=3, samples=200)
    with pytest.raises(InputError, match="one record"):
        gpusix.write(shots, tmp_path / "out.mseed")
    assert not list(tmp_path.iterdir())
    named = shots[:1].assign_coords(station=("receiver", ["far too long", "b", "c"]))
    with pytest.warns(DataWarning, match="station codes"):
        gpusix.write(named, tmp_path / "out.mseed")
    np.testing.assert_array_equal(gpusix.read(tmp_path / "out.mseed"), shots[0])


@pytest.mark.parametrize(
    "name",
    [
        "formats/gaps",
        "formats/two_channels",
        "formats/int16_INT16_littleEndian",
        "arrays/yellowknife",
        "arrays/brigerbad",
        "stations/romy_alaska",
        "three_c/mars_s0173a",
    ],
)
def test_real_files_equal_obspy(shared, name):
    assert_as_obspy_reads(shared / f"{name}.mseed", gpusix.read(shared / f"{name}.mseed").load())


def test_real_offsets_agree_with_obspys_interpolation(shared):
    path = shared / "stations" / "pinon_flat_m4.1.mseed"
    data = gpusix.read(path)
    start = obspy.UTCDateTime(data.attrs["start_time"])
    theirs = obspy.read(path).select(channel="BJZ")[0]
    theirs.interpolate(20.0, "lanczos", start, data.sizes["time"], a=30)
    assert not data.isnull().any()
    assert (
        np.abs(data.sel(component="rz")[0].values - theirs.data)[30:-30].max()
        < 2e-3 * theirs.data.max()
    )


@pytest.mark.parametrize("late", [0.3, -0.3, 0.04])
def test_small_timing_errors_do_not_add_up(tmp_path, late):
    pieces = [trace(start=n * (100 + late) / 100, count=100) for n in range(40)]
    (path := tmp_path / "drift").write_bytes(b"".join(encoded(p, "FLOAT32") for p in pieces))
    data = gpusix.read(path)
    assert np.abs(data.values - truth(data)).max() < 0.03


def test_jitter_leaves_the_samples_as_they_are(tmp_path):
    pieces = [trace(start=n + n % 2 * 0.002, count=100) for n in range(5)]
    (path := tmp_path / "jitter").write_bytes(b"".join(encoded(p, "FLOAT32") for p in pieces))
    assert_as_obspy_reads(path, gpusix.read(path))


@given(
    st.integers(0, 10**15), st.sampled_from([0.1, 40.0, 1 / 0.003, 99.999]), st.sampled_from("<>")
)
def test_record_headers_agree_with_obspy(microseconds, rate, order):
    one = trace(count=300, rate=rate, starttime=obspy.UTCDateTime(ns=1000 * microseconds))
    content = encoded(one, "INT32", byteorder=order)
    ours = find_records(np.frombuffer(content, np.uint8))
    theirs = [obspy.read(io.BytesIO(part), "MSEED")[0].stats for part in records(content)]
    assert ours.time.tolist() == [stats.starttime.ns for stats in theirs]
    assert ours.rate.tolist() == [stats.sampling_rate for stats in theirs]
    assert ours.samples.tolist() == [stats.npts for stats in theirs]


def test_many_segments_share_few_calls_of_the_decoder(tmp_path, monkeypatch):
    stream = obspy.Stream([trace(start=3.0 * n, count=100) for n in range(130)])
    stream.write(path := tmp_path / "many", "MSEED", reclen=512)
    calls, interpret = [], reader._interpret
    monkeypatch.setattr(reader, "_interpret", lambda *a: calls.append(1) or interpret(*a))
    assert_as_obspy_reads(path, gpusix.read(path).load())
    assert len(calls) == 3


@pytest.mark.parametrize(
    "head",
    [
        b"000001V 0110021001A    000002".ljust(4096),
        b"000001V 010 2.412".ljust(4096) + b"000002S 050 Z\xfcrich".ljust(8192),
        b"000001".ljust(512),
        b"000001".ljust(2**14),
    ],
    ids=["index", "stations", "blank", "long blank"],
)
@pytest.mark.filterwarnings("error::gpusix.DataWarning")
def test_records_behind_the_headers_of_a_seed_volume(tmp_path, head):
    (path := tmp_path / "a.seed").write_bytes(head + encoded(trace(), "FLOAT32") + head)
    np.testing.assert_array_equal(gpusix.read(path)[0, 0], trace().data)


def test_what_is_left_out_is_named(tmp_path):
    (path := tmp_path / "a").write_bytes(b"000001V 010 2.412".ljust(4096))
    with pytest.raises(InputError, match="dataless SEED"):
        gpusix.read(path)
    log = bytearray(encoded(trace("XX.A..LOG", count=9), "INT32"))
    log[32:36] = bytes(4)
    content = bytearray(encoded(trace(), "FLOAT32"))
    content[512 + 6] = 0
    path.write_bytes(content + log)
    with pytest.warns(DataWarning, match="damaged in 1 place.*byte 512"):
        assert "XX.A..LOG" in gpusix.read(path).attrs["assumed"][0]
