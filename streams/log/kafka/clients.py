"""kafka-python's clients, set up for a log."""

import logging
import ssl
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, KafkaProducer
from kafka.errors import KafkaError

from streams.log.kafka.settings import Settings
from streams.log.kafka.topics import MAX_RECORD
from streams.log.protocol import BATCH, LogError

PATIENCE = 60.0  # seconds without progress before a read gives up
TRANSACTION_MS = 30_000
Messages = Collection[tuple[str, str, Collection[bytes]]]  # (topic, key, values)

# The client logs every retry of a lost connection. What matters comes back as exceptions.
logging.getLogger("kafka").setLevel(logging.CRITICAL + 1)


@contextmanager
def explained(settings: Settings, error: type[LogError] = LogError) -> Iterator[None]:
    """Turn the client's exceptions into one short message."""
    try:
        yield
    except (KafkaError, ssl.SSLError) as cause:
        name = type(cause).__name__
        if "bootstrap" in f"{name} {cause}".lower() or "Connection" in name:
            raise error(f"can't reach {settings!r}; check the address, TLS and credentials") from None
        text = str(cause).partition("\n")[0][:200]
        raise error(f"{settings!r}: {text if name in text else f'{name}: {text}'}") from None


def consumer(settings: Settings, **more: Any) -> Any:
    return KafkaConsumer(
        **settings.client(),
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        allow_auto_create_topics=False,
        fetch_max_wait_ms=100,
        max_poll_records=BATCH,
        max_partition_fetch_bytes=256 << 10,
        metrics_enabled=False,
        **more,
    )


def producer(settings: Settings, transactional_id: str | None = None) -> Any:
    client = KafkaProducer(
        **settings.client(),
        transactional_id=transactional_id,
        transaction_timeout_ms=TRANSACTION_MS,
        request_timeout_ms=10_000,
        delivery_timeout_ms=TRANSACTION_MS,
        compression_type="zstd",
        batch_size=256 << 10,
        linger_ms=1000,  # every write ends in a flush
        max_request_size=MAX_RECORD,
        allow_auto_create_topics=False,
        metrics_enabled=False,
    )
    if transactional_id:
        try:
            client.init_transactions()
        except BaseException:
            client.close(timeout=0)
            raise
    return client


def send(client: Any, messages: Messages) -> None:
    """Send, and wait until the brokers have it all."""
    for topic, _, _ in messages:  # or the client looks them up one by one, with a pause between
        client._sender.add_topic(topic)
    futures = []
    for topic, key, values in messages:
        key_bytes, partition = key.encode(), (0 if len(client.partitions_for(topic)) == 1 else None)
        futures += [client.send(topic, value, key_bytes, partition=partition) for value in values]
    client.flush()
    for future in futures:
        if not future.succeeded():
            future.get(timeout=PATIENCE)
