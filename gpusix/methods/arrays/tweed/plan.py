"""Every size and table of a scan, fixed before the first panel is read."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len

from gpusix.core.errors import InputError, notice, warn
from gpusix.core.options import Range, check_band, check_choice, check_positive
from gpusix.methods.arrays.tweed import record
from gpusix.methods.arrays.tweed.layout import LAYOUTS, Layout, arrange
from gpusix.transforms.differences import edge_taper
from gpusix.transforms.slant import STEP

# Samples per period at the top of the band. Three keep the loss from whole-sample shifts small.
_SAMPLING = 3
# The band-pass has fallen to a twentieth here, in units of its upper corner.
_SKIRT = 1.45
_MAX_SHIFTS = 2**26
# In bins: the main lobe of the taper's spectrum, and how far its side lobes matter.
_MAIN_LOBE, _SIDE_LOBES = 3, 300
_MAX_SPILL_WEIGHT = 30


@dataclass(frozen=True)
class Options:
    """The options of `tweed` that decide one panel's numbers."""

    min_velocity: float = 5000.0
    band: Sequence[float] | None = None
    panel_length: float = 10.0
    overlap: float = 0.1
    max_slowness: float | None = None
    min_coherence: float = 0.15
    balance: bool = True
    whiten: bool = True
    layout: str = "auto"
    aperture: float | None = None
    component: str | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """A scan. Slownesses are inline + i crossline in s/m, and samples are those after filtering.

    Tables are made where they are first used, so that a plan travels to a worker small.
    """

    options: Options
    layout: Layout
    panels: record.Panels
    band: Range
    max_slowness: float
    radius: float

    @property
    def limit(self) -> float:
        """The largest slowness of a body wave."""
        return 1 / self.options.min_velocity

    @cached_property
    def fft_size(self) -> int:
        return int(next_fast_len(self.panels.length, real=True))

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Of the bins that the band-pass leaves."""
        every = np.fft.rfftfreq(self.fft_size, self.panels.dt)
        return every[every <= _SKIRT * self.band[1]]

    @cached_property
    def taper(self) -> np.ndarray:
        return edge_taper(self.panels.length)

    @cached_property
    def spill(self) -> np.ndarray:
        """The share of a bin's power that the taper may spill into the bins on either side.

        Far bins count for more than their share: they are many, and add up in phase to a pulse.
        """
        lobes = np.abs(np.fft.rfft(self.taper.astype(float), 2 * self.fft_size)) ** 2
        envelope = np.maximum.accumulate(lobes[::-1])[::-2][:_SIDE_LOBES] / lobes.sum()
        weights = np.minimum(np.arange(envelope.size) / _MAIN_LOBE, _MAX_SPILL_WEIGHT)
        side = envelope * weights * (weights >= 1) / 2
        return np.append(side[:0:-1], side)

    @cached_property
    def samples(self) -> int:
        """In a filtered panel. A small array needs more, or its delays would all round to zero."""
        rate = np.clip(1.5 / (self.limit * self.radius) / self.band[1], _SAMPLING, 16)
        wanted = rate * self.band[1] * self.fft_size * self.panels.dt
        return STEP * int(next_fast_len(max(math.ceil(wanted / STEP - 1e-6), 8), real=True))

    @property
    def dt(self) -> float:
        return self.fft_size * self.panels.dt / self.samples

    @cached_property
    def windows(self) -> np.ndarray:
        """The lengths of the sliding windows, which double up to a third of a panel."""
        return 2 * STEP * 2 ** np.arange(max(1, int(math.log2(self.samples / (3 * STEP)))))

    @cached_property
    def slowness_step(self) -> float:
        """It moves the ends of a patch by less than half of the shortest period."""
        steps = 2.4 * self.band[1] * self.radius * self.max_slowness
        return self.max_slowness / max(math.ceil(steps), 20 if self.layout.areal else 40)

    @cached_property
    def plane_waves(self) -> np.ndarray:
        """The slownesses of the scan: a row, or a disc."""
        count = round(self.max_slowness / self.slowness_step)
        row = np.arange(-count, count + 1) + 0j
        plane = (row + 1j * row[:, None]).ravel() if self.layout.areal else row
        return plane[np.abs(plane) <= count] * self.slowness_step

    @cached_property
    def fronts(self) -> tuple[np.ndarray, np.ndarray]:
        """The slowness and curvature (s/m²) of each trial front, plane waves first.

        An areal patch cannot be made short, so there a body wave may also be curved, as from a
        source as shallow as the patch's radius.
        """
        bends = round(1.2 * self.limit * self.radius * self.band[1]) if self.layout.areal else 0
        fast = self.plane_waves[np.abs(self.plane_waves) <= self.limit + self.slowness_step]
        curved = np.repeat(np.linspace(0, self.limit / self.radius, bends + 1)[1:], fast.size)
        slowness = np.append(self.plane_waves, np.tile(fast, bends))
        return slowness, np.append(np.zeros(self.plane_waves.size), curved)

    @property
    def grid(self) -> np.ndarray:
        """The slowness of each trial."""
        return self.fronts[0]

    def delays(self, trials: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The seconds by which the fronts numbered `trials` reach `offsets` after the centre."""
        slowness, curvature = (values[trials] for values in self.fronts)
        return (slowness.conj() * offsets).real + curvature / 2 * np.abs(offsets) ** 2

    @cached_property
    def offsets(self) -> np.ndarray:
        return self.layout.offsets

    @cached_property
    def centres(self) -> np.ndarray:
        return self.layout.centres

    @cached_property
    def shifts(self) -> np.ndarray:
        """The delay in samples, (patch, trial, slot)."""
        trials = np.arange(self.grid.size)[:, None]
        delays = (self.delays(trials, patch) / self.dt for patch in self.offsets)
        return np.array([np.rint(patch).astype(np.int32) for patch in delays])

    @cached_property
    def search_shifts(self) -> np.ndarray:
        """The `shifts` along which the dominant event is sought, before its slowness is measured.

        On a line, every second slant will do beyond the limit, where no wave is accepted.
        """
        if self.layout.areal:
            return self.shifts
        fast = np.abs(self.grid) <= self.limit + 2 * self.slowness_step
        return np.ascontiguousarray(self.shifts[:, fast | (np.arange(fast.size) % 2 == 0)])

    @cached_property
    def reach(self) -> np.ndarray:
        """The largest lag that step 1 looks at, (patch, slot)."""
        return np.abs(self.shifts).max(axis=1) + 1

    @cached_property
    def margin(self) -> int:
        return STEP * math.ceil(self.reach.max() / STEP)


