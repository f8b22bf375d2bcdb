"""Sorts any number of samples in bounded memory: an external merge sort, with NumPy doing each step.

Each block that is added is sorted and written to a temporary file as a run, and every 1024th sample's time
is kept in memory as a mark. To read, the marks of all runs cut time into windows of about equal size, and
each window is gathered from the runs that reach into it. Files in time order, newest first or tag after tag
all take this one path, and what is in order already is only checked.

The commonest block is a full rectangle: rising times, and the same tags at each. It needs no sorting, and
its tags and counts are kept once instead of for every sample.
"""

import os
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import polars as pl

from replay.historian.files import limits
from replay.historian.samples import Numbering, Samples, joined
from replay.historian.tables.cells import is_unit
from twin.errors import InputError
from twin.spec.quantities import fold_unit

STRIDE = 1024  # samples from mark to mark
WINDOW = 64  # marks
_IN_MEMORY = 2 * limits.MB


class _Stored(NamedTuple):
    """An array in the temporary file."""

    offset: int
    dtype: np.dtype[Any]


class _Ragged(NamedTuple):
    """The tags of a run whose times each have their own."""

    starts: _Stored  # where each time's samples begin, and where the last one's end
    tags: _Stored


class Rectangle(NamedTuple):
    """The tags of a run that has them all at every time, and its counts."""

    tags: npt.NDArray[np.uint32]
    bad: npt.NDArray[np.intp]  # of each tag
    times: int
    first: int
    last: int


class _Run(NamedTuple):
    times: _Stored  # each one once
    shape: _Ragged | Rectangle
    values: _Stored
    marks: npt.NDArray[np.int64]  # the time of every STRIDE-th sample, and of the last
    places: npt.NDArray[np.intp]  # of the marks among the times


