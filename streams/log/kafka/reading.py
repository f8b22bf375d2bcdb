"""Ways to read a topic's committed records: forwards, back from the end, and by bisection."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

from kafka import OffsetSpec, TopicPartition
from kafka.errors import KafkaTimeoutError

from streams.log.kafka import hangs
from streams.log.kafka.network import PATIENCE
from streams.log.protocol import Batch, LogError


def offsets(find: Any, partitions: Collection[Any], seconds: float = PATIENCE) -> dict[Any, int]:
    """Call `beginning_offsets` or `end_offsets`, which fail while the consumer knows only some leaders."""
    deadline = time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        with suppress(KeyError):
            return find(list(partitions), left * 1000)
        time.sleep(0.02)
    raise KafkaTimeoutError("a partition has no leader")


def forwards(client: Any, starts: Mapping[Any, int], ends: Mapping[Any, int] | None) -> Iterator[list[Any]]:
    """Committed records of each partition from one offset up to another, or for ever."""
    client.assign(list(starts))
    for partition, offset in starts.items():
        client.seek(partition, offset)
    deadline = time.monotonic() + PATIENCE
    while ends is None or any((client.position(p, PATIENCE * 1000) or 0) < end for p, end in ends.items()):
        for partition, records in client.poll(timeout_ms=50).items():
            deadline = time.monotonic() + PATIENCE
            yield (
                records if ends is None else [record for record in records if record.offset < ends[partition]]
            )
        if ends is not None and time.monotonic() > deadline:
            raise LogError(f"Kafka sent nothing of {next(iter(starts)).topic} for {PATIENCE:.0f} s")


def firsts(client: Any, starts: Mapping[Any, int]) -> dict[Any, int]:
    """The offset of each partition's next committed record, if it has one. Markers take offsets too."""
    if not starts:
        return {}
    client.assign(list(starts))
    ends = offsets(client.end_offsets, starts)
    found: dict[Any, int] = {}
    for records in filter(None, forwards(client, starts, ends)):
        partition = TopicPartition(records[0].topic, records[0].partition)
        found.setdefault(partition, records[0].offset)
        client.seek(partition, ends[partition])
    return found


def batch(unit: str, records: Sequence[Any], base: int = 0) -> Batch:
    """A record with no value at all is an empty one. `base` is the cursor of offset 0."""
    cursors = [base + record.offset for record in records]
    return Batch(unit, [record.value or b"" for record in records], cursors[-1] + 1, cursors)


def latest(client: Any, partition: Any, keys: Collection[str]) -> dict[str, bytes]:
    """The last committed value of each key. It reads back from the end in growing strides."""
    wanted = {key.encode() for key in keys}
    first, end = _extent(client, partition)
    found: dict[bytes, bytes] = {}
    stride = 64 + 4 * len(keys)
    while end > first and len(found) < len(wanted):
        start = max(first, end - stride)
        stretch = _between(client, partition, start, end)
        found = {r.key: r.value for r in stretch if r.key in wanted and r.value} | found
        end, stride = start, stride * 4
    return {key.decode(): value for key, value in found.items()}


def bisect(
    client: Any, partition: Any, key: str | None, is_early: Callable[[bytes], bool], within: int = 0
) -> tuple[Any, Any]:
    """The last record that is early and the first that isn't, of one key or of all. Either may be None.

    Each step costs a fetch, so once they are `within` so many offsets, it reads on to them.
    """
    wanted = key and key.encode()
    low, high = _extent(client, partition)
    early = late = None
    while low + within < high:
        middle = (low + high) // 2
        record = next((r for r in _between(client, partition, middle, high) if wanted in (None, r.key)), None)
        if record and is_early(record.value or b""):
            early, low = record, record.offset + 1
        else:
            late, high = record or late, middle
    for record in _between(client, partition, low, high) if low < high else ():
        if wanted in (None, record.key):
            if not is_early(record.value or b""):
                return early, record
            early = record
    return early, late


def settle(admin: Any, client: Any, topic: str, while_waiting: Callable[[], None] = lambda: None) -> None:
    """Wait until every transaction that has written to a topic so far has ended.

    Until then a reader of committed records stops short of the first open one, and would miss later commits.
    """
    partition, deadline = TopicPartition(topic, 0), time.monotonic() + PATIENCE
    written = admin.list_partition_offsets({partition: OffsetSpec.LATEST})[partition].offset
    while offsets(client.end_offsets, [partition])[partition] < written:
        if time.monotonic() > deadline:
            raise LogError(f"a transaction on {topic} has been open for over {PATIENCE:.0f} s")
        if hanging := hangs.look(admin, [partition]).hanging:
            raise hangs.Hanging(hanging[0].advice())
        while_waiting()
        time.sleep(0.05)


def _extent(client: Any, partition: Any) -> list[int]:
    return [offsets(find, [partition])[partition] for find in (client.beginning_offsets, client.end_offsets)]


def _between(client: Any, partition: Any, start: int, end: int) -> Iterator[Any]:
    return chain.from_iterable(forwards(client, {partition: start}, {partition: end}))