def make_plan(data: xr.DataArray | xr.Dataset, options: Options) -> tuple[xr.DataArray, Plan]:
    """Check `data` and `options`. Returns the traces that are scanned, and the plan."""
    max_slowness = _check(options)
    data = record.continuous(data, "TWEED")
    data = record.lead_component(data, options.component, "TWEED")
    panels = record.cut_panels(data, options.panel_length, options.overlap)
    data, places = record.located(data)
    labels = record.per_receiver(data, "line").astype(str) if "line" in data.coords else None
    layout = arrange(places, labels, options.layout, options.aperture)
    if options.band is None:
        band = _default_band(layout, panels, max_slowness)
        notice(f"Scanning {band[0]:.3g} to {band[1]:.3g} Hz; choose another with band (--band).")
    else:
        band = check_band(options.band, panels.dt)
    plan = Plan(options, layout, panels, band, max_slowness, layout.radius)
    _check_scales(plan)
    return data, plan


def _check(options: Options) -> float:
    """Refuse impossible options, and return the edge of the slowness scan."""
    limit = 1 / check_positive("min_velocity", options.min_velocity)
    if 1 / limit < 50:
        raise InputError(f"min_velocity is in m/s, so {1 / limit:g} is far too low.")
    check_choice("layout", options.layout, LAYOUTS)
    if options.aperture not in (None, math.inf):
        check_positive("aperture", options.aperture)
    if not (isinstance(options.min_coherence, numbers.Real) and 0 <= options.min_coherence < 1):
        raise InputError(f"min_coherence must be from 0 to below 1, not {options.min_coherence!r}.")
    if options.max_slowness is None:
        return max(8e-4, 4 * limit)
    if not 1.2 * limit <= check_positive("max_slowness", options.max_slowness) <= 0.05:
        raise InputError(
            f"max_slowness must lie well above 1 / min_velocity, from {1.2 * limit:g} to 0.05 s/m, "
            f"but is {options.max_slowness:g}. The paper's 0.8 s/km is 0.0008."
        )
    return options.max_slowness


def _default_band(layout: Layout, panels: record.Panels, max_slowness: float) -> Range:
    """From where a patch begins to resolve the scan, to where it spans some ten wavelengths."""
    nyquist, lowest = 0.5 / panels.dt, 1 / (2 * layout.radius * max_slowness)
    if layout.areal:
        high = min(48 * lowest, 0.5 * nyquist)
    else:
        high = min(max(32 * lowest, 0.25 * nyquist), 0.8 * nyquist)
    low = min(max(lowest, 3 / (panels.length * panels.dt)), high / 8)
    return float(f"{low:.3g}"), float(f"{high:.3g}")


def _check_scales(plan: Plan) -> None:
    """Compare the array, the band and the panel with one another."""
    (low, high), seconds = plan.band, plan.panels.length * plan.panels.dt
    if (high - low) * seconds < 3:
        raise InputError(
            f"A panel of {seconds:g} s is too short for {low:g} to {high:g} Hz. Widen the band, "
            f"or raise panel_length to {3 / (high - low):.3g} s or more."
        )
    slants = (2 * plan.max_slowness / plan.slowness_step) ** (2 if plan.layout.areal else 1)
    if slants * plan.layout.members.size > _MAX_SHIFTS:
        raise InputError(
            f"Patches {2 * plan.radius:.0f} m wide need {slants:.2g} trial slownesses at {high:g} "
            "Hz. Lower the top of the band, max_slowness or aperture."
        )
    if 2 * plan.radius * plan.limit > 0.75 * seconds:
        warn(
            f"A body wave may take {2 * plan.radius * plan.limit:.3g} s to cross a patch, most of "
            f"a {seconds:g} s panel. Raise panel_length, and check that positions are in metres."
        )
    if (resolution := 1 / (2 * plan.radius * high)) > 2 * plan.limit:
        warn(
            f"An aperture of {2 * plan.radius:.3g} m resolves slowness to about "
            f"{1e3 * resolution:.2g} s/km at {high:g} Hz, coarser than the limit of "
            f"{1e3 * plan.limit:.2g} s/km, so detections are doubtful. Use higher frequencies or "
            "a wider aperture, and check that positions are in metres."
        )
