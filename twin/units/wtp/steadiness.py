"""Does a works that was never fitted hold still enough to be monitored by the CUSUM?

The raw water and the probes of a real works wander, and the estimates of k12 and k3 wander with them. The
CUSUM would take that for drift several times a month. So while the references are learnt, the scatter of the
hourly estimates is compared with what the probes' noise explains.
"""

import math
from collections import deque
from statistics import median

from twin.detect.blocks import BlockMean
from twin.spec.quantities import HOUR
from twin.units.wtp.config import Config

HOURS = 36  # the last of the learning period; by default that leaves 12 for the estimator to settle
# Of the rate. With probes good to 0.01, simulated works scattered by up to 1.5% if they held still, and by 3%
# or more if they wandered.
LEAST_SCATTER = 0.025
TIMES_NOISE = 2.0  # on a works that holds still, the scatter is about 0.7 of the estimator's sd
SD_PER_MAD, SD_PER_JUMP = 1.483, math.sqrt(math.pi) / 2  # of Gaussian noise; a jump is between two readings


class Steadiness:
    """Of one rate, and the probe that shows it."""

    STATE = ("estimate", "jumps", "previous", "seconds", "hours", "wanders")

    def __init__(self, config: Config) -> None:
        self.period, self.ph_sd = float(config.period), config.ph_sd
        self.relearn()

    def relearn(self) -> None:
        """It is judged anew, with the reference."""
        self.estimate, self.jumps = (
            BlockMean(),
            BlockMean(),
        )  # this hour's estimate; all jumps of the residual
        self.previous, self.seconds = math.nan, 0.0
        self.hours = deque[float](maxlen=HOURS)
        self.wanders = False

    def add(self, estimate: float, sd: float, residual: float) -> None:
        """Take in a tick of the learning period. `sd` is the estimator's, which rests on `ph_sd`."""
        if residual == residual:
            if self.previous == self.previous:
                self.jumps.add(min(abs(residual - self.previous), 5 * self.ph_sd))  # a spike is no noise
            self.previous = residual
        self.estimate.add(estimate)
        self.seconds += self.period
        if self.seconds >= HOUR:
            self.seconds = 0.0
            self.hours.append(self.estimate.take())
            if len(self.hours) == HOURS and self.jumps.count:
                middle = median(self.hours)
                scatter = SD_PER_MAD * median(abs(x - middle) for x in self.hours)
                from_noise = sd * SD_PER_JUMP * self.jumps.value / self.ph_sd
                self.wanders = scatter > max(LEAST_SCATTER * middle, TIMES_NOISE * from_noise)
