"""A few numbers for each window of each trace, from one pass over every sample."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.model import recorded_span, sample_interval
from gpusix.execution import Output, Piece, Split
from gpusix.steps.sampling import Sample, dominant_period
from gpusix.steps.step import Step, run
from gpusix.transforms.sweep import sweep

NAMES = (
    *("missing", "absent", "infinite", "gaps", "opens", "closes"),
    *("top", "bottom", "mean", "rms", "quiet", "flat", "clipped", "spike", "hum_50", "hum_60"),
)
"""The single numbers. NaN is `missing` while a station records, and else `absent`. `opens` and
`closes` say that a window's first and last samples are missing."""
SKETCH = slice(len(NAMES), len(NAMES) + 12)
"""Products with fixed random signs. Only traces that are alike have the same."""
SPECTRUM = slice(SKETCH.stop, SKETCH.stop + 48)
"""Real and imaginary parts in turn, at frequencies around the dominant one."""

_WHOLE_SHOT, _WINDOWS, _WINDOW_SAMPLES = 2**14, 512, (2**11, 2**16)
_STRETCHES = 8
# A rounded peak also has a flat top, but reaches it in small steps: up to about this many counts.
_STEEP = 12
# A spike's curvature is compared with that at the other distances here, in samples.
_AROUND = np.r_[0, -9:-2, 3:10]
# Each line of the mains is compared with the frequencies this many bins away.
_MAINS, _SIDES, _LINE_OVER_SIDES, _STEADY_SECONDS = (50, 60, 150, 180), (0, -5, -3, 3, 5), 50, 4.0


