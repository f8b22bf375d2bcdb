"""A tag's last days, hour by hour, and the daily cycle that they show."""

import math
from statistics import fmean, median

from twin.detect.wander import HOURS
from twin.numeric import known

HOUR_MS = 3_600_000
DAYS = 8  # that are kept: each hour's change is then seen on every day of the week


def _usual(changes: list[float]) -> float:
    """Of two, either may be a spike, so the smaller counts."""
    return median(changes if len(changes) > 2 else [0.0, *changes])


class DailyProfile:
    """Hours go by the clock, in UTC. The newest is last, and one without samples is NaN."""

    STATE = ("hour", "levels", "peaks", "cycle")

    def __init__(self, period: float) -> None:
        self.centre = max(HOUR_MS - 1000 * period, 0) / 2  # of an hour's ticks, in ms from its start
        self.hour = 0  # the newest, counted from the epoch
        self.levels = [math.nan] * (DAYS * HOURS)  # each hour's median
        self.peaks = [math.nan] * (DAYS * HOURS)  # and its largest distance from the hours just before
        self.cycle = [0.0] * HOURS
        self.asked: tuple[int | None, float] = None, 0.0  # a tick asks several times for its own

    def cycle_at(self, time: int) -> float:
        """What the time of day adds to the level."""
        if time != self.asked[0]:
            hour, rest = divmod((time - self.centre) / HOUR_MS, 1)
            before, after = self.cycle[int(hour) % HOURS], self.cycle[int(hour + 1) % HOURS]
            self.asked = time, before + rest * (after - before)
        return self.asked[1]

    def write(self, hour: int, level: float, peak: float) -> None:
        """Add an hour, whose `level` is without the cycle."""
        skipped = [math.nan] * min(max(hour - self.hour - 1, 0), DAYS * HOURS)
        level += self.cycle[hour % HOURS]
        self.levels = [*self.levels, *skipped, float(f"{level:.9g}")][-DAYS * HOURS :]
        self.peaks = [*self.peaks, *skipped, float(f"{peak:.3g}")][-DAYS * HOURS :]
        self.hour = hour

    def last(self, hours: int) -> list[float]:
        """So many levels, without the cycle."""
        first = self.hour + 1 - hours
        return [x - self.cycle[hour % HOURS] for hour, x in enumerate(self.levels[-hours:], first)]

    def by_hour_of_day(self, values: list[float]) -> list[list[float]]:
        """Of `values`, which end with the newest hour, those known at 00:00, those at 01:00, and so on."""
        first = self.hour + 1 - len(values)
        return [known(values[(hour - first) % HOURS :: HOURS]) for hour in range(HOURS)]

    def shift(self, step: float) -> None:
        """The tag will read so much higher, and nothing has happened."""
        self.levels = [level + step for level in self.levels]

    def find_cycle(self) -> None:
        """Add up the usual change into each hour. A change of level spoils only one day's change."""
        self.asked = None, 0.0
        changes = self.by_hour_of_day([b - a for a, b in zip(self.levels, self.levels[1:], strict=False)])
        usual = {hour: _usual(some) for hour, some in enumerate(changes) if len(some) >= 2}
        if not usual:
            self.cycle = [0.0] * HOURS
            return
        # A day must end where it began. The hours that nobody saw make up the difference, or else all do.
        spare = [hour for hour in range(HOURS) if hour not in usual] or range(HOURS)
        level, excess, cycle = 0.0, sum(usual.values()) / len(spare), []
        for hour in range(HOURS):
            level += usual.get(hour, 0.0) - excess * (hour in spare)
            cycle.append(level)
        mean = fmean(cycle[hour] for hour in usual)
        self.cycle = [x - mean for x in cycle]
