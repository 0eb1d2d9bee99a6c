"""The public function `pick`."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpusix.classifier.classifier import ClassifierLike
from gpusix.core.errors import warn
from gpusix.core.model import as_array, sample_interval, seconds, start_time
from gpusix.core.options import check_positive
from gpusix.execution import Output, compute
from gpusix.methods.wavetypes.pick.arrivals import find_arrivals
from gpusix.methods.wavetypes.pick.series import SERIES, Series
from gpusix.methods.wavetypes.sensors import analysis_with_rotation
from gpusix.steps.preparation import Preparation
from gpusix.steps.step import Step, run
from gpusix.steps.voicing import choose_voicing

COLUMNS = (
    "wave_type",
    "time",
    "peak_time",
    "back_azimuth",
    "velocity",
    "frequency",
    "amplitude",
    "snr",
    "confidence",
)

_LOADED_BYTES = 256 * 2**20


def pick(
    data: xr.DataArray,
    *,
    band: Sequence[float] | None = None,
    classifier: ClassifierLike = None,
    snr: float = 6.0,
    window: float | None = None,
    periods: float = 5.0,
    k: float = 1.0,
    scaling_slowness: float | None = None,
    backend: str = "auto",
) -> pd.DataFrame:
    """Find the arrivals in each record, with their wave types and directions.

    An arrival is a peak of one separated wave type that leads the others and stands above the
    noise. Lazy data are computed here, a few records at a time.

    Parameters
    ----------
    data
        (..., component, time) with x, y, z and rotation.
    snr
        The least ratio of an arrival's amplitude to that of the quietest fiftieth of the record.
    window
        Seconds over which amplitudes are averaged; closer arrivals of one type merge. By default,
        one period at the centre of the band.
    band, classifier, periods, k, scaling_slowness, backend
        As in `classify`.

    Returns
    -------
    pandas.DataFrame
        A row for each arrival, by record and time: `wave_type`; the onset `time` and the
        `peak_time`, in seconds on the data's axis; `back_azimuth` (degrees); `velocity` (m/s);
        mean `frequency` (Hz); `amplitude`; `snr`; and `confidence` from 0 to 1, which is the
        type's share of the energy times its degree of polarization. Then come the onset in `utc`,
        if the start is known, and the labels of the record.

    Examples
    --------
    >>> import gpusix
    >>> data, arrivals = gpusix.synthetic.earthquake()
    >>> list(gpusix.pick(data, band=(0.3, 3)).wave_type)
    ['p', 'sv', 'sh', 'rayleigh']

    References
    ----------
    Sollberger et al. (2022), Efficient wave type fingerprinting and filtering by six-component
    polarization analysis, section 3.1.
    """
    data = as_array(data)
    snr, dt, start = check_positive("snr", snr), sample_interval(data), start_time(data)
    voicing = choose_voicing(data.sizes["time"], dt, band=band, periods=periods, k=k)
    window = math.prod(voicing.band) ** -0.5 if window is None else check_positive("window", window)
    analysis, extras = analysis_with_rotation(
        data,
        "pick",
        voicing,
        classifier=classifier,
        scaling_slowness=scaling_slowness,
        backend=backend,
    )
    stride = voicing.stride(None)
    width = min(window / dt, data.sizes["time"]) / stride
    step = Step(
        Series(analysis, stride, width),
        "pick",
        {**analysis.options, "snr": snr, "window": window, "scaling_slowness": scaling_slowness},
        {"series": Output(("series", "time"), sizes={"series": len(SERIES)})},
        components=analysis.components,
        reach=[voicing.split(stride, extra=voicing.reach + math.ceil(width + 1) * stride)],
        workspace=analysis.workspace(data.sizes["time"])
        + 12
        + 2 * voicing.frequencies.size / stride,
        extras=extras,
        preparation=Preparation(),
    )
    result = run(step, data, backend=backend)
    series = result["series"]
    time = seconds(series)
    rows = [
        {**arrival, **labels}
        for labels, values in _each_record(series)
        for arrival in find_arrivals(dict(zip(SERIES, values, strict=True)), time, width, snr)
    ]
    if not rows and band is None:
        warn(
            f"No arrival stands out in the default band of {voicing.band[0]:.3g} to "
            f"{voicing.band[1]:.3g} Hz, all of whose noise counts against it. Give the signal's "
            "band with --band (band= in Python)."
        )
    picks = pd.DataFrame(rows, columns=[*COLUMNS, *_labels(series)])
    picks = picks.astype({"wave_type": str} | dict.fromkeys(COLUMNS[1:], float))
    if start is not None:
        picks.insert(len(COLUMNS), "utc", start + pd.to_timedelta(picks["time"].round(6), unit="s"))
    picks.attrs = result.attrs
    return picks


def _labels(series: xr.DataArray) -> dict[Hashable, xr.DataArray]:
    """What tells the records apart, each over all their dimensions."""
    record = series.isel(series=0, time=0, drop=True)
    names = [*record.dims, *(name for name in ("station", "seed_id") if name in record.coords)]
    return {name: record[name].broadcast_like(record) for name in dict.fromkeys(names)}


def _each_record(series: xr.DataArray) -> Iterator[tuple[dict[Hashable, Any], np.ndarray]]:
    """Each record's labels and series, computing a bounded share of them at a time."""
    labels = {name: label.values for name, label in _labels(series).items()}
    stacked = series if series.ndim > 2 else series.expand_dims("record")
    count = max(1, _LOADED_BYTES * len(stacked) // stacked.nbytes)
    for start in range(0, len(stacked), count):
        values = compute(stacked[start : start + count]).values
        for first, *rest in np.ndindex(values.shape[:-2]):
            place = (start + first, *rest)[: series.ndim - 2]
            yield {name: label[place] for name, label in labels.items()}, values[first, *rest]
