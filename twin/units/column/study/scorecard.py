"""The turbidity that the model predicts, had the advice been followed.

The loop holds the probe's reading, and one probe can't show its own error. So without a lab sample or a
calibration to vouch for it, the true turbidity could be anywhere.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from twin.identify.scoring import Error, Stretch
from twin.spec.quantities import DAY
from twin.units.column import advisor
from twin.units.column.config import Config
from twin.units.column.feed import Feed
from twin.units.column.model import Process

CHECK_LASTS = 2 * DAY  # a probe in sludge fouls within days
BIAS = 1.5  # of `turbidity_sd`, which is mostly the probe's error: it has grown since it was checked


def closed_loop(config: Config, ran: Stretch) -> Iterator[float]:
    """Each change arrives late, and is added to the newest setting."""
    previous, discharge = ran["turbidity"][0], ran["discharge_pump"][0]
    u = config.net_input(ran["feed_pump"][0], discharge)
    process = Process(config.rising, config.falling, previous, u, True)
    coming, feed = deque([discharge] * config.advice_delay), Feed(config)
    feed.restart(ran["feed_pump"][0])
    for metered, offset in zip(ran["feed_pump"], ran["offset"], strict=True):
        yield process.y
        feed.step(metered, advised=True)
        discharge += advisor.feed_move(config, process.is_rising, offset, feed)
        discharge = advisor.next_move(config, process.is_rising, process.y, previous, discharge)
        coming.append(discharge)
        previous = process.y
        process.step(config.net_input(feed.entering, coming.popleft()), offset)


def error(config: Config, ran: Stretch) -> Error:
    """What the model failed to foresee scatters, and the probe's error stands."""
    unforeseen = np.nan_to_num(np.subtract(ran["turbidity"], ran["turbidity_predicted"]))
    scatter, checked = float(np.sqrt(np.mean(unforeseen**2))), np.array(ran["turbidity_checked"], bool)
    bias = np.where(checked, BIAS * np.array(ran["turbidity_sd"]), np.inf)
    if checked.all():
        return Error(scatter, bias, "the errors of the probe and the model are too large beside the limits")
    return Error(
        scatter, bias, "a fouled probe can't be seen without lab samples in the journal, every few days"
    )
