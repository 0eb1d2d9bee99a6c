"""The full-wave simulator, against what is known of Rayleigh waves on a half-space."""

import numpy as np
import pytest

from tools.fullwave import site
from tools.fullwave.elastic import NY, SHAPE, SPACING, SPONGE, Medium

VS = 1200.0
RAYLEIGH = 0.9194 * VS  # in a Poisson solid, whose H/V is 0.681


@pytest.fixture(scope="module")
def spectra():
    """At 20 Hz, on the line through the source, from 250 to 350 m: (place, component)."""
    medium = Medium(*(np.full(SHAPE, value) for value in (np.sqrt(3) * VS, VS, 2000.0)))
    row, column = int(site._ROWS[np.abs(site._ROWS - NY / 2).argmin()]), SPONGE + 12
    records = site.record(medium, site.blow((row, column), 16.0), 120)[list(site._ROWS).index(row)]
    offsets = SPACING * (np.arange(len(records)) + site._COLUMNS.start - column)
    far, time = (offsets >= 250) & (offsets <= 350), site.DT * np.arange(120)
    window = np.exp(-(((time - 0.075 - offsets[far, None] / RAYLEIGH) / 0.075) ** 4))
    return (records[far] * window[:, None]) @ np.exp(-2j * np.pi * 20 * time)


def test_a_rayleigh_wave_has_its_speed_its_ellipse_and_its_tilt(spectra):
    x, y, z, rx, ry, _ = spectra.T
    slope = np.polyfit(SPACING * np.arange(len(z)), np.unwrap(np.angle(z)), 1)[0]
    assert -2 * np.pi * 20 / slope == pytest.approx(RAYLEIGH, rel=0.02)
    ellipse = np.mean(x / z)
    assert abs(ellipse.imag) == pytest.approx(0.681, rel=0.08)
    assert abs(ellipse.real) < 0.1
    assert np.mean(z / ry) == pytest.approx(RAYLEIGH, rel=0.05)
    assert abs(y).max() < 0.02 * abs(z).max()
    assert abs(rx).max() < 0.02 * abs(ry).max()
