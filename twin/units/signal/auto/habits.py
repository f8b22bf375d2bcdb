"""How far a tag strays within hours when nothing is wrong.

Each day leaves its largest distance. The band is a multiple of a calm day's, and holds what happens on most
days. So an upset that comes on fewer than half of the days is told every time. Three things widen the band:

- An hour of the day that is always rough, as at a backwash, has a wider band of its own.
- A change that stays for hours is how a plant is operated. Once a size has been seen on two days of the last
  four weeks, it is inside the band.
- Roughness comes in spells, as in a storm. It shows in many of the last day's hours, and an upset in few.

A day on which the tag never moved teaches nothing: its probe was stuck, or is too coarse.
"""

import math
from collections import deque
from collections.abc import Collection
from statistics import NormalDist, median

from twin.units.signal.auto.diary import HOURS, Diary, known, middle

MEMORY, WEEK = 28, 7  # days
USUAL = 2.5  # times the largest distance on a calm day, one that is calmer than two in three
LEAST = 6.0  # standard deviations, were it Gaussian: this matters where a day has few samples
SEEN = 1.3  # times a distance that has been seen before
SPELL = 3.5  # times the distance that a quarter of the last day's hours reached


class Habits:
    """The bands for an excursion, and the days that they come from."""

    STATE = ("quick", "lasting", "slow", "today", "rough", "spell", "quick_band", "slow_band")

    def __init__(self) -> None:
        self.quick: deque[float] = deque(maxlen=MEMORY)  # by day: minutes against the last hours
        self.lasting: deque[float] = deque(maxlen=MEMORY)  # the same, of those that stayed
        self.slow: deque[float] = deque(maxlen=MEMORY)  # hours against the last day
        self.today = {"lasting": 0.0, "slow": 0.0}
        self.rough = [1.0] * HOURS  # by hour of the day, as a factor on the band
        self.spell = 0.0  # the least band, by the last day
        self.quick_band = self.slow_band = math.nan

    def note_hour(self, diary: Diary, slow: float) -> None:
        """`slow` is the distance of the last hours from the day before them."""
        before, _, first, second = diary.last(4)
        stayed = min(first, second) - before if first > before else before - max(first, second)
        if (peaks := known(diary.peaks[-3:])) and not math.isnan(before + first + second):
            self.today["lasting"] = max(self.today["lasting"], min(stayed, max(peaks)))
        if abs(slow) > self.today["slow"]:
            self.today["slow"] = abs(slow)
        self.spell = SPELL * _largest(known(diary.peaks[-HOURS:]), HOURS // 4)

    def close_day(self, diary: Diary, looks: float) -> None:
        """`looks` is how many independent distances a day has."""
        usual = [median(some) if len(some) >= 3 else math.nan for some in diary.by_hour_of_day(diary.peaks)]
        if (calm := 2 * middle(usual)) > 0:
            near = [known([usual[hour - 1], usual[hour], usual[(hour + 1) % HOURS]]) for hour in range(HOURS)]
            self.rough = [max([calm, *some]) / calm for some in near]
        today = diary.by_hour_of_day(diary.peaks[-HOURS:])
        if peaks := [peak / rough for some, rough in zip(today, self.rough, strict=True) for peak in some]:
            self.quick.append(max(peaks))
            self.lasting.append(self.today["lasting"])
            if self.today["slow"]:
                self.slow.append(self.today["slow"])
            self.today = dict.fromkeys(self.today, 0.0)
        self.work_out(looks)

    def work_out(self, looks: float) -> None:
        """The bands, which are wider while there are few days to go by."""
        if self.quick:
            self.quick_band = max(_usual(self.quick, looks), SEEN * _largest(self.lasting, 2))
        if len(self.slow) >= 3:
            self.slow_band = max(_usual(self.slow, min(looks, 6)), SEEN * _largest(self.slow, 2))


def _usual(days: deque[float], looks: float) -> float:
    gaussian = NormalDist().inv_cdf((1 + 0.5 ** (1 / max(looks, 1))) / 2)  # the median of the largest
    moved = sorted(filter(None, days)) or [0.0]
    calm = moved[len(moved) // 3] if len(moved) >= WEEK and looks >= 4 else median(moved)
    return max(max(USUAL, LEAST / gaussian) * (1 + 2 / len(moved)) * calm, SEEN * median(moved))


def _largest(distances: Collection[float], rank: int) -> float:
    return sorted(distances)[-rank] if len(distances) >= rank else 0.0
