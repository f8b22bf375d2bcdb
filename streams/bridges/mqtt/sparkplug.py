"""Sparkplug B's edge nodes and devices, followed by a listener that never speaks.

A birth names a node's or a device's metrics, and gives each an alias and its value. Later data goes by those
aliases, and has only what has changed. A death ends that. Each message has the next number of its node's
sequence, so a listener knows when it has missed one.

The usual host then asks for a rebirth. The bridge can't, so it stops trusting what may have changed:

    missed                          the values held    the aliases
    while the bridge was listening  are dropped        stay
    while it was away               are dropped        are void, since a birth may have given them out anew

It tells the user when only a rebirth will help.
"""

import logging
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from streams.bridges.gateways import Sample
from streams.bridges.mqtt import protobuf
from streams.bridges.mqtt.births import Births, session
from streams.bridges.mqtt.held import Held, HeldValues
from streams.bridges.mqtt.protobuf import Metric, Payload
from streams.bridges.routing import Reading, Router
from streams.bridges.source import noted
from streams.events.measurements import Unreadable, Value, epoch_ms

logger = logging.getLogger(__name__)
PREFIX = "spBv1.0/"
CERTIFICATES = "$sparkplug/certificates/"  # an aware broker retains each birth under this and its own topic
TOPIC = re.compile(r"spBv1\.0/([^/]+)/[ND](BIRTH|DATA|DEATH)/([^/]+)(?:/([^/]+))?")
STANDING = 1000  # ms: a birth's value that is older than the birth by this is no new sample
UNTYPED = "(an integer of no known type)"

NO_BIRTH = "the bridge lacks its current birth certificate, so it can't read its aliases and integers."
NO_VALUES = (
    "the bridge has missed some of its messages, so it doesn't know the present values of its steady inputs."
    " Unless they change, they will be stale."
)
KEEP_ALIASES = " If its aliases never change, --keep-aliases keeps them through later outages."
REBIRTH = (
    "Request a rebirth from your SCADA host (Node Control/Rebirth), or restart the node:"
    " the bridge publishes nothing, so it can't ask."
)


class Address(NamedTuple):
    """What a message's topic says."""

    node: str  # group/node
    device: str | None
    kind: str  # BIRTH, DATA or DEATH

    @property
    def owner(self) -> str:
        """The node or device whose metrics the message has."""
        return f"{self.node}/{self.device}" if self.device else self.node


def address(topic: str) -> Address | None:
    """None for commands and hosts' states, which say nothing of the plant."""
    match = TOPIC.fullmatch(topic)
    return Address(f"{match[1]}/{match[3]}", match[4], match[2]) if match else None


