import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from obspy.signal.array_analysis import array_rotation_strain

import gpusix
from gpusix import DataWarning, InputError
from gpusix.core.model import COMPONENTS
from gpusix.execution import limited
from gpusix.physics.waves import love_wave, rayleigh_wave

pytestmark = pytest.mark.filterwarnings("ignore:The sensors are too far apart")

TIME = np.arange(400) * 0.002
INNER = {"time": slice(20, -20)}
VELOCITY = 300.0
LINE = [(x, 0) for x in range(9)]
GRID = [(x, y) for x in range(5) for y in range(5)]
SCATTERED = np.random.default_rng(1).uniform(-0.3, 0.3, (25, 2)) + GRID
CROSS = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]


def waves(places, back_azimuth=270.0, frequency=10.0):
    """A Rayleigh and a Love wave: three components of velocity, and the six that should result."""
    x, y = np.transpose(places).astype(float)
    angle, omega = np.radians(back_azimuth), 2 * np.pi * frequency
    delay = -(x * np.sin(angle) + y * np.cos(angle)) / VELOCITY
    vector = rayleigh_wave(VELOCITY, -35, back_azimuth) + love_wave(VELOCITY, back_azimuth)
    motion = vector[:, None] * np.exp(1j * omega * (TIME - delay[:, None, None]))
    coords = {
        "component": list(COMPONENTS),
        "time": TIME,
        "receiver_x": ("receiver", x + 637_000),
        "receiver_y": ("receiver", y + 5_127_000),
    }
    six = xr.DataArray(motion, coords, ("receiver", "component", "time"))
    return six.real[:, :3].assign_attrs(units="m/s"), (1j * omega * six).real


def errors(result, expected, labels=COMPONENTS[3:]):
    """Each receiver's relative error."""
    got, wanted = (
        part.sel(component=list(labels)).isel(INNER).values for part in (result, expected)
    )
    return np.linalg.norm(got - wanted, axis=(-2, -1)) / np.linalg.norm(wanted, axis=(-2, -1))


@pytest.mark.parametrize(
    ("places", "back_azimuth"), [(LINE, 270), (LINE, 90), (GRID, 35), (SCATTERED, 160)]
)
def test_plane_waves(backend, places, back_azimuth):
    data, expected = waves(places, back_azimuth)
    result = gpusix.derive_rotation(data, backend=backend)
    assert errors(result, expected, "xyz").max() < 1e-3
    assert np.median(errors(result, expected)) < 0.02
    usable = result["min_wavelength"].values < VELOCITY / 10
    assert errors(result, expected)[usable].max() < 0.1
    assert result.attrs["units"] == "m/s^2"
    np.testing.assert_array_equal(result["receiver_x"], data["receiver_x"])


@given(st.floats(0, 360))
def test_a_line_in_any_direction_with_x_east_or_inline(azimuth):
    along = np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    data, expected = waves(np.outer(range(9), along), azimuth)
    assert errors(gpusix.derive_rotation(data), expected).max() < 0.04
    inline, expected = waves(LINE)
    inline = inline.assign_coords(receiver_x=data["receiver_x"], receiver_y=data["receiver_y"])
    assert errors(gpusix.derive_rotation(inline, x_azimuth=azimuth), expected).max() < 0.04


@pytest.mark.parametrize(("places", "at"), [(LINE, "receivers"), (LINE[:2], "groups")])
def test_the_stated_frequency_is_where_the_error_reaches_a_tenth(places, at):
    limit = gpusix.derive_rotation(waves(places)[0], at=at, min_velocity=VELOCITY).attrs[
        "max_frequency"
    ]
    result = gpusix.derive_rotation(waves(places, frequency=limit)[0], at=at)
    made = np.c_[result["receiver_x"] - 637_000, result["receiver_y"] - 5_127_000]
    assert np.median(errors(result, waves(made, frequency=limit)[1])) == pytest.approx(
        0.1, abs=0.01
    )


