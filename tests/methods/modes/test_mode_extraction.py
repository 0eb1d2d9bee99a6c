import json
import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import hankel2

import gpusix
from gpusix import DataWarning, InputError, extract_mode
from gpusix.methods.modes.bands import plan_bands
from gpusix.methods.modes.curves import curve_of
from gpusix.physics.layered import read_model
from gpusix.synthetic import layered_model, rayleigh_gather


def misfit(found, true):
    """The worst component's energy of the difference, over that of `true`."""
    others = [dim for dim in true.dims if dim != "component"]
    error = ((found.astype(float) - true) ** 2).sum(others, skipna=False)
    energy = (true.astype(float) ** 2).sum(others)
    return float((error / energy.where(energy > 0, np.inf)).max(skipna=False))


def correlation(a, b):
    return float((a * b).sum() / np.sqrt((a * a).sum() * (b * b).sum()))


@pytest.mark.parametrize(
    "options", [{}, {"extend": "all"}, {"extend": "none", "bandwidth": 0.5}], ids=str
)
def test_one_mode_comes_out_whole_with_true_curves(gather, curves, options, backend):
    mode = extract_mode(gather, curves=curves, backend=backend, **options)
    assert misfit(mode, gather) < 1e-5
    assert mode.dtype == np.float32
    assert json.loads(mode.attrs["history"])[-1]["step"] == "extract_mode"


@pytest.mark.parametrize("components", ["xyz", "zx", "z"])
def test_one_mode_comes_out_whole_with_picked_curves(gather, components, backend):
    data = gather.sel(component=list(components)).transpose("time", ..., "shot")
    mode = extract_mode(data, backend=backend)
    assert mode.dims == data.dims
    assert "".join(mode.component.values) == components
    assert misfit(mode, data) < 1e-4


def test_curves_may_come_from_a_model_or_be_phase_velocities_alone(gather, truth):
    assert misfit(extract_mode(gather, model=layered_model()), gather) < 1e-4
    assert (
        misfit(extract_mode(gather, curves=truth[["frequency", "phase_velocity"]]), gather) < 1e-4
    )


def test_rough_curves_are_forgiven(gather, truth):
    rough = truth.iloc[::9].assign(ellipticity=-1.5)
    rough[["phase_velocity", "group_velocity"]] = (rough.filter(like="velocity") * 1.03).round()
    assert misfit(extract_mode(gather, curves=rough), gather) < 0.005


@pytest.mark.parametrize("picked", [False, True])
def test_body_waves_stay_in_the_residual(curves, picked):
    data, parts = rayleigh_gather(tilt=10, body_waves=0.5)
    mode, rest = extract_mode(data, curves=None if picked else curves, residual=True)
    body = parts.sel(wave="body")
    assert (rest * body).sum() / (body**2).sum() > 0.95
    assert correlation(mode, parts[0]) > 0.99
    np.testing.assert_allclose(mode + rest, data, atol=1e-6)


@pytest.mark.parametrize("picked", [False, True])
@pytest.mark.parametrize("number", [0, 1])
def test_two_modes_come_apart(two_modes, number, picked, backend):
    data, parts, table = two_modes
    table = None if picked else table.drop(columns="phase_velocity")
    mode = extract_mode(data, curves=table, mode=number, backend=backend)
    assert correlation(mode, parts[number]) > 0.99


def test_a_table_without_mode_numbers_describes_the_mode_asked_for(two_modes):
    data, parts, table = two_modes
    own = table[table["mode"] == 1].drop(columns=["mode", "phase_velocity"])
    assert correlation(extract_mode(data, curves=own, mode=1), parts[1]) > 0.97


def test_the_fundamental_is_found_under_a_stronger_higher_mode():
    data, parts = rayleigh_gather(layered_model("three_layers"), strengths=(1, 1.5))
    assert correlation(extract_mode(data), parts[0]) > 0.97


def test_the_extension_mends_the_near_offsets(two_modes, backend):
    data, parts, table = two_modes
    plain, extended = (
        extract_mode(data, curves=table, extend="none", near_offset=near, backend=backend)
        for near in (0, 60)
    )
    errors = [1 - correlation(mode[:, :10], parts[0, :, :10]) for mode in (plain, extended)]
    assert errors[1] < errors[0] / 2


