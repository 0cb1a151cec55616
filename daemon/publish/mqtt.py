"""Publishing from the store's outbox, at least once and in order on each topic."""

import asyncio
import contextlib
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import aiomqtt
from prometheus_client.core import CounterMetricFamily as Count
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric

from ..config.broker import Broker
from ..config.broker_connection import TOO_LARGE, Answer, Connection, CutError
from ..config.keys import AlertsConfig
from ..events.message import EventMessage
from ..formats.short_forms import Omitted
from ..store.database import Outgoing, Store
from .alerts import is_too_old
from .hidden_limit import HiddenLimit, is_cut_for_size
from .metrics import labelled
from .payloads import forms, payload

log = logging.getLogger(__name__)

_RETRY_S = (0.25, 8.0)  # first and longest: a restarted broker is found within seconds, and not flooded
_ASK_AGAIN_S = 2.0  # a judgement: a mended ACL is soon found, at the cost of one message a refused topic
_ASK_AGAIN_AFTER_CUTS_S = 120.0  # longer, since here each try costs the other topics their connection
_MOST_HURRIED = 200  # early messages: more than a swarm gives while they are fresh
_EARLY_CAUSES = ("stale", "refused", "full")
_CAUSES = {
    "too_large": "it is too large for the broker. Raise the broker's limit (max_packet_size, message_size_limit)",
    "unencodable": "it cannot be encoded. Please report the error above",
}


def topics_for(message: EventMessage, store: Store, quakeml: bool = False) -> list[str]:
    """Where a revision goes, under the prefix. Those who got a mechanism also hear when it is withdrawn."""
    topics = ["event", "quakeml"] if quakeml else ["event"]
    if message.mechanism or (message.status != "preliminary" and store.events.had_mechanism(message.id)):
        topics.append("mechanism")
    if store.events.is_newest(message):
        topics.append("latest")
    return topics


@dataclass(frozen=True)
class _Refusal:
    words: str
    ask_again_s: float  # on the monotonic clock


