"""The decanter's twin: τ0, the mode, and whether the model explains the torque.

The torque less the speed's share is the `level`: τ0 plus noise. On each tick:

1. Advance the model, and wait if the bowl is filling.
2. Name the mode. A change of feed flow, or of another load, tells where τ0 is going before the torque does.
3. Score the prediction, and leave out a spike.
4. Correct τ0, and watch it.
"""

import math
from typing import ClassVar

from twin.alerts.messages import against_normal
from twin.alerts.registry import Alerts
from twin.alerts.watches import LEARNING, Reason
from twin.core import contract, kalman
from twin.core.contract import Advice, Values
from twin.core.drift import Drift, DriftWatch
from twin.core.reference import Reference
from twin.core.validity import Misfit
from twin.spec.quantities import HOUR, MINUTE
from twin.units.decanter.advisor import Advisor
from twin.units.decanter.bowl import Bowl
from twin.units.decanter.config import PAPER_LEVELS, Config
from twin.units.decanter.default_model_check import DefaultModelCheck
from twin.units.decanter.estimator import Estimator, PaperEstimator
from twin.units.decanter.loads import Loads
from twin.units.decanter.model import discretise, long_run_variance
from twin.units.decanter.polymer import Polymer
from twin.units.decanter.selector import CusumSelector, PaperSelector
from twin.units.decanter.upsets import Upsets

ALLOWED = 2.0  # standard deviations of a prediction's error, so a right model has a misfit near 0.5
WORST = 2.0  # times what is allowed, for one error: a step in τ0 is a drift, and no mismatch
SPIKE = 6.0  # times `torque_sd`
SPARSE = 5 * MINUTE  # of the period: too long to advise past what may be no spike

# The band, in standard deviations of the wander, which on a decanter goes nearly as far as a fault. On 210
# simulated days, 3.2 gave 9 false alerts and 3.55 gave 4, but that took twice as long over the slowest
# faults.
WANDERS = 3.3

FILLING = Reason("settling", "The bowl is filling after a start or a flush, until the torque levels off.")
LEAP = (
    "The latest torque is far from what the model expects. If that recurs, check the probe, and fit the "
    "model with `twinctl fit`."
)
EMPTYING = (
    "The torque has fallen steeply, as it does when wash water replaces the feed. If the machine is washed "
    "through its feed meter, give `running` a tag that is off meanwhile."
)
NO_MODE = Reason("waiting", "The mode is not known yet.")
NO_LOAD = Reason("stale", "τ0 follows a load whose measurement is missing.")


