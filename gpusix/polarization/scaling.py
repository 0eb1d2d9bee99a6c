"""Bring records of any units to order one, so that float32 neither underflows nor overflows."""

from gpusix.backends import Array, Backend


def peak(backend: Backend, samples: Array) -> Array:
    """The largest magnitude in each record (batch, C, time), as (batch, 1, 1); one for silence."""
    xp = backend.xp
    largest = xp.abs(samples).max(axis=(1, 2), keepdims=True)
    return xp.where(largest > 1e-35, largest, xp.float32(1))


def summed_length(backend: Backend, samples: Array) -> Array:
    """The length of the motion vector, summed over time, for finite records (batch, C, time).

    The scaling slowness (Sollberger et al., eq. 8) is this for rotation over this for translation.
    """
    xp = backend.xp
    unit = peak(backend, samples)
    return xp.sqrt(((samples / unit) ** 2).sum(axis=1)).sum(axis=-1) * unit[:, 0, 0]
