"""Where the values of an S-transform lie in time and frequency, which its inverse must know."""

import functools
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
import xarray as xr

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError
from gpusix.core.model import first_second, sample_interval
from gpusix.core.options import Range, check_band, check_choice, check_positive
from gpusix.execution import Piece
from gpusix.steps.voicing import check_k, check_reach
from gpusix.transforms import decimated, dense
from gpusix.transforms.voices import Voices, plan_voices

FORMS = ("logarithmic", "linear", "decimated")
_FORMAT_VERSION = 1
_MOST_PER_OCTAVE = 4000


@dataclass(frozen=True)
class Tiling:
    """What places a transform's values, and so what its inverse must know.

    `start` is the first time: seconds, or ISO 8601 text for a `datetime64` axis.
    """

    form: str
    k: float
    band: Range | None
    per_octave: int
    samples: int
    dt: float
    start: float | str

    @functools.cached_property
    def in_band(self) -> slice:
        """The FFT bins of the unpadded record that cover the band."""
        if self.band is None:
            return slice(0, self.samples // 2 + 1)
        low, high = (edge * self.samples * self.dt for edge in self.band)
        nyquist = self.samples // 2
        first = min(math.floor(low + 1e-6), nyquist)
        return slice(first, min(math.ceil(high - 1e-6), nyquist) + 1)

    @functools.cached_property
    def bins(self) -> np.ndarray:
        """The FFT bin of each row of a dense form."""
        first, last = self.in_band.start, self.in_band.stop - 1
        if self.form == "linear":
            return np.arange(first, last + 1)
        steps = math.ceil(self.per_octave * math.log2(max(last, 1) / max(first, 1)))
        spread = np.geomspace(max(first, 1), max(last, 1), steps + 1)
        return np.unique(np.append(np.rint(spread), first)).astype(np.int64)

    @functools.cached_property
    def voices(self) -> Voices:
        """The decimated form's plan, with duals that are exact over the whole band."""
        voices = plan_voices(self.samples, self.dt, self.band, self.k, self.per_octave)
        if self.band is None:
            return voices
        gain = (2 * voices.lengths / voices.padded)[voices.voice_of_pixel]
        window = voices.window / gain
        total = np.bincount(voices.bin_of_pixel, window**2)
        low, high = (edge * voices.padded * self.dt for edge in self.band)
        floor = total[min(math.floor(low), total.size - 1) : math.ceil(high) + 1].min()
        dual = window / np.maximum(total, floor)[voices.bin_of_pixel] / gain
        return replace(voices, dual=dual.astype(np.float32))

    @functools.cached_property
    def pixel_times(self) -> np.ndarray:
        voices = self.voices
        return (
            voices.slot_of_pixel * (voices.padded * self.dt / voices.lengths)[voices.voice_of_pixel]
        )

    @functools.cached_property
    def phase(self) -> np.ndarray:
        """The factor from a voice's coefficients to the S-transform's scale and phase reference."""
        voices = self.voices
        shift = voices.first_bins / (voices.padded * self.dt) - voices.frequencies
        turns = shift[voices.voice_of_pixel] * self.pixel_times
        return (0.5 * np.exp(2j * np.pi * turns)).astype(np.complex64)

    def to_json(self) -> str:
        """The attribute that `tiling_of` reads."""
        return json.dumps({"version": _FORMAT_VERSION, **asdict(self)})

    def time_axis(self, elapsed: np.ndarray | None = None) -> np.ndarray:
        """The times at `elapsed` seconds from the start, by default those of the samples."""
        elapsed = np.arange(self.samples) * self.dt if elapsed is None else elapsed
        if isinstance(self.start, str):
            return np.datetime64(self.start) + np.rint(elapsed * 1e9).astype("timedelta64[ns]")
        return self.start + elapsed

    def coordinates(self, data: xr.DataArray) -> dict[str, tuple]:
        hertz = {"units": "Hz"}
        if self.form != "decimated":
            return {"frequency": ("frequency", self.bins / (self.samples * self.dt), hertz)}
        return {
            "frequency": ("pixel", self.voices.frequencies[self.voices.voice_of_pixel], hertz),
            "time": ("pixel", self.time_axis(self.pixel_times), data["time"].attrs),
        }

    def rows(self, backend: Backend, samples: Array, *, piece: Piece) -> dict[str, Array]:
        """Some rows of a dense form, from `samples` that are repeated for each."""
        bins = self.bins[piece.start : piece.start + samples.shape[1]]
        return {"values": dense.analyse(backend, samples[:, 0], bins, self.k)}

    def forward(self, backend: Backend, samples: Array) -> dict[str, Array]:
        if self.form != "decimated":
            return {"values": dense.analyse(backend, samples, self.bins, self.k)}
        coefficients = decimated.analyse(backend, samples, self.voices)
        return {"values": coefficients * backend.constant(self.phase)}

    def inverse(self, backend: Backend, parts: Array) -> dict[str, Array]:
        values = (parts[:, 0] + 1j * parts[:, 1]).astype(backend.xp.complex64, copy=False)
        if self.form != "decimated":
            return {"values": dense.synthesise(backend, values, self.bins, self.k, self.in_band)}
        values /= backend.constant(self.phase)
        return {"values": decimated.synthesise(backend, values, self.voices)}


def choose_tiling(
    data: xr.DataArray, k: float, band: Sequence[float] | None, form: str, per_octave: int | None
) -> Tiling:
    dt, k = sample_interval(data), check_k(k, data.sizes["time"])
    density = max(2, math.ceil(4 * k)) if per_octave is None else per_octave
    if check_positive("per_octave", density, most=_MOST_PER_OCTAVE) < max(2 * k, 1):
        raise InputError(
            f"per_octave must be at least {max(2 * k, 1):g} for k = {k:g}, or the frequencies "
            "between the voices are lost."
        )
    edges = None if band is None else check_band(band, dt)
    if edges and form == "decimated":
        check_reach(3 * k / (edges[0] * dt), data.sizes["time"], edges[0])
    first = data["time"].values[0]
    return Tiling(
        form=check_choice("form", form, FORMS),
        k=k,
        band=edges,
        per_octave=math.ceil(density),
        samples=data.sizes["time"],
        dt=dt,
        start=str(first) if first.dtype.kind == "M" else first_second(data),
    )


def tiling_of(transform: xr.DataArray) -> Tiling:
    try:
        fields = json.loads(transform.attrs["stransform"])
        version = fields.pop("version")
        if version <= _FORMAT_VERSION:
            return Tiling(**{**fields, "band": fields["band"] and tuple(fields["band"])})
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            "istransform needs a result of stransform with its attribute 'stransform'. If "
            "arithmetic dropped it, restore it with changed.assign_attrs(transform.attrs)."
        ) from None
    raise InputError(f"This transform has format {version}, from a newer gpusix. Upgrade gpusix.")
