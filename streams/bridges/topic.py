"""A gateway's Kafka topic as a source.

The topic's offsets travel with the routed records, and commit with them in the log. So each sample arrives
exactly once, even if the bridge carries on from another machine.
"""

import logging
import time
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient

from streams.bridges import gateways
from streams.bridges.routing import Reading, Router
from streams.bridges.source import Link, Rebuffed
from streams.events.measurements import Unreadable
from streams.log.kafka import clients, cluster, gaps, reading
from streams.log.kafka.settings import Settings
from twin.errors import suggest

logger = logging.getLogger(__name__)
LOOK_EVERY = 2.0  # seconds between looks at a quiet topic
AHEAD = 100_000  # records in the outbox, beyond which the rest can as well wait in the topic


class TopicSource:
    """With `until_idle` it ends at the last record that the topic had on connecting."""

    def __init__(self, settings: Settings, topic: str, until_idle: bool) -> None:
        self.settings, self.topic = settings, topic
        self.until_idle = until_idle
        self.address = repr(settings)
        with clients.explained(settings):  # a cluster that is away from the start is likelier a wrong address
            clients.consumer(settings).close()

    def listen(self, link: Link) -> None:
        """Read on from the outbox's offsets."""
        with (
            clients.explained(self.settings),
            closing(KafkaAdminClient(**self.settings.client())) as admin,
            closing(clients.consumer(self.settings, "none")) as consumer,
        ):
            if not (topic := self._describe(admin)):
                raise Rebuffed(
                    f"has no topic {self.topic!r}; {suggest(self.topic, sorted(admin.list_topics()))}"
                )
            consumer.assign(topic.partitions)
            ends = reading.offsets(consumer.end_offsets, topic.partitions)
            offsets = self._seek(consumer, gaps.extents(admin, topic.partitions), link.outbox.offsets or {})
            link.connected(f"reading {self.topic} from {self.address}")
            router, looked = Router(link.plant, link.tally), time.monotonic()
            while link.wanted():
                if self.until_idle and all(consumer.position(p) >= end for p, end in ends.items()):
                    return
                if link.outbox.waiting > AHEAD:
                    time.sleep(0.1)
                    continue
                fetched = consumer.poll(timeout_ms=100)
                if fetched or time.monotonic() > looked + LOOK_EVERY:
                    if self._describe(admin) != topic:
                        raise ConnectionError(f"{self.topic} was deleted, or has new partitions")
                    looked = time.monotonic()
                if fetched:
                    if router.plant is not link.plant:
                        router = Router(link.plant, link.tally)
                    offsets = offsets | {
                        _key(p, topic.id): some[-1].offset + 1 for p, some in fetched.items()
                    }
                    messages = (_read(message, router) for some in fetched.values() for message in some)
                    link.outbox.store(router.records(messages), offsets=offsets)

    def _describe(self, admin: Any) -> cluster.Topic | None:
        return cluster.describe(admin, [self.topic], "READ").get(self.topic)

    def _seek(self, consumer: Any, extents: dict[Any, gaps.Extent], stored: dict[str, int]) -> dict[str, int]:
        """Go to the stored offsets, or say why they don't hold. Returns those gone to."""
        known = {
            int(key.partition(" ")[0]): (offset, key.partition(" ")[2]) for key, offset in stored.items()
        }
        offsets = {}
        for partition, extent in extents.items():
            offset, topic_id = known.get(partition.partition, (extent.first, extent.topic_id))
            start = gaps.resume(f"partition {partition.partition} of {self.topic}", offset, topic_id, extent)
            if start.lost:
                logger.warning("%s", start.lost)
            consumer.seek(partition, start.offset)
            offsets[_key(partition, extent.topic_id)] = start.offset
        return offsets


def _key(partition: Any, topic_id: str | None) -> str:
    """An offset is stored under its partition's number and the topic's id, which a topic made again lacks."""
    return f"{partition.partition} {topic_id or ''}".strip()


def _read(message: Any, router: Router) -> Iterable[Reading]:
    try:
        return router.readings(gateways.samples(message.value or b""))
    except Unreadable as error:
        place = f"partition {message.partition}, offset {message.offset}"
        router.tally.trouble(f"{error.reason} records", f"{place}: {error}")
        return []
