"""An event's records beside its picks and swings, for the record section and the event page."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ...pipeline.earth.model import P, S
from ...pipeline.earth.rays import trace_rays
from ...pipeline.network import Network
from ...pipeline.signal.filters import Band
from ...pipeline.signal.section import StationTrace
from ...pipeline.signal.sensor_choice import assemble_all
from ...stations.errors import InputError
from ...stations.metadata.inventory import Site
from ...stations.records.archive import Archive
from ...stations.records.matched import matched_records
from ...stations.records.mseed import Record
from ...stations.units import NS, parse_time, to_ns
from ..events.message import EventMessage, EventReading
from ..events.past_events import hypocentre_km

_MOST_TRACES = 70  # as many rows as one picture can show
# In the network's units (`Network.unit_s`).
_MARGIN = 8.0  # more than an event's records reach before P or after S
_USUAL_BAND = (2.0, 20.0)  # where most micro-earthquakes show, for one that was not measured


def measuring_band(message: EventMessage, traces: Sequence[StationTrace]) -> Band:
    if message.measuring:
        return message.measuring.band_hz
    unit_s = float(np.median([trace.gram.unit_s for trace in traces]))
    return _USUAL_BAND[0] / unit_s, _USUAL_BAND[1] / unit_s


def _records(network: Network, archive: Archive, zero_ns: int, last_s: float) -> tuple[tuple[Site, ...], list[Record]]:
    """The margin depends on the sample rate, which a first look at the records gives."""
    _, glimpse = matched_records(network.sites, archive, zero_ns, zero_ns + to_ns(last_s))
    margin_s = _MARGIN * max((network.unit_s(record.rate_hz) for record in glimpse), default=0.0)
    return matched_records(network.sites, archive, zero_ns - to_ns(margin_s), zero_ns + to_ns(last_s + margin_s))


def _swings(readings: Iterable[EventReading], zero_ns: int) -> dict[str, tuple[float, float, int | None]]:
    swings: dict[str, tuple[float, float, int | None]] = {}
    for reading in readings:
        if reading.onset_time and reading.peak_time:
            onset_s, peak_s = ((parse_time(text) - zero_ns) / NS for text in (reading.onset_time, reading.peak_time))
            swings[reading.phase] = onset_s, peak_s, reading.polarity
    return swings


def station_traces(network: Network, message: EventMessage, archive: Archive) -> list[StationTrace]:
    """Nearest first; time 0 is the origin."""
    zero_ns, xyz_km = message.origin.time_ns, hypocentre_km(network, message)
    arrivals_s = network.arrivals_s(xyz_km)
    sites, records = _records(network, archive, zero_ns, 1.2 * arrivals_s.max())
    grams = assemble_all(replace(network, sites=sites), records, zero_ns, arrivals_s)
    if not grams:
        raise InputError(
            f"The waveforms hold nothing of {message.id}. Give the files that cover {message.origin.time}."
        )
    stations = sorted(grams, key=lambda station: arrivals_s[P, station])[:_MOST_TRACES]
    rays = trace_rays(network.tables, network.frame, S, np.array(stations), xyz_km, np.zeros((3, 3)))
    traces = []
    for station, ray in zip(stations, rays, strict=True):
        code = network.sites[station].code
        picks: dict[str, float] = {p.phase: (p.time_ns - zero_ns) / NS for p in message.picks if p.site == code}
        swings = _swings((reading for reading in message.readings if reading.station == code), zero_ns)
        predicted = dict(zip("PS", arrivals_s[:, station].tolist(), strict=True))
        traces.append(
            StationTrace(
                f"{code} {ray.distance_km:.1f} km", grams[station], ray.arrival_azimuth_deg, predicted, picks, swings
            )
        )
    return traces
