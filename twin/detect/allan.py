"""How far a healthy signal moves over a lag: the Allan variance.

It is half the mean square of the difference between the means of two neighbouring blocks (D. W. Allan,
"Statistics of atomic frequency standards"). A difference ignores the level and nearly ignores a ramp, and
clipping leaves a step as one mild outlier. So it can be learnt while faults come and go.
"""

import math
from typing import ClassVar

from twin.detect.blocks import BlockMean

CLIP = 3.0  # standard deviations, on one difference: it trims half a per cent off a Gaussian's variance


def updated(variance: float, square: float, weight: float) -> float:
    """A running variance after one more squared difference."""
    return variance + weight * (min(square, CLIP**2 * variance) - variance)


class LongRunVariance:
    """n times the variance of a mean of n samples. For correlated noise it is many times one sample's.

    The configured variance stands until the data clearly contradicts it. With none, the data alone decides.
    """

    STATE = ("block", "previous", "blocks", "measured")
    RENAMED: ClassVar = {"block": ""}
    BLOCK = 40  # samples: several times the memory of any kind's sensor noise
    FEWEST, MEMORY = 3, 60  # blocks: 60 know the variance to about a fifth,
    CONTRADICTS = 1.6  # and this is three such errors above the configured one
    UNSEEN = 1.3  # a finite block misses this much of the correlation

    def __init__(self, configured: float = 0.0) -> None:
        self.configured = configured
        self.block, self.previous = BlockMean(), math.nan
        self.blocks, self.measured = (self.FEWEST + 1 if configured else 0), configured

    @property
    def variance(self) -> float:
        """NaN while too little is known, and never zero."""
        if self.blocks < self.FEWEST:
            return math.nan
        if self.measured < self.CONTRADICTS * self.configured:
            return self.configured
        return self.UNSEEN * self.measured + 1e-30

    def interrupt(self) -> None:
        """What follows doesn't continue what came before."""
        self.block.take()
        self.previous = math.nan

    def add(self, sample: float) -> None:
        """Take in the next sample."""
        self.block.add(sample)
        if self.block.count >= self.BLOCK:
            previous, self.previous = self.previous, self.block.take()
            if (square := self.BLOCK * (self.previous - previous) ** 2 / 2) == square:
                square = min(square, CLIP**2 * self.variance)  # an unknown variance clips nothing
                self.blocks = min(self.blocks + 1, self.MEMORY)
                self.measured += (square - self.measured) / self.blocks
