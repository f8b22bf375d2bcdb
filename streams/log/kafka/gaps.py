"""Where to read on in a topic that may have changed since an offset was stored, and what is lost."""

from collections.abc import Collection
from typing import Any, NamedTuple

from kafka import OffsetSpec

from streams.log.kafka import cluster


class Extent(NamedTuple):
    topic_id: str | None  # a topic that is made again gets another
    first: int
    end: int


class Resumption(NamedTuple):
    offset: int
    lost: str | None = None  # in words, for the operator
    renumbered: bool = False  # the offsets that were stored before mean nothing in this topic


def extents(admin: Any, partitions: Collection[Any]) -> dict[Any, Extent]:
    """Of those partitions whose topics exist."""
    found = cluster.describe(admin, {partition.topic for partition in partitions})
    if not (existing := [partition for partition in partitions if partition.topic in found]):
        return {}
    firsts, ends = (
        admin.list_partition_offsets(dict.fromkeys(existing, spec))
        for spec in (OffsetSpec.EARLIEST, OffsetSpec.LATEST)
    )
    return {p: Extent(found[p.topic].id, firsts[p].offset, ends[p].offset) for p in existing}


def resume(topic: str, offset: int, topic_id: str | None, extent: Extent) -> Resumption:
    """`topic_id` is the one that was stored with the offset, if any was."""
    if (topic_id != extent.topic_id) if topic_id and extent.topic_id else (offset > extent.end):
        lost = (
            f"{topic} was deleted and made again; whatever the old one held from offset {offset} on is lost"
        )
        return Resumption(extent.first, lost, renumbered=True)
    if offset > extent.end:
        lost = (
            f"{topic} ends at offset {extent.end}, though it had been read up to {offset}: the brokers have "
            "lost records, and any that were written in their place are skipped"
        )
        return Resumption(extent.end, lost, renumbered=True)
    if offset < extent.first:
        lost = (
            f"{topic} dropped offsets {offset} to {extent.first - 1} before they were read, by retention or "
            f"deletion; up to {extent.first - offset} records are lost"
        )
        return Resumption(extent.first, lost)
    return Resumption(offset)
