"""Records on their way to the log: on disk at once, and in the log exactly once.

    step                                                    a crash after it
    1. `store` puts a numbered parcel in the file.          The next bridge delivers it.
    2. A thread appends parcels to the log, with the        The next bridge skips them, by the bookmark.
       last one's number in the writer's bookmark.
    3. It discards those parcels.                           Nothing is left to do.

A write whose outcome is unknown is settled in the same way, by the bookmark. The source never waits for the
log. When the file is full, `store` raises, and the source's own system keeps what it can.
"""

import logging
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from streams.bridges.spool import CAPACITY, Parcel, Spool
from streams.log.protocol import BATCH, Log, LogError, Refused, Writer
from twin.errors import InputError

logger = logging.getLogger(__name__)
VERSION = 1
LAST_TRY = 10.0  # seconds without a delivery, after which `close` gives up
LINGER = 0.2  # seconds between small deliveries, since each is a transaction


class Bookmark(msgspec.Struct):
    """What the log keeps of a bridge."""

    v: int = VERSION
    outbox: str = ""  # the id of the last to write
    sent: int = 0  # the number of its last parcel
    offsets: dict[str, int] | None = None


class Outbox:
    """The way to a run's measurements.

    A source that can be read again from `offsets` gives a `name`. The offsets then live in the log, and any
    bridge of that name takes over from there, whatever its outbox holds.

    Without a `path` nothing outlives the process, and a write whose outcome is unknown is simply made again.
    That suits a simulated plant.
    """

    def __init__(
        self, log: Log, run: str, path: Path | None = None, name: str | None = None, capacity: int = CAPACITY
    ) -> None:
        self._log, self._run = log, run
        self._spool = Spool(path, run, capacity)
        self._name = f"bridge.{name or self.id}" if path else None
        self._writer: Writer | None = None
        self._stored = threading.Event()
        self._closing = self._abandoned = False
        self.failure: Exception | None = None  # why nothing more will be delivered
        self.offsets: dict[str, int] | None = None  # of the last parcel stored
        if path:
            try:
                self._take_over(rereadable=name is not None)
            except BaseException:
                self._drop_writer()
                self._spool.close()
                raise
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def id(self) -> str:
        """Sixteen characters that no other outbox has."""
        return self._spool.id

    @property
    def waiting(self) -> int:
        """How many records have yet to reach the log."""
        return self._spool.waiting

    def notes(self) -> dict[str, Any]:
        """What the source has stored to carry on from."""
        return self._spool.notes()

    def store(
        self,
        records: Mapping[str, Sequence[bytes]],
        notes: Mapping[str, Any] | None = None,
        offsets: dict[str, int] | None = None,
    ) -> None:
        """Keep records by unit, with the notes that they change. All are on the disk on return, or none."""
        self._spool.add(Parcel(records, offsets), notes or {})
        self.offsets = offsets or self.offsets
        self._stored.set()

    def put(self, unit: str, record: bytes) -> None:
        """Store one record."""
        self.store({unit: [record]})

    def close(self) -> None:
        """Deliver the rest, for as long as the log takes any. Raises if some is left."""
        self._closing = True
        self._stored.set()
        before = None
        while self._thread.is_alive() and self.waiting != before:
            before = self.waiting
            self._thread.join(LAST_TRY)
        self._abandoned = True
        self._spool.close()
        if self.failure:
            raise self.failure
        if self.waiting:
            kept = f"; they wait in {self._spool.name} for the bridge's next start" if self._name else ""
            raise LogError(f"{self.waiting} records did not reach the log{kept}")

    def _take_over(self, rereadable: bool) -> None:
        """Carry on from the log's bookmark, and sign it, so that an earlier bridge of this name stops."""
        self._writer = self._log.writer(self._run, self._name)
        bookmark = _bookmark(self._writer)
        if bookmark.outbox == self.id:
            self._spool.discard(bookmark.sent)
        else:
            if rereadable:  # the other bridge may have sent the same
                self._spool.discard(self._spool.last)
            bookmark = Bookmark(outbox=self.id, offsets=bookmark.offsets)
            self._writer.append({}, msgspec.json.encode(bookmark))
        self.offsets = (self._spool.newest() or bookmark).offsets

    def _work(self) -> None:
        away = False
        while not (self._abandoned or self.failure):
            self._stored.clear()
            closing = self._closing
            try:
                delivered = self._deliver()
            except Refused as error:
                self.failure = error
                break
            except OSError as error:
                if not (away or self._abandoned):
                    logger.warning("%s; the records wait in %s", error, self._spool.name)
                away = True
                self._drop_writer()
                time.sleep(1)
                continue
            except Exception as error:  # for the main thread to raise
                self.failure = error
                break
            if away:
                logger.warning("the log is back")
                away = False
            if not delivered:
                if closing:
                    break
                self._stored.wait()
            elif self._name and not closing and self.waiting < BATCH:
                time.sleep(LINGER)
        self._drop_writer()

    def _deliver(self) -> bool:
        """Steps 2 and 3. Returns whether there was anything to deliver."""
        writer = self._writer or self._reopen()
        if not (parcels := self._spool.oldest(BATCH)):
            return False
        records: dict[str, list[bytes]] = {}
        for parcel in parcels.values():
            for unit, some in parcel.records.items():
                records.setdefault(unit, []).extend(some)
        last = max(parcels)
        bookmark = Bookmark(outbox=self.id, sent=last, offsets=parcels[last].offsets)
        writer.append(records, msgspec.json.encode(bookmark) if self._name else None)
        self._spool.discard(last)
        return True

    def _reopen(self) -> Writer:
        self._writer = self._log.writer(self._run, self._name)
        if self._writer.bookmark:
            bookmark = _bookmark(self._writer)
            if bookmark.outbox != self.id:
                raise Refused(f"another bridge has taken over feeding run {self._run!r}")
            self._spool.discard(bookmark.sent)
        return self._writer

    def _drop_writer(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            with suppress(Exception):
                writer.close()


def _bookmark(writer: Writer) -> Bookmark:
    data = msgspec.json.decode(writer.bookmark or b"{}")
    if (version := data.get("v", VERSION)) != VERSION:
        raise InputError(f"the bridge's bookmark has version {version}, from a later release; upgrade")
    return msgspec.convert(data, Bookmark)
