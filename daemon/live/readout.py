"""The metrics that are read from the running parts when they are scraped."""

import time
from collections.abc import Iterator, Mapping
from importlib.metadata import version

from prometheus_client.core import CounterMetricFamily as Count
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import Metric

from ...pipeline.learned import Learned
from ...stations.units import NS
from ..early.ledger import OUTCOMES as EARLY_OUTCOMES
from ..early.ledger import Ledger
from ..events.catalogue import OUTCOMES
from ..events.station_health import SUSPICIONS, StationHealth
from ..publish.metrics import labelled
from ..publish.mqtt import Publisher
from ..store.database import Store
from .learner import OUTCOMES as LEARNING_OUTCOMES
from .learner import Learner
from .session import Session

_RECORD_OUTCOMES = ("used", "late", "duplicate", "too_late", "unknown", "damaged", "future", "unselected")


def station_metrics(session: Session, clipped: Mapping[str, int]) -> Iterator[Metric]:
    detector, codes, latencies_s = session.detector, session.network.index, session.latencies_s()
    yield labelled("station_seen", "1 once any data have come.", "station", dict.fromkeys(latencies_s, 1), codes)
    yield labelled("station_latency_seconds", "Age of the newest sample.", "station", latencies_s)
    yield labelled("station_gaps_total", "Gaps, summed over channels.", "station", detector.gaps, codes)
    yield labelled("station_triggers_total", "STA/LTA triggers.", "station", detector.triggers, codes)
    yield labelled("station_clipped_events_total", "Events that clipped the sensor.", "station", clipped, codes)
    rsam = session.rsam.counts()
    yield labelled("station_rsam_counts", "The vertical's mean amplitude in the last whole minute.", "station", rsam)
    noise = detector.noise_counts()
    yield labelled("station_noise_counts", "Vertical noise in the lowest trigger band, as RMS.", "station", noise)


def health_metrics(session: Session, health: StationHealth) -> Iterator[Metric]:
    agreement = health.polarity_agreement()
    yield labelled("station_polarity_agreement_ratio", "Share of recent P signs that fit.", "station", agreement)
    residuals = Gauge("focald_station_residual_seconds", "Median recent residual.", labels=["station", "phase"])
    for phase in "PS":
        for code, residual_s in sorted(health.residuals_s(phase).items()):
            residuals.add_metric([code, phase], residual_s)
    yield residuals
    suspects = Gauge("focald_station_suspect", "1 if recent events point to a fault.", labels=["station", "reason"])
    for code in session.network.index:
        for reason in SUSPICIONS:
            suspects.add_metric([code, reason], reason in health.suspects.get(code, ()))
    yield suspects


def session_metrics(session: Session) -> Iterator[Metric]:
    connected = {str(client.endpoint): client.connected for client in session.clients}
    connections = {str(client.endpoint): client.connections for client in session.clients}
    records = sum((client.rejected for client in session.clients), session.detector.records + session.intake.rejected)
    outcomes, in_work = (session.flow.outcomes, len(session.flow.windows)) if session.flow else ({}, 0)
    intake, spooled = session.intake, len(session.backlog.spool)
    yield labelled("build_info", "The running version.", "version", {version("focald"): 1})
    yield labelled("seedlink_connected", "1 while streaming.", "server", connected)
    yield labelled("seedlink_connections_total", "Connections made.", "server", connections)
    yield labelled("records_total", "Records, by what became of them.", "outcome", records, _RECORD_OUTCOMES)
    yield labelled("detections_total", "Detections, by what became of them.", "outcome", outcomes, OUTCOMES)
    yield Gauge("focald_windows_in_work", "Detections that await or occupy a worker.", in_work)
    yield Gauge("focald_spooled_records", "Records of a backlog that wait for slower stations.", spooled)
    yield Count(
        "focald_input_held_seconds", "Time for which the detector or a full queue held the input.", intake.busy_s
    )
    yield Count("focald_data_missing_seconds", "Time for which too few stations sent data.", intake.missing_s)


def early_metrics(ledger: Ledger) -> Iterator[Metric]:
    yield labelled("early_total", "First words, by what became of them.", "outcome", ledger.outcomes, EARLY_OUTCOMES)


def learning_metrics(learned: Learned, learner: Learner) -> Iterator[Metric]:
    age = Gauge("focald_learned_age_seconds", "Since the field in use was learned.", labels=["digest"])
    if learned.digest:
        age.add_metric([learned.digest], time.time() - learned.made_ns / NS)
    yield age
    yield labelled("learned_gain_ratio", "What each part of the field gains on withheld data.", "part", learned.gains)
    yield labelled("learning_total", "Times that it learned by itself.", "outcome", learner.outcomes, LEARNING_OUTCOMES)
    yield Gauge("focald_learning_in_work", "1 while it learns.", learner.is_learning)


def service_metrics(store: Store, publisher: Publisher | None, reload_succeeded: bool) -> Iterator[Metric]:
    yield Gauge("focald_outbox_messages", "Messages that the broker has yet to take.", store.outbox_depth())
    yield Gauge("focald_state_free_bytes", "Free space on the store's disk.", store.free_bytes())
    yield Gauge("focald_reload_succeeded", "0 if the last reload was refused.", reload_succeeded)
    if publisher:
        yield from publisher.metrics()
