"""What has been said early of each earthquake, until its event takes over or it is withdrawn."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from ...stations.units import to_ns
from ..config.keys import AlertsConfig
from ..events.catalogue import SAME_EVENT_SHARE, Onsets
from ..events.message import Alert, AlertState, EventMessage
from ..publish.alerts import matches, matches_early
from .message import EarlyMessage

OUTCOMES = ("confirmed", "withdrawn")
_RECALLED = 50  # events, and closed words: more than a swarm brings while any is fresh
_SAME_ERRORS = 3.0  # of both origin times, for a word whose few picks the event does not share


@dataclass(eq=False)
class Word:
    found: EventMessage  # the latest view
    sent: EarlyMessage
    alerts: set[str] = field(default_factory=set)  # the rules that it has raised

    @property
    def is_open(self) -> bool:
        return not (self.sent.event_id or self.sent.withdrawn)


def _likeness(one: EventMessage, other: EventMessage) -> float:
    """0 if they are two earthquakes."""
    share = Onsets(one).shared_share(Onsets(other)) if one.picks and other.picks else 0.0
    if share >= SAME_EVENT_SHARE:
        return share
    within_ns = to_ns(_SAME_ERRORS * (one.origin.time_error_s + other.origin.time_error_s))
    return share if abs(one.origin.time_ns - other.origin.time_ns) < within_ns else 0.0


class Ledger:
    """`send` takes a topic under the prefix, and the message. `on_first` hears of each first word and first tensor."""

    def __init__(
        self,
        send: Callable[[str, EarlyMessage], None],
        alerts: Callable[[], AlertsConfig],
        on_first: Callable[[int, bool], None],
    ) -> None:
        self._send, self._alerts, self._on_first = send, alerts, on_first
        self.open: list[Word] = []
        self.closed: deque[Word] = deque(maxlen=_RECALLED)
        self.events: deque[EventMessage] = deque(maxlen=_RECALLED)
        self.outcomes: Counter[str] = Counter()

    def _word_for(self, message: EventMessage) -> Word | None:
        best = max(self.open, key=lambda word: _likeness(word.found, message), default=None)
        return best if best and _likeness(best.found, message) else None

    def saw_origin(self, found: EventMessage) -> Word | None:
        """None if its event is out already."""
        if any(_likeness(found, event) for event in self.events):
            return None
        word = self._word_for(found)
        if word:
            word.found = found
            self._update(word, origin=found.origin, magnitude=found.magnitude)
            return word
        early_id = "early-" + "".join(filter(str.isdigit, found.origin.time))
        first = EarlyMessage(
            schema=1, early_id=early_id, update=1, origin=found.origin, magnitude=found.magnitude, mechanism=None
        )
        self.open.append(Word(found, first))
        self._publish(self.open[-1])
        self._on_first(found.origin.time_ns, False)
        return self.open[-1]

    def saw_mechanism(self, word: Word, found: EventMessage) -> None:
        if word.is_open and found.mechanism:
            if word.sent.mechanism is None:
                self._on_first(found.origin.time_ns, True)
            self._update(word, mechanism=found.mechanism)

    def saw_event(self, event: EventMessage) -> None:
        if event.status != "retracted" and all(event.id != known.id for known in self.events):
            self.events.append(event)
            word = self._word_for(event)
            if word:
                self._close(word, "confirmed", event_id=event.id)
        if event.status == "preliminary":
            return
        rules = self._alerts().rules
        for word in (word for word in self.closed if word.sent.event_id == event.id):
            for name in sorted(word.alerts):
                if name not in rules or not matches(rules[name], event):
                    self._alert(word, name, "withdrawn")
            word.alerts.clear()  # from here on the event's own alerts speak

    def withdraw(self, word: Word) -> None:
        self._close(word, "withdrawn", withdrawn=True)
        for name in sorted(word.alerts):
            self._alert(word, name, "withdrawn")

    def _close(self, word: Word, outcome: str, **changes: object) -> None:
        self.open.remove(word)
        self.closed.append(word)
        self.outcomes[outcome] += 1
        self._update(word, **changes)

    def _update(self, word: Word, **changes: object) -> None:
        word.sent = word.sent.model_copy(update={"update": word.sent.update + 1, **changes})
        self._publish(word)

    def _publish(self, word: Word) -> None:
        self._send("early", word.sent)
        view = word.found.model_copy(update={"mechanism": word.sent.mechanism})
        for name, rule in self._alerts().rules.items():
            if word.is_open and name not in word.alerts and matches_early(self._alerts(), rule, view):
                word.alerts.add(name)
                self._alert(word, name, "raised")

    def _alert(self, word: Word, rule: str, state: AlertState) -> None:
        """It carries no tensor that changes the volume: only an event may alert anyone to that."""
        mechanism = word.sent.mechanism
        if mechanism and mechanism.source_type in ("opening", "closing"):
            mechanism = None
        changes = {"alert": Alert(rule=rule, state=state), "mechanism": mechanism}
        self._send(f"alert/{rule}", word.sent.model_copy(update=changes))
