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
from twin.units.separator import limits, model
from twin.units.separator.advisor import Advisor
from twin.units.separator.config import INPUTS, Config
from twin.units.separator.estimator import Estimator, Trend
from twin.units.separator.model_fit import ALLOWED, BatchOffset, ModelFit, block_ticks, fitted_inlets

UNSETTLED_AFTER = 15 * MINUTE  # without a calm block: longer than any refill
UNSETTLED = Reason("settling", "The bowl is empty or refilling, or its flows keep moving.")
FAR = Reason("out_of_range", "inlet_density is far from where the model was fitted. Fit it on whole batches.")
TOO_FAR = Advice.untrusted(FAR.text)
REFILLING = Advice(None, status="warming_up", reason="The bowl is refilling after a start or a shot.")
EMPTY = Advice.untrusted(
    "The heavy phase is no denser than the inlet, so no yeast is being separated. "
    "If this is cleaning, give the unit a `running` condition."
)


class Twin(contract.Twin):
    """See `twin.core.contract`."""

    STATE = (
        *("mode", "pending_for", "estimator", "tank", "reference", "drift", "fit", "batch", "advisor"),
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
    )
    RENAMED: ClassVar = {"pending_for": "doubted", "fit": "explained", "residuals": None, "fitted": None}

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
        self.stages = limits.Stages(config)
        self.fitted = fitted_inlets(config)
        self.least_heavy, self.most_heavy = limits.allowed_heavy_flow(config)

        self.mode: str | None = None
        self.pending_for = 0.0  # seconds for which another mode has fitted better
        self.ticks, self.residuals = 0, BlockMean()  # of the block under way
        self.inlets = 0.0  # the sum of its inlet densities
        self.unsettled = 0.0  # seconds since the last calm block
        self.minutes_left = math.nan
        self.far = False  # from the fitted inlet densities
        self.predicted = math.nan  # this tick's density, before its sample
        self.judged = math.nan  # the last block's residual, if the drift monitor was given it

    def restart(self, signals: Values, seconds: float) -> None:
        self.estimator.restart(np.array([signals[name] for name in INPUTS]), seconds)
        self.tank.restart()
        self.fit.restart()
        self.advisor.stiction.restart()
        self.drift.pause()
        self.mode, self.pending_for = None, 0.0
        self.far = bool(self.fitted.update(signals))
        self._open_block()
        self.minutes_left = math.nan

    def step(self, signals: Values) -> None:
        heavy, recirc, inlet = signals["heavy_flow"], signals["recirc_flow"], signals["inlet_density"]
        estimator, alerts = self.estimator, self.alerts
        residual = estimator.step(signals["heavy_density"], heavy, recirc, inlet)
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
        if estimator.refill.filling:
            return EMPTY if estimator.refill.empty else REFILLING
        if self.far:
            return TOO_FAR
        return self.advisor.advise(estimator.x, estimator.du, estimator.feedback)

    def _open_block(self) -> None:
        self.ticks, self.residuals, self.inlets = 0, BlockMean(), 0.0

    def _close_block(self) -> None:
        estimator, refill, tank = self.estimator, self.estimator.refill, self.tank
        seconds = self.ticks * self.config.period
        tank.step(self.inlets / self.ticks)
        inlet = tank.level + tank.slope * (1 - 1 / self.ticks) / 2  # a block's mean is that of its middle
        self.minutes_left = self.advisor.minutes_left(estimator.feedback, inlet, tank.per_minute)
        self.far = bool(self.fitted.update({"inlet_density": inlet}))
        if refill.filling or self.far:
            self.advisor.stiction.restart()
        else:
            self.advisor.observe(estimator.du, estimator.feedback, self.ticks)
        self.fit.follow(estimator.expected)
        if refill.filling and refill.starting:
            self.batch.begin()
        residual = math.nan if refill.filling else self.residuals.value
        if residual == residual:
            self.fit.add(residual, self.residuals.count)
        self._open_block()
        self._watch_drift(residual, seconds)

    def _watch_drift(self, residual: float, seconds: float) -> None:
        estimator, refill, self.judged = self.estimator, self.estimator.refill, math.nan
        if self.far:
            self.drift.wait(FAR)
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
        """A change of mode must last, and the swing after a shot is none."""
        config, refill, density = self.config, self.estimator.refill, self.estimator.density
        if (refill.filling and not refill.empty) or refill.aftermath:
            if self.mode is None:
                self.mode = self.stages.fitting(None, math.inf, recirc)
            return
        fits = self.stages.fitting(self.mode, density, recirc)
        self.pending_for = 0.0 if fits == self.mode else self.pending_for + config.period
        if self.pending_for >= limits.DWELL:
            self.mode, self.pending_for = fits, 0.0
        is_low = self.mode == "low_density"
        if is_low or self.alerts.firing or self.alerts.pending:
            limits.watch_density(config, self.alerts, is_low, density)
