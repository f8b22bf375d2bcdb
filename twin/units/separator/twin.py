"""The separator's twin: density, bias, the stage of the batch, and the alerts on its limits."""

import math

import numpy as np

from twin.core import contract, kalman
from twin.core.alerts import Alerts
from twin.core.contract import Advice, Values
from twin.core.drift import DriftWatch, Reference
from twin.units.separator import model
from twin.units.separator.advisor import Advisor
from twin.units.separator.config import DENSITY_MARGIN, INPUTS, Config
from twin.units.separator.estimator import Estimator, Trend

DWELL = 10.0  # seconds that a new mode must last
LIMIT_DELAY = 30.0
FLOW_MARGIN = 0.02  # of a flow's range, within which it counts as at its limit


class Twin(contract.Twin):
    STATE = ("mode", "doubted", "estimator", "trend", "reference", "drift")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts, linear = config, alerts, model.build(config)
        self.estimator, self.advisor = Estimator(config, linear), Advisor(config, linear)
        self.trend, self.reference = Trend(config.period), Reference(config.density_bias_reference, config)
        self.drift = DriftWatch("density_bias", config.density_sd**2, config, alerts)
        self.optional = any(not config.SIGNALS[name].required for name in config.tags)
        self.mode: str | None = None
        self.doubted = 0.0  # seconds for which another mode has fitted better

    def restart(self, signals: Values, seconds: float) -> None:
        self.estimator.restart(np.array([signals[name] for name in INPUTS]), seconds)
        self.trend.restart()
        self.drift.pause()
        self.mode, self.doubted = None, 0.0

    def step(self, signals: Values) -> None:
        heavy, recirc, inlet = signals["heavy_flow"], signals["recirc_flow"], signals["inlet_density"]
        config, estimator = self.config, self.estimator
        residual = estimator.step(signals["heavy_density"], heavy, recirc, inlet)
        self.trend.step(inlet)
        bias = estimator.bias
        reference = self.reference.learn(bias, config.period)
        if not math.isnan(residual - reference):
            self.drift.update(
                residual - reference, config.density_bias_band, -config.density_bias_band, reference
            )
        if estimator.seen:
            self._classify(estimator.expected + bias, recirc)
        self._watch_flow(heavy)
        if self.optional:
            self._watch_optional(signals)

    def estimates(self) -> Values:
        estimator, trend = self.estimator, self.trend
        bias = estimator.bias
        density = estimator.expected + bias
        return {
            "heavy_density": density,
            "density_bias": bias,
            "density_bias_sd": kalman.sd(estimator.cov, 0),
            "density_bias_reference": self.reference.value,
            "dry_fraction": model.dry_fraction(density),
            "minutes_left": self.advisor.minutes_left(bias, trend.level, trend.per_minute),
        }

    def advise(self, signals: Values) -> Advice:
        return self.advisor.advise(
            self.estimator.x, self.estimator.du, self.estimator.bias, signals["inlet_density"]
        )

    def _classify(self, density: float, recirc: float) -> None:
        """Each boundary lies a little further off when seen from inside its mode, and a change must last."""
        config, mode = self.config, self.mode
        low, high = config.recirc_flow_limits
        margin = FLOW_MARGIN * (high - low)
        if density < config.min_density - (0 if mode == "low_density" else DENSITY_MARGIN):
            fits = "low_density"
        elif recirc >= high - margin * (2 if mode == "saturated" else 1):
            fits = "saturated"
        else:
            fits = "free" if recirc <= low + margin * (2 if mode == "free" else 1) else "recirculating"
        self.doubted = 0.0 if fits == mode else self.doubted + config.period
        if self.doubted >= DWELL:
            self.mode, self.doubted = fits, 0.0
        self.alerts.watch(
            "low_density",
            self.mode == "low_density",
            LIMIT_DELAY,
            lambda: f"The heavy phase is at {density:.4f} kg/dm3, below its limit of {config.min_density:g}.",
        )

    def _watch_flow(self, heavy: float) -> None:
        low, high = self.config.heavy_flow_limits
        margin = FLOW_MARGIN * (high - low)
        self.alerts.watch(
            "clogging_risk",
            heavy < low - margin,
            LIMIT_DELAY,
            lambda: f"The heavy flow is {heavy:.2f} t/h; below {low:g} t/h the pipes may clog.",
            "critical",
        )
        self.alerts.watch(
            "heavy_flow_limit",
            heavy > high + margin,
            LIMIT_DELAY,
            lambda: f"The heavy flow is {heavy:.2f} t/h, above its limit of {high:g} t/h.",
        )

    def _watch_optional(self, signals: Values) -> None:
        light, heavy = signals["light_pressure"], signals["heavy_pressure"]
        config, alerts = self.config, self.alerts
        alerts.limit("feed_flow", signals["feed_flow"], config.feed_flow_limits, LIMIT_DELAY, " t/h")
        alerts.limit("light_pressure", light, config.light_pressure_limits, LIMIT_DELAY, " bar")
        alerts.limit("heavy_pressure", heavy, config.heavy_pressure_limits, LIMIT_DELAY, " bar")
        alerts.watch(
            "pressure_order",
            light >= heavy,
            LIMIT_DELAY,
            lambda: f"The light phase, at {light:.1f} bar, is not below the heavy phase, at {heavy:.1f} bar.",
        )
