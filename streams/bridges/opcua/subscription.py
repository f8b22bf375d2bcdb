"""A subscription to the plant's nodes, and the watch that is kept over it.

A live subscription is never silent: with nothing to report, it sends a keep-alive every second or so. Silence
from a server that answers other requests therefore means that the subscription is gone. Silence from one that
doesn't is only slowness, until a request times out.
"""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Sequence
from itertools import count
from time import monotonic
from typing import Any, NamedTuple

from asyncua import ua

from streams.bridges.opcua.nodes import Node
from streams.bridges.opcua.records import status_of, time_of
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

    def __init__(self, client: Any, outbox: Outbox) -> None:
        self.client, self.outbox = client, outbox
        self.watched: dict[Node, Any] = {}
        self._nodes: dict[int, Node] = {}  # by the handle that their values come with
        self._items: dict[int, int] = {}  # the server's id for each handle that it has accepted
        self._handles = count(1)
        self._changing = asyncio.Lock()  # the monitored items
        self._refused: dict[Node, str] = {}  # and why
        self._sampling: dict[str, float] = {}  # each unit's slowest, in ms, as the server revised it
        self._arrived: asyncio.Queue[tuple[Any, int]] = asyncio.Queue()
        self._sequence = 1  # of the next publication with any data
        self._unheard = 0  # looks at the server since the last publication

    async def start(self, interval: float) -> None:
        """Subscribe, as yet to no node, with so many seconds between publications."""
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

    async def add(self, nodes: Sequence[Node]) -> None:
        """Monitor these nodes too. Those that the server refuses are tried again later."""
        async with self._changing:
            await self._watch(nodes)

    async def remove(self, units: Collection[str]) -> None:
        """Stop monitoring these units' nodes. What is still on its way from them is dropped."""

        async def delete(items: list[int]) -> list[Any]:
            request = ua.DeleteMonitoredItemsParameters(self._granted.SubscriptionId, items)
            return await self.client.uaclient.delete_monitored_items(request)

        async with self._changing:
            self._nodes = {handle: node for handle, node in self._nodes.items() if node.unit not in units}
            self.watched = {node: id_ for node, id_ in self.watched.items() if node.unit not in units}
            self._refused = {node: why for node, why in self._refused.items() if node.unit not in units}
            self._sampling = {unit: ms for unit, ms in self._sampling.items() if unit not in units}
            await _in_parts(delete, [self._items.pop(one) for one in self._items.keys() - self._nodes.keys()])

    def require_any(self) -> None:
        """A server that refuses every node is likely the wrong one."""
        if self._refused and not self.watched:
            raise Rebuffed(f"has none of the plant's nodes, such as {_listed(self._refused)}")

    def transit(self, unit: str) -> int:
        """The most milliseconds from a change in a unit until the server sends it."""
        return round(self._sampling.get(unit, 0) + self._granted.RevisedPublishingInterval)

    async def opening(self, units: Collection[str]) -> list[Publication]:
        """The publications up to the one that completes the first values of these units' nodes."""
        deadline = monotonic() + FIRST_VALUES + max(map(self.transit, units), default=0) / 1000
        publications, silent = [await self.next()], {node for node in self.watched if node.unit in units}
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
                if (node := self._nodes.get(item.ClientHandle)) is None:
                    continue
                if (status := status_of(item.Value)).value in GONE:
                    self.watched.pop(node, None)
                    self._refuse({node: status.name})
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
                async with self._changing:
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
        accepted, short = {}, {}
        handles = {next(self._handles): node for node in places}
        self._nodes |= handles  # a first value may arrive before the reply does
        items = [_item(handle, node, places[node]) for handle, node in handles.items()]
        for (handle, node), result in zip(handles.items(), await _in_parts(self._create, items), strict=True):
            if not result.StatusCode.is_good():
                refused[node] = result.StatusCode.name
                del self._nodes[handle]
                continue
            if self._is_too_short(result, node):
                short[node] = f"a queue of {result.RevisedQueueSize}"
            self._items[handle] = result.MonitoredItemId
            accepted[node] = index = places[node]
            self.watched[node] = node.id(index)
            self._sampling[node.unit] = max(self._sampling.get(node.unit, 0), result.RevisedSamplingInterval)
            if self._refused.pop(node, None):
                logger.warning("the server has accepted %s", node)
        self._tie(accepted)
        self._refuse(refused)
        if short:
            logger.warning(
                "the server queues too few changes of %s, and may drop samples without saying so;"
                " a shorter --interval makes that less likely",
                _listed(short),
            )

    def _is_too_short(self, granted: Any, node: Node) -> bool:
        """Whether a queue can't hold the samples of one publication, and one more in case that is late."""
        sampling = granted.RevisedSamplingInterval or 1000 * node.sampling
        return granted.RevisedQueueSize < self._granted.RevisedPublishingInterval / sampling + 1

    async def _create(self, items: list[Any]) -> list[Any]:
        request = ua.CreateMonitoredItemsParameters(
            self._granted.SubscriptionId, ua.TimestampsToReturn.Both, items
        )
        return await self.client.uaclient.create_monitored_items(request)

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


def _item(handle: int, node: Node, index: int) -> Any:
    return ua.MonitoredItemCreateRequest(
        ItemToMonitor=ua.ReadValueId(NodeId=node.id(index), AttributeId=ua.AttributeIds.Value),
        MonitoringMode=ua.MonitoringMode.Reporting,
        RequestedParameters=ua.MonitoringParameters(
            ClientHandle=handle, SamplingInterval=1000 * node.sampling, QueueSize=QUEUE, DiscardOldest=True
        ),
    )


async def _in_parts(request: Callable[[list[Any]], Awaitable[list[Any]]], items: list[Any]) -> list[Any]:
    """A result for each item. A request that has too many for the server is made again in halves.

    That also suits a server that has a limit and doesn't publish it as MaxMonitoredItemsPerCall.
    """
    try:
        return await request(items) if items else []
    except ua.uaerrors.BadTooManyOperations:
        if not (half := len(items) // 2):
            raise
        return await _in_parts(request, items[:half]) + await _in_parts(request, items[half:])


def _listed(nodes: dict[Node, str]) -> str:
    return ", ".join(f"{node} ({note})" for node, note in list(nodes.items())[:10])
