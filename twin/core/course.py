"""A watched parameter's course, hour by hour: what the drift watch judges a sample against.

A sample costs a few additions, and all else is done once an hour of running time. Every figure here is a
distance from the reference, in the parameter's unit.
"""

import math
from collections import deque
from statistics import median

from twin.core.wander import HOURS, Wandering
from twin.spec.watching import Wander

FADE = 1 - 1 / (3 * HOURS)  # an hour: what a level from before a standing drift still says of today


class Course:
    """Hourly means by least squares, the last day of them, and the wander that they show."""

    STATE = ("due", "last", "total", "weight", "count", "latest", "recent", "baseline", "wander")

    def __init__(self, given: Wander, hour: float) -> None:
        self.hour = round(1000 * hour)
        self.due: int | None = None  # when the hour under way ends
        self.last = 0  # the time of its latest sample
        self.total = self.weight = 0.0  # sums of gain * residual, and of gain²
        self.count = 0
        self.latest = math.nan  # the last whole hour's mean
        self.recent: deque[float] = deque(maxlen=HOURS)  # since the alert last fired or resolved
        self.baseline = 0.0  # where wander has taken the healthy parameter
        self.wander = Wandering(given)

    @property
    def mean(self) -> float:
        """Of the hour under way; NaN if nothing in it showed the parameter."""
        return self.total / self.weight if self.weight else math.nan

    @property
    def day(self) -> float:
        """The median of the last day; NaN until there is a whole one."""
        return median(self.recent) if len(self.recent) == HOURS else math.nan

    def add(self, now: int, residual: float, gain: float) -> bool:
        """Take in a residual that is `gain` times the parameter's distance. True if the hour is over."""
        self.total += gain * residual
        self.weight += gain * gain
        self.count += 1
        self.last = now
        if self.due is None:
            self.due = now + self.hour
        return now >= self.due

    def resume(self, now: int) -> None:
        """The time since the last sample doesn't count."""
        if self.due is not None:
            self.due += now - self.last
            self.last = now

    def close(self, variance: float, healthy: bool) -> None:
        """End the hour. `variance` is the residuals' long-run variance."""
        if self.weight:
            self.latest = self.mean
            self.recent.append(self.latest)
            self.wander.add(self.latest, variance / self.weight)
        if not healthy:
            self.baseline *= FADE
        elif len(self.recent) >= HOURS / 2:
            # A day's median is worth following as far as days really differ, and no further.
            days, hours = self.wander.days, self.wander.hours
            doubt = hours**2 / 4 + self.wander.noise / len(self.recent)
            level = median(self.recent) * days**2 / (days**2 + doubt) if days else 0.0
            self.baseline = max(-4 * days, min(level, 4 * days))
        self.begin()

    def begin(self) -> None:
        """Start an hour, and drop what the one under way holds."""
        self.total = self.weight = 0.0
        self.count = 0
        self.due = self.last + self.hour

    def forget(self) -> None:
        """The reference is another. The wander is the same."""
        self.begin()
        self.due = None
        self.recent.clear()
        self.latest, self.baseline = math.nan, 0.0
