"""A change of load, or a wrong model?

A change of load puts the reading to one side of the prediction until the offset has caught up, and that is
when advice is most wanted. A wrong model does so again and again, and to both sides. So a model earns credit
while it predicts well, and may spend it on errors to one side. Without that, four simulated columns whose
settling halved got advice for about a tenth of the next two hours, and with it for all of them.
"""

import math

LONGEST = 6  # of the column's response times: the offset takes about five to catch up with a large change
EARNED = 1 / 4  # for each good sample, so that at most a fifth of the time is excused
GOOD = 0.4  # a misfit under which credit is earned: half of that at which trust returns


class DisturbanceAllowance:
    """Keeps a change of load out of the misfit."""

    STATE = ("credit", "side")

    def __init__(self, response: float) -> None:
        """`response` is in samples, like the credit."""
        self.most = LONGEST * response
        self.credit, self.side = 0.0, 0.0

    def excuse(self, ratio: float, misfit: float) -> float:
        """An error in units of what is allowed, as it is to count in the misfit so far."""
        if abs(ratio) <= 1:
            self.credit = min(self.credit + EARNED * (misfit < GOOD), self.most) if misfit < 1 else 0.0
            if self.credit == self.most:
                self.side = 0.0
        elif ratio == ratio:
            self.credit = max(self.credit - 1, 0.0) if ratio * self.side >= 0 else 0.0
            self.side = math.copysign(1, ratio)
            if self.credit:
                return 1.0
        return ratio
