"""What some nodes read during a gap, from the server's history.

A unit's samples must reach the log in the order of their times, or the first node's would make all the
others' late. So the nodes are read a page at a time, and merged as far as all of them have been read.
"""

from collections import deque
from collections.abc import AsyncIterator, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from asyncua import ua

from streams.bridges.opcua.records import Change, time_of
from streams.events.measurements import as_datetime

PAGE = 1000  # values of one node


@dataclass
class Gap:
    """A node's values from after a source time, up to and including its `first` on this connection."""

    first: Change
    node_id: Any
    after: int  # moves on as pages are read
    refusal: str | None = None  # why the server gave no history, or not all
    page: deque[Change] = field(default_factory=deque)


async def fill(client: Any, gaps: Collection[Gap]) -> AsyncIterator[list[Change]]:
    """The changes in one unit's gaps, in order."""
    while gaps:
        for gap in gaps:
            if not gap.page:
                gap.page.extend(await _read_page(client, gap) or [gap.first])
                gap.after = gap.page[-1].time
        horizon = min(gap.after for gap in gaps)
        changes = []
        for gap in gaps:
            while gap.page and gap.page[0].time <= horizon:
                changes.append(gap.page.popleft())
        yield sorted(changes, key=lambda change: change.time)
        gaps = [gap for gap in gaps if gap.page or gap.after < gap.first.time]


async def _read_page(client: Any, gap: Gap) -> list[Change]:
    """Each page is a request of its own, since a server has few continuation points to hold open."""
    if gap.after + 1 >= gap.first.time:
        return []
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
        while True:
            (result,) = await client.uaclient.history_read(request)
            result.StatusCode.check()
            values = getattr(result.HistoryData, "DataValues", None) or []
            wanted.ContinuationPoint = result.ContinuationPoint
            if values or not result.ContinuationPoint:  # a slow historian may send an empty page
                break
    except ua.UaStatusCodeError as error:
        gap.refusal = type(error).__name__
        return []
    if wanted.ContinuationPoint:
        request.ReleaseContinuationPoints = True
        with suppress(ua.UaStatusCodeError):
            await client.uaclient.history_read(request)
    changes = (Change(gap.first.node, time_of(value.SourceTimestamp) or gap.after, value) for value in values)
    return sorted((c for c in changes if gap.after < c.time < gap.first.time), key=lambda c: c.time)
