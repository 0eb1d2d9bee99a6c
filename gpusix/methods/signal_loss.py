"""How much of a reflection comes through a filter, measured on the user's own data."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.fft
import xarray as xr

from gpusix.core import model
from gpusix.core.errors import InputError, notice, notices
from gpusix.core.history import record
from gpusix.core.options import check_band, check_between, check_count, check_positive
from gpusix.core.spread import distances
from gpusix.execution import take
from gpusix.methods.moveout import Velocities, read_velocities
from gpusix.physics.waves import motion_along
from gpusix.steps.inputs import heading_of
from gpusix.steps.sampling import Sample, dominant_period

Filter = Callable[[xr.DataArray], Any]

_LONGEST_RECORD = 2**14
_ABOVE_DOMINANT, _PERIODS_APART, _STATIC_PERIODS = 1.8, 4.0, 0.05
_SPEEDS, _SURFACE_VS = (1800.0, 4000.0), 400.0
_OFFSET_BINS, _TIME_BINS, _FREQUENCY_BINS = 8, 8, 10
# A bin with less than this share of the mean bin's reflections gives no figure.
_LEAST_ENERGY = 0.01


def measure_signal_loss(
    data: xr.DataArray,
    filter: Filter,
    *,
    shots: int = 3,
    component: str | None = None,
    frequency: float | None = None,
    level: float = -20.0,
    nmo: Any = None,
    seed: int = 0,
) -> xr.Dataset:
    """Add known reflections to a few shots, and measure the share of them that a filter keeps.

    With data d, reflections r and the filter F, the share is sum (F(d + r) - F(d)) r / sum r^2.

    Parameters
    ----------
    data
        (..., component, time). Only the chosen shots are read; of a continuous record, the first
        16,384 samples.
    filter
        Any function that takes whole shots, as a DataArray in memory, and returns them filtered.
    shots
        How many shots to use, spread evenly over the survey.
    component
        "z" measures P reflections, and "x" or "y" converted waves along that axis. By default it
        is z, if the data have it.
    frequency
        The peak of the Ricker wavelet in Hz. By default 1.8 times the data's dominant frequency.
    level
        The reflections' RMS in dB, against the median trace of their shot.
    nmo
        Their velocities in m/s: a number, pairs (time, velocity), or a table. By default they rise
        from 1,800 to 4,000 m/s over the record. Without positions, the reflections are flat.
    seed
        Draws their times and sizes, and a static for each receiver of about 1/20 of a period.

    Returns
    -------
    xarray.Dataset
        `kept`, where 1 is all, and `kept_by_offset`, `kept_by_time`, `kept_by_frequency` and
        `kept_by_offset_and_time`, which are NaN where no reflection arrives. Without positions,
        `offset` counts receivers.

    Examples
    --------
    >>> import gpusix
    >>> data, _ = gpusix.synthetic.shot_gathers(receivers=12, samples=400)
    >>> round(float(gpusix.measure_signal_loss(data, lambda shots: 0.8 * shots)["kept"]), 3)
    0.8
    """
    data = model.as_array(data)
    if not callable(filter):
        raise InputError(
            "filter must be a function that takes the data, such as gpusix.remove_ground_roll, "
            f"not {type(filter).__name__}."
        )
    sample = some_shots(data, spread_evenly(data, check_count("shots", shots)))
    options: dict[str, Any] = {"frequency": frequency, "level": level, "nmo": nmo, "seed": seed}
    probe = Probe(sample, component=component, **options)
    return probe.measure(filter, filtered(filter, sample))


def spread_evenly(data: xr.DataArray, count: int) -> list[int]:
    """The indices of up to `count` shots, each in the middle of its part of the survey."""
    total = data.sizes.get("shot", 1)
    count = min(count, total)
    return [int((number + 0.5) * total / count) for number in range(count)]


def some_shots(data: xr.DataArray, indices: Sequence[int]) -> xr.DataArray:
    """Whole shots in memory, without their raw headers; or the start of a continuous record."""
    places = {"shot": list(indices)} if "shot" in data.dims else {"time": slice(_LONGEST_RECORD)}

    def taken(variable: xr.Variable) -> xr.Variable:
        return take(variable, {d: p for d, p in places.items() if d in variable.dims}).compute()

    coords = {name: taken(c.variable) for name, c in data.coords.items() if c.dtype.kind != "S"}
    samples = taken(data.variable).astype(np.float32)
    return xr.DataArray(samples, coords, name=data.name, attrs=data.attrs)


def filtered(filter: Filter, sample: xr.DataArray) -> xr.DataArray:
    """What `filter` makes of a copy of `sample`, if that is the same traces."""
    result = filter(sample.copy())
    if isinstance(result, np.ndarray) and result.shape == sample.shape:
        result = sample.copy(data=result)
    result = result.get("amplitude") if isinstance(result, xr.Dataset) else result
    if isinstance(result, xr.DataArray) and "component" in set(result.coords) - set(result.dims):
        result = result.expand_dims("component")
    wanted = {**sample.sizes, "component": 0}
    if not isinstance(result, xr.DataArray) or {**result.sizes, "component": 0} != wanted:
        got = dict(result.sizes) if isinstance(result, xr.DataArray) else type(result).__name__
        raise InputError(
            f"The filter must return the traces that it is given, {dict(sample.sizes)}, but "
            f"returned {got}."
        )
    return model.as_array(result).transpose(*sample.dims).compute()


class Probe:
    """Known reflections for the shots `sample`. The options are `measure_signal_loss`'s."""

    def __init__(
        self,
        sample: xr.DataArray,
        *,
        component: str | None = None,
        frequency: float | None = None,
        level: float = -20.0,
        nmo: Any = None,
        seed: int = 0,
    ) -> None:
        present = [label for label in model.components_of(sample) if label in model.TRANSLATION]
        component = component or (present or ["z"])[-1 if "z" in present else 0]
        if component not in present:
            raise InputError(
                f"Reflections are measured on x, y or z, and the data have no {component} among "
                f"them: they have {', '.join(model.components_of(sample))}."
            )
        self.sample, self.component, self.dt = sample, component, model.sample_interval(sample)
        if frequency is None:
            only = sample.sel(component=[component])
            period = dominant_period(Sample.of(only).levelled(only), self.dt)
            frequency = min(_ABOVE_DOMINANT / period, 0.16 / self.dt)
        check_band((check_positive("frequency", frequency), 2 * frequency), self.dt)
        self.frequency, self.time = float(frequency), model.seconds(sample)
        span = np.array([max(self.time[0], 0), self.time[-1]])
        velocities = Velocities(span, np.array(_SPEEDS)) if nmo is None else read_velocities(nmo)
        self.options = {
            "component": component,
            "frequency": self.frequency,
            "level": check_between("level", level, -80, 40),
            "nmo": str(velocities),
            "seed": check_count("seed", seed, least=0),
        }
        outer = [dim for dim in model.record_dims(sample) if dim != "receiver"]
        self.sizes = {dim: sample.sizes.get(dim, 1) for dim in (*outer, "receiver")}
        self.offsets = self._gathers(distances(sample))
        self.placed = bool(np.isfinite(self.offsets).any())
        if not self.placed:
            notice("The data have no positions, so the added reflections are flat.")
        self.reflections = self._reflections(velocities, level, np.random.default_rng(seed))

    def _gathers(self, values: xr.Variable, *within: str) -> np.ndarray:
        """`values` as (gather, receiver, *within)."""
        full = values.set_dims(self.sizes | {dim: values.sizes[dim] for dim in within}).values
        return full.reshape(-1, *full.shape[len(self.sizes) - 1 :])

    def _reflections(
        self, velocities: Velocities, level: float, random: np.random.Generator
    ) -> np.ndarray:
        """(gather, receiver, component, time), and zero where the data are dead or muted."""
        labels = model.labels_of(self.sample)
        samples = self._gathers(self.sample.variable, "component", "time")
        usable = np.isfinite(samples) & ((samples != 0).any(axis=-2, keepdims=True))
        usable &= (samples != samples[..., :1]).any(axis=-1, keepdims=True)
        if (live := model.live_flags(self.sample)) is not None:
            usable &= self._gathers(live.variable, "component")[..., None]
        heading = self._gathers(heading_of(self.sample, None).variable, "heading")
        row, result = labels.index(self.component), np.zeros(samples.shape, np.float32)
        for gather, offsets in enumerate(np.nan_to_num(self.offsets)):
            waves = self._events(offsets, heading[gather], velocities, random)
            waves = waves[:, [model.COMPONENTS.index(label) for label in labels]] * usable[gather]
            levels = np.where(usable[gather, :, row], samples[gather, :, row], 0).std(axis=-1)
            if size := waves[:, row][levels > 0].std() if levels.any() else 0:
                result[gather] = waves * (np.median(levels[levels > 0]) * 10 ** (level / 20) / size)
        if not result.any():
            raise InputError(
                f"No reflection of {self.frequency:.3g} Hz can be added: {self.component} is dead "
                "in the chosen shots, or the record ends before one arrives."
            )
        return result

    def _events(
        self,
        offsets: np.ndarray,
        heading: np.ndarray,
        velocities: Velocities,
        random: np.random.Generator,
    ) -> np.ndarray:
        """One shot's reflections (receiver, 6, time)."""
        period, time = 1 / self.frequency, self.time
        starts = np.arange(max(time[0], 0) + 2 * period, time[-1], _PERIODS_APART * period)
        starts = starts + random.uniform(0, _PERIODS_APART / 2 * period, starts.size)
        statics = random.normal(0, _STATIC_PERIODS * period, offsets.size)
        half, rows = math.ceil(1.5 * period / self.dt), np.arange(offsets.size)[:, None]
        waves = np.zeros((offsets.size, time.size + 1, 6), np.float32)
        east, north = np.where(heading.any(axis=-1, keepdims=True), heading, [1, 0]).T
        for start, speed in zip(starts, velocities.at(starts), strict=True):
            arrival = np.hypot(start, offsets / speed)
            slowness = offsets / (speed**2 * arrival)
            # The slow ground under the receivers bends every ray toward the vertical.
            lean = 2 * min(_SURFACE_VS, speed / 4) * slowness
            along = {"x": (east, -north), "y": (north, east)}.get(self.component)
            radial, left, up = (*along, -lean / 2 * along[0]) if along else (lean, 0.0, 1.0)
            motion = motion_along(radial, left, up, slowness, east, north).real
            centre = (arrival + statics - time[0])[:, None] / self.dt
            index = np.rint(centre).astype(np.intp) + np.arange(-half, half + 1)
            phase = (np.pi * self.frequency * self.dt * (index - centre)) ** 2
            wavelet = random.choice([-1, 1]) * random.uniform(0.5, 1) * (1 - 2 * phase)
            # What falls outside the record goes to a spare sample.
            index = np.where((index >= 0) & (index < time.size), index, time.size)
            waves[rows, index] += (wavelet * np.exp(-phase))[..., None] * motion[:, None]
        return waves[:, :-1].swapaxes(1, 2)

    def measure(self, filter: Filter, plain: xr.DataArray) -> xr.Dataset:
        """The shares that `filter` keeps, given what it makes of the sample alone."""
        shape = (*self.sizes.values(), *self.reflections.shape[-2:])
        added = xr.Variable((*self.sizes, "component", "time"), self.reflections.reshape(shape))
        added = added if "receiver" in self.sample.dims else added.squeeze("receiver")
        with notices(shown=False):
            spiked = filtered(filter, self.sample.copy(data=(self.sample.variable + added).values))
        with_them, without = (
            self._gathers(
                model.select(part, [self.component], "The measure").variable[..., 0, :], "time"
            )
            for part in (spiked, plain)
        )
        with np.errstate(invalid="ignore"):
            back = np.nan_to_num(with_them.astype(np.float64) - without, posinf=0, neginf=0)
        known = self.reflections[:, :, model.labels_of(self.sample).index(self.component)]
        result = self._shares(back, known.astype(np.float64))
        if "shot" in self.sample.dims:
            result.attrs["shots"] = self.sample["shot"].values.tolist()
        return record(
            result.assign_attrs(self.options), plain, "measure_signal_loss", **self.options
        )

    def _shares(self, back: np.ndarray, known: np.ndarray) -> xr.Dataset:
        offsets = self.offsets if self.placed else np.indices(self.offsets.shape)[1]
        offsets, count = np.nan_to_num(offsets).ravel(), self.time.size
        back, known = back.reshape(-1, count), known.reshape(-1, count)
        by_offset, offset_centres = _bins(offsets, min(_OFFSET_BINS, np.unique(offsets).size))
        by_time, time_centres = _bins(self.time, _TIME_BINS)
        plane = np.array([by_offset @ part @ by_time.T for part in (back * known, known**2)])
        frequencies = scipy.fft.rfftfreq(count, self.dt)
        band = np.abs(frequencies / self.frequency - 1.25) < 1
        by_frequency, frequency_centres = _bins(frequencies[band], _FREQUENCY_BINS)
        ours, theirs = (scipy.fft.rfft(part)[:, band] for part in (known, back))
        spectra = np.array([(part * ours.conj()).real.sum(axis=0) for part in (theirs, ours)])
        return xr.Dataset(
            {
                "kept": ((), _ratio(plane.sum(axis=(1, 2)))),
                "kept_by_offset": ("offset", _ratio(plane.sum(axis=2))),
                "kept_by_time": ("time", _ratio(plane.sum(axis=1))),
                "kept_by_frequency": ("frequency", _ratio(spectra @ by_frequency.T)),
                "kept_by_offset_and_time": (("offset", "time"), _ratio(plane)),
            },
            {
                "offset": (
                    "offset",
                    offset_centres,
                    {"units": "m" if self.placed else "receivers"},
                ),
                "time": ("time", time_centres, {"units": "s"}),
                "frequency": ("frequency", frequency_centres, {"units": "Hz"}),
            },
        )


def _bins(values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix (bin, value) that sums `values` into `count` even bins, and their centres."""
    edges = np.linspace(values.min(), values.max(), count + 1)
    members = np.digitize(values, edges[1:-1]) == np.arange(count)[:, None]
    return members.astype(np.float64), (edges[1:] + edges[:-1]) / 2


def _ratio(sums: np.ndarray) -> np.ndarray:
    back, known = sums
    return back / np.where(known > _LEAST_ENERGY * known.mean(), known, np.nan)
