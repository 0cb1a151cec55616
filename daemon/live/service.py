"""`focald run`: the parts of the daemon, started together and stopped together."""

import asyncio
import contextlib
import gc
import logging
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

from prometheus_client import Metric

from ...pipeline.earth.tables import forget_tables
from ...pipeline.network import Network
from ...stations.errors import FocaldError
from ...stations.records.mseed import Record
from ...stations.units import EARLIEST_NS
from ..config.broker import Broker
from ..config.keys import Config
from ..config.secrets import read_secret
from ..config.survey import build_network, report_path
from ..early.ledger import Ledger
from ..early.lookout import STALE
from ..early.message import EarlyMessage
from ..events.candidates import RECALLED_CANDIDATES, Candidates
from ..events.catalogue import Catalogue
from ..events.describe import provenance
from ..events.message import CandidateRecord, EventMessage
from ..events.part import Json, dumps
from ..events.station_health import RECALLED_EVENTS, StationHealth
from ..formats.report import event_line
from ..publish.activity import activity_changes
from ..publish.alerts import alert_changes
from ..publish.metrics import Metrics
from ..publish.mqtt import Publisher, topics_for
from ..review.guard import Guard
from ..spans import lead_ns
from ..store.database import Store
from ..store.waveform_files import CANDIDATES_FOLDER, CANDIDATES_SHARE, move_waveforms, prune_waveforms
from ..web.review import Desk, review_routes
from ..web.server import service_routes, serving_http
from ..web.site import Site
from . import readout
from .learner import Learner
from .notify import notify
from .session import Session

log = logging.getLogger(__name__)

Reader = Callable[[], tuple[Config, Network]]
_CHECKPOINT_S = 1.0  # a restart repeats its warm-up anyway, so more often would gain nothing
_ACTIVITY_S = 2.0  # a judgement: short beside any span, and long beside the query
_PRUNE_S = 60.0  # a swarm adds only some MB of waveforms in this time
_NO_DATA_S = 180.0  # longer than a slow logger takes to fill a record
_FREEZE_PAUSES_S = (0, 10, 10, 10, 30)  # the streams make their buffers within the first minute
_NEEDS_RESTART = ("mqtt", "http", "state_dir")


async def _freeze_lasting_objects() -> None:
    """Keep the garbage collector off the buffers, once the streams have made them.

    Visiting those of 1,000 stations stalls the loop for 0.1 s. Frozen objects are still freed, except cycles.
    """
    for pause_s in _FREEZE_PAUSES_S:
        await asyncio.sleep(pause_s)
        gc.freeze()


