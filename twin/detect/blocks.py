"""The mean over a block of samples. Its owner says when a block ends."""

import math


class BlockMean:
    """With weights, `count` is their sum."""

    STATE = ("total", "count")

    def __init__(self) -> None:
        self.total = self.count = 0.0

    @property
    def value(self) -> float:
        """NaN while the block has no sample."""
        return self.total / self.count if self.count else math.nan

    def add(self, sample: float, weight: float = 1.0) -> None:
        """Take in a sample, unless it is unknown."""
        if sample == sample:
            self.total += weight * sample
            self.count += weight

    def take(self) -> float:
        """End the block, and return its mean."""
        value, self.total, self.count = self.value, 0.0, 0.0
        return value
