"""Transactions that outlast a broker's crash.

A commit returns once the coordinator has stored its decision, and the markers that show the records to
readers are written afterwards. A lone broker (seen on Kafka 4.4.0) that is killed in between skips those
markers when it restarts. The committed records then hang, and their producer's next abort would drop them.

So a producer neither starts nor begins a transaction until its last one has ended on every partition, and it
writes any marker that was skipped, as the coordinator decided it.
"""

import logging
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

from kafka.admin import AbortTransactionSpec
from kafka.errors import (
    IncompatibleBrokerVersion,
    KafkaError,
    KafkaTimeoutError,
    RetriableError,
    UnsupportedVersionError,
)

from streams.log.kafka import clients
from streams.log.kafka.settings import Settings

logger = logging.getLogger(__name__)
SECONDS = clients.TRANSACTION_MS / 1000
Chosen = Callable[[str], bool]  # of transactional ids
ENDING = ("PrepareCommit", "PrepareAbort", "PrepareEpochFence")
ENDED = ("CompleteCommit", "CompleteAbort", "Empty")  # Empty: a new producer has aborted it


class Transactor:
    """It fences any earlier one of its name, and aborts what that one left open."""

    def __init__(self, settings: Settings, admin: Any, name: str, partitions: Collection[Any]) -> None:
        self.admin, self.name, self.partitions = admin, name, partitions
        self._finish()
        self.producer = clients.producer(settings, name)
        self.committed = False  # whether the last transaction got as far as that

    def commit(
        self, messages: clients.Messages, offsets: Mapping[Any, Any] | None = None, generation: Any = None
    ) -> None:
        self.committed = False
        self._finish()
        self.producer.begin_transaction()
        clients.send(self.producer, messages)
        if offsets:
            self.producer.send_offsets_to_transaction(offsets, generation)
        self.producer.commit_transaction()
        self.committed = True

    def close(self) -> None:
        self.producer.close(timeout=0)
        if self.committed:
            with suppress(KafkaError):  # it is then left to the next one
                self._finish(seconds=2)

    def _finish(self, seconds: float = SECONDS) -> None:
        finish(self.admin, self.partitions, lambda name: name == self.name, seconds)


def fence(settings: Settings, admin: Any, partitions: Collection[Any], chosen: Chosen) -> None:
    """End the chosen producers' transactions, sooner than their timeout would."""
    finish(admin, partitions, chosen)
    for transaction in _listed(admin, chosen, state_filters=["Ongoing"]):
        Transactor(settings, admin, transaction.transactional_id, partitions).close()


def finish(admin: Any, partitions: Collection[Any], chosen: Chosen, seconds: float = SECONDS) -> None:
    """Return once all that the coordinator has decided for the chosen producers is marked."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if _mend(admin, partitions, chosen):
                return
            time.sleep(0.002)
        except RetriableError:  # such as a leader or a coordinator that is still loading
            time.sleep(0.1)
    raise KafkaTimeoutError("the brokers don't confirm the end of a transaction")


def _mend(admin: Any, partitions: Collection[Any], chosen: Chosen) -> bool:
    """Write the skipped markers, and say whether the coordinator has none left to write itself.

    A transaction hangs if it is open at one offset both before and after the coordinator calls it ended.
    """
    if not (before := _open(admin, partitions)):
        return True
    listed = _listed(admin, chosen, producer_id_filters={producer for _, producer, _ in before})
    ended = {one.producer_id: one.state for one in listed if one.state in ENDED}
    for key, spec in (_open(admin, partitions) if ended else {}).items():
        if spec.producer_id in ended and key in before:
            _mark(admin, spec, ended[spec.producer_id] == "CompleteCommit")
    return not any(one.state in ENDING for one in listed)


def _open(admin: Any, partitions: Collection[Any]) -> dict[tuple[Any, int, int], Any]:
    """For each open (partition, producer, first offset), the epochs that its marker must carry."""
    try:
        described = admin.describe_producers(partitions)
    except (IncompatibleBrokerVersion, UnsupportedVersionError):  # before Kafka 3.0
        return {}
    return {
        (partition, p.producer_id, p.current_transaction_start_offset): AbortTransactionSpec(
            partition, p.producer_id, p.producer_epoch, p.coordinator_epoch
        )
        for partition, state in described.items()
        for p in state.active_producers
        if p.current_transaction_start_offset >= 0
    }


def _listed(admin: Any, chosen: Chosen, **filters: Any) -> list[Any]:
    by_broker = admin.list_transactions(**filters)
    return [one for some in by_broker.values() for one in some if chosen(one.transactional_id)]


def _mark(admin: Any, spec: Any, committed: bool) -> None:
    """The client has a call only for an abort, so this is that call with the other outcome allowed."""
    partition = spec.topic_partition
    logger.warning("the broker left a transaction unfinished on %s; finishing it", partition.topic)
    request = admin._abort_transaction_request(spec)
    request.markers[0].transaction_result = committed

    async def send() -> Any:
        (leader,) = await admin._async_get_leader_for_partitions([partition])
        return await admin._manager.send(request, node_id=leader)

    admin._abort_transaction_process_response(admin._manager.run(send), spec)
