"""Live windows in, event messages out."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from pathlib import Path

from ...pipeline.detect.window import Window
from ...pipeline.event import Event
from ...pipeline.long_waves import cut_to, long_span_ns, long_stations
from ...stations.records.archive import Span
from ...stations.records.mseed import Record
from ...stations.units import NS
from ..events.catalogue import Catalogue
from ..events.message import EventMessage
from ..events.work import Outcome, Step, failed, failed_window, mechanism_step, origin_step, quick_mechanism_step
from ..network_pool import with_network
from ..store.waveform_files import CANDIDATES_FOLDER, keep_waveforms
from .workers import WorkerError, Workers

_MOST_LEAD_NS = 100 * NS  # the buffers hold 300 s before a window, the longest waves need 120, and a step adds 60
MAX_WINDOWS = 32  # some seconds of work for each worker, and a few MB of records each with 100 stations


class Flow:
    """Holds at most `MAX_WINDOWS`; beyond that `submit` waits, which holds the input back and drops nothing."""

    def __init__(
        self,
        workers: Workers,
        background: Workers,
        catalogue: Catalogue,
        tasks: asyncio.TaskGroup,
        on_stage: Callable[[str, float], None],
        state_dir: Path,
        checkpoint: Callable[[], None],
        order: Callable[[Collection[int], Span], Awaitable[tuple[Record, ...]]],
    ) -> None:
        self._background, self._order = background, order
        self._unfiled: dict[Window, asyncio.Event] = {}
        self._workers, self._catalogue, self._tasks, self._on_stage = workers, catalogue, tasks, on_stage
        self._state_dir, self._checkpoint = state_dir, checkpoint
        self._room = asyncio.Semaphore(MAX_WINDOWS)
        self._previous_filed = asyncio.Event()
        self._previous_filed.set()
        self.windows: set[Window] = set()
        self.outcomes = catalogue.outcomes

    async def submit(self, window: Window, wanted_ns: Span) -> None:
        self.windows.add(window)
        await self._room.acquire()
        turn, self._previous_filed = self._previous_filed, asyncio.Event()
        self._unfiled[window] = self._previous_filed
        self._tasks.create_task(self._work(window, wanted_ns, turn, self._previous_filed))

    async def keep_up(self, complete_ns: int) -> None:
        """Holds a backlog back, so that the buffers still have the long waves that a window's events may ask for."""
        for window, filed in list(self._unfiled.items()):
            if window.detection.end_ns < complete_ns - _MOST_LEAD_NS:
                await filed.wait()

    async def _work(self, window: Window, wanted_ns: Span, turn: asyncio.Event, filed: asyncio.Event) -> None:
        """Origins go to the workers before mechanisms, and are filed in the order of their windows."""
        origins, events = await self._origins(window, wanted_ns)
        await turn.wait()
        if self._catalogue.is_changed_by(origins):
            self._checkpoint()  # back to this window, so that a kill before its mechanisms are stored loses nothing
        event_ids = self._catalogue.add_origins(origins)
        async with asyncio.TaskGroup() as jobs:
            firsts = []
            for event_id, event, origin in zip(event_ids, events, origins.outcomes, strict=True):
                if event_id and event:
                    firsts.append(jobs.create_task(self._finish(event_id, event, origin.message)))
                    self._await_long_waves(jobs, event_id, event, firsts[-1])
                elif event_id:  # its origin failed, so it has only the window's waveforms
                    jobs.create_task(self._keep(event_id, window.records))
            for candidate in origins.candidates:  # so that a person can promote it
                folder = self._state_dir / CANDIDATES_FOLDER
                jobs.create_task(asyncio.to_thread(keep_waveforms, folder, candidate.id, window.records))
            self._unfiled.pop(window).set()
            await asyncio.gather(*firsts)
            self._room.release()  # a window that only awaits records must not hold them up
        self.windows.discard(window)

    async def _keep(self, event_id: str, records: Sequence[Record]) -> None:
        await asyncio.to_thread(keep_waveforms, self._state_dir, event_id, records)

    async def _finish(self, event_id: str, event: Event, preliminary: EventMessage) -> EventMessage:
        outcome = await self._mechanism(event, preliminary)
        if self._catalogue.add_final(event_id, outcome):
            await self._keep(event_id, event.excerpt.records)
        return outcome.message

    def _await_long_waves(
        self, jobs: asyncio.TaskGroup, event_id: str, event: Event, first: Awaitable[EventMessage]
    ) -> None:
        """They are ordered at once, before the buffers can move on."""
        network = self._workers.network
        span_ns = long_span_ns(network, event)
        if span_ns is None:
            return
        ordered = self._order(long_stations(network, event), (span_ns[0] - NS, span_ns[1] + NS))

        async def revise() -> None:
            known = await first
            if self._catalogue.awaits(event_id):
                records = cut_to(await ordered, span_ns)
                if self._catalogue.add_final(event_id, await self._in_background(event, known, records)):
                    await self._keep(event_id, records)

        jobs.create_task(revise())

    async def _origins(self, window: Window, wanted_ns: Span) -> Step:
        began = time.monotonic()
        try:
            return await self._workers.run(with_network, origin_step, window, wanted_ns, urgent=True)
        except WorkerError as error:
            return failed_window(self._workers.network, window, str(error))
        finally:
            self._on_stage("origin", time.monotonic() - began)

    async def _mechanism(self, event: Event, preliminary: EventMessage) -> Outcome:
        began = time.monotonic()
        try:
            outcome: Outcome | None = await self._workers.run(
                with_network, quick_mechanism_step, event, preliminary, urgent=False
            )
            return outcome or await self._in_background(event, preliminary, None)
        except WorkerError as error:
            return failed(preliminary, str(error))
        finally:
            self._on_stage("mechanism", time.monotonic() - began)

    async def _in_background(self, event: Event, known: EventMessage, records: Sequence[Record] | None) -> Outcome:
        """Work that may have to compute Green's functions, for which no origin should wait."""
        try:
            return await self._background.run(with_network, mechanism_step, event, known, records, urgent=False)
        except WorkerError as error:
            return failed(known, str(error))
