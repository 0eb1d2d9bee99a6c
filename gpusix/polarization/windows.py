"""Sums, runs and covariance in a window that slides along the time axis."""

from gpusix.backends import Array, Backend, accelerated


def pad_time(backend: Backend, values: Array, before: int, after: int) -> Array:
    """`values` with zeros at both ends of the last axis."""
    count = values.shape[-1]
    padded = backend.xp.zeros((*values.shape[:-1], before + count + after), values.dtype)
    padded[..., before : before + count] = values
    return padded


def window_sum(backend: Backend, values: Array, half: int) -> Array:
    """The sum over `half` samples on either side of each, with zeros beyond the ends.

    Differences of one cumulative sum would lose a quiet stretch after a loud one to rounding. Here
    a window is the end of one block of its own length plus the start of the next.
    """
    xp = backend.xp
    lead, count, width = values.shape[:-1], values.shape[-1], 2 * half + 1
    blocks = -(-count // width) + 1
    padded = pad_time(backend, values, half, blocks * width - count - half)
    padded = padded.reshape(*lead, blocks, width)
    sums = xp.cumsum(padded[..., :-1, ::-1], axis=-1, dtype=values.dtype)[..., ::-1]
    sums[..., 1:] += xp.cumsum(padded[..., 1:, :-1], axis=-1, dtype=values.dtype)
    return sums.reshape(*lead, -1)[..., :count]


def long_runs(backend: Backend, mask: Array, length: int) -> Array:
    """Where `mask` is true for at least `length` samples on end."""
    if length > mask.shape[-1]:
        return backend.xp.zeros_like(mask)
    # Shrink every run by `length` - 1 in doubling steps, and let those that are left grow back.
    shifts = [min(2**power, length - 2**power) for power in range((length - 1).bit_length())]
    for shift in shifts:
        mask = mask[..., shift:] & mask[..., :-shift]
    mask = pad_time(backend, mask, length - 1, length - 1)
    for shift in shifts:
        mask = mask[..., shift:] | mask[..., :-shift]
    return mask


@accelerated("windows", on=("cpu",))
def window_covariance(
    backend: Backend, samples: Array, valid: Array, half: int, centres: slice, *, centred: bool
) -> tuple[Array, Array]:
    """Second moments of real records (batch, 3, time) in windows around `samples[..., centres]`.

    Only samples that are `valid` (batch, time) count. `centred` removes each window's mean.

    Returns
    -------
    packed, spin
        Float32 covariance (batch, 9, centres), packed as in `polarization.covariance`, and the mean
        cross product of each sample with the next (batch, 3, centres), which tells the way round.
    """
    xp = backend.xp
    motion = (samples * valid[:, None]).astype(xp.float64)
    count = xp.maximum(window_sum(backend, valid.astype(xp.float64), half)[:, centres], 1)

    def mean(values: Array) -> Array:
        return window_sum(backend, values, half)[..., centres] / count

    paired = (valid[:, 1:] & valid[:, :-1])[:, None]
    change = pad_time(backend, (motion[..., 1:] - motion[..., :-1]) * paired, 0, 1)
    centre = [mean(motion[:, i]) * centred for i in range(3)]
    drift = [mean(change[:, i]) for i in range(3)]
    packed = xp.zeros((len(samples), 9, count.shape[-1]), xp.float32)
    spin = xp.empty((len(samples), 3, count.shape[-1]), xp.float32)
    for i in range(3):
        for j in range(i, 3):
            packed[:, 3 * i + j] = mean(motion[:, i] * motion[:, j]) - centre[i] * centre[j]
        j, k = (i + 1) % 3, (i + 2) % 3
        swept = mean(motion[:, j] * change[:, k] - motion[:, k] * change[:, j])
        spin[:, i] = swept - (centre[j] * drift[k] - centre[k] * drift[j])
    return packed, spin
