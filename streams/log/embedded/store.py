"""Streams kept as compressed batches.

A batch is a MessagePack list of records, compressed with Zstandard, and is keyed by the count of its last
record in its stream. A live plant appends a record or two at a time, which compresses badly, so small batches
at a stream's end are merged now and then. Readers go by count and don't notice. Each batch has a checksum, so
damage costs that batch, and is never read as data.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
import zstandard

from streams.events.measurements import rfc3339
from streams.log.embedded.database import Database
from streams.log.embedded.failures import REMEDY
from streams.log.protocol import BATCH, Damaged, LogError, Snapshot

SMALL = 256  # records in a small batch
MERGE_AFTER = 256  # small batches in a row


def unpack(data: bytes) -> list[bytes] | None:
    """A batch's records, or None if it is damaged."""
    with suppress(zstandard.ZstdError, msgspec.DecodeError, TypeError, MemoryError):
        return msgspec.msgpack.decode(zstandard.decompress(data), type=list[bytes])
    return None


class Store(Database):
    def __init__(self, path: Path, create: bool) -> None:
        super().__init__(path, create)
        self.compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress

    def pack(self, records: Sequence[bytes]) -> bytes:
        return self.compress(msgspec.msgpack.encode(records))

    def snapshot(self, row: Sequence[Any]) -> Snapshot:
        """From a row that begins with the unit, position, time and data."""
        unit, position, time, data = row[:4]
        if not (found := unpack(data)):
            what = f"the snapshot of unit {unit!r} at position {position}"
            raise Damaged(f"{self.path}: {what} is damaged. {REMEDY}")
        return Snapshot(unit, position, position, time, found[0])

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
            parts = [unpack(packed) for _, packed in reversed(tail)]
            if None not in parts:  # damage is for a reader to tell, and must not stop the feed
                records = [record for part in parts for record in part or ()]
                self.query("DELETE FROM batches WHERE id = ? AND last >= ?", stream, tail[-1][0])
                merged = stream, last, len(records), position, self.pack(records)
                self.query("INSERT INTO batches VALUES (?, ?, ?, ?, ?)", *merged)
            self.query("UPDATE streams SET small = 0 WHERE id = ?", stream)

    def heads(self, run: str, stream: str) -> dict[str, tuple[int, int]]:
        """For each unit, the stream's id and its count of records."""
        rows = self.query("SELECT unit, id, count FROM streams WHERE run = ? AND stream = ?", run, stream)
        return {unit: (stream_id, count) for unit, stream_id, count in rows}

    def records_after(self, stream_id: int, cursor: int, most: int = BATCH) -> tuple[list[bytes], int]:
        """Up to `most` records, and the cursor after them. What comes before a damaged batch is given."""
        rows = self.query(
            "SELECT last, data FROM batches WHERE id = ?1 AND last > ?2 AND last <="
            " ifnull((SELECT min(last) FROM batches WHERE id = ?1 AND last >= ?2 + ?3), 1e18) ORDER BY last",
            *(stream_id, cursor, most),
        )
        unread: list[bytes] = []
        end = cursor
        for last, data in rows:
            if (found := unpack(data)) is None:
                if unread:
                    break
                raise self._damage(stream_id, last)
            unread += found
            end = last
        unread = unread[cursor - end :]
        return unread[:most], end - max(len(unread) - most, 0)

    def _damage(self, stream_id: int, last: int) -> Damaged:
        ((run, stream, unit, count),) = self.query(
            "SELECT run, stream, unit, batches.count FROM streams JOIN batches USING (id)"
            " WHERE id = ? AND last = ?",
            *(stream_id, last),
        )
        span = f"records {last - count + 1} to {last}"
        for word, which, index in (
            ("after", "< ?2 ORDER BY last DESC", -1),
            ("before", "> ?2 ORDER BY last", 0),
        ):
            data = self.value(
                f"SELECT data FROM batches WHERE id = ?1 AND last {which} LIMIT 1", stream_id, last
            )
            with suppress(
                msgspec.DecodeError, ValueError, LookupError, TypeError, OverflowError
            ):  # a record may be anything
                time = msgspec.json.decode((unpack(data) or [])[index])["time"]
                span += f", {word} {time[:40] if isinstance(time, str) else rfc3339(time)}"
        return Damaged(
            f"{self.path}: the {stream} of unit {unit!r} in run {run!r} are damaged: {span}. {REMEDY}"
        )
