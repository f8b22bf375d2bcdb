"""What Sparkplug's births have said: the names behind aliases, and the metrics' datatypes.

An *owner* is an edge node, `group/node`, or one of its devices, `group/node/device`. Its birth is kept in the
outbox, and is void once it has died or a newer one may have been missed. A broker that is "Sparkplug aware"
retains a copy of each newest birth, its *certificate*, which then takes the place of the void one.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from streams.bridges.mqtt.protobuf import Payload, leaves
from streams.bridges.source import noted


class Birth(msgspec.Struct):
    """What is known of a node's own metrics, or of a device's."""

    aliases: dict[int, str] = {}
    datatypes: dict[str, int | None] = {}  # of every metric, by name
    session: int | None = None  # a node's bdSeq, which its death repeats
    time: int | None = None  # None once it is void
    seq: int | None = None


class Births:
    """Each owner's last birth. With `keep_aliases` a void one keeps its aliases. Changes go into `notes`."""

    def __init__(self, stored: Mapping[str, Any], notes: dict[str, Any], keep_aliases: bool) -> None:
        self.notes, self.keep_aliases = notes, keep_aliases
        self._births = msgspec.convert(noted(stored, "birth"), dict[str, Birth])
        self._certificates: dict[str, Birth] = {}

    def __getitem__(self, owner: str) -> Birth:
        return self._births.get(owner) or Birth()

    def under(self, owner: str) -> list[str]:
        """A device, or a node and all its devices, as far as they have had births."""
        return [one for one in self._births if is_under(one, owner)]

    def learn(self, owner: str, payload: Payload) -> None:
        """Take a birth that the owner has just published."""
        self._keep(owner, _birth(payload))

    def void(self, owner: str) -> None:
        """Stop trusting one owner's birth. Its datatypes stay, since they go by name."""
        old = self[owner]
        self._keep(owner, Birth(old.aliases if self.keep_aliases else {}, old.datatypes))

    def ahead_of(self, node: str, payload: Payload) -> list[str]:
        """The devices whose births belong after this one of their node, and have overtaken it.

        A cluster of brokers keeps the order of messages only within a topic.
        """
        if payload.time is None or payload.time <= (self[node].time or 0):  # its clock may have been set back
            return []
        return [one for one in self.under(node) if (self[one].time or 0) >= payload.time]

    def note_certificate(self, owner: str, payload: Payload) -> None:
        """Keep the broker's copy of a birth, in case the bridge has missed the birth itself."""
        self._certificates[owner] = _birth(payload)

    def use_certificate(self, owner: str, time: int | None) -> bool:
        """Take the broker's copy, if it is newer than the bridge's and a message of this time follows it."""
        copy = self._certificates.get(owner)
        if copy and copy.time and (self[owner].time or 0) < copy.time <= (time or copy.time):
            self._keep(owner, copy)
            return True
        return False

    def _keep(self, owner: str, birth: Birth) -> None:
        self._births[owner] = self.notes[f"birth {owner}"] = birth


def is_under(one: str, owner: str) -> bool:
    """Whether `one` is this owner, or a device of it."""
    return f"{one}/".startswith(f"{owner}/")


def session(payload: Payload) -> int | None:
    """The bdSeq in a node's birth or death."""
    values = (metric.value for metric in payload.metrics if metric.name == "bdSeq")
    return next((value for value in values if isinstance(value, int)), None)


def _birth(payload: Payload) -> Birth:
    named = [(metric.name, metric) for metric in payload.metrics if metric.name]
    return Birth(
        aliases={metric.alias: name for name, metric in named if metric.alias is not None},
        datatypes={leaf: one.datatype for name, metric in named for leaf, one in leaves(name, metric)},
        session=session(payload),
        time=payload.time,
        seq=payload.seq,
    )
