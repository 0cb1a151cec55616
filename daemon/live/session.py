"""The parts of the daemon that belong to one network. A reload replaces them together."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial

from ...pipeline.detect.detector import LATENESS_S, Detector
from ...pipeline.detect.window import Window
from ...pipeline.network import Network
from ...stations.records.mseed import Record
from ...stations.seedlink.client import Client
from ...stations.seedlink.future import FUTURE_TOLERANCE_NS
from ...stations.units import EARLIEST_NS, LATEST_NS, NS, format_time
from ..config.keys import Config
from ..config.links import endpoint_of, selection_of
from ..early.ledger import Ledger
from ..early.lookout import Lookout
from ..events.catalogue import Catalogue
from ..ingest.backlog import Backlog
from ..ingest.intake import Intake
from ..ingest.outages import Outages
from ..ingest.pacer import Pacer
from ..ingest.progress import Progress
from ..ingest.rsam import Rsam
from ..ingest.spool import Spool
from ..network_pool import network_pool
from ..processes import kill_pool
from ..spans import lead_ns, touches
from .early_flow import EarlyFlow
from .flow import Flow
from .workers import Workers

log = logging.getLogger(__name__)

_GREENS_S = 600.0  # more for a job that may compute Green's functions: seconds of work, at a low priority
_GREENS_NICENESS = 10  # after events, and before learning
_LULL_PATIENCE_S, _LULL_STEP_S = 30.0, 0.02  # judgements: a later change costs little, and a lull may be short


def _is_future(time_ns: int) -> bool:
    return time_ns > time.time_ns() + FUTURE_TOLERANCE_NS


class Session:
    """Making one checks its settings and starts nothing."""

    def __init__(
        self,
        config: Config,
        network: Network,
        on_stage: Callable[[str, float], None],
        spares: list[ProcessPoolExecutor] | None = None,
    ) -> None:
        self.config, self.network, self._on_stage, self._spares = config, network, on_stage, spares
        self.detector, self.rsam = Detector(network), Rsam(network)
        self.warm_up_ns = lead_ns(network)  # of data before the resume point
        self.flow: Flow | None = None
        self._progress = progress = Progress()
        selections = [selection_of(link, network.sites) for link in config.seedlink]
        sites_in_use = len({site.code for selection in selections for site in selection.sites})
        self.backlog = Backlog(progress, sites_in_use, Spool(config.state_path))
        pacer = Pacer(progress, config.detection.wait_s, sites_in_use)
        outages = Outages(progress, network.tuning.min_stations)
        self.intake = Intake(
            self.detector,
            self._submit,
            progress,
            self.backlog,
            pacer,
            outages,
            selections,
            self._keep_up,
            self.rsam.add,
        )
        self.clients: list[Client] = []
        for server, link in enumerate(config.seedlink):
            deliver, resume_ns = partial(self._deliver, server), partial(self._resume_ns, server)
            self.clients.append(Client(endpoint_of(link), selections[server], deliver, resume_ns))
        self.running = asyncio.Event()
        self._resumed_ns = EARLIEST_NS
        self._start_ns: int | None = None  # what a server is asked for until it has sent something
        self._doubted_ns: int | None = None  # a checkpoint in the future, until it shows whether it or the clock errs
        self._last_event_ns: int | None = None

    def resume(self, finished_ns: int | None, last_event_ns: int | None) -> None:
        """Set where to go on from. An event takes many stations, so one in the future proves our clock wrong."""
        if finished_ns is None:
            return
        is_clock_wrong = last_event_ns is not None and _is_future(last_event_ns)
        if _is_future(finished_ns) and not is_clock_wrong:
            self._doubted_ns, self._last_event_ns = finished_ns, last_event_ns
        else:
            self._go_on_from(finished_ns)

    def _go_on_from(self, finished_ns: int) -> None:
        self._doubted_ns = None
        self._resumed_ns = self.intake.outages.covered_ns = finished_ns
        self._start_ns = self.backlog.reached_ns = finished_ns - self.warm_up_ns

    def _settle_doubt(self, doubted_ns: int) -> None:
        """Live data fit our clock, so a checkpoint that is still in the future is wrong."""
        if not _is_future(doubted_ns):
            self._go_on_from(doubted_ns)
            return
        log.warning(
            "The stored checkpoint, %s, lies in the future and is ignored. Going on from the last event, if any.",
            format_time(doubted_ns),
        )
        self._doubted_ns = None
        if self._last_event_ns is not None:
            self._go_on_from(self._last_event_ns - self.warm_up_ns)

    async def _deliver(self, server: int, record: Record) -> None:
        if self._doubted_ns is not None:
            self._settle_doubt(self._doubted_ns)
            if self._start_ns is not None:
                for client in self.clients:
                    client.ask_again()
                return
        await self.intake.deliver(server, record)

    def _resume_ns(self, server: int) -> int | None:
        if self._doubted_ns is not None and not _is_future(self._doubted_ns):
            self._go_on_from(self._doubted_ns)
            for client in self.clients:
                client.ask_again()
        finished_ns = self.finished_ns if self.finished_ns > EARLIEST_NS else LATEST_NS
        resume_ns = self._progress.resume_ns(server, self.backlog.wanted_ns(), finished_ns)
        if resume_ns is None:
            return self._start_ns
        return resume_ns

    async def _submit(self, window: Window) -> None:
        # An event in the warm-up was finished before, on whole data; it must not be revised on a part.
        wanted_ns = self._resumed_ns, LATEST_NS
        if self.flow and touches(window, wanted_ns):
            await self.flow.submit(window, wanted_ns)

    async def _keep_up(self, complete_ns: int) -> None:
        if self.flow:
            await self.flow.keep_up(complete_ns)

    def latencies_s(self) -> dict[str, float]:
        """The age of each station's newest sample."""
        newest_ns = self._progress.handed_on_by_site_ns()
        return {code: time.time() - end_ns / NS for code, end_ns in newest_ns.items()}

    @property
    def finished_ns(self) -> int:
        """All data before this sample time have been processed, and their events stored."""
        needed_ns = [self.intake.handed_on_ns]
        if self.flow:
            needed_ns += [window.start_ns for window in self.flow.windows]
        return max(min(needed_ns), self._resumed_ns)

    async def start_workers(self) -> None:
        """Ahead of `run`, while the session before this one still works, so that no event waits for them."""
        self._spares = [network_pool(1, self.network) for _ in range(self.config.worker_count)]
        try:
            await asyncio.gather(*(asyncio.wrap_future(pool.submit(int)) for pool in self._spares))
        except BrokenProcessPool:
            pass  # such a pool is replaced at its first job
        except asyncio.CancelledError:
            for pool in self._spares:
                kill_pool(pool)
            raise

    async def lull(self) -> None:
        """Until no event is in work, which a change of session would make begin again; or a swarm's patience ends."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LULL_PATIENCE_S):
                while self.flow and self.flow.windows:
                    await asyncio.sleep(_LULL_STEP_S)

    async def _look_early(self, early: EarlyFlow) -> None:
        early.step(await self.intake.off_loop(early.glimpse), self.finished_ns)

    async def run(
        self, catalogue: Catalogue, ledger: Ledger, checkpoint: Callable[[], None], buffered: Sequence[Record] = ()
    ) -> None:
        """Go on, first with the records that an earlier session still held."""
        config = self.config
        workers = Workers(self.network, config.worker_count, config.job_timeout_s, self._spares)
        background = Workers(self.network, 1, config.job_timeout_s + _GREENS_S, niceness=_GREENS_NICENESS)
        with contextlib.closing(workers), contextlib.closing(background), contextlib.closing(self.backlog.spool):
            async with asyncio.TaskGroup() as tasks:
                self.flow = Flow(
                    workers,
                    background,
                    catalogue,
                    tasks,
                    self._on_stage,
                    config.state_path,
                    checkpoint,
                    self.intake.order,
                )
                if config.detection.early:
                    early = EarlyFlow(Lookout(self.network, self.detector, ledger), ledger, workers, tasks)
                    self.intake.after_scan = partial(self._look_early, early)
                warming = tasks.create_task(workers.warm_up())
                # In a backlog the buffers are far ahead of the resume point, and would make all between too late.
                if all(record.end_ns < self._resumed_ns + LATENESS_S * NS for record in buffered):
                    await self.intake.take_over(buffered)
                for client in self.clients:
                    tasks.create_task(client.run())
                tasks.create_task(self.intake.run(self.clients))
                await warming
                self.running.set()
