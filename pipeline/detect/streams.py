"""Records in, triggers out: each stream's buffer, its filled gaps, and how far its trigger has read."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace

from ...stations.metadata.inventory import StreamId
from ...stations.metadata.matching import Match, Matcher, Refusal, nominal_rate_hz
from ...stations.records.buffer import RingBuffer, follows
from ...stations.records.fills import FILLED, LONG_S, Fill, FillFinder, outside
from ...stations.records.mseed import Record, is_credible
from ...stations.records.rates import MOST_DRIFT, at_nominal_rate
from ...stations.records.skips import ABSURD, Skips
from ...stations.units import EARLIEST_NS, LATEST_NS, NS, to_ns
from ..network import Network
from .coincidence import Trigger
from .trigger import StreamTrigger, feed_together, usable_bands

_BACKFILL_LEAD_UNITS = 15  # by judgement, several times the trigger's long average, so that it has settled
_BACKFILL_TAIL_UNITS = 3  # by judgement, to cover the start of the live trigger after the hole, before it was armed
_BACKFILL_EDGE_UNITS = 1  # before a hole, where the live trigger may have stopped with a trigger unreported
_FILL_LEAD_S = 2 * LONG_S  # read before a record that comes out of turn, to judge a held value
_SAME_RATE = 0.01  # a judgement: far more than a clock wanders, and far less than between a digitiser's settings
_PAUSE_S = 1.0  # a judgement: the least that a digitiser takes to start again at another rate

_ODD_RATE = "Records at another sample rate than the rest of their channel were left out. Check the digitiser."
_ODD_HEADER = (
    "These break the format's rules, as by miscounting their blockettes. Their samples are sound, and are used. "
    "Update the program that writes them."
)
_NO_BAND = (
    "These cannot trigger, since detection.bands_hz lies near or above their Nyquist frequency. Their samples are "
    "still used. Add a lower band, or leave the key out."
)


@dataclass(slots=True)
class _Stream:
    site: str
    station: int
    is_vertical: bool
    ring: RingBuffer
    trigger: StreamTrigger
    read_ns: int = EARLIEST_NS  # the samples before this have been through the trigger
    newest_ns: int = EARLIEST_NS
    backfilled: list[tuple[int, int]] = field(default_factory=list)  # spans that came after `read_ns` had passed
    only_unread: Record | None = None  # the usual live case, which needs no search of the ring
    rate_hz: float = 0.0
    odd_rate_hz: float = 0.0  # of the last record, if it was refused for its rate
    finder: FillFinder = field(default_factory=FillFinder)
    fills: list[Fill] = field(default_factory=list)

    def take_unread(self) -> list[Record]:
        record, self.only_unread = self.only_unread, None
        if record:
            return [record]
        return self.ring.read(self.read_ns, LATEST_NS, MOST_DRIFT) if self.newest_ns > self.read_ns else []

    def believes_rate(self, record: Record) -> bool:
        """A new rate is believed after a pause, or when a second record bears it out."""
        is_known = any(math.isclose(record.rate_hz, hz, rel_tol=_SAME_RATE) for hz in (self.rate_hz, self.odd_rate_hz))
        return is_known or record.start_ns > self.newest_ns + to_ns(_PAUSE_S)

    def find_fills(self, record: Record) -> list[Fill]:
        """The new fills of a record that is in the ring."""
        if self.finder.follows(record):
            found = self.finder.feed(record)
        else:
            self.finder = FillFinder()
            runs = self.ring.read(record.start_ns - to_ns(_FILL_LEAD_S), record.end_ns)
            found = [fill for run in runs for fill in self.finder.feed(run) if fill.end_ns > record.start_ns]
            # A fill that began before these runs shows no beginning in them.
            is_flat = record.samples.min() == record.samples.max()
            if is_flat and not found and self.is_filled(record.start_ns - round(NS / record.rate_hz)):
                found = [Fill(record.start_ns, record.start_ns, record.end_ns)]
        self.fills += found
        return found

    def forget_before(self, time_ns: int) -> None:
        self.ring.forget_before(time_ns)
        while self.fills and self.fills[0].end_ns < time_ns:
            self.fills.pop(0)

    def is_filled(self, time_ns: int) -> bool:
        return any(fill.start_ns <= time_ns < fill.end_ns for fill in self.fills)

    def signal(self, start_ns: int, end_ns: int) -> list[Record]:
        """The samples in a time range, with the fills as gaps."""
        spans_ns = [(fill.start_ns, fill.end_ns) for fill in self.fills]
        return [part for run in self.ring.read(start_ns, end_ns) for part in outside(run, spans_ns)]

    def for_trigger(self, runs: list[Record]) -> list[Record]:
        """The trigger always sees a fill's first samples, since short records would bring them before it is known."""
        if not self.fills:
            return runs
        spans_ns = [(fill.known_ns, fill.end_ns) for fill in self.fills]
        return [part for run in runs for part in outside(run, spans_ns)]

    def take_backfilled(self) -> list[tuple[int, int]]:
        """Spans that touch are joined."""
        spans_ns: list[tuple[int, int]] = []
        for start_ns, end_ns in sorted(self.backfilled):
            if spans_ns and start_ns <= spans_ns[-1][1] + NS / self.rate_hz:
                spans_ns[-1] = spans_ns[-1][0], max(spans_ns[-1][1], end_ns)
            else:
                spans_ns.append((start_ns, end_ns))
        self.backfilled = []
        return spans_ns


