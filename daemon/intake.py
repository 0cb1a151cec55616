"""Live records into the detector, and its windows into the flow."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from typing import Any, TypeVar

from ..pipeline.detector import Detector, Window
from ..stations.mseed import Record
from ..stations.units import EARLIEST_NS, NS, format_time
from .outages import Outages
from .pacer import Pacer

log = logging.getLogger(__name__)

Result = TypeVar("Result")
_TICK_S = 0.1
_TICK_S_PER_STREAM = 1.5e-4  # each step visits every stream, so a large network takes fewer
# With data faster than real time, no stream may run further ahead of the detector than this.
_LEAD_S = 60.0


class Intake:
    def __init__(
        self, detector: Detector, submit: Callable[[Window], Awaitable[None]], pacer: Pacer, outages: Outages
    ) -> None:
        self._detector, self._submit, self._pacer = detector, submit, pacer
        self._busy = asyncio.Lock()
        self.busy_s = 0.0
        self._streams = 0
        self._unscanned_s: dict[object, float] = {}
        self._reported: set[object] = set()
        self.stepped_at = time.monotonic()
        self.last_record_at: float | None = None
        self.handed_on_ns = EARLIEST_NS
        self._computing = threading.Lock()
        self.outages = outages
        self.missing_s = 0.0

    def _now_s(self) -> float:
        """A clock that stops while we are the ones holding the data up."""
        return time.monotonic() - self.busy_s

    async def deliver(self, record: Record, is_joined: bool = False) -> None:
        """The length of a record joined from an earlier session's buffers does not say when the next is due."""
        async with self._busy:
            if not self._detector.add(record):
                return
            self._pacer.saw(record.part(len(record.samples) - 1) if is_joined else record, self._now_s())
            self.outages.saw(record.stream.site, record.start_ns, record.end_ns)
            self.last_record_at = time.monotonic()
            # Counted before this record, or each long record would ask for a step of its own.
            ahead_s = self._unscanned_s.get(record.stream, 0.0)
            self._unscanned_s[record.stream] = ahead_s + (record.end_ns - record.start_ns) / NS
            if ahead_s > _LEAD_S:
                await self._step()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(min(_TICK_S + _TICK_S_PER_STREAM * self._streams, 1.0))
            async with self._busy:
                await self._step()

    async def _off_loop(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """One at a time: a thread goes on after the task that started it is cancelled."""

        def locked() -> Result:
            with self._computing:
                return work(*arguments)

        return await asyncio.to_thread(locked)

    async def buffered(self, start_ns: int) -> list[Record]:
        return await self._off_loop(self._detector.buffered, start_ns)

    async def _step(self) -> None:
        began, detector = time.monotonic(), self._detector
        self._unscanned_s.clear()
        await self._off_loop(detector.scan)
        heads_ns = detector.heads_ns()
        self._streams = len(heads_ns)
        complete_ns, ended = self._pacer.progress(heads_ns, began - self.busy_s)
        for window in await self._off_loop(detector.advance, complete_ns, ended):
            await self._submit(window)
        self.handed_on_ns = detector.finished_ns
        for start_ns, end_ns in self.outages.passed(complete_ns):
            self.missing_s += (end_ns - start_ns) / NS
            log.warning(
                "Too few stations sent data from %s to %s. If an archive "
                "has them, run `focald replay` on that stretch.",
                *map(format_time, (start_ns, end_ns)),
            )
        if strangers := detector.unknown_streams - self._reported:
            self._reported |= strangers
            log.warning(
                "Left out, since the station file does not list them at that time: %s.",
                ", ".join(sorted(map(str, strangers))),
            )
        self.stepped_at = time.monotonic()
        self.busy_s += self.stepped_at - began
