"""The SQLite file: its tables, its transactions, and streams kept as compressed batches.

A batch is a MessagePack list of records, compressed with Zstandard, and is keyed by the count of its last
record in its stream. A live plant appends a record or two at a time, which compresses badly, so small batches
at a stream's end are merged now and then. Readers go by count and don't notice.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
import zstandard

from streams.log.protocol import BATCH, LogError
from twin.errors import InputError

VERSION, APPLICATION_ID = 1, 0x7477696E  # "twin"
SMALL, MERGE_AFTER = 256, 256  # records in a small batch, and small batches in a row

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


class Store:
    def __init__(self, path: Path, create: bool) -> None:
        if not create and not path.exists():
            raise InputError(
                f"{path}: there is no log here; name one with --log, or make one with `twinctl replay`"
            )
        self.path = path
        self.compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
        try:
            if create:
                path.parent.mkdir(parents=True, exist_ok=True)
            self.db = sqlite3.connect(path, timeout=120, isolation_level=None, check_same_thread=False)
            self._prepare()
        except sqlite3.Error as error:
            if error.sqlite_errorname in ("SQLITE_NOTADB", "SQLITE_CANTOPEN"):
                raise InputError(f"{path}: can't be opened as a log: {error}") from None
            raise self._failure(error) from None

    def _prepare(self) -> None:
        self.db.execute("PRAGMA foreign_keys = ON")
        if self._is_blank():
            self.db.execute("PRAGMA auto_vacuum = INCREMENTAL")
            with self.transaction():
                if self._is_blank():  # still: another process may have been quicker
                    for statement in SCHEMA.split(";"):
                        self.db.execute(statement)
                    self.db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                    self.db.execute(f"PRAGMA user_version = {VERSION}")
        if self.value("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{self.path}: this is another program's database, not a log")
        if (version := self.value("PRAGMA user_version")) != VERSION:
            raise InputError(f"{self.path}: the log has version {version}, from a later release; upgrade")
        while self.value("PRAGMA journal_mode") != "wal" and self._switch_is_busy():
            pass

    def _is_blank(self) -> bool:
        return not self.db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]

    def _switch_is_busy(self) -> bool:
        """Switch to WAL. SQLite doesn't wait for a lock here, as it does elsewhere."""
        try:
            self.db.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                return True
            raise
        return False

    def query(self, sql: str, *parameters: object) -> list[Any]:
        try:
            return self.db.execute(sql, parameters).fetchall()
        except sqlite3.Error as error:
            raise self._failure(error) from None

    def value(self, sql: str, *parameters: object) -> Any:
        rows = self.query(sql, *parameters)
        return rows[0][0] if rows else None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.query("BEGIN IMMEDIATE")
        try:
            yield
            self.query("COMMIT")
        finally:
            if self.db.in_transaction:
                self.db.rollback()

    def pack(self, records: Sequence[bytes]) -> bytes:
        return self.compress(msgspec.msgpack.encode(records))

    def unpack(self, data: bytes) -> list[bytes]:
        try:
            return msgspec.msgpack.decode(zstandard.decompress(data), type=list[bytes])
        except (zstandard.ZstdError, msgspec.DecodeError) as error:
            raise LogError(f"{self.path}: a stored batch is damaged: {error}") from None

    def append(self, key: tuple[str, str, str], count: int, data: bytes, position: int | None = None) -> None:
        """Inside a transaction, add a packed batch to (run, stream, unit). `position` is for pruning."""
        rows = self.query(
            "UPDATE streams SET count = count + ?, small = (small + 1) * ?"
            " WHERE run = ? AND stream = ? AND unit = ? RETURNING id, count, small",
            *(count, count < SMALL, *key),
        )
        if not rows:
            raise LogError(f"{self.path}: run {key[0]!r} has been deleted, or has no unit {key[2]!r}")
        stream, last, small = rows[0]
        position = last if position is None else position
        self.query("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", stream, last, count, position, data)
        if small >= MERGE_AFTER:
            tail = self.query(
                "SELECT last, data FROM batches WHERE id = ? ORDER BY last DESC LIMIT ?", stream, small
            )
            records = [record for _, packed in reversed(tail) for record in self.unpack(packed)]
            self.query("DELETE FROM batches WHERE id = ? AND last >= ?", stream, tail[-1][0])
            merged = stream, last, len(records), position, self.pack(records)
            self.query("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", *merged)
            self.query("UPDATE streams SET small = 0 WHERE id = ?", stream)

    def heads(self, run: str, stream: str) -> dict[str, tuple[int, int]]:
        """For each unit, the stream's id and its count of records."""
        rows = self.query("SELECT unit, id, count FROM streams WHERE run = ? AND stream = ?", run, stream)
        return {unit: (stream_id, count) for unit, stream_id, count in rows}

    def records_after(self, stream_id: int, cursor: int, most: int = BATCH) -> tuple[list[bytes], int]:
        """Up to `most` records, and the cursor after them."""
        rows = self.query(
            "SELECT last, data FROM batches WHERE id = ?1 AND last > ?2 AND last <="
            " ifnull((SELECT min(last) FROM batches WHERE id = ?1 AND last >= ?2 + ?3), 1e18) ORDER BY last",
            *(stream_id, cursor, most),
        )
        if not rows:
            return [], cursor
        last = rows[-1][0]
        unread = [record for _, data in rows for record in self.unpack(data)][cursor - last :]
        return unread[:most], last - max(len(unread) - most, 0)

    def _failure(self, error: sqlite3.Error) -> LogError:
        return LogError(f"{self.path}: {error}. What was committed is intact; mend the cause and run again.")
