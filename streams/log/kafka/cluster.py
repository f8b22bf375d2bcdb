"""What the brokers say of topics, and of this user's rights to them.

The clients take some refusals for a passing fault, and retry in silence. So rights are asked about
beforehand.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from kafka import TopicPartition, errors

from streams.log.protocol import LogError, Refused


@dataclass(frozen=True)
class Topic:
    id: str | None  # brokers before 2.8 give none
    partitions: list[Any]
    replicas: int = field(compare=False)  # it is still the same topic while they are moved


def denied(right: str, kind: str, names: Collection[str]) -> Refused:
    return Refused(f"this Kafka user lacks the right {right} on the {kind} {some_of(names)}")


def some_of(names: Collection[str]) -> str:
    first = sorted(names)[:3]
    return ", ".join(first) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def describe(admin: Any, names: Collection[str], *rights: str) -> dict[str, Topic]:
    """Those of the topics that exist. This user must have the given rights to them."""
    described = admin.describe_topics(list(names)) if names else []
    if hidden := [
        t["name"] for t in described if t["error_code"] == errors.TopicAuthorizationFailedError.errno
    ]:
        raise denied(" and ".join(rights) or "DESCRIBE", "topic", hidden)
    described = [t for t in described if t["error_code"] != errors.UnknownTopicOrPartitionError.errno]
    for topic in described:
        if topic["error_code"]:
            raise errors.for_code(topic["error_code"])(topic["name"])
    for right in rights:
        if lacking := [topic["name"] for topic in described if not _allows(topic, right)]:
            raise denied(right, "topic", lacking)
    return {
        topic["name"]: Topic(
            str(topic["topic_id"]) if topic.get("topic_id") else None,
            sorted(TopicPartition(topic["name"], one["partition_index"]) for one in topic["partitions"]),
            min((len(one["replica_nodes"]) for one in topic["partitions"]), default=0),
        )
        for topic in described
    }


def partitions_of(admin: Any, names: Collection[str], *rights: str) -> list[Any]:
    """Of topics that must exist."""
    found = describe(admin, names, *rights)
    if missing := set(names) - set(found):
        raise LogError(gone(missing))
    return [partition for topic in found.values() for partition in topic.partitions]


def gone(names: Collection[str]) -> str:
    return f"Kafka has no topic {some_of(names)}; starting `twinctl run` makes what is missing of a run"


def _allows(described: dict[str, Any], right: str) -> bool:
    """Not every server that speaks Kafka's protocol lists the rights."""
    listed = described.get("authorized_operations")
    return not listed or right in listed
