"""A worker's share of a run's units, and its transactions.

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

import time
import uuid
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, LogTruncationError, OffsetOutOfRangeError, RetriableError

from streams.log.kafka import cluster, reading, snapshots, topics
from streams.log.kafka.clients import explained
from streams.log.kafka.group import Assignment, Member
from streams.log.kafka.hangs import Hanging
from streams.log.kafka.settings import Settings
from streams.log.kafka.snapshots import ERA, Source
from streams.log.kafka.survey import Survey, remade, survey
from streams.log.kafka.transactions import Transactor, ongoing
from streams.log.kafka.troubles import Troubles
from streams.log.protocol import BATCH, Commit, Fenced, LogError, Refused, Work

SURVEY_SECONDS = 3.0
# What the consumer raises of a partition that it has just lost.
REBALANCED = (KafkaError, KeyError, ValueError)


class KafkaClaim:
    def __init__(self, settings: Settings, admin: Any, reader: Any, run: str, units: Collection[str]) -> None:
        self.settings = settings
        self.admin = admin
        self.reader = reader
        self.run = run
        self.group = topics.topic(run, "workers")
        self.id = f"{self.group}.{uuid.uuid4().hex}"  # of the group member and of its transactions
        self.partitions = {unit: TopicPartition(topics.measurements_topic(run, unit), 0) for unit in units}
        self.units = {partition: unit for unit, partition in self.partitions.items()}
        self.outputs = [topics.topic(run, name) for name in topics.OUTPUTS]
        inputs = [partition.topic for partition in self.units]
        cluster.describe(admin, inputs, "READ")
        self.member = Member(settings, self.group, self.id, inputs)
        self.consumer = self.member.consumer
        self.transactor: Transactor | None = None
        self.restored: Assignment | None = None  # the assignment that the worker's state belongs to
        self.sources: dict[str, Source] = {}  # of the units that are running
        self.seen = Survey({}, {})  # when they were restored
        self.survey_due = 0.0
        self.gathered: dict[str, list[Any]] = {}  # records that wait for the `commit_interval` to pass
        self.commit_due = 0.0
        self.polled: dict[str, int] = {}  # the cursor past each batch that is not yet committed
        self.troubles = Troubles()

    def poll(self, seconds: float) -> Work:
        """Outlasts a lost broker: the worker waits, and starts again from what is committed."""
        try:
            with explained(self.settings):
                return self._poll(seconds)
        except LogError as error:
            if isinstance(error, Refused) and not isinstance(error, Hanging):  # the survey sees to that
                raise
            if self.restored or not self.troubles.standing:
                self.troubles.say([f"{error}; still trying"])
            self.restored = None
            time.sleep(0.2)
            return Work([], {})

    def _poll(self, seconds: float) -> Work:
        # A join that ends between two polls is made again, so wait longer while there are no units.
        wait = max(seconds * 1000, 20 if self.member.assignment else 300)
        room = BATCH - sum(map(len, self.gathered.values()))
        try:
            fetched = self.consumer.poll(timeout_ms=wait, max_records=room)
        except (OffsetOutOfRangeError, LogTruncationError):  # restoring finds out what was lost
            fetched, self.restored = {}, None
        if (assignment := self.member.assignment) is None:
            self.restored = None
            had_units, self.sources = bool(self.sources), {}
            return Work([], {} if had_units else None)
        if assignment is not self.restored or self._has_changed(assignment, fetched):
            return self._restore(assignment)
        for partition, records in fetched.items():
            self.gathered.setdefault(self.units[partition], []).extend(records)
        full = sum(map(len, fetched.values())) >= room
        return self._hand_out() if full or not seconds or time.monotonic() >= self.commit_due else Work([])

    def _hand_out(self) -> Work:
        gathered, self.gathered = self.gathered, {}
        batches = []
        for unit, records in gathered.items():
            base = self.sources[unit].base
            batch = reading.batch(unit, records, base)
            with suppress(*REBALANCED):  # past a closing marker too, or its expiry would look like a loss
                position = self.consumer.position(self.partitions[unit], 0) or 0
                batch = batch._replace(cursor=max(batch.cursor, base + position))
            self.polled[unit] = batch.cursor
            batches.append(batch)
        if batches and self.settings.commit_interval:
            self.commit_due = time.monotonic() + self.settings.commit_interval
        return Work(batches)

    def _survey(self, assignment: Assignment) -> Survey:
        self.survey_due = time.monotonic() + SURVEY_SECONDS
        return survey(
            self.admin, {self.units[p]: p.topic for p in sorted(assignment.partitions)}, self.outputs
        )

    def _has_changed(self, assignment: Assignment, fetched: Collection[Any]) -> bool:
        """The client fetches by a topic's name, so it can't tell records of a topic that was made again."""
        if time.monotonic() > self.survey_due:
            with suppress(RetriableError):  # one partition without a leader needn't stop the others
                return self._survey(assignment) != self.seen
        names = [partition.topic for partition in fetched]
        return cluster.describe(self.admin, names) != {name: self.seen.topics.get(name) for name in names}

    def _restore(self, assignment: Assignment) -> Work:
        self.restored = None
        self.gathered, self.polled = {}, {}
        seen = self._survey(assignment)
        stopped = dict(seen.stopped)
        units = [self.units[p] for p in sorted(assignment.partitions) if self.units[p] not in stopped]
        self.sources = self._find_sources(units, seen) if units else {}
        for unit in self._without_state():
            del self.sources[unit]
            stopped[unit] = (
                f"{topics.topic(self.run, 'snapshots')} has lost its state, and starting afresh would repeat "
                "its events; docs/live.md says how to derive them all again"
            )
        try:
            self.consumer.pause(*assignment.partitions)
            for unit, source in self.sources.items():
                self.consumer.seek(self.partitions[unit], source.start.offset)
                self.consumer.resume(self.partitions[unit])
        except REBALANCED:
            return Work([], {})
        if self.member.assignment is not assignment:
            return Work([], {})
        self.troubles.report(self.sources, stopped, remade(self.seen, seen, self.outputs))
        self.restored, self.seen = assignment, seen
        # The checkpoint after a gap is where `verify` starts, and it keeps what there is to say of the gap.
        if after_gaps := [s.snapshot for s in self.sources.values() if s.snapshot and s.start.lost]:
            self.commit([Commit(snapshot, {}, checkpoint=True) for snapshot in after_gaps])
        return Work([], {unit: source.snapshot for unit, source in self.sources.items()}, list(stopped))

    def _find_sources(self, units: Collection[str], seen: Survey) -> dict[str, Source]:
        outputs = [partition for name in self.outputs for partition in seen.topics[name].partitions]
        self.transactor = self.transactor or Transactor(self.settings, self.admin, self.id, outputs)
        self.transactor.partitions = outputs
        name = topics.topic(self.run, "snapshots")
        self._fence_the_dead(outputs)
        reading.settle(self.admin, self.reader, name, lambda: self._fence_the_dead(outputs))
        latest = reading.latest(self.reader, TopicPartition(name, 0), units)
        return snapshots.sources(self.admin, self.run, units, latest)

    def _without_state(self) -> Collection[str]:
        """The units that have no snapshot, though they have committed before."""
        fresh = [unit for unit, source in self.sources.items() if source.snapshot is None]
        plants = cluster.partitions_of(self.admin, [topics.topic(self.run, "plants")]) if fresh else []
        return [unit for partition in plants for unit in reading.latest(self.reader, partition, fresh)]

    def _fence_the_dead(self, outputs: Collection[Any]) -> None:
        """Abort what workers that have left the group left open, sooner than its timeout would."""
        group = self.admin.describe_groups([self.group])[self.group]
        if group["error"]:  # its coordinator is moving or loading, and lists no members
            return
        alive = {member["client_id"] for member in group["members"]} - {self.id}
        for name in ongoing(self.admin):
            if name.rpartition(".")[0] == self.group and name not in alive:
                Transactor(self.settings, self.admin, name, outputs).close()

    def commit(self, commits: Sequence[Commit]) -> None:
        assignment, self.restored = self.restored, None  # after a failure, the next poll starts from the log
        if assignment is None or self.transactor is None:
            raise Fenced("this worker's units have been reassigned")
        messages: list[tuple[str, str, Sequence[bytes]]] = []
        cursors = {}
        for commit in commits:
            unit = commit.snapshot.unit
            cursors[unit], stored = self.sources[unit].store(commit)
            streams = {**commit.events, **stored}
            messages += [(topics.topic(self.run, name), unit, some) for name, some in streams.items()]
        offsets = {
            self.partitions[u]: OffsetAndMetadata(cursor % ERA, "", -1) for u, cursor in cursors.items()
        }
        try:
            with explained(self.settings, Fenced):
                self.transactor.commit(messages, offsets, assignment.generation)
        except Hanging:  # the next poll stops the units, and says why
            raise Fenced("a transaction hangs") from None
        except Fenced:
            # A new producer with the same id ends the transaction, whatever state it was left in.
            self.transactor.close()
            self.transactor = None
            raise
        with suppress(*REBALANCED):
            for unit, cursor in cursors.items():
                if self.polled.pop(unit, 0) > cursor:
                    self.consumer.seek(self.partitions[unit], cursor % ERA)
            self.restored = assignment

    def lag(self) -> dict[str, int] | None:
        """In offsets, of which transaction markers take some. Stopped units are left out."""
        if (assignment := self.restored) is not None:
            running = {self.partitions[unit]: unit for unit in self.sources}
            with suppress(*REBALANCED):
                ends = reading.offsets(self.reader.end_offsets, running, seconds=2) if running else {}
                unread = {running[p]: end - (self.consumer.position(p, 1000) or 0) for p, end in ends.items()}
                if self.member.assignment is assignment:
                    return {u: max(count, 0) + len(self.gathered.get(u, ())) for u, count in unread.items()}
        return None

    def close(self) -> None:
        """Leaving the group hands the units over at once."""
        with closing(self.consumer):
            if self.transactor:
                self.transactor.close()
