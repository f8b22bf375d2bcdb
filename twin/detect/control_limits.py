"""Control limits for a signal that is not Gaussian, from the largest distances that its days have reached.

Each day leaves its largest distance from the recent level: a block maximum. The limit is a multiple of a calm
day's, so it holds what happens on most days, and an upset that comes on fewer than half of them is beyond it
every time. Three things widen the limit:

- An hour of the day that is always rough, as at a backwash, has a wider limit of its own.
- A change that stays for hours is how a plant is operated. Once a size has been seen on two days of the last
  four weeks, it is inside the limit.
- Roughness comes in spells, as in a storm. It shows in many of the last day's hours, and an upset in few.

A day on which the signal never moved teaches nothing: its probe was stuck, or is too coarse.
"""

import math
from collections import deque
from collections.abc import Collection
from statistics import NormalDist, median
from typing import ClassVar

from twin.detect.seasonal import DailyProfile
from twin.detect.wander import HOURS, MEMORY, WEEK
from twin.numeric import known, known_median

USUAL = 2.5  # times the largest distance on a calm day, one that is calmer than two in three
LEAST = 6.0  # standard deviations, were it Gaussian: this matters where a day has few samples
# Times a lasting change that has been seen before. Without it, simulated works had five times the false
# alerts, and two real water records over twice the alerts.
SEEN = 1.3
# Times the distance that a quarter of the last day's hours reached. Without it, those records had a quarter
# more alerts.
SPELL = 3.5


class ControlLimits:
    """The limit on a signal's distance from its recent level, and the days that it comes from."""

    STATE = ("peaks", "lasting", "lasting_today", "rough", "spell", "usual")
    RENAMED: ClassVar = {"peaks": "quick", "lasting_today": "today.lasting", "usual": "quick_band"}

    def __init__(self) -> None:
        self.peaks: deque[float] = deque(maxlen=MEMORY)  # each day's largest distance
        self.lasting: deque[float] = deque(maxlen=MEMORY)  # the same, of those that stayed
        self.lasting_today = 0.0
        self.rough = [1.0] * HOURS  # by hour of the day, as a factor on the limit
        self.spell = 0.0  # the least limit, by the last day
        self.usual = math.nan

    def at(self, hour: int, least: float) -> float:
        """The limit in this hour since the epoch. NaN until there has been a day."""
        return max(max(self.usual, least) * self.rough[hour % HOURS], self.spell)

    def close_hour(self, profile: DailyProfile) -> None:
        """Take in the profile's newest hour."""
        before, _, first, second = profile.last(4)
        stayed = min(first, second) - before if first > before else before - max(first, second)
        if (peaks := known(profile.peaks[-3:])) and not math.isnan(before + first + second):
            self.lasting_today = max(self.lasting_today, min(stayed, max(peaks)))
        self.spell = SPELL * _largest(known(profile.peaks[-HOURS:]), HOURS // 4)

    def close_day(self, profile: DailyProfile, looks: float) -> None:
        """`looks` is how many independent distances a day has."""
        usual = [
            median(some) if len(some) >= 3 else math.nan for some in profile.by_hour_of_day(profile.peaks)
        ]
        if (calm := 2 * known_median(usual)) > 0:  # an hour is rough if it goes twice as far as most do
            near = [known([usual[hour - 1], usual[hour], usual[(hour + 1) % HOURS]]) for hour in range(HOURS)]
            self.rough = [max([calm, *some]) / calm for some in near]
        today = profile.by_hour_of_day(profile.peaks[-HOURS:])
        if peaks := [peak / rough for some, rough in zip(today, self.rough, strict=True) for peak in some]:
            self.peaks.append(max(peaks))
            self.lasting.append(self.lasting_today)
            self.lasting_today = 0.0
            self.usual = max(_usual(self.peaks, looks), SEEN * _largest(self.lasting, 2))


def _usual(days: deque[float], looks: float) -> float:
    """It is wider while there are few days to go by, as Student's t is."""
    gaussian = NormalDist().inv_cdf((1 + 0.5 ** (1 / max(looks, 1))) / 2)  # the median of the largest
    moved = sorted(filter(None, days)) or [0.0]
    calm = moved[len(moved) // 3] if len(moved) >= WEEK and looks >= 4 else median(moved)
    return max(USUAL, LEAST / gaussian) * (1 + 2 / len(moved)) * calm


def _largest(distances: Collection[float], rank: int) -> float:
    return sorted(distances)[-rank] if len(distances) >= rank else 0.0
