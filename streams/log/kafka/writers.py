"""The two ways to append measurements on Kafka."""

from collections.abc import Mapping, Sequence
from typing import Any

from kafka.errors import InvalidProducerEpochError, ProducerFencedError

from streams.log.kafka import clients, reading, topics
from streams.log.kafka.clients import explained
from streams.log.kafka.settings import Settings
from streams.log.kafka.transactions import Transactor
from streams.log.protocol import Fenced

Records = Mapping[str, Sequence[bytes]]


class PlainWriter:
    bookmark: bytes | None = None

    def __init__(self, settings: Settings, run: str) -> None:
        self.settings, self.run, self.producer = settings, run, clients.producer(settings)

    def append(self, records: Records, bookmark: bytes | None = None) -> None:
        with explained(self.settings):
            clients.send(self.producer, _messages(self.run, records))

    def close(self) -> None:
        self.producer.close(timeout=1)


class NamedWriter:
    """Each append is a transaction, with the bookmark in it."""

    def __init__(self, settings: Settings, admin: Any, reader: Any, run: str, name: str) -> None:
        self.settings, self.run = settings, run
        self.notes, self.key = topics.topic(run, "notes"), f"bookmark.{name}"
        partitions = reading.partitions_of(admin, topics.of_run(run, ["notes"], admin.list_topics()))
        self.transactor = Transactor(settings, admin, topics.topic(run, f"writer.{name}"), partitions)
        reading.settle(admin, reader, self.notes)
        self.bookmark = reading.latest(reader, self.notes, [self.key]).get(self.key)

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
