"""A worker's membership of the run's consumer group, and its transactions.

A commit is one transaction:

    1. Begin.
    2. Send the events and snapshots, and wait for the brokers.
    3. Send the input offsets with the group generation under which the units were restored. The broker
       refuses a generation that has passed, which fences a worker that was frozen or cut off.
    4. Commit.

A crash before 4 leaves records that no reader of committed data sees. A new owner first waits until the
snapshots topic has no open transaction from before, so it knows the outcome of 4 either way. Step 2 comes
before step 3 for that reason: whoever passed the fence has already left a trace to wait for.

The snapshot carries the offset to go on from. The group's offsets only fence, and show lag to Kafka's tools.
"""

import logging
import time
import uuid
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError

from streams.log.kafka import clients, reading, topics, transactions
from streams.log.kafka.assignor import Assignor
from streams.log.kafka.clients import explained
from streams.log.kafka.settings import Settings
from streams.log.kafka.transactions import Transactor
from streams.log.protocol import Commit, Fenced, LogError, Snapshot, Work

logger = logging.getLogger(__name__)


class Assignment(NamedTuple):
    partitions: frozenset[Any]
    generation: Any  # the group's metadata when they were assigned


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's network thread, so it only takes note."""

    def __init__(self, consumer: Any) -> None:
        self.consumer = consumer
        self.assignment: Assignment | None = None

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assignment = None
        # kafka-python 3.0 forgets a join that new metadata set off, if it outlasts the poll that began it.
        self.consumer._coordinator.request_rejoin()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.assignment = Assignment(frozenset(self.consumer.assignment()), self.consumer.group_metadata())


class KafkaClaim:
    def __init__(self, settings: Settings, admin: Any, reader: Any, run: str, units: Collection[str]) -> None:
        self.settings, self.admin, self.reader, self.run = settings, admin, reader, run
        self.group = topics.topic(run, "workers")
        self.id = f"{self.group}.{uuid.uuid4().hex}"  # of the group member and of its transactions
        self.units = {TopicPartition(topics.measurements_topic(run, unit), 0): unit for unit in units}
        self.partitions = {unit: partition for partition, unit in self.units.items()}
        self.outputs = reading.partitions_of(admin, [topics.topic(run, name) for name in topics.OUTPUTS])
        self.transactor: Transactor | None = Transactor(settings, admin, self.id, self.outputs)
        self.consumer = clients.consumer(
            settings,
            group_id=self.group,
            client_id=self.id,
            session_timeout_ms=settings.session_timeout.ms,
            heartbeat_interval_ms=500,
            partition_assignment_strategy=[Assignor([partition.topic for partition in self.units])],
        )
        self.listener = _Listener(self.consumer)
        self.consumer.subscribe([partition.topic for partition in self.units], listener=self.listener)
        self.restored: Assignment | None = None  # the assignment that the worker's state belongs to
        self.polled: dict[Any, int] = {}  # the offset past each batch that is not yet committed
        self.troubled = False

    def poll(self, seconds: float) -> Work:
        """Outlasts a lost broker: the worker waits, and starts again from what is committed."""
        try:
            with explained(self.settings):
                work = self._poll(seconds)
        except LogError as error:
            if not self.troubled:
                logger.warning("%s; still trying", error)
            self.troubled, self.restored = True, None
            time.sleep(0.2)
            return Work([], {})
        self.troubled = False
        return work

    def _poll(self, seconds: float) -> Work:
        # A join that ends between two polls is made again, so wait longer while there are no units.
        fetched = self.consumer.poll(timeout_ms=max(seconds * 1000, 20 if self.listener.assignment else 300))
        assignment = self.listener.assignment
        if assignment is None:
            had_units, self.restored = self.restored is not None, None
            return Work([], {} if had_units else None)
        if assignment is not self.restored:
            return Work([], self._restore(assignment))
        self.polled |= {partition: records[-1].offset + 1 for partition, records in fetched.items()}
        return Work([reading.batch(self.units[partition], records) for partition, records in fetched.items()])

    def _restore(self, assignment: Assignment) -> dict[str, Snapshot | None]:
        self.transactor = self.transactor or Transactor(self.settings, self.admin, self.id, self.outputs)
        name = topics.topic(self.run, "snapshots")
        units = [self.units[partition] for partition in sorted(assignment.partitions)]
        self._fence_the_dead()
        reading.settle(self.admin, self.reader, name, self._fence_the_dead)
        stored = reading.latest(self.reader, name, units)
        assigned = {unit: topics.decode_snapshot(stored[unit]) if unit in stored else None for unit in units}
        oldest = reading.offsets(self.reader.beginning_offsets, assignment.partitions)
        if self.listener.assignment is not assignment:
            return {}
        for unit, snapshot in assigned.items():
            partition, cursor = self.partitions[unit], snapshot.cursor if snapshot else 0
            if cursor < oldest[partition]:
                logger.warning(
                    "unit %r: Kafka's retention has dropped measurements that it hadn't seen", unit
                )
            self.consumer.seek(partition, max(cursor, oldest[partition]))
        self.restored = assignment
        return assigned

    def _fence_the_dead(self) -> None:
        """End the transactions of workers that have left the group, and this one's last."""
        group = self.admin.describe_groups([self.group])[self.group]
        others = {member["client_id"] for member in group["members"]} - {self.id}
        transactions.fence(
            self.settings,
            self.admin,
            self.outputs,
            lambda name: name.rpartition(".")[0] == self.group and name not in others,
        )

    def commit(self, commits: Sequence[Commit]) -> None:
        assignment, self.restored = self.restored, None  # after a failure, the next poll starts from the log
        if assignment is None or self.transactor is None:
            raise Fenced("this worker's units have been reassigned")
        messages: list[tuple[str, str, Sequence[bytes]]] = []
        for snapshot, events, checkpoint in commits:
            stored = [topics.encode_snapshot(snapshot)]
            streams = {**events, "snapshots": stored} | ({"checkpoints": stored} if checkpoint else {})
            messages += [
                (topics.topic(self.run, name), snapshot.unit, some) for name, some in streams.items()
            ]
        offsets = {
            self.partitions[c.snapshot.unit]: OffsetAndMetadata(c.snapshot.cursor, "", -1) for c in commits
        }
        try:
            with explained(self.settings, Fenced):
                self.transactor.commit(messages, offsets, assignment.generation)
        except Fenced:
            # A new producer with the same id ends the transaction, whatever state it was left in.
            self.transactor.close()
            self.transactor = None
            raise
        for partition, committed in offsets.items():
            if self.polled.pop(partition, 0) > committed.offset:
                try:
                    self.consumer.seek(partition, committed.offset)
                except (KafkaError, KeyError, ValueError, AssertionError):  # a rebalance has taken it
                    return
        self.restored = assignment

    def lag(self) -> dict[str, int] | None:
        """In offsets, of which transaction markers take some."""
        if (assignment := self.restored) is not None:
            with suppress(KafkaError, KeyError, ValueError):  # a rebalance can come between any two calls
                ends = reading.offsets(self.reader.end_offsets, assignment.partitions, seconds=2)
                positions = {partition: self.consumer.position(partition, 1000) or 0 for partition in ends}
                if self.listener.assignment is assignment:
                    return {self.units[p]: max(end - positions[p], 0) for p, end in ends.items()}
        return None

    def close(self) -> None:
        """Leaving the group hands the units over at once."""
        with closing(self.consumer):
            if self.transactor:
                self.transactor.close()
