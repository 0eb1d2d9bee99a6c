"""Seismic interferometry by selective stacking."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.fft import next_fast_len

from gpusix.backends import Array, Backend
from gpusix.core.errors import InputError, notice
from gpusix.core.history import record
from gpusix.core.model import ARRAY_DIMS
from gpusix.core.options import Range, check_band, check_positive
from gpusix.execution import Output, Piece, Split, compute, resolve_backend
from gpusix.methods.arrays.tweed.api import tweed
from gpusix.methods.arrays.tweed.catalogue import chosen_panels
from gpusix.methods.arrays.tweed.lines import find_lines
from gpusix.methods.arrays.tweed.record import (
    continuous,
    cut_panels,
    lead_component,
    live_receivers,
    per_receiver,
    receiver_places,
)
from gpusix.steps.step import Step, run
from gpusix.transforms.differences import band_gain, edge_taper, trace_spectra

# Each piece of the record yields gathers of up to this size, and several wait to be summed.
_GATHER_BYTES = 96 * 2**20


def virtual_shots(
    data: xr.DataArray,
    *,
    panels: Any = None,
    sources: Sequence[int] | str | None = None,
    max_lag: float | None = None,
    band: Sequence[float] | None = None,
    fold: bool = True,
    panel_length: float = 10.0,
    overlap: float = 0.1,
    component: str | None = None,
    backend: str = "auto",
) -> xr.DataArray:
    """Shot gathers from ambient noise: correlations stacked over the panels with body waves.

    Every trace of a panel is scaled to unit energy and correlated with the trace at each virtual
    source. The result is the mean over the panels in which both are live.

    Parameters
    ----------
    data
        (receiver, component, time). Gaps are NaN. Lazy in, lazy out.
    panels
        A result of `tweed`, of which `body_wave` counts; a DataFrame or CSV catalogue with `start`
        and perhaps `end` in seconds; a flag for each panel; panel numbers; or "all". Default: run
        `tweed` at once, with `band`, `panel_length`, `overlap` and `component`.
    sources
        The indices of the receivers that act as sources, or "all". Default: the middle receiver
        of each line, or of the array if it has no lines.
    max_lag
        The length of the gathers in seconds. Default: a fifth of a panel.
    band
        (min, max) in Hz. Default: from three periods a panel up to the Nyquist frequency.
    fold
        Whether to average positive and negative lags. Otherwise time runs from -max_lag, and a
        wave that passes the source first is at positive time.
    panel_length, overlap
        As for `tweed`, where `panels` does not state them.
    component
        The source's component, with which every component is correlated. Default: z.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Returns
    -------
    xarray.DataArray
        Correlation coefficients (shot, receiver, component, time), with `source_x` and `source_y`
        if the receivers have positions. `shot` holds the index of the source's receiver. A
        trace that is never live together with its source is zero. A reflection has the opposite
        sign to the correlation's peak at time zero.

    References
    ----------
    Chamarczuk, M., et al. (2019). Geophysics 84(3), Q13-Q25, eqs 1 and 3.

    Examples
    --------
    >>> import gpusix
    >>> noise = gpusix.synthetic.noise_survey(duration=64.0, lines=3, reflector=600.0)
    >>> gpusix.virtual_shots(noise, panels=gpusix.tweed(noise), max_lag=1.0).shape
    (3, 75, 1, 251)
    """
    resolved = resolve_backend(backend)
    data = continuous(data, "Making virtual shots")
    lead = lead_component(data, component, "The virtual source")
    shots = _sources(lead, sources)
    if panels is None:
        notice("No panels were given, so TWEED chooses them.")
        timing: dict[str, Any] = {"panel_length": panel_length, "overlap": overlap}
        panels = tweed(lead, band=band, backend=backend, **timing)
    elif isinstance(panels, xr.Dataset):
        panel_length = panels.attrs.get("panel_length", panel_length)
    grid = cut_panels(data, panel_length, overlap)
    everything = isinstance(panels, str) and panels == "all"
    firsts, length = chosen_panels(np.arange(grid.count) if everything else panels, data, grid)
    notice(
        f"Stacking {firsts.size} panel{'s' * (firsts.size != 1)} into {shots.size} virtual "
        f"shot{'s' * (shots.size != 1)}."
    )

    lags = _lags(max_lag, length, grid.dt)
    band = (3 / (length * grid.dt), np.inf) if band is None else check_band(band, grid.dt)
    samples, hop = (data.variable, grid.hop) if everything else _joined(data, firsts, length)
    components = data.sizes["component"]
    rows = shots * components + list(data["component"].values).index(lead["component"].item())
    times = np.arange(0 if fold else -lags, lags + 1) * grid.dt
    at_once = max(1, _GATHER_BYTES // (4 * data.sizes["receiver"] * components * times.size))
    tasks = [
        _Stack(
            tuple(rows[first : first + at_once].tolist()), length, hop, lags, fold, band, grid.dt
        )
        for first in range(0, rows.size, at_once)
    ]
    gathers = xr.Variable.concat([_run(task, samples, backend) for task in tasks], "shot")
    return record(
        _labelled(gathers, data, shots, times),
        data,
        "virtual_shots",
        panels="all" if everything else (grid.origin + firsts * grid.dt).round(6),
        panel_length=length * grid.dt,
        overlap=overlap,
        sources=shots,
        max_lag=lags * grid.dt,
        band=[band[0], min(band[1], 0.5 / grid.dt)],
        fold=fold,
        component=lead["component"].item(),
        backend=resolved,
    ).assign_attrs(stacked_panels=firsts.size)


@dataclass(frozen=True)
class _Stack:
    """Sums over a piece's panels: the correlations of `rows` with every row, and their number."""

    rows: tuple[int, ...]
    length: int
    hop: int
    lags: int
    fold: bool
    band: Range
    dt: float

    @property
    def width(self) -> int:
        return self.lags + 1 if self.fold else 2 * self.lags + 1

    def __call__(self, backend: Backend, samples: Array, piece: Piece) -> dict[str, Array]:
        xp, size = backend.xp, int(next_fast_len(self.length + self.lags, real=True))
        traces = samples[0].reshape(-1, samples.shape[-1])
        end = min(piece.keep.stop, traces.shape[1] - self.length + 1)
        firsts = range(piece.keep.start, end, self.hop)
        spectra = xp.empty((len(firsts), traces.shape[0], size // 2 + 1), xp.complex64)
        live = xp.empty(spectra.shape[:2], xp.float32)
        for number, first in enumerate(firsts):
            panel = traces[:, first : first + self.length]
            spectra[number], live[number] = self._unit_spectra(backend, panel, size)
        sums = xp.empty((len(self.rows), traces.shape[0], self.width), xp.float32)
        for shot, row in enumerate(self.rows):
            cross = xp.zeros(spectra.shape[1:], xp.complex64)
            for panel in spectra:
                cross += panel * xp.conj(panel[row])
            # Folding the lags is keeping the real part of the cross-spectrum.
            lagged = backend.fft.irfft(cross.real if self.fold else cross, size)
            sums[shot, :, -self.lags - 1 :] = lagged[:, : self.lags + 1]
            if not self.fold:
                sums[shot, :, : self.lags] = lagged[:, -self.lags :]
        counts = live[:, backend.to_device(np.array(self.rows))].T @ live
        shape = (1, len(self.rows), *samples.shape[1:3])
        return {"sum": sums.reshape(*shape, self.width), "count": counts.reshape(shape)}

    def _unit_spectra(self, backend: Backend, panel: Array, size: int) -> tuple[Array, Array]:
        xp = backend.xp
        spectra, _ = trace_spectra(backend, panel, edge_taper(self.length), size, size // 2 + 1)
        spectra *= backend.to_device(band_gain(np.fft.rfftfreq(size, self.dt), self.band))
        energy = (xp.abs(spectra) ** 2).sum(axis=1) * (2 / size)
        live = energy > 0
        return spectra * (live / xp.sqrt(xp.where(live, energy, 1)))[:, None], live


def _run(task: _Stack, samples: xr.Variable, backend: str) -> xr.Variable:
    dims, shots = ("shot", "receiver", "component"), {"shot": len(task.rows)}
    outputs = {
        "sum": Output((*dims, "lag"), sizes={**shots, "lag": task.width}),
        "count": Output(dims, sizes=shots),
    }
    reach = [Split(after=task.length - task.hop, stride=task.hop)]
    step = Step(task, outputs=outputs, core=ARRAY_DIMS, reach=reach, workspace=3, contiguous=False)
    totals = run(step, xr.DataArray(samples), backend=backend)
    return totals["sum"].variable / totals["count"].variable.clip(min=1)


def _joined(data: xr.DataArray, firsts: np.ndarray, length: int) -> tuple[xr.Variable, int]:
    """The chosen panels end to end, so that the rest of the record is never read, and their hop."""
    parts = [data.variable[..., first : first + length] for first in firsts]
    return xr.Variable.concat(parts, "time"), length


def _lags(max_lag: float | None, length: int, dt: float) -> int:
    lags = length // 5 if max_lag is None else round(check_positive("max_lag", max_lag) / dt)
    if not 0 < lags < length:
        raise InputError(
            f"max_lag must lie between one sample ({dt:g} s) and one panel ({length * dt:g} s), "
            f"but is {lags * dt:g} s."
        )
    return lags


def _sources(lead: xr.DataArray, sources: Sequence[int] | str | None) -> np.ndarray:
    """The indices of the receivers that act as sources."""
    count = lead.sizes["receiver"]
    if sources is None:
        return _middles(lead)
    if isinstance(sources, str) and sources == "all":
        return np.arange(count)
    chosen = np.atleast_1d(sources)
    if chosen.ndim != 1 or chosen.dtype.kind not in "iu" or not np.isin(chosen, range(count)).all():
        raise InputError(
            f"sources must be 'all' or receiver indices from 0 to {count - 1}, not {sources!r}."
        )
    return chosen[np.sort(np.unique(chosen, return_index=True)[1])].astype(int)


def _middles(lead: xr.DataArray) -> np.ndarray:
    """The receiver nearest to the middle of each line, passing over those that start dead."""
    places = receiver_places(lead)
    if places is None or not np.isfinite(places).any():
        places = np.arange(lead.sizes["receiver"]) + 0j
    known = np.flatnonzero(np.isfinite(places))
    places = places[known]
    labels = per_receiver(lead, "line").astype(str)[known] if "line" in lead.coords else None
    lines = find_lines(places, labels)
    opening = compute(xr.DataArray(lead.variable[..., :4096])).values[:, 0]
    silent = ~((opening != opening[:, :1]) & np.isfinite(opening)).any(axis=1)
    dead = (silent | ~live_receivers(lead))[known]
    middles = [
        line[np.lexsort((np.abs(places[line] - places[line].mean()).round(3), dead[line]))[0]]
        for line in (lines.receivers if lines else [np.arange(known.size)])
    ]
    return known[middles]


def _labelled(
    gathers: xr.Variable, data: xr.DataArray, shots: np.ndarray, times: np.ndarray
) -> xr.DataArray:
    """The gathers with the geometry of `data`, but none of the headers of its files."""
    kept = ["receiver", "component", "receiver_x", "receiver_y", "receiver_z", "line", "station"]
    kept += ["x_azimuth"]
    coords: dict[str, Any] = {name: data[name].variable for name in kept if name in data.coords}
    if (places := receiver_places(data)) is not None:
        coords |= {
            "source_x": ("shot", places.real[shots]),
            "source_y": ("shot", places.imag[shots]),
        }
    return xr.DataArray(
        gathers.data,
        dims=("shot", *ARRAY_DIMS),
        coords={**coords, "shot": shots, "time": ("time", times, {"units": "s"})},
        name="amplitude",
        attrs={"units": "1"},
    )
