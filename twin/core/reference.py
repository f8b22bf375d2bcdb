"""What a parameter is on the healthy plant: the plant file's word, or else what the twin has seen."""

import math
from typing import ClassVar

from twin.detect.blocks import BlockMean
from twin.detect.outliers import robust_mean
from twin.spec.config import UnitConfig

SETTLING = 1 / 4  # of the learning period, which is left out while the filter settles
SLICES = 32  # of the learning period


class Reference:
    """The plant file's reference, or else a robust mean over a learning period of running time.

    The period is cut into slices, and a slice that a spike or an upset has spoilt is left out.
    """

    STATE = ("seconds", "block", "slices", "superseded", "is_paused")
    RENAMED: ClassVar = {"block": "", "is_paused": None}

    def __init__(self, given: float | None, config: UnitConfig) -> None:
        self.given, self.learn_for = given, float(config.learn_for)
        self.superseded: float | None = None  # the plant file's value that `relearn` set aside
        self.seconds = 0.0
        self.block = BlockMean()  # the slice under way, and in the end the reference
        self.slices: list[float] = []
        self.is_paused = False

    @property
    def value(self) -> float:
        """NaN while it is being learnt."""
        if self.given is not None and self.given != self.superseded:
            return self.given
        return self.block.value if self.seconds >= self.learn_for and not self.slices else math.nan

    def learn(self, estimate: float, seconds: float) -> float:
        """Count `seconds` of running at this estimate, unless it is unknown, and return `value`."""
        if (value := self.value) == value or estimate != estimate or self.is_paused:
            return value
        self.seconds += seconds
        if self.seconds > SETTLING * self.learn_for:
            self.block.add(estimate)
            if self.seconds >= self.learn_for:
                self.block.add(robust_mean([*self.slices, self.block.take()]))
                self.slices = []
            elif self.seconds >= self.learn_for * (SETTLING + (len(self.slices) + 1) / SLICES):
                self.slices.append(self.block.take())
        return self.value

    def paused(self, flag: bool) -> None:
        """A routine event is no part of the reference."""
        self.is_paused = flag

    def relearn(self) -> None:
        """Learn it anew. The plant file's value holds again once it is changed."""
        self.superseded = self.given
        self.seconds, self.block, self.slices = 0.0, BlockMean(), []
