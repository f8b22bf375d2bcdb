"""Is the advice fit to follow?

A real plant is not the model. Advice is withheld, as `untrusted`, while any of these holds:

1. The plant file can't be physically right.
2. The model doesn't explain the measurements: the estimate `misfit` is over 1.
3. The plant is far from the range that the model was fitted in.

A twin adds what only it can know, such as an estimate that makes no physical sense, by returning `untrusted`
itself. A small misfit is necessary and not sufficient: a free parameter absorbs any slow error, and leaves
white residuals.
"""

import math

from twin.core.alerts import Alerts
from twin.core.contract import Values
from twin.errors import InputError
from twin.spec.config import UnitConfig

BACK_AT = 0.8  # of a limit: where trust returns, so that a plant at the limit doesn't flap
REACH = 1.0  # widths of the fitted range by which the plant may stray beyond it


class Misfit:
    """A test ratio: the recent root mean square of a model's errors, each in units of what is allowed."""

    STATE = ("square", "count")
    CAP = 3.0  # on one error, so that a spike is no mismatch

    def __init__(self, samples: float) -> None:
        """It remembers about so many samples."""
        self.samples = samples
        self.square, self.count = 0.0, 0

    @property
    def value(self) -> float:
        """NaN before the first sample."""
        return math.sqrt(self.square) if self.count else math.nan

    def add(self, error: float, allowed: float) -> None:
        """Take in one prediction error, unless it is unknown."""
        if (ratio := abs(error) / allowed) == ratio:
            self.count += self.count < self.samples
            self.square += (min(ratio, self.CAP) ** 2 - self.square) / self.count


class Trust:
    """Judges each tick of a warm twin, and raises `model_mismatch`."""

    STATE = ("mismatched",)

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.mismatched = False
        self.ranges = [
            (name, low - REACH * (high - low), high + REACH * (high - low))
            for name, (low, high) in config.fitted.range.items()
        ]
        try:
            config.check()
            self.refusal: str | None = None
        except InputError as error:
            self.refusal = f"The plant file can't be right: {error}."

    def doubt(self, signals: Values, estimates: Values) -> str | None:
        """Why the advice can't be trusted, in plain words; or None."""
        if (misfit := estimates.get("misfit", math.nan)) == misfit:
            self.mismatched = misfit > (BACK_AT if self.mismatched else 1)
            self.alerts.watch("model_mismatch", self.mismatched, self.config.drift_after, self._mismatch)
        if self.refusal:
            return self.refusal
        if self.mismatched:
            return self._mismatch()
        for name, low, high in self.ranges:
            if signals[name] < low or signals[name] > high:
                return f"{name} is far from where the model was fitted. Fit it on data from here too."
        return None

    def _mismatch(self) -> str:
        return "The model doesn't explain the measurements. Check the probes, and fit it with `twinctl fit`."
