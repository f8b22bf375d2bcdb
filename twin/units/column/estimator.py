"""A Kalman filter on (turbidity, offset), with the dynamics of the current direction.

    F = [a, 1 - a; 0, 1]        H = [1, 0]

It runs every second, and with two states the products written out are quicker than any call.

Beside it run two simulations that no reading corrects. `expected` has no offset, so the reading less that is
the offset, for the drift watch. `predicted` has an offset that follows the filter's only slowly. A filter's
own prediction would echo the probe, but this one shows a wrong gain or lag for as long as the column takes to
answer.
"""

import math
from collections import deque

from twin.units.column.config import Config, Dynamics

UNKNOWN = 1e6  # a variance
SPIKE, LONGEST_SPIKE = 10.0, 3  # standard deviations, and samples: what lasts longer is real


class Estimator:
    """The filter and its two simulations."""

    STATE = ("mean", "cov", "inputs", "expected", "seen", "predicted", "slow_offset", "age", "spikes")

    def __init__(self, config: Config) -> None:
        self.config = config
        self.mean = [0.0, config.offset_reference or 0.0]
        self.cov = [[UNKNOWN, 0.0], [0.0, 10 * config.bands()["offset"].width ** 2]]
        self.noises = config.process_sd**2, config.offset_walk**2, config.turbidity_sd**2
        self.inputs: deque[float] = deque(maxlen=max(config.rising.delay, config.falling.delay) + 1)
        self.horizon = max(config.rising.response, config.falling.response)  # ticks
        self.expected = math.nan  # the turbidity if there were no offset
        self.predicted = math.nan
        self.slow_offset = 0.0
        self.seen = False
        self.age = 0  # ticks since the filter had to find the offset, up to the horizon
        self.spikes = 0  # in a row

    def restart(self, u: float, seconds: float) -> None:
        """Take the input to have stood still, and doubt the offset for the time unseen."""
        self.inputs.extend([u] * (self.inputs.maxlen or 0))
        self.cov = [[UNKNOWN, 0.0], [0.0, self.cov[1][1] + self.noises[1] * seconds / self.config.period]]
        self.expected = self.predicted = math.nan
        self.seen, self.age = False, 0

    def calibrated(self, signal: str) -> None:
        """The step in the reading is no error of the model's."""
        if signal == "turbidity":
            self.age = 0

    def step(self, turbidity: float, u: float, model: Dynamics) -> None:
        """`model` is the one that has driven the column since the last tick."""
        a, rest = model.a, 1 - model.a
        drive = model.b * self.inputs[-1 - model.delay] + model.c
        self.inputs.append(u)
        self.expected = a * self.expected + drive
        y, offset = self.mean
        (yy, yo), (_, oo) = self.cov
        if self.age < self.horizon:
            self.age += self.seen
            self.predicted = a * y + drive + rest * offset if self.seen else math.nan
            self.slow_offset = offset
        else:
            self.slow_offset += (offset - self.slow_offset) / self.horizon
            self.predicted = a * self.predicted + drive + rest * self.slow_offset
        if not self.seen and turbidity == turbidity:
            y, yy, self.seen = turbidity, UNKNOWN, True
            self.expected = turbidity - offset

        process, walk, meter = self.noises
        y = a * y + drive + rest * offset
        yy = a * a * yy + 2 * a * rest * yo + rest * rest * oo + process
        yo = a * yo + rest * oo
        oo += walk
        if (innovation := turbidity - y) == innovation:
            variance = yy + meter
            self.spikes = self.spikes + 1 if innovation * innovation > SPIKE * SPIKE * variance else 0
            if not 0 < self.spikes <= LONGEST_SPIKE:
                y += yy / variance * innovation
                offset += yo / variance * innovation
                oo -= yo * yo / variance
                yy, yo = yy * meter / variance, yo * meter / variance
        self.mean = [y, offset]
        self.cov = [[yy, yo], [yo, oo]]
