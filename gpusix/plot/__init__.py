"""Figures from results. Each function returns a Matplotlib figure and computes nothing."""

from gpusix.plot.ambient import tweed_events, tweed_panel, virtual_shot
from gpusix.plot.browse import overview
from gpusix.plot.derived_rotation import rotation
from gpusix.plot.gathers import before_and_after, trade_off
from gpusix.plot.modes import mode_and_residual, mode_ellipticity, slowness_spectra
from gpusix.plot.station_curves import dispersion_curves, overlapping_waves
from gpusix.plot.three_component import (
    ellipticity_intervals,
    ellipticity_plane,
    polarization_attributes,
    polarization_filter,
)
from gpusix.plot.wavetypes import (
    arrivals,
    back_azimuth_rose,
    confusion_matrix,
    separation,
    wave_types,
)

__all__ = [
    "arrivals",
    "back_azimuth_rose",
    "before_and_after",
    "confusion_matrix",
    "dispersion_curves",
    "ellipticity_intervals",
    "ellipticity_plane",
    "mode_and_residual",
    "mode_ellipticity",
    "overlapping_waves",
    "overview",
    "polarization_attributes",
    "polarization_filter",
    "rotation",
    "separation",
    "slowness_spectra",
    "trade_off",
    "tweed_events",
    "tweed_panel",
    "virtual_shot",
    "wave_types",
]
