"""The checks put together."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import notice, warn
from gpusix.core.history import history
from gpusix.core.model import (
    X_AZIMUTH,
    as_array,
    components_of,
    has_offsets,
    has_rotation,
    source_offsets,
    to_sensor_axes,
)
from gpusix.core.options import check_angle
from gpusix.execution import resolve_backend, write_blocks
from gpusix.methods.check.agc import agc_findings
from gpusix.methods.check.cells import Cells, sample_cells
from gpusix.methods.check.findings import NO_REMEDY, Finding, summary_table, trace_table
from gpusix.methods.check.orientation import (
    Evidence,
    Verdict,
    is_prograde,
    judge,
    odd_receivers,
    orientation_findings,
)
from gpusix.methods.check.response import find_drift
from gpusix.methods.check.traces import TracePass
from gpusix.methods.check.units import (
    Coupling,
    gain_findings,
    gain_from_pairing,
    measure_coupling,
    unit_findings,
)

# Records, and the length of their stretches: for a full check, and for each method's glance.
_SAMPLE, _GLANCE = (576, 2**16), (6, 2**15)
_SAMPLE_BUDGET = 2**21
# Inline usually points along the receivers' order, so the other way must fit this much better.
_BACKWARD_COST = 0.05


def check(
    data: xr.DataArray,
    *,
    back_azimuth: float | None = None,
    traces: bool = False,
    backend: str = "auto",
) -> pd.DataFrame:
    """Find what is wrong with the data, and name the remedy where the data single one out.

    Every trace is checked on its own and against its neighbours. A sample of the records is checked
    for AGC, and against the physics of plane waves: for units that are not SI, velocity paired with
    rotation rate and, if the source's direction is known, reversed and swapped channels. Mend these
    in that order, and check again.

    Parameters
    ----------
    data
        Samples (..., component, time).
    back_azimuth
        Degrees clockwise from north to the source. By default it comes from the source and
        receiver positions, if the data have them.
    traces
        Give a row for each faulty trace, with its `shot`, `receiver`, and any station name and
        position. `edit_traces` takes that table.

    Returns
    -------
    pandas.DataFrame
        One row a finding, and none for good data. `kind` is dead, clipped, non-finite, gap, rails,
        spiked, hum, noisy, weak, copy, misplaced, agc, response, units, phase, reversed or swapped.
        The other columns are `components`, `message` and `remedy`.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=12)
    >>> len(gpusix.check(data))
    0
    >>> gpusix.check(gpusix.scale(data, factor=1e9, components="rx,ry,rz")).remedy[0]
    '--scale rx,ry,rz=1e-09'
    """
    findings = all_findings(data, back_azimuth=back_azimuth, backend=backend)
    table = (trace_table if traces else summary_table)(findings)
    table.attrs["backend"] = resolve_backend(backend)
    return table


def all_findings(
    data: xr.DataArray, *, back_azimuth: float | None = None, backend: str = "auto"
) -> list[Finding]:
    """What `check` finds, before it is put in a table."""
    data = as_array(data)
    components_of(data)
    if back_azimuth is not None:
        back_azimuth = check_angle("back_azimuth", back_azimuth)
    traces = TracePass(data, backend)
    write_blocks([traces.destination])
    return findings_after(traces, back_azimuth)


def findings_after(traces: TracePass, back_azimuth: float | None = None) -> list[Finding]:
    """All findings, once the pass over the traces is done. This reads a sample of the data."""
    data = traces.data
    findings = agc_findings(data)
    if data.sizes["component"] > 1 and not findings:
        records = min(_SAMPLE[0], _SAMPLE_BUDGET // min(data.sizes["time"], 4 * _SAMPLE[1]))
        cells = sample_cells(traces.without_faults(), records, _SAMPLE[1])
        sample = [each for each in cells if each.weights.any()]
        findings = _physics_findings(traces, sample, back_azimuth)
    return traces.findings() + findings


def warn_of_units(data: xr.DataArray) -> None:
    """Warn if a small sample of six-component data shows a mistake in their units."""
    if has_rotation(data) and (
        coupling := measure_coupling(sample := sample_cells(data, *_GLANCE))
    ):
        usual = partial(unit_findings, coupling, components_of(data))
        for finding in _as_far_as_phase_tells(data, sample, coupling, usual):
            remedy = "" if finding.remedy == NO_REMEDY else f"Read the data with {finding.remedy}. "
            warn(f"{finding.message} {remedy}See gpusix check.")


def _is_derived(data: xr.DataArray, sample: Sequence[Cells]) -> bool:
    """Whether the rotation comes from differences between sensors of translation."""
    heard = np.any([np.einsum("nii->i", cells.covariance) for cells in sample], axis=0)
    along_a_line = heard[3] != heard[4] and {"rx", "ry"} <= set(components_of(data))
    steps = [step.get("step") for step in history(data)]
    return bool(along_a_line and len(sample) > 1) or steps[-1:] == ["derive_rotation"]


def _as_far_as_phase_tells(
    data: xr.DataArray,
    sample: Sequence[Cells],
    coupling: Coupling,
    usual: Callable[[], list[Finding]],
) -> list[Finding]:
    """The `usual` findings, which rest on the phase between the sensors, where that is sound."""
    present = components_of(data)
    if _is_derived(data, sample):
        # Differences between sensors have their own errors of phase, and no wiring to get wrong.
        return unit_findings(coupling._replace(quadrature=False), present)
    if not coupling.coherent or not (drift := find_drift(sample)):
        return usual()
    if drift.hides_the_rest:
        return [drift.finding(present), *gain_findings(coupling, present)]
    return [drift.doubt(finding) for finding in usual()]


def _physics_findings(
    traces: TracePass, sample: Sequence[Cells], back_azimuth: float | None
) -> list[Finding]:
    coupling = measure_coupling(sample)
    usual = partial(_wiring_findings, traces, sample, coupling, back_azimuth)
    if coupling is None:
        return usual()
    if _is_derived(traces.data, sample):
        notice("The rotation is derived from translation, so only its size is checked.")
    return _as_far_as_phase_tells(traces.data, sample, coupling, usual)


def _wiring_findings(
    traces: TracePass,
    sample: Sequence[Cells],
    coupling: Coupling | None,
    back_azimuth: float | None,
) -> list[Finding]:
    data = traces.data
    present = components_of(data)
    if coupling is not None and not coupling.coherent:
        notice("Rotation and translation share too little signal to check their phase.")
    sample, directions = _travel_directions(data, sample, back_azimuth)
    if not sample:
        notice("Reversed and swapped channels are not checked: give --source or --back-azimuth.")
        return [] if coupling is None else unit_findings(coupling, present)

    def best(*, turned: bool) -> Verdict:
        verdicts = []
        for radial, backward in directions:
            evidence = Evidence.of(sample, radial)
            for phase in (1j, -1j) if turned else (1,):
                verdict = judge(evidence.turned(phase), present)
                # Seen backward, reversed y and ry look right too, but the ground rolls prograde.
                if not (backward and is_prograde(verdict)):
                    verdicts.append(
                        verdict._replace(score=verdict.score - backward * _BACKWARD_COST)
                    )
        return max(verdicts, key=lambda verdict: verdict.score)

    verdict, findings = best(turned=False), []
    if coupling is not None:
        # A Rayleigh wave with x and z swapped is also 90 degrees off, so the two causes compete.
        if coupling.quadrature or (verdict.mends[0].swaps and not coupling.delay):
            odds = 0.1 * np.clip(gain_from_pairing(coupling), -3, 3)
            coupling = coupling._replace(quadrature=best(turned=True).score + odds > verdict.score)
        findings = unit_findings(coupling, present)
        if coupling.quadrature:
            notice("Reversed and swapped channels can be checked once the phase is mended.")
            return findings
        if coupling.delay and not verdict.mends[0].swaps:
            lag = f"{abs(coupling.delay):.2g} s {'later' if coupling.delay > 0 else 'earlier'}"
            notice(
                f"Rotation seems to arrive {lag} than translation. Compare the two clocks, and "
                "the two sensors' responses."
            )
    if is_prograde(verdict) and "shot" in data.dims and not has_rotation(data):
        # Without rotation, this is all that a reversed vertical shows.
        message = (
            "The ground roll is prograde, as if z were reversed against the horizontals. Possible "
            "causes are a reversed vertical (--flip z), reversed horizontals, the wrong --frame, "
            "and soft ground or a higher mode, which are no fault. Look at a first break."
        )
        findings.append(Finding("reversed", "z", message, NO_REMEDY))
    elif is_prograde(verdict):
        notice(
            "The surface waves are prograde. Soft ground and higher modes can do that, and so can "
            "a reversed radial channel (--flip x on a line) or z the wrong way up (--frame)."
        )
    findings += orientation_findings(verdict)
    for labels, records in odd_receivers(verdict).items():
        for number in records:
            traces.flag_reversed(sample[number].place, labels)
    return findings


def _travel_directions(
    data: xr.DataArray, sample: Sequence[Cells], back_azimuth: float | None
) -> tuple[Sequence[Cells], list[tuple[np.ndarray, bool]]]:
    """The records whose direction from the source is known, and each reading of that direction.

    A reading is unit vectors x + iy along the sensors' axes, and whether it takes x to point
    against the order of the receivers. Where a line does not run along the map's x, the sensors'
    x may be east or inline, unless the data say which.
    """
    turns = to_sensor_axes(data)
    turn = np.array([turns.isel(c.place, missing_dims="ignore").values.item() for c in sample])
    if back_azimuth is not None:
        travel = np.full(len(sample), -1j * np.exp(-1j * math.radians(back_azimuth)))
        return sample, [(travel * turn, False)]
    if not sample or not has_offsets(data):
        return [], []
    east, north = source_offsets(data, "The check")
    offsets = (east + 1j * north).variable.compute()
    travel = np.array([offsets.isel(c.place, missing_dims="ignore").values.item() for c in sample])
    known = np.abs(travel) > 0
    travel = travel[known] / np.abs(travel[known])
    readings = [(travel * turn[known], False)]
    if X_AZIMUTH not in data.coords and "shot" in data.dims and "receiver" in offsets.dims:
        first = {dim: index for dim, index in sample[0].place.items() if dim != "receiver"}
        line = _line_direction(offsets.isel(first, missing_dims="ignore").values)
        if line is not None and abs(line.imag) > 0.1:
            readings += [(travel / line, False), (-travel / line, True)]
    return [cells for cells, placed in zip(sample, known, strict=True) if placed], readings


def _line_direction(places: np.ndarray) -> complex | None:
    """The unit vector along which `places` (x + iy) follow one another, if most of them do."""
    steps = np.diff(places[np.isfinite(places)])
    steps = steps[steps != 0] / np.abs(steps[steps != 0])
    mean = complex(steps.mean()) if steps.size else 0j
    return mean / abs(mean) if abs(mean) > 0.7 else None
