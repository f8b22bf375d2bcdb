"""A connection to a broker: MQTT 3.1.1, a persistent session, QoS 1, and acknowledgement by hand.

Nothing here runs on a thread or reconnects. The caller asks for messages, and says when they are safe.
"""

import logging
import socket
import ssl
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, error_string
from paho.mqtt.enums import CallbackAPIVersion

from streams.bridges.source import Rebuffed
from twin.errors import InputError

logger = logging.getLogger(__name__)
KEEP_ALIVE = 30  # seconds
PATIENCE = 15.0  # seconds for the broker to answer a login or a subscription
MOST = 1000  # messages to be stored together


@dataclass(frozen=True, kw_only=True)
class Broker:
    """Where a broker is, how to log in, and what to subscribe to."""

    host: str
    port: int
    topics: tuple[str, ...]
    client_id: str | None = None  # names the session; by default the outbox's id does
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None


def tls_context(ca_file: Path | None, certificate: Path | None, private_key: Path | None) -> ssl.SSLContext:
    """Checks the broker's certificate and name, against `ca_file` or else the system's authorities."""

    def no_password() -> str:
        raise InputError(f"{private_key}: the private key is encrypted; give it unencrypted")

    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{ca_file}: this is no certificate in PEM") from None
    try:
        if certificate:
            context.load_cert_chain(certificate, private_key, no_password)
    except ssl.SSLError:
        raise InputError(
            f"{certificate} and {private_key} are not a certificate and its key, in PEM"
        ) from None
    return context


class Connection:
    """`resumed` says whether the broker still had the session.

    No wait is endless: a request has `PATIENCE`, and a broker that falls silent fails the keep-alive.
    """

    def __init__(self, broker: Broker, client_id: str) -> None:
        self.broker = broker
        self.resumed = self._accepted = False
        self._replies: dict[int, list[Any]] = {}  # by the request's packet id
        self._inbox: list[MQTTMessage] = []
        self._client = client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=False,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if broker.username:
            client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect = self._on_connect
        client.on_subscribe = client.on_unsubscribe = self._on_reply
        client.on_message = lambda _client, _data, message: self._inbox.append(message)

    def open(self) -> None:
        """Log in. Messages that waited in the session arrive from now on."""
        try:
            self._client.connect(self.broker.host, self.broker.port, KEEP_ALIVE)
        except ssl.SSLCertVerificationError as error:
            raise Rebuffed(
                f"can't be trusted: {error.verify_message}; check the host and --ca-file"
            ) from None
        # Acknowledgements are small, and the broker sends no more until it has them.
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
        self._await(lambda: self._accepted, "the login; check the port, TLS and --certificate")

    def subscribe(self) -> None:
        """Subscribe to the topics. The broker sends their retained messages each time that this is called."""
        topics = self.broker.topics
        grants = self._reply_to(self._client.subscribe([(topic, 1) for topic in topics]))
        for topic, grant in zip(topics, grants, strict=False):
            if grant.is_failure:
                raise Rebuffed(f"refused the subscription to {topic!r}")
            if grant.value == 0:
                logger.warning("the broker grants only QoS 0 for %r, so an outage will lose messages", topic)

    def subscribe_if_allowed(self, topics: Collection[str]) -> None:
        """Ask for topics that the bridge can do without. At QoS 0 they pass the session's queue."""
        if topics:
            self._reply_to(self._client.subscribe([(topic, 0) for topic in topics]))

    def unsubscribe(self, topics: Collection[str]) -> None:
        """End subscriptions that the session may still have."""
        if topics:
            self._reply_to(self._client.unsubscribe(sorted(topics)))

    def _reply_to(self, request: tuple[Any, Any]) -> list[Any]:
        _, packet_id = request
        self._await(lambda: packet_id in self._replies, "a change of the subscriptions")
        return self._replies.pop(packet_id)

    def _await(self, answered: Callable[[], bool], request: str) -> None:
        deadline = monotonic() + PATIENCE
        while not answered():
            if self._client.loop(0.5) or monotonic() > deadline:
                raise ConnectionError(f"it didn't answer {request}")

    def receive(self, seconds: float) -> list[MQTTMessage]:
        """The messages that are there, after waiting so long at most for the first."""
        before = -1
        while before < len(self._inbox) < MOST:
            before = len(self._inbox)
            if code := self._client.loop(0 if before else seconds):
                if self._inbox:  # those at QoS 0 won't come again
                    break
                raise ConnectionError(error_string(code).rstrip("."))
        messages, self._inbox = self._inbox, []
        return messages

    def acknowledge(self, messages: Iterable[MQTTMessage]) -> None:
        """Let the broker forget these."""
        for message in messages:
            self._client.ack(message.mid, message.qos)

    def close(self) -> None:
        """The session stays, and the broker queues for it."""
        self._client.disconnect()
        if still_open := self._client.socket():
            still_open.close()

    def _on_connect(self, _client: Client, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
        if reason == "Server unavailable":
            raise ConnectionError("it is unavailable")
        if reason.is_failure:
            raise Rebuffed(f"refused the connection: {reason}; check --username and $TWIN_MQTT_PASSWORD")
        self._accepted, self.resumed = True, flags.session_present

    def _on_reply(self, _client: Client, _data: Any, packet_id: int, codes: Any, _properties: Any) -> None:
        self._replies[packet_id] = codes
