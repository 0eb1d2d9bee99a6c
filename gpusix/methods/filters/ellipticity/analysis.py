"""What measuring and splitting share: the checked options, the radial, and the smoothed plane."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice, warn
from gpusix.core.model import labels_of
from gpusix.core.options import check_count
from gpusix.execution import Split
from gpusix.steps.inputs import heading_of
from gpusix.steps.sampling import Sample
from gpusix.transforms.packets import Packets, low_pass, packet_groups

_DEEPEST = 12  # 4,096 bands, whose filters are 94,000 samples long with db12
_LEAST_TILE = 2**13  # samples, below which calls cost more than they compute
_SQUARE_ON = 1e-3  # cosine below which a single horizontal holds no radial motion


@dataclass(frozen=True)
class PacketAnalysis:
    """A transform, and the size of the median in samples and bands."""

    packets: Packets
    median: tuple[int, int]

    @classmethod
    def checked(
        cls, wavelet: str, level: int, median: Sequence[int], samples: int
    ) -> "PacketAnalysis":
        """The analysis of records of `samples` samples, or an `InputError`."""
        low_pass(str(wavelet))
        level = check_count("level", level)
        deepest = min(samples.bit_length() - 1, _DEEPEST)
        if level > deepest:
            cause = (
                f"a record of {samples} samples: it has 2^{level} bands, and needs as many samples"
                if deepest < _DEEPEST
                else f"memory: it has 2^{level} bands, each with a very long filter"
            )
            raise InputError(f"Level {level} is too deep for {cause}. Use level {deepest} or less.")
        try:
            width, height = (check_count("median", size) for size in median)
        except (TypeError, ValueError):
            raise InputError(
                f"median must be two whole numbers, (samples, bands), not {median!r}. "
                "(1, 1) turns it off."
            ) from None
        width, height = min(width, 2 * samples), min(height, 2 ** (level + 1))
        return cls(Packets(wavelet, level), (width, height))

    @property
    def options(self) -> dict[str, Any]:
        return {"wavelet": self.packets.wavelet, "level": self.packets.level, "median": self.median}

    def split(self, stride: int = 1) -> Split:
        """The margins of a tile. Pieces are made of whole tiles."""
        reach = self.packets.reach + self.median[0]
        tile = -(-max(4 * reach, _LEAST_TILE) // stride) * stride
        return Split("time", reach, reach, align=tile, stride=stride)

    def in_tiles(
        self,
        backend: Backend,
        work: Callable[[Array, Array, slice], dict[str, Array]],
        samples: Array,
        heard: Array,
        keep: slice,
        stride: int = 1,
    ) -> dict[str, Array]:
        """Join what `work(samples, heard, keep)` gives for each tile of `samples[..., keep]`.

        An FFT's rounding depends on all that it is given, and can carry a pixel over the edge of
        an interval. Tiles lie at fixed places in the record, so no way of cutting it changes them.
        """
        split, parts = self.split(stride), []
        for start in range(keep.start, keep.stop, split.align):
            stop = min(start + split.align, keep.stop)
            read = slice(max(start - split.before, 0), stop + split.after)
            own = slice(start - read.start, stop - read.start)
            parts.append(work(samples[..., read], heard[..., read], own))
        if len(parts) == 1:
            return parts[0]
        names = list(parts[0])
        return {n: backend.xp.concatenate([p.pop(n) for p in parts], axis=-1) for n in names}

    def pairs(
        self, backend: Backend, samples: Array, radial: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Bands of the complex radial and vertical, (batch, 2, band, time), a few at a time."""
        return packet_groups(backend, radial_and_vertical(backend, samples, radial), self.packets)


def radial_and_vertical(backend: Backend, samples: Array, radial: Array) -> Array:
    """Records (batch, C, time), z last, as (batch, 2, time), given weights from `radial_of`."""
    along = (samples[:, :-1] * radial[..., None]).sum(axis=1)
    return backend.xp.stack([along, samples[:, -1]], axis=1)


def radial_of(motion: xr.DataArray, back_azimuth: float | xr.DataArray | None) -> xr.DataArray:
    """The weights, along `heading`, that turn the horizontals into motion away from the source.

    A single horizontal is taken whole, with the sign that points it away from the source.
    """
    horizontals = labels_of(motion)[:-1]
    heading = heading_of(motion, back_azimuth).transpose(..., "heading")
    weights = heading.values[..., ["xy".index(label) for label in horizontals]]
    known = heading.values.any(axis=-1)
    if len(horizontals) == 1:
        if (known & (np.abs(weights[..., 0]) < 0.7)).any():
            warn(
                f"At some receivers {horizontals[0]} is more than 45 degrees off the direction of "
                "the source, so its ellipticity is not that of the radial motion."
            )
        weights = np.where(weights < -_SQUARE_ON, -1, 1).astype(np.float32)
    else:
        weights[~known] = (1, 0)
    if not known.any():
        # The guess is doubtful only if there is motion on a second horizontal to choose from.
        doubtful = len(horizontals) == 2 and Sample.of(motion).motion(motion)[:, 1].any()
        (warn if doubtful else notice)(
            f"The direction of the source is not known, so {horizontals[0]} is taken to point away "
            "from it. Give --back-azimuth (back_azimuth= in Python) or the geometry."
        )
    elif not known.all():
        notice(
            f"{np.count_nonzero(~known)} record(s) have no position or lie at the source; there "
            f"{horizontals[0]} is taken as the radial."
        )
    return xr.DataArray(weights, dims=heading.dims)
