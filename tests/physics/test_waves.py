"""The wave models against the physics of a free surface, and the closed forms against them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpusix.backends import get_backend
from gpusix.physics import waves
from gpusix.polarization.features import features
from gpusix.polarization.parameters import wave_parameters
from gpusix.polarization.wave_types import RAYLEIGH, SH, SV, P
from tests.six_component import apart

VP, VS = 2000.0, 1000.0
HOST = get_backend("numpy")
directions = st.floats(0, 359.9)


def sine(degrees):
    return np.sin(np.radians(degrees))


def field(kind, incidence, x, z):
    """Displacement (radial, vertical) of a wave and its reflections, at unit angular frequency."""
    p = sine(incidence) / (VP if kind == "p" else VS)
    to_p, to_s = waves.reflection_coefficients(kind, VP, VS, p)
    total = 0
    for part, size, sign in ((kind, 1, 1), ("p", to_p, -1), ("sv", to_s, -1)):
        squared = (VP if part == "p" else VS) ** -2 - p**2
        # An evanescent wave must fade with depth, that is toward negative z.
        q = sign * np.sqrt(squared) if squared >= 0 else 1j * np.sqrt(-squared)
        motion = waves.partial_wave(part, VP, VS, p, upward=sign > 0)[:2]
        total = total + size * motion * np.exp(-1j * (p * x + q * z))
    return total


@pytest.mark.parametrize("kind", ["p", "sv"])
@pytest.mark.parametrize("incidence", [5, 25, 35, 60, 85])
def test_finite_differences_show_no_traction_and_the_models_rotation(kind, incidence):
    by_x = (field(kind, incidence, 0.01, 0) - field(kind, incidence, -0.01, 0)) / 0.02
    by_z = (field(kind, incidence, 0, 0.01) - field(kind, incidence, 0, -0.01)) / 0.02
    shear = VS**2 * (by_z[0] + by_x[1])
    normal = (VP**2 - 2 * VS**2) * by_x[0] + VP**2 * by_z[1]
    assert max(abs(shear), abs(normal)) < 1e-6 * VS
    # The wave travels along x. Velocity is i times displacement; rotation is half the curl.
    vector = (waves.p_wave if kind == "p" else waves.sv_wave)(VP, VS, incidence, 270)
    np.testing.assert_allclose(vector[[0, 2]], field(kind, incidence, 0, 0), atol=1e-9)
    np.testing.assert_allclose(1j * vector[4], (by_z[0] - by_x[1]) / 2, atol=1e-9)


@given(st.floats(30.1, 89.9))
def test_sv_is_totally_reflected_past_the_critical_angle(incidence):
    _, to_s = waves.reflection_coefficients("sv", VP, VS, sine(incidence) / VS)
    assert abs(to_s) == pytest.approx(1)


@given(st.floats(0, 89))
def test_a_reflected_p_wave_conserves_energy(incidence):
    p = sine(incidence) / VP
    to_p, to_s = waves.reflection_coefficients("p", VP, VS, p)
    flux = VS * np.sqrt(1 - (p * VS) ** 2) / (VP * np.sqrt(1 - (p * VP) ** 2))
    assert abs(to_p) ** 2 + flux * abs(to_s) ** 2 == pytest.approx(1)


def every_wave(back_azimuth):
    """Code, vector and horizontal phase velocity."""
    return [
        (P, waves.p_wave(VP, VS, 40, back_azimuth), VP / sine(40)),
        (SV, waves.sv_wave(VP, VS, 15, back_azimuth), VS / sine(15)),
        (SV, waves.sv_wave(VP, VS, 60, back_azimuth), VS / sine(60)),
        (SH, waves.sh_wave(VS, 50, back_azimuth), VS / sine(50)),
        (SH, waves.love_wave(700, back_azimuth), 700),
        (RAYLEIGH, waves.rayleigh_wave(600, -35, back_azimuth), 600),
        (RAYLEIGH, waves.rayleigh_wave(600, 60, back_azimuth), 600),
    ]


@given(directions)
def test_rotation_follows_from_translation_and_slowness(back_azimuth):
    for _, (vx, vy, vz, *rotation), velocity in every_wave(back_azimuth):
        sx, sy = -sine(back_azimuth) / velocity, -sine(90 - back_azimuth) / velocity
        expected = [-sy * vz, sx * vz, -(sx * vy - sy * vx) / 2]
        np.testing.assert_allclose(rotation, expected, atol=1e-12)


def test_a_negative_ellipticity_angle_is_retrograde():
    vector = waves.rayleigh_wave(500, -35, 270)
    velocity = (vector[:, None] * np.exp(1j * np.linspace(0, 2 * np.pi, 100))).real
    top = velocity[2].cumsum().argmax()
    assert velocity[0, top] < 0  # at its highest, the ground moves against the wave


def scaled(vector, phase=0.0):
    vector = vector * np.repeat([1e-3, 1], 3) * np.exp(1j * phase)
    return (vector / np.linalg.norm(vector))[None, :, None].astype(np.complex64)


def measure(code, vector, phase=0.0):
    present = np.ones((1, 6), bool)
    found = wave_parameters(HOST, scaled(vector, phase), np.array([[code]]), present, VP / VS)
    return {name: value.item() for name, value in found.items()}


@given(directions, st.floats(0, 6.3))
def test_closed_forms_give_back_each_waves_parameters(back_azimuth, phase):
    for code, vector, velocity in every_wave(back_azimuth):
        found = measure(code, vector, phase)
        assert 1e3 * found["velocity"] == pytest.approx(velocity, rel=1e-4)
        assert apart(found["back_azimuth"], back_azimuth) < 0.01
        assert np.isnan(found["ellipticity_angle"]) == (code != RAYLEIGH)
        assert np.isnan(found["incidence"]) == (code not in (P, SV))


@pytest.mark.parametrize("angle", [-80, -35, 10, 60])
def test_ellipticity_keeps_its_sign(angle):
    found = measure(RAYLEIGH, waves.rayleigh_wave(600, angle, 123))
    assert found["ellipticity_angle"] == pytest.approx(angle, abs=0.01)


@pytest.mark.parametrize("incidence", [3, 15, 22, 33, 40, 50, 75])
def test_incidence_on_both_sides_of_the_critical_angle(incidence):
    for code, model in ((P, waves.p_wave), (SV, waves.sv_wave)):
        found = measure(code, model(VP, VS, incidence, 77))
        assert found["incidence"] == pytest.approx(incidence, abs=0.05)


def test_a_vertical_p_wave_has_no_direction_or_velocity():
    found = measure(P, waves.p_wave(VP, VS, 0, 77))
    assert np.isnan([found["velocity"], found["back_azimuth"]]).all()


@given(directions, st.floats(0, 6.3))
def test_features_ignore_phase_and_azimuth(back_azimuth, phase):
    for (_, first, _), (_, second, _) in zip(every_wave(0), every_wave(back_azimuth), strict=True):
        one, other = (
            features(HOST, vector, 0.0, directional=False)
            for vector in (scaled(first), scaled(second, phase))
        )
        np.testing.assert_allclose(one, other, atol=3e-3)
