"""The contents of a report as plain data, which the page's script draws."""

import base64
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.fft
import scipy.signal
import xarray as xr
from scipy.ndimage import median_filter

from gpusix.core.spread import signed_offsets
from gpusix.methods.groundroll.gather.step import NoNeighboursError, Survey
from gpusix.methods.moveout import Velocities, scan, stack
from gpusix.reports.gathering import Gathering, Pair
from gpusix.transforms.gain import agc_factors

# These keep the file under 20 MB, whatever the survey: about 11 MB of samples, and 7 MB of others.
SAMPLE_BUDGET = 7_500_000
_MOST_TRACES, _MOST_SAMPLES, _MOST_POINTS = 1200, 1500, 25_000
_WAVENUMBERS, _FREQUENCIES, _DECIBELS = 128, 96, 60
_BLOCK = 16
_CONE = "ground_roll_cone"
_SCANNED_TRACES = 64

Plain = dict[str, Any]


def _text(values: np.ndarray) -> str:
    return base64.b64encode(np.ascontiguousarray(values).tobytes()).decode()


def _list(values: Any, digits: int = 6) -> list[float | None]:
    return [
        float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in np.ravel(values).tolist()
    ]


def pack(traces: np.ndarray) -> Plain:
    """A byte a sample, and a scale for each short block, so that AGC finds the weak ones intact."""
    values = traces.astype(np.float64).ravel()
    blocks = np.pad(values, (0, -values.size % _BLOCK)).reshape(-1, _BLOCK)
    sizes = np.abs(blocks).max(axis=1)
    peak = float(sizes.max()) or 1.0
    steps = np.floor(-4 * np.log2(np.maximum(sizes / peak, 2.0**-63))).astype(np.uint8)
    samples = np.rint(blocks * (127 / peak * 2 ** (steps / 4))[:, None]).astype(np.int8)
    return {"peak": peak, "block": _BLOCK, "steps": _text(steps), "samples": _text(samples)}


def _versions(values: np.ndarray) -> Plain:
    """(version, trace, time) with the input first. The page adds an output and its difference."""
    if len(values) == 1:
        return {"input": pack(values[0])}
    return {"pairs": [[pack(output), pack(values[0] - output)] for output in values[1:]]}


