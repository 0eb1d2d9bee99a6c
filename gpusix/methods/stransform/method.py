"""The public functions `stransform` and `istransform`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import psutil
import xarray as xr

from gpusix.core.errors import InputError
from gpusix.core.labels import only_output
from gpusix.core.model import as_array
from gpusix.execution import Output, Split
from gpusix.execution.budget import limits
from gpusix.methods.stransform.tiling import choose_tiling, tiling_of
from gpusix.steps.step import Step, run

_LEAST_SAMPLES = 8
# Work space in floats: for each sample, and for each pixel with the tables that place it.
_SPECTRA, _PER_PIXEL = 24, 24


def stransform(
    data: xr.DataArray,
    *,
    k: float = 1.0,
    band: Sequence[float] | None = None,
    form: str = "logarithmic",
    per_octave: int | None = None,
    backend: str = "auto",
) -> xr.DataArray:
    """The S-transform of every trace: its spectrum in a Gaussian window of `k` periods.

    S(tau, f) is the integral of d(t) g(tau - t) exp(-2 pi i f t), where g has unit area and a
    deviation of k / f. **Phase is referred to the first sample**: A cos(2 pi f t + phi), with t
    counted from there, gives the constant A exp(i phi) / 2 in every form. Multiplying by
    2 exp(2 pi i f t) gives the band-passed analytic signal.

    Parameters
    ----------
    data
        Real samples with a dimension `time`. A trace with a gap (NaN) gives NaN.
    k
        Larger values sharpen frequency and blur time.
    band
        (min, max) in Hz; by default from zero to Nyquist.
    form
        "logarithmic" and "linear" are dense: every sample, at `per_octave` frequencies to the
        octave or at every FFT bin. They treat the record as periodic. "decimated" keeps each of the
        logarithmic frequencies at about two samples a period, and pads the record with zeros.
    per_octave
        By default 4 k, and at least 2 k, which the inverse needs.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Returns
    -------
    xarray.DataArray
        Complex64 in the data's units, over (..., frequency, time). The decimated form is over
        (..., pixel), with a `frequency` and a `time` for each pixel.

    Examples
    --------
    >>> import gpusix
    >>> data, arrivals = gpusix.synthetic.earthquake()
    >>> transform = gpusix.stransform(data)
    >>> transform.dims
    ('component', 'frequency', 'time')
    >>> bool(abs(gpusix.istransform(transform) - data).max() < 1e-5 * abs(data).max())
    True

    References
    ----------
    Stockwell, Mansinha and Lowe (1996), Localization of the complex spectrum: the S transform,
    IEEE Trans. Signal Process. 44. Sollberger et al. (2022), eq. 9.
    """
    data = as_array(data, ("time",))
    if data.sizes["time"] < _LEAST_SAMPLES:
        raise InputError(
            f"The record has {data.sizes['time']} samples; the S-transform needs {_LEAST_SAMPLES}."
        )
    tiling = choose_tiling(data, k, band, form, per_octave)
    core: tuple[str, ...]
    if form == "decimated":
        core, sizes = ("pixel",), {"pixel": tiling.voices.pixels}
        values = tiling.voices.pixels
    else:
        core, sizes = ("frequency", "time"), {"frequency": tiling.bins.size}
        values = tiling.bins.size * tiling.samples
    _check_room(data, 8 * values)
    step = Step(
        tiling.forward,
        "stransform",
        {"k": tiling.k, "band": tiling.band, "form": form, "per_octave": tiling.per_octave},
        {"values": Output(core, np.complex64, sizes)},
        core=("time",),
        workspace=_SPECTRA + (_PER_PIXEL if form == "decimated" else 4) * values / tiling.samples,
        coords=tiling.coordinates(data),
        attrs={**data.attrs, "stransform": tiling.to_json()},
    )
    large = 8 * values > 4 * limits().chunk_bytes
    if large and form != "decimated" and "frequency" not in data.dims:
        # A view that repeats each trace for every row lets the rows be shared out among chunks.
        data = data.drop_vars("frequency", errors="ignore").expand_dims(sizes, axis=-1)
        step = replace(
            step,
            task=tiling.rows,
            outputs={"values": Output(core, np.complex64)},
            core=core,
            reach=[Split("frequency")],
            workspace=_SPECTRA,
            contiguous=False,
        )
    return only_output(run(step, data, backend=backend), data.name)


def istransform(transform: xr.DataArray, *, backend: str = "auto") -> xr.DataArray:
    """The traces whose S-transform is closest to `transform`.

    An unchanged transform gives back every frequency in its band to rounding error, so with the
    default band the record itself. Outside the band the gain falls smoothly to zero.

    Parameters
    ----------
    transform
        From `stransform`, with all its frequencies and times and its attributes. Values may be
        changed, as by `transform.where(mask, 0)`; one NaN makes its whole trace NaN.
    backend
        "auto", "cpu", "cuda" or "numpy".

    Examples
    --------
    >>> import gpusix
    >>> data, arrivals = gpusix.synthetic.earthquake()
    >>> transform = gpusix.stransform(data, form="decimated")
    >>> gpusix.istransform(transform.where(transform.time < 45, 0)).shape  # the P wave alone
    (6, 2560)
    """
    tiling = tiling_of(transform)
    if tiling.form == "decimated":
        expected = {"pixel": tiling.voices.pixels}
    else:
        expected = {"frequency": tiling.bins.size, "time": tiling.samples}
    if any(transform.sizes.get(dim) != size for dim, size in expected.items()):
        raise InputError(
            f"The inverse needs the whole transform, of sizes {expected}, but this has "
            f"{dict(transform.sizes)}. Zero what you do not want: transform.where(mask, 0)."
        )
    if transform.dtype.kind != "c":
        raise InputError(
            f"The inverse needs complex values, with their phase, but these are {transform.dtype}."
            " To weight by amplitude, multiply the transform by a real mask."
        )
    # Tasks take real samples, so the two parts travel as a dimension.
    parts = xr.concat([transform.real, transform.imag], "part")
    parts = parts.drop_vars(["frequency", "time"], errors="ignore").assign_attrs(transform.attrs)
    time = tiling.time_axis() if tiling.form == "decimated" else transform["time"].variable
    step = Step(
        tiling.inverse,
        "istransform",
        outputs={"values": Output(("time",), sizes={"time": tiling.samples})},
        core=("part", *expected),
        workspace=4,
        coords={"time": time},
        attrs={name: value for name, value in transform.attrs.items() if name != "stransform"},
    )
    return only_output(run(step, parts, backend=backend), transform.name)


def _check_room(data: xr.DataArray, trace_bytes: int) -> None:
    """Refuse a result that cannot fit in memory."""
    traces, lazy = data.size // data.sizes["time"], data.chunks is not None
    needed, free = trace_bytes * (1 if lazy else traces), psutil.virtual_memory().available
    # The result is held up to three times over while its chunks are made and joined.
    if 3 * needed > free:
        remedy = "Narrow the band, shorten the record or use form='decimated'"
        if not lazy and 3 * trace_bytes <= free:
            remedy += ", or pass data.chunk() to have it computed trace by trace"
        raise InputError(
            f"The transform of {'one trace' if lazy else 'these data'} takes {_size(needed)},"
            f" too much for the {_size(free)} of free memory. {remedy}."
        )


def _size(count: int) -> str:
    return f"{count / 1e9:,.0f} GB" if count >= 1e10 else f"{count / 1e9:.2f} GB"
