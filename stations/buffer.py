"""A bounded buffer of one stream's recent samples."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter

import numpy as np

from .inventory import StreamId
from .mseed import Record
from .units import EARLIEST_NS, LATEST_NS, NS

_start = attrgetter("start_ns")


def follows(end_ns: int, record: Record) -> bool:
    """Whether the record goes on from `end_ns` without a gap."""
    return abs(record.start_ns - end_ns) <= 0.5 * NS / record.rate_hz


def _index_at(record: Record, time_ns: int) -> int:
    """The first sample at or after a time, allowing a quarter sample for rounded time stamps."""
    return max(0, math.ceil((time_ns - record.start_ns) / NS * record.rate_hz - 0.25))


class RingBuffer:
    """Holds the newest `capacity_s` of samples, in time order and each only once.

    The bound counts samples and not the span of time, so a jump in the data evicts nothing that is still needed.
    """

    def __init__(self, capacity_s: float) -> None:
        self._capacity_ns = capacity_s * NS
        self._held_ns = 0
        self._records: list[Record] = []

    def add(self, record: Record) -> int:
        """Keep the samples that are new, and return their number."""
        is_newest = not self._records or record.start_ns >= self._records[-1].end_ns
        pieces = [record] if is_newest and len(record.samples) else list(self._unseen(record))
        for piece in pieces:
            self._records.insert(bisect_right(self._records, piece.start_ns, key=_start), piece)
            self._held_ns += piece.end_ns - piece.start_ns
        while self._held_ns > self._capacity_ns and len(self._records) > 1:
            self._drop_oldest()
        return sum(len(piece.samples) for piece in pieces)

    def forget_before(self, time_ns: int) -> None:
        while self._records and self._records[0].end_ns < time_ns:
            self._drop_oldest()

    def _drop_oldest(self) -> None:
        oldest = self._records.pop(0)
        self._held_ns -= oldest.end_ns - oldest.start_ns

    def _unseen(self, record: Record) -> Iterator[Record]:
        first, count = 0, len(record.samples)
        for held in self._touching(record.start_ns, record.end_ns):
            stop = min(round((held.start_ns - record.start_ns) / NS * record.rate_hz), count)
            if stop > first:
                yield record.part(first, stop)
            first = max(first, round((held.end_ns - record.start_ns) / NS * record.rate_hz))
        if first < count:
            yield record.part(first) if first else record

    def _touching(self, start_ns: int, end_ns: int) -> Iterator[Record]:
        first = max(bisect_right(self._records, start_ns, key=_start) - 1, 0)
        for record in self._records[first:]:
            if record.start_ns >= end_ns:
                return
            if record.end_ns > start_ns:
                yield record

    def covers(self, time_ns: int) -> bool:
        at = bisect_right(self._records, time_ns, key=_start)
        return at > 0 and self._records[at - 1].end_ns > time_ns

    def read(self, start_ns: int, end_ns: int) -> list[Record]:
        """The samples in a time range, as one record for each stretch without a gap."""
        runs: list[list[Record]] = []
        for held in self._touching(start_ns, end_ns):
            is_whole = start_ns <= held.start_ns and held.end_ns <= end_ns
            piece = held if is_whole else held.part(_index_at(held, start_ns), _index_at(held, end_ns))
            if not len(piece.samples):
                continue
            last = runs[-1][-1] if runs else None
            if last and follows(last.end_ns, piece) and math.isclose(last.rate_hz, piece.rate_hz, rel_tol=1e-4):
                runs[-1].append(piece)
            else:
                runs.append([piece])
        return [_joined(run) for run in runs]


def _joined(run: list[Record]) -> Record:
    first = run[0]
    if len(run) == 1:
        return first
    return Record(first.stream, first.start_ns, first.rate_hz, np.concatenate([piece.samples for piece in run]))


def merged(records: Iterable[Record]) -> list[Record]:
    """One record for each unbroken stretch of each stream."""
    rings: dict[StreamId, RingBuffer] = defaultdict(lambda: RingBuffer(math.inf))
    for record in records:
        rings[record.stream].add(record)
    return [run for ring in rings.values() for run in ring.read(EARLIEST_NS, LATEST_NS)]
