"""The device side of the filter that uses neighbours: from samples to the ground roll in them."""

import functools
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from gpusix.backends import Array, Backend
from gpusix.core.options import Range
from gpusix.execution import Piece
from gpusix.methods.groundroll.gather import network
from gpusix.methods.groundroll.gather.lines import needed_lines, side_by_side
from gpusix.methods.groundroll.gather.network import BANDS, REACH, Scene
from gpusix.methods.groundroll.gather.regression import power, rescaled
from gpusix.methods.groundroll.masking import cone_edges, taper
from gpusix.steps.preparation import Masks
from gpusix.transforms import gabor

PREDICTORS = {"z": ("rx", "ry"), "x": ("ry", "rz"), "y": ("rx", "rz")}
"""The rotations that go with each translation in surface waves."""

_FULL_BANDS = 8  # those under the top of the band; the filter fades out over the others
_LOUDEST = 1e9  # times the sampled peak; anything louder could overflow
# In multiples of the neighbours' peak: the loudest that the network is trained on, and the level
# above which a trace counts as dead.
_SPIKE, _CORRUPT = 20, 300
# The trade within the network ends at the least error. Above the middle strength, reflections are
# also damped where the ground roll is much louder: at full strength, by half at this power ratio.
_DOUBT = 0.01
_PIXEL_BYTES = 2500


@functools.cache
def trained_weights() -> dict[str, np.ndarray]:
    """The network's weights, which ship with the package."""
    with (files(__package__) / "network.npz").open("rb") as file, np.load(file) as arrays:
        return {name: np.ascontiguousarray(arrays[name], np.float32) for name in arrays}


def _usual_peaks(backend: Backend, peaks: Array) -> Array:
    """For `peaks` (component, slot): the greater of the two adjacent ones, on the quieter side."""
    xp = backend.xp
    left, right = (xp.maximum(xp.roll(peaks, k, -1), xp.roll(peaks, 2 * k, -1)) for k in (1, -1))
    usual = xp.where((left > 0) & (right > 0), xp.minimum(left, right), left + right)
    return xp.where(usual > 0, usual, peaks)


