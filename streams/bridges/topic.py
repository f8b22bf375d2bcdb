"""A gateway's Kafka topic as a source.

The topic's offsets travel with the routed records, and commit with them in the log. So each sample arrives
exactly once, even if the bridge carries on from another machine.
"""

import logging
import time
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from kafka import TopicPartition

from streams.bridges import gateways
from streams.bridges.routing import Reading, Router
from streams.bridges.source import Link, Rebuffed
from streams.events.measurements import Unreadable
from streams.log.kafka import clients, reading
from streams.log.kafka.settings import Settings
from twin.errors import suggest
from twin.plant import Plant

logger = logging.getLogger(__name__)
AHEAD = 100_000  # records in the outbox, beyond which the rest can as well wait in the topic


class TopicSource:
    """With `until_idle` it ends at the last record that the topic had on connecting."""

    def __init__(self, settings: Settings, topic: str, plant: Plant, until_idle: bool) -> None:
        self.settings, self.topic, self.plant = settings, topic, plant
        self.until_idle = until_idle
        self.address = repr(settings)
        with clients.explained(settings):  # a cluster that is away from the start is likelier a wrong address
            clients.consumer(settings).close()

    def listen(self, link: Link) -> None:
        """Read on from the outbox's offsets."""
        with clients.explained(self.settings), closing(clients.consumer(self.settings)) as consumer:
            if self.topic not in (known := consumer.topics()):
                raise Rebuffed(f"has no topic {self.topic!r}; {suggest(self.topic, sorted(known))}")
            partitions = [TopicPartition(self.topic, n) for n in consumer.partitions_for_topic(self.topic)]
            consumer.assign(partitions)
            ends = reading.offsets(consumer.end_offsets, partitions)
            offsets = link.outbox.offsets or {}
            self._seek(consumer, partitions, offsets)
            link.connected(f"reading {self.topic} from {self.address}")
            router = Router(self.plant, link.tally)
            while link.wanted():
                if self.until_idle and all(consumer.position(p) >= ends[p] for p in partitions):
                    return
                if link.outbox.waiting > AHEAD:
                    time.sleep(0.1)
                elif fetched := consumer.poll(timeout_ms=100):
                    offsets = offsets | {str(p.partition): some[-1].offset + 1 for p, some in fetched.items()}
                    messages = (_read(message, router) for some in fetched.values() for message in some)
                    link.outbox.store(router.records(messages), offsets=offsets)

    def _seek(self, consumer: Any, partitions: list[Any], offsets: dict[str, int]) -> None:
        for partition, first in reading.offsets(consumer.beginning_offsets, partitions).items():
            if (offset := offsets.get(str(partition.partition), first)) < first:
                logger.warning(
                    "%s has dropped %d records that were never bridged", self.topic, first - offset
                )
            consumer.seek(partition, max(offset, first))


def _read(message: Any, router: Router) -> Iterable[Reading]:
    try:
        return router.readings(gateways.samples(message.value or b""))
    except Unreadable as error:
        place = f"partition {message.partition}, offset {message.offset}"
        router.tally.trouble(f"{error.reason} records", f"{place}: {error}")
        return []
