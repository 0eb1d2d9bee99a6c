"""The direction of the sensors' x: what files say of it, and that the methods use it."""

import numpy as np
import obspy
import pytest
import xarray as xr

import gpusix
from gpusix import DataWarning, InputError
from gpusix.core.history import record
from gpusix.io.axes import azimuth_by
from tests import cases
from tests.io.trace_files import Trace, survey, write_seg2, write_segy


def turned(data, degrees):
    """The same samples, on a line that is turned clockwise together with its sensors."""
    for kind in ("receiver", "source"):
        if f"{kind}_x" in data.coords:
            places = data[f"{kind}_x"].variable + 1j * data[f"{kind}_y"].variable
            places = places * np.exp(-1j * np.radians(degrees))
            data = data.assign_coords({f"{kind}_x": places.real, f"{kind}_y": places.imag})
    return data.assign_coords(x_azimuth=(90.0 + degrees) % 360)


def line(path, step):
    traces = survey()
    for trace in traces:
        place = 1000 + step * trace.cell[1]
        trace.header |= {"gx": round(place.real), "gy": round(place.imag)}
    return write_segy(path, traces)


@pytest.mark.parametrize(("step", "azimuth"), [(25, 90), (25j, 0), (-25, 270), (20 - 20j, 135)])
def test_inline_follows_the_receivers(step, azimuth, tmp_path):
    data = gpusix.read(path := line(tmp_path / "a.sgy", step))
    assert data.isel(receiver=2).x_azimuth == azimuth
    assert gpusix.read(path, x_azimuth=45).x_azimuth == 45
    assert "x_azimuth" not in gpusix.read(path, frame="enu").coords


def test_parallel_lines_have_a_direction_and_a_zigzag_has_none():
    grid = 1j * np.arange(4) + 5 * np.arange(3)[:, None]

    def azimuth(places):
        coords = {"receiver_x": ("receiver", places.real), "receiver_y": ("receiver", places.imag)}
        return azimuth_by(xr.DataArray(places.real, coords, "receiver"), "inline")

    assert azimuth(grid.ravel()) == 0
    assert azimuth(np.r_[grid[0], grid[1, ::-1]]) is None


def test_a_store_without_the_coordinate_gets_it_from_its_headers(tmp_path):
    old = gpusix.read(line(tmp_path / "a.sgy", 25j)).drop_vars("x_azimuth")
    gpusix.write(old, tmp_path / "a.zarr")
    assert gpusix.read(tmp_path / "a.zarr").x_azimuth == 0


def test_radial_codes(tmp_path):
    traces = survey([1], components="x z", sx=1030, sy=70)
    for trace in traces:
        trace.header["code"] += 3
    data = gpusix.read(write_segy(tmp_path / "a.sgy", traces))
    assert data.x_azimuth.values.ravel().tolist() == [270, 270, 90, 90]
    with pytest.raises(InputError, match="x to point one way"):
        gpusix.derive_rotation(data.reindex(component=["x", "y", "z"], fill_value=0))


def test_an_export_keeps_the_direction(tmp_path):
    east = turned(cases.shot(4, 100), 270).drop_vars("x_azimuth")
    gpusix.write(east, tmp_path / "east.sgy")
    assert gpusix.read(tmp_path / "east.sgy").x_azimuth == 90
    with pytest.warns(DataWarning, match="--x-azimuth 90"):
        gpusix.write(east, tmp_path / "east.su")
    inline = gpusix.read(line(tmp_path / "a.sgy", 25j))
    gpusix.write(record(inline.isel(receiver=[1]), inline, "filter"), tmp_path / "one.sgy")
    assert gpusix.read(tmp_path / "one.sgy").x_azimuth == 0
    gpusix.write(inline[0], tmp_path / "a.mseed")
    assert {trace.stats.channel[2] for trace in obspy.read(tmp_path / "a.mseed")} == set("21Z")
    with pytest.warns(DataWarning, match="no usable azimuth"):
        np.testing.assert_array_equal(gpusix.read(tmp_path / "a.mseed"), inline[0])


def test_seg2_channels_marked_east_north_and_z(tmp_path):
    header = {"SAMPLE_INTERVAL": 1}
    traces = [Trace(np.ones(8), None, header | {"REGISTRATION_DIRECTION": c}) for c in "ENZ"]
    assert (gpusix.read(write_seg2(tmp_path / "a", traces)) == 1).all()


@pytest.mark.parametrize(
    ("name", "make", "options"),
    [
        ("split_by_ellipticity", lambda: cases.modes().isel(receiver=[20]), {"level": 3}),
        ("extract_mode", cases.modes, {"model": gpusix.synthetic.layered_model(), "band": (8, 20)}),
        ("remove_ground_roll", lambda: cases.shot(24, 300), {}),
        ("derive_rotation", cases.dense, {"min_velocity": 400.0}),
    ],
)
def test_a_line_gives_the_same_wherever_it_runs(name, make, options):
    east, other = (
        getattr(gpusix, name)(data, backend="numpy", **options).values
        for data in (make(), turned(make(), 130))
    )
    np.testing.assert_allclose(other, east, atol=2e-3 * np.abs(east).max())


def test_the_check_takes_the_recorded_direction():
    assert gpusix.check(turned(cases.shot(), 180), backend="numpy").empty


@pytest.mark.parametrize(
    ("name", "make", "options"),
    [
        ("classify", cases.quake, cases.QUAKE_BAND),
        ("classify", lambda: cases.three(cases.quake()), cases.QUAKE_BAND),
        ("classify", lambda: cases.three(cases.quake()), {**cases.QUAKE_BAND, "domain": "time"}),
        ("music", lambda: cases.quake()[:, 1800:2000], cases.QUAKE_BAND),
        ("pick", cases.quake, {"band": (0.3, 3.0)}),
        ("dispersion", cases.quake, cases.QUAKE_BAND),
    ],
)
@pytest.mark.filterwarnings("ignore::gpusix.DataWarning")
def test_back_azimuths_count_from_north(name, make, options):
    variable = "rayleigh_back_azimuth" if name == "dispersion" else "back_azimuth"
    east, other = (
        np.asarray(getattr(gpusix, name)(data, backend="numpy", **options)[variable])
        for data in (make(), turned(make(), 130))
    )
    errors = (other - east - 130 + 180) % 360 - 180
    assert np.abs(errors[np.isfinite(east)]).max() < 0.1


def test_a_given_back_azimuth_counts_from_north():
    data = cases.three(cases.quake())
    east, other = (
        gpusix.separate(each, keep="sh", back_azimuth=angle, backend="numpy", **cases.QUAKE_BAND)
        for each, angle in ((data, 60), (turned(data, 90), 150))
    )
    np.testing.assert_allclose(other, east, atol=1e-3 * float(abs(east).max()))


def test_the_flag_reaches_derived_rotation(cli, tmp_path):
    gpusix.write(data := cases.dense(), tmp_path / "a.zarr")
    options = ("--x-azimuth", 270, "--backend", "numpy")
    assert cli("rotation", tmp_path / "a.zarr", "-o", tmp_path / "b.zarr", *options)[0] == 0
    with pytest.warns(DataWarning):
        expected = gpusix.derive_rotation(data, x_azimuth=270, min_velocity=50, backend="numpy")
    np.testing.assert_allclose(gpusix.read(tmp_path / "b.zarr"), expected, atol=1e-12)
