"""The variables that the wave-type methods return, with their names and units."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from gpusix.execution import Output
from gpusix.polarization.wave_types import MERGED_TYPES, flags

Meanings = Mapping[str, tuple[str, str | None]]
"""For each variable its long name, and its units if they are not those of the data."""

WITH_ROTATION: Meanings = {
    "amplitude": ("amplitude of the wave's translation", None),
    "degree_of_polarization": ("degree of polarization", "1"),
    "velocity": ("horizontal phase velocity", "m/s"),
    "back_azimuth": ("back-azimuth", "degree"),
    "ellipticity_angle": ("ellipticity angle", "degree"),
    "incidence": ("angle of incidence", "degree"),
}
WITHOUT_ROTATION: Meanings = {
    "amplitude": ("amplitude of the wave", None),
    "degree_of_polarization": ("degree of polarization", "1"),
    "rectilinearity": ("rectilinearity", "1"),
    "planarity": ("planarity", "1"),
    "ellipticity": ("semi-minor over semi-major axis", "1"),
    "ellipticity_angle": ("ellipticity angle", "degree"),
    "azimuth": ("azimuth of the motion, ambiguous by 180 degrees", "degree"),
    "incidence": ("angle of the major axis from the vertical", "degree"),
    "back_azimuth": ("back-azimuth of P and Rayleigh waves", "degree"),
    "velocity": ("horizontal phase velocity, which needs rotation", "m/s"),
}


def wave_outputs(
    data: xr.DataArray,
    meanings: Meanings,
    dims: tuple[str, ...],
    sizes: Mapping[str, int],
    wave_types: Sequence[str] = MERGED_TYPES,
) -> dict[str, Output]:
    """`wave_type` and the variables in `meanings`, as outputs over `dims`."""
    outputs = {"wave_type": Output(dims, np.int8, sizes, flags(wave_types))}
    own_units = data.attrs.get("units", "1" if meanings is WITHOUT_ROTATION else None)
    for name, (meaning, units) in meanings.items():
        attrs = {"long_name": meaning, "units": units or own_units}
        outputs[name] = Output(dims, sizes=sizes, attrs={k: v for k, v in attrs.items() if v})
    return outputs
