"""kafka-python's clients, set up for a log."""

import logging
import ssl
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from streams.log.kafka import cluster
from streams.log.kafka.network import PATIENCE, Producer
from streams.log.kafka.settings import Settings
from streams.log.kafka.tokens import NoToken
from streams.log.kafka.topics import MAX_RECORD
from streams.log.protocol import BATCH, LogError, Refused

TRANSACTION_MS = 30_000
BATCH_BYTES = 256 << 10
TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
Messages = Collection[tuple[str, str, Collection[bytes]]]  # (topic, key, values)

# The client logs every retry of a lost connection. What matters comes back as exceptions.
logging.getLogger("kafka").setLevel(logging.CRITICAL + 1)


@contextmanager
def explained(settings: Settings, error: type[LogError] = LogError) -> Iterator[None]:
    """Turn the client's exceptions into one short message."""
    try:
        yield
    except errors.AuthorizationError as cause:
        raise _denial(cause, "READ") from None
    except NoToken as cause:
        raise error(f"{settings!r}: {cause.args[0]}") from None
    except (errors.OffsetOutOfRangeError, errors.LogTruncationError):
        raise error(f"{settings!r}: records were dropped, or their topic deleted, while being read") from None
    except (KafkaError, ssl.SSLError) as cause:
        name = type(cause).__name__
        if "bootstrap" in f"{name} {cause}".lower() or "Connection" in name:
            raise error(f"can't reach {settings!r}; check the address, TLS and credentials") from None
        text = str(cause).partition("\n")[0][:200]
        raise error(f"{settings!r}: {text if name in text else f'{name}: {text}'}") from None


def _denial(cause: Exception, right: str) -> Refused:
    """The client gives the name of a group or a topic, or a set of them, or a sentence."""
    named = cause.args[0] if cause.args else ""
    names = named if isinstance(named, set) else [str(named)[:300]]
    if isinstance(cause, errors.GroupAuthorizationFailedError):
        return cluster.denied("READ", "group", names)
    if isinstance(cause, errors.TopicAuthorizationFailedError):
        return cluster.denied(right, "topic", names)
    if isinstance(cause, errors.TransactionalIdAuthorizationFailedError):
        return cluster.denied("WRITE", "transactional id", names)
    return Refused(f"this Kafka user lacks a right: {cause}")


def consumer(settings: Settings, auto_offset_reset: str = "earliest", **more: Any) -> Any:
    """At an offset outside its topic, "none" raises, and "earliest" skips in silence."""
    client = KafkaConsumer(
        **settings.client(),
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset=auto_offset_reset,
        fetch_max_wait_ms=100,
        max_poll_records=BATCH,
        max_partition_fetch_bytes=256 << 10,
        metrics_enabled=False,
        **more,
    )
    _make_no_topics(client._cluster)
    return client


def _make_no_topics(metadata: Any) -> None:
    """kafka-python 3.0 drops this option, and a deleted topic would return with the wrong settings."""
    metadata.config["allow_auto_create_topics"] = False


def producer(settings: Settings, transactional_id: str | None = None) -> Any:
    client = Producer(
        **settings.client(),
        transactional_id=transactional_id,
        transaction_timeout_ms=TRANSACTION_MS,
        request_timeout_ms=10_000,
        delivery_timeout_ms=TRANSACTION_MS,
        compression_type=None if settings.compression == "none" else settings.compression,
        batch_size=BATCH_BYTES,
        linger_ms=1000,  # every write ends in a flush
        max_request_size=MAX_RECORD,
        metrics_enabled=False,
    )
    _make_no_topics(client._metadata)
    if transactional_id:
        try:
            client.init_transactions()
        except BaseException as error:
            client.close()
            if isinstance(error, errors.TransactionalIdAuthorizationFailedError):
                raise cluster.denied("WRITE", "transactional id", [transactional_id]) from None
            raise
    return client


def send(client: Any, messages: Messages) -> None:
    """Send, and wait until the brokers have it all."""
    for topic, _, _ in messages:  # or the client looks them up one by one, with a pause between
        client._sender.add_topic(topic)
    sent = []
    for topic, key, values in messages:
        with _naming(topic):
            sent.append((topic, _enqueue(client, topic, key, values)))
    client.flush()
    failures = [(topic, future) for topic, futures in sent for future in futures if not future.succeeded()]
    for topic, future in sorted(failures, key=lambda pair: not isinstance(pair[1].exception, TOO_LARGE)):
        with _naming(topic):
            future.get(timeout=PATIENCE)


def _enqueue(client: Any, topic: str, key: str, values: Collection[bytes]) -> list[Any]:
    """The futures of one key's records.

    Half of what `send` costs is checks whose answer is the same for them all. So only the first goes through
    it, with any that may be too large, and the others go straight into the client's batches.
    """
    place = TopicPartition(topic, home(client.partitions_for(topic), key))
    key_bytes, now = key.encode(), int(time.time() * 1000)
    futures: list[Any] = []
    for value in values:
        if futures and len(value) < BATCH_BYTES:
            futures.append(client._accumulator.append(place, now, key_bytes, value, [])[0])
        else:
            futures.append(client.send(topic, value, key_bytes, partition=place.partition, timestamp_ms=now))
    return futures


def home(partitions: Collection[Any], key: str) -> Any:
    """Of one topic's partitions, the one that Kafka's usual partitioner gives a key."""
    return sorted(partitions)[(murmur2(key.encode()) & 0x7FFFFFFF) % len(partitions)]


@contextmanager
def _naming(topic: str) -> Iterator[None]:
    try:
        yield
    except errors.AuthorizationError as cause:
        raise _denial(cause, "WRITE") from None
    except errors.UnsupportedCompressionTypeError:
        raise Refused(f"the topic {topic} refuses this codec; set `compression` to gzip or none") from None
    except TOO_LARGE:
        limits = f"its max.message.bytes should be {MAX_RECORD}, which is also the most that is sent"
        raise Refused(f"a record is too large for the topic {topic}; {limits}") from None
