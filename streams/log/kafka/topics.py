"""A run's topics: their names and settings."""

import hashlib
import re
from collections.abc import Collection
from typing import Any

from streams.events.catalog import DERIVED
from streams.log.kafka.settings import Settings

DAY_MS = 86_400_000
MAX_RECORD = 8 << 20  # a snapshot of thousands of particles is over Kafka's usual megabyte
COMPACTED = ("snapshots", "notes")  # notes: the manifest and writers' bookmarks
OUTPUTS = (*DERIVED, "checkpoints", "snapshots")  # what a worker writes
SHARED = (*OUTPUTS, "notes")  # the topics that a run's units share


def topic(run: str, stream: str) -> str:
    return f"twin.{run}.{stream}"


def measurements_topic(run: str, unit: str) -> str:
    """A name that Kafka doesn't allow is cleaned, and a hash keeps it apart from its lookalikes."""
    if (clean := re.sub(r"[^A-Za-z0-9._-]", "_", unit)) != unit:
        clean += "-" + hashlib.sha256(unit.encode()).hexdigest()[:8]
    return topic(run, f"measurements.{clean}")


def of_run(run: str, streams: Collection[str], existing: Collection[str]) -> set[str]:
    """Of the topics that exist, these streams of a run and all its measurements."""
    named, prefix = {topic(run, stream) for stream in streams}, topic(run, "measurements.")
    return {name for name in existing if name in named or name.startswith(prefix)}


def specifications(settings: Settings, run: str, units: Collection[str]) -> dict[str, dict[str, Any]]:
    """Records carry the wall clock as their timestamp, so retention counts from when they were written."""
    aged = {
        "cleanup.policy": "delete",
        "retention.ms": str(settings.retention.ms if settings.retention else -1),
    }
    if settings.retention:  # only whole segments expire, and by default one holds a week
        aged["segment.ms"] = str(DAY_MS)
    # Every commit writes a snapshot and a marker. Neither is cleaned away until its segment is closed.
    compacted = {"cleanup.policy": "compact", "segment.ms": "600000", "delete.retention.ms": "3600000"}

    def specification(partitions: int, configs: dict[str, str]) -> dict[str, Any]:
        configs = configs | {"max.message.bytes": str(MAX_RECORD)}
        replicas = settings.replication_factor or -1
        return {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}

    # A broker that stamps measurements itself can't be misled by a producer that sends plant time.
    stamped = aged | {"message.timestamp.type": "LogAppendTime"}
    topics = {measurements_topic(run, unit): specification(1, stamped) for unit in units}
    lasting = {"cleanup.policy": "delete", "retention.ms": "-1"}
    for name, stream in DERIVED.items():
        partitions = 1 if name == "plants" else settings.partitions
        topics[topic(run, name)] = specification(partitions, lasting if stream.lasting else aged)
    topics[topic(run, "checkpoints")] = specification(1, aged)
    return topics | {topic(run, stream): specification(1, compacted) for stream in COMPACTED}