@dataclass(frozen=True)
class GatherFilter:
    """The task that gives the ground roll in shots (shot, receiver, component, time).

    Attributes
    ----------
    labels, peaks
        The components, and the usual size of each. Rotation whose size is zero predicts nothing.
    cone, speed
        The slowest and the fastest speed of the cone, and a speed just above the ground roll's.
    half
        Half of a window along the line, in slots.
    """

    labels: tuple[str, ...]
    peaks: tuple[float, ...]
    dt: float
    band: Range
    cone: Range
    speed: float
    half: int
    strength: float

    @property
    def hop(self) -> int:
        """The samples from one frame to the next."""
        return max(round(_FULL_BANDS / 2 / (self.band[1] * self.dt)), BANDS)

    @property
    def workspace(self) -> float:
        """The peak memory, as a multiple of the size of the samples."""
        return 5 + 1.5 * _PIXEL_BYTES / (4 * self.hop * len(self.labels))

    def __call__(
        self,
        backend: Backend,
        samples: Array,
        *,
        masks: Masks,
        places: Array,
        piece: Piece | None = None,
    ) -> dict[str, Array]:
        """`places` (shot, receiver, 4) are each one's slot, distance, spacing and start time."""
        shots, receivers, count, length = samples.shape
        keep = piece.keep if piece else slice(receivers)
        slot, distance, spacing, start = backend.to_host(places).reshape(-1, 4).T
        first, last, *_ = edges = cone_edges(np, self.cone, self.band, distance, start, self.dt)
        table = np.stack([*edges, spacing]).astype(np.float32)
        wanted = np.zeros((shots, receivers), bool)
        wanted[:, keep] = ((first < length) & (last > 0)).reshape(shots, -1)[:, keep]
        lines = needed_lines(slot.astype(np.int64).reshape(shots, -1), wanted, self.half, REACH)
        traces, live = samples.reshape(-1, count, length), masks.usable.any(axis=-1)
        removed, live = backend.xp.zeros(traces.shape, np.float32), live.reshape(-1, count)

        def work(batch: slice) -> None:
            rows, slots, on_line = side_by_side(lines[batch], self.half)
            there = backend.to_device(rows)
            given = (traces[there], live[there], table[:, rows], slots, on_line)
            removed[there] = self._on_lines(backend, *given)

        longest = max((int(slots.max()) + 2 * self.half for _, slots in lines), default=0)
        backend.in_batches(work, len(lines), longest * length / self.hop * _PIXEL_BYTES)
        return {"amplitude": removed.reshape(samples.shape)[:, keep]}

    def _on_lines(
        self,
        backend: Backend,
        traces: Array,
        live: Array,
        table: np.ndarray,
        slots: np.ndarray,
        on_line: np.ndarray,
    ) -> Array:
        """The ground roll in `traces` (trace, component, time), which lie at `slots`.

        `table` has the rows of `cone_edges`, and then the spacing.
        """
        xp, (_, count, length), there = backend.xp, traces.shape, backend.to_device(slots)
        sizes = np.array([*map(self._size, self.labels)], np.float32)
        sizes = backend.to_device(sizes.reshape(-1, 1, 1, 1, 1))
        parts = gabor.analyse(backend, traces.reshape(-1, length).T, self.hop, BANDS)
        parts = xp.moveaxis(parts.reshape(*parts.shape[:-1], -1, count), -1, 0) / sizes
        planes = xp.zeros((*parts.shape[:-1], on_line.size), xp.float32)
        planes[..., there] = xp.fmin(xp.fmax(parts, -_LOUDEST), _LOUDEST)
        heard, by_slot = xp.zeros((count, on_line.size), xp.float32), np.zeros((5, on_line.size))
        heard[:, there], by_slot[:, slots] = live.T, table
        peaks = xp.abs(planes).max(axis=(1, 2, 3))
        usual = _usual_peaks(backend, peaks)
        heard *= peaks <= _CORRUPT * usual
        planes *= heard[:, None, None, None]
        limit = _SPIKE * usual[:, None, None, None]
        tamed = xp.minimum(xp.maximum(planes, -limit), limit)
        # The slots of a block, empty ones too, take the widest spacing in it.
        spacing = np.repeat(by_slot[4].reshape(-1, self.half).max(axis=1), self.half)
        named = dict(zip(self.labels, tamed, strict=True))
        roll = self._ground_roll(backend, named, heard, on_line, by_slot[0], spacing)
        planes -= tamed  # the excess of a spike goes with the ground roll
        planes += xp.stack([roll[label] for label in self.labels])
        parts = planes[..., there]
        parts *= sizes * backend.to_device(self._fade())[:, None, None]
        parts = xp.moveaxis(parts, 0, -1).reshape(*parts.shape[1:-1], -1)
        removed = gabor.synthesise(backend, parts, self.hop, length).T.reshape(traces.shape)
        return removed * taper(backend, backend.to_device(table)[:4], slice(0, length))[:, None]

    def _ground_roll(
        self,
        backend: Backend,
        planes: dict[str, Array],
        live: Array,
        on_line: np.ndarray,
        first: np.ndarray,
        spacing: np.ndarray,
    ) -> dict[str, Array]:
        """The ground roll in each component's `planes`. The cone begins at the samples `first`."""
        xp, roll, shares = backend.xp, {}, {}
        weights = {name: backend.constant(part) for name, part in trained_weights().items()}
        turning = {label for label, peak in zip(self.labels, self.peaks, strict=True) if peak}
        frames = np.arange(planes[self.labels[0]].shape[2], dtype=np.float32)[:, None] - 1
        inside = backend.to_device(
            np.clip(frames - first / self.hop + 0.5, 0, 1).astype(np.float32)
        )
        cycles = spacing / (self.speed * 2 * self.hop * self.dt)
        for label in (label for label in PREDICTORS if label in planes):
            data, heard = planes[label], live[self.labels.index(label)]
            used = [planes[name] if name in turning else 0 * data for name in PREDICTORS[label]]
            rotation = xp.stack(used) * heard if turning & set(PREDICTORS[label]) else None
            kind = {"horizontal": label != "z", "rotation": rotation is not None}
            facts = network.facts(cycles, self.half, self.strength, **kind) * on_line
            line, facts = backend.to_device(on_line), backend.to_device(facts)
            scene = Scene(self.half, heard, line, inside * heard, facts)
            signal = network.reflections(backend, weights, data, rotation, scene)
            signal = rescaled(backend, signal, data, inside)
            if doubt := _DOUBT * max(2 * self.strength - 1, 0) ** 2:
                own = power(signal)
                signal *= own / (own + doubt * power(data - signal) + 1e-30)
            roll[label] = (data - signal) * heard
            for name in PREDICTORS[label]:
                if name in planes and name not in shares:
                    noise = power(roll[label])
                    shares[name] = noise / (noise + power(signal) + 1e-30)
        # Rotation loses the share that was ground roll in the translation that it goes with.
        return {label: part * shares.get(label, 0) for label, part in planes.items()} | roll

    def _size(self, label: str) -> float:
        """The unit of a component. Rotations share one, as they do in the network's training."""
        kind = (peak for name, peak in zip(self.labels, self.peaks, strict=True) if len(name) == 2)
        return (self.peaks[self.labels.index(label)] if label in PREDICTORS else max(kind)) or 1.0

    def _fade(self) -> np.ndarray:
        """How much of the ground roll in each band is removed."""
        centres, width = np.arange(BANDS) + 0.5, 0.5 / (self.hop * self.dt)
        low, high = (edge / width for edge in self.band)
        inside = np.minimum(centres - low + 1.5, 1 + (high + 0.5 - centres) / 2)
        return np.clip(inside, 0, 1).astype(np.float32)
