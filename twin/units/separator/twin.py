"""The separator's twin: density, bias, the stage of the batch, and the alerts on its limits.

A day has 86,400 ticks, so a tick does only what the advice and the limits need. Misfit, drift and the time
left are judged once a block of about ten seconds.
"""

import math

import numpy as np

from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.contract import Advice, Values
from twin.core.drift import DriftWatch, Reference
from twin.spec.quantities import MINUTE
from twin.units.separator import limits, model
from twin.units.separator.advisor import Advisor
from twin.units.separator.config import INPUTS, Config
from twin.units.separator.estimator import Estimator, Trend
from twin.units.separator.judge import ALLOWED, Batch, Explained, block_ticks, known_inlets

PATIENCE = 15 * MINUTE  # without a calm block, after which the drift watch says so
UNSETTLED = "The bowl is empty or refilling, or its flows keep moving. It waits for steady running."
FAR = "inlet_density is far from where the model was fitted."
TOO_FAR = Advice.untrusted(f"{FAR} Fit it on whole batches.")
REFILLING = Advice(None, status="warming_up", reason="The bowl is refilling after a start or a shot.")
EMPTY = Advice.untrusted(
    "The heavy phase is no denser than the inlet, so no yeast is being separated. "
    "If this is cleaning, give the unit a `running` condition."
)


class Twin(contract.Twin):
    """See `twin.core.contract`."""

    STATE = (
        *("mode", "doubted", "estimator", "tank", "reference", "drift", "explained", "batch", "advisor"),
        *("ticks", "total", "samples", "inlets", "unsettled", "minutes_left", "judged", "predicted", "far"),
    )

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        linear = model.build(config)
        self.estimator, self.advisor = Estimator(config, linear), Advisor(config, linear)
        self.explained, self.batch = Explained(config), Batch()
        self.block = block_ticks(config)
        self.tank = Trend(self.block * config.period)  # of the inlet density
        self.reference = Reference(config.density_bias_reference, config)
        variance, meters = config.density_sd**2 / self.block, ("heavy_density", "inlet_density")
        self.drift = DriftWatch("density_bias", variance, config, alerts, probes=meters)
        self.optional = any(not config.SIGNALS[name].required for name in config.tags)
        self.stages = limits.Stages(config)
        self.least_inlet, self.most_inlet = known_inlets(config)
        self.least_heavy, self.most_heavy = limits.allowed_heavy_flow(config)

        self.mode: str | None = None
        self.doubted = 0.0  # seconds for which another mode has fitted better
        self.ticks, self.total, self.samples = 0, 0.0, 0  # of the block under way, and of its residuals
        self.inlets = 0.0  # the sum of its inlet densities
        self.unsettled = 0.0  # seconds since the last calm block
        self.minutes_left = math.nan
        self.far = False  # from the fitted inlet densities
        self.predicted = math.nan  # this tick's density, before its sample
        self.judged = math.nan  # the last block's residual, if the drift watch was given it

    def restart(self, signals: Values, seconds: float) -> None:
        self.estimator.restart(np.array([signals[name] for name in INPUTS]), seconds)
        self.tank.restart()
        self.explained.restart()
        self.advisor.insistence.restart()
        self.drift.pause()
        self.mode, self.doubted = None, 0.0
        self.far = not self.least_inlet <= signals["inlet_density"] <= self.most_inlet
        self._open_block()
        self.minutes_left = math.nan

    def step(self, signals: Values) -> None:
        heavy, recirc, inlet = signals["heavy_flow"], signals["recirc_flow"], signals["inlet_density"]
        estimator, alerts = self.estimator, self.alerts
        residual = estimator.step(signals["heavy_density"], heavy, recirc, inlet)
        self.predicted = estimator.expected + self.explained.usual
        self.inlets += inlet
        if residual == residual:
            self.total += residual
            self.samples += 1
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
            "dry_fraction": model.dry_fraction(density),
            "minutes_left": self.minutes_left,
            "heavy_density_predicted": self.predicted,
            "misfit": self.explained.misfit,
        }

    def advise(self, signals: Values) -> Advice:
        estimator = self.estimator
        if estimator.refill.filling:
            return EMPTY if estimator.refill.empty else REFILLING
        if self.far:
            return TOO_FAR
        return self.advisor.advise(estimator.x, estimator.du, estimator.feedback)

    def _open_block(self) -> None:
        self.ticks, self.total, self.samples, self.inlets = 0, 0.0, 0, 0.0

    def _close_block(self) -> None:
        estimator, refill, tank = self.estimator, self.estimator.refill, self.tank
        seconds = self.ticks * self.config.period
        tank.step(self.inlets / self.ticks)
        inlet = tank.level + tank.slope * (1 - 1 / self.ticks) / 2  # a block's mean is that of its middle
        self.minutes_left = self.advisor.minutes_left(estimator.feedback, inlet, tank.per_minute)
        self.far = not self.least_inlet <= inlet <= self.most_inlet
        if refill.filling or self.far:
            self.advisor.insistence.restart()
        else:
            self.advisor.observe(estimator.du, estimator.feedback, self.ticks)
        self.explained.follow(estimator.expected)
        if refill.filling and refill.starting:
            self.batch.begin()
        residual = self.total / self.samples if self.samples and not refill.filling else math.nan
        if residual == residual:
            self.explained.add(residual, self.samples)
        self._open_block()
        self._watch_drift(residual, seconds)

    def _watch_drift(self, residual: float, seconds: float) -> None:
        estimator, refill, self.judged = self.estimator, self.estimator.refill, math.nan
        if self.far:
            self.drift.wait(f"{FAR} It waits for a return, or for a fit on whole batches.")
            return
        if refill.filling or refill.aftermath or self.explained.unrest > ALLOWED:
            self.unsettled += seconds
            if self.unsettled > PATIENCE:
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
        self.doubted = 0.0 if fits == self.mode else self.doubted + config.period
        if self.doubted >= limits.DWELL:
            self.mode, self.doubted = fits, 0.0
        is_low = self.mode == "low_density"
        if is_low or self.alerts.firing or self.alerts.pending:
            limits.watch_density(config, self.alerts, is_low, density)
