"""What a six-component polarization vector says about its wave, whatever its phase and size.

Vectors are complex (batch, 6, pixels), with translation multiplied by a scaling slowness. For a
plane wave with horizontal slowness s along the unit vector n, the tilt (ry, -rx) is s n vz and the
twist rz is -s/2 times the transverse motion. Every formula here follows from those two identities.
"""

from dataclasses import dataclass

from gpusix.backends import Array, Backend

FEATURE_COUNT = 12
TINY = 1e-18
# A lone tilt sensor says nothing of waves with less of their horizontal power along its axis.
BLIND_SHARE = 0.1

# Decades of slowness, relative to the classifier's own, beyond which all vectors look alike.
_SLOWNESS_DECADES = (-2.0, 1.5)
_SLOWNESS_WEIGHT = 3.0
# The columns of `features` with the area of the upright ellipse, and with the slowness.
_ELLIPSE, _SLOWNESS = 5, 11
# The area of an ellipse of unit size whose axes are as one to three.
_OPEN_ELLIPSE = 0.3


@dataclass(frozen=True)
class Motion:
    """A vector's parts. Horizontal pairs are stacked on a first axis as (x, y)."""

    horizontal: Array
    vertical: Array
    tilt: Array
    twist: Array

    @classmethod
    def of(cls, backend: Backend, vectors: Array) -> "Motion":
        """The twist is -2 rz, so that it relates to transverse motion as tilt does to vertical."""
        xp = backend.xp
        return cls(
            xp.stack([vectors[:, 0], vectors[:, 1]]),
            vectors[:, 2],
            xp.stack([vectors[:, 4], -vectors[:, 3]]),
            -2 * vectors[:, 5],
        )

    def tilt_flux(self) -> Array:
        """s n |vz|^2: the direction of travel of P, SV and Rayleigh waves."""
        return (self.tilt * self.vertical.conj()).real

    def twist_flux(self, backend: Backend) -> Array:
        """s n |transverse|^2: the direction of travel of SH and Love waves."""
        left = (self.horizontal * self.twist.conj()).real
        return backend.xp.stack([left[1], -left[0]])


def power(values: Array) -> Array:
    """The squared modulus."""
    return values.real**2 + values.imag**2


def unit(backend: Backend, pair: Array) -> Array:
    """A real horizontal pair at unit length; zero stays zero."""
    return pair / backend.xp.sqrt(pair[0] ** 2 + pair[1] ** 2 + TINY**2)


def along(pair: Array, direction: Array) -> Array:
    """The part of a horizontal `pair` along a unit `direction`."""
    return pair[0] * direction[0] + pair[1] * direction[1]


def features(backend: Backend, vectors: Array, decades: Array, *, directional: bool) -> Array:
    """Float32 (batch, features, pixels) for the classifier.

    Translation and rotation are normalised apart, so only one feature depends on their ratio. To
    it are added `decades`: log10 of the vectors' scaling slowness over the classifier's. No feature
    depends on azimuth, except two more that `directional` asks for.
    """
    xp = backend.xp
    raw = Motion.of(backend, vectors)
    moving = xp.sqrt(power(raw.horizontal).sum(axis=0) + power(raw.vertical)) + TINY
    turning = xp.sqrt(power(raw.tilt).sum(axis=0) + power(raw.twist)) + TINY
    motion = Motion(
        raw.horizontal * (1 / moving),
        raw.vertical * (1 / moving),
        raw.tilt * (1 / turning),
        raw.twist * (1 / turning),
    )
    tilt_flux, twist_flux = motion.tilt_flux(), motion.twist_flux(backend)
    direction = unit(backend, tilt_flux + twist_flux)
    vertical = xp.abs(motion.vertical)
    coupling = motion.horizontal * motion.vertical.conj()
    radial_coupling = along(coupling, direction)
    east, north = motion.horizontal
    transverse = xp.abs(north * direction[0] - east * direction[1])
    # The flux of a single plane wave is as large as these amplitudes allow.
    carried = xp.sqrt(vertical**2 + transverse**2) + TINY
    # Dividing by this keeps the sign of a faint coupling visible, as at steep incidence.
    boost = 1 / xp.sqrt(xp.abs(radial_coupling) + 0.01)
    fit = along(tilt_flux + twist_flux, direction) / carried
    slowness = xp.log10(turning / carried) - xp.log10(moving) + decades
    columns = [
        vertical,
        transverse,
        radial_coupling.real * boost,
        radial_coupling.imag * boost,
        xp.sqrt((coupling.real**2).sum(axis=0)),
        xp.sqrt((coupling.imag**2).sum(axis=0)),
        2 * xp.abs((east * north.conj()).imag),
        xp.abs(motion.twist),
        2 * xp.abs((motion.tilt[0] * motion.tilt[1].conj()).imag),
        along(tilt_flux - twist_flux, direction) / carried,
        2 * xp.sqrt(xp.maximum(1 - fit**2, 0)),
        _SLOWNESS_WEIGHT * xp.clip(slowness, *_SLOWNESS_DECADES),
    ]
    if directional:
        columns += [2 * direction[0], 2 * direction[1]]
    return xp.stack(columns, axis=1).astype(xp.float32, copy=False)


def elliptical(described: Array) -> Array:
    """Whether `features` are those of motion on a clearly open ellipse in an upright plane."""
    return described[:, _ELLIPSE] > _OPEN_ELLIPSE


def slow_ellipses(backend: Backend, described: Array, decades: float) -> None:
    """Raise the slowness in the `features` of elliptical motion to at least `decades`, in place."""
    slowness, least = described[:, _SLOWNESS], backend.xp.float32(_SLOWNESS_WEIGHT * decades)
    too_fast = elliptical(described) & (slowness < least)
    described[:, _SLOWNESS] = backend.xp.where(too_fast, least, slowness)


def complete_tilt(backend: Backend, vectors: Array, present: Array) -> Array:
    """`vectors` with a lone missing tilt inferred, since tilt lies along the horizontal motion.

    `present` is boolean (batch, 6). A wave that travels across the known tilt keeps almost none.
    """
    xp = backend.xp
    result = vectors.copy()
    east, north = vectors[:, 0], vectors[:, 1]
    shared = (east * north.conj()).real
    floor = BLIND_SHARE * (power(east) + power(north)) + TINY
    for lost, known, motion in ((3, 4, east), (4, 3, north)):
        inferred = -vectors[:, known] * (shared / xp.maximum(power(motion), floor))
        result[:, lost] = xp.where(present[:, lost, None], vectors[:, lost], inferred)
    return result
