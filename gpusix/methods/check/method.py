"""The checks put together."""

import math
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.core.errors import notice, warn
from gpusix.core.labels import some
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
from gpusix.execution import resolve_backend
from gpusix.methods.check.agc import agc_findings
from gpusix.methods.check.cells import Cells, sample_cells
from gpusix.methods.check.findings import Finding
from gpusix.methods.check.orientation import (
    Evidence,
    Verdict,
    is_prograde,
    judge,
    odd_receivers,
    orientation_findings,
)
from gpusix.methods.check.traces import describe_place, trace_findings
from gpusix.methods.check.units import gain_from_pairing, measure_coupling, unit_findings

# Records, and the length of their stretches: for a full check, and for each method's glance.
_SAMPLE, _GLANCE = (576, 2**16), (6, 2**15)
_SAMPLE_BUDGET = 2**21
# Inline usually points along the receivers' order, so the other way must fit this much better.
_BACKWARD_COST = 0.05


def check(
    data: xr.DataArray, *, back_azimuth: float | None = None, backend: str = "auto"
) -> pd.DataFrame:
    """Find what is wrong with the data, and say which option mends it.

    Every sample is checked for dead, clipped and non-finite traces, and for gaps. A sample of the
    records is checked against the physics of plane waves: for units that are not SI, velocity
    paired with rotation rate and, if the source's direction is known, reversed and swapped
    channels. Mend these in that order, and check again.

    Parameters
    ----------
    data
        Samples (..., component, time).
    back_azimuth
        Degrees clockwise from north to the source. By default it comes from the source and
        receiver positions, if the data have them.

    Returns
    -------
    pandas.DataFrame
        One row a finding, and none for good data. `kind` is dead, clipped, non-finite, gap, agc,
        units, phase, reversed or swapped. The others are `components`, `message` and `remedy`.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=12)
    >>> len(gpusix.check(data))
    0
    >>> gpusix.check(gpusix.scale(data, factor=1e9, components="rx,ry,rz")).remedy[0]
    '--scale rx,ry,rz=1e-09'
    """
    data = as_array(data)
    present = components_of(data)
    if back_azimuth is not None:
        back_azimuth = check_angle("back_azimuth", back_azimuth)
    findings = trace_findings(data, backend)
    findings += (gained := agc_findings(data))
    if len(present) > 1 and not gained:
        records = min(_SAMPLE[0], _SAMPLE_BUDGET // min(data.sizes["time"], 4 * _SAMPLE[1]))
        sample = [cells for cells in sample_cells(data, records, _SAMPLE[1]) if cells.weights.any()]
        findings += _physics_findings(data, sample, back_azimuth)
    table = pd.DataFrame(findings, columns=list(Finding._fields))
    table.attrs["backend"] = resolve_backend(backend)
    return table


def warn_of_units(data: xr.DataArray) -> None:
    """Warn if a small sample of six-component data shows a mistake in their units."""
    if has_rotation(data) and (coupling := measure_coupling(sample_cells(data, *_GLANCE))):
        for finding in unit_findings(coupling, components_of(data)):
            warn(f"{finding.message} Read the data with {finding.remedy}, or run gpusix check.")


def _physics_findings(
    data: xr.DataArray, sample: Sequence[Cells], back_azimuth: float | None
) -> list[Finding]:
    present = components_of(data)
    coupling = measure_coupling(sample)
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
            notice(f"Rotation seems to arrive {lag} than translation. Compare the two clocks.")
    if is_prograde(verdict):
        notice(
            "The surface waves are prograde. Soft ground and higher modes can do that, and so can "
            "a reversed radial channel (--flip x on a line) or z the wrong way up (--frame)."
        )
    findings += orientation_findings(verdict)
    for labels, records in odd_receivers(verdict).items():
        findings.append(_receiver_finding(data, labels, [sample[n].place for n in records]))
    return findings


def _receiver_finding(
    data: xr.DataArray, labels: str, places: Sequence[dict[Hashable, int]]
) -> Finding:
    labels = ",".join(label for label in labels.split(",") if label in components_of(data))
    where = some(describe_place(data, place) for place in places)
    message = f"The sign of {labels} is reversed, compared with other receivers, at {where}."
    indices = sorted({place["receiver"] for place in places if "receiver" in place})
    remedy = f"--scale {labels}@{','.join(map(str, indices))}=-1"
    if (
        "receiver_x" in data.coords
        and data["receiver_x"].ndim > 1
        and data.sizes.get("shot", 1) > 1
    ):
        remedy += " (the spread rolls, so read these shots on their own)"
    return Finding("reversed", labels, message, remedy)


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
