"""Which units have a worker, even while there is nothing for it to do.

The workers are the members of the run's consumer group. The broker drops a dead one after `session_timeout`.
"""

from collections.abc import Collection

from streams.log.kafka import topics
from streams.log.kafka.clients import explained
from streams.log.kafka.log import KafkaLog
from streams.log.protocol import LogError


def served(log: KafkaLog, run: str, units: Collection[str]) -> set[str] | None:
    """Those that a worker has subscribed to, or None if that can't be found out."""
    name = topics.topic(run, "workers")
    try:
        with explained(log.settings):
            group = log.admin.describe_groups([name])[name]
    except LogError:  # a reader may lack the right to the group
        return None
    if group["error"]:
        return set() if "GroupIdNotFound" in group["error"] else None
    subscriptions = [member["member_metadata"] for member in group["members"]]
    if not all(isinstance(one, dict) for one in subscriptions):  # the broker withholds them in a rebalance
        return None
    wanted = {topic for one in subscriptions for topic in one["topics"]}
    return {unit for unit in units if topics.measurements_topic(run, unit) in wanted}
