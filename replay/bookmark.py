"""How far a run has been fed, and where the next files go on from.

The bookmark commits with the records, so the same command resumes an interrupted replay, and a later file
continues a finished one. A run only goes forward, with one exception. If an export ended in a few rows far
past the others, and the next export has samples in that gap, then those rows were strays, and the run goes on
from before them.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median_low

import msgspec
import polars as pl

from replay.historian import History
from streams.clock import UNUSUAL, Clock
from streams.events import snapshots
from streams.log.protocol import Log
from twin.errors import InputError
from twin.spec.config import UnitConfig

FAR = 2**62
TAIL = 24  # a unit's last times, among which strays are looked for
MOST_SOURCES, MOST_ENTRIES = 100, 5000


class Bookmark(msgspec.Struct):
    """Times are epoch microseconds."""

    v: int = 1
    sources: list[str] = []  # fingerprints of the histories fed so far
    since: int = -FAR  # where the first replay's window began
    fed: dict[str, int] = {}  # each unit's last time
    open: list[str] = []  # units that still lack their end marker
    gaps: dict[str, tuple[int, int]] = {}  # by unit: the times on either side of a gap just before its end
    entries: list[str] = []  # digests of the journal's entries that have been fed


def decode(stored: bytes | None, since: int) -> Bookmark:
    """A run's bookmark, or a new one for a window that begins at `since`."""
    bookmark = msgspec.json.decode(stored, type=Bookmark) if stored else Bookmark(since=since)
    if bookmark.v != 1:
        raise InputError(f"the run's bookmark has version {bookmark.v}, from a later release; upgrade")
    return bookmark


def last_gap(times: Sequence[int], config: UnitConfig) -> tuple[int, int] | None:
    """The first step among a unit's last times that its clock would take for a leap."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    longest = max(Clock(config).leap * 1000, UNUSUAL * median_low(steps or [0]))
    return next(((earlier, later) for earlier, later in pairwise(times) if later - earlier > longest), None)


def refused_ends(log: Log, run: str, bookmark: Bookmark) -> dict[str, tuple[int, int]]:
    """The same gaps as the twins saw them: where one has read all, and its clock is short of what was fed."""
    gaps = {}
    for unit, latest in log.snapshots(run, bookmark.fed.keys() - {*bookmark.open, *bookmark.gaps}).items():
        newest = snapshots.decode(unit, latest.data).state["aligner"]["clock"]["newest"]
        if newest is not None and newest < bookmark.fed[unit] // 1000:
            unread = log.read(run, "measurements", [unit], latest.cursor)
            if not any(batch.records for batch in unread):
                gaps[unit] = newest * 1000 + 999, bookmark.fed[unit]
    return gaps


def step_back(bookmark: Bookmark, history: History, tags: Mapping[str, Sequence[str]]) -> None:
    """Go back before the strays of each unit whose gap this history has samples in. `tags` are by unit."""
    for unit in sorted(bookmark.gaps.keys() & tags.keys()):
        before, after = bookmark.gaps[unit]
        inside = pl.col("time").dt.epoch("us").is_between(before, after, "none").any()
        if any(chunk.select(inside).item() for chunk in history.chunks(tags[unit])):
            bookmark.fed[unit] = before
            del bookmark.gaps[unit]
