"""Keep or suppress wave types by projection onto classified eigenvectors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.classifier.classifier import ClassifierLike
from gpusix.core.errors import InputError
from gpusix.core.history import record
from gpusix.core.model import arrange_like, as_array, has_rotation, sample_interval
from gpusix.execution import Output, Piece, map_records, resolve_backend
from gpusix.methods.wavetypes.fingerprinting import Fingerprinter
from gpusix.methods.wavetypes.preparation import check_eigenvectors, prepare, refuse_unused
from gpusix.polarization.eigen import project
from gpusix.polarization.wave_types import WAVE_TYPES, parse_wave_types
from gpusix.steps.dead import with_dead_traces
from gpusix.steps.voicing import choose_voicing
from gpusix.transforms.decimated import synthesise

Selection = str | Sequence[str] | Mapping[str, Any] | None


def separate(
    data: xr.DataArray,
    *,
    keep: Selection = None,
    suppress: Selection = None,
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
) -> xr.DataArray:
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
        Like `data`; gaps stay NaN. With neither `keep` nor `suppress` it has a first dimension
        `wave_type`, along which it sums to `data`.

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
    data = as_array(data)
    refuse_unused(data, classifier, eigenvectors, octaves, scaling_slowness, back_azimuth)
    if keep is not None and suppress is not None:
        raise InputError("Give keep or suppress, not both: each decides the other.")
    if not has_rotation(data):
        from gpusix.methods.wavetypes.separate_translation import separate_translation

        if domain != "time-frequency":
            raise InputError("Data without rotation are separated in time and frequency only.")
        return separate_translation(
            data,
            keep=keep,
            suppress=suppress,
            band=band,
            periods=periods,
            k=k,
            back_azimuth=back_azimuth,
            backend=backend,
        )
    kept, suppressed = _names("keep", keep), _names("suppress", suppress)
    count = check_eigenvectors(eigenvectors)
    voicing = choose_voicing(
        data.sizes["time"],
        sample_interval(data),
        band=band,
        periods=periods,
        k=k,
        octaves=octaves,
        domain=domain,
        highest=1.0,
    )
    records, fingerprinter, levels = prepare(
        data,
        "separate",
        voicing,
        classifier=classifier,
        scaling_slowness=scaling_slowness,
        backend=backend,
    )
    classes = tuple(dict.fromkeys([*fingerprinter.classifier.wave_types, "noise"]))
    if kept or suppressed:
        chosen = _among(kept or suppressed, classes)
        groups = [chosen if kept else set(classes) - chosen]
    else:
        groups = [{name} for name in classes]
    parts = map_records(
        _Separate(fingerprinter, count, tuple(tuple(sorted(group)) for group in groups)),
        records,
        {"parts": Output(("wave_type", "component", "time"), sizes={"wave_type": len(groups)})},
        backend=backend,
        extras=[levels],
        split=voicing.split(extra=voicing.reach),
        workspace=fingerprinter.workspace(count) + 2 * len(groups),
        report_flaws=True,
    )["parts"]
    parts = with_dead_traces(parts, data, "wave_type", ["noise" in group for group in groups])
    if kept or suppressed:
        parts = parts.isel(wave_type=0)
    else:
        parts = parts.assign_coords(wave_type=list(classes))
    return record(
        arrange_like(parts, data),
        data,
        "separate",
        keep=kept or None,
        suppress=suppressed or None,
        **fingerprinter.options(),
        eigenvectors=count,
        scaling_slowness=scaling_slowness,
        backend=resolve_backend(backend),
    )


def _names(option: str, selection: Selection) -> tuple[str, ...]:
    if selection is None:
        return ()
    if isinstance(selection, Mapping) or "=" in str(selection):
        raise InputError(
            f"{option} takes ranges of attributes only for data without rotation. Name wave types, "
            "or select the components x, y and z first."
        )
    return parse_wave_types(option, selection)


def _among(names: tuple[str, ...], classes: tuple[str, ...]) -> set[str]:
    """The classes that `names` select; love selects sh where the two are merged."""
    chosen = {"sh" if name == "love" and "love" not in classes else name for name in names}
    if unknown := sorted(chosen - set(classes)):
        raise InputError(
            f"The classifier knows only {', '.join(classes)}, so it cannot separate "
            f"{', '.join(unknown)}. Train one with that wave type."
        )
    return chosen


@dataclass(frozen=True)
class _Separate:
    """Gives the sum of the wave types in each of `groups`."""

    fingerprinter: Fingerprinter
    eigenvectors: int
    groups: tuple[tuple[str, ...], ...]

    def __call__(
        self, backend: Backend, samples: Array, levels: Array, *, piece: Piece
    ) -> dict[str, Array]:
        xp, fingerprinter = backend.xp, self.fingerprinter
        state = fingerprinter.decompose(backend, samples, levels)
        found = fingerprinter.identify(backend, state, state.packed, self.eigenvectors)
        vectors = xp.stack([wave.vector for wave in found], axis=1)
        codes = xp.stack([wave.code for wave in found], axis=1)
        waves = set(fingerprinter.classifier.wave_types) - {"noise"}
        parts = []
        for group in self.groups:
            # Subtracting the other waves leaves the noise, and the rest of the spectrum, untouched.
            subtract = "noise" in group
            weights = xp.zeros(codes.shape, xp.float32)
            for name in waves - set(group) if subtract else group:
                weights += codes == WAVE_TYPES.index(name)
            projected = project(backend, state.coefficients, vectors, weights)
            part = synthesise(backend, projected, state.plan.voices)[..., : samples.shape[-1]]
            part = xp.where(xp.isfinite(samples), part * state.scale, xp.float32(xp.nan))
            parts.append((samples - part if subtract else part)[..., piece.keep])
        return {"parts": xp.stack(parts, axis=1)}
