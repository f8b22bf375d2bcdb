"""The drift watch on one tag."""

import math

from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.contract import Values
from twin.core.drift import DriftWatch, Reference
from twin.units.signal.config import Config
from twin.units.signal.estimator import Estimator


class Twin(contract.Twin):
    STATE = ("estimator", "reference", "drift")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.estimator = Estimator(config.smoothing, config.period)
        self.reference = Reference(config.level_reference, config)
        self.drift = DriftWatch("level", 0.0, config, alerts)
        self.mode: str | None = "running"

    def restart(self, signals: Values, seconds: float) -> None:
        self.estimator.age += seconds
        self.drift.pause()

    def step(self, signals: Values) -> None:
        value, config = signals["value"], self.config
        self.estimator.step(value)
        if not self.estimator.count:
            return
        learning = math.isnan(self.reference.value)
        reference = self.reference.learn(self.estimator.level, config.period)
        if learning and not math.isnan(reference):
            self.drift.pause()
        if math.isnan(value):
            return
        if math.isnan(reference):
            self.drift.noise.add(value)  # so that the watch knows the noise when it starts
        else:
            edge = self.drift.band.reach(reference)
            self.drift.update(value - reference, edge, -edge, reference)
        if config.limits:
            self.alerts.limit("level", self.estimator.level, config.limits, config.period)

    def estimates(self) -> Values:
        estimator = self.estimator
        return {
            "level": estimator.level,
            "level_sd": math.sqrt(estimator.variance) if estimator.count else math.nan,
            "level_reference": self.reference.value,
        }
