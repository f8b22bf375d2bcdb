"""The plant's nodes, and where they are on the server today.

A node id's namespace index is only a place in the server's table of URIs, which changes when the server is
reconfigured. A node that is given by index is therefore tied to the URI that the index had when the node was
first read, and follows that URI from then on.
"""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from asyncua import ua
from asyncua.ua.ua_binary import nodeid_to_binary

from twin.errors import InputError
from twin.spec.config import Channel, UnitConfig

NODE_ID = re.compile(r"(?s)(?:ns=(?P<index>\d+);|nsu=(?P<uri>[^;]+);)?(?P<name>[isgb]=.+)")


@dataclass(frozen=True, eq=False)
class Node:
    """One tag of one unit."""

    unit: str
    tag: str
    namespace: int | str  # an index or a URI, as the user gave it
    name: str  # within the namespace, like s=Name or i=7
    is_input: bool
    sampling: float  # seconds

    def __str__(self) -> str:
        return f"{'ns' if isinstance(self.namespace, int) else 'nsu'}={self.namespace};{self.name}"

    @property
    def key(self) -> str:
        """Its name in the outbox's notes. Giving the tag another node starts them afresh."""
        return f"{self.unit} {self.tag} {self}"

    def index(self, uris: Sequence[str], tied_to: str | None) -> int | None:
        """Its namespace's place in the server's table, if it has one."""
        wanted = tied_to or self.namespace
        if isinstance(wanted, int):
            return wanted if wanted < len(uris) else None
        return next((i for i, uri in enumerate(uris) if uri in (wanted, unquote(wanted))), None)

    def id(self, index: int) -> Any:
        """Its node id, in the namespace at this index."""
        return ua.NodeId.from_string(f"ns={index};{self.name}")


def unit_nodes(unit: str, config: UnitConfig, namespace: int | str) -> list[Node]:
    """A tag with no `node` is a string id in `namespace`, unless it is a node id itself."""
    nodes: dict[str, Node] = {}
    inputs = {channel.tag for channel in config.channels() if not channel.measured}
    named = {channel.tag for channel in config.channels() if channel.node}
    for channel in config.channels():
        if channel.node or channel.tag not in named:
            where, name = _parse(unit, channel, namespace)
            node = Node(unit, channel.tag, where, name, channel.tag in inputs, sampling_interval(config))
            nodes[node.key] = node
    return list(nodes.values())


def sampling_interval(config: UnitConfig) -> float:
    """Two to ten samples a period: two, so that no tick goes without, and more to keep `lateness`."""
    return min(max(config.lateness / 2, config.period / 10), config.period / 2)


def _parse(unit: str, channel: Channel, namespace: int | str) -> tuple[int | str, str]:
    text = channel.node or channel.tag
    match = NODE_ID.fullmatch(text.strip())
    if not match and not channel.node:
        return namespace, f"s={text}"
    try:
        if match:
            nodeid_to_binary(ua.NodeId.from_string(match["name"]))
            return match["uri"] or int(match["index"] or 0), match["name"]
    except (ua.UaError, ValueError, struct.error):
        pass
    raise InputError(f"units.{unit}: {text!r} is no node id; write it like ns=2;s=Name or nsu=URI;s=Name")
