"""From a window to its earthquakes, and to the candidates that fell short."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..stations.units import NS, Floats, to_ns
from .detect.coincidence import Detection, stations_about
from .detect.templates import find_matches
from .detect.window import Window, name_after, span_ns
from .earth.model import P, S
from .event import Event, locate_event, matched_event
from .learned import Library
from .locate.energies import sensor_energies
from .locate.onsets import find_onsets
from .locate.relative import is_itself
from .locate.search import Finding, search
from .matched import is_known, match_probability
from .network import Network

_TRIGGER_ERRORS = 4.0  # a trigger lies within this many of an onset's errors
# Of `Network.passing_s`. Two windows may each put a first P just on the other's side of their border, so both keep
# what lies this near it, and the catalogue makes one of the two.
_BORDER = 0.15
# For the earthquake of a short window. All are judgements.
_SHORT_LOG_ODDS = 5.0
_SHORT_PERCENTILE = 90  # of the stations, whose S it must hold
_STRICTER = 2.0
_SURE = 0.9  # a judgement: a less likely earthquake may fall short in another search of the same records


@dataclass(frozen=True, eq=False)
class Candidate:
    """Something that may have been an earthquake. It is kept, and not published."""

    candidate_id: str
    time_ns: int
    xyz_km: Floats
    probability: float
    stations: int  # with an onset that fits
    reasons: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Examined:
    """Each earliest first."""

    events: tuple[Event, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    left_to_short: tuple[Candidate, ...] = ()  # what the same detection's short window has found


def findings_in(network: Network, window: Window, zero_ns: int) -> list[Finding]:
    if not window.records:
        return []
    unit_s = network.unit_s(float(np.median([record.rate_hz for record in window.records])))
    start_s, end_s = ((time_ns - zero_ns) / NS for time_ns in span_ns(network, window.detection, unit_s))
    sensors = sensor_energies(network, window.records, zero_ns, (start_s, end_s))
    if not sensors:
        return []
    return search(network, find_onsets(sensors, (start_s, end_s), unit_s, network.crossing_s))


def _name(network: Network, window: Window, finding: Finding, zero_ns: int, used: Sequence[str]) -> str:
    """After its first trigger, which late data from other stations leave as it is; else after its first onset."""
    fitting = [
        (not trigger.is_vertical, trigger.time_ns, trigger.station)
        for arrival in finding.arrivals
        for trigger in window.triggers
        if trigger.station == arrival.station
        and abs(trigger.time_ns - zero_ns - to_ns(arrival.time_s)) < to_ns(_TRIGGER_ERRORS * arrival.error_s)
    ]
    onsets = sorted((zero_ns + to_ns(arrival.time_s), arrival.station) for arrival in finding.arrivals)
    choices = [choice[-2:] for choice in (*sorted(fitting), *onsets)]
    names = (name_after(network, station, time_ns) for time_ns, station in choices)
    return next(name for name in names if name not in used)


def _owns(network: Network, detection: Detection, first_p_ns: int) -> bool:
    border_ns = to_ns(_BORDER * network.passing_s)
    return detection.owned_ns[0] - border_ns <= first_p_ns < detection.owned_ns[1] + border_ns


def lies_elsewhere(network: Network, detection: Detection, xyz_km: Floats) -> bool:
    """In a large network an earthquake's waves open window after window. Only those that hold its place may find it."""
    nearest = np.argsort(network.arrivals_s(xyz_km)[P])[: network.tuning.min_stations]
    return stations_about(network, detection).isdisjoint(nearest.tolist())


def _is_claimed(claims: Sequence[Detection], network: Network, zero_ns: int, time_s: float, xyz_km: Floats) -> bool:
    """Whether an earthquake is a triggered window's to find."""
    p_s = network.arrivals_s(xyz_km)[P]
    first_ns, station = zero_ns + to_ns(time_s + float(p_s.min())), int(p_s.argmin())
    owners = (claim for claim in claims if _owns(network, claim, first_ns))
    return any(station in stations_about(network, claim) for claim in owners)


