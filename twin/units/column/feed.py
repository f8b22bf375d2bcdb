"""The feed pump's speed, as the model takes it and as the advice follows it.

    meter → median of three → `feed_lag` → the model's input
                                         → a short lag → feedforward

Feedforward passes each change straight to the discharge pump. The median keeps the meter's spikes from it,
and the short lag the meter's noise. At a long period all this comes late, and a plant's own controller does
better. So there, advice is withheld from a feed whose steps outrun it.
"""

import math

from twin.spec.quantities import DAY
from twin.units.column.config import Config

SAMPLES = 3
SMOOTHING = 0.1  # of the column's response time: a step then shows in the turbidity at about a tenth its size
LATE = 0.25  # of the response time; at 0.3 and more, simulated settlers did better under their own control
REMEMBERED = DAY  # a feed that steps does so on most shifts


def largest_step(config: Config) -> float:
    """The step of the feed, in Hz, that takes the turbidity out of its limits before late advice can act."""
    model, delay = min(config.rising, config.falling, key=lambda x: x.response), config.advice_delay + 1
    if not config.feed_weight or delay <= LATE * model.response:
        return math.inf
    through = config.feed_weight * abs(model.gain) * (1 - model.a**delay)
    return config.turbidity_tolerance * config.scale / through


class Feed:
    """`entering` is for the model. `now` and `before`, a tick apart, are for the feedforward."""

    STATE = ("samples", "lagged", "entering", "now", "before", "advised", "outrun")

    def __init__(self, config: Config) -> None:
        self.kept = math.exp(-config.period / config.feed_lag) if config.feed_lag else 0.0  # each tick
        self.share = 1 - math.exp(-1 / (SMOOTHING * min(config.rising.response, config.falling.response)))
        self.largest_step, self.memory = largest_step(config), math.ceil(REMEMBERED / config.period)
        self.outrun = 0  # ticks for which a step that was too large for the advice still counts
        self.restart(math.nan)

    def restart(self, feed: float) -> None:
        """Take the feed to have stood still."""
        self.samples = [feed] * SAMPLES
        self.lagged = self.entering = self.now = self.before = feed
        self.advised = 0  # ticks in a row, up to SAMPLES

    def step(self, feed: float, advised: bool) -> None:
        """`advised` is whether the last tick gave advice.

        Without advice, the plant's own controller deals with a change of feed. Passing that change on
        afterwards would count it twice, so the feedforward waits until the median has caught up.
        """
        self.samples = [*self.samples[1:], feed]
        median = sorted(self.samples)[SAMPLES // 2]
        too_large = (1 - self.kept) * abs(median - self.lagged) > self.largest_step
        self.outrun = self.memory if too_large else max(self.outrun - 1, 0)
        self.lagged = median + self.kept * (self.lagged - median)
        self.entering = self.lagged if self.kept else feed
        self.advised = min(self.advised + 1, SAMPLES) if advised else 0
        self.before = self.now if self.advised == SAMPLES else self.lagged
        self.now = self.before + self.share * (self.lagged - self.before)
