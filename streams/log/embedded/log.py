"""The log's protocol on SQLite. A cursor is simply a count of records.

A commit is one transaction, and holds only if nobody has committed for the unit since this claim last did.
So a second runner on the same run wastes some work, but can't repeat or change an event.
"""

import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from streams.events.catalog import DERIVED, STREAMS
from streams.log.embedded.store import Store
from streams.log.protocol import BATCH, Batch, Commit, Fenced, Snapshot, Work

NAP = 0.01  # seconds between looks at a quiet log
PRUNED = ("measurements", *(name for name, stream in DERIVED.items() if not stream.lasting))


class EmbeddedLog:
    def __init__(self, path: Path, create: bool) -> None:
        self.store = Store(path, create)

    def runs(self) -> list[str]:
        return [run for (run,) in self.store.query("SELECT run FROM runs ORDER BY run")]

    def create(self, run: str, units: Collection[str], manifest: bytes) -> None:
        with self.store.transaction():
            self.store.query(
                "INSERT INTO runs VALUES (?1, ?2) ON CONFLICT DO UPDATE SET manifest = ?2", run, manifest
            )
            for key in ((run, stream, unit) for unit in units for stream in STREAMS):
                self.store.query("INSERT OR IGNORE INTO streams (run, stream, unit) VALUES (?, ?, ?)", *key)

    def manifest(self, run: str) -> bytes | None:
        return self.store.value("SELECT manifest FROM runs WHERE run = ?", run)

    def delete(self, run: str) -> None:
        self.store.query("DELETE FROM runs WHERE run = ?", run)
        self._shrink()

    def writer(self, run: str, name: str | None = None) -> "EmbeddedWriter":
        return EmbeddedWriter(self.store, run, name)

    def claim(self, run: str, units: Collection[str]) -> "EmbeddedClaim":
        return EmbeddedClaim(self.store, run, units)

    def read(
        self, run: str, stream: str, units: Collection[str], cursor: int = 0, follow: bool = False
    ) -> Iterator[Batch]:
        cursors = dict.fromkeys(units, cursor)
        while True:
            heads = self.store.heads(run, stream)
            for unit in (unit for unit in units if unit in heads):
                stream_id, count = heads[unit]
                while cursors[unit] < count:
                    records, cursors[unit] = self.store.records_after(stream_id, cursors[unit])
                    if not records:  # all pruned
                        cursors[unit] = count
                        break
                    yield Batch(unit, records, cursors[unit])
            if not follow:
                return
            time.sleep(NAP)

    def seek(self, run: str, stream: str, unit: str, is_early: Callable[[bytes], bool]) -> int:
        stream_id, count = self.store.heads(run, stream).get(unit, (0, 0))
        starts = [
            start
            for (start,) in self.store.query(
                "SELECT last - count FROM batches WHERE id = ? ORDER BY last", stream_id
            )
        ]

        def is_late(start: int) -> bool:
            found, _ = self.store.records_after(stream_id, start, 1)
            return not (found and is_early(found[0]))

        return starts[max(bisect_left(starts, True, key=is_late) - 1, 0)] if starts else count

    def oldest(self, run: str, unit: str) -> int:
        stream_id, count = self.store.heads(run, "measurements")[unit]
        first = self.store.value(
            "SELECT last - count FROM batches WHERE id = ? ORDER BY last LIMIT 1", stream_id
        )
        return count if first is None else first

    def snapshots(self, run: str, units: Collection[str]) -> dict[str, Snapshot]:
        rows = self.store.query("SELECT unit, position, time, data FROM snapshots WHERE run = ?", run)
        return {row[0]: _snapshot(self.store, row) for row in rows if row[0] in units}

    def checkpoints_around(
        self, run: str, unit: str, is_early: Callable[[Snapshot], bool]
    ) -> tuple[Snapshot | None, Snapshot | None]:
        store, mine = self.store, "FROM checkpoints WHERE run = ? AND unit = ?"
        positions = [row[0] for row in store.query(f"SELECT position {mine} ORDER BY position", run, unit)]

        def at(position: int) -> Snapshot:
            (row,) = store.query(
                f"SELECT unit, position, time, data {mine} AND position = ?", run, unit, position
            )
            return _snapshot(store, row)

        cut = bisect_left(positions, True, key=lambda position: not is_early(at(position)))
        return at(positions[cut - 1]) if cut else None, at(positions[cut]) if cut < len(positions) else None

    def prune(self, run: str, keep: Snapshot) -> None:
        with self.store.transaction():
            for stream in PRUNED:
                stream_id, _ = self.store.heads(run, stream)[keep.unit]
                self.store.query(
                    "DELETE FROM batches WHERE id = ? AND position <= ?", stream_id, keep.position
                )
            self.store.query(
                "DELETE FROM checkpoints WHERE run = ? AND unit = ? AND position < ?", run, *keep[:2]
            )
        self._shrink()

    def close(self) -> None:
        self.store.db.close()

    def _shrink(self) -> None:
        self.store.db.executescript("PRAGMA incremental_vacuum")


