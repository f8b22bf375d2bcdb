"""How far a parameter moves on a healthy plant, over hours and over days: its common-cause variation.

These are two variance components. Each day of running gives a level, the mean of its hourly means, and a
scatter about that level.

    hours   The median day's scatter, less the noise. A fault spoils the day that it begins on, and no other.
    days    The Allan deviation of the levels, about their trend. A ramp changes every day alike and a step
            only once, so neither is mistaken for wander.

The same rules serve `twinctl fit` on commissioning data and a twin as it runs.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property
from statistics import fmean, median, median_low

from twin.spec.watching import Wander

HOURS, WEEK = 24, 7
MEMORY = 4 * WEEK  # days
LEAST_CHANGES = 4  # from day to day, before they say anything
CLIP = 4  # median absolute deviations, on one change: near three standard deviations
MEAN_OVER_MEDIAN = 1.15  # of a variance with the eight or so degrees of freedom that a day's hours have
LEFT_IN_A_DAY = 0.2  # of the hours' variance, in a day's mean, if they forget in about three hours
PERSISTENCE = 1.5  # a level's sd over that of its daily change, if it forgets in about three days
NOISE_MARGIN = 1.5  # noise is taken off generously, or its sampling error would pass for wander


def scatter_of(means: Sequence[float], noise: float) -> float:
    """The variance of a day's hourly means beyond that of their noise. It may be negative."""
    level = fmean(means)
    return sum((mean - level) ** 2 for mean in means) / (len(means) - 1) - NOISE_MARGIN * noise


def over_hours(scatters: Sequence[float]) -> float:
    """The standard deviation within a day."""
    return math.sqrt(MEAN_OVER_MEDIAN * max(median_low(scatters), 0.0)) if scatters else 0.0


def over_days(changes: Sequence[float], hours: float, noise: float) -> float:
    """The standard deviation between days, beyond what `hours` and an hourly mean's `noise` explain."""
    if len(changes) < LEAST_CHANGES:
        return 0.0
    trend = median(changes)
    distances = [abs(change - trend) for change in changes]
    cap = CLIP * median(distances)
    variance = sum(min(distance, cap) ** 2 for distance in distances) / (len(changes) - 1)
    explained = 2 * (LEFT_IN_A_DAY * hours**2 + NOISE_MARGIN * noise / HOURS)
    return PERSISTENCE * math.sqrt(max(variance - explained, 0.0))


class Variability:
    """The wander as a twin learns it. What the plant file gives stands until a week shows more."""

    STATE = ("today", "level", "noise", "scatters", "changes")

    def __init__(self, given: Wander) -> None:
        self.given = given
        self.today: list[float] = []  # hourly means
        self.level = math.nan  # yesterday's
        self.noise = 0.0  # the variance of an hourly mean
        self.scatters: deque[float] = deque(maxlen=MEMORY)
        self.changes: deque[float] = deque(maxlen=MEMORY)

    @cached_property
    def hours(self) -> float:
        """The standard deviation of hourly means within a day; 0 while nothing is known."""
        return self._settle(self.given.hours, over_hours(self.scatters))

    @cached_property
    def days(self) -> float:
        """The standard deviation of daily means; 0 while nothing is known."""
        return self._settle(self.given.days, over_days(self.changes, self.hours, self.noise))

    @cached_property
    def spread(self) -> float:
        """About a baseline that follows the days, and so leaves about half of their wander."""
        return math.hypot(self.hours, self.days / 2)

    def error_of_median(self, count: int) -> float:
        """The variance of the median of so many hourly means, about the day's true level."""
        return math.pi / 2 * (LEFT_IN_A_DAY * self.hours**2 + self.noise / count)

    def add(self, mean: float, noise: float) -> None:
        """Take in an hour's mean, with the variance that noise alone would give it."""
        self.today.append(mean)
        for name in ("hours", "days", "spread"):
            vars(self).pop(name, None)
        if noise == noise:
            self.noise += (noise - self.noise) / (HOURS / 2 if self.noise else 1)
        if len(self.today) >= HOURS:
            self.scatters.append(scatter_of(self.today, self.noise))
            level, self.today = fmean(self.today), []
            if not math.isnan(self.level):
                self.changes.append(level - self.level)
            self.level = level

    def shift(self, step: float) -> None:
        """The means to come are measured from another zero, and will read so much higher."""
        self.today = [mean + step for mean in self.today]
        self.level += step

    def interrupt(self) -> None:
        """The means to come can't be compared with those before."""
        self.today, self.level = [], math.nan

    def _settle(self, given: float | None, learnt: float) -> float:
        return learnt if given is None else max(given, learnt) if len(self.scatters) >= WEEK else given
