"""Records waiting to be served, each with the moment at which it falls due."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass

from ..records.mseed import Header, read_header
from ..units import NS

# A longer stretch with no data on any stream is skipped.
_LONGEST_PAUSE_S = 1.0  # a judgement: nobody wants to wait through an archive's gaps


@dataclass(frozen=True)
class Packet:
    sequence: int
    due_s: float
    header: Header
    raw: bytes


class Playback:
    """Releases each record when its last sample is due, on one clock that starts with the first client."""

    def __init__(self, speed: float = 1.0) -> None:
        self.packets: list[Packet] = []
        self._speed = speed
        self._started: float | None = None
        self._clock_ns: int | None = None
        self._length_s = 0.0
        self._next_sequence = 1
        self._grown = asyncio.Event()

    def extend(self, raw_records: Iterable[bytes]) -> None:
        """Add records that are later than those already here."""
        records = sorted(((read_header(raw), raw) for raw in raw_records), key=lambda pair: pair[0].end_ns)
        for header, raw in records:
            clock_ns = header.start_ns if self._clock_ns is None else self._clock_ns
            pause_s = max(header.start_ns - clock_ns, 0) / NS
            self._length_s += max(header.end_ns - clock_ns, 0) / NS - max(pause_s - _LONGEST_PAUSE_S, 0)
            self._clock_ns = max(clock_ns, header.end_ns)
            self.packets.append(Packet(self._next_sequence, self._length_s / self._speed, header, raw))
            self._next_sequence += 1
        self._grown.set()
        self._grown = asyncio.Event()

    def forget_older(self, age_s: float) -> None:
        self.packets = [packet for packet in self.packets if packet.due_s > self._elapsed_s() - age_s]

    def _elapsed_s(self) -> float:
        return 0.0 if self._started is None else time.monotonic() - self._started

    def remaining_s(self) -> float:
        return self._length_s / self._speed - self._elapsed_s()

    def played_ns(self) -> int:
        """The sample time that is falling due now, if no pause lies ahead."""
        return (self._clock_ns or 0) - round(self.remaining_s() * self._speed * NS)

    async def follow(self) -> AsyncIterator[Packet]:
        """Every packet from the oldest on: at once if it is overdue, else when due. Never ends."""
        if self._started is None:
            self._started = time.monotonic()
        sequence = 0
        while True:
            index = max(sequence - self.packets[0].sequence, 0) if self.packets else 0
            if index >= len(self.packets):
                await self._grown.wait()
                continue
            packet = self.packets[index]
            wait_s = packet.due_s - self._elapsed_s()
            if wait_s > 0 or index % 256 == 0:
                await asyncio.sleep(max(wait_s, 0))
            sequence = packet.sequence + 1
            yield packet
