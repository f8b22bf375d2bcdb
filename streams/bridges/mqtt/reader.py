"""From a broker's messages to records in the outbox, each message once.

QoS 1 delivers at least once, so the last messages' fingerprints are stored with their records. A message that
carries its own times is a repeat if its bytes are. Any other, such as a steady bare value, is one only if the
broker also marks it so and gives it the same packet id.
"""

import re
from codecs import BOM_UTF8
from collections import Counter
from collections.abc import Callable, Mapping
from hashlib import blake2b
from typing import Any

from paho.mqtt.client import MQTTMessage
from paho.mqtt.matcher import MQTTMatcher

from streams.bridges import gateways
from streams.bridges.mqtt import protobuf, sparkplug
from streams.bridges.mqtt.dating import Dating
from streams.bridges.mqtt.steady import SteadyInputs
from streams.bridges.routing import Reading, Router
from streams.bridges.source import Link, noted, wall_clock
from streams.events.measurements import Unreadable, Value
from twin.plant import Plant

REMEMBERED = 4096  # messages
JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*[{\[]")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
WORDS: dict[str, Value] = {"true": True, "false": False, "null": None, "nan": None}


class Reader:
    """From one connection's messages to the outbox."""

    def __init__(
        self, link: Link, stored: Mapping[str, Any], topics: tuple[str, ...], keep_aliases: bool
    ) -> None:
        self.outbox, self.tally = link.outbox, link.tally
        self.notes: dict[str, Any] = {}  # changed since the last store
        self.is_wanted = _matcher(topics)
        self.router = Router(link.plant, link.tally)
        self.network = sparkplug.Network(self.router, stored, self.notes, keep_aliases)
        self.dating = Dating(self.router.plant, stored, self.notes)
        self.steady = SteadyInputs(self.router.plant, self.network.current, self.dating.has_heard)
        self.recent = Recent(stored, self.notes)

    def follow(self, plant: Plant) -> bool:
        """Route to this plant's units from now on. Returns whether a unit has a tag that it hadn't."""
        if plant is self.router.plant:
            return False
        before, self.router = self.router.routes, Router(plant, self.tally)
        self.network.follow(self.router)
        self.dating.follow(plant)
        self.steady.follow(plant)
        return any(set(units).difference(before.get(tag, ())) for tag, units in self.router.routes.items())

    def store(self, messages: list[MQTTMessage], queued: bool) -> None:
        """`queued` says that they may have waited in the broker. Call it with none too, as time passes."""
        now = wall_clock()
        readings = []
        for message in sorted(messages, key=lambda message: not _is_certificate(message)):
            some = self._read(message, queued)
            readings.append(some + self.steady.along_with(some, now))
        due = self.dating.due()
        due += self.steady.along_with(due, now) + self.steady.while_quiet(now)
        records = self.router.records([*readings, due])
        if records or self.notes:
            self.outbox.store(records, self.notes)
            self.notes.clear()

    def _read(self, message: MQTTMessage, queued: bool) -> list[Reading]:
        if not (payload := bytes(message.payload)):  # clears a retained value
            return []
        topic = "?"
        try:
            topic = message.topic
            if topic.startswith(sparkplug.CERTIFICATES):
                self._certificate(topic, payload)
                return []
            if not self.is_wanted(topic):
                hint = (
                    "the broker's session has an earlier subscription; if they go on, give a new --client-id"
                )
                self.tally.trouble(
                    "messages outside --topic, which are ignored", f"one on {topic[:80]!r}: {hint}"
                )
                return []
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

    def _certificate(self, topic: str, payload: bytes) -> None:
        address = sparkplug.address(topic.removeprefix(sparkplug.CERTIFICATES))
        if address and address.kind == "BIRTH":
            self.network.births.note_certificate(address.owner, protobuf.decode(payload))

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


def _is_certificate(message: MQTTMessage) -> bool:
    try:
        return message.topic.startswith(sparkplug.CERTIFICATES)
    except UnicodeDecodeError:
        return False


def _matcher(filters: tuple[str, ...]) -> Callable[[str], bool]:
    """Whether a topic matches one of these. Only the broker knows what a filter like $share/group/a means."""
    if any(one.startswith("$") for one in filters):
        return lambda _topic: True
    matcher = MQTTMatcher()
    for one in filters:
        matcher[one] = True
    return lambda topic: any(matcher.iter_match(topic))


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
