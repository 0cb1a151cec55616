"""Ids and revisions: which outcomes are new events, which revise one, and which repeat one."""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from ...pipeline.earth.frame import Frame
from ...stations.units import NS
from .candidates import Candidates, unpublished
from .message import EventMessage, EventOrigin
from .work import Origins, Outcome

log = logging.getLogger(__name__)

OUTCOMES = ("located", "repeated", "rejected", "failed")
_SAME_PICK_ERRORS = 2.0  # of both picks together. Two picks of one onset share their noise, so they differ by less
_SAME_MATCHED_ERRORS = 5.0  # a template's pick is at the true beginning, and a faint onset is picked well after it
_ROUNDING_S = 0.0005  # the most that a pick's error loses in the message
SAME_EVENT_SHARE = 0.4  # a judgement: two earthquakes share a few picks by chance, and two views of one share most
_OWN_STATIONS = 12  # that each of two results has alone. A judgement: enough for an origin of its own
_SAME_ORIGIN_ERRORS = 3.0  # of both origins together; two views of one earthquake seldom differ by more
_CLEARLY_BETTER = 1.15  # in support; a smaller gain is within the scatter of picking, and not worth a revision
_MOST = 1000  # events in memory: about 100 MB with 30 stations
_REMEMBERED_S = 1800  # well beyond the time within which late data can revise an event
MOST_FAILURES = 5  # that are published within that time. A judgement: enough to be noticed, and too few to flood


class Onsets:
    """An event's picks, as the spans of time that they may lie in."""

    def __init__(self, message: EventMessage) -> None:
        self.by_site: dict[str, list[tuple[int, float]]] = {}
        self.count, self.start_ns, self.end_ns = len(message.picks), math.inf, -math.inf
        errors = _SAME_MATCHED_ERRORS if message.origin.template else _SAME_PICK_ERRORS
        for pick in message.picks:
            time_ns, reach_ns = pick.time_ns, errors * (pick.error_s + _ROUNDING_S) * NS
            self.by_site.setdefault(pick.site, []).append((time_ns, reach_ns))
            self.start_ns, self.end_ns = min(self.start_ns, time_ns - reach_ns), max(self.end_ns, time_ns + reach_ns)

    def shared_share(self, other: "Onsets") -> float:
        """The share of the smaller event's picks that are onsets of both, whatever phase each calls them."""
        if self.start_ns > other.end_ns or other.start_ns > self.end_ns:
            return 0.0
        shared = 0
        for site, onsets in self.by_site.items():
            theirs = other.by_site.get(site, ())
            for time_ns, reach_ns in onsets:
                shared += any(abs(time_ns - at_ns) < math.hypot(reach_ns, by_ns) for at_ns, by_ns in theirs)
        return shared / min(self.count, other.count)


@dataclass
class _Known:
    message: EventMessage
    is_orphan: bool = False  # left preliminary by an earlier run, so no mechanism is under way
    is_withheld: bool = False  # its latest origin goes out only with its mechanism
    also_in: set[str] = field(default_factory=set)  # the other windows that hold it

    def __post_init__(self) -> None:
        self.time_ns, self.onsets = self.message.origin.time_ns, Onsets(self.message)

    @property
    def is_failure(self) -> bool:
        return "processing_failed" in self.message.origin.flags


def _same_result(one: EventMessage, other: EventMessage) -> bool:
    """A magnitude from the waveforms comes later than the origin, and so tells nothing."""
    is_later = any(each.magnitude and each.magnitude.method for each in (one, other))
    return (one.origin, one.picks) == (other.origin, other.picks) and (is_later or one.magnitude == other.magnitude)


def _is_seen_from_two_sides(one: Onsets, origin: EventOrigin, known: _Known) -> bool:
    """In a large network two windows may have few stations in common, and still give one origin."""
    other, both = known.message.origin, one.by_site.keys() & known.onsets.by_site.keys()
    if min(len(one.by_site), len(known.onsets.by_site)) - len(both) < _OWN_STATIONS:
        return False
    if one.start_ns > known.onsets.end_ns or known.onsets.start_ns > one.end_ns:
        return False
    east_km, north_km = Frame(other.latitude, other.longitude).to_km(origin.longitude, origin.latitude)
    gaps = (
        (abs(origin.time_ns - known.time_ns) / NS, origin.time_error_s, other.time_error_s),
        (math.hypot(east_km, north_km), origin.horizontal_error_km, other.horizontal_error_km),
    )
    return all(gap <= _SAME_ORIGIN_ERRORS * math.hypot(*errors) for gap, *errors in gaps)


