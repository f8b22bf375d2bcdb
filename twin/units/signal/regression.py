"""A signal as its inputs predict it: the twin of a machine that has no model.

prediction = intercept + Σ gain · (the input after a first-order lag)
"""

import math

from twin.core.contract import Values
from twin.units.signal.config import Config

REACH = 0.5  # widths of the fitted range by which an input may stray beyond it
SETTLED = 3  # lags after a start


def pull(period: float, lag: float) -> float:
    """The share of its distance from the input that a lag makes up in one period."""
    return 1 - math.exp(-period / lag) if lag else 1.0


class Regression:
    STATE = ("lagged", "unsettled")

    def __init__(self, config: Config) -> None:
        self.intercept, self.period = config.intercept, config.period
        self.terms = [(name, x.gain, pull(config.period, x.lag)) for name, x in config.regression.items()]
        self.settling = SETTLED * max((float(term.lag) for term in config.regression.values()), default=0.0)
        self.ranges = {
            name: (low - REACH * (high - low), high + REACH * (high - low))
            for name, (low, high) in config.fitted.range.items()
        }
        self.lagged = dict.fromkeys(config.regression, math.nan)
        self.unsettled = self.settling  # seconds

    def restart(self, seconds: float) -> None:
        """What the inputs did meanwhile is unknown."""
        self.unsettled = min(self.unsettled + SETTLED * seconds, self.settling)

    def step(self, signals: Values) -> tuple[float, str | None]:
        """The prediction; or NaN, with why there is none and what it waits for."""
        prediction, reason = self.intercept, None
        self.unsettled = max(self.unsettled - self.period, 0.0)
        for name, gain, weight in self.terms:
            value, old = signals.get(name, math.nan), self.lagged[name]
            low, high = self.ranges.get(name, (-math.inf, math.inf))
            if math.isnan(value):
                reason = f"{name} is unknown, so there is no prediction. It waits for samples."
            elif not low <= value <= high:
                reason = f"{name} is far from where it was fitted. It waits for its return, or a new fit."
            else:
                self.lagged[name] = value if math.isnan(old) else old + weight * (value - old)
                prediction += gain * self.lagged[name]
        if reason:
            self.restart(self.period + self.period / SETTLED)
        elif self.unsettled:
            reason = "The prediction is settling. It waits for three of its longest lag."
        return math.nan if reason else prediction, reason