class Sorter:
    """Takes blocks of samples in any order, and gives them back in windows of time."""

    def __init__(self) -> None:
        self.tags = Numbering()
        self.units: dict[int, str] = {}
        self.runs: list[_Run] = []
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def set_unit(self, tag: int, unit: str | None) -> None:
        if not unit or fold_unit(known := self.units.setdefault(tag, unit)) == fold_unit(unit):
            return
        if is_unit(unit) and is_unit(known):
            raise InputError(
                f"{self.tags.names[tag]!r} comes both in {known} and in {unit}; a tag has one unit"
            )

    def add(self, samples: Samples) -> None:
        if not len(samples.time):
            return
        time, tag, value = self._sorted(samples)
        starts = np.flatnonzero(np.concatenate([[True], time[1:] != time[:-1], [True]]))
        times, marks = time[starts[:-1]], np.append(time[::STRIDE], time[-1])
        small_tag = tag.astype(np.min_scalar_type(len(self.tags.names)))
        shape = _Ragged(self._write(starts.astype(np.int32)), self._write(small_tag))
        self.runs.append(
            _Run(self._write(times), shape, self._write(value), marks, times.searchsorted(marks))
        )

    def add_rows(
        self, times: npt.NDArray[np.int64], tags: npt.NDArray[np.uint32], values: npt.NDArray[np.float64]
    ) -> None:
        """`values` has a row for each time and a column for each tag, and NaN where there is no sample."""
        unusable = ~np.isfinite(values)
        flawed = unusable.any()
        in_order = (np.diff(times) > 0).all() and (np.diff(self.tags.ranks()[tags]) > 0).all()
        if not len(times) or not in_order or (flawed and np.isnan(values).any()):
            samples = Samples(times.repeat(len(tags)), np.tile(tags, len(times)), values.ravel())
            self.add(samples.filled())
            return
        places = np.append(np.arange(0, values.size, STRIDE) // len(tags), len(times) - 1)
        bad = unusable.sum(axis=0) if flawed else np.zeros(len(tags), np.intp)
        shape = Rectangle(tags, bad, len(times), times[0], times[-1])
        self.runs.append(_Run(self._write(times), shape, self._write(values), times[places], places))

    def rectangles(self) -> list[Rectangle] | None:
        """All runs, if they are rectangles that share no time. Their counts then tell all."""
        found = sorted(
            (run.shape for run in self.runs if isinstance(run.shape, Rectangle)), key=lambda x: x.first
        )
        apart = all(before.last < after.first for before, after in pairwise(found))
        return found if apart and len(found) == len(self.runs) else None

    def windows(self) -> Iterator[Samples]:
        """All samples by time, then by tag's name, then in the order added. No time is in two windows."""
        if not self.runs:
            return
        firsts, lasts = np.array([run.marks[[0, -1]] for run in self.runs]).T
        marks = np.sort(np.concatenate([run.marks for run in self.runs]))
        for since, until in pairwise([*np.unique(marks[::WINDOW]), lasts.max() + 1]):
            reaching = np.flatnonzero((firsts < until) & (lasts >= since))
            parts = [self._between(self.runs[at], since, until) for at in reaching]
            yield self._sorted(joined(parts)) if parts[1:] else parts[0]

    def span(self, runs: range) -> tuple[int, int]:
        """The first and the last time in these runs."""
        return min(self.runs[at].marks[0] for at in runs), max(self.runs[at].marks[-1] for at in runs)

    def spans(self, runs: range) -> dict[int, tuple[int, int]]:
        """The same for each tag, which takes reading them."""
        found: dict[int, tuple[int, int]] = {}
        for run in (self.runs[at] for at in runs):
            time, tag, _ = self._between(run, run.marks[0], run.marks[-1] + 1)
            ends = pl.DataFrame({"tag": tag, "time": time}).group_by("tag")
            for code, first, last in ends.agg(first=pl.min("time"), last=pl.max("time")).iter_rows():
                known = found.get(code, (first, last))
                found[code] = min(first, known[0]), max(last, known[1])
        return found

    def _between(self, run: _Run, since: int, until: int) -> Samples:
        after, beyond = run.marks.searchsorted([since, until])
        first, last = run.places[max(after - 1, 0)], run.places[min(beyond, len(run.marks) - 1)]
        times = self._read(run.times, first, last + 1)
        low, high = times.searchsorted([since, until])
        if isinstance(run.shape, Rectangle):
            width = len(run.shape.tags)
            values = self._read(run.values, (first + low) * width, (first + high) * width)
            return Samples(times[low:high].repeat(width), np.tile(run.shape.tags, high - low), values)
        starts = self._read(run.shape.starts, first + low, first + high + 1)
        tags, values = (self._read(stored, starts[0], starts[-1]) for stored in (run.shape.tags, run.values))
        return Samples(times[low:high].repeat(np.diff(starts)), tags.astype(np.uint32), values)

    def _write(self, array: npt.NDArray[Any]) -> _Stored:
        try:
            offset = self._file.seek(0, os.SEEK_END)
            self._file.write(np.ascontiguousarray(array).data)
        except OSError as error:
            folder = tempfile.gettempdir()
            raise InputError(f"can't be sorted in {folder} ({error.strerror}); set TMPDIR") from None
        return _Stored(offset, array.dtype)

    def _read(self, stored: _Stored, start: int, end: int) -> npt.NDArray[Any]:
        array = np.empty(end - start, stored.dtype)
        self._file.seek(stored.offset + int(start) * array.itemsize)
        self._file.readinto(array.data)
        return array

    def _sorted(self, samples: Samples) -> Samples:
        if (samples.time[1:] < samples.time[:-1]).any():
            samples = samples.take(samples.time.argsort(kind="stable"))
        ranks = self.tags.ranks()
        rank, later = ranks.take(samples.tag), samples.time[1:] > samples.time[:-1]
        if (later | (rank[1:] >= rank[:-1])).all():
            return samples
        key = rank.astype(np.int64)
        key[1:] += later.cumsum() * len(ranks)
        order = key.argsort(kind="stable")
        return Samples(samples.time, samples.tag.take(order), samples.value.take(order))
