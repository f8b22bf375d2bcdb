"""A subscription to the plant's nodes, and the watch that is kept over it.

A live subscription is never silent: with nothing to report, it sends a keep-alive every second or so. Silence
from a server that answers other requests therefore means that the subscription is gone. Silence from one that
doesn't is only slowness, until a request times out.
"""

import asyncio
import logging
import math
from collections.abc import Sequence
from time import monotonic
from typing import Any, NamedTuple

from asyncua import ua

from streams.bridges.opcua.nodes import Node
from streams.bridges.opcua.records import time_of
from streams.bridges.opcua.session import SESSION_TIMEOUT
from streams.bridges.outbox import Outbox
from streams.bridges.source import Backoff, Rebuffed, wall_clock

logger = logging.getLogger(__name__)
QUEUE = 100  # changes of one node that the server keeps between two publications
KEEP_ALIVE = 1.0  # seconds
LOOK_EVERY = 2.0  # seconds between looks at the server
RETRY_NODES = (4.0, 60.0)  # seconds: the first wait, and the longest
FIRST_VALUES = 5.0  # seconds for a node's first value to arrive, after which the others go on without it
GONE = (ua.StatusCodes.BadNodeIdUnknown, ua.StatusCodes.BadNodeIdInvalid)


class Publication(NamedTuple):
    """What the server sent at one time; nothing, for a keep-alive."""

    values: list[tuple[Node, Any]]  # with asyncua's DataValue
    sent: int  # by the server's clock
    received: int  # by the bridge's


