"""The SQLite store: every revision of every event, and the messages that the broker has yet to take."""

import fcntl
import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from ..stations.errors import InputError
from .mechanism_json import Json
from .message import dumps

FORMAT_VERSION = 1
FILE_NAME = "focald.sqlite"
_SCHEMA = f"""
BEGIN;
CREATE TABLE revisions (
    id TEXT NOT NULL, revision INTEGER NOT NULL, origin_time TEXT NOT NULL, message TEXT NOT NULL,
    PRIMARY KEY (id, revision));
CREATE INDEX revisions_by_time ON revisions (origin_time);
CREATE TABLE outbox (
    number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, id TEXT NOT NULL, revision INTEGER NOT NULL);
CREATE TABLE progress (name TEXT PRIMARY KEY, time_ns INTEGER NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_LATEST = "FROM revisions AS r WHERE revision = (SELECT MAX(revision) FROM revisions WHERE id = r.id)"


@dataclass(frozen=True)
class Outgoing:
    number: int
    topic: str  # without the prefix
    payload: str


def _check_version(db: sqlite3.Connection, path: Path) -> int:
    version = int(db.execute("PRAGMA user_version").fetchone()[0])
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: written by a newer focald (format {version}). Upgrade, or set another state_dir.")
    return version


class Store:
    """One writer at a time: a second daemon on the same folder is refused."""

    def __init__(self, folder: Path) -> None:
        path = folder / FILE_NAME
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / "lock").open("w")
        except OSError as error:
            raise InputError(
                f"{folder}: cannot be written ({error.strerror}). Set state_dir to another folder."
            ) from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._db = sqlite3.connect(path)
            version = _check_version(self._db, path)
            self._db.execute("PRAGMA journal_mode = WAL")
            if version == 0:
                self._db.executescript(_SCHEMA)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another focald is using it. Stop that one, or set another state_dir."
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: cannot be opened ({error}). Restore a backup, or move the file away.") from None

    def close(self) -> None:
        self._db.close()
        self._lock.close()

    def save(self, message: Json, topics: Sequence[str]) -> None:
        """The revision and its outgoing messages are one transaction."""
        key = message["id"], message["revision"]
        with self._db:
            self._db.execute(
                "INSERT INTO revisions VALUES (?, ?, ?, ?)", (*key, message["origin"]["time"], dumps(message))
            )
            self._db.executemany(
                "INSERT INTO outbox (topic, id, revision) VALUES (?, ?, ?)", [(t, *key) for t in topics]
            )

    def newest(self, count: int) -> list[Json]:
        """The last revisions of the newest events, oldest first."""
        rows = self._db.execute(f"SELECT message {_LATEST} ORDER BY origin_time DESC LIMIT ?", (count,)).fetchall()
        return [json.loads(text) for (text,) in reversed(rows)]

    def event(self, event_id: str) -> Json | None:
        row = self._db.execute(f"SELECT message {_LATEST} AND id = ?", (event_id,)).fetchone()
        return json.loads(row[0]) if row else None

    def was_sent_with_mechanism(self, event_id: str) -> bool:
        query = "SELECT 1 FROM revisions WHERE id = ? AND json_type(message, '$.mechanism') = 'object'"
        return self._db.execute(query, (event_id,)).fetchone() is not None

    def next_outgoing(self) -> Outgoing | None:
        query = "SELECT number, topic, message FROM outbox JOIN revisions USING (id, revision) ORDER BY number LIMIT 1"
        row = self._db.execute(query).fetchone()
        return Outgoing(*row) if row else None

    def mark_delivered(self, number: int) -> None:
        with self._db:
            self._db.execute("DELETE FROM outbox WHERE number = ?", (number,))

    def outbox_depth(self) -> int:
        return int(self._db.execute("SELECT COUNT(*) FROM outbox").fetchone()[0])

    def finished_ns(self) -> int | None:
        """The sample time before which all data have been processed."""
        row = self._db.execute("SELECT time_ns FROM progress WHERE name = 'finished'").fetchone()
        return int(row[0]) if row else None

    def set_finished_ns(self, time_ns: int) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO progress VALUES ('finished', ?)", (time_ns,))


def is_store(path: Path) -> bool:
    return (path / FILE_NAME).is_file() or path.suffix == ".sqlite"


def read_store(path: Path) -> list[Json]:
    """The last revision of every event. It is safe while the daemon runs."""
    file = path / FILE_NAME if path.is_dir() else path
    try:
        with closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode=ro", uri=True)) as db:
            _check_version(db, file)
            return [json.loads(text) for (text,) in db.execute(f"SELECT message {_LATEST}")]
    except sqlite3.DatabaseError as error:
        raise InputError(f"{file}: cannot be read ({error}). Give the daemon's state folder.") from None