def test_circularisation_lets_the_eigenimage_follow_each_receivers_phase(gather, curves):
    turn = np.exp(1j * np.random.default_rng(0).uniform(-0.8, 0.8, (51, 1, 1)))
    data = gather.copy(data=np.fft.irfft(np.fft.rfft(gather.values) * turn))
    assert misfit(extract_mode(data, curves=curves), data) < 0.003
    assert misfit(extract_mode(data, curves=curves.assign(ellipticity=1.0)), data) > 0.02
    assert misfit(extract_mode(data.sel(component=["z"])), data.sel(component=["z"])) < 0.003


def test_a_receivers_gain_and_polarity_belong_to_its_mode(gather):
    gain = np.random.default_rng(0).uniform(0.5, 2, 51) * np.where(np.arange(51) == 7, -1, 1)
    data = gather * xr.DataArray(gain, dims="receiver")
    assert misfit(extract_mode(data), data) < 1e-3


def test_cylindrical_waves_on_an_uneven_split_spread_at_any_bearing(backend):
    rng = np.random.default_rng(3)
    position = rng.permutation(np.r_[-60:0:3, 3:100:3] + rng.uniform(-1, 1, 53))
    frequency = np.fft.rfftfreq(512, 0.008)[1:]
    known = read_model(layered_model()).curves(frequency)
    kr = 2 * np.pi * frequency / known.phase_velocity * np.abs(position)[:, None]
    source = frequency**2 * np.exp(-((frequency / 15) ** 2) - 1.2j * frequency - kr / 80)
    radial = hankel2(1, kr) / known.ellipticity * np.sign(position)[:, None]
    spectra = source[:, None] * np.stack([0.6 * radial, -0.8 * radial, hankel2(0, kr)], axis=1)
    data = xr.DataArray(
        np.fft.irfft(np.pad(spectra, ((0, 0), (0, 0), (1, 0)))),
        dims=("receiver", "component", "time"),
        coords={
            "component": list("xyz"),
            "time": 0.008 * np.arange(512),
            "receiver_x": ("receiver", 5e5 + 0.6 * position),
            "receiver_y": ("receiver", 4e6 - 0.8 * position),
            "source_x": 5e5,
            "source_y": 4e6,
        },
    )
    mode = extract_mode(data, backend=backend)
    # Within half a wavelength of the source, a Hankel function is not yet a travelling wave.
    far = np.abs(position) > 4.5
    assert misfit(mode[far], data[far]) < 0.002
    assert misfit(mode, data) < 0.03
    found = gpusix.estimate_ellipticity(data, band=(8, 25), backend=backend)
    expected = np.interp(found.frequency, frequency, known.ellipticity_angle)
    np.testing.assert_allclose(found.ellipticity_angle, expected, atol=1)


@pytest.mark.parametrize("behind", [1, 2, 3, 20])
@pytest.mark.parametrize("components", ["xyz", "xz"])
def test_an_arm_of_any_length_behind_the_source(curves, behind, components):
    data = rayleigh_gather(offsets=4.0 * np.arange(-behind, 22), samples=300, spreading=0.5)[0]
    data = data.sel(component=list(components))
    assert misfit(extract_mode(data, curves=curves), data) < 1e-3


def test_a_mode_that_outlasts_the_record(gather, curves):
    short = gather[..., :200]
    with pytest.warns(DataWarning, match="after the record ends"):
        assert misfit(extract_mode(short, curves=curves), short) < 0.003


@pytest.mark.parametrize("picked", [False, True])
def test_a_record_that_wraps_around_is_told_from_one_that_is_cut_short(curves, picked, backend):
    long = rayleigh_gather(offsets=np.arange(5, 126, 5), samples=400)[0]
    short = long[..., :200]
    survey = xr.concat([short + long.values[..., 200:], short], "shot")
    with pytest.warns(DataWarning, match="after the record ends"):
        mode = extract_mode(survey, curves=None if picked else curves, backend=backend)
    assert misfit(mode, survey) < (0.005 if picked else 0.001)


