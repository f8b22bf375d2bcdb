"""The SQLite file: its tables, how it is opened, and its transactions.

In WAL mode even a reader makes two files beside the log. In a read-only folder or on a full disk it can't, so
it reads *unlocked*, and opens the file again whenever that has changed. Only `create` makes a new log.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from streams.log.embedded.failures import REMEDY, beside, cut_short, failure, size
from streams.log.protocol import Damaged
from twin.errors import InputError

VERSION = 1
APPLICATION_ID = 0x7477696E  # "twin"

SCHEMA = """
CREATE TABLE runs (run TEXT PRIMARY KEY, manifest BLOB NOT NULL);
CREATE TABLE bookmarks (
    run TEXT REFERENCES runs ON DELETE CASCADE, name TEXT, epoch INTEGER NOT NULL, bookmark BLOB,
    PRIMARY KEY (run, name));
CREATE TABLE streams (
    id INTEGER PRIMARY KEY, run TEXT REFERENCES runs ON DELETE CASCADE, stream TEXT, unit TEXT,
    count INTEGER NOT NULL DEFAULT 0, small INTEGER NOT NULL DEFAULT 0, UNIQUE (run, stream, unit));
CREATE TABLE batches (
    id INTEGER REFERENCES streams ON DELETE CASCADE, last INTEGER, count INTEGER NOT NULL,
    position INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (id, last));
CREATE TABLE snapshots (
    run TEXT REFERENCES runs ON DELETE CASCADE, unit TEXT, position INTEGER NOT NULL, time INTEGER,
    data BLOB NOT NULL, commits INTEGER NOT NULL, PRIMARY KEY (run, unit));
CREATE TABLE checkpoints (
    run TEXT REFERENCES runs ON DELETE CASCADE, unit TEXT, position INTEGER, time INTEGER,
    data BLOB NOT NULL, PRIMARY KEY (run, unit, position));
CREATE INDEX checkpoints_by_time ON checkpoints (run, unit, time, position)
"""


def connect(path: Path, options: str) -> sqlite3.Connection:
    address = f"{path.resolve().as_uri()}?{options}"
    return sqlite3.connect(address, timeout=120, isolation_level=None, check_same_thread=False, uri=True)


def connect_unlocked(path: Path) -> sqlite3.Connection:
    """It writes nothing anywhere, and doesn't notice a writer."""
    if not size(beside(path, "-wal")):
        return connect(path, "immutable=1")
    db = connect(path, f"mode=ro&vfs={'win32' if os.name == 'nt' else 'unix'}-none")
    db.execute("PRAGMA locking_mode = EXCLUSIVE")  # which keeps the index in memory
    return db


class Database:
    def __init__(self, path: Path, create: bool) -> None:
        self.path = path
        self.unlocked: object = None  # while it reads so: how the files stood when it opened them
        self.writing = False
        if not create and not path.exists():
            raise InputError(
                f"{path}: there is no log here; name one with --log, or make one with `twinctl replay`"
            )
        if not size(path) and (not create or size(beside(path, "-wal"))):
            raise InputError(f"{path}: the file is empty, and holds no log; restore a backup, or delete it")
        with self.explained():
            if create:
                path.parent.mkdir(parents=True, exist_ok=True)
                self.db = connect(path, "mode=rwc")
                self._make_tables()
            else:
                self._open_to_read()
        self._check()

    def _open_to_read(self) -> None:
        self.unlocked = None
        if os.access(self.path, os.W_OK) or beside(self.path, "-shm").exists():
            self.db = connect(self.path, "mode=rw")
            try:
                self._is_blank()
                return
            except sqlite3.OperationalError as error:
                self.db.close()
                if error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise
        self.unlocked = self._stamp()
        self.db = connect_unlocked(self.path)
        self._is_blank()

    def has_moved(self) -> bool:
        """Has the file changed under an unlocked reader?"""
        return bool(self.unlocked) and self.unlocked != self._stamp()

    def _stamp(self) -> object:
        stamps = []
        for file in (self.path, beside(self.path, "-wal")):
            with suppress(FileNotFoundError):
                stamps.append((file.stat().st_mtime_ns, size(file)))
        return stamps

    def _make_tables(self) -> None:
        if self._is_blank():
            self.db.executescript("PRAGMA auto_vacuum = INCREMENTAL; BEGIN IMMEDIATE")
            with self.db:
                if self._is_blank():  # still: another process may have been quicker
                    for statement in SCHEMA.split(";"):
                        self.db.execute(statement)
                    self.db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                    self.db.execute(f"PRAGMA user_version = {VERSION}")

    def _is_blank(self) -> bool:
        return not self.db.execute("SELECT count(*) FROM sqlite_master").fetchall()[0][0]

    def _check(self) -> None:
        if self.value("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{self.path}: this is another program's database, not a log")
        if (version := self.value("PRAGMA user_version")) != VERSION:
            raise InputError(f"{self.path}: the log has version {version}, from a later release; upgrade")
        if size(self.path) % self.value("PRAGMA page_size") and (cut := cut_short(self.path)):
            raise Damaged(f"{self.path}: {cut}. {REMEDY}")

    def _open_to_write(self) -> None:
        if self.unlocked:
            self.db.close()
            self.db, self.unlocked = connect(self.path, "mode=rw"), None
        self.db.executescript("PRAGMA foreign_keys = ON; PRAGMA secure_delete = FAST")
        while not self.writing:  # SQLite doesn't wait for a lock here, as it does elsewhere
            try:
                self.db.execute("PRAGMA journal_mode = WAL").fetchall()
                self.writing = True
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname != "SQLITE_BUSY":
                    raise

    def query(self, sql: str, *parameters: object) -> list[Any]:
        with self.explained():
            while self.unlocked:
                try:
                    rows = self.db.execute(sql, parameters).fetchall()
                    if not self.has_moved():
                        return rows
                except sqlite3.DatabaseError:
                    if not self.has_moved():
                        raise
                self.db.close()
                self._open_to_read()
            return self.db.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: object) -> Any:
        rows = self.query(sql, *parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Every write is made in one."""
        if not self.writing:
            with self.explained():
                self._open_to_write()
        self.query("BEGIN IMMEDIATE")
        try:
            yield
            self.query("COMMIT")
        finally:
            if self.db.in_transaction:
                self.db.rollback()

    def shrink(self) -> None:
        """Give free pages back to the disk, a megabyte at a time, since moving them takes room too."""
        with self.explained():
            for _ in range(0, self.value("PRAGMA freelist_count") + 1, 256):
                self.db.executescript("PRAGMA incremental_vacuum(256); PRAGMA wal_checkpoint(PASSIVE)")

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn SQLite's exceptions into what they mean for the log."""
        try:
            yield
        except sqlite3.Error as error:
            raise failure(self.path, error) from None