class Publisher:
    def __init__(
        self, broker: Broker, store: Store, alerts: AlertsConfig, on_delivery: Callable[[float], None]
    ) -> None:
        self._broker, self._config, self._store, self._on_delivery = broker, broker.config, store, on_delivery
        self._waiting = asyncio.Event()
        self._refusals: dict[str, _Refusal] = {}  # by topic
        self._hidden_limit = HiddenLimit()
        self._too_large: set[bytes] = set()  # forms of the message in hand: a broker may hang up after saying so
        self._shortened: Counter[str] = Counter()  # by cause
        self._dropped: Counter[str] = Counter()
        self._hurried: deque[tuple[str, bytes, float]] = deque(maxlen=_MOST_HURRIED)
        self._early_dropped: Counter[str] = Counter()  # by cause
        self._early_refused_until_s = 0.0
        self.alerts = alerts
        self.connected = False
        self.expired_alerts = 0

    def wake(self) -> None:
        self._waiting.set()

    def hurry(self, topic: str, content: str, fresh_for_s: float) -> None:
        """It goes ahead of the outbox, is tried once, and is dropped when it is stale."""
        if len(self._hurried) == _MOST_HURRIED:
            self._early_dropped["full"] += 1
        self._hurried.append((topic, content.encode(), time.monotonic() + fresh_for_s))
        self.wake()

    async def _send_hurried(self, connection: Connection) -> None:
        """A refusal is not a problem of readiness: an ACL from before this topic must go on serving."""
        while self._hurried:
            topic, content, stale_s = self._hurried.popleft()
            if time.monotonic() > stale_s:
                self._early_dropped["stale"] += 1
            elif time.monotonic() < self._early_refused_until_s:
                self._early_dropped["refused"] += 1
            else:
                await self._send_early(connection, topic, content)

    async def _send_early(self, connection: Connection, topic: str, content: bytes) -> None:
        try:
            answer = await connection.send(self._full(topic), content, retain=False)
        except CutError as error:
            self._early_refused_until_s = time.monotonic() + _ASK_AGAIN_AFTER_CUTS_S
            self._early_dropped["refused"] += 1
            raise aiomqtt.MqttError(str(error)) from None
        if answer.refusal or answer.is_too_large:
            if not self._early_dropped["refused"]:
                log.warning("The MQTT broker refuses early messages on %s. Allow that in its ACL.", self._full(topic))
            self._early_dropped["refused"] += 1

    def problems(self) -> list[str]:
        if not self.connected:
            return ["the MQTT broker is not connected"]
        return [
            f"the MQTT broker refuses {self._full(topic)} ({refusal.words})"
            for topic, refusal in sorted(self._refusals.items())
        ]

    def metrics(self) -> Iterator[Metric]:
        yield Gauge("focald_mqtt_connected", "1 while connected to the broker.", self.connected)
        yield Count("focald_alerts_expired", "Alerts that grew too old in the outbox.", self.expired_alerts)
        refused = dict.fromkeys(self._refusals, 1)
        yield labelled("mqtt_topic_refused", "1 while the broker refuses a topic.", "topic", refused, ["event"])
        yield labelled("mqtt_shortened_total", "Messages sent with parts left out.", "cause", self._shortened, _CAUSES)
        yield labelled("mqtt_dropped_total", "Messages that no form could carry.", "cause", self._dropped, _CAUSES)
        yield labelled(
            "early_dropped_total", "Early messages not delivered.", "cause", self._early_dropped, _EARLY_CAUSES
        )

    def _full(self, topic: str) -> str:
        return f"{self._config.prefix}/{topic}"

    async def run(self) -> None:
        config, pause_s = self._config, _RETRY_S[0]
        will = aiomqtt.Will(self._full("status"), "offline", qos=1, retain=True)
        while True:
            try:
                async with self._broker.as_daemon(will) as connection:
                    if not self._hidden_limit.cuts:
                        pause_s = _RETRY_S[0]
                    await self._session(connection)
            except aiomqtt.MqttError as error:
                log.warning("MQTT %s:%d: %s; messages wait in the outbox.", config.host, config.port, error)
                if not isinstance(error, CutError):
                    self._hidden_limit.forget()
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # a failed goodbye must not hide the cancellation
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _RETRY_S[1])

    async def _session(self, connection: Connection) -> None:
        try:
            await self._say_online(connection)
            protocol = "MQTT 5" if connection.speaks_5 else "MQTT 3.1.1, which does not report refused messages"
            log.info("MQTT %s:%d: connected by %s.", self._config.host, self._config.port, protocol)
            self.connected = True
            while True:
                self._waiting.clear()
                await self._drain(connection)
                await connection.idle_until(self._waiting, _ASK_AGAIN_S if self._refusals else None)
        except asyncio.CancelledError:
            # The broker sends the will only after an unclean end.
            with contextlib.suppress(aiomqtt.MqttError):
                await connection.send(self._full("status"), b"offline", retain=True, timeout_s=1)
            raise
        finally:
            self.connected = False

    async def _say_online(self, connection: Connection) -> None:
        try:
            answer = await connection.send(self._full("status"), b"online", retain=True)
        except CutError as error:
            raise aiomqtt.MqttError(str(error)) from None  # a cut at so small a message is an outage
        self._note("status", answer)

    async def _drain(self, connection: Connection) -> None:
        """Until nothing is left but what waits on refused topics."""
        while True:
            await self._send_hurried(connection)
            held = {topic for topic, refusal in self._refusals.items() if time.monotonic() < refusal.ask_again_s}
            if "status" in self._refusals and "status" not in held:
                await self._say_online(connection)
                held.add("status")
            await self._send_notices(connection, held)
            outgoing = self._store.next_outgoing(held)
            if outgoing is None:
                # Any other refused topic has nothing left to send: its alerts grew too old.
                self._refusals = {topic: refusal for topic, refusal in self._refusals.items() if topic in held}
                return
            if self._is_stale(outgoing):
                log.warning(
                    "Alert %s for %s grew too old in the outbox and is dropped.", outgoing.rule, outgoing.event_id
                )
                self._store.forget_alert(outgoing)
                self.expired_alerts += 1
            else:
                await self._deliver(connection, outgoing)
                self._too_large.clear()
            await asyncio.sleep(0)  # a long run of dropped messages must not hold up the loop

    async def _send_notices(self, connection: Connection, held: set[str]) -> None:
        """They are retained, so that a new subscriber learns how each rule stands. A refused topic joins `held`."""
        for number, topic, text in self._store.notices():
            if topic in held:
                continue
            try:
                answer = await connection.send(self._full(topic), text.encode(), retain=True)
            except CutError as error:
                self._note(topic, Answer("it closes the connection"), _ASK_AGAIN_AFTER_CUTS_S)
                raise aiomqtt.MqttError(str(error)) from None
            self._note(topic, answer)
            if answer.refusal:
                held.add(topic)
            else:
                self._store.remove_notice(number)

    def _is_stale(self, outgoing: Outgoing) -> bool:
        if outgoing.alert_state != "raised":
            return False
        try:
            return is_too_old(self.alerts, outgoing.message().origin.time)
        except ValueError:
            return False  # it cannot be read, which its delivery reports

    async def _deliver(self, connection: Connection, outgoing: Outgoing) -> None:
        """In the fullest form that can be encoded and that the broker has room for."""
        cause, shortest_bytes = "unencodable", 0
        for omitted in forms(outgoing.topic):
            try:
                content = payload(outgoing, omitted)
            except Exception as error:
                log.warning("%s cannot be encoded for %s: %.300r", outgoing.event_id, outgoing.topic, error)
                continue
            answer = await self._offer(connection, outgoing.topic, content)
            if not answer.is_too_large:
                self._note(outgoing.topic, answer)
                if not answer.refusal:
                    self._delivered(outgoing, omitted, cause)
                return
            cause, shortest_bytes = "too_large", connection.packet_bytes(self._full(outgoing.topic), content)
        if self._hidden_limit.rules_out(shortest_bytes) and not await is_cut_for_size(self._broker, shortest_bytes):
            self._hidden_limit.forget()
            self._note(outgoing.topic, Answer("it closes the connection"), _ASK_AGAIN_AFTER_CUTS_S)
            return
        log.error("%s is not published on %s: %s.", outgoing.event_id, self._full(outgoing.topic), _CAUSES[cause])
        self._store.remove_outgoing(outgoing)
        self._dropped[cause] += 1

    async def _offer(self, connection: Connection, topic: str, content: bytes) -> Answer:
        packet_bytes = connection.packet_bytes(self._full(topic), content)
        if content in self._too_large or self._hidden_limit.rules_out(packet_bytes):
            return TOO_LARGE
        try:
            answer = await connection.send(self._full(topic), content, retain=topic == "latest")
        except CutError as cut:
            self._hidden_limit.note_cut(packet_bytes, cut, connection.speaks_5)
            raise
        if answer.is_too_large:
            self._too_large.add(content)
        else:
            self._hidden_limit.note_answer(packet_bytes)
        return answer

    def _note(self, topic: str, answer: Answer, ask_again_s: float = _ASK_AGAIN_S) -> None:
        """The log tells when a refusal begins and ends, and not of each try."""
        if answer.refusal:
            if topic not in self._refusals:
                log.error(
                    "The MQTT broker refuses %s (%s); its messages wait in the outbox. "
                    "Let this account write to it in the broker's ACL.",
                    self._full(topic),
                    answer.refusal,
                )
            self._refusals[topic] = _Refusal(answer.refusal, time.monotonic() + ask_again_s)
        elif self._refusals.pop(topic, None):
            log.info("The MQTT broker takes %s again.", self._full(topic))

    def _delivered(self, outgoing: Outgoing, omitted: Omitted, cause: str) -> None:
        self._store.remove_outgoing(outgoing)
        self._on_delivery(time.time() - outgoing.queued_s)
        if omitted:
            self._shortened[cause] += 1
            topic, parts = self._full(outgoing.topic), ", ".join(omitted)
            log.warning("%s went out on %s without its %s: %s.", outgoing.event_id, topic, parts, _CAUSES[cause])
