"""The two ways to append measurements on Kafka."""

from collections.abc import Mapping, Sequence
from typing import Any

from kafka import TopicPartition
from kafka.errors import InvalidProducerEpochError, ProducerFencedError

from streams.log.kafka import clients, cluster, reading, topics
from streams.log.kafka.clients import explained
from streams.log.kafka.settings import Settings
from streams.log.kafka.transactions import Transactor
from streams.log.protocol import Fenced

BOOKMARK = "bookmark."  # and the writer's name make its key in the notes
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
        self.producer.close(timeout=1)


class NamedWriter:
    """Each append is a transaction, with the bookmark in it."""

    def __init__(self, settings: Settings, admin: Any, reader: Any, run: str, name: str) -> None:
        self.settings, self.run = settings, run
        self.notes, self.key = topics.topic(run, "notes"), BOOKMARK + name
        partitions = cluster.partitions_of(
            admin, {self.notes, *topics.of_run(run, [], admin.list_topics())}, "READ", "WRITE"
        )
        self.transactor = Transactor(settings, admin, topics.topic(run, f"writer.{name}"), partitions)
        reading.settle(admin, reader, self.notes)
        self.bookmark = reading.latest(reader, TopicPartition(self.notes, 0), [self.key]).get(self.key)

    def append(self, records: Records, bookmark: bytes | None = None) -> None:
        messages = [*_messages(self.run, records), (self.notes, self.key, [bookmark or b""])]
        with explained(self.settings):
            try:
                self.transactor.commit(messages)
            except (ProducerFencedError, InvalidProducerEpochError):
                raise Fenced(f"another process has taken over feeding run {self.run!r}") from None
        self.bookmark = bookmark

    def close(self) -> None:
        self.transactor.close()


def _messages(run: str, records: Records) -> clients.Messages:
    return [(topics.measurements_topic(run, unit), unit, some) for unit, some in records.items()]
