"""Coincidence: triggers at several nearby stations mark a stretch of time as worth searching."""

from bisect import bisect_left, insort
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...stations.units import EARLIEST_NS, LATEST_NS, to_ns
from ..network import NEAREST_STATIONS, Network

# Stations among which triggers coincide. With so few, Gaussian noise at 1,000 stations does so about once in two hours.
_NEIGHBOURS = 16
_LONGEST_PASSINGS = 3  # a swarm is cut into stretches of one to two times this, so that its events are not kept waiting


class Trigger(NamedTuple):
    time_ns: int
    station: int
    is_vertical: bool


@dataclass(frozen=True)
class Detection:
    """A stretch of coincident triggers. The earthquakes whose first P comes within `owned_ns` are its to find."""

    first: Trigger
    last_ns: int  # of its triggers
    owned_ns: tuple[int, int]
    end_ns: int  # their S has passed every station that matters
    stations: frozenset[int]
    is_beside_another: bool = False  # it began while a neighbour grew, and may be its echo


def longest_detection_s(network: Network) -> float:
    """A bound on the time from the start of what a detection owns to its `end_ns`."""
    return (2 * _LONGEST_PASSINGS + 1) * network.passing_s


def stations_about(network: Network, detection: Detection) -> frozenset[int]:
    """Those whose records are searched."""
    return detection.stations.union(network.nearest(detection.first.station, NEAREST_STATIONS).tolist())


@dataclass
class _Claim:
    """A detection, with the stations whose triggers are its own. No two claim one station at one time."""

    detection: Detection
    reach: frozenset[int]
    cut_ns: int  # it owns nothing from here on

    @property
    def closes_ns(self) -> int:
        return min(self.detection.end_ns, self.cut_ns)