def _fed(work: list[tuple[_Stream, StreamTrigger, list[Record]]]) -> Iterator[tuple[_Stream, Trigger]]:
    """Every trigger is given its first record, then every one its second, and so on."""
    turn = 0
    while work:
        work = [(stream, trigger, runs) for stream, trigger, runs in work if len(runs) > turn]
        reports = feed_together([(trigger, runs[turn]) for _, trigger, runs in work])
        for (stream, _, _), times_ns in zip(work, reports, strict=True):
            for time_ns in times_ns:
                yield stream, Trigger(time_ns, stream.station, stream.is_vertical)
        turn += 1


class Streams:
    """`present` names the streams that are known to come. Only skips within `counted_ns` add to the counts."""

    def __init__(
        self, network: Network, buffer_s: float, present: Iterable[StreamId], counted_ns: tuple[int, int] | None
    ) -> None:
        self._network, self._buffer_s, self._counted_ns = network, buffer_s, counted_ns
        self._matcher = Matcher(network.sites, present)
        self._last_matched: tuple[Record, Match] | None = None  # live, a record is matched just before it is added
        self._streams: dict[StreamId, _Stream] = {}
        self._unscanned: dict[StreamId, _Stream] = {}
        self._backfilled: dict[StreamId, _Stream] = {}
        self.needed_ns = EARLIEST_NS  # earlier samples are let go
        self.longest_unit_s = 0.0
        self.records: Counter[str] = Counter()  # by what became of them
        self.triggers: Counter[str] = Counter()  # by station
        self.gaps: Counter[str] = Counter()
        self.skips = Skips()

    def _skip(self, what: str, why: str, time_ns: int) -> None:
        is_counted = self._counted_ns is None or self._counted_ns[0] <= time_ns < self._counted_ns[1]
        self.skips.add(what, why, int(is_counted))

    def refuse(self, record: Record, outcome: str, why: str) -> None:
        self.records[outcome] += 1
        self._skip(str(record.stream), why, record.start_ns)

    def match(self, record: Record) -> tuple[Record, Match] | None:
        """The record under its channel's own codes. None, and counted, if it is of no channel."""
        if self._last_matched and self._last_matched[0] is record:
            return self._last_matched
        if not is_credible(record.start_ns, record.rate_hz, len(record.samples)):
            self.refuse(record, "damaged", ABSURD)
            return None
        match = self._matcher.match(record.stream, record.start_ns, record.rate_hz)
        if isinstance(match, Refusal):
            self.refuse(record, "unknown", match.value)
            return None
        if match.stream != record.stream:
            record = replace(record, stream=match.stream)
        self._last_matched = record, match
        return self._last_matched

    def add(self, record: Record, match: Match) -> str:
        """Buffer a record, and say what became of it."""
        if record.has_odd_header:
            self._skip("Some miniSEED headers", _ODD_HEADER, record.start_ns)
        stream = self._streams.get(match.stream) or self._new_stream(match)
        if record.rate_hz != stream.rate_hz:
            if not stream.believes_rate(record):
                stream.odd_rate_hz = record.rate_hz
                self._skip(str(record.stream), _ODD_RATE, record.start_ns)
                return "damaged"
            self._take_rate(stream, record)
        stream.odd_rate_hz = 0.0
        outcome = "duplicate"
        for piece in at_nominal_rate(record):
            if stream.ring.add(piece):
                is_late = self._note_new(stream, piece)
                outcome = "late" if is_late or outcome == "late" else "used"
        return outcome

    def _new_trigger(self) -> StreamTrigger:
        tuning = self._network.tuning
        return StreamTrigger(tuning.trigger_ratio, self._network.unit_s, tuning.trigger_bands_hz)

    def _new_stream(self, match: Match) -> _Stream:
        ring = RingBuffer(self._buffer_s)
        stream = _Stream(match.stream.site, match.station, match.channel.is_steep, ring, self._new_trigger())
        self._streams[match.stream] = stream
        return stream

    def _take_rate(self, stream: _Stream, record: Record) -> None:
        rate_hz = nominal_rate_hz(record.rate_hz)
        stream.rate_hz = rate_hz
        self.longest_unit_s = max(self.longest_unit_s, self._network.unit_s(rate_hz))
        bands_hz = self._network.tuning.trigger_bands_hz
        if bands_hz and not usable_bands(bands_hz, rate_hz):
            self.skips.add(str(record.stream), _NO_BAND, 0)

    def _note_new(self, stream: _Stream, record: Record) -> bool:
        """Returns whether the trigger had already passed the record."""
        for fill in stream.find_fills(record):
            self._skip(str(record.stream), FILLED, fill.known_ns)
            self.gaps[stream.site] += 1
        stream.forget_before(self.needed_ns)
        if record.end_ns <= stream.read_ns:
            stream.backfilled.append((record.start_ns, record.end_ns))
            self._backfilled[record.stream] = stream
            return True
        self._unscanned[record.stream] = stream
        stream.only_unread = record if stream.read_ns == stream.newest_ns == record.start_ns else None
        stream.newest_ns = max(stream.newest_ns, record.end_ns)
        return False

    def scan(self, complete_ns: int) -> list[Trigger]:
        """The triggers in new samples. A hole stops a stream until `complete_ns` says that it will stay."""
        streams, self._unscanned = self._unscanned, {}
        work = []
        for name, stream in streams.items():
            runs = []
            for run in stream.take_unread():
                if not follows(stream.read_ns, run):
                    if run.start_ns > complete_ns:
                        self._unscanned[name] = stream
                        break
                    self.gaps[stream.site] += stream.read_ns > EARLIEST_NS
                runs.append(run)
                stream.read_ns = run.end_ns
            work.append((stream, stream.trigger, stream.for_trigger(runs)))
        found = list(_fed(work))
        self.triggers.update(stream.site for stream, _ in found)
        return [trigger for _, trigger in found]

    def scan_backfill(self) -> Iterator[tuple[Trigger, float]]:
        """The triggers about holes that were filled after the trigger had jumped them, each with its stream's unit."""
        streams, self._backfilled = self._backfilled, {}
        for stream in streams.values():
            unit_s = self._network.unit_s(stream.rate_hz)
            for start_ns, end_ns in stream.take_backfilled():
                from_ns = start_ns - to_ns(_BACKFILL_LEAD_UNITS * unit_s)
                until_ns = min(end_ns + to_ns(_BACKFILL_TAIL_UNITS * unit_s), stream.read_ns)
                runs = stream.for_trigger(stream.ring.read(from_ns, until_ns, MOST_DRIFT))
                for _, trigger in _fed([(stream, self._new_trigger(), runs)]):
                    if trigger.time_ns > start_ns - to_ns(_BACKFILL_EDGE_UNITS * unit_s):
                        yield trigger, unit_s

    def heads_ns(self) -> dict[StreamId, tuple[int, int]]:
        return {name: (stream.read_ns, stream.newest_ns) for name, stream in self._streams.items()}

    def read_by_station_ns(self) -> dict[int, int]:
        """How far all of each station's streams reach without a hole."""
        read_ns: dict[int, int] = {}
        for stream in self._streams.values():
            read_ns[stream.station] = min(stream.read_ns, read_ns.get(stream.station, LATEST_NS))
        return read_ns

    def buffered(self, start_ns: int) -> list[Record]:
        return [run for stream in self._streams.values() for run in stream.ring.read(start_ns, LATEST_NS)]

    def noise_counts(self) -> dict[str, float]:
        verticals = [stream for stream in self._streams.values() if stream.is_vertical]
        return {stream.site: stream.trigger.noise_counts for stream in verticals if stream.trigger.noise_counts}

    def signal(self, stations: Collection[int], span_of: Callable[[int, float], tuple[int, int]]) -> tuple[Record, ...]:
        """The stations' samples, with the fills as gaps. `span_of` gives the time range for a station and unit."""
        names = sorted(name for name, stream in self._streams.items() if stream.station in stations)
        streams = [self._streams[name] for name in names]
        spans_ns = [span_of(stream.station, self._network.unit_s(stream.rate_hz)) for stream in streams]
        return tuple(run for stream, span_ns in zip(streams, spans_ns, strict=True) for run in stream.signal(*span_ns))
