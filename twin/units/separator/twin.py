"""The separator's twin: density, bias, the stage of the batch, and the alerts on its limits.

A day has 86,400 ticks, so a tick does only what the advice and the limits need. Misfit, drift and the time
left are judged once a block of about ten seconds.
"""

import math
from typing import ClassVar

import numpy as np

from twin.alerts.registry import Alerts
from twin.alerts.watches import Reason
from twin.core import contract
from twin.core.contract import Advice, Values
from twin.core.drift import DriftWatch, Reference
from twin.detect.blocks import BlockMean
from twin.spec.quantities import MINUTE
from twin.units.separator import feed, limits, model
from twin.units.separator.advisor import Advisor, too_late
from twin.units.separator.config import Config
from twin.units.separator.estimator import Estimator, Trend
from twin.units.separator.model_fit import ALLOWED, BatchOffset, ModelFit, block_ticks, fitted_inlets
from twin.units.separator.stages import HuntingDetector, Stages

UNSETTLED_AFTER = 15 * MINUTE  # without a calm block: longer than any refill
UNSETTLED = Reason("settling", "The bowl is empty or refilling, or its flows keep moving.")
FAR = Reason("out_of_range", "inlet_density is far from where the model was fitted. Fit it on whole batches.")
TOO_FAR = Advice.untrusted(FAR.text)
NO_FEED = Reason("no_samples", "The model needs feed_flow, which has no value. Check the feed's flow meter.")
REFILLING = Advice(None, status="warming_up", reason="The bowl is refilling after a start or a shot.")
EMPTY = Advice.untrusted(
    "The heavy phase is no denser than the inlet, so no yeast is being separated. "
    "If this is cleaning, give the unit a `running` condition."
)


