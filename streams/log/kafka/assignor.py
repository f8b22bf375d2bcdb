"""How a group's leader shares the units out among the workers.

Each unit is a topic of one partition, so the range assignor would give them all to one worker. kafka-python's
round-robin assignor fails when the workers subscribe to different topics, as they do under `--unit`.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from kafka.coordinator.assignors.abstract import ConsumerProtocolAssignment
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor


def deal(wishes: Mapping[str, Collection[str]], order: Sequence[str]) -> dict[str, list[str]]:
    """Each topic goes to the member that has the fewest, of those that want it.

    Topics with few takers go first, and otherwise they go in `order`, which has the dearest units first.
    """
    takers: dict[str, list[str]] = {topic: [] for topic in order}
    for member in sorted(wishes):
        for topic in sorted(wishes[member]):
            takers.setdefault(topic, []).append(member)
    hands: dict[str, list[str]] = {member: [] for member in wishes}
    for topic in sorted(filter(takers.get, takers), key=lambda topic: len(takers[topic])):
        hands[min(takers[topic], key=lambda member: len(hands[member]))].append(topic)
    return hands


class Assignor(RoundRobinPartitionAssignor):  # type: ignore[misc]
    def __init__(self, order: Sequence[str]) -> None:
        self.order = order

    def assign(self, cluster: Any, members: Sequence[Any]) -> dict[str, Any]:
        hands = deal({member.member_id: member.metadata.topics for member in members}, self.order)
        return {
            member: ConsumerProtocolAssignment(self.version, [(topic, [0]) for topic in sorted(hand)], b"")
            for member, hand in hands.items()
        }
