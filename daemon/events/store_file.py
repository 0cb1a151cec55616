"""How a store is recognised, by the daemon that writes it and by the commands that read it."""

import sqlite3
from pathlib import Path

from ...stations.errors import InputError

FILE_NAME = "focald.sqlite"
NEWEST_FORMAT = 3


def is_store(path: Path) -> bool:
    return (path / FILE_NAME).is_file() or path.suffix == ".sqlite"


def format_version(db: sqlite3.Connection, path: Path) -> int:
    version = int(db.execute("PRAGMA user_version").fetchone()[0])
    if version > NEWEST_FORMAT:
        raise InputError(f"{path}: written by a newer focald (format {version}). Upgrade, or set another state_dir.")
    return version
