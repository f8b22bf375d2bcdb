"""Does the model hold for the plant as it is now?

A real plant is not the model. A unit is `untrusted`, and its advice is withheld, while any of these holds:

1. The plant file can't be physically right.
2. The model doesn't explain the measurements: the estimate `misfit`, a test ratio, is over 1.
3. The plant is far from the range that the model was fitted in.

They apply to every kind, whether or not it advises. A twin adds what only it can know, such as an estimate
that makes no physical sense, by returning `untrusted` itself. A small misfit is necessary and not sufficient:
a free parameter absorbs any slow error, and leaves white residuals.
"""

import math
from collections.abc import Collection
from typing import ClassVar

from twin.alerts.registry import Alerts, Seen
from twin.core.contract import Values
from twin.errors import InputError
from twin.spec.config import UnitConfig

BACK_AT = 0.8  # of a limit: where trust returns, so that a plant at the limit doesn't chatter
# A signal that hardly moved during commissioning has a range of no width. It may always leave that range by
# the lesser of these shares of its size, and of the span of its valid values.
NEAR_BY_SIZE, NEAR_BY_SPAN = 0.25, 0.1
MISMATCH = "The model doesn't explain the measurements. Check the probes, and fit it with `twinctl fit`."


class Misfit:
    """A test ratio: the recent root mean square of a model's errors, each in units of what is allowed."""

    STATE = ("square", "count")

    def __init__(self, samples: float, cap: float = 3.0) -> None:
        """It remembers about so many samples. An error counts as `cap` at most: a spike is no mismatch."""
        self.samples, self.cap = samples, cap
        self.square, self.count = 0.0, 0

    @property
    def value(self) -> float:
        """NaN before the first sample."""
        return math.sqrt(self.square) if self.count else math.nan

    def add(self, error: float, allowed: float) -> None:
        """Take in one prediction error, unless it is unknown."""
        if (ratio := abs(error) / allowed) == ratio:
            self.count += self.count < self.samples
            self.square += (min(ratio, self.cap) ** 2 - self.square) / self.count


class FittedRange:
    """Is a signal far from where the model was fitted?

    It may leave its range by so many `widths` of that range, and by `least` at least. It is far once so many
    `samples` in a row are beyond that: with two, a spike withholds nothing.
    """

    STATE = ("strayed",)

    def __init__(
        self,
        config: UnitConfig,
        signals: Collection[str],
        widths: float = 1.0,
        least: float | None = None,
        samples: int = 2,
    ) -> None:
        self.samples, self.fences = samples, []
        for name, (low, high) in config.fitted.range.items():
            if name in signals:
                lowest, highest = config.SIGNALS[name].valid
                near = min(NEAR_BY_SIZE * max(abs(low), abs(high)), NEAR_BY_SPAN * (highest - lowest))
                margin = max(widths * (high - low), near if least is None else least)
                self.fences.append((name, low - margin, high + margin, (1 - BACK_AT) * margin))
        self.strayed = {name: 0 for name, *_ in self.fences}  # samples in a row beyond its fence

    def lowest(self, signal: str) -> float:
        """The lowest value that isn't far."""
        return next((low for name, low, *_ in self.fences if name == signal), -math.inf)

    def update(self, signals: Values) -> str | None:
        """The first signal that is far. Between an output's samples, the last one's verdict stands."""
        far, strayed = None, self.strayed
        for name, low, high, deadband in self.fences:
            value = signals[name]
            if strayed[name] >= self.samples:
                if low + deadband <= value <= high - deadband:
                    strayed[name] = 0
            elif value == value:
                strayed[name] = 0 if low <= value <= high else strayed[name] + 1
            if strayed[name] >= self.samples:
                far = far or name
        return far


class Validity:
    """Checks each tick of a warm twin, and raises `model_mismatch`."""

    STATE = ("mismatched", "fitted_range")
    RENAMED: ClassVar = {"fitted_range": ""}

    def __init__(self, config: UnitConfig, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.mismatched = False
        # A unit that only monitors is there to see its outputs move, so only its inputs can be too far.
        ranged = [name for name, signal in config.SIGNALS.items() if config.SETPOINTS or not signal.measured]
        self.fitted_range = FittedRange(config, ranged)
        self.outputs = [channel.tag for channel in config.channels() if channel.measured]
        try:
            config.check()
            self.refusal: str | None = None
        except InputError as error:
            self.refusal = f"The plant file can't be right: {error}."

    def update(self, signals: Values, estimates: Values) -> str | None:
        """Why the model doesn't hold, in plain words; or None."""
        if (misfit := estimates.get("misfit", math.nan)) == misfit:
            self.mismatched = misfit > (BACK_AT if self.mismatched else 1)
            if self.mismatched or self.alerts.firing or self.alerts.pending:
                self._alert(misfit)
        far = self.fitted_range.update(signals) if self.fitted_range.fences else None
        if self.refusal:
            return self.refusal
        if self.mismatched:
            return MISMATCH
        return far and f"{far} is far from where the model was fitted. Fit it on data from here too."

    def _alert(self, misfit: float) -> None:
        def describe() -> Seen:
            text = f"the errors of its predictions are {misfit:.2f} times what is allowed."
            return Seen(text, high=1.0 if misfit > 1 else BACK_AT, tags=self.outputs)

        self.alerts.watch("model_mismatch", self.mismatched, self.config.drift_after, describe, value=misfit)
