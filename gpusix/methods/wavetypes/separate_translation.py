"""`separate` for data without rotation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.history import record
from gpusix.core.model import arrange_like, labels_of, muted, sample_interval
from gpusix.execution import Output, Piece, map_records, resolve_backend
from gpusix.methods.wavetypes.selection import Choice, Selection
from gpusix.polarization.wave_types import MERGED_TYPES
from gpusix.steps.dead import with_dead_traces
from gpusix.steps.inputs import recordable, translation_of
from gpusix.steps.polarimeter import (
    Polarimeter,
    announced_heading,
    live_sums,
    without_offset,
)
from gpusix.steps.voicing import choose_voicing
from gpusix.transforms.decimated import synthesise


def separate_translation(
    data: xr.DataArray,
    *,
    keep: Choice | None,
    suppress: Choice | None,
    band: Sequence[float] | None,
    periods: float,
    k: float,
    back_azimuth: float | xr.DataArray | None,
    backend: str,
) -> xr.DataArray:
    """Keep or suppress pixels by wave type and by ranges of attributes. See `gpusix.separate`.

    What lies outside `band` counts as noise. With neither `keep` nor `suppress`, every type is
    returned along a new dimension `wave_type`, and they sum to the input.
    """
    motion = muted(translation_of(data, "Separation without rotation"))
    labels, samples, resolved = labels_of(motion), data.sizes["time"], resolve_backend(backend)
    option, choice = ("keep", keep) if suppress is None else ("suppress", suppress)
    if choice is None:
        selections = tuple(Selection((code,)) for code in range(len(MERGED_TYPES)))
    else:
        selections = (Selection.parse(option, choice, len(labels)),)
    dt = sample_interval(data)
    voicing = choose_voicing(samples, dt, band=band, periods=periods, k=k, highest=1.0)
    polarimeter = Polarimeter(voicing, labels)
    output = Output(("wave_type", "component", "time"), sizes={"wave_type": len(selections)})
    parts = map_records(
        _Separate(polarimeter, selections, option == "suppress"),
        motion,
        {"amplitude": output},
        backend=backend,
        extras=[announced_heading(motion, back_azimuth), live_sums(motion, backend)],
        split=voicing.split(extra=voicing.reach),
        workspace=polarimeter.workspace(samples) + 2 * len(selections),
        report_flaws=True,
    )["amplitude"]
    rest = [selection.holds_rest != (option == "suppress") for selection in selections]
    parts = with_dead_traces(parts, data, "wave_type", rest)
    options = {**polarimeter.options, "back_azimuth": recordable(back_azimuth), "backend": resolved}
    if choice is None:
        parts = parts.assign_coords(wave_type=list(MERGED_TYPES))
    else:
        parts, options[option] = parts.isel(wave_type=0), selections[0].described()
    return record(arrange_like(parts, data), data, "separate", **options)


@dataclass(frozen=True)
class _Separate:
    polarimeter: Polarimeter
    selections: tuple[Selection, ...]
    suppress: bool

    def __call__(
        self, backend: Backend, samples: Array, heading: Array, sums: Array, *, piece: Piece
    ) -> dict[str, Array]:
        xp, length = backend.xp, samples.shape[-1]
        centred, finite, live = without_offset(backend, samples, sums)
        plan, coefficients, unit, attributes = self.polarimeter.measure(backend, centred, heading)
        scale = xp.where(finite[:, None], unit * live[:, None], xp.float32(math.nan))
        parts = []
        for selection in self.selections:
            remainder = selection.holds_rest
            mask = selection.mask(attributes) != remainder
            part = synthesise(backend, coefficients * mask[:, None], plan.voices)[..., :length]
            part = samples - part * scale if remainder != self.suppress else part * scale
            parts.append(part[..., piece.keep])
        return {"amplitude": xp.stack(parts, axis=1)}
