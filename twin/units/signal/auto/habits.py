"""How far a tag strays within hours when nothing is wrong.

Each day leaves its largest distances. The band is a multiple of the median day's, which upsets on up to half
of the days can't move. Two kinds of habit widen it:

- An hour of the day that is always rough, as at a backwash, has a wider band of its own.
- A change that stays for hours is how a plant is operated. Once a size has been seen on two days of the last
  four weeks, it is inside the band. A short excursion must come on one day in four to become a habit.
"""

import math
from collections import deque
from statistics import NormalDist, median

from twin.units.signal.auto.diary import HOURS, Diary, known, middle

MEMORY = 28  # days
USUAL = 2.5  # times the median day's largest distance
LEAST = 6.0  # standard deviations, were it Gaussian: this matters where a day has few samples
SEEN = 1.3  # times a distance that has been seen before


class Habits:
    STATE = ("quick", "lasting", "slow", "today", "rough", "quick_band", "slow_band")

    def __init__(self) -> None:
        self.quick: deque[float] = deque(maxlen=MEMORY)  # by day: minutes against the last hours
        self.lasting: deque[float] = deque(maxlen=MEMORY)  # the same, of those that stayed
        self.slow: deque[float] = deque(maxlen=MEMORY)  # hours against the last day
        self.today = {"lasting": 0.0, "slow": 0.0}
        self.rough = [1.0] * HOURS  # by hour of the day, as a factor on the band
        self.quick_band = self.slow_band = math.nan

    def note_hour(self, diary: Diary, slow: float) -> None:
        """`slow` is the distance of the last hours from the day before them."""
        before, _, first, second = diary.last(4)
        stayed = min(first, second) - before if first > before else before - max(first, second)
        if (peaks := known(diary.peaks[-3:])) and not math.isnan(before + first + second):
            self.today["lasting"] = max(self.today["lasting"], min(stayed, max(peaks)))
        if abs(slow) > self.today["slow"]:
            self.today["slow"] = abs(slow)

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
            habit = max(_largest(self.lasting, 2), _largest(self.quick, max(len(self.quick) // 4 + 1, 2)))
            self.quick_band = max(_usual(self.quick, looks), SEEN * habit)
        if len(self.slow) >= 3:
            self.slow_band = max(_usual(self.slow, min(looks, 6)), SEEN * _largest(self.slow, 2))


def _usual(days: deque[float], looks: float) -> float:
    gaussian = NormalDist().inv_cdf((1 + 0.5 ** (1 / max(looks, 1))) / 2)  # the median of the largest
    return max(USUAL, LEAST / gaussian) * (1 + 1 / len(days)) * median(days)


def _largest(days: deque[float], rank: int) -> float:
    return sorted(days)[-rank] if len(days) >= rank else 0.0
