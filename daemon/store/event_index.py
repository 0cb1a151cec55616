"""Looking events up, in the daemon's store or in a replay's results."""

import os
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import acos, cos, degrees, radians, sin
from pathlib import Path
from typing import Any, NamedTuple

from ...stations.units import format_time
from ..events.message import CandidateRecord, EventMessage, Headline
from ..events.part import Json, dumps
from ..events.reader import StoredEvent
from .candidate_index import CandidateIndex
from .migrations import MIGRATIONS

RANGES = ("origin_time", "latitude", "longitude", "depth_km", "magnitude", "quality", "updated")
# Ties are broken, so that pages taken with an offset neither overlap nor miss an event.
ORDERS = {
    "time": "origin_time DESC, id",
    "time-asc": "origin_time, id",
    "magnitude": "magnitude DESC, origin_time DESC, id",
    "magnitude-asc": "magnitude IS NULL, magnitude, origin_time, id",
}
_SUMMARY: Any = {
    **dict.fromkeys(("id", "revision", "status", "magnitude", "magnitudes", "peak_motion", "review"), True),
    "origin": {"time", "latitude", "longitude", "depth_km", "flags", "cluster"},
    "mechanism": {"tensor_ned", "double_couple", "k", "uncertainty_deg", "source_type", "quality"},
}


@dataclass(frozen=True)
class Query:
    """Bounds are inclusive, by the names in `RANGES`. Longitudes whose least exceeds their most span 180 degrees."""

    least: Mapping[str, Any] = field(default_factory=dict)
    most: Mapping[str, Any] = field(default_factory=dict)
    event_id: str | None = None
    source_type: str | None = None
    ring_deg: tuple[float, float, float, float] | None = None  # latitude, longitude, least and greatest distance
    order: str = "time"
    limit: int = 200
    offset: int = 0
    event_type: str | None = None


class Listed(NamedTuple):
    """An event's last revision at the time of a query. A revision never changes, so it can be read later."""

    id: str
    revision: int
    stored_time: str | None  # known only of the daemon's store


def summary(event: Headline) -> Json:
    return event.model_dump(mode="json", include=_SUMMARY, exclude_unset=True)


def _arc_deg(latitude_a: float, longitude_a: float, latitude_b: float, longitude_b: float) -> float:
    a, b = radians(latitude_a), radians(latitude_b)
    cosine = sin(a) * sin(b) + cos(a) * cos(b) * cos(radians(longitude_a - longitude_b))
    return degrees(acos(max(min(cosine, 1), -1)))


def _conditions(query: Query) -> dict[str, tuple[Any, ...]]:
    """Each as SQL, with its values."""
    terms: dict[str, tuple[Any, ...]] = {}
    if query.event_id is not None:
        terms["id = ?"] = (query.event_id,)
    else:
        terms["status != 'retracted'"] = ()
    west, east = query.least.get("longitude", -180), query.most.get("longitude", 180)
    joint = "AND" if west <= east else "OR"
    terms[f"(longitude >= ? {joint} longitude <= ?)"] = west, east
    for bounds, sign in ((query.least, ">="), (query.most, "<=")):
        terms |= {f"{name} {sign} ?": (bounds[name],) for name in RANGES if name in bounds and name != "longitude"}
    if query.source_type:
        terms["source_type = ?"] = (query.source_type,)
    if query.event_type:
        terms["coalesce(json_extract(summary, '$.review.event_type'), 'earthquake') = ?"] = (query.event_type,)
    if query.ring_deg:
        terms["arc_deg(latitude, longitude, ?, ?) BETWEEN ? AND ?"] = query.ring_deg
    return terms


