"""The stored form of a snapshot, and the cursors of measurements.

Cursors must only grow, but a topic that is made again counts its offsets from 0. So a cursor is an offset
plus a large number for each such *era* that has passed. Whatever came before then has a cursor below the
oldest, and the rest of the product treats it as it treats what retention has dropped.
"""

from collections.abc import Collection, Mapping
from typing import Any, Self

import msgspec
from kafka import TopicPartition

from streams.log.kafka import cluster, gaps, topics
from streams.log.protocol import Commit, LogError, Snapshot
from twin.errors import InputError

VERSION = 1
ERA = 1 << 48


class Stored(msgspec.Struct, omit_defaults=True):
    v: int
    unit: str
    position: int
    offset: int
    time: int | None
    snapshot: msgspec.Raw
    topic_id: str | None = None  # of the measurements that the offset counts
    era: int = 0
    lost: str | None = None

    @classmethod
    def decode(cls, value: bytes) -> Self:
        stored = msgspec.json.decode(value, type=cls)
        if stored.v != VERSION:
            raise InputError(f"a stored snapshot has version {stored.v}, from a later release; upgrade")
        return stored

    def to_snapshot(self) -> Snapshot:
        cursor = self.era * ERA + self.offset
        return Snapshot(self.unit, self.position, cursor, self.time, bytes(self.snapshot), self.lost)


def encode(snapshot: Snapshot, topic_id: str | None) -> bytes:
    era, offset = divmod(snapshot.cursor, ERA)
    unit, data = snapshot.unit, msgspec.Raw(snapshot.data)
    stored = Stored(
        VERSION, unit, snapshot.position, offset, snapshot.time, data, topic_id, era, snapshot.lost
    )
    return msgspec.json.encode(stored)


def decode(value: bytes) -> Snapshot:
    return Stored.decode(value).to_snapshot()


class Source(msgspec.Struct):
    """A unit's topic of measurements as it is today, and where the unit goes on in it."""

    extent: gaps.Extent
    base: int  # the cursor of offset 0
    start: gaps.Resumption
    snapshot: Snapshot | None

    @classmethod
    def of(cls, topic: str, extent: gaps.Extent, latest: bytes | None) -> Self:
        if latest is None:
            return cls(extent, 0, gaps.resume(topic, 0, None, extent), None)
        stored = Stored.decode(latest)
        start = gaps.resume(topic, stored.offset, stored.topic_id, extent)
        return cls(extent, (stored.era + start.renumbered) * ERA, start, stored.to_snapshot())

    def store(self, commit: Commit) -> tuple[int, dict[str, list[bytes]]]:
        """The cursor to go on from, and what to write. A snapshot from before a gap is moved across it."""
        snapshot, checkpoint = commit.snapshot, commit.checkpoint
        lost = None
        if self.start.lost and snapshot.cursor < (start := self.base + self.start.offset):
            snapshot, lost, checkpoint = snapshot._replace(cursor=start), self.start.lost, True
        streams = {"snapshots": [encode(snapshot, self.extent.topic_id)]}
        if checkpoint:
            streams["checkpoints"] = [encode(snapshot._replace(lost=lost), self.extent.topic_id)]
        return snapshot.cursor, streams


def sources(admin: Any, run: str, units: Collection[str], latest: Mapping[str, bytes]) -> dict[str, Source]:
    """Of units whose topics must exist, given their latest stored snapshots."""
    partitions = {unit: TopicPartition(topics.measurements_topic(run, unit), 0) for unit in units}
    extents = gaps.extents(admin, partitions.values())
    if missing := [partition.topic for partition in partitions.values() if partition not in extents]:
        raise LogError(cluster.gone(missing))
    return {unit: Source.of(p.topic, extents[p], latest.get(unit)) for unit, p in partitions.items()}
