"""`split_by_ellipticity`: the filter bank of eq. 19."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import notice
from gpusix.core.model import labels_of, sample_interval
from gpusix.core.options import check_between
from gpusix.execution import Output, Piece
from gpusix.methods.filters.ellipticity.analysis import (
    PacketAnalysis,
    radial_and_vertical,
    radial_of,
)
from gpusix.methods.filters.ellipticity.intervals import (
    Interval,
    check_intervals,
    correlation_curve,
    find_intervals,
)
from gpusix.polarization.averaging import ABSENT, window_median
from gpusix.polarization.scaling import peak
from gpusix.polarization.stokes import add_by_level, ellipticity_levels
from gpusix.steps.inputs import translation_of
from gpusix.steps.preparation import Masks, Preparation, Returns
from gpusix.steps.sampling import Sample
from gpusix.steps.step import Step, public_method, run
from gpusix.transforms.packets import packet_groups

_TABLE_STEPS = 8000  # from -1 to 1, so edges act to within 0.00025
_CURVE_SAMPLES = 2**19  # the curve is taken from about this much of the data
_CURVE_RECORDS = 32


@public_method(returns=xr.DataArray)
def split_by_ellipticity(
    data: xr.DataArray,
    *,
    intervals: Sequence[Sequence[float]] | Sequence[float] | None = None,
    signed: bool = False,
    resolution: float = 0.025,
    back_azimuth: float | xr.DataArray | None = None,
    wavelet: str = "db12",
    level: int = 8,
    median: tuple[int, int] = (50, 3),
    backend: str = "auto",
) -> Step:
    """Split records into waves of different ellipticity, even where they arrive together.

    Each wavelet packet coefficient goes to the interval that holds the smoothed ellipticity of its
    radial and vertical motion. Intervals that tile the whole range sum to the input: each trace's
    mean, and dead traces, count as linear motion.

    Parameters
    ----------
    data
        (..., component, time) with z and one or both of x and y. Rotation is left out.
    intervals
        Pairs (low, high) of semi-minor over semi-major axis, or a list of their edges. Each holds
        its lower edge, and 1 belongs to the last. Default: between the minima of the correlation
        curve, taken from a fixed sample of the records and used for them all.
    signed
        Tell retrograde motion, from -1 to 0, from prograde. A negative edge implies it.
    resolution
        The step of the filter bank that gives the correlation curve.
    back_azimuth, wavelet, level, median
        As for `ellipticity`.
    backend : {"auto", "cpu", "cuda", "numpy"}

    Returns
    -------
    xarray.DataArray
        The components of `data` along a new first dimension `interval`, with the coordinates `low`
        and `high`. NaN in gaps, and lazy if `data` is. If the intervals were found, the curve is in
        `attrs["correlation"]`, at the ellipticities `attrs["correlation_at"]`.

    References
    ----------
    Galiana-Merino, J. J., Parolai, S. and Rosa-Herranz, J. (2011), Soil Dynamics and Earthquake
    Engineering 31, 1565-1578, sections 2.3 and 3.2.

    Examples
    --------
    >>> import gpusix
    >>> data, waves = gpusix.synthetic.elliptical_waves()
    >>> gpusix.split_by_ellipticity(data).low.values.tolist()
    [0.0, 0.475, 0.525]
    """
    motion = translation_of(data, "Splitting by ellipticity")
    sample_interval(data)
    analysis = PacketAnalysis.checked(wavelet, level, median, data.sizes["time"])
    steps = round(1 / check_between("resolution", resolution, 0.005, 0.5))
    chosen = None if intervals is None else check_intervals(intervals)
    radial = radial_of(motion, back_azimuth)
    if motion.sizes["component"] < data.sizes["component"]:
        notice("Splitting by ellipticity takes x, y and z; rotation is left out of its result.")
    curve: dict[str, Any] = {}
    if chosen is None:
        edges = np.arange(-steps if signed else 0, steps + 1) / steps
        chosen, curve = _search(_Bank(analysis, tuple(edges), signed), motion, radial, backend)
    low, high = np.array(chosen).T
    signed = bool(signed or low.min() < 0)
    bank = _Bank(analysis, tuple(np.unique([*low, *high, -1 if signed else 0, 1])), signed)
    # An offset, or a sensor stuck at a value, moves on no ellipse.
    returns: tuple[Returns, ...] = tuple(
        "removed" if _holds_lines(pair) else "kept" for pair in chosen
    )
    return Step(
        _Separate(bank, tuple(chosen)),
        "split_by_ellipticity",
        {"intervals": chosen, "signed": signed, "back_azimuth": back_azimuth, **analysis.options},
        {"amplitude": Output(("interval", "component", "time"), sizes={"interval": len(chosen)})},
        components=labels_of(motion),
        reach=[analysis.split()],
        workspace=bank.workspace,
        extras={"radial": radial},
        preparation=Preparation(returns, gaps="blank"),
        coords={"low": ("interval", low), "high": ("interval", high)},
        attrs=curve,
    )


def _holds_lines(interval: Interval) -> bool:
    return interval[0] <= 0 < interval[1]


@dataclass(frozen=True)
class _Bank:
    """Filters between neighbouring `edges`, which run over the whole range."""

    analysis: PacketAnalysis
    edges: tuple[float, ...]
    signed: bool

    @property
    def workspace(self) -> float:
        return 16 + self.analysis.packets.count + 3 * len(self.edges)

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The filter that each small step of signed ellipticity belongs to."""
        centres = (np.arange(_TABLE_STEPS) + 0.5) * 2 / _TABLE_STEPS - 1
        values = centres if self.signed else np.abs(centres)
        return np.searchsorted(self.edges[1:-1], values).astype(np.int16)

    def apply(
        self, backend: Backend, samples: Array, radial: Array, heard: Array, keep: slice
    ) -> Array:
        """The output (batch, filter, C, time) of each filter, for `samples[..., keep]`."""
        work = functools.partial(self._tile, backend, radial)
        return self.analysis.in_tiles(backend, work, samples, heard, keep)["filtered"]

    def _tile(
        self, backend: Backend, radial: Array, samples: Array, heard: Array, keep: slice
    ) -> dict[str, Array]:
        xp, packets, table = backend.xp, self.analysis.packets, self.table
        unit = peak(backend, samples)
        samples = samples / unit
        levels = xp.empty((len(samples), packets.count, samples.shape[-1]), xp.int16)
        for group, pair in self.analysis.pairs(backend, samples, radial):
            levels[:, group] = ellipticity_levels(backend, pair, heard, table)
        # The median of the filters' numbers is the number of the median's filter.
        levels = window_median(backend, levels, self.analysis.median, keep)
        # Silence has no level, but every pixel needs a filter.
        levels = xp.where(levels == ABSENT, xp.int16(table[_TABLE_STEPS // 2]), levels)
        count = len(self.edges) - 1
        total = xp.zeros((len(samples), count, samples.shape[1], levels.shape[-1]), xp.float32)
        for group, bands in packet_groups(backend, samples, packets, analytic=False):
            add_by_level(backend, bands[..., keep], levels[:, group], total)
        total *= unit[:, None]
        return {"filtered": total}


@dataclass(frozen=True)
class _Separate:
    """Gives the motion in each interval, or for one that holds lines the motion outside it."""

    bank: _Bank
    intervals: tuple[Interval, ...]

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, radial: Array, piece: Piece
    ) -> dict[str, Array]:
        xp, place = backend.xp, self.bank.edges.index
        filtered = self.bank.apply(backend, samples, radial, masks.heard, piece.keep)
        parts = []
        for low, high in self.intervals:
            part = filtered[:, place(low) : place(high)].sum(axis=1)
            parts.append(samples[..., piece.keep] - part if _holds_lines((low, high)) else part)
        return {"amplitude": xp.stack(parts, axis=1)}


@dataclass(frozen=True)
class _Products:
    """Scalar products of the filters' radial and vertical outputs."""

    bank: _Bank

    def __call__(
        self, backend: Backend, samples: Array, *, masks: Masks, radial: Array, piece: Piece
    ) -> dict[str, Array]:
        xp = backend.xp
        pair = radial_and_vertical(backend, samples, radial)
        filtered = self.bank.apply(
            backend, pair, xp.ones_like(radial[:, :1]), masks.heard, piece.keep
        )
        rows = filtered.reshape(*filtered.shape[:2], -1).astype(xp.float64)
        return {"products": xp.matmul(rows, xp.swapaxes(rows, 1, 2))}


def _search(
    bank: _Bank, motion: xr.DataArray, radial: xr.DataArray, backend: str
) -> tuple[list[Interval], dict[str, Any]]:
    """The intervals that the correlation curve suggests, and the curve as attributes."""
    samples = motion.sizes["time"]
    length = samples if samples <= _CURVE_SAMPLES else _CURVE_SAMPLES // 8
    sample = Sample.of(motion, min(_CURVE_RECORDS, _CURVE_SAMPLES // length), length)
    stretches = xr.DataArray(sample.levelled(motion), dims=("stretch", "component", "time"))
    count = len(bank.edges) - 1
    sizes = {"row": count, "column": count}
    step = Step(
        _Products(bank),
        outputs={"products": Output(tuple(sizes), np.float64, sizes)},
        reach=[bank.analysis.split()],
        workspace=bank.workspace,
        extras={"radial": xr.DataArray(sample.stretches(radial), dims=("stretch", "heading"))},
        preparation=Preparation(),
    )
    products = run(step, stretches, backend=backend)["products"].values.sum(axis=0)
    found = find_intervals(products, np.array(bank.edges))
    listed = ", ".join(f"{low:g} to {high:g}" for low, high in found)
    notice(f"Intervals of ellipticity from the correlation curve: {listed}.")
    if len(found) == 1:
        notice(
            "The curve has no clear minimum, so nothing is split. Choose edges with --intervals "
            "(intervals= in Python), such as 0,0.2,1 for linear and elliptical motion."
        )
    return found, {
        "correlation": correlation_curve(products).tolist(),
        "correlation_at": [float(edge) for edge in bank.edges[1:-1]],
    }