class EmbeddedWriter:
    def __init__(self, store: Store, run: str, name: str | None) -> None:
        self.store, self.run, self.name = store, run, name
        self.bookmark: bytes | None = None
        if name:
            ((self.epoch, self.bookmark),) = store.query(
                "INSERT INTO bookmarks VALUES (?, ?, 1, NULL) ON CONFLICT DO UPDATE SET epoch = epoch + 1"
                " RETURNING epoch, bookmark",
                *(run, name),
            )

    def append(self, records: Mapping[str, Sequence[bytes]], bookmark: bytes | None = None) -> None:
        store = self.store
        parts = [
            (unit, some[i : i + BATCH]) for unit, some in records.items() for i in range(0, len(some), BATCH)
        ]
        packed = [(unit, len(part), store.pack(part)) for unit, part in parts]  # before taking the lock
        with store.transaction():
            if self.name and not store.query(
                "UPDATE bookmarks SET bookmark = ? WHERE run = ? AND name = ? AND epoch = ? RETURNING 1",
                *(bookmark, self.run, self.name, self.epoch),
            ):
                raise Fenced(f"another process has taken over feeding run {self.run!r}")
            for unit, count, data in packed:
                store.append((self.run, "measurements", unit), count, data)
        self.bookmark = bookmark

    def close(self) -> None: ...


class EmbeddedClaim:
    def __init__(self, store: Store, run: str, units: Collection[str]) -> None:
        self.store, self.run, self.units = store, run, units
        self.cursors: dict[str, int] = {}  # empty until the units are (again) taken up
        self.commits: dict[str, int] = {}

    def poll(self, seconds: float) -> Work:
        if not self.cursors:
            return Work([], self._take_up())
        deadline = time.monotonic() + seconds
        while (
            not (behind := [unit for unit, lag in self.lag().items() if lag]) and time.monotonic() < deadline
        ):
            time.sleep(NAP)
        heads, batches = self.store.heads(self.run, "measurements"), []
        for unit in behind:
            records, self.cursors[unit] = self.store.records_after(heads[unit][0], self.cursors[unit])
            batches.append(Batch(unit, records, self.cursors[unit]))
        return Work(batches)

    def _take_up(self) -> dict[str, Snapshot | None]:
        assigned: dict[str, Snapshot | None] = dict.fromkeys(self.units)
        self.cursors, self.commits = dict.fromkeys(self.units, 0), dict.fromkeys(self.units, 0)
        for row in self.store.query(
            "SELECT unit, position, time, data, commits FROM snapshots WHERE run = ?", self.run
        ):
            if (unit := row[0]) in assigned:
                assigned[unit], self.cursors[unit], self.commits[unit] = (
                    _snapshot(self.store, row),
                    row[1],
                    row[4],
                )
        return assigned

    def commit(self, commits: Sequence[Commit]) -> None:
        store, run = self.store, self.run
        packed = [
            (
                store.pack([snapshot.data]),
                [(name, len(some), store.pack(some)) for name, some in events.items()],
            )
            for snapshot, events, _ in commits
        ]
        cursors, self.cursors = self.cursors, {}  # if anything fails, the next poll starts from the log
        with store.transaction():
            for (snapshot, _, checkpoint), (data, streams) in zip(commits, packed, strict=True):
                unit, expected = snapshot.unit, self.commits[snapshot.unit]
                if (
                    store.value("SELECT commits FROM snapshots WHERE run = ? AND unit = ?", run, unit) or 0
                ) != expected:
                    raise Fenced(f"another runner is working on unit {unit!r} of run {run!r}")
                for stream, count, events in streams:
                    store.append((run, stream, unit), count, events, snapshot.position)
                row = run, unit, snapshot.position, snapshot.time, data
                store.query("INSERT OR REPLACE INTO snapshots VALUES (?, ?, ?, ?, ?, ?)", *row, expected + 1)
                if checkpoint:
                    store.query("INSERT OR REPLACE INTO checkpoints VALUES (?, ?, ?, ?, ?)", *row)
                self.commits[unit] += 1
        self.cursors = cursors | {snapshot.unit: snapshot.cursor for snapshot, _, _ in commits}

    def lag(self) -> dict[str, int]:
        heads = self.store.heads(self.run, "measurements")
        return {unit: heads[unit][1] - cursor for unit, cursor in self.cursors.items() if unit in heads}

    def close(self) -> None: ...


def _snapshot(store: Store, row: Sequence[Any]) -> Snapshot:
    unit, position, time, data = row[:4]
    return Snapshot(unit, position, position, time, store.unpack(data)[0])
