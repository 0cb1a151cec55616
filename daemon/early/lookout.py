"""When to look at the newest records, and which earthquakes in them are worth more work."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...pipeline.detect.coincidence import Detection, Trigger, stations_about
from ...pipeline.detect.detector import Detector
from ...pipeline.detect.window import TAIL, Window, name_after, span_ns
from ...pipeline.earth.model import P, S
from ...pipeline.event import Event
from ...pipeline.glance import glance
from ...pipeline.mechanism.result import MIN_STATIONS
from ...pipeline.network import NEAREST_STATIONS, Network
from ...pipeline.source import by_own_records
from ...stations.units import EARLIEST_NS, NS, Ints, to_ns
from ..events.describe import describe_event
from ..events.message import EventMessage
from .ledger import Ledger, Word
from .pace import Pace

# All are judgements. Times are in `Network.passing_s`.
STALE = 3.0  # after the origin: the event itself is then due
_GIVEN_UP = 12.0  # a word that no event has borne out: more than the longest detection and its window
_LOOK_EVERY = 0.1  # while only known earthquakes trigger
_BEFORE_P, _CODA = 0.05, 0.35  # about a known earthquake's P and S, within which a trigger is its doing
_GROWTH = 1.5  # in the stations whose S has come, for an update
_SETTLED_SHARE = 0.7  # of the stations; after that the event is near


@dataclass(frozen=True, eq=False)
class Glimpse:
    window: Window
    settled_ns: tuple[int, ...]
    read_ns: Ints  # by station


def origins_in(network: Network, glimpse: Glimpse) -> list[tuple[Event, EventMessage]]:
    events = glance(network, glimpse.window, glimpse.settled_ns)
    return [(event, describe_event(network, event, "preliminary")) for event in events]


def mechanism_of(network: Network, event: Event) -> EventMessage:
    return describe_event(network, by_own_records(network, event), "preliminary")


def has_enough_s(event: Event) -> bool:
    return sum(pick.phase == S for pick in event.origin.picks) >= MIN_STATIONS


@lru_cache(maxsize=64)  # more earthquakes than are fresh at once
def _arrivals_ns(network: Network, time_ns: int, longitude: float, latitude: float, depth_km: float) -> Ints:
    travel_s = network.arrivals_s(np.array([*network.frame.to_km(longitude, latitude), depth_km]))
    return np.asarray(time_ns + (travel_s * NS).astype(int))


class Lookout:
    """It has no clock of its own, and does no work: `glimpse` says what there is to do."""

    def __init__(self, network: Network, detector: Detector, ledger: Ledger) -> None:
        self._network, self._detector, self._ledger, self._pace = network, detector, ledger, Pace()
        self._seen: set[Trigger] = set()
        self._looked_s = -np.inf
        self._with_s: dict[Word, int] = {}  # the stations whose S had come when each was last worked on

    def _passings_ns(self, count: float) -> int:
        return to_ns(count * self._network.passing_s)

    def fresh_for_s(self, origin_ns: int, now_s: float) -> float:
        return STALE * self._network.passing_s - self._pace.age_s(origin_ns, now_s)

    def _arrivals_ns(self, message: EventMessage) -> Ints:
        origin = message.origin
        return _arrivals_ns(self._network, origin.time_ns, origin.longitude, origin.latitude, origin.depth_km)

    def _count_with_s(self, word: Word, read_ns: Ints) -> int:
        return int(np.count_nonzero(read_ns > self._arrivals_ns(word.found)[S]))

    def _wants_update(self, word: Word, read_ns: Ints) -> bool:
        before, now = self._with_s.get(word, 0), self._count_with_s(word, read_ns)
        if before >= _SETTLED_SHARE * min(len(read_ns), NEAREST_STATIONS):
            return False
        if word.sent.mechanism is None:
            return now > max(before, MIN_STATIONS - 1)
        return now >= _GROWTH * before

    def _is_news(self, group: Sequence[Trigger], known: Sequence[EventMessage]) -> bool:
        """Whether enough triggers, one of them new, are no known earthquake's doing."""
        strange = list(group)
        for arrivals_ns in map(self._arrivals_ns, known):
            from_ns, until_ns = arrivals_ns[P] - self._passings_ns(_BEFORE_P), arrivals_ns[S] + self._passings_ns(_CODA)
            strange = [each for each in strange if not from_ns[each.station] <= each.time_ns <= until_ns[each.station]]
        is_enough = len({trigger.station for trigger in strange}) >= self._network.tuning.min_stations
        return is_enough and not self._seen.issuperset(strange)

    def glimpse(self, now_s: float, is_busy: bool) -> Glimpse | None:
        """To be called after every scan. It may run in a thread, so it works on copies of the ledger's lists."""
        network, pace, by_station_ns = self._network, self._pace, self._detector.read_by_station_ns()
        if len(by_station_ns) < network.tuning.min_stations:
            return None
        # Not the very newest, so that one wrong clock moves nothing.
        pace.note(heapq.nlargest(2, by_station_ns.values())[-1], now_s)
        if is_busy or not pace.is_live or self.fresh_for_s(pace.newest_ns, now_s) <= 0:
            return None
        since_ns = pace.newest_ns - self._passings_ns(1)
        group = self._detector.newest_group(since_ns)
        words = [word for word in list(self._ledger.open) if self.fresh_for_s(word.found.origin.time_ns, now_s) > 0]
        if not group and not words:
            return None
        read_ns = np.array([by_station_ns.get(station, EARLIEST_NS) for station in range(len(network.sites))])
        events = [
            event for event in list(self._ledger.events) if event.origin.time_ns > since_ns - self._passings_ns(STALE)
        ]
        wanted = [word for word in words if self._wants_update(word, read_ns)]
        is_due = now_s >= self._looked_s + _LOOK_EVERY * network.passing_s
        is_awaited = any(word.sent.mechanism is None for word in wanted)
        has_more = bool(wanted) or not self._seen.issuperset(group)
        if not (is_awaited or (is_due and has_more) or self._is_news(group, [*events, *(w.found for w in words)])):
            return None
        self._looked_s, self._seen = now_s, set(group)
        self._with_s = {w: self._count_with_s(w, read_ns) if w in wanted else self._with_s.get(w, 0) for w in words}
        settled = [*events, *(word.found for word in words if word not in wanted)]
        settled_ns = tuple(int(self._arrivals_ns(message)[P].min()) for message in settled)
        firsts = [self._first_p(word) for word in wanted] + group[:1]
        return Glimpse(self._window(min(firsts), firsts), settled_ns, read_ns)

    def _first_p(self, word: Word) -> Trigger:
        p_ns = self._arrivals_ns(word.found)[P]
        return Trigger(int(p_ns.min()), int(p_ns.argmin()), True)

    def _window(self, first: Trigger, firsts: Sequence[Trigger]) -> Window:
        network, unit_s = self._network, self._detector.longest_unit_s
        end_ns = self._pace.newest_ns + to_ns(unit_s)
        owned_ns = first.time_ns - to_ns(network.coincidence_s), end_ns
        stations = frozenset(trigger.station for trigger in firsts)
        detection = Detection(first, end_ns, owned_ns, end_ns - to_ns(TAIL * unit_s), stations)
        records = self._detector.signal(stations_about(network, detection), span_ns(network, detection, unit_s))
        return Window(name_after(network, first.station, first.time_ns), detection, (), records)

    def file(self, glimpse: Glimpse, found: EventMessage, now_s: float) -> Word | None:
        """None if it is too late for an early word."""
        word = self._ledger.saw_origin(found) if self.fresh_for_s(found.origin.time_ns, now_s) > 0 else None
        if word:
            self._with_s[word] = self._count_with_s(word, glimpse.read_ns)
        return word

    def withdraw_unconfirmed(self, finished_ns: int, now_s: float) -> None:
        """Every earthquake before `finished_ns` has been published."""
        for word in list(self._ledger.open):
            origin_ns = word.found.origin.time_ns
            is_given_up = (
                self._pace.is_live and self._pace.age_s(origin_ns, now_s) > _GIVEN_UP * self._network.passing_s
            )
            if origin_ns < finished_ns or is_given_up:
                self._ledger.withdraw(word)