@pytest.mark.parametrize("picked", [False, True])
def test_a_higher_mode_that_is_strong_on_the_radial_does_not_lead_astray(two_modes, picked):
    _, parts, table = two_modes
    higher = parts[1] * xr.DataArray([3, 1, 1], dims="component")
    mode = extract_mode(parts[0] + higher, curves=None if picked else table)
    assert correlation(mode, parts[0]) > 0.97


def test_curves_that_fit_nothing_are_reported(gather, curves):
    with pytest.warns(DataWarning, match="hardly more of the energy"):
        extract_mode(gather, curves=curves.assign(group_velocity=900))


def test_dead_traces_spoil_nothing_and_can_be_filled(gather, backend):
    data = gather.copy().assign_coords(live=("receiver", np.arange(51) != 30))
    data[0, :3], data[0, 10, 2, 5], data[0, 20, 0], data[0, 30] = (
        0,
        np.nan,
        0,
        1e6 * data[0, 5].values,
    )
    mode = extract_mode(data, backend=backend)
    expected = gather.copy()
    expected[0, :3] = expected[0, 10, 2] = expected[0, 20, 0] = expected[0, 30] = 0
    assert misfit(mode, expected) < 1e-4
    filled, rest = extract_mode(data, fill=True, residual=True, backend=backend)
    assert misfit(filled, gather) < 1e-4
    assert filled.live.all()
    assert not rest[0, [0, 1, 2, 30]].any()
    assert not rest[0, 10, 2].any()


@pytest.mark.parametrize("fill", [False, True])
def test_a_mute_stays_zero_and_a_bias_beside_it_steers_nothing(gather, backend, fill):
    muted = gather.time < 0.05 + abs(gather.receiver_x - gather.source_x) / 2000
    plain, biased = (
        extract_mode(data.where(~muted, 0), fill=fill, residual=True, backend=backend)
        for data in (gather, gather + abs(gather).max())
    )
    for part in (*plain, *biased):
        assert not part.where(muted, 0).any()
    assert misfit(biased[0], plain[0]) < 1e-6


def test_a_zero_among_the_counts_of_a_lone_vertical_is_no_mute(gather, backend):
    vertical = gather.sel(component=["z"])
    counts = (300 * vertical / abs(vertical).max()).round()
    counts += np.random.default_rng(0).integers(-2, 3, counts.shape)
    assert (counts == 0).mean() > 0.05
    found, shifted = (extract_mode(counts + bias, backend=backend) for bias in (0, 0.5))
    assert misfit(found, shifted) < 1e-6


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_the_unit_of_amplitude_and_a_bias_do_not_matter(gather, scale):
    assert misfit(extract_mode((gather + 0.5) * scale), gather * scale) < 1e-4


@pytest.mark.parametrize("picked", [False, True])
def test_a_lazy_survey_equals_its_shots_one_by_one(curves, picked, backend):
    soil = layered_model()
    shots = [
        rayleigh_gather(soil.assign(vs=soil.vs * k), offsets=x, samples=256, noise=0.2)[0]
        for k, x in ((1, np.arange(4, 100, 4)), (1.3 if picked else 1.02, np.arange(-96, 0, 4)))
    ]
    survey = xr.concat(
        [0 * shots[0], *shots],
        "shot",
        coords=["receiver_x", "source_x", "source_y"],
        compat="override",
    )
    options = {"curves": None if picked else curves, "backend": backend}
    whole, lazy = (
        extract_mode(survey, **options),
        extract_mode(survey.chunk(shot=2, time=99), **options),
    )
    assert lazy.chunks is not None
    np.testing.assert_allclose(lazy, whole, atol=1e-4)
    assert not whole[0].any()
    for number, shot in enumerate(shots, 1):
        np.testing.assert_allclose(whole[number], extract_mode(shot, **options)[0], atol=2e-3)


def test_a_shot_without_the_mode_is_reported(gather):
    noise = gather.copy(data=np.random.default_rng(0).normal(size=gather.shape))
    with pytest.raises(InputError, match="Found no Rayleigh mode 0"):
        extract_mode(noise)
    with pytest.warns(DataWarning, match="not found in some shots"):
        mode = extract_mode(xr.concat([noise, gather], "shot"))
    assert not mode[0].any()
    assert misfit(mode[1], gather[0]) < 1e-4


