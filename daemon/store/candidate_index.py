"""The store's candidates."""

import sqlite3
from collections.abc import Iterable, Sequence

from ...stations.units import NS, format_time, to_ns
from ..config.keys import RetentionConfig
from ..events.message import CandidateRecord

_BEFORE_ALL, _AFTER_ALL = "0000", "9999-99"  # times are compared as text


class CandidateIndex:
    """Changes are part of the caller's transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def change(self, removed: Sequence[str], added: Iterable[CandidateRecord], now_ns: int) -> None:
        self._db.executemany("DELETE FROM candidates WHERE id = ?", [(candidate_id,) for candidate_id in removed])
        rows = ((record.id, record.time, format_time(now_ns), record.text()) for record in added)
        self._db.executemany("INSERT OR REPLACE INTO candidates VALUES (?, ?, ?, ?)", rows)

    def prune(self, retention: RetentionConfig, now_ns: int) -> None:
        """Age counts from when one was stored, as for waveforms, so that those of a backlog stay as long."""
        oldest_ns = now_ns - to_ns(min(retention.candidate_days * 86400, now_ns / NS))
        self._db.execute("DELETE FROM candidates WHERE stored < ?", (format_time(oldest_ns),))
        surplus = "SELECT rowid FROM candidates ORDER BY time DESC LIMIT -1 OFFSET ?"
        self._db.execute(f"DELETE FROM candidates WHERE rowid IN ({surplus})", (retention.max_candidates,))

    def texts(self, start: str | None, end: str | None, limit: int, offset: int = 0) -> list[str]:
        """Newest first. The times are inclusive."""
        query = "SELECT record FROM candidates WHERE time BETWEEN ? AND ? ORDER BY time DESC, id LIMIT ? OFFSET ?"
        return [text for (text,) in self._db.execute(query, (start or _BEFORE_ALL, end or _AFTER_ALL, limit, offset))]

    def text_of(self, candidate_id: str) -> str | None:
        row = self._db.execute("SELECT record FROM candidates WHERE id = ?", (candidate_id,)).fetchone()
        return row[0] if row else None

    def newest(self, count: int) -> list[CandidateRecord]:
        """Oldest first."""
        return [CandidateRecord.model_validate_json(text) for text in reversed(self.texts(None, None, count))]
