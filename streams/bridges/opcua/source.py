"""The source: a session, a subscription in it, and from its publications the units' records.

On connecting it waits for every node's first value, fills the gap up to those from the server's history, and
restates the inputs. What is published meanwhile waits its turn, so a unit's records keep their order.
"""

import asyncio
import logging
from collections.abc import Iterable
from typing import Any, Literal

from streams.bridges.opcua import history
from streams.bridges.opcua.nodes import Node, plant_nodes
from streams.bridges.opcua.records import Change, UnitFeed, time_of
from streams.bridges.opcua.session import Endpoint, Sessions, keep_channel
from streams.bridges.opcua.subscription import Publication, Subscription
from streams.bridges.source import Link
from twin.plant import Plant

logger = logging.getLogger(__name__)
Timing = Literal["source", "server", "receipt"]


class OpcUaSource:
    """`namespace` is for tags without a node, and `interval` the seconds between publications."""

    def __init__(
        self, endpoint: Endpoint, plant: Plant, namespace: int | str, interval: float, timing: Timing
    ) -> None:
        self.address = endpoint.url
        self.plant, self.interval, self.timing = plant, interval, timing
        self.nodes = plant_nodes(plant, namespace)
        self._sessions = Sessions(endpoint)

    def listen(self, link: Link) -> None:
        """One session, until it fails or the link is no longer wanted."""

        async def unwanted() -> None:
            while link.wanted():
                await asyncio.sleep(0.1)

        asyncio.run(_first_to_end(self._serve(link), unwanted()))

    async def _serve(self, link: Link) -> None:
        async with self._sessions.open() as client:
            subscription = Subscription(client, self.nodes, link.outbox)
            await subscription.start(self.interval)
            link.connected(f"subscribed to {len(subscription.watched)} nodes of {self.address}")
            connection = _Connection(self, subscription, link)
            await _first_to_end(connection.receive(), subscription.watch_over(), keep_channel(client))


class _Connection:
    def __init__(self, source: OpcUaSource, subscription: Subscription, link: Link) -> None:
        self.timing, self.subscription, self.link = source.timing, subscription, link
        stored = link.outbox.notes()
        self.feeds = {
            unit: UnitFeed(unit, config, stored, link.tally) for unit, config in source.plant.units.items()
        }

    async def receive(self) -> None:
        subscription = self.subscription
        opening = await subscription.opening()
        changes = [change for publication in opening for change in self._changes(publication)]
        for unit, feed in self.feeds.items():
            firsts, _ = _split(changes, unit, feed)
            await self._fill_gaps(feed, firsts, opening[-1].received)
        self._take(changes, opening[-1])
        while True:
            publication = await subscription.next()
            self._take(self._changes(publication), publication)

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
            history.Gap(first, self.subscription.watched[first.node], after)
            for first in firsts
            if first.dated and (after := feed.missed_since(first.node)) and after < first.time
        ]
        async for changes in history.fill(self.subscription.client, gaps):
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
