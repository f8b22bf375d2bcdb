"""The source: messages are read, stored, and only then acknowledged.

QoS 1 delivers at least once, so the last messages' fingerprints are stored with their records. A message that
carries its own times is a repeat if its bytes are. Any other, such as a steady bare value, is one only if the
broker also marks it so and gives it the same packet id.
"""

import logging
import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from hashlib import blake2b
from time import monotonic
from typing import Any

from paho.mqtt.client import MQTTMessage

from streams.bridges import gateways
from streams.bridges.mqtt import protobuf, sparkplug
from streams.bridges.mqtt.broker import Broker, Connection
from streams.bridges.mqtt.dating import Dating
from streams.bridges.routing import Reading, Router
from streams.bridges.source import Link, noted, wall_clock
from streams.events.measurements import Unreadable, Value
from twin.plant import Plant

logger = logging.getLogger(__name__)
REMEMBERED = 4096  # messages
LULL = 0.1  # seconds without a message, which show that the broker's queue is empty
CATCHING_UP = 2.0  # seconds after which it is taken to be, if messages never pause
JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*[{\[]")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
WORDS: dict[str, Value] = {"true": True, "false": False, "null": None, "nan": None}


class MqttSource:
    """With `keep_aliases`, Sparkplug's aliases are trusted even after messages were missed."""

    def __init__(self, address: str, broker: Broker, plant: Plant, keep_aliases: bool = False) -> None:
        self.address, self.broker, self.plant = address, broker, plant
        self.keep_aliases = keep_aliases

    def listen(self, link: Link) -> None:
        """One connection, until it fails or the link is no longer wanted."""
        stored = link.outbox.notes()
        reader = Reader(self.plant, link, stored, self.keep_aliases)
        client_id = self.broker.client_id or f"twin{link.outbox.id}"
        with closing(Connection(self.broker, client_id)) as connection:
            connection.open()
            if stored and not connection.resumed:
                logger.warning("the broker kept no session, so what was published meanwhile is lost")
            queue_ends = monotonic() + CATCHING_UP if connection.resumed else 0.0
            told = False
            while link.wanted():
                asked = monotonic()
                messages = connection.receive(LULL)
                if not messages and monotonic() - asked >= LULL and connection.subscribed:
                    queue_ends = 0.0
                queued = asked < queue_ends
                reader.store(messages, queued)
                connection.acknowledge(messages)
                if connection.subscribed and not (told or queued):
                    link.connected(f"subscribed to {', '.join(self.broker.topics)} at {self.address}")
                    told = True


class Reader:
    """From one connection's messages to the outbox."""

    def __init__(self, plant: Plant, link: Link, stored: Mapping[str, Any], keep_aliases: bool) -> None:
        self.outbox, self.tally = link.outbox, link.tally
        self.notes: dict[str, Any] = {}  # changed since the last store
        self.router = Router(plant, link.tally)
        self.network = sparkplug.Network(self.router, stored, self.notes, keep_aliases)
        self.dating = Dating(plant, stored, self.notes)
        self.recent = Recent(stored, self.notes)

    def store(self, messages: list[MQTTMessage], queued: bool) -> None:
        """`queued` says that they may have waited in the broker. Call it with none too, as time passes."""
        readings = [self._read(message, queued) for message in messages]
        records = self.router.records([*readings, self.dating.due()])
        if records or self.notes:
            self.outbox.store(records, self.notes)
            self.notes.clear()

    def _read(self, message: MQTTMessage, queued: bool) -> list[Reading]:
        if not (payload := bytes(message.payload)):  # clears a retained value
            return []
        topic = "?"
        try:
            topic = message.topic
            if topic.startswith(sparkplug.PREFIX):
                return self._sparkplug(message, queued)
            if dated := bool(JSON.match(payload)):
                samples = gateways.samples(payload.removeprefix(BOM_UTF8))
            else:
                samples = self._bare(topic, payload)
        except (Unreadable, UnicodeDecodeError) as error:
            self._unreadable(topic, str(error))
            return []
        if self._repeats(message, dated):
            return []
        readings = self.router.readings(samples)
        if message.retain:
            return self.dating.retained(readings, dated)
        if queued and readings and not dated:
            self.tally.trouble("bare values that waited in the broker, and so measure nothing", repr(topic))
            return self.dating.queued(readings)
        return self.dating.live(readings, dated)

    def _repeats(self, message: MQTTMessage, dated: bool) -> bool:
        if repeats := not message.retain and self.recent.repeats(message, dated):
            self.tally.counts["repeated messages ignored"] += 1
        return repeats

    def _sparkplug(self, message: MQTTMessage, queued: bool) -> list[Reading]:
        if not (address := sparkplug.address(message.topic)):
            return []
        payload = protobuf.decode(bytes(message.payload))
        if self._repeats(message, dated=address.kind == "DATA"):
            return []
        news = self.network.read(address, payload, message.retain, queued)
        if message.retain:
            return self.dating.retained(news.readings)
        return self.dating.sparkplug(news, wall_clock())

    def _bare(self, topic: str, payload: bytes) -> list[gateways.Sample]:
        """A tag that says something unreadable has a bad sample, which ends its last value."""
        text = payload[:100].decode(errors="replace").strip()
        word = text.strip('"').casefold() if len(payload) <= 100 else ""
        if word not in WORDS and not NUMBER.fullmatch(word):
            self._unreadable(topic, f"{text[:40]!r} is neither a number nor JSON")
            if not self.router.find((topic,)):
                return []
            word = "null"
        value = WORDS[word] if word in WORDS else float(word)
        return [gateways.Sample((topic,), wall_clock(), value)]

    def _unreadable(self, topic: str, why: str) -> None:
        self.tally.trouble("unreadable messages", f"one on {topic[:80]!r}: {why}")


class Recent:
    """The last messages' fingerprints, in a ring of notes."""

    def __init__(self, stored: Mapping[str, Any], notes: dict[str, Any]) -> None:
        self.notes = notes
        self._count: int = stored.get("messages", 0)
        self._ring: dict[str, bytes] = noted(stored, "message")
        self._known = Counter(self._ring.values())

    def repeats(self, message: MQTTMessage, dated: bool) -> bool:
        """Whether the message has been read before. If not, it has now."""
        name = f"{0 if dated else message.mid} {message.topic}\0"
        fingerprint = blake2b(name.encode() + message.payload, digest_size=8).digest()
        if fingerprint in self._known and (dated or message.dup):
            return True
        slot = str(self._count % REMEMBERED)
        if old := self._ring.get(slot):
            self._known[old] -= 1
            if not self._known[old]:
                del self._known[old]
        self._known[fingerprint] += 1
        self._ring[slot] = self.notes[f"message {slot}"] = fingerprint
        self._count = self.notes["messages"] = self._count + 1
        return False
