"""Prometheus metrics. Most are read from the running parts when they are scraped."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..stations.units import NS
from .mechanism_json import Json
from .station_health import SUSPICIONS

if TYPE_CHECKING:
    from .service import Service


def _family(
    kind: type[GaugeMetricFamily | CounterMetricFamily], name: str, text: str, label: str, values: Mapping[str, float]
) -> Metric:
    family = kind(f"focald_{name}", text, labels=[label])
    for key, value in sorted(values.items()):
        family.add_metric([key], value)
    return family


def _live_metrics(service: "Service") -> Iterator[Metric]:
    detector, gauge, counter = service.detector, GaugeMetricFamily, CounterMetricFamily
    clients = {str(client.endpoint): client for client in service.clients}
    newest_ns: dict[str, int] = {}
    for stream, (_, end_ns) in detector.heads_ns().items():
        newest_ns[stream.site] = max(end_ns, newest_ns.get(stream.site, end_ns))
    latencies = {site: time.time() - end_ns / NS for site, end_ns in newest_ns.items()}
    records = sum((client.rejected for client in service.clients), detector.records.copy())
    zeros = dict.fromkeys(service.network.index, 0)
    yield _family(gauge, "build_info", "The running version.", "version", {version("focald"): 1})
    yield _family(
        gauge, "seedlink_connected", "1 while streaming.", "server", {k: c.connected for k, c in clients.items()}
    )
    yield _family(
        counter, "seedlink_connections", "Connections made.", "server", {k: c.connections for k, c in clients.items()}
    )
    yield _family(counter, "records", "Records, by what became of them.", "outcome", records)
    yield _family(gauge, "station_latency_seconds", "Age of the newest sample.", "station", latencies)
    yield _family(counter, "station_triggers", "STA/LTA triggers.", "station", zeros | dict(detector.triggers))
    yield _family(counter, "station_gaps", "Gaps, summed over channels.", "station", zeros | dict(detector.gaps))
    health = service.health
    yield _family(
        gauge,
        "station_polarity_agreement_ratio",
        "Share of recent P signs that fit.",
        "station",
        health.polarity_agreement(),
    )
    for phase in "PS":
        yield _family(
            gauge,
            f"station_{phase.lower()}_residual_seconds",
            f"Median recent {phase} residual.",
            "station",
            health.residuals_s(phase),
        )
    suspects = gauge("focald_station_suspect", "1 if recent events point to a fault.", labels=["station", "reason"])
    for code, reasons in sorted(health.suspects.items()):
        for reason in SUSPICIONS:
            suspects.add_metric([code, reason], reason in reasons)
    yield suspects
    yield _family(counter, "detections", "Detections, by what became of them.", "outcome", service.flow.outcomes)
    yield gauge("focald_windows_in_work", "Detections that await or occupy a worker.", len(service.flow.windows))
    yield gauge("focald_outbox_messages", "Messages that the broker has yet to take.", service.store.outbox_depth())
    if service.publisher:
        yield gauge("focald_mqtt_connected", "1 while connected to the broker.", service.publisher.connected)
        yield counter("focald_mqtt_published", "Messages that the broker has taken.", service.publisher.published)


class _Live(Collector):
    def __init__(self, read: Callable[[], Iterable[Metric]]) -> None:
        self._read = read

    def collect(self) -> Iterable[Metric]:
        return self._read()


class Metrics:
    def __init__(self, service: "Service") -> None:
        self.registry = registry = CollectorRegistry()
        registry.register(_Live(lambda: _live_metrics(service)))
        ProcessCollector(namespace="focald", registry=registry)
        self._events = Counter("focald_events", "Final revisions, by grade.", ["quality"], registry=registry)
        self._stages = Histogram(
            "focald_stage_seconds", "Time for a stage, with its wait for a worker.", ["stage"], registry=registry
        )
        for quality in ("A", "B", "C", "D", "none"):
            self._events.labels(quality)

    def saw_message(self, message: Json) -> None:
        if message["status"] == "final":
            self._events.labels(message["mechanism"]["quality"] if message["mechanism"] else "none").inc()

    def saw_stage(self, stage: str, seconds: float) -> None:
        self._stages.labels(stage).observe(seconds)
