"""One tag, monitored against a band that the user has set, or against limits learnt from its own past."""

import math
from typing import ClassVar

from twin.alerts.registry import Alerts
from twin.alerts.watches import Reason
from twin.core import contract
from twin.core.contract import Values
from twin.core.drift import DriftWatch, Reference
from twin.spec.watching import judged_estimates
from twin.units.signal.automatic import AutomaticMonitor
from twin.units.signal.config import Config
from twin.units.signal.estimator import Estimator
from twin.units.signal.regression import Regression

STARTING = Reason("settling", "The unit has just started. Monitoring resumes after `warm_up`.")
NO_EXCURSION = dict.fromkeys(judged_estimates("excursion", ""), math.nan)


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

    def limits(self) -> dict[str, float]:
        """The estimates that say where a healthy tag would be."""
        raise NotImplementedError

    def estimates(self) -> Values:
        estimator = self.estimator
        return {
            "level": estimator.level,
            "level_sd": math.sqrt(estimator.variance) if estimator.count else math.nan,
            "value_predicted": self.predicted,
            **self.limits(),
        }

    def _learn(self, value: float) -> float:
        estimate = value - self.explained if self.config.regression else self.estimator.level
        return self.reference.learn(estimate, self.config.period)


class Twin(Level):
    """The drift monitor, with a band that the user has set."""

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

    def limits(self) -> dict[str, float]:
        drift, reference = self.drift, self.reference.value + self.explained
        band = drift.band.reach(reference)
        return {
            "level_reference": reference + drift.offset,
            "level_band": band,
            **drift.estimates(),
            **NO_EXCURSION,
        }


class AutoTwin(Level):
    """`level_band = "auto"`."""

    STATE = (*Level.STATE, "auto", "warm")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        super().__init__(config, alerts)
        self.auto = AutomaticMonitor(config, alerts)
        self.warm = 0  # when the transient of a start is over
        self.unwatched = config.behaviour != "measurement" and Reason(
            "not_monitored",
            f"Not monitored, since no change of a {config.behaviour} is a fault: set `level_band`.",
        )

    def restart(self, signals: Values, seconds: float) -> None:
        super().restart(signals, seconds)
        self.warm = self.alerts.now + min(self.config.warm_up.ms, round(1000 * seconds))

    def watch(self, value: float) -> None:
        auto, alerts = self.auto, self.alerts
        if self.unwatched:
            alerts.watches.report("level", self.unwatched)
        elif alerts.paused:
            auto.interrupt()
        elif alerts.now < self.warm:
            alerts.watches.report("level", STARTING)
        else:
            self.predicted = self.explained if self.config.regression else auto.expected()
            pinned = None if self.reference.given is None else self._learn(value)
            auto.observe(value - self.explained, pinned, self.explained)

    def limits(self) -> dict[str, float]:
        return self.auto.estimates(
            None if self.reference.given is None else self.reference.value, self.explained
        )
