"""The density's bias against the model, and the trend of the inlet density.

The model runs on the real inputs. What it leaves unexplained is an integrating output disturbance, which a
Kalman filter follows. The ripple filter acts on that residual: by linearity this equals filtering the
density and every input alike, so the filter's delay can't be mistaken for a model error.

The advice doesn't use that bias. Part of any residual is the model's error about the advice's own last moves,
and a loop that answers it quickly oscillates. So it gets a slower mean of the residual, over `feedback_time`,
as in internal model control. Neither learns while the bowl refills.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.spec.quantities import MINUTE
from twin.units.separator import feed, ripple
from twin.units.separator.config import Config
from twin.units.separator.model import Model, advance
from twin.units.separator.refill import Refill

PRIOR_BIAS_SD = 0.01
BATCH_SD = 0.001  # kg/dm3 by which the bias may differ after a stop


@kernel
def _step(
    A: Array,
    B: Array,
    shares: Array,
    curvature: Array,
    sections: Array,
    x: Array,
    du: Array,
    memory: Array,
    measured: float,
    heavy: float,
    recirc: float,
    inlet: float,
) -> tuple[float, float]:
    """A tick's work on arrays. In deviations: returns the model's density, and the filtered residual."""
    modelled = advance(A, B, shares, curvature, x, du)
    du[0], du[1], du[2] = heavy, recirc, inlet
    if math.isnan(measured):
        return modelled, math.nan
    return modelled, ripple.apply(sections, memory, measured - modelled)


class Estimator:
    """Call `restart`, and then `step` on every tick."""

    STATE = (
        "x",
        "du",
        "memory",
        "seen",
        "missed",
        "expected",
        "residual",
        "bias",
        "variance",
        "feedback",
        "heard",
        "refill",
    )

    def __init__(self, config: Config, model: Model) -> None:
        self.model = model
        self.fixed = model.A, model.B, model.shares, model.curvature  # a plain tuple unpacks sooner
        self.point = (model.y0, *model.u0.tolist())
        self.sections = ripple.design(config)
        self.period = float(config.period)
        self.feedback_time = float(config.feedback_time)
        self.walk = config.bias_walk**2 / MINUTE  # variance per second
        self.noise = config.density_sd**2
        self.refill = Refill(config)

        self.x = np.zeros(len(model.A))
        self.du = np.zeros(3)  # the held inputs, less the operating point
        self.memory = ripple.settled(self.sections, 0.0)
        self.seen = False  # has there been a sample since the restart?
        self.missed = 0.0  # seconds of ticks without one, since the last
        self.expected = math.nan  # the density if there were no bias
        self.residual = 0.0  # the latest, filtered
        self.bias, self.variance = 0.0, PRIOR_BIAS_SD**2
        self.feedback = 0.0  # the bias as the advice takes it
        self.heard = 0.0  # the seconds of residuals that it is the mean of

    @property
    def density(self) -> float:
        """The best estimate. The model knows nothing of a bowl that refills, so there it is the meter's."""
        return self.expected + (self.residual if self.refill.filling else self.bias)

    def restart(self, inputs: Array, seconds: float) -> None:
        """Settle at these inputs, after so long unseen."""
        self.x, self.du = self.model.settled(inputs), inputs - self.model.u0
        self.variance += self.walk * seconds + BATCH_SD**2
        self.seen, self.missed, self.heard = False, 0.0, 0.0
        self.refill.restart()

    def calibrated(self, signal: str) -> None:
        """Either density meter's error is part of the bias."""
        self.variance, self.heard = PRIOR_BIAS_SD**2, 0.0

    def step(self, density: float, heavy: float, recirc: float, inlet: float, fed: float = 1.0) -> float:
        """Returns the filtered residual; NaN without a sample or in a refill. `fed` is the `feed.factor`."""
        load = inlet if fed == 1 else feed.load(inlet, fed)
        A, B, shares, curvature = self.fixed
        y0, heavy0, recirc0, inlet0 = self.point
        modelled, residual = _step(
            A, B, shares, curvature, self.sections, self.x, self.du, self.memory,
            density - y0, heavy - heavy0, recirc - recirc0, load - inlet0,
        )  # fmt: skip
        self.expected = expected = y0 + modelled
        self.variance += self.walk * self.period
        if residual != residual:
            self.missed += self.period
            return residual
        elapsed, self.missed = self.period + self.missed, 0.0
        if not self.seen:
            residual = density - expected
            self.memory, self.seen = ripple.settled(self.sections, residual), True
        self.residual, error = residual, residual - self.bias
        if self.refill.step(elapsed, density - expected - self.bias, error, expected + residual, inlet):
            return math.nan

        gain = self.variance / (self.variance + self.noise)
        self.bias += gain * error
        self.variance *= 1 - gain
        if self.heard < self.feedback_time or not self.heard:
            self.heard += elapsed
        self.feedback += (residual - self.feedback) * min(elapsed / self.heard, 1.0)
        return residual


class Trend:
    """Level and slope by fading least squares. A jump, such as a new batch, starts it afresh."""

    STATE = ("level", "slope", "count")
    MEMORY, JUMP = 4 * MINUTE, 0.004

    def __init__(self, period: float) -> None:
        """`period` is the seconds between two values."""
        self.period, self.span = period, max(self.MEMORY / period, 4)
        self.restart()

    def restart(self) -> None:
        """Forget the past."""
        self.level, self.slope, self.count = math.nan, 0.0, 0

    @property
    def per_minute(self) -> float:
        """NaN until there is enough to go on."""
        return self.slope * MINUTE / self.period if self.count >= max(self.span / 4, 3) else math.nan

    def step(self, value: float) -> None:
        """Take in the next value."""
        error = value - self.level - self.slope
        if not self.count or (self.count >= 2 and abs(error) > self.JUMP):
            self.level, self.slope, self.count = value, 0.0, 1
            return
        n = self.count = self.count + (self.count < self.span)
        gain = 2 * error / (n * (n + 1))
        self.level += self.slope + gain * (2 * n - 1)
        self.slope += 3 * gain
