"""The public scan."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.execution import resolve_backend
from gpusix.methods.arrays.tweed.hybrid import FEATURE_COUNTS, hybrid_scan
from gpusix.methods.arrays.tweed.plan import Options, Plan, make_plan
from gpusix.methods.arrays.tweed.scan import bare, both_steps, scan
from gpusix.steps.step import run


def tweed(
    data: xr.DataArray,
    *,
    min_velocity: float = 5000.0,
    band: Sequence[float] | None = None,
    panel_length: float = 10.0,
    overlap: float = 0.1,
    max_slowness: float | None = None,
    min_coherence: float = 0.15,
    balance: bool = True,
    whiten: bool = True,
    layout: str = "auto",
    aperture: float | None = None,
    component: str | None = None,
    hybrid: int | None = None,
    training_length: float | None = None,
    backend: str = "auto",
) -> xr.Dataset:
    """Find the panels of an ambient-noise record whose dominant event is a body wave.

    Step 1 correlates each stretch of each line with its master trace, and takes the inline
    slowness from the slant stack at zero intercept. Step 2 takes the crossline slowness from the
    event's delays between three neighbouring lines. An array that is not made of parallel lines
    gets a two-dimensional slant stack instead.

    Parameters
    ----------
    data
        (receiver, component, time) with `receiver_x` and `receiver_y` in metres, and perhaps
        `line`. Gaps are NaN. Shots count as consecutive records, which start at `shot_time` if
        there is one. Lazy in, lazy out.
    min_velocity
        The lowest apparent velocity of a body wave, in m/s.
    band
        (min, max) in Hz. Default: what the aperture resolves, about 2 to 65 Hz for the paper's.
    panel_length, overlap
        A panel's length in seconds, and the share of it (up to 0.5) that the next one repeats.
    max_slowness
        The edge of the scan in s/m. Default: 0.0008, or four times the limit if that is more.
    min_coherence
        The least mean correlation between aligned traces. A test against chance applies as well.
    balance
        Whether to give all traces of a panel the same energy.
    whiten
        Whether to level the peaks of the array's mean spectrum within the band, and to notch out
        its lines, such as mains hum.
    layout
        "lines", "areal" for the two-dimensional stack, or "auto".
    aperture
        The length in metres of the stretch around each master trace, or the width of an areal
        patch. Default: 13 receivers or three line spacings; up to 48 receivers over an area.
        `math.inf` gives one master a line, as in the paper.
    component
        The component to scan. Default: z, or the only one.
    hybrid
        2, 4 or 6 to replace step 2 by a support vector machine on that many step-1 features of
        the three central lines. It is trained at once, even if `data` is lazy.
    training_length
        The seconds at the start of the record that both steps label for the hybrid. Default: an
        hour or a quarter of the record, whichever is less, doubled until it holds ten events.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Returns
    -------
    xarray.Dataset
        Over `panel`: `start` (s), `body_wave`, and for the dominant event `event_time` and
        `event_duration` (s), `inline_slowness`, `crossline_slowness` and `slowness` (s/m) and
        `back_azimuth` (degrees), which are NaN where nothing is coherent. Slowness is positive
        along the direction of travel: inline toward `attrs["inline_bearing"]`, crossline 90
        degrees to the left of it. An event in two panels is a `body_wave` in one and `merged` in
        the other. Also `coherence`, `passed_step_one`, `on_edge`, `coherent_groups`,
        `accepted_groups` and `live_traces`. The hybrid leaves what needs step 2 undefined, and
        adds `hybrid_accuracy`, `hybrid_recall` and `hybrid_time_saved` to the attributes.

    References
    ----------
    Chamarczuk, M., et al. (2019). Automatic 3D illumination-diagnosis method for large-N arrays:
    robust data scanner and machine-learning feature provider. Geophysics 84(3), Q13-Q25.

    Examples
    --------
    >>> import gpusix
    >>> from gpusix.synthetic import NoiseSource, noise_survey
    >>> lorry, blast = NoiseSource(time=4.0, y=1400.0), NoiseSource(time=14.0, depth=1000.0)
    >>> result = gpusix.tweed(noise_survey([lorry, blast], duration=28.0))
    >>> result.passed_step_one.values.tolist(), result.body_wave.values.tolist()
    ([True, True, False], [False, True, False])
    """
    if hybrid is not None and hybrid not in FEATURE_COUNTS:
        raise InputError(f"hybrid is the number of features, 2, 4 or 6, not {hybrid!r}.")
    if hybrid is None and training_length is not None:
        raise InputError("training_length is for the hybrid: give hybrid (--hybrid) too.")
    options = Options(
        min_velocity=min_velocity,
        band=band,
        panel_length=panel_length,
        overlap=overlap,
        max_slowness=max_slowness,
        min_coherence=min_coherence,
        balance=balance,
        whiten=whiten,
        layout=layout,
        aperture=aperture,
        component=component,
    )
    backend = resolve_backend(backend)
    traces, plan = make_plan(data, options)
    step, traces = scan(plan, both_steps), bare(traces)
    if hybrid is not None:
        step, traces = hybrid_scan(traces, plan, int(hybrid), training_length, backend)
    recorded = {**asdict(options), "hybrid": hybrid, "training_length": training_length}
    step = replace(step, name="tweed", options=recorded, attrs={**step.attrs, **describe(plan)})
    return run(step, traces, backend=backend)


def describe(plan: Plan) -> dict[str, object]:
    """The attributes that say how a result was scanned."""
    return {
        "layout": "areal" if plan.layout.areal else "lines",
        "inline_bearing": float(90 - np.angle(plan.layout.direction, deg=True)) % 360,
        "band": list(plan.band),
        "min_velocity": float(plan.options.min_velocity),
        "max_slowness": float(plan.max_slowness),
        "panel_length": plan.panels.length * plan.panels.dt,
    }
