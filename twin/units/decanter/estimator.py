"""Two Kalman filters for τ0. Each keeps it as the second of two states.

The paper's filter takes the torque noise for white and tiny, so it follows the noise and its covariance
means nothing. The default carries the noise as an AR(1) state, which makes `tau0_sd` honest.
"""

import numpy as np

from twin.core import kalman
from twin.spec.quantities import MINUTE
from twin.units.decanter.config import Config
from twin.units.decanter.model import Model


class Estimator:
    """State (noise, τ0). The speed's share of the torque is known, and is taken off the reading."""

    STATE = ("mean", "cov")

    def __init__(self, config: Config, model: Model, guess: float) -> None:
        self.model, noise = model, config.torque_sd**2
        self.walk = config.tau0_walk**2 / MINUTE  # variance per second
        self.mean, self.cov = np.array([0.0, guess]), np.diag([noise, max(guess / 2, 1000.0) ** 2])
        self.F, self.drive = np.diag([model.rho, 1.0]), np.zeros(2)
        self.Q = np.diag([noise * (1 - model.rho**2), self.walk * config.period])
        self.H, self.R = np.ones(2), noise / 100

    @property
    def tau0(self) -> float:
        return self.mean.item(1)

    def restart(self, x: float, doubt: float) -> None:
        self.expect_jump(doubt)

    def expect_jump(self, size: float) -> None:
        """τ0 may just have moved by about this much, so let the filter move with it."""
        self.cov[1, 1] += size**2

    def move(self, by: float) -> None:
        """τ0 is known to have moved."""
        self.mean[1] += by

    def step(self, torque: float, x: float, speed: float, previous_speed: float) -> None:
        level = torque - self.model.torque(x, speed)
        kalman.step(self.mean, self.cov, self.F, self.drive, self.Q, self.H, self.R, level)


class PaperEstimator(Estimator):
    """State (x, τ0), with the paper's Q = diag(0.01, 100) and R = 1."""

    def __init__(self, config: Config, model: Model, guess: float) -> None:
        super().__init__(config, model, guess)
        self.F, self.Q = np.diag([model.phi, 1.0]), np.diag([0.01, 100.0])
        self.H, self.R = np.array([model.h, 1.0]), 1.0
        self.cov[0, 0] = self.Q[0, 0]

    def restart(self, x: float, doubt: float) -> None:
        self.mean[0] = x

    def expect_jump(self, size: float) -> None:
        """The paper's filter knows nothing of modes."""

    def move(self, by: float) -> None:
        """Nor of the feed flow."""

    def step(self, torque: float, x: float, speed: float, previous_speed: float) -> None:
        self.drive[0] = self.model.gamma * previous_speed
        reading = torque - self.model.d * speed
        kalman.step(self.mean, self.cov, self.F, self.drive, self.Q, self.H, self.R, reading)