class Service:
    """If any part fails the whole ends, for systemd to start again."""

    def __init__(
        self,
        config: Config,
        network: Network,
        store: Store,
        read_again: Reader | None = None,
        spares: list[ProcessPoolExecutor] | None = None,
    ) -> None:
        self.config, self.store, self._read_again = config, store, read_again
        self.metrics = Metrics(self._read_out)
        self.session = Session(config, network, self.metrics.saw_stage, spares)
        self.publisher = (
            Publisher(Broker(config.mqtt), store, config.alerts, self.metrics.saw_delivery) if config.mqtt else None
        )
        self.early = Ledger(self._send_early, lambda: self.config.alerts, self.metrics.saw_first)
        self.health = StationHealth()
        self.reload_succeeded = True
        self.address = ""
        password = read_secret(config.http.review) if config.http.review else None
        self._guard = Guard(password) if password else None
        self._filing = Catalogue(self._file)  # until a session has its own
        self.learner = Learner(store.events, lambda: self.config, self._saw_field)
        self._changes: asyncio.Queue[Reader | None] = asyncio.Queue(2)  # a reload, and a new field

    def _file(self, message: EventMessage) -> None:
        if self.publisher:
            alerts = alert_changes(self.config.alerts, message, self.store.standing_alerts(message.id))
            wants_quakeml = bool(self.config.mqtt and self.config.mqtt.quakeml)
            self.store.save(message, topics_for(message, self.store, wants_quakeml), alerts)
            self.publisher.wake()
        else:
            self.store.save(message, [], {})
        self.metrics.saw_message(message)
        self.health.add(message)
        self.early.saw_event(message)
        log.info("%s %s", message.id, event_line(message))

    def _commit(self, message: EventMessage) -> None:
        self._filing.commit(message)
        if message.revision == 1:  # it was a candidate
            self.store.change_candidates([message.id], [])
            move_waveforms(self.config.state_path / CANDIDATES_FOLDER, self.config.state_path, message.id)

    async def _watch_activity(self) -> None:
        while True:
            await asyncio.sleep(_ACTIVITY_S)
            for rule in self.store.raised_activity() - self.config.alerts.activity.keys():
                self.store.save_activity(rule, False, None)
            if self.session.intake.complete_ns <= EARLIEST_NS:
                continue
            for change in activity_changes(self.config.alerts, self.store, self.session.intake.complete_ns):
                log.warning("Activity %s is %s: %d earthquakes.", change.rule, change.state, change.count)
                text = dumps(change.as_json()) if self.publisher else None
                self.store.save_activity(change.rule, change.state == "raised", text)
                if self.publisher:
                    self.publisher.wake()

    def _send_early(self, topic: str, message: EarlyMessage) -> None:
        if self.publisher:
            self.publisher.hurry(topic, message.text(), STALE * self.session.network.passing_s)

    def _file_candidates(self, removed: Sequence[str], added: Sequence[CandidateRecord]) -> None:
        self.store.change_candidates(removed, added)
        self.metrics.saw_candidates(len(added))

    async def run(self) -> None:
        """Until cancelled."""
        site = Site(
            self.store.events,
            self.config.state_path,
            lambda: self.session.network,
            self._station_status,
            self.readiness_problems,
            lambda: [word.sent.as_json() for word in self.early.open],
            lambda: report_path(self.config),
            can_review=self._guard is not None,
        )
        routes = service_routes(self.metrics.registry, self.health_problems, self.readiness_problems)
        if self._guard:
            routes += review_routes(site, Desk(self._guard, self._commit))
        async with serving_http(site, self.config.http, routes) as self.address, asyncio.TaskGroup() as tasks:
            log.info("Watching %d stations; see %s", len(self.session.network.sites), self.address)
            if self.publisher:
                tasks.create_task(self.publisher.run())
            else:
                log.warning("There is no mqtt section: events are stored and served, and none is published.")
            tasks.create_task(self._keep_checkpoints())
            tasks.create_task(self._prune())
            tasks.create_task(self._watch_activity())
            tasks.create_task(self.learner.run())
            await self._run_sessions(tasks)

    def _start(self, tasks: asyncio.TaskGroup, buffered: list[Record]) -> asyncio.Task[None]:
        recalled = self.store.events.newest(RECALLED_EVENTS)
        self.health = StationHealth()
        corrections = provenance(self.session.network).corrections
        self.health.recall(message for message in recalled if message.provenance.corrections == corrections)
        last_event_ns = max((message.origin.time_ns for message in recalled), default=None)
        self.session.resume(self.store.finished_ns(), last_event_ns)
        self._filing = self._catalogue()
        return tasks.create_task(self.session.run(self._filing, self.early, self._checkpoint, buffered))

    def _catalogue(self) -> Catalogue:
        """It knows every event that the session may find again, however many a swarm has brought."""
        events, finished_ns = self.store.events, self.store.finished_ns()
        again = 0 if finished_ns is None else events.count_since(finished_ns - self.session.warm_up_ns)
        earlier = self.store.candidates.newest(RECALLED_CANDIDATES)
        candidates = Candidates(self.session.network, self._file_candidates, earlier)
        return Catalogue(self._file, events.newest(max(again, RECALLED_EVENTS)), candidates)

    def _ask(self, read: Reader | None) -> None:
        with contextlib.suppress(asyncio.QueueFull):  # those that wait will read the same files
            self._changes.put_nowait(read)

    def _saw_field(self, digest: str) -> None:
        if digest != self.session.network.learned.digest:
            self._ask(self._with_new_field)

    def _with_new_field(self) -> tuple[Config, Network]:
        """The configuration's own file is not read: it may be half edited."""
        return self.config, build_network(self.config)

    async def _run_sessions(self, tasks: asyncio.TaskGroup) -> None:
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._ask, self._read_again)
        running = self._start(tasks, [])
        await self.session.running.wait()
        log.info("Ready.")
        notify("READY=1")
        freezing = tasks.create_task(_freeze_lasting_objects())
        while True:
            read = await self._changes.get()
            session = await self._reloaded(read) if read else None
            if session is None:
                continue
            await session.start_workers()
            if read == self._with_new_field:
                await self.session.lull()
            running = await self._change_over(tasks, running, session)
            freezing.cancel()
            gc.unfreeze()  # the old session is a cycle
            gc.collect()
            freezing = tasks.create_task(_freeze_lasting_objects())
            sites, rules, digest = (
                len(session.network.sites),
                len(self.config.alerts.rules),
                session.network.learned.digest,
            )
            log.info("Reloaded: %d stations, %d alert rules.%s", sites, rules, f" Field {digest}." if digest else "")

    async def _change_over(
        self, tasks: asyncio.TaskGroup, running: asyncio.Task[None], session: Session
    ) -> asyncio.Task[None]:
        running.cancel()
        await asyncio.wait([running])
        self._checkpoint()
        buffered = await self.session.intake.buffered(self.session.finished_ns - session.warm_up_ns)
        old, self.session, self.config = self.session.network, session, session.config
        if self.publisher:
            self.publisher.alerts = self.config.alerts
        running = self._start(tasks, buffered)
        await session.running.wait()
        if old.learned.has_model and old.tables.path != session.network.tables.path:
            forget_tables(old.tables)  # or each field would leave its own in the cache for good
        return running

    async def _reloaded(self, read: Reader) -> Session | None:
        """The old session goes on while the files are read, and stays if they are bad."""
        try:
            config, network = await asyncio.to_thread(read)
            await asyncio.to_thread(lead_ns, network)  # which needs the search grid, and so computes it off the loop
            kept = {key: getattr(self.config, key) for key in _NEEDS_RESTART}
            session = Session(config.model_copy(update=kept), network, self.metrics.saw_stage)
        except FocaldError as error:
            log.error("Not reloaded; the old settings stay. %s", error)
            self.reload_succeeded = False
            return None
        if changed := [key for key, value in kept.items() if getattr(config, key) != value]:
            log.warning("The change to %s takes effect only at a restart.", ", ".join(changed))
        self.reload_succeeded = True
        return session

    def _checkpoint(self) -> None:
        """It moves back while late data reopen an event, so that a restart takes that event up again."""
        if EARLIEST_NS < (finished_ns := self.session.finished_ns) != self.store.finished_ns():
            self.store.set_finished_ns(finished_ns)

    async def _keep_checkpoints(self) -> None:
        while True:
            await asyncio.sleep(_CHECKPOINT_S)
            self._checkpoint()
            if self.session.running.is_set() and not self.health_problems():
                notify("WATCHDOG=1")

    async def _prune(self) -> None:
        while True:
            await asyncio.to_thread(prune_waveforms, self.config.state_path, self.config.retention)
            candidates = self.config.state_path / CANDIDATES_FOLDER
            await asyncio.to_thread(prune_waveforms, candidates, self.config.retention, CANDIDATES_SHARE)
            self.store.prune_candidates(self.config.retention)
            await asyncio.sleep(_PRUNE_S)

    def _read_out(self) -> Iterator[Metric]:
        yield from readout.station_metrics(self.session, self.metrics.clipped)
        yield from readout.health_metrics(self.session, self.health)
        yield from readout.session_metrics(self.session)
        yield from readout.early_metrics(self.early)
        yield from readout.learning_metrics(self.session.network.learned, self.learner)
        yield from readout.service_metrics(self.store, self.publisher, self.reload_succeeded)

    def _station_status(self) -> dict[str, Json]:
        detector, status = self.session.detector, self.health.status(self.session.network.index)
        latencies_s, noise = self.session.latencies_s(), detector.noise_counts()
        return {
            code: known
            | {"latency_s": latencies_s.get(code), "gaps": detector.gaps[code], "noise_counts": noise.get(code)}
            for code, known in status.items()
        }

    def health_problems(self) -> list[str]:
        # With every worker hung, the detector waits for room for up to two jobs.
        stalled_s = time.monotonic() - self.session.intake.stepped_at
        return [f"the detector has not run for {stalled_s:.0f} s"] if stalled_s > 3 * self.config.job_timeout_s else []

    def readiness_problems(self) -> list[str]:
        problems, last_record_at = self.health_problems(), self.session.intake.last_record_at
        if not any(client.connected for client in self.session.clients):
            problems.append("no SeedLink server is connected")
        if last_record_at is None or time.monotonic() - last_record_at > _NO_DATA_S:
            problems.append("no data are arriving")
        if self.publisher:
            problems += self.publisher.problems()
        return problems
