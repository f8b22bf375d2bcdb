"""A Kalman filter on (turbidity, offset), with the dynamics of the current direction."""

import math
from collections import deque

import numpy as np

from twin.core import kalman
from twin.units.column.config import Config, Dynamics


class Estimator:
    STATE = ("mean", "cov", "inputs", "expected", "seen")

    def __init__(self, config: Config) -> None:
        self.config = config
        self.mean, self.cov = np.zeros(2), np.diag([1e6, config.offset_band**2 * 10])
        self.F = {
            model: np.array([[model.a, 1 - model.a], [0, 1]]) for model in (config.rising, config.falling)
        }
        self.Q, self.drive = np.diag([config.process_sd**2, config.offset_walk**2]), np.zeros(2)
        self.H, self.R = np.array([1.0, 0.0]), config.turbidity_sd**2
        self.inputs: deque[float] = deque(maxlen=max(config.rising.delay, config.falling.delay) + 1)
        self.expected = math.nan  # the turbidity if there were no offset
        self.seen = False

    def restart(self, u: float, seconds: float) -> None:
        self.inputs.extend([u] * (self.inputs.maxlen or 0))
        self.cov = np.diag([1e6, self.cov[1, 1] + self.Q[1, 1] * seconds / self.config.period])
        self.expected, self.seen = math.nan, False

    def step(self, turbidity: float, u: float, model: Dynamics) -> None:
        """`model` is the one that has driven the column since the last tick."""
        self.drive[0] = drive = model.b * self.inputs[-1 - model.delay] + model.c
        self.expected = model.a * self.expected + drive
        if not self.seen and not math.isnan(turbidity):
            self.mean[0], self.cov[0, 0], self.seen = turbidity, 1e6, True
            self.expected = turbidity - self.mean.item(1)
        kalman.step(self.mean, self.cov, self.F[model], self.drive, self.Q, self.H, self.R, turbidity)
        self.inputs.append(u)
