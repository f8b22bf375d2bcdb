"""The source: a session, a subscription in it, and from its publications the units' records.

On connecting it waits for every node's first value, fills the gap up to those from the server's history, and
restates the inputs. What is published meanwhile waits its turn, so a unit's records keep their order. A unit
that joins the run, or whose tags change, starts in the same way on the connection that is open.
"""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any, Literal

from streams.bridges.opcua.history import Gap, History
from streams.bridges.opcua.nodes import Node, unit_nodes
from streams.bridges.opcua.records import Change, UnitFeed, time_of
from streams.bridges.opcua.session import Endpoint, Sessions, keep_channel
from streams.bridges.opcua.subscription import Publication, Subscription
from streams.bridges.source import Link
from twin.errors import InputError
from twin.plant import Plant
from twin.spec.config import UnitConfig

logger = logging.getLogger(__name__)
Timing = Literal["source", "server", "receipt"]


class OpcUaSource:
    """`namespace` is for tags without a node, and `interval` the seconds between publications."""

    def __init__(self, endpoint: Endpoint, namespace: int | str, interval: float, timing: Timing) -> None:
        self.address = endpoint.url
        self.namespace, self.interval, self.timing = namespace, interval, timing
        self.history = History()
        self._sessions = Sessions(endpoint)

    def listen(self, link: Link) -> None:
        """One session, until it fails or the link is no longer wanted."""

        async def unwanted() -> None:
            while link.wanted():
                await asyncio.sleep(0.1)

        if link.up_since is None:  # a mistyped node id ends the command, even if the server is away
            for unit, config in link.plant.units.items():
                unit_nodes(unit, config, self.namespace)
        asyncio.run(_first_to_end(self._serve(link), unwanted()))

    async def _serve(self, link: Link) -> None:
        async with self._sessions.open() as client:
            subscription = Subscription(client, link.outbox)
            await subscription.start(self.interval)
            connection = _Connection(self, subscription, link)
            await connection.configure()
            subscription.require_any()
            link.connected(f"subscribed to {len(subscription.watched)} nodes of {self.address}")
            await _first_to_end(connection.receive(), subscription.watch_over(), keep_channel(client))


class _Connection:
    def __init__(self, source: OpcUaSource, subscription: Subscription, link: Link) -> None:
        self.namespace, self.timing, self.history = source.namespace, source.timing, source.history
        self.subscription, self.link = subscription, link
        self.plant: Plant | None = None
        self.feeds: dict[str, UnitFeed] = {}

    async def configure(self) -> None:
        """Subscribe to the nodes of the run's present units. A unit that is read as before is left alone."""
        self.plant = plant = self.link.plant
        ended = {
            unit for unit, feed in self.feeds.items() if not _reads_alike(feed.config, plant.units.get(unit))
        }
        await self.subscription.remove(ended)
        self.feeds = {unit: feed for unit, feed in self.feeds.items() if unit not in ended}
        stored, nodes = self.link.outbox.notes(), []
        for unit, config in plant.units.items():
            if unit not in self.feeds:
                try:
                    nodes += unit_nodes(unit, config, self.namespace)
                    self.feeds[unit] = UnitFeed(unit, config, stored, self.link.tally)
                except InputError as error:
                    logger.warning("%s. The unit is not fed.", error)
        await self.subscription.add(nodes)

    async def receive(self) -> None:
        while True:
            await self._start_units()
            while self.plant is self.link.plant:
                publication = await self.subscription.next()
                self._take(self._changes(publication), publication)
            await self.configure()

    async def _start_units(self) -> None:
        """Wait for the first values of the units that have none yet, and fill the gaps up to those."""
        new = {unit: feed for unit, feed in self.feeds.items() if not feed.held}
        opening = await self.subscription.opening(new)
        changes = [change for publication in opening for change in self._changes(publication)]
        for unit, feed in new.items():
            firsts, _ = _split(changes, unit, feed)
            await self._fill_gaps(feed, firsts, opening[-1].received)
        self._take(changes, opening[-1])
        self.history.caught_up()

    def _changes(self, publication: Publication) -> list[Change]:
        changes = []
        for node, data in publication.values:
            source = time_of(data.SourceTimestamp) if self.timing == "source" else None
            server = time_of(data.ServerTimestamp) or publication.sent
            fallback = publication.received if self.timing == "receipt" else server
            changes.append(Change(node, source or fallback, data, dated=source is not None))
        return changes

    def _take(self, changes: list[Change], publication: Publication) -> None:
        for unit, feed in self.feeds.items():
            firsts, later = _split(changes, unit, feed)
            feed.take(firsts, later, publication.received)
            feed.restate(publication.received, publication.sent, self.subscription.transit(unit))
        self._store()

    async def _fill_gaps(self, feed: UnitFeed, firsts: list[Change], now: int) -> None:
        gaps = [
            Gap(first, node_id, after)
            for first in firsts
            if (node_id := self.subscription.watched.get(first.node))
            if first.dated and (after := feed.missed_since(first.node)) and after < first.time
        ]
        async for changes in self.history.fill(self.subscription.client, gaps):
            feed.recover(changes, now)
            self._store()
        if refused := [f"{gap.first.node.tag} ({gap.refusal})" for gap in gaps if gap.refusal]:
            logger.warning("the server gave no history of %s, so a gap may remain", ", ".join(refused[:10]))

    def _store(self) -> None:
        records = {unit: feed.records for unit, feed in self.feeds.items() if feed.records}
        notes = {key: note for feed in self.feeds.values() for key, note in feed.notes.items()}
        if records or notes:
            self.link.outbox.store(records, notes)
        for feed in self.feeds.values():
            feed.records, feed.notes = [], {}


def _reads_alike(old: UnitConfig, new: UnitConfig | None) -> bool:
    """Whether all is the same that the bridge uses. It is after a `fit`, for example."""
    return new is not None and (old.channels(), old.period, old.lateness) == (
        new.channels(),
        new.period,
        new.lateness,
    )


def _split(changes: Iterable[Change], unit: str, feed: UnitFeed) -> tuple[list[Change], list[Change]]:
    """Of one unit's changes, those that are a node's first on this connection, and the others."""
    firsts: dict[Node, Change] = {}
    later = []
    for change in changes:
        if change.node.unit == unit:
            if change.node in feed.held or change.node in firsts:
                later.append(change)
            else:
                firsts[change.node] = change
    return list(firsts.values()), later


async def _first_to_end(*jobs: Any) -> None:
    """Run coroutines until one ends, and end as it did."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        if task.cancelled():  # asyncua does that to a request whose connection has gone
            raise ConnectionError("a request was dropped")
        task.result()