class Twin(contract.Twin):
    """`reference` is τ0's, or where the plant file names modes, what `relearn` adds to each of them."""

    STATE = (
        *("x", "speed", "mode", "coming", "predicted", "last", "kept", "inhibit_reason", "inhibited_for"),
        *("bowl", "estimator", "selector", "misfit", "default_check", "reference", "drift", "upsets"),
        *("advisor", "loads", "polymer"),
    )
    RENAMED: ClassVar = {
        "inhibit_reason": "doubt",
        "inhibited_for": "doubt_for",
        "default_check": "likeness",
        **dict.fromkeys(("advisor", "loads", "polymer")),
    }

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts, self.model = config, alerts, discretise(config)
        self.names = list(config.modes)
        self.advisor = Advisor(config, self.model.gain)
        self.bowl, self.loads, self.polymer = Bowl(config), Loads(config), Polymer(config, alerts)
        estimator = PaperEstimator if config.estimator == "paper" else Estimator
        self.estimator = estimator(config, self.model, next(iter(config.modes.values()), PAPER_LEVELS[0]))
        self.selector = (PaperSelector if config.selector == "paper" else CusumSelector)(config, self.model)
        self.misfit = Misfit(max(1.5 * HOUR / config.period, 12), WORST)
        self.default_check, self.unfitted = (
            DefaultModelCheck(config, self.model.gain),
            config.has_default_gain,
        )
        self.slight = config.torque_tolerance * config.target_torque / 6  # too small an error to matter
        self.reference = Reference(0.0 if self.names else None, config)
        variance = long_run_variance(config, self.model)
        self.drift = DriftWatch(
            "tau0",
            variance,
            config,
            alerts,
            probes=("torque",),
            sudden=WANDERS,
            describe=self._describe_drift,
        )
        self.upsets = Upsets(config, alerts, self.drift)
        self.x = self.speed = math.nan
        self.mode: str | None = None
        self.coming = 0.0  # of a change of mode or load, what has yet to reach τ0
        self.predicted = math.nan
        self.last = self.kept = math.nan  # the last level, and the last that was no spike
        self.inhibit_reason: str | None = None  # why τ0 has lately made no sense
        self.inhibited_for = 0.0  # seconds until that is forgotten

    def restart(self, signals: Values, seconds: float) -> None:
        self.speed = signals["diff_speed"]
        self.x = self.model.settled(self.speed)
        band = self.drift.band.reach(self.estimator.tau0)
        self.estimator.restart(self.x, math.hypot(band, math.sqrt(self.estimator.walk * seconds)))
        self.bowl.restart()

    def step(self, signals: Values) -> None:
        torque, speed, feed_flow = signals["torque"], signals["diff_speed"], signals["feed_flow"]
        self.x = self.model.advance(self.x, self.speed)
        share = self.model.torque(self.x, speed)
        was_full, was_emptying = self.bowl.full, self.bowl.emptying
        self.bowl.step(torque, feed_flow)
        if not feed_flow <= self.bowl.unfed:
            self._take_loads(signals)
        if not self.bowl.full:
            if was_emptying:  # τ0 has followed the torque down, and must be free to come back
                self.estimator.expect_jump(self.config.target_torque / 2)
            self._wait(torque - share, speed, feed_flow)
            return
        if not was_full:
            self._resume()
        if self.coming:
            self._arrive()
        tau0 = self.estimator.tau0
        self.predicted = tau0 + share
        level = self._scored(torque - share, tau0) if torque == torque else math.nan
        self._classify(level, feed_flow)
        if abs(self.coming) > self.default_check.least:
            self.default_check.interrupt()
        elif self.unfitted and level == level:
            self.default_check.add(torque, share)
        self.estimator.step(level + share, self.x, speed, self.speed)
        tau0 = self.estimator.tau0
        self.advisor.step(tau0 + self.coming, speed, moved=speed != self.speed)
        self.speed = speed
        self._check_sense(tau0, share)
        if self.loads.missing(signals):
            self.drift.wait(NO_LOAD)
        else:
            self._watch(level + self.coming, tau0 + self.coming)

    def estimates(self) -> Values:
        tau0 = self.estimator.tau0
        return {
            "tau0": tau0,
            "tau0_sd": kalman.sd(self.estimator.cov, 1),
            "tau0_reference": self._reference(),
            "tau0_band": self.drift.reach(self.drift.reference),
            **self.drift.estimates(),
            "torque": tau0 + self.model.torque(self.x, self.speed) if self.bowl.full else self.bowl.torque,
            "torque_predicted": self.predicted,
            "misfit": self.misfit.value,
        }

    def advise(self, signals: Values) -> Advice:
        if self.inhibit_reason:
            return Advice.untrusted(self.inhibit_reason)
        if not self.bowl.full:
            return Advice(None, status="warming_up")
        if self.bowl.emptying:
            return Advice.untrusted(EMPTYING)
        if self.config.period >= SPARSE and abs(self.last - self.kept) > 0:
            return Advice.untrusted(LEAP)
        move, target = self.advisor.advise(self.estimator.tau0 + self.coming, signals["diff_speed"])
        return Advice({"diff_speed": move, "diff_speed_target": target})

    def calibrated(self, signal: str) -> None:
        """The step in the torque's reading goes into τ0 at once, and is no misfit."""
        if signal == "torque":
            self.estimator.expect_jump(self.drift.band.reach(self.estimator.tau0))

    def _take_loads(self, signals: Values) -> None:
        self.polymer.step(
            signals["polymer_flow"], signals["feed_flow"], self.bowl.full and not self.bowl.low_samples
        )
        if change := self.loads.step(signals):
            self.coming += change
            self.upsets.move(change)

    def _wait(self, level: float, speed: float, feed_flow: float) -> None:
        """While the bowl fills, the mode is the feed flow's, or else the last one."""
        self._enter(self._by_flow(feed_flow) if self.names else "running")
        self._arrive()
        self.estimator.step(math.nan, self.x, speed, self.speed)
        self.speed = speed
        self.predicted = math.nan
        if not math.isnan(level):
            self.last = self.kept = level
        self.drift.wait(FILLING)

    def _resume(self) -> None:
        self.selector.restart()
        self.upsets.restart()
        self.advisor.interrupt()
        self.default_check.interrupt()
        self.drift.pause()

    def _arrive(self) -> None:
        """A new feed reaches the torque through the bowl, as a new speed does."""
        left = self.model.phi * self.coming if abs(self.coming) > 1 else 0.0
        self.estimator.move(self.coming - left)
        self.coming = left

    def _scored(self, level: float, tau0: float) -> float:
        """Add the prediction's error to the misfit. Return the level, or NaN if it is a spike."""
        noise = self.config.torque_sd
        allowed = ALLOWED * math.hypot(noise, kalman.sd(self.estimator.cov, 1), self.slight)
        self.misfit.add(level - tau0, allowed)
        last, self.last = self.last, level
        if abs(level - last) > SPIKE * noise < abs(level - self.kept):
            return math.nan
        self.kept = level
        return level

    def _classify(self, level: float, feed_flow: float) -> None:
        """The feed flow names the mode where it can; the torque then only has to agree."""
        if not self.names:
            self.mode = "running"
            return
        offset = self.reference.value
        level -= self.loads.total + (0.0 if math.isnan(offset) else offset)
        self.selector.step(level, self.upsets.wander)
        by_torque = None if self.selector.choice is None else self.names[self.selector.choice]
        if by_flow := self._by_flow(feed_flow):
            self._enter(by_flow)
            if by_torque:
                self.upsets.compare(by_flow, by_torque, self._reference())
        else:
            self._enter(by_torque, foreseen=False)

    def _enter(self, mode: str | None, foreseen: bool = True) -> None:
        """τ0 may be anywhere between the two levels, which is ± half their distance."""
        if mode and mode != self.mode:
            if self.mode:
                jump = self.config.modes[mode] - self.config.modes[self.mode]
                self.estimator.expect_jump(jump / 2)
                self.coming += jump * foreseen
            self.mode = mode

    def _by_flow(self, feed_flow: float) -> str | None:
        flows = self.config.mode_flows
        if not flows or not feed_flow > self.bowl.unfed:
            return None
        # The current mode's distance counts half, which is the hysteresis.
        return min(flows, key=lambda mode: abs(feed_flow - flows[mode]) / (2 if mode == self.mode else 1))

    def _check_sense(self, tau0: float, share: float) -> None:
        """A τ0 that has made no sense must make sense for a while before it is believed."""
        if (
            reason := self.default_check.inhibit_reason(tau0, tau0 + share)
            if self.unfitted
            else self.advisor.inhibit_reason(tau0)
        ):
            self.inhibit_reason, self.inhibited_for = reason, max(10 * MINUTE, 4 * self.config.period)
        elif self.inhibit_reason:
            self.inhibited_for -= self.config.period
            if self.inhibited_for <= 0:
                self.inhibit_reason = None

    def _watch(self, level: float, tau0: float) -> None:
        """Both figures include what is still to come of a change of mode or load."""
        drift = self.drift
        if self.mode is None or (self.names and self.selector.choice is None and not self.config.mode_flows):
            return drift.wait(NO_MODE)
        own = self.config.modes.get(self.mode, 0.0)
        expected = own + self.loads.total
        reference = expected + self.reference.learn(tau0 - expected, self.config.period)
        if self.names and reference != reference:
            return drift.wait(LEARNING)
        drift.observe(level, reference)
        if reference == reference and level == level and not self.bowl.may_collapse:
            self.upsets.watch(level - drift.offset, reference, own, self.polymer.cause)
        return None

    def _describe_drift(self, drift: Drift) -> str:
        normal = drift.reference + drift.baseline
        return against_normal("τ0", normal, drift.shift, drift.reach, "Nm", True) + self.polymer.cause

    def _reference(self) -> float:
        own = self.config.modes.get(self.mode or "", math.nan) if self.names else 0.0
        return own + self.loads.total + self.reference.value
