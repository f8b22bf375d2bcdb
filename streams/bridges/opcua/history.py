"""What some nodes read during a gap, from the server's history.

A unit's samples must reach the log in the order of their times, or the first node's would make all the
others' late. So the nodes are read a page at a time, and merged as far as all of them have been read.

Live values wait until the gap is filled. A history that doesn't answer is therefore given up.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from streams.bridges.opcua.records import Change, time_of
from streams.events.measurements import as_datetime

PAGE = 1000  # values of one node
EMPTY_PAGES = 100  # in a row. A slow historian sends one whenever a request's time is up.
PATIENCE = 60.0  # seconds for a page, with the empty ones before it. Each reply has the session's limit too.
TRIES = 3  # connections that may be lost in a row without a page, before the history is taken for the cause


@dataclass
class Gap:
    """A node's values from after a source time, up to and including its `first` on this connection."""

    first: Change
    node_id: Any
    after: int  # moves on as pages are read
    refusal: str | None = None  # why the server gave no history, or not all
    page: deque[Change] = field(default_factory=deque)


class History:
    """One server's history, over one connection after another."""

    def __init__(self) -> None:
        self._unanswered = 0  # requests that got no answer, since the last changes were handed on
        self._given_up: str | None = None  # why, for the gaps of this outage

    async def fill(self, client: Any, gaps: Collection[Gap]) -> AsyncIterator[list[Change]]:
        """The changes in one unit's gaps, in order."""
        while gaps:
            for gap in gaps:
                if not gap.page:
                    gap.page.extend(await self._next_page(client, gap) or [gap.first])
                    gap.after = gap.page[-1].time
            horizon = min(gap.after for gap in gaps)
            changes = []
            for gap in gaps:
                while gap.page and gap.page[0].time <= horizon:
                    changes.append(gap.page.popleft())
            yield sorted(changes, key=lambda change: change.time)
            self._unanswered = 0
            gaps = [gap for gap in gaps if gap.page or gap.after < gap.first.time]

    def caught_up(self) -> None:
        """Every unit is past its gaps. The next outage gets a new try."""
        self._given_up = None

    async def _next_page(self, client: Any, gap: Gap) -> list[Change]:
        if gap.after + 1 >= gap.first.time:
            return []
        if self._unanswered >= TRIES:
            self._given_up = "the connection was lost each time that it was asked"
        if not self._given_up:
            self._unanswered += 1
            try:
                async with asyncio.timeout(PATIENCE):
                    page = await _read_page(client, gap)
            except TimeoutError:
                self._given_up = "it took too long to answer"
            else:
                self._unanswered -= 1
                return page
        gap.refusal = self._given_up
        return []


async def _read_page(client: Any, gap: Gap) -> list[Change]:
    """Each page is a request of its own, since a server has few continuation points to hold open."""
    details = ua.ReadRawModifiedDetails(
        IsReadModified=False,
        StartTime=as_datetime(gap.after + 1),
        EndTime=as_datetime(gap.first.time),
        NumValuesPerNode=PAGE,
        ReturnBounds=False,
    )
    wanted = ua.HistoryReadValueId(NodeId=gap.node_id)
    request = ua.HistoryReadParameters(details, ua.TimestampsToReturn.Source, False, [wanted])
    try:
        for _ in range(EMPTY_PAGES):
            (result,) = await client.uaclient.history_read(request)
            result.StatusCode.check()
            changes = _within(gap, getattr(result.HistoryData, "DataValues", None) or [])
            wanted.ContinuationPoint = result.ContinuationPoint
            if changes or not result.ContinuationPoint:
                break
        else:
            gap.refusal = f"{EMPTY_PAGES} pages had no value from the gap"
    except ua.UaStatusCodeError as error:
        gap.refusal = type(error).__name__
        return []
    if wanted.ContinuationPoint:
        request.ReleaseContinuationPoints = True
        with suppress(ua.UaStatusCodeError):
            await client.uaclient.history_read(request)
    return changes


def _within(gap: Gap, values: list[Any]) -> list[Change]:
    changes = []
    for value in values:
        if (time := time_of(value.SourceTimestamp)) is None:
            gap.refusal = "some values have no source time"
        elif gap.after < time < gap.first.time:
            changes.append(Change(gap.first.node, time, value))
    return sorted(changes, key=lambda change: change.time)
