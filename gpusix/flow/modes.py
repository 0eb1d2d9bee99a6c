"""Around `extract_mode`: one set of curves for a survey, and the evidence for them in one shot."""

import math
from typing import Any

import pandas as pd
import xarray as xr

import gpusix
from gpusix.core.errors import InputError
from gpusix.core.model import ARRAY_DIMS
from gpusix.core.options import Range, check_count
from gpusix.methods.modes.curves import read_curve_table
from gpusix.methods.modes.diagnosis import announce_picks
from gpusix.methods.modes.spread import MOST_MODES


def with_common_curves(data: xr.DataArray, options: dict[str, Any]) -> dict[str, Any]:
    """The `options` of `extract_mode`, with curves that are picked once for all shots."""
    mode, band = check_count("mode", options["mode"], least=0, most=MOST_MODES), options["band"]
    table = _pick(data, options)
    covered = _covered_band(table, mode, band)
    announce_picks(table[table["mode"] == mode], band)
    return options | {"curves": table, "band": covered, "velocity": None}


class FirstShot:
    """One shot, and the curves that `extract_mode` with `options` uses on it.

    `band` is the range of frequencies to show.
    """

    def __init__(self, data: xr.DataArray, options: dict[str, Any], band: Range | None) -> None:
        self._shot = data.isel(dict.fromkeys(set(data.dims) - set(ARRAY_DIMS), 0)).compute()
        self._mode, self._band, self._backend = options["mode"], band, options["backend"]
        self.phase = gpusix.phase_slowness_spectrum(self._shot, band=band, backend=self._backend)
        if isinstance(curves := options["curves"], pd.DataFrame):
            self.curves = curves
        elif curves:
            self.curves = read_curve_table(curves)
        elif model := options["model"]:
            shown = self.phase["frequency"].values[[0, -1]].tolist()
            self.curves = gpusix.model_curves(model, band=shown, modes=self._mode + 1)
        else:
            self.curves = _pick(self._shot, options)
        self._from_file = isinstance(curves, str)

    def group(self) -> xr.DataArray:
        """The group-slowness spectrum, to set beside `phase`."""
        return gpusix.group_slowness_spectrum(self._shot, band=self._band, backend=self._backend)

    def ellipticity(self) -> xr.Dataset:
        """The ellipticity that is measured along the curves."""
        band = self._band if self._from_file else _covered_band(self.curves, self._mode, self._band)
        return gpusix.estimate_ellipticity(
            self._shot, curves=self.curves, mode=self._mode, band=band, backend=self._backend
        )


def _pick(data: xr.DataArray, options: dict[str, Any]) -> pd.DataFrame:
    search = {name: options[name] for name in ("band", "velocity", "backend")}
    return gpusix.pick_curves(data, modes=options["mode"] + 1, **search)


def _covered_band(table: pd.DataFrame, mode: int, band: Range | None) -> Range:
    """The part of `band` in which `table` has the mode. Picks may not fill what was asked for."""
    if (covered := table["frequency"][table["mode"] == mode]).empty:
        raise InputError(f"Found no mode {mode}. Give --curves or --model for it.")
    low, high = band or (0, math.inf)
    return max(low, covered.min()), min(high, covered.max())
