"""An event, and the first of the two pure functions that work on it: its origin. `source.py` has the second."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..stations.metadata.responses import Response
from ..stations.records.mseed import Record
from ..stations.units import NS, Floats, to_ns
from .centroid.verdict import LongWaves
from .detect.templates import Match
from .detect.window import LEAD, TAIL
from .earth.model import P
from .earth.rays import Ray, trace_pairs
from .learned import Recipe
from .locate.hypocentre import azimuthal_gap_deg, locate
from .locate.origin import Origin, can_locate, find_origin
from .locate.relative import against_cluster
from .locate.search import Arrival, Finding
from .matched import match_probability, match_support, matched_picks, relative_magnitude
from .measure.amplitudes import Measurement, p_motion_azimuth_deg, p_sign
from .measure.magnitude import Magnitude, estimate_magnitude
from .measure.shaking import Shaking, measure_shaking
from .measure.swing import Sign
from .mechanism.greens.time_function import TimeFunction
from .mechanism.inversion import KNOWN_FACTOR_SD_LOG10
from .mechanism.likelihood import USUAL_PATH_ERROR
from .mechanism.result import Mechanism
from .network import Network
from .signal.filters import Band
from .signal.seismogram import Seismogram
from .signal.sensor_choice import assemble_all

_MODEL_ROOM = 0.3  # of a travel time, kept on each side of an event. A judgement: more than any usable model is out
_WIDEST_GAP_DEG = 270  # a judgement: with all stations in one quadrant, distance trades against origin time


@dataclass(frozen=True)
class SensorRead:
    """Where a pick was read."""

    location: str
    channel: str | None
    clipped: bool
    response: Response | None = None
    rate_hz: float = 0.0


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The part of a window that holds one event."""

    zero_ns: int
    arrivals_s: Floats  # predicted, by phase and station
    records: tuple[Record, ...]


@dataclass(frozen=True, eq=False)
class Event:
    """Times within it are seconds after its excerpt's `zero_ns`."""

    event_id: str
    excerpt: Excerpt
    origin: Origin
    probability: float
    support: float
    gap_deg: float
    flags: tuple[str, ...]
    rays: Mapping[int, tuple[Ray, Ray]]
    signs: Mapping[int, Sign]
    motion_azimuths_deg: Mapping[int, float | None]
    sensors: Mapping[tuple[int, int], SensorRead]  # by station and phase
    magnitude: Magnitude | None
    shaking: tuple[Shaking, ...] = ()
    template: str | None = None  # the event whose waveforms found it
    measurements: tuple[Measurement, ...] = ()
    band_hz: Band | None = None
    factor_sd_log10: float = KNOWN_FACTOR_SD_LOG10
    path_error: float = USUAL_PATH_ERROR
    has_learned_paths: bool = False  # the measurements are corrected for them
    mechanism: Mechanism | None = None
    other_mechanisms: tuple[Mechanism, ...] = ()
    time_function: TimeFunction | None = None
    long_waves: LongWaves | None = None
    awaits_long_waves: bool = False
    no_mechanism_reason: str = "not yet computed"

    @property
    def responses(self) -> list[tuple[Response | None, float]]:
        """Of one sensor at each station that has a pick, with its sample rate."""
        by_station = {station: sensor for (station, _), sensor in self.sensors.items()}
        return [(sensor.response, sensor.rate_hz) for sensor in by_station.values()]

    def time_ns(self, time_s: float) -> int:
        return self.excerpt.zero_ns + to_ns(time_s)


@lru_cache(maxsize=8)  # a replay works on a window's mechanisms straight after its origins
def seismograms(network: Network, excerpt: Excerpt) -> dict[int, Seismogram]:
    return assemble_all(network, excerpt.records, excerpt.zero_ns, excerpt.arrivals_s)


def cut_excerpt(network: Network, records: Sequence[Record], zero_ns: int, xyz_km: Floats, time_s: float) -> Excerpt:
    travel_s, parts = network.arrivals_s(xyz_km), []
    for record in records:
        p_s, s_s = travel_s[:, network.index[record.stream.site]].tolist()
        unit_s, origin_s = network.unit_s(record.rate_hz), time_s + (zero_ns - record.start_ns) / NS
        first = round((origin_s + (1 - _MODEL_ROOM) * p_s - LEAD * unit_s) * record.rate_hz)
        stop = round((origin_s + (1 + _MODEL_ROOM) * s_s + TAIL * unit_s) * record.rate_hz)
        if stop > 0 and first < len(record.samples):
            parts.append(record.part(max(first, 0), stop))
    return Excerpt(zero_ns, time_s + travel_s, tuple(parts))


