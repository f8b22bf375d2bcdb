"""A signal's level: its exponentially weighted mean, with the scatter that this mean has."""

import math


class Estimator:
    STATE = ("level", "variance", "count", "age")

    def __init__(self, smoothing: float, period: float) -> None:
        self.smoothing, self.period = max(smoothing, period), period
        self.level, self.variance, self.count, self.age = math.nan, 0.0, 0, 0.0

    def step(self, value: float) -> None:
        self.age += self.period
        if math.isnan(value):
            return
        self.count += 1
        weight = max(1 - math.exp(-self.age / self.smoothing), 1 / self.count)
        error = 0.0 if self.count == 1 else value - self.level
        self.level = value if self.count == 1 else self.level + weight * error
        self.variance += max(0.01, 1 / self.count) * (error**2 * weight / 2 - self.variance)
        self.age = 0.0