def _scan(network: Network, library: Library, window: Window, claims: Sequence[Detection]) -> Examined:
    """The earthquakes that templates find, and that a triggered window is not sure to."""
    zero_ns, recipe = window.detection.first.time_ns, library.recipe
    length_s = (window.detection.owned_ns[1] - zero_ns) / NS
    matches = find_matches(network, library, window.records, zero_ns)
    matches = [m for m in matches if not is_itself(library, m.member, zero_ns + to_ns(m.time_s))]
    firsts_s = {match: match.time_s + network.arrivals_s(match.member.xyz_km)[P] for match in matches}
    owned = {match for match in matches if -recipe.period_s <= firsts_s[match].min() < length_s + recipe.period_s}
    if not owned:
        return Examined()
    sure = [f.best for f in findings_in(network, window, zero_ns) if not f.doubts(_SURE)] if claims else []
    known = [(s.time_s, s.xyz_km) for s in sure if _is_claimed(claims, network, zero_ns, s.time_s, s.xyz_km)]
    events = []
    for match in matches:
        if is_known(network, library, match, known):
            continue
        known.append((match.time_s, match.member.xyz_km))
        if match in owned and match_probability(match) >= network.tuning.min_probability:
            name = name_after(network, int(firsts_s[match].argmin()), zero_ns + to_ns(firsts_s[match].min()))
            events.append(matched_event(network, name, window.records, zero_ns, recipe, match))
    return Examined(tuple(sorted(filter(None, events), key=lambda event: event.origin.location.time_s)))


def _is_first_source(network: Network, window: Window, finding: Finding, strictness: float) -> bool:
    """Whether the short window holds all of its signal.

    The whole window asks this more strictly than the short one, so no earthquake is left by both.
    """
    source, zero_ns = window.first_source, window.detection.first.time_ns
    if source is None or finding.log_odds < strictness * _SHORT_LOG_ODDS:
        return False
    apart_s = abs((source.first_p_ns - zero_ns) / NS - finding.best.first_arrival_s)
    ends_s = (source.ends_ns[list(finding.stations)] - zero_ns) / NS
    lacking_s = float(np.percentile(finding.best.expected_s[S] - ends_s, _SHORT_PERCENTILE))
    return apart_s < _BORDER * network.passing_s / strictness and lacking_s < -strictness * network.cell_s


def located(network: Network, window: Window, name: str, finding: Finding, findings: Sequence[Finding]) -> Event | None:
    others = [other for other in findings if other is not finding and not other.doubts(network.tuning.min_probability)]
    taken = [arrival for other in others for arrival in other.arrivals]
    return locate_event(network, name, window.records, window.detection.first.time_ns, finding, taken)


def _candidate(name: str, zero_ns: int, finding: Finding, reasons: tuple[str, ...]) -> Candidate:
    stations = len({arrival.station for arrival in finding.arrivals})
    time_ns = zero_ns + to_ns(finding.best.time_s)
    return Candidate(name, time_ns, finding.best.xyz_km, finding.probability, stations, reasons)


def examine(network: Network, window: Window) -> Examined:
    if window.claims is not None:
        library = network.learned.library
        return _scan(network, library, window, window.claims) if library else Examined()
    zero_ns, threshold = window.detection.first.time_ns, network.tuning.min_probability
    findings = sorted(findings_in(network, window, zero_ns), key=lambda finding: finding.best.time_s)
    events, candidates, left = [], [], []
    names: list[str] = []
    for finding in findings:
        if not _owns(network, window.detection, zero_ns + to_ns(finding.best.first_arrival_s)):
            continue
        if lies_elsewhere(network, window.detection, finding.best.xyz_km):
            continue
        names.append(_name(network, window, finding, zero_ns, names))
        reasons = finding.doubts(threshold)
        if window.is_short and (reasons or not _is_first_source(network, window, finding, 1)):
            continue
        too_few = (f"onsets could be picked at fewer than {network.tuning.min_stations} stations",)
        if not (window.is_short or reasons) and _is_first_source(network, window, finding, _STRICTER):
            left.append(_candidate(names[-1], zero_ns, finding, too_few))
            continue
        event = None if reasons else located(network, window, names[-1], finding, findings)
        if event:
            events.append(event)
        elif not window.is_short:
            candidates.append(_candidate(names[-1], zero_ns, finding, reasons or too_few))
    return Examined(tuple(events), tuple(candidates), tuple(left))