def _flags(network: Network, origin: Origin, gap_deg: float) -> tuple[str, ...]:
    xyz_km, volume = origin.location.xyz_km, network.volume
    room_km = np.concatenate([(xyz_km - volume.low_km)[:2], volume.high_km - xyz_km])
    raised = {
        "at_search_edge": room_km.min() < network.grid.spacing_km / 4,
        "outside_model": not network.model.covers(*network.frame.to_degrees(xyz_km[0], xyz_km[1])),
        "outside_network": gap_deg > _WIDEST_GAP_DEG,
    }
    return tuple(name for name, is_raised in raised.items() if is_raised)


def _sensor_read(station_gram: Seismogram, phase: int) -> SensorRead:
    gram = station_gram.of(phase)
    is_clipped = bool(np.isfinite(min(gram.clipped_s)))
    return SensorRead(gram.location, gram.channel(phase), is_clipped, gram.responses[phase], gram.rate_hz)


def _with_field(network: Network, origin: Origin, excerpt: Excerpt) -> Origin:
    """Placed against its cluster, and with what the learned model still does not know in its errors."""
    library, reach = network.learned.library, network.learned.reach
    if library and not any(pick.is_reviewed for pick in origin.picks):
        origin = against_cluster(network, library, origin, seismograms(network, excerpt), excerpt.zero_ns)
    if reach:
        covariance = origin.location.covariance + reach.covariance(origin.location.xyz_km)
        origin = replace(origin, location=replace(origin.location, covariance=covariance))
    return origin


def measured_event(
    network: Network, event_id: str, excerpt: Excerpt, origin: Origin, probability: float, support: float
) -> Event:
    origin, grams = _with_field(network, origin, excerpt), seismograms(network, excerpt)
    location, stations = origin.location, np.unique([pick.station for pick in origin.picks])
    rays = trace_pairs(network.tables, network.frame, stations, location.xyz_km, location.covariance[:3, :3])
    p_picks = [pick for pick in origin.picks if pick.phase == P]
    read = {pick.station: p_sign(grams[pick.station], pick) for pick in p_picks}
    signs = {station: sign for station, sign in read.items() if sign}
    motions = {pick.station: p_motion_azimuth_deg(grams[pick.station], pick) for pick in p_picks}
    gap_deg = azimuthal_gap_deg(network, origin.picks, location.xyz_km)
    magnitude = estimate_magnitude(network, origin, grams, rays)
    return Event(
        event_id,
        excerpt,
        origin,
        probability,
        support,
        gap_deg,
        _flags(network, origin, gap_deg),
        rays,
        signs,
        motions,
        {(pick.station, pick.phase): _sensor_read(grams[pick.station], pick.phase) for pick in origin.picks},
        magnitude,
        measure_shaking(network, location.xyz_km, location.time_s, grams),
    )


def locate_event(
    network: Network, event_id: str, records: Sequence[Record], zero_ns: int, finding: Finding, taken: Sequence[Arrival]
) -> Event | None:
    """None if too few of its onsets can be picked. `taken` are the arrivals of other earthquakes."""
    excerpt = cut_excerpt(network, records, zero_ns, finding.best.xyz_km, finding.best.time_s)
    origin = find_origin(network, finding, seismograms(network, excerpt), taken)
    if origin is None:
        return None
    return measured_event(network, event_id, excerpt, origin, finding.probability, finding.support)


def matched_event(
    network: Network, event_id: str, records: Sequence[Record], zero_ns: int, recipe: Recipe, match: Match
) -> Event | None:
    """None if too few stations give a pick."""
    excerpt = cut_excerpt(network, records, zero_ns, match.member.xyz_km, match.time_s)
    grams = seismograms(network, excerpt)
    picks = [pick for pick in matched_picks(recipe, match) if pick.station in grams]
    if not can_locate(network, picks):
        return None
    origin = Origin(locate(network, picks, match.member.xyz_km), tuple(picks), match.member.cluster)
    event = measured_event(network, event_id, excerpt, origin, match_probability(match), match_support(match))
    # So faint an earthquake's spectrum is mostly noise, or another's coda.
    return replace(event, magnitude=relative_magnitude(match) or event.magnitude, template=match.member.event_id)
