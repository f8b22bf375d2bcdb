"""Is the bowl full?

A stop or a flush empties the bowl, and the torque is low until the cake has built up again. That looks like a
low τ0, and advice that believed it would slow the scroll under a filling bowl. So after every start the twin
neither learns nor advises until both of these hold:

1. Three of the model's time constants have passed, or half an hour.
2. If the torque began low, it has reached its target, or levelled off well above an empty bowl's. This
   needs no model, so it also protects a machine that hasn't been fitted, and one that starts on wash water
   which passes the feed meter.

A flush that neither the running condition nor the feed flow shows is known by the torque: within minutes it
falls to a fraction of what it was, which no change of feed does. Wash water empties the bowl more slowly,
and at first that looks like a softer cake. So from a steep fall until it is clear which it was, the bowl is
`emptying`: the twin doesn't advise, and waits a little before it calls the fall an upset.
"""

import math
from typing import ClassVar

from twin.spec.quantities import HOUR, MINUTE
from twin.units.decanter.config import Config

TIME_CONSTANTS = 3.0
LOW, LEVEL = 0.6, 0.04  # of the target: a first reading that shows an empty bowl, and a rise that has ended
BLOCK = 5 * MINUTE
LONGEST, LONGEST_RISE = 30 * MINUTE, HOUR  # of a wait: for the model alone, and while the torque rises
COLLAPSE, SIGMAS = 0.45, 7.0  # what is left of the torque after a flush, and the least fall, in `torque_sd`
STEEP, STEEP_SIGMAS = 0.2, 4.0  # the least fall that may be the start of one: a share, and in `torque_sd`
UNFED = 0.1  # of the least feed flow in the plant file
LONGEST_LAG = HOUR  # a slower bowl than any that is built


class Bowl:
    """Follows one filling at a time. It starts out full, as a twin that is carried on finds it."""

    STATE = (
        "full",
        "age",
        "rising",
        "torque",
        "total",
        "count",
        "closes",
        "before",
        "usual",
        "fallen",
        "low_samples",
        "low_for",
    )
    RENAMED: ClassVar = {"low_samples": None, "low_for": None}

    def __init__(self, config: Config, runs_low: bool = False) -> None:
        """If the machine `runs_low`, far below its target, its torque says nothing about wash water."""
        self.period, self.target = float(config.period), config.target_torque
        self.on_water = -math.inf if runs_low else LOW * self.target
        self.wait = min(TIME_CONSTANTS / config.b, LONGEST)
        lag = min(1 / config.b, LONGEST_LAG)
        self.block, self.longest = max(BLOCK, lag / 2), max(LONGEST_RISE, 4 * lag)
        flows = [*config.mode_flows.values(), *(flow for flow, _ in config.loads.get("feed_flow", ()))]
        least = min(flows, default=None)
        self.unfed = 0.0 if least is None else UNFED * least if least else -math.inf
        self.least_fall = SIGMAS * config.torque_sd
        self.least_steep = math.inf if runs_low else STEEP_SIGMAS * config.torque_sd
        self.weight = min(self.period / (2 * BLOCK), 0.5)
        self.restart()
        self.full = True

    def restart(self) -> None:
        """The bowl may be empty."""
        self.full = False
        self.age = 0.0  # seconds since then
        self.rising = False
        self.torque = math.nan  # over the last few samples
        self.total, self.count = 0.0, 0  # of the block under way
        self.closes = self.block
        self.before = -math.inf  # the last block's mean
        self.usual = math.nan  # the full bowl's torque lately
        self.fallen = False  # the last sample lay far below that
        self.low_samples, self.low_for = 0, 0.0  # since a steep fall, and the seconds

    @property
    def emptying(self) -> bool:
        """It takes two samples, and lasts no longer than the bowl takes to settle."""
        return self.low_samples >= 2 and self.low_for <= self.wait

    @property
    def may_collapse(self) -> bool:
        """From the first low sample, for as long as wash water takes to empty the bowl."""
        return self.low_samples > 0 and self.low_for <= self.wait / 2

    def step(self, torque: float, feed_flow: float) -> bool:
        """Advance one period, and return `full`. Either reading may be unknown."""
        self.low_for = self.low_for + self.period if self.low_samples else 0.0
        if feed_flow <= self.unfed:
            self.restart()
            self.torque = torque
        elif not self.full:
            self.age += self.period
            if not math.isnan(torque):
                self._take(torque)
                self.full = self.age >= (self.longest if self.rising else self.wait)
        elif not math.isnan(torque) and self._collapses(torque):
            self.restart()
            self._take(torque)
        return self.full

    def _collapses(self, torque: float) -> bool:
        """It takes two samples, since one may be a spike."""
        usual, fallen = self.usual, self.fallen
        self.fallen = torque < COLLAPSE * usual and usual - torque > self.least_fall
        steep = max(STEEP * usual, self.least_steep) / (2 if self.emptying else 1)
        self.low_samples = self.low_samples + 1 if usual - torque > steep else 0
        if math.isnan(usual):
            self.usual = min(torque, self.target)
        elif not (self.fallen or self.emptying):
            self.usual += self.weight * (min(torque, 2 * usual + self.least_fall) - usual)
        return fallen and self.fallen

    def _take(self, torque: float) -> None:
        if not self.count and self.closes == self.block:
            self.rising, self.torque = torque < LOW * self.target, torque
        self.torque += (torque - self.torque) / 3
        self.total += torque
        self.count += 1
        if self.age >= self.closes:
            mean = self.total / self.count
            self.rising &= mean < self.on_water or self.before + LEVEL * self.target < mean < self.target
            self.before, self.closes = mean, self.age + self.block
            self.total, self.count = 0.0, 0