class Coincidence:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._span_ns, self._passing_ns = to_ns(network.coincidence_s), to_ns(network.passing_s)
        self._needed = max(network.tuning.min_stations - 1, 2)  # the search may find the last in the waveforms
        self._neighbours: dict[int, frozenset[int]] = {}
        self._triggers: list[Trigger] = []
        self._untried: set[Trigger] = set()
        self._growing: list[_Claim] = []
        self._closed: list[_Claim] = []
        self._waiting: list[_Claim] = []  # closed, while an earlier one beside it still grows

    def add(self, trigger: Trigger) -> None:
        insort(self._triggers, trigger)
        self._untried.add(trigger)

    def between(self, start_ns: int, end_ns: int) -> list[Trigger]:
        return self._triggers[bisect_left(self._triggers, (start_ns,)) : bisect_left(self._triggers, (end_ns,))]

    def has_like(self, trigger: Trigger, within_ns: int) -> bool:
        close = self.between(trigger.time_ns - within_ns, trigger.time_ns + within_ns)
        return any((other.station, other.is_vertical) == (trigger.station, trigger.is_vertical) for other in close)

    def forget_before(self, time_ns: int) -> None:
        del self._triggers[: bisect_left(self._triggers, (time_ns,))]
        self._closed = [claim for claim in self._closed if claim.detection.end_ns >= time_ns]

    def growing(self) -> list[Detection]:
        """Those that have yet to be handed on."""
        return [claim.detection for claim in (*self._waiting, *self._growing)]

    def newest_group(self, since_ns: int) -> list[Trigger]:
        """The latest triggers that coincide at enough stations for an event, whether or not the data are complete."""
        for trigger in reversed(self.between(since_ns, LATEST_NS)):
            group = self._group(trigger)
            if len({member.station for member in group}) > self._needed:
                return group
        return []

    def unclosed_ns(self, complete_ns: int) -> int:
        """Nothing before this will be owned by a detection that has yet to be handed on."""
        next_ns = complete_ns - self._span_ns - self._passing_ns // 2
        return min([next_ns, *(claim.detection.owned_ns[0] for claim in (*self._growing, *self._waiting))])

    def advance(self, complete_ns: int) -> list[Detection]:
        """The detections that are over, given every trigger before `complete_ns`."""
        due = {trigger for trigger in self._untried if trigger.time_ns < complete_ns}
        self._untried -= due
        found = []
        if due:
            for trigger in self._with_followers(due):
                found += self._close(trigger.time_ns)
                self._try(trigger)
        return found + self._close(complete_ns)

    def _with_followers(self, due: set[Trigger]) -> list[Trigger]:
        """A late trigger may be what those just after it lacked, so they are tried again."""
        triggers, last_due_ns = [], EARLIEST_NS
        for trigger in self.between(min(due).time_ns, max(due).time_ns + self._span_ns + 1):
            if trigger in due:
                last_due_ns = trigger.time_ns
            if trigger.time_ns <= last_due_ns + self._span_ns and trigger not in self._untried:
                triggers.append(trigger)
        return triggers

    def _near(self, station: int) -> frozenset[int]:
        if station not in self._neighbours:
            count = max(_NEIGHBOURS, 2 * self._needed)
            self._neighbours[station] = frozenset(self._network.nearest(station, count).tolist())
        return self._neighbours[station]

    def _close(self, time_ns: int) -> list[Detection]:
        over = [claim for claim in self._growing if claim.closes_ns <= time_ns]
        found = []
        for claim in sorted(over, key=lambda claim: claim.closes_ns):
            detection = claim.detection
            stop_ns = min(detection.last_ns + self._span_ns // 4, claim.cut_ns)
            claim.detection = replace(detection, owned_ns=(detection.owned_ns[0], stop_ns))
            self._growing.remove(claim)
            self._closed.append(claim)
            self._waiting.append(claim)
            found += self._release()
        return found

    def _release(self) -> list[Detection]:
        """Neighbours are handed on in the order in which they began, since the later may be the earlier's echo."""
        found, ahead = [], list(self._growing)
        claims, self._waiting = sorted(self._waiting, key=lambda claim: claim.detection.first), []
        for claim in claims:
            if any(other.detection.first < claim.detection.first and other.reach & claim.reach for other in ahead):
                self._waiting.append(claim)
                ahead.append(claim)
            else:
                found.append(claim.detection)
        return found

    def _group(self, trigger: Trigger) -> list[Trigger]:
        near = self._near(trigger.station)
        return [t for t in self.between(trigger.time_ns - self._span_ns, trigger.time_ns + 1) if t.station in near]

    def _try(self, trigger: Trigger) -> None:
        group = self._group(trigger)
        stations = frozenset(member.station for member in group)
        if len(stations) < self._needed:
            return
        for claim in self._growing:
            detection = claim.detection
            if trigger.station in claim.reach and detection.owned_ns[0] <= trigger.time_ns:
                claim.detection = replace(
                    detection,
                    last_ns=max(detection.last_ns, trigger.time_ns),
                    end_ns=max(detection.end_ns, group[0].time_ns + self._passing_ns),
                    stations=detection.stations | (stations & claim.reach),
                )
                return
        self._begin(trigger, group)

    def _begin(self, trigger: Trigger, group: list[Trigger]) -> None:
        """The new detection takes the time that those before it, and any after a late one, leave free."""
        rivals = [claim for claim in (*self._closed, *self._growing) if trigger.station in claim.reach]
        spans_ns = [claim.detection.owned_ns for claim in rivals]
        free_ns = max((stop for start, stop in spans_ns if start <= trigger.time_ns), default=EARLIEST_NS)
        if trigger.time_ns < free_ns:
            return  # it came late, and its window will be searched again
        beside = [claim.reach for claim in self._growing if trigger.station not in claim.reach]
        own = [member for member in group if not any(member.station in reach for reach in beside)]
        if len(own) == len(group):
            start_ns = group[0].time_ns - self._passing_ns // 2  # if these triggers are of S, the first P came before
        else:
            start_ns = own[0].time_ns - self._span_ns // 4  # waves that spread from a neighbour's stations are its own
        start_ns = max(start_ns, free_ns)
        # Cuts fall on fixed times, so that where a run began soon ceases to matter.
        longest_ns = _LONGEST_PASSINGS * self._passing_ns
        cut_ns = -(-start_ns // longest_ns) * longest_ns + longest_ns
        cut_ns = min([cut_ns, *(start for start, _ in spans_ns if start > trigger.time_ns)])
        named = {claim.detection.first for claim in (*self._closed, *self._growing)}
        first = next((member for member in own if member.time_ns >= start_ns and member not in named), trigger)
        end_ns = group[0].time_ns + self._passing_ns
        stations = frozenset(member.station for member in group)
        detection = Detection(first, trigger.time_ns, (start_ns, end_ns), end_ns, stations, bool(beside))
        self._growing.append(_Claim(detection, stations_about(self._network, detection), cut_ns))
