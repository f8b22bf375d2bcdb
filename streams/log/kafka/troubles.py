"""What a worker tells its operator of losses and stopped units: each once, for as long as it stands."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from streams.log.kafka import cluster, setup
from streams.log.kafka.snapshots import Source

logger = logging.getLogger(__name__)


class Troubles:
    def __init__(self) -> None:
        self.standing: set[str] = set()

    def report(
        self, sources: Mapping[str, Source], stopped: Mapping[str, str], remade: Collection[str]
    ) -> None:
        """On taking units up. `stopped` gives each unit's reason, and `remade` names topics."""
        troubles = [f"unit {unit!r}: {one.start.lost}" for unit, one in sources.items() if one.start.lost]
        by_reason = defaultdict(list)
        for unit, reason in stopped.items():
            by_reason[reason].append(repr(unit))
        for reason, units in by_reason.items():
            troubles.append(f"unit {cluster.some_of(units)} is stopped, and its measurements wait: {reason}")
        if remade:
            troubles.append(setup.was_remade(remade))
        self.say(troubles)

    def say(self, troubles: Sequence[str]) -> None:
        """These are now all the troubles."""
        for trouble in troubles:
            if trouble not in self.standing:
                logger.warning("%s", trouble)
        self.standing = set(troubles)
