"""Multicomponent seismic processing on CPUs and GPUs.

The names in `__all__`, and those in the `__all__` of `gpusix.plot` and `gpusix.synthetic`, are the
public interface. Every other module is private. Names load on first use, so that importing the
package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

from gpusix import _accessor
from gpusix.core.errors import DataWarning, InputError

if TYPE_CHECKING:  # the same names, for editors and type checkers
    from gpusix import plot as plot
    from gpusix import synthetic as synthetic
    from gpusix.classifier.classifier import Classifier as Classifier
    from gpusix.io import info as info
    from gpusix.io import read as read
    from gpusix.io import write as write
    from gpusix.methods.arrays.rotation.derive import derive_rotation as derive_rotation
    from gpusix.methods.arrays.tweed.api import tweed as tweed
    from gpusix.methods.arrays.tweed.inspection import tweed_panel as tweed_panel
    from gpusix.methods.arrays.virtual_shots import virtual_shots as virtual_shots
    from gpusix.methods.check import check as check
    from gpusix.methods.conditioning.editing import edit_traces as edit_traces
    from gpusix.methods.conditioning.shots import cut_shots as cut_shots
    from gpusix.methods.conditioning.units import differentiate as differentiate
    from gpusix.methods.conditioning.units import integrate as integrate
    from gpusix.methods.conditioning.units import scale as scale
    from gpusix.methods.filters.dop.filtering import dop_filter as dop_filter
    from gpusix.methods.filters.eigenimage import eigenimage_filter as eigenimage_filter
    from gpusix.methods.filters.ellipticity.attributes import ellipticity as ellipticity
    from gpusix.methods.filters.ellipticity.splitting import (
        split_by_ellipticity as split_by_ellipticity,
    )
    from gpusix.methods.groundroll import remove_ground_roll as remove_ground_roll
    from gpusix.methods.modes.curves import model_curves as model_curves
    from gpusix.methods.modes.ellipse import estimate_ellipticity as estimate_ellipticity
    from gpusix.methods.modes.method import extract_mode as extract_mode
    from gpusix.methods.modes.picking import pick_curves as pick_curves
    from gpusix.methods.modes.spectra import group_slowness_spectrum as group_slowness_spectrum
    from gpusix.methods.modes.spectra import phase_slowness_spectrum as phase_slowness_spectrum
    from gpusix.methods.signal_loss import measure_signal_loss as measure_signal_loss
    from gpusix.methods.stransform.method import istransform as istransform
    from gpusix.methods.stransform.method import stransform as stransform
    from gpusix.methods.wavetypes.classify import classify as classify
    from gpusix.methods.wavetypes.dispersion.method import dispersion as dispersion
    from gpusix.methods.wavetypes.music import music as music
    from gpusix.methods.wavetypes.pick.method import pick as pick
    from gpusix.methods.wavetypes.separate import separate as separate
    from gpusix.reports.comparison import compare_filters as compare_filters
    from gpusix.reports.survey import report as report

_HOMES = {
    "io": ("read", "write", "info"),
    "methods.groundroll": ("remove_ground_roll",),
    "methods.check": ("check",),
    "methods.conditioning.units": ("scale", "differentiate", "integrate"),
    "methods.conditioning.editing": ("edit_traces",),
    "methods.conditioning.shots": ("cut_shots",),
    "methods.arrays.rotation.derive": ("derive_rotation",),
    "methods.stransform.method": ("stransform", "istransform"),
    "methods.wavetypes.classify": ("classify",),
    "methods.wavetypes.separate": ("separate",),
    "methods.wavetypes.music": ("music",),
    "methods.wavetypes.pick.method": ("pick",),
    "methods.wavetypes.dispersion.method": ("dispersion",),
    "methods.filters.dop.filtering": ("dop_filter",),
    "methods.filters.eigenimage": ("eigenimage_filter",),
    "methods.filters.ellipticity.attributes": ("ellipticity",),
    "methods.filters.ellipticity.splitting": ("split_by_ellipticity",),
    "methods.modes.method": ("extract_mode",),
    "methods.modes.spectra": ("phase_slowness_spectrum", "group_slowness_spectrum"),
    "methods.modes.ellipse": ("estimate_ellipticity",),
    "methods.modes.picking": ("pick_curves",),
    "methods.modes.curves": ("model_curves",),
    "methods.arrays.tweed.api": ("tweed",),
    "methods.arrays.tweed.inspection": ("tweed_panel",),
    "methods.arrays.virtual_shots": ("virtual_shots",),
    "methods.signal_loss": ("measure_signal_loss",),
    "reports.survey": ("report",),
    "reports.comparison": ("compare_filters",),
    "classifier.classifier": ("Classifier",),
}
_MODULES = ("plot", "synthetic")
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["DataWarning", "InputError", "__version__", *_HOME_OF, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"gpusix.{name}")
    if name in _HOME_OF:
        return getattr(import_module(f"gpusix.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module 'gpusix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)


_accessor.install()
