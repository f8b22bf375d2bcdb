"""Aligning a backlog by the block.

Most of a backlog is orderly: records of plain samples, in order of time, with no long step, and nothing to
reject. For those the clock has nothing to rule on, and the aligner's rules come down to a search for each
tick's last sample, which NumPy does for a whole block at once.

This is only a short cut. It gives the ticks and the state that `Aligner.push` would, and at the first doubt
it changes nothing and leaves the block to that.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from streams.align import NEVER, REMEMBERED, Aligner
from streams.events import measurements
from streams.events.measurements import Value

SIZE, LEAST = 512, 64  # records in a block, and the fewest that repay it
ABSENT = math.inf  # in a column, where a record lacks the tag; JSON has no such number


class Series(NamedTuple):
    """One tag's samples. The first is the one held from before the block."""

    times: NDArray[np.int64]
    values: NDArray[np.float64]  # NaN for a bad sample
    rows: NDArray[np.intp]  # where each but the first is among the block's rows


def align(aligner: Aligner, position: int, records: Sequence[bytes]) -> bool:
    """Take in the records that follow `position`, and run the ticks that they close; or return False."""
    if len(records) < LEAST or aligner.next is None or not (plain := measurements.decode_plain(records)):
        return False
    arrivals, samples = np.array(plain[0]), plain[1]
    rows = [*aligner.pending, *zip(*plain, strict=True)]
    until = plain[0][-1] - aligner.lateness
    if not _is_orderly(aligner, arrivals, samples) or not _within(aligner, until):
        return False
    ticks = np.arange(aligner.next, until + 1, aligner.period)
    if not (series := _by_tag(aligner, rows)) or not (read := _read(aligner, series, ticks)):
        return False

    closers = position + 1 + np.searchsorted(arrivals - aligner.lateness, ticks)
    deque(map(aligner.on_tick, ticks.tolist(), closers.tolist(), *read), maxlen=0)

    last = int(ticks[-1])
    for tag, one in series.items():
        if taken := np.searchsorted(one.times[1:], last, "right"):
            time, values = rows[one.rows[taken - 1]]
            aligner.held[tag] = time, values[tag]
    aligner.pending = deque(row for row in rows if row[0] > last)
    aligner.next, aligner.closed = last + aligner.period, max(aligner.closed, until - until % aligner.period)
    aligner.allowance -= len(ticks)
    aligner.recent.extend(map(crc32, records[-REMEMBERED:]))
    aligner.clock.follow(*plain[0][-3:])
    return True


def _is_orderly(aligner: Aligner, arrivals: NDArray[np.int64], samples: list[dict[str, Value]]) -> bool:
    """Do the records follow on in short steps, with tags that the unit knows and has had before?"""
    clock, pending = aligner.clock, aligner.pending
    if clock.newest is None or clock.waiting or aligner.unclosed:
        return False
    steps = np.diff(arrivals, prepend=clock.newest)
    tags = set().union(*samples, *(values for _, values in pending))
    return bool(
        0 < steps.min() <= steps.max() <= clock.leap
        and arrivals[0] > max(aligner.closed, pending[-1][0] if pending else aligner.closed)
        and tags <= aligner.valid.keys() & aligner.held.keys()
    )


def _within(aligner: Aligner, until: int) -> bool:
    """Is there a tick to run, and allowance for them all?"""
    return aligner.next is not None and 0 <= (until - aligner.next) // aligner.period < aligner.allowance


def _by_tag(aligner: Aligner, rows: list[tuple[int, dict[str, Value]]]) -> dict[str, Series] | None:
    """None if a value is out of its range."""
    times, series = np.array([time for time, _ in rows]), {}
    for tag, (low, high) in aligner.valid.items():
        column = np.array([values.get(tag, ABSENT) for _, values in rows], float)
        present = np.flatnonzero(column != ABSENT)
        column = column[present]
        if ((column < low) | (column > high)).any():
            return None
        time, value = aligner.held.get(tag, NEVER)
        series[tag] = Series(
            np.append(time, times[present]), np.append(np.array(value, float), column), present
        )
    return series


def _read(
    aligner: Aligner, series: dict[str, Series], ticks: NDArray[np.int64]
) -> tuple[list[list[float]], list[list[int]]] | None:
    """Each tick's readings, and its expired channels. None if the ticks would stop for want of samples."""
    readings, expired = [], []
    current = np.zeros(len(ticks), bool)
    for tag, scale, offset, usable_for, max_age in aligner.channels:
        times, values, _ = series[tag]
        latest = np.searchsorted(times[1:], ticks, "right")
        age, value = ticks - times[latest], values[latest]
        usable = (age <= usable_for) & ~np.isnan(value)
        with np.errstate(over="ignore"):
            readings.append(np.where(usable, scale * value + offset, math.nan))
        expired.append(~usable & ((age > max_age) | np.isnan(value)))
        current |= usable | (age <= max_age)
    if not current.all():
        return None
    lists: list[list[int]] = [[] for _ in ticks]
    for tick, channel in np.argwhere(np.transpose(expired)).tolist():
        lists[tick].append(channel)
    return np.transpose(readings).tolist(), lists