def window_of(data: xr.DataArray) -> int:
    """The samples in a window. A shot's trace is one window."""
    count = data.sizes["time"]
    if "shot" in data.dims and count <= _WHOLE_SHOT:
        return count
    return min(count, int(np.clip(count // _WINDOWS, *_WINDOW_SAMPLES)))


def measure_traces(data: xr.DataArray, backend: str) -> xr.Variable:
    """The measures (..., component, time, measure), with one time a window. Lazy if `data` is."""
    dt, window = sample_interval(data), window_of(data)
    frequency = 0.0
    if "shot" in data.dims and window == data.sizes["time"]:
        frequency = 1 / dominant_period(Sample.of(data).levelled(data), dt)
    output = Output(("component", "time", "measure"), sizes={"measure": SPECTRUM.stop})
    span = recorded_span(data)
    step = Step(
        _Measure(window, dt, frequency),
        outputs={"measures": output},
        reach=[Split(stride=window)],
        workspace=10,
        extras={} if span is None else {"span": xr.DataArray(span.astype(np.int64))},
    )
    return run(step, data.reset_coords(drop=True), backend=backend)["measures"].variable


@dataclass(frozen=True)
class _Measure:
    window: int
    dt: float
    frequency: float

    def __call__(
        self, backend: Backend, samples: Array, *, piece: Piece, span: Array = None
    ) -> dict[str, Array]:
        if span is not None:
            first = piece.start + range(samples.shape[-1])[piece.keep].start
            span = backend.xp.repeat(span, samples.shape[1], axis=0) - first
        samples = samples[..., piece.keep]
        traces = samples.reshape(-1, samples.shape[-1])
        windows = [
            self._one(
                backend, traces[:, at : at + self.window], None if span is None else span - at
            )
            for at in range(0, traces.shape[-1], self.window)
        ]
        measures = backend.xp.stack(windows, axis=1)
        return {"measures": measures.reshape(*samples.shape[:-1], *measures.shape[1:])}

    def _one(self, backend: Backend, traces: Array, span: Array) -> Array:
        xp, count = backend.xp, traces.shape[-1]
        traces, found = _filled(backend, traces, span)
        unit, table, stretches = sweep(backend, traces, _STRETCHES)
        top, bottom, mean, size, repeats, power, bend, sharpest = table
        found |= {"top": top, "bottom": bottom, "mean": mean, "rms": xp.sqrt(power) * size}
        if count >= 5 and backend.to_host((repeats > 0) & (top > bottom)).any():
            found |= _flat_tops(xp, traces, top, bottom)
        measures = xp.zeros((len(traces), SPECTRUM.stop), xp.float32)
        if count >= 4 * _STRETCHES:
            found["quiet"] = _quiet(xp, *stretches) * size
            found["spike"] = _spike(backend, unit, power, bend, sharpest)
            found |= _hum(backend, unit, power, self.dt)
            basis = backend.constant(_basis(count, self.dt, self.frequency))
            measures[:, SKETCH.start :] = (unit @ basis) * size[:, None]
        for name, values in found.items():
            measures[:, NAMES.index(name)] = values.astype(xp.float32)
        return measures


def _filled(backend: Backend, traces: Array, span: Array) -> tuple[Array, dict[str, Array]]:
    """`traces` with the mean of the others for samples that are not finite, and their counts."""
    xp = backend.xp
    finite = xp.isfinite(traces)
    if backend.to_host(finite.all(axis=-1)).all():
        return traces, {}
    missing, present = xp.isnan(traces), finite.sum(axis=-1)
    infinite = (~finite & ~missing).sum(axis=-1)
    if span is not None:
        time = xp.arange(traces.shape[-1])
        missing &= (time >= span[:, :1]) & (time <= span[:, 1:])
    total = xp.where(finite, traces, 0).sum(axis=-1, dtype=xp.float64)
    mean = (total / xp.maximum(present, 1)).astype(xp.float32)
    return xp.where(finite, traces, mean[:, None]), {
        "missing": missing.sum(axis=-1),
        "absent": (~finite & ~missing).sum(axis=-1) - infinite,
        "infinite": infinite,
        "gaps": (missing[:, 1:] & ~missing[:, :-1]).sum(axis=-1) + missing[:, 0],
        "opens": missing[:, 0],
        "closes": missing[:, -1],
    }


def _flat_tops(xp: Array, traces: Array, top: Array, bottom: Array) -> dict[str, Array]:
    """The samples that repeat an extreme, and the runs of them that were reached steeply."""
    extreme = (traces == top[:, None]) | (traces == bottom[:, None])
    flat = extreme[:, 1:] & (traces[:, 1:] == traces[:, :-1])
    flat &= traces[:, 1:] != 0
    steps = xp.abs(traces[:, 1:] / 2 - traces[:, :-1] / 2)
    quantum = xp.where(steps > 0, steps, np.inf).min(axis=-1, keepdims=True)
    steep = (steps[:, 1:-2] > 0) & (steps[:, 1:-2] / _STEEP + steps[:, :-3] / _STEEP > quantum)
    pairs = flat[:, 2:-1] & steep
    threes, twos = (pairs & flat[:, 3:]).sum(axis=-1), pairs.sum(axis=-1)
    # Two equal samples may straddle a peak, but hardly again and again where steps are fine.
    fine = (top / 2 - bottom / 2) / 1000 > quantum[:, 0]
    again = fine & (twos > 0) & ((extreme & (traces != 0)).sum(axis=-1) > 4)
    return {"flat": flat.sum(axis=-1), "clipped": threes + again}


def _quiet(xp: Array, means: Array, powers: Array) -> Array:
    """The RMS of the second quietest stretch that is not muted."""
    spread = powers - means**2
    second = xp.sort(xp.where(spread > 1e-5 * powers, spread, np.inf), axis=-1)[:, 1]
    return xp.sqrt(xp.where(xp.isfinite(second), second, 0))


def _spike(backend: Backend, unit: Array, power: Array, bend: Array, at: Array) -> Array:
    """The sharpest bend, which is `at`, over those around it, if it stands out of the trace."""
    xp, last = backend.xp, unit.shape[-1] - 3
    near = at.astype(xp.int64)[:, None] + backend.constant(_AROUND)
    first = xp.clip(near, 0, last) + unit.shape[-1] * xp.arange(len(unit))[:, None]
    one, two, three = (unit.reshape(-1)[first + step] for step in range(3))
    bends = xp.abs(one - 2 * two + three) * ((near >= 0) & (near <= last))
    sharpest, around = bends[:, 0], bends[:, 1:].max(axis=-1)
    ratio = sharpest / xp.maximum(xp.maximum(around, 2 * bend), xp.float32(1e-9))
    return ratio * (sharpest > 4 * xp.sqrt(power))


def _hum(backend: Backend, unit: Array, power: Array, dt: float) -> dict[str, Array]:
    """The share of the power in lines of 50 and 60 Hz mains that stand out of the spectrum."""
    xp = backend.xp
    # The mains wander, so a long window is taken in parts.
    parts = max(1, min(round(unit.shape[-1] * dt / _STEADY_SECONDS), unit.shape[-1] // 32))
    length = unit.shape[-1] // parts
    lines, basis = _mains(length, dt)
    if not lines:
        return {}
    products = unit[:, : parts * length].reshape(-1, length) @ backend.constant(basis)
    powers = (products**2).reshape(len(unit), parts, len(lines), -1, 2).sum(axis=-1).mean(axis=1)
    clear = powers[..., 0] > _LINE_OVER_SIDES * powers[..., 1:].mean(axis=-1)
    shares = clear * powers[..., 0] / xp.maximum(power, xp.float32(1e-12))[:, None]
    found: dict[str, Array] = {}
    for column, line in enumerate(lines):
        name = "hum_60" if line % 60 == 0 else "hum_50"
        found[name] = found.get(name, 0) + shares[:, column]
    return found


def _waves(count: int, dt: float, frequencies: np.ndarray) -> np.ndarray:
    """(time, 2 frequencies): the real and imaginary parts of a Fourier transform, in turn."""
    return np.exp(-2j * np.pi * dt * np.outer(np.arange(count), frequencies)).view(np.float64)


@functools.lru_cache(maxsize=4)
def _mains(count: int, dt: float) -> tuple[list[int], np.ndarray]:
    """The lines that `count` samples resolve, and the columns that give a line's RMS."""
    sides = np.array(_SIDES) / (count * dt)
    lines = [line for line in _MAINS if 1.5 * sides.max() < line < 0.5 / dt - sides.max()]
    taper = np.hanning(count)[:, None]
    basis = _waves(count, dt, np.add.outer(lines, sides).ravel()) * taper * 2**0.5 / taper.sum()
    return lines, basis.astype(np.float32)


@functools.lru_cache(maxsize=4)
def _basis(count: int, dt: float, frequency: float) -> np.ndarray:
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, SKETCH.stop - SKETCH.start))
    bins = np.linspace(0.4, 1.6, (SPECTRUM.stop - SPECTRUM.start) // 2)
    spectrum = _waves(count, dt, np.minimum(frequency * bins, 0.5 / dt))
    return (np.hstack([signs, spectrum]) / count).astype(np.float32)
