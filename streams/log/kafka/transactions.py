"""A producer's transactions, one after another.

It neither starts nor begins a transaction until its last one has ended on every partition. `hangs` says why.
"""

import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from kafka.errors import KafkaError, KafkaTimeoutError, RetriableError

from streams.log.kafka import clients, hangs
from streams.log.kafka.hangs import Hanging
from streams.log.kafka.settings import Settings


class Transactor:
    """It fences any earlier one of its name, and aborts what that one left open."""

    def __init__(self, settings: Settings, admin: Any, name: str, partitions: Collection[Any]) -> None:
        self.admin, self.name, self.partitions = admin, name, partitions
        self._await_markers()
        self.producer = clients.producer(settings, name)
        self.committed = False  # whether the last transaction got as far as that

    def commit(
        self, messages: clients.Messages, offsets: Mapping[Any, Any] | None = None, generation: Any = None
    ) -> None:
        self.committed = False
        self._await_markers()
        self.producer.begin_transaction()
        clients.send(self.producer, messages)
        if offsets:
            self.producer.send_offsets_to_transaction(offsets, generation)
        self.producer.commit_transaction()
        self.committed = True

    def close(self) -> None:
        """Waits a moment, so that whoever reads next sees the last commit."""
        self.producer.close(timeout=0)
        if self.committed:
            with suppress(KafkaError, Hanging):  # the next one finds out
                self._await_markers(seconds=2)

    def _await_markers(self, seconds: float = clients.TRANSACTION_MS / 1000) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            try:
                found = hangs.look(self.admin, self.partitions)
            except RetriableError:  # such as a leader or a coordinator that is still loading
                time.sleep(0.1)
                continue
            if found.hanging:
                raise Hanging(found.hanging[0].advice())
            if self.name not in found.ending:
                return
            time.sleep(0.002)
        raise KafkaTimeoutError("the brokers don't confirm the end of a transaction")
