"""What a kind watches for drift, and how much that wanders on a healthy plant."""

from typing import Any, NamedTuple, TypeVar

from twin.spec.keys import Keys, NonNegative

Number = TypeVar("Number", float, Any)  # or an array of them


class Band(NamedTuple):
    """How far a parameter may move from its reference before that is a drift."""

    label: str
    width: float
    relative: bool  # the width is a fraction of the reference
    caveat: str  # what else would look like this drift
    given: bool = True  # the user set it. Otherwise it is the least band, and healthy wander widens it.

    def reach(self, reference: Number) -> Number | float:
        """From the reference to either edge, in the parameter's unit."""
        return self.width * abs(reference) if self.relative else self.width


class Wander(Keys, frozen=True, kw_only=True):
    """One parameter's entry in a unit's `wander` table: standard deviations, in the parameter's unit."""

    hours: NonNegative | None = None  # of hourly means within a day, less the noise
    days: NonNegative | None = None  # of daily means, less what `hours` explains
