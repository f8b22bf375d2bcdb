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
NEAR_BY_SIZE, NEAR_BY_SPAN = 0.25, 0.1  # of a signal's size and of its valid span: the lesser is always near
WITNESSES = 2  # samples beyond the fence, so that a spike withholds nothing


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

    STATE = ("mismatched", "strayed")

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.mismatched = False
        self.fences = [_fence(config, name) for name in config.fitted.range]
        self.strayed = dict.fromkeys(config.fitted.range, 0)  # samples in a row beyond its fence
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
        far = self._far(signals) if self.fences else None
        if self.refusal:
            return self.refusal
        if self.mismatched:
            return self._mismatch()
        return f"{far} is far from where the model was fitted. Fit it on data from here too." if far else None

    def _far(self, signals: Values) -> str | None:
        """The first signal that has strayed. Between an output's samples, the last one's verdict stands."""
        far, strayed = None, self.strayed
        for name, low, high, margin in self.fences:
            value, count = signals[name], strayed[name]
            if count >= WITNESSES:
                if low + margin <= value <= high - margin:
                    strayed[name] = 0
                else:
                    far = far or name
            elif value < low or value > high:
                strayed[name] += 1
            elif count and value == value:
                strayed[name] = 0
        return far

    def _mismatch(self) -> str:
        return "The model doesn't explain the measurements. Check the probes, and fit it with `twinctl fit`."


def _fence(config: UnitConfig, name: str) -> tuple[str, float, float, float]:
    """A signal's name, the ends of what is near enough, and how far inside them trust returns.

    A signal that hardly moved during commissioning has a range of no width, so the reach has a floor.
    """
    (low, high), (least, most) = config.fitted.range[name], config.SIGNALS[name].valid
    floor = min(NEAR_BY_SIZE * max(abs(low), abs(high)), NEAR_BY_SPAN * (most - least))
    reach = max(REACH * (high - low), floor)
    return name, low - reach, high + reach, (1 - BACK_AT) * reach
