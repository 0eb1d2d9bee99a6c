import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth
from obspy.io.sac import SACTrace

import gpusix
from gpusix import InputError
from gpusix.core.model import sample_interval
from tests.io.traces import trace, truth

SAMPLES = np.arange(100, dtype=np.float32)


def save(path, data=SAMPLES, byteorder="little", **header):
    SACTrace(data=data, **{"delta": 0.01, "kcmpnm": "HHZ", **header}).write(
        str(path), byteorder=byteorder
    )
    return path


@pytest.mark.parametrize("byteorder", ["little", "big"])
@pytest.mark.parametrize("dt", [20e-6, 0.000125, 0.003, 1 / 30, 10.0])
def test_the_interval_is_the_one_that_was_meant(tmp_path, byteorder, dt):
    data = gpusix.read(save(tmp_path / "any.name", byteorder=byteorder, delta=dt))
    assert sample_interval(data) == pytest.approx(dt, rel=1e-11)
    np.testing.assert_array_equal(data[0, 0], SAMPLES)


def test_date_and_orientation(tmp_path):
    motion = np.array([1.0, 2.0, 3.0])
    for code, azimuth, incidence in (("HH1", 30, 90), ("HH2", 120, 90), ("HHZ", 0, 180)):
        a, i = np.radians([azimuth, incidence])
        gain = motion @ [np.sin(a) * np.sin(i), np.cos(a) * np.sin(i), np.cos(i)]
        one = trace(f"XX.A..{code}", 0.25, gain=gain, sac={"cmpaz": azimuth, "cmpinc": incidence})
        one.write(str(tmp_path / code), format="SAC")
    data = gpusix.read(tmp_path)
    np.testing.assert_allclose(data[0], np.outer(motion, truth(data)), atol=1e-5)


def test_degrees_become_metres_with_the_events_true_azimuth(tmp_path):
    for name, longitude in (("A", 179.99), ("B", -179.99)):
        save(tmp_path / name, kstnm=name, stla=60.0, stlo=longitude, evla=10.0, evlo=120.0)
    data = gpusix.read(tmp_path)
    apart = gps2dist_azimuth(60, 179.99, 60, -179.99)[0]
    assert np.diff(data["receiver_x"]) == pytest.approx(apart, abs=0.01)
    azimuth = np.degrees(np.arctan2(data["source_x"], data["source_y"])) % 360
    assert float(azimuth) == pytest.approx(gps2dist_azimuth(60, 180, 10, 120)[1], abs=1e-3)


def test_one_file_a_component_without_codes(tmp_path):
    paths = [save(tmp_path / f"{n}.sac", SAMPLES + n, kcmpnm="") for n in range(4)]
    assert gpusix.read(paths, components="z,x")[..., 0].values.tolist() == [[1, 0], [3, 2]]


@pytest.mark.parametrize(
    ("at", "value", "cause"),
    [
        (316, 2**31 - 1, "claims 2,147,483,647"),
        (316, -5, "claims"),
        (0, 0, "--dt"),
        (420, 0, "uneven"),
    ],
)
def test_bad_headers(tmp_path, at, value, cause):
    content = bytearray(save(path := tmp_path / "bad.sac").read_bytes())
    content[at : at + 4] = value.to_bytes(4, "little", signed=True)
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"bad\.sac.*{cause}"):
        gpusix.read(path)


@pytest.mark.parametrize("size", [500, 632, 900])
def test_truncated(tmp_path, size):
    path = save(tmp_path / "cut.sac")
    path.write_bytes(path.read_bytes()[:size])
    with pytest.raises(InputError, match=r"cut\.sac is truncated"):
        gpusix.read(path)


def test_zurich_line_is_told_apart_by_its_metres(shared):
    data = gpusix.read(shared / "three_c" / "zurich_line")
    assert data.shape == (24, 3, 40_000)
    assert data["receiver_x"].values.tolist() == list(range(30, 6, -1))
    assert len(set(data["station"].values)) == 24
    third = SACTrace.read(str(shared / "three_c" / "zurich_line" / "SAC_3_N.sac"))
    np.testing.assert_array_equal(data.sel(component="y")[2], third.data)


def test_a_damaged_count_of_milliseconds_gives_no_date(tmp_path):
    trace().write(str(path := tmp_path / "a.sac"), "SAC", byteorder="<")
    content = bytearray(path.read_bytes())
    content[300:304] = (4_294_968).to_bytes(4, "little")  # Times 1,000, it wraps around to 704.
    path.write_bytes(content)
    assert "start_time" not in gpusix.read(path).attrs
