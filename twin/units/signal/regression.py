"""A signal as its inputs predict it: the twin of a machine that has no model.

prediction = intercept + Σ gain · (the input after a first-order lag)
"""

import math
from typing import ClassVar

from twin.alerts.watches import Reason
from twin.core.contract import Values
from twin.core.validity import FittedRange
from twin.units.signal.config import Config

WIDTHS = (
    0.5  # of the fitted range, by which an input may leave it: a straight line holds less far than a model
)
SETTLED = 3  # lags after a start


def pull(period: float, lag: float) -> float:
    """The share of its distance from the input that a lag makes up in one period."""
    return 1 - math.exp(-period / lag) if lag else 1.0


class Regression:
    STATE = ("lagged", "unsettled", "fitted")
    RENAMED: ClassVar = {"fitted": None}

    def __init__(self, config: Config) -> None:
        self.intercept, self.period = config.intercept, config.period
        self.terms = [(name, x.gain, pull(config.period, x.lag)) for name, x in config.regression.items()]
        self.settling = SETTLED * max((float(term.lag) for term in config.regression.values()), default=0.0)
        self.fitted = FittedRange(config, config.regression, WIDTHS, least=0.0, samples=1)
        self.lagged = dict.fromkeys(config.regression, math.nan)
        self.unsettled = self.settling  # seconds

    def restart(self, seconds: float) -> None:
        """What the inputs did meanwhile is unknown."""
        self.unsettled = min(self.unsettled + SETTLED * seconds, self.settling)

    def step(self, signals: Values) -> tuple[float, Reason | None]:
        """The prediction; or NaN, with why there is none."""
        prediction, reason, far = self.intercept, None, self.fitted.update(signals)
        self.unsettled = max(self.unsettled - self.period, 0.0)
        for name, gain, weight in self.terms:
            value, old = signals.get(name, math.nan), self.lagged[name]
            if math.isnan(value):
                reason = Reason("no_samples", f"{name} is unknown, so there is no prediction.")
            elif not far:
                self.lagged[name] = value if math.isnan(old) else old + weight * (value - old)
                prediction += gain * self.lagged[name]
        if far:
            reason = Reason(
                "out_of_range", f"{far} is far from where it was fitted. Fit it on data from here too."
            )
        if reason:
            self.restart(self.period + self.period / SETTLED)
        elif self.unsettled:
            reason = Reason("settling", "The prediction is settling, for three times its longest lag.")
        return math.nan if reason else prediction, reason
