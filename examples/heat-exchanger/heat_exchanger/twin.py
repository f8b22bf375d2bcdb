"""UA from four temperatures and a flow: the duty, over the logarithmic mean temperature difference.

It takes the exchanger to be at steady state, and UA not to depend on the flows.
"""

import math

from heat_exchanger.config import Config
from twin.core import contract
from twin.core.alerts import Alerts
from twin.core.contract import Values
from twin.core.drift import DriftWatch, Reference

CLOSEST = 0.5  # K between the streams; any closer, and the probes' errors decide


def log_mean(one: float, other: float) -> float:
    """Of the temperature differences at the two ends. NaN if either is unknown or too small."""
    if not (one > CLOSEST and other > CLOSEST):
        return math.nan
    return one if math.isclose(one, other) else (one - other) / math.log(one / other)


class Twin(contract.Twin):
    STATE = ("count", "ua", "variance", "duty", "reference", "drift")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config = config
        self.memory = max(config.smoothing / config.period, 1.0)  # samples
        self.count = 0
        self.ua = self.variance = self.duty = math.nan
        self.reference = Reference(config.ua_reference, config)
        self.drift = DriftWatch("ua", 0.0, config, alerts, probes=tuple(config.SIGNALS))
        self.mode: str | None = "running"

    def restart(self, signals: Values, seconds: float) -> None:
        self.drift.pause()

    def step(self, signals: Values) -> None:
        cooling = signals["hot_in"] - signals["hot_out"]
        self.duty = signals["hot_flow"] / 3600 * self.config.heat_capacity * cooling
        ends = signals["hot_in"] - signals["cold_out"], signals["hot_out"] - signals["cold_in"]
        sample = self.duty / log_mean(*ends)
        if not math.isnan(sample):
            self._smooth(sample)
        self.drift.observe(sample, self.reference.learn(self.ua, self.config.period))

    def _smooth(self, sample: float) -> None:
        if not self.count:
            self.ua, self.variance = sample, 0.0
        self.count += self.count < self.memory
        error = sample - self.ua
        self.ua += error / self.count
        self.variance += (error**2 - self.variance) / self.count

    def estimates(self) -> Values:
        return {
            "ua": self.ua,
            "ua_sd": math.sqrt(self.variance / self.count) if self.count > 1 else math.nan,
            "ua_reference": self.reference.value,
            "duty": self.duty,
            **self.drift.estimates(),
        }
