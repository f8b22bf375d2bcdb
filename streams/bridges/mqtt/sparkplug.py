"""Sparkplug B's edge nodes and devices, followed by a listener that never speaks.

A birth names a node's or a device's metrics and gives each an alias, by which later data goes. A death ends
that. The usual host asks for a rebirth whenever it is in doubt. The bridge can't, so it keeps the births in
its outbox, and reads no alias that it can't vouch for: if a node's sequence shows that messages were missed
while the bridge was away, one of them may have been a birth that gave the aliases out anew.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec

from streams.bridges.gateways import Sample
from streams.bridges.mqtt import protobuf
from streams.bridges.mqtt.protobuf import Metric, Payload
from streams.bridges.routing import Reading, Router
from streams.bridges.source import noted
from streams.events.measurements import Unreadable, Value, epoch_ms

PREFIX = "spBv1.0/"
TOPIC = re.compile(r"spBv1\.0/([^/]+)/[ND](BIRTH|DATA|DEATH)/([^/]+)(?:/([^/]+))?")
STANDING = 1000  # ms: a birth's value that is older than the birth by this is no new sample


class Address(NamedTuple):
    """What a message's topic says."""

    node: str  # group/node
    device: str | None
    kind: str  # BIRTH, DATA or DEATH


def address(topic: str) -> Address | None:
    """None for commands and hosts' states, which say nothing of the plant."""
    match = TOPIC.fullmatch(topic)
    return Address(f"{match[1]}/{match[3]}", match[4], match[2]) if match else None


class Birth(msgspec.Struct):
    """What is known of a node's own metrics, or of a device's."""

    aliases: dict[int, str] = {}
    datatypes: dict[str, int | None] = {}  # of every metric, by name
    session: int | None = None  # a node's bdSeq, which its death repeats


class News(NamedTuple):
    """What one message says of the plant's tags."""

    node: str
    kind: str  # BIRTH, DATA or DEATH
    readings: list[Reading]
    historical: bool  # all of it, so the node is still sending what it had kept
    dead: list[str]  # tags


