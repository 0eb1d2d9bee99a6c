"""Picks as QuakeML, through ObsPy."""

import hashlib
import math
from pathlib import Path
from typing import Any

import pandas as pd

from gpusix.core.errors import InputError, printable, warn

QUAKEML_SUFFIXES = (".xml", ".quakeml")

# The IASPEI names of the phases; LQ is a Love wave and LR a Rayleigh wave.
_PHASES = {"p": "P", "sv": "SV", "sh": "SH", "love": "LQ", "rayleigh": "LR"}
_METRES_PER_DEGREE = 111_194.93


def write_quakeml(picks: Any, path: Path) -> None:
    """Write the result of `gpusix.pick` as events without origins: one, or one for each shot."""
    from obspy.core.event import Catalog, Event

    if not isinstance(picks, pd.DataFrame) or not {"wave_type", "time"} <= set(picks.columns):
        raise InputError("QuakeML holds only the picks of gpusix.pick. Write .zarr or .csv.")
    if "utc" not in picks:
        warn("The data have no start time, so the QuakeML's times count from 1970-01-01.")
        picks = picks.assign(utc=pd.to_datetime(picks["time"], unit="s", utc=True))
    # Identifiers follow from the picks, so that a rerun writes the same file.
    root = f"smi:local/gpusix/{hashlib.sha256(picks.to_csv().encode()).hexdigest()[:16]}"
    groups = [group for _, group in picks.groupby("shot")] if "shot" in picks else [picks]
    events = [
        Event(
            resource_id=f"{root}/{number}",
            picks=[
                _pick(row, f"{root}/{number}/{place}")
                for place, row in enumerate(group.to_dict("records"))
            ],
        )
        for number, group in enumerate(groups)
    ]
    Catalog(events, resource_id=root).write(str(path), format="QUAKEML")


def _pick(row: dict[Any, Any], identifier: str) -> Any:
    from obspy import UTCDateTime
    from obspy.core.event import Comment, Pick, WaveformStreamID

    def known(name: str) -> float | None:
        return row[name] if math.isfinite(row.get(name, math.nan)) else None

    codes = str(row.get("seed_id", "")).split(".")
    if len(codes) < 3:
        codes = ["", str(row.get("station", row.get("receiver", "")))[:8], ""]
    velocity, confidence = known("velocity"), known("confidence")
    comments = [] if confidence is None else [f"confidence={confidence:.3f}"]
    return Pick(
        resource_id=identifier,
        time=UTCDateTime(ns=pd.Timestamp(row["utc"]).as_unit("ns").value),
        waveform_id=WaveformStreamID(*map(printable, codes[:3])),
        phase_hint=_PHASES.get(row["wave_type"], row["wave_type"]),
        backazimuth=known("back_azimuth"),
        horizontal_slowness=_METRES_PER_DEGREE / velocity if velocity else None,
        evaluation_mode="automatic",
        comments=[Comment(text=text, resource_id=f"{identifier}/note") for text in comments],
    )
