"""Which analysis suits the data's components, what it needs, and what missing rotation costs."""

import numpy as np
import xarray as xr

from gpusix.classifier.classifier import ClassifierLike, at_surface, resolve_classifier
from gpusix.classifier.recipe import LEAST_VP_VS
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.model import ROTATION, TRANSLATION, components_of, has_rotation, labels_of, select
from gpusix.core.options import check_positive
from gpusix.methods.check import warn_of_units
from gpusix.methods.wavetypes.analysis import WithRotation
from gpusix.methods.wavetypes.slowness import measure_slowness
from gpusix.steps.inputs import heading_of, turn_of
from gpusix.steps.voicing import Voicing

_WITHOUT_TILT = (
    "Without rx and ry, SH and Love waves (sh) keep their type, velocity and back-azimuth. "
    "Rayleigh waves are known by their ellipse, but have no velocity, direction or sense of "
    "rotation. P and SV differ only in how steep their motion is, and have no velocity."
)
_WITHOUT_TWIST = (
    "Without rz, P, SV and Rayleigh waves keep their type, velocity and back-azimuth. SH and Love "
    "waves (sh) are known only by their horizontal motion, which steep SV waves share, and have no "
    "velocity or direction."
)
_ONE_TILT = (
    "Without {lost}, all wave types can still be told apart, except among P, SV and Rayleigh waves "
    "that travel within about 20 degrees of the {axis} axis, which also have no velocity."
)
_ONE_TILT_ALONE = (
    "With {tilt} as the only rotation, P, SV and Rayleigh waves keep their type, velocity and "
    "back-azimuth, unless they travel within about 20 degrees of the {axis} axis. SH and Love "
    "waves (sh) are known only by their horizontal motion, which steep SV waves share, and have no "
    "velocity or direction."
)


def _check_eigenvectors(count: int) -> int:
    """`count`, if that many eigenvectors can be waves: beyond three, orthogonality shapes them."""
    if count not in (1, 2, 3):
        raise InputError(f"eigenvectors must be 1, 2 or 3, not {count!r}.")
    return int(count)


def check_vp_vs(ratio: float) -> float:
    """`ratio`, if a solid can have it."""
    if check_positive("vp_vs", ratio) < LEAST_VP_VS:
        raise InputError(
            f"vp_vs is the P over the S velocity, at least {LEAST_VP_VS} in a solid, not {ratio!r}."
        )
    return float(ratio)


def refuse_unused(
    data: xr.DataArray,
    classifier: ClassifierLike,
    eigenvectors: int,
    octaves: float,
    scaling_slowness: float | None,
    back_azimuth: float | None,
) -> None:
    """Refuse the options that the analysis of `data`, with rotation or without, would ignore."""
    if has_rotation(data):
        if back_azimuth is not None:
            raise InputError(
                "With rotation the back-azimuth is measured, so leave back_azimuth out."
            )
        return
    given = {
        "classifier": classifier is not None,
        "eigenvectors": eigenvectors != 1,
        "octaves": octaves != 0,
        "scaling_slowness": scaling_slowness is not None,
    }
    if names := [name for name, is_given in given.items() if is_given]:
        raise InputError(
            f"The data have no rotation (rx, ry or rz), which {' and '.join(names)} would need. "
            "Leave that out for a three-component analysis."
        )


def analysis_with_rotation(
    data: xr.DataArray,
    purpose: str,
    voicing: Voicing,
    *,
    classifier: ClassifierLike,
    scaling_slowness: float | None,
    backend: str,
    eigenvectors: int = 1,
    vp_vs: float = 2.0,
) -> tuple[WithRotation, dict[str, xr.DataArray]]:
    """The analysis of `data`, and its extras: the scaling `slowness` of each record."""
    eigenvectors, vp_vs = _check_eigenvectors(eigenvectors), check_vp_vs(vp_vs)
    rotations = tuple(label for label in components_of(data) if label in ROTATION)
    if not rotations:
        raise InputError(
            f"{purpose} needs rotation (rx, ry or rz) beside x, y and z, but the data have only "
            f"{', '.join(components_of(data))}. gpusix rotation derives it from a small array."
        )
    records = select(data, TRANSLATION + rotations, purpose)
    working = _working_rotations(records, purpose)
    # One tilt gives the other. But with no rz to outweigh it, its noise then mimics a wave's tilt.
    trained = ROTATION if len(working) > 1 and "rz" in working else working
    chosen = resolve_classifier(classifier, trained)
    if working != ROTATION and not at_surface(chosen):
        raise InputError(
            f"A classifier for a buried sensor needs rx, ry and rz, but the data have only "
            f"{', '.join(working)}."
        )
    _warn_of_missing(working)
    warn_of_units(records)
    analysis = WithRotation(voicing, TRANSLATION + rotations, chosen, eigenvectors, vp_vs)
    return analysis, {
        "slowness": measure_slowness(records, voicing, scaling_slowness, backend),
        **turn_of(data),
    }


def extras_without_rotation(
    motion: xr.DataArray, back_azimuth: float | xr.DataArray | None
) -> dict[str, xr.DataArray]:
    """Each record's `heading`, after a notice of what the data can and cannot tell apart."""
    heading = heading_of(motion, back_azimuth)
    if len(labels_of(motion)) == 2:
        limits = "With two components there is no azimuth or planarity either."
    elif heading.values.any():
        limits = "The source's direction tells SV from SH, and retrograde from prograde."
    else:
        limits = (
            "Without --back-azimuth or geometry, P, SV and SH are told by steepness alone, and "
            "Rayleigh waves are taken to be retrograde."
        )
    notice(
        "The data have no rotation, so wave types come from the shape of the motion, there is no "
        f"velocity, and azimuth is ambiguous by 180 degrees. {limits}"
    )
    return {"heading": heading, **turn_of(motion)}


def _working_rotations(records: xr.DataArray, purpose: str) -> tuple[str, ...]:
    """The rotation components that the `live` coordinate does not mark dead in every record.

    The samples do not decide this, so that lazy data give the same result as loaded ones.
    """
    labels, live = components_of(records), records.coords.get("live")
    alive = np.ones(len(labels), bool)
    if live is not None and live.chunks is None and "component" in live.dims:
        alive = live.variable.transpose("component", ...).values.reshape(len(labels), -1).any(1)
    working = tuple(label for label, lives in zip(labels[3:], alive[3:], strict=True) if lives)
    if not working and alive.any():
        raise InputError(
            f"{purpose} needs rotation, but {', '.join(labels[3:])} are dead in every record. "
            "Select x, y and z alone for a three-component analysis."
        )
    if records.chunks is None and records.values.any():
        silent = [
            name for name in working if not records.variable[..., labels.index(name), :].any()
        ]
        if silent:
            warn(
                f"The samples of {', '.join(silent)} are all zero. If that is for want of a sensor,"
                f" use data.drop_sel(component={silent}), so that the classifier does without."
            )
    return working or labels[3:]


def _warn_of_missing(rotations: tuple[str, ...]) -> None:
    tilts = [label for label in ("rx", "ry") if label not in rotations]
    if len(tilts) == 2:
        warn(_WITHOUT_TILT)
    elif len(rotations) == 1:
        warn(_ONE_TILT_ALONE.format(tilt=rotations[0], axis=rotations[0][1]))
    elif tilts:
        warn(_ONE_TILT.format(lost=tilts[0], axis="y" if tilts == ["rx"] else "x"))
    elif "rz" not in rotations:
        warn(_WITHOUT_TWIST)
