"""Where healthy wander has taken a parameter, from its hourly means.

A sample costs a few additions, and all else is done once in an hour of running time. Every figure here is a
distance from the reference, in the parameter's unit.
"""

import math
from collections import deque
from statistics import median
from typing import ClassVar

from twin.detect.blocks import BlockMean
from twin.detect.finding import Finding
from twin.detect.wander import HOURS, Variability
from twin.numeric import clamp
from twin.spec.watching import Wander

# A Shewhart limit on a day's median, in standard deviations. Three is usual where the deviation is known;
# here it rests on as few as four days, and Student's t then asks for five.
SLOW = 5.0
FOLLOWS = SLOW - 1  # standard deviations of the days, as far as the baseline follows them


def discounted(before: float, after: float) -> float:
    """The part of a calibration's step that is not to count as drift. Both are distances from the reference.

    A step toward the reference is the probe's error gone. Whatever takes the reading elsewhere is discounted.
    """
    return after - clamp(after, (min(before, 0.0), max(before, 0.0)))


class Baseline:
    """Hourly means by least squares, the last day of them, and the wander that they show."""

    STATE = ("due", "last", "block", "samples", "latest", "recent", "level", "wander")
    RENAMED: ClassVar = {"block": None, "samples": None, "level": "baseline"}

    def __init__(self, given: Wander, hour: float) -> None:
        self.hour = round(1000 * hour)
        self.due: int | None = None  # when the hour under way ends
        self.last = 0  # the time of its latest sample
        self.block, self.samples = BlockMean(), 0  # its mean, weighted by the squared gains
        self.latest = math.nan  # the last whole hour's mean
        self.recent: deque[float] = deque(maxlen=HOURS)  # since the alert was last raised or resolved
        self.level = 0.0
        self.wander = Variability(given)

    def add(self, now: int, residual: float, gain: float) -> bool:
        """Take in a residual that is `gain` times the parameter's distance. True if the hour is over."""
        if gain:
            self.block.add(residual / gain, gain * gain)
        self.samples += 1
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
        wander = self.wander
        if self.block.count:
            self.latest = self.block.value
            self.recent.append(self.latest)
            wander.add(self.latest, variance / self.block.count)
        if healthy and len(self.recent) >= HOURS / 2:
            # Shrinkage: a day's median is worth following as far as days really differ, and no further.
            days = wander.days
            share = days**2 / (days**2 + wander.error_of_median(len(self.recent))) if days else 0.0
            self.level = clamp(share * median(self.recent), (-FOLLOWS * days, FOLLOWS * days))
        self.begin()

    def last_day(self, least: float) -> Finding | None:
        """The median of the last day against its Shewhart limit, once there is a whole day."""
        if len(self.recent) < HOURS:
            return None
        spread = math.sqrt(self.wander.days**2 + self.wander.error_of_median(HOURS))
        return Finding(median(self.recent), max(least, SLOW * spread), self.last - HOURS * self.hour)

    def begin(self) -> None:
        """Start an hour, and drop what the one under way holds."""
        self.block.take()
        self.samples, self.due = 0, self.last + self.hour

    def forget(self) -> None:
        """The reference is another. The wander is the same."""
        self.begin()
        self.due = None
        self.recent.clear()
        self.latest, self.level = math.nan, 0.0
