"""What a parameter is on the healthy plant: the plant file's word, or else what the twin has seen."""

import math
from collections.abc import Sequence
from statistics import fmean, median

from twin.spec.config import UnitConfig

SLICES = 32  # of the learning period


def robust_mean(values: Sequence[float]) -> float:
    """The mean of those within about four standard deviations of the median."""
    middle = median(values)
    reach = 6 * median(abs(value - middle) for value in values)
    return fmean(value for value in values if abs(value - middle) <= reach)


class Reference:
    """The plant file's reference, or else a robust mean over a learning period of running time.

    The period is cut into slices, and a slice that a spike or an upset has spoilt is left out.
    """

    STATE = ("seconds", "total", "count", "slices", "superseded")

    def __init__(self, given: float | None, config: UnitConfig) -> None:
        self.given, self.learn_for = given, float(config.learn_for)
        self.superseded: float | None = None  # the plant file's value that `relearn` set aside
        self.seconds = 0.0
        self.total, self.count = 0.0, 0  # of the slice under way, and in the end of the reference
        self.slices: list[float] = []

    @property
    def value(self) -> float:
        """NaN while it is being learnt."""
        if self.given is not None and self.given != self.superseded:
            return self.given
        learnt = self.count and self.seconds >= self.learn_for and not self.slices
        return self.total / self.count if learnt else math.nan

    def learn(self, estimate: float, seconds: float) -> float:
        """Count `seconds` of running at this estimate, unless it is unknown, and return `value`."""
        if (value := self.value) == value or estimate != estimate:
            return value
        self.seconds += seconds
        if self.seconds > self.learn_for / 4:  # the first quarter lets the filter settle
            self.total += estimate
            self.count += 1
            if self.seconds >= self.learn_for:
                self.total, self.count = robust_mean([*self.slices, self.total / self.count]), 1
                self.slices = []
            elif self.seconds >= self.learn_for * (1 / 4 + (len(self.slices) + 1) / SLICES):
                self.slices.append(self.total / self.count)
                self.total, self.count = 0.0, 0
        return self.value

    def relearn(self) -> None:
        """Learn it anew. The plant file's value holds again once it is changed."""
        self.superseded = self.given
        self.seconds = self.total = 0.0
        self.count, self.slices = 0, []
