"""Keeping spikes out: a rate-of-change gate for a stream, and a trimmed mean for a list."""

import math
from collections.abc import Sequence
from statistics import fmean, median

TRIM = 6  # median absolute deviations, which are four standard deviations of a Gaussian
# A jump is a spike beyond so many usual jumps, plus so many of the changes that matter. Both are generous,
# since the gate is only for a logger's wild values: the CUSUM caps what any one sample can prove.
USUAL_JUMPS, CHANGES = 20, 4
MEMORY = 50  # samples, which know the usual jump to about a tenth


def robust_mean(values: Sequence[float]) -> float:
    """The mean of the values that are not far from the median."""
    middle = median(values)
    furthest = TRIM * median(abs(value - middle) for value in values)
    return fmean(value for value in values if abs(value - middle) <= furthest)


class SpikeGate:
    """Passes a sample only if it is near enough to the one before. So a real step costs one sample."""

    STATE = ("previous", "jitter")

    def __init__(self) -> None:
        self.previous = math.nan
        self.jitter = 0.0  # the mean jump between neighbours

    def passes(self, sample: float, change: float) -> bool:
        """`change` is one that would matter, and so is no spike."""
        jump, self.previous = abs(sample - self.previous), sample
        limit = USUAL_JUMPS * self.jitter + CHANGES * change
        if jump <= limit:
            self.jitter += (jump - self.jitter) / MEMORY
            return True
        if jump == jump:
            self.jitter += (limit or jump) / MEMORY
        return False
