"""A keyed daemon's checkpoint in a folder: an SQLite file, in which each is one transaction."""

import contextlib
import sqlite3
from pathlib import Path

from streamgc._internal import parse_model
from streamgc.kafka._service.checkpoints import KeysLost
from streamgc.kafka._service.keyed.entries import Checkpoint, KeyChanges, StoredKeys

NAME = "checkpoint.keys"
FILES = (NAME, f"{NAME}-wal", f"{NAME}-shm")

_HEAD = "head"
# A dropped key's rows leave the file, and a reader holds up no checkpoint.
_SETUP = """
    PRAGMA auto_vacuum = FULL;
    PRAGMA secure_delete = ON;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS entries (name TEXT PRIMARY KEY, data BLOB NOT NULL);
"""


def read(folder: Path) -> Checkpoint | None:
    """Return the checkpoint, or None if there has never been one."""
    path = folder / NAME
    if not path.exists():
        return None
    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
            made = database.execute("SELECT 1 FROM sqlite_master").fetchone()
            entries = dict(database.execute("SELECT name, data FROM entries")) if made else {}
    except sqlite3.Error as error:
        raise ValueError(f"the checkpoint {path} cannot be read: {error}") from None
    if (head := entries.pop(_HEAD, None)) is None:
        return None
    blank, extra = parse_model(head, repr(str(path)))
    return StoredKeys(blank, entries), extra


def write(folder: Path, head: bytes, changes: KeyChanges, mode: int, *, first: bool) -> None:
    """Store a blank model's snapshot with the changes, or raise OSError and store nothing."""
    path = folder / NAME
    if not (first or changes.whole or path.exists()):
        raise KeysLost(f"{NAME} has been deleted")
    if not path.exists():
        path.touch(mode)  # SQLite gives its other files the mode of this one
    entries = {**changes.entries, _HEAD: head}.items()
    try:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.executescript(_SETUP)
            with database:
                dropped = ((name,) for name, data in entries if data is None)
                database.executemany("DELETE FROM entries WHERE name = ?", dropped)
                kept = ((name, data) for name, data in entries if data is not None)
                database.executemany("INSERT OR REPLACE INTO entries VALUES (?, ?)", kept)
    except sqlite3.Error as error:
        raise OSError(str(error)) from error
