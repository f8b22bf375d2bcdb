"""`level_drift`: the last day lies further from the week before than this tag's days do.

The reference is the median of the days from ten to four days ago, so it follows the seasons. The band is a
multiple of how far apart such days usually are, which includes the season's own pace and any weekly pattern.
A drift stands until the tag comes back, or until it has stopped moving: then its level is the reference.

A reference that is pinned, by the plant file or by a regression, never follows.
"""

import math
from collections import deque
from statistics import median

from twin.core.alerts import Alerts, clock_time
from twin.core.telling import Drift, figure, sentence
from twin.spec.watching import Band
from twin.units.signal.auto.diary import HOUR_MS, HOURS

NAME = "level_drift"
MEMORY, RECENT, WEEK = 60, 3, 7  # days
USUAL = 3.5  # times the upper quartile of the distances between days
BACK_AT, WORSE_AT = 0.5, 1.5
SETTLED = 2  # days without going further


class Slow:
    """The last two months by the day, and the alert against them."""

    STATE = ("days", "reference", "usual", "size", "band", "onset", "told", "standing", "left", "left_for")

    def __init__(self, band: Band, alerts: Alerts) -> None:
        self.words, self.alerts = band, alerts
        self.days: deque[float] = deque(maxlen=MEMORY)  # each day's level
        self.reference = self.usual = math.nan
        self.size = 0.0  # as last told; no size, no alert
        self.band = math.nan  # in force, and held while the alert stands
        self.onset = self.told = 0
        self.standing = 0  # days
        self.left, self.left_for = math.nan, 0  # the reference before it last settled; days still to heed it

    def close_day(self, level: float, pinned: bool) -> None:
        """Take in a day's level."""
        self.days.append(level)
        self.left_for = max(self.left_for - 1, 0)
        if self.size:
            self.standing += 1
            further = (level - self.days[-min(SETTLED + 1, len(self.days))]) * math.copysign(1, self.size)
            if not pinned and self.standing > SETTLED and further < self.band / WEEK:
                self._settle(level)
        else:
            self._work_out()

    def judge(self, day: float, hours: float, reference: float, least: float, added: float) -> None:
        """`day` and `hours` are the levels of the last 24 and the last 6 hours. `least` is the least band."""
        size, lately = day - reference, hours - reference
        if not self.size:
            self.band = self.reach(day, least)
            if min(abs(size), abs(lately)) > self.band and size * lately > 0:
                self.standing = 0
                self.onset = self.alerts.now - HOURS * HOUR_MS // 2
                self._tell(lately, reference + added, "")
        elif abs(lately) < BACK_AT * self.band:
            self._drop_days(reference)
            self.end(f"The level has been back inside its band since {clock_time(self.alerts.now)}.")
        elif self.alerts.now - self.told < HOURS * HOUR_MS / 2:
            return
        elif lately * self.size < 0 and abs(lately) > self.band:
            self._tell(lately, reference + added, "turned")
        elif min(size / self.size, lately / self.size) > max(WORSE_AT, 1 + self.band / abs(self.size)):
            self._tell(lately, reference + added, "worse")

    def reach(self, level: float, least: float) -> float:
        """The band on this level's side. Ground that the tag has covered lately needs more."""
        band = max(self.usual, least)
        if self.left_for and (level - self.reference) * (self.left - self.reference) > 0:
            return band + abs(self.left - self.reference)
        earlier = list(self.days)[:-WEEK]
        return 2 * band if earlier and min(earlier) <= level <= max(earlier) else band

    def end(self, message: str) -> None:
        """Resolve the alert, if it stands."""
        self.size = 0.0
        self.alerts.resolve(NAME, message)

    def shift(self, step: float) -> None:
        """The levels to come will read so much higher, and nothing has happened."""
        self.days = deque((level + step for level in self.days), MEMORY)
        self.reference += step

    def _work_out(self) -> None:
        days = list(self.days)
        past = days[: max(len(days) - RECENT, RECENT)]
        self.reference = median(past[-WEEK:])
        lags = range(min(RECENT, max(len(past) // 2, 1)), min(RECENT + WEEK, len(past) - 1) + 1)
        # A short history has only short lags, and the season goes on at its pace.
        stretch = max((len(days) + 1 - (max(len(past) - WEEK, 0) + len(past)) / 2) / median(lags or [1]), 1)
        if distances := sorted(abs(b - a) for lag in lags for a, b in zip(past, past[lag:], strict=False)):
            distances = list(filter(None, distances)) or [0.0]  # a stuck probe's days are all alike
            self.usual = USUAL * (1 + 4 / len(past)) * stretch * distances[3 * len(distances) // 4]

    def _drop_days(self, reference: float) -> None:
        """The days of a drift that is over say nothing of the healthy tag."""
        while len(self.days) > RECENT and self.standing > -RECENT:
            self.standing -= 1
            if self.standing < -1 and abs(self.days[-1] - reference) < BACK_AT * self.band:
                break
            self.days.pop()

    def _settle(self, level: float) -> None:
        self.left, self.left_for = self.reference, 2 * WEEK
        self._drop_days(self.reference)
        self.shift(level - median(list(self.days)[-WEEK:]))
        self.reference = level
        self.end(
            f"The level has not come back, but has stopped moving. {figure(level, self.band)} is its "
            f"reference from here on, where it was {figure(self.left, self.band)}."
        )

    def _tell(self, size: float, reference: float, again: str) -> None:
        self.size, self.told = size, self.alerts.now
        message = sentence(Drift(self.words, size, self.band, reference, 0.0, self.onset, not again, again))
        if NAME in self.alerts.firing:
            self.alerts.worsen(NAME, message, size)
        else:
            self.alerts.fire(NAME, message, onset=self.onset, size=size)
