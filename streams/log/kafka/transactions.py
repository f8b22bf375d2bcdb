"""A producer's transactions, one after another.

It neither starts nor begins a transaction until its last one has ended on every partition. `hangs` says why.
"""

import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from enum import Enum, auto
from typing import Any

from kafka.errors import KafkaError, KafkaTimeoutError, RetriableError, UnsupportedVersionError

from streams.log.kafka import clients, hangs
from streams.log.kafka.hangs import Hanging
from streams.log.kafka.settings import Settings

ABORTED = ("PrepareEpochFence", "PrepareAbort", "CompleteAbort")
SUCCESSOR_SECONDS = 2.0  # for a new producer to take a name once it has fenced it; it asks every 20 ms


class Ownership(Enum):
    """Whether a producer still holds its transactional id."""

    CURRENT = auto()
    TIMED_OUT = auto()  # the broker aborted its transaction for lasting too long, and nobody has the id
    REPLACED = auto()


def ongoing(admin: Any) -> list[str]:
    """The transactional ids that have a transaction open, if the brokers can say."""
    try:
        by_broker = admin.list_transactions(state_filters=["Ongoing"])
    except UnsupportedVersionError:  # before Kafka 3.0
        return []
    return [one.transactional_id for listed in by_broker.values() for one in listed]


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

    def ownership(self) -> Ownership:
        """Ask the coordinator. The broker fences a producer with the same error for either reason.

        A timeout aborts the transaction and raises the epoch by one. A successor also raises it, and leaves
        the id ready for use. If the successor finds a transaction open, it aborts that first, which looks
        like a timeout until it has asked again.
        """
        producer, epoch = self.producer.identity
        deadline = time.monotonic() + SUCCESSOR_SECONDS
        while True:
            is_last_look = time.monotonic() > deadline
            found = self.admin.describe_transactions([self.name])[self.name]
            if (found.producer_id, found.producer_epoch) == (producer, epoch):
                return Ownership.CURRENT
            if (found.producer_id, found.producer_epoch) != (
                producer,
                epoch + 1,
            ) or found.state not in ABORTED:
                return Ownership.REPLACED
            if is_last_look:
                return Ownership.TIMED_OUT
            time.sleep(0.1)

    def close(self) -> None:
        """Waits a moment, so that whoever reads next sees the last commit."""
        self.producer.close()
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
