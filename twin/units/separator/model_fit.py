"""The slow questions, asked of block means: does the model explain the meter, and has the bias drifted?

The prediction is the model's density plus the residual's mean over the last minutes, so a wrong gain shows in
it and a steady offset doesn't. The model may be off by a meter's tolerance, and by half of whatever it has
itself just predicted to change: the advice stands that much. An offset far beyond any meter's error counts as
misfit too, since the bias would otherwise absorb even a gain of the wrong sign.

Drift is judged only while the bowl is calm. No two batches of yeast pack alike, so a batch that starts from
water is excused its own first level, as far as healthy batches differ.
"""

import math
from typing import ClassVar

from twin.core.validity import FittedRange, Misfit
from twin.detect.blocks import BlockMean
from twin.numeric import clamp
from twin.spec.quantities import MINUTE
from twin.units.separator.config import Config

BLOCK = 10.0  # seconds
USUAL, UNREST, MEMORY = 2 * MINUTE, MINUTE, 5 * MINUTE  # how long each mean remembers
ALLOWED = 0.002  # kg/dm3: twice what a density meter's data sheet allows
MOST_BIAS = 0.012  # kg/dm3: three times the offset of yeast that packs badly
# kg/dm3. Without it, 60 healthy simulated batches raised 2 false alerts that were active for 5% of the time,
# and with it none. As many faults were found either way.
BATCHES_DIFFER = 0.001
FIRST_LEVEL = 10 * MINUTE  # of calm running: half of `drift_after`, so a drift can't become the batch's level
INLET_MARGIN = 0.01  # kg/dm3 beyond the inlet densities of the fit


def block_ticks(config: Config) -> int:
    """How many ticks make a block."""
    return max(round(BLOCK / config.period), 1)


def fitted_inlets(config: Config) -> FittedRange:
    """The inlet densities that the fitted model can speak for. Beyond them the gains differ."""
    return FittedRange(config, ["inlet_density"], least=INLET_MARGIN, samples=1)


class ModelFit:
    """How well the model explains the meter."""

    STATE = ("errors", "usual", "count", "smooth", "unrest", "misfit")

    def __init__(self, config: Config) -> None:
        self.seconds = block_ticks(config) * config.period
        self.density_sd, self.healthy = config.density_sd, config.density_bias_reference or 0.0
        self.errors = Misfit(max(MEMORY / self.seconds, 10))
        self.usual, self.count = 0.0, 0  # the residual's recent mean, and the blocks in it
        self.smooth = math.nan  # the model's density, lagged
        self.unrest = 0.0  # how far that has lately been from the model's own
        self.misfit = math.nan

    def restart(self) -> None:
        """The residual's level starts afresh. What is known of the model's errors still holds."""
        self.count, self.smooth, self.unrest = 0, math.nan, 0.0

    def calibrated(self, signal: str) -> None:
        """The step in the reading is no misfit."""
        self.count = 0

    def follow(self, expected: float) -> None:
        """Take in the model's density, at the end of every block."""
        fade = math.exp(-self.seconds / UNREST)
        gap = expected - self.smooth if self.smooth == self.smooth else 0.0
        self.smooth, self.unrest = expected - fade * gap, max(abs(gap), fade * self.unrest)

    def add(self, residual: float, samples: float) -> None:
        """Take in a block's mean residual."""
        if self.count:
            allowed = max(ALLOWED, 3 * self.density_sd / math.sqrt(samples)) + self.unrest / 2
            self.errors.add(residual - self.usual, allowed)
        self.count += self.count < max(USUAL / self.seconds, 3)
        self.usual += (residual - self.usual) / self.count
        offset = abs(self.usual - self.healthy) / MOST_BIAS
        self.misfit = max(self.errors.value, offset) if self.errors.count else offset


class BatchOffset:
    """A batch's own level, as a distance from the reference."""

    STATE = ("first",)
    RENAMED: ClassVar = {"first": None}

    def __init__(self) -> None:
        self.relearn()

    def relearn(self) -> None:
        """Excuse nothing until the next batch."""
        self.first = BlockMean()  # of the batch's first calm minutes, weighted by seconds
        self.first.add(0.0, FIRST_LEVEL)

    def begin(self) -> None:
        """The bowl is filling from water."""
        self.first.take()

    def excused(self, distance: float, seconds: float) -> float:
        """Take in the mean over so many calm seconds, and return what the batch is excused."""
        if self.first.count < FIRST_LEVEL:
            self.first.add(distance, seconds)
        return clamp(self.first.value, (-BATCHES_DIFFER, BATCHES_DIFFER)) if self.first.count else 0.0