def obspy_rotation(data):
    places = np.c_[data["receiver_x"], data["receiver_y"], np.zeros(len(data))]
    traces = (data.sel(component=label).values.T.astype(float) for label in "xyz")
    out = array_rotation_strain(np.arange(len(data)), *traces, 2.0, 1.0, places - places[0], 1e-3)
    return np.array([out[f"ts_w{axis}"] for axis in "123"])


def test_a_group_equals_obspy(backend):
    data, _ = waves(SCATTERED[:8], 35)
    data = data.copy(data=np.random.default_rng(0).normal(size=data.shape))[..., :60]
    result = gpusix.derive_rotation(data, at="groups", backend=backend)
    np.testing.assert_allclose(result[0, 3:], obspy_rotation(data), atol=1e-5)


def test_the_centre_of_a_cross_equals_obspy():
    data = waves(CROSS, 200)[0][..., :60]
    np.testing.assert_allclose(gpusix.derive_rotation(data)[0, 3:], obspy_rotation(data), atol=1e-6)


def test_brigerbad_equals_obspy(shared):
    folder = shared / "arrays"
    data = gpusix.read(folder / "brigerbad.mseed", geometry=folder / "brigerbad_coordinates.csv")
    data = data[:4, :, :300].load()
    theirs = obspy_rotation(data)
    ours = gpusix.derive_rotation(data, at="groups")[0, 3:]
    np.testing.assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


def test_triangles_along_a_line_become_receivers(backend):
    corners = np.array([(0, 0), (1, 0), (0.5, 0.87)])
    centres = np.array([(0, 0), (25, 0), (50, 0)]) + corners.mean(axis=0)
    data, _ = waves((centres[:, None] + corners - corners.mean(axis=0)).reshape(-1, 2), 300)
    result = gpusix.derive_rotation(data, at="groups", backend=backend)
    np.testing.assert_allclose(result["receiver_x"] - 637_000, centres[:, 0])
    assert errors(result, waves(centres, 300)[1]).max() < 0.04


@pytest.mark.filterwarnings("ignore:.*NaN or infinite")
def test_dead_and_padded_receivers_are_passed_over(backend):
    data, expected = waves(LINE)
    data[3, 2] = 0
    data[8] = np.nan
    data["receiver_x"][8] = np.nan
    result = gpusix.derive_rotation(data, backend=backend)
    assert errors(result, expected)[[0, 1, 2, 4, 5, 6, 7]].max() < 0.05
    assert not result[3, 3:].any()


def test_a_bad_trace_in_a_shot_spoils_no_neighbour(backend):
    data, expected = waves(LINE)
    data[4, 2, 100] = np.nan
    with pytest.warns(DataWarning, match="NaN"):
        result = gpusix.derive_rotation(data.expand_dims("shot").chunk(), backend=backend).load()
    assert np.delete(errors(result[0], expected), 4).max() < 0.05


@pytest.mark.filterwarnings("ignore:.*NaN or infinite")
def test_pieces_equal_the_whole_and_gaps_stay_local(backend):
    data, _ = waves(LINE)
    data[0, 2, 200:210] = np.nan
    whole = gpusix.derive_rotation(data, backend=backend)
    assert whole.isnull().any(("component", "time")).values.tolist() == [True] * 3 + [False] * 6
    assert whole.sel(component="ry").isnull().sum("time").max() == 10
    with limited(work_bytes=60_000):
        pieces = gpusix.derive_rotation(data.T.chunk(receiver=2), backend=backend)
    assert len(pieces.chunks[0]) > 3
    np.testing.assert_allclose(pieces.T, whole, atol=1e-5)


def test_a_rolling_spread_through_segy(tmp_path):
    shots, _ = gpusix.synthetic.shot_gathers(
        shots=2, receivers=8, spacing=1.0, samples=300, scatterers=0, noise_db=-100
    )
    gpusix.write(shots[:, :, :3], tmp_path / "three.sgy")
    gpusix.write(gpusix.derive_rotation(gpusix.read(tmp_path / "three.sgy")), tmp_path / "six.sgy")
    result = gpusix.read(tmp_path / "six.sgy")
    assert errors(result, gpusix.differentiate(shots), ["ry", "rz"]).max() < 0.06


