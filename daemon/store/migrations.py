"""The store's tables, and the steps that bring an older store up to them."""

import sqlite3
from contextlib import closing
from pathlib import Path

from ..events.store_file import format_version

# Step n takes format n to format n + 1. A released step is never changed; a new format is a new step,
# and raises `NEWEST_FORMAT`.
MIGRATIONS = [
    """
    CREATE TABLE revisions (
        id TEXT NOT NULL, revision INTEGER NOT NULL, message TEXT NOT NULL, PRIMARY KEY (id, revision));
    CREATE TABLE events (
        id TEXT PRIMARY KEY, revision INTEGER NOT NULL, status TEXT NOT NULL, origin_time TEXT NOT NULL,
        latitude REAL NOT NULL, longitude REAL NOT NULL, depth_km REAL NOT NULL, magnitude REAL, quality TEXT,
        source_type TEXT, updated TEXT NOT NULL, summary TEXT NOT NULL);
    CREATE INDEX events_by_time ON events (origin_time);
    CREATE TABLE outbox (
        number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, id TEXT NOT NULL, revision INTEGER NOT NULL,
        alert_state TEXT, queued_s REAL NOT NULL);
    CREATE TABLE standing_alerts (id TEXT NOT NULL, rule TEXT NOT NULL, PRIMARY KEY (id, rule));
    CREATE TABLE progress (name TEXT PRIMARY KEY, time_ns INTEGER NOT NULL);
    """,
    """
    CREATE TABLE candidates (id TEXT PRIMARY KEY, time TEXT NOT NULL, stored TEXT NOT NULL, record TEXT NOT NULL);
    CREATE INDEX candidates_by_time ON candidates (time);
    CREATE INDEX candidates_by_age ON candidates (stored);
    """,
    """
    CREATE TABLE raised_activity (rule TEXT PRIMARY KEY);
    CREATE TABLE notices (number INTEGER PRIMARY KEY AUTOINCREMENT, topic TEXT NOT NULL, message TEXT NOT NULL);
    """,
]


def migrate(db: sqlite3.Connection, path: Path) -> None:
    """Each step is one transaction, and a copy of the older format is left beside the store."""
    version = format_version(db, path)
    if 0 < version < len(MIGRATIONS):
        with closing(sqlite3.connect(path.with_suffix(f".format-{version}.sqlite"))) as copy:
            db.backup(copy)
    for number, step in enumerate(MIGRATIONS[version:], start=version + 1):
        db.executescript(f"BEGIN; {step}; PRAGMA user_version = {number}; COMMIT;")
