"""The outbox's file: numbered parcels of records, and a source's notes, in SQLite.

A parcel and the notes that go with it are one transaction, synced to the disk. The file stays locked while it
is open, so two bridges can't share it. Its format's version is SQLite's `user_version`.
"""

import secrets
import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import msgpack

from twin.errors import InputError

VERSION = 1
APPLICATION_ID = 0x74776F62  # "twob"
CAPACITY = 1 << 30  # bytes

SCHEMA = (
    "CREATE TABLE outbox (id TEXT NOT NULL, run TEXT NOT NULL)",
    "CREATE TABLE parcels (number INTEGER PRIMARY KEY, count INTEGER NOT NULL, data BLOB NOT NULL)",
    "CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {VERSION}",
)


class Unstored(OSError):
    """The file is full, or its disk has failed."""


class Parcel(NamedTuple):
    """Records by unit, and the offsets in the source that they reach, if it has offsets."""

    records: Mapping[str, Sequence[bytes]]
    offsets: dict[str, int] | None


class Spool:
    """Safe to share between threads. Without a path it is a temporary file."""

    def __init__(self, path: Path | None, run: str, capacity: int = CAPACITY) -> None:
        self.name = str(path or "the outbox")
        self._lock = threading.Lock()
        if path and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o600)
        try:
            with ExitStack() as on_failure:
                self._db = sqlite3.connect(path or "", timeout=1, check_same_thread=False)
                on_failure.callback(self._db.close)
                self.id = self._prepare(run, capacity)
                self.waiting, self.last = self._db.execute(
                    "SELECT ifnull(sum(count), 0), ifnull(max(number), 0) FROM parcels"
                ).fetchone()
                on_failure.pop_all()
        except sqlite3.Error as error:
            if error.sqlite_errorname == "SQLITE_BUSY":
                raise InputError(
                    f"{path}: another bridge is using this outbox; stop it, or give --outbox"
                ) from None
            raise InputError(f"{path}: can't be opened as an outbox: {error}") from None

    def _prepare(self, run: str, capacity: int) -> str:
        db = self._db

        def pragma(name: str) -> int:
            return db.execute(f"PRAGMA {name}").fetchone()[0]

        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        with db:
            db.execute("BEGIN EXCLUSIVE")
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in SCHEMA:
                    db.execute(statement)
                db.execute("INSERT INTO outbox VALUES (?, ?)", (secrets.token_hex(8), run))
        if pragma("application_id") != APPLICATION_ID:
            raise InputError(f"{self.name}: this database is not an outbox")
        if (version := pragma("user_version")) != VERSION:
            raise InputError(f"{self.name}: the outbox has version {version}, from a later release; upgrade")
        identity, its_run = db.execute("SELECT id, run FROM outbox").fetchone()
        if its_run != run:
            raise InputError(f"{self.name}: this is the outbox of run {its_run!r}, not of {run!r}")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute(f"PRAGMA max_page_count = {capacity // pragma('page_size')}")
        return identity

    def add(self, parcel: Parcel, notes: Mapping[str, Any]) -> None:
        """Store a parcel, unless it is empty, and change some notes."""
        count = sum(map(len, parcel.records.values()))
        with self._lock:
            with self._transaction() as db:
                rows = [(key, msgpack.encode(value)) for key, value in notes.items()]
                db.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", rows)
                if not (count or parcel.offsets):
                    return
                db.execute(
                    "INSERT INTO parcels VALUES (?, ?, ?)", (self.last + 1, count, msgpack.encode(parcel))
                )
            self.last += 1
            self.waiting += count

    def notes(self) -> dict[str, Any]:
        """Every note."""
        with self._lock, self._transaction() as db:
            return {key: msgpack.decode(value) for key, value in db.execute("SELECT key, value FROM notes")}

    def oldest(self, records: int) -> dict[int, Parcel]:
        """The first parcels by number, until they hold so many records."""
        found = {}
        with self._lock, self._transaction() as db:
            for number, count, data in db.execute("SELECT number, count, data FROM parcels ORDER BY number"):
                found[number] = msgpack.decode(data, type=Parcel)
                if (records := records - count) <= 0:
                    break
        return found

    def newest(self) -> Parcel | None:
        """The last parcel, if any waits."""
        with self._lock, self._transaction() as db:
            row = db.execute("SELECT data FROM parcels ORDER BY number DESC LIMIT 1").fetchone()
        return row and msgpack.decode(row[0], type=Parcel)

    def discard(self, number: int) -> None:
        """Drop the parcels up to and including this number, which no later one will be given."""
        with self._lock:
            with self._transaction() as db:
                counts = db.execute(
                    "DELETE FROM parcels WHERE number <= ? RETURNING count", (number,)
                ).fetchall()
            self.last = max(self.last, number)
            self.waiting -= sum(count for (count,) in counts)

    def close(self) -> None:
        """Let go of the file."""
        with self._lock:
            self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise Unstored(f"the outbox {self.name} can take nothing: {error}") from None