class Network:
    """Every edge node that was heard. Changes go into `notes`, for the outbox."""

    def __init__(
        self, router: Router, stored: Mapping[str, Any], notes: dict[str, Any], keep_aliases: bool
    ) -> None:
        self.router, self.tally, self.notes = router, router.tally, notes
        self.keep_aliases = keep_aliases
        self._births = msgspec.convert(noted(stored, "birth"), dict[str, Birth])  # by group/node[/device]
        self._seqs: dict[str, int | None] = noted(stored, "seq")  # each node's last
        self._followed: set[str] = set()  # nodes heard as they spoke, on this connection
        self._origins: dict[str, set[str]] = {}  # the metrics that each tag has matched

    def read(self, sender: Address, payload: Payload, retained: bool, queued: bool) -> News:
        """`queued` says that the message may have waited in the broker. Raises `Unreadable`."""
        node, device, kind = sender
        owner = f"{node}/{device}" if device else node
        if kind == "BIRTH" and not device and not retained:
            self._forget(node)
            self._count(node, payload.seq)
        elif not retained and (device or kind == "DATA"):
            self._check_sequence(node, payload.seq)
        if not (retained or queued):
            self._followed.add(node)
        if kind == "DEATH":
            return News(node, kind, [], False, [] if retained else self._bury(owner, payload))
        if kind == "BIRTH":
            self._learn(owner, payload)
        readings = list(self._readings(owner, payload, kind == "BIRTH"))
        return News(node, kind, readings, all(metric.historical for metric in payload.metrics), [])

    def _learn(self, owner: str, payload: Payload) -> None:
        named = [(metric.name, metric) for metric in payload.metrics if metric.name]
        self._births[owner] = self.notes[f"birth {owner}"] = Birth(
            aliases={metric.alias: name for name, metric in named if metric.alias is not None},
            datatypes={leaf: one.datatype for name, metric in named for leaf, one in _leaves(name, metric)},
            session=_session(payload),
        )

    def _under(self, owner: str) -> list[str]:
        return [one for one in self._births if f"{one}/".startswith(f"{owner}/")]

    def _forget(self, owner: str) -> None:
        """Void the aliases of a device, or of a node and all its devices."""
        for one in self._under(owner):
            self._births[one] = self.notes[f"birth {one}"] = Birth(datatypes=self._births[one].datatypes)

    def _bury(self, owner: str, payload: Payload) -> list[str]:
        """The tags that have died. A broker may send an old connection's will after the next one's birth."""
        born, died = self._births.get(owner, Birth()).session, _session(payload)
        if None not in (born, died) and born != died:
            return []
        self._forget(owner)
        names = [(one, name) for one in self._under(owner) for name in self._births[one].datatypes]
        return [tag for one, name in names if (tag := self.router.find(_names(one, name)))]

    def _count(self, node: str, seq: int | None) -> None:
        self._seqs[node] = self.notes[f"seq {node}"] = seq

    def _check_sequence(self, node: str, seq: int | None) -> None:
        last = self._seqs.get(node)
        if seq is not None and last is not None and seq != (last + 1) % 256:
            self.tally.trouble("gaps in a Sparkplug sequence", f"{node!r} from {last} to {seq}")
            if node not in self._followed and not self.keep_aliases:
                self._forget(node)
        self._count(node, seq)

    def _readings(self, owner: str, payload: Payload, is_birth: bool) -> Iterator[Reading]:
        birth = self._births.get(owner) or Birth()
        for metric in payload.metrics:
            name = metric.name or (None if metric.alias is None else birth.aliases.get(metric.alias))
            if name is None:
                hint = "have the node send its birth again, and see --keep-aliases"
                self.tally.trouble("metrics of unknown aliases", f"{metric.alias} of {owner!r}; {hint}")
                continue
            for leaf, one in _leaves(name, metric):
                if not (tag := self._tag(owner, leaf)):
                    continue
                if not (time := one.time or metric.time or payload.time):
                    raise Unreadable("malformed", "a metric has no time")
                standing = is_birth and not one.historical and time < (payload.time or time) - STANDING
                value = _value(one, one.datatype or birth.datatypes.get(leaf))
                sample = Sample((tag,), epoch_ms(payload.time or time if standing else time), value, standing)
                yield from self.router.readings([sample])

    def _tag(self, owner: str, name: str) -> str | None:
        """The plant's tag for a metric, unless two devices' metrics would share it."""
        if name == "bdSeq" or name.startswith(("Node Control/", "Device Control/")):
            return None
        names = _names(owner, name)
        if (tag := self.router.find(names)) is None:
            self.tally.trouble("samples of unknown tags", repr(names[0][:80]))
            return None
        origins = self._origins.setdefault(tag, set())
        origins.add(names[0])
        if len(origins) > 1:
            both = " and ".join(repr(origin[:80]) for origin in sorted(origins)[:2])
            self.tally.trouble("samples of ambiguous tags", f"{tag}, which fits {both}; write it in full")
            return None
        return tag


def _names(owner: str, name: str) -> tuple[str, ...]:
    """group/node/device/metric, and the same with ever less of its beginning."""
    parts = owner.split("/")
    return tuple("/".join([*parts[i:], name]) for i in range(len(parts) + 1))


def _leaves(name: str, metric: Metric) -> Iterator[tuple[str, Metric]]:
    """The metric, or a template's members as instance/member."""
    if metric.members is None:
        yield name, metric
    for member in metric.members or []:
        yield from _leaves(f"{name}/{member.name}", member)


def _value(metric: Metric, datatype: int | None) -> Value:
    if type(metric.value) is not int:
        return metric.value
    number = protobuf.integer(metric.value, datatype)
    return "(an integer of no known type)" if number is None else number


def _session(payload: Payload) -> int | None:
    values = (metric.value for metric in payload.metrics if metric.name == "bdSeq")
    return next((value for value in values if isinstance(value, int)), None)
