"""Samples on their way to the log, kept in memory while the log is away.

A thread of its own does the writing, so a source is never held up. A write whose outcome is unknown is made
again; the twin ignores or rejects the repeats. Samples are dropped only when the box is full, and never in
silence.
"""

import logging
import threading
import time
from collections import deque
from contextlib import suppress
from itertools import islice

from streams.log.protocol import BATCH, Log, LogError, Writer

logger = logging.getLogger(__name__)
CAPACITY = 1_000_000  # records: about 200 MB, and hours of a four-unit plant
LAST_TRY = 10.0  # seconds


class Outbox:
    def __init__(self, log: Log, run: str, capacity: int = CAPACITY) -> None:
        self.log, self.run, self.capacity = log, run, capacity
        self.waiting: deque[tuple[str, bytes]] = deque()
        self.dropped, self.closing, self.given_up = 0, False, False
        self.changed = threading.Condition()
        self.thread = threading.Thread(target=self._deliver, daemon=True)
        self.thread.start()

    def put(self, unit: str, record: bytes) -> None:
        with self.changed:
            if len(self.waiting) < self.capacity:
                self.waiting.append((unit, record))
                self.changed.notify()
                return
        self.dropped += 1
        if self.dropped % 10_000 == 1:
            logger.error("the buffer is full, so new samples are being dropped: %d so far", self.dropped)

    def close(self) -> None:
        with self.changed:
            self.closing = True
            self.changed.notify()
        self.thread.join(LAST_TRY)
        self.given_up = True
        if lost := len(self.waiting) + self.dropped:
            raise LogError(f"{lost} records did not reach the log")

    def _deliver(self) -> None:
        writer: Writer | None = None
        away = False
        while not self.given_up and (some := self._next()):
            records: dict[str, list[bytes]] = {}
            for unit, record in some:
                records.setdefault(unit, []).append(record)
            try:
                writer = writer or self.log.writer(self.run)
                writer.append(records)
            except LogError as error:
                logger.warning("%s; keeping %d records until it is back", error, len(self.waiting))
                if writer:
                    with suppress(Exception):
                        writer.close()
                writer, away = None, True
                time.sleep(1)
                continue
            with self.changed:
                for _ in some:
                    self.waiting.popleft()
            if away:
                logger.warning("the log is back")
                away = False
        if writer:
            writer.close()

    def _next(self) -> list[tuple[str, bytes]]:
        with self.changed:
            self.changed.wait_for(lambda: self.waiting or self.closing)
            return list(islice(self.waiting, BATCH))
