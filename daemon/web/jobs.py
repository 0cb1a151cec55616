"""The work behind the routes that read events. It runs in the helper, and each job is short and gives few bytes."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...pipeline.network import Network
from ...stations.errors import FocaldError, InputError
from ...stations.records.archive import Archive
from ...stations.units import Floats
from ..events.message import EventMessage, Headline
from ..events.part import Json, dumps, rounded
from ..formats.export import FORMATS, fdsn_line
from ..formats.quakeml import event_xml, quakeml_parts
from ..formats.report import verdict_sentence
from ..formats.station_traces import measuring_band, station_traces
from ..store.event_index import EventIndex, Listed, Query, summary
from ..store.waveform_files import waveform_path
from .waveform_fit import waveform_fit

_DOTS_A_JOB = 8000  # about 1 MB and 0.1 s
MOST_EVENTS = 2000  # with their picks, about half a minute of work


class RefusalError(FocaldError):
    """An HTTP status and its reason, in a form that can pass between processes."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(status, reason)
        self.status, self.reason = status, reason


@dataclass
class Sources:
    """What the jobs read. The network is there once a job has needed it."""

    events: EventIndex
    folder: Path
    network: Network | None = None


def _one_over(query: Query) -> Query:
    """One event more than a reply holds is enough to tell that there are too many."""
    return replace(query, limit=min(query.limit, MOST_EVENTS + 1))


def _refuse_too_many(count: int, what: str = "events") -> None:
    if count > MOST_EVENTS:
        raise RefusalError(413, f"Over {MOST_EVENTS} {what} match, the most in one reply. Use limit and offset.")


def find(sources: Sources, query: Query) -> list[Listed]:
    found = sources.events.find(_one_over(query))
    _refuse_too_many(len(found))
    return found


def as_quakeml(sources: Sources, events: Sequence[Listed], with_picks: bool) -> bytes:
    parts = [event_xml(sources.events.message(event), with_picks, event.stored_time) for event in events]
    return "".join(parts).encode()


def as_fdsn_text(sources: Sources, events: Sequence[Listed]) -> bytes:
    headlines = (Headline.model_validate_json(sources.events.message_text(event)) for event in events)
    return "".join(map(fdsn_line, headlines)).encode()


def summaries(sources: Sources, query: Query) -> bytes:
    texts = sources.events.summary_texts(_one_over(query))
    _refuse_too_many(len(texts))
    return ('{"events":[' + ",".join(texts) + "]}").encode()


def dots(sources: Sources, after: int) -> bytes:
    """The changes since a number, a batch at a time."""
    rows = sources.events.dots(after, _DOTS_A_JOB)
    head = f'"after":{rows[-1][0] if rows else after},"more":{json.dumps(len(rows) == _DOTS_A_JOB)}'
    return f'{{{head},"dots":[{",".join(text for _, text in rows)}]}}'.encode()


def selected(sources: Sources, query: Query) -> list[Listed]:
    return sources.events.find(query)


def export_part(sources: Sources, events: Sequence[Listed], form: str) -> bytes:
    """Without what the format has before and after all its events."""
    writer = FORMATS[form]
    model = EventMessage if writer.needs_whole_messages else Headline
    text = "".join(writer.parts(model.model_validate_json(sources.events.message_text(event)) for event in events))
    head, foot = writer.ends()
    return text.removeprefix(head).removesuffix(foot).encode()


def candidates(sources: Sources, query: Query) -> bytes:
    start, end = query.least.get("origin_time"), query.most.get("origin_time")
    texts = sources.events.candidates.texts(start, end, _one_over(query).limit, query.offset)
    _refuse_too_many(len(texts), "candidates")
    return ('{"candidates":[' + ",".join(texts) + "]}").encode()


def listed(sources: Sources, event_id: str) -> Listed:
    found = sources.events.find(Query(event_id=event_id))
    if not found:
        raise RefusalError(404, "There is no such event.")
    return found[0]


def last_revision(sources: Sources, event_id: str) -> bytes:
    return dumps(sources.events.message(listed(sources, event_id)).as_json()).encode()


def revisions(sources: Sources, event_id: str) -> bytes:
    messages = sources.events.revisions(listed(sources, event_id).id)
    rows = [summary(message) | {"verdict": verdict_sentence(message)} for message in messages]
    return dumps({"revisions": rows}).encode()


def exported(sources: Sources, event_id: str, form: str) -> bytes:
    event = listed(sources, event_id)
    messages = [sources.events.message(event)]
    if form == "quakeml":
        return "".join(quakeml_parts(messages, created=event.stored_time)).encode()
    return "".join(FORMATS[form].parts(messages)).encode()


def waveform_file(sources: Sources, event_id: str) -> Path:
    path = waveform_path(sources.folder, listed(sources, event_id).id)
    if not path.is_file():
        raise RefusalError(404, "The waveforms of this event are not kept.")
    return path


def _whole_numbers(samples: Floats) -> list[int]:
    """Scaled to a peak of 10,000, which is finer than a screen and short in JSON."""
    peak = np.abs(samples).max(initial=0) or 1
    return list(np.round(1e4 * samples / peak).astype(int).tolist())


def _traces(network: Network, message: EventMessage, path: Path) -> Json:
    section = station_traces(network, message, Archive([path]))
    band_hz, rows = measuring_band(message, section), []
    for trace in section:
        gram, margin_s = trace.gram, 1.5 * trace.gram.unit_s
        first = max(gram.index(trace.predicted_s["P"] - margin_s), 0)
        stop = gram.index(1.2 * trace.predicted_s["S"] + margin_s)
        parts = {name: samples[first:stop] for name, samples in trace.components(band_hz).items()}
        rows.append(
            {
                "label": trace.label,
                "start_s": gram.time_s(first),
                "rate_hz": gram.rate_hz,
                "unit_s": gram.unit_s,
                "samples": {name: _whole_numbers(part) for name, part in parts.items()},
                **rounded({"predicted_s": trace.predicted_s, "picked_s": trace.picked_s, "swings": trace.swings}, 6),
            }
        )
    return {"band_hz": band_hz, "traces": rows, "fit": waveform_fit(network, message, section)}


def traces(sources: Sources, event_id: str) -> bytes:
    assert sources.network is not None
    message = sources.events.message(listed(sources, event_id))
    try:
        return dumps(_traces(sources.network, message, waveform_file(sources, event_id))).encode()
    except InputError:
        raise RefusalError(404, "The kept waveforms are not of the present stations.") from None
