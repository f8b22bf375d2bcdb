"""One tag under a watch: against a band that the user has set, or against its own habits."""

import math
from typing import ClassVar

from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.contract import Values
from twin.core.drift import DriftWatch, Reference
from twin.units.signal.auto.watch import AutoWatch
from twin.units.signal.config import Config
from twin.units.signal.estimator import Estimator
from twin.units.signal.regression import Regression

ANEW = "The plant file has changed; this is judged anew."


def build(config: Config, alerts: Alerts) -> contract.Twin:
    """The twin that the unit's `level_band` asks for."""
    return (AutoTwin if config.automatic else Twin)(config, alerts)


class Level(contract.Twin):
    """What both sorts share. With a regression, the reference is a distance from its prediction."""

    STATE: ClassVar[tuple[str, ...]] = ("estimator", "reference", "regression", "explained", "predicted")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.estimator, self.regression = Estimator(config.smoothing, config.period), Regression(config)
        self.reference = Reference(0.0 if config.regression else config.level_reference, config)
        self.explained = math.nan if config.regression else 0.0  # the regression's part of the value
        self.predicted = math.nan
        self.mode: str | None = "running"

    def restart(self, signals: Values, seconds: float) -> None:
        self.estimator.age += seconds
        self.regression.restart(seconds)

    def step(self, signals: Values) -> None:
        value, config, reason = signals["value"], self.config, None
        self.predicted = self.estimator.level
        self.estimator.step(value)
        if config.regression:
            self.explained, reason = self.regression.step(signals)
        if reason:
            self.predicted = math.nan
            self.alerts.watches.report("level", reason)
        else:
            self.watch(value)
        if config.limits and value == value:
            self.alerts.limit("level", self.estimator.level, config.limits, config.period)

    def watch(self, value: float) -> None:
        """Judge one tick's value, which may be unknown."""
        raise NotImplementedError

    def level_reference(self) -> float:
        """Where a healthy tag would be."""
        raise NotImplementedError

    def reach(self, reference: float) -> float:
        """From the reference to either edge of the band against drift."""
        raise NotImplementedError

    def estimates(self) -> Values:
        estimator, reference = self.estimator, self.level_reference()
        return {
            "level": estimator.level,
            "level_sd": math.sqrt(estimator.variance) if estimator.count else math.nan,
            "level_reference": reference,
            "level_band": self.reach(reference),
            "value_predicted": self.predicted,
        }

    def _learn(self, value: float) -> float:
        estimate = value - self.explained if self.config.regression else self.estimator.level
        return self.reference.learn(estimate, self.config.period)


class Twin(Level):
    """The drift watch, with a band that the user has set."""

    STATE = (*Level.STATE, "drift")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        super().__init__(config, alerts)
        self.drift = DriftWatch("level", 0.0, config, alerts, probes=("value",))

    def restart(self, signals: Values, seconds: float) -> None:
        super().restart(signals, seconds)
        self.drift.pause()

    def watch(self, value: float) -> None:
        reference = self._learn(value)
        if self.config.regression:
            self.predicted = self.explained
        if reference == reference or not self.config.regression:
            self.drift.observe(value, reference + self.explained)
        if self.alerts.firing and not self.drift.side:
            self.alerts.resolve("level_drift", ANEW)

    def level_reference(self) -> float:
        return self.reference.value + self.explained + self.drift.offset

    def reach(self, reference: float) -> float:
        return self.drift.band.reach(reference)


class AutoTwin(Level):
    """`level_band = "auto"`."""

    STATE = (*Level.STATE, "auto", "warm")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        super().__init__(config, alerts)
        self.auto = AutoWatch(config, alerts)
        self.warm = 0  # when the transient of a start is over
        self.unwatched = config.behaviour != "measurement" and (
            f"It is a {config.behaviour}, so no change of it is a fault. It waits for a band of your own."
        )

    def restart(self, signals: Values, seconds: float) -> None:
        super().restart(signals, seconds)
        self.warm = self.alerts.now + min(self.config.warm_up.ms, round(1000 * seconds))

    def watch(self, value: float) -> None:
        auto, alerts = self.auto, self.alerts
        if alerts.firing and (self.unwatched or not auto.slow.size):
            auto.slow.end(ANEW)
        if auto.excursion.size and "level_excursion" not in alerts.firing:  # a stop has resolved it
            auto.excursion.size = 0.0
            auto.excursion.start_over()
        if self.unwatched:
            alerts.watches.report("level", self.unwatched)
        elif alerts.now < self.warm:
            alerts.watches.report("level", "The unit has just started. It waits for `warm_up`.")
        else:
            self.predicted = self.explained if self.config.regression else auto.expected()
            pinned = None if self.reference.given is None else self._learn(value)
            auto.observe(value - self.explained, pinned, self.explained)

    def level_reference(self) -> float:
        pinned = None if self.reference.given is None else self.reference.value
        return self.auto.reference(pinned) + self.explained

    def reach(self, reference: float) -> float:
        return self.auto.slow.band if reference == reference else math.nan
