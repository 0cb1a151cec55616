"""The SQLite store: every revision of every event, the candidates, and the messages that the broker has yet to take."""

import fcntl
import shutil
import sqlite3
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...stations.errors import FocaldError, InputError
from ..config.keys import RetentionConfig
from ..events.message import AlertState, CandidateRecord, EventMessage
from ..events.store_file import FILE_NAME
from .event_index import EventIndex
from .migrations import migrate


@dataclass(frozen=True)
class Outgoing:
    number: int
    topic: str  # without the prefix
    event_id: str
    text: str
    alert_state: AlertState | None
    queued_s: float

    @property
    def rule(self) -> str:
        return self.topic.removeprefix("alert/")

    def message(self) -> EventMessage:
        return EventMessage.model_validate_json(self.text)


class Store:
    """One writer at a time: a second daemon on the same folder is refused."""

    def __init__(self, folder: Path) -> None:
        self._path = path = folder / FILE_NAME
        with ExitStack() as opened:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                fcntl.flock(opened.enter_context((folder / "lock").open("w")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._db = opened.enter_context(closing(sqlite3.connect(path)))
                if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict.splitlines()[-1])
                migrate(self._db, path)
                self._db.execute("PRAGMA journal_mode = WAL")
            except BlockingIOError:
                raise InputError(
                    f"{folder}: another focald is using it. Stop that one, or set another state_dir."
                ) from None
            except OSError as error:
                raise InputError(f"{folder}: cannot be written ({error.strerror}). Set another state_dir.") from None
            except sqlite3.OperationalError as error:
                raise self._unwritable(error) from None
            except sqlite3.DatabaseError as error:
                raise InputError(
                    f"{path}: damaged ({error}), and left as it is. Restore a backup, or move it away."
                ) from None
            self.events = EventIndex(self._db)
            self.candidates = self.events.candidates
            self.close = opened.pop_all().close

    def _unwritable(self, error: sqlite3.Error) -> FocaldError:
        return FocaldError(
            f"{self._path}: cannot be written ({error}). Free some disk space; a restart resumes where this stopped."
        )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.OperationalError as error:
            raise self._unwritable(error) from None

    def _column(self, query: str, *values: Any) -> list[Any]:
        return [row[0] for row in self._db.execute(query, values)]

    def save(self, message: EventMessage, topics: Sequence[str], alerts: Mapping[str, AlertState]) -> None:
        """The revision, its outgoing messages and its changes to alerts are one transaction."""
        with self._transaction() as db:
            self.events.add(message, time.time_ns())
            for topic in topics:
                self._queue(message, topic, None)
            for rule, state in alerts.items():
                self._queue(message, f"alert/{rule}", state)
                if state == "raised":
                    db.execute("INSERT INTO standing_alerts VALUES (?, ?)", (message.id, rule))
                else:
                    db.execute("DELETE FROM standing_alerts WHERE id = ? AND rule = ?", (message.id, rule))

    def _queue(self, message: EventMessage, topic: str, state: AlertState | None) -> None:
        row = topic, message.id, message.revision, state, time.time()
        self._db.execute("INSERT INTO outbox VALUES (NULL, ?, ?, ?, ?, ?)", row)

    def change_candidates(self, removed: Sequence[str], added: Sequence[CandidateRecord]) -> None:
        with self._transaction():
            self.candidates.change(removed, added, time.time_ns())

    def prune_candidates(self, retention: RetentionConfig) -> None:
        with self._transaction():
            self.candidates.prune(retention, time.time_ns())

    def free_bytes(self) -> int:
        return shutil.disk_usage(self._path.parent).free

    def standing_alerts(self, event_id: str) -> set[str]:
        return set(self._column("SELECT rule FROM standing_alerts WHERE id = ?", event_id))

    def next_outgoing(self, held_topics: Collection[str] = ()) -> Outgoing | None:
        """The oldest on any other topic."""
        marks = ", ".join("?" * len(held_topics))
        row = self._db.execute(
            "SELECT number, topic, id, message, alert_state, queued_s FROM outbox JOIN revisions USING (id, revision) "
            f"WHERE topic NOT IN ({marks}) ORDER BY number LIMIT 1",
            tuple(held_topics),
        ).fetchone()
        return Outgoing(*row) if row else None

    def remove_outgoing(self, outgoing: Outgoing) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM outbox WHERE number = ?", (outgoing.number,))

    def forget_alert(self, outgoing: Outgoing) -> None:
        """An alert that was never sent needs no withdrawal."""
        with self._transaction() as db:
            db.execute("DELETE FROM outbox WHERE id = ? AND topic = ?", (outgoing.event_id, outgoing.topic))
            db.execute("DELETE FROM standing_alerts WHERE id = ? AND rule = ?", (outgoing.event_id, outgoing.rule))

    def raised_activity(self) -> set[str]:
        return set(self._column("SELECT rule FROM raised_activity"))

    def save_activity(self, rule: str, is_raised: bool, text: str | None) -> None:
        """The rule's state and its outgoing message, if it has one, are one transaction."""
        with self._transaction() as db:
            db.execute("DELETE FROM raised_activity WHERE rule = ?", (rule,))
            if is_raised:
                db.execute("INSERT INTO raised_activity VALUES (?)", (rule,))
            if text:
                db.execute("INSERT INTO notices VALUES (NULL, ?, ?)", (f"activity/{rule}", text))

    def notices(self) -> list[tuple[int, str, str]]:
        """The part of the outbox that is about no one event: each number, topic and text, oldest first."""
        return self._db.execute("SELECT number, topic, message FROM notices ORDER BY number").fetchall()

    def remove_notice(self, number: int) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM notices WHERE number = ?", (number,))

    def outbox_depth(self) -> int:
        return int(self._column("SELECT (SELECT COUNT(*) FROM outbox) + (SELECT COUNT(*) FROM notices)")[0])

    def finished_ns(self) -> int | None:
        """The sample time before which all data have been processed."""
        return next(iter(self._column("SELECT time_ns FROM progress WHERE name = 'finished'")), None)

    def set_finished_ns(self, time_ns: int) -> None:
        with self._transaction() as db:
            db.execute("INSERT OR REPLACE INTO progress VALUES ('finished', ?)", (time_ns,))