class Twin(contract.Twin):
    """See `twin.core.contract`."""

    STATE = (
        *("stages", "hunting", "estimator", "tank", "reference", "drift", "fit", "batch", "advisor"),
        *(
            "ticks",
            "residuals",
            "inlets",
            "unsettled",
            "minutes_left",
            "judged",
            "predicted",
            "far",
            "fitted",
        ),
        *("mode", "fed", "feed_lost", "loss"),
    )
    RENAMED: ClassVar = {
        "stages": "",
        "fit": "explained",
        **dict.fromkeys(("residuals", "fitted", "hunting", "fed", "feed_lost", "loss")),
    }

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        linear = model.build(config)
        self.estimator, self.advisor = Estimator(config, linear), Advisor(config, linear)
        self.fit, self.batch = ModelFit(config), BatchOffset()
        self.block = block_ticks(config)
        self.tank = Trend(self.block * config.period)  # of the inlet density
        self.reference = Reference(config.density_bias_reference, config)
        variance, meters = config.density_sd**2 / self.block, ("heavy_density", "inlet_density")
        self.drift = DriftWatch("density_bias", variance, config, alerts, probes=meters)
        self.optional = any(not config.SIGNALS[name].required for name in config.tags)
        self.stages, self.hunting = Stages(config), HuntingDetector()
        self.too_late, self.usual_feed = too_late(config), config.operating_point.feed_flow
        self.fitted = fitted_inlets(config)
        self.least_heavy, self.most_heavy = limits.allowed_heavy_flow(config)

        self.mode: str | None = None
        self.fed, self.feed_lost = 1.0, False  # the last known `feed.factor`, and whether it is out of date
        self.loss = 0.0  # the density that the thinning tank will take before advice can answer it
        self.ticks, self.residuals = 0, BlockMean()  # of the block under way
        self.inlets = 0.0  # the sum of its inlet densities
        self.unsettled = 0.0  # seconds since the last calm block
        self.minutes_left = math.nan
        self.far = False  # from the fitted inlet densities
        self.predicted = math.nan  # this tick's density, before its sample
        self.judged = math.nan  # the last block's residual, if the drift monitor was given it

    def restart(self, signals: Values, seconds: float) -> None:
        if self.usual_feed:
            self._read_feed(signals["feed_flow"], self.usual_feed)
        load = feed.load(signals["inlet_density"], self.fed)
        self.estimator.restart(np.array([signals["heavy_flow"], signals["recirc_flow"], load]), seconds)
        self.tank.restart()
        self.fit.restart()
        self.advisor.stiction.restart()
        self.drift.pause()
        self.stages.restart()
        self.hunting.restart()
        self.mode, self.loss = None, 0.0
        self.far = bool(self.fitted.update(signals))
        self._open_block()
        self.minutes_left = math.nan

    def step(self, signals: Values) -> None:
        heavy, recirc, inlet = signals["heavy_flow"], signals["recirc_flow"], signals["inlet_density"]
        estimator, alerts = self.estimator, self.alerts
        if self.usual_feed:
            self._read_feed(signals["feed_flow"], self.usual_feed)
        residual = estimator.step(signals["heavy_density"], heavy, recirc, inlet, self.fed)
        self.predicted = estimator.expected + self.fit.usual
        self.inlets += inlet
        self.residuals.add(residual)
        self.ticks += 1
        if self.ticks >= self.block:
            self._close_block()
        if estimator.seen:
            self._classify(recirc)
        if alerts.firing or alerts.pending or not self.least_heavy <= heavy <= self.most_heavy:
            limits.watch_heavy_flow(self.config, alerts, heavy)
        if self.optional:
            limits.watch_optional(self.config, alerts, signals)

    def estimates(self) -> Values:
        estimator = self.estimator
        density = estimator.density
        return {
            "heavy_density": density,
            "density_bias": estimator.bias,
            "density_bias_sd": math.sqrt(estimator.variance),
            "density_bias_reference": self.reference.value,
            **self.drift.estimates(),
            "dry_fraction": model.dry_fraction(density),
            "minutes_left": self.minutes_left,
            "heavy_density_predicted": self.predicted,
            "misfit": self.fit.misfit,
        }

    def advise(self, signals: Values) -> Advice:
        estimator = self.estimator
        if self.too_late:
            return Advice.untrusted(self.too_late)
        if self.feed_lost:
            return Advice.untrusted(NO_FEED.text)
        if estimator.refill.filling:
            return EMPTY if estimator.refill.empty else REFILLING
        if self.far:
            return TOO_FAR
        return self.advisor.advise(estimator.x, estimator.du, estimator.feedback, self.loss)

    def _read_feed(self, flow: float, usual: float) -> None:
        self.feed_lost = flow != flow
        if not self.feed_lost:
            self.fed = feed.factor(flow, usual, self.config.feed_exponent)

    def _open_block(self) -> None:
        self.ticks, self.residuals, self.inlets = 0, BlockMean(), 0.0

    def _close_block(self) -> None:
        estimator, refill, tank = self.estimator, self.estimator.refill, self.tank
        seconds = self.ticks * self.config.period
        tank.step(self.inlets / self.ticks)
        inlet = tank.level + tank.slope * (1 - 1 / self.ticks) / 2  # a block's mean is that of its middle
        load, per_minute = feed.load(inlet, self.fed), self.fed * tank.per_minute
        self.minutes_left = self.advisor.minutes_left(estimator.feedback, load, per_minute)
        self.loss = self.advisor.coming_loss(estimator.x, per_minute)
        self.far = bool(self.fitted.update({"inlet_density": inlet}))
        if refill.filling or self.far or self.feed_lost:
            self.advisor.stiction.restart()
        else:
            self.advisor.observe(estimator.du, estimator.feedback, self.ticks)
        self.fit.follow(estimator.expected)
        if refill.filling and refill.starting:
            self.batch.begin()
        residual = math.nan if refill.filling else self.residuals.value
        if residual == residual:
            self.fit.add(residual, self.residuals.count)
        loaded = model.rise(0.0, float(estimator.model.shares[1] @ estimator.x), estimator.model.curvature)
        self.hunting.step(estimator.expected - loaded, loaded + residual, seconds)
        self._open_block()
        self._watch_drift(residual, seconds)

    def _watch_drift(self, residual: float, seconds: float) -> None:
        estimator, refill, self.judged = self.estimator, self.estimator.refill, math.nan
        if self.far or self.feed_lost:
            self.drift.wait(FAR if self.far else NO_FEED)
            return
        if refill.filling or refill.aftermath or self.fit.unrest > ALLOWED:
            self.unsettled += seconds
            if self.unsettled > UNSETTLED_AFTER:
                self.drift.wait(UNSETTLED)
            return
        self.unsettled = 0.0
        reference = self.reference.learn(estimator.bias, seconds)
        if not self.drift.band.given:
            residual -= self.batch.excused(residual - reference, seconds)
        self.judged = residual
        self.drift.observe(residual, reference)

    def _classify(self, recirc: float) -> None:
        """The swing after a shot is no change of mode. `low_density` stays active as long as its mode."""
        stages, alerts = self.stages, self.alerts
        refill, density = self.estimator.refill, self.estimator.density
        if (refill.filling and not refill.empty) or refill.aftermath:
            stages.wait(recirc)
            self.mode = stages.mode
            return
        stages.step(density, recirc, self.hunting.hunting)
        self.mode = stages.mode
        is_low = (stages.mode if "low_density" in alerts.firing else stages.present) == "low_density"
        if is_low or alerts.firing or alerts.pending:
            limits.watch_density(self.config, alerts, is_low, density)
