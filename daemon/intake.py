"""Live records into the detector, and its windows into the flow."""

import asyncio
import logging
import time

from ..pipeline.detector import Detector
from ..stations.mseed import Record
from ..stations.units import EARLIEST_NS, NS
from .flow import Flow
from .pacer import Pacer

log = logging.getLogger(__name__)

_TICK_S = 0.2
# With data faster than real time, no stream may run further ahead of the detector than this.
_LEAD_S = 60.0


class Intake:
    def __init__(self, detector: Detector, flow: Flow, wait_s: float) -> None:
        self._detector, self._flow, self._pacer = detector, flow, Pacer(wait_s)
        self._busy = asyncio.Lock()
        self._busy_s = 0.0
        self._unscanned_s: dict[object, float] = {}
        self._reported: set[object] = set()
        self.stepped_at = time.monotonic()
        self.last_record_at: float | None = None
        self.finished_ns = EARLIEST_NS

    def _now_s(self) -> float:
        """A clock that stops while we are the ones holding the data up."""
        return time.monotonic() - self._busy_s

    async def deliver(self, record: Record) -> None:
        async with self._busy:
            if not self._detector.add(record):
                return
            self._pacer.saw(record, self._now_s())
            self.last_record_at = time.monotonic()
            ahead_s = self._unscanned_s.get(record.stream, 0.0) + (record.end_ns - record.start_ns) / NS
            self._unscanned_s[record.stream] = ahead_s
            if ahead_s > _LEAD_S:
                await self._step()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            async with self._busy:
                await self._step()

    async def _step(self) -> None:
        began, detector = time.monotonic(), self._detector
        self._unscanned_s.clear()
        await asyncio.to_thread(detector.scan)
        complete_ns, ended = self._pacer.progress(detector.heads_ns(), began - self._busy_s)
        for window in await asyncio.to_thread(detector.advance, complete_ns, ended):
            await self._flow.submit(window)
        in_work = (record.start_ns for window in self._flow.windows for record in window.records)
        self.finished_ns = min([detector.finished_ns, *in_work])
        if strangers := detector.unknown_streams - self._reported:
            self._reported |= strangers
            log.warning(
                "Left out, since the station file does not list them at that time: %s.",
                ", ".join(sorted(map(str, strangers))),
            )
        self.stepped_at = time.monotonic()
        self._busy_s += self.stepped_at - began
