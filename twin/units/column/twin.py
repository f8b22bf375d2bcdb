"""The column's twin: turbidity, the model's offset and the direction."""

import math

from twin.core import contract, kalman
from twin.core.alerts import Alerts
from twin.core.contract import Advice, Values
from twin.core.drift import DriftWatch, Reference
from twin.units.column import advisor
from twin.units.column.config import Config
from twin.units.column.direction import Direction
from twin.units.column.estimator import Estimator
from twin.units.column.model import steady_output


class Twin(contract.Twin):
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

    def restart(self, signals: Values, seconds: float) -> None:
        """Nothing has moved yet, so take the direction whose steady state is nearer the reading."""
        u = signals["feed_pump"] - signals["discharge_pump"]
        level = signals["turbidity"] - self.estimator.mean.item(1)
        up, down = (
            abs(steady_output(model, u) - level) for model in (self.config.rising, self.config.falling)
        )
        self.direction.restart(u, rising=not down < up)
        self.estimator.restart(u, seconds)
        self.drift.pause()

    def step(self, signals: Values) -> None:
        turbidity, u = signals["turbidity"], signals["feed_pump"] - signals["discharge_pump"]
        config, estimator = self.config, self.estimator
        self.previous = estimator.mean.item(0)
        estimator.step(turbidity, u, config.rising if self.direction.rising else config.falling)
        self.direction.step(u)
        self.mode = "rising" if self.direction.rising else "falling"
        reference = self.reference.learn(estimator.mean.item(1), config.period)
        if not math.isnan(residual := turbidity - estimator.expected - reference):
            self.drift.update(residual, config.offset_band, -config.offset_band, reference)

    def estimates(self) -> Values:
        (turbidity, offset), cov = self.estimator.mean.tolist(), self.estimator.cov
        seen = self.estimator.seen
        return {
            "turbidity": turbidity if seen else math.nan,
            "turbidity_sd": kalman.sd(cov, 0) if seen else math.nan,
            "offset": offset,
            "offset_sd": kalman.sd(cov, 1),
            "offset_reference": self.reference.value,
        }

    def advise(self, signals: Values) -> Advice:
        (turbidity, offset), rising = self.estimator.mean.tolist(), self.direction.rising
        move = advisor.next_move(self.config, rising, turbidity, self.previous, signals["discharge_pump"])
        target = advisor.steady_target(self.config, rising, offset, signals["feed_pump"])
        return Advice({"discharge_pump": move, "discharge_pump_target": target})
