"""Records in, windows out. It is driven by sample time alone, so live data and archives take one path."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from ...stations.metadata.inventory import MIN_RATE_HZ, StreamId
from ...stations.records.mseed import Record
from ...stations.records.rates import at_nominal_rate
from ...stations.units import EARLIEST_NS, LATEST_NS, NS, to_ns
from ..network import Network
from .coincidence import Coincidence, Detection, Trigger, longest_detection_s, stations_about
from .first_source import FirstSource, first_source
from .streams import Streams
from .trigger import DELAY_UNITS
from .window import TAIL, Window, lead_s, name_after, scan_detection, scan_stretches, span_ns

# These are in seconds on any network, since they are about links, records and restarts.
LATENESS_S = 240.0  # later data are only counted; a choice between long link outages and the buffers' memory
BUFFER_S = 600.0  # held besides one window: the lateness, the spare, and by judgement five minutes of a backlog's lead
_SPARE_S = 60  # for a late record that starts long before it ends, and for the minute of warm-up after a reload
_BATCH_S = 30  # of an archive between steps; by judgement, so that steps are few, and far shorter than the buffers

_SAME_TRIGGER_UNITS = 0.1  # two scans of one onset agree within this, though their long-term averages differ

_TOO_LATE = (
    f"Left out, since the records came over {LATENESS_S:g} s behind the others. "
    "Check the station's clock and link, and replay that stretch from an archive."
)


@dataclass
class _Open:
    """A detection whose data may still come."""

    detection: Detection
    stations: frozenset[int]
    start_ns: int
    end_ns: int
    sent: bool = False
    stale: bool = True
    is_short: bool = False
    had_late_data: bool = False
    first_source: FirstSource | None = None

    def end_at_ns(self, station: int) -> int:
        if self.is_short and self.first_source:
            return int(self.first_source.ends_ns[station])
        return self.end_ns


def _longest_window_s(network: Network, unit_s: float) -> float:
    return lead_s(network, unit_s) + longest_detection_s(network) + TAIL * unit_s


class Detector:
    """`present` names the streams that are known to come. Only skips within `counted_ns` add to the counts."""

    def __init__(
        self, network: Network, present: Iterable[StreamId] = (), counted_ns: tuple[int, int] | None = None
    ) -> None:
        self._network = network
        buffer_s = BUFFER_S + _longest_window_s(network, network.unit_s(MIN_RATE_HZ))
        self._streams = Streams(network, buffer_s, present, counted_ns)
        self._coincidence = Coincidence(network)
        self._open: list[_Open] = []
        library = network.learned.library
        self._scanned = library.template_stations if library else frozenset()
        self._scans: dict[int, _Open] = {}  # the stretches for the templates, by their starts
        self._complete_ns = self._sent_ns = EARLIEST_NS
        self.records = self._streams.records  # by what became of them
        self.triggers = self._streams.triggers  # by station
        self.gaps = self._streams.gaps
        self.skips = self._streams.skips

    def matched(self, record: Record) -> Record | None:
        """The record under its channel's own codes and rate. None, and counted, if it is of no channel.

        One so long that the nominal rate would move its last samples keeps its rate until `add` cuts it up.
        """
        found = self._streams.match(record)
        if found is None:
            return None
        record = found[0]
        pieces = at_nominal_rate(record)
        if len(pieces) > 1 or pieces[0] is record:
            return record
        return replace(pieces[0], has_odd_header=record.has_odd_header)

    def add(self, record: Record) -> bool:
        """Buffer a record; true if it brought new samples."""
        found = self._streams.match(record)
        if found is None:
            return False
        record, match = found
        if record.end_ns < self._complete_ns - LATENESS_S * NS:
            self._streams.refuse(record, "too_late", _TOO_LATE)
            return False
        outcome = self._streams.add(record, match)
        is_new = outcome in ("used", "late")
        if is_new and match.station in self._scanned:
            self._open_scans(record)
        if is_new and record.start_ns < self._sent_ns:
            for window in self._all_open():
                is_within = record.start_ns < window.end_at_ns(match.station) and record.end_ns > window.start_ns
                if window.sent and is_within and match.station in window.stations:
                    window.stale, window.had_late_data, outcome = True, True, "late"
        self.records[outcome] += 1
        return is_new

    def _all_open(self) -> list[_Open]:
        return [*self._open, *self._scans.values()]

    def _open_scans(self, record: Record) -> None:
        from_ns = max(record.start_ns, self._complete_ns - to_ns(LATENESS_S))
        for start_ns in scan_stretches(self._network, from_ns, record.end_ns):
            if start_ns not in self._scans:
                detection = scan_detection(self._network, self._scanned, start_ns)
                self._scans[start_ns] = self._opened(detection, self._scanned)

    def heads_ns(self) -> dict[StreamId, tuple[int, int]]:
        """For each stream, the end of its unbroken data and the end of its newest."""
        return self._streams.heads_ns()

    def buffered(self, start_ns: int) -> list[Record]:
        return self._streams.buffered(start_ns)

    def signal(self, stations: Collection[int], span_ns: tuple[int, int]) -> tuple[Record, ...]:
        return self._streams.signal(stations, lambda *_: span_ns)

    def newest_group(self, since_ns: int) -> list[Trigger]:
        return self._coincidence.newest_group(since_ns)

    @property
    def longest_unit_s(self) -> float:
        return self._streams.longest_unit_s

    def read_by_station_ns(self) -> dict[int, int]:
        return self._streams.read_by_station_ns()

    def noise_counts(self) -> dict[str, float]:
        return self._streams.noise_counts()

    @property
    def _delay_ns(self) -> int:
        return to_ns(DELAY_UNITS * self._streams.longest_unit_s)

    @property
    def finished_ns(self) -> int:
        """No data before this time is needed by a window that has yet to be handed on, unless more come late."""
        owned_ns = self._coincidence.unclosed_ns(self._complete_ns - self._delay_ns)
        start_ns = owned_ns - to_ns(lead_s(self._network, self._streams.longest_unit_s))
        return min([start_ns, *(window.start_ns for window in self._all_open() if window.stale)])

    def scan(self, complete_ns: int = EARLIEST_NS) -> None:
        """Run the triggers over new samples. A hole stops a stream until `complete_ns` says that it will stay."""
        for trigger in self._streams.scan(complete_ns):
            self._coincidence.add(trigger)
        for trigger, unit_s in self._streams.scan_backfill():
            if not self._coincidence.has_like(trigger, to_ns(_SAME_TRIGGER_UNITS * unit_s)):
                self._coincidence.add(trigger)

    def advance(self, complete_ns: int, ended: bool = False) -> list[Window]:
        """The windows that are ready, given that nothing more is awaited from before `complete_ns`.

        `ended` closes every window, as at the end of the data. A window comes again if late data changed it.
        """
        self._complete_ns = max(self._complete_ns, complete_ns)
        ready_ns = LATEST_NS if ended else complete_ns
        self.scan(ready_ns)
        detections = self._coincidence.advance(ready_ns - self._delay_ns)
        for detection in detections:
            self._open_short(detection, ready_ns)
            self._open.append(self._opened(detection, stations_about(self._network, detection)))
        for detection in self._coincidence.growing():
            self._open_short(detection, ready_ns)
        windows = []
        for window in list(self._open):
            if not window.sent and not self._is_ready(window, ready_ns):
                break  # they are handed on in order, since a later one may hold an earlier one's echo
            if window.stale and self._is_ready(window, ready_ns):
                windows += self._cut_with_short(window, ready_ns)
        windows += self._ready_scans(ready_ns)
        self._forget()
        return windows

    def _is_ready(self, window: _Open, ready_ns: int) -> bool:
        """A short window waits for a station only while that lacks some of the earthquake's signal."""
        if window.end_ns <= ready_ns:
            return True
        if not window.is_short:
            return False
        read_ns = self._streams.read_by_station_ns()
        return all(max(read_ns.get(each, EARLIEST_NS), ready_ns) >= window.end_at_ns(each) for each in window.stations)

    def _short(self, detection: Detection, ready_ns: int) -> _Open | None:
        """It follows from the triggers so far, and is the same whenever it is asked for."""
        if detection.is_beside_another:
            return None
        network, start_ns, unit_s = self._network, detection.owned_ns[0], self._streams.longest_unit_s
        complete_ns = min(ready_ns - self._delay_ns, detection.end_ns)
        stations = stations_about(network, replace(detection, stations=frozenset()))
        triggers = [each for each in self._coincidence.between(start_ns, complete_ns) if each.station in stations]
        source = first_source(network, triggers, sorted(stations), complete_ns, unit_s)
        if source is None:
            return None
        end_ns = int(source.ends_ns[sorted(stations)].max())
        owned_ns = start_ns, source.judged_ns
        short = Detection(detection.first, source.judged_ns, owned_ns, end_ns - to_ns(TAIL * unit_s), frozenset())
        return replace(self._opened(short, stations), is_short=True, first_source=source)

    def _short_of(self, detection: Detection) -> _Open | None:
        return next((w for w in self._open if w.is_short and w.detection.first == detection.first), None)

    def _open_short(self, detection: Detection, ready_ns: int) -> None:
        short = None if self._short_of(detection) else self._short(detection, ready_ns)
        if short:
            self._open.append(short)

    def _cut_with_short(self, window: _Open, ready_ns: int) -> list[Window]:
        """Late data may have changed the first source. The whole window then brings its short one again."""
        old = self._short_of(window.detection)
        if window.is_short:
            if window.sent:  # the whole window will follow, and settle what the late data change
                window.stale = False
                return []
            return [self._cut(window)]
        short = self._short(window.detection, ready_ns)
        is_same = bool(old and short and not old.had_late_data and old.detection == short.detection)
        windows = [self._cut(short)] if short and (window.sent or not is_same) else []
        window.first_source = short.first_source if short else None
        if old:
            old.had_late_data = False
        return [*windows, self._cut(window)]

    def _ready_scans(self, ready_ns: int) -> list[Window]:
        """Each follows the triggered windows that lie in it, so that those name the earthquakes that both find."""
        unsent_ns = [window.detection.owned_ns[0] for window in self._open if not window.sent]
        handed_on_ns = min([self._coincidence.unclosed_ns(ready_ns - self._delay_ns), *unsent_ns])
        windows = []
        for _, scan in sorted(self._scans.items()):
            if scan.stale and scan.end_ns <= ready_ns and scan.detection.end_ns <= handed_on_ns:
                claims = (window.detection for window in self._open if not window.is_short)
                claims = (c for c in claims if c.owned_ns[0] < scan.detection.end_ns and c.end_ns > scan.start_ns)
                window = self._cut(scan)
                windows.append(replace(window, window_id=f"{window.window_id}-scan", claims=tuple(claims)))
        return windows

    def _forget(self) -> None:
        too_late_ns = self._complete_ns - to_ns(LATENESS_S)
        self._open = [window for window in self._open if window.stale or window.end_ns > too_late_ns]
        self._scans = {at_ns: scan for at_ns, scan in self._scans.items() if scan.stale or scan.end_ns > too_late_ns}
        needed_ns = too_late_ns - to_ns(_longest_window_s(self._network, self._streams.longest_unit_s) + _SPARE_S)
        self._streams.needed_ns = needed_ns
        self._coincidence.forget_before(needed_ns)

    def _opened(self, detection: Detection, stations: frozenset[int]) -> _Open:
        return _Open(detection, stations, *span_ns(self._network, detection, self._streams.longest_unit_s))

    def _cut(self, window: _Open) -> Window:
        network, detection = self._network, window.detection
        window.sent, window.stale = True, False
        self._sent_ns = max(self._sent_ns, window.end_ns)
        until_ns = detection.last_ns if window.is_short else detection.end_ns
        triggers = self._coincidence.between(detection.owned_ns[0], until_ns)

        def span_at_ns(station: int, unit_s: float) -> tuple[int, int]:
            start_ns, end_ns = span_ns(network, detection, unit_s)
            return start_ns, window.end_at_ns(station) if window.is_short else end_ns

        return Window(
            name_after(network, detection.first.station, detection.first.time_ns),
            detection,
            tuple(trigger for trigger in triggers if trigger.station in window.stations),
            self._streams.signal(window.stations, span_at_ns),
            first_source=window.first_source,
            is_short=window.is_short,
        )


def windows_in(detector: Detector, records: Iterable[Record]) -> Iterator[Window]:
    """The windows in records that come earliest start first, as an archive gives them."""
    advanced_ns = EARLIEST_NS
    for record in records:
        if record.start_ns > advanced_ns + _BATCH_S * NS:
            advanced_ns = record.start_ns
            yield from detector.advance(advanced_ns)
        detector.add(record)
    yield from detector.advance(advanced_ns, ended=True)
