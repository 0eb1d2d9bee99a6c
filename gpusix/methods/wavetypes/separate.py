"""Keep or suppress wave types in the time-frequency plane."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.classifier.classifier import ClassifierLike
from gpusix.core.errors import InputError
from gpusix.core.model import has_rotation, labels_of, sample_interval
from gpusix.execution import Output, Piece
from gpusix.methods.wavetypes.analysis import Analysis, WithoutRotation
from gpusix.methods.wavetypes.selection import Choice, Selection
from gpusix.methods.wavetypes.sensors import (
    analysis_with_rotation,
    extras_without_rotation,
    refuse_unused,
)
from gpusix.polarization.wave_types import parse_wave_types
from gpusix.steps.inputs import translation_of
from gpusix.steps.preparation import Masks, Preparation, Returns
from gpusix.steps.step import Step, public_method
from gpusix.steps.voicing import choose_voicing
from gpusix.transforms.decimated import synthesise


@public_method(returns=xr.DataArray)
def separate(
    data: xr.DataArray,
    *,
    keep: Choice | None = None,
    suppress: Choice | None = None,
    band: Sequence[float] | None = None,
    classifier: ClassifierLike = None,
    eigenvectors: int = 1,
    periods: float = 5.0,
    octaves: float = 0.0,
    k: float = 1.0,
    domain: str = "time-frequency",
    scaling_slowness: float | None = None,
    back_azimuth: float | None = None,
    backend: str = "auto",
) -> Step:
    """Keep only some wave types, or remove them.

    `separate(data, keep=types) + separate(data, suppress=types)` equals `data`. Whatever belongs to
    no wave type counts as noise, and that includes everything outside the band and in dead traces.

    Parameters
    ----------
    data
        (..., component, time) with x, y, z and rotation. Without rotation, three-component
        attributes decide instead.
    keep, suppress
        Wave types out of p, sv, sh, love, rayleigh and noise; give one of the two options. With
        neither, every type is returned. Data without rotation also take ranges of attributes,
        such as `{"rectilinearity": (0.7, 1)}`.
    eigenvectors
        With 2, a weaker wave that overlaps a stronger one is separated too.
    band, classifier, periods, octaves, k, domain, scaling_slowness, back_azimuth, backend
        As in `classify`.

    Returns
    -------
    xarray.DataArray
        Like `data`; missing samples stay NaN, and muted ones zero. With neither `keep` nor
        `suppress` it has a first dimension `wave_type`, along which it sums to `data`.

    Examples
    --------
    >>> import gpusix
    >>> data, arrivals = gpusix.synthetic.earthquake()
    >>> body = gpusix.separate(data, keep=["p", "sv"])
    >>> bool(abs(body).sel(time=slice(80, None)).max() < 0.05 * abs(data).max())
    True

    References
    ----------
    Sollberger et al. (2022), Efficient wave type fingerprinting and filtering by six-component
    polarization analysis, section 2.4.
    """
    refuse_unused(data, classifier, eigenvectors, octaves, scaling_slowness, back_azimuth)
    if keep is not None and suppress is not None:
        raise InputError("Give keep or suppress, not both: each decides the other.")
    if not has_rotation(data) and domain != "time-frequency":
        raise InputError("Data without rotation are separated in time and frequency only.")
    option, choice = ("keep", keep) if suppress is None else ("suppress", suppress)
    samples, dt = data.sizes["time"], sample_interval(data)
    voicing = choose_voicing(
        samples, dt, band=band, periods=periods, k=k, octaves=octaves, domain=domain, highest=1.0
    )
    analysis: Analysis
    options: dict[str, Any]
    selection = None
    if has_rotation(data):
        names = None if choice is None else _names(option, choice)
        analysis, extras = analysis_with_rotation(
            data,
            "separate",
            voicing,
            classifier=classifier,
            scaling_slowness=scaling_slowness,
            backend=backend,
            eigenvectors=eigenvectors,
        )
        selection = Selection.of_types(names, analysis.wave_types) if names else None
        options = {"keep": None, "suppress": None, option: names}
        options |= {"eigenvectors": analysis.eigenvectors, "scaling_slowness": scaling_slowness}
    else:
        motion = translation_of(data, "Separation without rotation")
        options = {"back_azimuth": back_azimuth}
        if choice is not None:
            selection = Selection.parse(option, choice, motion.sizes["component"])
            options[option] = selection.described()
        analysis = WithoutRotation(voicing, labels_of(motion))
        extras = extras_without_rotation(motion, back_azimuth)
    types = analysis.wave_types
    parts = [selection] if selection else [Selection.of_types([name], types) for name in types]
    # Subtracting the other waves leaves the noise, and the rest of the spectrum, untouched.
    returns: tuple[Returns, ...] = tuple(
        "removed" if part.holds_rest != (option == "suppress") else "kept" for part in parts
    )
    sizes = {} if selection else {"wave_type": len(types)}
    return Step(
        _Separate(analysis, tuple(parts)),
        "separate",
        {**analysis.options, **options},
        {"amplitude": Output((*sizes, "component", "time"), sizes=sizes)},
        components=analysis.components,
        reach=[voicing.split(extra=voicing.reach)],
        workspace=analysis.workspace(samples) + 2 * len(parts),
        extras=extras,
        preparation=Preparation(returns[0] if selection else returns),
        coords={dim: list(types) for dim in sizes},
    )


def _names(option: str, choice: Choice) -> tuple[str, ...]:
    if isinstance(choice, Mapping) or "=" in str(choice):
        raise InputError(
            f"{option} takes ranges of attributes only for data without rotation. Name wave types, "
            "or select the components x, y and z first."
        )
    return parse_wave_types(option, choice)


@dataclass(frozen=True)
class _Separate:
    """Gives the waves that each of `selections` marks, along an axis if there are several."""

    analysis: Analysis
    selections: tuple[Selection, ...]

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, piece: Piece, **extras: Array
    ) -> dict[str, Array]:
        state = self.analysis.decompose(backend, samples, masks, **extras)
        parts = [
            synthesise(backend, waves, state.tiling.voices)[..., piece.keep] * state.scale
            for waves in self.analysis.selected(backend, state, self.selections)
        ]
        return {"amplitude": backend.xp.stack(parts, axis=1) if len(parts) > 1 else parts[0]}