def _shortened(values: np.ndarray, dt: float, most: int) -> tuple[np.ndarray, float]:
    """About `most` samples: resampled as far as the last version allows, and then cut."""
    if (wanted := math.ceil(values.shape[-1] / most)) > 1:
        traces = values[-1].reshape(-1, values.shape[-1]).astype(np.float64)
        power = np.abs(scipy.fft.rfft(traces[:: 1 + len(traces) // 100])[:, 1:]) ** 2
        shares = np.cumsum((power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0))
        highest = 1 + np.searchsorted(shares, 0.98 * shares[-1])
        if (factor := min(wanted, shares.size // highest)) > 1:
            values = scipy.signal.resample_poly(
                values[..., : 2 * most * factor], 1, factor, axis=-1
            )
            dt *= factor
    return values[..., : 2 * most], dt


def shot_panel(
    pair: Pair, shot: int, receivers: np.ndarray, values: np.ndarray, why: str, budget: int
) -> Plain:
    """One shot from `values` (version, receiver, component, time), in about `budget` samples."""
    offsets = signed_offsets(pair.vectors[shot, receivers])
    if not (placed := bool(np.unique(offsets[np.isfinite(offsets)]).size > 1)):
        offsets = receivers.astype(float)
    order = np.argsort(offsets, kind="stable")[: np.isfinite(offsets).sum()]
    values, offsets, receivers = values[:, order], offsets[order], receivers[order]
    # A constant offset would hide everything under AGC. Mutes stay zero.
    heard = values != 0
    means = values.sum(axis=-1, keepdims=True) / np.maximum(heard.sum(axis=-1, keepdims=True), 1)
    values = np.where(heard, values - means.astype(np.float32), 0)
    room = budget // (len(pair.labels) * max(1, 2 * (len(values) - 1)))
    shown, dt = _shortened(values, pair.dt, max(_MOST_SAMPLES, room // (2 * receivers.size)))
    step = math.ceil(receivers.size / np.clip(room // shown.shape[-1], 1, _MOST_TRACES))
    shown, notes = shown[:, ::step], []
    if shown.shape[1] < pair.receivers:
        notes.append(f"{shown.shape[1]:,} of {pair.receivers:,} receivers")
    if (seconds := shown.shape[-1] * dt) < 0.99 * pair.samples * pair.dt:
        notes.append(f"the first {seconds:,.4g} s")
    if dt > pair.dt:
        notes.append(f"resampled to {dt:g} s")
    names = receivers
    if "station" in pair.before.coords:
        names = pair.before["station"].variable.isel(shot=shot, missing_dims="ignore").values
        names = np.broadcast_to(names, pair.receivers)[receivers]
    along = _along(pair.vectors[shot, receivers]) if placed else offsets
    return {
        "name": f"Shot {pair.before['shot'].values[shot]}"
        if "shot" in pair.before.dims
        else "Record",
        "why": why,
        "note": f"Shown: {', '.join(notes)}." if notes else "",
        "placed": placed,
        "loudest": float(offsets[median_filter(values[0].std(axis=(1, 2)), 5).argmax()]),
        "offsets": _list(offsets[::step]),
        "stations": [str(name) for name in names[::step]],
        "start": pair.start,
        "dt": dt,
        "samples": shown.shape[-1],
        "traces": {c: _versions(shown[:, :, row]) for row, c in enumerate(pair.labels)},
        "spectra": {
            label: _spectra(values[:, :, row], along, pair.dt, placed)
            for row, label in enumerate(pair.labels)
        },
    }


def cones(data: xr.DataArray, outputs: Sequence[xr.DataArray | None]) -> list[Plain | None]:
    """For each output, the cone in which its filter worked, or else the ground roll's in `data`."""
    stated = [{} if output is None else output.attrs for output in outputs]
    used = [
        {"speeds": _list(attrs[_CONE]), "units": str(attrs.get(f"{_CONE}_units")), "used": True}
        if _CONE in attrs
        else None
        for attrs in stated
    ]
    found = None
    if not all(used) and "shot" in data.dims:
        with suppress(NoNeighboursError):
            if roll := (seen := Survey.of(data)).roll:
                units = "m/s" if seen.placed else "traces/s"
                found = {"speeds": _list([0, roll.edge]), "units": units, "used": False}
    return [cone or found for cone in used]


def _along(vectors: np.ndarray) -> np.ndarray:
    """Distance along a line of receivers, which is even also where the source is beside it."""
    return np.concatenate([[0], np.cumsum(np.abs(np.diff(vectors)))])


def _spectra(values: np.ndarray, along: np.ndarray, dt: float, placed: bool) -> Plain:
    """Amplitude and f-k spectra in dB below the input's peak, of the input and each output."""
    values = values / (np.abs(values).max() or 1)
    if len(values) == 2:
        values = np.concatenate([values, values[:1] - values[1:]])
    spectra = scipy.fft.rfft(
        values * scipy.signal.windows.tukey(values.shape[-1], 0.05).astype("f4")
    )
    power = (np.abs(spectra) ** 2).sum(axis=1)
    df = 1 / (values.shape[-1] * dt)
    # The f-k plane ends where the input and the output have faded.
    ends = [np.searchsorted(total, 0.99 * total[-1]) for total in np.cumsum(power[:2], axis=1)]
    count = int(np.clip(1.5 * max(ends), min(8, power.shape[1]), power.shape[1]))
    lines = _decibels(_binned(power, 2 * _FREQUENCIES))
    found = {"nyquist": 0.5 / dt, "amplitude": [_list(line, 3) for line in lines]}
    spacing = float(np.median(np.diff(along))) if along.size >= 4 else 0
    if not spacing > 0 or (nodes := np.rint((along - along[0]) / spacing))[-1] > 8 * along.size:
        return found
    size = max(int(nodes[-1]) + 1, _WAVENUMBERS)
    grid = np.zeros((len(values), size, count), np.complex64)
    taper = scipy.signal.windows.tukey(along.size + 2, 0.2)[1:-1, None]
    grid[:, nodes.astype(int)] = spectra[..., :count] * taper
    # The inverse transform puts waves that travel toward larger offsets at positive wavenumbers.
    plane = np.abs(scipy.fft.fftshift(scipy.fft.ifft(grid, axis=1), axes=1)) ** 2
    plane = _binned(_binned(plane, _FREQUENCIES).swapaxes(1, 2), _WAVENUMBERS).swapaxes(1, 2)
    shades = np.rint(255 * np.clip(1 + _decibels(plane) / _DECIBELS, 0, 1)).astype(np.uint8)
    return found | {
        "fk": [_text(shade) for shade in shades],
        "shape": shades.shape[1:],
        "highest": count * df,
        "wavenumber": 0.5 / spacing * (1000 if placed else 1),
        "decibels": _DECIBELS,
    }


def _binned(values: np.ndarray, most: int) -> np.ndarray:
    """The means in at most `most` even bins of the last axis."""
    edges = np.linspace(0, values.shape[-1], min(most, values.shape[-1]) + 1).astype(int)
    return np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (power[0].max() or 1), 1e-12))


def levels(sums: np.ndarray, *, filtered: bool) -> np.ndarray:
    """(place, component): the percentage of the energy that was removed, or else the RMS in dB."""
    energy, removed, count = np.where(sums[0] > 0, sums, np.nan)
    return 100 * removed / energy if filtered else 10 * np.log10(energy / count)


def map_panels(gathering: Gathering) -> list[Plain]:
    """The `levels` by shot and by station, with their places."""
    pair, data = gathering.pair, gathering.pair.before
    sizes = {"shot": pair.shots, "receiver": pair.receivers}
    stations = gathering.stations
    stations = stations[:1] if (stations == stations[0]).all() else stations
    first = np.zeros(stations.max() + 1, np.intp)
    first[stations.ravel()] = np.arange(stations.size)
    shots = np.arange(pair.shots)
    nearest = np.isfinite(pair.vectors).argmax(axis=1)
    panels = []
    for title, role, sums, index in (
        ("shot", "source", gathering.by_shot, (shots, nearest)),
        ("station", "receiver", gathering.by_station, np.unravel_index(first, stations.shape)),
    ):
        step = math.ceil(sums.shape[1] / _MOST_POINTS)
        index = tuple(part[::step] for part in index)
        known = [n for n in (f"{role}_x", f"{role}_y", title, "receiver") if n in data.coords]
        of = {name: data[name].variable.set_dims(sizes).values[index] for name in known}
        names = of.get(title, index[0] if title == "shot" else of.get("receiver", index[1]))
        if title == "station" and title not in of and len(stations) > 1:
            names = np.full(len(names), "")  # On a rolling spread, only its position names one.
        x, y = (of.get(f"{role}_{axis}", np.zeros(len(names))).astype(float) for axis in "xy")
        origin = [float(np.nanmin(v)) if np.isfinite(v).any() else 0.0 for v in (x, y)]
        values = levels(sums, filtered=pair.after is not None)[::step]
        panels.append(
            {
                "title": title + (f", one in {step}" if step > 1 else ""),
                "kind": title,
                "names": [str(name) for name in names],
                "origin": origin,
                "x": _text((x - origin[0]).astype("<f4")),
                "y": _text((y - origin[1]).astype("<f4")),
                "values": {c: _text(values[:, n].astype("<f4")) for n, c in enumerate(pair.labels)},
            }
        )
    return panels


def stack_panel(gathering: Gathering, velocities: Velocities | None) -> Plain | None:
    """A stacked trace for each shot of `gathering.near`, and the scan if there was one."""
    pair, near = gathering.pair, gathering.near
    if not near or (time := pair.start + pair.dt * np.arange(near[0].samples))[-1] <= 0:
        return None
    found: Plain = {"scanned": velocities is None}
    if velocities is None:
        gathers = []
        for excerpt, values in list(zip(gathering.shown, gathering.values, strict=False))[:3]:
            every = slice(None, None, math.ceil(excerpt.receivers.size / _SCANNED_TRACES))
            traces = values[-1, every, pair.labels.index(pair.main)]
            traces, dt = _shortened(traces[None], pair.dt, _MOST_SAMPLES // 2)
            traces = traces[0] - traces[0].mean(axis=-1, keepdims=True)
            offsets = np.abs(pair.vectors[excerpt.shot, excerpt.receivers[every]])
            gained = traces * agc_factors(traces, traces.shape[-1] // 8)
            gathers.append((dt, gained, np.nan_to_num(offsets, nan=np.inf)))
        alike = [(traces, offsets) for step, traces, offsets in gathers if step == dt]
        result = scan(alike, pair.start + dt * np.arange(alike[0][0].shape[-1]))
        velocities, top = result.best, result.semblance.max() or 1
        found["scan"] = {
            "shades": _text(np.rint(255 * result.semblance / top).astype(np.uint8)),
            "shape": result.semblance.shape,
            "speeds": _list(result.trials[[0, -1]]),
            "times": _list(result.times[[0, -1]]),
            "path": _list(velocities.at(result.times)),
        }
    offsets = [np.abs(pair.vectors[excerpt.shot, excerpt.receivers]) for excerpt in near]
    stacks = [
        stack(v[:, :, 0] - v[:, :, 0].mean(axis=-1, keepdims=True), distances, time, velocities)
        for v, distances in zip(gathering.values[len(gathering.shown) :], offsets, strict=True)
    ]
    section, dt = _shortened(np.stack(stacks, axis=1), pair.dt, _MOST_SAMPLES // 2)
    labels = pair.before["shot"].values[[excerpt.shot for excerpt in near]]
    return found | {
        "velocities": str(velocities),
        "component": pair.main,
        "fold": max(excerpt.receivers.size for excerpt in near),
        "reach": float(np.concatenate(offsets).max()),
        "offsets": _list(labels if labels.dtype.kind in "iuf" else range(len(near)), 12),
        "start": pair.start,
        "dt": dt,
        "samples": section.shape[-1],
        "traces": _versions(section),
    }


def loss_panels(losses: Sequence[xr.Dataset]) -> list[Plain]:
    """The results of `measure_signal_loss`."""
    return [
        {str(name): _list(values.values, 4) for name, values in loss.variables.items()}
        | {"units": loss["offset"].attrs["units"], "options": loss.attrs}
        for loss in losses
    ]
