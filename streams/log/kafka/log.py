"""The log's protocol on Kafka. A cursor is an offset, and only committed records are ever read."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from functools import cached_property
from typing import Any

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError, TopicAlreadyExistsError

from streams.log.kafka import clients, reading, topics
from streams.log.kafka.claim import KafkaClaim
from streams.log.kafka.clients import PATIENCE, explained
from streams.log.kafka.settings import Settings
from streams.log.kafka.writers import NamedWriter, PlainWriter
from streams.log.protocol import Batch, Snapshot, Writer
from twin.errors import InputError

MANIFEST = "manifest"


class KafkaLog:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        with explained(settings):
            self.admin = KafkaAdminClient(**settings.client())

    @cached_property
    def reader(self) -> Any:
        """For short look-ups. A stream is read by a consumer of its own."""
        return clients.consumer(self.settings)

    def _topics(self) -> set[str]:
        with explained(self.settings):
            return set(self.admin.list_topics())

    def runs(self) -> list[str]:
        names = [name for name in self._topics() if name.startswith("twin.") and ".measurements." not in name]
        return sorted(name[len("twin.") : -len(".notes")] for name in names if name.endswith(".notes"))

    def create(self, run: str, units: Collection[str], manifest: bytes) -> None:
        wanted, existing = topics.specifications(self.settings, run, units), self._topics()
        with explained(self.settings):
            if missing := {name: wanted[name] for name in wanted if name not in existing}:
                with suppress(TopicAlreadyExistsError):  # another process was quicker
                    self.admin.create_topics(missing)
                self.admin.wait_for_topics(list(missing), timeout_ms=PATIENCE * 1000)
            self._check_order([topics.measurements_topic(run, unit) for unit in units])
            if self.manifest(run) != manifest:
                with closing(clients.producer(self.settings)) as producer:
                    clients.send(producer, [(topics.topic(run, "notes"), MANIFEST, [manifest])])

    def _check_order(self, names: list[str]) -> None:
        for described in self.admin.describe_topics(names):
            if (count := len(described["partitions"])) > 1:
                raise InputError(
                    f"the topic {described['name']} has {count} partitions; order needs just one"
                )

    def manifest(self, run: str) -> bytes | None:
        return self._latest(run, "notes", [MANIFEST]).get(MANIFEST)

    def delete(self, run: str) -> None:
        doomed = topics.of_run(run, topics.SHARED, self._topics())
        with explained(self.settings):
            self.admin.delete_topics(sorted(doomed))
            with suppress(KafkaError):
                self.admin.delete_groups([topics.topic(run, "workers")])
        deadline = time.monotonic() + PATIENCE
        while doomed & self._topics() and time.monotonic() < deadline:
            time.sleep(0.1)

    def writer(self, run: str, name: str | None = None) -> Writer:
        with explained(self.settings):
            if name is None:
                return PlainWriter(self.settings, run)
            return NamedWriter(self.settings, self.admin, self.reader, run, name)

    def claim(self, run: str, units: Collection[str]) -> KafkaClaim:
        with explained(self.settings):
            return KafkaClaim(self.settings, self.admin, self.reader, run, units)

    def read(
        self, run: str, stream: str, units: Collection[str], cursor: int = 0, follow: bool = False
    ) -> Iterator[Batch]:
        by_topic = {topics.measurements_topic(run, unit): unit for unit in units}
        names = list(by_topic) if stream == "measurements" else [topics.topic(run, stream)]
        if stream != "measurements" and names[0] not in self._topics():
            return
        by_key = {unit.encode(): unit for unit in units}
        with explained(self.settings), closing(clients.consumer(self.settings)) as client:
            partitions = reading.partitions_of(self.admin, names)
            if cursor:  # an offset means something in one partition only
                (only,) = units
                partitions = [reading.home(partitions, only)]
            firsts = reading.offsets(client.beginning_offsets, partitions)
            ends = None if follow else reading.offsets(client.end_offsets, partitions)
            for records in reading.forwards(client, {p: max(cursor, firsts[p]) for p in partitions}, ends):
                grouped: dict[str | None, list[Any]] = {}
                for record in records:
                    grouped.setdefault(by_topic.get(record.topic) or by_key.get(record.key), []).append(
                        record
                    )
                yield from (reading.batch(unit, some) for unit, some in grouped.items() if unit)

    def seek(self, run: str, stream: str, unit: str, is_early: Callable[[bytes], bool]) -> int:
        shared = stream != "measurements"
        name = topics.topic(run, stream) if shared else topics.measurements_topic(run, unit)
        if name not in self._topics():
            return 0
        with explained(self.settings):
            partition = reading.home(reading.partitions_of(self.admin, [name]), unit)
            early, _ = reading.bisect(self.reader, partition, unit if shared else None, is_early)
        return early.offset if early else 0

    def oldest(self, run: str, unit: str) -> int:
        partition = TopicPartition(topics.measurements_topic(run, unit), 0)
        with explained(self.settings):
            return reading.offsets(self.reader.beginning_offsets, [partition])[partition]

    def snapshots(self, run: str, units: Collection[str]) -> dict[str, Snapshot]:
        return {
            unit: topics.decode_snapshot(value)
            for unit, value in self._latest(run, "snapshots", units).items()
        }

    def checkpoints_around(
        self, run: str, unit: str, is_early: Callable[[Snapshot], bool]
    ) -> tuple[Snapshot | None, Snapshot | None]:
        partition, decode = TopicPartition(topics.topic(run, "checkpoints"), 0), topics.decode_snapshot
        with explained(self.settings):
            early, late = reading.bisect(self.reader, partition, unit, lambda value: is_early(decode(value)))
        return decode(early.value) if early else None, decode(late.value) if late else None

    def prune(self, run: str, keep: Snapshot) -> None:
        raise InputError(
            "on Kafka the brokers prune, by the topics' retention; see `retention` in the settings"
        )

    def close(self) -> None:
        if "reader" in self.__dict__:
            self.reader.close(timeout_ms=1000)
        self.admin.close()

    def _latest(self, run: str, stream: str, keys: Collection[str]) -> dict[str, bytes]:
        if topics.topic(run, stream) not in self._topics():
            return {}
        with explained(self.settings):
            return reading.latest(self.reader, topics.topic(run, stream), keys)
