"""A gateway's Kafka topic, routed to the units by tag.

The source's offsets are the writer's bookmark, and commit with the routed records. So each sample arrives
exactly once, and while the log is away the samples simply wait in the gateway's topic.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from typing import Any

import msgspec
from kafka import TopicPartition

from streams.bridges import gateways
from streams.events import measurements
from streams.log.kafka import clients, reading
from streams.log.kafka.settings import Settings
from streams.log.protocol import Fenced, Log, LogError
from twin.errors import InputError, suggest
from twin.plant import Plant, match_tags

logger = logging.getLogger(__name__)
REPORT_EVERY = 60.0  # seconds


class Router:
    def __init__(self, plant: Plant) -> None:
        self.routes = plant.routes()
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}  # of each trouble
        self.loose: dict[tuple[str, ...], str | None] = {}  # names already matched despite case and spaces

    def route(self, messages: list[Any]) -> dict[str, list[bytes]]:
        """One record for each unit and time in a message. Partitions are merged by time."""
        routed: list[tuple[int, str, dict[str, measurements.Value]]] = []
        for message in messages:
            grouped: dict[tuple[int, str], dict[str, measurements.Value]] = {}
            for sample in self._read(message):
                if (tag := self._find(sample.names)) is None:
                    self._note("samples of unknown tags", repr(sample.names[0][:80]))
                    continue
                self.counts["samples routed"] += 1
                for unit in self.routes[tag]:
                    grouped.setdefault((sample.time, unit), {})[tag] = sample.value
            routed += [(stamp, unit, values) for (stamp, unit), values in grouped.items()]
        records: dict[str, list[bytes]] = {}
        for stamp, unit, values in sorted(routed, key=lambda item: item[0]):
            records.setdefault(unit, []).append(measurements.encode(stamp, values))
        return records

    def report(self) -> str:
        parts = (
            f"{n} {what}" + (f" (such as {self.examples[what]})" if what in self.examples else "")
            for what, n in self.counts.items()
        )
        return ", ".join(parts) or "no samples"

    def _read(self, message: Any) -> list[gateways.Sample]:
        try:
            return gateways.samples(message.value or b"")
        except measurements.Unreadable as error:
            self._note(
                f"{error.reason} records", f"partition {message.partition}, offset {message.offset}: {error}"
            )
            return []

    def _find(self, names: tuple[str, ...]) -> str | None:
        exact = next((name for name in names if name in self.routes), None)
        if exact is None and names not in self.loose:
            if len(self.loose) > 100_000:
                self.loose.clear()
            matches = match_tags(self.routes, names)
            self.loose[names] = next((matches[name] for name in names if name in matches), None)
        return exact or self.loose[names]

    def _note(self, trouble: str, example: str) -> None:
        if not self.counts[trouble]:
            logger.warning("skipping %s, such as %s", trouble, example)
        self.counts[trouble] += 1
        self.examples[trouble] = example


class TopicBridge:
    def __init__(self, source: Settings, topic: str, log: Log, run: str, plant: Plant) -> None:
        self.source, self.topic, self.log, self.run_name, self.router = source, topic, log, run, Router(plant)
        self.started = False

    def run(self, stop: Callable[[], bool], until_idle: bool) -> None:
        while not stop():
            try:
                with clients.explained(self.source):
                    return self._copy(stop, until_idle)
            except LogError as error:
                if isinstance(error, Fenced) or not self.started:
                    raise
                logger.warning("%s; the samples wait in %s until it is back", error, self.topic)
                time.sleep(1)
        return None

    def _copy(self, stop: Callable[[], bool], until_idle: bool) -> None:
        with closing(clients.consumer(self.source)) as consumer:
            if self.topic not in (known := consumer.topics()) and not self.started:
                raise InputError(
                    f"{self.source!r} has no topic {self.topic!r}; {suggest(self.topic, sorted(known))}"
                )
            with closing(self.log.writer(self.run_name, f"bridge.{self.topic}")) as writer:
                offsets = msgspec.json.decode(writer.bookmark)["offsets"] if writer.bookmark else {}
                partitions = [
                    TopicPartition(self.topic, number) for number in consumer.partitions_for_topic(self.topic)
                ]
                self._seek(consumer, partitions, offsets)
                ends = reading.offsets(consumer.end_offsets, partitions)
                self.started, due = True, time.monotonic() + REPORT_EVERY
                while not stop() and not (
                    until_idle and all(consumer.position(p) >= ends[p] for p in partitions)
                ):
                    if fetched := consumer.poll(timeout_ms=100):
                        offsets |= {str(p.partition): some[-1].offset + 1 for p, some in fetched.items()}
                        records = self.router.route(
                            [message for some in fetched.values() for message in some]
                        )
                        writer.append(records, msgspec.json.encode({"v": 1, "offsets": offsets}))
                    if time.monotonic() > due and self.router.examples:
                        due = time.monotonic() + REPORT_EVERY
                        logger.warning("so far: %s", self.router.report())

    def _seek(self, consumer: Any, partitions: list[Any], offsets: dict[str, int]) -> None:
        consumer.assign(partitions)
        for partition, first in reading.offsets(consumer.beginning_offsets, partitions).items():
            if (offset := offsets.get(str(partition.partition), first)) < first:
                logger.warning(
                    "%s has dropped %d records that were never bridged", self.topic, first - offset
                )
            consumer.seek(partition, max(offset, first))