def test_only_the_band_is_extracted(gather, curves):
    mode = extract_mode(gather, curves=curves, band=(10, 20))
    frequency = np.fft.rfftfreq(640, 0.008)
    passed = np.abs(np.fft.rfft(mode[0, 20, 2])) / np.abs(np.fft.rfft(gather[0, 20, 2]))
    np.testing.assert_allclose(passed[(frequency > 10.5) & (frequency < 19.5)], 1, atol=0.03)
    assert passed[(abs(frequency - 7) < 1) | (abs(frequency - 24) < 2)].max() < 0.03


@given(
    low=st.floats(0.6, 40),
    ratio=st.floats(1.001, 50),
    samples=st.integers(20, 900),
    bandwidth=st.none() | st.floats(0.01, 100),
)
def test_the_bands_sum_to_one(truth, low, ratio, samples, bandwidth):
    high = min(low * ratio, 60)
    bands = plan_bands(
        curve_of(truth),
        (low, high),
        samples=samples,
        dt=0.008,
        end=5,
        aperture=250,
        bandwidth=bandwidth,
        ellipticity_range=(0.25, 4),
    )
    frequency = np.fft.rfftfreq(bands.length, 0.008)[bands.used]
    total = bands.weights.ravel()[bands.places].sum(axis=0)
    np.testing.assert_allclose(total[(frequency >= low) & (frequency <= high)], 1, atol=1e-6)
    assert (bands.bins.ravel()[bands.places] == np.arange(bands.used.start, bands.used.stop)).all()


def test_aliasing_and_linear_polarization_are_reported_where_they_are(two_modes):
    data, _, table = two_modes
    with pytest.warns(DataWarning) as caught:
        extract_mode(data, curves=table)
    text = " ".join(str(warning.message) for warning in caught)
    # The paper finds the motion horizontal near 4 Hz and vertical near 6.5 Hz.
    assert re.search(r"linearly polarized at 3\.\d+-4\.\d+, 5\.\d+-6\.\d+ Hz", text)
    assert "aliased above about 11.5" in text


def test_a_well_sampled_mode_draws_no_warning(recwarn):
    extract_mode(rayleigh_gather(offsets=np.arange(1.0, 30), samples=200, frequency=10)[0])
    assert not [warning for warning in recwarn if warning.category is DataWarning]


def test_curves_must_cover_the_band(gather, curves):
    narrow = curves[curves.frequency < 12]
    with pytest.raises(InputError, match="not the band of 5 to 25 Hz"):
        extract_mode(gather, curves=narrow, band=(5, 25))
    with pytest.warns(DataWarning, match="of the energy lies outside"):
        extract_mode(gather, curves=narrow)
    with pytest.raises(InputError, match="Give curves for that band"):
        extract_mode(gather, curves=curves.assign(frequency=1000 * curves.frequency))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop_vars("source_x"), "lack source_x"),
        (lambda d: d.assign_coords(receiver_x=0 * d.receiver_x), "three different offsets"),
        (lambda d: d.assign_coords(receiver_x=d.receiver_x.where(d.receiver_x != 10)), "no posit"),
        (lambda d: d[:, :2], "at least three live traces"),
        (lambda d: d[:, 0], "at least three traces"),
        (lambda d: d.where(d.receiver_x < 8), "at least three live traces"),
        (lambda d: d[:, :, :2], "lack z"),
        (lambda d: d[..., :3], "Found no Rayleigh mode"),
    ],
)
def test_unusable_gathers_are_refused(gather, spoil, message):
    with pytest.raises(InputError, match=message):
        extract_mode(spoil(gather))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": -1}, "mode must be"),
        ({"mode": 1}, "Found no Rayleigh mode 1"),
        ({"band": (5, 90)}, "Nyquist"),
        ({"band": (0.01, 0.1)}, "less than one period"),
        ({"extend": True}, "Unknown extend"),
        ({"near_offset": 244}, "beyond near_offset"),
        ({"bandwidth": 0}, "bandwidth must be"),
        ({"curves": "a.csv", "model": "b.csv"}, "only one of"),
    ],
)
def test_bad_options_are_refused(gather, options, message):
    with pytest.raises(InputError, match=message):
        extract_mode(gather, **options)
