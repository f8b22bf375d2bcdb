"""The column's twin: turbidity, the model's offset and the direction."""

import math
from collections.abc import Sequence

from twin.core import kalman
from twin.core.alerts import Alerts
from twin.core.drift import DriftWatch, Reference
from twin.units.column import advisor
from twin.units.column.config import Config
from twin.units.column.direction import Direction
from twin.units.column.estimator import Estimator
from twin.units.column.model import steady_output


class Twin:
    STATE = ("mode", "previous", "direction", "estimator", "reference", "drift")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config = config
        self.direction, self.estimator = Direction(config.input_sd), Estimator(config)
        self.reference = Reference(config.offset_reference, config)
        slowest = 1 - max(config.rising.a, config.falling.a)
        variance = config.turbidity_sd**2 + (config.process_sd / slowest) ** 2
        self.drift = DriftWatch("offset", variance, config, alerts)
        self.mode: str | None = None
        self.previous = math.nan  # the estimated turbidity a tick ago

    def restart(self, values: Sequence[float], seconds: float) -> None:
        """Nothing has moved yet, so take the direction whose steady state is nearer the reading."""
        turbidity, feed, discharge = values
        u, level = feed - discharge, turbidity - self.estimator.mean.item(1)
        up, down = (
            abs(steady_output(model, u) - level) for model in (self.config.rising, self.config.falling)
        )
        self.direction.restart(u, rising=not down < up)
        self.estimator.restart(u, seconds)
        self.drift.pause()

    def step(self, values: Sequence[float]) -> None:
        turbidity, feed, discharge = values
        config, estimator = self.config, self.estimator
        self.previous = estimator.mean.item(0)
        estimator.step(
            turbidity, feed - discharge, config.rising if self.direction.rising else config.falling
        )
        self.direction.step(feed - discharge)
        self.mode = "rising" if self.direction.rising else "falling"
        reference = self.reference.learn(estimator.mean.item(1), config.period)
        if not math.isnan(residual := turbidity - estimator.expected - reference):
            self.drift.update(residual, config.offset_band, -config.offset_band, reference)

    def estimates(self) -> tuple[float, ...]:
        (turbidity, offset), cov = self.estimator.mean.tolist(), self.estimator.cov
        if not self.estimator.seen:
            return math.nan, math.nan, offset, kalman.sd(cov, 1), self.reference.value
        return turbidity, kalman.sd(cov, 0), offset, kalman.sd(cov, 1), self.reference.value

    def advise(self, values: Sequence[float]) -> tuple[tuple[float, ...], None]:
        (turbidity, offset), rising = self.estimator.mean.tolist(), self.direction.rising
        move = advisor.next_move(self.config, rising, turbidity, self.previous, values[2])
        return (move, advisor.steady_target(self.config, rising, offset, values[1])), None
