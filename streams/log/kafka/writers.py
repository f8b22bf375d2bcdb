"""The two ways to append measurements on Kafka."""

from collections.abc import Mapping, Sequence
from typing import Any

from kafka import TopicPartition
from kafka.errors import (
    InvalidProducerEpochError,
    KafkaError,
    KafkaTimeoutError,
    ProducerFencedError,
    UnsupportedVersionError,
)

from streams.log.kafka import clients, cluster, reading, topics
from streams.log.kafka.clients import explained
from streams.log.kafka.settings import Settings
from streams.log.kafka.transactions import Ownership, Transactor
from streams.log.protocol import Fenced

BOOKMARK = "bookmark."  # and the writer's name make its key in the notes
FENCING = (ProducerFencedError, InvalidProducerEpochError)
Records = Mapping[str, Sequence[bytes]]


class PlainWriter:
    """It has no transactions, so it fences nobody and holds up no reader."""

    bookmark: bytes | None = None

    def __init__(self, settings: Settings, admin: Any, run: str) -> None:
        self.settings, self.admin, self.run = settings, admin, run
        self.producer = clients.producer(settings)
        self.checked: set[str] = set()  # the topics that are known to take this user's records

    def append(self, records: Records, bookmark: bytes | None = None) -> None:
        messages = _messages(self.run, records)
        with explained(self.settings):
            unchecked = {topic for topic, _, _ in messages} - self.checked
            cluster.partitions_of(self.admin, unchecked, "WRITE")
            self.checked |= unchecked
            clients.send(self.producer, messages)

    def close(self) -> None:
        self.producer.close()


class NamedWriter:
    """Each append is a transaction, with the bookmark in it.

    It raises `Fenced` only if another writer has taken its name. An append that the broker aborted for
    lasting too long, as when the process was frozen, is made again.
    """

    def __init__(self, settings: Settings, admin: Any, reader: Any, run: str, name: str) -> None:
        self.settings, self.admin, self.reader, self.run = settings, admin, reader, run
        self.notes, self.key = topics.topic(run, "notes"), BOOKMARK + name
        self.id = topics.topic(run, f"writer.{name}")
        self.partitions = cluster.partitions_of(
            admin, {self.notes, *topics.of_run(run, [], admin.list_topics())}, "READ", "WRITE"
        )
        self.bookmark = self.stored = self._take_name()  # `stored` is the last that wasn't empty

    def _take_name(self) -> bytes | None:
        """Fence any earlier writer, and return the bookmark that it left."""
        self.transactor = Transactor(self.settings, self.admin, self.id, self.partitions)
        try:
            reading.settle(self.admin, self.reader, self.notes)
            return reading.latest(self.reader, TopicPartition(self.notes, 0), [self.key]).get(self.key)
        except BaseException:
            self.close()
            raise

    def append(self, records: Records, bookmark: bytes | None = None) -> None:
        messages = [*_messages(self.run, records), (self.notes, self.key, [bookmark or b""])]
        with explained(self.settings):
            if not self._commit(messages):
                self.close()
                if self._take_name() != self.stored:  # another writer came in the moment between
                    self.close()
                    raise self._replaced()
                if not self._commit(messages):
                    raise KafkaTimeoutError("the broker aborted a write twice, for lasting too long")
        self.bookmark, self.stored = bookmark, bookmark or self.stored

    def _commit(self, messages: clients.Messages) -> bool:
        """False if the broker timed the transaction out, so that none of it counts."""
        try:
            self.transactor.commit(messages)
        except KafkaError as error:
            ownership = self._ownership_after(error)
            if ownership is Ownership.CURRENT:
                raise
            if ownership is Ownership.REPLACED:
                raise self._replaced() from None
            return False
        return True

    def _ownership_after(self, error: Exception) -> Ownership:
        """Any error may hide a takeover: a process that wakes from a freeze first sees its deadline pass."""
        try:
            return self.transactor.ownership()
        except UnsupportedVersionError:  # before Kafka 3.0, the error is all that there is to go by
            return Ownership.REPLACED if isinstance(error, FENCING) else Ownership.CURRENT
        except KafkaError:
            raise error from None

    def _replaced(self) -> Fenced:
        return Fenced(f"another process has taken over feeding run {self.run!r}")

    def close(self) -> None:
        self.transactor.close()


def _messages(run: str, records: Records) -> clients.Messages:
    return [(topics.measurements_topic(run, unit), unit, some) for unit, some in records.items()]
