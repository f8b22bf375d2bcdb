"""The decanter's twin: τ0, the mode, and the alerts on drift and upsets."""

import math

from twin.core import contract, kalman
from twin.core.alerts import Alerts
from twin.core.contract import Advice, Values
from twin.core.drift import RETURN_AT, DriftWatch, Reference
from twin.spec.quantities import MINUTE
from twin.units.decanter import advisor
from twin.units.decanter.config import Config
from twin.units.decanter.estimator import Estimator, PaperEstimator
from twin.units.decanter.model import discretise, long_run_variance
from twin.units.decanter.selector import CusumSelector, PaperSelector

PAPER_TAU0 = 5450.0
UPSET_SMOOTHING = 2 * MINUTE


class Twin(contract.Twin):
    STATE = ("x", "speed", "recent", "mode", "estimator", "selector", "reference", "drift")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts, self.model = config, alerts, discretise(config)
        self.names = list(config.modes)
        estimator = PaperEstimator if config.estimator == "paper" else Estimator
        self.estimator = estimator(config, self.model, next(iter(config.modes.values()), PAPER_TAU0))
        self.selector = (PaperSelector if config.selector == "paper" else CusumSelector)(config, self.model)
        self.reference = Reference(None, config)  # serves where the plant file names no modes
        self.drift = DriftWatch("tau0", long_run_variance(config, self.model), config, alerts)
        self.weight = 1 - math.exp(-config.period / UPSET_SMOOTHING)
        self.x = self.speed = self.recent = math.nan  # `recent` is τ0 over the last minutes
        self.mode: str | None = None

    def restart(self, signals: Values, seconds: float) -> None:
        self.speed, self.recent, self.mode = signals["diff_speed"], math.nan, None
        self.x = self.model.settled(self.speed)
        doubt = math.hypot(
            self.config.tau0_band * self.estimator.tau0, math.sqrt(self.estimator.walk * seconds)
        )
        self.estimator.restart(self.x, doubt)
        self.selector.restart()
        self.drift.pause()

    def step(self, signals: Values) -> None:
        torque, speed = signals["torque"], signals["diff_speed"]
        self.x = self.model.advance(self.x, self.speed)
        level = torque - self.model.torque(self.x, speed)
        self._classify(level, signals["feed_flow"])
        self.estimator.step(torque, self.x, speed, self.speed)
        self.speed = speed
        if not self.names:
            self.reference.learn(self.estimator.tau0, self.config.period)
        if not math.isnan(level + (reference := self._reference())):
            edge = self.drift.band.reach(reference)
            self.drift.update(level - reference, edge, -edge, reference)
            self._watch_upset(level, reference, edge)

    def estimates(self) -> Values:
        tau0 = self.estimator.tau0
        return {
            "tau0": tau0,
            "tau0_sd": kalman.sd(self.estimator.cov, 1),
            "tau0_reference": self._reference(),
            "torque": tau0 + self.model.torque(self.x, self.speed),
        }

    def advise(self, signals: Values) -> Advice:
        move, target = advisor.advise(
            self.config, self.model.gain, self.estimator.tau0, signals["diff_speed"]
        )
        return Advice({"diff_speed": move, "diff_speed_target": target})

    def _reference(self) -> float:
        return self.config.modes.get(self.mode or "", math.nan) if self.names else self.reference.value

    def _classify(self, level: float, feed_flow: float) -> None:
        """The feed flow names the mode where it can; the torque then only has to agree."""
        if not self.names:
            self.mode = "running"
            return
        self.selector.step(level)
        by_torque = None if self.selector.choice is None else self.names[self.selector.choice]
        mode = self._by_flow(feed_flow) or by_torque or self.mode
        if self.config.mode_flows and by_torque:
            self.alerts.watch(
                "mode_mismatch",
                by_torque != mode,
                max(self.config.drift_after, 10 * self.config.period),
                lambda: f"The feed flow says {mode}, but the torque looks like {by_torque}.",
            )
        if mode and self.mode and mode != self.mode:
            self.estimator.expect_jump((self.config.modes[mode] - self.config.modes[self.mode]) / 2)
        self.mode = mode

    def _by_flow(self, feed_flow: float) -> str | None:
        flows = self.config.mode_flows
        if not flows or math.isnan(feed_flow):
            return None
        # The current mode's distance counts half, which is the hysteresis.
        return min(flows, key=lambda mode: abs(feed_flow - flows[mode]) / (2 if mode == self.mode else 1))

    def _watch_upset(self, level: float, reference: float, edge: float) -> None:
        """An upset is τ0 outside the band of every mode for minutes. If it lasts, it becomes a drift."""
        self.recent += self.weight * (level - self.recent)
        if math.isnan(self.recent):
            self.recent = reference
        if self.drift.side:
            self.alerts.resolve("tau0_upset", "It has lasted, so it is now reported as a drift.")
            return
        levels = self.config.modes.values() or [reference]
        distance = min(abs(self.recent - tau0) for tau0 in levels)
        scatter = math.sqrt(self.drift.noise.variance * self.weight / (2 - self.weight))
        limit = max(edge, 4 * scatter) * (RETURN_AT if "tau0_upset" in self.alerts.firing else 1)

        def describe() -> str:
            size = self.recent / reference - 1
            return (
                f"τ0 has suddenly gone {abs(size):.0%} {'above' if size > 0 else 'below'} its reference of "
                f"{reference:.0f} Nm. Check the feed and the polymer dosing."
            )

        self.alerts.watch("tau0_upset", distance > limit, UPSET_SMOOTHING, describe)
