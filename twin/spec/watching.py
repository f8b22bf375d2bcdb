"""What a kind monitors for drift, and how much that wanders on a healthy plant."""

from typing import Any, NamedTuple, TypeVar

from twin.spec.keys import Keys, NonNegative

Number = TypeVar("Number", float, Any)  # or an array of them


class Band(NamedTuple):
    """How far a parameter may move from its reference before that is a drift."""

    label: str
    width: float
    relative: bool  # the width is a fraction of the reference
    caveat: str  # what to check, and what else would look like this drift
    given: bool = True  # the user set it. Otherwise it is the least band, and healthy wander widens it.
    titles: tuple[str, str] | None = None  # of the alert, when the parameter is too high and too low
    signals: tuple[str, ...] = ()  # whose tags the alert is about; by default the measured ones
    detector: str = "cusum"  # which of `twin.detect` judges it

    def reach(self, reference: Number) -> Number | float:
        """From the reference to either edge, in the parameter's unit."""
        return self.width * abs(reference) if self.relative else self.width


def judged_estimates(name: str, unit: str) -> dict[str, str]:
    """For a kind's `ESTIMATES`: the value that a detector judges, and the limits in force."""
    return dict.fromkeys((f"{name}_judged", f"{name}_low", f"{name}_high"), unit)


class Wander(Keys, frozen=True, kw_only=True):
    """One parameter's entry in a unit's `wander` table: standard deviations, in the parameter's unit."""

    hours: NonNegative | None = None  # of hourly means within a day, less the noise
    days: NonNegative | None = None  # of daily means, less what `hours` explains
