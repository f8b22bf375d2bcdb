"""Transactions that a broker has left open for good.

A commit returns once the coordinator has stored its decision. The markers that show the records to readers
are written afterwards, and Kafka 4.3.0 to 4.4.0 skip those of a partition that has no leader just then
(KAFKA-20734). Readers of that partition stall there, and the same producer's next marker would settle the
hanging records its own way: an abort would drop a commit, and a commit would revive an abort.

A client can't mend this, since the state that the coordinator lists later need not be its decision on those
records. So this only looks, and whoever finds a hang writes nothing until an operator has ended it.
"""

import time
from collections.abc import Collection
from typing import Any, NamedTuple

from kafka.errors import UnsupportedVersionError

from streams.log.protocol import Refused

ENDING = ("PrepareCommit", "PrepareAbort", "PrepareEpochFence")
ENDED = ("CompleteCommit", "CompleteAbort", "Empty")  # Empty: a new producer has taken its name
LONGEST_MS = 15 * 60_000  # that a broker allows a transaction, by default


class Hanging(Refused):
    """A transaction hangs on a partition that is needed."""


class Open(NamedTuple):
    """A transaction's records on one partition, with no marker after them."""

    partition: Any
    producer: int
    offset: int

    def advice(self) -> str:
        topic, number = self.partition
        return (
            f"Kafka has left a transaction hanging on {topic}, as 4.3.0 to 4.4.0 can after a crash "
            "(KAFKA-20734), and nothing after it can be read. `kafka-transactions.sh --bootstrap-server "
            f"HOST:PORT abort --topic {topic} --partition {number} --start-offset {self.offset}` ends it, "
            "but drops that one commit's records there; read docs/live.md first"
        )


class Findings(NamedTuple):
    hanging: list[Open]
    ending: set[str]  # the transactional ids whose markers the coordinator is still writing


def look(admin: Any, partitions: Collection[Any]) -> Findings:
    """A transaction hangs if it is open at one offset both before and after the coordinator calls it ended.

    One that no coordinator lists may be another user's, so it hangs only once it is older than any may be.
    """
    if not (before := _open(admin, partitions)):
        return Findings([], set())
    by_broker = admin.list_transactions(producer_id_filters={one.producer for one in before})
    listed = {one.producer_id: one for some in by_broker.values() for one in some}
    long_ago = time.time() * 1000 - LONGEST_MS
    suspects = {
        one
        for one, written in before.items()
        if (listed[one.producer].state in ENDED if one.producer in listed else 0 < written < long_ago)
    }
    hanging = sorted(suspects.intersection(_open(admin, partitions))) if suspects else []
    return Findings(hanging, {one.transactional_id for one in listed.values() if one.state in ENDING})


def _open(admin: Any, partitions: Collection[Any]) -> dict[Open, int]:
    """Each with the time of its last record."""
    try:
        described = admin.describe_producers(partitions)
    except UnsupportedVersionError:  # before Kafka 3.0
        return {}
    return {
        Open(partition, producer.producer_id, offset): producer.last_timestamp
        for partition, state in described.items()
        for producer in state.active_producers
        if (offset := producer.current_transaction_start_offset) >= 0
    }
