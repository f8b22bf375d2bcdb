"""What every detector returns."""

from typing import NamedTuple

# The usual deadband: an alert clears inside this share of its limit, so one at the edge doesn't chatter.
CLEARS_AT = 0.7
# An alert is raised again at this many times its size at the last raising, and at least one limit more. So a
# fault that keeps growing is reported a few times, and not on every sample.
ESCALATES_AT = 1.5


class Finding(NamedTuple):
    """How far a signal is from normal, against how far it may be. Both are in the same unit."""

    size: float  # signed
    limit: float
    onset: int | None = None  # when the change began, if the detector can say; epoch milliseconds
    confirmed: bool = True  # False while noise could still explain the size
    clears_at: float = CLEARS_AT
    escalates_at: float = ESCALATES_AT
