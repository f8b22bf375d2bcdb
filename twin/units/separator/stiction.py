"""Stiction compensation: enlarge the move while the valve doesn't respond.

A tick advises only its share of a move. Added to a set point, the shares pile up until the valve gives way.
But a follower that writes each advised flow as its set point starts from the actual flow every time, and a
valve that sticks by more than one share would never move. So while a flow stands still, away from its steady
target, the share doubles with every stride, and it halves again as soon as the flow follows. What that adds
is never more than a sticky valve needs, since a follower that does add the shares may take over at any time.
"""

import math
from collections.abc import Sequence

from twin.units.separator.config import Config

MOVED, AWAY, MOST = 0.007, 0.012, 0.03  # of the wider of the flows' ranges


class StictionCompensator:
    """For the heavy flow and the recirculation, in that order."""

    STATE = ("factors", "flows", "waited")

    def __init__(self, config: Config, whole: float) -> None:
        """`whole` is the factor that makes a share a whole move."""
        span = max(high - low for low, high in (config.heavy_flow_limits, config.recirc_flow_limits))
        self.moved, self.away, self.most = MOVED * span, AWAY * span, MOST * span
        self.whole = whole
        self.restart()

    def restart(self) -> None:
        """No advice has been given, so none has been ignored."""
        self.factors = [0.0, 0.0]  # on the share of a move that has this sign; 0 for none
        self.flows = [math.nan, math.nan]  # at the last look
        self.waited = 0  # ticks since

    def look(self, flows: Sequence[float], targets: Sequence[float]) -> None:
        """Once a stride: has each flow moved toward its target?"""
        for i, (flow, target) in enumerate(zip(flows, targets, strict=True)):
            side = math.copysign(1.0, target - flow)
            factor = max(side * self.factors[i], 1.0)
            stands = abs(target - flow) > self.away and side * (flow - self.flows[i]) < self.moved
            factor = min(2 * factor, self.whole) if stands else factor / 2
            self.factors[i] = side * factor if factor > 1 else 0.0
        self.flows, self.waited = list(flows), 0

    def pressed(self, change: float, factor: float) -> float:
        """A tick's share of a move, with one of `factors`."""
        size, more = abs(change), change * factor
        if more <= size or self.most <= size:
            return change
        return math.copysign(more if more < self.most else self.most, change)
