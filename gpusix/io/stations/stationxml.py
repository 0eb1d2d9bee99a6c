"""Positions and orientations from StationXML, or from an ObsPy Inventory."""

import functools
import warnings
from collections import defaultdict
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from gpusix.core.errors import InputError, warn
from gpusix.core.files import Opened
from gpusix.core.labels import some
from gpusix.core.text import decode
from gpusix.io.stations.segments import ChannelName, Position, Segment, Sensor


def geometry_sources(geometry: Any) -> list[Any]:
    """The files, tables and inventories that a `geometry` argument holds."""
    if geometry is None:
        return []
    return list(geometry) if isinstance(geometry, list | tuple) else [geometry]


def as_inventory(source: Any) -> Any:
    """`source` as an ObsPy Inventory, or None if it is not XML."""
    if not isinstance(source, str | PathLike):
        return source if hasattr(source, "networks") else None
    try:
        with Path(source).open("rb") as file:
            head = decode(file.read(512)) or ""
    except OSError as error:
        raise InputError(f"Cannot read the geometry {source}: {error.strerror}.") from None
    if not head.lstrip().startswith(("<?xml", "<FDSNStationXML", "<!--")):
        return None
    with (opened := Opened.at(Path(source))).unchanged():
        return _parse(opened)


@functools.lru_cache(maxsize=1)
def _parse(opened: Opened) -> Any:
    """Read StationXML. One `read` needs it twice: for orientations, then for positions."""
    import obspy

    try:
        with opened.path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return obspy.read_inventory(file, format="STATIONXML", level="channel")
    except Exception as error:  # ObsPy lets through whatever its parser meets.
        raise InputError(f"{opened.path} is not valid StationXML: {error}.") from None


def station_positions(inventory: Any, time: Any) -> dict[str, Position]:
    """Positions at `time` (ISO 8601, if known), by station with and without its other codes."""
    from obspy import UTCDateTime

    moment = None if time is None else UTCDateTime(time)
    found: list[tuple[bool, str, Any]] = []
    for network in inventory:
        for station in network:
            for name in (station.code, f"{network.code}.{station.code}"):
                active = station.is_active(time=moment)
                found.append((active, name, station))
                for channel in station:
                    now = active and channel.is_active(time=moment)
                    found.append((now, f"{name}.{channel.location_code.strip()}", channel))
    return {name: _position(node) for _, name, node in sorted(found, key=lambda entry: entry[0])}


def _position(node: Any) -> Position:
    return Position(float(node.longitude), float(node.latitude), float(node.elevation), True)


def with_station_metadata(
    channels: Mapping[Sensor, list[Segment]], geometry: Any
) -> dict[Sensor, Sensor]:
    """Each sensor with the azimuth and dip that the StationXML in `geometry` gives it, if any."""
    inventories = [i for i in map(as_inventory, geometry_sources(geometry)) if i is not None]
    epochs = defaultdict(list)
    for network in (network for inventory in inventories for network in inventory):
        for station in network:
            for channel in station:
                codes = (network.code, station.code, channel.location_code.strip(), channel.code)
                epochs[ChannelName(*codes)].append(channel)
    described, unknown = {}, []
    for sensor, segments in channels.items():
        orientation = _orientation(sensor.name, epochs[sensor.name], segments)
        described[sensor] = sensor._replace(orientation=orientation or sensor.orientation)
        if inventories and orientation is None:
            unknown.append(sensor.name)
    if unknown:
        warn(
            f"The StationXML has no azimuth and dip for {some(unknown)} at the time of the "
            "record, so these channels are not turned."
        )
    return described


def _orientation(
    name: ChannelName, epochs: list[Any], segments: list[Segment]
) -> tuple[float, float] | None:
    first = min(segment.start for segment in segments)
    last = max(s.start + round((s.length - 1) / s.rate * 1e9) for s in segments)
    found = {
        (float(epoch.azimuth or 0) % 360, float(epoch.dip))
        for epoch in epochs
        if (epoch.start_date is None or epoch.start_date.ns < last)
        and (epoch.end_date is None or epoch.end_date.ns > first)
        and epoch.dip is not None
        and (epoch.azimuth is not None or abs(epoch.dip) == 90)
    }
    if len(found) > 1:
        raise InputError(
            f"The StationXML gives {name} several orientations (azimuth, dip) during the record: "
            f"{some(sorted(found))}. Read the times before and after the change separately."
        )
    return found.pop() if found else None
