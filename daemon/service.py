"""`focald run`: the parts of the daemon, started together and stopped together."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Sequence
from fnmatch import fnmatchcase

from ..pipeline.detector import Detector
from ..pipeline.network import Network
from ..stations.errors import InputError
from ..stations.inventory import Site
from ..stations.seedlink.client import Client, Endpoint
from ..stations.units import EARLIEST_NS, NS
from .catalogue import Catalogue
from .config import Config, SeedLinkConfig
from .flow import Flow
from .http import serving_http
from .intake import Intake
from .mechanism_json import Json
from .message import provenance
from .metrics import Metrics
from .mqtt import Publisher, topics_for
from .notify import notify
from .report import event_line
from .station_health import StationHealth
from .store import Store
from .workers import JOB_TIMEOUT_S, Workers

log = logging.getLogger(__name__)

_WARM_UP_S = 60  # of data before the resume point, for the triggers' averages
_CHECKPOINT_S = 2.0
_STALLED_S = 3 * JOB_TIMEOUT_S
_NO_DATA_S = 180.0
_RECALLED_EVENTS = 500


def sites_of(server: SeedLinkConfig, sites: Sequence[Site]) -> list[Site]:
    chosen = [site for site in sites if any(fnmatchcase(site.code, pattern) for pattern in server.stations)]
    if not chosen:
        raise InputError(
            f"seedlink.stations of {server.host} matches no station. Write patterns such as {sites[0].network}.*"
        )
    return chosen


def endpoint_of(server: SeedLinkConfig) -> Endpoint:
    return Endpoint(server.host, server.port, server.timeout_s, server.protocol)


class Service:
    def __init__(
        self, config: Config, network: Network, store: Store, workers: Workers, tasks: asyncio.TaskGroup
    ) -> None:
        self.network, self.store = network, store
        self.metrics = Metrics(self)
        self.publisher = Publisher(config.mqtt, store) if config.mqtt else None
        self.detector = Detector(network)
        self.health = StationHealth()
        recalled = store.newest(_RECALLED_EVENTS)
        for message in recalled:
            if message["provenance"] == provenance(network):
                self.health.add(message)
        self.flow = Flow(workers, Catalogue(self._file, recalled), tasks, self.metrics.saw_stage)
        self.intake = Intake(self.detector, self.flow, config.detection.wait_s)
        finished_ns = store.finished_ns()
        start_ns = None if finished_ns is None else finished_ns - _WARM_UP_S * NS
        self.clients = [
            Client(endpoint_of(server), sites_of(server, network.sites), self.intake.deliver, start_ns)
            for server in config.seedlink
        ]

    def _file(self, message: Json) -> None:
        self.store.save(message, topics_for(message, self.store) if self.publisher else [])
        self.metrics.saw_message(message)
        self.health.add(message)
        log.info("%s", event_line(message))
        if self.publisher:
            self.publisher.wake()

    async def keep_checkpoints(self) -> None:
        saved_ns = self.store.finished_ns() or EARLIEST_NS
        while True:
            await asyncio.sleep(_CHECKPOINT_S)
            if self.intake.finished_ns > saved_ns:
                saved_ns = self.intake.finished_ns
                self.store.set_finished_ns(saved_ns)
            if not self.health_problems():
                notify("WATCHDOG=1")

    def health_problems(self) -> list[str]:
        stalled_s = time.monotonic() - self.intake.stepped_at
        return [f"the detector has not run for {stalled_s:.0f} s"] if stalled_s > _STALLED_S else []

    def readiness_problems(self) -> list[str]:
        problems = self.health_problems()
        if not any(client.connected for client in self.clients):
            problems.append("no SeedLink server is connected")
        if self.intake.last_record_at is None or time.monotonic() - self.intake.last_record_at > _NO_DATA_S:
            problems.append("no data are arriving")
        if self.publisher and not self.publisher.connected:
            problems.append("the MQTT broker is not connected")
        return problems


async def run_service(config: Config, network: Network, store: Store) -> None:
    """Run until cancelled. If any part fails the whole ends, for systemd to start again."""
    with contextlib.closing(Workers(network, config.worker_count)) as workers:
        async with asyncio.TaskGroup() as tasks:
            service = Service(config, network, store, workers, tasks)
            async with serving_http(service, config.http) as address:
                log.info("Watching %d stations; metrics at %s/metrics.", len(network.sites), address)
                if service.publisher:
                    tasks.create_task(service.publisher.run())
                else:
                    log.warning("There is no mqtt section: events are stored and served, and none is published.")
                await workers.warm_up()
                tasks.create_task(service.intake.run())
                for client in service.clients:
                    tasks.create_task(client.run())
                notify("READY=1")
                await service.keep_checkpoints()
