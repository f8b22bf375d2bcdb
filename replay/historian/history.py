"""Samples in time order, with repeats and conflicts settled.

A tag has one sample at a time. Where the files give it more, the one that was read last stands, as a later
export corrects an earlier one. Each other value counts as a conflict, and each further copy as a repeat.
"""

import hashlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

import numpy as np
import polars as pl

from replay.historian.samples import Samples, joined
from replay.historian.sorting import Sorter

CHUNK = 25_000  # samples, and the rest of the last one's time; a replay needs about 600 bytes for each
_TIME = pl.Datetime("us", "UTC")


@dataclass(frozen=True)
class TagSummary:
    """Every sample that was read is in exactly one of the four counts."""

    unit: str | None
    first: datetime
    last: datetime
    good: int
    bad: int
    repeated: int
    conflicts: int


class History:
    """Close it, or use it in a `with`, to free its temporary file."""

    def __init__(self, sorter: Sorter) -> None:
        self._store = sorter
        self.tags = _summaries(sorter)
        self.notes: list[str] = []  # assumptions and warnings, which the user should see
        self.tables: list[tuple[str, list[str]]] = []  # each table's file, and how it was read

    def __enter__(self) -> "History":
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    def chunks(self, tags: Collection[str] | None = None) -> Iterator[pl.DataFrame]:
        """Frames of time, tag and value (null for a bad sample), by time and then by tag.

        No time is in two chunks, and the cuts depend on the samples alone, not on the files' layout.
        """
        names = pl.Series(self._store.tags.names, dtype=pl.String)
        windows = self._settled()
        if tags is not None and not set(self.tags) <= set(tags):
            wanted = names.is_in(list(tags)).to_numpy()
            windows = (window.take(np.flatnonzero(wanted[window.tag])) for window in windows)
        for time, tag, value in _recut(windows):
            values = pl.Series(value)
            if not (good := np.isfinite(value)).all():
                values = values.set(pl.Series(~good), None)
            yield pl.DataFrame(
                {"time": pl.Series(time, dtype=_TIME), "tag": names[pl.Series(tag)], "value": values}
            )

    @cached_property
    def fingerprint(self) -> str:
        """The same for the same samples, on any machine."""
        names = sorted(self.tags)
        places = {name: at for at, name in enumerate(names)}
        place = np.array([places.get(name, 0) for name in self._store.tags.names], "<u4")
        digests = [hashlib.sha256("\0".join(names).encode()) for _ in Samples._fields]
        for time, tag, value in self._settled():
            arrays = (
                time.astype("<i8"),
                place[tag],
                np.where(np.isfinite(value), value + 0.0, np.inf).astype("<f8"),
            )
            for digest, array in zip(digests, arrays, strict=True):
                digest.update(array.data)
        return hashlib.sha256(b"".join(digest.digest() for digest in digests)).hexdigest()[:32]

    def _settled(self) -> Iterator[Samples]:
        has_repeats = any(summary.repeated or summary.conflicts for summary in self.tags.values())
        return (_settle(window)[0] if has_repeats else window for window in self._store.windows())


def from_frames(frames: Iterable[pl.DataFrame]) -> History:
    """A history of frames of time, tag and value, in any order."""
    sorter = Sorter()
    pending: list[pl.DataFrame] = []

    def flush() -> None:
        frame = pl.concat(pending)
        tags, values = sorter.tags.number(frame["tag"].cast(pl.String)), frame["value"].cast(pl.Float64)
        sorter.add(Samples(frame["time"].dt.epoch("us").to_numpy(), tags.to_numpy(), values.to_numpy()))
        pending.clear()

    for frame in frames:
        pending.append(frame)
        if len(pending) > 1000 or sum(map(len, pending)) >= CHUNK:
            flush()
    if pending:
        flush()
    return History(sorter)


def _recut(windows: Iterable[Samples]) -> Iterator[Samples]:
    """Only the chunk that spans two windows is copied."""
    rest = None
    for window in windows:
        while (lacking := CHUNK - (len(rest.time) if rest else 0)) <= len(window.time):
            end = window.time.searchsorted(window.time[lacking - 1], side="right")
            head, window = window.take(slice(end)), window.take(slice(end, None))
            yield joined([rest, head]) if rest else head
            rest = None
        rest = joined([rest, window]) if rest else window
    if rest and len(rest.time):
        yield rest


def _settle(samples: Samples) -> tuple[Samples, pl.DataFrame | None]:
    """The samples that stand, and the others' `tag`, each with whether it was a mere `repeat`."""
    time, tag, value = samples
    replaced = np.append((time[1:] == time[:-1]) & (tag[1:] == tag[:-1]), False)
    if not replaced.any():
        return samples, None
    involved = replaced | np.roll(replaced, 1)
    rivals = pl.DataFrame(
        {
            "time": time[involved],
            "tag": tag[involved],
            "value": np.where(np.isfinite(value), value, np.inf)[involved],
        }
    )
    rivals = rivals.with_columns(repeat=~pl.struct(pl.all()).is_last_distinct())
    return samples.take(~replaced), rivals.filter(replaced[involved])


def _summaries(sorter: Sorter) -> dict[str, TagSummary]:
    size = len(sorter.tags.names)
    first, last = np.full(size, 2**62), np.full(size, -(2**62))
    kept, bad, repeated, conflicts = np.zeros((4, size), np.int64)
    rectangles = sorter.rectangles()
    for rectangle in rectangles or ():
        tags = rectangle.tags
        first[tags] = np.minimum(first[tags], rectangle.first)
        last[tags] = rectangle.last
        kept[tags] += rectangle.times
        bad[tags] += rectangle.bad
    for window in () if rectangles else sorter.windows():
        (time, tag, value), dropped = _settle(window)
        codes = tag.astype(np.intp)
        counts = np.bincount(codes, minlength=size)
        if counts[kept == 0].any():
            np.minimum.at(first, codes, time)
        np.maximum.at(last, codes, time)
        kept += counts
        bad += np.bincount(codes[~np.isfinite(value)], minlength=size)
        if dropped is not None:
            repeated += np.bincount(dropped.filter("repeat")["tag"], minlength=size)
            conflicts += np.bincount(dropped.filter(~pl.col("repeat"))["tag"], minlength=size)
    table = np.column_stack([first, last, kept - bad, bad, repeated, conflicts]).tolist()
    return {
        name: TagSummary(sorter.units.get(code), _datetime(start), _datetime(end), *counts)
        for code, (name, (start, end, *counts)) in enumerate(zip(sorter.tags.names, table, strict=True))
        if kept[code]
    }


def _datetime(micros: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=micros)