class Catalogue:
    """Origins must come in the order of their windows, so that the result does not depend on timing."""

    def __init__(
        self,
        publish: Callable[[EventMessage], None],
        earlier: Iterable[EventMessage] = (),
        candidates: Candidates | None = None,
    ) -> None:
        self._publish, self._candidates = publish, candidates
        self._known = {message.id: _Known(message, message.status == "preliminary") for message in earlier}
        self._ahead: dict[str, set[str]] = {}  # the events of a short window, until its whole one comes
        self.outcomes: Counter[str] = Counter()

    def is_changed_by(self, origins: Origins) -> bool:
        """Whether an event may be published or retracted."""
        return bool(origins.outcomes or self._of_window(origins.window_id))

    def add_origins(self, origins: Origins) -> list[str | None]:
        """For each outcome, the id of its event if there is anything left to do for it."""
        window_id, earlier = origins.window_id, self._of_window(origins.window_id)
        found = [outcome.message.model_copy(update={"window": window_id}) for outcome in origins.outcomes]
        matches = self._matches(found, window_id)
        event_ids: list[str | None] = []
        candidates, located = list(origins.candidates), []
        for outcome, message, match in zip(origins.outcomes, found, matches, strict=True):
            if not outcome.failure:
                event_ids.append(self._add(message, match))
                located.append(message)
                self.outcomes["located" if event_ids[-1] else "repeated"] += 1
            elif match or (earlier and message.id == window_id):
                self._note_failure(outcome)
                event_ids.append(None)  # it keeps what it has
            elif self._failures_near(message) < MOST_FAILURES:
                self._note_failure(outcome)
                event_ids.append(self._revise(self._free_id(message.id), message))
            else:
                self.outcomes["failed"] += 1
                log.error("%s is not published, as many failed before it: %s", message.id, message.no_mechanism_reason)
                candidates.append(unpublished(window_id, message))
                event_ids.append(None)
        if origins.failure:
            self.outcomes["failed"] += 1
            log.error("Work on %s failed: %s", window_id, origins.failure)
        held = {match.message.id for match in matches if match} | set(filter(None, event_ids))
        ahead = self._ahead.pop(window_id, set())
        if origins.is_short:
            self._ahead[window_id] = held
        elif origins.left_to_short:
            held |= ahead
            candidates += () if ahead else origins.left_to_short
        if not (found or origins.is_scan or origins.is_short or origins.left_to_short):
            self.outcomes["rejected"] += 1
        if origins.is_whole:
            self._let_go(window_id, held)
        if self._candidates:
            self._candidates.file(window_id, candidates, located, origins.is_whole)
        return event_ids

    def add_final(self, event_id: str, outcome: Outcome) -> bool:
        """False if it is dropped, as its origin was replaced in the meantime."""
        if outcome.failure:
            self._note_failure(outcome)
        known = self._known.get(event_id)
        if known is None or not _same_result(known.message, outcome.message):
            return False
        is_awaited = self.awaits(event_id) and not outcome.message.awaits
        if known.message.status != "preliminary" and not is_awaited:
            return False
        self._revise(event_id, outcome.message.model_copy(update={"window": known.message.window}))
        return True

    def commit(self, message: EventMessage) -> None:
        """A person's revision. No later result replaces or retracts it."""
        self._publish(message)
        self._known[message.id] = _Known(message)

    def awaits(self, event_id: str) -> bool:
        """Whether its longer waves have yet to be fitted."""
        known = self._known.get(event_id)
        return bool(known and known.message.awaits and known.message.status == "final")

    def _note_failure(self, outcome: Outcome) -> None:
        self.outcomes["failed"] += 1
        log.error("Work on %s failed: %s", outcome.message.id, outcome.failure)

    def _failures_near(self, message: EventMessage) -> int:
        since_ns = message.origin.time_ns - _REMEMBERED_S * NS
        return sum(known.is_failure and known.time_ns > since_ns for known in self._known.values())

    def _of_window(self, window_id: str) -> list[_Known]:
        return [known for known in self._known.values() if known.message.window == window_id]

    def _matches(self, found: Sequence[EventMessage], window_id: str) -> list[_Known | None]:
        """The known event that each is, if any. A window's events are distinct, so no two are given the same one."""
        pairs = []
        for number, message in enumerate(found):
            onsets = Onsets(message)
            for known in self._known.values():
                share = onsets.shared_share(known.onsets)
                if share < SAME_EVENT_SHARE and _is_seen_from_two_sides(onsets, message.origin, known):
                    share = SAME_EVENT_SHARE
                is_own = known.message.window == window_id
                is_namesake = is_own and message.id in (known.message.id, known.message.detection)
                if share >= SAME_EVENT_SHARE or is_namesake or (is_own and known.is_failure):
                    rank = share >= SAME_EVENT_SHARE, known.message.status != "retracted", is_own, share, is_namesake
                    pairs.append((rank, number, known.message.id))
        chosen: dict[int, str] = {}
        for _, number, event_id in sorted(pairs, key=lambda pair: pair[0], reverse=True):
            if number not in chosen and event_id not in chosen.values():
                chosen[number] = event_id
        return [self._known[chosen[number]] if number in chosen else None for number in range(len(found))]

    def _free_id(self, name: str) -> str:
        """An id never changes, so an event whose name has gone to another gets a number after it."""
        names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
        return next(name for name in names if name not in self._known)

    def _add(self, found: EventMessage, match: _Known | None) -> str | None:
        if match is None:
            return self._revise(self._free_id(found.id), found)
        known = match.message
        if known.review:
            return None
        if known.status == "retracted":
            return self._revise(known.id, found)
        if known.window == found.window:  # again, after late data or a restart
            if not _same_result(known, found):
                return self._revise(known.id, found)
            match.is_orphan = False
            return known.id if known.status == "preliminary" or known.awaits else None
        if match.is_orphan:
            return self._revise(known.id, found)
        if found.origin.template or found.origin.support <= _CLEARLY_BETTER * known.origin.support:
            match.also_in.add(str(found.window))
            return None
        match.also_in |= {known.window} if known.window else set()
        return self._revise(known.id, found)

    def _let_go(self, window_id: str, held: set[str]) -> None:
        """An event that a window no longer holds is retracted, unless a neighbouring window holds it."""
        for known in list(self._known.values()):
            message = known.message
            if message.id in held or message.status == "retracted" or message.review:
                continue
            known.also_in.discard(window_id)
            if message.window == window_id and known.also_in:
                known.message = message.model_copy(update={"window": min(known.also_in)})
            elif message.window == window_id:
                self._revise(message.id, message.model_copy(update={"status": "retracted"}))

    def _revise(self, event_id: str, found: EventMessage) -> str:
        """Only an event that is still preliminary gets a preliminary revision."""
        known = self._known.get(event_id)
        revision, also_in, is_withheld = 0, set(), False
        if known:
            revision, also_in = known.message.revision, known.also_in - {str(found.window)}
            is_withheld = found.status == "preliminary" and (known.message.status != "preliminary" or known.is_withheld)
        message = found.model_copy(update={"id": event_id, "revision": revision if is_withheld else revision + 1})
        if not is_withheld:
            self._publish(message)
        self._known[event_id] = _Known(message, is_withheld=is_withheld, also_in=also_in)
        self._forget_before(message.origin.time_ns - _REMEMBERED_S * NS)
        return event_id

    def _forget_before(self, time_ns: int) -> None:
        for old in [known.message for known in self._known.values() if known.time_ns < time_ns]:
            # In a backlog an old event may still be waiting for its mechanism.
            if old.status != "preliminary" or len(self._known) > _MOST:
                del self._known[old.id]
