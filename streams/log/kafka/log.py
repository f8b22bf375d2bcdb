"""The log's protocol on Kafka. A cursor is an offset (see `snapshots`). Only what is committed is read."""

import logging
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import KafkaError

from streams.log.kafka import clients, cluster, gaps, hangs, reading, setup, topics
from streams.log.kafka.claim import KafkaClaim
from streams.log.kafka.clients import explained
from streams.log.kafka.network import PATIENCE
from streams.log.kafka.settings import Settings
from streams.log.kafka.snapshots import ERA, Source, decode, sources
from streams.log.kafka.writers import BOOKMARK, NamedWriter, PlainWriter
from streams.log.protocol import Batch, Snapshot, Writer
from twin.errors import InputError

logger = logging.getLogger(__name__)
MANIFEST, TOPICS = "manifest", "topics"  # keys of the notes
NEAR = 1024  # offsets that about one fetch brings


class KafkaLog:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        with explained(settings):
            self.admin = KafkaAdminClient(**settings.client())

    @cached_property
    def reader(self) -> Any:
        """For short look-ups. A stream is read by a consumer of its own."""
        return clients.consumer(self.settings, "none")

    def _topics(self) -> set[str]:
        with explained(self.settings):
            return set(self.admin.list_topics())

    def runs(self) -> list[str]:
        names = [name for name in self._topics() if name.startswith("twin.") and ".measurements." not in name]
        return sorted(name[len("twin.") : -len(".notes")] for name in names if name.endswith(".notes"))

    def create(self, run: str, units: Collection[str], manifest: bytes) -> None:
        notes, outputs = topics.topic(run, "notes"), [topics.topic(run, name) for name in topics.OUTPUTS]
        with explained(self.settings):
            wanted = topics.specifications(self.settings, run, units)
            found = setup.prepare(self.admin, run, wanted, self.settings.omit_topic_settings)
            old = self._latest(run, "notes", [MANIFEST, TOPICS])
            new = {MANIFEST: manifest, TOPICS: setup.compare(old.get(TOPICS), found, outputs)}
            if changed := [(notes, key, [value]) for key, value in new.items() if value != old.get(key)]:
                cluster.describe(self.admin, [notes], "WRITE")
                with closing(clients.producer(self.settings)) as producer:
                    clients.send(producer, changed)

    def manifest(self, run: str) -> bytes | None:
        return self._latest(run, "notes", [MANIFEST]).get(MANIFEST)

    def delete(self, run: str) -> None:
        doomed = topics.of_run(run, topics.SHARED, self._topics())
        with explained(self.settings):
            cluster.describe(self.admin, doomed, "DELETE")  # of all, before any goes
            self.admin.delete_topics(sorted(doomed))
            with suppress(KafkaError):
                self.admin.delete_groups([topics.topic(run, "workers")])
        deadline = time.monotonic() + PATIENCE
        while doomed & self._topics() and time.monotonic() < deadline:
            time.sleep(0.1)

    def writer(self, run: str, name: str | None = None) -> Writer:
        with explained(self.settings):
            if name is None:
                return PlainWriter(self.settings, self.admin, run)
            return NamedWriter(self.settings, self.admin, self.reader, run, name)

    def bookmark(self, run: str, name: str) -> bytes | None:
        return self._latest(run, "notes", [key := BOOKMARK + name]).get(key)

    def claim(self, run: str, units: Collection[str]) -> KafkaClaim:
        with explained(self.settings):
            return KafkaClaim(self.settings, self.admin, self.reader, run, units)

    def read(
        self, run: str, stream: str, units: Collection[str], cursor: int = 0, follow: bool = False
    ) -> Iterator[Batch]:
        by_topic = {topics.measurements_topic(run, unit): unit for unit in units}
        by_key = {unit.encode(): unit for unit in units}
        with explained(self.settings):
            partitions, bases = self._places(run, stream, units)
            if not partitions:
                return
            if cursor:  # an offset means something in one partition only
                (only,) = units
                partitions, cursor = [clients.home(partitions, only)], cursor - bases[only]
            self._warn_of_hangs(partitions)
            with closing(clients.consumer(self.settings, "none")) as client:
                firsts = reading.offsets(client.beginning_offsets, partitions)
                ends = None if follow else reading.offsets(client.end_offsets, partitions)
                for records in reading.forwards(
                    client, {p: max(cursor, firsts[p]) for p in partitions}, ends
                ):
                    grouped: dict[str | None, list[Any]] = {}
                    for record in records:
                        unit = by_topic.get(record.topic) or by_key.get(record.key)
                        grouped.setdefault(unit, []).append(record)
                    yield from (reading.batch(u, some, bases[u]) for u, some in grouped.items() if u)

    def read_on(self, run: str, stream: str, cursors: Mapping[str, int]) -> list[Batch]:
        found: dict[bytes, list[Any]] = {unit.encode(): [] for unit in cursors}
        with explained(self.settings):
            partitions, _ = self._places(run, stream, cursors)
            if not (partitions and cursors):
                return [Batch(unit, [], 0) for unit in cursors]
            homes = {unit: clients.home(partitions, unit) for unit in cursors}
            self.reader.assign(partitions)
            firsts = reading.offsets(self.reader.beginning_offsets, partitions)
            ends = reading.offsets(self.reader.end_offsets, partitions)
            starts = dict(ends)
            for unit, home in homes.items():
                starts[home] = min(starts[home], max(cursors[unit], firsts[home]))
            for record in chain.from_iterable(reading.forwards(self.reader, starts, ends)):
                if record.key in found and record.offset >= cursors[record.key.decode()]:
                    found[record.key].append(record)
        return [
            Batch(unit, [r.value for r in some], ends[homes[unit]], [r.offset for r in some])
            for unit, some in zip(cursors, found.values(), strict=True)
        ]

    def waiting(self, run: str, cursors: Mapping[str, int]) -> dict[str, int]:
        units = {TopicPartition(topics.measurements_topic(run, unit), 0): unit for unit in cursors}
        with explained(self.settings):
            extents = gaps.extents(self.admin, units)
            offsets = {p: cursors[units[p]] % ERA for p in extents}
            starts = {p: gaps.resume(p.topic, offsets[p], None, one).offset for p, one in extents.items()}
            behind = {p: start for p, start in starts.items() if start < extents[p].end}
            return {
                units[p]: extents[p].end - first for p, first in reading.firsts(self.reader, behind).items()
            }

    def _places(self, run: str, stream: str, units: Collection[str]) -> tuple[list[Any], dict[str, int]]:
        """The partitions that hold a stream of these units, and for each unit the cursor of offset 0."""
        if stream == "measurements":
            names = [topics.measurements_topic(run, unit) for unit in units]
            partitions = cluster.partitions_of(self.admin, names, "READ")
            return partitions, {unit: source.base for unit, source in self._sources(run, units).items()}
        found = cluster.describe(self.admin, [topics.topic(run, stream)], "READ")
        return [p for topic in found.values() for p in topic.partitions], dict.fromkeys(units, 0)

    def _sources(self, run: str, units: Collection[str]) -> dict[str, Source]:
        return sources(self.admin, run, units, self._latest(run, "snapshots", units))

    def _warn_of_hangs(self, partitions: Collection[Any]) -> None:
        """Or the read would just seem to end there."""
        with suppress(KafkaError):
            for hang in hangs.look(self.admin, partitions).hanging:
                logger.warning("%s", hang.advice())

    def seek(self, run: str, stream: str, unit: str, is_early: Callable[[bytes], bool]) -> int:
        with explained(self.settings):
            partitions, bases = self._places(run, stream, [unit])
            if not partitions:
                return 0
            key = None if stream == "measurements" else unit  # any producer may write those, with any key
            early, _ = reading.bisect(self.reader, clients.home(partitions, unit), key, is_early, NEAR)
        return bases[unit] + early.offset if early else 0

    def oldest(self, run: str, unit: str) -> int:
        with explained(self.settings):
            source = self._sources(run, [unit])[unit]
        return source.base + source.extent.first

    def has_expired(self, run: str, stream: str) -> bool:
        with explained(self.settings):
            partitions, _ = self._places(run, stream, [])
            return any(extent.first for extent in gaps.extents(self.admin, partitions).values())

    def snapshots(self, run: str, units: Collection[str]) -> dict[str, Snapshot]:
        return {unit: decode(value) for unit, value in self._latest(run, "snapshots", units).items()}

    def checkpoints_around(
        self, run: str, unit: str, is_early: Callable[[Snapshot], bool]
    ) -> tuple[Snapshot | None, Snapshot | None]:
        with explained(self.settings):
            (partition,) = cluster.partitions_of(self.admin, [topics.topic(run, "checkpoints")], "READ")
            early, late = reading.bisect(self.reader, partition, unit, lambda value: is_early(decode(value)))
        return decode(early.value) if early else None, decode(late.value) if late else None

    def prune(self, run: str, keep: Snapshot) -> None:
        raise InputError(
            "on Kafka the brokers prune, by the topics' retention; see `retention` in the settings"
        )

    def backup(self, file: Path) -> None:
        raise InputError("only the embedded log can be backed up; on Kafka, set a `replication_factor`")

    def close(self) -> None:
        if "reader" in self.__dict__:
            self.reader.close(timeout_ms=1000)
        self.admin.close()

    def _latest(self, run: str, stream: str, keys: Collection[str]) -> dict[str, bytes]:
        with explained(self.settings):
            found = cluster.describe(self.admin, [name := topics.topic(run, stream)], "READ")
            return reading.latest(self.reader, TopicPartition(name, 0), keys) if found else {}
