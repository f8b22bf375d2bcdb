"""A new log from what is left of a damaged one.

Only the runs' plants and measurements are copied, since every other stream can be derived from them again.
Rows are fetched one at a time and without the indexes, so a lost page costs only the rows on it.
"""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streams.files import replacing
from streams.log.embedded.database import APPLICATION_ID, VERSION, connect_unlocked
from streams.log.embedded.failures import beside
from streams.log.embedded.log import EmbeddedLog
from streams.log.embedded.store import unpack
from streams.log.protocol import Damaged
from streams.runs import MANIFEST_VERSION
from twin.errors import InputError

logger = logging.getLogger(__name__)
MOST_MISSES = 100_000  # unreadable rows in a row, after which a table is taken to have ended


class Saved(NamedTuple):
    run: str
    unit: str
    saved: int  # measurements
    lost: int  # with those that were pruned


class _Stream(NamedTuple):
    length: int  # in records, as it was written
    batches: Iterator[list[bytes]]  # those that can be read


def salvage(path: Path, file: Path) -> list[Saved]:
    """Write the new log to `file`. The damaged one is only read."""
    if file.exists() or beside(file, "-wal").exists():
        raise InputError(f"{file} exists; name a new file")
    with closing(connect_unlocked(path)) as db, replacing(file) as draft:
        _open(db, path)
        manifests = {run: manifest for _, run, manifest in _rows(db, "runs", "run, manifest")}
        batches = defaultdict(list)
        for rowid, stream_id, last in _rows(db, "batches", "id, last"):
            batches[stream_id].append((last, rowid))
        streams: dict[str, dict[str, dict[str, _Stream]]] = defaultdict(lambda: defaultdict(dict))
        for stream_id, run, stream, unit, count in _rows(db, "streams", "run, stream, unit, count"):
            streams[run][stream][unit] = _Stream(count, _readable(db, batches[stream_id]))
        found = []
        with closing(EmbeddedLog(draft, create=True)) as new:
            for run, its in streams.items():
                manifest = manifests.get(run) or _manifest_from(run, its["plants"])
                new.create(run, its["measurements"], manifest)
                for unit, stream in its["measurements"].items():
                    saved = 0
                    for records in stream.batches:
                        new.writer(run).append({unit: records})
                        saved += len(records)
                    found.append(Saved(run, unit, saved, stream.length - saved))
            new.store.query("PRAGMA journal_mode = DELETE")  # fails aloud unless all is in the one file
        if not any(one.saved for one in found):
            raise Damaged(f"{path}: no measurement can be read; restore a backup")
    return found


def _open(db: sqlite3.Connection, path: Path) -> None:
    with suppress(sqlite3.DatabaseError):
        db.execute("PRAGMA writable_schema = ON")  # with which SQLite opens a file that is cut short
        marks = [db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")]
        if marks == [APPLICATION_ID, VERSION]:
            return
    raise Damaged(f"{path}: too little is left of a log, or this release can't read it; restore a backup")


def _manifest_from(run: str, plants: Mapping[str, _Stream]) -> bytes:
    """In place of a lost manifest: each unit as its last readable `plants` event describes it."""
    logger.warning("run %r has lost its plant's name and time zone, and perhaps units; give it --plant", run)
    events = ((unit, event) for unit, stream in plants.items() for event in chain(*stream.batches))
    units = {unit: msgspec.json.decode(event)["plant"] for unit, event in events}
    return msgspec.json.encode({"v": MANIFEST_VERSION, "plant": {"units": units}})


def _rows(db: sqlite3.Connection, table: str, columns: str) -> Iterator[Any]:
    """Those that can be read, each led by its rowid."""
    rowid = misses = 0
    while misses < MOST_MISSES:
        try:
            sql = f"SELECT rowid, {columns} FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
            if not (row := db.execute(sql, [rowid + 1 + misses]).fetchone()):
                return
        except sqlite3.DatabaseError:
            misses += 1
        else:
            rowid, misses = max(row[0], rowid + 1 + misses), 0
            yield row


def _readable(db: sqlite3.Connection, batches: list[tuple[int, int]]) -> Iterator[list[bytes]]:
    for _, rowid in sorted(batches):
        with suppress(sqlite3.DatabaseError):
            for (data,) in db.execute("SELECT data FROM batches WHERE rowid = ?", [rowid]).fetchall():
                yield unpack(data) or []
