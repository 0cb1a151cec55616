"""Cutting time into chunks, and the work on one. A chunk's result does not depend on where the cuts fall."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ...pipeline.detect.detector import Detector, windows_in
from ...pipeline.detect.window import Window
from ...pipeline.event import Event
from ...pipeline.long_waves import cut_to, long_span_ns, long_stations
from ...pipeline.network import Network
from ...stations.errors import InputError
from ...stations.metadata.inventory import StreamId
from ...stations.records.archive import Archive, Span
from ...stations.records.matched import matched_records
from ...stations.records.mseed import Axis, Record
from ...stations.records.orientation import oriented_sites, stated_axis
from ...stations.records.skips import Skips
from ...stations.units import NS, format_time
from ..events.message import EventMessage
from ..events.part import Part
from ..events.work import Origins, Outcome, mechanism_step, origin_step
from ..spans import lead_ns, tail_ns, touches
from ..store.waveform_files import keep_waveforms

_CHUNK_S = (300.0, 3600.0)  # a shorter one is mostly overlap; a longer one loses too much when interrupted


@dataclass(frozen=True)
class Job:
    """It owns the earthquakes whose first P comes within its span."""

    span_ns: Span
    archive: Archive
    waveforms_to: Path | None


class Worked(Part):
    """The outcomes of the work on one window."""

    origins: Origins
    finals: tuple[tuple[Outcome, ...], ...]  # each origin's further revisions; none where it failed

    def waveform_name(self, origin: Outcome) -> str:
        """Until the catalogue has given the event its id."""
        return f"{self.origins.window_id}.{origin.message.id}"


class ChunkResult(Part):
    worked: tuple[Worked, ...]
    used: int  # records, with those that it shares with its neighbours
    skips: tuple[tuple[str, str, int], ...]  # what, why, and how often within its own span
    file_skips: tuple[tuple[str, str, int], ...]  # the same for whole files, which other chunks may read too


def plan_chunks(archive: Archive, wanted_ns: Span, chunk_s: float | None, width: int) -> list[Span]:
    held = archive.spans_ns()
    clipped = [(max(start_ns, wanted_ns[0]), min(end_ns, wanted_ns[1])) for start_ns, end_ns in held]
    spans = [(start_ns, end_ns) for start_ns, end_ns in clipped if start_ns < end_ns]
    if not spans:
        raise InputError(
            f"The waveforms run from {format_time(held[0][0])} to "
            f"{format_time(held[-1][1])}. Give --start and --end within that."
        )
    share_s = sum(end_ns - start_ns for start_ns, end_ns in spans) / NS / width + 1
    length_s = chunk_s or min(max(share_s, _CHUNK_S[0]), _CHUNK_S[1])
    chunks: list[Span] = []
    for start_ns, end_ns in spans:
        count = math.ceil((end_ns - start_ns) / NS / length_s)
        chunks += itertools.pairwise(start_ns + (end_ns - start_ns) * n // count for n in range(count + 1))
    return chunks


def _stated_axes(listed: Network, oriented: Network, window: Window) -> dict[StreamId, Axis | None]:
    axes = {}
    for record in window.records:
        station = listed.index[record.stream.site]
        axes[record.stream] = stated_axis(
            listed.sites[station], oriented.sites[station], record.stream, record.start_ns
        )
    return axes


def _finished(
    network: Network, event: Event, preliminary: EventMessage, archive: Archive
) -> tuple[tuple[Outcome, ...], Sequence[Record]]:
    """Its revisions, and the records that they rest on."""
    final, span_ns = mechanism_step(network, event, preliminary), long_span_ns(network, event)
    if not (span_ns and final.message.awaits):
        return (final,), event.excerpt.records
    _, records = matched_records(network.sites, archive, span_ns[0] - NS, span_ns[1] + NS)
    stations = long_stations(network, event)
    records = cut_to([record for record in records if network.index[record.stream.site] in stations], span_ns)
    return (final, mechanism_step(network, event, final.message, records)), records


def _work_on(listed: Network, oriented: Network, window: Window, job: Job) -> Worked:
    origins, events = origin_step(oriented, window, job.span_ns)
    done = [
        _finished(oriented, event, origin.message, job.archive) if event else ((), window.records)
        for origin, event in zip(origins.outcomes, events, strict=True)
    ]
    worked = Worked(origins=origins, finals=tuple(finals for finals, _ in done))
    if job.waveforms_to and done:
        axes = _stated_axes(listed, oriented, window)
        for origin, (_, records) in zip(origins.outcomes, done, strict=True):
            keep_waveforms(job.waveforms_to, worked.waveform_name(origin), records, axes)
    return worked


def _rows(*all_skips: Skips) -> tuple[tuple[str, str, int], ...]:
    return tuple((what, why, count) for skips in all_skips for (what, why), count in skips.counts.items())


def run_chunk(network: Network, job: Job) -> ChunkResult:
    """It reads enough before its span to warm the triggers up, and enough after it to close the last window."""
    start_ns, end_ns = job.span_ns
    selection, skips = job.archive.select(start_ns - lead_ns(network), end_ns + tail_ns(network)), Skips()
    sites = oriented_sites(network.sites, selection.axes, skips)
    oriented = network if sites == tuple(network.sites) else replace(network, sites=sites)
    detector, worked = Detector(oriented, selection.axes, job.span_ns), []
    for window in windows_in(detector, selection.records(skips, job.span_ns)):
        if touches(window, job.span_ns):
            done = _work_on(network, oriented, window, job)
            if done.origins.outcomes or done.origins.candidates or done.origins.failure or window.first_source:
                worked.append(done)
    return ChunkResult(
        worked=tuple(worked),
        used=detector.records["used"] + detector.records["late"],
        skips=_rows(skips, detector.skips),
        file_skips=_rows(selection.file_skips),
    )
