"""Six-component polarization vectors of plane waves in an isotropic solid, mostly at its surface.

Vectors are (..., 6): velocity x, y, z and rotation rx, ry, rz, with z up and the time dependence
exp(+i w t) of an analytic signal. Angles are degrees; `back_azimuth` is clockwise from y toward
the source. Arguments broadcast.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def surface_motion(
    radial: ArrayLike,
    transverse: ArrayLike,
    vertical: ArrayLike,
    slowness: ArrayLike,
    back_azimuth: ArrayLike,
) -> np.ndarray:
    """The vector of any plane wave, from its translation and horizontal slowness in s/m.

    Radial points along the direction of travel and transverse to its left. Zero shear traction
    ties the vertical gradients to the horizontal ones, which fixes the rotation.
    """
    angle = np.radians(back_azimuth)
    return motion_along(radial, transverse, vertical, slowness, -np.sin(angle), -np.cos(angle))


def motion_along(
    radial: ArrayLike,
    transverse: ArrayLike,
    vertical: ArrayLike,
    slowness: ArrayLike,
    east: Any,
    north: Any,
) -> np.ndarray:
    """`surface_motion` of a wave that travels along the unit vector (`east`, `north`)."""
    tilt, twist = np.multiply(slowness, vertical), -0.5 * np.multiply(slowness, transverse)
    parts = (
        east * radial - north * transverse,
        north * radial + east * transverse,
        vertical,
        -north * tilt,
        east * tilt,
        twist,
    )
    return np.stack(np.broadcast_arrays(*parts), axis=-1).astype(np.complex128)


def rayleigh_wave(
    velocity: ArrayLike, ellipticity_angle: ArrayLike, back_azimuth: ArrayLike
) -> np.ndarray:
    """A Rayleigh wave; a negative ellipticity angle is retrograde."""
    angle = np.radians(ellipticity_angle)
    return surface_motion(
        -1j * np.sin(angle), 0.0, np.cos(angle), np.divide(1, velocity), back_azimuth
    )


def love_wave(velocity: ArrayLike, back_azimuth: ArrayLike) -> np.ndarray:
    """A Love wave."""
    return surface_motion(0.0, 1.0, 0.0, np.divide(1, velocity), back_azimuth)


def sh_wave(vs: ArrayLike, incidence: ArrayLike, back_azimuth: ArrayLike) -> np.ndarray:
    """An SH wave of unit amplitude with its reflection."""
    return surface_motion(0.0, 2.0, 0.0, np.sin(np.radians(incidence)) / vs, back_azimuth)


def p_wave(
    vp: ArrayLike, vs: ArrayLike, incidence: ArrayLike, back_azimuth: ArrayLike
) -> np.ndarray:
    """A P wave of unit amplitude with its reflected P and SV waves."""
    return _body_wave("p", vp, vs, np.sin(np.radians(incidence)) / vp, back_azimuth)


def sv_wave(
    vp: ArrayLike, vs: ArrayLike, incidence: ArrayLike, back_azimuth: ArrayLike
) -> np.ndarray:
    """An SV wave of unit amplitude with its reflections; elliptical past the critical angle."""
    return _body_wave("sv", vp, vs, np.sin(np.radians(incidence)) / vs, back_azimuth)


def buried_wave(
    kind: str, velocity: ArrayLike, incidence: ArrayLike, back_azimuth: ArrayLike
) -> np.ndarray:
    """A lone "p", "sv" or "sh" wave far from any boundary; past 90 degrees it travels down.

    Rotation is half the curl: minus half the slowness vector crossed with the velocity.
    """
    lean, angle, speed = np.broadcast_arrays(
        np.radians(incidence), np.radians(back_azimuth), velocity
    )
    ray = np.stack([-np.sin(angle) * np.sin(lean), -np.cos(angle) * np.sin(lean), np.cos(lean)], -1)
    left = np.stack([np.cos(angle), -np.sin(angle), 0 * angle], -1)
    motion = {"p": ray, "sv": np.cross(left, ray), "sh": left}[kind]
    rotation = -0.5 * np.cross(ray, motion) / speed[..., None]
    return np.concatenate([motion, rotation], -1).astype(np.complex128)


def partial_wave(
    kind: str, vp: ArrayLike, vs: ArrayLike, slowness: ArrayLike, *, upward: bool
) -> np.ndarray:
    """A "p" or "sv" wave's radial and vertical motion and shear and normal traction, (4, ...).

    Tractions leave out the common factor -i w density.
    """
    vp, vs, p = np.broadcast_arrays(vp, vs, slowness)
    speed = vp if kind == "p" else vs
    # Past the critical angle this root makes the reflected wave decay with depth.
    q = np.conj(np.sqrt((speed**-2.0 - p**2).astype(np.complex128))) * (1 if upward else -1)
    radial, vertical = (speed * p, speed * q) if kind == "p" else (speed * q, -speed * p)
    shear = vs**2 * (q * radial + p * vertical)
    normal = (vp**2 - 2 * vs**2) * p * radial + vp**2 * q * vertical
    return np.stack([radial, vertical, shear, normal])


def reflection_coefficients(
    kind: str, vp: ArrayLike, vs: ArrayLike, slowness: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """The amplitudes of the reflected P and SV waves that cancel an incident wave's traction."""
    shear, normal = partial_wave(kind, vp, vs, slowness, upward=True)[2:]
    p_shear, p_normal = partial_wave("p", vp, vs, slowness, upward=False)[2:]
    s_shear, s_normal = partial_wave("sv", vp, vs, slowness, upward=False)[2:]
    determinant = p_shear * s_normal - s_shear * p_normal
    return (
        (s_shear * normal - shear * s_normal) / determinant,
        (shear * p_normal - p_shear * normal) / determinant,
    )


def _body_wave(
    kind: str, vp: ArrayLike, vs: ArrayLike, slowness: ArrayLike, back_azimuth: ArrayLike
) -> np.ndarray:
    to_p, to_s = reflection_coefficients(kind, vp, vs, slowness)
    total = (
        partial_wave(kind, vp, vs, slowness, upward=True)
        + to_p * partial_wave("p", vp, vs, slowness, upward=False)
        + to_s * partial_wave("sv", vp, vs, slowness, upward=False)
    )
    return surface_motion(total[0], 0.0, total[1], slowness, back_azimuth)
