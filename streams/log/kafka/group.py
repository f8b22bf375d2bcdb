"""A worker's membership of the run's consumer group."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener

from streams.log.kafka import clients
from streams.log.kafka.assignor import Assignor
from streams.log.kafka.settings import Settings


class Assignment(NamedTuple):
    partitions: frozenset[Any]
    generation: Any  # the group's metadata when they were assigned


class Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """Its callbacks run on the client's network thread, so they only take note."""

    def __init__(self, settings: Settings, group: str, name: str, topics: Sequence[str]) -> None:
        self.assignment: Assignment | None = None
        self.consumer = clients.consumer(
            settings,
            group_id=group,
            client_id=name,
            auto_offset_reset="none",
            session_timeout_ms=settings.session_timeout.ms,
            heartbeat_interval_ms=500,
            partition_assignment_strategy=[Assignor(topics)],
        )
        self.consumer.subscribe(topics, listener=self)

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assignment = None
        # kafka-python 3.0 forgets a join that new metadata set off, if it outlasts the poll that began it.
        self.consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        """Nothing is fetched until the snapshots have said from where, whatever the group has stored."""
        partitions = frozenset(self.consumer.assignment())
        self.consumer.pause(*partitions)
        for partition in partitions:
            self.consumer.seek(partition, 0)
        self.assignment = Assignment(partitions, self.consumer.group_metadata())
