"""Running the chunks in order, keeping each result so that a run can resume, and writing the catalogue."""

import contextlib
import fcntl
import hashlib
import logging
import shutil
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import IO, TypeVar

from rich.console import Console
from rich.progress import Progress

from ...pipeline.network import Network
from ...stations.errors import FocaldError, InputError
from ...stations.records.archive import Archive, Span
from ...stations.records.skips import Skip, Skips
from ...stations.units import LATEST_NS, NS
from ..events.candidates import Candidates
from ..events.catalogue import Catalogue
from ..events.describe import provenance
from ..events.message import CANDIDATES_FILE, CandidateRecord, EventMessage
from ..events.part import dumps
from ..formats.quakeml import FOOT, HEAD
from ..formats.short_forms import fullest_event_xml
from ..output import write_whole
from ..spans import OVERLAP_NS
from ..store.waveform_files import waveform_path
from .chunks import ChunkResult, Job, Worked
from .executors import Executor

log = logging.getLogger(__name__)

Held = TypeVar("Held")
_WORK = ".unfinished"
_SETTLED_NS = 600 * NS  # an event this far behind the newest can no longer change or be overtaken


class EventsFailedError(FocaldError):
    """The catalogue is written all the same."""


@contextlib.contextmanager
def working_folder(out: Path) -> Iterator[Path]:
    """It holds the finished chunks, and goes when the run is complete."""
    work = out / _WORK
    try:
        work.mkdir(parents=True, exist_ok=True)
        with (work / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            yield work
    except BlockingIOError:
        raise InputError(f"{out}: another replay is writing there. Give another folder with --out.") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or out}: {error.strerror}. Free some space, or give another --out."
        ) from None
    shutil.rmtree(work, ignore_errors=True)


def _results(
    network: Network, archive: Archive, chunks: Sequence[Span], executor: Executor, out: Path, keeps: bool
) -> Iterator[ChunkResult]:
    """In order, with a bounded number under way. A kept result serves only if nothing that went into it has changed."""
    settings = repr((provenance(network), network.tables.path.name, network.sites, network.tuning, keeps))
    settings += repr([ChunkResult.model_fields, Worked.model_fields])
    under_way: deque[tuple[Path, Callable[[], ChunkResult]]] = deque()

    def oldest() -> ChunkResult:
        path, wait = under_way.popleft()
        result = wait()
        if not path.exists():
            write_whole(path, dumps(result.as_json()))
        return result

    for span_ns in chunks:
        reach_ns = span_ns[0] - OVERLAP_NS, span_ns[1] + OVERLAP_NS
        key = hashlib.sha256(repr((settings, span_ns, archive.fingerprint(*reach_ns))).encode()).hexdigest()
        path = out / _WORK / f"{key[:32]}.json"
        if path.exists():
            under_way.append((path, partial(ChunkResult.model_validate_json, path.read_bytes())))
        else:
            job = Job(span_ns, archive.between(*reach_ns), out.absolute() / _WORK if keeps else None)
            under_way.append((path, executor.submit(job)))
        if len(under_way) >= 3 * executor.width:
            yield oldest()
    while under_way:
        yield oldest()


def _taken_before(held: dict[str, tuple[int, Held]], time_ns: int) -> list[Held]:
    """Removes them, and gives them in time order."""
    ready = sorted((held_ns, name) for name, (held_ns, _) in held.items() if held_ns < time_ns)
    return [held.pop(name)[1] for _, name in ready]


class _Settling:
    """The last revision of each event, and each candidate, held until it can no longer change."""

    def __init__(self, network: Network, out: Path, candidates_file: IO[str]) -> None:
        self._out, self._candidates_file = out, candidates_file
        self._latest: dict[str, tuple[int, EventMessage]] = {}
        self._candidates: dict[str, tuple[int, CandidateRecord]] = {}
        self.catalogue = Catalogue(self._hold, (), Candidates(network, self._change_candidates))

    def _hold(self, message: EventMessage) -> None:
        self._latest[message.id] = message.origin.time_ns, message

    def _change_candidates(self, removed: Sequence[str], added: Sequence[CandidateRecord]) -> None:
        for candidate_id in removed:
            self._candidates.pop(candidate_id, None)
        self._candidates |= {record.id: (record.time_ns, record) for record in added}

    def _file(self, worked: Worked) -> None:
        event_ids = self.catalogue.add_origins(worked.origins)
        for event_id, origin, finals in zip(event_ids, worked.origins.outcomes, worked.finals, strict=True):
            if event_id is None:
                continue
            for final in finals:
                self.catalogue.add_final(event_id, final)
            kept = waveform_path(self._out / _WORK, worked.waveform_name(origin))
            if kept.exists():
                target = waveform_path(self._out, event_id)
                target.parent.mkdir(exist_ok=True)
                shutil.move(kept, target)

    def _take_before(self, time_ns: int) -> list[EventMessage]:
        for record in _taken_before(self._candidates, time_ns):
            self._candidates_file.write(record.text() + "\n")
        return _taken_before(self._latest, time_ns)

    def events(self, work: Iterable[Worked]) -> Iterator[EventMessage]:
        """In time order."""
        for worked in work:
            self._file(worked)
            times_ns = [origin.message.origin.time_ns for origin in worked.origins.outcomes]
            times_ns += [record.time_ns for record in worked.origins.candidates]
            if times_ns:
                yield from self._take_before(min(times_ns) - _SETTLED_NS)
        yield from self._take_before(LATEST_NS)


def replay(
    network: Network,
    archive: Archive,
    chunks: Sequence[Span],
    executor: Executor,
    out: Path,
    keeps_waveforms: bool,
    show: Callable[[EventMessage], None],
) -> int:
    """Writes events.jsonl, events.xml and candidates.jsonl, and returns the number of events."""
    tally: Counter[str] = Counter()
    skips = Skips()
    file_counts = dict(archive.skips.counts)

    def work(progress: Progress) -> Iterator[Worked]:
        results = _results(network, archive, chunks, executor, out, keeps_waveforms)
        for result in progress.track(results, len(chunks), description="Replaying"):
            tally["used"] += result.used
            for what, why, count in result.skips:
                skips.add(what, why, count)
            file_counts.update({Skip(what, why): count for what, why, count in result.file_skips})
            yield from result.worked

    (out / _WORK).mkdir(parents=True, exist_ok=True)
    lines, xml, candidates = (out / _WORK / name for name in ("events.jsonl", "events.xml", CANDIDATES_FILE))
    with (
        lines.open("w") as as_json,
        xml.open("w", encoding="utf-8") as as_xml,
        candidates.open("w") as candidates_file,
        Progress(console=Console(stderr=True), redirect_stdout=False) as progress,
    ):
        settling = _Settling(network, out, candidates_file)
        as_xml.write(HEAD)
        for event in settling.events(work(progress)):
            as_json.write(event.text() + "\n")
            as_xml.write(fullest_event_xml(event))
            tally["events"] += 1
            show(event)
        as_xml.write(FOOT)
    for (what, why), count in file_counts.items():
        skips.add(what, why, count)
    if not tally["used"]:
        causes = skips.summary() or ["They hold no samples in that time. Check the files, --start and --end."]
        raise InputError("\n".join(["None of the waveforms could be used.", *causes]))
    for line in skips.summary():
        log.warning("%s", line)
    for path in (lines, xml, candidates):
        path.replace(out / path.name)
    failures = settling.catalogue.outcomes["failed"]
    if failures:
        raise EventsFailedError(f"Work on {failures} events failed, as logged above. They are marked so in {out}.")
    return tally["events"]
