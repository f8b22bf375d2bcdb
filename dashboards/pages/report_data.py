"""All that a report knows of one unit in a window, read in one pass. Times are epoch milliseconds."""

import multiprocessing
import os
import signal
from collections import Counter
from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import polars as pl

from dashboards.pages import scorecard
from dashboards.pages.scorecard import Score
from dashboards.pages.timeline import Timeline, read_timeline
from dashboards.pages.trends import Trend, joined, pieces, step_of, thinned, trend_of
from streams.events.archive import FAR, Archive, time_of
from streams.events.frames import TIME, to_frame
from streams.log import Opener
from streams.runs import manifest_of

WORTH_A_WORKER, MOST_WORKERS = 500_000, 4  # measurements; each process holds a unit's ticks for its score


class UnitData(NamedTuple):
    """A unit without a tick in the window has one too, with an empty trend."""

    timeline: Timeline
    trend: Trend
    span: tuple[int, int] | None  # from its first tick to the end of its last
    is_thinned: bool
    scores: list[Score]
    rejected: Counter[str]  # by reason
    kept_from: int | None  # if the window reaches back into what has been pruned
    rolled_back: int | None = None  # when a wrong clock was last found in the window


def read_units(
    opener: Opener, run: str, units: Sequence[str], since: int, until: int, points: int, scored: bool = True
) -> list[UnitData]:
    """Those of some units, in this order. A long run's are shared among processes, the longest first."""
    with opener() as log:
        latest, plant = log.snapshots(run, units), manifest_of(log, run).whole
        sizes = {
            unit: min(latest[unit].position, (until - since) // plant.units[unit].period.ms)
            for unit in latest
        }
        workers = min(os.cpu_count() or 1, len(sizes), MOST_WORKERS, sum(sizes.values()) // WORTH_A_WORKER)
        if workers < 2:
            return [read_unit(Archive(log, run, unit), since, until, points, scored) for unit in units]
    quiet = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # on Ctrl-C, only this process speaks
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), quiet)
    try:
        begun = {
            unit: pool.submit(_read_alone, opener, run, unit, since, until, points, scored)
            for unit in sorted(units, key=lambda unit: -sizes.get(unit, 0))
        }
        return [begun[unit].result() for unit in units]
    except BrokenProcessPool:
        raise OSError(
            "a process that read the run was ended, perhaps for memory; try --from and --to"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _read_alone(opener: Opener, run: str, unit: str, *rest: Any) -> UnitData:
    with opener() as log:
        return read_unit(Archive(log, run, unit), *rest)


def read_unit(archive: Archive, since: int, until: int, points: int, scored: bool = True) -> UnitData:
    """A line has about so many points at most."""
    kept_from = archive.kept_from if archive.kept_from is not None and archive.kept_from > since else None
    since = since if kept_from is None else kept_from
    first, last = archive.first("estimates", since), archive.last("estimates", until - 1)
    if first is None or last is None or time_of(first) >= until:
        rejected = _rejected(archive, range(FAR)) if (since, until) == (-FAR, FAR) else Counter()
        return UnitData(
            read_timeline(archive, since, until, (0, 0)), Trend(), None, False, [], rejected, kept_from
        )
    start, end = time_of(first), time_of(last) + 1  # a live run goes on, and all must cover the same ticks
    bucket = 2 * (end - start) // points
    trends, tables, is_thinned = [], [], False
    for description, ticks in pieces(archive, start, end):
        whole = trend_of(archive, description, ticks)
        trends.append(thinned(whole, bucket))
        is_thinned |= trends[-1] is not whole
        if scored and description.config.goal() and description.config.SETPOINTS:
            tables.append(ticks.select(pl.col("time").cast(TIME), "status", "reason", *description.estimates))
    scores = scorecard.scores(archive, start, end, pl.concat(tables, how="diagonal")) if tables else []
    span = start, min(until, time_of(last) + step_of(archive.description_at(end - 1)))
    positions = range(
        0 if since == -FAR else first["position"], FAR if until == FAR else last["position"] + 1
    )
    timeline = read_timeline(archive, since, until, span)
    voids = [time_of(x) for x in archive.events("alerts", since, until) if x.get("void_from") is not None]
    rejected, rolled_back = _rejected(archive, positions), max(voids, default=None)
    return UnitData(timeline, joined(trends), span, is_thinned, scores, rejected, kept_from, rolled_back)


def _rejected(archive: Archive, positions: range) -> Counter[str]:
    counts = Counter[str]()
    for batch in archive.caused_by("rejected", positions):
        counts.update(dict(to_frame("rejected", batch)["reason"].value_counts().iter_rows()))
    return counts
