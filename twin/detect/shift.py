"""A shift of level against a trailing median, for a signal with no model and no Gaussian noise.

`RecentLevel` is the median of the last two hours, and `DailyLevel` that of the week before last. Either is
held while an alert is active, so that the fault doesn't become its own baseline.
"""

import math
from collections import deque
from statistics import median
from typing import ClassVar

from twin.detect.finding import Finding
from twin.detect.wander import WEEK

LEVELS, FEWEST = 24, 6  # in the recent median: two hours, and half an hour, at five minutes each
MEMORY, RECENT = 60, 3  # days that are kept, and the last ones, which may hold the start of a drift
USUAL = 3.5  # times the upper quartile of the distances between days: four sds, were they Gaussian
SETTLED = 2  # days without going further, after which a shift is the new level
CLEARS_AT = 0.5  # of the limit, which is over twice what a usual day reaches


class RecentLevel:
    """Where the signal has been in the last hours."""

    STATE = ("levels", "baseline", "left", "left_at")
    RENAMED: ClassVar = {"levels": "before"}
    REMEMBERED = 72 * 3_600_000  # ms for which the way back to a level that was left is no new shift

    def __init__(self) -> None:
        self.levels: deque[float] = deque(maxlen=LEVELS)
        self.baseline = math.nan
        self.left, self.left_at = math.nan, 0  # the level that an accepted shift has left, and when

    def add(self, level: float) -> None:
        """Let the baseline follow."""
        self.levels.append(level)
        if len(self.levels) >= FEWEST:
            self.baseline = median(self.levels)

    def is_return(self, time: int, level: float, limit: float) -> bool:
        """Is the signal on its way back to a level that it had left? On real records, 1 shift in 15 is."""
        way = self.left - self.baseline if time - self.left_at < self.REMEMBERED else 0.0
        return abs(way) > limit / 2 and 0 < (level - self.baseline) / way < 1 + limit / abs(way)

    def start_over(self) -> None:
        """What follows can't be compared with what came before."""
        self.levels.clear()
        self.baseline = math.nan

    def shift(self, step: float) -> None:
        """The levels to come will read so much higher, and nothing has happened."""
        self.levels = deque((level + step for level in self.levels), LEVELS)
        self.baseline += step


class DailyLevel:
    """The last two months by the day.

    The reference is the median of the days from ten to four days ago, so it follows the seasons. The limit is
    a multiple of how far apart such days usually are, which includes the season's pace and any weekly
    pattern.
    """

    STATE = ("days", "reference", "usual", "shifted")
    RENAMED: ClassVar = {"shifted": "standing"}

    def __init__(self) -> None:
        self.days: deque[float] = deque(maxlen=MEMORY)  # each day's level
        self.reference = self.usual = math.nan
        self.shifted = 0  # the last days, on which an alert was active

    def add(self, level: float, held: bool) -> None:
        """Take in a day's level."""
        self.days.append(level)
        self.shifted = self.shifted + 1 if held else 0
        if held:
            return
        past = list(self.days)[: max(len(self.days) - RECENT, RECENT)]
        self.reference = median(past[-WEEK:])
        lags = range(min(RECENT, max(len(past) // 2, 1)), min(RECENT + WEEK, len(past) - 1) + 1)
        # A short history has only short lags, and the season goes on at its pace. Without this, a drift alert
        # was active for 96% of a two-week refinery record, and with it some alert for 65%.
        age = len(self.days) + 1 - (max(len(past) - WEEK, 0) + len(past)) / 2
        stretch = max(age / median(lags or [1]), 1)
        if distances := sorted(abs(b - a) for lag in lags for a, b in zip(past, past[lag:], strict=False)):
            distances = list(filter(None, distances)) or [0.0]  # a stuck probe's days are all alike
            self.usual = USUAL * (1 + 4 / len(past)) * stretch * distances[3 * len(distances) // 4]

    def has_settled(self, side: float, limit: float) -> bool:
        """Has a shift to this side stopped growing?"""
        further = (self.days[-1] - self.days[-min(SETTLED + 1, len(self.days))]) * math.copysign(1, side)
        return self.shifted > SETTLED and further < limit / WEEK

    def drop_shifted(self, near: float) -> None:
        """The days of a shift say nothing of the healthy signal, nor do those that led up to it."""
        for back in range(min(self.shifted + RECENT, len(self.days) - RECENT)):
            if back > self.shifted and abs(self.days[-1] - self.reference) < near:
                break
            self.days.pop()
        self.shifted = 0

    def accept(self, level: float, near: float) -> None:
        """This level is the reference from here on."""
        self.drop_shifted(near)
        self.shift(level - median(list(self.days)[-WEEK:]))
        self.reference = level

    def shift(self, step: float) -> None:
        """The levels to come will read so much higher, and nothing has happened."""
        self.days = deque((level + step for level in self.days), MEMORY)
        self.reference += step


def daily_finding(day: float, hours: float, limit: float) -> Finding:
    """The last day and the last hours must both be beyond the limit, so the nearer of the two is judged."""
    agree = day * hours > 0
    return Finding(min(day, hours, key=abs) if agree else hours, limit, None, agree, CLEARS_AT)
