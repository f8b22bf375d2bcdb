"""The source: it subscribes, and has each message read and stored before it acknowledges it."""

import logging
from collections.abc import Mapping
from contextlib import closing
from time import monotonic
from typing import Any

from streams.bridges.mqtt import sparkplug
from streams.bridges.mqtt.broker import Broker, Connection
from streams.bridges.mqtt.reader import Reader
from streams.bridges.outbox import Outbox
from streams.bridges.source import Link

logger = logging.getLogger(__name__)
LULL = 0.1  # seconds without a message, which show that the broker's queue is empty
CATCHING_UP = 2.0  # seconds after which it is taken to be, if messages never pause
HANG_UPS = 2  # one may be chance


class MqttSource:
    """With `keep_aliases`, Sparkplug's aliases are trusted even after messages were missed."""

    def __init__(self, address: str, broker: Broker, keep_aliases: bool = False) -> None:
        self.address, self.broker, self.keep_aliases = address, broker, keep_aliases
        self._certificates = sparkplug.certificate_filters(broker.topics)
        self._hang_ups = 0  # in a row, on being asked for the certificates
        if broker.username and broker.password and not broker.tls:
            logger.warning(
                "the password goes to %s unencrypted, so anyone on the network can read it; use mqtts://",
                address,
            )

    def listen(self, link: Link) -> None:
        """One connection, until it fails or the link is no longer wanted."""
        stored = link.outbox.notes()
        reader = Reader(link, stored, self.broker.topics, self.keep_aliases)
        client_id = self.broker.client_id or f"twin{link.outbox.id}"
        with closing(Connection(self.broker, client_id)) as connection:
            connection.open()
            if stored and not connection.resumed:
                logger.warning("the broker kept no session, so what was published meanwhile is lost")
            self._subscribe(connection, link.outbox, stored)
            queue_ends = monotonic() + CATCHING_UP if connection.resumed else 0.0
            told = False
            while link.wanted():
                asked = monotonic()
                messages = connection.receive(LULL)
                if not messages and monotonic() - asked >= LULL:
                    queue_ends = 0.0
                queued = asked < queue_ends
                has_new_tags = reader.follow(link.plant)
                reader.store(messages, queued)
                connection.acknowledge(messages)
                if has_new_tags:
                    connection.subscribe()  # again, for their retained values
                if not (told or queued):
                    link.connected(f"subscribed to {', '.join(self.broker.topics)} at {self.address}")
                    told = True

    def _subscribe(self, connection: Connection, outbox: Outbox, stored: Mapping[str, Any]) -> None:
        """A session keeps its subscriptions and can't list them, so the outbox notes which it may have."""
        wanted = {*self._certificates, *self.broker.topics}
        earlier = set(stored.get("subscriptions", ["#"]) if connection.resumed else [])  # "#" is the default
        outbox.store({}, {"subscriptions": sorted(wanted | earlier)})
        self._ask_for_certificates(connection)  # first, so that they are here before the data that needs them
        connection.subscribe()
        connection.unsubscribe(earlier - wanted)
        outbox.store({}, {"subscriptions": sorted(wanted)})

    def _ask_for_certificates(self, connection: Connection) -> None:
        """MQTT 3.1.1 lets a broker refuse a topic by closing the connection."""
        if self._hang_ups < HANG_UPS:
            try:
                connection.subscribe_if_allowed(self._certificates)
                self._hang_ups = 0
            except ConnectionError:
                self._hang_ups += 1
                if self._hang_ups == HANG_UPS:
                    logger.warning(
                        "the broker hangs up when asked for Sparkplug's retained births; going without"
                    )
                raise