class EventIndex:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.candidates = CandidateIndex(db)
        db.create_function("arc_deg", 4, _arc_deg, deterministic=True)
        file_name = db.execute("SELECT CAST(file AS BLOB) FROM pragma_database_list WHERE name = 'main'").fetchone()[0]
        self.path = Path(os.fsdecode(file_name)) if file_name else None  # of the store, for another process to read

    @classmethod
    def read_only(cls, path: Path) -> "EventIndex":
        return cls(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True))

    @classmethod
    def over(
        cls, stored: Sequence[StoredEvent], now_ns: int, candidates: Iterable[CandidateRecord] = ()
    ) -> "EventIndex":
        """The summaries go into a temporary file, and the messages are read from where they lie when asked for."""
        by_id = {event.id: event for event in stored}
        db = sqlite3.connect("", check_same_thread=False)
        db.create_function("stored_text", 1, lambda event_id: by_id[event_id].text().decode())
        db.executescript(";".join(MIGRATIONS))
        db.execute("DROP TABLE revisions")
        db.execute("CREATE TEMP VIEW revisions AS SELECT id, revision, stored_text(id) AS message FROM events")
        index = cls(db)
        with db:
            for event in stored:
                index._list(event.headline(), now_ns)
            index.candidates.change((), candidates, now_ns)
        return index

    def add(self, message: EventMessage, now_ns: int) -> None:
        """Part of the caller's transaction."""
        self._db.execute("INSERT INTO revisions VALUES (?, ?, ?)", (message.id, message.revision, message.text()))
        self._list(message, now_ns)

    def _list(self, event: Headline, now_ns: int) -> None:
        origin, mechanism = event.origin, event.mechanism
        place = origin.time, origin.latitude, origin.longitude, origin.depth_km
        mw = event.magnitude.value if event.magnitude else None
        source = (mechanism.quality, mechanism.source_type) if mechanism else (None, None)
        row = event.id, event.revision, event.status, *place, mw, *source, format_time(now_ns), dumps(summary(event))
        self._db.execute("INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def _select(self, columns: str, query: Query) -> list[Any]:
        terms = _conditions(query)
        values = [value for term in terms.values() for value in term]
        order = ORDERS[query.order]
        # Row numbers alone are sorted, which keeps a large offset cheap.
        chosen = f"SELECT rowid FROM events WHERE {' AND '.join(terms)} ORDER BY {order} LIMIT ? OFFSET ?"
        fetch = f"SELECT {columns} FROM events WHERE rowid IN ({chosen}) ORDER BY {order}"
        return self._db.execute(fetch, [*values, query.limit, query.offset]).fetchall()

    def summary_texts(self, query: Query) -> list[str]:
        return [text for (text,) in self._select("summary", query)]

    def sound_magnitudes(self, query: Query) -> list[float | None]:
        """Of all that match, but for those with a flagged origin."""
        terms = _conditions(query) | {"json_array_length(summary, '$.origin.flags') = 0": ()}
        values = [value for term in terms.values() for value in term]
        return [mw for (mw,) in self._db.execute(f"SELECT magnitude FROM events WHERE {' AND '.join(terms)}", values)]

    def dots(self, after: int, count: int) -> list[tuple[int, str]]:
        """In the order of their last changes: each event's change number, and a short JSON list for the map."""
        dot = (
            "json_array(id, status = 'retracted', origin_time, longitude, latitude, depth_km, magnitude, quality, "
            "source_type, json_extract(summary, '$.mechanism.k'), json_extract(summary, '$.origin.cluster'))"
        )
        query = f"SELECT rowid, {dot} FROM events WHERE rowid > ? ORDER BY rowid LIMIT ?"
        return self._db.execute(query, (after, count)).fetchall()

    def find(self, query: Query) -> list[Listed]:
        stored_time = "updated" if self.path else "NULL"
        return [Listed(*row) for row in self._select(f"id, revision, {stored_time}", query)]

    def message_text(self, event: Listed) -> str:
        query = "SELECT message FROM revisions WHERE id = ? AND revision = ?"
        return str(self._db.execute(query, (event.id, event.revision)).fetchone()[0])

    def message(self, event: Listed) -> EventMessage:
        return EventMessage.model_validate_json(self.message_text(event))

    def _messages(self, query: str, value: str | int) -> list[EventMessage]:
        return [EventMessage.model_validate_json(text) for (text,) in self._db.execute(query, (value,))]

    def revisions(self, event_id: str) -> list[EventMessage]:
        return self._messages("SELECT message FROM revisions WHERE id = ? ORDER BY revision", event_id)

    def newest(self, count: int) -> list[EventMessage]:
        """The last revisions of the newest events, retracted ones too, oldest first."""
        query = "SELECT message FROM events JOIN revisions USING (id, revision) ORDER BY origin_time DESC LIMIT ?"
        return self._messages(query, count)[::-1]

    def count_since(self, time_ns: int) -> int:
        query = "SELECT COUNT(*) FROM events WHERE origin_time >= ?"
        return int(self._db.execute(query, (format_time(time_ns),)).fetchone()[0])

    def had_mechanism(self, event_id: str) -> bool:
        query = "SELECT 1 FROM revisions WHERE id = ? AND json_type(message, '$.mechanism') = 'object'"
        return self._db.execute(query, (event_id,)).fetchone() is not None

    def is_newest(self, event: Headline) -> bool:
        """Whether it revises the newest event, or is no older."""
        newest = self._db.execute("SELECT id, origin_time FROM events ORDER BY origin_time DESC LIMIT 1").fetchone()
        return newest is None or newest[0] == event.id or newest[1] <= event.origin.time
