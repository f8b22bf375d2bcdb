"""Which units have a worker. While no measurement comes, nothing in a run's streams shows that."""

from collections.abc import Collection

from streams.log.embedded import presence as embedded
from streams.log.embedded.log import EmbeddedLog
from streams.log.protocol import Log


def served(log: Log, run: str, units: Collection[str]) -> set[str] | None:
    """Those of these units that a worker runs, or None if the log can't say."""
    if isinstance(log, EmbeddedLog):
        found = embedded.served(log.store.path, run)
        return None if found is None else found.intersection(units)
    from streams.log.kafka import presence as kafka
    from streams.log.kafka.log import KafkaLog

    return kafka.served(log, run, units) if isinstance(log, KafkaLog) else None
