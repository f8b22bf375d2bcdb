"""Has the polymer pump failed?

Without polymer the solids leave with the liquid, and the cake goes soft. The torque shows that only after the
bowl's lag, and can't name the cause. The polymer's flow does both at once.
"""

import math

from twin.alerts.registry import Alerts, Seen
from twin.numeric import clamp
from twin.spec.quantities import HOUR, MINUTE
from twin.units.decanter.config import Config

LOST = 0.25  # of the usual flow: less than any change of dose leaves
MEMORY = 6 * HOUR  # of the usual flows
# Wash water needs no polymer. It shows as an emptying bowl within so many lags, or in a compressed
# torque's next sample, and is over sooner than the longest delay.
LAGS, SHORTEST_DELAY, LONGEST_DELAY = 1.0, 6 * MINUTE, 30 * MINUTE


class Polymer:
    """Raises `polymer_lost`. The usual flows are means over the time with a full bowl and polymer."""

    STATE = ("usual", "usual_feed", "seconds")

    def __init__(self, config: Config, alerts: Alerts) -> None:
        self.config, self.alerts = config, alerts
        self.delay = clamp(LAGS / config.b, (SHORTEST_DELAY, LONGEST_DELAY))
        self.usual = self.usual_feed = self.seconds = 0.0

    @property
    def cause(self) -> str:
        """A sentence to add to an alert about the cake, or nothing."""
        lost = "polymer_lost" in self.alerts.firing or "polymer_lost" in self.alerts.pending
        return " The polymer flow has stopped, which is the likely cause." if lost else ""

    def step(self, flow: float, feed_flow: float, full: bool) -> None:
        """Take in one period in which the machine is fed. Either flow may be unknown."""
        if math.isnan(flow):
            return
        # A pump that is paced by the feed turns down with it.
        limit = LOST * self.usual * (feed_flow / self.usual_feed if 0 < feed_flow < self.usual_feed else 1)
        low = flow <= max(limit, 0.0)
        if full and not low:
            self.seconds = min(self.seconds + self.config.period, max(MEMORY, self.config.period))
            weight = self.config.period / self.seconds
            self.usual += weight * (flow - self.usual)
            if feed_flow > 0:
                self.usual_feed += weight * (feed_flow - self.usual_feed)

        def describe() -> Seen:
            usually = f", and is usually {self.usual:.3g}" if self.usual > 0 else ""
            name = self.config.named("polymer_flow")
            return Seen(f"the {name} is {max(flow, 0):.2g} m3/h while the feed runs{usually}.", low=limit)

        delay = self.delay if full or not low else LONGEST_DELAY
        self.alerts.watch("polymer_lost", low, delay, describe, value=flow)
