"""kafka-python's network layer and producer, changed so that no call waits on a broker for ever.

A call that runs out of time raises `KafkaTimeoutError`. Its caller then starts again from what is committed.
This is written against kafka-python 3.0, and uses its private parts.
"""

from collections.abc import Callable
from typing import Any

from kafka import KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

PATIENCE = 60.0  # seconds without progress before a read gives up: two of the client's request timeouts
WRITE_SECONDS = 30.0  # for each step of a write. The broker aborts a transaction that is older, too.


class Network(KafkaNetClient):  # type: ignore[misc]
    """What every client takes as its `kafka_client`."""

    def __init__(self, **config: Any) -> None:
        loop = _Loop(**config)
        connections = _Connections(loop, **config)
        loop.wait_for, loop.connect_ms = connections.wait_for, config["bootstrap_timeout_ms"]
        super().__init__(loop, connections)

    def await_ready(self, node_id: Any, timeout_ms: float = 30_000) -> bool:
        """The producer's thread expects False from a broker that is away. An exception loses its request."""
        try:
            return super().await_ready(node_id, timeout_ms)
        except KafkaError:
            return False


class _Loop(NetworkSelector):  # type: ignore[misc]
    wait_for: Callable[..., Any]
    connect_ms: int

    def run(self, work: Any, *args: Any) -> Any:
        """Every blocking call of a consumer or an admin client comes through here.

        The deadline is later than any that a caller gives, so that the caller's own message comes first.
        """
        deadline_ms = PATIENCE * 1000 + self.connect_ms
        return super().run(lambda: self.wait_for(self.call_soon_with_future(work, *args), deadline_ms))


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, loop: _Loop, **config: Any) -> None:
        super().__init__(loop, **config)
        # The admin client would remember a coordinator for good, and still ask it after its broker is lost.
        self.cluster.get_coordinator = lambda *_: None

    def bootstrap(self, *args: Any, **options: Any) -> None:
        """Nobody can close a client that failed to start, so each try would leave a thread and sockets."""
        try:
            super().bootstrap(*args, **options)
        except Exception:
            self.close()
            self._net.close()
            raise

    def maybe_raise_auth_failure(self, node_id: Any) -> None:
        """Only once for each refused login, or the client would never try again with a newer token."""
        if failure := self._auth_failures.pop(node_id, None):
            raise failure


class Producer(KafkaProducer):  # type: ignore[misc]
    def __init__(self, **config: Any) -> None:
        super().__init__(max_block_ms=WRITE_SECONDS * 1000, **config)
        # After a refused batch, the client would ask for a new epoch. From a producer that has been
        # replaced, that request aborts its successor's transaction. Here it fails at once instead.
        if config.get("transactional_id"):
            self._transaction_manager._supports_epoch_bump = lambda: False

    @property
    def identity(self) -> tuple[int, int]:
        """The producer id and the epoch that the coordinator gave it."""
        given = self._transaction_manager.producer_id_and_epoch
        return given.producer_id, given.epoch

    def flush(self, timeout: float | None = None) -> None:
        try:
            super().flush(timeout or WRITE_SECONDS)
        except KafkaTimeoutError:
            raise _unconfirmed("the records") from None

    def send_offsets_to_transaction(self, offsets: Any, group_metadata: Any) -> None:
        self._await(
            self._transaction_manager.send_offsets_to_transaction(offsets, group_metadata), "the offsets"
        )

    def commit_transaction(self) -> None:
        self._await(self._transaction_manager.begin_commit(), "the commit")

    def _await(self, result: Any, what: str) -> None:
        self._sender.wakeup()
        if not result.wait(WRITE_SECONDS * 1000):
            raise _unconfirmed(what)

    def close(self, *_: Any, **__: Any) -> None:
        """It never waits or raises. Every write ends in a flush, so whatever is unsent has failed already."""
        if not getattr(self, "_closed", True):
            self._closed = True
            self._unregister_cleanup()
            self._sender.force_close()


def _unconfirmed(what: str) -> Exception:
    return KafkaTimeoutError(f"the brokers did not confirm {what} within {WRITE_SECONDS:.0f} s")
