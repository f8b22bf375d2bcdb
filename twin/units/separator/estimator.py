"""The density's bias against the model, and the trend of the inlet density.

The model runs on the real inputs. What it leaves unexplained is an integrating output disturbance, which a
Kalman filter follows. The ripple filter acts on that residual: by linearity this equals filtering the
density and every input alike, so the filter's delay can't be mistaken for a model error.
"""

import math

import numpy as np

from twin.core import kalman
from twin.core.compiled import Array, kernel
from twin.spec.quantities import MINUTE
from twin.units.separator import ripple
from twin.units.separator.config import Config
from twin.units.separator.model import Model

PRIOR_BIAS_SD = 0.01


@kernel
def advance(A: Array, B: Array, C: Array, x: Array, du: Array) -> float:
    """x ← A x + B du, in place. Returns C x."""
    old = x.copy()
    for i in range(len(x)):
        x[i] = kalman.dot(A[i], old) + kalman.dot(B[i], du)
    return kalman.dot(C, x)


class Estimator:
    STATE = ("x", "du", "mean", "cov", "memory", "seen", "expected")

    def __init__(self, config: Config, model: Model) -> None:
        self.model, self.sections = model, ripple.design(config)
        self.u0 = model.u0.tolist()
        self.walk = config.bias_walk**2 / MINUTE  # variance per second
        self.F, self.drive, self.Q = np.eye(1), np.zeros(1), np.array([[self.walk * config.period]])
        self.H, self.R = np.ones(1), config.density_sd**2
        self.x, self.du = np.zeros(len(model.A)), np.zeros(3)  # du: the held inputs, less the operating point
        self.mean, self.cov = np.zeros(1), np.array([[PRIOR_BIAS_SD**2]])
        self.memory, self.seen = ripple.settled(self.sections, 0.0), False
        self.expected = math.nan  # the density if there were no bias

    @property
    def bias(self) -> float:
        return self.mean.item(0)

    def restart(self, inputs: Array, seconds: float) -> None:
        self.x, self.du, self.seen = self.model.settled(inputs), inputs - self.model.u0, False
        self.cov += self.walk * seconds

    def step(self, density: float, heavy: float, recirc: float, inlet: float) -> float:
        """Returns the filtered residual, or NaN without a sample."""
        model, du, u0 = self.model, self.du, self.u0
        self.expected = model.y0 + advance(model.A, model.B, model.C, self.x, du)
        du[0], du[1], du[2] = heavy - u0[0], recirc - u0[1], inlet - u0[2]
        if not math.isnan(residual := density - self.expected):
            if not self.seen:
                self.memory, self.seen = ripple.settled(self.sections, residual), True
            residual = ripple.apply(self.sections, self.memory, residual)
        kalman.step(self.mean, self.cov, self.F, self.drive, self.Q, self.H, self.R, residual)
        return residual


class Trend:
    """Level and slope by fading least squares. A jump, such as a new batch, starts it afresh."""

    STATE = ("level", "slope", "count")
    MEMORY, JUMP = 4 * MINUTE, 0.004

    def __init__(self, period: float) -> None:
        self.period, self.span = period, max(self.MEMORY / period, 4)
        self.restart()

    def restart(self) -> None:
        self.level, self.slope, self.count = math.nan, 0.0, 0

    @property
    def per_minute(self) -> float:
        """NaN until there is enough to go on."""
        return self.slope * MINUTE / self.period if self.count >= max(self.span / 4, 3) else math.nan

    def step(self, value: float) -> None:
        error = value - self.level - self.slope
        if not self.count or (self.count >= 2 and abs(error) > self.JUMP):
            self.level, self.slope, self.count = value, 0.0, 1
            return
        self.count += self.count < self.span
        n = self.count
        self.level += self.slope + error * 2 * (2 * n - 1) / (n * (n + 1))
        self.slope += error * 6 / (n * (n + 1))
