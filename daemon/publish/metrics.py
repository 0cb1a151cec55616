"""Prometheus metrics: those that are counted as things happen, beside those that are read at each scrape."""

import collections
import time
from collections.abc import Callable, Iterable, Mapping

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...stations.units import NS
from ..events.message import EventMessage

_BUCKETS_S = (0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 20, 30, 60, 300, 3600)  # from a quick stage to a long backlog
_FROM_ORIGIN_S = tuple(sorted({*_BUCKETS_S, 3, 4, 6, 8, 12, 15}))  # finer where early words and events come


def labelled(name: str, text: str, label: str, values: Mapping[str, float], always: Iterable[str] = ()) -> Metric:
    """A counter if its name says so. The labels in `always` start at 0, so that their first rise shows."""
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"focald_{name}", text, labels=[label])
    for key, value in sorted((dict.fromkeys(always, 0.0) | dict(values)).items()):
        family.add_metric([key], value)
    return family


class Metrics(Collector):
    def __init__(self, read_out: Callable[[], Iterable[Metric]]) -> None:
        self._read_out = read_out
        self.clipped: collections.Counter[str] = collections.Counter()
        self.registry = registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        ProcessCollector(namespace="focald", registry=registry)
        self._events = Counter("focald_events", "Final revisions, by grade.", ["quality"], registry=registry)
        for quality in ("A", "B", "C", "D", "none"):
            self._events.labels(quality)
        self._candidates = Counter("focald_candidates", "Candidates stored, new or changed.", registry=registry)

        def histogram(name: str, text: str, *labels: str, buckets: tuple[float, ...] = _BUCKETS_S) -> Histogram:
            return Histogram(f"focald_{name}_seconds", text, labels, registry=registry, buckets=buckets)

        self._stages = histogram("stage", "Time for a stage, with its wait for a worker.", "stage")
        self._ages = histogram("event_delay", "From an origin time to its final revision.", buckets=_FROM_ORIGIN_S)
        self._words = histogram(
            "first_word_delay", "From an origin time to its first early message.", buckets=_FROM_ORIGIN_S
        )
        self._tensors = histogram("first_mechanism_delay", "And to the first with a mechanism.", buckets=_FROM_ORIGIN_S)
        self._deliveries = histogram("publish_delay", "From storing a message to the broker taking it.")

    def collect(self) -> Iterable[Metric]:
        return self._read_out()

    def saw_message(self, message: EventMessage) -> None:
        if message.status == "final" and not message.review:
            self._events.labels(message.mechanism.quality if message.mechanism else "none").inc()
            self._ages.observe(time.time() - message.origin.time_ns / NS)
            self.clipped.update({pick.site for pick in message.picks if pick.clipped})

    def saw_first(self, origin_ns: int, has_mechanism: bool) -> None:
        (self._tensors if has_mechanism else self._words).observe(time.time() - origin_ns / NS)

    def saw_candidates(self, count: int) -> None:
        self._candidates.inc(count)

    def saw_stage(self, stage: str, seconds: float) -> None:
        self._stages.labels(stage).observe(seconds)

    def saw_delivery(self, seconds: float) -> None:
        self._deliveries.observe(seconds)
