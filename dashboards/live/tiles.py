"""Trends of any window, at a bounded cost for each request.

Time is cut into tiles of some thousand ticks, which are read whole, thinned, and kept. A request reads the
tiles that it lacks, the newest first, until its time is up, and then gives what it has. The page asks
again, so a month fills in while one watches, and no spike is missed. A run's last tile is only extended.
"""

import time
from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple

import polars as pl

from dashboards.pages.trends import Trend, joined, pieces, step_of, thinned, trend_of
from streams.events.archive import FAR, Archive, time_of

BUCKETS = 700  # across a chart
WIDTHS = {1: 4096, 16: 32_768, 256: 32_768, 4096: 32_768}  # ticks in a kept bucket: ticks in its tile
MOST_BUCKETS = 60_000  # that are kept for one window; beyond that, coarser ones are
MOST_BYTES, OVERHEAD = 40 << 20, 8192  # of all tiles, and for each


class Tile(NamedTuple):
    """The ticks of one stretch of time."""

    trend: Trend
    read_to: int  # epoch milliseconds, like the next
    before: int | None = None  # of an empty one: the last tick before it

    @property
    def size(self) -> int:
        """Roughly, in bytes."""
        return int(self.trend.lines.estimated_size() + self.trend.spans.estimated_size()) + OVERHEAD


class Tiles:
    """One request at a time."""

    def __init__(self, seconds: float = 1.0, most_bytes: int = MOST_BYTES) -> None:
        self.seconds, self.most_bytes, self.size = seconds, most_bytes, 0
        self._kept: OrderedDict[Hashable, Tile] = OrderedDict()

    def trend(self, archive: Archive, life: int, since: int, until: int) -> tuple[Trend, int]:
        """Of a window that ends by the last tick: as much as there is time for, and where that starts."""
        in_force = [one for one in archive.descriptions if max(since, one.since) < min(until, one.until)]
        step = min(map(step_of, in_force or archive.descriptions))
        bucket = (until - since) // BUCKETS
        width = max(x for x in WIDTHS if x == 1 or x * step <= min(bucket, 256 * step))
        width = max(WIDTHS) if (until - since) // (width * step) > MOST_BUCKETS else width
        length, deadline = WIDTHS[width] * step, time.monotonic() + self.seconds
        withdrawals = sum(entry["action"] == "withdraw" for entry in archive.events("journal"))
        trends, end, has_read = list[Trend](), until, False
        while end > since:
            start = (end - 1) // length * length
            key = archive.unit, life, len(archive.voids), withdrawals, width * step, length, start
            tile = self._kept.get(key, Tile(Trend(), start))
            if tile.read_to < (wanted := min(start + length, until)):
                if has_read and time.monotonic() > deadline:
                    break
                tile, has_read = _extended(archive, tile, start, wanted, width * step), wanted < until
            self._keep(key, tile)
            trends.append(tile.trend)
            end = start if tile.before is None else tile.before + 1
        return thinned(_cut(joined(reversed(trends)), since, until), bucket), max(end, since)

    def _keep(self, key: Hashable, tile: Tile) -> None:
        old = self._kept.pop(key, None)
        self._kept[key] = tile
        self.size += tile.size - (old.size if old else 0)
        while self.size > self.most_bytes:
            self.size -= self._kept.popitem(last=False)[1].size


def _extended(archive: Archive, tile: Tile, start: int, until: int, bucket: int) -> Tile:
    trends = [tile.trend]
    for description, ticks in pieces(archive, tile.read_to, until):
        if ticks["status"][-1] is None and archive.first("setpoints", until) is None:
            # On Kafka, a commit shows in one topic a moment before it does in the next.
            until = ticks.filter(pl.col("status").is_null())["time"][0]
            ticks = ticks.filter(pl.col("time") < until)
        trends += [trend_of(archive, description, ticks)] if len(ticks) else []
    trend = joined(thinned(one, bucket) for one in trends)
    if trend.ticks:
        return Tile(Trend(trend.lines.rechunk(), trend.spans.rechunk(), *trend[2:]), until)
    before = archive.last("estimates", start - 1)
    return Tile(trend, until, time_of(before) if before else -FAR)


def _cut(trend: Trend, since: int, until: int) -> Trend:
    lines = trend.lines.filter(pl.col("time").is_between(since - trend.step, until + trend.step))
    return trend._replace(
        lines=lines, spans=trend.spans.filter(pl.col("end") > since, pl.col("start") < until)
    )
