"""`extract_mode`: its options, and where its curves come from."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.backends import Backend
from gpusix.core.errors import InputError
from gpusix.core.history import record
from gpusix.core.model import arrange_like, select
from gpusix.core.options import (
    check_band,
    check_choice,
    check_count,
    check_positive,
    check_range,
)
from gpusix.core.tables import Table, table_name
from gpusix.execution import local_backend
from gpusix.methods.modes import diagnosis
from gpusix.methods.modes.curves import Curve, curve_of, model_curves, read_curves
from gpusix.methods.modes.extraction import WORKSPACE, Extraction, Options
from gpusix.methods.modes.picking import ELLIPTICITY_RANGE, Picker
from gpusix.methods.modes.spread import MOST_MODES, Gathers, Spread
from gpusix.steps.step import Step, public_method

_Extracted: Any = xr.DataArray | tuple[xr.DataArray, xr.DataArray]


@public_method(_Extracted)
def extract_mode(
    data: xr.DataArray,
    *,
    curves: Table | None = None,
    mode: int = 0,
    model: Table | None = None,
    band: Sequence[float] | None = None,
    velocity: Sequence[float] | None = None,
    bandwidth: float | None = None,
    ellipticity_range: Sequence[float] = ELLIPTICITY_RANGE,
    extend: str = "auto",
    near_offset: float = 0.0,
    fill: bool = False,
    residual: bool = False,
    backend: str = "auto",
) -> Step:
    """Extract one Rayleigh mode from shot gathers by quaternion SVD.

    In each of many narrow bands the mode is aligned with its group velocity and made circular with
    its ellipticity. It is then the first eigenimage of the band's quaternion matrix.

    Parameters
    ----------
    data
        Gathers (..., receiver, component, time) with source and receiver positions. They need `z`,
        and `x` and `y` are used where present; a lone horizontal is taken as inline.
    curves
        A DataFrame or a table file with `frequency` (Hz), `group_velocity` or `phase_velocity`
        (m/s) or both (or `group_slowness`, `phase_slowness`), `ellipticity` (vertical over
        horizontal; its sign is ignored) and optionally `mode`. By default each shot's curves are
        picked from that shot.
    mode
        0 for the fundamental. The lower modes are extracted and subtracted first, as far as there
        are curves for them.
    model
        A table of layers, as `model_curves` takes it, instead of `curves`.
    band
        (min, max) in Hz. By default, all that the curves cover.
    velocity
        (min, max) of the phase velocity in m/s, for picking.
    bandwidth
        Hz between the centres of the bands; the paper has 0.5. By default it follows the mode's
        travel time across the spread. Narrow bands forgive errors in the curves, and wide ones
        separate waves better.
    ellipticity_range
        The ellipticity is clipped to this (min, max) before circularisation.
    extend : {"auto", "none", "all"}
        Where the mode is predicted from the trend of the right singular vector along the line,
        rather than fitted to each trace: where other waves disturb it, nowhere (the plain first
        eigenimage), or everywhere (the purest mode, without the receivers' own responses).
    near_offset
        Traces nearer to the source than this many metres take no part in the fit, and are predicted
        from the others.
    fill
        Also predict the mode on dead traces that have a position. Their residual is zero.
    residual
        Also return the input less the mode.
    backend : {"auto", "cpu", "cuda", "numpy"}
        Where the arithmetic runs.

    Returns
    -------
    xarray.DataArray, or two with `residual`
        The mode on the translational components, in the units and order of `data`. Lazy input gives
        lazy output, but one shot is read at once to check the curves.

    Warns
    -----
    DataWarning
        Where the mode is linearly polarized or spatially aliased, outlasts the record, or holds no
        more of a shot than chance would give it.

    Examples
    --------
    >>> import gpusix
    >>> data, parts = gpusix.synthetic.rayleigh_gather()
    >>> mode, rest = gpusix.extract_mode(data, residual=True)
    >>> bool((rest**2).sum() < 0.001 * (data**2).sum())
    True

    References
    ----------
    Sajeva, A. and Menanno, G. Characterisation and extraction of a Rayleigh-wave mode in
    vertically-heterogeneous media using Quaternion SVD.
    """
    mode = check_count("mode", mode, least=0, most=MOST_MODES)
    spread = Spread.of(data, "Mode extraction")
    options = Options(
        None if band is None else check_band(band, spread.recording.dt),
        None if bandwidth is None else check_positive("bandwidth", bandwidth),
        check_range("ellipticity_range", ellipticity_range, "vertical over horizontal"),
        check_choice("extend", extend, ("auto", "none", "all")),
        0.0 if near_offset == 0 else check_positive("near_offset", near_offset),
        bool(fill),
    )
    task = _plan(spread, options, mode, curves, model, velocity, local_backend(backend))
    settings = {"mode": mode, "curves": task.digest, "velocity": velocity, **asdict(options)}

    def finish(found: xr.DataArray) -> _Extracted:
        extracted = found
        if fill and "live" in found.coords:
            extracted = found.assign_coords(live=found["live"].variable | spread.placed.variable)
        if not residual:
            return extracted
        given = spread.data.variable
        rest = given.astype(np.float32) - select(found, spread.recording.components, "").variable
        if fill:
            varies = given.max("time", skipna=False) > given.min("time", skipna=False)
            rest = rest.where(spread.live.variable & varies, 0)
        left = arrange_like(spread.data.copy(data=rest.data), data)
        used = {**settings, "backend": found.attrs["backend"]}
        return extracted, record(left, data, "mode_residual", **used)

    more = {"finish": finish} if fill or residual else {}
    return spread.step(task, "extract_mode", settings, workspace=WORKSPACE, **more)


def _plan(
    spread: Spread,
    options: Options,
    mode: int,
    curves: Table | None,
    model: Table | None,
    velocity: Sequence[float] | None,
    backend: Backend,
) -> Extraction:
    """Find the curves, and say on the evidence of one shot what is doubtful about them."""
    if sum(source is not None for source in (curves, model, velocity)) > 1:
        raise InputError(
            "Give only one of curves, model and velocity: each says where the curves come from."
        )
    recording, band = spread.recording, options.band
    if band and band[1] * spread.duration < 1:
        raise InputError(
            f"The band ends at {band[1]:g} Hz, of which a record {spread.duration:g} s long holds "
            "less than one period. Raise the band."
        )
    aperture = diagnosis.aperture(spread, options.near_offset)
    source: Picker | tuple[Curve, ...]
    if (table := model if curves is None else curves) is None:
        picker = Picker.of(spread, mode + 1, band, velocity)
        shot, tables = _first_picks(backend, spread, picker)
        diagnosis.announce_picks(tables[-1], band, spread.shots)
        known = tuple(map(curve_of, tables))
        source = picker if spread.shots > 1 else known
    else:
        shot = next(spread.sample(backend, 1))
        if model is not None:
            covered = band or diagnosis.occupied_band(backend, shot, recording.dt, 1e-6)
            table = model_curves(model, band=covered, modes=mode + 1)
            if table["mode"].max() < mode:
                raise InputError(
                    f"{table_name(model)} has no mode {mode} here. Ask for a lower one."
                )
        source = known = read_curves(table, mode, circularise=len(recording.components) > 1)
        diagnosis.check_cover(backend, shot, recording.dt, known[-1], band, mode, table)
    diagnosis.warn_of_limits(backend, shot, spread, known[-1], band, options.ellipticity_range)
    return Extraction(recording, options, aperture, source)


def _first_picks(
    backend: Backend, spread: Spread, picker: Picker
) -> tuple[Gathers, list[pd.DataFrame]]:
    """A shot in which the mode is found, and its tables. One misfire must not stop a survey."""
    for shot in spread.sample(backend, 3):
        if len(tables := picker.pick(backend, [shot])) == picker.modes:
            return shot, tables
    raise picker.failure(picker.modes - 1)
