"""How far may τ0 stray before it is a drift? That depends on how it got there.

The feed's wander can take τ0 nearly as far as a fault does, so its level alone gives either false alerts or
missed faults. But wander needs hours for that. So the band is wide, and narrows while τ0 stays where a jump
has put it. It is also narrower after a long stop, in which a jump would have gone unseen.

Widths are in standard deviations of the wander. On a plant that doesn't wander none of this matters.
"""

import math
from collections import deque

from twin.spec.quantities import HOUR, MINUTE
from twin.units.decanter.config import Config

USUALLY, AFTER_A_STOP, AFTER_A_JUMP = 3.9, 3.0, 1.5
BLOCK = 10 * MINUTE  # a jump is the change of τ0's mean over two of these
JUMP = 4.0  # standard deviations of that change
MEMORY = 55 * MINUTE  # over a shorter time, wander changes τ0 by its own size times √(time / this)
LONG_STOP, STOP_COUNTS, JUMP_COUNTS = HOUR, 2 * HOUR, 6 * HOUR


def wander_scales(config: Config) -> dict[str, float]:
    """The solids wander as a share of the feed, so τ0 wanders further in a mode with more flow."""
    total, count = sum(config.mode_flows.values()), len(config.mode_flows)
    return {mode: count * flow / total for mode, flow in config.mode_flows.items() if flow}


class Jumps:
    """`variance` is the torque noise's long-run variance."""

    STATE = ("total", "count", "means", "side", "halfway", "left", "width")

    def __init__(self, config: Config, variance: float) -> None:
        self.ticks = max(round(BLOCK / config.period), 1)
        self.seconds = self.ticks * config.period
        self.noise = math.sqrt(2 * variance / self.ticks)
        self.pace = math.sqrt(min(2 * self.seconds / MEMORY, 2))
        self.means: deque[float] = deque(maxlen=3)
        self.relearn()

    def relearn(self) -> None:
        """Forget where τ0 has been."""
        self.total, self.count = 0.0, 0  # of the block under way
        self.means.clear()
        self.side, self.halfway = 0, 0.0  # of the jump that stands: its sign, and its middle
        self.left = 0.0  # seconds for which that, or a stop, still counts
        self.width = USUALLY

    def restart(self, seconds: float) -> None:
        """The unit has not been seen for so long."""
        if seconds > LONG_STOP + 2 * self.seconds:
            self.relearn()
            self.left, self.width = STOP_COUNTS, AFTER_A_STOP

    def add(self, distance: float) -> bool:
        """Take in τ0's distance from its reference. True if that ends a block."""
        self.total += distance
        self.count += 1
        return self.count >= self.ticks

    def close(self, wander: float, told: bool) -> None:
        """End the block, and set `width`, given the wander over hours and whether a drift stands already."""
        self.means.append(mean := self.total / self.count)
        self.total, self.count = 0.0, 0
        self.left -= self.seconds
        change = mean - self.means[0]
        if told or self.left <= 0 or self.side * (mean - self.halfway) < 0:
            self.side, self.left = 0, 0.0
        if not (told or self.side) and abs(change) > JUMP * max(self.pace * wander, self.noise):
            self.side, self.halfway, self.left = (1 if change > 0 else -1), mean - change / 2, JUMP_COUNTS
        if self.side:
            self.width = AFTER_A_JUMP if self.side * mean > 0 else USUALLY
        else:
            self.width = AFTER_A_STOP if self.left else USUALLY