def certificate_filters(filters: tuple[str, ...]) -> tuple[str, ...]:
    """Where an aware broker keeps the births that these topic filters match."""
    return tuple(CERTIFICATES + one for one in filters if one.startswith((PREFIX, "+/", "#")))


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
        self.tally, self.notes = router.tally, notes
        self.births = Births(stored, notes, keep_aliases)
        self._held = HeldValues(stored, notes)
        self._seqs: dict[str, int | None] = noted(stored, "seq")  # each node's last
        self._checked: set[str] = set()  # nodes whose sequence has been seen on this connection
        self._followed: set[str] = set()  # nodes heard as they spoke, and not from the broker's queue
        self._origins: dict[str, set[str]] = {}  # the metrics that each tag has matched
        # Nodes with messages missed since their births. Earlier releases stored no values, and no `time`.
        self._incomplete = {node for node in self._seqs if self.births[node].time is None}
        self._advised: dict[str, set[str]] = {}  # what the user was told of each node since its birth
        self.follow(router)

    def follow(self, router: Router) -> None:
        """Route to these units from now on."""
        self.router = router
        units = [config.channels() for config in router.plant.units.values()]
        self._with_inputs = {  # the tags of units that have any
            channel.tag
            for channels in units
            if not all(one.measured for one in channels)
            for channel in channels
        }

        def tag_of(owner: str, name: str) -> str | None:
            """A node that is known only from the outbox makes no tag ambiguous."""
            heard = _node_of(owner) in self._checked
            return self._tag(owner, name) if heard else router.find(_names(owner, name))

        self._held.reroute(tag_of)

    def current(self, tag: str) -> Reading | None:
        """A tag's last reading, if it is a number and its node would have reported any change since."""
        held = self._held.by_tag.get(tag)
        if held and isinstance(held.value, int | float) and _node_of(held.owner) in self._checked:
            return Reading(tag, held.time, held.value)
        return None

    def read(self, sender: Address, payload: Payload, retained: bool, queued: bool) -> News:
        """`queued` says that the message may have waited in the broker. Raises `Unreadable`."""
        node, device, kind = sender
        if kind == "BIRTH" and not device and not retained:
            self._begin(node, payload)
        elif not retained and (device or kind == "DATA"):
            self._check_sequence(node, payload.seq)
        if not (retained or queued):
            self._followed.add(node)
        if kind == "DEATH":
            return News(node, kind, [], False, [] if retained else self._bury(sender.owner, payload))
        if kind == "BIRTH":
            self.births.learn(sender.owner, payload)
        elif self.births.use_certificate(sender.owner, payload.time):
            # Its values are not used: any of them may have changed since, unseen.
            self._held.drop(sender.owner, but=set(self.births.under(sender.owner)) - {sender.owner})
            self._incomplete.add(node)
        try:
            readings = list(self._readings(sender, payload, retained))
        except Unreadable:
            self._lose(node)
            raise
        if (
            kind == "DATA"
            and node in self._incomplete
            and any(one.tag in self._with_inputs for one in readings)
        ):
            self._advise(node, NO_VALUES)
        return News(node, kind, readings, all(metric.historical for metric in payload.metrics), [])

    def _lose(self, node: str) -> None:
        """A message of this node is lost, and may have changed any of its values."""
        self._held.drop(node)
        self._incomplete.add(node)

    def _begin(self, node: str, birth: Payload) -> None:
        """A node's birth starts its sequence again, and ends what its devices had said before."""
        ahead = self.births.ahead_of(node, birth)
        self._forget(node, but=ahead)
        self._count(node, max((self.births[device].seq or 0 for device in ahead), default=birth.seq))
        self._incomplete.discard(node)
        self._advised.pop(node, None)

    def _forget(self, owner: str, but: Collection[str] = ()) -> None:
        """Void the births and values of a device, or of a node and its devices."""
        self._held.drop(owner, but)
        for one in set(self.births.under(owner)).difference(but):
            self.births.void(one)

    def _bury(self, owner: str, payload: Payload) -> list[str]:
        """The tags that have died. A broker may send an old connection's will after the next one's birth."""
        born, died = self.births[owner].session, session(payload)
        if None not in (born, died) and born != died:
            return []
        self._forget(owner)
        names = [(one, name) for one in self.births.under(owner) for name in self.births[one].datatypes]
        return [tag for one, name in names if (tag := self.router.find(_names(one, name)))]

    def _count(self, node: str, seq: int | None) -> None:
        self._seqs[node] = self.notes[f"seq {node}"] = seq
        self._checked.add(node)

    def _check_sequence(self, node: str, seq: int | None) -> None:
        last = self._seqs.get(node)
        if seq is None or last is None:  # nothing shows what came before
            if node not in self._checked:
                self._lose(node)
        elif seq != (last + 1) % 256:
            self.tally.trouble("gaps in a Sparkplug sequence", f"{node!r} from {last} to {seq}")
            self._lose(node)
            if node not in self._followed:
                self._forget(node)
        self._count(node, seq)

    def _readings(self, sender: Address, payload: Payload, retained: bool) -> Iterator[Reading]:
        owner, birth = sender.owner, self.births[sender.owner]
        for metric in payload.metrics:
            name = metric.name or (None if metric.alias is None else birth.aliases.get(metric.alias))
            if name is None:
                self._advise(sender.node, NO_BIRTH)
                self.tally.trouble("metrics of unknown aliases", f"{metric.alias} of {owner!r}")
                continue
            for leaf, one in protobuf.leaves(name, metric):
                if leaf == "bdSeq" or leaf.startswith(("Node Control/", "Device Control/")):
                    continue
                tag, time = self._tag(owner, leaf), one.time or metric.time or payload.time
                value = _value(one, one.datatype or birth.datatypes.get(leaf))
                # A birth dates a value by its last change, which may be long ago.
                standing = sender.kind == "BIRTH" and not one.historical and _is_old(time, payload)
                time = payload.time if standing else time
                if time and not (retained or metric.historical or one.historical):
                    self._held.hold(tag, Held(owner, leaf, time, value))
                if tag is None:
                    self._count_unread(owner, leaf)
                    continue
                if time is None:
                    raise Unreadable("malformed", "a metric has no time")
                if value == UNTYPED and leaf not in birth.datatypes and not one.datatype:
                    self._advise(sender.node, NO_BIRTH)
                yield from self.router.readings([Sample((tag,), epoch_ms(time), value, standing)])

    def _tag(self, owner: str, name: str) -> str | None:
        """The plant's tag for a metric, unless two devices' metrics would share it."""
        names = _names(owner, name)
        if (tag := self.router.find(names)) is None:
            return None
        origins = self._origins.setdefault(tag, set())
        origins.add(names[0])
        if len(origins) > 1:
            self._held.drop_tag(tag)
            return None
        return tag

    def _count_unread(self, owner: str, name: str) -> None:
        names = _names(owner, name)
        if (tag := self.router.find(names)) is None:
            self.tally.trouble("samples of unknown tags", repr(names[0][:80]))
        else:
            both = " and ".join(repr(origin[:80]) for origin in sorted(self._origins[tag])[:2])
            self.tally.trouble("samples of ambiguous tags", f"{tag}, which fits {both}; write it in full")

    def _advise(self, node: str, advice: str) -> None:
        if advice not in (given := self._advised.setdefault(node, set())):
            given.add(advice)
            more = KEEP_ALIASES if advice == NO_BIRTH and not self.births.keep_aliases else ""
            logger.warning("Sparkplug node %r: %s %s%s", node[:80], advice, REBIRTH, more)


def _node_of(owner: str) -> str:
    return "/".join(owner.split("/")[:2])


def _names(owner: str, name: str) -> tuple[str, ...]:
    """group/node/device/metric, and the same with ever less of its beginning."""
    parts = owner.split("/")
    return tuple("/".join([*parts[i:], name]) for i in range(len(parts) + 1))


def _is_old(time: int | None, birth: Payload) -> bool:
    return time is not None and birth.time is not None and time < birth.time - STANDING


def _value(metric: Metric, datatype: int | None) -> Value:
    if type(metric.value) is not int:
        return metric.value
    number = protobuf.integer(metric.value, datatype)
    return UNTYPED if number is None else number
