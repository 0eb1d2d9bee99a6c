import numpy as np
import pytest

from gpusix import InputError
from gpusix.physics.layered import LayeredModel

SOIL = LayeredModel([2, 4, 8], [360, 1000, 1400, 1400], [80, 120, 180, 360], [1800] * 4)


@pytest.mark.parametrize("vs", [12.0, 3000.0])
def test_a_poisson_half_space_has_rayleighs_own_wave(vs):
    curves = LayeredModel([], [vs * 3**0.5], [vs], [2000]).curves([0.0, 7.0])
    assert np.isnan(curves.phase_velocity[0])
    assert curves.phase_velocity[1] == pytest.approx(0.9194 * vs, rel=1e-4)
    assert curves.group_velocity[1] == pytest.approx(0.9194 * vs, rel=1e-3)
    assert curves.ellipticity[1] == pytest.approx(1.468, rel=1e-3)
    assert curves.ellipticity_angle[1] < 0


def test_love_waves_solve_their_period_equation():
    frequency = np.array([20.0, 5.0, 10.0])
    model = LayeredModel([10], [400, 900], [200, 450], [1700, 2100])
    speed = model.curves(frequency, wave="love").phase_velocity
    above, below = np.sqrt(200.0**-2 - speed**-2), np.sqrt(speed**-2 - 450.0**-2)
    turn = np.arctan(2100 * 450**2 * below / (1700 * 200**2 * above))
    np.testing.assert_allclose(2 * np.pi * frequency * 10 * above, turn, rtol=1e-3)


def test_a_higher_mode_is_missing_below_its_cut_off():
    assert np.isnan(SOIL.curves([2, 10], mode=1).phase_velocity).tolist() == [True, False]


def test_modes_agree_with_another_programs(shared):
    blocks = (shared / "formats/benchmark_model1_dc.txt").read_text().split("# Mode")[1:]
    for mode, block in enumerate(blocks):
        frequency, slowness = np.loadtxt(block.splitlines()[2:]).T
        np.testing.assert_allclose(SOIL.curves(frequency, mode).phase_velocity, 1 / slowness, 2e-3)


@pytest.mark.parametrize(
    ("layers", "message"),
    [
        (([2], [100, 200], [300, 1000], [1, 1]), "swapped"),
        (([0], [300, 900], [100, 200], [1, 1]), "Layer 1: thickness"),
        (([], [300, 900], [100, 200], [1, 1]), "needs 1 thicknesses"),
        (([2], [300], [100, 200], [1, 1]), "for each layer"),
    ],
)
def test_impossible_models_are_refused(layers, message):
    with pytest.raises(InputError, match=message):
        LayeredModel(*layers)
