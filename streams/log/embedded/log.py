"""The log's protocol on SQLite. A cursor is simply a count of records."""

import time
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from streams.events.catalog import DERIVED, STREAMS
from streams.log.embedded import rescue
from streams.log.embedded.claim import NAP, EmbeddedClaim
from streams.log.embedded.failures import Unwritable
from streams.log.embedded.store import Store
from streams.log.protocol import BATCH, Batch, Fenced, Snapshot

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
        self._free([("DELETE FROM runs WHERE run = ?", run)])

    def writer(self, run: str, name: str | None = None) -> "EmbeddedWriter":
        return EmbeddedWriter(self.store, run, name)

    def bookmark(self, run: str, name: str) -> bytes | None:
        return self.store.value("SELECT bookmark FROM bookmarks WHERE run = ? AND name = ?", run, name)

    def claim(self, run: str, units: Collection[str]) -> EmbeddedClaim:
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

    def read_on(self, run: str, stream: str, cursors: Mapping[str, int]) -> list[Batch]:
        heads, batches = self.store.heads(run, stream), []
        for unit, cursor in cursors.items():
            stream_id, count = heads.get(unit, (0, 0))
            unread = self.store.records_after(stream_id, cursor, 2**32) if cursor < count else ([], count)
            batches.append(Batch(unit, *unread))
        return batches

    def waiting(self, run: str, cursors: Mapping[str, int]) -> dict[str, int]:
        heads = self.store.heads(run, "measurements")
        return {unit: end - cursors[unit] for unit, (_, end) in heads.items() if end > cursors.get(unit, end)}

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

    def has_expired(self, run: str, stream: str) -> bool:
        return False

    def snapshots(self, run: str, units: Collection[str]) -> dict[str, Snapshot]:
        rows = self.store.query("SELECT unit, position, time, data FROM snapshots WHERE run = ?", run)
        return {row[0]: self.store.snapshot(row) for row in rows if row[0] in units}

    def checkpoints_around(
        self, run: str, unit: str, is_early: Callable[[Snapshot], bool]
    ) -> tuple[Snapshot | None, Snapshot | None]:
        store, mine = self.store, "FROM checkpoints WHERE run = ? AND unit = ?"
        positions = [row[0] for row in store.query(f"SELECT position {mine} ORDER BY position", run, unit)]

        def at(position: int) -> Snapshot:
            (row,) = store.query(
                f"SELECT unit, position, time, data {mine} AND position = ?", run, unit, position
            )
            return store.snapshot(row)

        cut = bisect_left(positions, True, key=lambda position: not is_early(at(position)))
        return at(positions[cut - 1]) if cut else None, at(positions[cut]) if cut < len(positions) else None

    def prune(self, run: str, keep: Snapshot) -> None:
        ids = [self.store.heads(run, stream)[keep.unit][0] for stream in PRUNED]
        self._free(
            [
                *(("DELETE FROM batches WHERE id = ? AND position <= ?", one, keep.position) for one in ids),
                ("DELETE FROM checkpoints WHERE run = ? AND unit = ? AND position < ?", run, *keep[:2]),
            ]
        )

    def backup(self, file: Path) -> None:
        rescue.backup(self.store, file)

    def close(self) -> None:
        self.store.db.close()

    def _free(self, deletions: Sequence[tuple[Any, ...]]) -> None:
        """Make these deletions, each a statement with its parameters, even on a full disk."""

        def delete(store: Store) -> None:
            with store.transaction():
                for deletion in deletions:
                    store.query(*deletion)
            store.shrink()

        try:
            delete(self.store)
        except Unwritable:
            self.close()
            rescue.elsewhere(self.store.path, delete)
            self.store = Store(self.store.path, create=False)


class EmbeddedWriter:
    def __init__(self, store: Store, run: str, name: str | None) -> None:
        self.store, self.run, self.name = store, run, name
        self.bookmark: bytes | None = None
        if name:
            with store.transaction():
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
