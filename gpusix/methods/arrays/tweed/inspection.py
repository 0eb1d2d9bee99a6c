"""Everything that TWEED sees in one panel, for a figure or a second look."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.history import record
from gpusix.execution import compute, local_backend
from gpusix.methods.arrays.tweed.api import describe
from gpusix.methods.arrays.tweed.plan import Options, Plan, make_plan
from gpusix.methods.arrays.tweed.scan import COLUMNS
from gpusix.methods.arrays.tweed.slownesses import Picks
from gpusix.methods.arrays.tweed.verdict import examine, summarise


def tweed_panel(
    data: xr.DataArray, *, panel: int = 0, backend: str = "auto", **options: Any
) -> xr.Dataset:
    """The traces, correlations and slant stacks behind the verdict of `tweed` on one panel.

    Parameters
    ----------
    data
        As for `tweed`. Only the one panel is read, at once.
    panel
        The panel's number in the result of `tweed`.
    backend
        "auto", "cpu", "cuda" or "numpy".
    **options
        Those of `tweed`, without `hybrid` and `training_length`.

    Returns
    -------
    xarray.Dataset
        The panel's numbers as in `tweed`, before merging. For each `patch` of the group that they
        come from (three stretches of line, or one area): the filtered `traces` (patch, trace,
        time), their `correlation` with the master (patch, trace, lag), the `slant_stack` (patch,
        trial) at the slownesses `trial_inline` and `trial_crossline` (s/m), its `pick_inline` and
        `pick_crossline`, and the event's `gate_start` and `gate_end` (s). `offset` is each trace's
        distance in metres from the centre along the line, or along the wave's path over an area.

    Examples
    --------
    >>> import gpusix
    >>> blast = gpusix.synthetic.NoiseSource(time=4.0, depth=1000.0)
    >>> view = gpusix.tweed_panel(gpusix.synthetic.noise_survey([blast], duration=10.0))
    >>> bool(view.body_wave), view.sizes["patch"], view.sizes["trace"]
    (True, 3, 13)
    """
    known = [field.name for field in fields(Options)]
    if unknown := sorted(set(options) - set(known)):
        raise InputError(f"tweed_panel has no option {unknown[0]}. It has: {', '.join(known)}.")
    data, plan = make_plan(data, Options(**options))
    if panel not in range(plan.panels.count):
        raise InputError(f"panel must be from 0 to {plan.panels.count - 1}, not {panel!r}.")
    device, first = local_backend(backend), int(panel) * plan.panels.hop
    samples = compute(xr.DataArray(data.variable[..., first : first + plan.panels.length])).values[
        :, 0
    ]
    filtered, picks, groups = examine(device, device.to_device(samples.astype(np.float32)), plan)
    if not groups.patches.size:
        raise InputError(f"Panel {panel} has too few live traces to scan. Choose another.")
    start = plan.panels.starts[int(panel)]
    row = summarise(filtered, picks, groups, plan)
    row["event_time"] = start + row.get("event_time", np.nan)
    traces = device.to_host(filtered.traces)[:, plan.margin : -plan.margin]
    view = _group_view(traces, picks, groups.patches[groups.typical(plan)], plan, start)
    view = view.assign({name: row.get(name, np.nan) for name in COLUMNS if name != "merged"})
    view = view.assign(start=start).assign_attrs(describe(plan))
    settings = {**asdict(plan.options), "panel": panel, "backend": device.name}
    return record(view, data, "tweed_panel", **settings)


def _group_view(
    traces: np.ndarray, picks: Picks, patches: np.ndarray, plan: Plan, start: float
) -> xr.Dataset:
    slowness, members = picks.slowness[patches], plan.layout.members[patches]
    along = np.exp(-1j * np.angle(slowness))[:, None] if plan.layout.areal else 1
    offsets = np.where(plan.layout.filled[patches], (plan.offsets[patches] * along).real, np.nan)
    lags = np.arange(-plan.margin, plan.margin + 1)
    scanned = np.abs(lags) <= plan.reach[patches, :, None]
    gates = start + picks.gates[patches] * plan.dt
    seconds, metres, per_metre = ({"units": unit} for unit in ("s", "m", "s/m"))
    return xr.Dataset(
        {
            "traces": (("patch", "trace", "time"), traces[members]),
            "correlation": (
                ("patch", "trace", "lag"),
                np.where(scanned, picks.correlations[patches], np.nan),
            ),
            "slant_stack": (("patch", "trial"), picks.stacks[patches]),
            "master": ("patch", picks.master[patches]),
            "pick_inline": ("patch", slowness.real, per_metre),
            "pick_crossline": ("patch", slowness.imag, per_metre),
            "gate_start": ("patch", gates[:, 0], seconds),
            "gate_end": ("patch", gates[:, 1], seconds),
        },
        coords={
            "time": ("time", start + np.arange(plan.samples) * plan.dt, seconds),
            "lag": ("lag", lags * plan.dt, seconds),
            "offset": (("patch", "trace"), offsets, metres),
            "crossline": ("patch", plan.centres[patches].imag, metres),
            "trial_inline": ("trial", plan.grid.real, per_metre),
            "trial_crossline": ("trial", plan.grid.imag, per_metre),
            "trial_curvature": ("trial", plan.fronts[1], {"units": "s/m2"}),
        },
    )
