"""`level_excursion`: the tag has left the band around where it was just before.

While the alert stands, that baseline is held. If the tag stays away for hours, the new level becomes the
baseline and the slow watch judges it. The way back from there is no second excursion.
"""

import math
from collections import deque
from statistics import median

from twin.core.alerts import Alerts, clock_time
from twin.core.telling import figure
from twin.spec.quantities import spoken
from twin.units.signal.auto.diary import HOUR_MS

NAME = "level_excursion"
BACK_AT = 0.5  # of the band
WORSE_AT, FAR_WORSE_AT = 2.0, 5.0  # times the size that was told
AFTERMATH = 0.1  # of a move that stayed: the least band in the hours after it
LONGEST = 6 * HOUR_MS
REMEMBERED = 72 * HOUR_MS  # the level that the tag has left


class Excursion:
    """The baseline, and the alert against it."""

    STATE = ("before", "baseline", "size", "band", "onset", "told", "calm", "left", "left_at")

    def __init__(self, alerts: Alerts, patience: int) -> None:
        """`patience` is the number of points for which the tag must be back."""
        self.alerts, self.patience = alerts, patience
        self.before: deque[float] = deque(maxlen=24)  # levels, five minutes or one sample apart
        self.baseline = math.nan
        self.size = self.band = 0.0  # as last told; no size, no alert
        self.onset = self.told = 0
        self.calm = 0  # points since it was last away
        self.left, self.left_at = math.nan, 0

    @property
    def stays(self) -> bool:
        """Has it stood for over an hour? Then the distance from the baseline is no news."""
        return bool(self.size) and self.alerts.now - self.onset > HOUR_MS

    def remember(self, level: float) -> None:
        """Let the baseline follow, unless it is held."""
        if not self.size:
            self.before.append(level)
            if len(self.before) >= 6:
                self.baseline = median(self.before)

    def judge(self, level: float, band: float, since: int, added: float) -> None:
        """`level` is the last minutes', which began at `since`. With `added`, it is what the tag reads."""
        distance = level - self.baseline
        if self.size:
            self._follow(level, distance, added)
        elif abs(distance) > band:
            if self.alerts.now - self.left_at < 2 * LONGEST and self.left == self.left:
                band = max(band, AFTERMATH * abs(self.left - self.baseline))
            if abs(distance) > band:
                self.begin(level, self.baseline, band, since, added, "has suddenly gone to")

    def begin(self, level: float, baseline: float, band: float, since: int, added: float, verb: str) -> None:
        """Raise the alert, unless the tag is on its way back to a level that it had left."""
        way = self.left - baseline if self.alerts.now - self.left_at < REMEMBERED else 0.0
        if abs(way) > band / 2 and 0 < (level - baseline) / way < 1 + band / abs(way):
            return self.start_over()
        self.baseline, self.band, self.onset = baseline, band, since
        return self._tell(level, verb, added)

    def end(self, message: str) -> None:
        """Resolve the alert, if it stands."""
        self.size = 0.0
        self.alerts.resolve(NAME, message)

    def start_over(self) -> None:
        """What follows can't be compared with what came before."""
        if not self.size:
            self.before.clear()
            self.baseline = math.nan

    def shift(self, step: float) -> None:
        """The levels to come will read so much higher, and nothing has happened."""
        self.before = deque((level + step for level in self.before), self.before.maxlen)
        self.baseline += step

    def _follow(self, level: float, distance: float, added: float) -> None:
        now, grown = self.alerts.now, distance / self.size
        self.calm = self.calm + 1 if abs(distance) < max(BACK_AT * self.band, abs(self.size) / 5) else 0
        if self.calm >= self.patience:
            self.end(f"The level is back, after {spoken((now - self.onset) / 1000)}.")
        elif now - self.onset >= LONGEST and now - self.told >= LONGEST / 2:
            stayed = f"The level has not come back, but has stayed near {figure(level + added, self.band)}."
            self.end(f"{stayed} If that is more than its days differ, it will be told as a drift.")
            self.left, self.left_at = self.baseline, now
            self.start_over()
        elif abs(distance) > self.band and not 0 < grown < WORSE_AT and now - self.told >= _pause(grown):
            self._tell(level, "has gone further, to" if grown > 0 else "has turned, and gone to", added)

    def _tell(self, level: float, verb: str, added: float) -> None:
        self.size, self.told, self.calm = level - self.baseline, self.alerts.now, 0
        message = (
            f"The level {verb} {figure(level + added, self.band)}, which is {figure(abs(self.size))} "
            f"{'above' if self.size > 0 else 'below'} the {figure(self.baseline + added, self.band)} that "
            f"was expected (band ±{figure(self.band)}), since about {clock_time(self.onset)}."
        )
        if NAME in self.alerts.firing:
            self.alerts.worsen(NAME, message, self.size)
        else:
            self.alerts.fire(NAME, message, onset=self.onset, size=self.size)


def _pause(grown: float) -> float:
    """Milliseconds between two tellings, so that one slope or one swing is not told at every step."""
    return HOUR_MS / 4 if abs(grown) >= FAR_WORSE_AT else 2 * HOUR_MS
