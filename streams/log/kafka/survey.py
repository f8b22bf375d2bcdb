"""Whether a worker's topics are fit to work on. It looks before it takes units up, and every few seconds."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from streams.log.kafka import cluster, hangs


class Survey(NamedTuple):
    topics: dict[str, cluster.Topic]  # those that exist
    stopped: dict[str, str]  # units, each with the reason


def survey(admin: Any, inputs: Mapping[str, str], outputs: Collection[str]) -> Survey:
    """Trouble on a unit's own topic, in `inputs`, stops that unit. On one of the `outputs` it stops all."""
    found = cluster.describe(admin, inputs.values(), "READ") | cluster.describe(
        admin, outputs, "READ", "WRITE"
    )
    partitions = [partition for topic in found.values() for partition in topic.partitions]
    troubles = {one.partition.topic: one.advice() for one in hangs.look(admin, partitions).hanging}
    troubles |= {name: cluster.gone([name]) for name in (*inputs.values(), *outputs) if name not in found}
    for name in set(inputs.values()).intersection(found):
        if (count := len(found[name].partitions)) > 1:
            troubles[name] = f"the topic {name} has {count} partitions; order needs just one"
    shared = next((troubles[name] for name in outputs if name in troubles), None)
    return Survey(
        found, {unit: why for unit, name in inputs.items() if (why := shared or troubles.get(name))}
    )


def remade(before: Survey, after: Survey, names: Collection[str]) -> list[str]:
    """Those of the topics that were deleted and made again between two surveys."""
    kept = (name for name in names if name in before.topics and name in after.topics)
    return [name for name in kept if before.topics[name].id != after.topics[name].id]