class Subscription:
    """`watched` has the id of each node that the server has accepted."""

    def __init__(self, client: Any, nodes: Sequence[Node], outbox: Outbox) -> None:
        self.client, self.nodes, self.outbox = client, nodes, outbox
        self.watched: dict[Node, Any] = {}
        self._refused: dict[Node, str] = {}  # and why
        self._sampling: dict[str, float] = {}  # each unit's slowest, in ms, as the server revised it
        self._arrived: asyncio.Queue[tuple[Any, int]] = asyncio.Queue()
        self._sequence = 1  # of the next publication with any data
        self._unheard = 0  # looks at the server since the last publication

    async def start(self, interval: float) -> None:
        """Subscribe, with so many seconds between publications."""
        keep_alive = math.ceil(KEEP_ALIVE / interval)
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * interval,
            RequestedLifetimeCount=max(math.ceil(SESSION_TIMEOUT / interval), 3 * keep_alive),
            RequestedMaxKeepAliveCount=keep_alive,
            MaxNotificationsPerPublish=10_000,
            PublishingEnabled=True,
        )
        self._uris = await self.client.get_namespace_array()
        self._granted = await self.client.uaclient.create_subscription(wanted, self._on_publication)
        await self._watch(self.nodes)
        if not self.watched:
            raise Rebuffed(f"has none of the plant's nodes, such as {_listed(self._refused)}")

    def transit(self, unit: str) -> int:
        """The most milliseconds from a change in a unit until the server sends it."""
        return round(self._sampling.get(unit, 0) + self._granted.RevisedPublishingInterval)

    async def opening(self) -> list[Publication]:
        """The publications up to the one that completes every node's first value."""
        deadline = monotonic() + FIRST_VALUES + max(map(self.transit, self._sampling)) / 1000
        publications, silent = [await self.next()], set(self.watched)
        while silent := silent - {node for node, _ in publications[-1].values}:
            if monotonic() > deadline:
                break
            publications.append(await self.next())
        return publications

    async def next(self) -> Publication:
        """The next publication. Raises if the subscription has ended, or one has gone missing."""
        message, received = await self._arrived.get()
        values = []
        for notification in message.NotificationData or []:
            if isinstance(notification, ua.StatusChangeNotification):
                raise ConnectionError(f"the server ended the subscription: {notification.Status.name}")
            for item in getattr(notification, "MonitoredItems", None) or []:
                node = self.nodes[item.ClientHandle - 1]
                if item.Value.StatusCode and item.Value.StatusCode.value in GONE:
                    self.watched.pop(node, None)
                    self._refuse({node: item.Value.StatusCode.name})
                values.append((node, item.Value))
        if message.NotificationData:
            if message.SequenceNumber > self._sequence > 1:
                raise ConnectionError("a publication went missing")
            self._sequence = message.SequenceNumber + 1
        return Publication(values, time_of(message.PublishTime) or received, received)

    async def watch_over(self) -> None:
        """For ever: notice a lost subscription or changed namespaces, and try refused nodes again."""
        quiet = self._granted.RevisedMaxKeepAliveCount * self._granted.RevisedPublishingInterval / 1000
        backoff = Backoff(*RETRY_NODES)
        retry = monotonic() + backoff.next()
        while True:
            await asyncio.sleep(LOOK_EVERY)
            uris = await self.client.get_namespace_array()
            if uris[: len(self._uris)] != self._uris:
                raise ConnectionError("the server's namespaces changed")
            self._uris = uris
            self._unheard += 1
            if (self._unheard - 2) * LOOK_EVERY > 2 * quiet:
                raise ConnectionError("the server answers, but its subscription has gone silent")
            if self._refused and monotonic() > retry:
                await self._watch(list(self._refused))
                retry = monotonic() + backoff.next()

    def _on_publication(self, result: Any) -> None:
        self._unheard = 0
        self._arrived.put_nowait((result.NotificationMessage, wall_clock()))

    async def _watch(self, nodes: Sequence[Node]) -> None:
        notes = self.outbox.notes()
        ties = {node: notes.get(f"namespace {node.key}") for node in nodes}
        places = {node: i for node in nodes if (i := node.index(self._uris, ties[node])) is not None}
        refused = {
            node: f"no namespace {ties[node] or node.namespace}" for node in nodes if node not in places
        }
        accepted = {}
        for (node, index), result in zip(places.items(), await self._monitor(places), strict=True):
            if not result.StatusCode.is_good():
                refused[node] = result.StatusCode.name
                continue
            accepted[node] = index
            self.watched[node] = node.id(index)
            self._sampling[node.unit] = max(self._sampling.get(node.unit, 0), result.RevisedSamplingInterval)
            if self._refused.pop(node, None):
                logger.warning("the server has accepted %s", node)
        self._tie(accepted)
        self._refuse(refused)

    async def _monitor(self, places: dict[Node, int]) -> list[Any]:
        items = [
            ua.MonitoredItemCreateRequest(
                ItemToMonitor=ua.ReadValueId(NodeId=node.id(index), AttributeId=ua.AttributeIds.Value),
                MonitoringMode=ua.MonitoringMode.Reporting,
                RequestedParameters=ua.MonitoringParameters(
                    ClientHandle=self.nodes.index(node) + 1,
                    SamplingInterval=1000 * node.sampling,
                    QueueSize=QUEUE,
                    DiscardOldest=True,
                ),
            )
            for node, index in places.items()
        ]
        request = ua.CreateMonitoredItemsParameters(
            self._granted.SubscriptionId, ua.TimestampsToReturn.Both, items
        )
        return await self.client.uaclient.create_monitored_items(request) if items else []

    def _tie(self, places: dict[Node, int]) -> None:
        """Note the URIs of nodes that were given by index, and tell of any that has moved."""
        by_index = {node: index for node, index in places.items() if isinstance(node.namespace, int)}
        self.outbox.store(
            {}, {f"namespace {node.key}": self._uris[index] for node, index in by_index.items()}
        )
        for was, index in {(node.namespace, i) for node, i in by_index.items() if i != node.namespace}:
            logger.warning(
                "the namespace %s has moved from index %s to %d, and is read there; name it by its URI",
                *(self._uris[index], was, index),
            )

    def _refuse(self, refused: dict[Node, str]) -> None:
        news = {node: why for node, why in refused.items() if self._refused.get(node) != why}
        self._refused |= refused
        if news and self.watched:
            logger.warning("the server refused %d node(s), to be tried again: %s", len(news), _listed(news))


def _listed(refused: dict[Node, str]) -> str:
    return ", ".join(f"{node} ({why})" for node, why in list(refused.items())[:10])
