"""Live records into the detector, and its windows into the flow."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import Any, NamedTuple, TypeVar

from ...pipeline.detect.detector import Detector
from ...pipeline.detect.window import Window
from ...stations.records.mseed import Record
from ...stations.seedlink.client import Client
from ...stations.seedlink.selection import Selection
from ...stations.seedlink.wire import printable
from ...stations.units import EARLIEST_NS, NS, format_time
from .backlog import GRACE_S, Backlog
from .leaps import Leaps
from .outages import Outages
from .pacer import Pacer
from .progress import Progress

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_TICK_S = 0.1  # between steps; by judgement, small beside the seconds that a record takes to fill
_TICK_S_PER_STREAM = 1.5e-4  # each step visits every stream, so a large network takes fewer: two a second at 3,000
_LONGEST_TICK_S = 1.0  # by judgement, the most delay that the steps may add
# With data faster than real time, no stream may run further ahead of the detector than this. By judgement, a tenth of
# what a ring buffer holds.
_LEAD_S = 60.0
_RECORDS_PER_TURN = 128  # taken from the spool before other tasks get a turn; by judgement, to last milliseconds
_UNFIT = "A record could not be handled. Check the logger; `focald -v run` gives the error."
_UNSELECTED = "They are outside seedlink.stations or seedlink.channels. To use them, widen those patterns."


class _Order(NamedTuple):
    """For records that have yet to come."""

    stations: Collection[int]
    span_ns: tuple[int, int]
    records: asyncio.Future[tuple[Record, ...]]


class Intake:
    def __init__(
        self,
        detector: Detector,
        submit: Callable[[Window], Awaitable[None]],
        progress: Progress,
        backlog: Backlog,
        pacer: Pacer,
        outages: Outages,
        selections: Sequence[Selection],
        keep_up: Callable[[int], Awaitable[None]],
        on_new: Callable[[Record], None],
    ) -> None:
        self._keep_up, self._on_new = keep_up, on_new
        self.complete_ns = EARLIEST_NS
        self.after_scan: Callable[[], Awaitable[None]] | None = None  # it may read the detector
        self._detector, self._submit, self._backlog, self._pacer = detector, submit, backlog, pacer
        self._progress, self._selections = progress, selections
        self._leaps = Leaps(detector.skips)
        self._rejected: Counter[str] = Counter()
        self._unread_s = 0.0
        self._busy = asyncio.Lock()
        self.busy_s = 0.0
        self._streams = 0
        self.stepped_at = time.monotonic()
        self.last_record_at: float | None = None
        self.handed_on_ns = EARLIEST_NS
        self._computing = threading.Lock()
        self.outages = outages
        self.missing_s = 0.0
        self._orders: list[_Order] = []

    @property
    def rejected(self) -> Counter[str]:
        """The records that were kept from the detector, by the cause."""
        return self._rejected + Counter(future=self._leaps.misdated)

    def _now_s(self) -> float:
        """A clock that stops while we are the ones holding the data up."""
        return time.monotonic() - self.busy_s

    def _arrival_s(self) -> float:
        """The backlog's clock also stops while the spool drains, or the servers are cut off."""
        return self._now_s() - self._unread_s

    async def deliver(self, server: int, record: Record) -> None:
        async with self._busy:
            used = self._in_use(record, [self._selections[server]])
            if used:
                for sound in self._leaps.admit(used, server):
                    await self._admit(server, sound)

    def _in_use(self, record: Record, selections: Sequence[Selection]) -> Record | None:
        """A channel that is not in use must enter no account, or it would be waited for."""
        matched = self._guarded(self._detector.matched, record)
        if matched and not any(selection.takes(matched.stream) for selection in selections):
            self._rejected["unselected"] += 1
            self._detector.skips.add(str(matched.stream), _UNSELECTED)
            return None
        return matched

    def _guarded(self, work: Callable[[Record], Result], record: Record) -> Result | None:
        """The server would send the same record after a restart, so none may end the process."""
        try:
            return work(record)
        except Exception:
            log.debug("Dropped a record of %r.", str(record.stream), exc_info=True)
            self._rejected["damaged"] += 1
            self._detector.skips.add(printable(str(record.stream)), _UNFIT)
            return None

    async def _admit(self, server: int, record: Record) -> None:
        if self._backlog.admit(record, server, self._arrival_s()):
            await self._add(record, pacing=record)
        if self._backlog.spool:
            await self._drain()

    async def take_over(self, records: Sequence[Record]) -> None:
        """The length of a record joined from an earlier session's buffers does not say when the next is due."""
        async with self._busy:
            for record in records:
                used = self._in_use(record, self._selections)
                if used:
                    last_sample = used.part(len(used.samples) - 1)
                    await self._add(used, pacing=last_sample)

    async def _add(self, record: Record, pacing: Record | None) -> None:
        """Hand a record on. `pacing` is the part of it whose length says when the next is due, if any does."""
        if not self._guarded(self._detector.add, record):
            return
        self._guarded(self._on_new, record)
        if pacing:
            self._progress.note_pace(pacing, self._now_s())
        self.last_record_at = time.monotonic()
        # Counted before this record, or each long record would ask for a step of its own.
        ahead_s = self._progress.note_handed_on(record)
        if ahead_s > _LEAD_S:
            await self._step()

    async def _drain(self) -> None:
        began_s = self._now_s()
        for count, record in enumerate(self._backlog.due(), 1):
            # One wrong clock comes out last and alone, and would pass for the whole network.
            is_shared = record.start_ns <= self._backlog.shared_ns
            await self._add(record, pacing=record if is_shared else None)
            if count % _RECORDS_PER_TURN == 0:
                await asyncio.sleep(0)
        self._unread_s += self._now_s() - began_s

    def _excuse(self, clients: Sequence[Client], seconds: float) -> None:
        cut_off = [client for client in clients if client.is_cut_off]
        is_all = len(cut_off) == len(clients)
        is_recent = any(client.answered_at > time.monotonic() - GRACE_S for client in cut_off)
        if (is_all or is_recent) and self._backlog.excuses(seconds, is_all):
            self._unread_s += seconds

    async def run(self, clients: Sequence[Client]) -> None:
        while True:
            began_s = self._arrival_s()
            tick_s = _TICK_S + _TICK_S_PER_STREAM * self._streams
            await asyncio.sleep(min(tick_s, _LONGEST_TICK_S))
            async with self._busy:
                self._excuse(clients, self._arrival_s() - began_s)
                for server, record in self._leaps.due():
                    await self._admit(server, record)
                self._backlog.weigh(self._arrival_s())
                await self._drain()
                await self._step()

    async def off_loop(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """One at a time: a thread goes on after the task that started it is cancelled."""

        def locked() -> Result:
            with self._computing:
                return work(*arguments)

        return await asyncio.to_thread(locked)

    async def buffered(self, start_ns: int) -> list[Record]:
        return await self.off_loop(self._detector.buffered, start_ns)

    def order(self, stations: Collection[int], span_ns: tuple[int, int]) -> Awaitable[tuple[Record, ...]]:
        """The stations' records, when nothing more is awaited of that time."""
        self._orders.append(_Order(stations, span_ns, asyncio.get_running_loop().create_future()))
        return self._orders[-1].records

    async def _fill_orders(self, complete_ns: int, ended: bool) -> None:
        for order in [order for order in self._orders if ended or order.span_ns[1] <= complete_ns]:
            self._orders.remove(order)
            records = await self.off_loop(self._detector.signal, order.stations, order.span_ns)
            if not order.records.cancelled():
                order.records.set_result(records)

    async def _step(self) -> None:
        began, is_sorting = time.monotonic(), bool(self._backlog.spool)
        arrival_s, now_s = self._arrival_s(), self._now_s()
        self._progress.note_scanned()
        await self.off_loop(self._detector.scan)
        if self.after_scan and not is_sorting:
            await self.after_scan()
        # Streams whose records wait in the spool are not silent.
        if not (is_sorting and self._backlog.is_gathering(arrival_s)):
            read_ns = {name: unbroken_ns for name, (unbroken_ns, _) in self._detector.heads_ns().items()}
            self._streams = len(read_ns)
            complete_ns, ended = self._pacer.complete(read_ns, now_s)
            await self._advance(complete_ns, ended and not is_sorting)
        self.stepped_at = time.monotonic()
        self.busy_s += self.stepped_at - began

    async def _advance(self, complete_ns: int, ended: bool) -> None:
        detector = self._detector
        await self._keep_up(complete_ns)
        await self._fill_orders(complete_ns, ended)
        for window in await self.off_loop(detector.advance, complete_ns, ended):
            await self._submit(window)
        self.handed_on_ns, self.complete_ns = detector.finished_ns, max(self.complete_ns, complete_ns)
        for start_ns, end_ns in self.outages.passed(complete_ns):
            self.missing_s += (end_ns - start_ns) / NS
            log.warning(
                "Too few stations sent data from %s to %s. If an archive "
                "has them, run `focald replay` on that stretch.",
                *map(format_time, (start_ns, end_ns)),
            )
        for line in detector.skips.take_news():
            log.warning("Left out %s", printable(line))
