"""A classified wave's velocity, direction, ellipticity and incidence, in closed form.

These replace eqs 16 to 20 of Sollberger et al. with products of components, which need neither a
phase convention nor sign rules to give the direction over the full circle.
"""

from gpusix.backends import Array, Backend
from gpusix.polarization.features import BLIND_SHARE, TINY, Motion, along, power, unit
from gpusix.polarization.wave_types import LOVE, NOISE, RAYLEIGH, SH, SV, P

PARAMETERS = ("velocity", "back_azimuth", "ellipticity_angle", "incidence")

# A product of two parts of a unit vector that is below this is rounding error.
_ROUNDING = 1e-6


def wave_parameters(
    backend: Backend,
    vectors: Array,
    codes: Array,
    present: Array,
    vp_vs: float,
    *,
    free_surface: bool = True,
) -> dict[str, Array]:
    """The `PARAMETERS` (batch, pixels) of unit `vectors` (batch, 6, pixels); NaN where undefined.

    `codes` are the wave types, and `present` (batch, 6) marks the recorded components. Velocity is
    the horizontal phase velocity, in units of one over the scaling slowness.
    """
    xp = backend.xp
    motion = Motion.of(backend, vectors)
    coupling = motion.horizontal * motion.vertical.conj()
    transverse = (codes == SH) | (codes == LOVE)
    flux = xp.where(transverse, motion.twist_flux(backend), motion.tilt_flux())
    pointer = xp.where(codes == SV, _major_axis(backend, motion, flux, coupling), flux)
    # A P wave moves up and forward, which shows its direction better than its faint tilt does.
    pointer = xp.where(codes == P, coupling.real, pointer)
    direction = unit(backend, pointer)
    directed = (along(pointer, direction) > _ROUNDING) & (codes != NOISE)

    east, north = motion.horizontal
    carrier = xp.where(transverse, north * direction[0] - east * direction[1], motion.vertical)
    forward = along(flux, direction)
    timed = directed & (forward > _ROUNDING) & (transverse | _tilt_known(motion, present))
    radial = along(coupling, direction)
    ellipticity = xp.degrees(xp.arctan2(-radial.imag, power(motion.vertical)))
    incidence = xp.where(
        codes == P,
        _p_sine(backend, motion, vp_vs),
        _sv_sine(backend, motion, radial, vp_vs),
    )
    results = {
        "velocity": (timed, power(carrier) / xp.maximum(forward, _ROUNDING)),
        "back_azimuth": (directed, back_azimuth(backend, direction)),
        "ellipticity_angle": (directed & (codes == RAYLEIGH), ellipticity),
        "incidence": (
            ((codes == P) | (codes == SV)) & (incidence <= 1),
            xp.degrees(xp.arcsin(xp.minimum(incidence, 1))),
        ),
    }
    nan = xp.float32(xp.nan)
    found = {name: xp.where(defined, value, nan) for name, (defined, value) in results.items()}
    if not free_surface:
        body = (codes == P) | (codes == SV) | (codes == SH)
        for name, (defined, value) in _at_depth(backend, vectors, codes == P).items():
            found[name] = xp.where(body, xp.where(defined, value, nan), found[name])
    return found


def _at_depth(backend: Backend, vectors: Array, is_p: Array) -> dict[str, tuple[Array, Array]]:
    """Where the parameters of lone body waves are defined, and their values.

    An S wave's slowness vector is twice its rotation crossed with its motion, over the motion's
    power. A P wave has no rotation, so only its line is known, and it is taken to travel up.
    """
    xp = backend.xp
    motion, rotation = vectors[:, :3].swapaxes(0, 1), vectors[:, 3:].swapaxes(0, 1).conj()
    crossed = [rotation[i - 2] * motion[i - 1] - rotation[i - 1] * motion[i - 2] for i in range(3)]
    ray = xp.where(is_p, motion * motion[2].conj(), 2 * xp.stack(crossed)).real
    level = xp.sqrt(ray[0] ** 2 + ray[1] ** 2)
    directed = level > _ROUNDING
    return {
        "velocity": (directed & ~is_p, power(motion).sum(axis=0) / xp.maximum(level, _ROUNDING)),
        "back_azimuth": (directed, back_azimuth(backend, ray)),
        "incidence": (level + xp.abs(ray[2]) > _ROUNDING, xp.degrees(xp.arctan2(level, ray[2]))),
    }


def back_azimuth(backend: Backend, direction: Array) -> Array:
    """Degrees clockwise from y toward the source, of waves that travel along `direction`."""
    xp = backend.xp
    return (xp.degrees(xp.arctan2(direction[0], direction[1])) + 180) % 360


def _tilt_known(motion: Motion, present: Array) -> Array:
    """Whether the recorded tilts see enough of the wave to give its slowness."""
    east, north = power(motion.horizontal)
    seen = east * present[:, 4, None] + north * present[:, 3, None]
    return seen >= BLIND_SHARE * (east + north)


def _major_axis(backend: Backend, motion: Motion, flux: Array, coupling: Array) -> Array:
    """The line of horizontal motion, pointing along `flux`.

    Without tilt the flux is zero, and it points the way of an SV wave below the critical angle.
    """
    xp = backend.xp
    east, north = motion.horizontal
    angle = 0.5 * xp.arctan2(2 * (east * north.conj()).real, power(east) - power(north))
    axis = xp.stack([xp.cos(angle), xp.sin(angle)])
    hint = xp.where((flux != 0).any(axis=0), flux, -coupling.real)
    return axis * xp.sign(along(hint, axis))


def _p_sine(backend: Backend, motion: Motion, vp_vs: float) -> Array:
    """Sine of incidence: the motion leans from the vertical by twice the reflected S angle."""
    xp = backend.xp
    lean = xp.arctan2(xp.sqrt(power(motion.horizontal).sum(axis=0)), xp.abs(motion.vertical))
    return vp_vs * xp.sin(0.5 * lean)


def _sv_sine(backend: Backend, motion: Motion, radial: Array, vp_vs: float) -> Array:
    """Sine of incidence, or 2 where no angle fits.

    With x its square, (vertical / radial)^2 = 4 x (vs^2/vp^2 - x) / (1 - 2 x)^2. Past the
    critical angle, the sense of rotation picks the root: it turns retrograde at 45 degrees. Below
    it the steeper root is taken, which is wrong in the last fifth or so of the way to the critical
    angle, where the ratio falls back to zero.
    """
    xp = backend.xp
    squared = (radial * radial).real
    vertical = power(motion.vertical) * xp.sign(squared)
    horizontal = power(motion.horizontal).sum(axis=0)
    total, middle = vertical + horizontal, vertical + horizontal / vp_vs**2
    root = xp.sqrt(xp.maximum(middle**2 - total * vertical, 0))
    elliptical = squared < 0
    prograde = elliptical & (radial.imag < 0)
    divisor = xp.where(prograde, middle - root, middle + root)
    divisor = xp.where(elliptical, xp.minimum(divisor, -TINY), xp.maximum(divisor, TINY))
    return xp.sqrt(xp.minimum(0.5 * vertical / divisor, 4))