def test_bad_input():
    data, six = waves(LINE)
    for bad, options, cause in [
        (data.drop_vars("receiver_x"), {}, "--geometry"),
        (data[:1], {}, "two receivers"),
        (data[0], {}, "two receivers"),
        (data.rename(receiver="station"), {}, "station='receiver'"),
        (data.assign_coords(time_shift=data["receiver_x"] % 2 * 0.02), {}, "differ by up to 0.02"),
        (data[:, 1:], {}, "lack x"),
        (waves([(0, 0)] * 3)[0], {}, "No receiver has a neighbour"),
        (data, {"radius": 0.5}, "--radius"),
        (data, {"x_azimuth": "east"}, "x_azimuth"),
        (data, {"at": "middle"}, "Unknown at"),
    ]:
        with pytest.raises(InputError, match=cause):
            gpusix.derive_rotation(bad, **options)
    with pytest.warns(DataWarning, match="rotation already"):
        gpusix.derive_rotation(six)


def test_the_command_and_its_figure(cli, tmp_path):
    gpusix.write(waves(CROSS)[0], tmp_path / "in.zarr")
    arguments = (tmp_path / "in.zarr", "-o", tmp_path / "out.zarr", "--plot", tmp_path / "out.png")
    status, _, said = cli("rotation", *arguments, "--at", "groups", "--min-velocity", 400)
    assert status == 0
    assert "usable up to 50 Hz" in said
    assert gpusix.read(tmp_path / "out.zarr").shape == (1, 6, 400)
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_zurich_line_from_sac_to_a_filtered_gather(cli, shared, tmp_path):
    six, clean = tmp_path / "six.zarr", tmp_path / "clean.sgy"
    cutting = ("--shot-times", 0, "--shot-length", 0.499875, "--source", 35, 1)
    line = shared / "three_c" / "zurich_line"
    assert cli("rotation", line, *cutting, "-o", six, "--plot", tmp_path / "six.png")[0] == 0
    assert cli("groundroll", six, "-o", clean)[0] == 0
    before, after = (gpusix.read(path)[0].load() for path in (six, clean))
    assert (after[:, 2] ** 2).sum() < 0.25 * (before[:, 2] ** 2).sum()
    # Tilt over vertical motion is the slowness, which the data's author puts at 1 / 285 s/m.
    z, ry = np.fft.rfft(before.sel(component=["z", "ry"]).values * 1.0).swapaxes(0, 1)[..., 9:13]
    velocity = (np.abs(z) ** 2).sum(axis=1) / -(ry * z.conj()).real.sum(axis=1)
    assert np.median(velocity) == pytest.approx(285, rel=0.15)


def test_spacing_that_does_not_suit_the_data_is_a_warning():
    data, expected = waves(LINE)
    along = data.drop_vars("receiver_y").assign_coords(time_shift=("receiver", [0.1] * 9))
    with warnings.catch_warnings(action="error"):
        assert errors(gpusix.derive_rotation(along), expected).max() < 0.04
    with pytest.warns(DataWarning, match="too far apart.* above 2.0"):
        gpusix.derive_rotation(waves(25 * np.array(LINE))[0])
    degrees = data.assign_coords(receiver_x=("receiver", 8 + 2.7e-5 * np.arange(9)), receiver_y=47)
    with pytest.warns(DataWarning, match="in degrees"):
        gpusix.derive_rotation(degrees)


def test_the_figure_says_how_much_of_a_long_record_it_shows():
    samples = np.ones((1, 6, 30_000), np.float32)
    coords = {"component": list(COMPONENTS), "time": 0.005 * np.arange(30_000)}
    figure = gpusix.plot.rotation(xr.DataArray(samples, coords, ("receiver", "component", "time")))
    assert "the first 100 s of 150 s" in figure.get_suptitle()
